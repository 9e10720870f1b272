"""One column of times in nanoseconds, from seconds, other units, dates or clock readings."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from trajcert.recordings.tables.numbers import numbers, spelt_numbers
from trajcert.recordings.tables.table import Table
from trajcert.runs.episode import NANOSECONDS
from trajcert.spec.base import Array

UNIT_SUFFIX = re.compile(r"[\s_/(\[]+(s|secs?|seconds|ms|us|\u00b5s|ns|nsec)[)\]]?$", re.I)
_UNITS = {"ms": 1e-3, "us": 1e-6, "\u00b5s": 1e-6, "ns": 1e-9, "nsec": 1e-9}
_TICKS = {"s": NANOSECONDS, "ms": 1_000_000, "us": 1_000, "ns": 1}
_SAMPLE = 100_000
"""A long column's usual step and size are estimated from about this many rows."""
_NANOSECOND_NAMES = ("%time", "field.header.stamp", "rosbagtimestamp", "log_time", "publish_time")
_UNIX_TIMES = 5e8, 4e9
"""The seconds of our era."""
SET_SCALE = "Set `table.time_scale` to the seconds in one unit: 1e-3, 1e-6, 1e-9, 86400 for a spreadsheet's days, or 1."
_CLOCK = re.compile(
    r"(?:(?P<a>\d{1,4})(?P<mark>[-./]|(?<=\d{4}):)(?P<b>\d\d?)(?P=mark)(?P<c>\d{1,4})[T ,/_:-]+)?"
    r"(?P<hour>\d{1,3}):(?P<minute>\d\d)(?::(?P<second>\d\d))?(?:[.,](?P<fraction>\d+))?\s*(?P<half>[AP]M)?\s*"
    r"(?P<zone>Z|UTC|(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?",
    re.I | re.A,
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAMED_MONTH = re.compile(rf"^(?:(\d\d?)[- ])?({'|'.join(_MONTHS)})[a-z]*(?: (\d\d?),)?[- ](\d{{4}})", re.I | re.A)
_QUOTES = "\"'\u2018\u2019\u201c\u201d"
_UNQUOTED = dict.fromkeys(map(ord, _QUOTES))
_MINUTE, _HOUR = 60 * NANOSECONDS, 3600 * NANOSECONDS
LARGEST = 4.6e18  # Differences of two stamps must fit 64 bits.


def stamps(
    table: Table, index: int, scale: float | None, gap: float, runs: Iterable[NDArray[np.intp]] | None
) -> NDArray[np.int64]:
    """The time of each row. Without a `scale`, the unit comes from the column's name or is plain from its size.

    With the rows of each of the `runs`, times that a spreadsheet has rounded are refused.
    """
    column = table.cells(index)
    if column.null_count or (column.type == pa.string() and not pc.min(pc.binary_length(column)).as_py()):
        raise table.error(pc.index(table.text(index), "").as_py(), index, "the time is blank. Every row needs one.")
    if pa.types.is_timestamp(column.type) or pa.types.is_duration(column.type):
        ticks = column.cast(pa.int64()).to_numpy()
        _refuse_large(table, index, ticks.astype(float), _TICKS[column.type.unit])
        return np.asarray(ticks * _TICKS[column.type.unit])
    first = table.column(index, 1)[0]
    found = _dates(table, index) if ":" in first else _counted(table, index, scale, gap)
    if runs is not None and len(found) > 10 and ("E+" in first.upper() or ":" in first):
        distinct = sum(1 + np.count_nonzero(np.diff(found[rows])) for rows in runs)
        if 2 * distinct < len(found):
            rounded = f"{len(found)} rows have only {distinct} different times: a spreadsheet rounded them."
            raise table.error(0, index, f"{rounded} Use the original.")
    return found


def is_bare_count(table: Table, index: int, found: NDArray[np.int64]) -> bool:
    """Whether times were `found` by taking whole numbers for seconds, though neither their name nor size says so."""
    name = table.header[index].lower()
    if (found[:10] % NANOSECONDS).any() or _UNIX_TIMES[0] < found[0] / NANOSECONDS < _UNIX_TIMES[1]:
        return False
    if UNIT_SUFFIX.search(f" {name}") or name in _NANOSECOND_NAMES or pa.types.is_temporal(table.cells(index).type):
        return False
    return ":" not in table.column(index, 1)[0] and not (found % NANOSECONDS).any()


def _dates(table: Table, index: int) -> NDArray[np.int64]:
    """Arrow reads dates in ISO 8601, if all have a zone or none has."""
    cells = table.text(index)
    if not cells[0].as_py()[:1].isalnum():
        cells = pc.utf8_trim(cells, _QUOTES)
    if re.match(r"\d{4}[/:]", cells[0].as_py()):
        cells = pc.replace_substring_regex(cells, r"^(\d{4})[/:](\d\d)[/:](\d\d)[/: ]", r"\1-\2-\3 ")
    for zone in (None, "UTC"):
        with suppress(pa.ArrowInvalid):
            cells[:1].cast(kind := pa.timestamp("ns", zone))
            found: NDArray[np.int64] = cells.cast(kind).cast(pa.int64()).to_numpy()
            if np.abs(found).max() < LARGEST and pc.all(pc.match_substring(cells, ":")).as_py():
                return found
    return _written_dates(table, index, table.column(index))


def _counted(table: Table, index: int, scale: float | None, gap: float) -> NDArray[np.int64]:
    """Times that are numbers of some unit."""
    kind = table.cells(index).type
    # A 32-bit float stands for the short decimal number that it was rounded from.
    spelt = None if kind == pa.float64() or pa.types.is_integer(kind) else spelt_numbers(table, index)
    values = spelt[0].to_numpy() if spelt else numbers(table, index)[0]
    if not np.isfinite(values).all():
        raise table.error(int(np.argmin(np.isfinite(values))), index, "the time is not finite. Every row needs one.")
    unit = Decimal(repr(scale or _scale(table, index, values, gap))) * NANOSECONDS
    # A float64 has nanosecond precision for some days, but not for a Unix time.
    if _refuse_large(table, index, values, float(unit)) <= 1e14:
        scaled = values * float(unit)
        return np.asarray(np.rint(scaled, out=scaled), np.int64)
    written = table.text(index)
    cells = spelt[1] if spelt else written
    if (found := _shifted(cells, values, unit)) is None:
        return np.array([round(Decimal(cell) * unit) for cell in cells.to_pylist()], np.int64)
    return found


def _shifted(cells: pa.ChunkedArray, values: Array, unit: Decimal) -> NDArray[np.int64] | None:
    """Decimal numbers times `unit`, rounded to whole numbers. None unless `unit` is a power of ten up to 1e9."""
    places = unit.adjusted()
    if not 0 <= places <= 9 or unit != 10**places:
        return None
    kind, found, end = pa.decimal128(38, places), np.empty(len(cells), np.int64), 0
    for chunk in cells.chunks:
        try:
            exact = chunk.cast(kind)
        except pa.ArrowInvalid:
            try:
                exact = pc.round(chunk.cast(pa.decimal128(38, 18)), places, "half_to_even").cast(kind)
            except pa.ArrowInvalid:
                return None
        rows = slice(end, end := end + len(chunk))
        found[rows] = exact.view(pa.decimal128(38, 0)).cast(pa.int64(), safe=False).to_numpy()
        if (np.abs(found[rows] - values[rows] * float(unit)) > 1e4).any():  # Arrow's decimals can overflow unnoticed.
            return None
    return found


def _refuse_large(table: Table, index: int, values: Array, unit: float) -> float:
    """The size of the largest time, in nanoseconds."""
    largest = float(max(values.max(), -values.min())) * unit
    if largest > LARGEST:
        raise table.error(int(np.abs(values).argmax()), index, "the time is too large. Check `table.time_scale`.")
    return largest


def _scale(table: Table, index: int, values: Array, gap: float) -> float:
    name = table.header[index].lower()
    if suffix := UNIT_SUFFIX.search(name):
        return _UNITS.get(suffix[1], 1.0)
    whole = all((part == np.rint(part)).all() for part in (values[:_SAMPLE], values[_SAMPLE:]))
    if not whole and max(values.max(), -values.min()) <= 2e4:  # Too small for a Unix time or for a spreadsheet's days.
        return 1.0
    stride = 1 + len(values) // _SAMPLE
    steps = values[1::stride] - values[:-1:stride]
    if 2 * np.count_nonzero(steps > 0) < len(steps):  # Where times repeat, a sample could miss the steps.
        steps = np.diff(values)
    step = float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0
    size = float(np.median(np.abs(values[::stride])))
    if name in _NANOSECOND_NAMES and whole:
        return 1e-9
    for scale in (1e-9, 1e-6, 1e-3):
        if _UNIX_TIMES[0] < size * scale < _UNIX_TIMES[1] and step * scale < 60:
            return scale
    if (whole and len(values) > 3 and step >= 2 * gap and step >= 4) or (2e4 < size < 8e4 and 0 < step < 2e-5):
        raise table.error(0, index, f"rows are {step:g} apart, which does not look like seconds. {SET_SCALE}")
    return 1.0


def _written_dates(table: Table, index: int, cells: list[str]) -> NDArray[np.int64]:
    clocks: list[re.Match[str]] = []
    for row, cell in enumerate(cells):
        clock = _clock(cell)
        if clock is None or (clocks and bool(clock["a"]) != bool(clocks[0]["a"])):
            raise table.error(row, index, f"`{cell[:40]}` is not a time like `2025-03-01 12:00:00.250`.")
        clocks.append(clock)
    days = _days(table, index, {(c["a"], c["mark"], c["b"], c["c"]) for c in clocks if c["a"]})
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
    table: Table, index: int, stamps: NDArray[np.int64], runs: Iterable[NDArray[np.intp]]
) -> NDArray[np.int64]:
    """Carry a clock without dates across midnight, and refuse local time that changes to or from summer time."""
    first = _clock(table.column(index, 1)[0])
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
            raise table.error(
                int(rows[at + 1]),
                index,
                f"the time steps {'forward' if steps[at] > 0 else 'back'} by an hour, as local time does when summer "
                "time (daylight saving time) starts or ends. Write times in UTC, or with an offset like `+02:00`.",
            )
    return stamps


def _clock(cell: str) -> re.Match[str] | None:
    return _CLOCK.fullmatch(_NAMED_MONTH.sub(_as_numbers, cell.translate(_UNQUOTED).strip()))


def _as_numbers(named: re.Match[str]) -> str:
    return f"{named[4]}-{_MONTHS.index(named[2].lower()) + 1}-{named[1] or named[3]}"


def _days(table: Table, index: int, written: set[tuple[str, ...]]) -> dict[tuple[str, ...], int]:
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
        raise table.error(0, index, f"the dates {cause}. Write them like 2025-03-01.")
    return readings[0]
