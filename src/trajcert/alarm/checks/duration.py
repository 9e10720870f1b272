"""The `duration` check: a run that lasts far longer than the recorded ones, as when a policy stalls."""

import numpy as np

from trajcert.alarm.checks.check import Alert, Block, Check, Memory
from trajcert.alarm.checks.grid import Scales
from trajcert.alarm.explain.phrases import Cause
from trajcert.spec.base import Array, Model, Positive

_SHARES, _SCORES = np.array([[0, 0.5, 1, 2**60], [0, 1, 1, 2**60]])


class Duration(Model):
    """How long the warm-up runs lasted."""

    longest: Positive
    """In steps."""


class DurationCheck(Check):
    """Its one score is the time so far as a share of the longest warm-up run.

    The score reaches 1 at half of that run and waits there, so that short runs do not widen its limit.
    """

    name, Stored = "duration", Duration

    def __init__(self, scales: Scales, stored: Duration) -> None:
        self._longest, self.axes = stored.longest, np.array([-1])

    def score(self, block: Block, memory: Memory, out: Array) -> None:
        out[:, 0] = np.interp(block.steps.ticks / self._longest, _SHARES, _SCORES)

    def explain(self, alert: Alert, score: int) -> Cause:
        most = alert.seconds(alert.limits[0] * self._longest)
        return Cause(self.name, "", f"the run has lasted {alert.seconds(alert.tick)} where at most {most} was expected")
