"""Learning how long a run lasts."""

import numpy as np

from trajcert.alarm.checks.duration import Duration, DurationCheck
from trajcert.learn.envelope.checks.learner import CheckLearner, Warmup


class DurationLearner(CheckLearner):
    """Keeps each run's length."""

    check = DurationCheck

    def __init__(self, warmup: Warmup) -> None:
        self._warmup, self._lengths = warmup, np.array([run.ticks[-1] for run in warmup.runs])

    def stored(self, without: int | None) -> Duration:
        return Duration(longest=np.delete(self._lengths, list(self._warmup.part(without))).max(initial=1))
