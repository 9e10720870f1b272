"""Judging recorded runs against a certificate, and telling which of them are new to it (`fresh`).

A failed run is taken for one that the certificate lists only if their data match, and either all listed runs are
present, or the two share a start time that no other listed run has. Each listed run accounts for one at most.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from itertools import takewhile
from typing import Generic, Literal, NamedTuple, TypeVar

import numpy as np

from trajcert.alarm.evaluator import Status, judge
from trajcert.alarm.value.batch import Batch
from trajcert.alarm.value.guards import guards_of
from trajcert.assess.warnings import counted_repeats
from trajcert.certificate.bounds import fresh_risk
from trajcert.certificate.model import Certificate, RunRecord
from trajcert.errors import count
from trajcert.runs.episode import Episode
from trajcert.runs.rests import STOPPED
from trajcert.runs.selection import Copies, prepare, reasons_to_skip, states_key
from trajcert.runs.summary import RunSummary

Standing = Literal["fresh", "seen", "duplicate", "skipped", "logged"]
_ENOUGH_SEEN = 10


class Summary(NamedTuple):
    """All that a run's standing depends on."""

    fingerprint: str
    stamp: int
    failed: bool
    skipped: bool = False
    """Whether it starts outside the initial set."""


def standings(records: Sequence[RunRecord], runs: Sequence[Summary]) -> list[Standing]:
    """The standing of each run, for a certificate with these records."""
    known, copies = {states_key(record.fingerprint) for record in records}, Copies()
    old_failures: set[int] = set()
    for source in (None, "warmup_data"):
        old_failures |= _failures_among([record for record in records if record.source == source], runs, old_failures)
    given = Counter(states_key(record.fingerprint) for record in records if record.source == "failed")
    for index, run in enumerate(runs):
        if run.failed and index not in old_failures and given[states_key(run.fingerprint)]:
            given[states_key(run.fingerprint)] -= 1
            old_failures.add(index)
    found: list[Standing] = []
    for index, run in enumerate(runs):
        if run.skipped:
            found.append("skipped")
        elif copies.add(run.fingerprint, run.failed):
            found.append("duplicate")
        else:
            seen = index in old_failures if run.failed else states_key(run.fingerprint) in known
            found.append("seen" if seen else "fresh")
    return found


def _failures_among(records: Sequence[RunRecord], runs: Sequence[Summary], taken: set[int]) -> set[int]:
    """The indices of the failed runs that are those in `records`, and not new runs that failed identically.

    Each record matches one run at most, and only if the data has all the recorded runs, or the two share a start time
    that no other recorded run has.
    """
    recorded = {record.fingerprint for record in records}
    there = [run for run in runs if run.fingerprint in recorded]
    whole = len({run.fingerprint for run in there}) == len(recorded) and not all(run.failed for run in there)
    starts = Counter(record.stamp for record in records)
    shown = [record for record in records if whole or (record.stamp and starts[record.stamp] == 1)]
    left, exact = Counter(record.fingerprint for record in shown), {(r.fingerprint, r.stamp) for r in shown}
    failed = [(index, run) for index, run in enumerate(runs) if run.failed and index not in taken]
    same_start = [(index, run) for index, run in failed if (run.fingerprint, run.stamp) in exact]
    found: set[int] = set()
    for index, run in same_start + (failed if whole else []):  # An extracted table has lost its start times.
        if index not in found and left[run.fingerprint]:
            left[run.fingerprint] -= 1
            found.add(index)
    return found


@dataclass(frozen=True, slots=True)
class Judged:
    """A run's verdict, and all that warnings need of the run. Only a `fresh` run is evidence for `fresh_risk`."""

    summary: RunSummary
    status: Status
    standing: Standing
    unsafe: bool
    """Whether it entered the unsafe set."""
    frames: dict[str, str]
    suspect: bool
    """Whether it is a violation, or may hide one, since it lost data or lacks its label."""
    outcome: bool | None = field(default=None, kw_only=True)
    """Its label. A run that synthesis was given as a known failure is labelled as one."""
    unlabelled: bool = field(default=False, kw_only=True)
    """Whether it lacks the label that the spec asks for. Its verdict is the alarm's, but it is no success."""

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
    known: frozenset[str] = frozenset()
    """The `states_key` of each of the certificate's runs."""

    @property
    def failed(self) -> list[Run]:
        """The runs that are not ok."""
        return [run for run in self.runs if run.failed]

    @property
    def fresh(self) -> list[Run]:
        """The runs from the initial set that synthesis never saw, without copies of good ones."""
        return [run for run in self.runs if run.standing == "fresh"]

    @property
    def fresh_failures(self) -> int:
        """How many fresh runs count against `fresh_risk`: those that failed, and those that lack their label."""
        return sum(run.failed or run.unlabelled for run in self.fresh)

    @property
    def fresh_risk(self) -> float | None:
        """The Clopper-Pearson bound from the fresh runs, if there are any."""
        fresh = self.fresh
        return fresh_risk(len(fresh), self.fresh_failures, self.confidence) if fresh else None

    @property
    def violation_risk(self) -> float | None:
        """The same for violations alone. A run that may hide one counts as one.

        A run that only raised an alert is a success here, so neither its copy nor one that may have been seen counts.
        """
        suspects = sum(run.suspect for run in self.fresh)
        clear = {states_key(run.summary.fingerprint) for run in self.fresh if not run.suspect} - self.known
        return fresh_risk(len(clear) + suspects, suspects, self.confidence) if clear or suspects else None

    @property
    def cautions(self) -> list[str]:
        """What a reader should know before relying on `fresh_risk`."""
        failed = [run.summary for run in self.fresh if run.failed]
        found = counted_repeats(failed, failed, "fresh bound")
        if unlabelled := [run.summary.id for run in self.fresh if run.unlabelled]:
            found.append(
                f"{count(len(unlabelled), 'fresh run')}, such as `{unlabelled[0]}`, had no label. The alarm alone gave "
                "the verdict, but the fresh bound counts such a run as failed. Check `outcome`."
            )
        return found


def judge_alone(certificate: Certificate, episode: Episode) -> Judged:
    """Judge one run. Whether it is a copy, or was seen before, shows only among the others: see `gather`."""
    run = prepared(certificate, [episode])[0]
    return Judged(*_findings(certificate, run), outcome=run.outcome, unlabelled=_unlabelled(certificate, run))


def gather(certificate: Certificate, runs: Sequence[Run]) -> Verification[Run]:
    """Mark each run from `judge_alone` as fresh, seen before, duplicate or skipped. A logged one stays so."""
    own = [run for run in runs if run.standing != "logged"]
    summaries = [Summary(r.summary.fingerprint, r.summary.stamp, r.failed, r.standing == "skipped") for r in own]
    found = iter(standings([record for record in certificate.runs if not record.excused], summaries))
    marked = [run if run.standing == "logged" else replace(run, standing=next(found)) for run in runs]
    known = frozenset(states_key(record.fingerprint) for record in certificate.runs)
    return Verification(marked, certificate.confidence, known)


def verify(certificate: Certificate, episodes: Iterable[Episode]) -> Verification[JudgedEpisode]:
    """Judge every run, also one that the bound does not cover."""
    runs = [
        JudgedEpisode(*_findings(certificate, run), run, outcome=run.outcome, unlabelled=_unlabelled(certificate, run))
        for run in prepared(certificate, episodes)
    ]
    return gather(certificate, runs)


def prepared(certificate: Certificate, episodes: Iterable[Episode]) -> list[Episode]:
    """The runs up to the horizon. Those among the certificate's given failures, which it lists last, are labelled."""
    given = takewhile(lambda record: record.source == "failed", reversed(certificate.runs))
    known, runs = {states_key(record.fingerprint) for record in given}, prepare(certificate.spec, episodes)
    for row, run in enumerate(runs):
        if known and states_key(run.fingerprint) in known:
            runs[row] = copy(run)
            runs[row].outcome = False
    excused = {record.fingerprint for record in takewhile(lambda record: record.excused, certificate.runs)}
    return [_resting_in_its_stop(run) if excused and run.fingerprint in excused else run for run in runs]


def _resting_in_its_stop(run: Episode) -> Episode:
    """A false alert that the certificate was taught. Its stop came from an earlier one, and is no fault."""
    free = len(run.until_stopped().times)
    if free < len(run.times):
        run = copy(run)  # It keeps its fingerprint.
        run.rests = np.zeros(len(run.times), np.int8) if run.rests is None else run.rests.copy()
        run.rests[free:] = STOPPED
    return run


def _unlabelled(certificate: Certificate, run: Episode) -> bool:
    return bool(certificate.spec.outcome) and run.outcome is None


def _findings(
    certificate: Certificate, run: Episode
) -> tuple[RunSummary, Status, Standing, bool, dict[str, str], bool]:
    spec = certificate.spec
    status = judge(spec, certificate.net, run, certificate.scorer)
    unsafe = status.verdict == "violation" and bool(guards_of(spec, run.states).unsafe.any())
    standing: Standing = "logged" if run.logged else "skipped" if reasons_to_skip(spec, [run])[0] else "fresh"
    hidden = status.verdict == "alert" and bool(Batch(spec, [run]).unknown[0])  # An alert outranks lost data.
    suspect = hidden or status.verdict in ("violation", "stale") or _unlabelled(certificate, run)
    return RunSummary.of(run, status.verdict != "ok"), status, standing, unsafe, run.frames, suspect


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
