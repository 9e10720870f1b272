"""Learning the usual averages of the earlier checks' scores."""

import numpy as np
from numpy.typing import NDArray

from trajcert.alarm.checks.average import AverageCheck, Averages, tamed
from trajcert.alarm.checks.panel import Panel, ScoreReader
from trajcert.alarm.checks.stretches import Totals
from trajcert.learn.envelope.checks.learner import PARTS, Warmup
from trajcert.learn.envelope.checks.stretches import StretchLearner, loadings_of, stretch_ends
from trajcert.spec.base import Array

STRETCHES = 8
SHRINK = 0.4
SEEN = 0.5
"""The final checks learn from more runs than those that scored a part, so a new run's averages lie about this share of
the way from the unseen runs' to those of the runs that they learned from."""
_COMPARED = 18
"""So many runs are scored both ways."""


class AverageLearner(StretchLearner):
    """Each run is scored by earlier checks that did not learn from it."""

    check, least_spread = AverageCheck, 0.04

    def __init__(self, warmup: Warmup) -> None:
        self._ends, whole = stretch_ends(warmup, STRETCHES), warmup.earlier(None)
        self._columns = whole.averaged.reshape(-1, warmup.scales.states)
        self._kinds = [whole.kinds[column] for column in self._columns[:, 0]]
        panels = [warmup.earlier(part) for part in range(min(PARTS, len(warmup.runs)))]
        totals = [self._totals(warmup, panels[row % PARTS], row) for row in range(len(warmup.runs))]
        means = self._averages(totals)
        seen = [self._totals(warmup, whole, row) for row in range(min(_COMPARED, len(totals)))]
        done = (np.arange(len(self._ends)) < np.array([own.done for own in seen])[:, None])[..., None, None]
        self._shift = SEEN * ((self._averages(seen) - means[: len(seen)]) * done).sum(axis=0) / done.sum(axis=0).clip(1)
        skipped = np.isin(whole.axes[whole.averaged], warmup.scales.spec.skipped("average"))
        skipped |= np.isin(whole.averaged, whole.muted)
        super().__init__(warmup, self._ends, means, totals, ~skipped)

    def jointly(self, departures: Array) -> Array:
        return departures[:, :, 0]

    def loadings(self, departures: Array, done: NDArray[np.bool_]) -> Array:
        return np.array([loadings_of(departures[:, at, 0], runs, SHRINK) for at, runs in enumerate(done.sum(axis=0))])

    def stored(self, without: int | None) -> Averages:
        fields = self.fields(without, self._shift if without is None else 0.0)
        return Averages(**fields, columns=self._columns.tolist(), kinds=self._kinds)

    def _totals(self, warmup: Warmup, panel: Panel, row: int) -> Totals:
        totals = Totals(self._ends, self._columns.size)
        for block in ScoreReader(panel).blocks(warmup.runs[row]):
            totals.add(block.steps.ticks, block.scores[:, self._columns.ravel()])
        return totals

    def _averages(self, totals: list[Totals]) -> Array:
        return tamed(np.array([own.means(np.arange(len(self._ends)), AverageCheck.SPANS) for own in totals]))
