"""Finding the spec's states, times and runs among a table's columns."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from trajcert.errors import InputError, nearest
from trajcert.logs.tables.grid import Grid
from trajcert.logs.tables.numbers import numbers
from trajcert.logs.tables.times import UNIT_SUFFIX
from trajcert.spec.base import Array
from trajcert.spec.model import Spec
from trajcert.spec.sources import Source, TimeField, parse_field
from trajcert.stream.fields import angle_of

TIME_NAMES = ("t", "time", "__time", "%time", "timestamp", "stamp", "datetime", "seconds")
HEADER_STAMP = "field.header.stamp"
_RECEIVE_NAMES = ("log_time", "rosbagTimestamp", "receive time", "elapsed time")
_SECONDS = re.compile(r"(?P<stem>(.*[\W_])?)(secs?|seconds)", re.I)
_STAMP_SECONDS = re.compile(r"(.*(stamp|time|header)[\W_]|t_)?secs?", re.I)
_NANOSECONDS = ("nanosec", "nsec", "nsecs", "nanosecs", "nanoseconds", "nanos")
_POSITION = re.compile(r"[1-9][0-9]{0,8}")


@dataclass(frozen=True)
class Track:
    """One state's value in each row, and which rows give one."""

    values: Array
    given: NDArray[np.bool_]


@lru_cache(maxsize=10_000)
@lru_cache(maxsize=4096)
def _loose(name: str) -> str:
    """A name without what exports vary: case, spacing, `field.`, and the marks between the steps of a path."""
    return re.sub(r"[\s/._\[\]]+", ".", name.casefold().lstrip("'").removeprefix("field.")).strip(".")


def matches(header: list[str], name: str) -> list[int]:
    """The columns called `name`: exactly, or else loosely."""
    exact = [index for index, cell in enumerate(header) if cell == name]
    loose = _loose(name)
    return exact or [index for index, cell in enumerate(header) if cell and _loose(cell) == loose]


def count_recognised(spec: Spec, header: list[str]) -> int:
    """How many of the spec's columns a line names. A position is no name, and would match a row's numbers."""
    wanted = {*(spec.table.time_columns or ["t"]), *(source.column or name for name, source in spec.state.items())}
    if isinstance(spec.time, TimeField):
        wanted.add(spec.time.field)
    if any(cell.isdigit() for cell in header[:1]):
        wanted = {name for name in wanted if not name.isdigit()}
    return len({_loose(name) for name in wanted} & {_loose(cell) for cell in header})


def find(grid: Grid, names: Iterable[str]) -> int | None:
    """The column with the first of these names that the table has. A number that is no name is a position, from 1."""
    known = [*grid.header, *grid.aliases]  # An alias stands one width after its column.
    for name in names:
        if found := sorted({index % len(grid.header) for index in matches(known, name)}):
            if any(not grid.text(index).equals(grid.text(found[0])) for index in found[1:]):
                places = " and ".join(str(index + 1) for index in found[:12])
                choices = ", ".join(f"`{grid.header[index]}`" for index in found[:12])
                raise InputError(
                    f"{grid.path}: columns {places} are all called `{name}`. Choose one in the spec, by its position "
                    f"or by its full name: {choices}{' and more' if len(found) > 12 else ''}."
                )
            return found[0]
        # Beside columns that are called by other numbers, a position would be a trap.
        is_position = _POSITION.fullmatch(name) and int(name) <= len(grid.header) - grid.added
        if is_position and all(cell == str(index + 1) for index, cell in enumerate(grid.header) if cell.isdigit()):
            return int(name) - 1
    return None


def missing(grid: Grid, name: str, key: str) -> InputError:
    """The error for a column that is not there."""
    if _POSITION.fullmatch(name) and 0 < (width := len(grid.header) - grid.added) < int(name):
        advice = f"It has {width} columns, counted from 1. Give the right one as `{key}` in the spec."
    elif not grid.has_header:
        advice = (
            f"It has no header, so its columns are called {', '.join(f'`{cell}`' for cell in grid.header[:8])}"
            f"{' and so on' if len(grid.header) > 8 else ''}. Give a position from 1 as `{key}` in the spec, or "
            "name them all in `table.columns`."
        )
    else:
        advice = f"{nearest(name, filter(None, grid.header))} Name the right one as `{key}` in the spec."
    return InputError(f"{grid.path}: has no column `{name}`. {advice}")


def nanoseconds_of(grid: Grid, index: int) -> int | None:
    """The column of nanoseconds that goes with a column of seconds, as `stamp.nanosec` does with `stamp.sec`."""
    seconds = _SECONDS.fullmatch(grid.header[index])
    return find(grid, [seconds["stem"] + ending for ending in _NANOSECONDS]) if seconds else None


def usual_time_column(grid: Grid, header_stamps: bool = True) -> int | None:
    """The column with a usual name for time. A header's stamp counts before the time of receipt, unless it is 0."""

    def stamp(names: Iterable[str]) -> int | None:
        index = find(grid, names)
        parts = [] if index is None else [index, nanoseconds_of(grid, index)]
        is_set = any(pc.any(pc.match_substring_regex(grid.text(i), "[^0.]")).as_py() for i in parts if i is not None)
        return index if is_set else None

    if header_stamps and find(grid, ["%time"]) is not None and (index := stamp([HEADER_STAMP])) is not None:
        return index
    is_rosbag_to_csv = grid.header[0] == "time" and grid.column(0, 1)[0].count("/") == 3
    if header_stamps and is_rosbag_to_csv and (index := stamp(["header.stamp.secs"])) is not None:
        return index
    for names in (TIME_NAMES, [cell for cell in grid.header if UNIT_SUFFIX.sub("", cell).lower() in TIME_NAMES]):
        index = find(grid, names)
        # In a flattened message, `stamp` is a column of blanks before `secs` and `nsecs`.
        if index is not None and (grid.header[index] != "stamp" or grid.column(index, 1)[0]):
            return index
    split = [
        cell
        for index, cell in enumerate(grid.header)
        if _STAMP_SECONDS.fullmatch(cell) and nanoseconds_of(grid, index) is not None
    ]
    stamped, received = stamp(sorted(split, key=len)[:1]), find(grid, _RECEIVE_NAMES)
    return stamped if received is None or (header_stamps and stamped is not None) else received


def time_column(grid: Grid, named: str | None = None, header_stamps: bool = True) -> int:
    """The column of times: the one that is named, or else the one with a usual name."""
    index = find(grid, [named]) if named else usual_time_column(grid, header_stamps)
    if index is None:
        advice = "" if named else " If no column holds the time, set `table.rate` to the rows in a second."
        raise InputError(f"{missing(grid, named or 't', 'table.time')}{advice}")
    return index


def spec_time_column(grid: Grid, spec: Spec) -> tuple[int, float | None]:
    """The column of times that a spec means, and its unit if the spec gives one."""
    if (
        not spec.table.time
        and isinstance(spec.time, TimeField)
        and (index := find(grid, [spec.time.field])) is not None
    ):
        return index, spec.table.time_scale or spec.time.scale
    return time_column(grid, next(iter(spec.table.time_columns), None), spec.time != "receive"), spec.table.time_scale


def read_track(grid: Grid, name: str, source: Source) -> Track:
    """A state from its own column, or else from the columns in which an export puts its topic's field."""
    if not source.column and not matches(grid.header, name) and (track := _exported(grid, source)):
        return track
    if (index := find(grid, [source.column or name])) is None:
        raise missing(grid, source.column or name, f"state.{name}.column")
    return _track(grid, index)


def _track(grid: Grid, index: int) -> Track:
    return Track(*numbers(grid, index))


def _exported(grid: Grid, source: Source) -> Track | None:
    if not source.topic or not source.field:
        return None

    def column(field: str) -> int | None:
        ros1 = "field." + re.sub(r"\[(\d+)\]", r"\1", field)
        joint_first = re.sub(r"(\w+)\[(.+)\]", r"\2/\1", field)
        return find(grid, [f"{source.topic}/{field}", f"{source.topic}/{joint_first}", ros1, field])

    if angle := source.angle:
        stem = f"{source.field}." if column(f"{source.field}.w") is not None else source.field  # Or as in `qw`.
        parts = [_track(grid, index) for axis in "xyzw" if (index := column(stem + axis)) is not None]
        if len(parts) < 4:
            return None
        angles = [angle_of(angle, *q) for q in zip(*(part.values.tolist() for part in parts), strict=True)]
        return Track(np.array(angles), np.any([part.given for part in parts], axis=0))
    if (index := column(source.field)) is not None:
        return _track(grid, index)
    array, joint = parse_field(source.field)[0]
    values, given = np.full(len(grid), np.nan), np.zeros(len(grid), bool)
    slot = 0
    while (names := column(f"name[{slot}]")) is not None and (index := column(f"{array}[{slot}]")) is not None:
        track = _track(grid, index)
        here = track.given & (np.array(grid.column(names)) == str(joint))
        values[here], given[here], slot = track.values[here], True, slot + 1
    return Track(values, given) if given.any() else None
