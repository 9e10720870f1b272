"""Offline: keeping each run as an episode, and each breach outside them."""

from array import array

import numpy as np

from trajcert import limits
from trajcert.runs.episode import Episode, Loss, Reading, empty_run, too_long
from trajcert.spec.model import Spec
from trajcert.stream.between import Between


class Collector:
    """A sink that keeps each run as an episode."""

    def __init__(self, spec: Spec, name: str) -> None:
        self._spec, self._name = spec, name
        self.reading = Reading()
        self._between = Between(spec)
        self.begin()

    def begin(self) -> None:
        self._times = array("d")
        self._rows = array("d")
        self._lost: Loss | None = None
        self._stamp = self._between.stamp
        self._before: list[float] | None = None

    def state(self, t: float | None, values: list[float], stamp: int) -> None:
        if t is not None:
            if not self._times:
                self._stamp, self._before = stamp, self._between.before(stamp)
            elif len(self._times) == limits.EPISODE_ROWS:
                raise too_long("A run")
            self._times.append(t)
            self._rows.fromlist(values)
        if breach := self._between.state(t, values, stamp):
            self.reading.breaches.append(breach)

    def lose(self, t: float, reason: str) -> None:
        if self._lost is None or t < self._lost.time:
            self._lost = Loss(t, reason)

    def end(self, t: float) -> None:
        number = len(self.reading.episodes) + 1
        name = f"{self._name}#{number}"
        if self._times:
            times, rows = np.asarray(self._times), np.reshape(self._rows, (len(self._times), -1))
            episode = Episode(times, rows, name, end=t, lost=self._lost, stamp=self._stamp, before=self._before)
        else:
            reason = self._lost.reason if self._lost else ""
            episode = empty_run(len(self._spec.state), name, reason, self._stamp + number)
        self.reading.episodes.append(episode.within(self._spec))
