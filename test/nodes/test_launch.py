"""The launch files under the real `ros2 launch`, where that and an installed trajcert are at hand."""

import shutil
import signal
import subprocess

import pytest

from bag_helpers import driven, write_bag
from helpers import ROOT, lane_run, write_certificate, write_spec

pytest.importorskip("rclpy")
from ros_helpers import LATCHED

if not shutil.which("ros2") or subprocess.run(["ros2", "pkg", "prefix", "trajcert"], capture_output=True).returncode:
    pytest.skip("there is no `ros2` that knows trajcert", allow_module_level=True)


def serves(ros, command, *names):
    child = ros.run(["ros2", *command])
    try:
        ros.until(lambda: all(ros.health(name) for name in names))
    finally:
        ros.signal_group(child, signal.SIGINT)
    return child.wait(30)


def test_certify(ros, tmp_path):
    words = ["launch", "trajcert", "certify.launch.py", f"spec:={write_spec(tmp_path)}", "namespace:=left"]
    assert serves(ros, words, "/left/recorder", "/left/synthesizer", "/left/monitor") == 0


def test_monitor(ros, tmp_path):
    words = ["launch", "trajcert", "monitor.launch.py", f"certificate:={write_certificate(tmp_path)}"]
    assert serves(ros, words, "/monitor: sources") == 0


@pytest.mark.parametrize("given", [[], ["logbook:=given", "stop_on:=severe", "resume_after:=2"]])
def test_the_monitors_arguments_override_the_params_file_only_if_given(ros, tmp_path, given):
    (tmp_path / "own.yaml").write_text("/**/monitor: {ros__parameters: {logbook: filed}}")
    words = [f"certificate:={write_certificate(tmp_path)}", "params:=own.yaml", *given]
    assert serves(ros, ["launch", "trajcert", "monitor.launch.py", *words], "/monitor: logbook") == 0
    assert [path.parent.name for path in tmp_path.glob("*/logbook.json")] == ["given" if given else "filed"]


def test_tf_topic_moves_tf_into_the_namespace(ros, tmp_path):
    kind = pytest.importorskip("tf2_msgs.msg").TFMessage
    state = {name: {"frame": "base_link", "in": "map", "field": f"translation.{name}"} for name in "xy"}
    words = [f"certificate:={write_certificate(tmp_path, state=state)}", "namespace:=left", "tf_topic:=tf"]
    child = ros.run(["ros2", "launch", "trajcert", "monitor.launch.py", *words])
    try:
        for topic in ("/left/tf", "/left/tf_static"):
            ros.publisher(kind, topic, LATCHED)  # It waits for a subscriber.
        assert ros.node.count_subscribers("/tf") == 0
    finally:
        ros.signal_group(child, signal.SIGINT)
    assert child.wait(30) == 0


def test_a_replay_by_the_file_s_path_ends_with_its_bag(ros, tmp_path):
    bag = write_bag(tmp_path / "bag", driven(lane_run(swerve=1.2)))
    words = [f"certificate:={write_certificate(tmp_path)}", f"bag:={bag}", "rate:=2", "player:=trajcert"]
    child = ros.run(["ros2", "launch", ROOT / "launch" / "replay.launch.py", *words, "namespace:=left"])
    assert child.wait(60) == 0 and "entered the unsafe set" in ros.log(child) and "61 messages" in ros.log(child)


def test_a_replay_that_cannot_play_its_bag_fails(ros, tmp_path):
    words = [f"certificate:={write_certificate(tmp_path)}", "bag:=absent"]
    child = ros.run(["ros2", "launch", "trajcert", "replay.launch.py", *words])
    assert child.wait(60) == 1 and "failed with status" in ros.log(child)
    ros.children.remove(child)  # Its log may hold a traceback of the `ros2 service call` that was interrupted.


@pytest.mark.parametrize("node", ["recorder", "synthesizer", "monitor"])
def test_ros2_run(ros, tmp_path, node):
    settings = ["-p", f"spec:={write_spec(tmp_path)}", "-p", "buffer:=buffer", "-p", "output:=c.json"]
    assert serves(ros, ["run", "trajcert", node, "--ros-args", *settings], f"/{node}") == 0


@pytest.mark.parametrize(("name", "argument"), [("demo", "output"), ("replay", "bag")])
def test_the_others_load(ros, name, argument):
    child = ros.run(["ros2", "launch", "trajcert", f"{name}.launch.py", "--show-args"])
    assert child.wait(60) == 0 and f"'{argument}'" in ros.log(child)
