"""The `average` check: other checks' scores, averaged over the run so far. A run may be too rough, or too calm."""

import numpy as np
from numpy.typing import NDArray
from pydantic import NonNegativeInt

from trajcert.alarm.checks.check import Alert, Block, Packed
from trajcert.alarm.checks.forecaster import LONGEST, PAST
from trajcert.alarm.checks.grid import Scales
from trajcert.alarm.checks.stretches import StretchCheck, Stretches, Totals
from trajcert.alarm.explain.phrases import Cause
from trajcert.spec.base import Array

_WORDS = {
    "rate": ("was more restless", "was calmer", "its change in a step"),
    "band": ("was further from its usual course", "was nearer to its usual course", "its distance from it"),
}
_OF_ERRORS = "was harder to forecast", "was easier to forecast", "the error of its forecast"
_SMALL = 0.25


def tamed(means: Array) -> Array:
    """Like a logarithm, so that half the usual mean departs as far as twice it, but finite at 0."""
    return np.arcsinh(means / _SMALL)


class Averages(Stretches):
    """Which scores are averaged. The usual means are those of `tamed`."""

    columns: list[list[NonNegativeInt]]
    """[rows, n]: where each state's scores are among those of the earlier checks."""
    kinds: list[str]
    """For each row, the kind of its scores."""


class AverageCheck(StretchCheck):
    """Its scores are each state's highest departure and its lowest."""

    name, Stored, SPANS = "average", Averages, np.array([1000])

    def __init__(self, scales: Scales, stored: Averages) -> None:
        self._scales, self._kinds, n = scales, stored.kinds, scales.states
        if not stored.kinds or [len(row) for row in stored.columns] != [n] * len(stored.kinds):
            raise ValueError("the averaged scores do not fit the states.")
        self.reads = np.array(stored.columns).ravel()
        super().__init__(stored, len(self.reads))
        self.axes = np.append(np.tile(np.arange(n), 2), -1)

    def loadings(self, stored: Packed) -> Array:
        return stored.array(len(self.ends), len(self.reads), None)

    def join(self, tick: float, past: int) -> Totals:
        """Until every forecast has fallen due, some errors are 0, which would seem calmer than usual."""
        return super().join(tick + max(PAST - past, 0) + LONGEST, past)

    def usual_means(self) -> Array:
        return np.asarray(np.sinh(self.usual[:, -1]) * _SMALL)

    def features(self, block: Block) -> Array:
        return block.scores.take(self.reads, axis=1)

    def departures(self, totals: Totals, stretches: NDArray[np.intp]) -> Array:
        means = tamed(totals.means(stretches, self.SPANS))
        return np.asarray((means - self.usual[stretches]) * self.sharpness[stretches])

    def gathered(self, departures: Array) -> Array:
        by_state = departures.reshape(len(departures), -1, self._scales.states)
        return np.concatenate([by_state.max(axis=1), -by_state.min(axis=1)], axis=1)

    def jointly(self, totals: Totals, stretches: NDArray[np.intp], departures: Array) -> Array:
        return departures[:, 0]

    def explain(self, alert: Alert, score: int) -> Cause:
        n, totals, stretch, axis = self._scales.states, alert.memory, self.latest(alert.tick), int(self.axes[score])
        departures = self.departures(totals, stretch).reshape(-1, n)
        if jointly := axis < 0:
            axis = int(self.shares(totals, stretch).reshape(-1, n).sum(axis=0).argmax())
        own = departures[:, axis]
        row = int((np.abs(own) if jointly else own if score < n else -own).argmax())
        mean, usual = totals.means(stretch, self.SPANS)[0, 0, row * n + axis], self.usual[stretch[0], 0, row * n + axis]
        more, less, measure = _WORDS.get(self._kinds[row], _OF_ERRORS)
        name, ratio = self._scales.spec.names[axis], mean / max(np.sinh(usual) * _SMALL, 1e-9)
        return Cause(
            self.name,
            name,
            f"{name} {more if own[row] > 0 else less} than usual from 0 s to {alert.seconds(self.ends[stretch[0]])}: "
            f"{measure} averaged {ratio:.3g} times what was expected" + self.together(alert),
        )
