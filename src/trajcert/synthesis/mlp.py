"""The network in torch, and how to make its training repeatable."""

import platform
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

import trajcert
from trajcert.certificate.network import Activation, Network, scaling
from trajcert.spec.base import Array
from trajcert.spec.model import Spec


@contextmanager
def one_thread() -> Iterator[None]:
    """Sums split over threads round differently, so replay would depend on the number of cores."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def describe_platform() -> str:
    """What decides the last bits of the weights."""
    processor = f"{platform.machine()} {torch.backends.cpu.get_cpu_capability()}"
    return f"trajcert {trajcert.__version__}, torch {torch.__version__}, numpy {np.__version__}, {processor}"


class Mlp:
    """The shape of a network whose weights are one flat vector, in the order of `Network.flat`."""

    def __init__(self, spec: Spec, hidden: Sequence[int], activation: Activation = "tanh") -> None:
        self._center, self._half_span = scaling(spec)
        self._shapes = list(pairwise([len(spec.state), *hidden, 1]))
        self._sizes = [size for inputs, outputs in self._shapes for size in (inputs * outputs, outputs)]
        self._activation: Activation = activation
        self.size = sum(self._sizes)

    def scaled(self, states: Array) -> Array:
        """States as the network's inputs."""
        return (states - self._center) / self._half_span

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
        return self.signals(theta, inputs)[-1][:, 0]

    def signals(self, theta: Tensor, inputs: Tensor) -> list[Tensor]:
        """The inputs, then what each layer gives."""
        layers, signals = self.layers(theta), [inputs]
        for weights, bias in layers[:-1]:
            total = torch.addmm(bias, signals[-1], weights)
            signals.append(total.tanh_() if self._activation == "tanh" else total.sigmoid_())
        return [*signals, torch.addmm(layers[-1][1], signals[-1], layers[-1][0])]

    def network(self, theta: Tensor) -> Network:
        """The same network in NumPy."""
        layers = self.layers(theta.detach().double().clone())
        arrays = tuple((weights.numpy(), bias.numpy()) for weights, bias in layers)
        return Network(self._center, self._half_span, arrays, self._activation)
