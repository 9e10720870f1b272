"""The learners of the rank bound. The warm-up trains the scores, and the pool only sets m thresholds (`levels`)."""

from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from trajcert.alarm.value.batch import Batch
from trajcert.certificate.bounds import most_given_up
from trajcert.errors import NoCertificateError, count
from trajcert.learn.envelope.adoption import adopt_checks
from trajcert.learn.envelope.checks.learner import Learned, learn_checks
from trajcert.learn.envelope.grades import Calibration
from trajcert.learn.envelope.tube import Tube
from trajcert.learn.learner import Learner, Outcome, Task, worst
from trajcert.runs.episode import Episode
from trajcert.spec.base import Array
from trajcert.spec.learners import level_count

SLACK = 1e-6
"""A limit is this fraction above the score that set it, so that rounding in the live monitor cannot fail that run."""
DULL = 20
"""Warn that the checks are insensitive when most limits are this many times their score's usual peak."""


class Setting(NamedTuple):
    """Each score's limit, and the positions of the runs that were picked, hopeless or given up."""

    limits: Array
    picked: list[int]
    hopeless: list[int]
    given_up: list[int]


def set_limits(scores: Array, floors: Array, runs: Sequence[Episode], levels: int, spare: int) -> Setting:
    """Limits for scores [N, K], set by at most `levels` runs. All runs pass, except the hopeless and `spare` more.

    The first score is V's; the others share one scale. A run with an infinite score is hopeless. Each pick takes the
    worst remaining run, and raises the limits that it exceeds just enough for it to pass. The first pick is by V's
    score, if any run exceeds V's floor. The last pick's worst score becomes the minimum of all the shared limits.

    Why the bound holds: each run that is given up or picked is the highest by a measure that depends only on earlier
    such runs, and cuts off the block of possible runs that would be higher. Any other run passes. So, as in Tukey's
    construction, the failing runs lie in at most r + spare + levels of the blocks.
    """
    hopeless = np.isposinf(scores).any(axis=1)
    left, limits, picked = np.array(~hopeless), floors.copy(), []

    def take(heights: Array, how_many: int) -> list[int]:
        rows = np.flatnonzero(left & (heights > -np.inf))
        taken = worst(runs, rows.tolist(), heights[rows], how_many) if how_many and len(rows) else []
        left[taken] = False
        return taken

    def highest_broken(columns: slice) -> Array:
        broken = scores[:, columns] > limits[columns]
        heights: Array = np.max(scores[:, columns], axis=1, where=broken, initial=-np.inf)
        return heights

    own, shared = slice(1), slice(1, None)
    given_up = take(np.nan_to_num(scores[:, 0]), -(-spare // levels))
    given_up += take(scores[:, shared].max(axis=1, initial=-np.inf), spare - len(given_up))
    for row in take(highest_broken(own), 1):
        limits, picked = np.maximum(limits, scores[row]), [row]
    while len(picked) < levels and (taken := take(heights := highest_broken(shared), 1)):
        limits, picked = np.maximum(limits, scores[taken[0]]), picked + taken
        if len(picked) == levels:
            limits[shared] = np.maximum(limits[shared], heights[taken[0]])
    return Setting(limits, sorted(picked), np.flatnonzero(hopeless).tolist(), sorted(given_up))


class Ranker(Learner):
    """`tube` and `forecast`, trained on a warm-up. A run's scores are the shift of V that it needs, then its grades."""

    rounding = 1e-7

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        spec, revision, warmup, episodes, progress = task
        self._spec, self._episodes, self._progress = spec, episodes, progress
        self._tube = Tube(spec, warmup, progress)
        self._usable = usable = [run for run in warmup if self._tube.need(run) < np.inf]
        self._levels = level_count(episodes, revision, len(usable))
        self._calibrate(learn_checks(spec, revision.checks, usable, progress) if self._levels > 1 else None)

    def adopt(self, stored: Outcome) -> None:
        tube, (weights, bias), (own, own_bias) = self._tube, stored.network.layers[-1], self._tube.shape.layers[-1]
        tube.shape = stored.network.lowered(float(bias[0] - own_bias[0]))
        tube.tightest += float(np.abs(own).sum() - np.abs(weights).sum())
        checks = stored.checks
        self._calibrate(adopt_checks(self._spec, checks, self._usable, self._progress) if checks else None)

    def _calibrate(self, learned: Learned | None) -> None:
        self._learned = learned
        self._calibration = Calibration(self._learned.peaks if self._learned else np.ones((1, 0)))
        self._known: WeakKeyDictionary[Episode, Array] = WeakKeyDictionary()
        self._floors = np.array([self._tube.tightest] + [-np.inf] * (self._learned.panel.size if self._learned else 0))
        if self._spec.synthesis.risk_budget is None:  # With a budget, an odd warm-up run must not raise a limit.
            self._floors = np.vstack([self._floors, *map(self._scores, self._usable)]).max(axis=0)

    def learn(self, pool: Sequence[Episode], batch: Batch) -> Outcome:
        """Set the levels on the runs in the bound, or on the counted ones among them."""
        scores = np.full((len(pool), len(self._floors)), np.inf)
        for row in np.flatnonzero(~batch.hopeless).tolist():
            if row % 50 == 0:
                self._progress("Scoring runs", row, len(pool))
            scores[row] = self._scores(pool[row])
        hopeless, spec = int(np.isposinf(scores).any(axis=1).sum()), self._spec
        if hopeless == self._episodes:
            raise NoCertificateError(
                f"All {count(hopeless, 'run')} in the bound fail whatever is learned. A run fails even if it only "
                "touches the edge of `unsafe` or `domain`: leave more room there."
            )
        spare = most_given_up(self._episodes, self._levels, hopeless, spec.synthesis.risk_budget, spec.confidence)
        setting, learned = set_limits(scores, self._floors, pool, self._levels, spare), self._learned
        shift, grades = float(setting.limits[0]), setting.limits[1:]
        return Outcome(
            self._tube.shape.lowered(shift + SLACK * max(1, abs(shift))),
            setting.picked,
            sorted(setting.hopeless + setting.given_up),
            learned.checks.at(self._calibration.peaks(grades) * (1 + SLACK)) if learned else None,
            self._levels,
            len(setting.given_up),
            learned is not None and self._calibration.headroom(grades) > DULL,
        )

    def _scores(self, run: Episode) -> Array:
        if run not in self._known:
            scores, learned = np.array([self._tube.need(run)]), self._learned
            if learned:
                scores = np.append(scores, self._calibration.grades(learned.panel.peaks(run.times, run.states)))
            self._known[run] = np.where(np.isnan(scores), np.inf, scores)
        return self._known[run]
