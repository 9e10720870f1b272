"""A shift over DDS: alerts, stops, resuming, a pause, lost data and a kill, and what the logbook makes of them."""

import numpy as np
import pytest

import trajcert
from helpers import ROOT, answer, lane_run, write_certificate
from trajcert.monitor.logbook.format import read_logbook, read_totals
from trajcert.spec.sources import Cutting

pytest.importorskip("rclpy")
from std_msgs.msg import Bool, Float64

from ros_helpers import LATCHED, Watched
from trajcert.nodes.base import OK

GOOD = lane_run().states


class Robot(Watched):
    """A monitor with a logbook, and the robot's side of its topics."""

    def __init__(self, ros, **parameters):
        self.ros, self.sent, self.margins = ros, 0, ros.listen(Float64, "monitor/margin")
        super().__init__(ros, logbook="log", **parameters)
        self.odom, self.flags = ros.publisher(), {}

    def say(self, topic, value):
        if topic not in self.flags:
            self.flags[topic] = self.ros.publisher(Bool, topic, LATCHED)
        self.flags[topic].publish(Bool(data=value))
        self.ros.spin(0.1)

    def drive(self, states):
        """Returns whether the robot is then stopped."""
        for x, y in states:
            self.ros.send(self.odom, x, y)
        self.sent += len(states)
        self.ros.until(lambda: len(self.margins) >= self.sent, seconds=10)
        self.ros.spin(0.1)
        return self.stops[-1]

    def end(self):
        """End the run, and return what the monitor says of it."""
        self.say("mission", False)
        self.ros.until(lambda: self["in_run"] == "false", seconds=10)
        return self.outcome()

    def outcome(self):
        times = [float(self[key]) if self[key] else None for key in ("alert_time", "severe_time")]
        return self["last_verdict"], self["signal"], self["check"], *times


def outcome(run):
    return tuple(run[key] for key in ("verdict", "signal", "check", "alert_time", "severe_time"))


@pytest.fixture
def learned(tmp_path):
    certificate = trajcert.load_certificate(ROOT / "test" / "formats" / "v2" / "certificate.json")
    cutting = Cutting.model_validate({"start": {"topic": "mission"}, "pause": {"topic": "waiting"}})
    spec = certificate.spec.model_copy(update={"episodes": cutting, "max_gap": 60.0})
    certificate.model_copy(update={"spec": spec}).sealed().save(tmp_path / "learned.json")
    return tmp_path / "learned.json"


def ordinary_error(path):
    """A run with an error in y that rings and is not severe."""
    monitor = trajcert.Monitor(trajcert.load_certificate(path))
    runs = (GOOD + np.outer(np.arange(61) == 20, [0, size]) for size in np.geomspace(1e-5, 1e-2, 60))
    return next(run for run in runs if monitor.judge(trajcert.Episode(np.arange(61) / 20, run)).verdict == "alert")


def test_a_shift(ros, tmp_path, learned):
    robot, live = Robot(ros, certificate=learned, stop_on="severe"), []
    robot.say("waiting", False), robot.say("mission", True), robot.drive(GOOD[:2]), robot.say("waiting", True)
    assert not robot.drive([GOOD[1]] * 6) and robot.says("ok", "rests") and robot["level"] == OK
    robot.say("waiting", False)
    assert not robot.drive(GOOD[2:54])
    live.append(robot.end())
    assert ros.call("monitor/resume").message == "the robot was not stopped"

    robot.say("mission", True)
    assert not robot.drive(ordinary_error(learned)) and robot.says("alert")
    live.append(robot.end())

    robot.say("mission", True)
    assert not robot.drive(GOOD[:5]) and robot.drive([(0.5, 0.05)] * 10) and robot["signal"] == "y"
    assert ros.call("monitor/resume").message == "released" and not robot.drive(GOOD[5:45])
    assert robot.drive([(4.2, 0)]) and robot["signal"] == "x"
    assert robot.drive([(4.2, 0)] * 30) and robot["in_run"] == "false"  # The horizon ends the run in the stop.
    live.append(robot.outcome())
    assert ros.call("monitor/resume").message == "released"
    assert not robot.drive([(4.2, 0)] * 5) and robot["in_run"] == "true"
    live.append(robot.end())
    ros.call("monitor/reset")

    assert robot.drive([(2, 1.2)]) and not ros.call("monitor/resume").success
    robot.drive(GOOD[:1]), ros.call("monitor/reset"), robot.say("mission", True), robot.drive(GOOD[:45])
    ros.until(lambda: ros.health("/monitor: logbook").get("runs") == "3")
    assert ros.health("/monitor: logbook")["level"] == OK
    ros.until(lambda: "\n2.2," in (tmp_path / "log" / "run-000005.partial").read_text())
    robot.process.kill(), robot.process.wait()

    book = read_logbook(tmp_path / "log")
    assert [line.verdict for line in book.lines[:3]] == ["ok", "alert", "alert"] and book.lines[4].verdict == "stale"
    assert [(line.resumes, line.continues) for line in book.lines[2:4]] == [(1, False), (1, True)]
    assert [line.stop_time for line in book.lines[:3]] == [None, None, 0.25]
    live[2] = (live[2][0], "y", *live[2][2:])  # Live, `signal` is that of the latest stop.
    assert [outcome(line.model_dump()) for line in book.lines[:4]] == live
    counts = book.counts
    assert (counts.runs, counts.severe, counts.stops, counts.unknown, counts.entries) == (4, 1, 1, 1, 1)
    assert (counts.k_failure, counts.k_severe) == (3, 2)
    verified = answer("verify", learned, tmp_path / "log", status=1)["runs"]
    assert list(map(outcome, verified[:-1])) == [one for one in live if one[0] != "ok"]
    assert verified[-1]["verdict"] == "stale"


def test_a_short_loss_of_data_is_released_and_counts_as_unknown(ros, tmp_path):
    certificate = write_certificate(tmp_path, property="safety", horizon=1e5, max_gap=1.0)
    robot = Robot(ros, certificate=certificate, resume_after=0.5)

    def send():
        ros.send(robot.odom, 0, 0)

    ros.until(lambda: robot.says("ok") and not robot.stops[-1], meanwhile=send)
    ros.until(lambda: robot.says("stale") and robot.stops[-1])
    ros.stamp += 1.5
    robot.stops.clear()
    ros.until(lambda: robot.stops and not robot.stops[-1], meanwhile=send)
    assert robot["verdict"] == "stale" and robot["run"] == "1" and "resume_after" in ros.log(robot.process)
    ros.call("monitor/end", meanwhile=send)
    ros.until(lambda: read_totals(tmp_path / "log").counts.runs, meanwhile=send)
    book = read_logbook(tmp_path / "log")
    assert (book.lines[0].resumes, book.counts.stale, book.counts.k_severe, book.counts.k_violation) == (1, 1, 1, 1)
    run = answer("verify", certificate, tmp_path / "log", status=1)["runs"][0]
    assert outcome(run) == pytest.approx(outcome(book.lines[0].model_dump()))
