"""Training the forecasts' networks, all in one batch: one for each forecast and fold."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from trajcert.learn.learner import Progress
from trajcert.learn.mlp import Adam
from trajcert.spec.base import Array

Mask = NDArray[np.bool_]

HIDDEN = (56, 56)
STEPS, BATCH, RATE = 800, 128, 8e-3
JUDGED_EVERY, JUDGED = 100, 1536
"""The iterations between validations, and the examples used in each. Each network keeps its best weights."""
AVERAGED = 0.03
"""The rate of the moving average of the weights. That average is what is validated and kept."""
_ONE = torch.ones(())


class Examples(NamedTuple):
    """What the networks learn from."""

    inputs: Array
    """[steps, inputs]"""
    targets: Array
    """[folds, steps, forecasts, ahead, n]"""
    known: Array
    """[steps, ahead, 1]: 0 where the run ended before the target."""
    lessons: list[Mask]
    tests: list[Mask]
    """For each fold, which steps its networks learn from, and on which they are judged."""


class _Networks:
    """Networks whose weights are one tensor [forecasts * folds, size], with the Gaussian likelihood's gradient."""

    def __init__(self, examples: Examples, past: slice, floor: float) -> None:
        folds, steps, forecasts = examples.targets.shape[:3]
        self.count, self._outputs = forecasts * folds, examples.targets[0, 0, 0].size
        self._inputs = torch.from_numpy(examples.inputs).float()
        self._targets = (
            torch.from_numpy(examples.targets).float().permute(2, 0, 1, 3, 4).reshape(self.count * steps, -1)
        )
        known = np.broadcast_to(examples.known, (steps, *examples.targets.shape[3:]))
        self._known = torch.from_numpy(known.astype(np.float32).reshape(steps, -1))
        self._first = torch.arange(self.count)[:, None] * steps
        self._floor = floor
        self._shapes = [(a + 1, b) for a, b in pairwise([self._inputs.shape[1], *HIDDEN, 2 * self._outputs])]
        self._blind = (slice(folds, None), past)
        """The first-layer weights that stay 0, because the `response` forecast must not use the past."""

    def initial(self, rng: np.random.Generator) -> Tensor:
        """Random weights, which start at the linear fit."""
        parts = [rng.normal(0, a**-0.5, (self.count, a * b)) for a, b in self._shapes]
        parts[-1] *= 0
        theta = torch.from_numpy(np.concatenate(parts, axis=1)).float()
        self.layers(theta)[0][self._blind] = 0
        return theta

    def layers(self, theta: Tensor) -> list[Tensor]:
        """Views [networks, inputs + 1, outputs] of the weights."""
        parts = theta.split([a * b for a, b in self._shapes], dim=1)
        return [part.view(self.count, *shape) for part, shape in zip(parts, self._shapes, strict=True)]

    def errors(self, layers: list[Tensor], rows: Tensor) -> tuple[list[Tensor], Tensor, Tensor, Tensor]:
        """For examples [networks, batch]: each layer's inputs, the errors in spreads, the spreads, and `known`."""
        flat, shape = rows.view(-1), (*rows.shape, -1)
        signals = [self._inputs.index_select(0, flat).view(shape)]
        for number, layer in enumerate(layers):
            total = torch.baddbmm(layer[:, -1:], signals[-1], layer[:, :-1])
            signals.append(total.mul_(torch.addcmul(_ONE, total, total).rsqrt_()) if number < len(HIDDEN) else total)
        mean, log_spread = signals.pop().split(self._outputs, dim=2)
        spread, known = log_spread.clamp(max=8).exp_().add_(self._floor), self._known.index_select(0, flat).view(shape)
        targets = self._targets.index_select(0, (rows + self._first).view(-1)).view(shape)
        return signals, targets.sub_(mean).div_(spread).mul_(known), spread, known

    def gradient(self, layers: list[Tensor], rows: Tensor) -> Tensor:
        """Each network's loss gradient, normalised to length 1 so that a rare large error cannot upset training."""
        signals, errors, spread, known = self.errors(layers, rows)
        sharpness = spread.reciprocal_()
        by_spread = known.addcmul_(errors, errors, value=-1).mul_(1 - self._floor * sharpness)
        delta, parts = torch.cat([errors.mul_(sharpness).neg_(), by_spread], dim=2), []
        for number in reversed(range(len(layers))):
            signal = signals[number]
            weights = torch.bmm(signal.transpose(1, 2), delta)
            parts += [delta.sum(1), weights.flatten(1)]
            if number:
                flat = torch.addcmul(_ONE, signal, signal, value=-1).clamp_(min=0)
                delta = torch.bmm(delta, layers[number][:, :-1].transpose(1, 2)).mul_(flat.mul_(flat.sqrt()))
            else:
                weights[self._blind] = 0
        gradient = torch.cat(parts[::-1], dim=1)
        return gradient.div_(gradient.norm(dim=1, keepdim=True).add_(1e-12))


def train(
    examples: Examples, past: slice, floor: float, rng: np.random.Generator, progress: Progress
) -> tuple[list[Array], Array]:
    """The layers [forecasts, folds, inputs + 1, outputs], and errors [steps, forecasts, ahead, n] on unseen runs.

    The outputs are the mean, then the logarithm of the spread above `floor`.
    """
    networks, forecasts = _Networks(examples, past, floor), examples.targets.shape[2]

    def draw(folds: list[Mask], *size: int) -> Tensor:
        rows = np.stack([rng.choice(np.flatnonzero(fold), size) for fold in folds] * forecasts, axis=-2)
        return torch.from_numpy(rows)

    theta, judged = networks.initial(rng), draw(examples.tests, JUDGED)
    layers, adam, averaged, best = networks.layers(theta), Adam(theta), theta.clone(), theta.clone()
    least = torch.full((networks.count,), torch.inf)
    for step, rows in enumerate(draw(examples.lessons, STEPS, BATCH), 1):
        adam.step(networks.gradient(layers, rows), RATE * min(1, step / 20, 2.1 - 2 * step / STEPS))
        averaged.lerp_(theta, AVERAGED)
        if step % JUDGED_EVERY == 0:
            progress("Learning the checks", step, STEPS)
            _, errors, spread, known = networks.errors(networks.layers(averaged), judged)
            losses = (spread.log_().mul_(known) + 8 * torch.log1p(errors**2 / 16)).mean(dim=(1, 2))
            better = losses < least
            best[better], least[better] = averaged[better], losses[better]
    left = networks.errors(networks.layers(best), judged)[1].double().numpy()
    found = [layer.double().numpy().reshape(forecasts, -1, *layer.shape[1:]) for layer in networks.layers(best)]
    return found, left.reshape(forecasts, -1, *examples.targets.shape[3:]).swapaxes(0, 1)
