"""The live monitor's state, without ROS: the verdict, the latch and the drift test."""

import math
import time
from collections.abc import Callable
from copy import copy

from trajcert.alarm.evaluator import Evaluator, Verdict
from trajcert.alarm.explain import causes as reasons
from trajcert.alarm.explain.phrases import Cause
from trajcert.alarm.status import Failure, Grade
from trajcert.certificate.model import Certificate
from trajcert.monitor.drift import DriftTest
from trajcert.monitor.monitor import can_wait, differences, outside_run, read_state
from trajcert.monitor.recovery import Recovery
from trajcert.monitor.stop_file import Kept
from trajcert.runs.breach import UnsafeEntries
from trajcert.runs.rests import PAUSED, RunClock
from trajcert.spec.regions import Region

STOP_ON: tuple[Grade, ...] = ("alert", "severe", "violation")
"""The least that may be chosen to stop the robot. The first is the default."""
_LINGER = 1.0
"""Seconds that a failed run's verdict stays up after the run, so that a reader at 1 Hz sees it."""
_CUT_OFF = "a run that was open when the monitor ended, and so is stale"
RESTING = "the alarm rests while the robot waits and restarts"
_MOST_KEPT = 8
"""How many reasons for a stop outlive the process. Each restart can add some, and the first ones matter most."""


class Supervisor:
    """A sink that judges runs. It calls `on_state` with each margin and V, and `on_change` if the status may differ.

    When the stop latches, `on_stop` is called first, because working out the reason takes milliseconds. Violations and
    stale data always latch the stop. Alerts do from the grade `stop_on`. `resume_after` is that of `Recovery`.
    """

    def __init__(
        self,
        on_state: Callable[[float, float], None],
        on_change: Callable[[], None],
        on_stop: Callable[[], None],
        stop_on: str = STOP_ON[0],
        resume_after: float = 0.0,
    ) -> None:
        self._on_state, self._on_change, self._on_stop = on_state, on_change, on_stop
        self._stops, self._recovery = {"stale", stop_on, "violation"}, Recovery(resume_after)
        self.stopped: RunClock | None = None
        """The open run's clock when the robot was stopped, until it is released."""
        self.paused = False
        self.certificate: Certificate | None = None
        self.drift: DriftTest | None = None
        self.run: Evaluator | None = None
        """The open run, or else the last."""
        self.runs = 0
        self.last_verdict = ""
        self.covered: bool | None = None
        """Whether the run started in the initial set, so that the risk applies to it. None before its first state."""
        self.values: list[float] | None = None
        self.value = self.margin = math.nan
        self.entered: Region | None = None
        """The part of the unsafe set that the latest state has entered, if no run has judged that."""
        self._unsafe: UnsafeEntries | None = None
        self._entry: Cause | None = None
        """How the robot entered the unsafe set outside a run, unless a run has failed since."""
        self._latched_by_run = self._latched_by_entry = ""
        self._inherited: tuple[str, ...] = ()
        """Why an earlier process stopped the robot."""
        self._held = ""
        self._linger_until = -math.inf

    def inherit(self, kept: Kept) -> None:
        """Take over an earlier process's stop, whatever the certificate. A run that it left open is stale."""
        self._inherited = tuple(dict.fromkeys(kept.reasons + (_CUT_OFF,) * kept.run_open))
        if _CUT_OFF in self._inherited:
            self.last_verdict = "stale"

    def hold(self, reason: str) -> None:
        """Latch the stop for a fault of the monitor itself."""
        self._on_stop()
        self._held = self._held or reason
        if self.run and self.in_run:
            self.stopped = self.stopped or copy(self.run.clock)

    @property
    def kept(self) -> Kept:
        """What the next process must inherit if this one ends now."""
        reasons = tuple(dict.fromkeys(self._inherited + self._own_reasons))
        return Kept(reasons[:_MOST_KEPT], self.in_run and not self.run_stops)

    def take(self, certificate: Certificate) -> None:
        """Judge the runs from now on by another certificate."""
        old, self._unsafe = self._unsafe, UnsafeEntries(certificate.spec)
        if self.certificate and differences(self.certificate, certificate):
            # The states and sets may have changed, so a robot inside the new unsafe set counts as entering it.
            self.values, self.value = None, math.nan
        elif old:
            self._unsafe.inside = [self._unsafe.parts[old.parts.index(part)] for part in old.inside]
        self.certificate, self.drift = certificate, DriftTest(certificate.risk, certificate.confidence)
        if self.in_run:
            self.run = None

    @property
    def in_run(self) -> bool:
        """Whether a run is open."""
        return self.run is not None and not self.run.finished

    @property
    def blind(self) -> bool:
        """Whether there is no usable state: none has come, or the latest lacks a value that is needed now."""
        if not math.isnan(self.value):
            return False
        return not (self.certificate and self.values and can_wait(self.certificate.spec, self.values))

    @property
    def latched(self) -> str:
        """Why the robot is stopped until a reset, or nothing."""
        own = self._own_reasons
        earlier = [f"{reason} (before the restart)" for reason in self._inherited if reason not in own]
        return "; and by ".join([*earlier, *own])

    @property
    def _own_reasons(self) -> tuple[str, ...]:
        return tuple(filter(None, (self._latched_by_run, self._latched_by_entry, self._held)))

    @property
    def run_stops(self) -> str:
        """Why the open run (or else the last one) stops the robot. Empty if it does not."""
        if not (self.run and (failures := self.stopping())):
            return ""
        findings = self.run.findings
        if findings.stops or (findings.verdict == "alert" and all(one.verdict == "stale" for one in failures)):
            return str(failures[0])
        return findings.reason

    @property
    def overtime(self) -> float:
        """The seconds by which stops have moved the open run's horizon."""
        return self.run.clock.horizon - self.certificate.spec.horizon if self.run and self.certificate else 0.0

    @property
    def recovered(self) -> bool:
        """Whether only a short loss of data has stopped the robot, and the data has been good for `resume_after`."""
        return self._recovery.due and not (self._inherited or self._held or self._latched_by_entry or self.unsafe)

    @property
    def unsafe(self) -> bool:
        """Whether the robot is in the unsafe set."""
        return bool(self._unsafe and self._unsafe.inside)

    @property
    def cause(self) -> Cause:
        """What broke, and the state most at fault: in an entry outside a run, or else in the latest run.

        If that run has failed again since it was resumed, it is the new cause.
        """
        if self._entry and (self._latched_by_entry or self.unsafe):
            return self._entry
        first = self.run and self.run.findings.first
        if self.run and self.run.stops:
            first = next(iter(self.run.findings.recent.values()), first)
        return first.cause if first else Cause("", "", "")

    def failing(self) -> bool:
        """Whether the run would fail if it ended now."""
        return self.run is not None and (self.run.verdict != "ok" or not self.run.arrived)

    def verdict(self, problem: str) -> tuple[Verdict, str]:
        """The verdict now and its reason, given what is wrong with the inputs."""
        verdict, reason = self._verdict(problem)
        if problem and problem not in reason and verdict != "stale":
            reason = f"{reason}. Now: {problem}"
        # Do not repeat the latch's reason if the verdict already gives it.
        told = verdict not in ("ok", "idle") and self._latched_by_run.partition(": ")[2] in reason
        if self._inherited or self._held or self._latched_by_entry or (self._latched_by_run and not told):
            stopped = f"stopped until ~/reset, by {self.latched}"
            reason = stopped if verdict in ("ok", "idle") else f"{reason.rstrip('.')}; {stopped}"
        if _CUT_OFF in self._inherited and verdict in ("ok", "idle"):
            return "stale", reason
        return verdict, reason

    def reset(self) -> None:
        """Release the latch.

        A robot inside the unsafe set is stopped again only if it re-enters, or enters another part.
        """
        self._latched_by_run = self._latched_by_entry = self._held = ""
        self._inherited, self._linger_until, self.stopped = (), -math.inf, None
        self._recovery.disarm()

    def resume(self) -> None:
        """Release the latch, and go on judging the open run. What the stop did to the robot is no fault."""
        if self.run and self.in_run and self.stopped:
            self.run.resume(self.stopped)
        self.reset()

    def doubt_data(self) -> None:
        """Something is wrong with the inputs now."""
        self._recovery.spoil()

    def pause(self, paused: bool) -> None:
        """The robot says whether it waits."""
        self.paused = paused

    def begin(self) -> None:
        """A run opens."""
        assert self.certificate is not None
        self.run = Evaluator(self.certificate.spec, self.certificate.net, self.certificate.scorer, self._run_fails)
        self.runs, self.covered = self.runs + 1, None
        self.stopped = copy(self.run.clock) if self.latched else None

    def state(self, t: float | None, values: list[float], stamp: int) -> None:
        """Judge a state."""
        assert self.certificate is not None and self._unsafe is not None
        reading = read_state(self.certificate, values)
        before, self.values, self.value = self.values, values, reading[0]
        partial = math.isnan(self.value)
        entered = self._unsafe.follow(values) if reading[1] or self._unsafe.inside or partial else None
        if t is None or self.run is None:
            self.margin = -self.value
        else:
            self.run.observe(t, values, *reading, PAUSED * self.paused)
            self.margin = self.run.margin
        self.entered = None
        if entered:
            self._enter(entered, values, before, judged=t is not None and self.in_run)
        self._on_state(self.margin, self.value)
        if t is not None and self.covered is None:
            self.covered = partial or bool(self.certificate.spec.geometry.initial.sd(values) <= 0)
        self._changed()
        self._recovery.state(stamp, not self.blind, self.certificate.spec.gap)
        if t is not None and self.run:
            self.run.prepare()

    def lose(self, t: float, reason: str) -> None:
        """The open run's data is missing."""
        assert self.run is not None
        self.run.lose(t, reason)
        self._recovery.spoil()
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
        if not self._latched_by_run and (reason := self.run_stops):
            self._latched_by_run, failures = f"run {self.runs}: {reason}", self.stopping()
            self.stopped = self.stopped or failures[0].clock
            if failures[0].verdict == "stale" and all(one.verdict != "violation" for one in failures):
                self._recovery.arm()

    def stopping(self) -> list[Failure]:
        """The failures that stop the robot, since the latest run began or was resumed."""
        return [one for grade, one in self.run.findings.recent.items() if grade in self._stops] if self.run else []

    def _run_fails(self, grade: Grade) -> None:
        if grade in self._stops and not self.latched:
            self._on_stop()
        if grade == "violation":
            self._recovery.disarm()
        if self.run and self.run.verdict == "ok":
            self._entry = None

    def _enter(self, part: Region, values: list[float], before: list[float] | None, judged: bool) -> None:
        """Handle an entry into a part of the unsafe set. If a run has `judged` the state, that run latches the stop."""
        assert self.certificate is not None
        if judged:
            self._entry = None
            return
        self.entered = part
        if not self._latched_by_entry:
            self._on_stop()
            self._entry = reasons.breach(self.certificate.spec, values, before, unsafe=True, part=part)
            self._latched_by_entry = f"a state outside a run: {self._entry.text}"

    def _verdict(self, problem: str) -> tuple[Verdict, str]:
        run, unsafe = self.run, self._unsafe.inside if self._unsafe else []
        if unsafe and self.blind:
            unsafe = [part for part in unsafe if self.values and part.can_judge(self.values)]
        recent = self.in_run or time.monotonic() < self._linger_until
        if run and recent and run.verdict != "ok" and (run.verdict == "violation" or not unsafe):
            return run.verdict, _with_problem(run, problem) if run.verdict == "stale" else run.findings.reason
        if problem and not unsafe:
            return "stale", problem
        if self.in_run and self.covered is not None and not unsafe:
            uncovered = "the run started outside the initial set, so the risk does not cover it"
            resting = run is not None and not run.clock.awake
            return "ok", "; ".join([uncovered] * (not self.covered) + [RESTING] * resting)
        if self.values is None or self.certificate is None:
            return "stale", "no data yet"
        verdict, cause = outside_run(self.certificate.spec, self.values, self.value, unsafe)
        return verdict, cause.text


def _with_problem(run: Evaluator, problem: str) -> str:
    """A stale run's reason, and what is wrong with the inputs now, without saying one thing twice."""
    reason, first = run.findings.reason, run.findings.first
    if first and problem.startswith(first.cause.text):
        return reason + problem.removeprefix(first.cause.text)
    return f"{reason}. Now: {problem}" if problem else reason
