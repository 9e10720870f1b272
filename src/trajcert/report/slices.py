"""V and the sets on a plane of two states."""

from dataclasses import dataclass

import numpy as np
from contourpy import contour_generator

from trajcert.spec.base import Array
from trajcert.spec.checks import padded_domain
from trajcert.spec.model import Spec


def views_of(spec: Spec) -> list[tuple[int, int]]:
    """Up to three pairs of states, those that the most sets are drawn in first. A lone state is its own pair."""
    sets = spec.geometry
    parts = [part for region in (sets.initial, sets.goal, sets.unsafe) if region for part in region.parts()]
    ranked = sorted(range(len(spec.state)), key=lambda axis: -sum(axis in part.axes for part in parts))[:6]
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
    def through(cls, spec: Spec, axes: tuple[int, int], state: Array, points: int) -> "Plane":
        """The slice in which the other states are those of `state`."""
        low, high = padded_domain(spec)
        x, y = (np.linspace(low[axis], high[axis], points) for axis in axes)
        states = np.tile(state, (points, points, 1))
        states[..., axes[1]], states[..., axes[0]] = y[:, None], x
        return cls(x, y, states)

    def outline(self, values: Array, level: float = 0.0) -> list[Array]:
        """The lines [m, 2] on which `values` cross a level."""
        return contour_generator(self.x, self.y, values.clip(-1e6, 1e6), line_type="Separate").lines(level)  # type: ignore[return-value]
