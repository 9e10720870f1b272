"""Sources, time and the cutting of runs, on bags."""

import math

import numpy as np
import pytest

import trajcert
from bag_helpers import driven, goals, header, make, odometry, transform, write_bag
from helpers import LANE, answer, lane_run, lane_runs, lane_spec, write_buffer
from trajcert import Episode, Monitor
from trajcert.demo.basic.robot import Robot, simulate
from trajcert.files import config_file
from trajcert.recordings.reading import read_data

RUN = lane_run()


@pytest.fixture
def read(tmp_path):
    def read(messages, **changes):
        return read_data(lane_spec(**changes), write_bag(tmp_path / str(len(list(tmp_path.iterdir()))), messages))

    return read


def restamped(stamps):
    return [
        ("/odom", t, odometry(stamp, *state)) for t, stamp, state in zip(RUN.times, stamps, RUN.states, strict=True)
    ]


@pytest.mark.usefixtures("brief_training")
def test_the_demo_robot_gives_one_certificate_from_every_kind_of_data(tmp_path):
    spec_file = config_file("demo_spec.yaml")
    spec, rng = trajcert.load_spec(spec_file), np.random.default_rng(0)
    runs = [simulate(spec, Robot(rng)) for _ in range(15)]
    write_bag(tmp_path / "long", [m for number, run in enumerate(runs) for m in driven(run, 15.05 * number)])
    for number, run in enumerate(runs):
        write_bag(tmp_path / "each" / f"run{number}", driven(run, 100 * number), "sqlite3")
    answer("extract", spec_file, tmp_path / "each", "-o", tmp_path / "runs.csv")
    write_buffer(spec, tmp_path / "buffer", trajcert.read_episodes(spec, tmp_path / "long"))
    results = set()
    for data in ("long", "each", "runs.csv", "buffer"):
        certificate = trajcert.synthesize(spec, trajcert.read_episodes(spec, tmp_path / data))
        results.add(
            (certificate.net.flat().tobytes(), certificate.risk, tuple(r.fingerprint for r in certificate.runs))
        )
    assert len(results) == 1 and len(certificate.runs) == 15


def test_header_time_unless_it_is_zero_or_receive_time_is_asked_for(read):
    halved = restamped(RUN.times / 2)
    assert read(halved).episodes[0].times[-1] == 1.5
    assert read(halved, time="receive").episodes[0].times[-1] == 3
    assert read(restamped([None] * len(RUN.times))).episodes[0].times[-1] == 3


def test_equal_stamps_keep_every_state(read):
    (run,) = read(restamped(RUN.times // 0.2 * 0.2)).episodes
    assert np.array_equal(run.states, RUN.states) and not run.lost


@pytest.mark.parametrize("stray", [-500, 500, None])
@pytest.mark.parametrize("at", [0, 20])
def test_one_stray_stamp_is_dropped_and_counted(read, stray, at):
    stamps = RUN.times.tolist()
    stamps[at] = stray
    reading = read(restamped(stamps))
    assert [len(run.times) for run in reading.episodes] == [60] and "1 sample with a stray stamp" in reading.notes[0]


def test_a_stray_stamp_does_not_hide_an_unsafe_state(read, lane):
    messages = driven(RUN)
    messages[20] = "/odom", 1.0, odometry(-500, 2, 1.2)
    assert Monitor(lane[0]).judge(read(messages).episodes[0]).verdict == "violation"


def test_a_clock_that_jumps_back_ends_the_run(read):
    first, second = read(driven(RUN) + driven(lane_run(y=0.1))).episodes
    assert (first.fingerprint, second.fingerprint) == (RUN.fingerprint, lane_run(y=0.1).fingerprint)
    assert read(restamped(np.where(RUN.times < 1, RUN.times, RUN.times - 50))).episodes[0].lost


def test_topics_at_different_rates_give_the_latest_of_each(read):
    state = LANE["state"] | {"y": {"topic": "/slow", "field": "pose.pose.position.y"}}
    slow = [("/slow", t, odometry(t, 0, t / 100)) for t in np.arange(16) / 5]
    for messages in (sorted(driven(RUN) + slow, key=lambda message: message[1]), driven(RUN) + slow):
        (run,) = read(messages, state=state).episodes
        assert np.array_equal(run.times, RUN.times) and np.allclose(run.states[:, 1], np.arange(61) // 4 / 500)
    assert read(driven(RUN) + slow[:5], state=state).episodes[0].lost.time == pytest.approx(1.3)


def test_joints_are_found_by_name_in_any_order(read):
    def joints(t, **positions):
        values = np.array(list(positions.values()), float)
        return (
            "/joints",
            t,
            make("sensor_msgs/JointState", header(t), list(positions), values, values * np.nan, values[:0]),
        )

    state = {name: {"topic": "/joints", "field": f"position[{name}]"} for name in "xy"}
    messages = [
        joints(0, x=0, y=0.1),
        joints(0.1, grip=np.nan, y=0.2, x=1),
        joints(0.15, grip=1),
        joints(0.2, x=2, y=0.3),
    ]
    assert read(messages, state=state).episodes[0].states.tolist() == [[0, 0.1], [1, 0.2], [2, 0.3]]


def test_a_tf_chain_is_composed_in_either_direction(read):
    messages = [("/tf_static", 0, transform(0, "base", "laser", 0.5))]
    for t in (0.0, 0.1, 0.2):
        messages += [
            ("/tf", t, transform(t + 1, "map", "odom", 1, yaw=math.pi / 2)),
            ("/tf", t, transform(t, "odom", "base", t)),
        ]
    state = {
        "x": {"frame": "laser", "in": "map", "field": "translation.y"},
        "y": {"frame": "map", "in": "laser", "field": "rotation", "as": "yaw"},
    }
    assert np.allclose(read(messages, state=state).episodes[0].states, [[0.5 + t, -math.pi / 2] for t in (0, 0.1, 0.2)])


@pytest.mark.parametrize("start", ["initial_set", {"topic": "/running"}, {"action": "/go"}])
def test_one_long_bag_is_cut_into_its_runs(read, start):
    runs, messages = lane_runs(3), []
    for number, run in enumerate(runs):
        at = 4.0 * number
        messages += [
            ("/running", at - 0.01, make("std_msgs/Bool", True)),
            ("/go/_action/status", at - 0.01, goals(*[4] * number, 2)),
        ]
        messages += driven(run, at)
        messages += [
            ("/running", at + 3.01, make("std_msgs/Bool", False)),
            ("/go/_action/status", at + 3.01, goals(*[4] * number, 4)),
        ]
        messages += driven(Episode(np.arange(9) / 10, [[4, 0]] * 9), at + 3.1)
    assert [run.fingerprint for run in read(messages, episodes={"start": start}).episodes] == [
        run.fingerprint for run in runs
    ]


def test_an_aborted_goal_counts_against_the_bound(read):
    status = "/go/_action/status"
    (run,) = read(
        [(status, 0, goals(2)), *driven(RUN)[:20], (status, 1, goals(6))], episodes={"start": {"action": "/go"}}
    ).episodes
    assert run.lost.reason == "the action was aborted"


@pytest.mark.parametrize("statuses", [[[6], [6, 6], [6, 6]], [[1], [6]]])
def test_a_goal_that_is_aborted_before_it_is_seen_to_execute_counts_too(read, statuses):
    messages = [("/go/_action/status", 1 + number / 2, goals(*each)) for number, each in enumerate(statuses)]
    messages = sorted(messages + driven(RUN), key=lambda message: message[1])
    (run,) = read(messages, episodes={"start": {"action": "/go"}}).episodes
    assert run.lost.reason == "the action was aborted"
