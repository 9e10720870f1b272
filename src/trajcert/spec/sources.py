"""Where states and times come from, the .msg files that describe them, and how a stream is cut into runs."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from trajcert import limits
from trajcert.errors import InputError, nearest
from trajcert.files import read_text
from trajcert.spec.base import Model, Name, Number, PlacedError, Positive, written_if_used

Angle = Literal["yaw", "cos_yaw", "sin_yaw", "roll", "pitch"]
Reduction = Literal["min", "max", "mean", "norm"]
Bearing = Literal["east", "north"]
Skipped = Literal[
    "forecast", "response", "range", "rate", "band", "frozen", "nearest", "offset", "average", "known", "all"
]
TRANSFORM_FIELDS = ("rotation", *(f"translation.{c}" for c in "xyz"), *(f"rotation.{c}" for c in "xyzw"))

SILENT, FROZEN = "no new data from {} for more than max_gap", "the stamps of {} stopped advancing"
"""How the reason for a loss names a source. Buffers store these words, and the state at fault is read from them."""
NO_DATA = "no data for more than max_gap ({:g} s)"
"""The reason when every source is silent."""
INVALID = "`{}` is not valid"
"""How the reason for a loss names a state whose message says that it cannot be used."""

_STEP = re.compile(r"([A-Za-z_][A-Za-z0-9_]*)(?:\[([^\[\]]+)\])?(\.(?=.)|\Z)")


def parse_field(path: str) -> list[tuple[str, str | int | None]]:
    """The steps of `a.b[2].c[name]`: each an attribute, with an index, a name or nothing."""
    steps: list[tuple[str, str | int | None]] = []
    position = 0
    while position < len(path) or not steps:
        step = _STEP.match(path, position)
        if step is None:
            raise InputError(f"`{path}` is not a field path. Write it like `pose.position.x` or `position[elbow]`.")
        key = step[2] and step[2].strip()
        steps.append((step[1], int(key) if key and re.fullmatch(r"-?[0-9]{1,9}", key) else key and key.strip("'\"")))
        position = step.end()
    return steps


def _position_as_text(column: Any) -> Any:
    return str(column) if type(column) is int else column


Column = Annotated[Name, BeforeValidator(_position_as_text, json_schema_input_type=Name | int)]
"""A column's name. A whole number that is no column's name is a position, from 1."""


def value_of(text: Any) -> Any:
    """The truth value or the number that a text spells, or else the text. A YAML file gives every value as text."""
    if not isinstance(text, str):
        return text
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if re.fullmatch(r"[-+]?[0-9]{1,20}", text):
        return int(text)
    return float(text) if re.fullmatch(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?", text) else text


Value = Annotated[bool | int | Number | Name, BeforeValidator(value_of)]
"""What a field may be compared with."""
Where = Annotated[dict[Column, Value], Field(min_length=1)]
"""The value that each of some columns, or fields of a message, must have."""
Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-180, le=180)]


def describe_where(where: Where) -> str:
    """Such as "C = 0 and sensor = Wheel"."""
    shown = {name: str(value).lower() if isinstance(value, bool) else value for name, value in where.items()}
    return " and ".join(f"{name} = {shown[name]}" for name in sorted(shown))


def _check_names(skip: Any) -> Any:
    names = skip if isinstance(skip, list | tuple) else [skip]
    if unknown := [name for name in names if name not in get_args(Skipped)]:
        shown = "nothing" if unknown[0] is None else f"`{str(unknown[0])[:60]}`"
        raise ValueError(f"{shown} is not a check that a state can skip. Choose from {', '.join(get_args(Skipped))}.")
    return names


Skip = Annotated[tuple[Skipped, ...], BeforeValidator(_check_names, json_schema_input_type=Skipped | list[Skipped])]


class Validity(Model):
    """A field that says whether a message's values can be used. With no `min`, `max` or `equals`, it must be true."""

    field: Name
    min: Number | None = None
    max: Number | None = None
    equals: Value | None = None

    @model_validator(mode="before")
    @classmethod
    def _flag(cls, valid: Any) -> Any:
        return {"field": valid} if isinstance(valid, str) else valid

    @model_validator(mode="after")
    def _consistent(self) -> Validity:
        if self.equals is not None and (self.min is not None or self.max is not None):
            raise ValueError("has both `equals` and a range. Keep one.")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("`min` is above `max`, so no message would be valid.")
        return self


class Source(Model):
    """One state: a field of a topic or of a tf transform, a column of a table, or arithmetic on other states."""

    topic: Name | None = None
    field: Name | None = None
    """A path such as `pose.pose.position.x`, `position[elbow_joint]` or `data[2]`."""
    angle: Angle | Reduction | Bearing | None = Field(default=None, alias="as")
    """Take an angle from a quaternion, one number from an array, or metres east or north from a position fix."""
    datum: tuple[Latitude, Longitude] | None = Field(default=None, alias="origin")
    """The latitude and longitude, in degrees, from which `east` and `north` are measured."""
    hold: bool = False
    """For a value that is sent once, such as a goal: it is kept until the next one, and is never stale."""
    valid: Annotated[Validity, BeforeValidator(lambda v: v, json_schema_input_type=Name | Validity)] | None = None
    """A flag such as `z_valid`, or {field, min, max, equals}. Data for which it does not hold is stale."""
    expr: Name | None = None
    """Arithmetic on other states, such as `hypot(x - gx, y - gy)`."""
    frame: Name | None = None
    """The tf frame whose pose is read."""
    reference: Name | None = Field(default=None, alias="in")
    """The tf frame in which it is read."""
    column: Column | None = None
    """The column in tables: its name, or its position from 1. The default is the state's name."""
    unit: Name | None = None
    """Such as `m/s`. It is shown beside the state's values, and converts nothing."""
    where: Where | None = None
    """Read only the messages or rows with these values, as in {instance: 0}."""
    skip: Skip = ()
    """The checks that do not watch this state. With `all` it is only an input to the forecasts, as a command is."""

    _written = written_if_used("hold", "where", "skip")

    @model_validator(mode="after")
    def _complete(self) -> Source:
        if self.expr and self.model_dump(exclude_defaults=True).keys() - {"expr", "unit", "skip"}:
            raise ValueError("an `expr` is computed from other states, so its only other keys are `unit` and `skip`.")
        if self.is_geodetic != bool(self.datum):
            raise ValueError("`as: east` or `north` and `origin` go together, as in {as: east, origin: [47.4, 8.5]}.")
        if self.frame and (self.hold or self.valid or self.where or self.angle not in (None, *get_args(Angle))):
            raise ValueError("a tf source takes no `hold`, `valid` or `where`, and its `as` is an angle such as `yaw`.")
        if self.topic and (self.frame or self.reference):
            raise ValueError("has both `topic` and a tf frame. Keep one.")
        if bool(self.frame) != bool(self.reference) or (self.frame and self.frame == self.reference):
            raise ValueError("a tf source needs two frames, as in {frame: base_link, in: map, field: translation.x}.")
        complete = bool(self.topic or self.frame) == bool(self.field) and (self.field or not self.angle)
        of_a_column = self.column and not self.origin and self.angle in get_args(Reduction)
        if not complete and not ((self.is_geodetic or of_a_column) and not self.field):
            raise ValueError("needs both a `topic` (or `frame` and `in`) and a `field`.")
        if self.frame and self.field and self.field not in TRANSFORM_FIELDS:
            raise PlacedError(("field",), f"a transform has no `{self.field}`. {nearest(self.field, TRANSFORM_FIELDS)}")
        if self.frame and (self.field == "rotation") != bool(self.angle):
            raise ValueError("`field: rotation` and `as` go together, as in {field: rotation, as: yaw}.")
        tested = [self.valid.field if self.valid else None, *(self.where or ())] if self.topic else []
        for path in (self.field, *tested):
            if path:
                parse_field(path)
        return self

    @property
    def is_geodetic(self) -> bool:
        """Whether the state is metres east or north of `datum`."""
        return self.angle in get_args(Bearing)

    @property
    def origin(self) -> str:
        """The topic or the transform that is read; empty for a column of a table."""
        return self.topic or (f"tf `{self.frame}` in `{self.reference}`" if self.frame else "")

    @property
    def label(self) -> str:
        """The name of the states that always arrive with this one. A named joint may have a publisher of its own."""
        named = self.field and any(isinstance(key, str) for _, key in parse_field(self.field))
        chosen = f" where {describe_where(self.where)}" if self.where else ""
        return (f"{self.origin} {self.field}" if named else self.origin) + chosen + " (held)" * self.hold


class TableLayout(Model):
    """The columns of tables, and which of them give the time and the run."""

    time: Column | tuple[Column, Column] | None = None
    """One column, or two such as [sec, nanosec] or [Date, Time]. The default is a usual name, such as `t` or `time`."""
    episode: Column | None = None
    """The default is `episode`; without such a column, a file is one run. `file`, `column` or `row`: each is a run."""
    time_scale: Positive | None = None
    """Seconds in one unit of the time column."""
    columns: Annotated[list[Name], Field(min_length=1)] | None = None
    """The names of the columns, in order, for tables with no header."""
    rate: Annotated[float, Field(ge=1e-6, le=1e6)] | None = None
    """Rows in a second, for tables with no time column."""
    where: Where | None = None
    """Read only the rows with these values, as in {sensor: Wheel}."""

    _written = written_if_used("where")

    @field_validator("time", mode="before")
    @classmethod
    def _one_or_two(cls, time: Any) -> Any:
        parts = time if isinstance(time, list | tuple) else [time]
        named = all(type(part) in (str, int) and part != "" for part in parts)
        if time is not None and not (named and len(set(map(str, parts))) == len(parts) in (1, 2)):
            raise ValueError("should be one column, or two such as [sec, nanosec] or [Date, Time].")
        return tuple(parts) if len(parts) == 2 else parts[0]

    @model_validator(mode="after")
    def _consistent(self) -> TableLayout:
        if self.rate and (self.time or self.time_scale):
            raise PlacedError(("rate",), "is for tables with no time column. Remove it, or `time` and `time_scale`.")
        if self.time_scale and len(self.time_columns) == 2:
            raise PlacedError(("time_scale",), "is not used when the time is in two columns. Remove it.")
        if self.columns and len(set(self.columns)) < len(self.columns):
            raise PlacedError(("columns",), "names a column twice. Each needs a name of its own.")
        return self

    @property
    def time_columns(self) -> tuple[str, ...]:
        """The columns that `time` names: none, one or two."""
        return (self.time,) if isinstance(self.time, str) else self.time or ()


class TimeField(Model):
    """A numeric field that holds each message's time."""

    field: Name
    scale: Positive
    """Seconds in one unit of it: 1e-6 for PX4's `timestamp`."""


class TfTopics(Model):
    """Where tf is published, and how it is read. A robot in a namespace has its own."""

    topic: Name = "/tf"
    static: Name | None = None
    """The default is `topic` with `_static` added."""
    interpolate: bool = False
    """Interpolate between a link's transforms, as tf2 does, where the later one has already come."""

    _written = written_if_used("interpolate")

    @property
    def static_topic(self) -> str:
        """`static`, or its default."""
        return self.static or f"{self.topic}_static"


class Trigger(Model):
    """A topic or an action that says when runs start and end."""

    topic: Name | None = None
    """A `std_msgs/Bool` that is true during a run, or any topic with `field`."""
    field: Name | None = None
    """A field of the topic that is true during a run, or that has the value `equals`."""
    equals: Value | None = None
    action: Name | None = None
    """An action, each goal of which is a run."""

    @model_validator(mode="after")
    def _one(self) -> Trigger:
        if bool(self.topic) == bool(self.action):
            raise ValueError("give either `topic` or `action`.")
        if (self.field and self.action) or (self.equals is not None and not self.field):
            raise ValueError("a value needs a topic and a field, as in {topic: status, field: state, equals: 2}.")
        if self.field:
            parse_field(self.field)
        return self


class Label(Model):
    """What says that a run succeeded: a column of a table or a field of a topic that is ever true, or ever `equals`."""

    column: Column | None = None
    topic: Name | None = None
    """A `std_msgs/Bool`, or any topic with `field`."""
    field: Name | None = None
    equals: Value | None = None

    @model_validator(mode="after")
    def _complete(self) -> Label:
        if not (self.column or self.topic) or (self.field and not self.topic):
            raise ValueError("needs a `column`, as in {column: success}, or a `topic`, as in {topic: task/succeeded}.")
        if self.field:
            parse_field(self.field)
        return self


class Pause(Model):
    """What says that the robot waits: a field of a topic, or a column of a table, that is true or that `equals`."""

    topic: Name | None = None
    """A `std_msgs/Bool`, or any topic with `field`."""
    field: Name | None = None
    equals: Value | None = None
    column: Column | None = None

    @model_validator(mode="after")
    def _complete(self) -> Pause:
        if not (self.column or self.topic) or (self.field and not self.topic):
            raise ValueError("needs a `topic`, as in {topic: waiting}, or a `column`, as in {column: waiting}.")
        if self.field:
            parse_field(self.field)
        return self


def _word_or(model: type[Model], *words: str) -> BeforeValidator:
    """Validate a word or a mapping by its own branch, so that an error speaks of that branch alone."""

    def validate(value: Any) -> Any:
        if isinstance(value, dict):
            return model.model_validate(value)
        if value not in words and not isinstance(value, model):
            choices = [*words, *(f"{{{key}: ...}}" for key in model.model_fields)]
            raise ValueError(f"`{value}` is not known. {nearest(str(value), choices)}")
        return value

    return BeforeValidator(validate)


Time = Annotated[Literal["header", "receive"] | TimeField, _word_or(TimeField, "header", "receive")]
StartWord = Literal["initial_set", "departure", "service"]
Start = Annotated[StartWord | Trigger, _word_or(Trigger, *get_args(StartWord))]


class Cutting(Model):
    """How a stream is cut into runs."""

    start: Start | None = None
    """The default is a run for each file, and `initial_set` live."""
    preempt: Literal["end", "continue"] = "end"
    """What a goal that replaces a running one does to the run: ends it and starts another, or lets it go on."""
    pause: Pause | None = None
    """While this is true, the alarm rests. The property and the data are still judged."""

    _written = written_if_used("preempt", "pause")

    @model_validator(mode="after")
    def _of_an_action(self) -> Cutting:
        if self.preempt == "continue" and not (isinstance(self.start, Trigger) and self.start.action):
            raise PlacedError(("preempt",), "is for the goals of an action. Write `start: {action: ...}`.")
        return self


Flag = Validity | Trigger
_FLOAT32_MAX = float(np.finfo(np.float32).max)


def holds(flag: Flag, value: Any) -> Any:
    """Whether a value passes: a bool, or an array of them for an array. NaN never passes."""
    if isinstance(flag.equals, float) and abs(flag.equals) <= _FLOAT32_MAX:  # The field may be a float32.
        return (value == flag.equals) | (value == float(np.float32(flag.equals)))
    if flag.equals is not None:
        return value == flag.equals
    if isinstance(flag, Trigger) or (flag.min is None and flag.max is None):
        return (value != 0) & (value == value)
    return (flag.min is None or value >= flag.min) & (flag.max is None or value <= flag.max)


def failure(flag: Validity) -> str:
    """What is wrong with a value that does not pass, such as "`z_valid` is false"."""
    if flag.equals is not None:
        return f"`{flag.field}` is not `{str(flag.equals).lower() if isinstance(flag.equals, bool) else flag.equals}`"
    limits = [f"{word} {end:g}" for word, end in (("below", flag.min), ("above", flag.max)) if end is not None]
    return f"`{flag.field}` is {' or '.join(limits) or 'false'}"


def read_definitions(paths: list[Path], actions: bool = False) -> dict[str, str]:
    """The text of each .msg file, by `package/Name`. The package is the folder above `msg/`.

    With `actions`, also the feedback of each .action file.
    """
    patterns = ["*.msg", "*.action"] if actions else ["*.msg"]
    found: dict[str, str] = {}
    size = 0
    for path in paths:
        files = sorted(file for pattern in patterns for file in path.rglob(pattern)) if path.is_dir() else [path]
        if not files or not path.exists():
            raise InputError(f"{path}: has no .msg files. Name a folder of them, relative to the spec.")
        for file in files:
            folders = [folder.name for folder in file.resolve().parents]
            kind = "action" if file.suffix == ".action" else "msg"
            package = folders[folders.index(kind) + 1] if kind in folders[:2] else folders[0]
            lines = [line.strip() for line in read_text(file, limits.DEFINITION_BYTES).split("\n")]
            text = "\n".join(line for line in lines if line and not line.startswith("#"))
            name = f"{package}/{file.stem}"
            if actions and kind == "action":
                name, text = f"{name}_Feedback", re.split(r"(?m)^---$", text)[-1].strip()
            if found.setdefault(name, text) != text:
                raise InputError(f"{file}: differs from another definition of {name}. Keep one.")
            if (size := size + len(text)) > limits.DEFINITION_BYTES:
                raise InputError(f"{path}: passes the limit of {limits.DEFINITION_BYTES:,} bytes. Name fewer packages.")
    return found
