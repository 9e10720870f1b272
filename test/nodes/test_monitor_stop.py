"""What stops the robot, what releases it, and which certificate decides. Each test has a real monitor."""

import math
import time

import numpy as np
import pytest
import yaml

import trajcert
from helpers import ROOT, certificate_of, lane_spec, write_certificate
from trajcert.alarm.value.network import Network, scaling

pytest.importorskip("rclpy")
from action_msgs.msg import GoalStatus, GoalStatusArray
from geometry_msgs.msg import Twist, TwistStamped
from std_msgs.msg import Bool, String

from ros_helpers import LATCHED, Watched

LONG = {"property": "safety", "horizon": 1e5, "max_gap": 60.0}
ON_REQUEST = LONG | {"episodes": {"start": "service"}}
POST, CLEAR, HOME = (2, 1.2), (1, 0), (0, 0)
MOVED = {"unsafe": {"box": {"x": [0.8, 1.2]}}}
"""An unsafe set around CLEAR."""


class Robot:
    def __init__(self, ros, certificate, *arguments, namespace="", **parameters):
        self.ros, self.namespace = ros, namespace
        self.monitor = Watched(ros, *arguments, namespace=namespace, certificate=certificate, **parameters)
        self.odom = ros.publisher(topic=f"{namespace}/odom")

    def at(self, place, verdict, stop, words=""):
        """Stay at a place until the monitor says this."""
        self.ros.until(
            lambda: self.monitor.says(verdict, words) and self.monitor.stops[-1] == stop,
            seconds=15,
            meanwhile=lambda: self.ros.send(self.odom, *place),
        )

    def stays(self, place, stop):
        heard = len(self.monitor.stops)
        self.ros.until(lambda: len(self.monitor.stops) > heard + 6, meanwhile=lambda: self.ros.send(self.odom, *place))
        assert set(self.monitor.stops[heard:]) == {stop}

    def reset(self):
        return self.ros.call(f"{self.namespace}/monitor/reset").message

    def uses(self, path):
        return self.monitor["certificate"] == f"lane {trajcert.load_certificate(path).digest}"


def refusal(ros, words):
    ros.until(lambda: words in ros.health("/monitor: certificate").get("message", ""), seconds=15)
    return ros.health("/monitor: certificate")


def offer(publisher, path):
    publisher.publish(String(data=path.read_text()))


def test_with_a_file_only_a_newer_offer_of_the_same_spec_replaces_it(ros, tmp_path):
    offers = ros.publisher(String, "synthesizer/certificate", LATCHED, listeners=0)
    offer(offers, write_certificate(tmp_path, "old.json", 50, **ON_REQUEST))
    time.sleep(0.05)
    file = write_certificate(tmp_path, "file.json", 100, **ON_REQUEST)
    robot = Robot(ros, file)
    assert refusal(ros, "published before")["source"] == str(file)
    offer(offers, write_certificate(tmp_path, "other.json", 100, **ON_REQUEST | MOVED))
    assert refusal(ros, "differs in `unsafe`")["digest"] == trajcert.load_certificate(file).digest
    assert robot.uses(file) and "differs in `unsafe`" in ros.log(robot.monitor.process)
    better = write_certificate(tmp_path, "better.json", 200, **ON_REQUEST, synthesis={"seed": 5})
    offer(offers, better)
    ros.until(lambda: robot.uses(better) and ros.health("/monitor: certificate")["message"].startswith("using"))
    assert ros.health("/monitor: certificate")["source"] == "/synthesizer/certificate"


def test_never_holds_to_the_file_and_no_offer_cancels_its_change(ros, tmp_path):
    file, copy = (write_certificate(tmp_path, name, 100, **ON_REQUEST) for name in ("file.json", "copy.json"))
    robot, offers = Robot(ros, file, accept="never"), ros.publisher(String, "synthesizer/certificate", LATCHED)
    ros.call("monitor/start")
    robot.at(HOME, "ok", False)
    file.write_text("{")
    refusal(ros, "file.json")
    write_certificate(tmp_path, "file.json", 200, **ON_REQUEST)
    ros.until(lambda: ros.health("/monitor: certificate")["pending"])
    offer(offers, copy)
    refusal(ros, "`accept` is never")
    assert robot.uses(copy)
    ros.call("monitor/end")
    ros.until(lambda: robot.uses(file))


def test_no_offer_stands_in_for_a_missing_file(ros, tmp_path):
    monitor = Watched(ros, certificate=tmp_path / "typo.json")
    offer(ros.publisher(String, "synthesizer/certificate", LATCHED), write_certificate(tmp_path, **LONG))
    assert "typo.json" in refusal(ros, "no certificate has been loaded from the file")["message"]
    assert not monitor["certificate"] and all(monitor.stops)


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"accept": "same"}, "any, same_spec, never"),
        ({"accept": "never"}, "set `certificate` too"),
        ({"stop_on": "false"}, "alert, severe, violation"),
    ],
)
def test_a_bad_parameter_is_named(ros, parameters, words):
    child = ros.start("monitor", **parameters)
    assert child.wait(20) == 2 and words in ros.log(child)


def test_the_unsafe_set_latches_outside_a_run_until_a_reset_and_again_at_each_entry(ros, tmp_path):
    robot = Robot(ros, write_certificate(tmp_path, "file.json", 100, **ON_REQUEST), accept="any")
    monitor, offers = robot.monitor, ros.publisher(String, "synthesizer/certificate", LATCHED)
    robot.at(POST, "violation", True, "outside a run")
    assert all(monitor.stops) and monitor["check"] == "unsafe" and monitor["signal"] in ("x", "y")
    assert robot.reset() == "released"
    robot.at(POST, "violation", False)
    offer(offers, better := write_certificate(tmp_path, "better.json", 200, **ON_REQUEST))
    ros.until(lambda: robot.uses(better))
    robot.stays(POST, False)
    robot.at(CLEAR, "idle", False)
    assert not monitor["check"]

    with ros.paused(monitor.process):  # In and out again between two ticks.
        ros.send(robot.odom, *POST)
        ros.send(robot.odom, *CLEAR)
    robot.at(CLEAR, "idle", True, "stopped until ~/reset, by a state outside a run: entered the unsafe set")
    assert monitor["check"] == "unsafe"

    robot.at(POST, "violation", True)
    robot.reset()
    robot.at(POST, "violation", False)
    offer(offers, moved := write_certificate(tmp_path, "moved.json", **ON_REQUEST | MOVED))
    ros.until(lambda: robot.uses(moved))
    robot.at(CLEAR, "violation", True, "stopped until ~/reset")
    assert monitor["signal"] == "x"


def test_a_reset_inside_lets_the_robot_out_while_its_goal_still_executes(ros, tmp_path):
    robot = Robot(ros, write_certificate(tmp_path, **LONG, episodes={"start": {"action": "go"}}))
    goals = ros.publisher(GoalStatusArray, "go/_action/status", LATCHED)
    robot.at(HOME, "idle", False)
    goals.publish(GoalStatusArray(status_list=[GoalStatus(status=2)]))
    robot.at(HOME, "ok", False)
    robot.at(POST, "violation", True)
    robot.reset()
    robot.at(POST, "violation", False)
    robot.stays(POST, False)
    robot.at(CLEAR, "idle", False)
    robot.at(POST, "violation", True, "outside a run")


def test_the_unsafe_set_latches_after_the_horizon(ros, tmp_path):
    robot = Robot(ros, write_certificate(tmp_path, **LONG | {"horizon": 1.0}))
    robot.at(HOME, "ok", False)
    robot.at(CLEAR, "idle", False)
    robot.at(POST, "violation", True, "outside a run")
    robot.at(CLEAR, "idle", True)
    assert robot.monitor["last_verdict"] == "ok"


@pytest.mark.parametrize(
    ("place", "verdict", "words"), [((math.nan, 0), "alert", "NaN"), (POST, "violation", "unsafe set")]
)
def test_with_stop_on_violation_an_alert_does_not_stop_but_what_follows_does(ros, tmp_path, place, verdict, words):
    spec, file = lane_spec(**LONG), write_certificate(tmp_path, **LONG)
    rising = Network(*scaling(spec), ((np.array([[0.0], [1.0]]), np.array([-0.1])),))  # V > 0 from y = 0.2.
    layers = certificate_of(spec, rising).layers
    trajcert.load_certificate(file).model_copy(update={"layers": layers}).sealed().save(file)
    robot = Robot(ros, file, stop_on="violation")
    robot.at(HOME, "ok", False)
    heard = len(robot.monitor.stops)
    robot.at((1, 1), "alert", False)
    robot.reset()
    robot.stays((1, 1), False)
    assert not any(robot.monitor.stops[heard:])
    assert (robot.monitor["level"], robot.monitor["in_run"]) == (b"\x01", "true")
    ros.send(robot.odom, *place)
    robot.at(CLEAR, verdict, True, words)
    robot.stays(CLEAR, True)
    robot.reset()
    robot.at(CLEAR, "idle", False)


@pytest.mark.parametrize("kind", [Twist, TwistStamped])
def test_the_topics_of_the_twist_mux_file_lock_and_brake_in_a_namespace(ros, tmp_path, kind):
    mux = yaml.safe_load((ROOT / "config" / "twist_mux.yaml").read_text())["/**/twist_mux"]["ros__parameters"]
    inputs, lock = mux["topics"], mux["locks"]["trajcert"]
    # twist_mux passes the highest input that is not below a closed lock.
    assert inputs["navigation"]["priority"] < lock["priority"] <= inputs["brake"]["priority"]
    assert inputs["brake"]["priority"] < inputs["joystick"]["priority"] and lock["timeout"] > 0
    locks = ros.listen(Bool, f"/left/{lock['topic']}")
    brakes = ros.listen(kind, f"/left/{inputs['brake']['topic']}", read=lambda message: message)
    robot = Robot(ros, write_certificate(tmp_path, **LONG), namespace="/left")
    robot.at(HOME, "ok", False)
    robot.stays(HOME, False)
    brakes.clear()
    robot.stays(HOME, False)
    assert not brakes and not locks[-1]
    robot.at(POST, "violation", True)
    ros.until(lambda: len(brakes) > 5 and locks[-1])
    assert all(getattr(brake, "twist", brake) == Twist() for brake in brakes)
    assert kind is Twist or abs(brakes[-1].header.stamp.sec - time.time()) < 10
