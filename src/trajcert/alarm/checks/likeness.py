"""The `range`, `rate`, `band`, `frozen` and `nearest` check: simple measures of how a step differs from the warm-up."""

import math

import numpy as np

from trajcert.alarm.checks.check import RECALL, Alert, Block, Check, Memory, Packed
from trajcert.alarm.checks.grid import Scales
from trajcert.alarm.explain.phrases import Cause
from trajcert.runs.rests import restart_seconds
from trajcert.spec.base import Array, Model, Positive

MEASURES = ("high", "low", "rate", "band", "frozen")
"""Each gives one score per state. Two more follow: the distances to the nearest warm-up state and motion."""
MOTION = 9
"""A *motion* is a state together with its change over this many steps."""
_TRUST_IN_CLOCK, _ANY_SLIP = 2.0, 3.0
"""In squared spreads: how the cost of leaving the clock grows with the distance, and what it is at the least."""
_CHANCE_REPEATS = 2.5
"""A rounded signal has the same value in two or three steps now and then, however rarely."""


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


class LikenessCheck(Check):
    """Its scores are the MEASURES of each state, and then the two distances."""

    name, Stored = "likeness", Likeness

    def __init__(self, scales: Scales, stored: Likeness) -> None:
        n, self._scales, self._stride = scales.states, scales, stored.stride
        self._rate, self._usual_motion = stored.rate.array(n), stored.motion.array(n)
        self._band = stored.band.array(None, 2, n)
        self._states = Samples(stored.states.array(None, scales.places))
        self._motions = Samples(stored.motions.array(None, scales.places + n))
        if min(self._rate.min(), self._usual_motion.min(), self._band[:, 1].min()) <= 0:
            raise ValueError("the usual values do not fit the states.")
        self.axes = np.append(np.tile(np.arange(n), len(MEASURES)), [-1, -1])
        self.averaged = np.arange(MEASURES.index("rate") * n, MEASURES.index("frozen") * n)

    def kind(self, score: int) -> str:
        measure = "nearest" if self.axes[score] < 0 else MEASURES[score // self._scales.states]
        return "range" if measure in ("high", "low") else measure

    def ordinary(self, score: int) -> float:
        return _CHANCE_REPEATS if self.kind(score) == "frozen" else super().ordinary(score)

    def score(self, block: Block, memory: Memory, out: Array) -> None:
        steps, scales, n = block.steps, self._scales, self._scales.states
        now, band = steps.values, self._band_at(steps.ticks)
        both = scales.wrapped(np.concatenate((now, now - band[:, 0])))
        centered, motion = both[: len(now)], motions(scales, block.values[RECALL - MOTION :], self._usual_motion)
        out[:, :n], out[:, n : 2 * n] = centered, -centered
        out[:, 2 * n : 3 * n] = np.abs(now - block.values[RECALL - 1 : -1]) / self._rate
        out[:, 3 * n : 4 * n] = np.abs(both[len(now) :]) / band[:, 1]
        out[:, 4 * n : -2] = steps.ages + 1.0
        out[:, -2], out[:, -1] = self._states.distance(motion[:, : scales.places]), self._motions.distance(motion)

    def place(self, values: Array, tick: float) -> float:
        """The time at which the band fits best. Any but `tick` must fit clearly better, and a far one much better.

        Else a run's own small offsets would be taken for lost time, and put a machine that keeps time out of step.
        """
        scales, ticks = self._scales, np.append(tick, np.arange(len(self._band)) * self._stride)
        band = self._band_at(ticks)
        away = np.delete(scales.wrapped(values - band[:, 0]) / band[:, 1], scales.spec.skipped("band"), axis=1)
        restarts = (ticks - tick) * scales.step / restart_seconds(scales.spec)
        costs = _ANY_SLIP * (ticks != tick) + _TRUST_IN_CLOCK * np.log1p(restarts**2)
        return float(ticks[((away**2).sum(axis=1) + costs).argmin()])

    def explain(self, alert: Alert, score: int) -> Cause:
        if self.axes[score] < 0:
            return self._nearest(alert, self._motions if score == len(self.axes) - 1 else self._states)
        kind, axis = MEASURES[score // self._scales.states], int(self.axes[score])
        height, limit = float(alert.scores[score]), float(alert.limits[score])
        value, name = alert.values[-1, axis], self._scales.spec.names[axis]
        if kind in ("high", "low"):
            room = (-math.inf, limit - height) if kind == "high" else (height - limit, math.inf)
            return Cause("range", name, alert.off(axis, value, *room))
        if kind == "rate":
            return Cause(kind, name, alert.change(axis, 1, -limit * self._rate[axis], limit * self._rate[axis]))
        if kind == "band":
            mean, spread = self._band_at(np.array([alert.tick]))[0]
            away, width = self._scales.wrapped(mean - alert.values[-1])[axis], limit * spread[axis]
            return Cause(kind, name, f"{alert.off(axis, value, away - width, away + width)} at this time")
        stuck = f"{alert.amount(axis, value)} for {alert.seconds(height - 1)}"
        return Cause(kind, name, f"{name} has stayed at {stuck} where at most {alert.seconds(limit - 1)} was expected")

    def allowed(self, limits: Array) -> tuple[Array, Array]:
        scales = self._scales
        with np.errstate(over="ignore"):
            above, below = limits[: 2 * scales.states].reshape(2, -1) * scales.scale
        return scales.center - below, scales.center + above

    def _band_at(self, ticks: Array) -> Array:
        """[steps, 2, n]: the mean and the spread at some times. The last row holds for all that follow it."""
        return self._band.take(np.minimum(ticks / self._stride + 0.5, len(self._band) - 1.0).astype(np.intp), axis=0)

    def _nearest(self, alert: Alert, samples: Samples) -> Cause:
        scales, now = self._scales, alert.values[-1]
        here = motions(scales, alert.values[-MOTION - 1 :], self._usual_motion)[0, : samples.points.shape[1]]
        there = samples.points[samples.offsets(here).argmin()]
        away = scales.wrapped(scales.unplace(there[: scales.places]) - now)
        away[scales.spec.skipped("nearest")] = 0
        change, axis = divmod(int(np.abs(np.append(away, (there - here)[scales.places :])).argmax()), scales.states)
        if change:
            expected = there[scales.places + axis] * self._usual_motion[axis]
            text = alert.change(axis, MOTION, expected, expected)
        else:
            text = alert.off(axis, now[axis], away[axis], away[axis])
        return Cause("nearest", scales.spec.names[axis], f"{text} from the most similar moment of the recorded runs")


def motions(scales: Scales, values: Array, usual: Array) -> Array:
    """The motion at some steps. `values` [MOTION + steps, n] begins before them."""
    if skipped := scales.spec.skipped("nearest"):
        values = values.copy()
        values[:, skipped] = 0
    now = values[MOTION:]
    return np.concatenate([scales.place(now), (now - values[:-MOTION]) / usual], axis=1)
