"""The `forecast` and `response` check: how far each state is from what was forecast for it.

`forecast` sees a state's changes over 1, 3, 9 and 27 steps. Both predict 1, 5 and 25 steps ahead. Each error is scored
as it is and less what the other states' errors explain, summed over 1, 5 and 25 steps: 36 scores a state.
"""

import math

import numpy as np

from trajcert.alarm.checks.check import RECALL, Alert, Block, Check
from trajcert.alarm.checks.forecaster import FORECASTS, PAST, VIEWS, WINDOWS, ErrorReader, Forecast, Forecaster
from trajcert.alarm.checks.grid import Scales
from trajcert.alarm.explain.blame import ALIKE, Inquiry
from trajcert.alarm.explain.blame1 import Replay
from trajcert.alarm.explain.phrases import Cause
from trajcert.spec.base import Array

_SYMPTOMS = ("average", "nearest")
"""Checks whose alert another state's fault may explain. The others state a fact about one state's own value."""
_DECISIVE = 10.0
"""Their own state is passed over only if another makes the errors likelier by so much, as a logarithm."""


class ForecastCheck(Check):
    """Its scores are the errors [windows, views, forecasts, ahead, n], in spreads."""

    name, Stored = "forecast", Forecast

    def __init__(self, scales: Scales, stored: Forecast) -> None:
        self._forecaster = Forecaster(scales, stored)
        self._shape = len(WINDOWS), len(VIEWS), *self._forecaster.shape
        self.axes = np.arange(math.prod(self._shape)) % scales.states
        self.averaged = np.arange(math.prod(self._shape[1:]))

    def kind(self, score: int) -> str:
        return FORECASTS[score // math.prod(self._shape[-2:]) % len(FORECASTS)]

    def start(self) -> ErrorReader:
        return ErrorReader(self._forecaster)

    def join(self, tick: float, past: int) -> ErrorReader:
        return ErrorReader(self._forecaster, tick + PAST - past)

    def score(self, block: Block, memory: ErrorReader, out: Array) -> None:
        np.abs(memory.read(block.values[RECALL - PAST :], block.steps.ticks).reshape(out.shape), out=out)

    def explain(self, alert: Alert, score: int) -> Cause:
        spec, forecaster, limits = alert.scales.spec, self._forecaster, alert.limits.reshape(self._shape)
        place = window, view, forecast, ahead, axis = tuple(map(int, np.unravel_index(score, self._shape)))
        steps = int(min(WINDOWS[window], alert.tick + 1))
        replay = Replay(forecaster, alert.values, alert.tick, alert.since)
        gain = replay.sharpness[-steps:, forecast, ahead, axis].sum()
        gain *= forecaster.whitening[forecast, ahead, axis, axis] if view else 1.0
        excess, room = replay.errors[place] / gain, limits[place] / gain
        form = f"averaged {{}} over {alert.seconds(steps)}" if steps > 1 else "is {}"
        text = alert.off(axis, alert.values[-steps:, axis].mean(), -excess - room, -excess + room, form)
        cause = Cause(FORECASTS[forecast], spec.names[axis], text)
        if not alert.reviewed:
            suspect = replay.suspect(limits, spec.measured())
            if suspect.axis != axis and abs(suspect.left[place]) < limits[place]:
                return _traced(alert, cause, suspect.axis, suspect.offset)
        return cause

    def review(self, alert: Alert, cause: Cause) -> Cause:
        spec, own = alert.scales.spec, cause.check in FORECASTS
        if not (cause.signal and (own or cause.check in _SYMPTOMS)):
            return cause
        named, highest = spec.names.index(cause.signal), (alert.scores / alert.limits).max()
        inquiry = Inquiry(self._forecaster, alert)
        cleared = {*spec.skipped(cause.check), *(axis for axis in inquiry.bystanders() if own or axis != named)}
        among = [axis for axis in spec.suspects() if axis not in cleared]
        suspects = inquiry.suspects(among, named) if among else []
        least = -math.inf if own else _DECISIVE + max([0.0, *(one.gain for one in suspects if one.axis == named)])
        suspects = [one for one in suspects if one.axis == named or (one.left < highest and one.gain > least)]
        if not suspects:
            return cause
        first, *others = suspects
        if first.axis != named:
            cause = _traced(alert, cause, first.axis, first.offset)
        if own and others and others[0].doubt < first.doubt + ALIKE:
            return cause._replace(
                text=f"{cause.text}; a fault in {spec.names[others[0].axis]} would look much the same"
            )
        return cause


def _traced(alert: Alert, cause: Cause, axis: int, offset: float) -> Cause:
    """A cause that is put down to another state, which reads `offset` too high."""
    own = alert.off(axis, alert.values[-1, axis], -offset, -offset)
    return Cause(cause.check, alert.scales.spec.names[axis], f"{own} (that would explain why {cause.text})")
