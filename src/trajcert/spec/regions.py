"""Sets as functions: `sd` is continuous, and at most 0 exactly on the set."""

from __future__ import annotations

import ast
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trajcert.errors import InputError, nearest
from trajcert.spec.base import Array, Place, PlacedError
from trajcert.spec.expressions import Arithmetic
from trajcert.spec.maps import MapDistance
from trajcert.spec.sets import SetSpec

OUTSIDE = 1e-300
"""Stands in for a distance of zero where the boundary is not part of the set."""
Columns = Any
"""The states one by one: a list of floats for one point, an array [n, ...] for many."""


class Inequality:
    """A chain of comparisons, as a function that is at most 0 exactly where they all hold."""

    def __init__(self, text: str, states: Sequence[str]) -> None:
        arithmetic = Arithmetic(text, states, "an inequality", "x^2 + abs(v) <= 1")
        tree, self.axes = arithmetic.tree, arithmetic.axes
        signs = (ast.Lt, ast.LtE, ast.Gt, ast.GtE)
        if not isinstance(tree, ast.Compare) or not all(isinstance(sign, signs) for sign in tree.ops):
            raise InputError(f"`{text}` must compare with <, <=, > or >=. Join several by `union` or `intersection`.")
        sides = [arithmetic.term(side) for side in (tree.left, *tree.comparators)]
        self._comparisons = [
            (*(pair if isinstance(sign, ast.Lt | ast.LtE) else pair[::-1]), isinstance(sign, ast.Lt | ast.Gt))
            for sign, pair in zip(tree.ops, pairwise(sides), strict=True)
        ]
        if not self.axes:
            raise InputError(f"`{text}` names no state. {nearest('', states)}")

    def __call__(self, columns: Any) -> Any:
        """The worst excess of a smaller side over a larger; NaN where the arithmetic is undefined."""
        with np.errstate(all="ignore"):
            excesses = []
            for smaller, larger, strict in self._comparisons:
                excess = np.subtract(smaller(columns), larger(columns))
                excesses.append(np.where(excess == 0, OUTSIDE, excess) if strict else excess)
            return reduce(np.maximum, excesses)


class Region(ABC):
    """A set of states. Distances are in half-spans of the domain."""

    axes: frozenset[int]
    """The states that the set names."""
    name = ""
    """What the spec calls the set, if anything."""

    @abstractmethod
    def sd(self, columns: Columns) -> Any:
        """Negative inside, positive outside."""

    def contains(self, states: Array) -> NDArray[np.bool_]:
        """Membership of each state of an array [..., n]."""
        return np.asarray(self.sd(np.moveaxis(states, -1, 0)) <= 0)

    def bounds(self, low: Array, high: Array) -> tuple[Array, Array]:
        """A box around the part of the set within [low, high]. Its ends cross if there is none."""
        return low, high

    def parts(self) -> list[Region]:
        """Sets whose union is this one."""
        return [self]

    def parts_holding(self, state: list[float]) -> list[Region]:
        """The `parts` that a state is known to be in. It may be NaN in states that those parts do not constrain."""
        return [part for part in self.parts() if part.can_judge(state) and part.sd(state) <= 0]

    def can_judge(self, state: list[float]) -> bool:
        """Whether the states that the set names are finite."""
        return all(math.isfinite(state[axis]) for axis in self.axes)

    def part_at(self, state: Array, part: Region | None = None) -> tuple[Region, str]:
        """`part`, or else the one that a state of the set is deepest in; and its name or that of a union around it."""
        return self, self.name


class Everywhere(Region):
    """All states: what stands for a set that the spec leaves out."""

    axes = frozenset()

    def sd(self, columns: Columns) -> Any:
        return -1.0 if isinstance(columns, list) else np.full(np.shape(columns)[1:], -1.0)


class Box(Region):
    """An interval on each of some states."""

    def __init__(self, sides: dict[int, tuple[float, float]], scale: Array) -> None:
        self.axes = frozenset(sides)
        self._sides = [(axis, low, high, float(scale[axis])) for axis, (low, high) in sides.items()]

    def sd(self, columns: Columns) -> Any:
        if isinstance(columns, list):  # The monitor's one state: a comparison costs less than a call.
            return max(
                [
                    (above if (above := columns[i] - high) > (below := low - columns[i]) else below) / s
                    for i, low, high, s in self._sides
                ]
            )
        beyond = [np.maximum(low - columns[i], columns[i] - high) / s for i, low, high, s in self._sides]
        return reduce(np.maximum, beyond)

    def bounds(self, low: Array, high: Array) -> tuple[Array, Array]:
        low, high = low.copy(), high.copy()
        for axis, start, stop, _ in self._sides:
            low[axis], high[axis] = max(low[axis], start), min(high[axis], stop)
        return low, high

    def furthest_side(self, state: Array) -> tuple[int, float, float]:
        """The axis on which a state is furthest outside the box, or least far inside, with the box's ends there."""
        with np.errstate(over="ignore"):
            axis, low, high, _ = max(self._sides, key=lambda s: max(s[1] - state[s[0]], state[s[0]] - s[2]) / s[3])
        return axis, low, high

    def way_in(self, state: Array, before: Array | None) -> tuple[int, float, float]:
        """The axis of the face through which a state came into the box, and the range beyond that face.

        That is the last face crossed on a straight line from `before`, or without one the nearest face.
        """
        start = state if before is None or not np.isfinite(before).all() else before
        crossed = [
            ((face - start[i]) / (state[i] - start[i]), i, *beyond)
            for i, low, high, _ in self._sides
            for face, beyond in ((low, (-np.inf, low)), (high, (high, np.inf)))
            if beyond[0] < start[i] < beyond[1]
        ]
        if crossed:
            return max(crossed)[1:]
        axis, low, high = self.furthest_side(state)
        return (axis, -np.inf, low) if state[axis] - low < high - state[axis] else (axis, high, np.inf)


class Shape(Region):
    """A set given by a signed distance in the states' own units, and a box around it."""

    def __init__(self, distance: Callable[..., Any], extent: dict[int, tuple[float, float]], scale: Array) -> None:
        self.axes = frozenset(extent)
        self._distance, self._order, self._box = distance, list(extent), Box(extent, scale)
        self._scale = float(scale[self._order].min())

    def sd(self, columns: Columns) -> Any:
        return self._distance(*[columns[axis] for axis in self._order]) / self._scale

    def bounds(self, low: Array, high: Array) -> tuple[Array, Array]:
        return self._box.bounds(low, high)


class Solutions(Region):
    """Where an inequality holds. Where it is undefined, `sd` is `undefined`."""

    def __init__(self, inequality: Inequality, undefined: float) -> None:
        self.axes = frozenset(inequality.axes)
        self._inequality, self._undefined = inequality, undefined

    def sd(self, columns: Columns) -> Any:
        excess = self._inequality(columns)
        return np.where(excess != excess, self._undefined, excess)


class Union(Region):
    """The states in any of several sets."""

    def __init__(self, members: Sequence[Region]) -> None:
        self.axes = frozenset().union(*(member.axes for member in members))
        self._members = members

    def sd(self, columns: Columns) -> Any:
        return reduce(np.minimum, (member.sd(columns) for member in self._members))

    def bounds(self, low: Array, high: Array) -> tuple[Array, Array]:
        boxes = [member.bounds(low, high) for member in self._members]
        boxes = [box for box in boxes if (box[0] <= box[1]).all()] or boxes[:1]
        return np.min([box[0] for box in boxes], axis=0), np.max([box[1] for box in boxes], axis=0)

    def parts(self) -> list[Region]:
        return [part for member in self._members for part in member.parts()]

    def part_at(self, state: Array, part: Region | None = None) -> tuple[Region, str]:
        members = [member for member in self._members if part is None or part in member.parts()]
        part, name = min(members, key=lambda member: float(member.sd(state.tolist()))).part_at(state, part)
        return part, name or self.name


class Intersection(Region):
    """The states in all of several sets."""

    def __init__(self, members: Sequence[Region]) -> None:
        self.axes = frozenset().union(*(member.axes for member in members))
        self._members = members

    def sd(self, columns: Columns) -> Any:
        return reduce(np.maximum, (member.sd(columns) for member in self._members))

    def bounds(self, low: Array, high: Array) -> tuple[Array, Array]:
        for member in self._members:
            low, high = member.bounds(low, high)
        return low, high


class Outside(Region):
    """The strict complement of a set."""

    def __init__(self, inner: Region) -> None:
        self.axes, self.inner = inner.axes, inner

    def sd(self, columns: Columns) -> Any:
        inner = self.inner.sd(columns)
        return (inner == 0) * OUTSIDE - inner


def _ball(center: list[float], radius: float) -> Callable[..., Any]:
    def distance(*coordinates: Any) -> Any:
        square: Any = 0.0
        for x, c in zip(coordinates, center, strict=True):
            offset = x - c
            square = square + offset * offset
        return (math.sqrt(square) if isinstance(square, float) else np.sqrt(square)) - radius

    return distance


def _polygon(points: Array) -> Callable[..., Any]:
    edges = [(*a, *b) for a, b in zip(points.tolist(), np.roll(points, -1, axis=0).tolist(), strict=True) if a != b]
    if np.linalg.matrix_rank(points - points[0]) < 2:
        raise InputError("the polygon has no area: its points lie on one line.")
    rounding = 1e-14 * float(np.abs(points).max())  # Keeps the points of a slanted edge in the closed set.

    def distance(x: Any, y: Any) -> Any:
        least: Any = np.inf
        inside: Any = False
        for ax, ay, bx, by in edges:
            dx, dy, px, py = bx - ax, by - ay, x - ax, y - ay
            along = np.minimum(np.maximum((px * dx + py * dy) / (dx * dx + dy * dy), 0.0), 1.0)
            least = np.minimum(least, np.hypot(px - along * dx, py - along * dy))
            if dy:
                inside = inside ^ (((ay > y) != (by > y)) & (px < py * dx / dy))
        return np.where(inside, -least, least) - rounding

    return distance


def build_region(spec: SetSpec, names: list[str], scale: Array, place: Place, undefined: float) -> Region:
    """The region of a set. `undefined` is `sd` where arithmetic fails: the cautious side for that set."""
    region = _unnamed_region(spec, names, scale, place, undefined)
    region.name = spec.name or ""
    return region


def _unnamed_region(spec: SetSpec, names: list[str], scale: Array, place: Place, undefined: float) -> Region:
    def axis(name: str, *keys: str) -> int:
        if name not in names:
            raise PlacedError((*place, *keys), f"`{name}` is not a state. {nearest(name, names)}")
        return names.index(name)

    def members(sets: list[SetSpec], key: str) -> list[Region]:
        return [build_region(one, names, scale, (*place, key, i), undefined) for i, one in enumerate(sets)]

    try:
        if spec.box:
            return Box({axis(name, "box", name): side for name, side in spec.box.items()}, scale)
        if spec.ball:
            center, radius = spec.ball.center, spec.ball.radius
            extent = {axis(name, "ball", "center", name): (c - radius, c + radius) for name, c in center.items()}
            return Shape(_ball(list(center.values()), radius), extent, scale)
        if spec.polygon:
            points = np.array(spec.polygon.points)
            sides = zip(spec.polygon.axes, points.T.tolist(), strict=True)
            return Shape(_polygon(points), {axis(n, "polygon", "axes"): (min(c), max(c)) for n, c in sides}, scale)
        if spec.map:
            assert spec.map.grid is not None
            distance = MapDistance(spec.map.grid, spec.map.inflate, spec.map.unknown == "occupied")
            return Shape(distance, {axis(name, "map", "axes"): (-np.inf, np.inf) for name in spec.map.axes}, scale)
        if spec.inequality is not None:
            return Solutions(Inequality(spec.inequality, names), undefined)
    except InputError as error:
        raise PlacedError(place, str(error)) from None
    if spec.union:
        return Union(members(spec.union, "union"))
    if spec.intersection:
        return Intersection(members(spec.intersection, "intersection"))
    assert spec.outside is not None
    return Outside(build_region(spec.outside, names, scale, (*place, "outside"), -undefined))
