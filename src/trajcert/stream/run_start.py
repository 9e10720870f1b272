"""Where a run starts: in the initial set, on leaving it, or after a wait until every signal has a value."""

import math
from collections import Counter
from dataclasses import dataclass, field

from trajcert.errors import count
from trajcert.messages.samples import Channel
from trajcert.runs.episode import NANOSECONDS
from trajcert.spec.base import TOLERANCE
from trajcert.spec.model import Spec
from trajcert.spec.regions import Region
from trajcert.spec.sources import SILENT


def can_start(initial: Region, values: list[float]) -> bool:
    """Whether a state is complete and in the initial set."""
    return all(map(math.isfinite, values)) and bool(initial.sd(values) <= 0)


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


class Wait:
    """Follows the incomplete states from `since`, in nanoseconds, when a run should have begun.

    With `patient`, a run may wait any time for a held or a valid value, while the robot stays in the initial set. That
    is how a recording begins that was started before the goal was sent, or before the estimator had settled.
    """

    def __init__(self, spec: Spec, since: int, patient: bool) -> None:
        self._initial, self._gap, self._since, self._patient = spec.geometry.initial, spec.gap, since, patient
        self._anywhere = spec.initial is None
        """With no initial set, nothing shows that the robot stood still, so every long wait gets a note."""
        self._absent: Channel | None = None
        self._doubt = ""
        self._still_absent = False
        self._overdue = self._was_inside = self._was_outside = self._start_unseen = False

    def follow(self, stamp: int, values: list[float], absent: Channel | None, doubt: str) -> None:
        """Take a state that lacks the source `absent`, or has a value that is not valid."""
        self._reach(stamp)
        self._still_absent, self._doubt = bool(absent and not absent.held), doubt or self._doubt
        if absent:
            self._absent = absent
            self._start_unseen |= absent.late and not set(self._initial.axes).isdisjoint(absent.columns)
        if self._initial.can_judge(values):
            inside = bool(self._initial.sd(values) <= 0)
            self._was_outside |= self._was_inside and not inside
            self._was_inside |= inside

    def fault(self, stamp: int, values: list[float]) -> str:
        """Why the run that now starts with this state is stale, or nothing."""
        self._reach(stamp)
        outside = self._initial.can_judge(values) and not self._initial.sd(values) <= 0
        name, waited = self._absent.name if self._absent else "", (stamp - self._since) / NANOSECONDS
        if self._overdue or (self._is_long(stamp) and (outside or self._was_outside or not self._patient)):
            return self._doubt or f"{SILENT.format(name or 'any source')}: it starts {waited:.3f} s late"
        if outside and (self._was_inside or self._start_unseen):  # Otherwise the run would be skipped.
            return self._doubt or f"{name} starts {waited:.3f} s late, so the run's start is not known"
        return ""

    def note(self, stamp: int, fault: str) -> str:
        """What the user should know of a wait that ends at `stamp` with this fault, or nothing."""
        what = f"{self._absent.name} starts" if self._absent else "the first valid state comes"
        late = f"{what} {(stamp - self._since) / NANOSECONDS:.3f} s late"
        if fault:
            advice = ". If the task begins only then, set `episodes.start`" * self._patient
            return f"{late}, so the run is stale{advice}"
        return f"{late}, and the run waits for it" if (self._absent or self._anywhere) and self._is_long(stamp) else ""

    def _reach(self, stamp: int) -> None:
        self._overdue |= self._still_absent and self._is_long(stamp)

    def _is_long(self, stamp: int) -> bool:
        return (stamp - self._since) / NANOSECONDS > self._gap + TOLERANCE
