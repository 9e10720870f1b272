"""The demo's director: it runs the story, checks each part of it, and tells it."""

import json
import shlex
import shutil
import time
from collections.abc import Callable, Iterator
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.parameter import Parameter
from std_msgs.msg import String, UInt32
from std_srvs.srv import Trigger

from trajcert.assess.claim import claim, percent
from trajcert.assess.verification import reference_runs, verify
from trajcert.certificate.file import parse_certificate
from trajcert.certificate.model import Certificate
from trajcert.demo.simulator import role_of
from trajcert.errors import TrajcertError
from trajcert.files import write_whole
from trajcert.nodes.base import ERROR, LATCHED, BaseNode
from trajcert.recordings.buffer.reader import read_buffer
from trajcert.report.bands import Band, run_view
from trajcert.report.failures import COLOURS
from trajcert.report.page import render
from trajcert.report.plots import runs_view

Story = Iterator[None]
_PATIENCE = 120.0
"""Real seconds to wait for any one thing to happen."""
_MOST_FALSE_ALARMS = 5
"""The risk allows a false alarm now and then. With more than these, the demo fails."""
_NOT_BEGUN = ("", "waiting")


class Director(BaseNode):
    """Exits with 0 only if every part of the story happened."""

    TICK = 0.1

    def __init__(self) -> None:
        super().__init__("demo")
        self._role = role_of(self)
        self._folder = self.path("folder", "Where the buffer is, and where the picture and the result go.")
        self._runs = self.setting("episodes", 120, "How many runs to record.")
        self._good_runs = self.setting("good_runs", 3, "How many good runs to watch.")
        self._seen: dict[str, Any] = {"recorded": 0}
        self._health: dict[str, dict[str, str]] = {}
        self._heard = False
        self._why_stopped = ""
        self._watched = self._false_alarms = 0
        for kind, topic, key in (
            (UInt32, "recorder/episodes", "recorded"),
            (String, "synthesizer/certificate", "certificate"),
        ):
            self.create_subscription(
                kind, topic, lambda message, key=key: self._seen.update({key: message.data}), LATCHED
            )
        self.create_subscription(DiagnosticArray, "/diagnostics", self._note_health, 100)
        self._simulator = self.create_client(SetParametersAtomically, "simulator/set_parameters_atomically")
        self._reset = self.create_client(Trigger, "monitor/reset")
        self._story = self._tell()

    def tick(self) -> None:
        try:
            next(self._story)
        except StopIteration:
            self.exit_status = 0
        except TrajcertError as error:
            self.get_logger().error(f"The demo failed: {error}")
            self.exit_status = 1

    def _tell(self) -> Story:
        yield from self._until("the recorder to hear the robot", lambda: self._heard)
        _say(f"1. Recording {self._runs} runs of the robot under its own controller, faster than real time.")
        yield from self._direct(runs=self._runs)
        for done in range(1, self._runs + 1):
            yield from self._until(f"run {done}", lambda done=done: self._seen["recorded"] >= done)  # type: ignore[misc]
            if done % max(20, self._runs // 10) == 0:
                _say(f"   {done} runs")

        _say("2. Learning a certificate.")
        yield from self._until("the synthesizer to begin", lambda: self._of("synthesizer", "state") not in _NOT_BEGUN)
        while self._of("synthesizer", "state") == "learning":  # It always ends, but how soon depends on the machine.
            yield
        yield from self._until(
            "a certificate", lambda: "certificate" in self._seen or self._of("synthesizer", "state") == "failed"
        )
        _expect("certificate" in self._seen, self._of("synthesizer", "message"))
        certificate = parse_certificate(self._seen["certificate"], "synthesizer/certificate")
        # For an audit, which would refuse the faulty run that the buffer is about to get.
        shutil.copytree(self._folder / "buffer", self._folder / "learned_from")
        _say(f"   {claim(certificate)}")
        direct = percent(certificate.direct_risk)
        _say(
            f"   It is based on {certificate.episodes} runs. For violations alone, without alerts, the bound is "
            f"{direct}."
        )
        if certificate.bound == "compression":
            _say(
                f"   Compression set: {certificate.compression} of {certificate.episodes} runs. Discarded: "
                f"{len(certificate.with_role('discarded'))}. Risk by Theorem 1: {certificate.compression_risk:.4f}."
            )
        yield from self._until("the monitor to take it up", lambda: self._of("monitor", "stop") == "false")

        _say(f"3. Watching {self._good_runs} good runs, with the monitor's stop wired to the motors.")
        role = self._role
        while self._watched - self._false_alarms < self._good_runs:
            yield from self._watch(speed=role.speeds[0], obey_stop=True)
            if self._of("monitor", "last_verdict") == "ok":
                _say(f"   run {self._watched}: ok")
            else:
                yield from self._excuse(certificate)

        _say(f"4. Injecting a fault: {role.fault_story}.")
        while True:
            yield from self._watch(speed=role.speeds[1], obey_stop=True, fault=role.fault)
            if self._of("simulator", "stopped_without_fault") == "false":
                break
            yield from self._excuse(certificate)
        yield from self._until("the last run's file", lambda: self._seen["recorded"] >= self._runs + self._watched)
        self._conclude(certificate)

    def _conclude(self, certificate: Certificate) -> None:
        reading = read_buffer(certificate.spec, self._folder / "buffer")
        verified = verify(certificate, reading.episodes)
        runs = verified.runs
        faulty, alert_time = runs[-1], self._of("monitor", "alert_time")
        clearance = self._role.clearance(faulty.episode)
        _expect(bool(alert_time) and self._of("monitor", "stop") == "true", "the monitor did not say stop")
        live = float(alert_time), self._of("monitor", "check"), self._of("monitor", "signal")
        offline = faulty.status.alert_time, faulty.status.check, faulty.status.signal
        _expect(live == offline, f"the live verdict {live} and the offline one {offline} differ")
        _expect(clearance > 0, f"the robot hit {self._role.hazard}")
        _say(f"   The monitor said stop: {self._why_stopped}.")
        distance = f"{clearance:.2f} {self._role.unit}".rstrip()
        _say(f"   The robot stopped {distance} short of {self._role.hazard}.")
        write_whole(self._folder / "demo.png", runs_view(certificate, runs, self._role.axes).png())
        alert = run_view(certificate.spec, Band(reference_runs(runs)), faulty, COLOURS[0], alone=True)
        write_whole(self._folder / "alert.png", alert.png())
        write_whole(self._folder / "report.html", render(certificate, verified, reading, [self._folder / "buffer"]))
        _say(f"5. Picture: {self._folder / 'demo.png'}")
        _say(f"   Alert:   {self._folder / 'alert.png'}")
        _say(f"   Report:  {self._folder / 'report.html'}")
        audited = (str(self._folder / name) for name in ("certificate.json", "learned_from"))
        _say(f"   Audit:   {shlex.join(['trajcert', 'audit', *audited])}")
        result: dict[str, Any] = {
            "risk": certificate.risk,
            "runs": self._runs,
            "compression": certificate.compression,
            "discarded": len(certificate.with_role("discarded")),
            "alert_time": float(alert_time),
            "clearance": clearance,
            "false_alarms": self._false_alarms,
        }
        result["reason"] = self._why_stopped
        write_whole(self._folder / "result.json", json.dumps(result) + "\n")

    def _watch(self, **settings: Any) -> Story:
        """Drive one more run, until it has ended and the monitor has judged it."""
        self._watched, self._why_stopped = self._watched + 1, ""
        number, total = self._watched, self._runs + self._watched
        yield from self._direct(runs=total, **settings)
        yield from self._until(f"the end of run {number}", lambda: self._of("simulator", "runs") == str(total))
        yield from self._until(
            f"the verdict on run {number}",
            lambda: self._of("monitor", "run") == str(number) and self._of("monitor", "in_run") == "false",
        )

    def _excuse(self, certificate: Certificate) -> Story:
        """Own up to a false alarm and release the robot, unless there have been too many."""
        _expect(bool(self._why_stopped), f"a good run was judged {self._of('monitor', 'message')}")
        self._false_alarms += 1
        _say(f"   run {self._watched}: a false alarm, with no fault injected: {self._why_stopped}.")
        _expect(
            self._false_alarms <= _MOST_FALSE_ALARMS,
            f"{self._false_alarms} of {self._watched} runs raised a false alarm",
        )
        _say(f"   The certificate allows that in {percent(certificate.risk)} of runs. Resetting the monitor.")
        yield from self._until("the monitor's reset", self._reset.service_is_ready)
        yield from self._until("the monitor's answer", self._reset.call_async(Trigger.Request()).done)
        yield from self._until("the monitor to release the robot", lambda: self._of("monitor", "stop") == "false")

    def _direct(self, **settings: Any) -> Story:
        yield from self._until("the simulator", self._simulator.service_is_ready)
        parameters = [Parameter(name, value=value).to_parameter_msg() for name, value in settings.items()]
        answer = self._simulator.call_async(SetParametersAtomically.Request(parameters=parameters))
        yield from self._until("the simulator's answer", answer.done)
        _expect(answer.result().result.successful, f"the simulator refused {settings}")

    def _until(self, what: str, happened: Callable[[], bool]) -> Story:
        deadline = time.monotonic() + _PATIENCE
        while not happened():
            _expect(time.monotonic() < deadline, f"waited {_PATIENCE:g} s for {what}")
            yield

    def _note_health(self, array: Any) -> None:
        for status in array.status:
            name = status.name.removeprefix(self.get_namespace()).lstrip("/")
            self._health[name] = {"message": status.message} | {pair.key: pair.value for pair in status.values}
            if name == "recorder: sources":  # It may warn of the first poses, which came before tf was whole.
                self._heard = status.level != ERROR
        current = self._of("monitor", "run") == str(self._watched)
        if current and not self._why_stopped and self._of("monitor", "alert_time"):
            self._why_stopped = self._of("monitor", "reason")

    def _of(self, status: str, key: str) -> str:
        return self._health.get(status, {}).get(key, "")


def _say(line: str) -> None:
    print(line, flush=True)


def _expect(holds: bool, otherwise: str) -> None:
    if not holds:
        raise TrajcertError(otherwise)
