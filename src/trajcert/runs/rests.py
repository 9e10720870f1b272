"""The alarm rests while the robot waits, and for a moment after that, while it gets going again.

The property and the data are judged all the same. See "Pauses and stops" in docs/method.md.

A robot loses or gains some way in stopping, so the checks may take up the run at another time. After a rest, `forecast`
waits until its 27 steps of past follow the wait, and `offset` and `average` take the run so far to have been usual.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trajcert.spec.base import TOLERANCE, Array
from trajcert.spec.model import Spec

Rests = NDArray[np.int8]
"""For each state of a run: 0, or why the robot waits."""
PAUSED, STOPPED = 1, 2
"""It says so on the spec's `pause`; or the monitor has stopped it, and the run was later resumed."""
NEVER_PAUSED = "is read as never paused"
"""How the note begins on a recording that says nothing of the spec's `pause`."""
RESTART, RESTART_SHARE = 3.0, 0.2
"""A restart lasts so many seconds, or this share of the horizon if that is less."""


def restart_seconds(spec: Spec) -> float:
    """How long the alarm goes on resting after a wait."""
    return min(RESTART, RESTART_SHARE * spec.horizon)


@dataclass(slots=True)
class RunClock:
    """Follows the rests of one run, state by state. Times are in seconds."""

    restart: float
    horizon: float
    """The spec's, plus the time in stops."""
    rows: int = 0
    """How many states have come."""
    time: float = 0.0
    waited: float = 0.0
    rested: float = 0.0
    """The time in waits, and that in waits and restarts."""
    waiting: bool = False
    awake: bool = True
    """Whether the alarm judges the latest state."""
    _until: float = -np.inf

    @classmethod
    def of(cls, spec: Spec) -> "RunClock":
        """The clock of a run that has no state yet."""
        return cls(restart_seconds(spec), spec.horizon)

    def step(self, t: float, rest: int) -> None:
        """Take the next state. A pause never hides a run's first one."""
        passed, self.time = t - self.time, t
        self.waiting = rest == STOPPED or (rest == PAUSED and self.rows > 0)
        self.rows += 1
        if self.waiting:
            self.waited, self._until = self.waited + passed, t + self.restart + TOLERANCE
            self.horizon += passed * (rest == STOPPED)
        self.awake = t > self._until
        if not self.awake:
            self.rested += passed


class Leg(NamedTuple):
    """The rows of a run from one wait to the next."""

    lead: slice
    """The last row of the wait, and those of the restart. Empty at the start of a run."""
    awake: slice
    waited: float
    """The seconds that the run has waited before them."""


class Course(NamedTuple):
    """A whole run as a `RunClock` sees it."""

    worked: Array
    """At each row, the seconds for which the alarm has been awake."""
    awake: NDArray[np.bool_]
    legs: list[Leg]
    """Those in which the alarm wakes."""

    @classmethod
    def of(cls, spec: Spec, times: Array, rests: Rests | None) -> "Course":
        """For a run that is cut at its horizon."""
        if rests is None:
            return cls(times, np.ones(len(times), bool), [Leg(slice(0, 0), slice(0, len(times)), 0.0)])
        clock, worked, legs, lead = RunClock.of(spec), [], [], 0
        awake: list[bool] = []
        for row, (t, rest) in enumerate(zip(times.tolist(), rests.tolist(), strict=True)):
            clock.step(t, rest)
            if clock.waiting:
                lead = row
            elif clock.awake and not (awake and awake[-1]):
                legs.append((lead, row, clock.waited))
            worked.append(t - clock.rested)
            awake.append(clock.awake)
        ends = np.flatnonzero(np.diff([*awake, False]) & awake) + 1
        pairs = zip(legs, ends.tolist(), strict=True)
        found = [Leg(slice(lead, wake), slice(wake, end), waited) for (lead, wake, waited), end in pairs]
        return cls(np.array(worked), np.array(awake), found)


def up_to_horizon(spec: Spec, times: Array, rests: Rests | None) -> tuple[int, float]:
    """How many of a run's rows are within its horizon, and that horizon. A stop moves it, and a pause does not."""
    if rests is None:
        return int(np.searchsorted(times, spec.horizon + TOLERANCE, side="right")), spec.horizon
    horizons = spec.horizon + np.cumsum(np.diff(times, prepend=0.0) * (rests == STOPPED))
    kept = int(np.append(times > horizons + TOLERANCE, True).argmax())
    return kept, float(horizons[kept - 1])
