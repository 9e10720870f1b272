"""Judging recorded runs against a certificate."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from trajcert.certificate.bounds import fresh_risk
from trajcert.certificate.evaluator import Status, judge
from trajcert.certificate.model import DOUBTFUL_COPY, Certificate
from trajcert.certificate.wording import doubtful_copies
from trajcert.episodes.screening import prepare, same_recording, screen, states_key
from trajcert.runs.episode import Episode

Standing = Literal["fresh", "seen", "duplicate", "skipped"]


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


@dataclass(frozen=True)
class Verification:
    """The verdicts on some runs."""

    runs: list[Judged]
    confidence: float
    doubtful: int
    """How many failed runs were left out as copies, though they may be repeats."""

    @property
    def failed(self) -> list[Judged]:
        """The runs that are not ok."""
        return [run for run in self.runs if run.failed]

    @property
    def fresh(self) -> list[Judged]:
        """The distinct runs from the initial set that synthesis never saw."""
        return [run for run in self.runs if run.standing == "fresh"]

    @property
    def fresh_risk(self) -> float | None:
        """The Clopper-Pearson bound from the fresh runs, if there are any."""
        fresh = self.fresh
        return fresh_risk(len(fresh), sum(run.failed for run in fresh), self.confidence) if fresh else None

    @property
    def cautions(self) -> list[str]:
        """What a reader should know before relying on `fresh_risk`."""
        fresh = self.fresh
        if not (fresh and self.doubtful):
            return []
        n, failed = len(fresh) + self.doubtful, sum(run.failed for run in fresh) + self.doubtful
        return [doubtful_copies(self.doubtful, "fresh bound", fresh_risk(n, failed, self.confidence))]


def verify(certificate: Certificate, episodes: Iterable[Episode]) -> Verification:
    """Judge every run, also one that the bound does not cover."""
    spec = certificate.spec
    runs = prepare(spec, episodes)
    seen: dict[str, list[int]] = defaultdict(list)
    for record in certificate.runs:
        seen[states_key(record.fingerprint)].append(record.stamp)
    # Where the data holds all of synthesis's data, or all of its warm-up data, a name tells a run that is too short to
    # be told by its states.
    names = [(run.id or str(number), run.fingerprint, run.stamp) for number, run in enumerate(runs)]
    named: set[tuple[str, str, int]] = set()
    for source in (None, "warmup_data"):
        group = {
            (record.id, record.fingerprint, record.stamp) for record in certificate.runs if record.source == source
        }
        named |= group if group.issubset(names) else set()
    judged: list[Judged] = []
    exclusions = screen(spec, runs, certificate.net, certificate.scorer)
    for run, name, exclusion in zip(runs, names, exclusions, strict=True):
        status, stamps = judge(spec, certificate.net, run, certificate.scorer), seen[states_key(run.fingerprint)]
        known = name in named or any(status.verdict == "ok" or same_recording(run, stamp) for stamp in stamps)
        judged.append(Judged(run, status, exclusion[0] if exclusion else "seen" if known else "fresh"))
    doubtful = sum(reason.endswith(DOUBTFUL_COPY) for _, reason in filter(None, exclusions))
    return Verification(judged, certificate.confidence, doubtful)
