"""The learners of the rank bound. The warm-up trains the scores, and the pool only sets m thresholds (`levels`)."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from trajcert.alarm.checks.panel import Checks, Panel
from trajcert.alarm.quaternions import Quaternion
from trajcert.alarm.value.batch import Batch
from trajcert.certificate.bounds import most_given_up
from trajcert.errors import InputError, NoCertificateError, count
from trajcert.learn.envelope.grades import Calibration
from trajcert.learn.envelope.tube import Tube
from trajcert.learn.learner import Learner, Outcome, Task, worst
from trajcert.runs.episode import Episode
from trajcert.spec.base import Array
from trajcert.spec.learners import level_count

DULL = 20
"""Warn that the checks are insensitive when most limits are this many times their score's usual peak."""
ROOM = 1.5
"""Limits are raised to so many grades above a false alert's scores, since runs like it scatter as others do."""
_ALL_ODD = "They are all unlike the warm-up. If that came from `--warmup-data`, give runs of the same task there."
_ALL_AT_AN_EDGE = "A run fails even if it only touches the edge of `unsafe` or `domain`: leave more room there."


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


class Graded(NamedTuple):
    """Checks without their limits, and the scale on which their scores share a level."""

    checks: Checks
    panel: Panel
    calibration: Calibration


class Ranker(Learner):
    """The `tube` learner, to which `forecast` adds checks. A run's scores are the shift that V needs, then grades."""

    rounding, slack = 1e-6, 1e-6
    """A limit is `slack` above the score that set it, so that rounding in the live monitor cannot fail that run."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.graded: Graded | None = None
        self.odd_warmup: list[Episode] = []
        self.train()
        self._set_floors()

    def train(self) -> None:
        """Learn from the warm-up."""
        self.train_tube(self.task.warmup)

    def train_tube(self, runs: Sequence[Episode], quaternions: Sequence[Quaternion] = ()) -> None:
        """Learn V from some runs. Those of them that it can satisfy must pass whatever the levels are."""
        self._tube = Tube(self.task.spec, runs, self.task.progress, quaternions)
        self.usable = [run for run in runs if self._tube.need(run) < np.inf]
        self.levels = level_count(self.task.episodes, self.task.revision, len(self.usable))

    def adopt(self, stored: Outcome) -> None:
        tube, (weights, bias), (own, own_bias) = self._tube, stored.network.layers[-1], self._tube.shape.layers[-1]
        tube.shape = stored.network.lowered(float(bias[0] - own_bias[0]))
        tube.tightest += float(np.abs(own).sum() - np.abs(weights).sum())
        self.graded = self.adopted(stored.checks) if stored.checks else None
        self._set_floors()

    def adopted(self, checks: Checks) -> Graded | None:
        """Stored checks, with the scale that they had in training."""
        return None

    def least_shift(self, needs: Array) -> float:
        """V's shift before any run in the bound is seen, from the shifts that the warm-up runs need."""
        return float(needs.max())

    def odd(self, pool: Sequence[Episode], scores: Array) -> NDArray[np.bool_]:
        """Which runs in the bound set no level, and count as failed, though their scores [N, K] are finite."""
        return np.zeros(len(scores), bool)

    def learn(self, pool: Sequence[Episode], batch: Batch) -> Outcome:
        """Set the levels on the runs in the bound, or on the counted ones among them."""
        spec, episodes, graded = self.task.spec, self.task.episodes, self.graded
        scores = np.full((len(pool), len(self._floors)), np.inf)
        for row in np.flatnonzero(~batch.hopeless).tolist():
            if row % 50 == 0:
                self.task.progress("Scoring runs", row, len(pool))
            scores[row] = self._scores(pool[row])
        scores[odd := self.odd(pool, scores)] = np.inf
        if (hopeless := int(np.isposinf(scores).any(axis=1).sum())) == episodes:
            raise NoCertificateError(
                f"All {count(hopeless, 'run')} in the bound fail whatever is learned. "
                + (_ALL_ODD if odd.any() else _ALL_AT_AN_EDGE)
            )
        spare = most_given_up(episodes, self.levels, hopeless, spec.synthesis.risk_budget, spec.confidence)
        setting = set_limits(scores, self._floors, pool, self.levels, spare)
        limits = np.max([setting.limits, *map(self._excuse, self.task.excused)], axis=0)
        shift, grades = float(limits[0]), limits[1:]
        return Outcome(
            self._tube.shape.lowered(shift + Ranker.slack * max(1, abs(shift))),
            setting.picked,
            sorted(setting.hopeless + setting.given_up),
            graded and graded.checks.at(graded.calibration.peaks(grades) * (1 + self.slack)),
            self.levels,
            len(setting.given_up),
            graded is not None and graded.calibration.headroom(grades) > DULL,
            (*self.odd_warmup, *compress(pool, odd)),
        )

    def _excuse(self, whole: Episode) -> Array:
        """The least limits that let a false alert pass, with room for runs like it. V's is the warm-up's scatter."""
        run = whole.until_stopped()
        needs = np.array([self._scores(own)[0] for own in self.usable])
        needs = needs[np.isfinite(needs)]
        shift = self._tube.need(run, cut_short=run is not whole) + (needs.max() - np.median(needs) if len(needs) else 0)
        limits = np.append(shift, self._scores(run)[1:] + ROOM)
        if np.isposinf(limits).any():
            raise InputError(f"--warmup-data: no limit would let run `{run.id}` pass. Leave it out.")
        return limits

    def _set_floors(self) -> None:
        self._known: WeakKeyDictionary[Episode, Array] = WeakKeyDictionary()
        self._floors = np.array([self._tube.tightest] + [-np.inf] * (self.graded.panel.size if self.graded else 0))
        if self.usable and self.task.spec.synthesis.risk_budget is None:  # With a budget, they must raise no limit.
            scores = np.array([self._scores(run) for run in self.usable])
            self._floors = np.append(max(self._floors[0], self.least_shift(scores[:, 0])), scores[:, 1:].max(axis=0))

    def _scores(self, run: Episode) -> Array:
        if run not in self._known:
            scores = np.array([self._tube.need(run)])
            if graded := self.graded:
                peaks = graded.panel.peaks(run.times, run.states, run.rests)
                scores = np.append(scores, graded.calibration.grades(peaks))
            self._known[run] = np.where(np.isnan(scores), np.inf, scores)
        return self._known[run]
