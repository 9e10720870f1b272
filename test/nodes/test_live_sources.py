"""Each kind of source and cut gives the same runs over DDS as from a bag, and robots in namespaces keep apart."""

from functools import partial
from math import inf, nan

import numpy as np
import pytest

import trajcert
from bag_helpers import fix, goals, make, odometry, scan, transform, write_bag
from helpers import write_certificate, write_spec
from trajcert.recordings.bags.reader import play
from trajcert.recordings.discovery import discover

pytest.importorskip("rclpy")
pytest.importorskip("tf2_msgs.msg")
from action_msgs.msg import GoalStatusArray
from nav_msgs.msg import Odometry
from sensor_msgs.msg import LaserScan, NavSatFix
from std_msgs.msg import UInt8
from tf2_msgs.msg import TFMessage

from ros_helpers import EVERY_QOS, LATCHED, Watched
from tf_helpers import tf_message
from verdict_helpers import TIMES, offline_verdicts

ORIGIN = [47.3977, 8.5456]
ON_MAP = {name: {"frame": "base_link", "in": "map", "field": f"translation.{name}"} for name in "xy"}
STATE = {
    "x": ON_MAP["x"],
    **{f"{kind}_range": {"topic": "scan", "field": "ranges", "as": kind} for kind in ("min", "max", "mean", "norm")},
    **{kind: {"topic": "fix", "as": kind, "origin": ORIGIN} for kind in ("east", "north")},
    "r": {"topic": "odom", "field": "pose.pose.position", "as": "norm"},
    "y": {"topic": "odom", "field": "pose.pose.position.y", "valid": {"field": "twist.twist.linear.x", "max": 1}},
}
KEYS = {"property": "safety", "horizon": 5.0, "max_gap": 2.0, "goal": None, "state": STATE, "tf": {"topic": "tf"}}
KEYS |= {"domain": {name: [-200, 200] for name in STATE}, "unsafe": {"box": {"min_range": [0, 0.3]}}}
CUTS = {
    "by_field": {"start": {"topic": "mode", "field": "data", "equals": 2}},
    "by_a_states_topic": {"start": {"topic": "odom", "field": "pose.pose.orientation.z"}},
    "by_goals": {"start": {"action": "go"}, "preempt": "continue"},
}
TOPICS = {
    "tf_static": (TFMessage, LATCHED),
    "tf": (TFMessage, 4000),
    "scan": (LaserScan, 4000),
    "fix": (NavSatFix, 4000),
    "odom": (Odometry, 4000),
    "mode": (UInt8, EVERY_QOS["latched, best effort"]),  # As PX4 publishes.
    "go/_action/status": (GoalStatusArray, LATCHED),
}
FAULTS = ["", "too close", "no fix", "flag", "blind", ""]


def trips(rng):
    """A trip of ten states for each fault, whose goal is replaced once. The robot has no fix before the first."""
    yield "tf_static", 0.0, transform(0, "map", "odom", 0.1)
    for step in range(16 * len(FAULTS) + 4):
        (trip, phase), t = divmod(step, 16), step / 10
        fault, done = FAULTS[trip] if phase == 9 else "", [6, 4] * trip
        if news := {4: (2, [2]), 6: (2, [2, 2]), 7: (2, [6, 2]), 14: (1, [6, 4])}.get(phase):
            yield "mode", t - 0.01, make("std_msgs/UInt8", news[0])
            yield "go/_action/status", t - 0.01, goals(*done, *news[1])
        ranges = [*rng.uniform(0.5, 9, 90), inf, nan, 0, -inf if fault == "too close" else 1]
        place = (ORIGIN + rng.normal(0, 1e-5, 2)).tolist()
        yield "tf", t, transform(t, "odom", "base_link", rng.normal(0, 0.01))
        yield "scan", t, scan(t, [nan] * 94 if fault == "blind" else ranges, (0.12, 7.7))
        yield "fix", t, fix(t, 0.0, 0.0, -1) if fault == "no fix" or step < 2 else fix(t, *place)
        yield "odom", t, odometry(t, *rng.normal(0, 0.01, 2), speed=2 * (fault == "flag"), yaw=4 <= phase < 14)


def test_every_source_and_cut_at_once(ros, tmp_path):
    bag = write_bag(tmp_path / "bag", [(f"/robot1/{name}", *rest) for name, *rest in trips(np.random.default_rng(0))])
    specs = {}
    for name, cut in CUTS.items():
        (tmp_path / name).mkdir()
        specs[name] = write_spec(tmp_path / name, **KEYS, episodes=cut)
        settings = {"spec": specs[name], "buffer": tmp_path / name / "buffer", "sync_wait": 2.0}
        ros.start("recorder", "-r", "__ns:=/robot1", "-r", f"__node:={name}", **settings)
    certificate = write_certificate(tmp_path, **KEYS, episodes=CUTS["by_field"])
    monitor = Watched(ros, namespace="/robot1", certificate=certificate, sync_wait=2.0)
    publishers = {f"/robot1/{n}": ros.node.create_publisher(k, f"/robot1/{n}", qos) for n, (k, qos) in TOPICS.items()}
    # A node has two subscriptions to a latched trigger.
    listeners = [4, 4, 4, 4, 4, 4, 2]
    ros.until(lambda: [publisher.get_subscription_count() for publisher in publishers.values()] == listeners)
    ros.spin(0.5)

    def publish(topic, data, _):
        publishers[topic].publish(bytes(data))
        ros.spin(0.004)

    play(discover(bag)[0][0], lambda topic: partial(publish, topic.name), pytest.fail)
    ros.until(lambda: monitor["run"] == str(len(FAULTS)) and monitor["in_run"] == "false")
    ended = {alert["run"]: alert for alert in monitor.alerts if alert["in_run"] == "false" and alert["run"] != "0"}
    offline = offline_verdicts(certificate, bag)
    assert [verdict for verdict, *_ in offline] == ["ok", "violation", "stale", "stale", "stale", "ok"]
    assert [signal for *_, signal in offline] == ["", "min_range", "east", "y", "min_range", ""]
    assert offline == [
        (end["last_verdict"], *(float(end[key]) if end[key] else None for key in TIMES), end["check"], end["signal"])
        for end in ended.values()
    ]
    for name, path in specs.items():
        spec = trajcert.load_spec(path)
        ros.until(lambda name=name: ros.health(f"/robot1/{name}").get("episodes") == str(len(FAULTS)))
        recorded = trajcert.read_episodes(spec, tmp_path / name / "buffer")
        for live, read in zip(recorded, trajcert.read_episodes(spec, bag), strict=True):
            assert (live.times.tolist(), live.lost) == (read.times.tolist(), read.lost) and len(read.times) == 10
            np.testing.assert_array_equal(live.states, read.states)


def test_without_a_fix_the_monitor_names_the_flag_and_latches_nothing(ros):
    state = {"x": {"topic": "fix", "as": "east", "origin": ORIGIN}, "y": STATE["y"]}
    keys = {"state": state, "unsafe": {"box": {"x": [-inf, -0.9]}}, "max_gap": 2.0, "horizon": 1e5}
    monitor = Watched(ros, certificate=write_certificate(ros.folder, property="safety", **keys))
    gps, wheels = ros.publisher(NavSatFix, "fix"), ros.publisher()

    def send(status, latitude, longitude):
        message = NavSatFix(latitude=latitude, longitude=longitude)
        message.status.status, message.header.stamp.sec, message.header.stamp.nanosec = status, *divmod(now(), 10**9)
        gps.publish(message)
        ros.stamp = now() / 1e9
        ros.send(wheels, 0, 0, step=0)

    def now():
        return ros.node.get_clock().now().nanoseconds

    ros.until(lambda: monitor.says("stale", "there is no fix"), meanwhile=lambda: send(-1, 0.0, 0.0))
    said = len(monitor.alerts)
    for _ in range(30):
        send(-1, 0.0, 0.0)
        ros.spin(0.02)
    assert all("there is no fix" in alert["reason"] for alert in monitor.alerts[said:]) and monitor["run"] == "0"
    ros.until(lambda: monitor.says("ok") and not monitor.stops[-1], meanwhile=lambda: send(0, *ORIGIN))
    assert "violation" not in monitor.verdicts


def test_two_robots_with_their_own_tf_run_side_by_side(ros):
    """One finds its tf by the spec's relative topic, and the other by the remapping that the launch files make."""
    keys = {"state": ON_MAP, "property": "safety", "horizon": 1e5, "max_gap": 3.0}
    relative = write_certificate(ros.folder, "relative.json", tf={"topic": "tf"}, **keys)
    remapped = "-r", "/tf:=tf", "-r", "/tf_static:=tf_static"
    one = Watched(ros, namespace="/one", certificate=relative)
    two = Watched(ros, *remapped, namespace="/two", certificate=write_certificate(ros.folder, **keys))
    # Each robot is in its initial set only by its own static link.
    places, tf = {"one": (-3, 0), "two": (-6, 0)}, {}
    for name, (x, _) in places.items():
        ros.publisher(TFMessage, f"/{name}/tf_static", LATCHED).publish(tf_message("map", "odom", -x))
        tf[name] = ros.publisher(TFMessage, f"/{name}/tf")

    def drive():
        for name, place in places.items():
            tf[name].publish(tf_message("odom", "base_link", *place))

    ros.until(lambda: all(robot.says("ok") and not robot.stops[-1] for robot in (one, two)), meanwhile=drive)
    places["one"], before = (-1, 1.2), len(two.stops)
    ros.until(lambda: one.says("violation") and one.stops[-1], meanwhile=drive)
    seen = len(two.stops)
    ros.until(lambda: len(two.stops) > seen + 3, meanwhile=drive)
    assert two.says("ok") and not any(two.stops[before:])
