"""Checking a certificate's claim against its data, by replay."""

from collections import defaultdict
from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass, field

import numpy as np
from scipy import stats

from trajcert.certificate.batch import Batch
from trajcert.certificate.evaluator import judge
from trajcert.certificate.model import Certificate, Role, RunRecord
from trajcert.episodes.episode import Episode
from trajcert.episodes.screening import prepare, screen
from trajcert.errors import TrajcertError, count
from trajcert.synthesis.earliness import alert_share
from trajcert.synthesis.learning import learn
from trajcert.synthesis.loop import Progress, no_progress
from trajcert.synthesis.mlp import describe_platform
from trajcert.synthesis.synthesize import assign, synthesize

_IN_BOUND: tuple[Role, ...] = ("picked", "discarded", "satisfied")
_TOO_LUCKY = 1e-5
"""A warm-up that hides failed runs this improbably well points to runs that were put in order by hand."""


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
    records, given = certificate.with_role("warmup", *_IN_BOUND), list(map(copy, prepare(spec, episodes)))
    offered: dict[str, list[Episode]] = defaultdict(list)
    for run in given:
        offered[run.fingerprint].append(run)
    runs = []
    for record in records:
        if alike := offered[record.fingerprint]:
            runs.append(max(alike, key=lambda run: (run.stamp == record.stamp, run.id == record.id)))
            alike.remove(runs[-1])
        else:
            result.faults.append(f"the data lacks the certificate's run `{record.id}`, or has it changed")
    if len(runs) < len(records):
        return result
    _check_others(certificate, runs, [run for alike in offered.values() for run in alike], result)
    own = set(runs)
    if [run for run in given if run in own] != runs:
        result.notes.append("The data is in another order than the certificate's runs, and order sets the warm-up.")
    for run, record in zip(runs, records, strict=True):
        run.stamp = run.stamp or record.stamp  # An extracted table has lost the stamps that tell repeats from copies.
    try:
        _check_counts(certificate, records, runs, result)
        _check_learning(certificate, records, runs, result, progress)
    except TrajcertError as error:
        result.faults.append(f"the replay gives no certificate: {error}")
    return result


def _check_counts(certificate: Certificate, records: list[RunRecord], runs: list[Episode], result: Audit) -> None:
    spec, batch = certificate.spec, Batch(certificate.spec, runs)
    for record, run in zip(records, runs, strict=True):
        if record.role == "satisfied" and (status := judge(spec, certificate.net, run)).verdict != "ok":
            result.faults.append(f"run `{run.id}` is not counted in k, but fails: {status.reason}")
    warmup = np.array([record.role == "warmup" for record in records])
    if np.flatnonzero(warmup).tolist() != assign(spec, runs)[1]:
        result.faults.append("its warm-up is not the one that its spec and seed give")
    hidden = int(batch.hopeless[warmup].sum())
    if stats.hypergeom.sf(hidden - 1, len(runs), batch.hopeless.sum(), warmup.sum()) < _TOO_LUCKY:
        result.faults.append(
            f"its warm-up holds {hidden} of the {batch.hopeless.sum()} failed runs: too many for chance"
        )
    if (violations := int(batch.violates[~warmup].sum())) != certificate.property_violations:
        result.faults.append(
            f"it states {certificate.property_violations} property violations; the data has {violations}"
        )
    if abs(alert_share(spec, certificate.net) - certificate.alert_share) > 0.02:
        result.faults.append("its alert_share is not that of its V")


def _check_learning(
    certificate: Certificate, records: list[RunRecord], runs: list[Episode], result: Audit, progress: Progress
) -> None:
    """The counted runs must give the weights, and must be the ones that synthesis picks from all the runs."""
    spec = certificate.spec
    _, warmup, pool = assign(spec, runs)
    counted = [runs[i] for i in pool if records[i].role != "satisfied"]
    network = learn(spec, [runs[i] for i in warmup], counted, Batch(spec, counted), len(pool), progress).network
    same_function = network.activation == certificate.activation
    result.reproduced = same_function and np.array_equal(network.flat(), certificate.net.flat())
    if not result.reproduced:
        fault = "synthesis on the warm-up and the counted runs does not give its weights"
        if certificate.platform != describe_platform():
            fault += f" here ({describe_platform()}); a replay is exact only where it was made ({certificate.platform})"
        result.faults.append(fault)
    elif [r.role for r in synthesize(spec, runs, progress=progress).runs] != [record.role for record in records]:
        result.faults.append("the runs that it counts are not those that synthesis picks and discards")


def _check_others(certificate: Certificate, own: list[Episode], others: list[Episode], result: Audit) -> None:
    """Runs that the certificate does not count. One that fails may have been left out for how it went."""
    exclusions = screen(certificate.spec, own + others, certificate.net)[len(own) :]
    unseen = [run for run, exclusion in zip(others, exclusions, strict=True) if exclusion is None]
    for run in unseen:
        if (status := judge(certificate.spec, certificate.net, run)).verdict != "ok":
            result.faults.append(
                f"run `{run.id}` fails ({status.reason}) and is not in the bound. If it was recorded after "
                "synthesis, audit without it and give it to `verify`"
            )
    if unseen:
        result.notes.append(f"{count(len(unseen), 'run')} in the data took no part in synthesis.")
