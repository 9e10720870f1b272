"""Pass or fail by V alone, for many runs at once. A property test checks that it agrees with the evaluator."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from trajcert.alarm.evaluator import Run
from trajcert.alarm.value.arrival import attempts, never_left
from trajcert.alarm.value.conditions import ARRIVED, Conditions
from trajcert.alarm.value.guards import guards_of
from trajcert.alarm.value.network import Network
from trajcert.runs.rests import Course, up_to_horizon
from trajcert.spec.base import Array
from trajcert.spec.model import Spec

_BLOCK_ROWS = 8192  # A block's activations stay in the cache, and memory does not grow with N times the width.


class Batch:
    """Runs cut at the horizon. Everything that does not depend on the network's weights is computed once."""

    def __init__(self, spec: Spec, runs: Sequence[Run]) -> None:
        block_of = np.cumsum([len(run.times) for run in runs], dtype=int) // _BLOCK_ROWS
        cuts = [*np.flatnonzero(np.diff(block_of, prepend=-1)), len(runs)]
        self._blocks = [_Block(spec, runs[cuts[i] : cuts[i + 1]]) for i in range(len(cuts) - 1)]
        none = [np.zeros(0, bool)]
        self.violates: NDArray[np.bool_] = np.concatenate([block.violates for block in self._blocks] + none)
        """Which runs break the property itself, or are labelled a failure."""
        self.stale: NDArray[np.bool_] = np.concatenate([block.stale for block in self._blocks] + none)
        """Which runs have a gap or a state that is not finite, or lack the label that the spec asks for."""
        self.unknown = self.stale & ~self.violates
        """Which runs may have broken the property while their data was missing."""
        self.hopeless = self.violates | self.stale
        """Which runs fail whatever V is."""

    def shortfall(self, network: Network) -> Array:
        """By how much each run breaks its worst condition: above 0 exactly for the runs that are not ok."""
        with np.errstate(all="ignore"):
            worst = np.concatenate([block.shortfall(network) for block in self._blocks] + [np.zeros(0)])
        return np.where(self.hopeless | np.isnan(worst), np.inf, worst)


class _Block:
    def __init__(self, spec: Spec, runs: Sequence[Run]) -> None:
        self._conditions = conditions = Conditions(spec)
        times, states = np.concatenate([run.times for run in runs]), np.concatenate([run.states for run in runs])
        lengths = np.array([len(run.times) for run in runs])
        starts = np.cumsum(lengths) - lengths
        found = guards_of(spec, states)
        each = [attempts(spec, run.states) for run in runs]
        attempt, last = np.concatenate(each), np.concatenate([own == own[-1] for own in each])

        self.violates = np.logical_or.reduceat(found.unsafe | found.escaped, starts)
        self.violates |= [run.outcome is False for run in runs]
        if spec.reaches:
            self.violates |= ~np.logical_or.reduceat(found.in_goal & last, starts)
            self.violates |= [never_left(spec, own) for own in np.split(found.in_goal, starts[1:])]
        horizons = np.repeat([up_to_horizon(spec, run.times, run.rests)[1] for run in runs], lengths)
        silent = conditions.silent(np.roll(times, 1), times, horizons)
        self.stale = np.logical_or.reduceat(silent | np.isnan(found.cap), starts)
        self.stale |= [run.lost is not None or bool(spec.outcome and run.outcome is None) for run in runs]

        rows: slice | NDArray[np.intp] = slice(None)
        if conditions.stepwise:
            clocks = [run.times.tobytes() for run in runs]
            read = {clock: conditions.rows(np.frombuffer(clock)) for clock in set(clocks)}
            lengths = np.array([len(read[clock]) for clock in clocks])
            rows = np.concatenate([read[clock] for clock in clocks]) + np.repeat(starts, lengths)
        self._starts, self._last = np.cumsum(lengths) - lengths, last[rows]
        self._attempts = np.union1d(self._starts, np.flatnonzero(np.diff(attempt[rows])) + 1)
        worked, awake = times, np.ones(len(times), bool)
        if any(run.rests is not None for run in runs):
            courses = [Course.of(spec, run.times, run.rests) for run in runs]
            worked, awake = np.concatenate([c.worked for c in courses]), np.concatenate([c.awake for c in courses])
        self._states, self._awake = np.asfortranarray(states[rows]), awake[rows]
        self._before = conditions.before(worked[rows])
        self._guards = found._replace(cap=found.cap[rows], floor=np.broadcast_to(found.floor, times.shape)[rows])

    def shortfall(self, network: Network) -> Array:
        conditions, starts = self._conditions, self._starts
        values = self._guards.value(network(self._states))
        quantities, limits = conditions.along(values, self._before, starts, self._attempts, self._awake)
        worst = np.maximum.reduceat(quantities - limits, starts)
        if not conditions.reaches:
            return worst
        return np.maximum(worst, np.minimum.reduceat(np.where(self._last, values, np.inf), starts) - ARRIVED)
