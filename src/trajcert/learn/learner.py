"""What a learner is. To add one, subclass `Learner`, and give it an entry in `spec/learners.py`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from typing import ClassVar, NamedTuple

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from trajcert.alarm.checks.panel import Checks
from trajcert.alarm.value.batch import Batch
from trajcert.alarm.value.network import Network
from trajcert.learn.assignment import Assignment
from trajcert.learn.ranges import learn_ranges
from trajcert.runs.episode import Episode
from trajcert.spec.base import Array
from trajcert.spec.learners import Revision, newest, revision_of
from trajcert.spec.model import Spec

Progress = Callable[[str, int, int], None]
"""Called with a stage's name, the steps done and the most that there can be."""


def no_progress(stage: str, done: int, total: int) -> None:
    """Report nothing."""


@dataclass(frozen=True)
class Outcome:
    """What was learned, and the positions in the pool of the runs that count in k."""

    network: Network
    picked: list[int]
    discarded: list[int]
    checks: Checks | None = None
    levels: int = 0
    """m, where the rank bound holds; else 0."""
    given_up: int = 0
    """How many of the discarded runs are not hopeless, where the rank bound holds."""
    dulled: bool = False
    """Whether outlier runs have raised most limits of the checks far above the usual scores."""
    odd: tuple[Episode, ...] = ()
    """The runs that were set aside as odd: of the warm-up, and discarded ones of the pool."""


class Task(NamedTuple):
    """All that a learner may know before it sees the runs in the bound."""

    spec: Spec
    revision: Revision
    warmup: list[Episode]
    """Those warm-up runs that a V can satisfy."""
    episodes: int
    """N. A replay is given fewer runs."""
    progress: Progress
    failures: list[Episode]
    """The warm-up runs that are labelled a failure, and the given failures that teach, with their finite states."""
    excused: Sequence[Episode] = ()
    """False alerts. They may only raise the limits after the levels are set, so no run can fail for their sake."""


class Learner(ABC):
    """What it learns must follow from its task and from the runs that it counts, which the risk bound requires."""

    rounding: ClassVar[float] = 1e-13
    """A generous size for the relative rounding errors of its training. This one is for 64-bit floats."""

    def __init__(self, task: Task) -> None:
        self.task = task

    def check_fits(self, runs: Sequence[Episode]) -> None:  # noqa: B027
        """Fail early on runs that would take long to fail. This only refuses, so it may use any run."""

    def adopt(self, stored: Outcome) -> None:  # noqa: B027
        """From now on, set the levels on a stored model that is close to the one trained here. For the rank bound."""

    @abstractmethod
    def learn(self, pool: Sequence[Episode], batch: Batch) -> Outcome:
        """Learn from the runs in the bound, or from the counted ones among them. No call may affect the next."""


class Training:
    """The spec's learner with its warm-up, in its newest revision or in that of a certificate to be replayed."""

    def __init__(
        self,
        spec: Spec,
        warmup: Sequence[Episode],
        episodes: int,
        progress: Progress,
        revision: int | None = None,
        failures: Sequence[Episode] = (),
        excused: Sequence[Episode] = (),
    ) -> None:
        self.revision = newest(spec.learner) if revision is None else revision
        usable = [run for run, hopeless in zip(warmup, Batch(spec, warmup).hopeless, strict=True) if not hopeless]
        self.ranges = learn_ranges(spec, usable)
        self.spec = spec = spec.with_ranges(self.ranges)
        known = [*failures, *(run for run in warmup if run.outcome is False)]
        known = [run.until_stopped().without_waits(spec) for run in known]
        finite = [np.asarray(np.isfinite(run.states).all(axis=1)) for run in known]
        known = [Episode(run.times[rows], run.states[rows]) for run, rows in zip(known, finite, strict=True) if rows[0]]
        self.task = Task(spec, revision_of(spec.learner, self.revision), usable, episodes, progress, known, excused)
        self._learner: Learner | None = None

    @classmethod
    def of(cls, spec: Spec, assignment: Assignment, progress: Progress, revision: int | None = None) -> "Training":
        """With all that an assignment lets it learn from."""
        taught = assignment.failures("taught")
        return cls(spec, assignment.warmup, len(assignment.pool), progress, revision, taught, assignment.excused)

    @contextmanager
    def learner(self) -> Iterator[Learner]:
        """The learner, on one thread: a sum split over threads rounds differently, which would upset a replay."""
        threads = torch.get_num_threads()
        torch.set_num_threads(1)
        try:
            with threadpool_limits(1, "blas"):
                module, _, name = self.task.revision.code.rpartition(".")
                self._learner = self._learner or getattr(import_module(f"{__package__}.{module}"), name)(self.task)
                yield self._learner
        finally:
            torch.set_num_threads(threads)

    def learn(self, pool: Sequence[Episode], batch: Batch) -> Outcome:
        """Learn from the runs in the bound, or from the counted ones among them. `batch` is the pool's."""
        with self.learner() as learner:
            return learner.learn(pool, batch)


def worst(pool: Sequence[Episode], candidates: Sequence[int], severity: Array, count: int) -> list[int]:
    """The `count` worst candidates, worst first. Ties are broken by the runs' content, never by their position."""
    threshold = np.sort(severity)[-min(count, len(severity))]
    ahead = np.flatnonzero(severity >= threshold).tolist()
    return [
        int(candidates[i]) for i in sorted(ahead, key=lambda i: (-severity[i], pool[candidates[i]].fingerprint))[:count]
    ]
