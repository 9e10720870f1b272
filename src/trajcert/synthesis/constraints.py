"""Inequalities on a network's outputs. Stepwise learners express both the set levels and the runs' steps this way."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from trajcert.spec.base import Array
from trajcert.synthesis.mlp import Mlp

NOTHING = -1
"""The index of a term that is left out."""


@dataclass(frozen=True)
class Constraints:
    """Each row requires net(states[plus]) - net(states[minus]) <= limit, with a margin of `room` if possible."""

    states: Array
    plus: NDArray[np.intp]
    minus: NDArray[np.intp]
    limit: Array
    room: Array
    weight: Array

    @classmethod
    def bounding(cls, states: Array, level: float, *, above: bool, room: float, weight: float) -> "Constraints":
        """The output at each state is at least `level`, or at most."""
        rows, none = np.arange(len(states)), np.full(len(states), NOTHING)
        limit, rooms, weights = (np.full(len(states), value) for value in (-level if above else level, room, weight))
        plus, minus = (none, rows) if above else (rows, none)
        return cls(states, plus, minus, limit, rooms, weights)

    @classmethod
    def join(cls, parts: Sequence["Constraints"]) -> "Constraints":
        """All the rows of several, in order."""
        offsets = np.cumsum([0, *(len(part.states) for part in parts)])

        def moved(term: str) -> NDArray[np.intp]:
            indices = [getattr(part, term) for part in parts]
            return np.concatenate([np.where(i == NOTHING, i, i + by) for i, by in zip(indices, offsets, strict=False)])

        states, limit, room, weight = (
            np.concatenate([getattr(part, key) for part in parts]) for key in ("states", "limit", "room", "weight")
        )
        return cls(states, moved("plus"), moved("minus"), limit, room, weight)

    def excess(self, outputs: Array) -> Array:
        """By how much each row is broken, given the outputs at `states`."""
        outputs = np.append(outputs, 0.0)
        return outputs[self.plus] - outputs[self.minus] - self.limit

    def jacobian(self, mlp: Mlp, theta: Tensor, inputs: Tensor, rows: NDArray[np.intp]) -> Tensor:
        """The gradient in the weights of each of some rows' excess. `inputs` are `states`, scaled."""
        used, terms = np.unique(np.concatenate([self.plus[rows], self.minus[rows]]), return_inverse=True)
        slopes, index = mlp.jacobian(theta, inputs[torch.from_numpy(used)]), torch.from_numpy(terms)
        if used[0] == NOTHING:
            slopes[0] = 0
        return slopes[index[: len(rows)]].sub_(slopes[index[len(rows) :]])

    def only(self, rows: NDArray[np.intp]) -> "Constraints":
        """Some of the rows, with only the states that they read."""
        used, terms = np.unique(np.concatenate([[NOTHING], self.plus[rows], self.minus[rows]]), return_inverse=True)
        plus, minus = np.split(terms[1:] - 1, 2)
        return Constraints(self.states[used[1:]], plus, minus, self.limit[rows], self.room[rows], self.weight[rows])

    def scaled(self, room: float = 1.0, weight: float | Array = 1.0) -> "Constraints":
        """The same rows with more or less room, or weight."""
        return replace(self, room=room * self.room, weight=weight * self.weight)
