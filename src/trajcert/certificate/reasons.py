"""Explains violations, missing data and alerts of V. Alerts of the checks are explained in `checks.explanation`."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from trajcert.certificate.causes import Cause, amount, unexpected
from trajcert.certificate.guards import guards_of
from trajcert.certificate.network import Network
from trajcert.certificate.scan import most_helpful, nearest_mend
from trajcert.spec.base import Array
from trajcert.spec.model import Spec
from trajcert.spec.regions import Box, Outside, Region
from trajcert.spec.sources import FROZEN, INVALID, NO_DATA, SILENT

State = Sequence[float] | Array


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
    point, axes = np.array(state), spec.measured()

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
