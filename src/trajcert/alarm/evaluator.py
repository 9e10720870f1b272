"""Judges runs, for synthesis, `verify`, `audit` and the monitor alike.

`Evaluator` takes a run state by state, and `judge` takes it whole. They differ only in how they find the failing
states. Both report them through `_Judgement`, and a property test checks that they agree.
"""

import math
from collections.abc import Callable
from copy import copy
from functools import partial
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from trajcert.alarm.checks.scorer import Outcome, Scorer
from trajcert.alarm.explain import causes as reasons
from trajcert.alarm.explain.causes import State
from trajcert.alarm.status import SEVERITY, Findings, Grade, Kind, Status, Verdict
from trajcert.alarm.value.arrival import GoalWatch, attempts, never_left
from trajcert.alarm.value.conditions import ARRIVED, Conditions
from trajcert.alarm.value.guards import guards_of
from trajcert.alarm.value.network import Network
from trajcert.runs.episode import Loss
from trajcert.runs.rests import STOPPED, Course, Rests, RunClock, up_to_horizon
from trajcert.spec.base import TOLERANCE, Array
from trajcert.spec.model import Spec

__all__ = ["SEVERITY", "Evaluator", "Run", "Status", "Verdict", "judge"]

_STANDSTILL = 0.01
"""If V has risen by less than this when it crosses its falling limit, the robot is reported as late, not off course."""
_AT_REST = 1.0
"""The margin while the alarm rests: the best that a check can have."""


class Run(Protocol):
    """What the evaluator needs of an episode."""

    times: Array
    states: Array
    end: float
    lost: Loss | None
    outcome: bool | None
    rests: Rests | None


class _Judgement:
    """Each way in which a run can fail: its verdict, its time and its cause."""

    def __init__(self, spec: Spec, network: Network, findings: Findings) -> None:
        self._spec, self._network = spec, network
        self.conditions, self.findings = Conditions(spec), findings

    def loss(self, t: float, reason: str) -> None:
        self.findings.add("loss", t, partial(reasons.loss, self._spec, reason))

    def gap(self, since: float) -> None:
        self.findings.add("gap", since + self.conditions.gap, partial(reasons.gap, self._spec))

    def not_finite(self, t: float, state: State) -> None:
        self.findings.add("nan", t, partial(reasons.not_finite, self._spec, state))

    def breach(self, t: float, state: State, before: State | None, unsafe: bool) -> None:
        self.findings.add("violation", t, partial(reasons.breach, self._spec, state, before, unsafe))

    def excess(self, t: float, state: State, step: int, value: float, base: float, limit: float) -> None:
        """V broke its limit. `base` is V at the step before (stepwise), or the lowest V so far (envelope)."""
        if self.conditions.stepwise and step:
            what, quantity, ceiling = f"the change of V in step {step}", value - base, base + limit
        else:
            what, quantity, ceiling = "V at the start" if self.conditions.stepwise else "V", value, limit
        behind = limit < 0 and value <= 0 and value - base < _STANDSTILL
        self.findings.add(
            "value",
            t,
            partial(reasons.high_value, self._spec, self._network, state, ceiling, behind),
            lambda: f"{what} is {quantity:.4g}, above its limit of {limit + 0.0:.4g}",
            severe=bool(self.conditions.severe(quantity, limit, value)),
        )

    def missed_goal(self, end: float, state: State | None, horizon: float) -> None:
        at_horizon = end >= horizon - 1e-9  # A stop's seconds are summed in another order live.
        kind: Kind = "unseen" if state is None else "violation"
        self.findings.add(kind, end, partial(reasons.missed_goal, self._spec, state, at_horizon))

    def no_trip(self, end: float) -> None:
        self.findings.add("violation", end, partial(reasons.no_trip, self._spec))

    def no_arrival(self, end: float, state: State) -> None:
        self.findings.add("arrival", end, partial(reasons.no_arrival, self._spec, self._network, state, ARRIVED))


class Evaluator:
    """Judges one run by V and the checks, state by state in time order. `on_failure` is that of `Findings`."""

    def __init__(
        self,
        spec: Spec,
        network: Network,
        scorer: Scorer | None = None,
        on_failure: Callable[[Grade], None] | None = None,
    ) -> None:
        self.clock = RunClock.of(spec)
        self._judgement = _Judgement(spec, network, Findings(on_failure, lambda: copy(self.clock)))
        self._conditions, self.findings = self._judgement.conditions, self._judgement.findings
        self.follower = scorer.follow() if scorer else None
        self._goal = GoalWatch(spec) if spec.held_goal else None
        self._never_left = bool(spec.held_goal)
        self.finished = False
        self._reached = self.arrived = not spec.reaches
        self.value = self._value_margin = math.nan
        self._checks_margin = math.inf
        self._lows = [(0, math.inf)]
        """Each margin that was the least so far, and how many states had come. A resuming takes some back."""
        self.stops: list[range] = []
        """The rows of each stop from which the run was resumed. The last of them comes after the resuming."""
        self._time: float | None = None
        self._state: State = [math.nan] * len(spec.state)
        self._last_finite: State | None = None
        self._lowest, self._lowest_state = math.inf, self._state
        self._step, self._step_value = 0, math.nan

    @property
    def verdict(self) -> Verdict:
        """The verdict so far."""
        return self.findings.verdict

    @property
    def margin(self) -> float:
        """The least margin of V and the checks at the latest state; NaN if V is."""
        return min(self._value_margin, self._checks_margin)

    def observe(
        self, t: float, state: list[float], value: float, unsafe: bool, escaped: bool, in_goal: bool, rest: int = 0
    ) -> None:
        """Take the next state, with V and what the sets say of it. V is NaN for a state that is not finite."""
        conditions, judgement, clock = self._conditions, self._judgement, self.clock
        if self.finished:
            return
        if self.stops and clock.rows in self.stops[-1]:
            rest = STOPPED
        horizon = math.inf if rest == STOPPED else clock.horizon
        if t > horizon + TOLERANCE:
            self.finish(horizon)
            return
        self._check_gap(t, horizon)
        while conditions.stepwise and self._step * conditions.period + TOLERANCE < t:
            self._take_step()
        clock.step(t, rest)
        if unsafe or escaped:
            judgement.breach(t, state, self._state, unsafe)
        self._time, self._state, self.value = t, state, value
        if self._goal and self._goal.voids(state, in_goal):
            self._reached, self.arrived, self._lowest = False, False, math.inf
        self._reached |= in_goal
        self._never_left &= in_goal
        if value != value:
            judgement.not_finite(t, state)
        else:
            self._last_finite = state
            if value < self._lowest:
                self._lowest, self._lowest_state = value, state
        if not clock.awake:
            self._checks_margin = _AT_REST
            if self.follower:
                self.follower.rest(t, state, clock.waiting)
        elif self.follower:
            self._checks_margin = self.follower.update(t, state, clock.waited)
            self._note(self._checks_margin)
            for ring in self.follower.rings:
                self.findings.add("checks", t, ring.explain, severe=ring.severe)
        else:
            self._checks_margin = math.inf
        if not conditions.stepwise:
            limit = conditions.after if self.arrived else conditions.before(t - clock.rested)
            self._check(t, value, self._lowest, limit)
        elif self._step * conditions.period - TOLERANCE <= t:
            self._take_step()

    def prepare(self) -> None:
        """Precompute for the next state while waiting for it. This never changes a verdict."""
        if self.follower and not self.finished:
            self.follower.prepare()

    def resume(self, stopped: RunClock) -> None:
        """Go on after a stop that came when the run's clock was `stopped`. The states since then were a wait."""
        rows = self.clock.rows
        self.stops.append(range(stopped.rows, rows + 1))
        self.findings.resume(stopped.rows)
        self._lows = [low for low in self._lows if low[0] <= stopped.rows]
        if rows > stopped.rows:
            time, self.clock = self.clock.time, copy(stopped)
            self.clock.step(time, STOPPED)
            self.clock.rows = rows

    def lose(self, t: float, reason: str) -> None:
        """Record that data is missing from time `t`."""
        if not self.finished:
            self._judgement.loss(t, reason)

    def finish(self, end: float | None = None) -> None:
        """End the run, by default at its latest state, and judge it on what it has."""
        if self.finished:
            return
        conditions = self._conditions
        if self._time is None:
            self.lose(0.0, "the run has no data")
        last = self._time or 0.0
        end = min(last if end is None else end, self.clock.horizon)
        self._check_gap(end, self.clock.horizon)
        if not self._reached:
            self._judgement.missed_goal(end, self._last_finite, self.clock.horizon)
        elif self._never_left:
            self._judgement.no_trip(end)
        if conditions.stepwise and (self._step - 1) * conditions.period + TOLERANCE < last:
            self._take_step(latest=end)
        if self._reached and not self.arrived:
            self._judgement.no_arrival(end, self._lowest_state)
        self.finished = True

    def status(self) -> Status:
        """The verdict so far."""
        return self.findings.status(self.value, self.margin, self._lows[-1][1])

    def _note(self, margin: float) -> None:
        if margin < self._lows[-1][1]:
            self._lows.append((self.clock.rows, margin))

    def _check_gap(self, t: float, horizon: float) -> None:
        if self._time is not None and self._conditions.silent(self._time, t, horizon):
            self._judgement.gap(self._time)

    def _take_step(self, latest: float = math.inf) -> None:
        conditions = self._conditions
        t = min(self._step * conditions.period, latest)
        if self._step == 0:
            self._check(t, self.value, 0.0, 0.0)
        else:
            limit = conditions.after if self.arrived else conditions.before(t)
            self._check(t, self.value - self._step_value, self._step_value, limit)
        self._step, self._step_value = self._step + 1, self.value

    def _check(self, t: float, quantity: float, base: float, limit: float) -> None:
        limit = limit if self.clock.awake else math.inf
        self._value_margin = limit - quantity
        self._note(self._value_margin)
        if quantity > limit:
            self._judgement.excess(t, self._state, self._step, self.value, base, limit)
        self.arrived |= self.value <= ARRIVED


def judge(spec: Spec, network: Network, run: Run, scorer: Scorer | None = None) -> Status:
    """The verdict on a whole run, by V and by the checks of `scorer`."""
    judgement = _Judgement(spec, network, Findings())
    conditions, findings = judgement.conditions, judgement.findings
    kept, horizon = up_to_horizon(spec, run.times, run.rests)
    times, states, end = run.times[:kept], run.states[:kept], min(run.end, horizon)
    rests = None if run.rests is None else run.rests[:kept]
    course = Course.of(spec, times, rests)
    found = guards_of(spec, states)
    rows = conditions.rows(times)
    instants = conditions.instants(times, len(rows), end)
    attempt = attempts(spec, states)
    last = attempt == attempt[-1]
    begins = np.flatnonzero(np.diff(attempt[rows], prepend=-1)) if attempt[-1] else np.zeros(1, np.intp)
    with np.errstate(all="ignore"):
        values = found.value(network(states))
        read = values[rows]
        before = conditions.before(course.worked[rows])
        quantities, limits = conditions.along(read, before, begins[:1], begins, course.awake[rows])
        margin, least = float(limits[-1] - quantities[-1]), float(np.fmin.reduce(limits - quantities, initial=np.inf))

    for row in _first(found.unsafe | found.escaped):
        judgement.breach(float(times[row]), states[row], states[row - 1] if row else None, found.unsafe[row])
    reached = not spec.reaches or found.in_goal[last].any()
    if not reached:
        finite = np.flatnonzero(~np.isnan(values))
        judgement.missed_goal(end, states[finite[-1]] if len(finite) else None, horizon)
    elif never_left(spec, found.in_goal):
        judgement.no_trip(end)
    if run.lost and run.lost.time <= horizon + TOLERANCE:
        judgement.loss(*run.lost)
    for row in _first(conditions.silent(times, np.concatenate((times[1:], [end])), horizon)):
        judgement.gap(float(times[row]))
    for row in _first(np.isnan(values)):
        judgement.not_finite(float(times[row]), states[row])

    stops = np.zeros(kept, int) if rests is None else np.cumsum(np.diff(rests == STOPPED, prepend=False)) // 2
    checks = scorer.outcome(course, times, states) if scorer else Outcome([], math.inf, math.inf)
    margin, least = min(margin, checks.last if course.awake[-1] else _AT_REST), min(least, checks.least)
    alerts: list[tuple[int, float, Callable[[], None]]] = [
        (stops[row], t, partial(findings.add, "checks", t, explain, severe=severe))
        for row, severe, explain in checks.rings
        for t in [float(times[row])]
    ]
    for at in _firsts(stops[rows], quantities > limits, conditions.severe(quantities, limits, read)):
        begin = begins[begins <= at][-1]
        t, base = float(instants[at]), read[at - 1] if conditions.stepwise else np.fmin.reduce(read[begin : at + 1])
        excess = partial(judgement.excess, t, states[rows[at]], at, read[at], base, limits[at])
        alerts.append((stops[rows[at]], t, excess))
    for resumed, _, report in sorted(alerts, key=lambda alert: alert[:2]):
        while findings.stops < resumed:
            findings.resume()
        report()
    if spec.reaches and reached and not (read[last[rows]] <= ARRIVED).any():
        judgement.no_arrival(end, states[np.where(np.isnan(values) | ~last, np.inf, values).argmin()])
    if run.outcome is False:
        findings.label(end)
    return findings.status(float(values[-1]), margin, least)


def _first(flags: NDArray[np.bool_]) -> list[int]:
    """The index of the first flag that is set, if one is."""
    index = int(flags.argmax())
    return [index] if flags[index] else []


def _firsts(parts: NDArray[np.intp], *flags: NDArray[np.bool_]) -> list[int]:
    """In each of the numbered parts of some arrays of flags, the index of the first that is set."""
    found = [np.flatnonzero(own) for own in flags]
    return sorted({int(at) for own in found if len(own) for at in own[np.unique(parts[own], return_index=True)[1]]})
