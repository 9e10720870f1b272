"""From episodes to a certificate."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from trajcert.alarm.checks.scorer import Scorer
from trajcert.alarm.evaluator import judge
from trajcert.alarm.value.batch import Batch
from trajcert.alarm.value.network import Network
from trajcert.assess.labels import caught
from trajcert.certificate.bounds import compression_risk, direct_risk, rank_risk
from trajcert.certificate.model import (
    DULLED_CHECKS,
    POSSIBLE_REPEAT,
    UNLABELLED,
    Certificate,
    Layer,
    Role,
    RunRecord,
)
from trajcert.errors import NoCertificateError, count, printable
from trajcert.learn.assignment import Assignment, assign, screen
from trajcert.learn.earliness import alert_share, unwarned_share
from trajcert.learn.learner import Outcome, Progress, Training, no_progress
from trajcert.learn.mlp import describe_platform
from trajcert.learn.stepwise.steps import obstacle
from trajcert.runs.episode import Episode
from trajcert.runs.selection import prepare, states_key
from trajcert.runs.summary import Lengths
from trajcert.spec.model import Spec
from trajcert.spec.soundness import check_sets


def synthesize(
    spec: Spec,
    episodes: Iterable[Episode],
    *,
    warmup: Iterable[Episode] = (),
    failed: Iterable[Episode] = (),
    progress: Progress = no_progress,
) -> Certificate:
    """Learn a certificate. Give it every run that was recorded, good or bad, in the order of recording.

    `warmup` holds runs to train on freely, such as trial runs. If `episodes` has one too, it counts only if it fails.
    Those from a logbook are false alerts: the limits are raised to let them pass.
    `failed` holds more runs that are known to have failed. Some teach the alarm and the rest test it.
    Raises NoCertificateError, with the cause and a remedy, if the runs support none.
    """
    check_sets(spec)
    assignment = assign(spec, prepare(spec, episodes), prepare(spec, warmup), prepare(spec, failed))
    return certify(assignment, Training.of(spec, assignment, progress))


def certify(assignment: Assignment, training: Training) -> Certificate:
    """The certificate for some runs, from the training on their warm-up."""
    spec, pooled = training.spec, assignment.pool
    batch = Batch(spec, pooled)
    if batch.hopeless.all():
        raise NoCertificateError(_why_none(spec, pooled))
    if spec.unranged and not training.ranges:
        raise NoCertificateError(
            "The warm-up has no good run to learn the states' ranges from. Record more runs, raise "
            "`synthesis.warmup`, or give each state a range in `domain`."
        )
    with training.learner() as learner:
        learner.check_fits(_possible(pooled, batch))
        outcome = learner.learn(pooled, batch)
    return conclude(spec, assignment, batch, outcome, training.revision)


def _possible(runs: list[Episode], batch: Batch) -> list[Episode]:
    return [run for run, hopeless in zip(runs, batch.hopeless, strict=True) if not hopeless]


def conclude(spec: Spec, assignment: Assignment, batch: Batch, outcome: Outcome, revision: int = 1) -> Certificate:
    """The certificate for what was learned. `batch` is that of the runs in the bound."""
    roles, pool, pooled = list(assignment.roles), assignment.positions("satisfied"), assignment.pool
    possible = _possible(pooled, batch)
    scorer = Scorer(spec, outcome.checks) if outcome.checks else None
    compression = len(outcome.picked) + len(outcome.discarded)
    if max(compression, len(outcome.discarded) + outcome.levels - 1) >= len(pool):
        if spec.conditions == "stepwise" and len(outcome.picked) < len(possible):
            raise NoCertificateError(obstacle(spec, outcome.network, possible))
        raise NoCertificateError(
            f"Of the {count(len(pool), 'run')} in the bound, so many failed or were used to fit the certificate that "
            "the risk would be 100%. Record more runs: `trajcert plan` says how many."
        )
    for order, index in enumerate(outcome.picked, 1):
        reason = "its score set a level" if outcome.levels else f"pick {order}: the run that V fitted worst"
        roles[pool[index]] = "picked", reason + (DULLED_CHECKS if outcome.dulled else "")
    for index in outcome.discarded:
        status = judge(spec, outcome.network, pooled[index], scorer)
        passed = (
            "given up for `risk_budget`, though it ties with a level" if outcome.levels else "an earlier V failed it"
        )
        roles[pool[index]] = "discarded", status.reason or (UNLABELLED if batch.unknown[index] else passed)
    odd = {row for row in (*assignment.positions("warmup"), *pool) if assignment.runs[row] in outcome.odd}
    for number in odd:
        status = judge(spec, outcome.network, assignment.runs[number], scorer)
        roles[number] = roles[number][0], status.reason or "it is far from the runs of the warm-up"
    repeats = _count_repeats(spec, assignment, roles, outcome, scorer)
    counted, violations = len(pool) + repeats, int(batch.violates.sum())
    unknown = int(batch.unknown.sum())
    hopeless = len(outcome.discarded) - outcome.given_up + repeats if outcome.levels else 0
    risk = theorem_1 = compression_risk(counted, compression + repeats, spec.confidence)
    if outcome.levels:
        risk = rank_risk(counted, outcome.levels, hopeless, spec.confidence, outcome.given_up)
    given = assignment.given
    lengths = [
        (float(run.times[-1]), role == "discarded")
        for run, (role, _) in zip(assignment.runs, roles, strict=True)
        if role in ("picked", "discarded", "satisfied")
    ]
    made = Certificate(
        version=3,
        learner=spec.learner,
        revision=revision,
        risk=risk,
        bound="rank" if outcome.levels else "compression",
        confidence=spec.confidence,
        episodes=counted,
        compression=compression + repeats,
        compression_risk=theorem_1,
        levels=outcome.levels,
        hopeless=hopeless,
        given_up=outcome.given_up,
        property_violations=violations,
        unknown_outcomes=unknown,
        direct_risk=direct_risk(len(pool), violations + unknown, spec.confidence),
        alert_share=alert_share(spec, outcome.network),
        unwarned_share=unwarned_share(spec, outcome.network, possible),
        lengths=Lengths.of(spec, lengths),
        frames=next((run.frames for run in assignment.pool if run.frames), {}),
        spec=spec,
        ranges={spec.names[axis]: spec.ranges[spec.names[axis]] for axis in spec.unranged} or None,
        activation=outcome.network.activation,
        layers=[Layer(weights=weights.tolist(), bias=bias.tolist()) for weights, bias in outcome.network.layers],
        quaternions=list(outcome.network.quaternions) or None,
        checks=outcome.checks,
        runs=[
            RunRecord(
                id=printable(run.id) or str(number if number < given else number - given),
                fingerprint=run.fingerprint,
                stamp=run.stamp,
                role=role,
                reason=printable(reason),
                source="warmup_data" if number < given else None,
                outcome=run.outcome,
                odd=True if number in odd else None,
            )
            for number, (run, (role, reason)) in enumerate(zip(assignment.runs, roles, strict=True))
        ],
        platform=describe_platform(),
    )
    return _with_excused(_with_labels(made, assignment), assignment).sealed()


def _with_excused(made: Certificate, assignment: Assignment) -> Certificate:
    records = [
        RunRecord(
            id=printable(run.id),
            fingerprint=run.fingerprint,
            stamp=run.stamp,
            role="warmup",
            reason="a false alert: the limits let it pass",
            source="warmup_data",
            excused=True,
        )
        for run in assignment.excused
    ]
    return made.model_copy(update={"runs": records + made.runs})


def _with_labels(made: Certificate, assignment: Assignment) -> Certificate:
    """The certificate with the given failures and the two claims about labelled runs, if any run is labelled."""
    if not assignment.failed and all(run.outcome is None for run in assignment.runs):
        return made
    roles = [(run, record.role) for run, record in zip(assignment.runs, made.runs, strict=True)]
    tried = [run for run, role in roles if role == "discarded" and run.outcome is False] + assignment.failures("tested")
    # A failure that is given twice may have happened twice. One that is also in the data is counted there.
    own = {states_key(run.fingerprint) for run in assignment.runs}
    tried += [
        run for run in assignment.failures("duplicate") if states_key(run.fingerprint) not in own and not run.logged
    ]
    records = [
        RunRecord(
            id=printable(run.id) or str(number),
            fingerprint=run.fingerprint,
            stamp=run.stamp,
            role=role,
            reason=printable(reason),
            source="failed",
            outcome=False,
        )
        for number, (run, (role, reason)) in enumerate(zip(assignment.failed, assignment.failed_roles, strict=True))
    ]
    found = caught(made.spec, made.net, made.scorer, tried, assignment.warmup + assignment.failures("taught"))
    return made.model_copy(
        update={"runs": made.runs + records, "false_alarm_risk": made.risk_of_successes(), "caught": found}
    )


def _count_repeats(
    spec: Spec, assignment: Assignment, roles: list[tuple[Role, str]], outcome: Outcome, scorer: Scorer | None
) -> int:
    """Discard the runs that were set aside as copies, but are odd or fail now that V is known. Returns how many."""
    copies = [index for index in assignment.positions("duplicate") if index >= assignment.given]
    exclusions = screen(spec, assignment.runs, outcome.network, scorer) if copies else []
    odd = {states_key(run.fingerprint) for run in outcome.odd}
    failed = [row for row in copies if exclusions[row] is None or states_key(assignment.runs[row].fingerprint) in odd]
    for index in failed:
        roles[index] = "discarded", POSSIBLE_REPEAT
    return len(failed)


def _why_none(spec: Spec, runs: list[Episode]) -> str:
    """Why every run fails, whatever V is."""
    if all(run.outcome is False or (spec.outcome and run.outcome is None) for run in runs):
        failures = sum(run.outcome is False for run in runs)
        return (
            f"None of the {count(len(runs), 'run')} in the bound succeeded: {failures:,} are labelled a failure, and "
            f"{len(runs) - failures:,} have no label. An alarm is learned from runs that succeed. Check `outcome`: a "
            "run succeeds if that is ever true, or ever has the value `equals`, unless it begins so and loses it."
        )
    ideal = Network(np.zeros(1), np.ones(1), ((np.zeros((len(spec.state), 1)), np.array([-2.0])),))
    loose = spec.model_copy(update={"conditions": "envelope"})
    statuses = [judge(loose, ideal, run) for run in runs[:200]]
    check = Counter(status.check for status in statuses).most_common(1)[0][0]
    cause = next(status.reason for status in statuses if status.check == check)
    remedy = {
        "goal": "Check `goal`, or lengthen `horizon`",
        "schedule": "Check `goal`, or lengthen `horizon`",
        "unsafe": "Check `unsafe` and the states' units, or fix the controller",
        "no_data": "Fix the gaps in the data, or raise `max_gap` if the source is just slow",
        "nan": "Mend the data",
    }.get(check, "Widen `domain`")
    return (
        f"All {count(len(runs), 'run')} in the bound fail whatever is learned. The most common cause: {cause}. "
        f"{remedy}."
    )
