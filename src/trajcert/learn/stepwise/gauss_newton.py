"""The `gauss_newton` learner: stepwise conditions and the sets' values, by Levenberg-Marquardt on squared hinges.

V is fitted to its values on the sets at Sobol points, and on each set's faces and corners. Points are added wherever
the network, without guards, misses such a value. Each step is asked for as much margin as the warm-up allows, since
more margin means fewer picks.
"""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from trajcert.alarm.value.batch import Batch
from trajcert.alarm.value.network import Network
from trajcert.errors import NoCertificateError
from trajcert.learn.learner import Learner, Outcome, Progress
from trajcert.learn.mlp import Mlp
from trajcert.learn.set_values import Constraints, set_values
from trajcert.learn.stepwise.picking import Fitter, pick_and_discard
from trajcert.learn.stepwise.steps import DEEP, obstacle, step_constraints
from trajcert.runs.episode import Episode
from trajcert.spec.base import Array
from trajcert.spec.model import Spec

MOST_ROWS = 400
"""Beyond so many active constraints, a step is worked out from a sample of them."""
HIDDEN = (8, 8)
GAIN = 1.5
ATTEMPTS, FIRST_STEPS, REFIT_STEPS = 3, 200, 60
MISSES = 0.003
"""The share of a set's points at which the bare network may miss its target."""
SHRINK = 0.6
"""The factor by which the margin (`room`) shrinks each time that it cannot be met."""


def descend(mlp: Mlp, theta: Tensor, problem: Constraints, damping: float) -> Iterator[tuple[Tensor, Array, float]]:
    """Ever better weights, each with its excesses and its loss. The first is `theta`; it ends when no step helps."""
    inputs = torch.from_numpy(mlp.scaled(problem.states))

    def assess(theta: Tensor) -> tuple[Array, Array, float]:
        excess = problem.excess(mlp.forward(theta, inputs).numpy())
        residual = problem.weight * np.maximum(excess + problem.room, 0.0)
        return excess, residual, float(np.square(residual).sum())

    excess, residual, loss = assess(theta)
    identity = torch.eye(mlp.size, dtype=theta.dtype)
    while True:
        yield theta, excess, loss
        active = np.flatnonzero(residual > 0)
        if not len(active):
            return
        rows, share = _sample(active, residual[active])
        jacobian = problem.jacobian(mlp, theta, inputs, rows)
        jacobian *= torch.from_numpy(problem.weight[rows] * share)[:, None]
        gradient, curvature = torch.from_numpy(residual[rows] * share) @ jacobian, jacobian.T @ jacobian
        for _ in range(16):
            factor, failed = torch.linalg.cholesky_ex(torch.add(curvature, identity, alpha=damping))
            trial = theta - torch.cholesky_solve(gradient[:, None], factor)[:, 0]
            if not failed and (assessed := assess(trial))[2] < loss:
                theta, (excess, residual, loss), damping = trial, assessed, max(damping / 3, 1e-9)
                break
            damping *= 4
        else:
            return


def _sample(active: NDArray[np.intp], residual: Array) -> tuple[NDArray[np.intp], Array]:
    """The worst rows and an even sample of the rest, with factors that make the sample stand for all."""
    if len(active) <= MOST_ROWS:
        return active, np.ones(len(active))
    order, half = np.argsort(-residual, kind="stable"), MOST_ROWS // 2
    chosen = np.concatenate([order[:half], order[np.linspace(half, len(order) - 1, half).astype(int)]])
    return active[chosen], np.repeat([1.0, ((len(order) - half) / half) ** 0.5], half)


class _Fit(NamedTuple):
    theta: Tensor
    points: Constraints
    """The targets, at the points trained on so far."""
    room: float
    """The fraction of the runs' full margin that is required."""


class GaussNewton(Learner):
    """Each call fits V afresh."""

    def learn(self, pool: Sequence[Episode], batch: Batch) -> Outcome:
        return pick_and_discard(LeastSquares(self.task.spec, self.task.progress), self.task, pool, batch)


class LeastSquares(Fitter):
    """For stepwise conditions. It requires as large a margin in each step as the warm-up runs allow."""

    most_picks, most_failures = 60, 16

    def __init__(self, spec: Spec, progress: Progress) -> None:
        self._spec, self._progress = spec, progress
        self._mlp = Mlp(spec, spec.synthesis.hidden or HIDDEN)
        self._set_values = set_values(spec)
        self._allowed, self._deep = MISSES, DEEP

    def start(self, warmup: Sequence[Episode]) -> Network:
        spec, kept = self._spec, list(warmup)
        if kept:
            self._mlp.stretch_over(np.concatenate([run.states for run in kept]))
        theta = self._mlp.initial(np.random.default_rng([spec.synthesis.seed, 1]), GAIN)
        first = _Fit(theta, Constraints.join([target.sparse() for target in self._set_values]), 1.0)
        for attempt in range(ATTEMPTS):
            self._progress("Fitting the warm-up", attempt, ATTEMPTS)
            self._steps = [step_constraints(spec, run, self._deep) for run in kept]
            self._state = self._fit(first, self._steps, FIRST_STEPS, damping=1.0)
            network = self._mlp.network(self._state.theta)
            failing = Batch(spec, kept).shortfall(network) > 0
            if not failing.any():
                break
            if spec.reaches and self._deep:  # Runs may end too soon after reaching the goal for V to keep falling.
                self._deep = 0.0
                continue
            # A few runs that no V fits must not spoil V for the rest.
            self._steps = [steps for steps, fails in zip(self._steps, failing, strict=True) if not fails]
            if 2 * len(self._steps) < len(warmup):
                raise NoCertificateError(obstacle(spec, network, kept))
            kept = [run for run, fails in zip(kept, failing, strict=True) if not fails]
        if (missed := self._missed(network)) > MISSES:  # The sets are too intricate, and the guards must do the rest.
            self._allowed = 1.5 * missed
        return network

    def refit(self, picked: Sequence[Episode]) -> Network | None:
        steps = [*self._steps, step_constraints(self._spec, picked[-1], self._deep)]
        state = self._fit(self._state, steps, REFIT_STEPS, damping=0.01)
        network = self._mlp.network(state.theta)
        if (Batch(self._spec, picked).shortfall(network) > 0).any() or self._missed(network) > self._allowed:
            return None
        self._state, self._steps = state._replace(room=self._state.room), steps
        return network

    def _missed(self, network: Network) -> float:
        return max((float(np.mean(target.misses(network) > 0)) for target in self._set_values), default=0.0)

    def _fit(self, start: _Fit, steps: list[Constraints], budget: int, damping: float) -> _Fit:
        """Optimise. While runs or targets are violated, raise their weights, reduce the margin and repeat."""
        theta, points, room = start
        runs = Constraints.join([*steps, points.only(np.arange(0))])
        boost = np.ones(len(runs.limit))
        while True:
            problem = Constraints.join([runs.scaled(room, boost), points])
            theta, excess, taken = self._settle(theta, problem, budget, damping)
            budget, damping, network = budget - taken, 0.01, self._mlp.network(theta)
            broken = (excess > -0.1 * problem.room)[: len(boost)]
            repairs = [
                target.at(target.points[missed][:32])
                for target in self._set_values
                if np.mean(missed := target.misses(network) > 0) > self._allowed
            ]
            if budget <= 0 or room < 1e-3 or not (broken.any() or repairs):
                return _Fit(theta, points, room)
            points, room = Constraints.join([points, *repairs]), SHRINK * room
            boost[broken] = np.minimum(2 * boost[broken], 1e4)

    def _settle(self, theta: Tensor, problem: Constraints, budget: int, damping: float) -> tuple[Tensor, Array, int]:
        """Optimise until every constraint has half of its margin, or five steps gain less than a tenth."""
        losses: list[float] = []
        for latest, excess, loss in islice(descend(self._mlp, theta, problem, damping), budget + 1):
            theta = latest
            losses.append(loss)
            if (excess <= -0.5 * problem.room).all() or (len(losses) > 5 and loss > 0.9 * losses[-6]):
                break
        return theta, excess, len(losses)
