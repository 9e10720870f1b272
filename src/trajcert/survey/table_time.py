"""Where a table's time most likely is, and what a spec must say to read it."""

import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trajcert.errors import InputError
from trajcert.logs.tables.clock import Runs, column_times
from trajcert.logs.tables.columns import find, usual_time_column
from trajcert.logs.tables.grid import Grid
from trajcert.logs.tables.numbers import numbers

_COUNTERS = ("frame", "step", "sample", "tick", "k")
_TIME = re.compile(r"time|stamp", re.I)
_UNIX_TIME = 5e8
_NO_TIME = (
    "No column has a usual name for time. Set `table.rate` to the rows in a second, or if a column holds the time, "
    "name it in `table.time` instead."
)


class TableTime(NamedTuple):
    """The column of times, and its times in nanoseconds or else why they are not known."""

    column: int | None
    layout: dict[str, Any]
    """The keys of `table` in a spec. None stands for one that the user must give."""
    stamps: NDArray[np.int64] | None = None
    problem: str = ""


def guess_time(grid: Grid, runs: Runs) -> TableTime:
    """A column with a usual name, else one that looks like a time, else one that counts steps."""
    usual = usual_time_column(grid)
    index = _unusual(grid, runs) if usual is None else usual
    if index is None:
        if (index := find(grid, _COUNTERS)) is None:
            return TableTime(None, {"rate": None}, problem=_NO_TIME)
        problem = f"`{grid.header[index]}` counts steps. Set `table.time_scale` to the seconds in one."
    else:
        layout = {"time": grid.header[index]} if usual is None else {}
        try:
            return TableTime(index, layout, column_times(grid, index, None, 1.0, runs))
        except InputError as error:
            problem = str(error)
        if "table.time_scale" not in problem:  # The times are at fault, and no key mends that.
            return TableTime(index, layout, problem=problem)
    return TableTime(index, {"time": grid.header[index], "time_scale": None}, problem=problem)


def _unusual(grid: Grid, runs: Runs) -> int | None:
    """A column that rises in every run, and is called like `sim_time` or is a first column of Unix times."""
    for index, name in enumerate(grid.header):
        if (is_named := bool(_TIME.search(name))) or index == 0:
            try:
                values = numbers(grid, index)[0]
            except InputError:
                continue
            steps = np.concatenate([np.diff(values[rows]) for rows in runs])
            if (is_named or values[0] > _UNIX_TIME) and (steps >= 0).all() and 2 * (steps > 0).sum() > len(steps):
                return index
    return None
