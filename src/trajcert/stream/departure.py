"""Noticing when the state leaves the initial set."""

from typing import NamedTuple

from trajcert.spec.regions import Region


class LastInside(NamedTuple):
    """The state from which the robot left. With a `fault`, the data cannot show how it did."""

    stamp: int | None
    """None if the clock has jumped since."""
    values: list[float]
    fault: str


class Departure:
    """Remembers the last state in the initial set. Whatever hides the moment of leaving makes a run that fails."""

    def __init__(self, initial: Region) -> None:
        self._initial = initial
        self._inside: LastInside | None = None

    def follow(self, stamp: int, values: list[float], fault: str) -> LastInside | None:
        """Take a state, and why it cannot be trusted, if so. Returns the state before it, if this one has left."""
        if not self._initial.can_judge(values):
            self.spoil("a state was not finite when the robot left the initial set")
            return None
        left, inside = self._inside, self._initial.sd(values) <= 0
        self._inside = LastInside(stamp, values, fault) if inside else None
        return None if inside else left

    def spoil(self, fault: str) -> None:
        """The data cannot be trusted until the next state in the initial set."""
        if self._inside and not self._inside.fault:
            self._inside = self._inside._replace(fault=fault)

    def jump(self) -> None:
        """The clock has jumped back."""
        self.spoil("the clock jumped back when the robot left the initial set")
        self._inside = self._inside and self._inside._replace(stamp=None)
