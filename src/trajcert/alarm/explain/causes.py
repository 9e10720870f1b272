"""Violations, missing data and alerts of V in words, with the state at fault. Each check explains its own alerts."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from trajcert.alarm.explain.phrases import Cause, amount, unexpected
from trajcert.alarm.value.guards import guards_of
from trajcert.alarm.value.network import Network
from trajcert.spec.base import Array
from trajcert.spec.model import Spec
from trajcert.spec.regions import Box, Outside, Region
from trajcert.spec.sources import FROZEN, INVALID, NO_DATA, SILENT

Excess = Callable[[Array], Array]
"""For states [m, n], by how much each breaks a condition: at most 0 where it holds."""

_ACROSS = np.linspace(0, 1, 129)
_NEARBY = np.outer([-1, 1], np.geomspace(1e-4, 0.25, 24)).ravel()
"""The values tried for a state, as fractions of its domain: an even grid, and a finer one around its current value."""
_SPLITS, _ROUNDS = np.linspace(0, 1, 17), 6
State = Sequence[float] | Array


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


def breach(spec: Spec, state: State, before: State | None, unsafe: bool, part: Region | None = None) -> Cause:
    """A state is in the unsafe set, or a `part` of it, or else outside the domain. `before` came just before it."""
    point, sets = np.array(state), spec.geometry
    if not unsafe:
        axis, low, high = _domain(spec).furthest_side(point)
        return Cause("domain", spec.names[axis], f"left the domain: {unexpected(spec, axis, point[axis], low, high)}")
    assert sets.unsafe is not None
    part, name = sets.unsafe.part_at(point, part)
    inner, axes = part.inner if isinstance(part, Outside) else None, sorted(part.axes)
    what = f"entered `{name}`" if name else f"left `{inner.name}`" if inner and inner.name else ""
    where = f"{what or 'entered the unsafe set'} at {_values(spec, point, axes)}"
    if isinstance(part, Box):
        axis, low, high = part.way_in(point, None if before is None else np.array(before))
    elif isinstance(inner, Box):
        axis, low, high = inner.furthest_side(point)
    else:
        way_out = nearest_mend(
            spec, point, lambda states: np.where(part.contains(states), 1.0, 0.0), spec.measured(axes)
        )
        return Cause("unsafe", spec.names[way_out.axis] if way_out else "", where)
    lead = what or (where if len(axes) > 1 else "entered the unsafe set")
    face = unexpected(spec, axis, point[axis], low, high, strict=inner is None)
    return Cause("unsafe", spec.names[axis], f"{lead}: {face}")


def missed_goal(spec: Spec, state: State | None, at_horizon: bool) -> Cause:
    """A run ended without having been in the goal. `state` is its last finite one."""
    goal = spec.geometry.goal
    assert goal is not None
    name = f" `{goal.name}`" if goal.name else ""
    text = f"did not reach the goal{name} {'by the horizon' if at_horizon else 'before the run ended'}"
    if state is None:
        return Cause("goal", "", text)
    signal, shortfall = _short_of(spec, goal, np.array(state))
    return Cause("goal", signal, f"{text}: {shortfall}")


def no_trip(spec: Spec) -> Cause:
    """A run was in a held goal from its first state to its last."""
    text = (
        "was in the goal for the whole run, which does not count as reaching it: this run's goal may never have been "
        "received"
    )
    return Cause("goal", spec.names[spec.held_goal[0]], text)


def not_finite(spec: Spec, state: State) -> Cause:
    """V is NaN. The text says "NaN or infinite", because stored runs do not distinguish the two."""
    names = [name for name, value in zip(spec.names, state, strict=True) if not math.isfinite(value)]
    if not names:
        axis = _domain(spec).furthest_side(np.array(state))[0]
        return Cause("nan", spec.names[axis], f"V is NaN at {_values(spec, state, [axis])}")
    return Cause("nan", names[0], f"{_listed(names)} {'is' if len(names) == 1 else 'are'} NaN or infinite")


def gap(spec: Spec) -> Cause:
    """No state came for too long, so every source was silent."""
    origins = list(dict.fromkeys(source.origin for source in spec.state.values() if not (source.hold or source.expr)))
    named = f" from {_listed(origins)}" if all(origins) else ""
    text = NO_DATA.format(spec.gap) + named
    return Cause("no_data", spec.names[spec.measured()[0]] if len(origins) == 1 else "", text)


def loss(spec: Spec, reason: str) -> Cause:
    """Data went missing. Buffers store only the reason's text, so the state at fault is parsed from it."""
    for name, source in spec.state.items():
        labels = [source.label, f"column `{source.column or name}`"]
        openings = [words.format(label) for label in labels for words in (SILENT, FROZEN)]
        if reason.startswith((*openings, INVALID.format(name), f"{source.topic}: ")):
            return Cause("no_data", name, reason)
    return Cause("no_data", "", reason)


def high_value(spec: Spec, network: Network, state: State, ceiling: float, behind: bool) -> Cause:
    """V is above `ceiling`. A run is `behind` if that is because V has not fallen in time, and not because it rose."""
    point = np.array(state)
    axes = spec.measured() if np.any(guards_of(spec, point[None]).floor > ceiling) else spec.suspects()

    def excess(states: Array) -> Array:
        return guards_of(spec, states).value(network(states)) - ceiling

    if mend := nearest_mend(spec, point, excess, axes):
        signal, text = spec.names[mend.axis], unexpected(spec, mend.axis, point[mend.axis], mend.low, mend.high)
    elif behind and spec.geometry.goal and not spec.geometry.goal.contains(point):
        signal, text = _short_of(spec, spec.geometry.goal, point, " at the goal")
    else:
        helpful = most_helpful(spec, point, excess, axes)
        signal = spec.names[helpful[0]] if helpful else ""
        text = f"no one state explains the alert at {_values(spec, point, helpful[:3] or axes)}"
    if behind:
        return Cause("schedule", signal, f"behind its schedule to the goal: {text}")
    return Cause("value", signal, text)


def no_arrival(spec: Spec, network: Network, state: State, level: float) -> Cause:
    """A run was in the goal, but V never fell to `level`. `state` is where V was lowest."""
    _, signal, text = high_value(spec, network, state, level, behind=False)
    return Cause("arrival", signal, f"reached the goal, but V never fell to {level:g}: at best, {text}")


def _short_of(spec: Spec, goal: Region, point: Array, where: str = "") -> tuple[str, str]:
    """The state that keeps a point out of the goal, and by how much."""
    sets, axes = spec.geometry, sorted(goal.axes)
    lows, highs = goal.bounds(np.full(len(point), -np.inf), np.full(len(point), np.inf))
    beyond = np.maximum(lows - point, point - highs) / (sets.high - sets.low)
    axis = int(beyond.argmax())

    def excess(states: Array) -> Array:
        return np.asarray(goal.sd(states.T))

    def culprit(among: Iterable[int]) -> str:
        helpful = most_helpful(spec, point, excess, spec.measured(among))
        return spec.names[helpful[0]] if helpful else ""

    if beyond[axis] > 0:
        low, high = lows[axis], highs[axis]
    elif mend := nearest_mend(spec, point, excess, spec.measured(axes)):
        axis, low, high = mend
    else:
        return culprit(axes), f"it is at {_values(spec, point, axes)}"
    signal = (culprit([axis]) if axis in spec.derived.axes else "") or spec.names[axis]
    distance = amount(spec, axis, max(low - point[axis], point[axis] - high), 3)
    return signal, f"{unexpected(spec, axis, point[axis], low, high)}{where} ({distance} away)"


def _domain(spec: Spec) -> Box:
    assert isinstance(spec.geometry.domain, Box)
    return spec.geometry.domain


def _values(spec: Spec, state: State, axes: Iterable[int]) -> str:
    return ", ".join(f"{spec.names[axis]} = {amount(spec, axis, state[axis])}" for axis in axes)


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
