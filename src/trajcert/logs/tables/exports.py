"""From a text table's cells to the columns that a spec can name, whichever program exported it."""

from functools import partial

import numpy as np
import pyarrow as pa

from trajcert.logs.tables.arrays import with_elements
from trajcert.logs.tables.grid import Grid
from trajcert.logs.tables.layout import Layout
from trajcert.logs.tables.naming import named
from trajcert.logs.tables.numbers import numbers
from trajcert.logs.tables.signals import by_signal


def as_columns(grid: Grid, layout: Layout) -> Grid:
    """The grid with one column for each signal, and a name of its own for each column."""
    grid = with_elements(named(grid, layout), layout.sample)
    if layout.stack.rate:
        return grid.with_columns({"Time (s)": partial(_vicon_seconds, grid, layout.stack.rate)})
    return by_signal(grid)


def _vicon_seconds(grid: Grid, rate: float) -> pa.ChunkedArray:
    """Vicon counts frames from 1. A device that is faster than the cameras counts sub-frames within each, from 0."""
    frames, sub_frames = numbers(grid, 0)[0], np.nan_to_num(numbers(grid, 1)[0])
    return pa.chunked_array([((frames - 1) * (sub_frames.max() + 1) + sub_frames) / rate])
