"""A check's alert in words: the state, its value, and what was expected."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from trajcert.alarm.checks.likeness import MEASURES, MOTION
from trajcert.alarm.checks.predictor import FORECASTS, PAST, WINDOWS
from trajcert.alarm.checks.scores import Block, Measures
from trajcert.alarm.explain.blame import RECALL, Replay
from trajcert.alarm.explain.phrases import Cause, amount, unexpected
from trajcert.spec.base import Array
from trajcert.spec.model import Spec


class Alarm(NamedTuple):
    """A step at which a score passed its limit."""

    tick: float
    scores: Array
    values: Array
    """[RECALL, n]: the values up to that step."""
    since: float
    """The tick of the latest new order (see `jumps`), or 0."""

    @classmethod
    def first(cls, block: Block, margins: Array) -> Alarm | None:
        """The first such step in a block, if there is one."""
        step = int((margins < 0).argmax())
        if margins[step] >= 0:
            return None
        values = block.values[step + 1 :][:RECALL].copy()
        return cls(float(block.steps.ticks[step]), block.scores[step], values, block.since)


def explain(spec: Spec, measures: Measures, limits: Array, alarm: Alarm) -> Cause:
    """The cause of an alarm, from the score that is furthest past its limit.

    If that is about a computed state, the signal is the one of its measured inputs that is nearest to a limit.
    """
    shares = np.nan_to_num(alarm.scores / limits, nan=np.inf)
    cause = _worst(spec, measures, limits, alarm, shares)
    if inputs := spec.measured([spec.names.index(cause.signal)]):
        axis = max(inputs, key=lambda axis: round(float(shares[measures.axes == axis].max()), 6))
        return cause._replace(signal=spec.names[axis])
    return cause


def _worst(spec: Spec, measures: Measures, limits: Array, alarm: Alarm, shares: Array) -> Cause:
    words = _Words(spec, measures, alarm)
    worst = int((shares >= shares.max() * (1 - 1e-6)).argmax())  # Rounding must not choose between equal scores.
    with np.errstate(all="ignore"):
        if worst < measures.errors:
            return words.forecast(worst, limits[: measures.errors].reshape(measures.shape))
        if worst >= measures.size - 2:
            return words.nearest(moving=worst == measures.size - 1)
        kind, axis = divmod(worst - measures.errors, len(spec.state))
        return words.measure(MEASURES[kind], axis, float(alarm.scores[worst]), float(limits[worst]))


class _Words:
    """Sentences about one alarm. They take numbers on the grid's scale."""

    def __init__(self, spec: Spec, measures: Measures, alarm: Alarm) -> None:
        self._spec, self._measures, self._scales, self._alarm = spec, measures, measures.scales, alarm
        self._now = alarm.values[-1]

    def forecast(self, score: int, limits: Array) -> Cause:
        place = window, view, forecast, ahead, axis = tuple(map(int, np.unravel_index(score, limits.shape)))
        forecaster, steps = self._measures.forecaster, int(min(WINDOWS[window], self._alarm.tick + 1))
        replay = Replay(forecaster, self._alarm.values, self._alarm.tick, self._alarm.since)
        gain = replay.sharpness[-steps:, forecast, ahead, axis].sum()
        gain *= forecaster.whitening[forecast, ahead, axis, axis] if view else 1.0
        value, excess, room = (
            self._alarm.values[-steps:, axis].mean(),
            replay.errors[place] / gain,
            limits[place] / gain,
        )
        form = f"averaged {{}} over {self._seconds(steps)}" if steps > 1 else "is {}"
        text = self._off(axis, value, -excess - room, -excess + room, form)
        suspect = replay.suspect(limits, self._spec.measured())
        if suspect.axis != axis and abs(suspect.left[place]) < limits[place]:
            axis = suspect.axis
            text = (
                f"{self._off(axis, self._now[axis], -suspect.offset, -suspect.offset)} (that would explain why {text})"
            )
        return Cause(FORECASTS[forecast], self._spec.names[axis], text)

    def measure(self, kind: str, axis: int, score: float, limit: float) -> Cause:
        comparer, value, name = self._measures.comparer, self._now[axis], self._spec.names[axis]
        if kind in ("high", "low"):
            room = (-math.inf, limit - score) if kind == "high" else (score - limit, math.inf)
            return Cause("range", name, self._off(axis, value, *room))
        if kind == "rate":
            return Cause(kind, name, self._change(axis, 1, -limit * comparer.rate[axis], limit * comparer.rate[axis]))
        if kind == "band":
            mean, spread = comparer.band(np.array([self._alarm.tick]))[0]
            away, room = self._scales.wrapped(mean - self._now)[axis], limit * spread[axis]
            return Cause(kind, name, f"{self._off(axis, value, away - room, away + room)} at this time")
        stuck = f"{amount(self._spec, axis, self._in_units(axis, value))} for {self._seconds(score - 1)}"
        return Cause(kind, name, f"{name} has stayed at {stuck} where at most {self._seconds(limit - 1)} was expected")

    def nearest(self, moving: bool) -> Cause:
        comparer, scales = self._measures.comparer, self._scales
        samples = comparer.motions if moving else comparer.states
        here = comparer.motion(self._alarm.values[-PAST - 1 :])[0, : samples.points.shape[1]]
        there = samples.points[samples.offsets(here).argmin()]
        away = scales.wrapped(scales.unplace(there[: scales.places]) - self._now)
        away[self._spec.held] = 0
        change, axis = divmod(int(np.abs(np.append(away, (there - here)[scales.places :])).argmax()), scales.states)
        if change:
            expected = there[scales.places + axis] * comparer.usual_motion[axis]
            text = self._change(axis, MOTION, expected, expected)
        else:
            text = self._off(axis, self._now[axis], away[axis], away[axis])
        return Cause("nearest", self._spec.names[axis], f"{text} from the most similar moment of the recorded runs")

    def _off(self, axis: int, value: float, low: float, high: float, form: str = "is {}") -> str:
        """Describe a value and its expected range. `low` and `high` are relative to the value."""
        shown, scale = self._in_units(axis, value), self._scales.scale[axis]
        return unexpected(self._spec, axis, shown, shown + low * scale, shown + high * scale, form)

    def _change(self, axis: int, steps: int, low: float, high: float) -> str:
        change, scale = self._now[axis] - self._alarm.values[-1 - steps, axis], self._scales.scale[axis]
        form = f"changed by {{}} in {self._seconds(steps)}"
        return unexpected(self._spec, axis, change * scale, low * scale, high * scale, form)

    def _in_units(self, axis: int, value: float) -> float:
        """A value in the state's own unit. An angle is wrapped to within half a turn of the middle of its domain."""
        scales, middle = self._scales, sum(self._spec.domain[self._spec.names[axis]]) / 2
        own = float(value * scales.scale[axis] + scales.center[axis])
        for turn in scales.turns[scales.angles == axis] * scales.scale[axis]:
            own = middle + math.remainder(own - middle, turn)
        return 0.0 if abs(own) < 1e-9 * scales.scale[axis] else own

    def _seconds(self, steps: float) -> str:
        return f"{steps * self._scales.step:.3g} s"
