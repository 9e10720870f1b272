"""Learning each state's usual mean in each stretch of a run."""

import numpy as np
from numpy.typing import NDArray

from trajcert.alarm.checks.offset import OffsetCheck, so_far
from trajcert.alarm.checks.stretches import Stretches, Totals
from trajcert.learn.envelope.checks.learner import Warmup
from trajcert.learn.envelope.checks.stretches import StretchLearner, loadings_of, stretch_ends
from trajcert.spec.base import Array

STRETCHES = 12
SHRINK = 0.15


class OffsetLearner(StretchLearner):
    """One set of loadings serves every stretch."""

    check, least_spread = OffsetCheck, 1e-3

    def __init__(self, warmup: Warmup) -> None:
        scales, ends = warmup.scales, stretch_ends(warmup, STRETCHES)
        totals = [Totals(ends, scales.states) for _ in warmup.runs]
        for own, run in zip(totals, warmup.runs, strict=True):
            own.add(run.ticks, scales.wrapped(run.values))
        means = np.array([own.means(np.arange(len(ends)), OffsetCheck.SPANS) for own in totals])
        watched = ~np.isin(np.arange(scales.states), scales.spec.skipped("offset"))
        super().__init__(warmup, ends, means, totals, watched)

    def jointly(self, departures: Array) -> Array:
        return so_far(departures[:, :, 0].reshape(len(departures), -1), len(self._ends))

    def loadings(self, departures: Array, done: NDArray[np.bool_]) -> Array:
        return loadings_of(departures[:, :, 0].reshape(len(departures), -1), len(departures), SHRINK)

    def unpacked(self, loadings: Array) -> Array:
        return so_far(loadings.T, len(self._ends)).transpose(1, 2, 0)

    def stored(self, without: int | None) -> Stretches:
        return Stretches(**self.fields(without))
