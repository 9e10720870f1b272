"""V and the sets on a plane of two states."""

from dataclasses import dataclass

import numpy as np
from contourpy import contour_generator

from trajcert.spec.base import Array
from trajcert.spec.model import Spec
from trajcert.spec.soundness import find_point, on_inputs, padded_domain


def views_of(spec: Spec) -> list[tuple[int, int]]:
    """Up to three pairs of measured states, those that the most sets depend on first. A lone one is its own pair."""
    sets = spec.geometry
    parts = [
        spec.measured(part.axes)
        for region in (sets.initial, sets.goal, sets.unsafe)
        if region
        for part in region.parts()
    ]
    ranked = sorted(spec.measured(), key=lambda axis: -sum(axis in part for part in parts))[:6]
    pairs = zip(ranked[::2], [*ranked[1::2], ranked[0]], strict=False)
    return [(min(pair), max(pair)) for pair in pairs]


@dataclass(frozen=True)
class Plane:
    """A grid over two states, with a whole state at each of its points."""

    x: Array
    y: Array
    states: Array
    """[len(y), len(x), n]"""

    @classmethod
    def through(
        cls, spec: Spec, axes: tuple[int, int], state: Array, points: int, box: tuple[Array, Array] | None = None
    ) -> "Plane":
        """The slice of the domain, or of a `box`, in which the other states are those of `state`, or are computed."""
        low, high = box or padded_domain(spec)
        x, y = (np.linspace(low[axis], high[axis], points) for axis in axes)
        states = np.tile(state, (points, points, 1))
        states[..., axes[1]], states[..., axes[0]] = y[:, None], x
        filled = spec.completed(states)
        filled[..., axes] = states[..., axes]
        return cls(x, y, filled)

    def outline(self, values: Array, level: float = 0.0) -> list[Array]:
        """The lines [m, 2] on which `values` cross a level."""
        return contour_generator(self.x, self.y, values.clip(-1e6, 1e6), line_type="Separate").lines(level)  # type: ignore[return-value]


def goal_outline(spec: Spec, axes: tuple[int, int], state: Array) -> list[Array]:
    """The lines [m, 2] around the goal that the held values of a state give. None while they are not known."""
    assert spec.geometry.goal is not None
    goal, (low, high), held = on_inputs(spec, spec.geometry.goal), padded_domain(spec), spec.held_goal
    low[held] = high[held] = state[held]
    if not np.isfinite(low).all() or (point := find_point(goal, low, high)) is None:
        return []
    (low, high), shown = padded_domain(spec), list(axes)
    for _ in range(5):  # A goal may be far smaller than a cell of the first grid, so close in on it.
        plane = Plane.through(spec, axes, point, 40, (low, high))
        depth = goal.sd(np.moveaxis(plane.states, -1, 0))
        inside, cell = np.vstack([plane.states[depth <= 0], point])[:, shown], (high - low)[shown] / 20
        low[shown], high[shown] = inside.min(axis=0) - cell, inside.max(axis=0) + cell
    return plane.outline(depth)
