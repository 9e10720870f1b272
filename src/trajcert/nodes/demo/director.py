"""The demo's director: it runs the story, checks each part of it, and tells it."""

import io
import json
import math
import time
from collections.abc import Callable, Iterator
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.parameter import Parameter
from std_msgs.msg import String, UInt32

from trajcert.certificate.file import parse_certificate
from trajcert.certificate.model import Certificate
from trajcert.certificate.verification import verify
from trajcert.certificate.wording import claim, percent
from trajcert.errors import TrajcertError
from trajcert.files import write_whole
from trajcert.logs.buffer import read_buffer
from trajcert.nodes.base import LATCHED, BaseNode
from trajcert.report.page import render
from trajcert.report.plots import runs_view
from trajcert.sim.robot import OBSTACLE_RADIUS

Story = Iterator[None]
_PATIENCE = 120.0
"""Real seconds to wait for any one thing to happen."""


class Director(BaseNode):
    """Exits with 0 only if every part of the story happened."""

    TICK = 0.1

    def __init__(self) -> None:
        super().__init__("demo")
        self._folder = self.path("folder", "Where the buffer is, and where the picture and the result go.")
        self._runs = self.setting("episodes", 120, "How many runs to record.")
        self._good_runs = self.setting("good_runs", 3, "How many good runs to watch.")
        self._seen: dict[str, Any] = {"recorded": 0}
        self._health: dict[str, dict[str, str]] = {}
        self._why_stopped = ""
        for kind, topic, key in (
            (UInt32, "recorder/episodes", "recorded"),
            (String, "synthesizer/certificate", "certificate"),
        ):
            self.create_subscription(
                kind, topic, lambda message, key=key: self._seen.update({key: message.data}), LATCHED
            )
        self.create_subscription(DiagnosticArray, "/diagnostics", self._note_health, 100)
        self._simulator = self.create_client(SetParametersAtomically, "simulator/set_parameters_atomically")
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
        yield from self._until(
            "the recorder to hear /odom", lambda: self._of("recorder: sources", "message") == "receiving"
        )
        _say(f"1. Recording {self._runs} runs of the robot under its own controller, faster than real time.")
        yield from self._direct(runs=self._runs)
        for done in range(1, self._runs + 1):
            yield from self._until(f"run {done}", lambda done=done: self._seen["recorded"] >= done)  # type: ignore[misc]
            if done % 20 == 0:
                _say(f"   {done} runs")

        _say("2. Learning a reach-while-avoid certificate.")
        yield from self._until(
            "a certificate", lambda: "certificate" in self._seen or self._of("synthesizer", "state") == "failed"
        )
        _expect("certificate" in self._seen, self._of("synthesizer", "message"))
        certificate = parse_certificate(self._seen["certificate"], "synthesizer/certificate")
        _say(f"   {claim(certificate)}")
        direct = percent(certificate.direct_risk)
        _say(f"   It rests on {certificate.episodes} runs. For the property alone, the bound is {direct}.")
        yield from self._until("the monitor to take it up", lambda: self._of("monitor", "stop") == "false")

        _say(f"3. Watching {self._good_runs} good runs, with the monitor's stop wired to the motors.")
        for number in range(1, self._good_runs + 1):
            yield from self._watch(number, speed=10.0, obey_stop=True)
            _expect(
                self._of("monitor", "last_verdict") == "ok", f"a good run was judged {self._of('monitor', 'message')}"
            )
            _say(f"   run {number}: ok")

        _say("4. Injecting a fault: the robot steers at the obstacle.")
        yield from self._watch(self._good_runs + 1, speed=2.0, fault="steering")
        yield from self._until("the last run's file", lambda: self._seen["recorded"] > self._runs + self._good_runs)
        self._conclude(certificate)

    def _conclude(self, certificate: Certificate) -> None:
        reading = read_buffer(certificate.spec, self._folder / "buffer")
        verified = verify(certificate, reading.episodes)
        runs = verified.runs
        faulty, alert_time = runs[-1], self._of("monitor", "alert_time")
        clearance = min(math.hypot(x, y) for x, y, *_ in faulty.episode.states.tolist()) - OBSTACLE_RADIUS
        _expect(bool(alert_time) and self._of("monitor", "stop") == "true", "the monitor did not say stop")
        live = float(alert_time), self._of("monitor", "check"), self._of("monitor", "signal")
        offline = faulty.status.alert_time, faulty.status.check, faulty.status.signal
        _expect(live == offline, f"the live verdict {live} and the offline one {offline} differ")
        _expect(clearance > 0, "the robot hit the obstacle")
        _say(f"   The monitor said stop: {self._why_stopped}.")
        _say(f"   The robot stopped {clearance:.2f} m short of the obstacle.")
        picture = io.BytesIO()
        runs_view(certificate, runs, (0, 1)).figure.savefig(picture, format="png", dpi=110)
        write_whole(self._folder / "demo.png", picture.getvalue())
        write_whole(self._folder / "report.html", render(certificate, verified, reading))
        _say(f"5. Picture: {self._folder / 'demo.png'}\n   Report:  {self._folder / 'report.html'}")
        result: dict[str, Any] = {
            "risk": certificate.risk,
            "runs": self._runs,
            "alert_time": float(alert_time),
            "clearance": clearance,
        }
        result["reason"] = self._why_stopped
        write_whole(self._folder / "result.json", json.dumps(result) + "\n")

    def _watch(self, number: int, **settings: Any) -> Story:
        """Drive one more run, until the monitor has judged it."""
        yield from self._direct(runs=self._runs + number, **settings)
        yield from self._until(
            f"the verdict on run {number}",
            lambda: self._of("monitor", "run") == str(number) and self._of("monitor", "in_run") == "false",
        )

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
        if not self._why_stopped and self._of("monitor", "alert_time"):
            self._why_stopped = self._of("monitor", "reason")

    def _of(self, status: str, key: str) -> str:
        return self._health.get(status, {}).get(key, "")


def _say(line: str) -> None:
    print(line, flush=True)


def _expect(holds: bool, otherwise: str) -> None:
    if not holds:
        raise TrajcertError(otherwise)
