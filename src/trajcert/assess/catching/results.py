"""What the simulated faults showed: as numbers, and as tables for people."""

from dataclasses import asdict, dataclass, field
from typing import Any

from trajcert.errors import count

_SIMULATED = "These are simulated faults, put into {}. They have no part in the risk bound, and real faults may differ."


@dataclass(frozen=True)
class Size:
    """The smallest fault that raised an alert in nearly every trial. If none was `caught`, where the search ended."""

    size: float
    caught: bool
    trials: int
    alerts: int
    """The trials in which an alert came before any violation."""
    violations: int
    """Those in which the fault broke the property with no alert before."""

    def text(self, unit: str) -> str:
        """A cell of the table."""
        size, share = _amount(self.size, unit), f"{self.alerts} of {self.trials}"
        if self.caught:
            return f"{size} ({share})"
        verdict = "not caught reliably" if self.alerts else "not caught"
        if self.violations:
            return f"{verdict}: {size} is a violation first in {count(self.violations, 'trial')} ({share})"
        return f"{verdict}, even at {size} ({share})"


@dataclass(frozen=True)
class Freeze:
    """Of the trials in which a signal would have changed, how many raised an alert when it did not."""

    trials: int
    alerts: int
    seconds: float | None
    """The median time from the freeze to those alerts."""

    def __str__(self) -> str:
        if not self.trials:
            return "cannot freeze: it is constant"
        share = f"{self.alerts} of {self.trials}"
        if self.seconds is None:
            return f"not caught ({share})"
        verdict = "after" if self.alerts >= 0.9 * self.trials else "not caught reliably; if so, after"
        return f"{verdict} {_amount(self.seconds, 's')} ({share})"


@dataclass(frozen=True)
class Sensitivity:
    """What it takes for a fault in one signal to raise an alert."""

    signal: str
    unit: str
    offset: Size
    drift: Size
    freeze: Freeze


@dataclass(frozen=True)
class Lead:
    """How far ahead of the violation the alert came. A trial with no alert before it counts as 0."""

    warned: int
    least_seconds: float
    median_seconds: float
    least_distance: float | None
    median_distance: float | None

    def text(self, unit: str, *, least: bool) -> str:
        """The least warning or the median one, as a cell of the table."""
        seconds = self.least_seconds if least else self.median_seconds
        distance = self.least_distance if least else self.median_distance
        if not seconds:
            return "no warning"
        return _amount(seconds, "s") + ("" if distance is None else f", {_amount(distance, unit)} away")


@dataclass(frozen=True)
class Warned:
    """The warning before one part or face of the unsafe set, in the trials that entered there."""

    part: str
    unit: str
    trials: int
    warning: Lead | None
    without_checks: Lead | None

    def row(self, checks: bool) -> tuple[str, ...]:
        """A row of the table."""
        if self.warning is None:
            return self.part, "unknown: no simulated run could enter here", "", "", *[""] * checks
        cells = [self.warning.text(self.unit, least=least) for least in (True, False)]
        alone = [self.without_checks.text(self.unit, least=True)] if self.without_checks else []
        return self.part, f"{self.warning.warned} of {self.trials}", *cells, *alone


@dataclass(frozen=True)
class Table:
    """Text to show as it is."""

    title: str
    explanation: str
    header: tuple[str, ...]
    rows: list[tuple[str, ...]]


@dataclass(frozen=True)
class Catching:
    """What a certificate caught, of the faults that were put into so many good `runs`."""

    runs: int = 0
    fault_seconds: float | None = None
    """How long a fault in a signal lasted, in the median trial."""
    signals: list[Sensitivity] = field(default_factory=list)
    unsafe: list[Warned] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """What was not simulated, and why."""
    has_rule: bool = True
    """Whether the spec has a rule that a simulated run can break."""

    @property
    def tables(self) -> list[Table]:
        """The results for people, with all that is needed to read them. A table may have no rows."""
        title = "How large must a fault be for an alert?"
        if self.fault_seconds is None:
            return [Table(title, " ".join(self.notes), (), [])]
        explanation = (
            f"{_SIMULATED.format(count(self.runs, 'good run'))} Each lasts about {_amount(self.fault_seconds, 's')}. "
            "An offset is a sudden, constant error in one signal. A drift is an error that grows evenly from 0 to "
            "the size shown. In a freeze, the signal keeps its last value. Sizes are in the signal's own unit: the "
            "smallest that raised an alert in at least 19 of 20 trials. In brackets: the trials with an alert."
        )
        if self.has_rule:
            explanation += " An alert counts only if it comes before any violation."
        rows: list[tuple[str, ...]] = [
            (one.signal, one.offset.text(one.unit), one.drift.text(one.unit), str(one.freeze)) for one in self.signals
        ]
        signals = Table(title, " ".join([explanation, *self.notes]), ("Signal", "Offset", "Drift", "Freeze"), rows)
        return [signals, self._unsafe_table()] if self.unsafe else [signals]

    @property
    def warnings(self) -> list[str]:
        """A warning if a simulated run entered the unsafe set with no alert before."""
        unwarned = [
            f"`{face.part}` ({face.trials - face.warning.warned} of {count(face.trials, 'trial')})"
            for face in self.unsafe
            if face.warning and face.warning.warned < face.trials
        ]
        if not unwarned:
            return []
        return [
            f"Simulated runs entered the unsafe set with no early warning: {', '.join(unwarned)}. There the monitor "
            "may report only the violation itself. If the robot needs room to stop, draw that part larger."
        ]

    def as_json(self) -> dict[str, Any]:
        """The numbers, for `--json`."""
        return {key: value for key, value in asdict(self).items() if key != "has_rule"}

    def _unsafe_table(self) -> Table:
        checks = any(face.without_checks for face in self.unsafe)
        explanation = (
            "Good runs were bent smoothly into each part of the unsafe set. The warning is the time from "
            "the alert to the violation, and how far away that part still was. A faster approach leaves less time. "
            "These runs are simulated, and have no part in the risk bound."
        )
        header = ["Part of the unsafe set", "Trials warned", "Least warning", "Median warning"]
        if checks:
            header.append("Least without the checks")
            explanation += (
                " The checks, which compare a run's motion with that of good runs, may notice a simulated approach "
                "sooner than a real one. The last column leaves them out, so it is the more cautious figure."
            )
        rows = [face.row(checks) for face in self.unsafe]
        return Table("How much warning before the unsafe set?", explanation, tuple(header), rows)


def _amount(value: float, unit: str) -> str:
    return f"{float(f'{value:.2g}'):g} {unit}".strip()
