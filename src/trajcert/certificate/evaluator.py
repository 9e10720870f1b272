"""The one evaluator: it judges a run state by state, for `verify`, `audit` and the monitor."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

import numpy as np

from trajcert.certificate.checks.model import Scorer
from trajcert.certificate.conditions import ARRIVED, Conditions
from trajcert.certificate.guards import guards_of
from trajcert.certificate.network import Network
from trajcert.spec.base import TOLERANCE, Array
from trajcert.spec.model import Spec

Verdict = Literal["idle", "ok", "stale", "alert", "violation"]
SEVERITY = {"idle": 0, "ok": 0, "stale": 1, "alert": 2, "violation": 3}


class Loss(NamedTuple):
    """When, in seconds into a run, data went missing in a way that its rows do not show."""

    time: float
    reason: str


class Run(Protocol):
    """What the evaluator needs of an episode."""

    times: Array
    states: Array
    end: float
    lost: Loss | None


@dataclass(frozen=True)
class Status:
    """A run's verdict so far. Times are seconds into the run."""

    verdict: Verdict
    reason: str
    value: float
    """V at the latest state."""
    margin: float
    """How far the latest check was from breaking its condition; negative once broken."""
    alert_time: float | None
    violation_time: float | None


class Evaluator:
    """Judges one run from V and the set memberships of its states, in time order."""

    def __init__(self, spec: Spec) -> None:
        self._conditions = Conditions(spec)
        self._gap = spec.gap
        self.verdict: Verdict = "ok"
        self.reason = ""
        self.value = self.margin = math.nan
        self.alert_time: float | None = None
        self.violation_time: float | None = None
        self.finished = False
        self._time: float | None = None
        self._reached = self.arrived = not spec.reaches
        self._step = 0
        self._step_value = math.nan

    def observe(self, t: float, value: float, unsafe: bool, escaped: bool, in_goal: bool) -> None:
        """Take the next state. V is NaN for a state that is not finite."""
        conditions = self._conditions
        if self.finished:
            return
        self._check_gap(min(t, conditions.horizon))
        if t > conditions.horizon + TOLERANCE:
            self.finish(conditions.horizon)
            return
        while conditions.stepwise and self._step * conditions.period + TOLERANCE < t:
            self._take_step()
        self._time, self.value = t, value
        if value != value:
            self.lose(t, "a state is NaN or infinite")
        if unsafe or escaped:
            self._fail("violation", t, "entered the unsafe set" if unsafe else "left the domain")
        self._reached |= in_goal
        if not conditions.stepwise:
            self._check(t, value, conditions.after if self.arrived else conditions.before(t), "V")
        elif self._step * conditions.period - TOLERANCE <= t:
            self._take_step()

    def lose(self, t: float, reason: str) -> None:
        """Record that data is missing from time `t`."""
        if not self.finished:
            self._fail("stale", t, reason)

    def finish(self, end: float | None = None) -> None:
        """End the run, by default at its latest state, and judge it on what it has."""
        if self.finished:
            return
        conditions = self._conditions
        if self._time is None:
            self.lose(0.0, "the run has no data")
        last = self._time or 0.0
        end = min(last if end is None else end, conditions.horizon)
        self._check_gap(end)
        if conditions.stepwise and (self._step - 1) * conditions.period + TOLERANCE < last:
            self._take_step(latest=end)
        if not self._reached:
            cause = "by the horizon" if end >= conditions.horizon else "before the run ended"
            self._fail("violation", end, f"did not reach the goal {cause}")
        elif not self.arrived:
            self._fail("alert", end, "reached the goal, but V never fell to -1")
        self.finished = True

    def status(self) -> Status:
        """The verdict so far."""
        return Status(self.verdict, self.reason, self.value, self.margin, self.alert_time, self.violation_time)

    def _check_gap(self, t: float) -> None:
        if self._time is not None and t - self._time > self._gap + TOLERANCE:
            self.lose(self._time + self._gap, f"no data for more than max_gap ({self._gap:g} s)")

    def _take_step(self, latest: float = math.inf) -> None:
        conditions = self._conditions
        t = min(self._step * conditions.period, latest)
        if self._step == 0:
            self._check(t, self.value, 0.0, "V at the start")
        else:
            limit = conditions.after if self.arrived else conditions.before(t)
            self._check(t, self.value - self._step_value, limit, f"the change of V in step {self._step}")
        self._step, self._step_value = self._step + 1, self.value

    def _check(self, t: float, quantity: float, limit: float, what: str) -> None:
        self.margin = limit - quantity
        if quantity > limit:
            self._fail("alert", t, f"{what} is {quantity:.4g}, above its limit of {limit + 0.0:.4g}")
        self.arrived |= self.value <= ARRIVED

    def _fail(self, verdict: Verdict, t: float, reason: str) -> None:
        if self.alert_time is None or t < self.alert_time:
            self.alert_time = t
        if verdict == "violation" and self.violation_time is None:
            self.violation_time = t
        if SEVERITY[verdict] > SEVERITY[self.verdict]:
            self.verdict, self.reason = verdict, reason


def judge(spec: Spec, network: Network, run: Run, scorer: Scorer | None = None) -> Status:
    """The verdict on a whole run, by V and by the checks of `scorer`."""
    found = guards_of(spec, run.states)
    with np.errstate(all="ignore"):
        values = found.value(network(run.states))
    evaluator = Evaluator(spec)
    columns = (run.times, values, found.unsafe, found.escaped, found.in_goal)
    if run.lost:
        evaluator.lose(*run.lost)
    for row in zip(*(column.tolist() for column in columns), strict=True):
        evaluator.observe(*row)
    if scorer:
        kept = int(np.searchsorted(run.times, spec.horizon + TOLERANCE, side="right"))
        margins = scorer.margins(run.times[:kept], run.states[:kept])
        evaluator.margin = float(np.minimum(evaluator.margin, margins[-1]))
        for row in np.flatnonzero(margins < 0)[:1]:
            cause = scorer.explain(run.times[: row + 1], run.states[: row + 1])
            evaluator._fail("alert", float(run.times[row]), cause.text)
    evaluator.finish(run.end)
    return evaluator.status()
