"""Checks a certificate against its data by learning it again (a *replay*)."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass, field

import numpy as np
from scipy import stats

from trajcert.alarm.evaluator import Status, judge
from trajcert.alarm.value.batch import Batch
from trajcert.assess.claim import percent
from trajcert.certificate.model import Certificate, Role, RunRecord
from trajcert.errors import TrajcertError, count
from trajcert.learn.assignment import Assignment, assign, screen
from trajcert.learn.earliness import alert_share
from trajcert.learn.learner import Progress, Training, no_progress
from trajcert.learn.mlp import describe_platform
from trajcert.learn.synthesize import certify
from trajcert.runs.episode import Episode
from trajcert.runs.selection import prepare
from trajcert.spec.loading import with_learner

_IN_BOUND: tuple[Role, ...] = ("picked", "discarded", "satisfied")
_FIGURES = ("bound", "episodes", "compression", "levels", "hopeless", "given_up")
_TOO_LUCKY = 1e-5
"""The significance level at which a warm-up has too many of the failed runs to have been drawn at random."""


@dataclass
class Audit:
    """What an audit found."""

    faults: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    reproduced: bool = False
    """Whether synthesis on the warm-up and the counted runs alone gave the same V, checks and levels, bit for bit."""

    @property
    def valid(self) -> bool:
        """Whether the claim stands."""
        return not self.faults


def audit(
    certificate: Certificate,
    episodes: Iterable[Episode],
    *,
    warmup: Iterable[Episode] = (),
    progress: Progress = no_progress,
) -> Audit:
    """Check the arithmetic, that the data is the certificate's, that the uncounted runs satisfy it, and the replay.

    The certificate's warm-up data may be in `warmup`, or among the `episodes`.
    """
    spec, result = certificate.spec, Audit(certificate.inconsistencies())
    data, warmup_data = (list(map(copy, prepare(spec, runs))) for runs in (episodes, warmup))
    records = certificate.with_role("warmup", *_IN_BOUND)
    runs = _find(records, data, warmup_data, result)
    if len(runs) < len(records):
        return result
    given, own = sum(record.source is not None for record in records), set(runs)
    _check_others(certificate, runs, [run for run in data if run not in own], result)
    _check_warmup_data(certificate, runs[:given], data, result)
    _check_copies(certificate, runs + data, result)
    drawn = set(runs[given:])
    if [run for run in data if run in drawn] != runs[given:]:
        result.notes.append(
            "The data is in another order than the certificate's runs. The order decides which runs are the warm-up."
        )
    try:
        spec = with_learner(spec, certificate.learner)  # In version 1, the default learner was another.
        assignment = assign(spec, runs[given:], runs[:given])
        _check_counts(certificate, records, assignment, result)
        revision = 0 if (certificate.version, certificate.learner) == (1, "tube") else certificate.revision
        training = Training(spec, assignment.warmup, len(assignment.pool), progress, revision)
        _check_learning(certificate, records, assignment, training, result)
    except TrajcertError as error:
        result.faults.append(f"learning again from the same runs gives no certificate: {error}")
    return result


def _find(records: list[RunRecord], data: list[Episode], warmup_data: list[Episode], result: Audit) -> list[Episode]:
    """The run that matches each record. A run can match one record of the data and one of the warm-up data."""
    offered: dict[tuple[str | None, str], list[Episode]] = defaultdict(list)
    for source, candidates in ((None, data), ("warmup_data", warmup_data + data)):
        for run in candidates:
            offered[source, run.fingerprint].append(run)
    runs = []
    for record in records:
        if alike := offered[record.source, record.fingerprint]:
            runs.append(max(alike, key=lambda run: (run.stamp == record.stamp, run.id == record.id)))
            alike.remove(runs[-1])
        else:
            remedy = ". It was warm-up data: give it with --warmup-data" if record.source else ""
            result.faults.append(f"the data lacks the certificate's run `{record.id}`, or that run has changed{remedy}")
    return runs


def _judge(certificate: Certificate, run: Episode) -> Status:
    return judge(certificate.spec, certificate.net, run, certificate.scorer)


def _too_lucky(hidden: int, set_aside: int, failed: int, runs: int) -> bool:
    """Whether `hidden` failed runs among those `set_aside` are too many to be chance."""
    return bool(stats.hypergeom.sf(hidden - 1, runs, failed, set_aside) < _TOO_LUCKY)


def _check_warmup_data(certificate: Certificate, given: list[Episode], data: list[Episode], result: Audit) -> None:
    """Check that failed runs were not kept out of the bound by giving them as warm-up data."""
    moved = {run.fingerprint for run in data} - {run.fingerprint for run in certificate.runs if not run.source}
    both = [run for run in given if run.fingerprint in moved]
    if not (failed := [run for run in both if _judge(certificate, run).verdict != "ok"]):
        return
    finding = (
        f"warm-up data keeps {count(len(failed), 'failed run')} of the data, such as `{failed[0].id}`, out of the bound"
    )
    in_all = len(failed) + len(certificate.with_role("discarded"))
    if _too_lucky(len(failed), len(both), in_all, len(both) + certificate.episodes):
        result.faults.append(f"its {finding}: too many for chance. If they are trial runs, keep them out of DATA")
    else:
        result.notes.append(
            f"The {finding}. The bound holds only if the warm-up data was chosen without looking at which runs failed."
        )


def _check_copies(certificate: Certificate, runs: list[Episode], result: Audit) -> None:
    """Version 1 left out failed runs as copies. Accept that only if their start times show that they are copies."""
    copies = [record for record in certificate.with_role("duplicate") if not record.source]
    if not copies:
        return
    distinct = {run.fingerprint: run for run in runs}
    failing = {key for key, run in distinct.items() if _judge(certificate, run).verdict != "ok"}
    if not (failed := [record for record in copies if record.fingerprint in failing]):
        return
    kept = certificate.with_role("warmup", *_IN_BOUND)
    started: dict[int, set[str]] = defaultdict(set)
    for record in kept:
        started[record.stamp].add(record.fingerprint)
    own_start = all(record.stamp and started[record.stamp] == {record.fingerprint} for record in failed)
    # One copy of a failed run is plausible. Many, when good runs have few, mean that the failure recurs.
    again, failed_again = (len(some) - len({record.fingerprint for record in some}) for some in (copies, failed))
    in_all = failed_again + sum(record.fingerprint in failing for record in kept)
    finding = f"leaves out {count(len(failed), 'failed run')} as copies, such as `{failed[0].id}`"
    risk = f"With them the risk is {percent(certificate.risk_with(len(failed)))}"
    if own_start and not _too_lucky(failed_again, again, in_all, again + len(kept)):
        result.notes.append(f"It {finding}. Their start times agree with that. {risk}.")
    else:
        result.faults.append(f"it {finding}, but the same failure may have happened again. {risk}. Synthesize again")


def _check_counts(certificate: Certificate, records: list[RunRecord], assignment: Assignment, result: Audit) -> None:
    spec, runs = certificate.spec, assignment.runs
    batch = Batch(spec, runs)
    for record, run in zip(records, runs, strict=True):
        if record.role == "satisfied" and (status := _judge(certificate, run)).verdict != "ok":
            result.faults.append(f"run `{run.id}` is listed as passing, but fails: {status.reason}")
    warmup = np.array([record.role == "warmup" for record in records])
    if np.flatnonzero(warmup).tolist() != assignment.positions("warmup"):
        result.faults.append("its warm-up is not the one that its spec and seed give")
    drawn, hopeless = warmup[assignment.given :], batch.hopeless[assignment.given :]
    hidden, failed = int(hopeless[drawn].sum()), int(hopeless.sum())
    if _too_lucky(hidden, int(drawn.sum()), failed, len(drawn)):
        result.faults.append(f"its warm-up holds {hidden} of the {failed} failed runs: too many for chance")
    if (violations := int(batch.violates[~warmup].sum())) != certificate.property_violations:
        result.faults.append(
            f"it states {certificate.property_violations} property violations; the data has {violations}"
        )
    if (unknown := int(batch.unknown[~warmup].sum())) != certificate.unknown_outcomes:
        finding = (
            f"the outcome is unknown for {count(unknown, 'run')} that lost data, but its direct_risk counts "
            f"{certificate.unknown_outcomes}. The right value is {percent(certificate.direct_risk_with(unknown))}"
        )
        if certificate.version == 1:
            result.notes.append(f"Do not use its direct bound: {finding}. Its risk does count them.")
        else:
            result.faults.append(finding)
    if abs(alert_share(spec, certificate.net) - certificate.alert_share) > 0.02:
        result.faults.append("its alert_share does not match the one computed from its network")


def _check_learning(
    certificate: Certificate, records: list[RunRecord], assignment: Assignment, training: Training, result: Audit
) -> None:
    """Check that the counted runs alone give the same V and checks, and that all runs give the same counts."""
    counted = [assignment.runs[i] for i in assignment.positions("satisfied") if records[i].role != "satisfied"]
    outcome = training.learn(counted, Batch(training.spec, counted))
    same_function = outcome.network.activation == certificate.activation
    same_v = same_function and np.array_equal(outcome.network.flat(), certificate.net.flat())
    replayed, stored = (checks and checks.model_dump_json() for checks in (outcome.checks, certificate.checks))
    result.reproduced = same_v and replayed == stored
    if not result.reproduced:
        what = "checks and their levels" if same_v else "weights"
        fault = f"synthesis on the warm-up and the counted runs does not give its {what}"
        if certificate.platform != describe_platform():
            fault += (
                f" here ({describe_platform()}); the result is exact only with the software and processor that made "
                f"it ({certificate.platform})"
            )
        result.faults.append(fault)
        return
    again = certify(assignment, training)
    if [record.role for record in again.runs] != [record.role for record in records]:
        result.faults.append("the runs that it counts are not those that synthesis picks and discards")
    if certificate.lengths and certificate.lengths != again.lengths:
        result.faults.append(f"the lengths that it states are not those of its runs, which lasted {again.lengths}")
    for name in _FIGURES:
        if (stated := getattr(certificate, name)) != (due := getattr(again, name)):
            result.faults.append(f"it states {name} = {stated}, but synthesis gives {due}")


def _check_others(certificate: Certificate, own: list[Episode], others: list[Episode], result: Audit) -> None:
    """Check the runs that the certificate does not list. A failed one may have been left out on purpose."""
    exclusions = screen(certificate.spec, own + others, certificate.net, certificate.scorer)[len(own) :]
    copies, unseen = Counter(record.fingerprint for record in certificate.with_role("duplicate")), []
    for run, exclusion in zip(others, exclusions, strict=True):
        copies[run.fingerprint] -= 1
        if exclusion is None and copies[run.fingerprint] < 0:  # `_check_copies` has those that it lists as copies.
            unseen.append(run)
    for run in unseen:
        if (status := _judge(certificate, run)).verdict != "ok":
            result.faults.append(
                f"run `{run.id}` fails ({status.reason}) and is not in the bound. If it was added after "
                "synthesis, audit without it, and give new runs to `verify`"
            )
    if unseen:
        result.notes.append(f"{count(len(unseen), 'run')} in the data took no part in synthesis.")
