"""From a CSV file, or text like it, to a table. Of a large file, only the columns in use are read."""

import csv
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa

from trajcert import limits
from trajcert.errors import InputError
from trajcert.files import text_blocks
from trajcert.recordings.tables.blocks import Splitter, TextBlock, malformed
from trajcert.recordings.tables.columns import matches
from trajcert.recordings.tables.echo import is_echo, read_echo
from trajcert.recordings.tables.header import Layout, find_layout
from trajcert.recordings.tables.naming import as_columns
from trajcert.recordings.tables.numbers import plain_floats
from trajcert.recordings.tables.table import Table

BLOCK_BYTES = 1 << 20
BLOCK_COLUMN = "episode"
"""The column that a table gets if its rows stand in blocks under label lines."""
_HEAD_LINES = 1000
_TRIAL_ROWS = 1000

Use = Callable[[Table], object]


def read_csv(
    path: Path,
    recognised: Callable[[list[str]], int] = lambda _: 0,
    runs: str = "episode",
    use: Use | None = None,
    check: Use | None = None,
    text: bytes | None = None,
) -> Table:
    """Read a table. `recognised` counts the wanted columns in a line, to tell the header from titles and comments.

    `runs` is the name of the column that names the runs. `use` is tried on the first rows of a large file, to learn
    which columns to read; any other is read when it is asked for. `check` gets the rows so far whenever they have
    grown by more than a run's limit, and may refuse them. `text` is read in place of the file.
    """
    blocks, head = text_blocks(path, BLOCK_BYTES) if text is None else _in_blocks(text), b""
    while head.count(b"\n") < _HEAD_LINES and (block := next(blocks, None)):
        head += block
    if is_echo(start := head.decode()) and text is None:
        return read_echo(path)
    try:
        layout = find_layout(path, start.split("\n"), recognised)
    except csv.Error as error:
        raise malformed(path, error) from None
    file = _File(path, layout, layout.names[0].lower() == runs.lower())
    everything = dict.fromkeys(range(len(layout.names)), pa.string())
    following = next(blocks, None)
    if use is None or following is None:
        return file.read(everything, chain([head], [following] if following else [], blocks), check)
    return file.read(file.kinds_in_use(everything, use), chain([head, following], blocks), check)


class _File:
    """A table's file, which is read again for a column that an earlier pass left out."""

    def __init__(self, path: Path, layout: Layout, named_first: bool) -> None:
        self._path, self._layout, self._named_first = path, layout, named_first
        self._start: TextBlock | None = None
        """The first rows, as text."""

    def kinds_in_use(self, everything: dict[int, pa.DataType], use: Use) -> dict[int, pa.DataType]:
        """The columns that `use` asks for. Plain numbers need not be kept as text, unless it asks for their text."""
        start = self._start = next(self._blocks(everything))
        kinds: dict[int, pa.DataType] = {}

        def cells(index: int) -> pa.ChunkedArray:
            column = start.columns[index][:_TRIAL_ROWS]
            plain = plain_floats(column, self._layout.delimiter, whole_column=False) is not None
            kinds.setdefault(index, pa.float64() if plain else pa.string())
            return column

        def written(index: int, rows: int | None) -> pa.ChunkedArray:
            if rows is None:
                kinds[index] = pa.string()
            return start.columns[index][:_TRIAL_ROWS]

        lines = start.lines[:_TRIAL_ROWS]
        with suppress(InputError):  # The whole table is judged later.
            table = Table(self._path, self._layout.names, cells, len(lines), lines, self._layout.delimiter, written)
            use(as_columns(table, self._layout))
        return kinds or {0: pa.string()}

    def read(self, kinds: dict[int, pa.DataType], texts: Iterator[bytes], check: Use | None) -> Table:
        """The table, with these columns in memory."""
        blocks, unchecked = [], 0
        for block in self._blocks(kinds, texts):
            blocks.append(block)
            unchecked += len(block.lines)
            if check and unchecked > limits.EPISODE_ROWS:
                check(self._table(blocks))
                unchecked = 0
        return self._table(blocks)

    def _blocks(self, kinds: dict[int, pa.DataType], texts: Iterator[bytes] | None = None) -> Iterator[TextBlock]:
        """The rows. A column of floats is left out of each block in which it has other cells."""
        texts = texts or text_blocks(self._path, BLOCK_BYTES)
        splitter = Splitter(self._path, self._layout, self._named_first, kinds)
        for block in splitter.blocks(_without_lines(texts, self._layout.start)):
            for index, kind in kinds.items():
                if block.columns[index].type != kind and (floats := plain_floats(block.columns.pop(index))) is not None:
                    block.columns[index] = floats
            yield block

    def _first_rows(self, rows: int) -> dict[int, pa.ChunkedArray]:
        """At least so many rows of every column, as text."""
        assert self._start
        if rows > len(self._start.lines):
            blocks = _first(self._blocks(dict.fromkeys(self._start.columns, pa.string())), _TRIAL_ROWS)
            self._start = TextBlock(_joined(blocks), np.concatenate([block.lines for block in blocks]))
        return self._start.columns

    def _alike(self, index: int) -> list[int]:
        """The columns to read in one pass with this one. Those with few values are searched together, for names."""
        start = self._start.columns if self._start else {}
        few = [
            at for at, column in start.items() if 2 * len(column[:_TRIAL_ROWS].unique()) <= len(column[:_TRIAL_ROWS])
        ]
        return few if index in few else [index]

    def _table(self, blocks: list[TextBlock]) -> Table:
        lines = np.concatenate([block.lines for block in blocks])
        held = _joined(blocks)
        texts = {index: column for index, column in held.items() if column.type == pa.string()}

        def written(index: int, rows: int | None = None) -> pa.ChunkedArray:
            if rows is not None and self._start and rows <= max(len(self._start.lines), _TRIAL_ROWS):
                return self._first_rows(min(rows, len(lines)))[index]
            if index not in texts:
                wanted = [other for other in self._alike(index) if other not in texts]
                again = _joined(_first(self._blocks(dict.fromkeys(wanted, pa.string())), len(lines)))
                texts.update({other: column[: len(lines)] for other, column in again.items()})
                if len(texts[index]) != len(lines):
                    raise InputError(f"{self._path}: changed while it was read. Try again when it is complete.")
            return texts[index]

        def cells(index: int) -> pa.ChunkedArray:
            return held[index] if index in held else written(index)

        table = Table(self._path, self._layout.names, cells, len(lines), lines, self._layout.delimiter, written)
        labels = [(0, self._layout.label), *(label for block in blocks for label in block.labels)]
        return _with_blocks(as_columns(table, self._layout), labels)


def _with_blocks(table: Table, labels: list[tuple[int, str]]) -> Table:
    """The table with a column that names each row's block, such as `2 collision`, if there are several."""
    if len(labels) < 2 or table.lines is None or matches(table.header, BLOCK_COLUMN):
        return table
    above = np.searchsorted([line for line, _ in labels], table.lines) - 1
    used, block = np.unique(above, return_inverse=True)
    names = pa.array([f"{number} {labels[index][1]}" for number, index in enumerate(used, 1)])
    return table.with_columns({BLOCK_COLUMN: lambda: pa.chunked_array([names.take(block)])} if len(used) > 1 else {})


def _first(blocks: Iterator[TextBlock], rows: int) -> list[TextBlock]:
    """The blocks that hold the first `rows`."""
    kept = []
    while rows > 0 and (block := next(blocks, None)):
        kept.append(block)
        rows -= len(block.lines)
    return kept


def _joined(blocks: list[TextBlock]) -> dict[int, pa.ChunkedArray]:
    """The columns that every block has."""
    if len(blocks) == 1:
        return blocks[0].columns
    whole = [index for index in blocks[0].columns if all(index in block.columns for block in blocks)]
    return {i: pa.chunked_array([chunk for block in blocks for chunk in block.columns[i].chunks]) for i in whole}


def _in_blocks(text: bytes) -> Iterator[bytes]:
    """Blocks of whole lines, of which the last is no smaller than the others."""
    start = 0
    while len(text) - start > 2 * BLOCK_BYTES:
        yield text[start : (start := text.index(b"\n", start + BLOCK_BYTES) + 1)]
    if text[start:]:
        yield text[start:]


def _without_lines(texts: Iterator[bytes], count: int) -> Iterator[bytes]:
    """Blocks of whole lines, without the first `count` lines."""
    for text in texts:
        *skipped, rest = text.split(b"\n", count)
        count -= len(skipped)
        if rest:
            yield rest
