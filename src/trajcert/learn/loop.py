"""The training loop: pick the worst failing run, then refit V to it or discard it.

The result depends only on the warm-up and on the picked and discarded runs, which the risk bound requires.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from trajcert.alarm.checks.model import Checks
from trajcert.alarm.value.batch import Batch
from trajcert.alarm.value.network import Network
from trajcert.runs.episode import Episode
from trajcert.spec.base import Array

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


class Learner(ABC):
    """Fits V. All that it returns must follow from the spec and from the runs that it was handed to fit."""

    most_picks: int
    """V is frozen after this many refits."""
    most_failures: int
    """V is also frozen after this many failed refits in a row."""

    @abstractmethod
    def start(self, warmup: Sequence[Episode]) -> Network:
        """The first V, from those warm-up runs that a V can satisfy."""

    @abstractmethod
    def refit(self, picked: Sequence[Episode]) -> Network | None:
        """A V that satisfies all the picked runs, of which the last is new. None means: keep the previous V."""

    def severity(self, runs: Sequence[Episode], shortfall: Array) -> Array:
        """How badly each run fails. A run's value may depend only on V and on that run."""
        return shortfall


def worst(pool: Sequence[Episode], candidates: Sequence[int], severity: Array, count: int) -> list[int]:
    """The `count` worst candidates, worst first. Ties are broken by the runs' content, never by their position."""
    threshold = np.sort(severity)[-min(count, len(severity))]
    ahead = np.flatnonzero(severity >= threshold).tolist()
    return [
        int(candidates[i]) for i in sorted(ahead, key=lambda i: (-severity[i], pool[candidates[i]].fingerprint))[:count]
    ]


def pick_and_discard(
    learner: Learner, network: Network, pool: Sequence[Episode], batch: Batch, spare: int, progress: Progress
) -> Outcome:
    """Refit on the worst failing run until none is left. The `spare` worst are discarded instead, for a tighter V."""
    counted = batch.hopeless.copy()  # No V satisfies these, so they are the worst, and discarding them changes no V.
    spare -= int(counted.sum())
    picked: list[int] = []
    shortfall = batch.shortfall(network)
    attempts = failures = 0
    while len(violators := np.flatnonzero((shortfall > 0) & ~counted).tolist()):
        if attempts == learner.most_picks or failures == learner.most_failures:
            counted[violators] = True
            break
        severity = learner.severity([pool[i] for i in violators], shortfall[violators])
        unfit = int(np.isposinf(severity).sum())
        chosen = worst(pool, violators, severity, max(spare, unfit, 1))
        counted[chosen] = True
        if spare > 0 or unfit:
            spare -= len(chosen)
            continue
        progress("Picking runs", attempts, learner.most_picks)
        attempts += 1
        refitted = learner.refit([pool[i] for i in (*picked, *chosen)])
        failures = failures + 1 if refitted is None else 0
        if refitted is not None:
            network, picked = refitted, picked + chosen
            shortfall = batch.shortfall(network)
    counted[picked] = False
    return Outcome(network, picked, np.flatnonzero(counted).tolist())
