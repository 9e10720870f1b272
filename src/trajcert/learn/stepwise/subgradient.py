"""The `subgradient` learner: the paper's Algorithms 1 and 2, with Adam.

Algorithm 1 descends on the loss of its *chosen* runs, and *jumps* by choosing one more. Algorithm 2 drops the chosen
runs if they cannot be met, and starts on the others. Every run that was ever chosen counts in k. These are the
departures from the printed algorithms, with their reasons:

- The paper jumps at any iteration, to a run with a higher loss whose subgradient points against that of the chosen
  runs. Early in a descent many do, and would have been mended anyway: the main cause of a large k. We jump only
  once the descent reaches 0 or stalls, to a failing run.
- Runs are ranked by the sum over their failing steps, not by the worst step. That saves a run on 4-D, though it costs
  one on the reach spiral.
- A V that only just meets the chosen runs fails their neighbours. Hence the margins, larger for a longer step.
- A step weighs in inverse proportion to its margin, and each set weighs 3. The worst step is then the one that has
  used up most of its margin, which saves several runs on 4-D.
- In the loss, a run arrives at the first step at half its greatest depth in the goal. The terms are then fixed, and V
  has room to fall inside the goal. Verdicts use the paper's rule: wherever V first reaches -1.
- The loss asks for V <= 0 at a run's first state, V <= -1 at arrival, and V > -1 at the last two states outside the
  goal, since the sets' points are too sparse to ensure these.
- The loss is on the network without guards, at 128 points of each set and some on its edge; outside the domain they
  fill a rim a quarter of a half-span deep. The guards enforce the sets exactly.
- A run that only the guards fail is never chosen, but counts in k.
- Adam does not descend in every iteration, so a descent stops once 500 iterations gain under 2%, or 2,000 while a
  chosen run is unmet. It settles only because the step shrinks with the square root of the iterations since a jump.
  It keeps its best weights.
- A last worst run that passes and steers nothing has no say in V, so it need not count.
- A small network may never bring the warm start's loss to 0, so that ends after 3,000 iterations. The guards make up
  for what it misses.
- Hopeless runs are discarded first. No V can meet one, and trying would train V to stay low inside the unsafe set.
- Weights that meet not even one run are in a bad minimum. A second try with new ones adds nothing to k.
- The run that causes a call has a say in V, so it is chosen before the warm start, and counts.
- Synthesis must end, so V is frozen after 60,000 iterations, and every run that still fails counts.
- The `gauss_newton` fit refuses the data if it cannot fit most of the first 12 runs. It has no say in V.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
import torch
from torch import Tensor

from trajcert.alarm.value.batch import Batch
from trajcert.alarm.value.network import Network
from trajcert.learn.learner import Learner, Outcome, Progress, no_progress, worst
from trajcert.learn.mlp import Adam, Mlp
from trajcert.learn.set_values import Constraints, set_values
from trajcert.learn.stepwise.gauss_newton import LeastSquares
from trajcert.learn.stepwise.steps import step_constraints
from trajcert.runs.episode import Episode
from trajcert.spec.model import Spec

HIDDEN = (5, 5)
GAIN = 2.0
RATE, DECAY = 0.1, 500
"""Adam's step falls as 1 / sqrt(1 + iterations / DECAY), counted from the last jump."""
TOLERANCE = 0.02
"""A descent has stalled once its least loss falls by less than this share in `patience` iterations."""


class Loss:
    """The paper's loss: by how much V misses its values on the sets, plus the worst step of some runs."""

    def __init__(self, mlp: Mlp, sets: Constraints, runs: Sequence[Constraints]) -> None:
        self._mlp, self._rows, self._sets = mlp, Constraints.join([sets, *runs]), len(sets.limit)
        self._inputs = torch.from_numpy(mlp.scaled(self._rows.states))

    def at(self, theta: Tensor) -> tuple[float, Tensor, bool]:
        """The loss, a subgradient of it, and whether the runs meet their conditions, be it with no margin."""
        rows, sets = self._rows, self._sets
        excess = rows.excess(self._mlp.forward(theta, self._inputs).numpy())
        residual = rows.weight * (excess + rows.room)
        active = np.flatnonzero(residual[:sets] > 0)
        if residual[sets:].max(initial=0) > 0:
            active = np.append(active, sets + residual[sets:].argmax())
        met = bool(excess[sets:].max(initial=0) <= 0)
        if not len(active):
            return 0.0, torch.zeros_like(theta), met
        slopes = rows.jacobian(self._mlp, theta, self._inputs, active)
        return float(residual[active].sum()), torch.from_numpy(rows.weight[active]) @ slopes, met


class Subgradient(Learner):
    """Each call descends afresh."""

    def check_fits(self, runs: Sequence[Episode]) -> None:
        spec = self.task.spec
        roomier = spec.model_copy(update={"synthesis": spec.synthesis.model_copy(update={"hidden": None})})
        LeastSquares(roomier, no_progress).start(runs[:12])

    def learn(self, pool: Sequence[Episode], batch: Batch) -> Outcome:
        return Descent(self.task.spec, self.task.progress).learn(self.task.warmup, pool, batch)


class Descent:
    """V follows from the spec, the warm-up and the chosen runs. No other run has a say in it."""

    set_weight = 3.0
    """Of V's values on each set, against the runs' worst step."""
    patience = 500
    warm_steps, most_steps = 3000, 60_000
    """Iterations of one warm start, and of all descents together. Then V is frozen, and every failing run counts."""

    def __init__(self, spec: Spec, progress: Progress) -> None:
        self._spec, self._progress = spec, progress
        self._mlp = Mlp(spec, spec.synthesis.hidden or HIDDEN, "sigmoid")
        self._rng = np.random.default_rng([spec.synthesis.seed, 1])
        parts = [target.sparse() for target in set_values(spec)]
        self._sets = Constraints.join([part.scaled(weight=self.set_weight / len(part.limit)) for part in parts])
        self._theta, self._steps = self._mlp.initial(self._rng, GAIN), 0

    def learn(self, warmup: Sequence[Episode], pool: Sequence[Episode], batch: Batch) -> Outcome:
        """Jump to the worst failing run and descend, until no run that is left fails.

        The paper has no warm-up. If the spec asks for one, those runs are the first chosen, and do not count.
        """
        counted, jumps = batch.hopeless.copy(), []
        rows = cache(lambda index: self._rows(pool[index]))
        chosen = [self._rows(run) for run in warmup]
        self._warm_start()
        met = not chosen or self._descend(chosen)
        while True:
            network = self._mlp.network(self._theta)
            failing = batch.shortfall(network) > 0
            left = np.flatnonzero(failing & ~counted).tolist()
            severity = np.array([self._severity(rows(index), network) for index in left])
            # A run that only the guards fail has a severity of 0, and no loss to descend on.
            if not severity.any() or self._steps >= self.most_steps:
                break
            (jump,) = worst(pool, left, severity, 1)
            if not met:
                self._start_again(afresh=len(chosen) == 1)
                chosen = []
            counted[jump] = True
            jumps.append(jump)
            chosen.append(rows(jump))
            met = self._descend(chosen)
            if not met and len(chosen) == 1 and self._steps < self.most_steps:  # A second try costs no risk.
                self._start_again(afresh=True)
                met = self._descend(chosen)
        picked = [index for index in jumps if not failing[index]]
        counted |= failing
        counted[picked] = False
        return Outcome(network, picked, np.flatnonzero(counted).tolist())

    def _rows(self, run: Episode) -> Constraints:
        return step_constraints(self._spec, run, every_step=True)

    def _severity(self, rows: Constraints, network: Network) -> float:
        """Summed over the steps: a run that fails in many teaches more than one with a single bad step."""
        with np.errstate(all="ignore"):  # A step in which V overflows has nothing to teach.
            return float(np.nansum((rows.weight * rows.excess(network(rows.states))).clip(0)))

    def _start_again(self, *, afresh: bool) -> None:
        """Weights that could not meet even a single run are in a bad minimum, so they are drawn `afresh`."""
        if afresh:
            self._theta = self._mlp.initial(self._rng, GAIN)
        self._warm_start()

    def _warm_start(self) -> None:
        """Descend on V's values on the sets alone."""
        loss, adam = Loss(self._mlp, self._sets, []), Adam(self._theta)
        for step in range(self.warm_steps):
            value, gradient, _ = loss.at(self._theta)
            if not value:
                break
            adam.step(gradient, rate(step))

    def _descend(self, runs: Sequence[Constraints]) -> bool:
        """Descend until the loss is 0 or stalls, and keep the best weights. Returns whether they meet the runs."""
        theta = self._theta
        loss, adam, least, met = Loss(self._mlp, self._sets, runs), Adam(theta), [np.inf], False
        while self._steps < self.most_steps:
            if self._steps % 100 == 0:
                self._progress("Descending", self._steps, self.most_steps)
            self._steps += 1
            value, gradient, meets = loss.at(theta)
            if value < least[-1]:
                self._theta, met = theta.clone(), meets
            least.append(min(least[-1], value))
            window = self.patience if met else 4 * self.patience  # Dropping the chosen runs costs risk, so wait longer.
            if not value or (len(least) > window and least[-1] > (1 - TOLERANCE) * least[-window]):
                break
            adam.step(gradient, rate(len(least)))
        return met


def rate(step: int) -> float:
    """The size of Adam's step."""
    return float(RATE / (1 + step / DECAY) ** 0.5)
