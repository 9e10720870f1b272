"""Finding a table's columns by name or position, and the one that holds its times."""

import re
from collections.abc import Iterable
from functools import lru_cache

import pyarrow.compute as pc

from trajcert.errors import InputError, nearest
from trajcert.recordings.tables.table import Table
from trajcert.recordings.tables.timestamps import UNIT_SUFFIX
from trajcert.recordings.tables.writer import OWN_COLUMNS, escape
from trajcert.spec.model import Spec
from trajcert.spec.sources import TimeField

TIME_NAMES = ("t", "time", "__time", "%time", "timestamp", "stamp", "datetime", "seconds")
HEADER_STAMP = "field.header.stamp"
_RECEIVE_NAMES = ("log_time", "rosbagTimestamp", "receive time", "elapsed time")
_SECONDS = re.compile(r"(?P<stem>(.*[\W_])?)(secs?|seconds)", re.I)
_STAMP_SECONDS = re.compile(r"(.*(stamp|time|header)[\W_]|t_)?secs?", re.I)
_NANOSECONDS = ("nanosec", "nsec", "nsecs", "nanosecs", "nanoseconds", "nanos")
_POSITION = re.compile(r"[1-9][0-9]{0,8}")


@lru_cache(maxsize=10_000)
def loosely(name: str) -> str:
    """A name normalised for matching: without case, spacing, a `field.` prefix, or path separators."""
    return re.sub(r"[\s/._\[\]]+", ".", name.casefold().lstrip("'").removeprefix("field.")).strip(".")


def matches(header: list[str], name: str) -> list[int]:
    """The columns called `name`: exactly, or else loosely."""
    exact = [index for index, cell in enumerate(header) if cell == name]
    loose = loosely(name)
    return exact or [index for index, cell in enumerate(header) if cell and loosely(cell) == loose]


def count_recognised(spec: Spec, header: list[str]) -> int:
    """How many of the spec's columns a line names. Columns given by position are ignored: they would match data."""
    wanted = {*(spec.table.time_columns or ["t"]), *(source.column or name for name, source in spec.state.items())}
    if isinstance(spec.time, TimeField):
        wanted.add(spec.time.field)
    if any(cell.isdigit() for cell in header[:1]):
        wanted = {name for name in wanted if not name.isdigit()}
    return len({loosely(name) for name in wanted} & {loosely(cell) for cell in header})


def has_extracted_header(table: Table, spec: Spec) -> bool:
    """Whether a table has just the columns that `extract` writes with this spec."""
    return [cell for cell in table.header if cell not in OWN_COLUMNS] == ["episode", "t", *map(escape, spec.names)]


def find(table: Table, names: Iterable[str]) -> int | None:
    """The column with the first of these names that the table has. A number that names none is a position, from 1."""
    known = [*table.header, *table.aliases]  # Column i's alias is at index i + len(header).
    for name in names:
        if found := sorted({index % len(table.header) for index in matches(known, name)}):
            if any(not table.text(index).equals(table.text(found[0])) for index in found[1:]):
                places = " and ".join(str(index + 1) for index in found[:12])
                choices = ", ".join(f"`{table.header[index]}`" for index in found[:12])
                raise InputError(
                    f"{table.path}: columns {places} are all called `{name}`. Choose one in the spec, by its position "
                    f"or by its full name: {choices}{' and more' if len(found) > 12 else ''}."
                )
            return found[0]
        # If the columns' names are numbers too, a position would be ambiguous.
        is_position = _POSITION.fullmatch(name) and int(name) <= len(table.header) - table.added
        if is_position and all(cell == str(index + 1) for index, cell in enumerate(table.header) if cell.isdigit()):
            return int(name) - 1
    return None


def missing(table: Table, name: str, key: str) -> InputError:
    """The error for a column that is not there."""
    if _POSITION.fullmatch(name) and 0 < (width := len(table.header) - table.added) < int(name):
        advice = f"It has {width} columns, counted from 1. Give the right one as `{key}` in the spec."
    elif not table.has_header:
        advice = (
            f"It has no header, so its columns are called {', '.join(f'`{cell}`' for cell in table.header[:8])}"
            f"{' and so on' if len(table.header) > 8 else ''}. Give a position from 1 as `{key}` in the spec, or "
            "name them all in `table.columns`."
        )
    else:
        advice = f"{nearest(name, filter(None, table.header))} Name the right one as `{key}` in the spec."
    return InputError(f"{table.path}: has no column `{name}`. {advice}")


def nanoseconds_of(table: Table, index: int) -> int | None:
    """The column of nanoseconds that goes with a column of seconds, as `stamp.nanosec` does with `stamp.sec`."""
    seconds = _SECONDS.fullmatch(table.header[index])
    return find(table, [seconds["stem"] + ending for ending in _NANOSECONDS]) if seconds else None


def usual_time_column(table: Table, header_stamps: bool = True) -> int | None:
    """The column with a usual name for time. A header's timestamp is preferred to the receive time, unless it is 0."""

    def stamp(names: Iterable[str]) -> int | None:
        index = find(table, names)
        parts = [] if index is None else [index, nanoseconds_of(table, index)]
        is_set = any(pc.any(pc.match_substring_regex(table.text(i), "[^0.]")).as_py() for i in parts if i is not None)
        return index if is_set else None

    if header_stamps and find(table, ["%time"]) is not None and (index := stamp([HEADER_STAMP])) is not None:
        return index
    is_rosbag_to_csv = table.header[0] == "time" and table.column(0, 1)[0].count("/") == 3
    if header_stamps and is_rosbag_to_csv and (index := stamp(["header.stamp.secs"])) is not None:
        return index
    for names in (TIME_NAMES, [cell for cell in table.header if UNIT_SUFFIX.sub("", cell).lower() in TIME_NAMES]):
        index = find(table, names)
        # In a flattened message, `stamp` is a column of blanks before `secs` and `nsecs`.
        if index is not None and (table.header[index] != "stamp" or table.column(index, 1)[0]):
            return index
    split = [
        cell
        for index, cell in enumerate(table.header)
        if _STAMP_SECONDS.fullmatch(cell) and nanoseconds_of(table, index) is not None
    ]
    stamped, received = stamp(sorted(split, key=len)[:1]), find(table, _RECEIVE_NAMES)
    return stamped if received is None or (header_stamps and stamped is not None) else received


def time_column(table: Table, named: str | None = None, header_stamps: bool = True) -> int:
    """The column of times: the one that is named, or else the one with a usual name."""
    index = find(table, [named]) if named else usual_time_column(table, header_stamps)
    if index is None:
        advice = "" if named else " If no column holds the time, set `table.rate` to the rows in a second."
        raise InputError(f"{missing(table, named or 't', 'table.time')}{advice}")
    return index


def spec_time_column(table: Table, spec: Spec) -> tuple[int, float | None]:
    """The column of times that a spec means, and its unit if the spec gives one."""
    if (
        not spec.table.time
        and isinstance(spec.time, TimeField)
        and (index := find(table, [spec.time.field])) is not None
    ):
        return index, spec.table.time_scale or spec.time.scale
    return time_column(table, next(iter(spec.table.time_columns), None), spec.time != "receive"), spec.table.time_scale
