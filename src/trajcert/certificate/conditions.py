"""The conditions on V along a run. Each has one form: a quantity is at most a limit."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trajcert.spec.base import TOLERANCE, Array
from trajcert.spec.model import Spec

ARRIVED = -1.0
"""A run has arrived once V is at most this."""


class Conditions:
    """The limits on V (envelope), or on its change over a step (stepwise), before and after arrival."""

    def __init__(self, spec: Spec) -> None:
        self.stepwise = spec.conditions == "stepwise"
        self.reaches = spec.reaches
        self.horizon = spec.horizon
        self.period = spec.period or 0.0
        self.steps = spec.steps if self.stepwise else 0
        # The stepwise limits are strict, so they stand one float lower.
        rise = math.nextafter(1 / self.steps, -math.inf) if self.stepwise else 0.0
        self._fall = math.nextafter(-1 / self.steps, -math.inf) if self.stepwise else 0.0
        self.after = rise if spec.avoids else math.inf
        """The limit after arrival; for safety, throughout."""

    def before(self, t: Any) -> Any:
        """The limit until arrival, `t` seconds into the run."""
        if not self.reaches:
            return self.after
        if self.stepwise:
            return self._fall
        return (np.minimum(t, self.horizon) if isinstance(t, np.ndarray) else min(t, self.horizon)) / -self.horizon

    def rows(self, times: Array) -> NDArray[np.intp]:
        """The rows of a run that the conditions read: all, or the one that each step reads."""
        if not self.stepwise:
            return np.arange(len(times))
        instants = np.arange(int(times[-1] / self.period) + 2) * self.period
        # Steps go on until one has read the run's last instant.
        instants = instants[: np.searchsorted(instants + TOLERANCE, times[-1]) + 1]
        following = np.searchsorted(times, instants - TOLERANCE)
        on_time = times[np.minimum(following, len(times) - 1)] <= instants + TOLERANCE
        return np.where(on_time & (following < len(times)), following, following - 1)
