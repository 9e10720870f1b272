"""The conditions on V along a run. Each has one form: a quantity is at most a limit.

With `stepwise`, step j reads the state stamped j times `period`, within a microsecond, or else the latest before it.
One more step reads the last state.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trajcert.spec.base import TOLERANCE, Array
from trajcert.spec.model import Spec

ARRIVED = -1.0
"""A run has arrived once V is at most this."""
SEVERE = 0.75
"""An alert is severe if its margin is below 0 by more than this: V is so far above its limit, or a score 1 + SEVERE
times its own (but see `Panel.decisive`)."""


class Conditions:
    """The limits on V (envelope), or on its change over a step (stepwise), before and after arrival."""

    def __init__(self, spec: Spec) -> None:
        self.stepwise = spec.conditions == "stepwise"
        self.reaches = spec.reaches
        self.horizon = spec.horizon
        self.gap = spec.gap
        self.period = spec.period or 0.0
        self.steps = spec.steps if self.stepwise else 0
        # The stepwise inequalities are strict, so each limit is the next float below.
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

    def silent(self, t: Any, following: Any, horizon: float | Array) -> Any:
        """Whether the wait from a state at `t` until `following` is longer than `max_gap`, within the horizon."""
        smaller: Any = np.minimum if isinstance(following, np.ndarray) else min
        return smaller(following, horizon) - t > self.gap + TOLERANCE

    def severe(self, quantity: Any, limit: Any, value: Any) -> Any:
        """Whether a quantity is far above its limit. Stepwise, V may also have got far in many small steps."""
        return (quantity > limit + SEVERE) | ((quantity > limit) & (value > SEVERE))

    def along(
        self, values: Array, before: Any, starts: NDArray[np.intp], attempts: NDArray[np.intp], awake: NDArray[np.bool_]
    ) -> tuple[Array, Array]:
        """The quantities and their limits, from V at the `rows` of several concatenated runs.

        `before` is the limit until arrival, at each row. `starts` has the first row of each run. `attempts` has those,
        and also each row at which an arrival was cancelled (see `arrival`). Only `awake` rows have a limit.
        """
        limits = before
        if self.reaches:
            index = np.arange(len(values))
            arrival = np.minimum.reduceat(np.where(values <= ARRIVED, index, len(values)), attempts)
            lengths = np.concatenate((attempts[1:], [len(values)])) - attempts
            limits = np.where(index > arrival.repeat(lengths), self.after, limits)
        else:
            limits = np.full(values.shape, limits)
        if not self.stepwise:
            return values, np.where(awake, limits, np.inf)
        changes = np.diff(values, prepend=0.0)
        changes[starts], limits[starts] = values[starts], 0.0
        return changes, np.where(awake, limits, np.inf)

    def instants(self, times: Array, rows: int, end: float) -> Array:
        """The time at which each of a run's `rows` rows is judged. A step after the run's end is judged at the end."""
        if not self.stepwise:
            return times
        due = np.arange(rows) * self.period
        return np.where(due - TOLERANCE > times[-1], np.minimum(due, end), due)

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
