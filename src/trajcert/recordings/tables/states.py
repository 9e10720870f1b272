"""A state's values in a table: from its own column, or from those in which an export puts its topic's fields."""

import re
from dataclasses import dataclass, field, replace
from typing import Any, cast, get_args

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from trajcert import limits
from trajcert.errors import InputError
from trajcert.messages.fields import UnusableError, angle_of
from trajcert.messages.reductions import LIMITS, REDUCE, distances
from trajcert.messages.values import DEGREES, NO_FIX, metres
from trajcert.recordings.tables.columns import find, loosely, matches, missing
from trajcert.recordings.tables.csv_cells import longest_array
from trajcert.recordings.tables.numbers import numbers
from trajcert.recordings.tables.table import Table
from trajcert.recordings.tables.tags import rows_with
from trajcert.spec.base import Array
from trajcert.spec.model import Spec
from trajcert.spec.sources import (
    Angle,
    Flag,
    Label,
    Pause,
    Reduction,
    Source,
    Trigger,
    Validity,
    Where,
    failure,
    holds,
    parse_field,
)


@dataclass(frozen=True)
class Series:
    """One state's value in each row, and which rows give one."""

    values: Array
    given: NDArray[np.bool_]
    faults: dict[str, NDArray[np.bool_]] = field(default_factory=dict)
    """For each cause, the rows in which it makes the value not valid."""
    chosen: NDArray[np.bool_] | None = None
    """The rows that the state's `where` asks for, if it has one."""

    def without(self, rows: NDArray[np.bool_], cause: str) -> "Series":
        """The series with NaN in rows that are not valid, as messages give it."""
        values, faults = np.where(rows, np.nan, self.values), {cause: rows} | self.faults
        return replace(self, values=values, given=self.given | rows, faults=faults)


def wanted_columns(spec: Spec) -> list[str]:
    """The names by which a spec may mean a column that holds arrays, or an element of one."""
    fields = [(source.topic, source.field) for source in spec.state.values()]
    fields += [(source.topic, source.valid.field) for source in spec.state.values() if source.valid]
    if isinstance(start := spec.episodes.start, Trigger):
        fields.append((start.topic, start.field))
    own = [source.column or name for name, source in spec.state.items() if not source.expr]
    own += label_columns(spec.outcome) if spec.outcome else []
    own += label_columns(spec.episodes.pause) if spec.episodes.pause else []
    return own + [name for topic, path in fields if path for name in _spellings(topic, path)]


def label_columns(label: Label | Pause) -> list[str]:
    """What the column of a label or a pause may be called: as the spec says, or as exports call its topic's field."""
    if label.column:
        return [label.column]
    # A bare `data` could be that of any topic.
    return _spellings(label.topic, label.field) if label.field else [str(label.topic), f"{label.topic}/data"]


def read_series(table: Table, name: str, source: Source) -> Series:
    """A state's values. A column of numbers that has its name holds the state itself, and `as` is not applied to it."""
    if source.where:
        return _of_some_rows(table, name, source, rows_of(table, source.topic, source.where, f"state.{name}.where"))
    column = source.column or name
    is_reduced = source.angle in get_args(Reduction)
    if is_reduced and (series := _reduced(table, source, None, column)):
        return series
    if is_reduced and not source.field:
        raise InputError(f"{table.path}: has no column `{column}` that holds arrays, which `as: {source.angle}` needs.")
    in_degrees = source.is_geodetic and any(loosely(column).rpartition(".")[2] in pair for pair in DEGREES)
    if source.is_geodetic and (in_degrees or not (source.column or matches(table.header, name))):
        return _from_degrees(table, name, source)
    if not source.column and not matches(table.header, name) and (series := _exported(table, source)):
        return series
    if (index := find(table, [column])) is None:
        raise missing(table, column, f"state.{name}.column")
    return _series(table, index)


def tag_column(table: Table, topic: str | None, name: str, key: str) -> int:
    """The column that a `where` names. `key` is that setting's place in the spec."""
    if (index := find(table, [name])) is None and (index := _column(table, topic, name)) is None:
        raise missing(table, name, key)
    return index


def rows_of(table: Table, topic: str | None, where: Where, key: str) -> NDArray[np.bool_]:
    """The rows that have all the values of a `where`."""
    tests = [rows_with(table, tag_column(table, topic, name, key), value) for name, value in where.items()]
    return np.asarray(np.all(tests, axis=0))


def _of_some_rows(table: Table, name: str, source: Source, chosen: NDArray[np.bool_]) -> Series:
    """A series that is blank in the other rows, whatever they hold."""
    if not chosen.any():
        return Series(np.full(len(table), np.nan), chosen, chosen=chosen)
    own = read_series(table.only(np.flatnonzero(chosen), ""), name, source.model_copy(update={"where": None}))
    faults = {cause: _spread(rows, chosen, False) for cause, rows in own.faults.items()}
    return Series(_spread(own.values, chosen, np.nan), _spread(own.given, chosen, False), faults, chosen)


def _spread(values: NDArray[Any], chosen: NDArray[np.bool_], blank: float) -> NDArray[Any]:
    spread = np.full(len(chosen), blank)
    spread[chosen] = values
    return spread


def read_flag(table: Table, topic: str | None, flag: Flag) -> Array | None:
    """For each row: 1 if a flag holds, 0 if not, and NaN if it has no value there. None if no column has it."""
    index = _column(table, topic, str(flag.field))
    return None if index is None else flag_in(table, index, flag)


def flag_in(table: Table, index: int, flag: Flag) -> Array:
    """Like `read_flag`, for a column that is known."""
    if isinstance(flag.equals, str):
        cells = table.text(index)
        return np.where(pc.equal(cells, "").to_numpy(), np.nan, pc.equal(cells, flag.equals).to_numpy())
    values = numbers(table, index)[0]
    return np.where(np.isnan(values), np.nan, holds(flag, values))


def with_validity(table: Table, series: Series, topic: str | None, valid: Validity) -> Series | None:
    """The series with NaN wherever the validity flag does not hold. None if the table has no column for the flag."""
    if series.chosen is not None and not series.chosen.any():
        return series
    own = table if series.chosen is None else table.only(np.flatnonzero(series.chosen), "")
    if (flags := read_flag(own, topic, valid)) is None:
        return None
    flags = flags if series.chosen is None else _spread(flags, series.chosen, np.nan)
    unknown = series.given & np.isnan(flags)
    return series.without(unknown, f"`{valid.field}` has no value").without(flags == 0, failure(valid))


def _series(table: Table, index: int) -> Series:
    return Series(*numbers(table, index))


def _spellings(topic: str | None, path: str) -> list[str]:
    """What exports call the column of a message's field."""
    joint_first = re.sub(r"(\w+)\[(.+)\]", r"\2/\1", path)
    with_topic = [f"{topic}/{path}", f"{topic}/{joint_first}"] if topic else []
    return [*with_topic, "field." + re.sub(r"\[(\d+)\]", r"\1", path), path]


def _column(table: Table, topic: str | None, path: str) -> int | None:
    return find(table, _spellings(topic, path))


def _all_series(table: Table, topic: str | None, paths: list[str]) -> list[Series]:
    """The columns of some fields, or none unless the table has them all."""
    found = [index for path in paths if (index := _column(table, topic, path)) is not None]
    return [_series(table, index) for index in found] if len(found) == len(paths) else []


def _in_any(parts: list[Series]) -> NDArray[np.bool_]:
    return np.asarray(np.any([part.given for part in parts], axis=0))


def _exported(table: Table, source: Source) -> Series | None:
    topic, path = source.topic, source.field
    if not topic or not path:
        return None
    if source.angle in get_args(Reduction):
        return _reduced(table, source, topic, path)
    if source.angle:
        stem = f"{path}." if _column(table, topic, f"{path}.w") is not None else path  # Or as in `qw`.
        if not (parts := _all_series(table, topic, [stem + axis for axis in "xyzw"])):
            return None
        rotations = zip(*(part.values.tolist() for part in parts), strict=True)
        return Series(np.array([angle_of(cast(Angle, source.angle), *q) for q in rotations]), _in_any(parts))
    if (index := _column(table, topic, path)) is not None:
        return _series(table, index)
    array, joint = parse_field(path)[0]
    values, given = np.full(len(table), np.nan), np.zeros(len(table), bool)
    slot = 0
    while (names := _column(table, topic, f"name[{slot}]")) is not None:
        if (index := _column(table, topic, f"{array}[{slot}]")) is None:
            break
        series = _series(table, index)
        here = series.given & (np.array(table.column(names)) == str(joint))
        values[here], given[here], slot = series.values[here], True, slot + 1
    return Series(values, given) if given.any() else None


def _from_degrees(table: Table, name: str, source: Source) -> Series:
    """Metres east or north, from the columns of a position fix."""
    stem = f"{source.field}." if source.field else ""
    if source.column:  # It is one of the two, and the other stands beside it.
        stem = "".join(loosely(source.column).rpartition(".")[:2])
    for pair in DEGREES:
        if parts := _all_series(table, source.topic, [stem + part for part in pair]):
            break
    else:
        raise InputError(
            f"{table.path}: `as: {source.angle}` needs the columns `{stem}latitude` and `{stem}longitude`, in degrees. "
            f"If a column holds the metres already, name it as `state.{name}.column` in the spec."
        )
    series = Series(np.asarray(metres(source, parts[0].values, parts[1].values)), _in_any(parts))
    status = _all_series(table, source.topic, [f"{stem}status.status"])
    return series.without(status[0].values < 0, NO_FIX) if status else series


def _reduced(table: Table, source: Source, topic: str | None, path: str) -> Series | None:
    """One number from each row's array or vector. None if the table has neither at `path`."""
    indices = next(filter(None, (_elements(table, name) for name in _spellings(topic, path))), [])
    parts = [_series(table, index) for index in indices]
    if not parts and source.angle == "norm":
        parts = _all_series(table, topic, [f"{path}.{axis}" for axis in "xyz"])
    if not parts:
        return None
    last = loosely(path).rpartition(".")[2]
    ends = _all_series(table, topic, [path[: -len(last)] + end for end in LIMITS[last]]) if last in LIMITS else []
    matrix, present = np.array([part.values for part in parts]).T, np.array([part.given for part in parts]).T
    series, reduce = Series(np.full(len(table), np.nan), _in_any(parts)), REDUCE[str(source.angle)]
    for row in np.flatnonzero(series.given):
        # An array may end early. Any other blank is an unknown element.
        values = matrix[row, : np.flatnonzero(present[row])[-1] + 1] if indices else matrix[row]
        try:
            with np.errstate(all="ignore"):
                series.values[row] = reduce(distances(path, values, *(e.values[row] for e in ends)) if ends else values)
        except UnusableError as error:
            if str(error) not in series.faults:
                series.faults[str(error)] = np.zeros(len(table), bool)
            series.faults[str(error)][row] = True
    return series


def _elements(table: Table, array: str) -> list[int]:
    """The columns `a[0]`, `a[1]` and so on, `a[elbow]`, or `field.a0`. It is an error if some seem to be missing."""
    mark = "" if array.startswith("field.") else r"\."
    numbered = re.compile(rf"{re.escape(loosely(array))}{mark}([0-9]{{1,9}})")
    cells = [(i, cell) for i, cell in enumerate(table.header) if mark or cell.startswith("field.")]
    slots = sorted((int(slot[1]), i) for i, cell in cells if (slot := numbered.fullmatch(loosely(cell))))
    named = [i for i, cell in cells if re.fullmatch(rf"{re.escape(array)}\[[^\[\]]+\]", cell)]
    if len(named) > len(slots):
        return named
    whole = table.header[slots[0][1]].rpartition("[")[0] if slots else ""
    has_all = [slot for slot, _ in slots] == list(range(len(slots))) and len(slots) < limits.ARRAY_LENGTH
    if not has_all or (whole and longest_array(table, whole) > len(slots)):
        raise InputError(
            f"{table.path}: not every element of `{array}` can be read: some lack a column, later rows have more than "
            f"the first, or there are {limits.ARRAY_LENGTH:,} or more. Compute the state yourself, and save it as a "
            "column."
        )
    return [index for _, index in slots]
