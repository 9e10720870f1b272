"""What an alarm made of a run, in a form that tells when it would ring at any threshold."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from trajcert.spec.base import Array


class Peaks(NamedTuple):
    """Each new highest level of a score in a run, and its time. A level of 1 is the alarm's own threshold."""

    times: Array
    levels: Array

    @classmethod
    def of(cls, times: Array, levels: Array) -> "Peaks":
        """From all the levels, in any order."""
        order = np.argsort(times, kind="stable")
        times, levels = times[order], levels[order]
        new = levels > np.maximum.accumulate(np.append(-math.inf, levels))[:-1]
        return cls(times[new], levels[new])

    @classmethod
    def joined(cls, several: Iterable["Peaks"]) -> "Peaks":
        """Of the alarm that rings when any of several does."""
        return cls.of(*map(np.concatenate, zip(*several, strict=True)))

    def alert(self, threshold: float = 1.0) -> float:
        """When the level is first above a threshold. Infinite for never."""
        return float(self.times[self.levels > threshold].min(initial=math.inf))


def threshold_for(share: float, healthy: Sequence[Peaks]) -> float:
    """The lowest threshold at which at most this share of some runs ring."""
    highest = sorted((run.levels.max(initial=-math.inf) for run in healthy), reverse=True)
    return float(highest[int(share * len(highest) + 1e-9)])
