"""The public recordings give their known answers."""

import numpy as np
import pytest

from helpers import answer, lane_spec
from trajcert import read_episodes
from trajcert.recordings.bags.reader import play
from trajcert.recordings.discovery import discover


def spec_of(source, **changes):
    anywhere = {"box": {"x": [-1e3, 1e3]}}
    keys = {
        "state": {"x": source},
        "domain": {"x": [-1e4, 1e4]},
        "initial": anywhere,
        "unsafe": {"box": {"x": [9e3, 1e4]}},
    }
    return lane_spec(property="safety", horizon=1e4, goal=None, max_gap=None, **keys | changes)


@pytest.mark.parametrize(
    ("name", "source", "rows", "first", "last"),
    [
        ("bags/nav2_bare_mcap", ("/odom", "pose.pose.position.x"), 2639, -2.801917, 0.210057),
        ("bags/neato_foxy", ("/odom", "pose.pose.position.x"), 324, -0.000495, 0.004519),
        ("bags/pose_v2", ("/pose", "pose.position.x"), 1565, 0.174899, -0.09589),
        ("bags/tf_only", {"frame": "base_footprint", "in": "odom", "field": "translation.x"}, 517, 1.16038, 0.440979),
        ("bags/arm_jazzy", ("/joint_states", "position[arm_2_link_joint]"), 1866, 0.0, -0.000014),
        ("bags/joints_ros1", ("/fake_joints_state", "position[joint_3]"), 2725, 1.087521, 0.576058),
        ("bags/zstd_mcap", ("/cmd_vel_smoothed", "linear.x"), 231, None, None),
        ("tables/fake_joints.csv", ("/fake_joints_state", "position[joint_3]"), 2725, 1.087521, 0.576058),
        ("tables/freiburg1_xyz-groundtruth.txt", {"column": "tx"}, 3000, 1.3563, 1.2788),
        ("tables/turtle.csv", ("/turtle2/cmd_vel", "linear.x"), 207, 1.723382, None),
    ],
)
def test_each_sample_gives_its_values(public, name, source, rows, first, last):
    source = source if isinstance(source, dict) else dict(zip(("topic", "field"), source, strict=True))
    (run,) = read_episodes(spec_of(source), public / name)
    assert len(run.times) == rows
    for found, known in zip(run.states[[0, -1], 0], (first, last), strict=True):
        assert known is None or found == pytest.approx(known, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "messages"), [("split_mcap", 6074), ("split_no_metadata", 3177), ("empty", 0), ("zstd_db3", 6)]
)
def test_bags_without_a_state_are_one_recording_each(public, name, messages):
    (bag,), _ = discover(public / "bags" / name)
    seen = []
    play(bag, lambda _: lambda _, received: seen.append(received), pytest.fail)
    assert len(seen) == messages


def test_the_nav2_pose_through_tf_is_near_its_localisation(public):
    bag = public / "bags" / "nav2_bare_mcap"
    (through,) = read_episodes(spec_of({"frame": "base_link", "in": "map", "field": "translation.x"}), bag)
    (amcl,) = read_episodes(spec_of({"topic": "/amcl_pose", "field": "pose.pose.position.x"}), bag)
    poses = np.interp(amcl.times + (amcl.stamp - through.stamp) / 1e9, through.times, through.states[:, 0])
    assert np.median(np.abs(poses - amcl.states[:, 0])) < 0.05


def test_quaternions_not_of_unit_length_give_angles(public):
    source = {"topic": "/pose", "field": "pose.orientation"}
    cos, sin = (read_episodes(spec_of(source | {"as": a}), public / "bags/pose_v2")[0] for a in ("cos_yaw", "sin_yaw"))
    assert np.allclose(cos.states**2 + sin.states**2, 1)


def test_the_bottleneck_certifies(public, tmp_path):
    result = answer("synthesize", public / "bottleneck.yaml", public / "bottleneck", "-o", tmp_path / "c.json")
    assert (result["episodes"] + result["warmup"], result["property_violations"]) == (75, 0)
    assert result["risk"] < 0.15
