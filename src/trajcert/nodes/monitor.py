"""The monitor node: states in; verdicts, margins and a stop signal out."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from std_msgs.msg import Bool, Float64

from trajcert.assess.claim import claim, percent
from trajcert.errors import InputError, count
from trajcert.monitor.logbook.keeper import Keeper
from trajcert.monitor.logbook.store import Store
from trajcert.monitor.monitor import differences
from trajcert.monitor.stop_file import StopFile, stop_path
from trajcert.monitor.supervisor import RESTING, STOP_ON, Supervisor
from trajcert.nodes.base import ERROR, LATCHED, OK, WARN, BaseNode, Health
from trajcert.nodes.brake import Brake
from trajcert.nodes.certificates import Choice
from trajcert.nodes.inputs import Inputs
from trajcert.nodes.markers import Markers
from trajcert.runs.summary import other_frames

_HEARTBEAT = 0.05
_RESET_WAIT, _CLOSE_WAIT = 0.2, 0.9
"""Seconds to wait for the disk: in a reset, while the robot is still stopped, and at the end of the process."""


class MonitorNode(BaseNode):
    """Fails closed: without a certificate or data, it says stop."""

    def __init__(self) -> None:
        super().__init__("monitor")
        self._choice = Choice(self)
        stop_on = self.option(
            "stop_on",
            STOP_ON,
            "Whether any alert stops the robot, a severe one, or only a violation. Stale data always stops it.",
        )
        resume_after = self.setting(
            "resume_after", 0.0, "Seconds of good data that release a stop for a short loss of data. 0 is never."
        )
        self._wait = self.setting(
            "sync_wait",
            0.05,
            "Seconds to wait for a slower topic before judging a state. It grows if messages come later.",
        )
        keep = self.setting("keep_stop", True, "Keep the stop in a file under ROS_HOME, so that it outlives a restart.")
        logbook = self.setting("logbook", "", "A folder for a line on each run, and the data of each failed one.")
        self._alerts = self.publisher(DiagnosticArray, "~/alerts", LATCHED)
        self._stop = self.publisher(Bool, "~/stop", LATCHED)
        self._margin, self._value = self.publisher(Float64, "~/margin", 1000), self.publisher(Float64, "~/value", 1000)
        self._number = Float64()
        self._markers, self._brake = Markers(self), Brake(self)
        self._supervisor = Supervisor(self._publish_state, self._announce, self._say_stop, stop_on, resume_after)
        self._keeper = Keeper(self._supervisor, Store(Path(logbook).expanduser().absolute())) if logbook else None
        if self._keeper:
            self._keeper.frames = lambda: self._inputs.frames if self._inputs else {}
        self._file = StopFile(stop_path(self.get_fully_qualified_name())) if keep else None
        if self._file:
            self._supervisor.inherit(self._file.found)
        self._inputs: Inputs | None = None
        self._waiting_since: int | None = None
        """The run that was open when the pending certificate came."""
        self._announced: tuple[Any, ...] = ()
        self._stopping, self._next_beat = True, 0.0
        self.trigger("~/reset", self._reset)
        self.trigger("~/resume", self._resume)
        self.trigger("~/start", lambda: self._inputs.start() if self._inputs else (False, self._problem()))
        self.trigger("~/end", lambda: self._inputs.end() if self._inputs else (False, self._problem()))

    def tick(self) -> None:
        if self._inputs:
            self._inputs.tick()
        if self._problem():
            self._supervisor.doubt_data()
        elif self._supervisor.recovered:
            self.get_logger().info(f"the data has been good for resume_after: {self._resume()[1]}")
        self._take_pending()
        self._announce()
        if time.monotonic() >= self._next_beat:
            self._next_beat = time.monotonic() + _HEARTBEAT
            self._publish_stop(self._stopping)
            self._choice.refresh()
            self._brake.refresh()
            self.diagnose(self._parts())
            verdict = self._supervisor.verdict(self._problem())[0]
            self._markers.publish(self._supervisor, verdict, self._inputs.frames if self._inputs else {})

    def close(self) -> None:
        try:
            self._say_stop()
        finally:
            if self._file:
                self._keep()
                self._file.close(_CLOSE_WAIT)
            if self._keeper:
                self._keeper.close(_CLOSE_WAIT)

    def _keep(self) -> None:
        if self._file:
            if fault := self._file.new_fault():
                self._supervisor.hold(fault)
            self._file.keep(self._supervisor.kept)

    def _say_stop(self) -> None:
        self._publish_stop(True)

    def _publish_stop(self, stop: bool) -> None:
        self._stop.publish(Bool(data=stop))
        if stop:
            self._brake.apply()

    def _publish_state(self, margin: float, value: float) -> None:
        self._number.data = float(margin)
        self._margin.publish(self._number)
        self._number.data = float(value)
        self._value.publish(self._number)

    def _problem(self) -> str:
        return self._inputs.problem if self._inputs else f"no certificate: {self._choice.absence}"

    def _announce(self) -> None:
        """Publish at once if the verdict, the stop or the run has changed."""
        supervisor, problem = self._supervisor, self._problem()
        self._keep()
        verdict, reason = supervisor.verdict(problem)
        stop = bool(problem or supervisor.latched or supervisor.blind)
        unheard = self._inputs and self._inputs.unheard
        run = supervisor.runs, supervisor.in_run, supervisor.run and "severe" in supervisor.run.findings.recent
        news = (verdict, reason, stop, unheard, run, id(supervisor.certificate))
        if news != self._announced:
            self._announced, self._stopping = news, stop
            self._publish_stop(stop)
            parts = self._parts()
            self._alerts.publish(self.statuses({"": parts[""]}))
            self.diagnose(parts, now=True)
            self.say("verdict", parts[""].level, parts[""].message)
        if self._choice.pending and not supervisor.in_run and self._same_spec():
            self._take_pending()

    def _parts(self) -> dict[str, Health]:
        supervisor = self._supervisor
        certificate, run, drift = supervisor.certificate, supervisor.run, supervisor.drift
        verdict, reason = supervisor.verdict(self._problem())
        status = run and run.status()
        values = {
            "verdict": verdict,
            "reason": reason,
            "value": supervisor.value,
            "margin": supervisor.margin,
            "risk": certificate.risk if certificate else float("nan"),
            "stop": self._stopping,
            "run": supervisor.runs,
            "in_run": supervisor.in_run,
            "last_verdict": supervisor.last_verdict,
            "alert_time": status and status.alert_time,
            "severe_time": status and status.severe_time,
            "violation_time": status and status.violation_time,
            "signal": supervisor.cause.signal,
            "check": supervisor.cause.check,
            "certificate": certificate and f"{certificate.spec.name} {certificate.digest}",
        }
        doubts = []
        if certificate and self._inputs:
            doubts = list(filter(None, [self._inputs.unheard, *other_frames(certificate.frames, self._inputs.frames)]))
        if doubts and verdict in ("ok", "idle"):
            values["reason"] = reason = "; ".join(filter(None, [reason, *doubts]))
        doubtful = doubts or verdict == "alert" or (verdict == "ok" and reason not in ("", RESTING))
        level = ERROR if self._stopping or verdict == "violation" else WARN if doubtful else OK
        parts = {"": Health(level, f"{verdict}: {reason}" if reason else verdict, values)}
        parts["certificate"] = self._choice.health()
        if self._file:
            parts["stop_file"] = health = _file_health(self._file)
            self.say("stop file", health.level, "" if health.level == OK else health.message)
        if self._keeper:
            parts["logbook"] = health = _logbook_health(self._keeper.store)
            self.say("logbook", health.level, "" if health.level == OK else health.message)
        if self._inputs and certificate and drift:
            parts["sources"] = self._inputs.health()
            tally = f"{drift.failed} of {count(drift.runs, 'run')} failed"
            warning = f"drift: {tally}, too many for a risk of {percent(certificate.risk)}. Certify the robot again"
            counts = {"runs": drift.runs, "failed": drift.failed}
            parts["runs"] = Health(WARN, warning, counts) if drift.drifted else Health(OK, tally, counts)
            self.say("drift", WARN, warning if drift.drifted else "")
        return parts

    def _reset(self) -> tuple[bool, str]:
        """Release the latch. A run that stops the robot is ended, so that it can be driven away; any other goes on."""
        if self._inputs and self._supervisor.run_stops:
            self._inputs.cutter.give_up()
        return self._release(self._supervisor.reset)

    def _resume(self) -> tuple[bool, str]:
        """Release the latch, and go on judging the open run."""
        supervisor = self._supervisor
        if not supervisor.latched:
            reason = supervisor.verdict(self._problem())[1]
            return True, f"still stopped: {reason}" if self._stopping else "the robot was not stopped"
        if supervisor.unsafe:
            return False, "the robot is in the unsafe set. Call ~/reset to drive it out"
        runs = supervisor.runs
        if self._inputs:
            self._inputs.carry_on()
        if self._keeper and supervisor.runs > runs:
            self._keeper.continues()
        success, message = self._release(supervisor.resume)
        return success, message if supervisor.in_run else f"{message}. No run is open"

    def _release(self, release: Callable[[], None]) -> tuple[bool, str]:
        latched, file = self._supervisor.latched, self._file
        release()
        if file and latched:
            file.keep(self._supervisor.kept)
            file.wait(_RESET_WAIT)
            file.excuse()
        self._announce()
        remarks = [f"still stopped: {self._supervisor.verdict(self._problem())[1]}"] if self._stopping else []
        if file and file.problem:
            remarks.append(f"a restart may stop the robot again: {file.problem}")
        return True, f"released, but {'; and '.join(remarks)}" if remarks else "released"

    def _same_spec(self) -> bool:
        """Whether the subscriptions and the cutting of runs can stay as they are for the pending certificate."""
        pending, used = self._choice.pending, self._choice.in_use
        return bool(pending and used and not differences(pending.certificate, used.certificate))

    def _between_runs(self) -> bool:
        """Whether the certificate can be swapped now.

        A robot parked in the initial set is always in a run, so there a run that has just begun may be abandoned.
        """
        supervisor, inputs = self._supervisor, self._inputs
        if self._waiting_since is None:
            self._waiting_since = supervisor.runs
        just_begun = inputs is not None and inputs.automatic and supervisor.runs > self._waiting_since
        return not supervisor.in_run or (just_begun and not self._same_spec())

    def _take_pending(self) -> None:
        offer, supervisor, old = self._choice.pending, self._supervisor, self._inputs
        if offer is None:
            self._waiting_since = None
            return
        if not self._between_runs():
            return
        if not self._same_spec():
            if old is not None:
                old.flush()  # What has been received is judged by the sets that were in use.
                if not self._between_runs():
                    return
            try:
                sink = self._keeper or supervisor
                self._inputs = Inputs(self, offer.certificate.spec, sink, self._wait, supervisor.failing, urgent=True)
            except InputError as error:
                self._choice.pending = None
                self._choice.refuse(offer.source, error)
                return
            self._inputs.cutter.overtime = lambda: supervisor.overtime
            if old is not None:
                self._inputs.asked = old.asked
                old.close()
        self._choice.take()
        self._waiting_since = None
        supervisor.take(offer.certificate)
        self.get_logger().info(f"monitoring {offer}. {claim(offer.certificate)}")


def _logbook_health(store: Store) -> Health:
    counts, problem = store.totals.counts, store.problem
    values = {"path": store.folder, "runs": counts.runs, "failed": counts.k_failure}
    return Health(WARN, f"{store.folder}: {problem}", values) if problem else Health(OK, "up to date", values)


def _file_health(file: StopFile) -> Health:
    values = {"path": file.path}
    if file.problem:
        return Health(ERROR, file.problem, values)
    if file.slow:
        return Health(WARN, f"{file.path}: is not up to date, because the disk is slow", values)
    return Health(OK, "up to date", values)
