"""The warnings that a certificate gives by itself, with no data."""

from collections import Counter
from collections.abc import Sequence

from trajcert.assess.claim import percent
from trajcert.certificate.model import DULLED_CHECKS, Certificate, RunRecord
from trajcert.errors import InputError, count
from trajcert.runs.summary import Lengths, RunSummary
from trajcert.spec.soundness import check_sets

GEOFENCE_SHARE = 0.2
"""Below this `alert_share`, V is little more than a geofence."""
_WILD = 10
"""Checks that let a state lie so many spans outside the domain have had their limits set by a wild value."""
_FEW_ODD, _ODD_SHARE = 3, 0.03
"""More odd runs than this number, and than this share, get a warning."""
_SHORT_SHARE = 0.1
"""From this share of short runs on, a bound gets a warning."""


def short_runs(certificate: Certificate, lengths: Lengths, runs: int, *, fresh: bool = False) -> list[str]:
    """A warning if many of the certified runs, or of so many `fresh` ones, fall far short of the horizon."""
    if lengths.short < _SHORT_SHARE * runs:
        return []
    which, bound = ("fresh run", "fresh bound") if fresh else ("certified run", "risk")
    certified = f", and the certified runs {certificate.lengths}" if fresh and certificate.lengths else ""
    if not certificate.spec.has_horizon:
        return [
            f"{lengths.short:,} of {count(runs, which)} passed, but ended early. The {which}s lasted {lengths}"
            f"{certified}. The {bound} says nothing of longer runs, so record whole ones."
        ]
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
        f"This certificate left out {count(failed, 'failed run')} as copies. If those failures really did happen "
        "again, as in a simulator without noise, the risk is too small: with them it is "
        f"{percent(certificate.risk_with(failed))}. Synthesize again, which counts them."
    ]


def _wild_states(certificate: Certificate) -> list[str]:
    if not certificate.scorer:
        return []
    domain = certificate.spec.geometry
    room = _WILD * (domain.high - domain.low)
    wild = [(low < domain.low - room) | (high > domain.high + room) for low, high in certificate.scorer.allowed()]
    return [name for axis, name in enumerate(certificate.spec.names) if any(flags[axis] for flags in wild)]


def _many_odd(certificate: Certificate) -> list[str]:
    odd, runs = certificate.odd_runs(), certificate.episodes + len(certificate.with_role("warmup"))
    if len(odd) <= max(_FEW_ODD, _ODD_SHARE * runs):
        return []
    return [
        f"{len(odd):,} of {count(runs, 'run')}, such as `{odd[0].id}`, were set aside as odd, and "
        f"{len(certificate.odd_runs('discarded')):,} of those count in the risk. Expect alerts on new runs like them. "
        "`synthesize` and `report` list their causes. If they are faults, fix those and record again. If they are "
        "another kind of good run, record a new set with a larger `synthesis.warmup`. Leaving them out voids the bound."
    ]


def _dulled(certificate: Certificate) -> list[str]:
    if not (picked := [f"`{run.id}`" for run in certificate.runs if run.reason.endswith(DULLED_CHECKS)]):
        return []
    if not (grading := certificate.checks and certificate.checks.grading):
        remedy = "This certificate is from a learner that sets no odd runs aside, so synthesize again."
    elif not grading.fences:
        remedy = "The warm-up was too small to tell which runs are odd, so record a new, larger set of runs."
    else:
        remedy = "Such runs were too common in the warm-up to be set aside as odd."
    return [
        "The checks for unusual motion may miss all but gross faults: some runs have raised most of their alert "
        f"thresholds far above what is usual. {remedy} Look at the runs that set the thresholds ({', '.join(picked)}), "
        "and at the warm-up runs, which were used for learning. Fix what made them differ and record again. Or set "
        "`synthesis.risk_budget`, which lets the most unusual runs raise an alert, and then confirm the new "
        "certificate with `verify` on later runs."
    ]


def _on_sets(certificate: Certificate) -> list[str]:
    try:
        return check_sets(certificate.spec)
    except InputError as error:  # Synthesis refuses such sets, so this certificate was made in another way.
        return [str(error)]


def _late_warning(certificate: Certificate) -> list[str]:
    """A warning if V, the learned function of the state, may raise its alert only at the edge of the unsafe set."""
    if certificate.spec.property == "none":
        return []
    if certificate.alert_share < GEOFENCE_SHARE:
        what = "Most of the domain outside the unsafe set raises no alert by itself, much as with a plain geofence"
    elif certificate.unwarned_share > 0.5:
        what = "Along most of the edge of one part of the unsafe set, the state by itself raises no alert"
    else:
        return []
    unless = ", unless the checks notice unusual motion" if certificate.checks else ""
    return [
        f"{what}. So a run that strays may get no early warning{unless}. `synthesize` and `report` show how much "
        "each part gets. Record a new, larger set of runs. Or add velocities to the state or set "
        "`synthesis.risk_budget`, and then confirm the new certificate with `verify` on later runs."
    ]


def cautions(certificate: Certificate) -> list[str]:
    """What a reader should know before relying on the certificate."""
    found = short_runs(certificate, certificate.lengths, certificate.episodes) if certificate.lengths else []
    budget = certificate.spec.synthesis.risk_budget
    found += _uncounted_repeats(certificate)
    if certificate.version > 1:
        others = [run for run in certificate.runs if run.source != "failed"]
        found += counted_repeats(certificate.with_role("discarded"), others, "risk")
    found += _late_warning(certificate)
    if certificate.learner == "forecast" and not certificate.checks:
        found.append(
            "There were too few good runs to learn the checks, which notice unusual motion such as a frozen sensor. "
            "So only a state far from the recorded ones raises an alert. Record a new, larger set of runs."
        )
    found += _many_odd(certificate) + _dulled(certificate)
    if wild := _wild_states(certificate):
        found.append(
            f"The checks may miss faults in {', '.join(f'`{name}`' for name in wild)}: they let values pass that are "
            f"far outside {'their range' if certificate.ranges else '`domain`'}. Look for outliers in the runs, fix "
            "their source, and record again."
        )
    if certificate.risk > 0.5:
        against = certificate.levels + certificate.hopeless + certificate.given_up or certificate.compression
        found.append(
            f"The risk is above 50%: {against} of {count(certificate.episodes, 'run')} count against "
            "the bound. Fix what made any runs fail, choose the number of runs with `trajcert plan`, and record a "
            "new set."
        )
    unfit = len(certificate.with_role("discarded")) - certificate.property_violations - certificate.unknown_outcomes
    if certificate.spec.conditions == "stepwise" and not budget and unfit > 3 + 0.1 * certificate.episodes:
        found.append(
            f"{unfit} good runs raise an alert and count against the bound, because they do not meet the `stepwise` "
            "conditions in every step. If the robot waits or its signals are noisy, use `conditions: envelope`."
        )
    if budget is not None and certificate.risk > budget:
        found.append(
            f"The risk is above `risk_budget` ({percent(budget)}). Fix what made any runs fail, choose the number of "
            "runs with `trajcert plan`, and record a new set."
        )
    if skipped := sum(run.source != "failed" for run in certificate.with_role("skipped")):
        found.append(f"{count(skipped, 'run')} started outside the initial set. The bound says nothing of such runs.")
    return found + _on_sets(certificate)
