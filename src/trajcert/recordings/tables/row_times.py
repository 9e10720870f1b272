"""The time of each row: from one column, from two, or from the table's rate."""

from collections.abc import Collection
from contextlib import suppress

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from trajcert.errors import InputError, UnclearRunsError
from trajcert.recordings.tables.columns import (
    find,
    has_extracted_header,
    missing,
    nanoseconds_of,
    spec_time_column,
    usual_time_column,
)
from trajcert.recordings.tables.numbers import numbers
from trajcert.recordings.tables.table import Table
from trajcert.recordings.tables.timestamps import LARGEST, SET_SCALE, is_bare_count, mend_wall_clock, stamps
from trajcert.runs.episode import NANOSECONDS
from trajcert.spec.model import Spec

Runs = Collection[NDArray[np.intp]]
"""The rows of each run."""
_FEWEST_STEPS, _MOST_HORIZONS = 10, 200
"""A table that is cut into runs is not plainly in seconds if a horizon has fewer rows, or the table more horizons."""


def row_times(table: Table, spec: Spec, runs: Runs) -> NDArray[np.int64]:
    """The time of each row in nanoseconds, as the spec says."""
    if len(spec.table.time_columns) == 2:
        first, second = (_required(table, name) for name in spec.table.time_columns)
        return _joined(table, first, second, spec.gap, runs)
    if spec.table.rate and not has_times(table, spec):
        return _counted(table, spec.table.rate, runs)
    index, scale = spec_time_column(table, spec)
    found = column_times(table, index, scale, spec.gap, runs)
    if not scale and not spec.table.rate and is_bare_count(table, index, found):
        _refuse_doubtful_seconds(table, index, spec, found, runs)
    if spec.table.rate and len(steps := np.concatenate([np.diff(found[rows]) for rows in runs])):
        step = abs(float(np.median(steps))) / NANOSECONDS
        if not 0.8 < step * spec.table.rate < 1.25:
            cause = f"rows are {step:g} s apart, but `table.rate` is {spec.table.rate:g} a second. Remove one of them."
            raise table.error(0, index, cause)
    return found


def _refuse_doubtful_seconds(table: Table, index: int, spec: Spec, clock: NDArray[np.int64], runs: Runs) -> None:
    """Whole numbers may count milliseconds or steps. They are seconds only if most rows are then judged."""
    if has_extracted_header(table, spec) and "." in table.column(index, 1)[0]:
        return
    if nanoseconds_of(table, index) is not None or not runs:
        return
    times = clock[np.concatenate(list(runs))] / NANOSECONDS
    steps = np.diff(times, prepend=times[0])
    is_first = np.zeros(len(times), bool)
    is_first[np.cumsum([0, *map(len, runs)])[:-1]] = True
    moves = steps[~is_first & (steps != 0)]
    if len(moves) < 3:
        return
    usual = float(np.median(moves))
    step = abs(usual)
    # A clock that starts over or leaps may begin another run, which is no doubt about its unit.
    is_first |= (steps * usual < 0) | (np.abs(steps) > 10 * step)
    elapsed = np.abs(times - times[is_first][np.cumsum(is_first) - 1])
    late = int(np.count_nonzero(elapsed > spec.horizon))
    is_cut = spec.episodes.start not in (None, "service") and find(table, [spec.table.episode or "episode"]) is None
    is_sparse = spec.horizon < _FEWEST_STEPS * step or elapsed.max() > _MOST_HORIZONS * spec.horizon
    if step > spec.gap:
        outcome = f"that is more than `max_gap` ({spec.gap:g} s)"
    elif 2 * late > len(times) and (is_sparse or not is_cut):
        outcome = f"{late:,} of {len(times):,} rows would lie past the horizon ({spec.horizon:g} s)"
    else:
        return
    cause = f"rows are {step:g} apart, in whole numbers of no stated unit. As seconds, {outcome}."
    raise UnclearRunsError(*table.error(0, index, f"{cause} {SET_SCALE}").args)


def assumed_seconds(table: Table, spec: Spec, clock: NDArray[np.int64]) -> list[str]:
    """A note if whole numbers are taken as seconds, with no horizon to show that they are not."""
    if spec.has_horizon or spec.table.rate or len(spec.table.time_columns) == 2 or has_extracted_header(table, spec):
        return []
    index, scale = spec_time_column(table, spec)
    if scale or nanoseconds_of(table, index) is not None or not is_bare_count(table, index, clock):
        return []
    return [
        f"the whole numbers in `{table.header[index]}` are read as seconds. If they are not, set `table.time_scale`"
    ]


def has_times(table: Table, spec: Spec) -> bool:
    """Whether a table's times are written in it, and not counted by `table.rate`."""
    return not spec.table.rate or usual_time_column(table) is not None


def column_times(table: Table, index: int, scale: float | None, gap: float, runs: Runs) -> NDArray[np.int64]:
    """The times in a column, together with its column of nanoseconds or of dates if the table has one."""
    is_clock = _is_clock(table, index)
    with suppress(InputError):  # If this fails, the other column is not part of the time.
        if is_clock and (date := find(table, ["date"])) not in (None, index):
            return _joined(table, date, index, gap, runs)
    if not is_clock and scale in (None, 1) and (fraction := nanoseconds_of(table, index)) is not None:
        seconds, rest = numbers(table, index)[0], numbers(table, fraction)[0]
        # Otherwise each of the two columns holds the whole time.
        if not (np.nan_to_num(seconds) % 1).any() and not (rest >= NANOSECONDS).all():
            return _joined(table, index, fraction, gap, runs)
    found = stamps(table, index, scale, gap, runs)
    return mend_wall_clock(table, index, found, runs) if is_clock else found


def _required(table: Table, name: str) -> int:
    if (index := find(table, [name])) is None:
        raise missing(table, name, "table.time")
    return index


def _is_clock(table: Table, index: int) -> bool:
    return ":" in table.column(index, 1)[0]


def _joined(table: Table, first: int, second: int, gap: float, runs: Runs) -> NDArray[np.int64]:
    """The times in a column of dates and one of the time of day, or in one of seconds and one of nanoseconds."""
    if _is_clock(table, second):
        text = pc.binary_join_element_wise(table.text(first), table.text(second), " ")
        name = f"{table.header[first]}` with `{table.header[second]}"
        both = Table(table.path, [name], lambda _: text, len(table), table.lines)
        return mend_wall_clock(both, 0, stamps(both, 0, None, gap, runs), runs)
    if table.header[second].lower().endswith(("usec", "usecs", "msec", "msecs", "_us", "_ms")):
        raise table.error(0, second, "the second column of `table.time` must hold nanoseconds, or the time of day.")
    seconds = _whole(table, first, -LARGEST / NANOSECONDS, LARGEST / NANOSECONDS, "seconds")
    return seconds * NANOSECONDS + _whole(table, second, 0, NANOSECONDS, "nanoseconds within a second")


def _whole(table: Table, index: int, low: float, high: float, unit: str) -> NDArray[np.int64]:
    values = numbers(table, index)[0]
    if not (good := (low <= values) & (values < high) & (values == np.floor(values))).all():
        row = int(good.argmin())
        raise table.error(row, index, f"`{table.column(index, row + 1)[row][:40]}` is not a whole number of {unit}.")
    return values.astype(np.int64)


def _counted(table: Table, rate: float, runs: Runs) -> NDArray[np.int64]:
    """Times from the rate. A line without values may stand for a lost sample, and would shift all later times."""
    found = np.zeros(len(table), np.int64)
    # An echoed message, or an array in a cell, takes any number of lines.
    lines = np.arange(len(table)) if table.lines is None or table.added else np.asarray(table.lines, np.int64)
    if table.kept is not None and table.lines is not None and not table.added:
        lines = lines - table.kept + np.arange(len(table))  # Rows of other kinds are no lost samples.
    for rows in runs:
        steps = np.where(np.diff(rows) == 1, np.diff(lines[rows]), 0)
        if steps.any() and steps.max() > steps[steps > 0].min():
            raise InputError(
                f"{table.place(int(rows[steps.argmax() + 1]))}: a line above this row holds no values, so `table.rate` "
                "cannot tell its time. Remove that line, or write `nan` in its cells if a sample is missing."
            )
        if len(rows) / rate * NANOSECONDS > LARGEST:
            raise InputError(f"{table.path}: at this rate its rows would last for centuries. Check `table.rate`.")
        found[rows] = np.rint(np.arange(len(rows)) * (NANOSECONDS / rate))
    return found
