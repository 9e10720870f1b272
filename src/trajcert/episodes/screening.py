"""The only two grounds for leaving a run out: how it starts, and being a copy of a good run."""

from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np

from trajcert.certificate.batch import Batch
from trajcert.certificate.checks.scorer import Scorer
from trajcert.certificate.evaluator import judge
from trajcert.certificate.network import Network
from trajcert.episodes.copies import Copies
from trajcert.errors import InputError
from trajcert.runs.episode import Episode
from trajcert.spec.model import Spec

Exclusion = tuple[Literal["skipped", "duplicate"], str]


def prepare(spec: Spec, episodes: Iterable[Episode]) -> list[Episode]:
    """The runs, cut at the horizon."""
    runs = []
    for episode in episodes:
        if not isinstance(episode, Episode):
            raise InputError(f"Expected Episode objects, not {type(episode).__name__}. Use Episode(times, states).")
        runs.append(episode.within(spec))
    return runs


def reasons_to_skip(spec: Spec, runs: Sequence[Episode]) -> list[str]:
    """For each prepared run that starts outside the initial set, where it starts. For the others, nothing."""
    if not runs:
        return []
    starts = np.array([run.states[0] for run in runs])
    with np.errstate(all="ignore"):
        outside = ~spec.geometry.initial.contains(starts) & np.isfinite(starts).all(axis=1)
    reasons = [""] * len(runs)
    for index in np.flatnonzero(outside).tolist():
        run, start = runs[index], starts[index]
        if not (run.lost and run.lost.time == 0):  # Where its start went unseen, the run must count.
            at = ", ".join(f"{spec.names[axis]} = {start[axis]:.4g}" for axis in sorted(spec.geometry.initial.axes))
            reasons[index] = f"starts outside the initial set, at {at}"
    return reasons


def screen(
    spec: Spec, runs: Sequence[Episode], network: Network | None = None, scorer: Scorer | None = None
) -> list[Exclusion | None]:
    """For each prepared run, why it is left out, or None. Without `network`, only hopeless runs count as failed."""
    copies = Copies()
    exclusions: list[Exclusion | None] = []
    for run, outside in zip(runs, reasons_to_skip(spec, runs), strict=True):
        if outside:
            exclusions.append(("skipped", outside))
            continue
        failed = run.fingerprint in copies and _fails(spec, run, network, scorer)  # Only a repeat needs judging.
        reason = copies.add(run.fingerprint, failed, run.id)
        exclusions.append(("duplicate", reason) if reason else None)
    return exclusions


def _fails(spec: Spec, run: Episode, network: Network | None, scorer: Scorer | None) -> bool:
    if network is None:
        return bool(Batch(spec, [run]).hopeless[0])
    return judge(spec, network, run, scorer).verdict != "ok"


def warmup_positions(spec: Spec, runs: int, given: int = 0) -> set[int]:
    """Which of so many runs are drawn for the warm-up, beside `given` others: by seeded position, never by content."""
    order = np.random.default_rng([spec.synthesis.seed, 0]).permutation(runs)
    return set(order[: spec.warmup_runs(runs, given)].tolist())
