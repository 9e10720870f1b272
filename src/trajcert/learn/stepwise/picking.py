"""The loop that picks the worst failing run, then refits V to it or discards it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from trajcert.alarm.value.batch import Batch
from trajcert.alarm.value.network import Network
from trajcert.certificate.bounds import most_compression
from trajcert.learn.learner import Outcome, Task, worst
from trajcert.runs.episode import Episode
from trajcert.spec.base import Array


class Fitter(ABC):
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


def pick_and_discard(fitter: Fitter, task: Task, pool: Sequence[Episode], batch: Batch) -> Outcome:
    """Refit on the worst failing run until none is left. With a `risk_budget`, the worst are discarded instead."""
    network, budget = fitter.start(task.warmup), task.spec.synthesis.risk_budget
    spare = 0 if budget is None else most_compression(task.episodes, budget, task.spec.confidence) - 1
    counted = batch.hopeless.copy()  # No V satisfies these, so they are the worst, and discarding them changes no V.
    spare -= int(counted.sum())
    picked: list[int] = []
    shortfall = batch.shortfall(network)
    attempts = failures = 0
    while len(violators := np.flatnonzero((shortfall > 0) & ~counted).tolist()):
        if attempts == fitter.most_picks or failures == fitter.most_failures:
            counted[violators] = True
            break
        severity = fitter.severity([pool[i] for i in violators], shortfall[violators])
        unfit = int(np.isposinf(severity).sum())
        chosen = worst(pool, violators, severity, max(spare, unfit, 1))
        counted[chosen] = True
        if spare > 0 or unfit:
            spare -= len(chosen)
            continue
        task.progress("Picking runs", attempts, fitter.most_picks)
        attempts += 1
        refitted = fitter.refit([pool[i] for i in (*picked, *chosen)])
        failures = failures + 1 if refitted is None else 0
        if refitted is not None:
            network, picked = refitted, picked + chosen
            shortfall = batch.shortfall(network)
    counted[picked] = False
    return Outcome(network, picked, np.flatnonzero(counted).tolist())
