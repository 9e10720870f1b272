"""Finds which state is at fault, from the errors of the forecasts.

One wrong sensor also spoils the forecasts of the other states, so the largest error is often in another state. So each
state is given the drift or jump that best fits the recent errors, as if the forecasts were linear. That fit can ask
anything of a state that hardly moves. So one that stood still is no suspect, and the best few faults are really taken
out of the run, which is forecast again. The culprit leaves the likeliest errors, and the lowest scores.

The drift or jump is sought in the last 160 steps.
"""

from typing import NamedTuple

import numpy as np

from trajcert.alarm.checks.check import RECALL, Alert
from trajcert.alarm.checks.forecaster import AHEAD, FORECASTS, LAGS, PAST, WINDOWS, Forecaster, fall_due
from trajcert.spec.base import Array

_NEAR = 2
"""The evidence is the errors of `forecast` at so many of its shortest ranges. The others stray for long spells."""
_STEPS = RECALL - PAST - AHEAD[_NEAR - 1]
_AGES = np.arange(RECALL)[::-1]
_DRIFTS, _JUMPS = np.geomspace(1.5, 170, 40), np.arange(1, 31)
_SHAPES = np.concatenate([np.maximum(1 - _AGES / _DRIFTS[:, None], 0), 1.0 * (_JUMPS[:, None] > _AGES)])
"""[shapes, RECALL]: the faults that are tried, by how many steps ago they began. Each has size 1 at the latest step."""
_PRIOR = np.repeat([0.0, -2.0], [len(_DRIFTS), len(_JUMPS)])
"""The log odds of each shape. A jump rings at once, so it is seldom the cause of an alert that comes later."""
_READ = np.append(0, LAGS)
"""A forecast reads the values of so many steps ago."""
_ANCHORS = np.array([1, 4, 10, 20, 35, 60, 100])
"""The forecasts are linearised at so many steps ago."""
_NUDGE, _MOST_SUSPECTS, _RETRIED = 1e-3, 24, 4
_TAILS = 6
"""The degrees of freedom of the errors' Student distribution, so that one wild step does not decide."""
_LEFT_WEIGHT, _MOST_LEFT = 6.0, 2.0
_STILL = 4.0
"""A state stands still if its latest means are within so many standard errors of its mean."""
ALIKE = 2.0
"""Two suspects whose doubts are nearer than this explain an alert alike."""


class Suspect(NamedTuple):
    """A state that reads `offset` too high, on the grid's scale."""

    axis: int
    offset: float
    left: float
    """The highest share of its limit that a forecast's score keeps once that is removed."""
    gain: float
    """How much likelier the errors then are, as a logarithm."""
    doubt: float


class Inquiry:
    """The last RECALL steps of a run. `alert` is as the `forecast` check sees it."""

    def __init__(self, forecaster: Forecaster, alert: Alert) -> None:
        self._forecaster, self._alert, n = forecaster, alert, alert.scales.states
        self._limits = alert.limits.reshape(len(WINDOWS), -1, *forecaster.shape)
        self._watched = np.array([~np.isin(np.arange(n), alert.scales.spec.skipped(name)) for name in FORECASTS])
        whitening = forecaster.whitening[0, :_NEAR]
        self._precision = whitening * whitening.diagonal(axis1=1, axis2=2)[:, None]
        self._errors, self._sharpness = self._replayed(alert.values)

    def bystanders(self) -> list[int]:
        """The states that stood still, but for their noise, and whose own errors are within their limits."""
        values = self._alert.values[-int(self._alert.tick) - 2 :] - self._alert.values[-1]
        noise, away = np.square(np.diff(values, axis=0)).mean(axis=0) / 2, values - values.mean(axis=0)
        latest = np.max([window * away[-window:].mean(axis=0) ** 2 for window in WINDOWS], axis=0)
        still = (values.var(axis=0) <= 2 * noise) & (latest <= _STILL**2 * noise)
        alone = self._alert.scores.reshape(self._limits.shape)[:, 0] <= self._limits[:, 0]
        return [int(axis) for axis in np.flatnonzero(still & alone.all(axis=(0, 1, 2)))]

    def suspects(self, among: list[int], named: int) -> list[Suspect]:
        """The likeliest few `among` some states, best first. If `named` is among them, it is always tried."""
        shares = self._shares(self._errors)
        axes = sorted(among, key=lambda axis: (axis != named, -round(float(shares[axis]), 6)))[:_MOST_SUSPECTS]
        directions = self._directions(axes)
        match, size = self._fit(directions)
        evidence = (match**2 / size - np.log(size)) / 2 + _PRIOR[:, None]
        tried = np.argsort(-np.logaddexp.reduce(evidence).round(6), kind="stable")[:_RETRIED].tolist()
        before, found = self._likelihood(self._errors, self._sharpness), []
        for row in sorted({*tried, 0}):
            shape = int(evidence[:, row].argmax())
            offset = float(match[shape, row] / size[shape, row])
            errors, sharpness = self._replayed(self._alert.values - offset * np.outer(_SHAPES[shape], directions[row]))
            gain = self._likelihood(errors, sharpness) - before
            if np.isfinite(gain):
                found.append((axes[row], offset, float(self._shares(errors).max()), gain))
        best = max((gain for *_, gain in found), default=0.0)
        doubts = [float(np.log1p(best - gain)) + _LEFT_WEIGHT * min(left, _MOST_LEFT) for *_, left, gain in found]
        ranked = [Suspect(*own, round(doubt, 6)) for own, doubt in zip(found, doubts, strict=True)]
        return sorted(ranked, key=lambda suspect: suspect.doubt)

    def _replayed(self, values: Array) -> tuple[Array, Array]:
        """The errors [_STEPS, forecasts, ahead, n] in spreads, and one over those spreads. Both are 0 if unknown."""
        ticks = self._alert.tick - _AGES[PAST:-1].astype(float)
        forecasts = self._forecaster(values[:-1], ticks.clip(0))
        forecasts[ticks < self._alert.since] = 0
        due = fall_due(np.concatenate([np.zeros((AHEAD[-1], *forecasts.shape[1:])), forecasts]), _STEPS)
        sharpness = due[:, 1] * self._watched[:, None]
        return (values[-_STEPS:, None, None] - due[:, 0]) * sharpness, sharpness

    def _shares(self, errors: Array) -> Array:
        """[n]: each state's highest score at the latest step, as a share of its limit."""
        sums = np.stack([errors[-window:].sum(axis=0) for window in WINDOWS])
        shares = np.abs(np.stack([sums, self._forecaster.given_others(sums)], axis=1)) / self._limits
        return np.asarray((shares * self._watched[:, None]).max(axis=(0, 1, 2, 3)))

    def _likelihood(self, errors: Array, sharpness: Array) -> float:
        near, sharp = errors[:, 0, :_NEAR].swapaxes(0, 1), sharpness[:, 0, :_NEAR]
        squares = ((near @ self._precision) * near).sum(axis=-1)
        spread = np.log(sharp[sharp > 0]).sum()
        return float(spread - (self._watched[0].sum() + _TAILS) / 2 * np.log1p(squares / _TAILS).sum())

    def _directions(self, axes: list[int]) -> Array:
        """[axes, n]: how the values move with each of some states. An `expr` moves with its inputs."""
        scales, own = self._alert.scales, np.eye(self._alert.scales.states)[axes]
        points = self._alert.values[-1] + _NUDGE * np.concatenate([0 * own[:1], own])
        values = scales.spec.completed(points * scales.scale + scales.center) / scales.scale
        derived = sorted(scales.spec.derived.axes)
        own[:, derived] = ((values[1:] - values[0]) / _NUDGE)[:, derived]
        return own

    def _fit(self, directions: Array) -> tuple[Array, Array]:
        """[shapes, suspects] each: the least-squares size of a fault is the first over the second.

        The second includes a prior, that a fault is about as large as its state's usual variation.
        """
        slopes = np.array([self._slopes(directions, age) for age in _ANCHORS.tolist()])
        match, size = np.zeros((len(_SHAPES), len(directions))), np.ones((len(_SHAPES), len(directions)))
        steps = np.arange(RECALL - _STEPS, RECALL)
        for number, ahead in enumerate(AHEAD[:_NEAR]):
            nearest = np.abs(_AGES[steps - ahead, None] - _ANCHORS).argmin(axis=1)
            direct = np.broadcast_to(directions[:, None], (_STEPS, len(directions), 1, directions.shape[1]))
            effects = np.concatenate([direct, -slopes[nearest, :, :, number]], axis=2)
            effects *= self._sharpness[:, 0, number, None, None]  # [steps, suspects, values read, n]
            weighted = effects @ self._precision[number]
            faults = _SHAPES[:, steps[:, None] - np.append(0, ahead + _READ)]
            match += np.tensordot(faults, np.einsum("tarn,tn->tra", weighted, self._errors[:, 0, number]), 2)
            pairs = faults[..., None] * faults[..., None, :]
            size += np.tensordot(pairs, np.moveaxis(weighted @ effects.swapaxes(2, 3), 1, -1), 3)
        return match, np.maximum(size, 1)

    def _slopes(self, directions: Array, age: int) -> Array:
        """[suspects, _READ, ahead, n]: how the forecast made `age` steps ago moves with each value that it reads."""
        values, tick = self._alert.values[-PAST - 1 - age : -age], np.array([max(self._alert.tick - age, 0.0)])
        nudges = _NUDGE * np.eye(PAST + 1)[PAST - _READ, :, None] * directions[:, None, None]
        moved = self._forecaster(values + nudges, tick)[:, :, 0, 0, 0] - self._forecaster(values, tick)[0, 0, 0]
        return np.asarray(moved / _NUDGE)
