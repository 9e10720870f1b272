"""The warnings on a certificate and some runs, which every command gives."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from scipy import special

from trajcert.assess.claim import least_percent, percent
from trajcert.assess.verification import Judged, Standing, Verification
from trajcert.assess.warnings import cautions, short_runs
from trajcert.certificate.model import Certificate
from trajcert.errors import count
from trajcert.runs import independence
from trajcert.runs.breach import Breach
from trajcert.runs.episode import Reading
from trajcert.runs.rows import unused_rows
from trajcert.runs.summary import Lengths, RunSummary, other_frames
from trajcert.spec.model import Spec

_LISTED = 20
"""So many breaches get a warning each."""
_MANY_SKIPPED = 0.2
"""A larger share of skipped runs among the new ones gets a warning."""
_NOT_FRESH: dict[Standing, str] = {
    "skipped": "skipped for starting outside the initial set",
    "seen": "seen by synthesis",
    "duplicate": "copied from another run",
    "logged": "from a logbook",
}


@dataclass(frozen=True)
class Review:
    """What a reader must not miss."""

    warnings: list[str]
    """The gravest first."""
    refutation: str
    """If the fresh runs refute the claim, the warning that says so."""
    fresh_lengths: Lengths | None
    order_tested: bool
    """Whether there were runs enough to test for drift and correlation."""


def review(
    certificate: Certificate,
    result: Verification[Judged],
    breaches: Sequence[Breach] = (),
    reading: Reading | None = None,
    *,
    testing: bool = False,
) -> Review:
    """The warnings on a certificate, the runs that were judged by it, the breaches between them, and their `reading`.

    With `testing`, the runs were given to test the claim, so it is a warning if none of them can.
    """
    spec = certificate.spec
    fresh = [run.summary for run in result.fresh]
    apart = {record.fingerprint for record in certificate.with_role("taught", "tested")}
    covered = [run.summary for run in result.runs if run.standing in ("seen", "fresh")]
    covered = [run for run in covered if run.fingerprint not in apart]
    lengths = Lengths.of(spec, [(run.length, run.failed) for run in fresh], certificate.lengths) if fresh else None
    refutation, doubts = _on_claims(certificate, _surely_new(certificate, result.fresh))
    warnings = [
        *filter(None, [refutation]),
        *doubts,
        *on_cutting(spec, covered, breaches),
        *_unsafe_and_skipped(result),
        *_untested(certificate, result, testing),
        *(unused_rows(spec, reading) if reading else []),
        *dict.fromkeys(f"{s}." for run in result.runs for s in other_frames(certificate.frames, run.frames)),
        *result.cautions,
        *(short_runs(certificate, lengths, len(fresh), fresh=True) if lengths else []),
        *independence.dependence(spec.names, covered),
        *_unlabelled(certificate),
        *cautions(certificate),
    ]
    return Review(warnings, refutation, lengths, len(covered) >= independence.FEWEST)


def on_cutting(spec: Spec, runs: Sequence[RunSummary], breaches: Sequence[Breach]) -> list[str]:
    """The warnings on how the data was cut into runs, which need no certificate."""
    found = [f"{breach}. The risk covers only runs, so it does not count this." for breach in breaches[:_LISTED]]
    if more := len(breaches[_LISTED:]):
        found.append(f"The unsafe set was entered {count(more, 'more time')} outside any run. `verify` lists them all.")
    if passing := [run for run in runs if run.passes_through(spec)]:
        found.append(
            f"{len(passing):,} of {count(len(runs), 'run')}, such as `{passing[0].id}`, began as the robot moved into "
            "the initial set, and not from a start inside it. If those are landings or trips back, and not the task, "
            "they make the risk look smaller than it is. Narrow `initial` (to low speeds, say), or start runs by a "
            "topic or an action."
        )
    return found


def _untested(certificate: Certificate, result: Verification[Judged], testing: bool) -> list[str]:
    """A warning if no run tests the claim, or if many of those that are new to the certificate do not."""
    known = {record.fingerprint for record in certificate.with_role("skipped")}
    skipped = [run.summary for run in result.runs if run.standing == "skipped"]
    new = [run for run in skipped if run.fingerprint not in known]
    advice = "Check that the data has the frame and the units of the certified runs, and begins where they began."
    if all(run.standing == "logged" for run in result.runs):  # The note on the logbook says why.
        return []
    if not result.fresh and (testing or new):
        kinds = Counter(run.standing for run in result.runs)
        causes = "; ".join(f"{kinds[kind]:,} {words}" for kind, words in _NOT_FRESH.items() if kinds[kind])
        return [
            f"Nothing was tested: no run is fresh ({causes}). So the data neither supports the claim nor refutes it. "
            + (advice if new else "Record new runs to test it.")
        ]
    if len(new) <= _MANY_SKIPPED * (total := len(new) + len(result.fresh)):
        return []
    return [
        f"{len(new):,} of {count(total, 'new run')}, such as `{new[0].id}`, started outside the initial set and were "
        f"skipped. Only the others test the claim. {advice}"
    ]


def _unsafe_and_skipped(result: Verification[Judged]) -> list[str]:
    """A warning if runs that are in no bound entered the unsafe set."""
    if not (unsafe := [run.summary.id for run in result.runs if run.unsafe and run.standing == "skipped"]):
        return []
    return [
        f"{count(len(unsafe), 'run')}, such as `{unsafe[0]}`, started outside the initial set and entered the unsafe "
        "set. The risk does not count runs that start there. If the robot may do so, widen `initial`."
    ]


def _unlabelled(certificate: Certificate) -> list[str]:
    """A warning if runs that the certificate was made from lack their label."""
    runs = [run for run in certificate.with_role("warmup", "discarded") if run.outcome is None and not run.excused]
    if not (certificate.spec.outcome and runs):
        return []
    return [
        f"{count(len(runs), 'run')}, such as `{runs[0].id}`, had no label. Such a run is not learned from, and in the "
        f"bound ({sum(run.role == 'discarded' for run in runs):,} of them) it counts as failed and as a false alarm. "
        "Check `outcome`, or label them. Leaving them out voids the bound."
    ]


def _surely_new(certificate: Certificate, fresh: Sequence[Judged]) -> list[Judged]:
    """Without one run for each of the certificate's own that it equals.

    In a part of the certified data, a failed run may be taken as fresh while the good ones are seen. That keeps the
    fresh bound safe, but must not refute the claim.
    """
    left, new = Counter(record.fingerprint for record in certificate.runs), []
    for run in fresh:
        left[run.summary.fingerprint] -= 1
        new += [run] * (left[run.summary.fingerprint] < 0)
    return new


def _too_many(certificate: Certificate, events: int, runs: int, chance: float) -> bool:
    """Whether so many events would be rarer than 1 - confidence, if each run had that chance of one."""
    return bool(events and special.bdtrc(events - 1, runs, chance) < 1 - certificate.confidence)


def _on_claims(certificate: Certificate, fresh: Sequence[Judged]) -> tuple[str, list[str]]:
    """The warning that the fresh runs refute a claim, if they do, and one if that depends on how they were chosen."""
    failures, successes = ([run for run in fresh if run.outcome is label] for label in (False, True))
    failed, risk, caught = sum(run.failed for run in fresh), certificate.risk, certificate.caught
    apart = any(record.source == "failed" for record in certificate.runs)
    found, doubts = [], []
    if _too_many(certificate, failed, len(fresh), risk):
        finding = f"{failed:,} of {count(len(fresh), 'fresh run')} failed, too many for a risk of {percent(risk)}"
        # Failures that were gathered apart say nothing of how often runs fail.
        gathered = caught and (apart or len(failures) == len(fresh))
        if gathered and not _too_many(certificate, failed - len(failures), len(fresh) - len(failures), risk):
            doubts.append(
                f"{finding}, but {len(failures):,} are labelled a failure. If those were picked for failing, they do "
                "not test the risk. If these are all the runs that were made, the risk is too small for them."
            )
        else:
            found.append(finding)
    alarms, most = sum(run.failed for run in successes), certificate.false_alarm_risk
    if most is not None and _too_many(certificate, alarms, len(successes), most):
        found.append(
            f"{alarms:,} of {count(len(successes), 'fresh run')} that succeeded did not pass, too many for a "
            f"false-alarm risk of {percent(most)}"
        )
    missed = sum(not run.status.rang for run in failures)
    if caught and _too_many(certificate, missed, len(failures), 1 - caught.at_least):
        found.append(
            f"the alarm missed {missed:,} of {count(len(failures), 'fresh failure')}, too many if it catches "
            f"{least_percent(caught.at_least)}"
        )
    if not found:
        return "", doubts
    unlike = "They are not like the runs that were certified."
    if apart and not failures:
        unlike += " That is to be expected if they are known failures, which the risk is not about."
    return f"The claim does not hold for the new runs: {'; '.join(found)}. {unlike}", doubts
