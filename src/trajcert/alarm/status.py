"""A run's verdict, and how it follows from the run's failures."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from trajcert.alarm.explain.phrases import Cause
from trajcert.spec.base import TOLERANCE

Verdict = Literal["idle", "ok", "stale", "alert", "violation"]
SEVERITY = {"idle": 0, "ok": 0, "stale": 1, "alert": 2, "violation": 3}

Kind = Literal["violation", "gap", "loss", "nan", "unseen", "checks", "value", "arrival", "label"]
_VERDICTS: dict[Kind, Verdict] = {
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

    @property
    def rang(self) -> bool:
        """Whether an alert came first: before any violation or loss of data."""
        return self.check not in ("", "outcome", "unsafe", "domain", "goal", "no_data", "nan")


class Failure(NamedTuple):
    """Something that went wrong, and when."""

    order: tuple[float, int]
    time: float
    cause: Cause
    detail: str

    def __str__(self) -> str:
        text, when = self.cause.text, f"{self.time:.3f}".rstrip("0").rstrip(".") + " s in"
        sentence = f"{text} ({when})" if text.endswith((".", "?")) else f"{text}, {when}"
        return f"{sentence} ({self.detail})" if self.detail else sentence


class Findings:
    """Keeps a run's first failure and its most severe one, in whatever order they are found.

    `on_failure` is called at the first failure of each verdict, before the slow work of explaining it.
    """

    def __init__(self, on_failure: Callable[[Verdict], None] | None = None) -> None:
        self._on_failure = on_failure
        self._announced: set[Verdict] = set()
        self.verdict: Verdict = "ok"
        self.reason = ""
        self.alert_time: float | None = None
        self.violation_time: float | None = None
        self.first: Failure | None = None
        self.stale: Failure | None = None
        """The first data failure. It is kept separately, because an alert outranks it in `verdict`."""
        self._gravest: Failure | None = None

    def add(self, kind: Kind, t: float, explain: Callable[[], Cause], detail: Callable[[], str] = str) -> None:
        """Note a failure. `explain` and `detail` may be slow: they are called at once if they are needed, or never."""
        verdict = _VERDICTS[kind]
        if self._on_failure and verdict not in self._announced:
            self._announced.add(verdict)
            self._on_failure(verdict)
        if self.alert_time is None or t < self.alert_time:
            self.alert_time = t
        if verdict == "violation":
            if self.violation_time is not None:
                return
            self.violation_time = t
        # A stored run omits a loss that a gap in its rows already shows. So that live verdicts match, a gap sorts
        # before a loss at the same time.
        order = t - TOLERANCE * (kind == "gap"), _RANKS[kind]
        first = self.first is None or order < self.first.order
        gravest = SEVERITY[verdict] > SEVERITY[self.verdict] or (
            verdict == self.verdict and self._gravest is not None and order < self._gravest.order
        )
        stale = verdict == "stale" and self.stale is None
        if first or gravest or stale:
            failure = Failure(order, t, explain(), detail())
            if stale:
                self.stale = failure
            if first:
                self.first = failure
            if gravest:
                self.verdict, self._gravest = verdict, failure
            self.reason = str(self._gravest) + ("" if self.first is self._gravest else f"; before that, {self.first}")

    def label(self, end: float) -> None:
        """The run is labelled a failure. That is a violation at its end, and leaves `alert_time` to the alarm."""
        alert_time = self.alert_time
        self.add("label", end, lambda: Cause("outcome", "", "the run is labelled a failure"))
        self.alert_time = alert_time

    def status(self, value: float, margin: float) -> Status:
        """The verdict so far, with the latest V and margin."""
        check, signal, _ = self.first.cause if self.first else ("", "", "")
        return Status(self.verdict, self.reason, value, margin, self.alert_time, self.violation_time, signal, check)
