"""Putting a fault into a good run: which runs and signals, and the verdict on the changed run."""

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trajcert.alarm.checks.panel import ScoreReader
from trajcert.alarm.checks.scorer import Outcome, Ring, Scorer
from trajcert.alarm.evaluator import judge
from trajcert.alarm.explain.phrases import Cause
from trajcert.alarm.value.arrival import last_attempt
from trajcert.alarm.value.conditions import ARRIVED
from trajcert.alarm.value.guards import guards_of
from trajcert.certificate.model import Certificate
from trajcert.runs.episode import Episode
from trajcert.runs.rests import Course
from trajcert.spec.base import TOLERANCE, Array
from trajcert.spec.model import Spec

_PARTNER = {"cos_yaw": "sin_yaw", "sin_yaw": "cos_yaw"}
_LEAST_CORRELATION = 0.9
_ENDED_EARLY = ("goal", "arrival")
"""A trial ends before its run did, so these failures say nothing of the fault."""
TRIALS = 20
"""Each offset and drift is tried so many times, in as many different runs as there are."""
_FEWEST_ROWS = 10
_MOST_STEPS = 1000
"""Without checks, a long run is read at about so many instants."""


class Signal(NamedTuple):
    """One measured state, or the cosine and the sine of one heading."""

    name: str
    unit: str
    axes: list[int]
    largest: float
    """The largest fault that is tried: the width of the domain, or half a turn."""
    turn: float = 0.0
    """A full turn, for an angle that wraps."""
    bounded: bool = False
    """Whether it is a cosine or a sine on its own."""
    delay: float = 0.0
    """How long it keeps its value between messages, where other topics are faster."""

    def add(self, times: Array, states: Array, error: Array) -> None:
        """Add an error to the signal at each row, in place."""
        axis = self.axes[0]
        if self.delay:  # The error changes only when a message comes.
            rows = np.arange(len(times))
            latest = np.maximum.accumulate(rows * (np.diff(states[:, axis], prepend=np.nan) != 0))
            error = error[np.where(times - times[latest] <= 2 * self.delay, latest, rows)]
        if len(self.axes) == 2:
            turned = (states[:, axis] + 1j * states[:, self.axes[1]]) * np.exp(1j * error)
            states[:, self.axes] = np.column_stack([turned.real, turned.imag])
            return
        old, new = states[:, axis], states[:, axis] + error
        if self.turn:
            low = 0.0 if old.min() >= 0 and old.max() > 0.51 * self.turn else -self.turn / 2
            new -= self.turn * ((new - low) // self.turn) * ((low <= old) & (old <= low + self.turn) & (error != 0))
        states[:, axis] = new.clip(np.minimum(old, -1), np.maximum(old, 1)) if self.bounded else new


def signals_of(certificate: Certificate, runs: list[Episode]) -> list[Signal]:
    """The signals that are not held, computed or under `skip: all`, in the order of the spec."""
    spec, found = certificate.spec, list[Signal]()
    sources, spans = list(spec.state.values()), spec.geometry.high - spec.geometry.low
    places = [(source.origin, source.field, source.where) for source in sources]
    for axis in spec.suspects():
        if any(axis in signal.axes for signal in found):
            continue
        source, delay = sources[axis], certificate.checks.grid.delay[axis] if certificate.checks else 0.0
        partner = places[axis], _PARTNER.get(source.angle or "", "")
        others = [i for i in spec.suspects() if (places[i], sources[i].angle) == partner]
        if others:
            axes = [axis, others[0]] if source.angle == "cos_yaw" else [others[0], axis]
            found.append(Signal(f"yaw of {', '.join(spec.names[i] for i in axes)}", "rad", axes, math.pi, delay=delay))
            continue
        turn = _turn(certificate, runs, axis)
        unit = source.unit or ("rad" if source.angle in ("yaw", "roll", "pitch") else "")
        largest = turn / 2 or float(spans[axis])
        found.append(Signal(spec.names[axis], unit, [axis], largest, turn, source.angle in _PARTNER, delay))
    return found


def _turn(certificate: Certificate, runs: list[Episode], axis: int) -> float:
    if certificate.checks:
        return certificate.checks.grid.turn[axis]
    if certificate.spec.state[certificate.spec.names[axis]].angle in ("yaw", "roll"):
        return math.tau
    jump = max(float(np.abs(np.diff(run.states[:, axis])).max()) for run in runs)
    return next((turn for turn in (math.tau, 360.0) if 0.9 * turn < jump < 1.02 * turn), 0.0)


def rates_of(spec: Spec, runs: list[Episode]) -> dict[int, tuple[int, float]]:
    """For each state whose rate of change is measured too: the state that measures it, and its value for a rate of 1.

    The spec does not say that `vz` is the speed of `z`, but the runs show it.
    """
    axes, changes, sums = spec.suspects(), [], []
    for run in runs:
        states, marks = run.states[:, axes], slice(None, None, len(run.times) // 50 + 1)
        areas = np.cumsum((states[1:] + states[:-1]) / 2 * np.diff(run.times)[:, None], axis=0)
        changes.append(np.diff(states[1:][marks], axis=0))
        sums.append(np.diff(areas[marks], axis=0))
    change, area = np.concatenate(changes), np.concatenate(sums)
    change, area = change - change.mean(axis=0), area - area.mean(axis=0)
    products, squares = change.T @ area, (change**2).sum(axis=0)
    correlation = np.nan_to_num(np.abs(products) / np.sqrt(np.outer(squares, (area**2).sum(axis=0))), posinf=0)
    np.fill_diagonal(correlation, 0)
    found = {
        axes[i]: (axes[j], float(products[i, j] / squares[i]))
        for i, j in enumerate(correlation.argmax(axis=1).tolist())
        if correlation[i, j] > _LEAST_CORRELATION
    }
    # In an oscillation the position also follows the rate of the speed, with the opposite sign.
    return {i: (j, factor) for i, (j, factor) in found.items() if factor > 0 or found.get(j, (j,))[0] != i}


class Trial:
    """A good run, and the row `onset` before which no fault changes it."""

    def __init__(self, certificate: Certificate, run: Episode, onset: int) -> None:
        self._certificate, self.run, self.onset = certificate, run, onset
        self._scorer = certificate.scorer and _Resumed(certificate.scorer, run, onset)

    def clear_rows(self, states: Array) -> int:
        """How many rows come before the first that breaks the property, is not finite, or is at the edge of a set.

        At that edge the guards raise V whatever was learned, so an alert there is no warning.
        """
        spec, changed = self._certificate.spec, states[self.onset :]
        found = guards_of(spec, changed)
        stopped = found.unsafe | found.escaped | np.isnan(found.cap)
        floor = np.broadcast_to(found.floor, stopped.shape)
        stopped |= floor > ARRIVED + 1e-5
        if spec.conditions == "stepwise" and not spec.reaches:  # V has no lowest level here, and any rise counts.
            stopped |= floor > self._certificate.net(changed)
        return self.onset + int(stopped.argmax()) if stopped.any() else len(states)

    def alert(self, states: Array, *, checks: bool = True) -> float | None:
        """When the run raises its first alert, if it has these states and ends with them."""
        if not len(states):
            return None
        certificate, run = self._certificate, Episode(self.run.times[: len(states)], states)
        status = judge(certificate.spec, certificate.net, run, self._scorer if checks else None)
        if status.alert_time is None or status.check in _ENDED_EARLY:
            return None
        period = certificate.spec.period if certificate.spec.conditions == "stepwise" else None
        if period and status.alert_time == run.end and abs(math.remainder(run.end, period)) > TOLERANCE:
            return None  # V cannot be expected to fall by a whole step's worth in a step that the trial cut short.
        return status.alert_time


class _Resumed(Scorer):
    """The same checks, made quick: they read the rows before the onset once, stop at an alert, and explain nothing."""

    def __init__(self, scorer: Scorer, run: Episode, onset: int) -> None:
        self.__dict__.update(scorer.__dict__)
        self._onset, self._reader = onset, ScoreReader(self.panel)
        for _ in self._reader.read(run.times[:onset], run.states[:onset]):
            pass

    def outcome(self, course: Course, times: Array, states: Array) -> Outcome:
        shared = self.panel, self.panel.scales, self.spec, self.spec.derived, *self.panel.checks
        shared += tuple(part for check in self.panel.checks for part in vars(check).values())
        reader = copy.deepcopy(self._reader, {id(part): part for part in shared})
        for block in reader.read(times[self._onset :], states[self._onset :]):
            if len(rows := block.steps.rows[self.step_margins(block) < 0]):
                return Outcome([Ring(self._onset + int(rows[0]), False, lambda: Cause("checks", "", ""))], 0.0, 0.0)
        return Outcome([], 0.0, 0.0)


def sample_of(certificate: Certificate, good_runs: Sequence[Episode]) -> list[Episode]:
    """Up to `TRIALS` different runs, evenly spaced in the order given, each until its goal and at a bounded rate."""
    spec = certificate.spec
    usable = [run for run in good_runs if len(run.times) >= _FEWEST_ROWS]
    candidates = {run.fingerprint: run for run in _spread(usable, 2 * TRIALS)}
    found = []
    for whole in _spread(list(candidates.values()), TRIALS):
        run = _thinned(certificate, whole.within(spec).without_waits(spec))
        if spec.reaches:  # A fault in a robot that is parked at its goal says little about its task.
            begin = last_attempt(spec, run.states)
            if len(arrived := np.flatnonzero(guards_of(spec, run.states[begin:]).in_goal)):
                run = first_rows(run, max(begin + int(arrived[0]) + 1, _FEWEST_ROWS))
        if len(run.times) >= _FEWEST_ROWS and run.times[-1] > 0 and np.isfinite(run.states).all():
            found.append(run)
    return found


def first_rows(run: Episode, rows: int) -> Episode:
    """The beginning of a run."""
    return Episode(run.times[:rows], run.states[:rows], run.id)


def _spread(runs: list[Episode], most: int) -> list[Episode]:
    return runs if len(runs) <= most else [runs[i * len(runs) // most] for i in range(most)]


def _thinned(certificate: Certificate, run: Episode) -> Episode:
    """Of a fast run, only the states that the checks read: the one before each step and the one after."""
    spec, times = certificate.spec, run.times
    step = certificate.scorer.panel.scales.step if certificate.scorer else times[-1] / _MOST_STEPS
    step = min(step, spec.gap / 2, spec.period or np.inf)
    if not step > 0 or len(times) <= max(_MOST_STEPS, 3 * times[-1] / step):
        return run
    after = np.flatnonzero(np.diff((times + TOLERANCE) // step, prepend=-1))
    rows = np.unique(np.concatenate([after, after[1:] - 1, [len(times) - 1]]))
    return Episode(times[rows], run.states[rows], run.id)
