"""The network inside V, in NumPy."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from trajcert.alarm.quaternions import Quaternion, folded
from trajcert.spec.base import Array
from trajcert.spec.model import Spec

Activation = Literal["tanh", "sigmoid"]


def scaling(spec: Spec) -> tuple[Array, Array]:
    """The centre and half-span that map the ranges to [-1, 1]. They never come from the runs in the bound."""
    low, high = spec.geometry.low, spec.geometry.high
    return (low + high) / 2, (high - low) / 2


@dataclass(frozen=True, eq=False)
class Network:
    """A multilayer perceptron with one output. Each layer is (weights [inputs, outputs], bias [outputs])."""

    center: Array
    half_span: Array
    layers: tuple[tuple[Array, Array], ...]
    activation: Activation = "tanh"
    quaternions: tuple[Quaternion, ...] = ()
    """The output does not depend on their signs."""

    def __call__(self, states: Array) -> Array:
        """The output for an array [..., n]."""
        signal = (folded(states, self.quaternions) - self.center) / self.half_span
        for weights, bias in self.layers[:-1]:
            signal = signal @ weights
            signal += bias
            signal = np.tanh(signal, out=signal) if self.activation == "tanh" else 0.5 + 0.5 * np.tanh(0.5 * signal)
        weights, bias = self.layers[-1]
        return signal @ weights[:, 0] + bias[0]

    def lowered(self, shift: float) -> "Network":
        """The same network with `shift` taken off its output."""
        weights, bias = self.layers[-1]
        return replace(self, layers=(*self.layers[:-1], (weights, bias - shift)))

    def flat(self) -> Array:
        """All weights and biases in one vector."""
        return np.concatenate([part.ravel() for layer in self.layers for part in layer])
