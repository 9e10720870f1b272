"""The columns of a Parquet file. One is read only when it is asked for, and each element of an array is a column."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from trajcert import limits
from trajcert.errors import InputError
from trajcert.recordings.tables.columns import matches

Steps = tuple[Any, ...]
"""The path to a value: a name for each field, and an index for each array, or None for all of its elements."""
_SAMPLE, _WIDEST = 256, 256
"""Unless the spec names an array, its length is read from _SAMPLE rows, and it is not listed if over _WIDEST."""


@contextmanager
def _naming_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # On a damaged file Arrow raises errors of many kinds.
        cause = " ".join(str(error).split())[:200].rstrip(".")
        raise InputError(f"{path}: cannot be read as Parquet: {cause}. Restore it, or write it again.") from None


def open_parquet(path: Path) -> Any:
    """A file's footer, from which its columns can be read."""
    with _naming_errors(path):
        return pq.ParquetFile(pa.OSFile(str(path)), page_checksum_verification=True)


class ParquetFile:
    """The leaves of a file's schema, which are what Parquet stores apart."""

    def __init__(self, path: Path) -> None:
        self._path, self._file = path, open_parquet(path)
        self.rows: int = self._file.metadata.num_rows
        if self.rows > limits.EPISODE_ROWS:
            raise InputError(f"{path}: has {self.rows:,} rows, and the limit is {limits.EPISODE_ROWS:,}. Split it.")
        if self.rows < 1:
            raise InputError(f"{path}: has no rows.")
        self._whole = lru_cache(2)(self._load)

    def columns(self, wanted: Sequence[str]) -> list[tuple[int, Steps]]:
        """Each column that may hold numbers, times or names, with its leaf."""
        found, arrays = [], [name.partition("[")[0] for name in wanted]
        with _naming_errors(self._path):
            leaves = [leaf for field in self._file.schema_arrow for leaf in _leaves(field.type, (field.name,))]
            for leaf, steps in enumerate(leaves):
                if steps and None not in steps:
                    found.append((leaf, steps))
                elif steps:
                    is_named = bool(matches(arrays, ".".join(steps[: steps.index(None)])))
                    if is_named or self._values(leaf) <= _WIDEST * self.rows:
                        sample = self._whole(leaf, steps[0]) if is_named else self._load(leaf, steps[0], _SAMPLE)
                        found += [(leaf, element) for element in _elements(sample, steps, 1)]
        return found

    def cells(self, leaf: int, steps: Steps) -> pa.ChunkedArray:
        """A column, in a type that a table takes."""
        with _naming_errors(self._path):
            column = self._whole(leaf, steps[0])
            for step in steps[1:]:
                column = _enter(column, step)
            return _plain(column)

    def _values(self, leaf: int) -> int:
        footer, paths, values = self._file.metadata, [self._file.schema.column(leaf).path], 0
        for group in range(footer.num_row_groups):
            # If a column's entry in the footer is damaged, `column` aborts the process. Reading a row raises instead.
            next(self._file.iter_batches(1, [group], paths, use_threads=False), None)
            values += footer.row_group(group).column(leaf).num_values
        return values

    def _load(self, leaf: int, name: str, rows: int | None = None) -> pa.ChunkedArray:
        if rows is None and self._values(leaf) > limits.ARRAY_VALUES:
            raise InputError(f"{self._path}: `{name}` passes the limit of {limits.ARRAY_VALUES:,} values. Split it.")
        paths = [self._file.schema.column(leaf).path]
        if rows is None:
            table = self._file.read(paths, use_threads=False)
            if table.num_rows != self.rows:
                raise ValueError(f"`{name}` has {table.num_rows} of its {self.rows} rows")
        else:
            table = pa.Table.from_batches([next(self._file.iter_batches(rows, columns=paths, use_threads=False))])
        if table.column_names.count(name) > 1:
            raise InputError(f"{self._path}: several columns are called `{name}`. Rename all but one.")
        table.validate(full=True)
        return table.column(name)


def _leaves(kind: pa.DataType, steps: Steps) -> Iterator[Steps]:
    """The path to each leaf, in the file's order. It is empty for an unusable leaf, such as an image."""
    kind = getattr(kind, "storage_type", kind)
    if pa.types.is_map(kind):
        yield from (() for part in (kind.key_type, kind.item_type) for _ in _leaves(part, steps))
    elif pa.types.is_struct(kind):
        for field in kind:
            yield from _leaves(field.type, (*steps, field.name))
    elif pa.types.is_nested(kind):
        yield from _leaves(kind.value_type, (*steps, None))
    else:
        yield () if "binary" in str(kind) else steps


def _elements(column: pa.ChunkedArray, steps: Steps, at: int) -> Iterator[Steps]:
    """Expand each None in a path, from step `at` on, into every index of that array."""
    if None not in steps[at:]:
        yield steps
    elif steps[at] is not None:
        yield from _elements(_enter(column, steps[at]), steps, at + 1)
    else:
        length = pc.max(pc.list_value_length(_stored(column))).as_py() or 0
        for index in range(min(length, limits.ARRAY_LENGTH)):
            inner = _enter(column, index) if None in steps[at + 1 :] else column
            yield from _elements(inner, (*steps[:at], index, *steps[at + 1 :]), at + 1)


def _stored(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Without the wrapping of an extension type, such as a tensor."""
    storage = getattr(column.type, "storage_type", None)
    return column if storage is None else pa.chunked_array([chunk.storage for chunk in column.chunks], storage)


def _enter(column: pa.ChunkedArray, step: str | int) -> pa.ChunkedArray:
    """A field or an element of each row. It is blank where a row lacks it."""
    column = _stored(column)
    if isinstance(step, str):
        return pc.struct_field(column, [column.type.get_field_index(step)])
    lengths = pc.list_value_length(column).fill_null(0).to_numpy().astype(np.int64)
    return pc.list_flatten(column).take(pa.array(np.cumsum(lengths) - lengths + step, mask=lengths <= step))


def _plain(column: pa.ChunkedArray) -> pa.ChunkedArray:
    column = _stored(column)
    kind = column.type
    if pa.types.is_dictionary(kind):
        return _plain(column.cast(kind.value_type))
    if pa.types.is_boolean(kind):
        return column.cast(pa.int8())
    if pa.types.is_timestamp(kind) or pa.types.is_duration(kind):
        return column.cast(pa.timestamp("ns") if pa.types.is_timestamp(kind) else pa.duration("ns"))
    if pa.types.is_float16(kind):
        return column.cast(pa.float32())
    is_number = pa.types.is_floating(kind) or pa.types.is_integer(kind)
    return column if is_number else pc.utf8_trim_whitespace(column.cast(pa.string()))
