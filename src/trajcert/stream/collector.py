"""Offline: keeping each run as an episode, and noting the unsafe set outside them."""

from array import array

import numpy as np
from numpy.typing import NDArray

from trajcert import limits
from trajcert.runs.episode import NANOSECONDS, Episode, Loss, Reading, empty_run, too_long
from trajcert.spec.base import TOLERANCE, Array
from trajcert.spec.model import Spec


def whole_run(spec: Spec, name: str, stamps: NDArray[np.int64], states: Array) -> Reading | None:
    """The one run in regular data, without the cost of a timeline. None if the stamps need one."""
    steps = np.diff(stamps)
    if len(steps) and not (steps.min() > 0 and steps.max() <= spec.gap * NANOSECONDS):
        return None
    episode = Episode((stamps - stamps[0]) / NANOSECONDS, states, name, stamp=int(stamps[0]))
    reading = Reading([episode.within(spec)])
    past = episode.times > spec.horizon + TOLERANCE
    if spec.geometry.unsafe and past.any():
        with np.errstate(all="ignore"):
            unsafe = past & spec.geometry.unsafe.contains(states) & np.isfinite(states).all(axis=1)
        if unsafe.any():
            reading.notes.append(_unsafe_outside(float(episode.times[unsafe][0])))
    return reading


def _unsafe_outside(seconds: float) -> str:
    when = f"{seconds:.3f} s into the data" if seconds >= 0 else "after the clock jumped back"
    return f"the state is in the unsafe set {when}, outside any run"


class Collector:
    """A sink that keeps each run as an episode."""

    def __init__(self, spec: Spec, name: str) -> None:
        self._spec, self._name = spec, name
        self.reading = Reading()
        self._first: int | None = None
        self._latest = 0
        self.begin()

    def begin(self) -> None:
        self._times: list[float] = []
        self._rows = array("d")
        self._lost: Loss | None = None
        self._stamp = self._latest

    def state(self, t: float | None, values: list[float], stamp: int) -> None:
        self._first, self._latest = stamp if self._first is None else self._first, stamp
        if t is not None:
            if not self._times:
                self._stamp = stamp
            elif len(self._times) == limits.EPISODE_ROWS:
                raise too_long("A run")
            self._times.append(t)
            self._rows.fromlist(values)
        elif not self.reading.notes and np.isfinite(values).all():
            unsafe = self._spec.geometry.unsafe
            if unsafe and unsafe.sd(values) <= 0:
                self.reading.notes.append(_unsafe_outside((stamp - self._first) / NANOSECONDS))

    def lose(self, t: float, reason: str) -> None:
        if self._lost is None or t < self._lost.time:
            self._lost = Loss(t, reason)

    def end(self, t: float) -> None:
        number = len(self.reading.episodes) + 1
        name = f"{self._name}#{number}"
        if self._times:
            rows = np.reshape(self._rows, (len(self._times), -1))
            episode = Episode(self._times, rows, name, end=t, lost=self._lost, stamp=self._stamp)
        else:
            reason = self._lost.reason if self._lost else ""
            episode = empty_run(len(self._spec.state), name, reason, self._stamp + number)
        self.reading.episodes.append(episode.within(self._spec))
