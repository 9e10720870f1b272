"""A robot that waits at its dock and gets its goal once, over DDS."""

import numpy as np
import pytest

import trajcert
from bag_helpers import odometry as recorded
from bag_helpers import write_bag
from helpers import LANE, answer, lane_run, write_certificate, write_spec

pytest.importorskip("rclpy")
from std_msgs.msg import Float64, String

from ros_helpers import LATCHED, Watched, odometry

TASK = {
    "max_gap": 1.0,
    "state": LANE["state"]
    | {"gx": {"topic": "goal", "field": "pose.pose.position.x", "hold": True}, "left": {"expr": "abs(x - gx)"}},
    "domain": LANE["domain"] | {"gx": [-1, 5], "left": [-1, 6]},
    "goal": {"box": {"left": [0, 0.3]}},
    "episodes": {"start": "departure"},
}


def test_ten_horizons_parked_stop_nothing_and_the_trips_are_those_of_a_bag(ros, tmp_path):
    certificate, spec = write_certificate(tmp_path, **TASK), write_spec(tmp_path, **TASK)
    ros.start("recorder", spec=spec, buffer=tmp_path / "buffer")
    monitor = Watched(ros, certificate=certificate)
    odom, goal = ros.publisher(listeners=2), ros.publisher(topic="goal", qos=LATCHED, listeners=4)
    rng, bag = np.random.default_rng(0), []

    def drive(states):
        for x, y in states:
            ros.send(odom, x, y)
            bag.append(("/odom", ros.stamp, recorded(ros.stamp, x, y)))
            ros.spin(0.002)

    def park(steps):
        drive(rng.normal(0, 0.01, (steps, 2)))

    def send_goal(x):
        ros.spin(0.1)  # DDS keeps no order between two topics.
        goal.publish(odometry(0, x, 0))
        bag.append(("/goal", ros.stamp + 0.01, recorded(None, x)))
        ros.spin(0.1)

    ros.until(lambda: monitor.says("idle"), meanwhile=lambda: park(1))
    quiet = len(monitor.stops)
    park(600)
    send_goal(4.0)
    park(600)
    assert monitor.says("idle") and monitor["run"] == "0" and not any(monitor.stops[quiet:])
    assert "drift" not in ros.log(monitor.process)

    drive(lane_run(seconds=3.5).states)
    send_goal(4.6)
    park(5)
    assert not any(monitor.stops[quiet:])
    drive(lane_run(y=0.05, seconds=3.5).states)
    ros.until(lambda: ros.health("/recorder").get("episodes") == "2" and monitor["last_verdict"] == "violation")

    loaded, bag = trajcert.load_spec(spec), write_bag(tmp_path / "bag", bag)
    live, offline = (trajcert.read_episodes(loaded, data) for data in (tmp_path / "buffer", bag))
    assert [run.fingerprint for run in live] == [run.fingerprint for run in offline]
    assert [run["verdict"] for run in answer("verify", certificate, bag, status=1)["runs"]] == ["ok", "violation"]


def test_a_goal_outlasts_a_new_certificate_and_nothing_that_is_missing_goes_unsaid(ros, tmp_path):
    keys = TASK | {"horizon": 1e5, "episodes": {"start": {"topic": "mode", "field": "data"}}}
    monitor = Watched(ros, certificate=write_certificate(tmp_path, **keys), accept="any")
    odom, goal, mode = ros.publisher(), ros.publisher(topic="goal"), ros.publisher(Float64, "mode")
    offers = ros.publisher(String, "synthesizer/certificate", LATCHED)

    def at(x, verdict, words=""):
        ros.until(lambda: monitor.says(verdict, words), meanwhile=lambda: ros.send(odom, x, 0))

    def offer(**changes):
        used = monitor["certificate"]
        offers.publish(String(data=write_certificate(tmp_path, "new.json", **keys | changes).read_text()))
        ros.until(lambda: monitor["certificate"] != used, meanwhile=lambda: ros.send(odom, 0, 0))
        at(0, "idle")

    goal.publish(odometry(0, 4, 0))
    for value, verdict, words in ((0.0, "idle", ""), (np.nan, "stale", "`data` is NaN"), (0.0, "idle", "")):
        mode.publish(Float64(data=value))
        at(0, verdict, words)
    offer(risk_runs=2000)
    mode.publish(Float64(data=1.0))
    at(0, "ok")
    ros.send(odom, 4, 0)
    ros.spin(0.1)
    mode.publish(Float64(data=0.0))
    at(4, "idle")
    assert monitor["last_verdict"] == "ok"

    offer(horizon=2e5)
    ros.until(lambda: mode.publish(Float64(data=1.0)) or monitor.says("stale"), meanwhile=lambda: ros.send(odom, 0, 0))
    assert monitor["run"] == "2" and monitor.stops[-1]
