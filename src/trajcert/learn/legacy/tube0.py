"""How `tube` set its shift in certificates of version 1. Only their audit runs this."""

from collections.abc import Sequence

import numpy as np

from trajcert.alarm.value.batch import Batch
from trajcert.alarm.value.network import Network
from trajcert.learn.envelope.tube import Tube
from trajcert.learn.learner import Learner, Outcome, Task
from trajcert.learn.stepwise.picking import Fitter, pick_and_discard
from trajcert.runs.episode import Episode
from trajcert.spec.base import Array
from trajcert.spec.model import Spec

_SLACK = 1e-9


class PickingTube(Learner):
    """`tube` under Theorem 1."""

    rounding = 1e-7

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._tube = Tube(task.spec, task.warmup, task.progress)

    def learn(self, pool: Sequence[Episode], batch: Batch) -> Outcome:
        return pick_and_discard(_Shift(self.task.spec, self._tube), self.task, pool, batch)


class _Shift(Fitter):
    """Lowers V by the least that satisfies the picked run."""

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
