"""The live monitor's state, without ROS: the verdict, the latch and the drift test."""

import math
import time
from collections.abc import Callable

from trajcert.certificate.drift import DriftTest
from trajcert.certificate.evaluator import Evaluator, Verdict
from trajcert.certificate.model import Certificate
from trajcert.certificate.monitor import outside_run, read_state

_LINGER = 1.0
"""Seconds that a failed run's verdict stays up after the run, so that a reader at 1 Hz sees it."""


class Supervisor:
    """A sink that judges runs. It calls `on_state` with each margin and V, and `on_change` when it may have news.

    `on_failure` comes first when a run fails: finding the reason takes milliseconds, which the stop must not wait for.
    """

    def __init__(
        self, on_state: Callable[[float, float], None], on_change: Callable[[], None], on_failure: Callable[[], None]
    ) -> None:
        self._on_state, self._on_change, self._on_failure = on_state, on_change, on_failure
        self.certificate: Certificate | None = None
        self.drift: DriftTest | None = None
        self.run: Evaluator | None = None
        """The open run, or else the last."""
        self.runs = 0
        self.last_verdict = ""
        self.covered: bool | None = None
        """Whether the run started in the initial set, so that the risk applies to it. None before its first state."""
        self.latched = ""
        """Why the robot is stopped until a reset."""
        self.values: list[float] | None = None
        self.value = self.margin = math.nan
        self._unsafe = False
        self._linger_until = -math.inf

    def take(self, certificate: Certificate) -> None:
        """Judge the runs from now on by another certificate."""
        self.certificate, self.drift = certificate, DriftTest(certificate.risk, certificate.confidence)
        if self.in_run:
            self.run = None

    @property
    def in_run(self) -> bool:
        """Whether a run is open."""
        return self.run is not None and not self.run.finished

    @property
    def blind(self) -> bool:
        """Whether the latest state, if there is one, says nothing."""
        return math.isnan(self.value)

    def failing(self) -> bool:
        """Whether the run would fail if it ended now."""
        return self.run is not None and (self.run.verdict != "ok" or not self.run.arrived)

    def verdict(self, problem: str) -> tuple[Verdict, str]:
        """The verdict now and its reason, given what is wrong with the inputs."""
        run = self.run
        if run and run.verdict != "ok" and (self.in_run or time.monotonic() < self._linger_until):
            return run.verdict, _with_problem(run, problem) if run.verdict == "stale" else run.findings.reason
        if problem and not self._unsafe:
            return "stale", problem
        if self.in_run and self.covered is not None:
            return (
                "ok",
                "" if self.covered else "the run started outside the initial set, so the risk does not cover it",
            )
        if self.values is None or self.certificate is None:
            return "stale", "no data yet"
        verdict, cause = outside_run(self.certificate.spec, self.values, self.value, self._unsafe)
        return verdict, cause.text

    def reset(self) -> None:
        """Release the latch."""
        self.latched, self._linger_until = "", -math.inf

    def begin(self) -> None:
        """A run opens."""
        assert self.certificate is not None
        self.run = Evaluator(self.certificate.spec, self.certificate.net, self.certificate.scorer, self._on_failure)
        self.runs, self.covered = self.runs + 1, None

    def state(self, t: float | None, values: list[float], stamp: int) -> None:
        """Judge a state."""
        assert self.certificate is not None
        reading = read_state(self.certificate, values)
        self.values, self.value, self._unsafe = values, reading[0], reading[1]
        if t is None or self.run is None:
            self.margin = -self.value
        else:
            self.run.observe(t, values, *reading)
            self.margin = self.run.margin
        self._on_state(self.margin, self.value)
        if t is not None and self.covered is None:
            self.covered = self.blind or bool(self.certificate.spec.geometry.initial.sd(values) <= 0)
        self._changed()
        if t is not None and self.run:
            self.run.prepare()

    def lose(self, t: float, reason: str) -> None:
        """The open run's data is missing."""
        assert self.run is not None
        self.run.lose(t, reason)
        self._changed()

    def end(self, t: float) -> None:
        """The open run ends."""
        assert self.run is not None and self.drift is not None
        self.run.finish(t)
        self.last_verdict, self._linger_until = self.run.verdict, time.monotonic() + _LINGER
        if self.covered is not False:
            self.drift.add(self.run.verdict != "ok")
        self._latch()
        self._on_change()

    def _changed(self) -> None:
        if self.in_run:
            self._latch()
        self._on_change()

    def _latch(self) -> None:
        if self.run and self.run.verdict != "ok" and not self.latched:
            self.latched = f"run {self.runs}: {self.run.findings.reason}"


def _with_problem(run: Evaluator, problem: str) -> str:
    """A stale run's reason, and what is wrong with the inputs now, without saying one thing twice."""
    reason, first = run.findings.reason, run.findings.first
    if first and problem.startswith(first.cause.text):
        return reason + problem.removeprefix(first.cause.text)
    return f"{reason}. Now: {problem}" if problem else reason
