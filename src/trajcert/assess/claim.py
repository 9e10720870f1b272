"""What a certificate claims, in plain words."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Any

from trajcert.alarm.status import Status
from trajcert.certificate.model import POSSIBLE_REPEAT, Certificate, Role, RunRecord
from trajcert.errors import count

_PROMISES = {
    "safety": "stay out of the unsafe set for {:g} s",
    "reach": "reach the goal within {:g} s",
    "reach_while_avoid": "reach the goal within {:g} s while staying in the domain and out of the unsafe set",
}


def percent(risk: float) -> str:
    """A risk to three figures, rounded up: a printed bound is never smaller than the true one."""
    return f"{Context(3, ROUND_CEILING).create_decimal(Decimal(repr(risk)) * 100).normalize():f}%"


def least_percent(share: float) -> str:
    """A lower bound to three figures, rounded down."""
    return f"{Context(3, ROUND_FLOOR).create_decimal(Decimal(repr(share)) * 100).normalize():f}%"


def confidence_percent(confidence: float) -> str:
    """A confidence with all of its digits."""
    return f"{(Decimal(repr(confidence)) * 100).normalize():f}%"


def seconds(time: float | None) -> str:
    """A time in a run, or nothing."""
    return "" if time is None else f"{time:.3f} s"


def earlier_alert(status: Status) -> float | None:
    """The time of a run's alert. None if its first failure was the violation itself, which also sets `alert_time`."""
    return None if status.alert_time == status.violation_time and not status.rang else status.alert_time


def severe_alert(status: Status) -> float | None:
    """The time of a run's severe alert. None if that is only the violation itself, at which V leaps."""
    return None if earlier_alert(status) is None and status.severe_time == status.violation_time else status.severe_time


def odd_note(certificate: Certificate) -> str:
    """What was done with the odd runs; nothing if there are none."""
    if not (odd := certificate.odd_runs()):
        return ""
    return f"Set aside as odd, so as not to dull the alarm: {count(len(odd), 'run')}; {_where_odd(certificate)}."


def odd_rows(certificate: Certificate) -> list[tuple[str, str, str]]:
    """Each odd run, where it was, and its cause."""
    return [(run.id, "warm-up" if run.role == "warmup" else "bound", run.reason) for run in certificate.odd_runs()]


def _where_odd(certificate: Certificate) -> str:
    counted, warmup = (len(certificate.odd_runs(role)) for role in ("discarded", "warmup"))
    places = [f"{counted:,} in the bound, counted in the risk as failed"] * bool(counted)
    return ", and ".join(places + [f"{warmup:,} in the warm-up, not learned from and not in the risk"] * bool(warmup))


def figure_rows(certificate: Certificate) -> list[tuple[str, str, str]]:
    """The certificate's figures, each with its value and its meaning."""

    def runs(role: Role) -> str:
        return f"{sum(run.source != 'failed' for run in certificate.with_role(role)):,}"

    has_rule, has_labels = certificate.spec.property != "none", certificate.false_alarm_risk is not None
    failure = "a violation" if has_rule else "a failure label" * has_labels
    distinct = certificate.episodes - sum(run.reason == POSSIBLE_REPEAT for run in certificate.runs)
    broke = f"{certificate.property_violations:,} of {count(distinct, 'run')} broke the property"
    broke += " or are labelled a failure" * bool(certificate.caught)
    broke = broke if has_rule else broke.replace("broke the property or ", "")
    direct = f"a bound on {'violations' if has_rule else 'failures'} alone, which says nothing of alerts: {broke}"
    if certificate.unknown_outcomes:
        cause = "lost data or have no label" if certificate.spec.outcome else "lost data"
        direct += f", and it also counts the {certificate.unknown_outcomes:,} that {cause}, whose outcome is unknown"
    elif certificate.version == 1 and len(certificate.with_role("discarded")) > certificate.property_violations:
        direct += ". It is too small if a discarded run lost data; `trajcert audit` checks that"
    shaped = f"{runs('picked')} that shaped the certificate and {runs('discarded')} that count as failed"
    if certificate.bound == "rank":
        odd = "odd runs, " if certificate.odd_runs("discarded") else ""
        counts = [
            ("Levels (m)", str(certificate.levels), "alert thresholds that were set from those runs; each adds risk"),
            (
                "Failed (r)",
                f"{certificate.hopeless:,}",
                f"those that no threshold lets pass, as with {failure and f'{failure} or '}lost data, {odd}and repeats "
                "of failed runs",
            ),
        ]
        if certificate.odd_runs():
            meaning = f"so unlike the rest that they set no threshold: {_where_odd(certificate)}"
            counts.append(("Odd", f"{len(certificate.odd_runs()):,}", meaning))
        if certificate.given_up:
            meaning = "unusual runs that `risk_budget` allows to raise an alert, for tighter thresholds"
            counts.append(("Given up", f"{certificate.given_up:,}", meaning))
        meaning = f"the paper's more general bound, for comparison only. It counts k = {certificate.compression:,} runs"
        counts.append(("Theorem 1", percent(certificate.compression_risk), f"{meaning}: {shaped}"))
    else:
        counts = [("Counted against it (k)", f"{certificate.compression:,}", f"runs that add to the risk: {shaped}")]
    given = sum(run.source is not None for run in certificate.with_role("warmup"))
    repeats = ". A run that fails counts every time" if certificate.version > 1 else ""
    origin = f"{given:,} from the warm-up data, any others drawn at random" if given else "drawn at random"
    risk = f"the figure to quote: at most this share of new runs will have an alert{failure and f' or {failure}'}"
    return [
        ("Risk", percent(certificate.risk), risk),
        *[("Direct bound", percent(certificate.direct_risk), direct)] * bool(failure),
        ("Runs in the bound (N)", f"{certificate.episodes:,}", "the runs that the risk is computed from"),
        *counts,
        ("Warm-up", runs("warmup"), f"runs used only for learning, and so not in N: {origin}"),
        ("Copies", runs("duplicate"), "left out: they have the same states as an earlier run" + repeats),
        *[("Skipped", runs("skipped"), "left out: they start outside the initial set")]
        * bool(certificate.spec.initial),
    ]


def teachers(certificate: Certificate) -> list[RunRecord]:
    """The failures that the alarm was learned from."""
    if not certificate.checks or "known" not in certificate.checks.learned:
        return []
    return [run for run in certificate.with_role("warmup", "taught") if run.outcome is False]


def label_claims(certificate: Certificate) -> list[str]:
    """What is claimed of runs that succeed and of runs that fail; nothing without labels."""
    if certificate.false_alarm_risk is None or (caught := certificate.caught) is None:
        return []
    counted = [run for run in certificate.with_role("picked", "discarded", "satisfied") if run.outcome is not False]
    alarms = f"Of runs that succeed, at most {percent(certificate.false_alarm_risk)} raise an alert"
    alarms += f" (from {count(len(counted), 'run')}"
    unlabelled = not certificate.spec.outcome and any(run.outcome is None for run in counted)
    alarms += "; this holds if those with no label all succeeded)." if unlabelled else ")."
    tested = f"{caught.alerted:,} of {count(caught.tried, 'failure')} that it had not learned from"
    if not caught.tried:
        catches = "Nothing is claimed of runs that fail: no failure was left to test the alarm on."
    elif not caught.alerted:
        catches = f"Nothing is claimed of runs that fail: the alarm rang in {tested}."
    else:
        catches = (
            f"Of runs that fail like the recorded failures, at least {least_percent(caught.at_least)} raise an alert "
            f"(the alarm rang in {tested})."
        )
    return [alarms, catches]


def label_note(certificate: Certificate) -> str:
    """What those claims rest on."""
    if not certificate.caught:
        return ""
    taught = len(teachers(certificate))
    note = f"Each claim has {confidence_percent(certificate.confidence)} confidence on its own. "
    note += f"{count(taught, 'failure') if taught else 'No failure'} taught the alarm."
    if given := sum(run.source == "failed" for run in certificate.runs):
        note += (
            f" The risk is about runs like those in DATA: it leaves out the {count(given, 'run')} given with --failed, "
            "unless DATA has them too."
        )
    elif certificate.spec.outcome:
        note += " The risk counts a run that is labelled a failure, with or without an alert."
    return note


def labels_json(certificate: Certificate) -> dict[str, Any]:
    """The claims about labelled runs, for `--json`; nothing without labels."""
    return certificate.model_dump(include={"false_alarm_risk", "caught"}, exclude_none=True)


def claim(certificate: Certificate) -> str:
    """The guarantee, and the lengths of the runs that it rests on."""
    lengths = certificate.lengths
    lasted = f"Those runs lasted {lengths}." if lengths else "The lengths of those runs are unknown."
    return (
        f"With {confidence_percent(certificate.confidence)} confidence, at most {percent(certificate.risk)} of new "
        f"runs like the recorded ones will raise an alert{_or_worse(certificate)}. {lasted}"
    )


def _or_worse(certificate: Certificate) -> str:
    """What else the risk counts."""
    spec = certificate.spec
    if spec.property != "none":
        promise = _PROMISES[spec.property].format(spec.horizon)
        return f" or fail to {promise if spec.domain else promise.replace('in the domain and ', '')}"
    within = f" within {spec.horizon:g} s" * spec.has_horizon
    if any(run.outcome is not None and not run.source for run in certificate.runs):
        return f"{within} or be labelled a failure. The spec has no rule, so this is about alerts and labels alone"
    return f"{within}. The spec has no rule, so this is about alerts alone: it does not say that a run is safe"
