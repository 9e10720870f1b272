"""A time column in nanoseconds, from seconds, other units or dates."""

import re
from collections.abc import Iterable
from datetime import date
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from trajcert.episodes.tables.grid import Grid
from trajcert.episodes.tables.numbers import numbers
from trajcert.runs.episode import NANOSECONDS
from trajcert.spec.base import Array

UNIT_SUFFIX = re.compile(r"[\s_/(\[]+(s|secs?|seconds|ms|us|\u00b5s|ns|nsec)[)\]]?$", re.I)
_UNITS = {"ms": 1e-3, "us": 1e-6, "\u00b5s": 1e-6, "ns": 1e-9, "nsec": 1e-9}
_ROS1_TIMES = ("%time", "field.header.stamp")
_CLOCK = re.compile(
    r"(?:(?P<a>\d{1,4})(?P<mark>[-./])(?P<b>\d\d?)(?P=mark)(?P<c>\d{1,4})[T ,]+)?"
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d))?(?:[.,](?P<fraction>\d+))?\s*(?P<half>[AP]M)?\s*"
    r"(?:Z|UTC|(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?",
    re.I | re.A,
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAMED_MONTH = re.compile(rf"^(?:(\d\d?)[- ])?({'|'.join(_MONTHS)})[a-z]*(?: (\d\d?),)?[- ](\d{{4}})", re.I | re.A)
_LARGEST = 4.6e18  # Differences of two stamps must fit 64 bits.


def stamps(
    grid: Grid, index: int, scale: float | None, gap: float, runs: Iterable[NDArray[np.intp]] | None
) -> NDArray[np.int64]:
    """The time of each row. Without a `scale`, the unit comes from the column's name or is plain from its size.

    With the rows of each of the `runs`, times that a spreadsheet has rounded are refused.
    """
    cells = grid.column(index)
    if "" in cells:
        raise grid.error(cells.index(""), index, "the time is blank. Every row needs one.")
    if ":" in cells[0]:
        found = _dates(grid, index, cells)
    else:
        values, cells = numbers(grid, index)
        if not np.isfinite(values).all():
            raise grid.error(int(np.argmin(np.isfinite(values))), index, "the time is not finite. Every row needs one.")
        unit = Decimal(repr(scale or _scale(grid, index, values, gap))) * NANOSECONDS
        largest = float(np.abs(values).max()) * float(unit)
        if largest > _LARGEST:
            raise grid.error(int(np.abs(values).argmax()), index, "the time is too large. Check `table.time_scale`.")
        # A float holds the nanoseconds of some days, but not those of a Unix time.
        exact = largest > 1e14
        found = np.array(
            [round(Decimal(c) * unit) for c in cells] if exact else np.rint(values * float(unit)), np.int64
        )
    if runs is None:
        return found
    distinct = sum(1 + np.count_nonzero(np.diff(found[rows])) for rows in runs)
    if len(found) > 10 and 2 * distinct < len(found) and ("E+" in cells[0].upper() or ":" in cells[0]):
        cause = f"{len(found)} rows have only {distinct} different times: a spreadsheet rounded them. Use the original."
        raise grid.error(0, index, cause)
    return found


def _scale(grid: Grid, index: int, values: Array, gap: float) -> float:
    name = grid.header[index].lower()
    if suffix := UNIT_SUFFIX.search(name):
        return _UNITS.get(suffix[1], 1.0)
    steps = np.diff(values)
    step = float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0
    size, whole = float(np.median(np.abs(values))), bool((values % 1 == 0).all())
    if name in _ROS1_TIMES and whole:
        return 1e-9
    for scale in (1e-9, 1e-6, 1e-3):
        if 5e8 < size * scale < 4e9 and step * scale < 60:  # A Unix time of our era.
            return scale
    if (whole and len(values) > 3 and step >= 2 * gap and step >= 4) or (2e4 < size < 8e4 and 0 < step < 2e-5):
        raise grid.error(
            0,
            index,
            f"rows are {step:g} apart, which does not look like seconds. Set `table.time_scale` to the seconds in one "
            "unit: 1e-3, 1e-6, 1e-9, 86400 for a spreadsheet's days, or 1.",
        )
    return 1.0


def _dates(grid: Grid, index: int, cells: list[str]) -> NDArray[np.int64]:
    clocks: list[re.Match[str]] = []
    for row, cell in enumerate(cells):
        clock = _CLOCK.fullmatch(_NAMED_MONTH.sub(_as_numbers, cell))
        if clock is None or (clocks and bool(clock["a"]) != bool(clocks[0]["a"])):
            raise grid.error(row, index, f"`{cell[:40]}` is not a time like `2025-03-01 12:00:00.250`.")
        clocks.append(clock)
    days = _days(grid, index, {(c["a"], c["mark"], c["b"], c["c"]) for c in clocks if c["a"]})
    found = []
    for clock in clocks:
        hour, minute, second = int(clock["hour"]), int(clock["minute"]), int(clock["second"] or 0)
        if clock["second"] is None and clock["fraction"]:  # A spreadsheet's mm:ss.0.
            hour, minute, second = 0, hour, minute
        if clock["half"]:
            hour = hour % 12 + 12 * (clock["half"].upper() == "PM")
        zone = (60 * int(clock["hours"] or 0) + int(clock["minutes"] or 0)) * (-1 if clock["sign"] == "-" else 1)
        day = days.get((clock["a"], clock["mark"], clock["b"], clock["c"]), 0)
        seconds = ((day * 24 + hour) * 60 + minute - zone) * 60 + second
        found.append(seconds * NANOSECONDS + int((clock["fraction"] or "").ljust(9, "0")[:9]))
    return np.array(found, np.int64)


def _as_numbers(named: re.Match[str]) -> str:
    return f"{named[4]}-{_MONTHS.index(named[2].lower()) + 1}-{named[1] or named[3]}"


def _days(grid: Grid, index: int, written: set[tuple[str, ...]]) -> dict[tuple[str, ...], int]:
    """Days since 1970 for each date as written. The order of day and month matters only if the date changes."""
    readings = []
    for day_first in (True, False):
        days = {}
        try:
            for key in written:
                a, mark, b, c = key
                year, month, day = (a, b, c) if len(a) == 4 else (c, b, a) if day_first or mark == "." else (c, a, b)
                days[key] = (date(int(year) + 2000 * (len(year) <= 2), int(month), int(day)) - date(1970, 1, 1)).days
        except ValueError:
            continue
        if all(abs(day) * 86400e9 < _LARGEST for day in days.values()):
            readings.append(days)
    if not readings or (len(written) > 1 and readings[0] != readings[-1]):
        cause = "could have the day or the month first" if readings else "are not all valid"
        raise grid.error(0, index, f"the dates {cause}. Write them like 2025-03-01.")
    return readings[0]
