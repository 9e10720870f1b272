"""What a monitor knows when it starts: an earlier stop, a run that was cut off, and whether a run is open."""

import json
import resource
import signal

import pytest

from helpers import write_certificate

pytest.importorskip("rclpy")
from action_msgs.msg import GoalStatus, GoalStatusArray
from diagnostic_msgs.msg import DiagnosticArray
from std_msgs.msg import Bool

from ros_helpers import LATCHED, Watched, facts
from trajcert.nodes.base import ERROR, OK, WARN

LONG = {"property": "safety", "horizon": 1e5, "max_gap": 60.0}
ON_REQUEST = LONG | {"episodes": {"start": "service"}}
POST, CLEAR, HOME = (2, 1.2), (1, 0), (0, 0)


class Life(Watched):
    """One process of the monitor. A killed one lingers in DDS, so each has topics and services of its own."""

    def __init__(self, ros, namespace="", **parameters):
        self.ros, self.own, self.name = ros, f"/life{len(ros.children)}", f"{namespace}/monitor"
        names = {name: f"{self.own}/monitor/{name}" for name in ("alerts", "stop", "reset", "start", "end")}
        remaps = [f"~/{name}:={to}" for name, to in names.items()] + [f"odom:={self.own}/odom"]
        self.alerts = ros.listen(DiagnosticArray, names["alerts"], LATCHED, lambda array: facts(array.status[0]))
        self.stops = ros.listen(Bool, names["stop"], LATCHED)
        self.odom = ros.publisher(topic=f"{self.own}/odom", listeners=0)
        words = [word for remap in [*remaps, f"__ns:={namespace or '/'}"] for word in ("-r", remap)]
        self.process = ros.start("monitor", *words, **parameters)
        ros.until(lambda: self.alerts and self.stops)

    def at(self, place, verdict, stop, words=""):
        self.ros.until(
            lambda: self.says(verdict, words) and self.stops[-1] == stop,
            seconds=10,
            meanwhile=lambda: self.ros.send(self.odom, *place),
        )

    def call(self, service):
        return self.ros.call(f"{self.own}/monitor/{service}").message

    def file_is(self, level, words=""):
        def said():
            health = self.ros.health(f"{self.name}: stop_file")
            return health.get("level") == level and words in health["message"]

        self.ros.until(said, seconds=10)

    def end(self, number=signal.SIGKILL):
        self.ros.spin(0.3 if number == signal.SIGKILL else 0)  # The disk is written just after the stop is sent.
        self.process.send_signal(number)
        self.process.wait(10)


def test_a_stop_outlives_every_restart_until_a_reset(ros, tmp_path):
    certificate = write_certificate(tmp_path, **ON_REQUEST)
    life = Life(ros, certificate=certificate)
    life.at(POST, "violation", True)
    life.end()

    life = Life(ros)
    assert life.says("stale", "no certificate") and "unsafe set" in life["reason"]
    life.end(signal.SIGTERM)

    other = write_certificate(tmp_path, "other.json", **ON_REQUEST, unsafe={"box": {"x": [3, 4]}})
    life = Life(ros, certificate=other, stop_on="violation")
    life.at(CLEAR, "idle", True, "stopped until ~/reset, by a state outside a run")
    assert all(life.stops) and life["reason"].count("before the restart") == 1
    Life(ros, "/left", certificate=certificate).at(CLEAR, "idle", False)
    assert life.call("reset") == "released"
    life.at(CLEAR, "idle", False)
    life.end()

    Life(ros, certificate=certificate).at(CLEAR, "idle", False)


@pytest.mark.parametrize(("number", "stop_on"), [(signal.SIGKILL, "alert"), (signal.SIGTERM, "violation")])
def test_a_run_that_was_open_is_stale(ros, tmp_path, number, stop_on):
    settings = {"certificate": write_certificate(tmp_path, **LONG), "stop_on": stop_on}
    life = Life(ros, **settings)
    life.at(HOME, "ok", False)
    life.end(number)
    life = Life(ros, **settings)
    ros.until(lambda: life["in_run"] == "true", meanwhile=lambda: ros.send(life.odom, *HOME))
    assert life.says("stale", "a run that was open") and life["last_verdict"] == "stale" and all(life.stops)
    life.call("reset")
    life.at(HOME, "ok", False)


def test_a_damaged_file_and_a_full_disk_stop_the_robot_and_are_reported(ros, tmp_path):
    file = tmp_path / "ros_home/trajcert/monitor/stop.json"
    file.parent.mkdir(parents=True)
    file.write_text('{"reasons": [')
    life = Life(ros, certificate=write_certificate(tmp_path, **ON_REQUEST))
    life.at(CLEAR, "idle", True, "is damaged")
    life.file_is(ERROR, "is damaged")
    assert all(life.stops)

    limits = resource.prlimit(life.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(life.process.pid, resource.RLIMIT_FSIZE, (0, limits[1]))
    life.call("reset")
    life.file_is(ERROR, "cannot be written")
    assert "a restart may stop the robot again" in life.call("reset")
    life.at(CLEAR, "idle", False)
    assert json.loads(file.read_text())["reasons"]
    resource.prlimit(life.process.pid, resource.RLIMIT_FSIZE, limits)
    life.file_is(OK)
    assert not json.loads(file.read_text())["reasons"]

    resource.prlimit(life.process.pid, resource.RLIMIT_FSIZE, (0, limits[1]))
    life.call("start")
    life.at(HOME, "ok", True, "cannot be written")
    life.end()
    life = Life(ros)
    assert "stopped until ~/reset" in life["reason"]


def test_without_a_place_for_the_file_it_starts_stopped_unless_told_to_keep_nothing(ros, tmp_path):
    (tmp_path / "ros_home").write_text("No folder.")
    certificate = write_certificate(tmp_path, **LONG)
    life = Life(ros, certificate=certificate)
    life.at(HOME, "ok", True, "ROS_HOME")
    life.file_is(ERROR, "cannot be written")
    assert all(life.stops)
    Life(ros, "/replay", certificate=certificate, keep_stop=False).at(HOME, "ok", False)


@pytest.mark.parametrize("start", [{"topic": "running"}, {"action": "go"}, "service"], ids=str)
def test_until_it_hears_its_trigger_it_warns_that_a_run_may_be_open(ros, tmp_path, start):
    running = ros.node.create_publisher(Bool, "running", 10)
    goals = ros.node.create_publisher(GoalStatusArray, "go/_action/status", LATCHED)
    running.publish(Bool(data=True))
    goals.publish(GoalStatusArray(status_list=[GoalStatus(status=GoalStatus.STATUS_CANCELING)]))
    life = Life(ros, certificate=write_certificate(tmp_path, **LONG, episodes={"start": start}))
    life.at(CLEAR, "idle", False, "not known whether a run is open")
    ros.spin(0.3)
    assert life["level"] == WARN

    def say_that_none_is():
        running.publish(Bool(data=False))
        goals.publish(GoalStatusArray(status_list=[GoalStatus(status=GoalStatus.STATUS_CANCELED)]))

    if start == "service":
        life.call("end")
    ros.until(lambda: life["level"] == OK, seconds=10, meanwhile=say_that_none_is)
    assert life.says("idle") and "not known" not in life["reason"]
