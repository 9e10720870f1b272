"""Choosing the checks' grid from the warm-up, and reading the warm-up on it."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from trajcert.alarm.checks.grid import Grid, GridReader, Scales, Steps
from trajcert.runs.episode import Episode
from trajcert.spec.base import TOLERANCE, Array
from trajcert.spec.model import Spec

STEP = 0.02
"""Seconds in a step, unless the states come more slowly or the runs are very short or long."""
FEWEST_STEPS, MOST_STEPS, LONGEST_STEP = 200, 600, 0.1
LONGEST_DELAY = 5
"""In steps. A state that is often constant for longer is taken to be at rest, and not to be on a slow topic."""
_LEAST_SCALE = 1e-4  # In spans of the domain.
_LEAST_CHANGE = 1e-3  # On the grid's scale.


def choose_grid(spec: Spec, warmup: Sequence[Episode]) -> Grid:
    """The step, and each state's scale, turn and delay."""
    waits = np.concatenate([np.diff(run.times) for run in warmup])
    wait = float(np.median(waits[waits > TOLERANCE])) if (waits > TOLERANCE).any() else STEP
    duration = float(np.median([run.times[-1] for run in warmup]))
    step = max(wait, min(STEP, duration / FEWEST_STEPS), min(duration / MOST_STEPS, LONGEST_STEP))

    span = spec.geometry.high - spec.geometry.low
    states = np.concatenate([run.states for run in warmup])
    states = states.clip(spec.geometry.low - 1e9 * span, spec.geometry.high + 1e9 * span)
    turns = [_turn(source.angle, [run.states[:, i] for run in warmup]) for i, source in enumerate(spec.state.values())]
    center, deviations = states.mean(axis=0), states - states.mean(axis=0)
    for axis in np.flatnonzero(turns):
        unit = turns[axis] / math.tau
        center[axis] = unit * np.angle(np.exp(1j * states[:, axis] / unit).mean())
        deviations[:, axis] = unit * np.angle(np.exp(1j * (states[:, axis] - center[axis]) / unit))
    scale = np.maximum(np.sqrt((deviations**2).mean(axis=0)), _LEAST_SCALE * span)
    grid = Grid(step=step, center=center.tolist(), scale=scale.tolist(), turn=turns, delay=[0.0] * len(turns))

    ages = np.concatenate([steps.ages for steps in read_steps(Scales(grid, spec), warmup[:20])])
    usual = np.quantile(ages, 0.9, axis=0)
    return grid.model_copy(update={"delay": np.where(usual <= LONGEST_DELAY, usual * step, 0.0).tolist()})


def read_steps(scales: Scales, runs: Sequence[Episode]) -> list[Steps]:
    """All the steps of each run."""
    return [GridReader(scales).read(run.times, run.states) for run in runs]


def usual_change(runs: Sequence[Steps], lag: int) -> Array:
    """The root mean square of each state's change over so many steps."""
    changes = [own - own[np.maximum(np.arange(len(own)) - lag, 0)] for own in (run.values - run.jumps for run in runs)]
    return np.maximum(np.sqrt((np.concatenate(changes) ** 2).mean(axis=0)), _LEAST_CHANGE)


def with_past(steps: Steps, past: int) -> Iterator[tuple[Array, Array]]:
    """A run's values and ticks as the scores see them, split at each jump of a held state.

    Each piece begins with `past` earlier steps, shifted by the jump. Steps before the run repeat its first state.
    """
    own = steps.values - steps.jumps
    own = np.concatenate([np.repeat(own[:1], past, axis=0), own])
    for rows in steps.between_jumps():
        yield own[rows.start : rows.stop + past] + steps.jumps[rows.start], steps.ticks[rows]


def _turn(kind: str | None, runs: list[Array]) -> float:
    """A full turn, if a state is an angle that wraps: the spec says so, or it jumps by nearly a turn."""
    if kind in ("yaw", "roll"):
        return math.tau
    low, high = min(run.min() for run in runs), max(run.max() for run in runs)
    for turn in (math.tau, 360.0):
        within = any(start - 0.01 * turn <= low and high <= start + 1.01 * turn for start in (-turn / 2, 0))
        if within and any((np.abs(np.diff(run)) > 0.9 * turn).any() for run in runs):
            return turn
    return 0.0
