"""The scores of a run, step by step. Whole runs and live ones go through the same code, in blocks of any size."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from trajcert.alarm.checks.grid import GridReader, History, Scales, Steps
from trajcert.alarm.checks.likeness import Comparer, Likeness
from trajcert.alarm.checks.predictor import PAST, VIEWS, WINDOWS, ErrorReader, Forecast, Forecaster
from trajcert.alarm.explain.blame import RECALL
from trajcert.spec.base import Array

_STATES, _NUMBERS = 4096, 100_000  # In one block, so that memory is flat and the arrays stay in the cache.


class Measures:
    """The forecaster and comparer, which together give all the scores. Raises ValueError if they do not match."""

    def __init__(self, scales: Scales, forecast: Forecast, likeness: Likeness) -> None:
        self.scales, self.forecaster, self.comparer = scales, Forecaster(scales, forecast), Comparer(scales, likeness)
        self.shape = len(WINDOWS), len(VIEWS), *self.forecaster.shape
        self.errors = math.prod(self.shape)
        """How many of the scores, from the first, are forecast errors. `shape` is their layout."""
        self.size = self.errors + self.comparer.size
        self.axes = np.append(np.arange(self.size - 2) % scales.states, [-1, -1])
        """The state that each score is about; -1 for all at once."""
        self.muted = np.flatnonzero(np.isin(self.axes, scales.spec.held))
        """The scores of held states, which are always 0: such a state is a command and not a measurement."""

    def peaks(self, times: Array, states: Array) -> Array:
        """The highest of each score over a run."""
        peaks = np.zeros(self.size)
        for block in ScoreReader(self).read(times, states):
            peaks = np.maximum(peaks, block.scores.max(axis=0))
        return peaks


class Block(NamedTuple):
    """The scores of some steps. The arrays are valid only until the next block is read."""

    steps: Steps
    scores: Array
    """[steps, scores]"""
    values: Array
    """[RECALL + steps, n]: the steps' values, after those that came before."""
    since: float
    """The tick of the latest new order (see `jumps`), or 0. Forecasts made before it are ignored."""


class ScoreReader:
    """Scores one run. States that are not finite are skipped: they fail the run already."""

    def __init__(self, measures: Measures) -> None:
        self._measures, self.grid = measures, GridReader(measures.scales)
        self.errors = ErrorReader(measures.forecaster)
        self._values: History | None = None
        self._jumps, self._orders, self._since = np.zeros(measures.scales.states), 0, 0.0

    def read(self, times: Array, states: Array) -> Iterator[Block]:
        """Take the next states, at seconds into the run."""
        finite, size = np.flatnonzero(np.isfinite(states).all(axis=1)), _NUMBERS // self._measures.size + 1
        for first in range(0, len(finite), _STATES):
            rows = finite[first : first + _STATES]
            steps = self.grid.read(times[rows], states[rows])
            steps = steps._replace(rows=rows[steps.rows])
            for start in range(0, len(steps.rows), size):
                yield from self.score(steps.part(slice(start, start + size)))

    def score(self, steps: Steps) -> Iterator[Block]:
        """Take the next steps of `grid`."""
        if not self._measures.scales.spec.held:
            yield self._block(steps)
            return
        for part in map(steps.part, steps.between_jumps()):
            jump, new_order = part.jumps[0] - self._jumps, part.orders[0] != self._orders
            if self._values and (new_order or jump.any()):
                self._values.latest[:] += jump  # Shift the history too, so that the jump is not seen as motion.
                self.errors.jump(jump, new_order)
                self._since = float(part.ticks[0]) if new_order else self._since
            self._jumps, self._orders = part.jumps[0], part.orders[0]
            yield self._block(part)

    def _block(self, steps: Steps) -> Block:
        measures = self._measures
        self._values = self._values or History(RECALL, steps.values[0])
        values = self._values.extend(steps.values)
        recent, scores = values[RECALL - PAST :], np.empty((len(steps.ticks), measures.size))
        np.abs(self.errors.read(recent, steps.ticks).reshape(len(scores), -1), out=scores[:, : measures.errors])
        measures.comparer(recent, steps, scores[:, measures.errors :])
        if len(measures.muted):
            scores[:, measures.muted] = 0
        return Block(steps, scores, values, self._since)
