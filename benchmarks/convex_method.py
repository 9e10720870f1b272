"""The method of Nejati et al., as the paper restates it: a linear program for a quadratic V, and a test of its eta."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from robots.paper import SYSTEMS, System
from trajcert.spec.base import Array

BETA = 0.01


def terms(x: Array) -> Array:
    """What V is a weighted sum of, for states [..., n]: each product of two states, each state, and 1."""
    i, j = np.triu_indices(x.shape[-1])
    return np.concatenate([x[..., i] * x[..., j], x, np.ones_like(x[..., :1])], axis=-1)


class Barrier(NamedTuple):
    """V is at most gamma on the initial set and at least lambda on the unsafe one, with -eta to spare."""

    weights: Array
    gamma: float
    lambda_: float
    eta: float


@dataclass(frozen=True)
class Program:
    """The linear program of one system."""

    system: System
    limits: Array
    """The largest size of the weight of each of the `terms`."""
    steps: int | None = None
    """For so many steps V may rise by c >= 0 in each. None: c is 0, which covers any number of steps."""

    @property
    def variables(self) -> int:
        """The weights in use, gamma, lambda, eta, and c if it is free."""
        return int(np.count_nonzero(self.limits)) + 3 + (self.steps is not None)

    def rises(self, x: Array) -> Array:
        """How each term changes in the step from the states [m, n]."""
        return terms(self.system.step(x.T).T) - terms(x)

    def solve(self, pairs: int, rng: np.random.Generator) -> Barrier:
        """The least eta on uniform samples of the domain, each with its next state."""
        sets = self.system.spec.geometry
        states = rng.uniform(sets.low, sets.high, (pairs, len(sets.low)))

        def rows(of_v: Array, gamma: float = 0, lambda_: float = 0, c: float = 0) -> Array:
            return np.column_stack([of_v, np.tile([c, gamma, lambda_, -1], (len(of_v), 1))])

        constraints = np.vstack(
            [
                rows(terms(states[sets.initial.contains(states)]), gamma=-1),
                rows(-terms(states[sets.unsafe.contains(states)]), lambda_=1),
                rows(np.zeros((1, len(self.limits))), gamma=1, lambda_=-1, c=self.steps or 0),
                rows(self.rises(states), c=-1),
            ]
        )
        bounds = [*zip(-self.limits, self.limits, strict=True), (0, None if self.steps else 0), *[(None, None)] * 3]
        found = optimize.linprog(np.eye(len(bounds))[-1], constraints, np.zeros(len(constraints)), bounds=bounds)
        if not found.success:
            raise RuntimeError(f"The linear program on {pairs} pairs has no solution: {found.message}")
        return Barrier(found.x[:-4], *found.x[-3:])

    def change(self, x: Array, y: Array) -> Array:
        """The most that a condition differs between two states, for any allowed weights."""
        of_v, of_rise = abs(terms(x) - terms(y)), abs(self.rises(x) - self.rises(y))
        return np.maximum(of_v @ self.limits, of_rise @ self.limits)

    def ball(self, radius: float) -> float:
        """The least share of the domain within `radius` of one of its points: at a corner, 2^-n of a ball."""
        sides = self.system.spec.geometry.high - self.system.spec.geometry.low
        n, radius = len(sides), min(max(radius, 0.0), sides.min())
        return math.pi ** (n / 2) / math.gamma(n / 2 + 1) * (radius / 2) ** n / sides.prod()

    def confidence(self, eta: float, lipschitz: float, pairs: float) -> float:
        """That the conditions hold between the samples too, so that every run is safe."""
        return float(special.betainc(self.variables, pairs - self.variables + 1, self.ball(-eta / lipschitz)))

    def pairs_needed(self, eta: float, lipschitz: float) -> float:
        """For a confidence of 1 - BETA if eta stayed as it is, by the Poisson limit of the binomial law."""
        share = self.ball(-eta / lipschitz)
        return float(special.gammainccinv(self.variables, BETA) / share) if share else math.inf


MOTOR = Program(SYSTEMS["DC motor"], np.array([0.5, 0.5, 0.5, 0, 0, 0.5]))
MOTOR_LIPSCHITZ = 1.67
FOUR = Program(SYSTEMS["4-D"], np.full(15, 0.4), SYSTEMS["4-D"].spec.steps)
