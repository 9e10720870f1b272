"""Tables with a row for each signal and time, as a key and a value, turned into a column for each signal."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from trajcert.recordings.tables.csv_cells import NUMERIC
from trajcert.recordings.tables.row_times import Runs
from trajcert.recordings.tables.table import Table
from trajcert.recordings.tables.tags import Codes, coded
from trajcert.recordings.tables.timestamps import stamps
from trajcert.runs.episode import NANOSECONDS

_SIGNALS = ("topic", "signal", "series")
_TIMES = ("t", "time", "timestamp", "receive time", "header.stamp", "elapsed time")
_KEYS = (
    *("key", "signal", "series", "variable", "var", "field", "metric", "parameter", "param", "channel", "tag", "topic"),
    *("path", "entry", "quantity", "attribute", "property", "measurement", "item", "point", "name", "sensor"),
)
"""Names of the column of keys, the likeliest first. Each may be followed by `name` or `id`."""
_VALUES = ("value", "val", "values", "reading", "data", "measurement")


class Pairs(NamedTuple):
    """The columns of keys and of values."""

    key: int
    value: int


def pairs_of(table: Table) -> Pairs | None:
    """The columns that are named like keys and values, if the keys are words."""
    names = [re.sub(r"[\W_]", "", name.lower()) for name in table.header]
    values = [*_VALUES, *(f"{key}value" for key in _KEYS)]
    value = next((names.index(name) for name in values if name in names), None)
    if value is not None:
        for name in (key + ending for key in _KEYS for ending in ("", "name", "id")):
            if name in names and (key := names.index(name)) != value and not NUMERIC.fullmatch(table.column(key, 1)[0]):
                return Pairs(key, value)
    return None


def by_signal(table: Table) -> Table:
    """The table with a column for each signal and a row for each time, if it is a plot that Foxglove exported."""
    names = [name.lower() for name in table.header]
    times = [names.index(name) for name in _TIMES if name in names]
    labels = [index for index, name in enumerate(names) if name in _SIGNALS]
    if not (times and len(labels) == 1 and "value" in names and len(names) == len(times) + 2):
        return table
    if NUMERIC.fullmatch(table.column(labels[0], 1)[0]):
        return table
    wide = by_key(table, Pairs(labels[0], names.index("value")), lambda _: stamps(table, times[0], None, np.inf, None))
    shown = [*times, *range(len(names), len(wide.header))]
    return replace(
        wide,
        header=[wide.header[index] for index in shown],
        cells=lambda index: wide.cells(shown[index]),
        written=lambda index, rows: wide.text(shown[index], rows),
        aliases=[""] * len(times) + ["value"] * (len(shown) - len(times)),
        added=len(shown),
        as_written=table,
    )


def by_key(
    table: Table,
    pairs: Pairs,
    times: Callable[[Runs], NDArray[np.int64]],
    run_column: int | None = None,
    apart: Sequence[int] = (),
) -> Table:
    """The table with one more column for each key, and a row for each time of each run.

    `times` gives the clock, from the rows of each series. Rows that differ in a column of `apart` are not joined.
    The columns of `pairs` become blank, and the others have the cell of the first row that was joined.
    """
    keys, key = coded(table.text(pairs.key))
    if "" in keys:
        raise table.error(int(np.argmax(key == keys.index(""))), pairs.key, "the signal's name is blank.")
    run = _codes(table, [] if run_column is None else [run_column])
    kind = _codes(table, apart)
    series = _ranks(run, kind, key)
    clock = times(np.split(np.argsort(series, kind="stable"), np.cumsum(np.bincount(series))[:-1]))
    if np.count_nonzero(np.diff(key)) >= len(keys):  # Unless the file is sorted by key, its runs stay in their order.
        run = np.cumsum(np.diff(run, prepend=0) != 0)
        series = _ranks(run, kind, key)
    _refuse_restart(table, pairs, series, clock)

    # A signal with several values at one time gets a row for each.
    order = np.lexsort((clock, series))
    is_new = np.r_[True, (np.diff(series[order]) != 0) | (np.diff(clock[order]) != 0)]
    count, repeat = np.arange(len(table)), np.empty(len(table), np.int64)
    repeat[order] = count - np.maximum.accumulate(np.where(is_new, count, 0))
    target = _ranks(run, clock, kind, repeat)
    first, width = np.unique(target, return_index=True)[1], len(table.header)

    def moved(column: Callable[[int], pa.ChunkedArray], index: int) -> pa.ChunkedArray:
        if index in pairs:
            return pa.chunked_array([pa.nulls(len(first), pa.string())])
        if index < width:
            return column(index).take(first)
        rows, own = np.full(len(first), -1), np.flatnonzero(key == index - width)
        rows[target[own]] = own
        return column(pairs.value).take(pa.array(rows, mask=rows < 0))

    return replace(
        table,
        header=[*table.header, *keys],
        cells=partial(moved, table.cells),
        written=lambda index, _: moved(table.text, index).fill_null(""),
        size=len(first),
        lines=None if table.lines is None else np.asarray(table.lines)[first],
        aliases=(),
        added=table.added + len(keys),
        kept=first if table.kept is None else table.kept[first],
        labels=table.labels and table.labels.joined(target, len(first)),
    )


def _codes(table: Table, columns: Sequence[int]) -> Codes:
    """The same number for rows that agree in these columns."""
    return _ranks(*(coded(table.text(index))[1] for index in columns)) if columns else np.zeros(len(table), np.intp)


def _ranks(*columns: NDArray[np.int64]) -> Codes:
    """Each row's place among the different rows, when they are sorted by the first column, then by the next."""
    order, ranks = np.lexsort(columns[::-1]), np.empty(len(columns[0]), np.intp)
    ranks[order] = np.cumsum(np.r_[False, np.any([np.diff(column[order]) != 0 for column in columns], axis=0)])
    return ranks


def _refuse_restart(table: Table, pairs: Pairs, series: Codes, clock: NDArray[np.int64]) -> None:
    """Sorting by time would mix two runs into one."""
    order = np.argsort(series, kind="stable")
    times, is_same = clock[order], np.diff(series[order]) == 0
    starts = times[np.r_[True, ~is_same]][series[order]]
    steps = np.where(is_same, np.diff(times), 0)
    back = (steps < -NANOSECONDS) | ((steps < 0) & (times[1:] == starts[1:]))
    if (steps > 0).any() and back.any():
        row = int(order[back.argmax() + 1])
        raise table.error(
            row,
            pairs.key,
            f"the time of `{table.column(pairs.key, row + 1)[row]}` steps back. Export each run by itself, or give "
            "each a name of its own in the column `table.episode`.",
        )
