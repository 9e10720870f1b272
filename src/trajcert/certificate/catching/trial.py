"""The evaluator's verdict on a good run whose states have been changed from some row on."""

import copy
import math

import numpy as np

from trajcert.certificate.causes import Cause
from trajcert.certificate.checks.scorer import Scorer
from trajcert.certificate.checks.scores import ScoreReader
from trajcert.certificate.conditions import ARRIVED
from trajcert.certificate.evaluator import judge
from trajcert.certificate.guards import guards_of
from trajcert.certificate.model import Certificate
from trajcert.runs.episode import Episode
from trajcert.spec.base import TOLERANCE, Array

_ENDED_EARLY = ("goal", "arrival")
"""A trial ends before its run did, so these failures say nothing of the fault."""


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
        self._onset, self._reader = onset, ScoreReader(self.measures)
        for _ in self._reader.read(run.times[:onset], run.states[:onset]):
            pass

    def margins(self, times: Array, states: Array) -> Array:
        shared = self.measures, self.measures.scales, self.measures.forecaster, self.spec, self.spec.derived
        reader = copy.deepcopy(self._reader, {id(part): part for part in shared})
        margins = np.full(len(times), np.inf)
        for block in reader.read(times[self._onset :], states[self._onset :]):
            np.minimum.at(margins, self._onset + block.steps.rows, found := self.step_margins(block))
            if found.min() < 0:
                break
        return margins

    def explain(self, times: Array, states: Array) -> Cause:
        return Cause("checks", "", "")
