"""Forecasts of each state with their spreads, and the errors of a run against them."""

from typing import Literal

import numpy as np
from pydantic import Field

from trajcert.alarm.checks.check import Memory, Packed
from trajcert.alarm.checks.grid import History, Scales
from trajcert.spec.base import Array, Model, Positive

LAGS = np.array([1, 3, 9, 27])
"""A forecast's inputs include each state's change over these numbers of steps."""
AHEAD = (1, 5, 25)
"""Each state is forecast these numbers of steps ahead."""
WINDOWS = (1, 5, 25)
"""Errors are summed over windows of these numbers of steps."""
FORECASTS = ("forecast", "response")
"""`forecast` uses the state, its recent changes and the time. `response` uses only the current state."""
VIEWS = ("alone", "given the others")
"""Each error is scored twice: as it is, and after removing the part that the other states' errors explain."""
PAST, LONGEST, WIDEST = int(LAGS[-1]), AHEAD[-1], WINDOWS[-1]
_WINDOW_STARTS = WIDEST - np.array(WINDOWS)
MOST_PAIRED = 24
"""Up to this many states, the linear fit also uses the product of each pair."""
_PAIR_LIMIT, _LOG_LIMIT, _INPUT_LIMIT = 4.0, 30.0, 1e30


class Forecast(Model):
    """Each forecast is a linear fit, plus the mean of a few networks that also give the spread."""

    duration: Positive
    """The longest warm-up run, in steps."""
    change: Packed
    """[lags, n]: the usual size of each change."""
    linear: Packed
    """[terms, forecasts, ahead, n]"""
    layers: list[Packed] = Field(min_length=3, max_length=3)
    """[forecasts, networks, inputs + 1, outputs] each; the last row is the bias."""
    floor: Packed
    """[forecasts, ahead, n]: the least spread."""
    whitening: Packed
    """[forecasts, ahead, n, n]: removes from each state's error the part that the others explain."""
    bits: Literal[32] | None = None
    """Set if the networks score runs in 32-bit floats. All else has 64, so a state's own size costs no precision."""


class Inputs:
    """Builds the input terms of the forecasts."""

    def __init__(self, scales: Scales, duration: float, change: Array) -> None:
        if not (change > 0).all():
            raise ValueError("a scale of the forecast is not above 0.")
        self._scales, self._duration, self.change = scales, duration, change
        self._pairs = np.triu_indices(scales.places if scales.states <= MOST_PAIRED else 0)
        self.width = scales.places + len(LAGS) * scales.states + 2
        """How many of the terms, from the first, the networks use."""
        self.terms = self.width + len(self._pairs[0]) + 1
        self.past = slice(scales.places, self.width)
        """The terms that depend on the past or on the time."""

    def __call__(self, values: Array, ticks: Array) -> Array:
        """The terms [..., steps, terms] of some steps. `values` [..., PAST + steps, n] begins before them."""
        now, places = values[..., PAST:, :], self._scales.places
        earlier = values.take(np.arange(PAST, PAST + len(ticks))[:, None] - LAGS, axis=-2)
        terms = np.empty((*now.shape[:-1], self.terms))
        terms[..., :places] = self._scales.place(now)
        terms[..., places : self.width - 2] = ((now[..., None, :] - earlier) / self.change).reshape(*now.shape[:-1], -1)
        terms[..., self.width - 2] = np.minimum(ticks * (4 / self._duration), 4) - 2
        terms[..., self.width - 1] = 12 / (ticks + 3)  # The first steps of a run have no past.
        near = np.minimum(np.maximum(terms[..., :places], -_PAIR_LIMIT), _PAIR_LIMIT)
        terms[..., self.width : -1] = near[..., self._pairs[0]] * near[..., self._pairs[1]]
        terms[..., -1] = 1
        return terms


class Networks:
    """The networks in 32-bit floats, with a column for each step. That is three times as fast as in `Forecaster`."""

    def __init__(self, layers: list[Array]) -> None:
        *hidden, last = (layer.swapaxes(2, 3) for layer in layers)
        self._hidden = [np.pad(layer, [(0, 0), (0, 0), (0, 1), (0, 0)]).astype(np.float32, "C") for layer in hidden]
        for layer in self._hidden:
            layer[..., -1, -1] = 2**20  # One more unit, which saturates at 1 and so carries the next layer's bias.
        self._last = np.concatenate(last.swapaxes(0, 1), axis=-1).astype(np.float32, "C")

    def __call__(self, inputs: Array) -> Array:
        """[steps, forecasts, outputs] for inputs [steps, width]."""
        signal = np.ones((inputs.shape[1] + 1, len(inputs)), np.float32)
        signal[:-1] = inputs.T.clip(-_INPUT_LIMIT, _INPUT_LIMIT)
        np.arcsinh(signal[:-1], out=signal[:-1])
        for weights in self._hidden:
            signal = weights @ signal
            size = np.square(signal)
            size += 1
            signal /= np.sqrt(size, out=size)
        output = self._last @ signal.reshape(len(FORECASTS), -1, len(inputs))
        return np.asarray(output.transpose(2, 0, 1), np.float64, "C")


class Forecaster:
    """A stored `Forecast`, unpacked into arrays and ready to evaluate."""

    def __init__(self, scales: Scales, stored: Forecast) -> None:
        n = scales.states
        self.shape = shape = len(FORECASTS), len(AHEAD), n
        self.inputs = Inputs(scales, stored.duration, stored.change.array(len(LAGS), n))
        self._linear = stored.linear.array(self.inputs.terms, *shape).reshape(self.inputs.terms, -1)
        self._floor, self.whitening = stored.floor.array(*shape), stored.whitening.array(*shape, n)
        self._layers, networks, width = [], None, self.inputs.width
        for layer, outputs in zip(stored.layers, (None, None, 2 * len(AHEAD) * n), strict=True):
            weights = layer.array(len(FORECASTS), networks, width + 1, outputs)
            self._layers.append((weights[:, :, :-1].copy(), weights[:, :, -1:]))
            networks, width = weights.shape[1], weights.shape[3]
        self._quick = stored.bits and Networks([np.concatenate(layer, axis=2) for layer in self._layers])
        weights, bias = self._layers.pop()  # The sum over the networks is part of one product.
        self._last = weights.reshape(len(FORECASTS), -1, width), bias.sum(axis=1)
        if not (self._floor > 0).all():
            raise ValueError("a spread of the forecast is not above 0.")

    def __call__(self, values: Array, ticks: Array, quick: bool = False) -> Array:
        """[..., steps, 2, forecasts, ahead, n]: what is expected after each step, and one over its spread.

        `values` [..., PAST + steps, n] begins before the steps. `quick` allows the rounding of `Forecast.bits`.
        """
        terms = self.inputs(values, ticks).reshape(-1, self.inputs.terms)
        signal = (self._quick if quick and self._quick else self._networks)(terms[:, : self.inputs.width])
        output = signal.reshape(len(terms), len(FORECASTS), 2, *self.shape[1:]).swapaxes(1, 2)
        found = np.empty(output.shape)
        found[:, 0] = output[:, 0] + (terms @ self._linear).reshape(-1, *self.shape)
        found[:, 0] += values[..., PAST:, :].reshape(-1, 1, 1, self.shape[2])
        found[:, 1] = 1 / (self._floor + np.exp(np.minimum(output[:, 1], _LOG_LIMIT)))
        return found.reshape(*values.shape[:-2], len(ticks), 2, *self.shape)

    def _networks(self, inputs: Array) -> Array:
        signal = np.arcsinh(inputs)
        for weights, bias in self._layers:
            signal = signal @ weights
            signal += bias
            signal /= np.sqrt(1 + signal * signal)  # Shaped like tanh, and several times as fast.
        signal = signal.swapaxes(1, 2).reshape(len(FORECASTS), len(inputs), -1) @ self._last[0] + self._last[1]
        return np.asarray(signal.swapaxes(0, 1))

    def given_others(self, errors: Array) -> Array:
        """Errors [..., forecasts, ahead, n], less what the other states' errors explain."""
        stacked = errors.reshape(-1, *self.shape).transpose(1, 2, 0, 3)
        return (stacked @ self.whitening).transpose(2, 0, 1, 3).reshape(errors.shape)


def fall_due(forecasts: Array, steps: int) -> Array:
    """[steps, 2, forecasts, ahead, n]: for each of the latest `steps` steps, the earlier forecasts that predict it."""
    due, end = np.empty((steps, *forecasts.shape[1:])), len(forecasts) + 1
    for number, ahead in enumerate(AHEAD):
        due[:, :, :, number] = forecasts[end - ahead - steps : end - ahead, :, :, number]
    return due


class ErrorReader(Memory):
    """Compares one run with the forecasts. Before the tick `recalls` the past is a wait, so only `response` counts."""

    def __init__(self, forecaster: Forecaster, recalls: float = 0.0) -> None:
        self._forecaster, self._recalls, shape = forecaster, recalls, forecaster.shape
        self._forecasts = History(LONGEST, np.zeros((2, *shape)))
        self._totals = History(WIDEST, np.zeros((len(VIEWS), *shape)))
        self._waiting: tuple[Array, Array] | None = None
        self._unsummed: Array | None = None
        self._ready: tuple[Array, Array, Array] | None = None

    def read(self, values: Array, ticks: Array) -> Array:
        """The errors [steps, windows, views, forecasts, ahead, n] at the next steps, in spreads.

        `values` [PAST + steps, n] begins before the steps.
        """
        if len(ticks) == 1:
            expected, sharpness, earlier = self._ready or self._for_next_step()
            self._unsummed = self._errors(values, expected, sharpness)
            sums = earlier + self._unsummed
        else:
            self._catch_up()
            due = fall_due(self._forecast(values[:-1], ticks[:-1]), len(ticks))
            totals = self._summed(self._errors(values, due[:, 0], due[:, 1]))
            sums = np.empty((len(ticks), len(WINDOWS), *totals.shape[1:]))
            for number, window in enumerate(WINDOWS):
                np.subtract(totals[WIDEST:], totals[WIDEST - window : -window], out=sums[:, number])
        self._waiting, self._ready = (values[-PAST - 1 :].copy(), ticks[-1:]), None
        return sums

    def jump(self, by: Array, new_order: bool) -> None:
        """Shift the pending forecasts by a held state's jump. After a new order (see `Jumps`), ignore them instead."""
        self._catch_up()
        self._ready = None
        self._forecasts.latest[:, 0] += by
        if new_order:
            self._forecasts.latest[:, 1] = 0

    def prepare(self) -> None:
        self._ready = self._ready or self._for_next_step()

    def _for_next_step(self) -> tuple[Array, Array, Array]:
        """What is expected of it, one over the spread, and each window's sum of the errors before it."""
        self._catch_up()
        due, totals = fall_due(self._forecasts.latest, 1), self._totals.latest
        return due[:, 0], due[:, 1], (totals[-1] - totals.take(_WINDOW_STARTS, axis=0))[None]

    def _catch_up(self) -> None:
        """Forecast from the latest step, and add its errors to the totals. Its own scores needed neither."""
        if self._waiting:
            self._forecast(*self._waiting)
        if self._unsummed is not None:
            self._summed(self._unsummed)
        self._waiting = self._unsummed = None

    def _forecast(self, values: Array, ticks: Array) -> Array:
        """Forecast from some steps. Returns those forecasts, after the LONGEST before them."""
        made = self._forecaster(values, ticks, quick=True)
        if ticks[0] < self._recalls:
            made[ticks < self._recalls, 1, FORECASTS.index("forecast")] = 0
        return self._forecasts.extend(made)

    def _errors(self, values: Array, expected: Array, sharpness: Array) -> Array:
        """[steps, views, forecasts, ahead, n]"""
        errors = np.empty((len(expected), len(VIEWS), *self._forecaster.shape))
        alone = np.multiply(values[PAST:, None, None] - expected, sharpness, out=errors[:, 0])
        errors[:, 1] = self._forecaster.given_others(alone)
        return errors

    def _summed(self, errors: Array) -> Array:
        """The run's totals after each of these errors, which it overwrites, and after the WIDEST before them."""
        errors[0] += self._totals.latest[-1]
        return self._totals.extend(np.add.accumulate(errors) if len(errors) > 1 else errors)
