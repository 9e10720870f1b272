"""A short form of `trajcert demo --robot rover`, over DDS."""

import json
import os
import sys

import numpy as np
import pytest

import trajcert

pytest.importorskip("rclpy")

from action_msgs.msg import GoalStatusArray
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from std_msgs.msg import UInt32

from helpers import page_text
from trajcert.demo.launcher import cast
from trajcert.demo.rover.nodes import HAS_TF, STATUS
from trajcert.nodes.base import ERROR, LATCHED

RUNS = 20


def arrivals(spec, runs):
    """The different goals at which the runs ended."""
    ends = [dict(zip(spec.names, run.states[-1], strict=True)) for run in runs]
    return {(end["goal_x"], end["goal_y"]) for end in ends if end["to_goal"] < 0.4}


def test_trips_to_any_goal_pass_and_a_runaway_is_stopped(ros):
    statuses = ros.listen(GoalStatusArray, STATUS, read=lambda array: [goal.status for goal in array.status_list])
    folder, options = ros.folder / "demo", ["--robot", "rover", "--runs", str(RUNS), "--domain", str(ros.number)]
    demo = ros.run([sys.executable, "-m", "trajcert", "demo", *options, "--output", str(folder)])
    ros.until(lambda: demo.poll() is not None, 240)
    assert demo.returncode == 0, ros.log(demo)

    result, story = json.loads((folder / "result.json").read_text()), ros.log(demo)
    spec = trajcert.load_certificate(folder / "certificate.json").spec
    assert (spec.state["x"].frame == "base_link") == HAS_TF
    assert [2, 2] in statuses and [6, 2] in statuses  # A goal was preempted, and that cut no trip in two:
    runs = trajcert.read_episodes(spec, folder / "buffer")
    assert len(runs) == RUNS + 4 + result["false_alarms"] and len(arrivals(spec, runs[:RUNS])) == RUNS
    assert result["runs"] == RUNS and result["risk"] < 1
    assert story.count(": ok\n") == 3

    # So few runs teach the checks little. But the domain ends at 1.1 m/s, so the stop comes by then with any of them.
    speeds = runs[-1].states[:, spec.names.index("speed")]
    assert result["alert_time"] <= np.append(runs[-1].times[speeds > 1.1], np.inf)[0]
    assert abs(speeds[-1]) < 0.1 and result["clearance"] > 0.1
    assert "speed" in result["reason"] and result["reason"] in story
    assert result["reason"] in page_text(folder / "report.html")


def test_without_tf2_msgs_the_pose_comes_from_odom(ros, monkeypatch):
    monkeypatch.setitem(sys.modules, "tf2_msgs", None)
    (ros.folder / "sitecustomize.py").write_text("import sys\nsys.modules['tf2_msgs'] = None\n")
    ros.env["PYTHONPATH"] = os.pathsep.join([str(ros.folder), *sys.path])
    files = cast(ros.folder, "rover")
    for node in ("recorder", "controller", "simulator"):
        ros.start(node, *(word for file in files[node] for word in ("--params-file", str(file))))
    ros.until(lambda: ros.health("/recorder: sources").get("level", ERROR) != ERROR)
    assert ros.node.count_publishers("/tf") == 0

    recorded = ros.listen(UInt32, "recorder/episodes", LATCHED)
    request = SetParameters.Request(parameters=[Parameter("runs", value=2).to_parameter_msg()])
    ros.ask(SetParameters, "simulator/set_parameters", request)
    ros.until(lambda: 2 in recorded)
    spec = trajcert.load_spec(ros.folder / "spec.yaml")
    assert len(arrivals(spec, trajcert.read_episodes(spec, ros.folder / "buffer"))) == 2
