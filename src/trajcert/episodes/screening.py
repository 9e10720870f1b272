"""The only two grounds for leaving a run out: how it starts, and being a copy."""

from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np

from trajcert.certificate.batch import Batch
from trajcert.certificate.checks.scorer import Scorer
from trajcert.certificate.evaluator import judge
from trajcert.certificate.model import DOUBTFUL_COPY
from trajcert.certificate.network import Network
from trajcert.errors import InputError
from trajcert.runs.episode import Episode
from trajcert.spec.model import Spec

Exclusion = tuple[Literal["skipped", "duplicate"], str]
_TELLING = 10
"""So many different states do not recur by chance."""


def prepare(spec: Spec, episodes: Iterable[Episode]) -> list[Episode]:
    """The runs, cut at the horizon."""
    runs = []
    for episode in episodes:
        if not isinstance(episode, Episode):
            raise InputError(f"Expected Episode objects, not {type(episode).__name__}. Use Episode(times, states).")
        runs.append(episode.within(spec))
    return runs


def states_key(fingerprint: str) -> str:
    """The part of a fingerprint that a copy shares, even one with other time stamps."""
    return fingerprint[:16]


def same_recording(run: Episode, stamp: int) -> bool:
    """Whether a run is surely the one with the same states that started at `stamp`, and no repeat of it.

    Runs that fail can be alike without being copies: each cut off at once, say. Merging those would shrink the risk.
    """
    if run.stamp and stamp and (run.stamp != stamp or run.dated):
        return run.stamp == stamp
    return len(np.unique(run.states[np.isfinite(run.states).all(axis=1)], axis=0)) >= _TELLING


def screen(
    spec: Spec, runs: Sequence[Episode], network: Network | None = None, scorer: Scorer | None = None
) -> list[Exclusion | None]:
    """For each prepared run, why it is left out, or None.

    A run that fails is a copy only if it is surely the same recording. Without `network`, only hopeless runs fail.
    """
    if not runs:
        return []
    starts = np.array([run.states[0] for run in runs])
    with np.errstate(all="ignore"):
        outside = ~spec.geometry.initial.contains(starts) & np.isfinite(starts).all(axis=1)
    kept: dict[str, list[Episode]] = {}
    exclusions: list[Exclusion | None] = []
    for run, start, skip in zip(runs, starts, outside.tolist(), strict=True):
        if skip and not (run.lost and run.lost.time == 0):  # Where its start went unseen, the run must count.
            at = ", ".join(f"{spec.names[axis]} = {start[axis]:.4g}" for axis in sorted(spec.geometry.initial.axes))
            exclusions.append(("skipped", f"starts outside the initial set, at {at}"))
            continue
        alike = kept.setdefault(states_key(run.fingerprint), [])
        original = alike[0] if alike else None
        fails = bool(alike) and _fails(spec, run, network, scorer)
        if fails:
            twins = (other for other in alike if other.fingerprint == run.fingerprint)
            original = next((other for other in twins if same_recording(run, other.stamp)), None)
        if original is None:
            alike.append(run)
            exclusions.append(None)
        else:
            doubt = DOUBTFUL_COPY if fails and not (run.dated and original.dated) else ""
            exclusions.append(("duplicate", (f"a copy of `{original.id}`" if original.id else "a copy") + doubt))
    return exclusions


def _fails(spec: Spec, run: Episode, network: Network | None, scorer: Scorer | None) -> bool:
    if network is None:
        return bool(Batch(spec, [run]).hopeless[0])
    return judge(spec, network, run, scorer).verdict != "ok"


def warmup_positions(spec: Spec, runs: int, given: int = 0) -> set[int]:
    """Which of so many runs are drawn for the warm-up, beside `given` others: by seeded position, never by content."""
    order = np.random.default_rng([spec.synthesis.seed, 0]).permutation(runs)
    return set(order[: spec.warmup_runs(runs, given)].tolist())
