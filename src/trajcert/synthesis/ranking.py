"""The learners of the rank bound: the warm-up gives each run m scores, and the runs in the bound only set m levels."""

from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from trajcert.certificate.batch import Batch
from trajcert.certificate.bounds import most_given_up
from trajcert.episodes.episode import Episode
from trajcert.errors import NoCertificateError, count
from trajcert.spec.base import Array
from trajcert.spec.learners import level_count
from trajcert.spec.model import Spec
from trajcert.synthesis.checks.learning import learn_checks
from trajcert.synthesis.loop import Outcome, Progress, worst
from trajcert.synthesis.tube import Tube

SLACK = 1e-7
"""A level stands this share above the score that set it, so that rounding in the live monitor cannot fail that run."""


class Setting(NamedTuple):
    """The levels, and the positions of the runs that had a part in them."""

    levels: Array
    picked: list[int]
    hopeless: list[int]
    given_up: list[int]


def set_levels(scores: Array, floors: Array, runs: Sequence[Episode], spare: int) -> Setting:
    """Set each of m levels just above the highest of its scores [N, m], or of its floor if that is higher.

    A run with a score of infinity is hopeless, and sets no level. Of the others, `spare` are given up first: each level
    in turn gives up an equal share, its highest among the runs that are left. That is Tukey's construction, so the runs
    that fail lie in at most r + spare + m of the blocks that the runs cut.
    """
    hopeless = np.isposinf(scores).any(axis=1)
    left, m = np.array(~hopeless), len(floors)

    def highest(level: int, how_many: int) -> list[int]:
        rows = np.flatnonzero(left)
        return worst(runs, rows.tolist(), scores[rows, level], how_many) if how_many and len(rows) else []

    for level in range(m):
        left[highest(level, spare // m + (level < spare % m))] = False
    picked = {row for level in range(m) for row in highest(level, 1) if scores[row, level] > floors[level]}
    tops = np.vstack([floors, scores[left]]).max(axis=0)
    levels = tops + SLACK * np.maximum(1, np.abs(tops))
    return Setting(
        levels, sorted(picked), np.flatnonzero(hopeless).tolist(), np.flatnonzero(~hopeless & ~left).tolist()
    )


class Ranker:
    """`tube` and `forecast`, trained on a warm-up. The first score of a run is the shift of V that it needs."""

    def __init__(self, spec: Spec, warmup: Sequence[Episode], episodes: int, progress: Progress) -> None:
        self._spec, self._episodes, self._progress = spec, episodes, progress
        self._tube = Tube(spec, warmup, progress)
        usable = [run for run in warmup if self._tube.need(run) < np.inf]
        self._count = level_count(episodes, spec.learner, len(usable))
        self._checks = learn_checks(spec, usable, self._count - 1, progress) if self._count > 1 else None
        self._scorer = self._checks.scorer(spec) if self._checks else None
        self._known: WeakKeyDictionary[Episode, Array] = WeakKeyDictionary()
        self._floors = np.array([self._tube.tightest] + [-np.inf] * (self._count - 1))
        if spec.synthesis.risk_budget is None:  # With a budget, an odd warm-up run must not raise a level.
            self._floors = np.vstack([self._floors, *map(self._scores, usable)]).max(axis=0)

    def learn(self, pool: Sequence[Episode], batch: Batch) -> Outcome:
        """Set the levels on the runs in the bound, or on the counted ones among them."""
        scores = np.full((len(pool), self._count), np.inf)
        for row in np.flatnonzero(~batch.hopeless).tolist():
            if row % 50 == 0:
                self._progress("Scoring runs", row, len(pool))
            scores[row] = self._scores(pool[row])
        hopeless, spec = int(np.isposinf(scores).any(axis=1).sum()), self._spec
        if hopeless == self._episodes:
            raise NoCertificateError(
                f"All {count(hopeless, 'run')} in the bound fail whatever V is. The guards fail a run that only "
                "touches the edge of `unsafe` or `domain`: leave more room there."
            )
        spare = most_given_up(self._episodes, self._count, hopeless, spec.synthesis.risk_budget, spec.confidence)
        setting = set_levels(scores, self._floors, pool, spare)
        return Outcome(
            self._tube.shape.lowered(setting.levels[0]),
            setting.picked,
            sorted(setting.hopeless + setting.given_up),
            self._checks.at(setting.levels[1:].tolist()) if self._checks else None,
            self._count,
            len(setting.given_up),
        )

    def _scores(self, run: Episode) -> Array:
        if run not in self._known:
            peaks = self._scorer.peaks(run.times, run.states) if self._scorer else np.zeros(0)
            scores = np.array([self._tube.need(run), *peaks])
            self._known[run] = np.where(np.isnan(scores), np.inf, scores)
        return self._known[run]
