"""Choosing the checks' grid from the warm-up, and reading the warm-up on it."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from trajcert.alarm.checks.grid import Grid, GridReader, Scales, Steps
from trajcert.alarm.checks.timing import Timing, measures
from trajcert.alarm.quaternions import Unflipper
from trajcert.learn.envelope.quaternions import find_quaternions
from trajcert.runs.episode import Episode
from trajcert.runs.rests import Course
from trajcert.spec.base import TOLERANCE, Array
from trajcert.spec.model import Spec

STEP = 0.02
"""Seconds in a step, unless the states come more slowly or the runs are very short or long."""
FEWEST_STEPS, MOST_STEPS, LONGEST_STEP = 200, 600, 0.1
LONGEST_DELAY = 5
"""In steps. A state that is often constant for longer is taken to be at rest, and not to be on a slow topic."""
_LEAST_SCALE = 1e-4  # In spans of the domain.
_LEAST_CHANGE = 1e-3  # On the grid's scale.
_EVERY_ROW, _ONE_QUANTUM, _QUANTA = 0.9, 0.3, 2.5
"""A state is on no slow topic if this share of its changes follow another, or that share are of the smallest size.

In that case it is quantised, and changes of up to so many quanta are not interpolated.
"""
_EXACT = 1e-3  # In steps. Stamps that are off by less count as exact.


def choose_robust_grid(spec: Spec, warmup: Sequence[Episode]) -> Grid:
    """A grid whose reading depends little on the states' rate and jitter, and not on the sign of a quaternion."""
    warmup = [run.without_waits(spec) for run in warmup]
    if quaternions := find_quaternions(spec, warmup, slice(1)):
        warmup = [Episode(run.times, Unflipper(quaternions).read(run.states)) for run in warmup]
    grid = choose_grid(spec, warmup)
    grain = [_grain([run.states[:, axis] for run in warmup]) for axis in range(len(spec.state))]
    delay = [delay if own < 0 else 0.0 for delay, own in zip(grid.delay, grain, strict=True)]
    grid = grid.model_copy(update={"grain": grain, "delay": delay, "quaternions": quaternions or None})
    return grid.model_copy(update={"timing": _timing(Scales(grid, spec), warmup)})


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
    return [
        GridReader(scales).read(run.times, run.states) if run.rests is None else _legs_joined(scales, run)
        for run in runs
    ]


def _legs_joined(scales: Scales, run: Episode) -> Steps:
    """The steps of a run without its waits. What changed in a wait is a jump, as a new order is, and no motion."""
    parts: list[Steps] = []
    for lead, awake, waited in Course.of(scales.spec, run.times, run.rests).legs:
        rows = slice(lead.start, awake.stop)
        steps = GridReader(scales).read(run.times[rows] - run.times[lead.start], run.states[rows])._replace(excess=None)
        steps = steps._replace(ticks=steps.ticks + scales.tick(run.times[lead.start] - waited))
        if parts:
            last = parts[-1]
            jump = scales.wrapped(steps.values[0] - last.values[-1])
            values, jumps = steps.values - steps.values[0] + last.values[-1] + jump, steps.jumps + last.jumps[-1] + jump
            steps = steps._replace(values=values, jumps=jumps, orders=steps.orders + last.orders[-1] + 1)
            steps = steps.part(slice(int(steps.ticks.searchsorted(last.ticks[-1], "right")), None))
        parts += [steps] * bool(len(steps.rows))
    if not parts:
        return GridReader(scales).read(run.times[:1], run.states[:1])
    return Steps(*(np.concatenate(field) for field in list(zip(*parts, strict=True))[:-1]))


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


def _grain(runs: list[Array]) -> float:
    """See `Grid.grain`."""
    changes = np.abs(np.concatenate([np.diff(run.clip(-1e150, 1e150)) for run in runs]))
    if not (moves := changes > 0).any():
        return 0.0
    quantum = float(np.quantile(changes[moves], 0.01))
    if (changes[moves] < 1.05 * quantum).mean() >= _ONE_QUANTUM:
        return _QUANTA * quantum
    return 0.0 if (moves[1:] & moves[:-1]).sum() >= _EVERY_ROW * moves.sum() else -1.0


def _timing(scales: Scales, warmup: Sequence[Episode]) -> Timing | None:
    """None if the runs are too short to tell."""
    runs, found = read_steps(scales, warmup), []
    for run, steps in zip(warmup, runs, strict=True):
        stamps = run.times / scales.step
        each = np.diff(stamps, prepend=[stamps[0]] * 2)
        waits = each[1:][steps.rows]
        found.append(
            [own.max() for own in (waits, *measures(stamps[steps.rows] - steps.ticks, waits, each[steps.rows]))]
        )
    # One run with a dropout must not make all timing look usual.
    wait, jitter, off = (np.quantile(found, 0.9, axis=0, method="higher") + _EXACT).tolist()
    tracks = [run.values - run.jumps for run in runs]
    rough = np.abs(np.concatenate([np.diff(track, 6, axis=0) for track in tracks]))
    if not len(rough):
        return None
    # The sixth difference of white noise has a median size of 20.5 deviations, and that of smooth motion nearly none.
    noise = np.maximum(
        np.median(rough, axis=0) / 20.5, np.maximum(scales.grain / _QUANTA / 12**0.5, _LEAST_CHANGE / 10)
    )
    fast = np.quantile(np.abs(np.concatenate([np.diff(track, axis=0) for track in tracks])), 0.99, axis=0)
    return Timing(wait=wait, jitter=jitter, off=off, sharpness=max(float((fast / noise).max()), 1.0))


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
