"""The warnings that a certificate gives by itself, with no data."""

from collections import Counter
from collections.abc import Sequence

from trajcert.certificate.model import DULLED_CHECKS, Certificate, RunRecord
from trajcert.certificate.wording import percent
from trajcert.errors import InputError, count
from trajcert.runs.lengths import Lengths
from trajcert.runs.summary import RunSummary
from trajcert.spec.checks import check_sets

GEOFENCE_SHARE = 0.2
"""Below this `alert_share`, V is little more than a geofence."""
_WILD = 10
"""Checks that let a state lie so many spans outside the domain have had their limits set by a wild value."""
_SHORT_SHARE = 0.1
"""From this share of short runs on, a bound gets a warning."""


def short_runs(certificate: Certificate, lengths: Lengths, runs: int, *, fresh: bool = False) -> list[str]:
    """A warning if many of the certified runs, or of so many `fresh` ones, fall far short of the horizon."""
    if lengths.short < _SHORT_SHARE * runs:
        return []
    which, bound = ("fresh run", "fresh bound") if fresh else ("certified run", "risk")
    certified = f", and the certified runs {certificate.lengths}" if fresh and certificate.lengths else ""
    return [
        f"{lengths.short:,} of {count(runs, which)} passed, but ended far short of the horizon of "
        f"{certificate.spec.horizon:g} s. The {which}s lasted {lengths}{certified}. A run counts as safe if it was "
        f"safe until it ended, so the {bound} says nothing of longer runs. Record whole runs, or shorten `horizon`."
    ]


def counted_repeats(
    failed: Sequence[RunRecord | RunSummary], among: Sequence[RunRecord | RunSummary], bound: str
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


def _on_sets(certificate: Certificate) -> list[str]:
    try:
        return check_sets(certificate.spec)
    except InputError as error:  # Synthesis refuses such sets, so this certificate was made in another way.
        return [str(error)]


def cautions(certificate: Certificate) -> list[str]:
    """What a reader should know before relying on the certificate."""
    found = short_runs(certificate, certificate.lengths, certificate.episodes) if certificate.lengths else []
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
    return found + _on_sets(certificate)
