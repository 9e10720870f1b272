"""The only two grounds for leaving a run out: how it starts, and being a copy."""

from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np

from trajcert.certificate.batch import Batch
from trajcert.episodes.episode import Episode
from trajcert.errors import InputError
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


def states_key(fingerprint: str) -> str:
    """The part of a fingerprint that a copy shares, even one with other time stamps."""
    return fingerprint[:16]


def screen(spec: Spec, runs: Sequence[Episode]) -> list[Exclusion | None]:
    """For each prepared run, why it is left out, or None."""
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
        # Runs that fail can be alike (each cut off at once, say) without being copies. Merging them would shrink k.
        if alike and Batch(spec, [run]).hopeless[0]:
            original = next((o for o in alike if (o.stamp, o.fingerprint) == (run.stamp, run.fingerprint)), None)
        if original is None:
            alike.append(run)
            exclusions.append(None)
        else:
            exclusions.append(("duplicate", f"a copy of `{original.id}`" if original.id else "a copy"))
    return exclusions


def warmup_positions(spec: Spec, runs: int) -> set[int]:
    """Which of so many runs are the warm-up: by seeded position, never by content."""
    order = np.random.default_rng([spec.synthesis.seed, 0]).permutation(runs)
    return set(order[: spec.warmup_runs(runs)].tolist())
