"""How the alarm did on labelled runs: which failures it missed, how early it rang, and its false alarms."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

from trajcert.assess.claim import teachers
from trajcert.assess.verification import Judged
from trajcert.certificate.model import Certificate
from trajcert.errors import count
from trajcert.runs.selection import states_key


@dataclass(frozen=True)
class Tally:
    """Some runs by their label, without copies."""

    rang: list[tuple[Judged, float]]
    """The failures that raised an alert, each with the seconds from then to the run's end. The latest is first."""
    missed: list[Judged]
    taught: frozenset[str]
    """The ids of those failures that the alarm was learned from."""
    successes: int
    false_alarms: int
    unlabelled: int
    """Runs that lack the label which the spec asks for."""

    @classmethod
    def of(cls, certificate: Certificate, runs: Sequence[Judged]) -> "Tally":
        """For runs that the certificate judged."""
        runs = [run for run in runs if run.standing != "duplicate"]
        failures, successes = ([run for run in runs if run.outcome is label] for label in (False, True))
        rang = [(run, max(run.summary.length - (run.status.alert_time or 0), 0)) for run in failures if run.status.rang]
        known = {states_key(record.fingerprint) for record in teachers(certificate)}
        return cls(
            sorted(rang, key=lambda pair: pair[1]),
            [run for run in failures if not run.status.rang],
            frozenset(run.summary.id for run in failures if states_key(run.summary.fingerprint) in known),
            len(successes),
            sum(run.status.rang for run in successes),
            sum(run.unlabelled for run in runs),
        )

    def as_json(self) -> dict[str, int]:
        """The counts."""
        return {
            "failures": len(self.rang) + len(self.missed),
            "alerted": len(self.rang),
            "successes": self.successes,
            "false_alarms": self.false_alarms,
            "unlabelled": self.unlabelled,
        }

    def sentences(self) -> list[str]:
        """The same in words; nothing without labels."""
        found = []
        if failures := len(self.rang) + len(self.missed):
            found.append(f"The alarm rang in {len(self.rang):,} of {count(failures, 'run')} labelled a failure.")
        if self.taught:
            found.append(f"It was learned from {len(self.taught):,} of those failures, so they are no test of it.")
        if leads := [lead for run, lead in self.rang if run.summary.id not in self.taught]:
            least, usual, most = (f"{lead:.4g} s" for lead in (leads[0], median(leads), leads[-1]))
            span = usual if least == most else f"from {least} to {most} (median {usual})"
            found.append(f"{'In the others it' if self.taught else 'It'} came {span} before the run's end.")
        if self.successes:
            found.append(f"It rang in {self.false_alarms:,} of {count(self.successes, 'run')} labelled a success.")
        if self.unlabelled:
            found.append(f"Judged by the alarm alone, for want of a label: {count(self.unlabelled, 'run')}.")
        return found
