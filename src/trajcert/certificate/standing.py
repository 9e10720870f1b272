"""Classifies runs as new to a certificate (`fresh`) or not. Only fresh runs count toward the fresh bound."""

from collections import Counter
from collections.abc import Sequence
from typing import Literal, NamedTuple

from trajcert.certificate.model import RunRecord
from trajcert.runs.copies import Copies, states_key

Standing = Literal["fresh", "seen", "duplicate", "skipped"]


class Summary(NamedTuple):
    """All that a run's standing depends on."""

    fingerprint: str
    stamp: int
    failed: bool
    skipped: bool = False
    """Whether it starts outside the initial set."""


def standings(records: Sequence[RunRecord], runs: Sequence[Summary]) -> list[Standing]:
    """The standing of each run, for a certificate with these records."""
    known, copies = {states_key(record.fingerprint) for record in records}, Copies()
    old_failures: set[int] = set()
    for source in (None, "warmup_data"):
        old_failures |= _failures_among([record for record in records if record.source == source], runs, old_failures)
    found: list[Standing] = []
    for index, run in enumerate(runs):
        if run.skipped:
            found.append("skipped")
        elif copies.add(run.fingerprint, run.failed):
            found.append("duplicate")
        else:
            seen = index in old_failures if run.failed else states_key(run.fingerprint) in known
            found.append("seen" if seen else "fresh")
    return found


def _failures_among(records: Sequence[RunRecord], runs: Sequence[Summary], taken: set[int]) -> set[int]:
    """The indices of the failed runs that are those in `records`, and not new runs that failed identically.

    Each record matches one run at most, and only if the data has all the recorded runs, or the two share a start time
    that no other recorded run has.
    """
    recorded = {record.fingerprint for record in records}
    there = [run for run in runs if run.fingerprint in recorded]
    whole = len({run.fingerprint for run in there}) == len(recorded) and not all(run.failed for run in there)
    starts = Counter(record.stamp for record in records)
    shown = [record for record in records if whole or (record.stamp and starts[record.stamp] == 1)]
    left, exact = Counter(record.fingerprint for record in shown), {(r.fingerprint, r.stamp) for r in shown}
    failed = [(index, run) for index, run in enumerate(runs) if run.failed and index not in taken]
    same_start = [(index, run) for index, run in failed if (run.fingerprint, run.stamp) in exact]
    found: set[int] = set()
    for index, run in same_start + (failed if whole else []):  # An extracted table has lost its start times.
        if index not in found and left[run.fingerprint]:
            left[run.fingerprint] -= 1
            found.add(index)
    return found
