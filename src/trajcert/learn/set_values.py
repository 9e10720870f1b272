"""The values that the network should take on each set without its guards, as inequalities at points of the set.

A `SetValue` is one of them, like "at least 1 on the unsafe set".
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.stats import qmc
from torch import Tensor

from trajcert.alarm.value.conditions import ARRIVED
from trajcert.alarm.value.network import Network
from trajcert.learn.mlp import Mlp
from trajcert.spec.base import Array
from trajcert.spec.model import Spec
from trajcert.spec.regions import Outside, Region
from trajcert.spec.soundness import find_point, on_inputs, padded_domain

NOTHING = -1
"""The index of a term that is left out."""
DENSE, SPARSE = 4096, 128
"""How many points of each set are checked, and how many of those training starts with."""
ROOM = 0.02
RIM = 0.25
"""How far outside the domain the network is trained, in half-spans."""


@dataclass(frozen=True)
class Constraints:
    """Each row requires net(states[plus]) - net(states[minus]) <= limit, with a margin of `room` if possible."""

    states: Array
    plus: NDArray[np.intp]
    minus: NDArray[np.intp]
    limit: Array
    room: Array
    weight: Array

    @classmethod
    def bounding(cls, states: Array, target: float, *, above: bool, room: float, weight: float) -> "Constraints":
        """The output at each state is at least `target`, or at most."""
        rows, none = np.arange(len(states)), np.full(len(states), NOTHING)
        limit, rooms, weights = (np.full(len(states), value) for value in (-target if above else target, room, weight))
        plus, minus = (none, rows) if above else (rows, none)
        return cls(states, plus, minus, limit, rooms, weights)

    @classmethod
    def join(cls, parts: Sequence["Constraints"]) -> "Constraints":
        """All the rows of several, in order."""
        offsets = np.cumsum([0, *(len(part.states) for part in parts)])

        def moved(term: str) -> NDArray[np.intp]:
            indices = [getattr(part, term) for part in parts]
            return np.concatenate([np.where(i == NOTHING, i, i + by) for i, by in zip(indices, offsets, strict=False)])

        states, limit, room, weight = (
            np.concatenate([getattr(part, key) for part in parts]) for key in ("states", "limit", "room", "weight")
        )
        return cls(states, moved("plus"), moved("minus"), limit, room, weight)

    def excess(self, outputs: Array) -> Array:
        """By how much each row is broken, given the outputs at `states`."""
        outputs = np.append(outputs, 0.0)
        return outputs[self.plus] - outputs[self.minus] - self.limit

    def jacobian(self, mlp: Mlp, theta: Tensor, inputs: Tensor, rows: NDArray[np.intp]) -> Tensor:
        """The gradient in the weights of each of some rows' excess. `inputs` are `states`, scaled."""
        used, terms = np.unique(np.concatenate([self.plus[rows], self.minus[rows]]), return_inverse=True)
        slopes, index = mlp.jacobian(theta, inputs[torch.from_numpy(used)]), torch.from_numpy(terms)
        if used[0] == NOTHING:
            slopes[0] = 0
        return slopes[index[: len(rows)]].sub_(slopes[index[len(rows) :]])

    def only(self, rows: NDArray[np.intp]) -> "Constraints":
        """Some of the rows, with only the states that they read."""
        used, terms = np.unique(np.concatenate([[NOTHING], self.plus[rows], self.minus[rows]]), return_inverse=True)
        plus, minus = np.split(terms[1:] - 1, 2)
        return Constraints(self.states[used[1:]], plus, minus, self.limit[rows], self.room[rows], self.weight[rows])

    def scaled(self, room: float = 1.0, weight: float | Array = 1.0) -> "Constraints":
        """The same rows with more or less room, or weight."""
        return replace(self, room=room * self.room, weight=weight * self.weight)


@dataclass(frozen=True)
class SetValue:
    """The network should be at least `value` on a set, or at most."""

    name: str
    value: float
    above: bool
    points: Array
    """Spread evenly over the set."""
    edge: Array
    """On its faces, corners and boundary, where a target is missed first."""

    def at(self, states: Array) -> Constraints:
        """This target at some states."""
        return Constraints.bounding(states, self.value, above=self.above, room=ROOM, weight=1.0)

    def sparse(self) -> Constraints:
        """This target at the few points that training starts with."""
        return self.at(np.concatenate([self.points[:SPARSE], self.edge]))

    def misses(self, network: Network) -> Array:
        """By how much the network misses the target at each of `points`."""
        return (network(self.points) - self.value) * (-1 if self.above else 1)


def set_values(spec: Spec, seed: int = 0) -> list[SetValue]:
    """The targets of the spec's property."""
    sets = spec.geometry
    unit = qmc.Sobol(len(sets.low), seed=seed).random(DENSE)
    safe = Outside(sets.unsafe).contains if sets.unsafe else None
    targets = [SetValue("initial", 0.0, False, *cover(spec, sets.initial, unit, safe))]
    if sets.unsafe:
        targets.append(SetValue("unsafe", 1.0, True, *cover(spec, sets.unsafe, unit)))
    if sets.goal:
        points, edge = cover(spec, Outside(sets.goal), unit)
        edge = np.concatenate(
            [
                edge[: SPARSE // 2],
                spec.completed(_boundary(on_inputs(spec, Outside(sets.goal)), points, cover(spec, sets.goal, unit)[0])),
            ]
        )
        targets.append(SetValue("outside the goal", ARRIVED, True, points, edge))
        center, half_span, cube = (sets.low + sets.high) / 2, (sets.high - sets.low) / 2, 2 * unit - 1
        radius = np.abs(cube).max(axis=1, keepdims=True)
        faces, depth = cube / radius, RIM * radius ** len(center)
        rim = center + half_span * faces * (1 + depth), center + half_span * faces[:SPARSE]
        targets.append(SetValue("outside the domain", 0.0, True, *rim))
    return [target for target in targets if len(target.points)]


def cover(spec: Spec, region: Region, unit: Array, keep: Callable[[Array], Any] | None = None) -> tuple[Array, Array]:
    """Points inside a region, and on its edge. A union's parts are interleaved, so that any prefix covers them all."""
    insides, edges, parts = [], [], [on_inputs(spec, part) for part in region.parts()]
    unit = unit[: max(DENSE // len(parts), 16)]
    for part in parts:
        for limits in ((spec.geometry.low, spec.geometry.high), padded_domain(spec)):
            low, high = part.bounds(*limits)
            points = low + (high - low) * unit
            inside = part.contains(points) & (low <= high).all()
            if inside.any():
                break
        found = points[inside]
        if not len(found) and (point := find_point(part, *limits)) is not None:
            found = point[None]
        faces = np.clip(low + (high - low) * (2 * unit[:SPARSE] - 0.5), low, high)
        faces = faces[part.contains(faces) & ((faces == low) | (faces == high)).any(axis=1) & (low <= high).all()]
        insides.append(found)
        edges.append(_interleaved([faces, _boundary(part, found, points[~inside])]))
    points, edge = spec.completed(_interleaved(insides)), spec.completed(_interleaved(edges)[: 2 * SPARSE])
    return (points[keep(points)], edge[keep(edge)]) if keep else (points, edge)


def moved_into(spec: Spec, region: Region, states: Array, rng: np.random.Generator) -> Array:
    """Random ones of these states, moved into a part of the region by changing only what that part constrains."""
    unit, moved = qmc.Sobol(states.shape[1], seed=0).random(DENSE // 4), [states[:0]]
    for part in region.parts():
        points, axes = np.concatenate(cover(spec, part, unit)), sorted(spec.derived.inputs(part.axes))
        if len(points) and not set(axes).intersection(spec.unwatched):  # The network cannot see those states.
            moved.append(states[rng.integers(len(states), size=len(unit))])
            moved[-1][:, axes] = points[rng.integers(len(points), size=len(unit))][:, axes]
    return spec.completed(np.concatenate(moved))


def _interleaved(groups: list[Array]) -> Array:
    turns = np.concatenate([np.arange(len(group)) for group in groups])
    return np.concatenate(groups)[np.argsort(turns, kind="stable")]


def _boundary(region: Region, inside: Array, outside: Array) -> Array:
    """Points just within a region, by bisection between points in it and points out of it."""
    pairs = min(len(inside), len(outside), SPARSE)
    inside, outside = inside[:pairs], outside[:pairs]
    for _ in range(10 if pairs else 0):
        middle = (inside + outside) / 2
        within = region.contains(middle)[:, None]
        inside, outside = np.where(within, middle, inside), np.where(within, outside, middle)
    return inside
