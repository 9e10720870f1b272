"""Tags: columns that say which sensor or instance a row is from, in a table whose rows are of several kinds."""

import re
from collections.abc import Callable, Container, Iterable
from contextlib import suppress
from itertools import permutations
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from trajcert.errors import InputError
from trajcert.recordings.tables.numbers import numbers
from trajcert.recordings.tables.table import Table
from trajcert.spec.base import Array
from trajcert.spec.sources import Validity, holds, value_of

Codes = NDArray[np.intp]
Signals = Callable[[Table], Iterable[Array]]
"""The signals in some rows, with NaN where a row has no value."""

_TAG_NAME = re.compile(
    r"[ci]|\d+|(.*[\W_])?(id|inst|instance|core|lane|sensor|source|src|device|unit|channel|topic|signal|series|key|tag"
    r"|type|kind|name|imu|robot|vehicle|agent|joint|motor|axis|marker|body)([\W_]?(id|idx|index|no|nr|num|number))?",
    re.I,
)
_MODE_NAME = re.compile(r"(.*[\W_])?(mode|phase|state|status|stage|event|result|label|flag)", re.I)
_HEAD, _WINDOW, _WINDOWS = 1000, 200, 20
"""A tag is looked for in the first rows, and in the most jagged of some windows that are spread over the rest."""
_MOST_KINDS, _MOST_TAGS, _FEWEST_CHANGES = 64, 4, 5
_SMOOTHER = 3
"""A signal is a mix if it is this many times smoother within each kind of row."""
_MANY_CELLS = 1_000_000


class Tag(NamedTuple):
    """A tag's column, and its values in the order in which they appear."""

    column: int
    values: list[str]

    def describe(self, table: Table) -> str:
        """Such as "column `C` (`0`, `1`)"."""
        return f"column `{table.header[self.column]}` ({listed(self.values)})"


def listed(values: list[str]) -> str:
    """The first few values, for a message."""
    return ", ".join(f"`{value[:40]}`" for value in values[:8]) + " and more" * (len(values) > 8)


def coded(cells: pa.ChunkedArray) -> tuple[list[str], Codes]:
    """The different texts in the order in which they appear, and which of them each cell has."""
    encoded = cells.combine_chunks().dictionary_encode()
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy().astype(np.intp)


def rows_with(table: Table, index: int, wanted: bool | float | str) -> NDArray[np.bool_]:
    """The rows that have a value in a column. A number matches however it is written."""
    values, codes = coded(table.text(index))
    test = Validity(field="tag", equals=wanted)
    return np.array([bool(holds(test, value_of(value))) for value in values], bool)[codes]


def find_tag(
    table: Table, signals: Signals, time: int | None, run: int | None, used: Container[int] = ()
) -> Tag | None:
    """The column by which the rows of a run are plainly a mix. Of the `used` columns, only one named like a tag is."""
    # A file without lines loads a whole column to give its first rows.
    by_name_only = table.lines is None and len(table) * len(table.header) > _MANY_CELLS
    heads = {}
    for index, name in enumerate(table.header[: len(table.header) - table.added]):
        is_likely = _TAG_NAME.fullmatch(name) or not (by_name_only or index in used or "[" in name)
        if is_likely and index not in (time, run) and (head := _kinds(table, index, _HEAD)):
            heads[index] = head
    first = np.arange(min(len(table), _HEAD))
    if tag := _tag_among(table, first, heads, signals, time, run):
        return tag
    plain = [index for index, (values, _) in heads.items() if _is_plain_tag(table.header[index], values)]
    if not plain or len(table) <= _HEAD or (rows := _most_jagged(table, signals)) is None:
        return None
    later = {index: coded(table.text(index, int(rows[-1]) + 1).take(rows)) for index in plain}
    return _tag_among(table, rows, later, signals, time, run)


def _kinds(table: Table, index: int, rows: int) -> tuple[list[str], Codes] | None:
    """A column's first rows, if they hold a few different words or whole numbers."""
    with suppress(InputError):
        cells = table.text(index, rows)
        if not _is_fraction(cells[-1].as_py()) and len(cells.unique()) <= _MOST_KINDS:
            values, codes = coded(cells)
            return (values, codes) if any(values) and not any(map(_is_fraction, values)) else None
    return None


def _is_fraction(cell: str) -> bool:
    value = value_of(cell.replace(",", "."))
    return isinstance(value, float) and not value.is_integer()


def _is_plain_tag(name: str, values: list[str]) -> bool:
    """By its name, or because it holds words and is not called a mode."""
    words = all(isinstance(value_of(value), str) and value for value in values)
    return bool(_TAG_NAME.fullmatch(name)) or (words and not _MODE_NAME.fullmatch(name))


def _tag_among(
    table: Table,
    rows: Codes,
    columns: dict[int, tuple[list[str], Codes]],
    signals: Signals,
    time: int | None,
    run: int | None,
) -> Tag | None:
    columns = {i: kinds for i, kinds in columns.items() if np.count_nonzero(np.diff(kinds[1])) >= _FEWEST_CHANGES}
    if not columns:
        return None
    part = table.only(rows, "")
    runs = np.zeros(len(rows), np.intp) if run is None else coded(part.cells(run).cast(pa.string()).fill_null(""))[1]
    times, found = _ordered_times(part, time), list(signals(part))
    likeliest = sorted(columns, key=lambda index: not _TAG_NAME.fullmatch(table.header[index]))
    plain = [index for index in likeliest if _is_plain_tag(table.header[index], columns[index][0])][:_MOST_TAGS]
    # Where two tags cross, such as a sensor and its instance, each shows only among rows that agree in the other.
    for index, other in [*((index, None) for index in likeliest), *permutations(plain, 2)]:
        name, (values, kinds) = table.header[index], columns[index]
        groups = runs if other is None else runs * len(columns[other][0]) + columns[other][1]
        order = np.argsort(groups, kind="stable")
        itself = np.array([np.nan if isinstance(value := value_of(text), str) else value for text in values], float)
        for signal in (signal for signal in found if not np.array_equal(signal, itself[kinds])):
            own = order[np.isfinite(signal[order])]
            if _is_mix(name, values, kinds[own], signal[own], times[own], groups[own]):
                return Tag(index, [value for value in table.text(index).unique().to_pylist() if value])
    return None


def _ordered_times(table: Table, time: int | None) -> Array:
    """Numbers that are equal, and rise, where the times do."""
    if time is None:
        return np.arange(len(table), dtype=float)
    try:
        return numbers(table, time)[0]
    except InputError:
        return coded(table.cells(time).cast(pa.string()).fill_null(""))[1].astype(float)


def _is_mix(name: str, values: list[str], kinds: Codes, signal: Array, times: Array, runs: Codes) -> bool:
    """Whether kinds of row take turns, as a mode does not, and the signal jumps between them."""
    changes = np.flatnonzero((np.diff(kinds) != 0) & (np.diff(runs) == 0))
    if len(changes) < _FEWEST_CHANGES or len(kinds) < 3 * len(np.unique(kinds)):
        return False
    is_named, steps = bool(_TAG_NAME.fullmatch(name)), np.diff(times)
    is_often = is_named or len(changes) > 0.1 * (changes[-1] - changes[0])
    take_turns = is_often and (np.diff(changes) == 1).mean() > 0.3
    # Numbered blocks whose times start over are runs, unless the column is called a tag.
    if not (take_turns or (_is_plain_tag(name, values) and (steps[changes] < 0).mean() > 0.3)):
        return False
    groups = runs * len(values) + kinds
    apart = np.argsort(groups, kind="stable")
    # Each kind has one row at each time, and the kinds share their times.
    is_parallel = (steps[changes] <= 0).mean() > 0.3 and (np.diff(times[apart]) != 0).mean() > 0.9
    if not (is_parallel or _is_plain_tag(name, values)):
        return False
    jumps = np.abs(np.diff(signal))
    if (jumps[changes] > 0).mean() < 0.6:
        return False
    mixed = _roughness(signal, runs)
    is_smoother = mixed > max(_SMOOTHER * _roughness(signal[apart], groups[apart]), 0.5 * float(jumps.mean()))
    return is_smoother or (is_named and not name.isdigit() and is_parallel)


def _roughness(signal: Array, groups: Codes) -> float:
    """The mean second difference within the groups, whose rows stand together."""
    with np.errstate(all="ignore"):
        bends = np.abs(np.diff(signal, 2))[groups[2:] == groups[:-2]]
        return float(bends.mean()) if len(bends) else np.inf


def _most_jagged(table: Table, signals: Signals) -> Codes | None:
    """The rows of the later window in which a value is most like one a few rows back, and least like the last."""
    number = min(_WINDOWS, 1 + (len(table) - _HEAD) // _WINDOW)
    windows = np.linspace(len(table) - _WINDOW, _HEAD, number).astype(np.intp)[:, None] + np.arange(_WINDOW)
    rows, best, most = np.unique(windows), None, float(_SMOOTHER)
    for signal in signals(table.only(rows, "")):
        values = signal[np.searchsorted(rows, windows)]
        with np.errstate(all="ignore"):
            moves = [np.nansum(np.abs(values[:, lag:] - values[:, :-lag]), axis=1) for lag in range(1, 13)]
            ratios = np.nan_to_num(moves[0] / np.min(moves[1:], axis=0))
        if ratios.max() > most:
            best, most = windows[ratios.argmax()], float(ratios.max())
    return best
