"""Offsets, drifts and freezes in one signal, and the smallest of each that raises an alert.

A trial is one good run with one fault, which begins 10% to 65% of the way through and lasts a third of the run. Half
add the error, and half subtract it. Each trial takes a different run if there are enough, and a run with a goal is used
until it gets there. The runs are the certificate's own, if the data has at least 10 good ones of those. Sizes rise in
steps of 1, 1.5, 2, 3, 5, 7, 10, from a ten-thousandth of the state's domain.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from functools import cache
from statistics import median
from typing import Literal

import numpy as np

from trajcert.assess.catching.injection import TRIALS, Signal, Trial
from trajcert.assess.catching.results import Freeze, Sensitivity, Size
from trajcert.certificate.model import Certificate
from trajcert.runs.episode import Episode
from trajcert.spec.base import Array

Outcome = Literal["alert", "violation", "missed"]
_ONSETS, _LASTS = np.linspace(0.1, 0.65, TRIALS), 1 / 3
"""When each trial's fault begins, and how long it lasts, in shares of the run."""
_ROUND, _DECADES = (1, 1.5, 2, 3, 5, 7), 4
"""The sizes that are tried: these, times powers of 10, from the largest fault down by so many powers."""
_MISSES = 1
"""A size counts as caught if at most so many trials raise no alert."""


class Faults:
    """Puts faults into some runs, each time at the same places."""

    def __init__(self, certificate: Certificate, runs: list[Episode]) -> None:
        self._spec, self._trials = certificate.spec, []
        for number, share in enumerate(_ONSETS):
            run = runs[number % len(runs)]
            onset, end = np.searchsorted(run.times, run.times[-1] * np.array([share, share + _LASTS])).tolist()
            self._trials.append((Trial(certificate, run, onset), max(end, onset + 1)))
        self.seconds = _LASTS * median(float(trial.run.times[-1]) for trial, _ in self._trials)
        """How long a fault lasts in the median trial."""

    def sensitivity(self, signal: Signal) -> Sensitivity:
        """What it takes for a fault in one signal to raise an alert."""
        offset, drift = self._smallest(signal, np.ones_like), self._smallest(signal, lambda since: since / since[-1])
        return Sensitivity(signal.name, signal.unit, offset, drift, self._freeze(signal))

    def _smallest(self, signal: Signal, shape: Callable[[Array], Array]) -> Size:
        """Go up in size until nearly no trial misses the fault. Even trials add it, and odd ones subtract it."""
        sizes = _sizes(signal.largest)

        @cache
        def outcome(number: int, size: float) -> Outcome:
            trial, end = self._trials[number]
            times, states, error = trial.run.times[:end], trial.run.states[:end].copy(), np.zeros(end)
            error[trial.onset :] = size * (-1) ** number * shape(times[trial.onset :] - times[trial.onset - 1])
            signal.add(times, states, error)
            return self._judge(trial, states)[0]

        def first_noticed(number: int, start: int) -> int:
            return bisect_left(sizes, True, start, key=lambda size: outcome(number, size) != "missed")

        rung, order = 0, list(range(TRIALS))
        while rung < len(sizes):
            missed: list[int] = []
            for number in order:
                missed += [number] * (outcome(number, sizes[rung]) == "missed")
                if len(missed) > _MISSES:
                    break
            else:
                break
            rung = min(first_noticed(number, rung + 1) for number in missed)
            order = [number for number in order if number not in missed] + missed
        for size in sizes[min(rung, len(sizes) - 1) :]:  # A violation is no alert, and a larger fault may give one.
            outcomes = [outcome(number, size) for number in range(TRIALS)]
            alerts, violations = outcomes.count("alert"), outcomes.count("violation")
            if alerts >= TRIALS - _MISSES or violations > _MISSES:
                break
        return Size(size, alerts >= TRIALS - _MISSES, TRIALS, alerts, violations)

    def _freeze(self, signal: Signal) -> Freeze:
        """Keep the signal at its value, in every second trial in which it would have changed."""
        delays, trials = [], 0
        for trial, end in self._trials[::2]:
            states, before = trial.run.states[:end].copy(), trial.onset - 1
            if (states[trial.onset :, signal.axes] == states[before, signal.axes]).all():
                continue
            states[trial.onset :, signal.axes] = states[before, signal.axes]
            trials += 1
            if (alert := self._judge(trial, states)[1]) is not None:
                delays.append(alert - float(trial.run.times[before]))
        return Freeze(trials, len(delays), median(delays) if delays else None)

    def _judge(self, trial: Trial, states: Array) -> tuple[Outcome, float | None]:
        self._spec.derived.fill(states[trial.onset :].T)
        clear = trial.clear_rows(states)
        alert = trial.alert(states[:clear]) if clear > trial.onset else None
        return "alert" if alert is not None else "violation" if clear < len(states) else "missed", alert


def _sizes(largest: float) -> list[float]:
    top = math.floor(math.log10(largest))
    sizes = (float(f"{digits}e{power}") for power in range(top - _DECADES, top + 1) for digits in _ROUND)
    return [size for size in sizes if largest / 10**_DECADES <= size <= largest]
