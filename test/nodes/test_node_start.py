"""A node's first moments: an early signal, a ROS that is too old, and a replay's paused clock."""

import ast
import shutil
import signal
import subprocess
import sys

import pytest

from helpers import ROOT, write_certificate
from trajcert.nodes.shutdown import start_child

pytest.importorskip("rclpy")
from rosgraph_msgs.msg import Clock

from ros_helpers import Watched, odometry

CONSOLE_SCRIPT = "import sys; from trajcert.cli import main; sys.exit(main())"


def wrapper(folder):
    """lib/trajcert/monitor, as pip installs it beside its Python."""
    for name in ("lib/trajcert", "bin"):
        (folder / name).mkdir(parents=True)
    (folder / "bin/python3").write_text(f'#!/bin/sh\nexec "{sys.executable}" "$@"\n')
    (folder / "bin/python3").chmod(0o755)
    return shutil.copy(ROOT / "scripts/monitor", folder / "lib/trajcert")


def interrupt(ros, command, module, number):
    """Signal a process as soon as it has imported a module. Returns its status and its errors."""
    environment = ros.env | {"PYTHONPROFILEIMPORTTIME": "1"}
    child = start_child(command, env=environment, cwd=ros.folder, stderr=subprocess.PIPE, text=True)
    try:
        assert any(line.split()[-1] == module for line in child.stderr)
        child.send_signal(number)
        errors = child.communicate(timeout=30)[1]
    finally:
        child.kill()
    return child.returncode, [line for line in errors.splitlines() if not line.startswith("import time:")]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("way", ["module", "command", "wrapper"])
def test_a_signal_during_a_node_s_imports_ends_it_quietly(ros, tmp_path, way, number):
    command = {
        "module": [sys.executable, "-m", "trajcert", "node", "recorder"],
        "command": [sys.executable, "-c", CONSOLE_SCRIPT, "node", "synthesizer"],
        "wrapper": [wrapper(tmp_path)],
    }[way]
    assert interrupt(ros, command, "json", number) == (0, [])


@pytest.mark.parametrize("module", ["typer", "trajcert.nodes.main", "rclpy.impl"])
def test_ctrl_c_during_the_demo_s_imports_ends_it_quietly(ros, module):
    command = [sys.executable, "-m", "trajcert", "demo", "--domain", ros.number]
    status, errors = interrupt(ros, command, module, signal.SIGINT)
    assert status in (-signal.SIGINT, 130) and not errors


def test_an_rclpy_older_than_humble_gets_a_clear_message(ros):
    hide = "import sys, rclpy; del rclpy.SignalHandlerOptions; "
    child = ros.run([sys.executable, "-c", hide + CONSOLE_SCRIPT, "node", "monitor"])
    assert child.wait(30) == 2 and "need ROS 2 Humble or newer" in ros.log(child)


def test_a_replay_starts_paused_which_does_not_fail_the_first_run(ros, tmp_path):
    tree = ast.parse((ROOT / "launch/replay.launch.py").read_text())
    words = {node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)}
    assert {"--start-paused", "resume", "--exclude-topics", "/clock"} <= words and "--delay" not in words

    certificate = write_certificate(tmp_path, property="safety", horizon=1e5, max_gap=1.0)
    monitor = Watched(ros, certificate=certificate, use_sim_time=True)
    odom, clock = ros.publisher(), ros.publisher(Clock, "/clock", 10)

    def paused():
        clock.publish(Clock(clock=odometry(ros.stamp, 0, 0).header.stamp))

    def playing():
        ros.send(odom, 0, 0, step=0.02)
        paused()

    ros.until(lambda: monitor.says("stale", "/clock has stopped"), meanwhile=paused)
    ros.send(odom, 0, 0, step=0.001)  # The first message may overtake the clock.
    ros.spin(0.025)
    ros.until(lambda: monitor.says("ok") and not monitor.stops[-1], seconds=10, meanwhile=playing)
    assert monitor["run"] == "1"
