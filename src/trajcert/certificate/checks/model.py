"""The checks of a certificate, as they are stored and as they judge a run."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from trajcert.certificate.causes import Cause, unexpected
from trajcert.spec.base import Array, Model, Number
from trajcert.spec.model import Spec


class Checks(Model):
    """What was learned from the warm-up, and the levels that the scores may reach."""

    center: list[Number]
    spread: list[Number]
    levels: list[Number]

    def at(self, levels: Sequence[float]) -> Checks:
        """The same checks with other levels."""
        return self.model_copy(update={"levels": [float(level) for level in levels]})

    def scorer(self, spec: Spec) -> Scorer:
        """The checks, ready to evaluate. Raises ValueError if they do not fit the spec."""
        if not len(self.center) == len(self.spread) == len(spec.state):
            raise ValueError("the checks do not fit the states.")
        return Scorer(spec, self)


class Scorer:
    """Scores runs. Times are seconds into the run, and end at the horizon. States that are not finite are skipped."""

    def __init__(self, spec: Spec, checks: Checks) -> None:
        self._spec, self._levels = spec, np.array(checks.levels)
        self._center, self._spread = np.array(checks.center), np.array(checks.spread)

    def peaks(self, times: Array, states: Array) -> Array:
        """For each level, the run's highest score: finite, and the same whatever the levels are."""
        return np.full(len(self._levels), np.nan_to_num(self._errors(states)).max())

    def margins(self, times: Array, states: Array) -> Array:
        """After each state, how far the scores are below their levels. Negative is an alert; never NaN."""
        return self._levels.min() - np.nan_to_num(self._errors(states)).max(axis=1)

    def explain(self, times: Array, states: Array) -> Cause:
        """Why the margin is negative at the last of these states."""
        axis = int(np.nan_to_num(self._errors(states[-1])).argmax())
        center, room = self._center[axis], self._levels.min() * self._spread[axis]
        text = unexpected(self._spec, axis, states[-1, axis], center - room, center + room)
        return Cause("range", self._spec.names[axis], text)

    def follow(self) -> Follower:
        """Start to score a run state by state."""
        return Follower(self)

    def _errors(self, states: Array) -> Array:
        return np.abs(states - self._center) / self._spread


class Follower:
    """Scores one run state by state, as `Scorer` does at once."""

    def __init__(self, scorer: Scorer) -> None:
        self._scorer = scorer

    def update(self, t: float, state: list[float]) -> float:
        """Take the next state, and return the margin."""
        self._latest = np.array([t]), np.array([state])
        return float(self._scorer.margins(*self._latest)[0])

    def prepare(self) -> None:
        """Do ahead of time what the next `update` would have to. No margin depends on whether this is called."""

    def explain(self) -> Cause:
        """Why the latest margin is negative."""
        return self._scorer.explain(*self._latest)
