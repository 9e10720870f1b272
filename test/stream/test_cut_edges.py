"""Rare cases in which a run could be split, lost or left unwatched, or a buffer could mix two kinds of run."""

import math

import numpy as np
import pytest

from bag_helpers import driven, fix, goals, make, odometry, write_bag
from format_helpers import spec_of
from helpers import LANE, lane_run, lane_spec, write_buffer
from source_helpers import EAST, TASK, TF_X, ZURICH, Live, X, goal, read, stream
from trajcert.errors import InputError
from trajcert.messages.reader import MessageReader
from trajcert.recordings.reading import read_data

BY_TF = {"state": {"x": TF_X, "y": TF_X | {"field": "translation.y"}}}
DEPARTS = {"episodes": {"start": "departure"}}
ACTION = {"start": {"action": "go"}}


def with_y(source):
    return {"state": LANE["state"] | {"y": source}}


@pytest.mark.parametrize(
    ("recorded", "now"),
    [
        (BY_TF, BY_TF | {"tf": {"topic": "/robot2/tf"}}),
        (BY_TF, BY_TF | {"tf": {"interpolate": True}}),
        (with_y(EAST), with_y(EAST | {"origin": [0, 0]})),
        (with_y({"expr": "x / 4"}), with_y({"expr": "x / 8"})),
    ],
)
def test_a_buffer_refuses_states_that_are_read_in_another_way(tmp_path, recorded, now):
    write_buffer(lane_spec(**recorded), tmp_path, [lane_run()])
    assert len(read_data(lane_spec(**recorded), tmp_path).episodes) == 1
    with pytest.raises(InputError, match="other state sources"):
        read_data(lane_spec(**now), tmp_path)
    with pytest.raises(InputError, match="was recorded with other"):
        write_buffer(lane_spec(**now), tmp_path, [])


@pytest.mark.parametrize(
    ("recorded", "now", "words"),
    [
        (DEPARTS, DEPARTS | {"initial": {"box": {"x": [-0.5, 0.5]}}}, "another initial set"),
        ({}, DEPARTS, "another `episodes.start`"),
        ({"episodes": ACTION}, {"episodes": ACTION | {"preempt": "continue"}}, "another `episodes.preempt`"),
    ],
)
def test_a_buffer_takes_no_runs_that_are_cut_in_another_way(tmp_path, recorded, now, words):
    write_buffer(lane_spec(**recorded), tmp_path, [lane_run()])
    assert words in read_data(lane_spec(**now), tmp_path).notes[0]
    with pytest.raises(InputError, match=words):
        write_buffer(lane_spec(**now), tmp_path, [])


def test_a_buffer_outlasts_changes_that_leave_its_runs_alone(tmp_path):
    write_buffer(lane_spec(**BY_TF | DEPARTS), tmp_path, [lane_run()])
    dock = {"name": "dock", "box": dict(reversed(LANE["initial"]["box"].items()))}
    spec = lane_spec(**BY_TF | DEPARTS, initial=dock, tf={"static": "/tf_static"})
    write_buffer(spec, tmp_path, [lane_run(y=0.1)])
    reading = read_data(spec, tmp_path)
    assert len(reading.episodes) == 2 and not reading.notes


def listener(live):
    """A function that gives a live monitor a message."""
    reader = MessageReader(live.supervisor.certificate.spec, live.timeline.channels, live.timeline)
    return lambda topic, message: [handler(message, live.now) for handler in reader.handlers[topic]]


@pytest.mark.parametrize(("given_up", "runs"), [(False, 1), (True, 2)])
def test_a_goal_that_joins_a_run_which_was_given_up_is_watched(tmp_path, given_up, runs):
    live = Live(tmp_path, episodes=ACTION | {"preempt": "continue"})
    hear = listener(live)
    live.stand(1)
    hear("goal", odometry(None, 4.0))
    hear("go/_action/status", goals(2))
    live.stand(0.2)
    if given_up:
        live.timeline.cutter.give_up()
    hear("go/_action/status", goals(6, 2))
    assert live.stand(0.2)[0] == "ok" and live.supervisor.runs == runs


@pytest.mark.parametrize(("sent_again", "verdict"), [(False, "stale"), (True, "ok")])
def test_a_goal_that_cannot_be_read_takes_the_old_one_away_and_stops_only_a_run(tmp_path, sent_again, verdict):
    live = Live(tmp_path, episodes=ACTION)
    hear = listener(live)
    live.stand(1)
    hear("goal", odometry(None, 4.0))
    with pytest.raises(InputError, match="frame_id changed"):
        hear("goal", odometry(None, 1.0, frame="dock"))
    assert live.stand(1)[::2] == ("idle", False)
    hear("go/_action/status", goals(2))
    live.stand(0.1)
    if sent_again:
        hear("goal", odometry(None, 3.0))
    assert live.stand(1)[::2] == (verdict, not sent_again)


def test_a_held_message_that_lacks_the_value_fails_the_open_run(tmp_path):
    def target(at, *data):
        layout = make("std_msgs/MultiArrayLayout", [], 0)
        return "/goal", at, make("std_msgs/Float64MultiArray", layout, np.array(data))

    state = TASK["state"] | {"gx": {"topic": "goal", "field": "data[0]", "hold": True}}
    (run,) = read(tmp_path, [target(-1, 4.0), target(1.01), *driven(lane_run())], state=state).episodes
    assert run.lost.time == 1 and "`gx` is not valid" in run.lost.reason


def test_a_held_message_need_not_have_the_specs_time_field(tmp_path):
    state = TASK["state"] | {"gx": {"topic": "goal", "field": "data", "hold": True}}
    messages = [("/goal", -1, make("std_msgs/Float64", 4.0)), *driven(lane_run())]
    (run,) = read(tmp_path, messages, state=state, time={"field": "header.stamp", "scale": 1}).episodes
    assert not run.lost and (run.states[:, 1] == 4).all()


def test_a_nan_in_a_triggers_field_does_not_split_a_run(tmp_path):
    values = {-0.5: math.nan, -0.01: 1.0, 1.01: math.nan, 1.51: 1.0}
    modes = [("/mode", t, make("std_msgs/Float64", value)) for t, value in values.items()]
    start = {"topic": "mode", "field": "data"}
    (run,) = read(tmp_path, [goal(-1, 4.0), *modes, *driven(lane_run())], episodes={"start": start}).episodes
    assert len(run.times) == 61 and not run.lost


def test_a_triggers_field_that_is_always_nan_is_an_error(tmp_path):
    messages = [goal(-1, 4.0), ("/mode", 0, make("std_msgs/Float64", math.nan)), *driven(lane_run())]
    with pytest.raises(InputError, match="no run can start: `data` is NaN"):
        read(tmp_path, messages, episodes={"start": {"topic": "mode", "field": "data"}})


def test_a_crash_just_after_the_end_counts_though_another_state_is_nan(tmp_path):
    running = [("/running", t, make("std_msgs/Bool", on)) for t, on in ((-0.01, True), (0.45, False))]
    places = stream("/odom", lambda t, step: odometry(t, *((45, math.nan) if step == 5 else (0, 0))), 6)
    spec = spec_of({"x": X, "y": X | {"field": "pose.pose.position.y"}}, episodes={"start": {"topic": "/running"}})
    (run,) = read_data(spec, write_bag(tmp_path / "bag", sorted(running + places, key=lambda m: m[1]))).episodes
    assert run.states[-1, 0] == 45


def test_a_file_that_is_one_started_run_does_not_wait_for_valid_values(tmp_path):
    bag = write_bag(tmp_path / "bag", stream("/fix", lambda t, step: fix(t, *ZURICH, -(step < 5))))
    (run,) = read_data(spec_of({"e": EAST}, episodes={"start": "service"}), bag).episodes
    assert run.lost.time == 0 and "there is no fix" in run.lost.reason
