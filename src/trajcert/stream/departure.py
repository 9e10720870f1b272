"""Noticing when the state leaves the initial set."""

from typing import NamedTuple

from trajcert.errors import count
from trajcert.runs.episode import NANOSECONDS
from trajcert.spec.model import Spec


class LastInside(NamedTuple):
    """The state from which the robot left. With a `fault`, the data cannot show how it did."""

    stamp: int | None
    """None if the clock has jumped since."""
    values: list[float]
    fault: str


class Departure:
    """Remembers the last state in the initial set. Whatever hides the moment of leaving makes a run that fails."""

    def __init__(self, spec: Spec) -> None:
        self._initial, self._gap = spec.geometry.initial, spec.gap * NANOSECONDS
        self._inside: LastInside | None = None
        self._left_at, self._was_away, self._swallowed = 0, False, 0

    def follow(self, stamp: int, values: list[float], fault: str, in_run: bool) -> LastInside | None:
        """Take a state, and why it cannot be trusted, if so. Returns the state at which a run starts, if one does."""
        if not self._initial.can_judge(values):
            self.spoil("a state was not finite when the robot left the initial set")
            return None
        left, inside = self._inside, self._initial.sd(values) <= 0
        self._inside = LastInside(stamp, values, fault) if inside else None
        if inside:
            return None
        if not left:
            self._was_away = stamp - self._left_at > self._gap  # Less is noise at the edge of the set.
            return None
        self._swallowed += in_run and self._was_away
        self._left_at, self._was_away = stamp, False
        return None if in_run else left

    def notes(self) -> list[str]:
        """A word on the trips that started no run."""
        return [
            f"{count(self._swallowed, 'trip')} began before the horizon of the one before, and started no run. "
            "Shorten `horizon`, or cut runs by a topic or an action"
        ] * bool(self._swallowed)

    def spoil(self, fault: str) -> None:
        """The data cannot be trusted until the next state in the initial set."""
        if self._inside and not self._inside.fault:
            self._inside = self._inside._replace(fault=fault)

    def jump(self) -> None:
        """The clock has jumped back."""
        self.spoil("the clock jumped back when the robot left the initial set")
        self._inside = self._inside and self._inside._replace(stamp=None)
