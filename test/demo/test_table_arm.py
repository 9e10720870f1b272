"""The demo's arm and its spec, without ROS."""

import numpy as np
import pytest

import trajcert
from bag_helpers import EPOCH, header, make, write_bag
from trajcert.files import config_file

pytest.importorskip("mujoco")

from trajcert.demo.arm.model import JOINTS
from trajcert.demo.arm.robot import LOADED, TableArm

SPEC = trajcert.load_spec(config_file("demo_arm_spec.yaml"))
COLUMNS = [sensor.name for sensor in TableArm.sensors]


def cycle(arm, stop_at=np.inf):
    """The readings of a cycle, and the tool's true height at each."""
    readings, heights = [], []
    while not arm.done:
        if arm.time >= stop_at:
            arm.stop()
        heights.append(arm.height)
        readings.append(arm.step())
    return np.array(readings), np.array(heights)


def arm_of(*seed, weak=None):
    return TableArm(np.random.default_rng(seed), weak)


def runs_of(cycles, path):
    """The runs that the spec cuts from a bag of cycles, one after another."""
    messages = []
    for step, reading in enumerate(np.concatenate(cycles)):
        time = step * TableArm.period
        joints = make("sensor_msgs/JointState", header(time), list(JOINTS), *reading[:12].reshape(3, 4))
        messages.append(("/joint_states", time, joints))
    return trajcert.read_episodes(SPEC, write_bag(path, messages))


def started(run):
    return (run.stamp - EPOCH) / 1e9


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    runs = runs_of([cycle(arm_of(0, number))[0] for number in range(100)], tmp_path_factory.mktemp("arm") / "bag")
    assert len(runs) == 100
    return trajcert.synthesize(SPEC, runs)


def test_the_spec_s_height_is_the_tool_s(tmp_path):
    readings, heights = cycle(arm_of(1))
    (run,) = runs_of([readings], tmp_path / "bag")
    first = round(started(run) / TableArm.period)
    assert run.states[:, SPEC.names.index("height")] == pytest.approx(heights[first:][: len(run.times)], abs=0.005)
    assert 0.02 < heights.min() < 0.06


def test_a_heavier_load_takes_more_effort():
    arms = [arm_of(2, number) for number in range(10)]
    efforts = [-cycle(arm)[0][:, COLUMNS.index("elbow_effort")].mean() for arm in arms]
    loads = [arm.load for arm in arms]
    assert np.ptp(loads) > 0.4 and np.corrcoef(loads, efforts)[0, 1] > 0.9


@pytest.mark.parametrize("joint", LOADED)
def test_a_weak_joint_drops_the_tool_on_the_table_unless_the_alert_stops_it(certificate, joint, tmp_path):
    named = 0
    for number in range(10):
        readings, heights = cycle(arm_of(3, number, weak=joint))
        run = runs_of([readings], tmp_path / f"bag{number}")[0]
        status = trajcert.Monitor(certificate).judge(run)
        assert heights.min() < 0
        assert status.verdict == "violation" and "entered `table`" in status.reason
        named += status.signal.startswith(joint)

        _, heights = cycle(arm_of(3, number, weak=joint), stop_at=started(run) + status.alert_time)
        assert heights.min() > 0.02
        assert np.ptp(heights[-50:]) < 0.001
    assert named >= 8


def test_an_unknown_joint_is_refused():
    with pytest.raises(trajcert.InputError, match=r"no joint `elbo`.*elbow"):
        arm_of(0, weak="elbo")
