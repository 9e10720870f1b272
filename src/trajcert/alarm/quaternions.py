"""States that are the components of a quaternion, whose sign means nothing: q and -q are the same pose."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field, NonNegativeInt

from trajcert.spec.base import Array, Model, Number


class Quaternion(Model):
    """Some or all components of one quaternion."""

    axes: list[NonNegativeInt] = Field(min_length=1, max_length=4)
    toward: list[Number]
    """Of q and -q, the one that is nearer to this is read."""


def check_fit(quaternions: Sequence[Quaternion], states: int) -> None:
    """Raise ValueError unless each component is a state of its own."""
    axes = [axis for own in quaternions for axis in own.axes]
    uneven = any(len(own.axes) != len(own.toward) for own in quaternions)
    if uneven or len(set(axes)) < len(axes) or max(axes, default=0) >= states:
        raise ValueError("the quaternions do not fit the states.")


def folded(states: Array, quaternions: Sequence[Quaternion]) -> Array:
    """States [..., n] with each quaternion on the side of its `toward`."""
    if isinstance(states, list) and isinstance(states[0], float):  # One live state, which is faster so.
        state = list(states)
        for own in quaternions:
            if sum([state[axis] * part for axis, part in zip(own.axes, own.toward, strict=True)]) < 0:
                for axis in own.axes:
                    state[axis] = -state[axis]
        return np.array(state)
    for own in quaternions:
        states, parts = np.array(states, float), np.asarray(states)[..., own.axes]
        states[..., own.axes] = np.where((parts * own.toward).sum(axis=-1, keepdims=True) < 0, -parts, parts)
    return states


class Unflipper:
    """Takes the flips out of one run: a quaternion starts on the side of `toward`, and then moves the short way."""

    def __init__(self, quaternions: Sequence[Quaternion]) -> None:
        self._axes = [np.array(own.axes) for own in quaternions]
        self._latest = [np.array([own.toward]) for own in quaternions]

    def read(self, states: Array) -> Array:
        """Take the next finite states."""
        states = states.copy()
        for number, axes in enumerate(self._axes):
            parts = states[:, axes]
            tame = np.concatenate([self._latest[number], np.minimum(np.maximum(parts, -2.0), 2.0)])
            agreement = np.add.reduce(tame[1:] * tame[:-1], 1)
            if agreement.min() <= 0:
                signs = _signs(agreement, tame[1:])
                states[:, axes], tame = parts * signs, tame[1:] * signs
            self._latest[number] = tame[-1:]
        return states


def _signs(agreement: Array, parts: Array) -> Array:
    """[rows, 1]. Where neither way is shorter, as after all zeros, the largest component is made positive."""
    rows, afresh = np.arange(len(parts)), agreement == 0
    flips = np.where(afresh, parts[rows, np.abs(parts).argmax(axis=1)], agreement) < 0
    counts = flips.cumsum()
    counts -= np.maximum.accumulate(np.where(afresh, counts - flips, 0))
    return np.asarray(1.0 - 2 * (counts % 2))[:, None]
