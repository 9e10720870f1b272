"""What a certificate claims, in plain words."""

from collections import Counter
from collections.abc import Sequence
from decimal import ROUND_CEILING, Context, Decimal

from trajcert.certificate.model import DULLED_CHECKS, Certificate, Role, RunRecord
from trajcert.errors import count
from trajcert.runs.episode import Episode

GEOFENCE_SHARE = 0.2
"""Below this `alert_share`, V is little more than a geofence."""
_WILD = 10
"""Checks that let a state lie so many spans outside the domain have had their limits set by a wild value."""

_PROMISES = {
    "safety": "stay out of the unsafe set for {:g} s",
    "reach": "reach the goal within {:g} s",
    "reach_while_avoid": "reach the goal within {:g} s while staying in the domain and out of the unsafe set",
}


def percent(risk: float) -> str:
    """A risk to three figures, rounded up: a printed bound is never smaller than the true one."""
    return f"{Context(3, ROUND_CEILING).create_decimal(Decimal(repr(risk)) * 100).normalize():f}%"


def confidence_percent(confidence: float) -> str:
    """A confidence with all of its digits."""
    return f"{(Decimal(repr(confidence)) * 100).normalize():f}%"


def seconds(time: float | None) -> str:
    """A time in a run, or nothing."""
    return "" if time is None else f"{time:.3f} s"


def figure_rows(certificate: Certificate) -> list[tuple[str, str, str]]:
    """The certificate's figures, each with its value and its meaning."""

    def runs(role: Role) -> str:
        return f"{len(certificate.with_role(role)):,}"

    direct = f"for the property alone, by counting the {count(certificate.property_violations, 'run')} that broke it"
    if certificate.unknown_outcomes:
        direct += f" and the {certificate.unknown_outcomes:,} that lost data, whose outcome is unknown"
    elif certificate.version == 1 and len(certificate.with_role("discarded")) > certificate.property_violations:
        direct += "; too small if a discarded run lost data, which `audit` tells"
    compression = f"{certificate.compression:,}", f"{runs('picked')} picked, {runs('discarded')} discarded"
    if certificate.bound == "rank":
        shares = "the shift of V, and the limits of the checks" if certificate.checks else "the shift of V"
        counts = [
            ("Levels (m)", str(certificate.levels), f"thresholds that those runs set: {shares}"),
            ("Failed (r)", f"{certificate.hopeless:,}", "those runs that fail whatever the levels are, and repeats"),
            *(
                [("Given up", f"{certificate.given_up:,}", "discarded for `risk_budget`")]
                if certificate.given_up
                else []
            ),
            (
                "Theorem 1",
                percent(certificate.compression_risk),
                f"the paper's bound, for comparison only, with k = {': '.join(compression)}",
            ),
        ]
    else:
        counts = [("Counted against it (k)", *compression)]
    given = sum(run.source is not None for run in certificate.with_role("warmup"))
    repeats = ". A run that fails counts every time" if certificate.version > 1 else ""
    origin = f"{given:,} from the warm-up data, any others" if given else "set aside"
    return [
        ("Risk", percent(certificate.risk), "bounds alerts and violations together, so false alarms too"),
        ("Direct bound", percent(certificate.direct_risk), f"{direct}; it gives no monitor"),
        ("Runs in the bound (N)", f"{certificate.episodes:,}", "all usable runs but the warm-up"),
        *counts,
        ("Warm-up", runs("warmup"), f"{origin} by seeded position, and trained on freely"),
        ("Copies", runs("duplicate"), "left out: the same states as an earlier run" + repeats),
        ("Skipped", runs("skipped"), "left out: they start outside the initial set"),
        ("Alert share", f"{certificate.alert_share:.0%}", "of the domain outside the unsafe set has V > 0"),
    ]


def claim(certificate: Certificate) -> str:
    """The guarantee in one sentence."""
    promise = _PROMISES[certificate.spec.property].format(certificate.spec.horizon)
    return (
        f"With {confidence_percent(certificate.confidence)} confidence, at most {percent(certificate.risk)} of new "
        f"runs like the recorded ones will raise an alert or fail to {promise}."
    )


def counted_repeats(
    failed: Sequence[RunRecord | Episode], among: Sequence[RunRecord | Episode], bound: str
) -> list[str]:
    """The warning that some of the `failed` runs in a bound look like copies of others, if any do."""
    times = Counter((run.fingerprint, run.stamp) for run in among)
    if not (alike := [run for run in failed if times[run.fingerprint, run.stamp] > 1]):
        return []
    example = f", such as `{alike[-1].id}`" if alike[-1].id else ""
    return [
        f"{count(len(alike), 'failed run')} had the same states and start time as another run{example}. Each counts "
        f"in the {bound}, since a failure can happen again exactly, as in a simulator without noise. If a file was "
        f"copied or given twice, the {bound} is larger than it need be: give that file once."
    ]


def _uncounted_repeats(certificate: Certificate) -> list[str]:
    """Version 1 left out failed runs as copies. Its records show that by their reason, or by the run they repeat."""
    discarded = {run.fingerprint for run in certificate.with_role("discarded")}
    copies = certificate.with_role("duplicate") if certificate.version == 1 else []
    if not (failed := sum(run.fingerprint in discarded or "; it fails" in run.reason for run in copies)):
        return []
    return [
        f"This certificate left out {count(failed, 'failed run')} as copies. If they really happened again, as in a "
        f"simulator without noise, the risk is too small: with them it is {percent(certificate.risk_with(failed))}. "
        "Synthesize again, which counts them."
    ]


def _wild_states(certificate: Certificate) -> list[str]:
    if not certificate.scorer:
        return []
    (lowest, highest), domain = certificate.scorer.allowed(), certificate.spec.geometry
    room = _WILD * (domain.high - domain.low)
    wild = (lowest < domain.low - room) | (highest > domain.high + room)
    return [name for name, flag in zip(certificate.spec.names, wild, strict=True) if flag]


def cautions(certificate: Certificate) -> list[str]:
    """What a reader should know before relying on the certificate."""
    found = []
    budget = certificate.spec.synthesis.risk_budget
    found += _uncounted_repeats(certificate)
    if certificate.version > 1:
        found += counted_repeats(certificate.with_role("discarded"), certificate.runs, "risk")
    if certificate.alert_share < GEOFENCE_SHARE:
        effect = ". Early warning rests on the checks alone" if certificate.checks else " and may warn late"
        found.append(
            f"V > 0 on only {certificate.alert_share:.0%} of the domain outside the unsafe set, so it is little more "
            f"than a geofence{effect}. Record more runs, set `synthesis.risk_budget`, or add velocities."
        )
    elif certificate.unwarned_share > 0.5:
        unless = " unless a check finds it unusual" if certificate.checks else ""
        found.append(
            f"V stays at or below 0 up to {certificate.unwarned_share:.0%} of the edge of one part of the unsafe set, "
            f"so a run that strays there may get no early warning{unless}. Record more runs, or set "
            "`synthesis.risk_budget`."
        )
    if certificate.learner == "forecast" and not certificate.checks:
        found.append("There are no checks, so V alone warns: they need more runs, and a good one in the warm-up.")
    if odd := [f"`{run.id}`" for run in certificate.runs if run.reason.endswith(DULLED_CHECKS)]:
        found.append(
            "The checks may miss all but gross faults: odd runs have raised most limits far above what is usual. "
            f"Look at the runs that set the levels ({', '.join(odd)}) and at the warm-up. Mend what made them odd "
            "and record again, or set `synthesis.risk_budget`."
        )
    if wild := _wild_states(certificate):
        found.append(
            f"The checks may miss faults in {', '.join(f'`{name}`' for name in wild)}: they let values pass that are "
            "far outside `domain`. Look for wild values in the runs, mend their source, and record again."
        )
    if certificate.risk > 0.5:
        against = certificate.levels + certificate.hopeless + certificate.given_up or certificate.compression
        found.append(
            f"The risk is above 50%: {against} of {count(certificate.episodes, 'run')} count against "
            "the bound. Record more runs (see `trajcert plan`), or mend what made the discarded ones fail."
        )
    unfit = len(certificate.with_role("discarded")) - certificate.property_violations - certificate.unknown_outcomes
    if certificate.spec.conditions == "stepwise" and not budget and unfit > 3 + 0.1 * certificate.episodes:
        found.append(f"{unfit} good runs were discarded. If they wait or are noisy, use `conditions: envelope`.")
    if budget is not None and certificate.risk > budget:
        found.append(f"The risk is above `risk_budget` ({percent(budget)}). It needs more runs, or fewer that fail.")
    if skipped := len(certificate.with_role("skipped")):
        found.append(f"{count(skipped, 'run')} started outside the initial set. The bound says nothing of such runs.")
    return found
