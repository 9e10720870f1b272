"""States that are sent once, and states that are computed from others."""

import math
import pickle

import numpy as np
import pytest

import trajcert
from bag_helpers import driven, make
from helpers import LANE, lane_run, lane_spec, write_certificate, write_spec
from source_helpers import GOAL, TASK, Live, goal, read
from trajcert.errors import InputError
from trajcert.messages.samples import Sample


@pytest.mark.parametrize("stamp", [-86_400, None, 500])
def test_a_goal_sent_once_stands_whatever_its_stamp(tmp_path, stamp):
    reading = read(tmp_path, [goal(-30, 4.0, stamp), *driven(lane_run())])
    (run,) = reading.episodes
    assert not run.lost and not reading.notes and np.array_equal(run.states[:, 2:], lane_run().states)
    assert (run.states[:, 1] == 4).all() and np.array_equal(run.states[:, 0], np.abs(run.states[:, 2] - 4))


def test_a_new_value_holds_from_the_next_state(tmp_path):
    (run,) = read(tmp_path, [goal(-1, 4.0), goal(1.01, 3.0), *driven(lane_run())]).episodes
    assert np.array_equal(run.states[:, 1], np.where(lane_run().times > 1.01, 3, 4))


def test_a_value_outlasts_a_reset_of_the_clock(tmp_path):
    again = [(topic, 3.05 + t, message) for topic, t, message in driven(lane_run(y=0.1))]
    runs = read(tmp_path, [goal(-1, 4.0), *driven(lane_run()), *again]).episodes
    assert [(len(run.times), run.lost, run.states[-1, 1]) for run in runs] == [(61, None, 4)] * 2


@pytest.mark.parametrize(("sent", "lost"), [(0.2, False), (0.9, True)])
def test_a_run_waits_for_the_first_value_but_not_beyond_max_gap(tmp_path, sent, lost):
    wide = {"box": {"x": [-0.2, 2.5], "y": [-0.2, 0.2]}}
    start = ("/running", -0.01, make("std_msgs/Bool", True))
    messages = [start, goal(sent + 0.01, 4.0), *driven(lane_run())]
    (run,) = read(tmp_path, messages, initial=wide, episodes={"start": {"topic": "running"}}).episodes
    assert np.isfinite(run.states).all() and bool(run.lost) == lost


def test_an_unsafe_value_is_judged_even_if_the_next_comes_before_any_state(tmp_path):
    messages = [goal(-1, 4.0), goal(1.01, 2.0), goal(1.02, 4.0), *driven(lane_run())]
    (run,) = read(tmp_path, messages, unsafe={"box": {"left": [-1, 0.01], "x": [1.9, 2.01]}}).episodes
    assert run.states[run.states[:, 1] == 2].tolist() == [[0, 2, 2, 0]]


def test_the_unsafe_set_is_watched_before_the_first_value(tmp_path):
    reading = read(tmp_path, [*driven(lane_run(swerve=1.2)), goal(2.5, 4.0)])
    assert len(reading.breaches) == 1 and "starts 2.550 s late" in reading.notes[0] and reading.episodes[0].lost


@pytest.mark.parametrize("start", ["departure", "service"])
def test_a_robot_that_has_had_no_goal_is_idle_and_still_watched(tmp_path, start):
    live = Live(tmp_path, episodes={"start": start})
    assert live.stand(30) == ("idle", "no run is open", False)
    assert live.stand(0.1, 2.0, 1.2)[::2] == ("violation", True)


@pytest.mark.parametrize(
    "keys",
    [
        {"episodes": {"start": "initial_set"}},
        {"episodes": {"start": "service"}, "unsafe": {"box": {"left": [5.5, 6]}}},
        {"episodes": {"start": "departure"}, "initial": {"box": {"left": [3, 5]}}},
    ],
)
def test_it_is_stale_if_the_cut_or_the_unsafe_set_needs_the_value(tmp_path, keys):
    live = Live(tmp_path, **keys)
    verdict, reason, stop = live.stand(1)
    assert (verdict, stop) == ("stale", True) and "no data yet from goal" in reason
    live.timeline.add(1, Sample(None, live.now, [4.0]))
    assert not live.stand(2)[2]


@pytest.mark.parametrize("start", ["departure", "service"])
def test_a_run_without_its_goal_is_stale(tmp_path, start):
    live = Live(tmp_path, episodes={"start": start})
    live.stand(1)
    if start == "service":
        live.timeline.start(live.now)
    assert live.stand(1, 0.5)[::2] == ("stale", True)


def test_one_state_and_an_array_give_the_same_bits_in_any_order():
    texts = {"c": "b^1.5 + atan2(a, y) / 3", "b": "hypot(a, x, 0.1) * exp(y)", "a": "sin(x) * cos(3 * y) + x^2"}
    spec = lane_spec(
        state={name: {"expr": text} for name, text in texts.items()} | LANE["state"],
        domain=LANE["domain"] | {name: [-9, 9] for name in texts},
    )
    columns = np.random.default_rng(0).normal(size=(500, 5))
    rows = columns.tolist()
    spec.derived.fill(columns.T)
    for row in rows:
        pickle.loads(pickle.dumps(spec)).derived.fill(row) if row is rows[0] else spec.derived.fill(row)
    x, y = rows[0][3:]
    assert rows == columns.tolist() and rows[0][2] == pytest.approx(math.sin(x) * math.cos(3 * y) + x * x)
    assert spec.derived.inputs([0]) == {3, 4}


def test_arithmetic_that_is_undefined_fails_the_run(tmp_path):
    state = TASK["state"] | {"left": {"expr": "sqrt(gx - 1 - x)"}}
    (run,) = read(tmp_path, [goal(-1, 4.0), *driven(lane_run())], state=state).episodes
    certificate = trajcert.load_certificate(write_certificate(tmp_path, **TASK | {"state": state}))
    status = trajcert.Monitor(certificate).judge(run)
    assert status.verdict != "ok" and status.signal == "left"


@pytest.mark.parametrize(
    ("state", "words"),
    [
        ({"left": {"expr": "abs(x - gz)"}}, "`gz` is not a state"),
        ({"left": {"expr": "left + 1"}}, "depends on itself"),
        ({"left": {"expr": "x < 1"}}, "are allowed in an `expr`"),
        ({"left": {"expr": "__import__('os')"}}, "not a known function"),
        ({"left": {"expr": "2"}}, "names no state"),
        ({"left": {"expr": "x", "topic": "odom"}}, "its only other keys are `unit` and `skip`"),
        ({"x": GOAL, "y": GOAL}, "measured continuously"),
    ],
)
def test_mistakes_are_named(tmp_path, state, words):
    with pytest.raises(InputError, match=words):
        trajcert.load_spec(write_spec(tmp_path, **TASK | {"state": TASK["state"] | state}))


def test_a_file_names_no_key_that_its_spec_does_not_use(tmp_path):
    text = write_certificate(tmp_path, unsafe={"box": {"y": [1, math.inf]}}).read_text()
    assert not any(f'"{key}"' in text for key in ("hold", "tf", "preempt")) and '"Infinity"' in text
    assert '"hold": true' in write_certificate(tmp_path, **TASK).read_text()
