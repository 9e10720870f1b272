"""Levenberg-Marquardt on squared hinges."""

from collections.abc import Iterator

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from trajcert.spec.base import Array
from trajcert.synthesis.constraints import Constraints
from trajcert.synthesis.mlp import Mlp

MOST_ROWS = 400
"""Beyond so many active constraints, a step is worked out from a sample of them."""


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
