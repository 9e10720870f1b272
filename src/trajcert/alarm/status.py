"""A run's verdict, and how it follows from the run's failures."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from trajcert.alarm.explain.phrases import Cause
from trajcert.runs.rests import RunClock
from trajcert.spec.base import TOLERANCE

Verdict = Literal["idle", "ok", "stale", "alert", "violation"]
SEVERITY = {"idle": 0, "ok": 0, "stale": 1, "alert": 2, "violation": 3}

Kind = Literal["violation", "gap", "loss", "nan", "unseen", "checks", "value", "arrival", "label"]
_VERDICTS: dict[Kind, Literal["stale", "alert", "violation"]] = {
    "violation": "violation",
    "gap": "stale",
    "loss": "stale",
    "nan": "stale",
    "unseen": "violation",  # A missed goal in a run with no finite state: the lost data is the cause.
    "checks": "alert",
    "value": "alert",
    "arrival": "alert",
    "label": "violation",
}
"""Of two failures at one instant, the kind that is listed earlier counts as the first."""
_RANKS = {kind: rank for rank, kind in enumerate(_VERDICTS)}
Grade = Literal["stale", "alert", "severe", "violation"]
"""What may stop the robot. A severe alert has both grades of an alert."""
_MOST_LATER = 3
"""The reason tells of at most so many later alerts, from one stop to the next."""


@dataclass(frozen=True)
class Status:
    """A run's verdict so far. Times are seconds into the run."""

    verdict: Verdict
    reason: str
    value: float
    """V at the latest state."""
    margin: float
    """How far V and the checks are from their limits at the latest state, whichever is less; negative once broken."""
    alert_time: float | None
    violation_time: float | None
    signal: str = ""
    """The state most at fault when the run first left `ok`; empty if none."""
    check: str = ""
    """What broke when the run first left `ok`; empty if nothing has."""
    severe_time: float | None = None
    """When an alert was first far beyond its limit."""
    least_margin: float = field(default=math.inf, compare=False)
    """The least `margin` so far that was a number."""

    @property
    def grade(self) -> str:
        """The verdict, or `severe` for an alert that is."""
        return "severe" if self.verdict == "alert" and self.severe_time is not None else self.verdict

    @property
    def rang(self) -> bool:
        """Whether an alert came first: before any violation or loss of data."""
        return self.check not in ("", "outcome", "unsafe", "domain", "goal", "no_data", "nan")


@dataclass
class Failure:
    """Something that went wrong, and when. It is explained only if someone asks, since that may be slow."""

    kind: Kind
    time: float
    explain: Callable[[], Cause]
    detail: Callable[[], str]
    severe: bool
    stops: int
    """How many times the run had been resumed before."""
    clock: RunClock | None = None
    """The run's clock when this was found."""

    @property
    def verdict(self) -> Literal["stale", "alert", "violation"]:
        """What it alone would make of the run."""
        return _VERDICTS[self.kind]

    @property
    def order(self) -> tuple[float, int]:
        """A stored run omits a loss that a gap in its rows shows. So that live verdicts match, the gap comes first."""
        return self.time - TOLERANCE * (self.kind == "gap"), _RANKS[self.kind]

    @cached_property
    def cause(self) -> Cause:
        """What broke, and the state most at fault."""
        return self.explain()

    def __str__(self) -> str:
        text, when = self.cause.text, f"{self.time:.3f}".rstrip("0").rstrip(".") + " s in"
        sentence = f"{text} ({when})" if text.endswith((".", "?")) else f"{text}, {when}"
        return f"{sentence} ({detail})" if (detail := self.detail()) else sentence


class Findings:
    """Keeps the failures of a run that its status tells of. They may be found in any order.

    `on_failure` is called at the first failure of each grade since the run began or was resumed. `clock` gives a copy
    of the run's clock.
    """

    def __init__(
        self, on_failure: Callable[[Grade], None] | None = None, clock: Callable[[], RunClock | None] = lambda: None
    ) -> None:
        self._on_failure, self._clock = on_failure, clock
        self._failures: list[Failure] = []
        self.recent: dict[Grade, Failure] = {}
        """The first failure of each grade since the run began or was resumed, in the order in which they were found."""
        self.stops = 0
        """How many times the run has been resumed."""
        self.verdict: Verdict = "ok"
        self._reason: str | None = ""

    def add(
        self,
        kind: Kind,
        t: float,
        explain: Callable[[], Cause],
        detail: Callable[[], str] = str,
        *,
        severe: bool = False,
    ) -> None:
        """Note a failure. `explain` and `detail` are called later, or never."""
        verdict = _VERDICTS[kind]
        grades: list[Grade] = [verdict, "severe"] if severe else [verdict]
        if self._on_failure:
            for grade in grades:
                if grade not in self.recent:
                    self._on_failure(grade)
        failure, recent = Failure(kind, t, explain, detail, severe, self.stops), self.recent
        first_of = [g for g in grades if g not in recent or (g != "violation" and failure.order < recent[g].order)]
        if first_of or kind == "checks":
            failure.clock = self._clock()
            self.recent |= dict.fromkeys(first_of, failure)
            self._keep([*self._failures, failure])

    def resume(self, rows: float = math.inf) -> None:
        """The run goes on after a stop. Alerts after its first `rows` states came from the stop, and do not count."""
        self.recent, self.stops = {}, self.stops + 1
        self._keep([f for f in self._failures if not (f.verdict == "alert" and f.clock and f.clock.rows > rows)])

    def label(self, end: float) -> None:
        """The run is labelled a failure. That is a violation at its end, and leaves `alert_time` to the alarm."""
        self.add("label", end, lambda: Cause("outcome", "", "the run is labelled a failure"))

    @property
    def first(self) -> Failure | None:
        """The failure with which the run left `ok`."""
        return min(self._failures, key=lambda failure: failure.order, default=None)

    @property
    def reason(self) -> str:
        """The gravest failure, then the first if that is another, then later alerts that have other causes."""
        if self._reason is None:
            own, first = self._of(self.verdict), self.first
            gravest = own[0] if self.verdict == "violation" else min(own, key=lambda failure: failure.order)
            earlier = [] if first is gravest else [f"before that, {first}"]
            later = [f"{'then, severe:' if one.severe else 'then'} {one}" for one in self._later(gravest)]
            self._reason = "; ".join([str(gravest), *earlier, *later])
        return self._reason

    def status(self, value: float, margin: float, least_margin: float) -> Status:
        """The verdict so far, with the latest V and margin."""
        check, signal, _ = first.cause if (first := self.first) else ("", "", "")
        alert_time = min((failure.time for failure in self._failures if failure.kind != "label"), default=None)
        violation_time = next((failure.time for failure in self._of("violation")), None)
        severe_time = min((failure.time for failure in self._failures if failure.severe), default=None)
        times = alert_time, violation_time
        return Status(self.verdict, self.reason, value, margin, *times, signal, check, severe_time, least_margin)

    def _of(self, verdict: Verdict) -> list[Failure]:
        return [failure for failure in self._failures if failure.verdict == verdict]

    def _keep(self, failures: list[Failure]) -> None:
        self._failures, self._reason = failures, None if failures else ""
        self.verdict = max((failure.verdict for failure in failures), key=SEVERITY.__getitem__, default="ok")

    def _later(self, gravest: Failure) -> list[Failure]:
        """The alerts, other than the first and the gravest failure, that name a state anew before any violation."""
        first, told = self.first, set()
        later: list[Failure] = []
        for failure in sorted(self._of("alert"), key=lambda failure: failure.order):
            if failure is first or failure is gravest:
                told.add((failure.stops, failure.cause.signal))
            elif (
                (gravest.verdict != "violation" or failure.order < gravest.order)
                and sum(other.stops == failure.stops for other in later) < _MOST_LATER
                and (failure.stops, failure.cause.signal) not in told
            ):
                told.add((failure.stops, failure.cause.signal))
                later.append(failure)
        return later
