"""What a check's learner is, and how all of them together turn the warm-up into checks."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trajcert.alarm.checks.check import Check
from trajcert.alarm.checks.grid import Grid, Scales, Steps
from trajcert.alarm.checks.panel import Checks, Panel
from trajcert.learn.envelope.checks.grid import read_steps
from trajcert.learn.learner import Progress
from trajcert.runs.episode import Episode
from trajcert.spec.base import Array, Model
from trajcert.spec.model import Spec

PARTS = 9
"""The warm-up is cut into this many parts. Each is scored by checks that were learned without it, as new runs are."""
_LEARNERS: dict[str, type[CheckLearner]] = {}


class Warmup(NamedTuple):
    """All that a check may learn from."""

    scales: Scales
    runs: list[Steps]
    failures: list[Steps]
    """Runs that are known to have failed. They are not among `runs`."""
    rng: np.random.Generator
    progress: Progress
    earlier: Callable[[int | None], Panel]
    """The checks that come before this one, learned without a part, or from all runs."""

    def part(self, number: int | None) -> Sequence[int]:
        """The positions of a part's runs. A single run is never left out."""
        return range(number, len(self.runs), PARTS) if number is not None and len(self.runs) > 1 else ()


class CheckLearner(ABC):
    """Learns one check. It is in the file of this folder that has the check's name, and trains when constructed."""

    check: ClassVar[type[Check]]

    def __init_subclass__(cls) -> None:
        if "check" in vars(cls):
            _LEARNERS[cls.check.name] = cls

    @classmethod
    def can_learn(cls, warmup: Warmup) -> bool:
        """Whether the warm-up has what it needs. If not, the certificate goes without this check."""
        return True

    @abstractmethod
    def __init__(self, warmup: Warmup) -> None: ...

    @abstractmethod
    def stored(self, without: int | None) -> Model:
        """The check's `Stored`: from all runs, or from those outside `warmup.part(without)`."""

    def lead(self, axes: NDArray[np.intp]) -> Array:
        """How much to add to the grade of each score, so that it rings sooner than the others."""
        return np.zeros(len(axes))


class Learned(NamedTuple):
    """Checks whose limits are still to be set."""

    checks: Checks
    panel: Panel
    peaks: Array
    """[runs, scores] of the warm-up runs, each by checks that did not learn from it."""
    leads: Array


def train_checks(
    scales: Scales, names: Sequence[str], runs: Sequence[Episode], progress: Progress, failures: Sequence[Episode] = ()
) -> dict[str, CheckLearner]:
    """The named checks' learners, trained on a warm-up of at least one run, and no hopeless run."""
    learners: dict[str, CheckLearner] = {}
    rng = np.random.default_rng([scales.spec.synthesis.seed, 2])
    warmup = Warmup(
        scales,
        read_steps(scales, runs),
        read_steps(scales, failures),
        rng,
        progress,
        lambda part: Panel(scales, _stored(learners, part)),
    )
    for name in names:
        if name not in _LEARNERS:
            import_module(f"{__package__}.{name}")
        if _LEARNERS[name].can_learn(warmup):
            learners[name] = _LEARNERS[name](warmup)
    return learners


def learn_checks(
    spec: Spec,
    grid: Grid,
    names: Sequence[str],
    runs: Sequence[Episode],
    progress: Progress,
    failures: Sequence[Episode] = (),
) -> Learned:
    """Train the named checks, and score the warm-up with them."""
    scales = Scales(grid, spec)
    learners = train_checks(scales, names, runs, progress, failures)
    checks = Checks(grid=grid, learned=_stored(learners, None), limits=[])
    panel = Panel(scales, checks.learned)
    peaks = np.empty((len(runs), panel.size))
    for part in range(min(PARTS, len(runs))):
        unseen = Panel(scales, _stored(learners, part))
        peaks[part::PARTS] = [unseen.peaks(run.times, run.states, run.rests) for run in runs[part::PARTS]]
    leads = [learners[check.name].lead(check.axes) for check in panel.checks]
    return Learned(checks, panel, peaks, np.concatenate(leads))


def _stored(learners: dict[str, CheckLearner], without: int | None) -> dict[str, Model]:
    return {name: learner.stored(without) for name, learner in learners.items()}
