"""The specs in config/, on recordings in the shape of the real stacks'."""

import os
from pathlib import Path

import numpy as np
import pytest

import trajcert
from bag_helpers import write_bag
from helpers import PUBLIC, certificate_of, flat_network
from stack_helpers import ABORTED, Nav2, arm_cycles, px4_flights, write_px4_bag, write_ulog
from trajcert.assess.verification import verify
from trajcert.files import config_file
from trajcert.recordings.reading import read_data

NAV2, PX4, ARM = (trajcert.load_spec(config_file(f"{robot}_spec.yaml")) for robot in ("nav2", "px4", "arm"))
ULOGS = Path(os.environ.get("PYULOG_SAMPLES", PUBLIC / "ulogs"))
"""The folder test/ of github.com/PX4/pyulog."""


def judged(spec, data, *expected):
    """The runs, each of which has the verdict and the words expected. Only the property and the data can fail one."""
    reading = read_data(spec, data)
    runs = verify(certificate_of(spec, flat_network(spec, -2)), reading.episodes).runs
    found = [f"{run.status.verdict}: {run.status.reason}" for run in runs]
    assert len(found) == len(expected), found
    for text, (verdict, words) in zip(found, expected, strict=True):
        assert text.startswith(verdict) and words in text, found
    assert all(run.standing != "skipped" for run in runs)
    return reading


OK = ("ok", "")


@pytest.mark.parametrize("namespace", ["", "/robot1"])
def test_nav2_goals_that_succeed_are_replaced_and_fail(tmp_path, namespace):
    robot = Nav2()
    robot.park(3)
    robot.trip((3, 1.2))
    robot.park(5)
    robot.send()  # One trip, whose goal is sent again and then moved.
    for goal in ((3, 4), (3, 4)):
        robot.drive(goal, seconds=1)
        robot.send()
    robot.drive((2, 3.5))
    robot.finish()
    robot.trip((3.5, 3.5), clearance=0.2)
    robot.trip((1.5, 3.5), seconds=1)  # Nav2 reports success far from the goal.
    robot.send()
    robot.drive((3, 1), seconds=1)
    robot.finish(ABORTED)
    robot.park(1)
    robot.trip((7, 2.5))
    expected = [OK, OK, *(("violation", words) for words in ("`obstacle`", "the goal", "the goal", "`walls`"))]
    first, second, *later = judged(NAV2, robot.write(tmp_path / "bag", namespace), *expected).episodes
    assert [run.lost and run.lost.reason for run in later] == [None, None, "the action was aborted", None]
    states = dict(zip(NAV2.names, second.states.T, strict=True))
    assert first.states[0] == pytest.approx([1.525, 1.2, 0.5, 1.0, 3, 1.2, 1.475])
    assert list(dict.fromkeys(states["goal_y"])) == [1.2, 4, 3.5] and states["to_go"].max() > 2.7
    assert states["clearance"].min() == pytest.approx(0.7)


@pytest.mark.parametrize("seconds", [0.5, 4])
def test_nav2_a_goal_that_gets_no_plan_fails_though_the_robot_stands_at_the_last(tmp_path, seconds):
    robot = Nav2()
    robot.park(1)
    robot.trip((3, 1.2))
    robot.send()
    robot.park(seconds)
    robot.finish(ABORTED)
    robot.park(1)
    robot.trip((1.5, 1.2))
    reading = read_data(NAV2, robot.write(tmp_path / "bag"))
    runs = verify(certificate_of(NAV2, flat_network(NAV2, -2)), reading.episodes).runs
    assert [run.failed for run in runs] == [False, True, False] and runs[1].standing == "fresh"


def trips(count, seed):
    robot, rng = Nav2(), np.random.default_rng(seed)
    robot.park(1)
    while count:
        if np.hypot(*((goal := rng.uniform(1.2, 3.8, 2)) - robot.at)) > 1:
            robot.trip(goal, speed=rng.uniform(0.45, 0.5), clearance=rng.uniform(0.6, 0.9))
            count -= 1
    return robot


def test_nav2_from_a_bag_to_a_certificate_that_passes_new_goals_and_warns_of_reversing(tmp_path):
    certificate = trajcert.synthesize(NAV2, trajcert.read_episodes(NAV2, trips(60, 0).write(tmp_path / "train")))
    assert certificate.risk < 0.5
    robot = trips(10, 1)
    robot.send()
    robot.drive(np.array([2.5, 2.5]) + np.sign([2.5, 2.5] - robot.at), seconds=3, speed=-0.3)
    robot.finish(ABORTED)
    *good, astray = verify(certificate, trajcert.read_episodes(NAV2, robot.write(tmp_path / "new"))).runs
    assert len(good) == 10 and sum(run.failed for run in good) <= 10 * certificate.risk
    assert astray.failed and astray.status.alert_time < 1


def test_px4_gives_the_same_flights_from_a_ulog_and_from_a_bag(tmp_path):
    messages = px4_flights({"north": 5}, {"north": 9}, {"north": 5, "blind": True}, {"north": 4})
    expected = OK, ("violation", "`mast`"), ("stale", "xy_valid"), OK
    log = judged(PX4, write_ulog(tmp_path / "flight.ulg", messages), *expected)
    bag = judged(PX4, write_px4_bag(tmp_path / "bag", messages), *expected)
    assert not log.breaches and not bag.breaches  # The wild estimate before arming is far beyond the fence.
    for ours, theirs in zip(log.episodes, bag.episodes, strict=True):
        assert len(ours.times) == 100
        assert (ours.fingerprint, ours.lost, ours.end) == (theirs.fingerprint, theirs.lost, theirs.end)


def sample(name):
    if not (ULOGS / name).is_file():
        pytest.skip("set PYULOG_SAMPLES to the folder of pyulog's sample logs")
    return ULOGS / name


def test_px4_reads_a_public_flight():
    (run,) = judged(PX4, sample("sample_px4_events.ulg"), OK).episodes
    assert run.times[-1] == pytest.approx(15.2, abs=0.2) and run.states[:, 2].min() == pytest.approx(-2.159465)


def test_px4_does_not_trust_a_public_flight_that_had_no_position():
    judged(PX4, sample("sample_log_small.ulg"), ("stale", "xy_valid"))


def test_the_arm_with_its_joints_in_any_order(tmp_path):
    bag = write_bag(tmp_path / "bag", arm_cycles({}, {"sag": 1.1}, {"seconds": 1}, {}))
    runs = judged(ARM, bag, OK, ("violation", "`table`"), ("violation", "`too fast`"), OK).episodes
    assert runs[3].states[[0, -1]] == pytest.approx(
        np.array([[0, -1.57, 1.57, 0, 0.59], [1.5, -1, 1.2, 0, 0.44]]), abs=0.03
    )
