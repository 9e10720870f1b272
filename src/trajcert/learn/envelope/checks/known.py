"""Learning the direction from the good runs to each known failure, whitened by the good runs' covariance.

The direction is in the states' means and the scores' means and peaks. A run scores by how far it departs in one
failure's direction, or in their common one. These few scores rank 2.5 grades higher than others.
"""

import numpy as np
from numpy.typing import NDArray

from trajcert.alarm.checks.check import Packed
from trajcert.alarm.checks.grid import Steps
from trajcert.alarm.checks.known import Directions, KnownCheck, Profile, softened
from trajcert.alarm.checks.panel import Panel, ScoreReader
from trajcert.alarm.checks.stretches import whitening
from trajcert.learn.envelope.checks.learner import PARTS, CheckLearner, Warmup
from trajcert.learn.envelope.checks.stretches import FEWEST_RUNS, POOLED, loadings_of, stretch_ends
from trajcert.spec.base import Array

STRETCHES, SHRINK = 12, 0.4
MOST_DIRECTIONS = 16
"""Further failures only add to the direction that all have in common."""
CHANCE = 2.0
"""A departure of fewer spreads may be chance, so the last direction leaves it out. That finds a fault in one signal."""
LEAD = 2.5
"""These few scores so get about as many of the false alarms as the hundreds of others together."""
_LEAST_OF_A_STATE, _LEAST_OF_A_SCORE = 1e-3, 0.05


class KnownLearner(CheckLearner):
    """Good runs and failures alike are scored by earlier checks that were learned without a part of the warm-up."""

    check = KnownCheck

    @classmethod
    def can_learn(cls, warmup: Warmup) -> bool:
        return bool(warmup.failures) and len(warmup.runs) > FEWEST_RUNS

    def __init__(self, warmup: Warmup) -> None:
        self._warmup, self._ends, n = warmup, stretch_ends(warmup, STRETCHES), warmup.scales.states
        panels = [warmup.earlier(part) for part in range(min(PARTS, len(warmup.runs)))]
        first, spec = panels[0], warmup.scales.spec
        plain = np.flatnonzero(np.isin(first.kinds, ("range", "frozen", "nearest")))
        self._columns = np.union1d(first.averaged, plain)
        self._axes = np.concatenate([np.tile(np.arange(n), 2), np.tile(first.axes[self._columns], 2)])
        self._watched = ~np.isin(self._axes, spec.skipped("known"))
        self._least = np.where(np.arange(len(self._axes)) < 2 * n, _LEAST_OF_A_STATE, _LEAST_OF_A_SCORE)
        self._good, self._done = self._profiles(panels, warmup.runs)
        self._failed, self._lasted = self._profiles(panels, warmup.failures)

    def stored(self, without: int | None) -> Directions:
        left_out = list(self._warmup.part(without))
        good, done = np.delete(self._good, left_out, axis=0), np.delete(self._done, left_out, axis=0)[..., None]
        runs = done.sum(axis=0)
        usual = (good * done).sum(axis=0) / np.maximum(runs, 1)
        variance = ((good - usual) ** 2 * done).sum(axis=0) / np.maximum(runs - 1, 1)
        variance += POOLED**2 * np.median(variance, axis=0) + self._least**2
        sharpness = (runs >= FEWEST_RUNS) * self._watched / np.sqrt(variance)
        good = softened((good - usual) * sharpness) * done
        failed = softened((self._failed - usual) * sharpness) * self._lasted[..., None]
        directions = [_directions(good[:, at], int(runs[at, 0]), failed[:, at]) for at in range(len(self._ends))]
        return Directions(
            ends=self._ends.tolist(),
            columns=self._columns.tolist(),
            axes=self._axes.tolist(),
            usual=Packed.of(usual),
            sharpness=Packed.of(sharpness),
            directions=Packed.of(directions),
        )

    def lead(self, axes: NDArray[np.intp]) -> Array:
        return np.full(len(axes), LEAD)

    def _profiles(self, panels: list[Panel], runs: list[Steps]) -> tuple[Array, NDArray[np.bool_]]:
        """The features [runs, stretches, features], and to the end of which stretches each run lasted."""
        scales, stretches = self._warmup.scales, np.arange(len(self._ends))
        profiles = [Profile(self._ends, scales.states, len(self._columns)) for _ in runs]
        for row, (profile, run) in enumerate(zip(profiles, runs, strict=True)):
            for block in ScoreReader(panels[row % len(panels)]).blocks(run):
                profile.take(block.steps.ticks, scales.wrapped(block.steps.values), block.scores[:, self._columns])
        lasted = stretches < np.array([profile.done for profile in profiles])[:, None]
        return np.array([profile.at(stretches) for profile in profiles]), lasted


def _directions(good: Array, runs: int, failed: Array) -> Array:
    """[failures + 2, features] for one stretch, from the departures of good runs and of failures."""
    shared = whitening(loadings_of(good, runs, SHRINK))

    def whitened(departures: Array) -> tuple[Array, Array]:
        weights = departures - departures @ shared.T @ shared
        return weights, np.sqrt(np.abs((weights * departures).sum(axis=1, keepdims=True)) * SHRINK) + 1e-9

    shares = 1 / whitened(failed)[1] * failed.any(axis=1, keepdims=True)
    common = (failed * shares).sum(axis=0, keepdims=True) / (np.linalg.norm(shares) or 1.0)
    beyond_chance = common * (1 - CHANCE**2 / np.maximum(common**2, CHANCE**2))
    weights, lengths = whitened(np.concatenate([failed[:MOST_DIRECTIONS], common, beyond_chance]))
    return np.asarray(weights / lengths)
