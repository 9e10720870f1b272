"""The `forecast` learner: V and the checks, with fences that keep odd runs from raising the limits.

A run's *oddness* is its highest weighted grade, on a scale from the warm-up alone, and the odd runs in the bound are
always the oddest. So for each r, the hopeless and the odd runs cut off the first r blocks in a fixed order, and the
rank bound's share of beta for that r covers them, by whatever rule their number was chosen.

In a run's oddness, the grades of `band`, `offset` and `average` count two thirds, since good runs that are early or
late give them a long tail. The fences come from each warm-up run's oddness, by checks and a scale learned without it. A
*width* reaches from their median to their 85th percentile, and is at least 1. The far fence is 5 widths above the
median, and the near one 2.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from trajcert.alarm.checks import forecaster
from trajcert.alarm.checks.check import Packed
from trajcert.alarm.checks.grid import Scales
from trajcert.alarm.checks.panel import Checks, Grading, Panel
from trajcert.learn.envelope.checks.grid import choose_robust_grid
from trajcert.learn.envelope.checks.learner import PARTS, Learned, learn_checks
from trajcert.learn.envelope.grades import Calibration
from trajcert.learn.envelope.quaternions import find_quaternions
from trajcert.learn.envelope.ranking import Graded, Ranker
from trajcert.learn.learner import worst
from trajcert.runs.episode import Episode
from trajcert.spec.base import Array, Model
from trajcert.spec.learners import level_count

FEWEST_RUNS, FEWEST_FOR_NEAR = 12, 30
"""A smaller warm-up cannot tell an odd run from a kind that it has not seen, and gives no such fence."""
NEAR, FAR = 2.0, 5.0
"""The fences are so many widths above the median of the warm-up runs' oddness."""
UPPER, LEAST_WIDTH = 0.85, 1.0
"""A width reaches from that median to this quantile."""
CROWD, CROWD_SHARE = 6, 0.02
"""The near fence applies if so many runs, and such a share of N, are beyond it: they would set the shared level."""
MOST_NEAR = 0.05
"""The near fence fills the odd runs up to this share of N. More would be a long tail of good runs."""
KIND, MOST_ODD = 0.04, 0.1
"""Warm-up runs that stand out alike are a kind of their own from this share on. At most the other share is odd."""
BY_THE_CLOCK, CLOCK_WEIGHT = ("band", "offset", "average"), 2 / 3
"""These checks compare a run with the usual one at the same time, and their grades count so much in oddness. Good runs
that are a little early or late give them a long tail, which a warm-up seldom shows. A pick covers it for free."""


class Forecast(Ranker):
    """Learns the checks a second time if the warm-up has odd runs, without them."""

    slack = 1e-4  # The networks score in 32 bits, and each processor and size of block rounds in its own way.

    def train(self) -> None:
        kept, fenced = self.task.warmup, len(self.task.warmup) >= FEWEST_RUNS
        if level_count(self.task.episodes, self.task.revision, len(kept)) > 1:
            learned = self._learn_checks(kept)
            if odd := odd_rows(learned):
                self.odd_warmup = [kept[row] for row in odd]
                kept = [run for row, run in enumerate(kept) if row not in odd]
                learned = self._learn_checks(kept)
            mean, spread = Calibration.of(learned.peaks, learned.leads)
            fences = _fences(_warmup_oddness(learned, 0)) if fenced else None
            grading = Grading(mean=Packed.of(mean), spread=Packed.of(spread), fences=fences)
            quick = {name: _in_32_bits(stored) for name, stored in learned.checks.learned.items()}
            self.graded = self.adopted(learned.checks.model_copy(update={"learned": quick, "grading": grading}))
        self.train_tube(kept, find_quaternions(self.task.spec, kept))
        self.graded = self.graded if self.levels > 1 else None

    def adopted(self, checks: Checks) -> Graded:
        assert checks.grading is not None
        panel = Panel(Scales(checks.grid, self.task.spec), checks.learned)
        mean, spread = (packed.array(panel.size) for packed in (checks.grading.mean, checks.grading.spread))
        return Graded(checks, panel, Calibration(mean, spread))

    def least_shift(self, needs: Array) -> float:
        """With checks, V gets room beyond the warm-up's needs, so that the picks are mostly left to the checks."""
        known = needs[np.isfinite(needs)]
        return float(needs.max() + (known.max() - np.median(known) if self.graded and len(known) else 0))

    def odd(self, pool: Sequence[Episode], scores: Array) -> NDArray[np.bool_]:
        if not (self.graded and self.graded.checks.grading and (fences := self.graded.checks.grading.fences)):
            return super().odd(pool, scores)
        hopeless, oddness = np.isposinf(scores).any(axis=1), _oddness(self.graded.panel, scores[:, 1:])
        near, far = fences
        odd, beyond = ~hopeless & (oddness > far), np.flatnonzero(~hopeless & (oddness > near))
        crowd = max(CROWD, math.ceil(CROWD_SHARE * self.task.episodes))
        if len(beyond) >= crowd:
            most = max(crowd, math.ceil(MOST_NEAR * self.task.episodes))
            odd[worst(pool, beyond.tolist(), oddness[beyond], most)] = True
        return np.asarray(odd)

    def _learn_checks(self, runs: list[Episode]) -> Learned:
        spec = self.task.spec
        learned = learn_checks(
            spec,
            choose_robust_grid(spec, runs),
            self.task.revision.checks,
            runs,
            self.task.progress,
            self.task.failures,
        )
        ordinary = [check.ordinary(score) for check in learned.panel.checks for score in range(len(check.axes))]
        return learned._replace(peaks=np.maximum(learned.peaks, ordinary))


def odd_rows(learned: Learned) -> list[int]:
    """A warm-up's odd runs. A few that are odd alike must not hide each other, so the highest peaks are ignored."""
    if (runs := len(learned.peaks)) < FEWEST_RUNS:
        return []
    oddness = _warmup_oddness(learned, max(round(KIND * runs) - 2, 0))
    worst = np.argsort(-oddness, kind="stable")[: int(MOST_ODD * runs)]
    return sorted(worst[oddness[worst] > _fences(oddness)[1]].tolist())


def _in_32_bits(stored: Model) -> Model:
    return stored.model_copy(update={"bits": 32}) if isinstance(stored, forecaster.Forecast) else stored


def _oddness(panel: Panel, grades: Array) -> Array:
    """Each run's oddness, from its grades [runs, scores]."""
    return np.asarray((grades * np.where(np.isin(panel.kinds, BY_THE_CLOCK), CLOCK_WEIGHT, 1.0)).max(axis=1))


def _warmup_oddness(learned: Learned, ignored: int) -> Array:
    """Each run's oddness, on a scale made from other runs, without the highest `ignored` peaks of each score."""
    peaks, grades = learned.peaks, np.empty_like(learned.peaks)
    for part in range(PARTS):
        others = np.sort(np.delete(peaks, np.s_[part::PARTS], axis=0), axis=0)
        calibration = Calibration.of(np.minimum(others, others[-1 - ignored]), learned.leads)
        grades[part::PARTS] = calibration.grades(peaks[part::PARTS])
    return _oddness(learned.panel, grades)


def _fences(oddness: Array) -> tuple[float, float]:
    middle, upper = np.quantile(oddness, [0.5, UPPER]).tolist()
    width = max(upper - middle, LEAST_WIDTH)
    return middle + (NEAR if len(oddness) >= FEWEST_FOR_NEAR else FAR) * width, middle + FAR * width
