"""Scores how much a step differs from the warm-up runs, by simple measures that need few runs."""

import numpy as np

from trajcert.alarm.checks.grid import Scales, Steps
from trajcert.alarm.checks.packed import Packed
from trajcert.alarm.checks.predictor import LAGS, PAST
from trajcert.spec.base import Array, Model, Positive

MEASURES = ("high", "low", "rate", "band", "frozen")
"""Each gives one score per state. Two more follow: the distances to the nearest warm-up state and motion."""
MOTION = int(LAGS[2])
"""A *motion* is a state together with its change over this many steps."""


class Likeness(Model):
    """What the warm-up runs were like, on the grid's scale."""

    rate: Packed
    """[n]: the usual change in one step."""
    stride: Positive
    """Steps from one row of `band` to the next."""
    band: Packed
    """[rows, 2, n]: the mean and the spread at each time into the run."""
    states: Packed
    """[samples, places]: states from all over the runs."""
    motions: Packed
    """[samples, places + n]: the same for motions."""
    motion: Packed
    """[n]: the usual change over MOTION steps."""


class Samples:
    """Points that others are compared with."""

    def __init__(self, points: Array) -> None:
        self.points, self._doubled, self._squares = points, -2 * points.T.copy(), (points**2).sum(axis=1)

    def offsets(self, others: Array) -> Array:
        """[others, points]: squared distances minus the squared norm of `others`; enough to find the nearest."""
        offsets = others @ self._doubled
        offsets += self._squares
        return offsets

    def distance(self, others: Array) -> Array:
        """How far the nearest point is from each of the others."""
        return np.sqrt(np.abs(np.minimum.reduce(self.offsets(others), 1) + np.add.reduce(others * others, 1)))


class Comparer:
    """A stored `Likeness`, unpacked into arrays and ready to evaluate."""

    def __init__(self, scales: Scales, stored: Likeness) -> None:
        n, self._scales, self._stride = scales.states, scales, stored.stride
        self.rate, self.usual_motion = stored.rate.array(n), stored.motion.array(n)
        self._band = stored.band.array(None, 2, n)
        self.states = Samples(stored.states.array(None, scales.places))
        self.motions = Samples(stored.motions.array(None, scales.places + n))
        if min(self.rate.min(), self.usual_motion.min(), self._band[:, 1].min()) <= 0:
            raise ValueError("the usual values do not fit the states.")
        self.size = len(MEASURES) * n + 2
        """How many scores a step has."""

    def __call__(self, values: Array, steps: Steps, out: Array) -> None:
        """Write the scores [steps, size] of some steps. `values` [PAST + steps, n] begins before them."""
        now, band, scales, n = steps.values, self.band(steps.ticks), self._scales, self._scales.states
        centered, motion = scales.wrapped(now), self.motion(values)
        out[:, :n], out[:, n : 2 * n] = centered, -centered
        out[:, 2 * n : 3 * n] = np.abs(now - values[PAST - 1 : -1]) / self.rate
        out[:, 3 * n : 4 * n] = np.abs(scales.wrapped(now - band[:, 0])) / band[:, 1]
        out[:, 4 * n : -2] = steps.ages + 1
        out[:, -2], out[:, -1] = self.states.distance(motion[:, : scales.places]), self.motions.distance(motion)

    def motion(self, values: Array) -> Array:
        """The motion at some steps. `values` [PAST + steps, n] begins before them."""
        return motions(self._scales, values, self.usual_motion)

    def band(self, ticks: Array) -> Array:
        """[steps, 2, n]: the mean and the spread at some times. The last row holds for all that follow it."""
        return self._band[np.minimum(ticks / self._stride + 0.5, len(self._band) - 1).astype(np.intp)]


def motions(scales: Scales, values: Array, usual: Array) -> Array:
    """The motion at some steps. `values` [PAST + steps, n] begins before them."""
    if scales.spec.held:  # Ignore held states: a new goal does not move the robot.
        values = values.copy()
        values[:, scales.spec.held] = 0
    now = values[PAST:]
    return np.concatenate([scales.place(now), (now - values[PAST - MOTION : -MOTION]) / usual], axis=1)
