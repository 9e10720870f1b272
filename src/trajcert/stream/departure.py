"""Noticing when the state leaves the initial set."""

from collections import Counter
from dataclasses import dataclass, field

from trajcert.errors import count
from trajcert.runs.episode import NANOSECONDS
from trajcert.spec.model import Spec


@dataclass
class Leaving:
    """How the robot left the initial set. `fault` says why the data does not show that reliably, if so."""

    states: list[tuple[int, list[float]]]
    """The last state inside and those since, with their stamps."""
    fault: str
    timed: bool = True
    """False if the clock has jumped since."""
    in_run: bool = False
    """Whether the robot left during a run."""
    left_out: Counter[str] = field(default_factory=Counter)
    """The rows of `states` that have been counted as outside any run."""


class Departure:
    """Remembers the last state in the initial set. If bad data hides the moment of leaving, the run counts as failed.

    Noise moves a returning robot in and out of the set. So a robot that has only just entered counts as leaving once it
    has stayed outside for a short time, or something has gone wrong. Its run still begins at the last state inside.
    """

    def __init__(self, spec: Spec) -> None:
        self._initial, self._forbidden = spec.geometry.initial, spec.geometry.forbidden
        self._moment = min(spec.gap, spec.horizon / 10) * NANOSECONDS
        """That short time. It is at most a tenth of the horizon, so that a whole trip is never mistaken for noise."""
        self._leaving: Leaving | None = None
        self._outside = False
        self._came_in: int | None = None
        """When the robot was last seen to enter the set."""
        self._left_at, self._was_away, self._swallowed = 0, False, 0

    def follow(self, stamp: int, values: list[float], fault: str, in_run: bool) -> Leaving | None:
        """Take a state; `fault` says why it cannot be trusted, if so. Returns the departure if a run should begin."""
        if not self._initial.can_judge(values):
            return self.spoil("a state was not finite when the robot left the initial set")
        was_outside, self._outside = self._outside, not self._initial.sd(values) <= 0
        if not self._outside:
            self._leaving, self._came_in = Leaving([(stamp, values)], fault), stamp if was_outside else self._came_in
            return None
        if not (left := self._leaving):
            self._was_away = stamp - self._left_at > self._moment  # Less is noise at the edge of the set.
            return None
        left.in_run |= in_run
        if not fault and self._may_be_noise(left, stamp, values):
            left.states.append((stamp, values))
            return None
        return self._leave(left, stamp)

    def note_left_out(self, values: list[float], cause: str, rows: int) -> None:
        """The latest state was counted as outside any run. If a run comes to begin with it, that is taken back."""
        if self._leaving and self._leaving.states[-1][1] is values:
            self._leaving.left_out[cause] += rows

    def notes(self) -> list[str]:
        """A note on the trips that started no run."""
        return [
            f"{count(self._swallowed, 'trip')} began before the previous run reached its horizon, and started no run. "
            "Shorten `horizon`, or cut runs by a topic or an action"
        ] * bool(self._swallowed)

    def spoil(self, fault: str) -> Leaving | None:
        """Distrust the data until the next state in the initial set. A robot last seen outside has left."""
        if (left := self._leaving) and len(left.states) > 1:
            return self._leave(left, left.states[-1][0])
        if left:
            left.fault = left.fault or fault
        return None

    def jump(self) -> None:
        """The clock has jumped back. Call `spoil` first."""
        self._outside, self._came_in = False, None
        if self._leaving:
            self._leaving.timed = False

    def _leave(self, left: Leaving, stamp: int) -> Leaving | None:
        self._swallowed += left.in_run and self._was_away
        self._leaving, self._left_at, self._was_away = None, stamp, False
        return None if left.in_run else left

    def _may_be_noise(self, left: Leaving, stamp: int, values: list[float]) -> bool:
        if left.fault or self._came_in is None or (self._forbidden and self._forbidden.parts_holding(values)):
            return False
        last_inside = left.states[0][0]
        return max(last_inside - self._came_in, stamp - last_inside) < self._moment
