"""The network of V in torch, and its optimiser."""

import platform
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

import trajcert
from trajcert.alarm.value.network import Activation, Network, scaling
from trajcert.spec.base import Array
from trajcert.spec.model import Spec


def describe_platform() -> str:
    """The software versions and processor, which determine the weights bit for bit."""
    processor = f"{platform.machine()} {torch.backends.cpu.get_cpu_capability()}"
    return f"trajcert {trajcert.__version__}, torch {torch.__version__}, numpy {np.__version__}, {processor}"


class Adam:
    """Adam on one vector, in place. torch.optim would spend seconds on importing a compiler at its first use."""

    def __init__(self, theta: Tensor) -> None:
        self._theta, self._steps = theta.detach(), 0
        self._mean, self._square = torch.zeros_like(self._theta), torch.zeros_like(self._theta)

    def step(self, gradient: Tensor, rate: float) -> None:
        """Move the weights against a gradient."""
        self._steps += 1
        self._mean.lerp_(gradient, 0.1)
        self._square.lerp_(gradient * gradient, 0.001)
        size = (self._square / (1 - 0.999**self._steps)).sqrt_().add_(1e-8)
        self._theta.addcdiv_(self._mean, size, value=-rate / (1 - 0.9**self._steps))


class Mlp:
    """The shape of a network whose weights are one flat vector, in the order of `Network.flat`."""

    def __init__(self, spec: Spec, hidden: Sequence[int], activation: Activation = "tanh") -> None:
        self._center, self._half_span = scaling(spec)
        self._stretch = np.ones(len(spec.state))
        self._unwatched = torch.tensor(spec.unwatched) if spec.unwatched else None
        self._shapes = list(pairwise([len(spec.state), *hidden, 1]))
        self._sizes = [size for inputs, outputs in self._shapes for size in (inputs * outputs, outputs)]
        self._activation: Activation = activation
        self.size = sum(self._sizes)

    def scaled(self, states: Array) -> Array:
        """States as the network's inputs."""
        return (states - self._center) / (self._half_span * self._stretch)

    def stretch_over(self, states: Array) -> None:
        """Scale down the inputs on which these states go far outside the domain. Call it before any training."""
        self._stretch = np.abs((states - self._center) / self._half_span).max(axis=0).clip(8, 1e12) / 8

    def initial(self, rng: np.random.Generator, gain: float = 1.0) -> Tensor:
        """Random weights. `gain` sharpens the first layer."""
        parts = []
        for number, (inputs, outputs) in enumerate(self._shapes):
            scale = gain if number == 0 else 1.0
            parts += [rng.normal(0, scale / inputs**0.5, inputs * outputs), rng.normal(0, 0.3 * scale, outputs)]
        return torch.from_numpy(np.concatenate(parts))

    def layers(self, theta: Tensor) -> list[tuple[Tensor, Tensor]]:
        """Views of the weights and the bias of each layer."""
        parts = theta.split(self._sizes)
        return [(parts[2 * i].view(shape), parts[2 * i + 1]) for i, shape in enumerate(self._shapes)]

    def forward(self, theta: Tensor, inputs: Tensor) -> Tensor:
        """The output for scaled inputs [m, n]."""
        return self.signals(theta, inputs)[-1][0]

    def signals(self, theta: Tensor, inputs: Tensor) -> list[Tensor]:
        """The inputs, then what each layer gives, as [width, m]: for narrow layers that is twice as fast."""
        if self._unwatched is not None:
            inputs = inputs.index_fill(1, self._unwatched, 0)
        layers, signals = self.layers(theta), [inputs.T]
        for weights, bias in layers[:-1]:
            total = torch.addmm(bias[:, None], weights.T, signals[-1])
            signals.append(total.tanh_() if self._activation == "tanh" else total.sigmoid_())
        return [*signals, torch.addmm(layers[-1][1], layers[-1][0].T, signals[-1])]

    def jacobian(self, theta: Tensor, inputs: Tensor) -> Tensor:
        """The gradient [m, size] of each output in the weights, by one backward pass for all."""
        signals = self.signals(theta, inputs)
        delta, blocks = torch.ones_like(signals[-1]), []
        for number, (weights, _) in reversed(list(enumerate(self.layers(theta)))):
            signal = signals[number]
            blocks += [delta, (signal[:, None] * delta).flatten(0, 1)]
            if number:
                slope = 1 - signal * signal if self._activation == "tanh" else signal * (1 - signal)
                delta = (weights @ delta) * slope
        return torch.cat(blocks[::-1]).T

    def network(self, theta: Tensor) -> Network:
        """The same network in NumPy."""
        layers = self.layers(theta.detach().double().clone())
        layers[0][0].div_(torch.from_numpy(self._stretch)[:, None])
        if self._unwatched is not None:
            layers[0][0][self._unwatched] = 0
        arrays = tuple((weights.numpy(), bias.numpy()) for weights, bias in layers)
        return Network(self._center, self._half_span, arrays, self._activation)
