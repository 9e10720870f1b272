"""Learns the forecasts: a ridge regression, then networks that predict the mean and the spread of its errors.

The warm-up runs are split into folds. Each fold's model is trained on the other folds and validated on its own. The
certificate uses the mean of the models.

The regression has pairwise products for up to 24 states. A 56 x 56 network learns the remainder and the spread by
Gaussian likelihood. There are three folds, and a model's own fold chooses its penalty and when to stop.
"""

from collections.abc import Sequence

import numpy as np

from trajcert.alarm.checks.check import Packed
from trajcert.alarm.checks.forecast import ForecastCheck
from trajcert.alarm.checks.forecaster import AHEAD, FORECASTS, LAGS, PAST, Forecast, Inputs
from trajcert.alarm.checks.grid import Steps
from trajcert.learn.envelope.checks.grid import usual_change, with_past
from trajcert.learn.envelope.checks.learner import CheckLearner, Warmup
from trajcert.learn.envelope.checks.networks import Examples, Mask, train
from trajcert.spec.base import Array

FOLDS = 3
NUMBERS = 6_000_000
"""The most input values to train on, summed over all examples."""
EXAMPLES = 24_000
RIDGES = 10.0 ** np.arange(-7, 2)
FLOOR = 0.05
"""The least spread, as a share of the linear fit's usual error."""
SHRINK = 0.02
"""Correlations between errors are shrunk by this fraction, so that two identical states keep some tolerance."""
_LEAST = 1e-5


class ForecastLearner(CheckLearner):
    """Run number i is in fold i % FOLDS, so each part of the warm-up lies in one fold."""

    check = ForecastCheck

    def __init__(self, warmup: Warmup) -> None:
        scales, runs, rng, progress = warmup.scales, warmup.runs, warmup.rng, warmup.progress
        self._duration = max(1.0, *(float(run.ticks[-1]) for run in runs))
        self._inputs = inputs = Inputs(scales, self._duration, np.array([usual_change(runs, lag) for lag in LAGS]))
        terms, changes, known, folds = _examples(inputs, runs, scales.spec.skipped("all"), rng)
        tests = [folds == fold % len(runs) for fold in range(FOLDS)]  # With too few runs, folds share them.
        lessons = [~test if len(runs) > 1 else test for test in tests]
        self._linear = _ridge(inputs, terms, changes, known, tests)

        errors = np.stack([(changes[:, None] - np.tensordot(terms, fit, 1)) * known[:, None] for fit in self._linear])
        unseen = np.concatenate([own[test] for own, test in zip(errors, tests, strict=True)])
        self._usual = np.maximum(np.sqrt((unseen**2).mean(axis=0) / known.mean(axis=0).clip(1e-9)), _LEAST)
        self._floor = FLOOR * self._usual
        examples = Examples(np.arcsinh(terms[:, : inputs.width]), errors / self._usual, known, lessons, tests)
        self._layers, left = train(examples, inputs.past, FLOOR, rng, progress)
        for number, name in enumerate(FORECASTS):  # An error that is not watched must not correct the others.
            skipping = [bool({name, "all"} & {*source.skip}) for source in scales.spec.state.values()]
            left[:, number, :, skipping] = 0
        self._whitening = _whitening(left)

    def stored(self, without: int | None) -> Forecast:
        folds = list(range(FOLDS)) if without is None else [without % FOLDS]
        first, second, last = (layer[:, folds] for layer in self._layers)
        usual, outputs = self._usual.reshape(len(FORECASTS), 1, 1, -1), self._usual[0].size
        last[..., :outputs] *= usual
        last[:, :, -1:, outputs:] += np.log(usual)
        return Forecast(
            duration=self._duration,
            change=Packed.of(self._inputs.change),
            linear=Packed.of(self._linear[folds].mean(axis=0)),
            layers=[Packed.of(layer) for layer in (first, second, last / len(folds))],
            floor=Packed.of(self._floor),
            whitening=Packed.of(self._whitening),
        )


def _examples(inputs: Inputs, runs: Sequence[Steps], given: list[int], rng: np.random.Generator) -> tuple[Array, ...]:
    """Training examples: their input terms, the changes [steps, ahead, n] that followed, which are known, and folds."""
    share = min(EXAMPLES, NUMBERS / inputs.terms) / sum(len(run.ticks) for run in runs)
    parts = []
    for number, run in enumerate(runs):
        rows = rng.permutation(len(run.ticks))[: int(np.ceil(share * len(run.ticks)))]
        later = rows[:, None] + AHEAD
        own, then = run.values - run.jumps, later.clip(max=len(run.ticks) - 1)
        changes = own[then] - own[rows, None]
        changes[..., given] = 0  # Nothing is learned of a state that is only an input.
        terms = np.concatenate([inputs(*part) for part in with_past(run, PAST)])[rows]
        known = ((later == then) & (run.orders[then] == run.orders[rows, None]))[..., None] * 1.0
        parts.append((terms, changes, known, np.full(len(rows), number % FOLDS)))
    return tuple(map(np.concatenate, zip(*parts, strict=True)))


def _ridge(inputs: Inputs, terms: Array, changes: Array, known: Array, tests: list[Mask]) -> Array:
    """Ridge weights [folds, terms, forecasts, ahead, n]. Each output's penalty is chosen by cross-validation."""
    weights, every = np.zeros((FOLDS, inputs.terms, len(FORECASTS), *changes.shape[1:])), np.arange(inputs.terms)

    def squares(masks: list[Mask]) -> Array:
        return np.array([(part := terms[mask]).T @ part for mask in masks])

    whole = squares(tests)
    for ahead in range(len(AHEAD)):
        grams = whole - squares([rows & (known[:, ahead, 0] == 0) for rows in tests])
        moments = np.array([terms[rows].T @ (changes[rows, ahead] * known[rows, ahead]) for rows in tests])
        for forecast, seen in enumerate((every, np.delete(every, inputs.past))):
            gram, moment = grams[:, seen[:, None], seen], moments[:, seen]
            sizes, axes = np.linalg.eigh(gram.sum(axis=0) - gram)  # Each fold's fit is to all the others.
            shrunk = sizes.clip(0) + RIDGES[:, None, None] * len(terms)
            fits = axes @ (axes.swapaxes(1, 2) @ (moment.sum(axis=0) - moment) / shrunk[..., None])
            best = (fits * (gram @ fits - 2 * moment)).sum(axis=(1, 2)).argmin(axis=0)
            weights[:, seen, forecast, ahead] = np.take_along_axis(fits, best[None, None, None], axis=0)[0]
    return weights


def _whitening(errors: Array) -> Array:
    """From errors [steps, forecasts, ahead, n], the matrices that leave what the other states do not explain."""
    stacked, identity = errors.clip(-4, 4).transpose(1, 2, 0, 3), np.eye(errors.shape[-1])
    covariance = stacked.swapaxes(-1, -2) @ stacked / len(errors)
    precision = np.linalg.inv(covariance * (1 - SHRINK + SHRINK * identity) + 1e-3 * identity)
    return precision / np.sqrt(np.diagonal(precision, axis1=-2, axis2=-1))[..., None, :]
