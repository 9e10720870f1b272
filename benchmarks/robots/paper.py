"""The paper's benchmark systems, with the sets of its authors' experiments."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from trajcert.demo.spiral import system as spiral
from trajcert.runs.episode import Episode
from trajcert.spec.base import Array
from trajcert.spec.model import Spec

Step = Callable[[Array], Array]
"""From states [n, runs] to the next ones."""


@dataclass(frozen=True)
class System:
    """A map that is applied once a second, from a uniform start in the spec's initial box."""

    spec: Spec
    step: Step
    noise: float = 0.0
    """The standard deviation of what is added to each state in each step."""

    def runs(self, count: int, rng: np.random.Generator) -> list[Episode]:
        """Independent runs up to the horizon."""
        sets = self.spec.geometry
        states = np.empty((count, self.spec.steps + 1, len(sets.low)))
        states[:, 0] = rng.uniform(*sets.initial.bounds(sets.low, sets.high), (count, len(sets.low)))
        for k in range(self.spec.steps):
            states[:, k + 1] = self.step(states[:, k].T).T
            if self.noise:
                states[:, k + 1] += rng.normal(0, self.noise, states[:, k].shape)
        times = np.arange(self.spec.steps + 1.0)
        return [Episode(times, run, str(number)) for number, run in enumerate(states)]


def _eight(x: Array) -> Array:
    feedback = np.array([576, 2400, 4180, 3980, 2273, 800, 170, 20]) @ x
    return x + 0.1 * np.vstack([x[1:], -feedback])


def _four(x: Array) -> Array:
    rates = (
        x[0] * x[1] / 5 - x[2] * x[3] / 2,
        np.cos(x[3]),
        0.01 * np.sqrt(np.abs(x[0])),
        np.sin(x[3]) - x[0] - x[1] ** 2,
    )
    return x + 0.1 * np.array(rates)


def _sides(*sides: tuple[float, float]) -> dict[str, tuple[float, float]]:
    return {f"x{number}": side for number, side in enumerate(sides, 1)}


def _box(*sides: tuple[float, float]) -> dict[str, Any]:
    return {"box": _sides(*sides)}


def _system(name: str, step: Step, domain: dict[str, tuple[float, float]], **keys: Any) -> System:
    common = {"property": "safety", "confidence": 1 - 1e-5, "conditions": "stepwise", "period": 1}
    return System(Spec.model_validate(common | keys | {"name": name, "state": list(domain), "domain": domain}), step)


def _systems() -> list[System]:
    task = spiral.spec()
    plane, start, unsafe, goal = task.domain, task.initial, {"unsafe": task.unsafe}, {"goal": task.goal}
    properties: dict[str, dict[str, Any]] = {"safety": unsafe, "reach": goal, "reach_while_avoid": unsafe | goal}
    return [
        *(
            _system(f"{name}, {kind}", step, plane, property=kind, horizon=100, initial=start, **sets)
            for name, step in (("spiral", spiral.following), ("slow spiral", partial(spiral.following, h=0.05)))
            for kind, sets in properties.items()
        ),
        _system("partly unsafe", spiral.following, plane, horizon=50, initial=start, unsafe=_box((-5, -4), (-2, 2))),
        _system(
            "8-D",
            _eight,
            _sides(*[(-2.2, 2.2)] * 8),
            horizon=50,
            initial=_box(*[(0.9, 1.1)] * 8),
            unsafe=_box(*[(-2.2, -1.8)] * 8),
        ),
        _system(
            "4-D",
            _four,
            _sides(*[(-2, 2)] * 4),
            horizon=40,
            initial=_box((0.75, 1), *[(1.5, 2)] * 3),
            unsafe={"inequality": "x1 + x2^2 <= 0"},
        ),
        _system(
            "DC motor",
            lambda x: np.array([-0.01 * x[1], 0.01 * x[0]]),
            _sides((0.1, 0.5), (0.1, 1)),
            horizon=100,
            confidence=0.99,
            initial=_box((0.1, 0.4), (0.1, 0.55)),
            unsafe=_box((0.45, 0.5), (0.6, 1)),
        ),
    ]


SYSTEMS = {system.spec.name: system for system in _systems()}
