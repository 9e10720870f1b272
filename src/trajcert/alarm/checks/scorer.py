"""The checks' verdict on a run: whole, or state by state."""

import math

import numpy as np

from trajcert.alarm.checks.explanation import Alarm, explain
from trajcert.alarm.checks.grid import Scales
from trajcert.alarm.checks.likeness import MEASURES
from trajcert.alarm.checks.model import Checks
from trajcert.alarm.checks.scores import Block, Measures, ScoreReader
from trajcert.alarm.explain.phrases import Cause
from trajcert.spec.base import Array
from trajcert.spec.model import Spec

_WORST = 1e9
_MOST_WAITING = 256


class Scorer:
    """Checks, ready to evaluate. Raises ValueError if they do not fit the spec.

    Times are seconds into the run. The margin is 1 - score / limit for the worst score: 1 at best, and negative in an
    alert. It keeps its value between steps, and is infinite before the first.
    """

    def __init__(self, spec: Spec, checks: Checks) -> None:
        self.spec, self.limits = spec, np.array(checks.limits)
        self.measures = Measures(Scales(checks.grid, spec), checks.forecast, checks.likeness)
        if len(self.limits) != self.measures.size:
            raise ValueError("the limits do not fit the scores.")

    def margins(self, times: Array, states: Array) -> Array:
        """The margin after each state of a run."""
        margins = np.full(len(times), np.inf)
        for block in ScoreReader(self.measures).read(times, states):
            np.minimum.at(margins, block.steps.rows, self.step_margins(block))
        return margins[np.maximum.accumulate(np.where(margins < np.inf, np.arange(len(times)), 0))]

    def explain(self, times: Array, states: Array) -> Cause:
        """Why the margin first went below 0 in a run."""
        blocks = ScoreReader(self.measures).read(times, states)
        return self.cause(next(filter(None, (Alarm.first(block, self.step_margins(block)) for block in blocks))))

    def allowed(self) -> tuple[Array, Array]:
        """The lowest and the highest value of each state that the `range` check lets pass."""
        scales, limits = self.measures.scales, self.limits[self.measures.errors : -2].reshape(len(MEASURES), -1)
        with np.errstate(over="ignore"):
            below, above = (limits[MEASURES.index(side)] * scales.scale for side in ("low", "high"))
        return scales.center - below, scales.center + above

    def follow(self) -> "Follower":
        """Start to score a run state by state."""
        return Follower(self)

    def step_margins(self, block: Block) -> Array:
        """The margin at each of some steps. A score that is not a number fails."""
        margins: Array = 1 - np.fmin((block.scores / self.limits).max(axis=1), _WORST)
        return margins

    def cause(self, alarm: Alarm) -> Cause:
        """An alarm in words."""
        return explain(self.spec, self.measures, self.limits, alarm)


class Follower:
    """Scores one run state by state. States wait until a step is due, so a fast source costs little more."""

    def __init__(self, scorer: Scorer) -> None:
        self._scorer, self._reader = scorer, ScoreReader(scorer.measures)
        self._times: list[float] = []
        self._states: list[list[float]] = []
        self._margin = math.inf
        self._alarm: Alarm | None = None

    def update(self, t: float, state: list[float]) -> float:
        """Take the next state, and return the margin."""
        if not all(map(math.isfinite, state)):
            return self._margin
        self._times.append(t)
        self._states.append(state)
        if self._scorer.measures.scales.tick(t) > self._reader.grid.tick or len(self._times) == _MOST_WAITING:
            steps = self._reader.grid.read(np.array(self._times), np.array(self._states))
            self._times, self._states = [], []
            if len(steps.rows):
                self._margin = math.inf
                for block in self._reader.score(steps):
                    margins = self._scorer.step_margins(block)
                    self._margin = min(self._margin, *margins.tolist())
                    if self._margin < 0 and self._alarm is None:
                        self._alarm = Alarm.first(block, margins)
        return self._margin

    def prepare(self) -> None:
        """Do ahead of time what the next `update` would have to. No margin depends on whether this is called."""
        self._reader.errors.prepare()

    def explain(self) -> Cause:
        """Why the margin first went below 0."""
        assert self._alarm is not None
        return self._scorer.cause(self._alarm)
