"""Finds the state at fault: the one that, changed alone, needs the smallest change to satisfy a condition."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from trajcert.spec.base import Array
from trajcert.spec.model import Spec

Excess = Callable[[Array], Array]
"""For states [m, n], by how much each breaks a condition: at most 0 where it holds."""

_ACROSS = np.linspace(0, 1, 129)
_NEARBY = np.outer([-1, 1], np.geomspace(1e-4, 0.25, 24)).ravel()
"""The values tried for a state, as fractions of its domain: an even grid, and a finer one around its current value."""
_SPLITS, _ROUNDS = np.linspace(0, 1, 17), 6


class Mend(NamedTuple):
    """The range in which one state would meet a condition. An end that the domain cuts off is infinite."""

    axis: int
    low: float
    high: float


def nearest_mend(spec: Spec, state: Array, excess: Excess, axes: Sequence[int]) -> Mend | None:
    """The range that is nearest to `state`, in spans of the domain, along one of `axes`. None if there is none."""
    if not axes:
        return None
    grid, found = _scan(spec, state, excess, axes)
    meets = (found <= 0) & (grid != state[axes, None])
    rows = np.flatnonzero(meets.any(axis=1)).tolist()
    if not rows:
        return None
    mending, last = [axes[row] for row in rows], grid.shape[1] - 1
    inside, outside = np.empty((2, len(rows), 2))
    for i, row in enumerate(rows):
        nearest = np.where(meets[row], abs(grid[row] - state[axes[row]]), np.inf).argmin()
        fails = np.flatnonzero(~meets[row])
        below, above = fails[fails < nearest].max(initial=-1), fails[fails > nearest].min(initial=last + 1)
        inside[i], outside[i] = grid[row, [below + 1, above - 1]], grid[row, [max(below, 0), min(above, last)]]
    cut_off = inside == outside
    for _ in range(_ROUNDS):
        trials = inside[..., None] + (outside - inside)[..., None] * _SPLITS
        failing = ~(_moved(spec, state, excess, mending, trials) <= 0)
        failing[..., 0], failing[..., -1] = False, True
        edge = failing.argmax(axis=-1)[..., None]
        inside, outside = (np.take_along_axis(trials, at, -1)[..., 0] for at in (edge - 1, edge))
    moves = abs(inside - state[mending, None]).min(axis=1) / (spec.geometry.high - spec.geometry.low)[mending]
    best = int(moves.argmin())
    low, high = (
        endless if cut_off[best, end] else _roundest(inside[best, end], outside[best, end])
        for end, endless in enumerate((-math.inf, math.inf))
    )
    return Mend(mending[best], low, high)


def most_helpful(spec: Spec, state: Array, excess: Excess, axes: Sequence[int]) -> list[int]:
    """The `axes` along which a change lowers the excess, most effective first."""
    if not axes:
        return []
    grid, found = _scan(spec, state, excess, axes)
    gains = np.where(grid == state[axes, None], found, -np.inf).max(axis=1) - np.fmin.reduce(found, axis=1)
    return [axes[row] for row in np.argsort(-gains, kind="stable") if gains[row] > 1e-9]


def _scan(spec: Spec, state: Array, excess: Excess, axes: Sequence[int]) -> tuple[Array, Array]:
    """For each axis, rising values that include the state's own, and the excess at each."""
    low, high, own = spec.geometry.low[axes, None], spec.geometry.high[axes, None], state[axes, None]
    nearby = (own + (high - low) * _NEARBY).clip(low, high)
    grid = np.sort(np.hstack([(low + (high - low) * _ACROSS).clip(low, high), nearby, own]))
    return grid, _moved(spec, state, excess, axes, grid)


def _moved(spec: Spec, state: Array, excess: Excess, axes: Sequence[int], values: Array) -> Array:
    """The excess with one state changed, and those computed from it. `values[i]` holds the values for `axes[i]`."""
    points = np.tile(state, (len(axes), values[0].size, 1))
    points[np.arange(len(axes)), :, axes] = values.reshape(len(axes), -1)
    with np.errstate(all="ignore"):
        return np.array([excess(block) for block in spec.completed(points)]).reshape(values.shape)


def _roundest(one: float, other: float) -> float:
    """The number with the fewest decimals between two, so that an edge at 0 reads as 0."""
    low, high = sorted((float(one), float(other)))
    rounded = (round((low + high) / 2, decimals) for decimals in range(17))
    return next((number for number in rounded if low <= number <= high), float(one))
