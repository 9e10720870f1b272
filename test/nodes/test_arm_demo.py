"""A short form of `trajcert demo --robot arm`, over DDS."""

import json
import sys

import pytest

from helpers import command, page_text


def test_the_weak_joint_is_named_and_the_arm_stops_above_the_table(ros):
    pytest.importorskip("mujoco")
    folder, options = ros.folder / "demo", ["--robot", "arm", "--runs", "30", "--domain", str(ros.number)]
    demo = ros.run([sys.executable, "-m", "trajcert", "demo", *options, "--output", str(folder)])
    assert demo.wait(180) == 0, ros.log(demo)

    result, story = json.loads((folder / "result.json").read_text()), ros.log(demo)
    assert result["runs"] == 30 and result["risk"] < 0.5
    assert story.count(": ok\n") == 3
    assert result["reason"].startswith("elbow") and result["reason"] in story
    assert result["clearance"] > 0.02
    assert result["reason"] in page_text(folder / "report.html")
    assert all((folder / name).is_file() and name in story for name in ("demo.png", "alert.png", "report.html"))


def test_without_mujoco_it_says_what_to_install(tmp_path, monkeypatch):
    pytest.importorskip("rclpy")
    monkeypatch.setitem(sys.modules, "mujoco", None)
    result = command("demo", "--robot", "arm", "--output", tmp_path / "demo")
    assert result.exit_code == 2 and "`mujoco` extra" in " ".join(result.output.split())
    assert not (tmp_path / "demo").exists()
