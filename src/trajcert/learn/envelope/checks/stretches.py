"""What the learners of the whole run's checks share: the stretches, the usual means, and the joint score."""

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trajcert.alarm.checks.check import Packed
from trajcert.alarm.checks.stretches import Totals, mahalanobis, whitening
from trajcert.learn.envelope.checks.learner import PARTS, CheckLearner, Warmup
from trajcert.spec.base import Array

FEWEST_RUNS, LEAST_SHARE = 3, 0.25
"""A stretch is watched if so many warm-up runs, and such a share of them, lasted to its end."""
POOLED = 0.3
"""A mean's spread is at least this share of its median over the stretches."""
RANK = 20
"""The most directions in which departures are known to go together."""
JOINT_LEAD = 1.0
"""The joint score is one among hundreds, and would hardly ever be the first to ring without this."""
_CLIP = 4.0


def stretch_ends(warmup: Warmup, stretches: int) -> Array:
    """The ends of stretches of equal length, so many in a usual run. The last is as late as enough runs last."""
    lengths = np.sort([run.ticks[-1] + 1 for run in warmup.runs])[::-1]
    usual = float(np.quantile(lengths, 0.4, method="lower"))
    last = lengths[min(max(FEWEST_RUNS, int(LEAST_SHARE * len(lengths))), len(lengths) - 1)]
    step = max(usual / stretches, last / (2 * stretches), 1)
    return np.unique(np.rint(np.arange(1, last / step + 1e-6) * step)).astype(float)


def loadings_of(departures: Array, runs: int, shrink: float) -> Array:
    """Loadings [features, rank] for the covariance of departures [runs, features], shrunk toward the identity."""
    clipped = departures.clip(-_CLIP, _CLIP) * np.sqrt((1 - shrink) / shrink / max(runs, 1))
    loadings = clipped.T @ np.linalg.eigh(clipped @ clipped.T)[1][:, -RANK:]
    return np.asarray(loadings * np.where(loadings.sum(axis=0) < 0, -1, 1))  # So that a replay has the same signs.


class StretchLearner(CheckLearner):
    """Fits once without each part of the warm-up, which shows the joint score's usual size on unseen runs."""

    least_spread: float

    def __init__(
        self, warmup: Warmup, ends: Array, means: Array, totals: list[Totals], watched: NDArray[np.bool_]
    ) -> None:
        """`means` is [runs, stretches, spans, features], and `watched` says which features are."""
        self._warmup, self._ends, self._means, self._watched = warmup, ends, means, watched
        self._done = np.arange(len(ends)) < np.array([own.done for own in totals])[:, None]
        parts = range(min(PARTS, len(means)))
        self._fits = {part: self._fit(part) for part in (*parts, None)}
        distances = np.zeros(self._done.shape)
        for part in parts:
            usual, sharpness, loadings = self._fits[part]
            departures = self.jointly((means[part::PARTS] - usual) * sharpness)
            distances[part::PARTS] = mahalanobis(whitening(self.unpacked(loadings)), departures)
        self._distance = [
            max(float(np.median(own[done])), 1.0) for own, done in zip(distances.T, self._done.T, strict=True)
        ]

    @abstractmethod
    def jointly(self, departures: Array) -> Array:
        """From [runs, stretches, spans, features] to [runs, stretches, joint features]."""

    @abstractmethod
    def loadings(self, departures: Array, done: NDArray[np.bool_]) -> Array:
        """The loadings as they are stored. A departure is 0 where its run was not `done`."""

    def unpacked(self, loadings: Array) -> Array:
        """[stretches, joint features, rank]"""
        return loadings

    def lead(self, axes: NDArray[np.intp]) -> Array:
        return np.where(axes < 0, JOINT_LEAD, 0.0)

    def fields(self, without: int | None, shift: Array | float = 0.0) -> dict[str, Any]:
        """The fields of `Stretches`, with the usual means moved by `shift`."""
        usual, sharpness, loadings = self._fits[without]
        arrays = {"usual": usual + shift, "sharpness": sharpness, "loadings": loadings}
        packed = {name: Packed.of(array) for name, array in arrays.items()}
        return {"ends": self._ends.tolist(), **packed, "distance": self._distance}

    def _fit(self, without: int | None) -> tuple[Array, Array, Array]:
        left_out = list(self._warmup.part(without))
        means, done = np.delete(self._means, left_out, axis=0), np.delete(self._done, left_out, axis=0)
        counted, runs = done[..., None, None], done.sum(axis=0)[:, None, None]
        usual = (means * counted).sum(axis=0) / np.maximum(runs, 1)
        variance = ((means - usual) ** 2 * counted).sum(axis=0) / np.maximum(runs - 1, 1)
        variance += POOLED**2 * np.median(variance, axis=0) + self.least_spread**2
        sharpness = (runs >= FEWEST_RUNS) * self._watched / np.sqrt(variance)
        return usual, sharpness, self.loadings((means - usual) * sharpness * counted, done)
