"""Judging recorded runs against a certificate."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from trajcert.certificate.bounds import fresh_risk
from trajcert.certificate.cautions import counted_repeats
from trajcert.certificate.evaluator import Status, judge
from trajcert.certificate.model import Certificate
from trajcert.certificate.standing import Standing, Summary, standings
from trajcert.runs.episode import Episode
from trajcert.runs.starts import prepare, reasons_to_skip
from trajcert.runs.summary import RunSummary


@dataclass(frozen=True)
class Judged:
    """A run and its verdict. Only a `fresh` run is evidence for `fresh_risk`."""

    episode: Episode
    status: Status
    standing: Standing

    @property
    def failed(self) -> bool:
        """Whether the verdict is other than ok."""
        return self.status.verdict != "ok"

    @cached_property
    def summary(self) -> RunSummary:
        """All that warnings need of the run."""
        return RunSummary.of(self.episode, self.failed)


@dataclass(frozen=True)
class Verification:
    """The verdicts on some runs."""

    runs: list[Judged]
    confidence: float

    @property
    def failed(self) -> list[Judged]:
        """The runs that are not ok."""
        return [run for run in self.runs if run.failed]

    @property
    def fresh(self) -> list[Judged]:
        """The runs from the initial set that synthesis never saw, without copies of good ones."""
        return [run for run in self.runs if run.standing == "fresh"]

    @property
    def fresh_risk(self) -> float | None:
        """The Clopper-Pearson bound from the fresh runs, if there are any."""
        fresh = self.fresh
        return fresh_risk(len(fresh), sum(run.failed for run in fresh), self.confidence) if fresh else None

    @property
    def cautions(self) -> list[str]:
        """What a reader should know before relying on `fresh_risk`."""
        failed = [run.summary for run in self.fresh if run.failed]
        return counted_repeats(failed, failed, "fresh bound")


def verify(certificate: Certificate, episodes: Iterable[Episode]) -> Verification:
    """Judge every run, also one that the bound does not cover."""
    spec = certificate.spec
    runs = prepare(spec, episodes)
    statuses = [judge(spec, certificate.net, run, certificate.scorer) for run in runs]
    summaries = [
        Summary(run.fingerprint, run.stamp, status.verdict != "ok", bool(outside))
        for run, status, outside in zip(runs, statuses, reasons_to_skip(spec, runs), strict=True)
    ]
    judged = list(map(Judged, runs, statuses, standings(certificate.runs, summaries)))
    return Verification(judged, certificate.confidence)
