"""What takes the runs from a cutter: the interface, what it keeps of the time between runs, and a collector."""

import math
from array import array
from typing import Protocol

import numpy as np

from trajcert import limits
from trajcert.runs.breach import Breach, UnsafeEntries
from trajcert.runs.episode import NANOSECONDS, Episode, Loss, Reading, empty_run, too_long
from trajcert.spec.model import Spec


class Sink(Protocol):
    """What takes the runs: a collector, the recorder or the monitor. Times are seconds into the run."""

    def begin(self) -> None:
        """A run opens. It may end with no state."""

    def state(self, t: float | None, values: list[float], stamp: int) -> None:
        """A state arrives; `t` is None outside a run."""

    def lose(self, t: float, reason: str) -> None:
        """The open run's data is missing from `t`."""

    def end(self, t: float) -> None:
        """The open run ends."""

    def pause(self, paused: bool) -> None:
        """Whether the robot waits in the states from now on, in this run and in later ones. At first it does not."""


class BetweenRuns:
    """Sees every state that a sink gets, to find the breaches and the state before a run. Stamps are in nanoseconds."""

    def __init__(self, spec: Spec) -> None:
        self._spec, self._entries = spec, UnsafeEntries(spec)
        self.origin: int | None = None
        """The timestamp from which a breach's time is measured. By default, that of the first state."""
        self.stamp = 0
        """The timestamp of the latest state."""
        self._latest: list[float] = []

    def before(self, stamp: int) -> list[float] | None:
        """The latest state, if it is finite and came at most `max_gap` before `stamp`."""
        recent = 0 <= stamp - self.stamp <= self._spec.gap * NANOSECONDS
        return self._latest if self._latest and recent and all(map(math.isfinite, self._latest)) else None

    def state(self, t: float | None, values: list[float], stamp: int) -> Breach | None:
        """Take a state. Returns a breach if it is outside a run and has just entered the unsafe set."""
        if self.origin is None:
            self.origin = stamp
        part = self._entries.follow(values)
        self._latest, self.stamp = list(values), stamp
        return Breach.at(self._spec, (stamp - self.origin) / NANOSECONDS, values, part) if part and t is None else None


class Collector:
    """A sink that keeps each run as an episode."""

    def __init__(self, spec: Spec, name: str) -> None:
        self._spec, self._name = spec, name
        self.reading = Reading()
        self._outside = BetweenRuns(spec)
        self._paused = False
        self.begin()

    def begin(self) -> None:
        self._times = array("d")
        self._rows = array("d")
        self._rests = bytearray()
        self._lost: Loss | None = None
        self._stamp = self._outside.stamp
        self._before: list[float] | None = None

    def state(self, t: float | None, values: list[float], stamp: int) -> None:
        if t is not None:
            if not self._times:
                self._stamp, self._before = stamp, self._outside.before(stamp)
            elif len(self._times) == limits.EPISODE_ROWS:
                raise too_long("A run")
            self._times.append(t)
            self._rows.fromlist(values)
            self._rests.append(self._paused)
        if breach := self._outside.state(t, values, stamp):
            self.reading.breaches.append(breach)

    def lose(self, t: float, reason: str) -> None:
        if self._lost is None or t < self._lost.time:
            self._lost = Loss(t, reason)

    def pause(self, paused: bool) -> None:
        self._paused = paused

    def end(self, t: float) -> None:
        number = len(self.reading.episodes) + 1
        name = f"{self._name}#{number}"
        if self._times:
            times, rows = np.asarray(self._times), np.reshape(self._rows, (len(self._times), -1))
            rests = np.frombuffer(self._rests, np.int8) if any(self._rests) else None
            episode = Episode(
                times, rows, name, end=t, lost=self._lost, stamp=self._stamp, before=self._before, rests=rests
            )
        else:
            reason = self._lost.reason if self._lost else ""
            episode = empty_run(len(self._spec.state), name, reason, self._stamp + number)
        self.reading.episodes.append(episode.within(self._spec))

    def label(self, outcome: bool | None) -> None:
        self.reading.episodes[-1].outcome = outcome
