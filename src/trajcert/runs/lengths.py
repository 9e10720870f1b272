"""How long some runs lasted."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from trajcert.spec.base import Model, Number
from trajcert.spec.model import Spec


class Lengths(Model):
    """Seconds from the first state of a run to its last."""

    shortest: Number
    median: Number
    longest: Number
    short: int = Field(ge=0)
    """How many runs passed, but lasted under a quarter of the horizon, or under half of the certified runs' median.

    A run that has to reach a goal is never short: either it ends at its goal, or it fails."""

    @classmethod
    def of(cls, spec: Spec, runs: Sequence[tuple[float, bool]], certified: "Lengths | None" = None) -> "Lengths":
        """For one or more runs, each given as its length and whether it failed. Fresh runs are held to `certified`."""
        lengths = [length for length, _ in runs]
        least = max(spec.horizon / 4, certified.median / 2 if certified else 0.0)
        short = 0 if spec.reaches else sum(length < least and not failed for length, failed in runs)
        return cls(shortest=min(lengths), median=float(np.median(lengths)), longest=max(lengths), short=short)

    def __str__(self) -> str:
        shortest, median, longest = (f"{float(f'{t:.4g}'):g} s" for t in (self.shortest, self.median, self.longest))
        return f"{median} each" if shortest == longest else f"from {shortest} to {longest} (median {median})"
