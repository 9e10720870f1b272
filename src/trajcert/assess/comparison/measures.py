"""The figures of each run that are compared. Nothing here knows which set a run is in, which makes the test exact."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from trajcert.assess.comparison.resampler import Resampler
from trajcert.runs.episode import Episode
from trajcert.spec.base import Array
from trajcert.spec.model import Spec

STRETCHES = (1, 4, 20)
"""A run's time is cut into so many parts, in turn. The last is a multiple of the others."""
AHEAD = (1, 5)
"""A signal's response is its change over so many steps."""
MOST_PAIRED = 40
"""With more signals, each one's response is set only against itself."""
_RIDGE = 1e-6
_CALM = 0.9
"""Noise is read from this share of the steps, so that a signal's real leaps are not taken for it."""
_SAME = 1e-9
"""Values that differ by less than this share of a signal's spread are equal: how a file was saved must not matter."""


class Measure(NamedTuple):
    """One figure of a run. `family` groups those of one kind and scale."""

    kind: str
    family: str
    signal: int = -1
    """Its index among the states; -1 for the run as a whole."""
    start: float = 0.0
    end: float = math.nan
    """The seconds into the run that it covers. The end is NaN for the whole run."""
    other: int = -1
    """For a `response`, the signal that it is a response to."""


class Measured(NamedTuple):
    """The measures, and their values [runs, measures] in the signals' units. NaN where a run has none."""

    measures: list[Measure]
    values: Array
    influence: Array
    """[n, n]: how surely the row's signal bears on the coming change of the column's, in standard errors."""


def measure(spec: Spec, runs: Sequence[Episode]) -> Measured:
    """Every run's measures. Only one run at a time is held resampled."""
    resample = Resampler(spec, runs)
    responses = [_Response(ahead, map(resample, runs), len(spec.state)) for ahead in AHEAD]
    measures: list[Measure] = []
    rows = []
    with np.errstate(all="ignore"):
        for run in runs:
            values = resample(run)
            parts = [*_levels(values, resample), *(part for own in responses for part in own.of(values, resample))]
            rows.append(np.concatenate([[resample.duration(run)], *(part[1].ravel() for part in parts)]))
            measures = measures or [Measure("duration", "run"), *(own for part in parts for own in part[0])]
    return Measured(measures, np.array(rows), responses[0].influence)


Part = tuple[Iterator[Measure], Array]
"""Some measures, which are made only for the first run, and their values."""


def _each(kind: str, family: str, n: int, edges: Sequence[float] = (0.0, math.nan)) -> Iterator[Measure]:
    return (Measure(kind, family, axis, edges[at], edges[at + 1]) for at in range(len(edges) - 1) for axis in range(n))


def _rounded(values: Array) -> Array:
    return np.asarray(np.rint(values / _SAME) * _SAME)


def _mean(values: Array) -> Array:
    """Over the first axis, of those that are numbers."""
    known = ~np.isnan(values)
    return np.asarray(np.where(known, values, 0.0).sum(axis=0) / known.sum(axis=0))


def _quantile(values: Array, share: float) -> Array:
    """Over the first axis, of those that are numbers."""
    ordered = np.sort(np.vstack([values, np.full(values.shape[1], np.nan)]), axis=0)
    return np.asarray(ordered[(share * (~np.isnan(values)).sum(axis=0)).astype(int), np.arange(values.shape[1])])


def _levels(values: Array, resample: Resampler) -> Iterator[Part]:
    n, center, scale, known = values.shape[1], resample.center, resample.scale, ~np.isnan(values)
    finest = STRETCHES[-1]
    steps = int(resample.span / resample.step + 0.25) + 1
    cuts = np.rint(np.linspace(0, steps, finest + 1)).astype(int)
    own = np.where(known, values, 0.0)
    sums = np.concatenate([np.zeros((1, 3, n)), np.stack([known, own, own**2], axis=1).cumsum(axis=0)])
    for count in STRETCHES:
        at = np.unique(cuts[:: finest // count]) if count > 1 else np.array([0, len(values)])
        edges = np.minimum(at * resample.step, resample.span).tolist() if count > 1 else [0.0, math.nan]
        rows, total, squares = np.diff(sums[at.clip(max=len(values))], axis=0).swapaxes(0, 1)
        mean = np.where(2 * rows >= np.diff(at)[:, None], total / rows, np.nan)  # A run may end within a stretch.
        variance = np.where(rows > 2, np.rint((squares / rows - mean**2) / _SAME).clip(0) * _SAME, np.nan)
        yield _each("mean", f"mean {count}", n, edges), center + scale * _rounded(mean)
        yield _each("spread", f"spread {count}", n, edges), scale * np.sqrt(variance)
    ends = {"lowest": np.fmin.reduce(values), "highest": np.fmax.reduce(values), "first": values[0], "last": values[-1]}
    for kind, value in ends.items():
        yield _each(kind, "ends", n), center + scale * _rounded(value)
    bends = np.abs(np.diff(values, 2, axis=0))
    bends = np.minimum(bends, _quantile(bends, _CALM))
    yield _each("noise", "noise", n), scale * _rounded(_mean(bends)) / 1.85  # The deviation, if the noise is white.
    yield _each("missing", "ends", n), 1 - known.mean(axis=0)


class _Response:
    """One linear fit to all runs of each signal's coming change, from the states and their latest changes."""

    def __init__(self, ahead: int, runs: Iterator[Array], n: int) -> None:
        self._ahead, self._n = ahead, n
        gram, moments = np.zeros((2 * n + 1, 2 * n + 1)), np.zeros((2 * n + 1, n))
        squares = np.zeros(n)
        for terms, changes in map(self._examples, runs):
            gram, moments = gram + terms.T @ terms, moments + terms.T @ changes
            squares += (changes**2).sum(axis=0)
        rows = max(gram[-1, -1], 1.0)
        inverse = np.linalg.inv(gram + _RIDGE * rows * np.eye(len(gram)))
        self._weights = inverse @ moments
        self._middle = gram[-1, :n] / rows
        self._variance = np.maximum(gram.diagonal()[:n] / rows - self._middle**2, _RIDGE)
        left = np.maximum((squares - (self._weights * moments).sum(axis=0)) / rows, _SAME)
        self.influence = np.abs(self._weights[:n]) / np.sqrt(np.outer(inverse.diagonal()[:n], left))

    def _examples(self, values: Array) -> tuple[Array, Array]:
        ahead, values = self._ahead, values.clip(-8, 8)  # One wild value must not decide the fit.
        values[:, np.isnan(values).mean(axis=0) > 0.5] = 0.0  # Nor must a dead signal void the others' rows.
        # The terms are means over earlier rows. If they shared noise with the change, a signal that only moved to
        # another level would seem to respond differently.
        rows = max(len(values) - 3 * ahead, 0)
        means = np.mean([values[at : at + rows + ahead] for at in range(ahead)], axis=0) if rows else values[:0]
        terms = np.column_stack([means[ahead:], means[ahead:] - means[:rows], np.ones(rows)])
        changes = values[3 * ahead :] - values[2 * ahead :][:rows]
        whole = ~(np.isnan(terms).any(axis=1) | np.isnan(changes).any(axis=1))
        return terms[whole], changes[whole]

    def of(self, values: Array, resample: Resampler) -> Iterator[Part]:
        """A run's errors against the fit, as rates of change: their mean and size, and their slope on each state."""
        n, (terms, changes) = self._n, self._examples(values)
        errors, per_second = changes - terms @ self._weights, resample.scale / (self._ahead * resample.step)
        family, dead = f"response {self._ahead}", np.isnan(values).mean(axis=0) > 0.5
        errors[:, dead] = np.nan
        yield _each("drift", family, n), per_second * _rounded(_mean(errors))
        yield _each("unpredictability", family, n), per_second * _rounded(_mean(np.abs(errors)))
        slopes = (terms[:, :n] - self._middle).T @ errors / np.float64(len(errors)) / self._variance[:, None]
        slopes = _rounded(slopes + self._weights[:n]) * per_second / resample.scale[:, None]
        slopes[dead] = np.nan
        pairs = np.ones((n, n), bool) if n <= MOST_PAIRED else np.eye(n, dtype=bool)
        yield (
            (Measure("response", f"slope {self._ahead}", int(i), other=int(j)) for j, i in np.argwhere(pairs)),
            slopes[pairs],
        )
