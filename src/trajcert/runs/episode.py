"""An episode: the timestamped states of one run."""

from __future__ import annotations

import hashlib
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from trajcert import limits
from trajcert.errors import InputError
from trajcert.runs.breach import Breach
from trajcert.runs.rests import Course, Rests, up_to_horizon
from trajcert.spec.base import TOLERANCE, Array
from trajcert.spec.model import Spec
from trajcert.spec.sources import NO_DATA

NANOSECONDS = 1_000_000_000
DATED = 10**18
"""A later time, in nanoseconds, is a Unix time, and not a time since some start."""


class Loss(NamedTuple):
    """When, in seconds into a run, data went missing in a way that its rows do not show."""

    time: float
    reason: str


class Logged(NamedTuple):
    """Marks a run from a monitor's logbook. Only failed runs have data there, so it was picked for how it went."""

    free: int | None = None
    """How many rows came before a stop that was not resumed. None if that, or the run's real start, is not known."""
    severe: bool = False
    """Whether it raised a severe alert at the time."""


class Episode:
    """One run. `times` [m] are seconds on any clock, and `states` is [m, n] in the order of the spec.

    `end` is the time until which the run is known to have lasted, in seconds from its first state. `stamp` is when it
    started, in nanoseconds; it helps `verify` to recognise a failed run that synthesis saw.

    `before` is the state that came just before the run, where it was cut from a longer stream. `outcome` is its
    label: true if it succeeded, false if it failed, and None if nobody said. `rests` [m] is true at each state at
    which the robot announced a pause.
    """

    def __init__(
        self,
        times: ArrayLike,
        states: ArrayLike,
        id: str = "",
        *,
        end: float | None = None,
        lost: Loss | None = None,
        stamp: int | None = None,
        before: list[float] | None = None,
        outcome: bool | None = None,
        rests: ArrayLike | None = None,
    ) -> None:
        name = f"Run `{id}`" if id else "An episode"
        try:
            clock, rows = np.asarray(times, dtype=np.float64), np.array(states, dtype=np.float64, order="C")
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} needs arrays of numbers: {error}.") from None
        if clock.ndim != 1 or rows.ndim != 2 or len(clock) != len(rows) or not rows.size:
            raise InputError(
                f"{name} needs times [m] and states [m, n] with m > 0, not {clock.shape} and {rows.shape}."
            )
        if len(clock) > limits.EPISODE_ROWS:
            raise too_long(name)
        if not np.isfinite(clock).all() or (clock[1:] < clock[:-1]).any():
            raise InputError(f"{name} needs finite times that never decrease.")
        if rests is not None and not (np.shape(rests) == clock.shape and np.isin(rests, (0, 1, 2)).all()):
            raise InputError(f"{name} needs `rests` to be true or false at each of its {len(clock):,} states.")
        self.rests: Rests | None = np.array(rests, np.int8) if rests is not None and np.any(rests) else None
        rows += 0.0  # Turn -0.0 into 0.0 (and, below, infinities into NaN), so that equal runs have equal fingerprints.
        if not (finite := np.isfinite(rows)).all():
            rows[~finite] = np.nan
        self.id = str(id)
        self.times: Array = clock - clock[0]
        self.times *= NANOSECONDS
        np.divide(np.rint(self.times, out=self.times), NANOSECONDS, out=self.times)
        self.states: Array = rows
        self.times.flags.writeable = self.states.flags.writeable = False
        self.end = float(max(self.times[-1], end or 0.0))
        self.lost, self.before = lost, before
        self.outcome = None if outcome is None else bool(outcome)
        self.frames: dict[str, str] = {}
        """The frame_id of each topic, where the recording gives one."""
        self.logged: Logged | None = None
        self.stamp = int(clock[0] * NANOSECONDS) if stamp is None else stamp

    def __repr__(self) -> str:
        return f"Episode({self.id!r}, {len(self.times)} states, {self.end:g} s)"

    @property
    def dated(self) -> bool:
        """Whether `stamp` is a Unix time, and not a time since some start."""
        return self.stamp > DATED

    @cached_property
    def fingerprint(self) -> str:
        """32 hex digits: 16 from the states, then 16 from the times, the rests and whether data was lost."""
        timing = hashlib.sha256(self.times.astype("<f8", copy=False).data)
        timing.update(b"lost" if self.lost else b"")
        timing.update(b"" if self.rests is None else self.rests.data)
        return hashlib.sha256(self.states.astype("<f8", copy=False).data).hexdigest()[:16] + timing.hexdigest()[:16]

    def within(self, spec: Spec) -> Episode:
        """The run up to the horizon, with `lost` set only where its rows do not show the loss."""
        if self.states.shape[1] != len(spec.state):
            raise InputError(f"Run `{self.id}` has {self.states.shape[1]} states, and the spec {len(spec.state)}.")
        if self.lost is None and self.end == self.times[-1] <= spec.horizon:
            return self
        kept, horizon = up_to_horizon(spec, self.times, self.rests)
        times, end = self.times[:kept], min(self.end, horizon)
        lost = self.lost if self.lost and self.lost.time <= horizon + TOLERANCE else None
        if lost is None and end - times[-1] > spec.gap + TOLERANCE:
            lost = Loss(float(times[-1]) + spec.gap, NO_DATA.format(spec.gap))
        gaps = times[:-1][np.minimum(times[1:], horizon) - times[:-1] > spec.gap + TOLERANCE]
        if lost and len(gaps) and gaps[0] + spec.gap <= lost.time + TOLERANCE:
            lost = None
        rests = None if self.rests is None else self.rests[:kept]
        cut = Episode(times, self.states[:kept], self.id, end=end, lost=lost, stamp=self.stamp, rests=rests)
        cut.frames, cut.outcome, cut.before, cut.logged = self.frames, self.outcome, self.before, self.logged
        return cut

    def until_stopped(self) -> Episode:
        """A logged run without the rows after the monitor stopped it for good: they show the stop, and not the task."""
        free = self.logged.free if self.logged else None
        if not free or free >= len(self.times):
            return self
        lost = self.lost if self.lost and self.lost.time <= self.times[free - 1] else None
        rests = None if self.rests is None else self.rests[:free]
        return Episode(self.times[:free], self.states[:free], self.id, lost=lost, stamp=self.stamp, rests=rests)

    def without_waits(self, spec: Spec) -> Episode:
        """What the run would have been, had the robot not waited. It is for learning and drawing, never for judging."""
        if self.rests is None:
            return self
        legs = Course.of(spec, self.times, self.rests).legs
        parts = [(slice(leg.lead.start + (leg.lead.stop > 0), leg.awake.stop), leg.waited) for leg in legs]
        times = np.concatenate([self.times[rows] - waited for rows, waited in parts] or [self.times[:1]])
        states = np.concatenate([self.states[rows] for rows, _ in parts] or [self.states[:1]])
        return Episode(np.maximum.accumulate(times), states, self.id, stamp=self.stamp, outcome=self.outcome)


def empty_run(states: int, id: str, reason: str, stamp: int | None) -> Episode:
    """A run that began and gave no state. It counts against the bound."""
    return Episode([0.0], np.full((1, states), np.nan), id, lost=Loss(0.0, reason), stamp=stamp)


def too_long(name: str) -> InputError:
    """The refusal of a run with too many states."""
    return InputError(f"{name} passes the limit of {limits.EPISODE_ROWS:,} states. Record at a lower rate.")


class Span(NamedTuple):
    """The first and the last time, in nanoseconds, of the rows that a table gives to a named run."""

    run: str
    first: int
    last: int
    counted: bool
    """Whether the table has no times, so that they were counted from 0."""
    columns: tuple[str, ...] = ()
    """The table's header."""


@dataclass
class RowCount:
    """How many rows (or messages) some data has, and how many of them are in no run, by cause."""

    total: int = 0
    left_out: Counter[str] = field(default_factory=Counter)
    """Each cause reads on from a count: "12 past the horizon"."""
    messages: int = 0
    """How many of `total` are messages."""
    bridged: int = 0
    """How many rows with no value lie within `max_gap` after one that has some, as an export's other topics do."""

    @property
    def used(self) -> int:
        """The rows that are in a run."""
        return self.total - self.left_out.total()

    def __add__(self, other: RowCount) -> RowCount:
        messages, bridged = self.messages + other.messages, self.bridged + other.bridged
        return RowCount(self.total + other.total, self.left_out + other.left_out, messages, bridged)


@dataclass
class Reading:
    """The runs in some data, and what the user should know of how they were read."""

    episodes: list[Episode] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    breaches: list[Breach] = field(default_factory=list)
    frames: dict[str, str] = field(default_factory=dict)
    """The frame_id of each topic."""
    files: list[Path] = field(default_factory=list)
    spans: list[Span] = field(default_factory=list)
    """For one table, what shows whether a run goes on in another."""
    rows: RowCount = field(default_factory=RowCount)
    run_column_hint: str = ""
    """The column that most likely names the runs, where the spec names none."""
    labels: list[str] = field(default_factory=list)
    """For one recording, the different values that `outcome` has in it."""
