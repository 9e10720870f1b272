"""Checking a certificate's claim against its data, by replay."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from trajcert.certificate.batch import Batch
from trajcert.certificate.evaluator import judge
from trajcert.certificate.model import Certificate, Role
from trajcert.episodes.episode import Episode
from trajcert.episodes.screening import prepare, screen
from trajcert.errors import TrajcertError, count
from trajcert.synthesis.learning import learn
from trajcert.synthesis.loop import Progress, no_progress
from trajcert.synthesis.mlp import describe_platform
from trajcert.synthesis.synthesize import alert_share, assign

_IN_BOUND: tuple[Role, ...] = ("picked", "discarded", "satisfied")


@dataclass
class Audit:
    """What an audit found."""

    faults: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    reproduced: bool = False
    """Whether synthesis on the warm-up and the counted runs alone gave the same weights, bit for bit."""

    @property
    def valid(self) -> bool:
        """Whether the claim stands."""
        return not self.faults


def audit(certificate: Certificate, episodes: Iterable[Episode], *, progress: Progress = no_progress) -> Audit:
    """Check the arithmetic, that the data is the certificate's, that the uncounted runs satisfy it, and the replay."""
    spec, result = certificate.spec, Audit(certificate.inconsistencies())
    records = certificate.with_role("warmup", *_IN_BOUND)
    offered: dict[str, list[Episode]] = defaultdict(list)
    for run in prepare(spec, episodes):
        offered[run.fingerprint].append(run)
    runs = []
    for record in records:
        alike = offered[record.fingerprint]
        if alike:
            runs.append(alike.pop(next((i for i, run in enumerate(alike) if run.id == record.id), 0)))
        else:
            result.faults.append(f"the data lacks the certificate's run `{record.id}`, or has it changed")
    if len(runs) < len(records):
        return result
    _check_others(certificate, runs, [run for alike in offered.values() for run in alike], result)

    try:
        _, warmup, pool = assign(spec, runs)
    except TrajcertError as error:
        result.faults.append(str(error))
        return result
    if pool != [i for i, record in enumerate(records) if record.role in _IN_BOUND] or len(warmup + pool) < len(runs):
        result.faults.append("its warm-up, or its choice of usable runs, is not the one that its spec and seed give")
        return result
    for i in pool:
        if records[i].role == "satisfied" and (status := judge(spec, certificate.net, runs[i])).verdict != "ok":
            result.faults.append(f"run `{runs[i].id}` is not counted in k, but fails: {status.reason}")
    if (violations := int(Batch(spec, [runs[i] for i in pool]).violates.sum())) != certificate.property_violations:
        result.faults.append(
            f"it states {certificate.property_violations} property violations; the data has {violations}"
        )
    if abs(alert_share(spec, certificate.net) - certificate.alert_share) > 0.02:
        result.faults.append("its alert_share is not that of its V")

    counted = [runs[i] for i in pool if records[i].role != "satisfied"]
    try:
        outcome = learn(spec, [runs[i] for i in warmup], counted, Batch(spec, counted), len(pool), progress)
    except TrajcertError as error:
        result.faults.append(f"the replay gives no certificate: {error}")
        return result
    same_function = outcome.network.activation == certificate.activation
    result.reproduced = same_function and np.array_equal(outcome.network.flat(), certificate.net.flat())
    if not result.reproduced:
        fault = "synthesis on the warm-up and the counted runs does not give its weights"
        if certificate.platform != describe_platform():
            fault += f" here ({describe_platform()}); a replay is exact only where it was made ({certificate.platform})"
        result.faults.append(fault)
    return result


def _check_others(certificate: Certificate, own: list[Episode], others: list[Episode], result: Audit) -> None:
    """Runs that the certificate does not count. One that fails may have been left out for how it went."""
    exclusions = screen(certificate.spec, own + others)[len(own) :]
    unseen = [run for run, exclusion in zip(others, exclusions, strict=True) if exclusion is None]
    for run in unseen:
        if (status := judge(certificate.spec, certificate.net, run)).verdict != "ok":
            result.faults.append(
                f"run `{run.id}` fails ({status.reason}) and is not in the bound. If it was recorded after "
                "synthesis, audit without it and give it to `verify`"
            )
    if unseen:
        result.notes.append(f"{count(len(unseen), 'run')} in the data took no part in synthesis.")
