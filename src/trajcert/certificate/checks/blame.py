"""Which state is at fault when a forecast fails.

A wrong reading of one state spoils the forecasts of the others, so the largest error often lies elsewhere. So each
state is tried in turn: which drift or jump of that state alone, taken out, would leave the smallest errors?
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trajcert.certificate.checks.forecast import LONGEST, PAST, WIDEST, WINDOWS, Forecaster, fall_due
from trajcert.spec.base import Array

RECALL = PAST + LONGEST + WIDEST
"""The errors at a step follow from the values of so many steps."""
_AGES = np.arange(RECALL)[::-1]
_SHAPES = [*(np.maximum(1 - _AGES / steps, 0) for steps in (4, 12, 35, 120)), 1.0 * (_AGES < 1), 1.0 * (_AGES < 4)]
"""Drifts and jumps that began at several times, and have reached 1 by now."""
_NUDGE = 1e-3
_MOST_SUSPECTS = 24


class Suspect(NamedTuple):
    """A state that reads `offset` too high, on the grid's scale, and the errors that would be left without that."""

    axis: int
    offset: float
    left: Array


class Replay:
    """A run's errors at one step, worked out again from its last RECALL values."""

    def __init__(self, forecaster: Forecaster, values: Array, tick: float) -> None:
        self._forecaster, self._values = forecaster, values
        self._ticks = tick - _AGES[PAST:-1].astype(float)
        self._forecasts = forecaster(values[:-1], self._ticks.clip(0))
        self._forecasts[self._ticks < 0] = 0
        due = fall_due(self._forecasts, WIDEST)
        self.sharpness = due[:, 1]
        """[WIDEST, forecasts, ahead, n]: one over the spread at the last steps."""
        self.errors = self._summed(values[-WIDEST:, None, None] - due[:, 0])
        """[windows, views, forecasts, ahead, n], with their signs."""

    def suspect(self, limits: Array) -> Suspect:
        """The best fit in least squares, with each error as a share of its limit."""
        shares, n = (self.errors / limits).ravel(), self._values.shape[1]
        axes = np.sort(np.argsort(-np.abs(shares).reshape(-1, n).max(axis=0), kind="stable")[:_MOST_SUSPECTS])
        effects = np.array([self._effects(axes, shape) / limits for shape in _SHAPES]).reshape(-1, len(shares))
        offsets = effects @ shares / ((effects**2).sum(axis=1) + 1e-30)
        best = int((offsets * (effects @ shares)).argmax())
        left = (shares - offsets[best] * effects[best]).reshape(limits.shape) * limits
        return Suspect(int(axes[best % len(axes)]), float(offsets[best]), left)

    def _effects(self, axes: NDArray[np.intp], shape: Array) -> Array:
        """How the errors change with a fault of one shape, in each of some states."""
        nudges = _NUDGE * shape[:, None] * np.eye(self._values.shape[1])[axes, None]
        moved = np.zeros((len(axes), *self._forecasts.shape))
        if touched := min(int(np.count_nonzero(shape[:-1])), len(self._ticks)):
            values = (self._values + nudges)[:, -PAST - touched - 1 : -1]
            moved[:, -touched:] = self._forecaster(values, self._ticks[-touched:].clip(0)) - self._forecasts[-touched:]
        expected = np.array([fall_due(own, WIDEST)[:, 0] for own in moved])
        return self._summed(nudges[:, -WIDEST:, None, None] - expected) / _NUDGE

    def _summed(self, differences: Array) -> Array:
        """From differences [..., WIDEST, forecasts, ahead, n] to their sums in spreads, for each window and view."""
        errors = differences * self.sharpness
        sums = np.stack([errors[..., -window:, :, :, :].sum(axis=-4) for window in WINDOWS], axis=-4)
        return np.stack([sums, self._forecaster.given_others(sums)], axis=-4)
