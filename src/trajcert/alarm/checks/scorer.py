"""The checks' verdict on a run, from their scores and limits: whole, or state by state."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from trajcert.alarm.checks.check import RECALL, Alert, Block
from trajcert.alarm.checks.grid import Scales
from trajcert.alarm.checks.panel import Checks, Panel, ScoreReader
from trajcert.alarm.explain.phrases import Cause
from trajcert.alarm.value.conditions import SEVERE
from trajcert.runs.rests import Course
from trajcert.spec.base import Array
from trajcert.spec.model import Spec

_WORST = 1e9
_MOST_WAITING, _PEAKS_AT_ONCE = 256, 16
_APART = 1.0
"""Seconds in which no further state began to ring, after which the next to do so is a cause of its own."""


class Ring(NamedTuple):
    """An alert of the checks, at a row of a run."""

    row: int
    severe: bool
    explain: Callable[[], Cause]


class Outcome(NamedTuple):
    """What the checks say of a whole run: its alerts, its least margin, and its last."""

    rings: list[Ring]
    least: float
    last: float


class Scorer:
    """Checks, ready to evaluate. Raises ValueError if they do not fit the spec.

    Times are seconds into the run. The margin is 1 - score / limit for the worst score: 1 at best, and negative in an
    alert. It keeps its value between steps, and is infinite before the first.
    """

    def __init__(self, spec: Spec, checks: Checks) -> None:
        self.spec, self.limits = spec, np.array(checks.limits)
        self.panel = Panel(Scales(checks.grid, spec), checks.learned)
        self._reviewed = checks.grading is not None
        if len(self.limits) != self.panel.size:
            raise ValueError("the limits do not fit the scores.")

    def margins(self, times: Array, states: Array) -> Array:
        """The margin after each state of a run that has no rests."""
        margins = np.full(len(times), np.inf)
        for block in ScoreReader(self.panel).read(times, states):
            np.minimum.at(margins, block.steps.rows, self.step_margins(block))
        return margins[np.maximum.accumulate(np.where(margins < np.inf, np.arange(len(times)), 0))]

    def outcome(self, course: Course, times: Array, states: Array) -> Outcome:
        """What the checks say of a whole run."""
        rings, least, margin = [], math.inf, math.inf
        for reader, awake in self.panel.readers(course, times, states):
            bell, latest, margin = Bell(self, reader), -1, math.inf
            for block in reader.read(times[awake], states[awake]):
                rows = block.steps.rows
                least = min(least, own := self.least_margin(block.scores))
                if own < 0:
                    rings += [ring._replace(row=ring.row + awake.start) for ring in bell.listen(block)]
                last = self.least_margin(block.scores[rows.searchsorted(rows[-1]) :])
                latest, margin = rows[-1], min(margin if rows[-1] == latest else math.inf, last)
        return Outcome(rings, least, margin)

    def allowed(self) -> list[tuple[Array, Array]]:
        """The lowest and the highest value of each state that passes, for each check that bounds them."""
        pairs = zip(self.panel.checks, self.panel.columns, strict=True)
        return list(filter(None, (check.allowed(self.limits[columns]) for check, columns in pairs)))

    def follow(self) -> "Follower":
        """Start to score a run state by state."""
        return Follower(self)

    def step_margins(self, block: Block) -> Array:
        """The margin at each of some steps. A score that is not a number fails."""
        margins: Array = 1.0 - np.fmin(np.maximum.reduce(block.scores / self.limits, 1), _WORST)
        return margins

    def least_margin(self, scores: Array) -> float:
        """The least of the `step_margins` for these scores."""
        shares = scores / self.limits
        return 1 - min(_WORST, shares.item(shares.argmax()))  # `argmax` takes a NaN, and `min` then keeps _WORST.

    def explanation(self, reader: ScoreReader, block: Block, step: int, scores: Array) -> Callable[[], Cause]:
        """What explains the `scores` at one step of a block, some of which are above their limits."""
        if (allowance := self.panel.allowance) and block.steps.excess is not None:
            timing = allowance.cause(block.steps.excess[step], scores / self.limits)
            if timing:
                return lambda: timing
        tick, values = float(block.steps.ticks[step]), block.values[step + 1 :][:RECALL].copy()
        whole = Alert(self.panel.scales, tick, values, block.since, scores, self.limits, reader.memories)
        return partial(self._cause, whole)

    def _cause(self, whole: Alert) -> Cause:
        """The cause of the score that is furthest past its limit, as its check explains it.

        If that is about a computed state, the signal is the one of its measured inputs that is nearest to a limit.
        """
        spec, panel, shares = self.spec, self.panel, np.nan_to_num(whole.scores / self.limits, nan=np.inf)
        worst = int((shares >= shares.max() * (1 - 1e-6)).argmax())  # Rounding must not choose between equal scores.
        number, own = next((number, own) for number, own in enumerate(panel.columns) if worst < own.stop)
        alerts = [
            whole._replace(scores=whole.scores[part], limits=self.limits[part], memory=memory, reviewed=self._reviewed)
            for part, memory in zip(panel.columns, whole.memory, strict=True)
        ]
        with np.errstate(all="ignore"):
            cause = panel.checks[number].explain(alerts[number], worst - own.start)
            for check, alert in zip(panel.checks, alerts, strict=True) if self._reviewed else ():
                cause = check.review(alert, cause)
        if cause.signal and (inputs := spec.suspects([spec.names.index(cause.signal)])):
            axis = max(inputs, key=lambda axis: round(float(shares[panel.axes == axis].max(initial=0)), 6))
            return cause._replace(signal=spec.names[axis])
        return cause


class Bell:
    """Chooses which steps of one leg to tell of, among those with a score above its limit.

    They are the first, the first severe one, and each at which a further state rings. One fault soon rings in many
    states, so that counts only if no other has begun to for a while.
    """

    def __init__(self, scorer: Scorer, reader: ScoreReader) -> None:
        self._scorer, self._reader = scorer, reader
        self._rung = np.append(np.zeros(scorer.panel.scales.states, bool), True)  # The last is for all states at once.
        self._latest: float | None = None
        """The tick at which a state last began to ring."""
        self._severe = self._decided = False
        """Whether a step was severe, and whether a decisive check has rung, without which none is."""

    def listen(self, block: Block) -> Iterator[Ring]:
        """Take the next steps."""
        scorer, axes, margins = self._scorer, self._scorer.panel.axes, self._scorer.step_margins(block)
        for step in np.flatnonzero(margins < 0).tolist():
            scores, tick = block.scores[step], float(block.steps.ticks[step])
            new = (scores > scorer.limits) & ~self._rung[axes]
            self._decided = self._decided or not (scores <= scorer.limits)[scorer.panel.decisive].all()
            first, severe = self._latest is None, self._decided and not self._severe and bool(margins[step] < -SEVERE)
            further = False
            if first or new.any():
                further = self._latest is not None and (tick - self._latest) * scorer.panel.scales.step >= _APART
                self._rung[axes[new]], self._latest = True, tick
            row = int(block.steps.rows[step])
            if first or severe:
                self._severe |= severe
                yield Ring(row, severe, scorer.explanation(self._reader, block, step, scores))
            elif further:
                own = np.where(np.isin(axes, axes[new]), scores, 0.0)
                yield Ring(row, False, scorer.explanation(self._reader, block, step, own))


class Follower:
    """Scores one run state by state. States wait until a step is due, so a fast source costs little more."""

    def __init__(self, scorer: Scorer) -> None:
        self._scorer = scorer
        self.rings: list[Ring] = []
        """What the latest state rang."""
        self._first: list[float] | None = None
        self._peaks = np.zeros(scorer.panel.size)
        self._unpeaked: list[Array] = []
        self._lead: list[tuple[float, list[float]]] = []
        self._begin()

    def _begin(self) -> None:
        self._reader = ScoreReader(self._scorer.panel)
        self._bell, self._margin = Bell(self._scorer, self._reader), math.inf
        self._times: list[float] = []
        self._states: list[list[float]] = []

    def rest(self, t: float, state: list[float], waiting: bool) -> None:
        """Take the next state, which is not to be scored: the robot is `waiting`, or restarts."""
        if self._first is None and all(map(math.isfinite, state)):
            self._first = state
        if waiting:
            self._lead = []
        self._lead.append((t, state))

    def update(self, t: float, state: list[float], waited: float = 0.0) -> float:
        """Take the next state, and return the margin. `waited` is the run's time in waits."""
        self.rings = []
        if self._lead:
            self._begin()
            times, states = map(np.array, zip(*self._lead, strict=True))
            self._reader.join(times, states, waited, np.array(self._first or state))
            self._lead = []
        if not all(map(math.isfinite, state)):
            return self._margin
        self._first = self._first or state
        self._times.append(t)
        self._states.append(state)
        if self._reader.is_due(t) or len(self._times) == _MOST_WAITING:
            steps = self._reader.steps(np.array(self._times), np.array(self._states))
            self._times, self._states = [], []
            if len(steps.rows):
                self._margin = math.inf
                for block in self._reader.score(steps):
                    self._margin = min(self._margin, self._scorer.least_margin(block.scores))
                    self._unpeaked.append(block.scores)
                    if self._margin < 0:
                        self.rings += self._bell.listen(block)
                if len(self._unpeaked) > _MOST_WAITING:
                    self._take_peaks()
        return self._margin

    def prepare(self) -> None:
        """Do ahead of time what the next `update` would have to. No margin depends on whether this is called."""
        for memory in self._reader.memories:
            memory.prepare()
        if len(self._unpeaked) >= _PEAKS_AT_ONCE:
            self._take_peaks()

    def shares(self) -> Array:
        """The highest that each score has been so far, as a share of its limit."""
        self._take_peaks()
        return np.asarray(self._peaks / self._scorer.limits)

    def _take_peaks(self) -> None:
        self._peaks, self._unpeaked = np.vstack([self._peaks, *self._unpeaked]).max(axis=0), []
