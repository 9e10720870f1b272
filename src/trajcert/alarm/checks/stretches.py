"""What the checks of the whole run share: means over stretches of the run, compared with the warm-up's as each ends.

Such a check averages some *features* of each step. A mean's *departure* is its distance from the usual mean, in
spreads. The *joint* score is the Mahalanobis distance of many departures, so that small ones add up and ones that
usually go together do not.

`offset` takes its means over the last 1, 3 and all stretches. A joint score has a shrunk covariance, and ranks one
grade higher than others.
"""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from trajcert.alarm.checks.check import Alert, Block, Check, Memory, Packed
from trajcert.spec.base import Array, Model, Positive


class Stretches(Model):
    """The usual means at the end of each stretch."""

    ends: list[Positive] = Field(min_length=1)
    """How many steps of a run have passed when each stretch ends."""
    usual: Packed
    """[stretches, spans, features]: the mean over each span of stretches that ends here."""
    sharpness: Packed
    """The same shape: one over that mean's spread between runs. It is 0 where the mean is not watched."""
    loadings: Packed
    """The joint score's covariance is the identity, plus these times their transpose."""
    distance: list[Positive]
    """The usual Mahalanobis distance at the end of each stretch."""


class Totals(Memory):
    """A run's features, summed from its start."""

    def __init__(self, ends: Array, features: int) -> None:
        self._ends, self._steps, self._sum = ends, 0, np.zeros(features)
        self._waiting: tuple[Callable[[Block], Array], Block] | None = None
        self.due = float(ends[0] - 1)
        """The tick with which the next stretch ends."""
        self.done = 0
        """How many stretches have ended."""
        self.steps, self.sums = np.zeros(len(ends) + 1), np.zeros((len(ends) + 1, features))
        """The steps and the sums at the start of the run, and at the end of each stretch."""
        self.scores: Array | float = 0.0
        """The scores at the end of the latest stretch."""
        self.joined = 0.0
        """After a rest: the tick before which the steps are taken to have been usual."""

    def join(self, tick: float, usual: Array) -> None:
        """Begin with the first whole stretch after `tick`. `usual` has the means from the run's start to each end."""
        self.done = done = min(int(self._ends.searchsorted(tick)) + 1, len(self._ends))
        self.steps[1 : done + 1], self.sums[1 : done + 1] = self._ends[:done], (usual * self._ends[:, None])[:done]
        self.joined, self._steps, self._sum = self.steps[done], int(self.steps[done]), self.sums[done].copy()
        self.due = float(self._ends[done] - 1) if done < len(self._ends) else np.inf

    def add(self, ticks: Array, features: Array) -> NDArray[np.intp] | None:
        """Take the next steps. Returns the step with which each further stretch ends, if any does."""
        self.prepare()
        before, rows = self.done, None
        if ticks[0] < self.joined:
            features = np.where(ticks[:, None] < self.joined, 0.0, features)
            self._steps -= int(ticks.searchsorted(self.joined))
        if ticks[-1] >= self.due:
            self.done = int(self._ends.searchsorted(ticks[-1] + 1, "right"))
            rows = ticks.searchsorted(self._ends[before : self.done] - 1)
            self.steps[before + 1 : self.done + 1] = self._steps + rows + 1
            self.sums[before + 1 : self.done + 1] = self._sum + (np.arange(len(ticks)) <= rows[:, None]) @ features
            self.due = float(self._ends[self.done] - 1) if self.done < len(self._ends) else np.inf
        self._steps += len(ticks)
        self._sum += features[0] if len(ticks) == 1 else np.ones(len(ticks)) @ features
        return rows

    def add_later(self, features: Callable[[Block], Array], block: Block) -> None:
        """Take steps that end no stretch. No score waits for them, so a live run adds them while it is idle."""
        self.prepare()
        self._waiting = features, block

    def prepare(self) -> None:
        if self._waiting:
            (features, block), self._waiting = self._waiting, None
            self.add(block.steps.ticks, features(block))

    def means(self, stretches: NDArray[np.intp], spans: NDArray[np.intp]) -> Array:
        """[stretches, spans, features]: the means over so many stretches, up to the end of each of these."""
        last = stretches[:, None] + 1
        first = np.maximum(last - spans, 0)
        sums = self.sums.take(last, axis=0) - self.sums.take(first, axis=0)
        return sums / np.maximum(self.steps[last] - self.steps[first], 1)[..., None]


def whitening(loadings: Array) -> Array:
    """From loadings [..., features, rank], the matrices that `mahalanobis` needs."""
    inner = np.eye(loadings.shape[-1]) + loadings.swapaxes(-1, -2) @ loadings
    return np.asarray(np.linalg.solve(np.linalg.cholesky(inner), loadings.swapaxes(-1, -2)))


def mahalanobis(whitenings: Array, departures: Array) -> Array:
    """The distances [..., stretches] of departures [..., stretches, features], by the Woodbury identity."""
    shared = (whitenings @ departures[..., None])[..., 0]
    return np.sqrt(np.abs(np.add.reduce(departures * departures, -1) - np.add.reduce(shared * shared, -1)))


class StretchCheck(Check):
    """Its scores change when a stretch ends. The last of them is the joint score."""

    SPANS: NDArray[np.intp]
    """The means are over so many of the latest stretches."""

    def __init__(self, stored: Stretches, features: int) -> None:
        self.ends, self._distance = np.array(stored.ends), np.array(stored.distance)
        shape = len(self.ends), len(self.SPANS), features
        self.usual, self.sharpness = stored.usual.array(*shape), stored.sharpness.array(*shape)
        if (np.diff(self.ends) <= 0).any() or len(self._distance) != len(self.ends):
            raise ValueError("the stretches do not follow one another.")
        self._whitening = whitening(self.loadings(stored.loadings))

    @abstractmethod
    def loadings(self, stored: Packed) -> Array:
        """[stretches, joint features, rank]"""

    @abstractmethod
    def features(self, block: Block) -> Array:
        """[steps, features]. It may be called after the next block is read, so it must not use `block.values`."""

    @abstractmethod
    def gathered(self, departures: Array) -> Array:
        """The scores [stretches, scores - 1] for departures [stretches, spans, features]."""

    @abstractmethod
    def jointly(self, totals: Totals, stretches: NDArray[np.intp], departures: Array) -> Array:
        """[stretches, joint features]: the departures that the joint score takes."""

    def start(self) -> Totals:
        return Totals(self.ends, self.usual.shape[-1])

    def join(self, tick: float, past: int) -> Totals:
        totals = self.start()
        totals.join(tick, self.usual_means())
        return totals

    def usual_means(self) -> Array:
        """[stretches, features]: the usual means from the start of a run."""
        return self.usual[:, -1]

    def score(self, block: Block, memory: Totals, out: Array) -> None:
        before, held = memory.done, memory.scores
        if block.steps.ticks[-1] < memory.due:
            out[:] = held
            if before < len(self.ends):
                memory.add_later(self.features, block)
            return
        rows = memory.add(block.steps.ticks, self.features(block))
        assert rows is not None
        stretches, scores = np.arange(before, memory.done), np.empty((len(rows) + 1, out.shape[1]))
        departures, new = self.departures(memory, stretches), slice(before, memory.done)
        scores[0], scores[1:, :-1] = held, self.gathered(departures)
        scores[1:, -1] = mahalanobis(self._whitening[new], self.jointly(memory, stretches, departures))
        scores[1:, -1] *= (not memory.joined) / self._distance[new]  # How stretches go together is lost in a rest.
        out[:], memory.scores = scores.take(rows.searchsorted(np.arange(len(out)), "right"), axis=0), scores[-1]

    def departures(self, totals: Totals, stretches: NDArray[np.intp]) -> Array:
        """[stretches, spans, features]"""
        return np.asarray((totals.means(stretches, self.SPANS) - self.usual[stretches]) * self.sharpness[stretches])

    def latest(self, tick: float) -> NDArray[np.intp]:
        """The number of the last stretch that has ended at a step, as an array of one."""
        return np.maximum(self.ends.searchsorted([tick + 1], "right") - 1, 0)

    def together(self, alert: Alert) -> str:
        """What a cause must add if only the joint score is above its limit."""
        alone = (alert.scores[:-1] > alert.limits[:-1]).any()
        return "" if alone else ", which is unusual together with the rest of the run"

    def shares(self, totals: Totals, stretch: NDArray[np.intp]) -> Array:
        """How much each joint feature adds to the square of the distance."""
        departures = self.jointly(totals, stretch, self.departures(totals, stretch))[0]
        own = self._whitening[stretch[0]]
        return np.asarray(departures * (departures - own.T @ (own @ departures)))
