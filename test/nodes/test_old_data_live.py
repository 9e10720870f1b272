"""Old data and absent triggers stop the robot, and other publishers do not. Real nodes, in processes of their own."""

import time

import pytest

from helpers import LANE, write_certificate

pytest.importorskip("rclpy")
from diagnostic_msgs.msg import DiagnosticStatus
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool

from ros_helpers import LATCHED, Watched, odometry

LONG = {"property": "safety", "goal": None, "horizon": 1e5, "max_gap": 1.0}


def test_a_publisher_that_falls_behind_stops_the_robot(ros, tmp_path):
    monitor, odom = Watched(ros, certificate=write_certificate(tmp_path, **LONG)), ros.publisher()
    ros.until(lambda: monitor.says("ok"), meanwhile=lambda: odom.publish(odometry(time.time(), 0, 0)))
    since = time.time()
    slow = lambda: odom.publish(odometry(since + (time.time() - since) / 4, 0, 0))  # noqa: E731
    ros.until(lambda: monitor.says("stale", "older than max_gap") and monitor.stops[-1], meanwhile=slow)


def keep(ros, seconds, send):
    until = time.monotonic() + seconds
    ros.until(lambda: time.monotonic() > until, meanwhile=send)


def test_data_on_another_clock_that_resumes_late_stops_the_robot_until_it_catches_up(ros, tmp_path):
    monitor, odom = Watched(ros, certificate=write_certificate(tmp_path, **LONG)), ros.publisher()
    current, late = (lambda lag=lag: odom.publish(odometry(time.time() - 5000 - lag, 0, 0)) for lag in (0, 1.8))
    ros.until(lambda: monitor.says("ok"), meanwhile=current)
    ros.spin(2)
    keep(ros, 0.3, late)
    ros.call("monitor/reset", late)
    keep(ros, 0.5, late)
    assert monitor.says("stale", "fallen behind") and monitor.stops[-1]
    keep(ros, 0.3, current)
    ros.call("monitor/reset", current)
    ros.until(lambda: not monitor.stops[-1], 10, current)


def test_data_from_before_a_reset_of_the_simulation_stops_the_robot_until_it_follows(ros, tmp_path):
    monitor = Watched(ros, certificate=write_certificate(tmp_path, **LONG), use_sim_time=True)
    odom, clock, since = ros.publisher(), ros.publisher(Clock, "/clock", 10), time.time()

    def starting_at(clock_start, stamp_start):
        def send():
            clock.publish(Clock(clock=odometry(clock_start + time.time() - since, 0, 0).header.stamp))
            odom.publish(odometry(stamp_start + time.time() - since, 0, 0))

        return send

    ros.until(lambda: monitor.says("ok"), meanwhile=starting_at(100, 100))
    keep(ros, 1.5, starting_at(1, 100))
    ros.call("monitor/reset", starting_at(1, 100))
    keep(ros, 0.3, starting_at(1, 100))
    assert monitor.says("stale", "from before /clock was reset") and monitor.stops[-1]
    keep(ros, 1.5, starting_at(1, 1))
    ros.call("monitor/reset", starting_at(1, 1))
    ros.until(lambda: not monitor.stops[-1], 10, starting_at(1, 1))


def test_a_monitor_that_falls_behind_its_queue_says_so_though_there_are_no_stamps(ros, tmp_path):
    monitor = Watched(ros, certificate=write_certificate(tmp_path, **LONG | {"time": "receive", "max_gap": 0.05}))
    odom = ros.publisher()

    def flood():
        with ros.paused(monitor.process):
            for _ in range(3000):
                ros.send(odom, 1, 0)
        ros.spin(1)

    ros.until(lambda: any("behind" in a["reason"] and a["stop"] == "true" for a in monitor.alerts), meanwhile=flood)


def test_a_trigger_without_a_publisher_is_stale(ros, tmp_path):
    monitor = Watched(ros, certificate=write_certificate(tmp_path, **LONG, episodes={"start": {"topic": "runing"}}))
    odom, _ = ros.publisher(), ros.publisher(Bool, "running", listeners=0)
    park = lambda: ros.send(odom, 0, 0)  # noqa: E731
    words = "no run can start: nothing publishes /runing; did you mean /running?"
    ros.until(lambda: monitor.says("stale", words) and monitor.stops[-1], meanwhile=park)
    ros.publisher(Bool, "runing", listeners=0)
    ros.until(lambda: monitor.says("idle") and not monitor.stops[-1], meanwhile=park)


def test_another_publisher_s_joints_and_frame_do_not_matter(ros, tmp_path):
    state = {name: {"topic": "joints", "field": f"position[{name}]"} for name in LANE["state"]}
    monitor = Watched(ros, certificate=write_certificate(tmp_path, state=state, **LONG))
    publishers, sent = [ros.publisher(JointState, "joints") for _ in range(2)], []

    def both():
        sent.append(time.time())
        for publisher, frame, names in zip(publishers, ("hand", "arm"), ("ab", "xy"), strict=True):
            stamped = odometry(sent[-1], 0, 0, frame).header
            publisher.publish(JointState(header=stamped, name=list(names), position=[0.0, 0.0]))

    ros.until(lambda: len(sent) > 30, meanwhile=both)
    assert monitor.says("ok") and not monitor.stops[-1]


@pytest.mark.parametrize(("last", "verdict", "runs"), [(False, "idle", "0"), (True, "ok", "1")])
def test_only_the_last_of_a_trigger_s_stored_messages_counts(ros, tmp_path, last, verdict, runs):
    running = ros.node.create_publisher(Bool, "running", LATCHED)
    for value in (True, False, True, False, last):
        running.publish(Bool(data=value))
    keys = LONG | {"max_gap": 30, "episodes": {"start": {"topic": "running"}}}
    monitor, odom = Watched(ros, certificate=write_certificate(tmp_path, **keys)), ros.publisher()
    ros.until(lambda: monitor.says(verdict), meanwhile=lambda: odom.publish(odometry(time.time(), 0, 0)))
    assert (monitor["stop"], monitor["run"]) == ("false", runs)


def test_a_publisher_of_another_type_stops_the_robot(ros, tmp_path):
    monitor, odom = Watched(ros, certificate=write_certificate(tmp_path, **LONG)), ros.publisher()
    send = lambda: odom.publish(odometry(time.time(), 0, 0))  # noqa: E731
    ros.until(lambda: monitor.says("ok"), meanwhile=send)
    ros.start("monitor", "-r", "__node:=other", "-r", "~/value:=odom")  # One process cannot publish both types.
    ros.until(lambda: monitor.says("stale", "/odom is published as both") and monitor.stops[-1], meanwhile=send)


def test_a_frame_that_is_not_the_certified_one_is_named(ros, tmp_path, lane):
    lane[0].model_copy(update={"frames": {"odom": "map"}}).sealed().save(tmp_path / "c.json")
    monitor, odom = Watched(ros, certificate=tmp_path / "c.json"), ros.publisher()
    send = lambda: odom.publish(odometry(time.time(), 1, 0))  # noqa: E731
    ros.until(lambda: monitor.says("idle", "the certified runs had `map`"), meanwhile=send)
    assert monitor["level"] == DiagnosticStatus.WARN
