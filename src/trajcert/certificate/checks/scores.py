"""The scores of a run, step by step. Whole runs and live ones go through the same code, in blocks of any size."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from trajcert.certificate.checks.blame import RECALL
from trajcert.certificate.checks.forecast import PAST, VIEWS, WINDOWS, ErrorReader, Forecast, Forecaster
from trajcert.certificate.checks.grid import GridReader, Scales, Steps
from trajcert.certificate.checks.history import History
from trajcert.certificate.checks.likeness import Comparer, Likeness
from trajcert.spec.base import Array

_STATES, _NUMBERS = 4096, 100_000  # In one block, so that memory is flat and the arrays stay in the cache.


class Measures:
    """All that gives scores, in arrays. Raises ValueError if the parts do not fit each other."""

    def __init__(self, scales: Scales, forecast: Forecast, likeness: Likeness) -> None:
        self.scales, self.forecaster, self.comparer = scales, Forecaster(scales, forecast), Comparer(scales, likeness)
        self.shape = len(WINDOWS), len(VIEWS), *self.forecaster.shape
        self.errors = math.prod(self.shape)
        """The first so many scores are the forecasts' errors, in `shape`."""
        self.size = self.errors + self.comparer.size

    def peaks(self, times: Array, states: Array) -> Array:
        """The highest of each score over a run."""
        peaks = np.zeros(self.size)
        for block in ScoreReader(self).read(times, states):
            peaks = np.maximum(peaks, block.scores.max(axis=0))
        return peaks


class Block(NamedTuple):
    """The scores of some steps. The arrays hold until the next block is read."""

    steps: Steps
    scores: Array
    """[steps, scores]"""
    values: Array
    """[RECALL + steps, n]: the steps' values, after those that came before."""


class ScoreReader:
    """Scores one run. States that are not finite are skipped: they fail the run already."""

    def __init__(self, measures: Measures) -> None:
        self._measures, self.grid = measures, GridReader(measures.scales)
        self.errors = ErrorReader(measures.forecaster)
        self._values: History | None = None

    def read(self, times: Array, states: Array) -> Iterator[Block]:
        """Take the next states, at seconds into the run."""
        finite, size = np.flatnonzero(np.isfinite(states).all(axis=1)), _NUMBERS // self._measures.size + 1
        for first in range(0, len(finite), _STATES):
            rows = finite[first : first + _STATES]
            steps = self.grid.read(times[rows], states[rows])
            steps = steps._replace(rows=rows[steps.rows])
            for start in range(0, len(steps.rows), size):
                yield self.score(Steps(*(part[start : start + size] for part in steps)))  # type: ignore[arg-type]

    def score(self, steps: Steps) -> Block:
        """Take the next steps of `grid`."""
        measures = self._measures
        self._values = self._values or History(RECALL, steps.values[0])
        values = self._values.extend(steps.values)
        recent, scores = values[RECALL - PAST :], np.empty((len(steps.ticks), measures.size))
        np.abs(self.errors.read(recent, steps.ticks).reshape(len(scores), -1), out=scores[:, : measures.errors])
        measures.comparer(recent, steps, scores[:, measures.errors :])
        return Block(steps, scores, values)
