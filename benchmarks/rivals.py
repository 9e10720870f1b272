"""Four alarms that an engineer would write in an afternoon, to compare trajcert's with.

Each gives a run a score at every moment. It is fitted on half the healthy runs, and rings when the score is above the
highest that it gave in the other half. `all four` rings when the first of them does.

| Rival    | Score                                                                            |
|----------|----------------------------------------------------------------------------------|
| box      | How far a state is outside the range seen, in standard deviations                |
| band     | The largest z-score against the mean and spread at that time into the run        |
| nearest  | The distance to the nearest state seen, in standard deviations                   |
| residual | The largest standardised error of a linear prediction from the two states before |

So that the comparison is fair, they get the care that such an engineer would take. They read a run on a regular grid,
at the rate at which a typical state is published. Late and lost messages would drown the faults in `residual`'s errors,
so it interpolates each state between its own messages, and unwraps angles. How far back "before" should be depends on
the robot, so it looks 1, 4 and 16 grid steps back at once. That beats one step alone on every simulated robot, and
loses to it on the screws. No rival rings before the messages that it used have arrived.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from peaks import Peaks
from trajcert import Episode
from trajcert.spec.base import Array

Score = Callable[[Episode], tuple[Array, Array]]
"""From a run to its scores, and the time at which each is known. An alarm of several scores has a column each."""

TINY = 1e-9
NARROWEST_BAND = 0.01
"""The least spread at any one time, as a share of the state's spread over all times."""
STRIDES = (1, 4, 16)


def spread(rows: Array) -> Array:
    """Each column's standard deviation, kept above zero."""
    return np.maximum(rows.std(axis=0), TINY)


def periods(runs: Sequence[Episode]) -> Array:
    """The median seconds between each state's changes. NaN for a state that keeps its value."""
    medians = []
    for column in range(runs[0].states.shape[1]):
        gaps = np.concatenate([np.diff(run.times[1:][np.diff(run.states[:, column]) != 0]) for run in runs])
        medians.append(np.median(gaps) if len(gaps) else math.nan)
    return np.array(medians)


def grid(run: Episode, step: float) -> Array:
    """Regular times from the run's start to its end."""
    return step * np.arange(1 + int(run.times[-1] / step))


def latest(run: Episode, step: float) -> Array:
    """The latest state at each time of the grid."""
    return run.states[np.searchsorted(run.times, grid(run, step) + TINY) - 1]


def interpolated(run: Episode, step: float, patience: Array, angles: Array) -> tuple[Array, Array]:
    """The states on the grid, each interpolated between its changes, and the time at which each row is known.

    A state that has not changed for its `patience`, in seconds, is taken to be at rest and not to be late.
    """
    times, columns = grid(run, step), []
    known = times
    for values, wait, wraps in zip(run.states.T, patience, angles, strict=True):
        changed = np.append(True, np.diff(values) != 0)
        fresh = changed | (run.times - np.maximum.accumulate(run.times * changed) > wait)
        fresh[-1] = True
        stamps = run.times[fresh]
        columns.append(np.interp(times, stamps, np.unwrap(values[fresh]) if wraps else values[fresh]))
        known = np.maximum(known, stamps[np.searchsorted(stamps, times - TINY)])
    return np.column_stack(columns), known


def smoother(runs: Sequence[Episode], step: float) -> Callable[[Episode], tuple[Array, Array]]:
    """`interpolated`, with the patience and the angles that these runs show."""
    patience = np.minimum(3.5 * np.nan_to_num(periods(runs)), 8 * step)  # Two messages in a row may be lost.
    return partial(interpolated, step=step, patience=patience, angles=wrapping(runs))


def wrapping(runs: Sequence[Episode]) -> Array:
    """Which states are angles that wrap at pi."""
    jumps = np.max([np.abs(np.diff(run.states, axis=0)).max(axis=0, initial=0) for run in runs], axis=0)
    largest = np.max([np.abs(run.states).max(axis=0) for run in runs], axis=0)
    return (jumps > 1.5 * math.pi) & (largest < 1.01 * math.pi)


def box(runs: Sequence[Episode], step: float) -> Score:
    """Zero inside the range. It needs no grid, and reads every message."""
    seen = np.concatenate([run.states for run in runs])
    low, high, scale = seen.min(axis=0), seen.max(axis=0), spread(seen)
    return lambda run: ((np.maximum(low - run.states, run.states - high) / scale).max(axis=1).clip(0), run.times)


def band(runs: Sequence[Episode], step: float) -> Score:
    """A run that has ended keeps its last state, and so does the band."""
    seen = [latest(run, step) for run in runs]
    longest = max(map(len, seen))
    padded = np.stack([rows[np.arange(longest).clip(max=len(rows) - 1)] for rows in seen])
    mean, width = padded.mean(axis=0), np.maximum(padded.std(axis=0), NARROWEST_BAND * spread(np.concatenate(seen)))

    def score(run: Episode) -> tuple[Array, Array]:
        rows = latest(run, step)
        moments = np.arange(len(rows)).clip(max=longest - 1)
        return (np.abs(rows - mean[moments]) / width[moments]).max(axis=1), grid(run, step)

    return score


def nearest(runs: Sequence[Episode], step: float) -> Score:
    """The search is exact."""
    seen = np.concatenate([latest(run, step) for run in runs])
    scale = spread(seen)
    tree = KDTree(seen / scale, leafsize=32, balanced_tree=False)
    return lambda run: (tree.query(latest(run, step) / scale)[0], grid(run, step))


def residual(runs: Sequence[Episode], step: float) -> Score:
    """A least-squares fit for each stride, whose errors are put on one scale by the largest that it left."""
    seen = np.concatenate([run.states for run in runs])
    mean, scale, read = seen.mean(axis=0), spread(seen), smoother(runs, step)

    def pairs(states: Array, stride: int) -> tuple[Array, Array]:
        rows = (states - mean) / scale
        after = rows[2 * stride :]
        return np.column_stack([rows[stride:-stride], rows[: -2 * stride], np.ones(len(after))]), after

    smooth, fits = [read(run)[0] for run in runs], []
    for stride in STRIDES:
        before, after = map(np.concatenate, zip(*(pairs(states, stride) for states in smooth), strict=True))
        weights = np.linalg.lstsq(before, after, rcond=None)[0]
        errors = after - before @ weights
        fits.append((stride, weights, spread(errors) * np.abs(errors / spread(errors)).max()))

    def score(run: Episode) -> tuple[Array, Array]:
        states, known = read(run)
        worst = np.zeros(len(states))
        for stride, weights, largest in fits:
            before, after = pairs(states, stride)
            worst[2 * stride :] = np.maximum(worst[2 * stride :], np.abs((after - before @ weights) / largest).max(1))
        return worst, known

    return score


RIVALS = {"box": box, "band": band, "nearest": nearest, "residual": residual}
TOGETHER = "all four"


def alarms(fits: dict[str, Callable[..., Score]], healthy: Sequence[Episode]) -> Callable[[Episode], dict[str, Peaks]]:
    """Alarms, learned from healthy runs. Every other run is fitted on, and the rest set the thresholds."""
    fitted, others = healthy[::2], healthy[1::2]
    step = float(np.nanmedian(periods(fitted)))
    scores = {name: fit(fitted, step) for name, fit in fits.items()}
    highest = {name: np.max([score(run)[0].max(axis=0) for run in others], axis=0) for name, score in scores.items()}

    def peaks(name: str, run: Episode) -> Peaks:
        values, times = scores[name](run)
        return Peaks.of(times, (values / np.maximum(highest[name], TINY)).reshape(len(times), -1).max(axis=1))

    return lambda run: {name: peaks(name, run) for name in fits}
