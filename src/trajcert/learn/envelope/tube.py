"""Trains the V of `tube` and `forecast`: low along the warm-up runs and high around them. The pool then shifts it.

V is trained high on noisy copies of the warm-up's states and on random points, and highest on warm-up states moved
into the unsafe set. At each made-up point, every `expr` is computed from the other states. The runs are blurred by
how far each strays from the others, so that a warm-up of a few varied runs still leaves room for new ones.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from scipy.spatial import cKDTree

from trajcert.alarm.quaternions import Quaternion, folded
from trajcert.alarm.value.arrival import attempts, last_attempt
from trajcert.alarm.value.conditions import ARRIVED, Conditions
from trajcert.alarm.value.guards import guards_of
from trajcert.alarm.value.network import Network, scaling
from trajcert.learn.learner import Progress
from trajcert.learn.mlp import Adam, Mlp
from trajcert.learn.set_values import moved_into
from trajcert.runs.episode import Episode
from trajcert.runs.rests import Course
from trajcert.spec.base import Array
from trajcert.spec.model import Spec

HIDDEN = (32, 32)
STEPS = 1500
RATE = 0.01
BATCH = 192
RUN_WEIGHT = 6.0
NOISE = (0.05, 0.3)
"""The range of the noise on copies of the runs' states, in half-spans."""
JITTER = 1.5
"""The noise on the runs' own states, in units of how far one warm-up run strays from the others."""
FAR = 3.0
"""V's target at random points. It is above 1, so that the shift for one outlier does not disable alerts everywhere."""
UNSAFE = 8.0
"""V's target in the unsafe set: high enough that V still warns before the set after such a shift."""
GAIN = 3.0
STATES_PER_RUN = 400
_FARTHEST = 1e150  # In half-spans. Squared distances stay finite.


class Tube:
    """For envelope conditions. It is trained on warm-up runs that a V can satisfy."""

    def __init__(
        self, spec: Spec, warmup: Sequence[Episode], progress: Progress, quaternions: Sequence[Quaternion] = ()
    ) -> None:
        self._spec, self._progress, self._quaternions = spec, progress, tuple(quaternions)
        self._conditions = Conditions(spec)
        self._mlp = Mlp(spec, spec.synthesis.hidden or HIDDEN)
        self._rng = np.random.default_rng([spec.synthesis.seed, 1])
        self.shape = replace(self._train([run.without_waits(spec) for run in warmup]), quaternions=self._quaternions)
        """V before its shift."""
        weights, bias = self.shape.layers[-1]
        self.tightest = float(bias[0] - np.abs(weights).sum() - 1)
        """The shift that leaves V above 1 wherever the guards allow."""

    def need(self, run: Episode, cut_short: bool = False) -> float:
        """The least shift that satisfies a run; infinite if the guards alone fail it, or V overflows.

        A run that was `cut_short` need not arrive.
        """
        with np.errstate(all="ignore"):
            found, output = guards_of(self._spec, run.states), self.shape(run.states)
        if np.isnan(output).any():
            return np.inf

        def meet(limit: Array | float) -> Array:
            return np.where(found.floor > limit, np.inf, np.where(found.cap <= limit, -np.inf, output - limit))

        course = Course.of(self._spec, run.times, run.rests)
        before = np.where(course.awake, meet(self._conditions.before(course.worked)), -np.inf)
        if not self._spec.reaches:
            return float(before.max())
        cuts = np.flatnonzero(np.diff(attempts(self._spec, run.states))) + 1
        after = np.where(course.awake, meet(self._conditions.after), -np.inf)
        *earlier, last = np.split(np.array([before, meet(ARRIVED), after]), cuts, axis=1)
        # An attempt at a goal that was replaced need not arrive.
        needs = [min(_need_to_arrive(*own), float(own[0].max())) for own in earlier + [last] * cut_short]
        return max(needs if cut_short else [_need_to_arrive(*last), *needs])

    def _targets(self, run: Episode) -> tuple[Array, Array]:
        """Some states of a run, spread over its time and over its path, and the most that V may be at each."""
        with np.errstate(over="ignore"):
            inputs = self._mlp.scaled(folded(run.states, self._quaternions)).clip(-_FARTHEST, _FARTHEST)
        limits = np.zeros(len(run.times))
        if goal := self._spec.geometry.goal:
            depth = goal.sd(run.states.T)
            begin = last_attempt(self._spec, run.states)
            deep = depth <= 0.5 * depth[begin:].min()
            arrival = begin + int(deep[begin:].argmax())
            limits[:arrival], limits[deep] = self._conditions.before(run.times[:arrival]), ARRIVED
            if not self._spec.avoids:
                inputs, limits = inputs[: arrival + 1], limits[: arrival + 1]
        path = np.cumsum(np.linalg.norm(np.diff(inputs, axis=0, prepend=inputs[:1]), axis=1))
        progress = np.linspace(0, 1, len(path)) + 2 * path / (path[-1] or 1.0)
        rows = np.searchsorted(progress, np.linspace(0, progress[-1], STATES_PER_RUN)).clip(max=len(path) - 1)
        return inputs[rows], limits[rows]

    def _unsafe_points(self, warmup: Sequence[Episode]) -> torch.Tensor:
        """Where a run would hit the unsafe set. In many dimensions, random points hardly ever fall there."""
        states, unsafe = np.concatenate([run.states for run in warmup]), self._spec.geometry.unsafe
        points = moved_into(self._spec, unsafe, states, self._rng) if unsafe else states[:0]
        return torch.from_numpy(self._mlp.scaled(folded(points, self._quaternions)).clip(-1e3, 1e3)).float()

    def _completed(self, inputs: torch.Tensor) -> torch.Tensor:
        """Recompute each `expr` state in synthetic inputs, so that they are states which a robot could be in."""
        if not self._spec.derived.axes:
            return inputs
        center, half_span = scaling(self._spec)
        states = self._spec.completed(center + half_span * inputs.numpy())
        return torch.from_numpy(self._mlp.scaled(states).clip(-1e3, 1e3)).float()

    def _train(self, warmup: Sequence[Episode]) -> Network:
        theta = self._mlp.initial(self._rng, GAIN).float()
        if not warmup:
            return self._mlp.network(theta)
        runs = [self._targets(run) for run in warmup]
        states = torch.from_numpy(np.concatenate([inputs for inputs, _ in runs]).clip(-1e3, 1e3)).float()
        limits = torch.from_numpy(np.concatenate([limits for _, limits in runs])).float()
        jitter = torch.from_numpy(JITTER * _spread([inputs for inputs, _ in runs])).float()
        random = torch.Generator().manual_seed(int(self._rng.integers(2**62)))
        width = states.shape[1]
        unsafe = self._unsafe_points(warmup)
        drawn = BATCH // 2 if len(unsafe) else 0
        heights = torch.cat([torch.ones(BATCH), torch.full((BATCH // 2,), FAR), torch.full((drawn,), UNSAFE)])
        adam = Adam(theta.requires_grad_())
        for step in range(STEPS):
            if step % 50 == 0:
                self._progress("Shaping the tube", step, STEPS)
            rows = torch.randint(len(states), (BATCH,), generator=random)
            along, noise = states[rows], torch.randn(2, BATCH, width, generator=random)
            size = torch.empty(BATCH, 1).uniform_(*NOISE, generator=random)
            anywhere = torch.empty(BATCH // 2, width).uniform_(-1, 1, generator=random)
            inside = unsafe[torch.randint(max(len(unsafe), 1), (drawn,), generator=random)]
            around = along + jitter * noise[0], along + (size + jitter) * noise[1]
            output = self._mlp.forward(theta, torch.cat([self._completed(torch.cat([*around, anywhere])), inside]))
            low, high = (output[:BATCH] - limits[rows]).relu(), (heights - output[BATCH:]).relu()
            loss = RUN_WEIGHT * low.square().mean() + high.square().mean()
            adam.step(torch.autograd.grad(loss, theta)[0], RATE * min(1.0, 2 * (1 - step / STEPS)))
        return self._mlp.network(theta)


def _need_to_arrive(before: Array, arrived: Array, after: Array) -> float:
    """The smallest shift over all possible arrival times, given each state's need before, at and after arrival."""
    after = np.append(np.maximum.accumulate(after[::-1])[::-1][1:], -np.inf)
    return float(np.max([np.maximum.accumulate(before), arrived, after], axis=0).min())


def _spread(runs: list[Array]) -> Array:
    """For each state, how far a run lies from all the others. It estimates how far a new run will lie from these."""
    width = runs[0].shape[1]
    if len(runs) == 1:
        return np.full(width, NOISE[0])
    folds = min(len(runs), 10)
    offsets = []
    for fold in range(folds):
        held = np.concatenate(runs[fold::folds])[::4]
        others = np.concatenate([run for i, run in enumerate(runs) if i % folds != fold])
        offsets.append(held - others[cKDTree(others).query(held)[1]])
    return np.sqrt(np.square(np.concatenate(offsets)).mean(axis=0)).clip(max=NOISE[1])
