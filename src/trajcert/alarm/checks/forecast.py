"""The `forecast` and `response` check: how far each state is from what was forecast for it."""

import math

import numpy as np

from trajcert.alarm.checks.check import RECALL, Alert, Block, Check
from trajcert.alarm.checks.forecaster import FORECASTS, PAST, VIEWS, WINDOWS, ErrorReader, Forecast, Forecaster
from trajcert.alarm.checks.grid import Scales
from trajcert.alarm.explain.blame import Replay
from trajcert.alarm.explain.phrases import Cause
from trajcert.spec.base import Array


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
        suspect = replay.suspect(limits, spec.measured())
        if suspect.axis != axis and abs(suspect.left[place]) < limits[place]:
            axis = suspect.axis
            own = alert.off(axis, alert.values[-1, axis], -suspect.offset, -suspect.offset)
            text = f"{own} (that would explain why {text})"
        return Cause(FORECASTS[forecast], spec.names[axis], text)
