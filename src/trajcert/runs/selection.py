"""Which runs count: those that start in the initial set, a good one once, and which of them are the warm-up.

The data cannot distinguish a copied file from a run that repeated exactly, as in a simulator without noise. In either
case, this rule can only make a risk larger.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from trajcert.errors import InputError
from trajcert.runs.episode import Episode
from trajcert.spec.model import Spec

NOT_DATA = (
    "comes from a monitor's logbook, which has the data of failed runs only. They were picked for how they went, which "
    "would void the bound. Give those that you judged good to `synthesize --warmup-data`, and real failures to "
    "`--failed`."
)


def states_key(fingerprint: str) -> str:
    """The part of a fingerprint that a copy shares, even one with other time stamps."""
    return fingerprint[:16]


class Copies:
    """Applies the rule to runs as they come."""

    def __init__(self) -> None:
        self._first: dict[str, str] = {}

    def __contains__(self, fingerprint: str) -> bool:
        return states_key(fingerprint) in self._first

    def add(self, fingerprint: str, failed: bool, name: str = "") -> str | None:
        """Why this run is left out, or None if it counts."""
        if fingerprint in self and not failed:
            original = self._first[states_key(fingerprint)]
            return f"a copy of `{original}`" if original else "a copy"
        self._first.setdefault(states_key(fingerprint), name)
        return None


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
        if not (run.lost and run.lost.time == 0):  # A run whose start is missing cannot be skipped.
            at = ", ".join(f"{spec.names[axis]} = {start[axis]:.4g}" for axis in sorted(spec.geometry.initial.axes))
            reasons[index] = f"starts outside the initial set, at {at}"
    return reasons


def warmup_positions(spec: Spec, runs: int, given: int = 0) -> set[int]:
    """Which of `runs` runs are warm-up, with `given` more supplied. Drawn by the seed, never by content."""
    order = np.random.default_rng([spec.synthesis.seed, 0]).permutation(runs)
    return set(order[: spec.warmup_runs(runs, given)].tolist())
