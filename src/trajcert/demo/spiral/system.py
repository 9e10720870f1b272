"""The spiral's map, and a run of it that can be disturbed. Its sets are in config/demo_spiral_spec.yaml."""

from functools import cache

import numpy as np

from trajcert.demo.robots import ROBOTS
from trajcert.files import config_file
from trajcert.runs.episode import Episode
from trajcert.spec.base import Array
from trajcert.spec.loading import load_spec
from trajcert.spec.model import Spec

_GROWTH, _STRONGEST = 0.1, 2.375
"""The disturbance's gain in each step, and its limit, which puts the spiral's centre in the unsafe set."""


@cache
def spec() -> Spec:
    """The paper's reach-while-avoid task."""
    return load_spec(config_file(ROBOTS["spiral"].spec))


def following(x: Array, h: float = 0.5) -> Array:
    """From states [2, ...] to those a step of size `h` later."""
    return np.array([x[0] - h * x[1], x[1] + h * (x[0] - x[1])])


def clearance(run: Episode) -> float:
    """How far from the unsafe set a run ends, or 0 if it was ever inside. Good runs too come close on their way."""
    sets = spec().geometry
    assert sets.unsafe is not None
    distances = np.linalg.norm(run.states - run.states.clip(*sets.unsafe.bounds(sets.low, sets.high)), axis=1)
    return float(distances[-1]) if distances.all() else 0.0


class Spiral:
    """One run, from a uniform start in the initial set. If it is `disturbed`, that begins on its way to the goal."""

    def __init__(self, rng: np.random.Generator, disturbed: bool = False) -> None:
        sets = spec().geometry
        self.state: Array = rng.uniform(*sets.initial.bounds(sets.low, sets.high))
        self.steps = 0
        self._onset = int(rng.integers(2, 5)) if disturbed else spec().steps

    @property
    def disturbance(self) -> float:
        """What the latest step added to x2."""
        return min(_GROWTH * max(0, self.steps - self._onset), _STRONGEST)

    def step(self, locked: bool = False) -> None:
        """Apply the map once. A lock holds the state where it is."""
        self.steps += 1
        if not locked:
            self.state = following(self.state) + np.array([0.0, self.disturbance])
