"""Where a table's time most likely is, and what a spec must say to read it."""

import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trajcert.errors import InputError
from trajcert.logs.tables.clock import Runs, column_times
from trajcert.logs.tables.columns import find, nanoseconds_of, usual_time_column
from trajcert.logs.tables.grid import Grid
from trajcert.logs.tables.numbers import numbers
from trajcert.logs.tables.times import SET_SCALE, is_bare_count
from trajcert.runs.episode import NANOSECONDS

_COUNTERS = ("frame", "step", "sample", "tick", "k")
_TIME = re.compile(r"time|stamp", re.I)
_UNIX_TIME = 5e8
_SHORT_RUN = 100
"""So few rows are taken for seconds: as milliseconds they would be too short for a task."""
_UPTIME = 10_000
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
    doubt: str = ""


def guess_time(grid: Grid, runs: Runs, is_tagged: bool = False) -> TableTime:
    """A column with a usual name, else one that looks like a time, else one that counts steps."""
    usual = usual_time_column(grid)
    index = _unusual(grid, runs, is_tagged) if usual is None else usual
    if index is None:
        if (index := find(grid, _COUNTERS)) is None:
            return TableTime(None, {"rate": None}, problem=_NO_TIME)
        problem = f"`{grid.header[index]}` counts steps. Set `table.time_scale` to the seconds in one."
    else:
        layout = {"time": grid.header[index]} if usual is None else {}
        try:
            found = column_times(grid, index, None, 1.0, runs)
            return TableTime(index, layout, found, doubt=_doubt(grid, index, found, runs))
        except InputError as error:
            problem = str(error)
        if "table.time_scale" not in problem:  # The times are at fault, and no key mends that.
            return TableTime(index, layout, problem=problem)
    return TableTime(index, {"time": grid.header[index], "time_scale": None}, problem=problem)


def _doubt(grid: Grid, index: int, found: NDArray[np.int64], runs: Runs) -> str:
    """Whole numbers may count milliseconds. Those of a clock that has run for long are an error, and others a doubt."""
    if not is_bare_count(grid, index, found) or nanoseconds_of(grid, index) is not None:
        return ""
    if max(map(len, runs)) <= _SHORT_RUN:
        return ""
    if found.min() >= _UPTIME * NANOSECONDS:
        raise grid.error(0, index, f"holds whole numbers of no stated unit, such as milliseconds. {SET_SCALE}")
    return (
        f"`{grid.header[index]}` holds whole numbers, which are read as seconds. If they count milliseconds or steps, "
        "set `table.time_scale` to the seconds in one, and `horizon` to match"
    )


def _unusual(grid: Grid, runs: Runs, is_tagged: bool) -> int | None:
    """A column that rises in every run, and is called like `sim_time` or is a first column of Unix times.

    In tagged rows with no header, it may be either of the first two.
    """
    for index, name in enumerate(grid.header):
        is_named = bool(_TIME.search(name)) or (is_tagged and not grid.has_header and index < 2)
        if is_named or index == 0:
            try:
                values = numbers(grid, index)[0]
            except InputError:
                continue
            steps = np.concatenate([np.diff(values[rows]) for rows in runs])
            if (is_named or values[0] > _UNIX_TIME) and (steps >= 0).all() and 2 * (steps > 0).sum() > len(steps):
                return index
    return None
