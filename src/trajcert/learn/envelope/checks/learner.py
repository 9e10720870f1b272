"""What a check's learner is, and how all of them together turn the warm-up into checks."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from importlib import import_module
from typing import ClassVar, NamedTuple

import numpy as np

from trajcert.alarm.checks.check import Check
from trajcert.alarm.checks.grid import Scales, Steps
from trajcert.alarm.checks.panel import Checks, Panel
from trajcert.learn.envelope.checks.grid import choose_grid, read_steps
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
    rng: np.random.Generator
    progress: Progress

    def part(self, number: int | None) -> Sequence[int]:
        """The positions of a part's runs. A single run is never left out."""
        return range(number, len(self.runs), PARTS) if number is not None and len(self.runs) > 1 else ()


class CheckLearner(ABC):
    """Learns one check. It is in the file of this folder that has the check's name, and trains when constructed."""

    check: ClassVar[type[Check]]

    def __init_subclass__(cls) -> None:
        _LEARNERS[cls.check.name] = cls

    @abstractmethod
    def __init__(self, warmup: Warmup) -> None: ...

    @abstractmethod
    def stored(self, without: int | None) -> Model:
        """The check's `Stored`: from all runs, or from those outside `warmup.part(without)`."""


class Learned(NamedTuple):
    """Checks whose limits are still to be set."""

    checks: Checks
    panel: Panel
    peaks: Array
    """[runs, scores] of the warm-up runs, part by part, each by checks that did not learn from it."""


def learn_checks(spec: Spec, names: Sequence[str], runs: Sequence[Episode], progress: Progress) -> Learned:
    """Learn the named checks from the warm-up, which must have at least one run, and no hopeless run."""
    grid = choose_grid(spec, runs)
    scales = Scales(grid, spec)
    warmup = Warmup(scales, read_steps(scales, runs), np.random.default_rng([spec.synthesis.seed, 2]), progress)
    learners = {name: _learner_of(name)(warmup) for name in names}

    def stored(without: int | None) -> dict[str, Model]:
        return {name: learner.stored(without) for name, learner in learners.items()}

    peaks = []
    for part in range(min(PARTS, len(runs))):
        unseen = Panel(scales, stored(part))
        peaks += [unseen.peaks(run.times, run.states) for run in runs[part::PARTS]]
    checks = Checks(grid=grid, learned=stored(None), limits=[])
    return Learned(checks, Panel(scales, checks.learned), np.array(peaks))


def _learner_of(name: str) -> type[CheckLearner]:
    if name not in _LEARNERS:
        import_module(f"{__package__}.{name}")
    return _LEARNERS[name]
