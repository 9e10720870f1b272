"""The monitor node: states in; verdicts, margins and a stop signal out."""

import time
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from std_msgs.msg import Bool, Float64, String

from trajcert.certificate.file import load_certificate, parse_certificate
from trajcert.certificate.model import Certificate
from trajcert.certificate.wording import claim, percent
from trajcert.errors import InputError, count
from trajcert.nodes.base import ERROR, LATCHED, OK, WARN, BaseNode, Health
from trajcert.nodes.inputs import Inputs
from trajcert.nodes.markers import Markers
from trajcert.nodes.subscription import AnySubscription
from trajcert.stream.messages import channels_of
from trajcert.stream.supervisor import Supervisor

_HEARTBEAT = 0.05


class MonitorNode(BaseNode):
    """Fails closed: without a certificate or data, it says stop."""

    def __init__(self) -> None:
        super().__init__("monitor")
        file = self.setting("certificate", "", "The certificate's file. Without one, wait for the synthesizer's.")
        self._wait = self.setting("sync_wait", 0.05, "Seconds that a state waits for a slower source, at first.")
        self._alerts = self.publisher(DiagnosticArray, "~/alerts", LATCHED)
        self._stop = self.publisher(Bool, "~/stop", LATCHED)
        self._margin, self._value = self.publisher(Float64, "~/margin", 1000), self.publisher(Float64, "~/value", 1000)
        self._number = Float64()
        self._markers = Markers(self)
        self._supervisor = Supervisor(self._publish_state, self._announce, self._say_stop)
        self._inputs: Inputs | None = None
        self._file = Path(file).expanduser() if file else None
        self._file_version: Any = None
        self._pending: Certificate | None = None
        self._offered_in_run = 0
        self._refusal = ""
        self._announced: tuple[Any, ...] = ()
        self._stopping, self._next_beat = True, 0.0
        self._offers = AnySubscription(self, "synthesizer/certificate", self._offer_message, latched=True)
        self.trigger("~/reset", self._reset)
        self.trigger("~/start", lambda: self._inputs.start() if self._inputs else (False, self._problem()))
        self.trigger("~/end", lambda: self._inputs.end() if self._inputs else (False, self._problem()))
        self._watch_file()

    def tick(self) -> None:
        if self._inputs:
            self._inputs.tick()
        self._take_pending()
        self._announce()
        if time.monotonic() >= self._next_beat:
            self._next_beat = time.monotonic() + _HEARTBEAT
            self._stop.publish(Bool(data=self._stopping))
            self._offers.refresh()
            self._watch_file()
            self.diagnose(self._parts())
            verdict = self._supervisor.verdict(self._problem())[0]
            self._markers.publish(self._supervisor, verdict, self._inputs.frames if self._inputs else {})

    def close(self) -> None:
        self._say_stop()

    def _say_stop(self) -> None:
        self._stop.publish(Bool(data=True))

    def _publish_state(self, margin: float, value: float) -> None:
        self._number.data = float(margin)
        self._margin.publish(self._number)
        self._number.data = float(value)
        self._value.publish(self._number)

    def _problem(self) -> str:
        if self._inputs:
            return self._inputs.problem
        return "no certificate: " + (
            self._refusal or f"set the parameter `certificate`, or wait for {self._offers.topic}"
        )

    def _announce(self) -> None:
        """Publish at once if the verdict, the stop or the run has changed."""
        supervisor, problem = self._supervisor, self._problem()
        verdict, reason = supervisor.verdict(problem)
        stop = bool(problem or supervisor.latched or supervisor.blind)
        news = (verdict, reason, stop, supervisor.runs, supervisor.in_run, id(supervisor.certificate))
        if news != self._announced:
            self._announced, self._stopping = news, stop
            self._stop.publish(Bool(data=stop))
            parts = self._parts()
            self._alerts.publish(self.statuses({"": parts[""]}))
            self.diagnose(parts, now=True)
            self.say("verdict", parts[""].level, parts[""].message)
        if self._pending and not supervisor.in_run and self._inputs and self._same_stream(self._pending):
            self._take_pending()

    def _parts(self) -> dict[str, Health]:
        supervisor = self._supervisor
        certificate, run, drift = supervisor.certificate, supervisor.run, supervisor.drift
        verdict, reason = supervisor.verdict(self._problem())
        if supervisor.latched and verdict in ("ok", "idle"):
            reason = f"stopped until ~/reset, by {supervisor.latched}"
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
            "violation_time": status and status.violation_time,
            "signal": status and status.signal,
            "check": status and status.check,
            "certificate": certificate and f"{certificate.spec.name} {certificate.digest}",
        }
        level = ERROR if self._stopping or verdict == "violation" else WARN if verdict == "ok" and reason else OK
        parts = {"": Health(level, f"{verdict}: {reason}" if reason else verdict, values)}
        if self._refusal:
            parts["certificate"] = Health(WARN if certificate else ERROR, f"refused: {self._refusal}", {})
        if self._inputs and certificate and drift:
            parts["sources"] = self._inputs.health()
            tally = f"{drift.failed} of {count(drift.runs, 'run')} failed"
            warning = f"drift: {tally}, too many for a risk of {percent(certificate.risk)}. Certify the robot again"
            counts = {"runs": drift.runs, "failed": drift.failed}
            parts["runs"] = Health(WARN, warning, counts) if drift.drifted else Health(OK, tally, counts)
            self.say("drift", WARN, warning if drift.drifted else "")
        return parts

    def _reset(self) -> tuple[bool, str]:
        """Release the latch. A failed run is ended, so that the robot can be driven away; a good one goes on."""
        run = self._supervisor.run
        if self._inputs and run and run.verdict != "ok":
            self._inputs.cutter.stop()
        self._supervisor.reset()
        self._announce()
        return (
            True,
            f"released, but still stopped: {self._supervisor.verdict(self._problem())[1]}"
            if self._stopping
            else "released",
        )

    def _watch_file(self) -> None:
        if self._file is None:
            return
        try:
            facts = self._file.stat()
            version: Any = facts.st_ino, facts.st_mtime_ns, facts.st_size
        except OSError:
            version = "absent"
        if version != self._file_version:
            self._file_version = version
            self._offer(None)

    def _offer_message(self, message: Any, _waited: int) -> None:
        self._offer(message.data if isinstance(message, String) else "")

    def _offer(self, text: str | None) -> None:
        """Consider a certificate: the one in `text`, or else the file's."""
        try:
            certificate = (
                load_certificate(str(self._file)) if text is None else parse_certificate(text, self._offers.topic)
            )
            channels_of(certificate.spec)
            current = self._supervisor.certificate
            self._pending = None if current and current.digest == certificate.digest else certificate
            self._refusal, self._offered_in_run = "", self._supervisor.runs
        except InputError as error:
            self._refusal = str(error)
        self.say("refusal", ERROR, self._refusal and f"refused a certificate: {self._refusal}")

    def _same_stream(self, certificate: Certificate) -> bool:
        """Whether the subscriptions and the cutting of runs can stay as they are."""
        current = self._supervisor.certificate
        return (
            current is not None
            and certificate.spec.model_copy(update={"synthesis": current.spec.synthesis}) == current.spec
        )

    def _take_pending(self) -> None:
        certificate, supervisor, old = self._pending, self._supervisor, self._inputs
        # A robot parked in the initial set is never between runs, so there a run just begun may be given up.
        just_begun = old is not None and old.automatic and supervisor.runs > self._offered_in_run
        if certificate is None or (supervisor.in_run and not just_begun):
            return
        self._pending = None
        if old is None or supervisor.in_run or not self._same_stream(certificate):
            try:
                self._inputs = Inputs(self, certificate.spec, supervisor, self._wait, supervisor.failing, urgent=True)
            except InputError as error:
                self._refusal = str(error)
                return
            if old is not None:
                old.close()
            supervisor.values = None
        supervisor.take(certificate)
        self.get_logger().info(f"monitoring `{certificate.spec.name}`. {claim(certificate)}")
