"""Puts all scores on one scale, so that they can share one threshold."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from trajcert.spec.base import Array

LEAST_PEAK = 0.3
"""The smallest peak that is used. Scores are in spreads or steps, so anything below this is negligible."""
LEAST_SPREAD, USUAL_SPREAD, USUAL_RUNS = 0.07, 0.25, 3
"""Each log-peak's spread is shrunk toward the typical one, with the weight of this many extra runs."""
TAIL = 1.3
"""A score gets a wider spread if its highest peak is this much further out than a normal distribution predicts."""


class Calibration(NamedTuple):
    """A score's *grade* is the logarithm of its peak, in spreads above its mean over the warm-up runs."""

    mean: Array
    spread: Array

    @classmethod
    def of(cls, peaks: Array, leads: Array | float = 0.0) -> Calibration:
        """From the peaks [runs, scores] of warm-up runs, each scored by checks that did not learn from it.

        `leads` are added to the grades.
        """
        logarithms, runs = np.log(np.maximum(peaks, LEAST_PEAK)), len(peaks)
        mean, spread = logarithms.mean(axis=0), np.zeros(peaks.shape[1])
        if runs > 1:
            highest = (logarithms.max(axis=0) - mean) / (TAIL * special.ndtri(runs / (runs + 1)))
            spread = np.maximum(logarithms.std(axis=0, ddof=1), highest)
        spread = np.sqrt((runs * spread**2 + USUAL_RUNS * USUAL_SPREAD**2) / (runs + USUAL_RUNS) + LEAST_SPREAD**2)
        return cls(mean - leads * spread, spread)

    def grades(self, peaks: Array) -> Array:
        """The grades of a run's peaks."""
        grades: Array = (np.log(np.maximum(peaks, LEAST_PEAK)) - self.mean) / self.spread
        return grades

    def peaks(self, grades: Array) -> Array:
        """The peaks that have these grades."""
        peaks: Array = np.exp((self.mean + grades * self.spread).clip(np.log(LEAST_PEAK), 600))
        return peaks

    def headroom(self, grades: Array) -> float:
        """With these grades as limits, the ratio of a limit to its score's usual peak: the median over the scores."""
        return float(np.median(self.peaks(grades) / self.peaks(np.zeros_like(grades))))
