"""The monitor fails closed. Each test has a real monitor in a process of its own."""

import math
import time

import pytest

import trajcert
from helpers import LANE, lane_run, write_certificate, write_spec

pytest.importorskip("rclpy")
from action_msgs.msg import GoalStatus, GoalStatusArray
from rcl_interfaces.srv import DescribeParameters
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool, Float64, String
from visualization_msgs.msg import MarkerArray

from ros_helpers import LATCHED, Watched, odometry

LONG = {"property": "safety", "horizon": 1e5, "max_gap": 1.0}
"""One run that lasts as long as a test."""


def test_it_hears_late_restarted_and_best_effort_publishers_and_silence_stops_it(ros, tmp_path):
    monitor = Watched(ros, certificate=write_certificate(tmp_path, **LONG))
    ros.until(lambda: monitor.says("stale", "nothing publishes /odom") and monitor.stops[-1])
    for qos in (10, qos_profile_sensor_data, 10):
        odom = ros.publisher(qos=qos)
        # A clock that counts from a boot, and goes on during a silence.
        away, home = (lambda x=x, odom=odom: odom.publish(odometry(time.monotonic(), x, 0)) for x in (1, 0))
        for _ in range(10):
            away()
            ros.spin(0.02)
        ros.call("monitor/reset")
        ros.until(lambda: monitor.says("ok") and not monitor.stops[-1], meanwhile=home)
        ros.node.destroy_publisher(odom)
        ros.until(lambda: monitor.says("stale", "no new data from odom") and monitor.stops[-1])


def test_nan_latches_until_a_reset_and_the_unsafe_set_is_reported_outside_a_run(ros, tmp_path):
    monitor, odom = Watched(ros, certificate=write_certificate(tmp_path, **LONG)), ros.publisher()
    ros.until(lambda: monitor.says("ok"), meanwhile=lambda: ros.send(odom, 0, 0))
    ros.send(odom, math.nan, 0)
    for _ in range(20):
        ros.send(odom, 1, 0)
        ros.spin(0.02)
    assert monitor.says("stale", "NaN") and monitor.stops[-1]
    ros.call("monitor/reset")
    ros.until(lambda: monitor.says("idle") and not monitor.stops[-1], meanwhile=lambda: ros.send(odom, 1, 0))
    ros.until(lambda: monitor.says("violation", "outside a run"), meanwhile=lambda: ros.send(odom, 2, 1.2))


def test_one_silent_source_of_two_stops_it_and_unused_fields_may_be_nan(ros, tmp_path):
    state = LANE["state"] | {"y": {"topic": "joints", "field": "position[y]"}}
    monitor = Watched(ros, certificate=write_certificate(tmp_path, state=state, **LONG))
    odom, joints = ros.publisher(), ros.publisher(JointState, "joints")

    def both():
        ros.send(odom, 0, 0, step=0.02)
        names, values = ["y", "grip"], [0.0, math.nan]
        order = 1 if round(ros.stamp * 50) % 2 else -1
        joints.publish(
            JointState(header=odometry(ros.stamp, 0, 0).header, name=names[::order], position=values[::order])
        )

    ros.until(lambda: monitor.says("ok"), meanwhile=both)
    ros.until(
        lambda: monitor.says("stale", "joints") and monitor.stops[-1], meanwhile=lambda: ros.send(odom, 0, 0, 0.02)
    )


def test_a_clock_that_is_absent_stops_or_jumps(ros, tmp_path):
    monitor = Watched(ros, certificate=write_certificate(tmp_path, **LONG), use_sim_time=True)
    ros.until(lambda: monitor.says("stale", "nothing has come on /clock"))
    odom, clock = ros.publisher(), ros.publisher(Clock, "/clock", 10)

    def advance():
        clock.publish(Clock(clock=odometry(ros.stamp, 0, 0).header.stamp))
        ros.send(odom, 0, 0)

    def recover():
        for _ in range(70):
            advance()
            ros.spin(0.02)
        ros.call("monitor/reset")
        ros.until(lambda: monitor.says("ok") and not monitor.stops[-1], meanwhile=advance)

    recover()
    ros.until(lambda: monitor.says("stale", "/clock has stopped") and monitor.stops[-1])
    recover()
    ros.stamp -= 500
    ros.until(lambda: monitor.says("stale", "jumped") and monitor.stops[-1], meanwhile=advance)


def test_a_missed_deadline_is_reported_though_no_message_comes(ros, tmp_path):
    monitor = Watched(ros, certificate=write_certificate(tmp_path, horizon=1.0, max_gap=600))
    ros.send(ros.publisher(), 0, 0)
    ros.until(lambda: monitor.says("violation", "did not reach the goal by the horizon") and monitor.stops[-1])
    assert float(monitor["violation_time"]) == 1.0


def test_a_wrong_frame_field_or_clock_is_explained(ros, tmp_path):
    path = write_certificate(tmp_path, **LONG)
    monitor, odom = Watched(ros, certificate=path), ros.publisher()
    ros.until(
        lambda: "far from this node's clock" in ros.health("/monitor: sources").get("message", ""),
        meanwhile=lambda: ros.send(odom, 0, 0),
    )
    odom.publish(odometry(ros.stamp + 0.01, 0, 0, frame="map"))
    ros.until(lambda: monitor.says("stale", "frame_id changed") and monitor.stops[-1])
    write_certificate(tmp_path, state=LANE["state"] | {"x": {"topic": "odom", "field": "pose.position.x"}}, **LONG)
    ros.call("monitor/reset")
    ros.until(
        lambda: monitor.says("stale", "Did you mean `pose.pose.position.x`"), meanwhile=lambda: ros.send(odom, 1, 0)
    )


def test_a_bad_certificate_is_refused_and_a_good_one_waits_for_the_run_s_end(ros, tmp_path):
    keys = LONG | {"episodes": {"start": "service"}}
    old, new = (write_certificate(tmp_path, f"{runs}.json", runs, **keys) for runs in (100, 200))
    risks = [trajcert.load_certificate(path).risk for path in (old, new)]
    monitor, odom = Watched(ros, certificate=old), ros.publisher()
    offers, park = ros.publisher(String, "synthesizer/certificate", LATCHED), lambda: ros.send(odom, 0, 0)
    ros.until(lambda: monitor.says("idle"), meanwhile=park)
    assert not ros.call("monitor/end", park).success and ros.call("monitor/start", park).success
    offers.publish(String(data=new.read_text().replace('"episodes": 200', '"episodes": 900')))
    ros.until(lambda: "refused" in ros.health("/monitor: certificate").get("message", ""), meanwhile=park)
    offers.publish(String(data=new.read_text()))
    ros.until(lambda: ros.health("/monitor: runs") and monitor.says("ok"), meanwhile=park)
    assert not ros.call("monitor/start", park).success and float(monitor["risk"]) == risks[0]
    assert ros.call("monitor/end", park).success
    ros.until(lambda: float(monitor["risk"]) == risks[1] and monitor["last_verdict"] == "ok", meanwhile=park)


def test_missed_messages_are_counted(ros, tmp_path):
    values = ros.listen(Float64, "monitor/value")
    monitor = Watched(ros, certificate=write_certificate(tmp_path, **LONG | {"max_gap": 60}))
    odom = ros.publisher(qos=qos_profile_sensor_data)
    ros.until(lambda: values, meanwhile=lambda: ros.send(odom, 0, 0))
    with ros.paused(monitor.process):
        for _ in range(6000):
            ros.send(odom, 0, 0, step=0.001)
    ros.until(
        lambda: int(ros.health("/monitor: sources").get("missed", 0)) >= 1000, meanwhile=lambda: ros.send(odom, 0, 0)
    )


def test_too_many_failed_runs_are_reported_as_drift(ros, tmp_path):
    monitor, odom = Watched(ros, certificate=write_certificate(tmp_path, max_gap=2)), ros.publisher()
    for swerve in (0, 0, 0, 1.2, 1.2, 1.2, 1.2):
        ros.play(odom, lane_run(swerve=swerve))
    ros.until(lambda: ros.health("/monitor: runs").get("runs") == "7", meanwhile=lambda: ros.send(odom, 4, 0))
    assert "drift: 4 of 7 runs failed" in ros.health("/monitor: runs")["message"] and monitor.stops[-1]


@pytest.mark.parametrize("start", [{"topic": "running"}, {"action": "go"}])
def test_runs_are_cut_by_a_topic_or_an_action_alike_in_both_nodes(ros, tmp_path, start):
    keys = LONG | {"episodes": {"start": start}, "max_gap": 5.0}
    ros.start("recorder", spec=write_spec(tmp_path, **keys), buffer=tmp_path / "buffer")
    monitor, odom = Watched(ros, certificate=write_certificate(tmp_path, **keys)), ros.publisher(listeners=2)
    kind, topic = (Bool, "running") if "topic" in start else (GoalStatusArray, "go/_action/status")
    trigger, park = ros.publisher(kind, topic, LATCHED, listeners=2), lambda: ros.send(odom, 0, 0)
    ros.until(lambda: monitor.says("idle"), meanwhile=park)
    for running, verdict, recording in ((True, "ok", "true"), (False, "idle", "false")):
        trigger.publish(
            Bool(data=running) if kind is Bool else kind(status_list=[GoalStatus(status=2 if running else 4)])
        )
        ros.until(
            lambda v=verdict, r=recording: monitor.says(v) and ros.health("/recorder").get("recording") == r,
            meanwhile=park,
        )
    (run,) = trajcert.read_episodes(trajcert.load_spec(tmp_path / "spec.yaml"), tmp_path / "buffer")
    assert monitor["last_verdict"] == "ok" and not run.lost


def test_two_robots_side_by_side_with_markers_and_described_parameters(ros, tmp_path):
    path = write_certificate(tmp_path, **LONG)
    left = Watched(ros, namespace="/left", certificate=path)
    right = Watched(ros, "-r", "odom:=wheels", namespace="/right", certificate=path)
    drawn = ros.listen(MarkerArray, "/right/monitor/markers", LATCHED, lambda array: {m.ns: m for m in array.markers})
    topics = ros.publisher(topic="/left/odom"), ros.publisher(topic="/right/wheels")

    def drive(*places):
        for topic, place in zip(topics, places, strict=True):
            ros.send(topic, *place)

    ros.until(lambda: left.says("ok") and right.says("ok"), meanwhile=lambda: drive((0, 0), (0, 0)))
    drawn.clear()
    red = lambda: drawn and (drawn[-1]["robot"].color.r, drawn[-1]["robot"].color.g) == (1, 0)  # noqa: E731
    ros.until(lambda: right.says("violation") and red(), meanwhile=lambda: drive((0, 0), (2, 1.2)))
    assert left.says("ok") and (left.stops[-1], right.stops[-1]) == (False, True)
    markers = drawn[-1]
    assert markers.keys() == {"initial", "unsafe", "level", "robot"} and markers["level"].header.frame_id == "odom"
    assert (
        all(abs(math.hypot(p.x - 2, p.y - 1.2) - 0.4) < 0.01 for p in markers["unsafe"].points)
        and markers["unsafe"].points
    )
    request = DescribeParameters.Request(names=["certificate", "sync_wait", "marker_frame", "marker_axes"])
    assert all(
        d.description for d in ros.ask(DescribeParameters, "/left/monitor/describe_parameters", request).descriptors
    )


def test_the_markers_draw_a_held_goal_where_it_is_now(ros, tmp_path):
    held = {f"g{name}": {"topic": "goal", "field": f"pose.pose.position.{name}", "hold": True} for name in "xy"}
    path = write_certificate(
        tmp_path,
        state=LANE["state"] | held | {"left": {"expr": "hypot(x - gx, y - gy)"}},
        domain=LANE["domain"] | {"gx": [-1, 5], "gy": [-2, 2], "left": [0, 8]},
        goal={"box": {"left": [0, 0.3]}},
        episodes={"start": "service"},
    )
    Watched(ros, certificate=path)
    drawn = ros.listen(MarkerArray, "/monitor/markers", LATCHED, lambda array: {m.ns: m for m in array.markers})
    odom, goal = ros.publisher(), ros.publisher(topic="goal", qos=LATCHED)

    def circles(x, y):
        points = drawn[-1]["goal"].points
        return points and all(abs(math.hypot(p.x - x, p.y - y) - 0.3) < 0.01 for p in points)

    ros.until(lambda: drawn and drawn[-1]["robot"].pose.position.x == 1, meanwhile=lambda: ros.send(odom, 1, 0))
    assert drawn[-1]["unsafe"].points and not drawn[-1]["goal"].points
    for place in ((4, -1), (0, 1)):
        ros.send(goal, *place)
        ros.until(lambda place=place: circles(*place), meanwhile=lambda: ros.send(odom, 1, 0))
