"""Separates changes of held states from the robot's motion.

A new value of a held state, such as a goal, is a command (a *new order*). The jump that it causes, in that state and in
those computed from it, must not be scored as motion.
"""

import numpy as np
from numpy.typing import NDArray

from trajcert.spec.base import Array
from trajcert.spec.model import Spec

NEW_ORDER = 0.01
"""A held state that jumps by more than this fraction of its domain is a new order. Less is the same one, resent."""


class Jumps:
    """Follows the held states of one run."""

    def __init__(self, spec: Spec) -> None:
        self._held, self._fill = spec.held, spec.derived.fill
        self._large = NEW_ORDER * (spec.geometry.high - spec.geometry.low)[spec.held]
        self._latest: Array | None = None
        self._sum, self._orders = np.zeros(len(spec.state)), 0

    def read(self, states: Array) -> tuple[Array, NDArray[np.intp]]:
        """Take the next finite states. At each: the sum [n] of the jumps so far, and the number of new orders."""
        held = states[:, self._held]
        before = np.concatenate([held[:1] if self._latest is None else self._latest, held[:-1]])
        jumps = np.zeros(states.shape)
        if len(rows := np.flatnonzero((held != before).any(axis=1))):
            old, new = states[rows], states[rows]
            old[:, self._held] = before[rows]
            self._fill(old.T)
            self._fill(new.T)
            with np.errstate(all="ignore"):
                jumps[rows] = np.nan_to_num(new - old).clip(-1e150, 1e150)
        orders = self._orders + (np.abs(jumps[:, self._held]) > self._large).any(axis=1).cumsum()
        jumps[0] += self._sum
        sums = jumps.cumsum(axis=0)
        self._latest, self._sum, self._orders = held[-1:], sums[-1], int(orders[-1])
        return sums, orders
