"""From the warm-up to checks, and to one scale for all their scores."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trajcert.alarm.checks.grid import Scales
from trajcert.alarm.checks.model import Checks
from trajcert.alarm.checks.scores import Measures
from trajcert.learn.envelope.calibration import Calibration
from trajcert.learn.envelope.checks.forecast import FOLDS, ForecastLearner
from trajcert.learn.envelope.checks.likeness import LikenessLearner
from trajcert.learn.envelope.grid import choose_grid, read_steps
from trajcert.learn.loop import Progress
from trajcert.runs.episode import Episode
from trajcert.spec.model import Spec

PARTS = 3 * FOLDS
"""The number of cross-validation folds for the likeness: each is scored by a likeness learned without it."""


class Learned(NamedTuple):
    """Checks whose limits are still to be set."""

    checks: Checks
    measures: Measures
    calibration: Calibration


def learn_checks(spec: Spec, warmup: Sequence[Episode], progress: Progress) -> Learned:
    """Learn the checks. `warmup` must have at least one run, and no hopeless run."""
    rng, grid = np.random.default_rng([spec.synthesis.seed, 2]), choose_grid(spec, warmup)
    scales = Scales(grid, spec)
    runs = read_steps(scales, warmup)
    forecasts, likeness = ForecastLearner(scales, runs, rng, progress), LikenessLearner(scales, runs, rng)
    peaks = []
    for part in range(min(PARTS, len(runs))):
        rows = range(part, len(runs), PARTS)
        unseen = Measures(scales, forecasts.forecast([part % FOLDS]), likeness.learn(rows if len(runs) > 1 else ()))
        peaks += [unseen.peaks(warmup[row].times, warmup[row].states) for row in rows]
    checks = Checks(grid=grid, forecast=forecasts.forecast(range(FOLDS)), likeness=likeness.learn(), limits=[])
    return Learned(checks, Measures(scales, checks.forecast, checks.likeness), Calibration(np.array(peaks)))
