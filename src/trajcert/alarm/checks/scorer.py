"""The checks' verdict on a run, from their scores and limits: whole, or state by state."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from trajcert.alarm.checks.check import RECALL, Alert, Block
from trajcert.alarm.checks.grid import Scales
from trajcert.alarm.checks.panel import Checks, Panel, ScoreReader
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
        self.panel = Panel(Scales(checks.grid, spec), checks.learned)
        self._reviewed = checks.grading is not None
        if len(self.limits) != self.panel.size:
            raise ValueError("the limits do not fit the scores.")

    def margins(self, times: Array, states: Array) -> Array:
        """The margin after each state of a run."""
        margins = np.full(len(times), np.inf)
        for block in ScoreReader(self.panel).read(times, states):
            np.minimum.at(margins, block.steps.rows, self.step_margins(block))
        return margins[np.maximum.accumulate(np.where(margins < np.inf, np.arange(len(times)), 0))]

    def outcome(self, times: Array, states: Array) -> tuple[int | None, float]:
        """The first state of a run whose margin is below 0, if any, and the last margin. Faster than `margins`."""
        first, latest, margin = None, -1, math.inf
        for block in ScoreReader(self.panel).read(times, states):
            rows = block.steps.rows
            if first is None and not (block.scores <= self.limits).all():
                first = next(iter(rows[self.step_margins(block) < 0].tolist()), None)
            last = self.least_margin(block.scores[rows.searchsorted(rows[-1]) :])
            latest, margin = rows[-1], min(margin if rows[-1] == latest else math.inf, last)
        return first, margin

    def explain(self, times: Array, states: Array) -> Cause:
        """Why the margin first went below 0 in a run."""
        reader = ScoreReader(self.panel)
        alerts = (self.first_alert(reader, block, self.step_margins(block)) for block in reader.read(times, states))
        return next(filter(None, alerts))()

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

    def first_alert(self, reader: ScoreReader, block: Block, margins: Array) -> Callable[[], Cause] | None:
        """What explains the first step of a block whose margin is below 0, if there is one."""
        step = int((margins < 0).argmax())
        if margins[step] >= 0:
            return None
        if (allowance := self.panel.allowance) and block.steps.excess is not None:
            timing = allowance.cause(block.steps.excess[step], block.scores[step] / self.limits)
            if timing:
                return lambda: timing
        tick, values = float(block.steps.ticks[step]), block.values[step + 1 :][:RECALL].copy()
        whole = Alert(self.panel.scales, tick, values, block.since, block.scores[step], self.limits, reader.memories)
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


class Follower:
    """Scores one run state by state. States wait until a step is due, so a fast source costs little more."""

    def __init__(self, scorer: Scorer) -> None:
        self._scorer, self._reader = scorer, ScoreReader(scorer.panel)
        self._times: list[float] = []
        self._states: list[list[float]] = []
        self._margin = math.inf
        self._explain: Callable[[], Cause] | None = None

    def update(self, t: float, state: list[float]) -> float:
        """Take the next state, and return the margin."""
        if not all(map(math.isfinite, state)):
            return self._margin
        self._times.append(t)
        self._states.append(state)
        if self._scorer.panel.scales.tick(t) > self._reader.grid.tick or len(self._times) == _MOST_WAITING:
            steps = self._reader.grid.read(np.array(self._times), np.array(self._states))
            self._times, self._states = [], []
            if len(steps.rows):
                self._margin = math.inf
                for block in self._reader.score(steps):
                    self._margin = min(self._margin, self._scorer.least_margin(block.scores))
                    if self._margin < 0 and self._explain is None:
                        margins = self._scorer.step_margins(block)
                        self._explain = self._scorer.first_alert(self._reader, block, margins)
        return self._margin

    def prepare(self) -> None:
        """Do ahead of time what the next `update` would have to. No margin depends on whether this is called."""
        for memory in self._reader.memories:
            memory.prepare()

    def explain(self) -> Cause:
        """Why the margin first went below 0."""
        assert self._explain is not None
        return self._explain()
