"""Finding the spec's states, times and runs among a table's columns."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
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


@dataclass(frozen=True)
class Track:
    """One state's value in each row, and which rows give one."""

    values: Array
    given: NDArray[np.bool_]


def _loose(name: str) -> str:
    """A name without what exports vary: case, spacing, `field.`, and the marks between the steps of a path."""
    return re.sub(r"[\s/._\[\]]+", ".", name.casefold().lstrip("'").removeprefix("field.")).strip(".")


def matches(header: list[str], name: str) -> list[int]:
    """The columns called `name`: exactly, or else loosely."""
    exact = [index for index, cell in enumerate(header) if cell == name]
    return exact or [index for index, cell in enumerate(header) if cell and _loose(cell) == _loose(name)]


def count_recognised(spec: Spec, header: list[str]) -> int:
    """How many of the spec's columns a line names."""
    wanted = {*(spec.table.time_columns or ["t"]), *(source.column or name for name, source in spec.state.items())}
    return len({_loose(name) for name in wanted} & {_loose(cell) for cell in header})


def find(grid: Grid, names: Iterable[str]) -> int | None:
    """The column with the first of these names that the table has."""
    for name in names:
        if found := matches(grid.header, name):
            if any(grid.column(index) != grid.column(found[0]) for index in found[1:]):
                places = " and ".join(str(index + 1) for index in found)
                raise InputError(f"{grid.path}: columns {places} are all called `{name}`. Rename all but one.")
            return found[0]
    return None


def missing(grid: Grid, name: str, key: str) -> InputError:
    """The error for a column that is not there."""
    choices = nearest(name, filter(None, grid.header))
    return InputError(f"{grid.path}: has no column `{name}`. {choices} Name the right one as `{key}` in the spec.")


def time_column(grid: Grid, named: str | None = None, header_stamps: bool = True) -> int:
    """The column of times. An export of `rostopic echo -p` has two, and the header's counts unless it is zero."""
    if named:
        index = find(grid, [named])
    else:
        index = find(grid, [HEADER_STAMP]) if header_stamps and find(grid, ["%time"]) is not None else None
        if index is None or not any(cell.strip("0.") for cell in grid.column(index)):
            index = find(grid, TIME_NAMES)
        if index is None:
            index = find(grid, [cell for cell in grid.header if UNIT_SUFFIX.sub("", cell).lower() in TIME_NAMES])
    if index is None:
        raise missing(grid, named or "t", "table.time")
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
    index = find(grid, [source.column or name])
    if index is None and not source.column and (track := _exported(grid, source)):
        return track
    if index is None:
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
        return find(grid, [f"{source.topic}/{field}", f"{source.topic}/{joint_first}", ros1])

    if angle := source.angle:
        parts = [_track(grid, index) for axis in "xyzw" if (index := column(f"{source.field}.{axis}")) is not None]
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
