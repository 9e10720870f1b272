"""What a certificate claims, in plain words."""

from decimal import ROUND_CEILING, Context, Decimal

from trajcert.certificate.model import Certificate, Role
from trajcert.errors import count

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
    ]


def claim(certificate: Certificate) -> str:
    """The guarantee, and the lengths of the runs that it rests on."""
    promise = _PROMISES[certificate.spec.property].format(certificate.spec.horizon)
    lengths = certificate.lengths
    lasted = f"Those runs lasted {lengths}." if lengths else "The lengths of those runs are unknown."
    return (
        f"With {confidence_percent(certificate.confidence)} confidence, at most {percent(certificate.risk)} of new "
        f"runs like the recorded ones will raise an alert or fail to {promise}. {lasted}"
    )
