"""Tables with a row for each signal and time, as Foxglove's plots export them, turned into a column for each signal."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pyarrow as pa

from trajcert.logs.tables.grid import Grid
from trajcert.logs.tables.lines import NUMERIC
from trajcert.logs.tables.times import stamps
from trajcert.runs.episode import NANOSECONDS

_SIGNALS = ("topic", "signal", "series")
_TIMES = ("t", "time", "timestamp", "receive time", "header.stamp", "elapsed time")


def by_signal(grid: Grid) -> Grid:
    """The grid with a column for each signal and a row for each time, if it has the other form."""
    names = [name.lower() for name in grid.header]
    times = [names.index(name) for name in _TIMES if name in names]
    labels = [index for index, name in enumerate(names) if name in _SIGNALS]
    if not (times and len(labels) == 1 and "value" in names and len(names) == len(times) + 2):
        return grid
    if NUMERIC.fullmatch(grid.column(labels[0], 1)[0]):
        return grid
    encoded = grid.text(labels[0]).combine_chunks().dictionary_encode()
    signals, signal = encoded.dictionary.to_pylist(), encoded.indices.to_numpy()
    if "" in signals:
        raise grid.error(int(np.argmax(signal == signals.index(""))), labels[0], "the signal's name is blank.")
    clock = stamps(grid, times[0], None, np.inf, None)

    grouped = np.argsort(signal, kind="stable")
    steps = np.where(np.diff(signal[grouped]) == 0, np.diff(clock[grouped]), 0)
    if (steps > 0).any() and (steps < -NANOSECONDS).any():  # Sorting would mix two recordings into one.
        row = int(grouped[steps.argmin() + 1])
        raise grid.error(row, times[0], f"the time of `{signals[signal[row]]}` steps back. Export each run by itself.")

    # A signal with several values at one time gets a row for each.
    order = np.lexsort((clock, signal))
    is_new = np.r_[True, (np.diff(signal[order]) != 0) | (np.diff(clock[order]) != 0)]
    count, repeat = np.arange(len(grid)), np.empty(len(grid), np.int64)
    repeat[order] = count - np.maximum.accumulate(np.where(is_new, count, 0))
    moments = np.unique(clock, return_inverse=True)[1] * len(grid) + repeat
    _, first, target = np.unique(moments, return_index=True, return_inverse=True)

    def moved(column: Callable[[int], pa.ChunkedArray], index: int) -> pa.ChunkedArray:
        if index < len(times):
            return column(times[index]).take(first)
        rows, own = np.full(len(first), -1), np.flatnonzero(signal == index - len(times))
        rows[target[own]] = own
        return column(names.index("value")).take(pa.array(rows, mask=rows < 0))

    def written(index: int, _: int | None) -> pa.ChunkedArray:
        return moved(grid.text, index).fill_null("")

    header = [grid.header[index] for index in times] + signals
    lines = None if grid.lines is None else np.asarray(grid.lines)[first]
    aliases = [""] * len(times) + ["value"] * len(signals)
    cells = partial(moved, grid.cells)
    return Grid(grid.path, header, cells, len(first), lines, grid.delimiter, written, aliases, added=len(header))
