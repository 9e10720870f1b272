"""Judging recorded runs against a certificate."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from trajcert.certificate.bounds import fresh_risk
from trajcert.certificate.cautions import counted_repeats
from trajcert.certificate.evaluator import Status, judge
from trajcert.certificate.guards import guards_of
from trajcert.certificate.model import Certificate
from trajcert.certificate.standing import Standing, Summary, standings
from trajcert.runs.episode import Episode
from trajcert.runs.starts import prepare, reasons_to_skip
from trajcert.runs.summary import RunSummary

_ENOUGH_SEEN = 10


@dataclass(frozen=True, slots=True)
class Judged:
    """A run's verdict, and all that warnings need of the run. Only a `fresh` run is evidence for `fresh_risk`."""

    summary: RunSummary
    status: Status
    standing: Standing
    unsafe: bool
    """Whether it entered the unsafe set."""
    frames: dict[str, str]

    @property
    def failed(self) -> bool:
        """Whether the verdict is other than ok."""
        return self.summary.failed


@dataclass(frozen=True, slots=True)
class JudgedEpisode(Judged):
    """The same with the run's states, for plots."""

    episode: Episode


Run = TypeVar("Run", bound=Judged, covariant=True)


@dataclass(frozen=True)
class Verification(Generic[Run]):
    """The verdicts on some runs."""

    runs: list[Run]
    confidence: float

    @property
    def failed(self) -> list[Run]:
        """The runs that are not ok."""
        return [run for run in self.runs if run.failed]

    @property
    def fresh(self) -> list[Run]:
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


def judge_alone(certificate: Certificate, episode: Episode) -> Judged:
    """Judge one run. Whether it is a copy, or was seen before, shows only among the others: see `gather`."""
    return Judged(*_findings(certificate, prepare(certificate.spec, [episode])[0]))


def gather(certificate: Certificate, runs: Sequence[Run]) -> Verification[Run]:
    """Mark each run from `judge_alone` as fresh, seen before, duplicate or skipped."""
    summaries = [Summary(r.summary.fingerprint, r.summary.stamp, r.failed, r.standing == "skipped") for r in runs]
    found = zip(runs, standings(certificate.runs, summaries), strict=True)
    return Verification([replace(run, standing=standing) for run, standing in found], certificate.confidence)


def verify(certificate: Certificate, episodes: Iterable[Episode]) -> Verification[JudgedEpisode]:
    """Judge every run, also one that the bound does not cover."""
    runs = prepare(certificate.spec, episodes)
    return gather(certificate, [JudgedEpisode(*_findings(certificate, run), run) for run in runs])


def _findings(certificate: Certificate, run: Episode) -> tuple[RunSummary, Status, Standing, bool, dict[str, str]]:
    spec = certificate.spec
    status = judge(spec, certificate.net, run, certificate.scorer)
    unsafe = status.verdict == "violation" and bool(guards_of(spec, run.states).unsafe.any())
    standing: Standing = "skipped" if reasons_to_skip(spec, [run])[0] else "fresh"
    return RunSummary.of(run, status.verdict != "ok"), status, standing, unsafe, run.frames


def good_runs(runs: Sequence[JudgedEpisode]) -> list[JudgedEpisode]:
    """The runs that passed, without copies and without those that started outside the initial set."""
    return [run for run in runs if not run.failed and run.standing in ("seen", "fresh")]


def reference_runs(runs: Sequence[JudgedEpisode]) -> list[JudgedEpisode]:
    """The good runs that stand for normal behaviour: the certificate's own if there are enough, or else all.

    A fresh run that passed may hold a fault that the alarm missed, and would make that fault look normal.
    """
    good = good_runs(runs)
    seen = [run for run in good if run.standing == "seen"]
    return seen if len(seen) >= _ENOUGH_SEEN else good
