"""The few figures of a run that warnings need."""

from dataclasses import dataclass

import numpy as np

from trajcert.runs.episode import Episode
from trajcert.spec.base import Array
from trajcert.spec.model import Spec

_FIRST_STEPS = 5
_JUMP = 3
"""A step more than this many times as large as the next few is a jump, such as a simulator reset, and not motion."""


@dataclass(frozen=True, slots=True)
class RunSummary:
    """One run, in a size that does not grow with its length. Each array has an entry for each state."""

    id: str
    failed: bool
    length: float
    """Seconds from its first state to its last."""
    fingerprint: str
    stamp: int
    dated: bool
    start: Array
    mean: Array
    span: Array
    before: list[float] | None
    """The state just before the run, if one is known."""
    stride: Array
    """The largest change in one of its first few steps."""

    @classmethod
    def of(cls, run: Episode, failed: bool) -> "RunSummary":
        """The summary of a run. Its mean and span take a missing value as 0."""
        columns = np.where(np.isnan(run.states), 0.0, run.states).T.copy()
        with np.errstate(all="ignore"):
            mean, span = columns.mean(axis=1), np.ptp(columns, axis=1)
            stride = np.abs(np.diff(run.states[: _FIRST_STEPS + 1], axis=0)).max(axis=0, initial=0.0)
        length, start = float(run.times[-1]), run.states[0].copy()
        return cls(run.id, failed, length, run.fingerprint, run.stamp, run.dated, start, mean, span, run.before, stride)

    def passes_through(self, spec: Spec) -> bool:
        """Whether the run began because the robot moved into the initial set, in a step like those that follow."""
        sets = spec.geometry
        if self.before is None or spec.episodes.start not in (None, "initial_set") or sets.initial.sd(self.before) <= 0:
            return False
        axes = sorted(sets.initial.axes)
        steps = np.array([np.abs(self.start - self.before), self.stride]) / (sets.high - sets.low)
        entry, later = steps[:, axes].max(axis=1, initial=0.0)
        return bool(entry <= _JUMP * later)
