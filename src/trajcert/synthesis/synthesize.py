"""From episodes to a certificate."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from trajcert.certificate.batch import Batch
from trajcert.certificate.bounds import compression_risk, direct_risk
from trajcert.certificate.evaluator import judge
from trajcert.certificate.model import POSSIBLE_REPEAT, Certificate, Layer, Role, RunRecord
from trajcert.certificate.network import Network
from trajcert.episodes.episode import Episode
from trajcert.episodes.screening import prepare, screen, warmup_positions
from trajcert.errors import InputError, NoCertificateError, count, printable
from trajcert.spec.checks import check_sets
from trajcert.spec.model import Spec
from trajcert.synthesis.earliness import alert_share, unwarned_share
from trajcert.synthesis.learning import check_fits, learn
from trajcert.synthesis.loop import Progress, no_progress
from trajcert.synthesis.mlp import describe_platform
from trajcert.synthesis.steps import obstacle


def synthesize(spec: Spec, episodes: Iterable[Episode], *, progress: Progress = no_progress) -> Certificate:
    """Learn a certificate. Give it every run that was recorded, good or bad, in the order of recording.

    Raises NoCertificateError, with the cause and a remedy, if the runs support none.
    """
    check_sets(spec)
    runs = prepare(spec, episodes)
    roles, warmup, pool = assign(spec, runs)
    pooled = [runs[i] for i in pool]
    batch = Batch(spec, pooled)
    if batch.hopeless.all():
        raise NoCertificateError(_why_none(spec, pooled))
    possible = [run for run, hopeless in zip(pooled, batch.hopeless, strict=True) if not hopeless]
    check_fits(spec, possible)
    outcome = learn(spec, [runs[i] for i in warmup], pooled, batch, len(pool), progress)
    compression = len(outcome.picked) + len(outcome.discarded)
    if compression == len(pool):
        if spec.conditions == "stepwise" and len(outcome.picked) < len(possible):
            raise NoCertificateError(obstacle(spec, outcome.network, possible))
        raise NoCertificateError(
            f"Every run in the bound ({len(pool)}) had to be picked or discarded, so the risk is 1. Record more runs: "
            "`trajcert plan` says how many."
        )
    for order, index in enumerate(outcome.picked, 1):
        roles[pool[index]] = "picked", f"pick {order}: the run that V fitted worst"
    for index in outcome.discarded:
        status = judge(spec, outcome.network, pooled[index])
        at = status.violation_time if status.verdict == "violation" else status.alert_time
        roles[pool[index]] = (
            "discarded",
            f"{status.reason}, at {at:.3f} s" if at is not None else "an earlier V failed it",
        )
    repeats = _count_repeats(spec, runs, roles, outcome.network)
    counted, violations = len(pool) + repeats, int(batch.violates.sum())
    return Certificate(
        risk=compression_risk(counted, compression + repeats, spec.confidence),
        confidence=spec.confidence,
        episodes=counted,
        compression=compression + repeats,
        property_violations=violations,
        direct_risk=direct_risk(len(pool), violations, spec.confidence),
        alert_share=alert_share(spec, outcome.network),
        unwarned_share=unwarned_share(spec, outcome.network, possible),
        spec=spec,
        activation=outcome.network.activation,
        layers=[Layer(weights=weights.tolist(), bias=bias.tolist()) for weights, bias in outcome.network.layers],
        runs=[
            RunRecord(
                id=printable(run.id) or str(number),
                fingerprint=run.fingerprint,
                stamp=run.stamp,
                role=role,
                reason=printable(reason),
            )
            for number, (run, (role, reason)) in enumerate(zip(runs, roles, strict=True))
        ],
        platform=describe_platform(),
    ).sealed()


def assign(spec: Spec, runs: list[Episode]) -> tuple[list[tuple[Role, str]], list[int], list[int]]:
    """Each run's role before learning, with its reason, then the positions of the warm-up and of the N others."""
    if not runs:
        raise InputError("There are no runs to learn from.")
    exclusions = screen(spec, runs)
    roles: list[tuple[Role, str]] = [exclusion or ("satisfied", "") for exclusion in exclusions]
    usable = [index for index, exclusion in enumerate(exclusions) if exclusion is None]
    if not usable:
        raise NoCertificateError(
            f"No run starts in the initial set: `{runs[0].id}` {roles[0][1]}. Check `initial`, and the states' frame "
            "and units; for one long recording, set `episodes.start`."
        )
    chosen = warmup_positions(spec, len(usable))
    if len(chosen) == len(usable):
        raise NoCertificateError(
            f"The warm-up takes all of the {count(len(usable), 'usable run')}, and leaves none for the bound. "
            "Lower `synthesis.warmup`, or record more runs."
        )
    for position in chosen:
        roles[usable[position]] = "warmup", ""
    return roles, [usable[i] for i in sorted(chosen)], [index for i, index in enumerate(usable) if i not in chosen]


def _count_repeats(spec: Spec, runs: list[Episode], roles: list[tuple[Role, str]], network: Network) -> int:
    """Discard the runs that were set aside as copies, but fail V and may have happened again. Returns how many."""
    copies = [index for index, (role, _) in enumerate(roles) if role == "duplicate"]
    exclusions = screen(spec, runs, network) if copies else []
    for index in copies:
        roles[index] = exclusions[index] or ("discarded", POSSIBLE_REPEAT)
    return sum(exclusions[index] is None for index in copies)


def _why_none(spec: Spec, runs: list[Episode]) -> str:
    """Why every run fails, whatever V is."""
    ideal = Network(np.zeros(1), np.ones(1), ((np.zeros((len(spec.state), 1)), np.array([-2.0])),))
    loose = spec.model_copy(update={"conditions": "envelope"})
    causes = Counter(judge(loose, ideal, run).reason for run in runs[:200])
    cause = causes.most_common(1)[0][0]
    remedy = (
        "Check `goal`, or lengthen `horizon`"
        if "goal" in cause
        else "Widen `domain`"
        if "domain" in cause
        else "Check `unsafe` and the states' units, or mend the controller"
        if "unsafe" in cause
        else "Mend the data, or raise `max_gap` if the source is just slow"
    )
    return f"All {count(len(runs), 'run')} in the bound fail whatever V is. Most often: {cause}. {remedy}."
