"""How `subgradient` learned certificates of revision 1. Only their audit runs this, and it must not change."""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from trajcert.alarm.value.batch import Batch
from trajcert.learn.learner import Learner, Outcome, Progress, worst
from trajcert.learn.mlp import Adam, Mlp
from trajcert.learn.set_values import Constraints, set_values
from trajcert.learn.stepwise.steps import step_constraints
from trajcert.runs.episode import Episode
from trajcert.spec.base import Array
from trajcert.spec.model import Spec

HIDDEN = (5, 5)
GAIN = 2.0
RATE, DECAY = 0.1, 500
"""Adam's step falls as 1 / sqrt(1 + iterations / DECAY), counted from the last jump."""
ROOM = 0.05
"""The share of a step's full room that its loss asks for."""
LEAD = 1.0
"""How much worse than the compression set a run must be to cause a jump."""
STATE_WEIGHT = 3.0
TOLERANCE, PATIENCE = 0.02, 1000
"""Algorithm 1 ends once its running loss has fallen by less than this share in so many iterations."""
WARM_STEPS, MOST_STEPS = 3000, 36_000
"""Iterations of one warm start, and of all calls together. Then V is frozen, and its violators are counted."""


class RunLosses:
    """The loss of each of some runs: its worst row."""

    def __init__(self, mlp: Mlp, parts: Sequence[Constraints]) -> None:
        self._mlp, self._rows = mlp, Constraints.join(parts)
        self._inputs = torch.from_numpy(mlp.scaled(self._rows.states))
        self._lengths = np.array([len(part.limit) for part in parts])
        self._starts = np.cumsum(self._lengths) - self._lengths

    def at(self, theta: Tensor) -> tuple[Array, NDArray[np.bool_]]:
        """Each run's loss, and whether it breaks a row outright."""
        rows = self._rows
        excess = rows.excess(torch.cat([self._mlp.forward(theta, c) for c in self._inputs.split(8192)]).numpy())
        self._residual = rows.weight * (excess + rows.room)
        self._worst = np.maximum.reduceat(self._residual, self._starts)
        return np.maximum(self._worst, 0.0), np.maximum.reduceat(excess, self._starts) > 0

    def subgradients(self, theta: Tensor, runs: Sequence[int] | NDArray[np.intp]) -> Tensor:
        """One for each of some runs, from its worst row alone, as `at` last found it."""
        peaks = np.flatnonzero(self._residual == np.repeat(self._worst, self._lengths))
        rows = peaks[np.searchsorted(peaks, self._starts[runs])]
        slopes = self._rows.jacobian(self._mlp, theta, self._inputs, rows)
        return slopes * torch.from_numpy(self._rows.weight[rows] * (self._residual[rows] > 0))[:, None]


class FirstSubgradient(Learner):
    """Each call descends afresh."""

    def learn(self, pool: Sequence[Episode], batch: Batch) -> Outcome:
        return _Descent(self.task.spec, self.task.progress).learn(self.task.warmup, pool, batch)


class _Descent:
    """Every run that steers a step joins the compression set, so the others have no say in V."""

    def __init__(self, spec: Spec, progress: Progress) -> None:
        self._spec, self._progress = spec, progress
        self._mlp = Mlp(spec, spec.synthesis.hidden or HIDDEN, "sigmoid")
        self._rng = np.random.default_rng([spec.synthesis.seed, 1])
        parts = [target.sparse() for target in set_values(spec)]
        self._set_values = Constraints.join([part.scaled(weight=STATE_WEIGHT / len(part.limit)) for part in parts])
        self._level_inputs = torch.from_numpy(self._mlp.scaled(self._set_values.states))
        self._steps, self._stuck = 0, False

    def learn(self, warmup: Sequence[Episode], pool: Sequence[Episode], batch: Batch) -> Outcome:
        """Algorithm 2: call Algorithm 1 and discard its compression set, until no run that is left fails.

        The paper has no warm-up. If the spec asks for one, those runs are in the first set, free of charge.
        """
        counted, steered = batch.hopeless.copy(), []
        rows = {i: step_constraints(self._spec, pool[i]).scaled(ROOM) for i in np.flatnonzero(~counted).tolist()}
        free = [step_constraints(self._spec, run).scaled(ROOM) for run in warmup]
        self._theta = self._mlp.initial(self._rng, GAIN)
        self._warm_start()
        while True:
            network = self._mlp.network(self._theta)
            failing = batch.shortfall(network) > 0
            left = np.flatnonzero(~counted).tolist()
            # A run that the guards alone fail has no loss to descend on.
            excesses = {i: rows[i].excess(network(rows[i].states)).max() for i in left if failing[i]}
            mendable = {i: excess for i, excess in excesses.items() if excess > 0}
            if self._steps >= MOST_STEPS or not (free or mendable):
                break
            if self._stuck:
                self._theta = self._mlp.initial(self._rng, GAIN)
            if self._steps:
                self._warm_start()
            chosen = [left[i] for i in self._descend(free, [pool[i] for i in left], [rows[i] for i in left])]
            if not free and mendable.keys().isdisjoint(chosen):  # A run that caused the call has had a say too.
                chosen += worst(pool, list(mendable), np.array(list(mendable.values())), 1)
            steered += chosen
            counted[steered], free = True, []
        picked = [i for i in steered if not failing[i]]
        counted |= failing
        counted[picked] = False
        return Outcome(network, picked, np.flatnonzero(counted).tolist())

    def _state_loss(self) -> tuple[float, Tensor]:
        """The part of the loss that no run bears on, and its gradient."""
        targets = self._set_values
        residual = targets.excess(self._mlp.forward(self._theta, self._level_inputs).numpy()) + targets.room
        active = np.flatnonzero(residual > 0)
        if not len(active):
            return 0.0, torch.zeros_like(self._theta)
        slopes = targets.jacobian(self._mlp, self._theta, self._level_inputs, active)
        return float((targets.weight * residual)[active].sum()), torch.from_numpy(targets.weight[active]) @ slopes

    def _warm_start(self) -> None:
        adam = Adam(self._theta)
        for step in range(WARM_STEPS):
            loss, gradient = self._state_loss()
            if not loss:
                break
            adam.step(gradient, _rate(step))

    def _descend(self, free: list[Constraints], runs: list[Episode], rows: list[Constraints]) -> list[int]:
        """Algorithm 1. Returns its compression set, as positions in `runs`."""
        theta, adam, running = self._theta, Adam(self._theta), [np.inf]
        everyone, own = (RunLosses(self._mlp, parts) if parts else None for parts in (rows, free))
        chosen: list[int] = []

        def worst_outside(floor: float, direction: Tensor, state_gradient: Tensor) -> list[int]:
            """Of the runs not chosen that fail, with a loss of at least `floor`, the worst that pulls another way."""
            if everyone is None:
                return []
            losses, broken = everyone.at(theta)
            broken[chosen] = False
            if len(rivals := np.flatnonzero(broken & (losses >= floor))) and direction.any():
                rivals = rivals[((everyone.subgradients(theta, rivals) + state_gradient) @ direction <= 0).numpy()]
            return worst(runs, rivals.tolist(), losses[rivals], 1) if len(rivals) else []

        nowhere = torch.zeros_like(theta)
        while self._steps < MOST_STEPS:
            if self._steps % 100 == 0:
                self._progress("Descending", self._steps, MOST_STEPS)
            self._steps += 1
            state_loss, state_gradient = self._state_loss()
            floor, direction, met = 0.0, nowhere, True
            if own is not None:
                losses, broken = own.at(theta)
                floor, self._stuck, met = float(losses.max()), bool(broken.all()), not broken.any()
                direction = own.subgradients(theta, [int(losses.argmax())])[0] + state_gradient
                running.append(min(running[-1], floor + state_loss))
            if jump := worst_outside(floor * (1 + LEAD), direction, state_gradient):
                # The step is worked out from the chosen runs alone, so that a replay rounds in the same way.
                chosen += jump
                own, running = RunLosses(self._mlp, free + [rows[i] for i in chosen]), [np.inf]
                own.at(theta)
                direction = own.subgradients(theta, [len(free) + len(chosen) - 1])[0] + state_gradient
            elif own is None or running[-1] == 0 or _stalled(running, met):
                break
            adam.step(direction, _rate(len(running)))
        return chosen + worst_outside(0.0, nowhere, nowhere)


def _rate(step: int) -> float:
    return float(RATE / (1 + step / DECAY) ** 0.5)


def _stalled(running: list[float], met: bool) -> bool:
    """Adam wanders about a minimum, so it gets some more iterations to stop where the chosen runs are met."""
    window = PATIENCE if met else 2 * PATIENCE
    return len(running) > window and running[-1] > (1 - TOLERANCE) * running[-window]
