"""The feedback of a real action server as a state."""

import time

import pytest

import trajcert
from helpers import LANE, write_certificate, write_spec

pytest.importorskip("rclpy")
pytest.importorskip("test_msgs.action")
from rclpy.action import ActionClient, ActionServer
from test_msgs.action import Fibonacci

from ros_helpers import Watched

KEYS = {
    "property": "safety",
    "horizon": 100.0,
    "max_gap": 1.5,
    "state": LANE["state"] | {"left": {"topic": "go/_action/feedback", "field": "feedback.sequence[0]"}},
    "domain": LANE["domain"] | {"left": [-1, 99]},
    "episodes": {"start": {"action": "go"}},
}


def test_feedback_is_due_only_during_a_goal(ros):
    monitor = Watched(ros, certificate=write_certificate(ros.folder, **KEYS))
    spec = write_spec(ros.folder, **KEYS)
    ros.start("recorder", spec=spec, buffer=ros.folder / "buffer")
    handles, odom = [], ros.publisher(listeners=2)
    server, client = ActionServer(ros.node, Fibonacci, "go", pytest.fail), ActionClient(ros.node, Fibonacci, "go")
    server.notify_execute = lambda handle, _: handles.append(handle)  # The test carries out each goal.

    def drive(left=None):
        if left is not None:
            handles[-1].publish_feedback(Fibonacci.Feedback(sequence=[left]))
        ros.stamp = time.time()
        ros.send(odom, 0, 0, step=0)

    def begin(left):
        known = len(handles)
        client.send_goal_async(Fibonacci.Goal())
        ros.until(lambda: len(handles) > known, meanwhile=drive)
        ros.until(lambda: monitor.says("ok") and monitor["in_run"] == "true", meanwhile=lambda: drive(left))
        for _ in range(10):
            drive(left)
            ros.spin(0.02)

    ros.until(lambda: ros.node.count_subscribers("go/_action/feedback") >= 3, meanwhile=drive)
    begin(7)
    handles[-1].succeed()
    ros.until(lambda: monitor.says("idle"), meanwhile=drive)
    said, ended = len(monitor.alerts), time.monotonic()
    ros.until(lambda: time.monotonic() > ended + 2, meanwhile=drive)
    assert monitor.says("idle") and not monitor.stops[-1] and all(a["verdict"] == "idle" for a in monitor.alerts[said:])
    begin(9)
    ros.until(lambda: monitor.says("stale", "go/_action/feedback") and monitor.stops[-1], meanwhile=drive)
    handles[-1].succeed()
    ros.until(lambda: ros.health("/recorder").get("episodes") == "2", meanwhile=drive)
    first, second = trajcert.read_episodes(trajcert.load_spec(spec), ros.folder / "buffer")
    assert set(first.states[:, 2]) == {7} and first.lost is None
    assert second.states[0, 2] == 9 and "go/_action/feedback" in second.lost.reason
    client.destroy()
    server.destroy()
