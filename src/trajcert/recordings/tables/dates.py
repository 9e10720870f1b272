"""Times that are written as dates or as clock readings."""

import re
from collections.abc import Iterable
from datetime import date

import numpy as np
from numpy.typing import NDArray

from trajcert.recordings.tables.table import Grid
from trajcert.runs.episode import NANOSECONDS

_CLOCK = re.compile(
    r"(?:(?P<a>\d{1,4})(?P<mark>[-./])(?P<b>\d\d?)(?P=mark)(?P<c>\d{1,4})[T ,/_-]+)?"
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d))?(?:[.,](?P<fraction>\d+))?\s*(?P<half>[AP]M)?\s*"
    r"(?P<zone>Z|UTC|(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?",
    re.I | re.A,
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAMED_MONTH = re.compile(rf"^(?:(\d\d?)[- ])?({'|'.join(_MONTHS)})[a-z]*(?: (\d\d?),)?[- ](\d{{4}})", re.I | re.A)
_MINUTE, _HOUR = 60 * NANOSECONDS, 3600 * NANOSECONDS
LARGEST = 4.6e18  # Differences of two stamps must fit 64 bits.


def dates(grid: Grid, index: int, cells: list[str]) -> NDArray[np.int64]:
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


def mend_wall_clock(
    grid: Grid, index: int, stamps: NDArray[np.int64], runs: Iterable[NDArray[np.intp]]
) -> NDArray[np.int64]:
    """Carry a clock without dates across midnight, and refuse local time that changes to or from summer time."""
    first = _CLOCK.fullmatch(_NAMED_MONTH.sub(_as_numbers, grid.column(index, 1)[0]))
    if first is None:
        return stamps
    stamps = stamps.copy()
    for rows in runs:
        if not first["a"]:
            period = _HOUR if first["second"] is None and first["fraction"] else 24 * _HOUR
            steps = np.diff(stamps[rows])
            wraps = np.abs(np.abs(steps) - period * 47 // 48) < period // 48
            stamps[rows[1:]] -= np.cumsum(np.sign(steps) * wraps) * period
        steps, before = np.diff(stamps[rows]), stamps[rows[:-1]]
        rest = steps - np.sign(steps) * _HOUR
        # Clocks change on the hour, so the step without that hour must cross a full hour.
        changes = (steps != 0) & (np.abs(rest) < _MINUTE) & (before // _HOUR != (before + rest) // _HOUR)
        if changes.any() and np.median(np.abs(steps)) < _MINUTE and not first["zone"]:
            at = int(changes.argmax())
            raise grid.error(
                int(rows[at + 1]),
                index,
                f"the time steps {'forward' if steps[at] > 0 else 'back'} by an hour, as local time does when summer "
                "time (daylight saving time) starts or ends. Write times in UTC, or with an offset like `+02:00`.",
            )
    return stamps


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
        if all(abs(day) * 86400e9 < LARGEST for day in days.values()):
            readings.append(days)
    if not readings or (len(written) > 1 and readings[0] != readings[-1]):
        cause = "could have the day or the month first" if readings else "are not all valid"
        raise grid.error(0, index, f"the dates {cause}. Write them like 2025-03-01.")
    return readings[0]
