"""How `tube` set its shift in certificates of version 1. Only their audit runs this."""

from collections.abc import Sequence

import numpy as np

from trajcert.alarm.value.network import Network
from trajcert.learn.envelope.tube import Tube
from trajcert.learn.loop import Learner
from trajcert.runs.episode import Episode
from trajcert.spec.base import Array
from trajcert.spec.model import Spec

_SLACK = 1e-9


class PickingTube(Learner):
    """Lowers V by the least that satisfies the picked run, under Theorem 1."""

    most_picks = most_failures = 3

    def __init__(self, spec: Spec, tube: Tube) -> None:
        self._spec, self._tube, self._shift = spec, tube, tube.tightest

    def start(self, warmup: Sequence[Episode]) -> Network:
        if self._spec.synthesis.risk_budget is None:
            self._shift = max([self._shift, *(need for run in warmup if (need := self._need(run)) < np.inf)])
        return self._tube.shape.lowered(self._shift)

    def severity(self, runs: Sequence[Episode], shortfall: Array) -> Array:
        return np.array([self._need(run) for run in runs])

    def refit(self, picked: Sequence[Episode]) -> Network:
        self._shift = max(self._shift, self._need(picked[-1]))
        return self._tube.shape.lowered(self._shift)

    def _need(self, run: Episode) -> float:
        return self._tube.need(run) + _SLACK
