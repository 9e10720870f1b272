"""The `known` check: a run that departs from the good ones in the same direction as a known failure did."""

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, NonNegativeInt

from trajcert.alarm.checks.average import tamed
from trajcert.alarm.checks.check import Alert, Block, Check, Packed
from trajcert.alarm.checks.grid import Scales
from trajcert.alarm.checks.stretches import Totals
from trajcert.alarm.explain.phrases import Cause
from trajcert.spec.base import Array, Model, Positive

_SOFT = 3.0
"""Departures of more than so many spreads are pressed together, so that no single one sets a direction."""
_UNIT = 4.0
"""So many spreads along a direction add 1 to its score."""


class Directions(Model):
    """Where the known failures lay at the end of each stretch, in the features of `Profile.at`."""

    ends: list[Positive] = Field(min_length=1)
    """How many steps of a run have passed when each stretch ends."""
    columns: list[NonNegativeInt] = Field(min_length=1)
    """The earlier checks' scores that are watched."""
    axes: list[int]
    """For each feature, the state that it is about; -1 for all at once."""
    usual: Packed
    sharpness: Packed
    """[stretches, features] each: the good runs' mean, and one over their spread."""
    directions: Packed
    """[stretches, failures, features]. Along each, the good runs have a spread of about 1."""


class Profile(Totals):
    """The sums of a run's states and scores, and the peaks of those scores."""

    def __init__(self, ends: Array, states: int, scores: int) -> None:
        super().__init__(ends, states + scores)
        self._states, self._peak, self.peaks = states, np.zeros(scores), np.zeros((len(ends), scores))

    def take(self, ticks: Array, values: Array, scores: Array) -> NDArray[np.intp] | None:
        """Like `add`."""
        before, rows = self.done, self.add(ticks, np.concatenate([values, scores], axis=1))
        start = 0
        for stretch, row in enumerate([] if rows is None else rows.tolist(), before):
            self._peak = self.peaks[stretch] = np.maximum(self._peak, scores[start : row + 1].max(axis=0, initial=0))
            start = row + 1
        self._peak = np.maximum(self._peak, scores[start:].max(axis=0, initial=0))
        return rows

    def at(self, stretches: NDArray[np.intp]) -> Array:
        """[stretches, features]: the states' means in each stretch and so far; the scores' means and peaks so far."""
        last, whole = self.means(stretches, np.array([1, len(self.peaks)])).swapaxes(0, 1)
        n = self._states
        return np.concatenate([last[:, :n], whole[:, :n], tamed(whole[:, n:]), tamed(self.peaks[stretches])], axis=1)


def softened(departures: Array) -> Array:
    """Departures in spreads, with large ones pressed together."""
    return _SOFT * np.arcsinh(departures / _SOFT)


class KnownCheck(Check):
    """It has a score for each known failure, and two for what they have in common. Each is 1 for a usual run."""

    name, Stored = "known", Directions

    def __init__(self, scales: Scales, stored: Directions) -> None:
        self._scales, self._ends, self.reads = scales, np.array(stored.ends), np.array(stored.columns)
        self._about, shape = np.array(stored.axes), (len(stored.ends), 2 * (scales.states + len(stored.columns)))
        self._usual, self._sharpness = stored.usual.array(*shape), stored.sharpness.array(*shape)
        self._directions = stored.directions.array(shape[0], None, shape[1]) / _UNIT
        if (np.diff(self._ends) <= 0).any() or len(self._about) != shape[1]:
            raise ValueError("the known failures do not fit the states.")
        self.axes = np.full(self._directions.shape[1], -1)

    def start(self) -> Profile:
        return Profile(self._ends, self._scales.states, len(self.reads))

    def join(self, tick: float, past: int) -> Profile:
        """Its directions are those of an unbroken run, so it scores no more."""
        profile = self.start()
        profile.done = len(self._ends)
        return profile

    def score(self, block: Block, memory: Profile, out: Array) -> None:
        before, steps = memory.done, block.steps
        out[:] = memory.scores
        if before == len(self._ends):
            return
        rows = memory.take(steps.ticks, self._scales.wrapped(steps.values), block.scores.take(self.reads, axis=1))
        if rows is not None:
            departures = self._departures(memory, np.arange(before, memory.done))
            scores = 1 + (self._directions[before : memory.done] @ departures[..., None])[..., 0].clip(0)
            out[rows[0] :] = scores[rows.searchsorted(np.arange(rows[0], len(out)), "right") - 1]
            memory.scores = scores[-1]

    def explain(self, alert: Alert, score: int) -> Cause:
        stretch, spec = max(int(self._ends.searchsorted(alert.tick + 1, "right")) - 1, 0), self._scales.spec
        shares = self._directions[stretch, score] * self._departures(alert.memory, np.array([stretch]))[0]
        name = spec.names[max(range(len(spec.names)), key=lambda axis: shares[self._about == axis].sum())]
        until = alert.seconds(self._ends[stretch])
        return Cause(self.name, name, f"{name} most of all departs as it did in a known failure, from 0 s to {until}")

    def _departures(self, profile: Profile, stretches: NDArray[np.intp]) -> Array:
        return softened((profile.at(stretches) - self._usual[stretches]) * self._sharpness[stretches])
