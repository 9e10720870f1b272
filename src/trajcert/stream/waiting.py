"""The wait at a run's start until every signal has a value, and whether it hides a part of the run."""

from trajcert.messages.channel import Channel
from trajcert.runs.episode import NANOSECONDS
from trajcert.spec.base import TOLERANCE
from trajcert.spec.model import Spec
from trajcert.spec.sources import SILENT


class Wait:
    """Follows the incomplete states from `since`, in nanoseconds, when a run should have begun.

    With `patient`, a run may wait any time for a held or a valid value, while the robot stays in the initial set. That
    is how a recording begins that was started before the goal was sent, or before the estimator had settled.
    """

    def __init__(self, spec: Spec, since: int, patient: bool) -> None:
        self._initial, self._gap, self._since, self._patient = spec.geometry.initial, spec.gap, since, patient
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
        return f"{late}, and the run waits for it" if self._absent and self._is_long(stamp) else ""

    def _reach(self, stamp: int) -> None:
        self._overdue |= self._still_absent and self._is_long(stamp)

    def _is_long(self, stamp: int) -> bool:
        return (stamp - self._since) / NANOSECONDS > self._gap + TOLERANCE
