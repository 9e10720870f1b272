"""What is known of a topic or a table: from its type, and added up over the recordings that have it."""

from __future__ import annotations

import math
from collections.abc import Container
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trajcert.messages.values import projection
from trajcert.runs.episode import NANOSECONDS
from trajcert.spec.feedback import action_of
from trajcert.survey import names

CLEARANCE = "ranges as min"
_PX4_FLAGS = {
    "x": "xy_valid",
    "y": "xy_valid",
    "z": "z_valid",
    "vx": "v_xy_valid",
    "vy": "v_xy_valid",
    "vz": "v_z_valid",
}
_SLOWEST = 1.8
"""A topic with fewer messages a second would often be taken for silent. No usual rate is near it."""
_FIX = {"field": "status.status", "min": 0}


@dataclass
class Range:
    """The range of some values. It is false while there are none."""

    low: float = math.inf
    high: float = -math.inf

    def __bool__(self) -> bool:
        return self.low <= self.high

    @property
    def width(self) -> float:
        """Zero while there are no values."""
        return max(self.high - self.low, 0.0)

    def cover(self, other: Range) -> None:
        """Widen to hold another range."""
        self.low, self.high = min(self.low, other.low), max(self.high, other.high)


@dataclass
class Field:
    """A number that could be a state."""

    source: dict[str, Any]
    """How a spec names it."""
    values: Range = field(default_factory=Range)
    starts: Range = field(default_factory=Range)
    """The range of its first value in each run."""
    not_finite: int = 0
    position: int | None = None
    """Which column of a table it is, from 1, if that is the same in every table."""
    invalid: int = 0
    """How many values their own message marked as not valid. They are in neither range."""

    def add(self, values: ArrayLike, *, starts_run: bool) -> None:
        """Take more values, in order."""
        given = np.asarray(values, dtype=np.float64)
        finite = given[np.isfinite(given)]
        self.not_finite += len(given) - len(finite)
        if len(finite):
            self.values.cover(Range(float(finite.min()), float(finite.max())))
            if starts_run or not self.starts:
                self.starts.cover(Range(float(finite[0]), float(finite[0])))


@dataclass
class Stream:
    """A topic, a tf link, or some columns of tables that are filled in together."""

    name: str
    type: str
    fields: dict[str, Field] = field(default_factory=dict)
    messages: int = 0
    most_messages: int = 0
    """In one recording."""
    recordings: int = 0
    untimed_runs: int = 0
    """Runs of a table whose time is not known."""
    durations: list[float] = field(default_factory=list)
    """Seconds in each file, or in each run of a table."""
    longest_gap: float = 0.0
    clock: str = ""
    """Where its times come from."""
    frames: set[str] = field(default_factory=set)
    settings: dict[str, Any] = field(default_factory=dict)
    """The keys that a spec needs in order to read it."""
    problem: str = ""
    """Why some or all of it cannot be used."""
    doubt: str = ""
    """How it may have been misread."""
    rate_from: str = ""
    """The file's own setting that gave `table.rate`, if one did."""
    where: dict[str, Any] = field(default_factory=dict)
    """The tags of its rows, in a table whose rows are of several kinds, or of one instance of a topic."""
    tagged: str = ""
    """The column of those tags and all its values, in words."""
    keyed: bool = False
    """Whether its fields are keys, in a table of keys and values."""
    seldom: set[bool] = field(default_factory=set)
    """Whether it is too seldom given to be watched: the answers of each recording, or of each run of a table."""

    @property
    def runs(self) -> int:
        """How many runs it has, if each file is one unless it has a column of runs or its clock starts over."""
        return len(self.durations) + self.untimed_runs

    @property
    def rate(self) -> float | None:
        """Messages a second, on average."""
        return (self.messages - len(self.durations)) / seconds if (seconds := sum(self.durations)) else None

    @property
    def counted(self) -> float | None:
        """The rows in a second, for a table whose times are counted from its rows."""
        rate: float | None = self.settings.get("table", {}).get("rate")
        return rate

    @property
    def action(self) -> str:
        """The action whose feedback it is, or nothing."""
        return action_of(self.name)

    @property
    def held(self) -> bool:
        """Whether it is a topic that is sent once, or a goal that is sent now and then."""
        if self.type in ("table", "buffer", "tf link") or not self.messages or self.action:
            return False
        return self.messages <= self.recordings or ("goal" in names.words(self.name) and (self.rate or 0) < 1)

    def source(self, name: str) -> dict[str, Any]:
        """How a spec names a field beside other states."""
        return self.fields[name].source | ({"hold": True} if self.held else {})

    def time(self, stamps: ArrayLike, tail: int = 0) -> None:
        """Take the times of one recording's messages, and how long it went on without any, in nanoseconds.

        A lone stray stamp is passed over, and a clock that starts over starts another run.
        """
        times = np.asarray(stamps, dtype=np.int64)
        stray = (np.abs(times[2:] - times[:-2]) <= NANOSECONDS) & (np.abs(times[1:-1] - times[:-2]) > NANOSECONDS)
        times = np.delete(times, np.flatnonzero(stray) + 1)
        back = np.diff(times)
        for run in np.split(times, np.flatnonzero((back < -NANOSECONDS) | ((back < 0) & (times[1:] == times[0]))) + 1):
            steps = np.diff(np.sort(run)) / NANOSECONDS
            self.durations.append(float(steps.sum()))
            self.longest_gap = max(self.longest_gap, float(steps.max(initial=0)), tail / NANOSECONDS)

    def absorb(self, other: Stream) -> None:
        """Add what another recording has of the same stream."""
        self.messages += other.messages
        self.most_messages = max(self.most_messages, other.most_messages or other.messages)
        self.recordings += other.recordings or 1
        self.untimed_runs += other.untimed_runs
        self.durations += other.durations
        self.longest_gap = max(self.longest_gap, other.longest_gap)
        self.frames |= other.frames
        self.seldom |= other.seldom if other.type == "table" else {(other.rate or 0) < _SLOWEST}
        is_clash = self.counted != other.counted and all("rate" in s.settings.get("table", {}) for s in (self, other))
        is_known = self.counted and other.counted
        self.settings, self.rate_from = other.settings | self.settings, self.rate_from or other.rate_from
        if is_clash:  # No one file may decide the rate, since it may be a run that tests the alarm.
            table = self.settings["table"] | {"rate": 1 if is_known else None}
            self.settings, self.rate_from = self.settings | {"table": table}, ""
        self.clock, self.problem = self.clock or other.clock, self.problem or other.problem
        self.doubt, self.where, self.keyed = self.doubt or other.doubt, other.where, other.keyed
        self.tagged = self.tagged or other.tagged
        for name, theirs in other.fields.items():
            ours = self.fields.setdefault(name, Field(theirs.source, position=theirs.position))
            ours.position = ours.position if ours.position == theirs.position else None
            ours.values.cover(theirs.values)
            ours.starts.cover(theirs.starts)
            ours.not_finite += theirs.not_finite
            ours.invalid += theirs.invalid


@dataclass
class Survey:
    """The streams in some data, and notes on how it was read."""

    streams: list[Stream] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    recordings: int = 0
    texts: list[str] = field(default_factory=list)
    """The columns that hold no numbers."""
    spoilt: dict[str, str] = field(default_factory=dict)
    """Those of them that mostly do, each with the error for a cell that does not."""


def is_scan(stream: Stream) -> bool:
    """Whether it is a lidar's."""
    return stream.type.endswith("/LaserScan")


def is_fix(stream: Stream) -> bool:
    """Whether it is a satellite receiver's."""
    return stream.type.endswith("/NavSatFix")


def validity(stream: Stream, path: str, paths: Container[str]) -> tuple[str, Any] | None:
    """The field among `paths` that says whether the one at `path` can be used, and the spec's `valid` for that."""
    if stream.type.startswith("px4_msgs/") and (flag := _PX4_FLAGS.get(path)) and flag in paths:
        return flag, flag
    if is_fix(stream) and path in ("latitude", "longitude", "altitude") and "status.status" in paths:
        return "status.status", _FIX
    return None


def add_metres(stream: Stream) -> None:
    """Give a stream of fixes the fields `east` and `north`, measured from where its recordings start."""
    latitude, longitude = (stream.fields.get(name, Field({})) for name in ("latitude", "longitude"))
    if not (is_fix(stream) and latitude.values and longitude.values):
        return
    for angle, limit in ((latitude, 90), (longitude, 180)):
        if max(-angle.values.low, angle.values.high) > limit:
            return
    origin = round(latitude.starts.low, 6), round(longitude.starts.low, 6)

    def spans(north: Range, east: Range) -> list[Range]:
        corners = projection(origin)([east.low, east.high] * 2, [north.low] * 2 + [north.high] * 2)
        return [Range(min(axis), max(axis)) for axis in corners]

    values, starts = spans(latitude.values, longitude.values), spans(latitude.starts, longitude.starts)
    for name, *own in zip(("east", "north"), values, starts, strict=True):
        source = {"topic": stream.name, "as": name, "origin": list(origin), "valid": _FIX}
        stream.fields[name] = Field(source, own[0], own[1], invalid=latitude.invalid)
