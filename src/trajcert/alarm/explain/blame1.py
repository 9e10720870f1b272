"""Finds which state is at fault when a forecast fails, in a certificate of revision 1. Its answers must not change.

One wrong sensor also spoils the forecasts of the other states, so the largest error is often in another state. So each
state is tried in turn: the suspect is the one whose drift or jump, if removed, leaves the smallest errors.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trajcert.alarm.checks.forecaster import LONGEST, PAST, WIDEST, WINDOWS, Forecaster, fall_due
from trajcert.spec.base import Array

_RECALL = PAST + LONGEST + WIDEST
_AGES = np.arange(_RECALL)[::-1]
_SHAPES = [*(np.maximum(1 - _AGES / steps, 0) for steps in (4, 12, 35, 120)), 1.0 * (_AGES < 1), 1.0 * (_AGES < 4)]
"""The fault shapes that are tried: drifts and jumps with several start times, each of size 1 at the latest step."""
_NUDGE = 1e-3
_MOST_SUSPECTS = 24


class Suspect(NamedTuple):
    """A state that reads `offset` too high, on the grid's scale.

    `left` has the errors that remain once that is removed.
    """

    axis: int
    offset: float
    left: Array


class Replay:
    """A run's errors at one step, worked out again from its latest values."""

    def __init__(self, forecaster: Forecaster, values: Array, tick: float, since: float) -> None:
        values = values[-_RECALL:]
        self._forecaster, self._values = forecaster, values
        self._ticks = tick - _AGES[PAST:-1].astype(float)
        self._forecasts = forecaster(values[:-1], self._ticks.clip(0))
        self._forecasts[self._ticks < since] = 0
        due = fall_due(self._forecasts, WIDEST)
        self.sharpness = due[:, 1]
        """[WIDEST, forecasts, ahead, n]: one over the spread at the last steps."""
        self._each = (values[-WIDEST:, None, None] - due[:, 0]) * self.sharpness
        self.errors = self._summed(self._each)
        """[windows, views, forecasts, ahead, n], with their signs."""

    def suspect(self, limits: Array, among: list[int]) -> Suspect:
        """The state `among` these whose fault best explains each score over its limit, and the one-step errors."""
        shares, n = (self.errors / limits).ravel(), self._values.shape[1]
        ranked = np.argsort(-np.abs(shares).reshape(-1, n).max(axis=0), kind="stable")
        axes = np.sort(ranked[np.isin(ranked, among)][:_MOST_SUSPECTS])
        each = np.concatenate([self._effects(axes, shape) for shape in _SHAPES])
        effects = (self._summed(each) / limits).reshape(-1, len(shares))
        whitening, single = self._forecaster.whitening[0, 0], each[:, :, 0, 0]
        weighted = single @ (whitening * whitening.diagonal())  # The inverse of the errors' covariance.
        match = effects @ shares + (weighted * self._each[:, 0, 0]).sum(axis=(1, 2))
        offsets = match / ((effects**2).sum(axis=1) + (weighted * single).sum(axis=(1, 2)) + 1e-30)
        best = int((offsets * match).argmax())
        left = (shares - offsets[best] * effects[best]).reshape(limits.shape) * limits
        return Suspect(int(axes[best % len(axes)]), float(offsets[best]), left)

    def _effects(self, axes: NDArray[np.intp], shape: Array) -> Array:
        """How each step's errors change with a fault of one shape, in each of some states."""
        nudges = _NUDGE * shape[:, None] * np.eye(self._values.shape[1])[axes, None]
        moved = np.zeros((len(axes), *self._forecasts.shape))
        if touched := min(int(np.count_nonzero(shape[:-1])), len(self._ticks)):
            values = (self._values + nudges)[:, -PAST - touched - 1 : -1]
            moved[:, -touched:] = self._forecaster(values, self._ticks[-touched:].clip(0)) - self._forecasts[-touched:]
        expected = np.array([fall_due(own, WIDEST)[:, 0] for own in moved])
        return np.asarray((nudges[:, -WIDEST:, None, None] - expected) * self.sharpness / _NUDGE)

    def _summed(self, errors: Array) -> Array:
        """From errors [..., WIDEST, forecasts, ahead, n] to their sums for each window and view."""
        sums = np.stack([errors[..., -window:, :, :, :].sum(axis=-4) for window in WINDOWS], axis=-4)
        return np.stack([sums, self._forecaster.given_others(sums)], axis=-4)
