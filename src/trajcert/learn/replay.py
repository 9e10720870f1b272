"""Learns a certificate again from its warm-up and its counted runs (a *replay*), and says how closely that agrees.

Another processor rounds differently, and training magnifies that: in some arrays not at all, in others a million
times. So the magnification is measured here, for each array, by replays whose inputs are *nudged* by a rounding error.

V on the runs, and each stored array, may differ by 1e-4 (relative, for arrays). Beyond that, the tolerance is three
times the most that the same part strays in up to eight nudged replays. The stored `platform` plays no part.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from trajcert.alarm.checks.check import Packed
from trajcert.alarm.value.batch import Batch
from trajcert.learn.assignment import Assignment
from trajcert.learn.learner import Outcome, Training
from trajcert.runs.episode import Episode
from trajcert.spec.base import Array, Model
from trajcert.spec.model import Spec

TOLERANCE = 1e-4
"""A difference that always passes: for V in its own units, and otherwise as a share of the stored value."""
MARGIN, NUDGES = 3.0, 8
"""A larger one passes if it is within this many times the most that one of so many nudged replays strays."""


@dataclass(frozen=True)
class Agreement:
    """How a replay compares with the stored model, in the part that differs most or that is furthest from passing."""

    kind: Literal["exact", "close", "unstable", "different"]
    """It is `unstable` if it passes only as rounding sends training elsewhere, and the levels cannot be set again."""
    part: str = ""
    difference: float | None = 0.0
    """None if the part is missing, or has another form."""
    tolerance: float = TOLERANCE

    def figures(self) -> str:
        """The part and its difference, as a clause."""
        if self.difference is None:
            return f"the form of {self.part} differs"
        return f"the difference in {self.part} is {self.difference:.2g}, and the tolerance {self.tolerance:.2g}"

    def __str__(self) -> str:
        if self.kind == "unstable":
            return (
                f"This training is unstable: rounding alone leads it to another V ({self.figures()}). The runs, the "
                "counts and the risk were checked. It was NOT shown that V was learned from the counted runs alone, "
                "which the bound needs. For that, audit where the replay is exact, or `verify` fresh runs."
            )
        verb = "agrees with" if self.kind == "close" else "differs from"
        return f"The replay {verb} the stored model: at the worst, {self.figures()}."


def replay(training: Training, assignment: Assignment, stored: Outcome) -> Agreement:
    """Compare a stored model with what its counted runs give. Limits count only toward `exact`: audit them apart."""
    pool = assignment.pool
    counted = [pool[index] for index in sorted(stored.picked + stored.discarded)]
    again = training.learn(counted, Batch(training.spec, counted))
    states = np.concatenate([run.states[:: len(run.times) // 200 + 1] for run in pool])
    found = _differences(stored, again, states)
    same_v = np.array_equal(again.network.flat(), stored.network.flat())
    if same_v and again.checks == stored.checks and not any(found.values()):
        return Agreement("exact")
    if odd := [part for part, difference in found.items() if not math.isfinite(difference)]:
        return Agreement("different", odd[0], None)
    allowed, rng = dict.fromkeys(found, TOLERANCE), np.random.default_rng(0)
    with training.learner() as learner:
        rounding = learner.rounding
    unstable = max(found.values()) > TOLERANCE and not again.levels
    # An unstable V is compared so loosely that a hidden pick would pass. So some replay must also need no other run.
    others = Batch(training.spec, [run for run in pool if run not in counted]) if unstable else None
    enough = others is None or bool((others.shortfall(again.network) <= 0).all())
    for _ in range(NUDGES):
        if enough and all(found[part] <= allowed[part] for part in found):
            break
        nudge = rounding * rng.uniform(0.5, 1.5, len(training.spec.state))
        other = _nudged(training, counted, nudge)
        enough = enough or others is None or bool((others.shortfall(other.network) <= 0).all())
        for part, strayed in _differences(again, other, states).items():
            if part in allowed and math.isfinite(strayed):
                allowed[part] = max(allowed[part], MARGIN * strayed)
    part = max(found, key=lambda part: found[part] / allowed[part])
    if found[part] > allowed[part]:
        return Agreement("different", part, found[part], allowed[part])
    part = max(found, key=found.__getitem__)
    if not enough:
        return Agreement("different", f"{part} (no replay passes all the uncounted runs)", found[part])
    return Agreement("unstable" if unstable else "close", part, found[part], allowed[part])


def _nudged(training: Training, counted: Sequence[Episode], nudge: Array) -> Outcome:
    """The replay with each value moved, and the domain widened, by a tiny share. Equal values stay equal."""
    spec, task = training.spec, training.task
    shares = dict(zip(spec.names, nudge.tolist(), strict=True))
    domain = {name: (low, high + shares[name] * (high - low)) for name, (low, high) in spec.domain.items()}
    wider = Spec.model_validate(spec.model_dump(by_alias=True, exclude_none=True) | {"domain": domain})
    states = np.concatenate([np.empty((0, len(nudge))), *(run.states for run in (*task.warmup, *counted))])
    states = states.clip(spec.geometry.low, spec.geometry.high)
    span = np.array([np.ptp(own[~np.isnan(own)]) if np.isfinite(own).any() else 0.0 for own in states.T])

    def jolted(run: Episode) -> Episode:
        with np.errstate(all="ignore"):
            noise = np.nan_to_num(np.sin(run.states / (nudge * span)))
        states = run.states + nudge * span * noise
        return Episode(run.times, states, run.id, end=run.end, lost=run.lost, outcome=run.outcome, rests=run.rests)

    def moved_all(runs: Sequence[Episode]) -> list[Episode]:
        """A run that this would move across the edge of a set stays as it is: that would be more than rounding."""
        moved = list(map(jolted, runs))
        same = Batch(wider, moved).hopeless == Batch(spec, runs).hopeless
        return [new if keep else old for new, old, keep in zip(moved, runs, same, strict=True)]

    runs, warmup = moved_all(counted), moved_all(task.warmup)
    nudged = Training(wider, warmup, task.episodes, task.progress, training.revision, task.failures, task.excused)
    return nudged.learn(runs, Batch(wider, runs))


def _differences(one: Outcome, other: Outcome, states: Array) -> dict[str, float]:
    """For each part of two models, how far apart they are. It is not finite if they differ in form."""
    ours, theirs = dict(_parts(one)), dict(_parts(other))
    found = {part: _distance(ours.get(part), theirs.get(part)) for part in ours | theirs}
    with np.errstate(all="ignore"):
        apart = np.abs(one.network(states) - other.network(states))
    return found | {"V on the runs": float(apart.max(where=np.isfinite(apart), initial=0))}


def _parts(outcome: Outcome) -> Iterator[tuple[str, Any]]:
    yield "V's activation", outcome.network.activation
    yield "V's layers", str([weights.shape for weights, _ in outcome.network.layers])
    yield "V's weights", outcome.network.flat()
    yield from _leaves("quaternions", outcome.network.quaternions)
    yield "the checks", str(outcome.checks and list(outcome.checks.learned))
    if outcome.checks:
        for name, stored in {
            "grid": outcome.checks.grid,
            "grading": outcome.checks.grading,
            **outcome.checks.learned,
        }.items():
            yield from _leaves(f"checks.{name}", stored)


def _leaves(path: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Packed):
        yield f"`{path}`", value.array(*value.shape)
    elif isinstance(value, Model | dict | list | tuple):
        for key, own in enumerate(value) if isinstance(value, list | tuple) else dict(value).items():
            yield from _leaves(f"{path}.{key}", own)
    else:
        yield f"`{path}`", np.array(value) if isinstance(value, float) else value


def _distance(one: Any, other: Any) -> float:
    """The length of the difference of two arrays, as a share of the longer. Other values must be equal."""
    if np.array_equal(one, other):
        return 0.0
    if not (isinstance(one, np.ndarray) and isinstance(other, np.ndarray) and one.shape == other.shape):
        return math.inf
    size = max(np.abs(one).max(), np.abs(other).max())
    one, other = one / size, other / size
    return float(np.linalg.norm(one - other) / max(np.linalg.norm(one), np.linalg.norm(other)))
