"""Every row is in a run or is counted with its cause, and a run with a part missing is stale."""

import math

import numpy as np
import pytest

from bag_helpers import driven, odometry, write_bag
from helpers import lane_run, lane_spec, write_buffer
from source_helpers import goal, read
from trajcert.recordings.reading import read_data
from trajcert.recordings.tables.cutting import Cells, cut
from trajcert.runs.rows import BETWEEN_RUNS, NO_VALUE, PAST_HORIZON, SIGNAL_MISSING
from trajcert.runs.selection import reasons_to_skip
from trajcert.stream.merger import STRAY

TWO_TOPICS = {name: {"topic": name, "field": f"pose.pose.position.{name}"} for name in "xy"}


def rows_cut(times, x, y, mode="file", running=None, **changes):
    """The reading of some rows, in which NaN is a blank cell."""
    states = np.column_stack(np.broadcast_arrays(x, y, times)[:2]).astype(float)
    clock = np.rint(np.asarray(times) * 1e9).astype(np.int64)
    return cut(lane_spec(**changes), "a", mode, Cells(clock, states, ~np.isnan(states), {}, running))


def ticks(number):
    return np.arange(number) / 10


def blank(number, rows, value=0.0):
    column = np.full(number, value)
    column[rows] = math.nan
    return column


@pytest.mark.parametrize("y", [0, blank(50, [7, 40])], ids=["arrays", "timeline"])
def test_rows_past_the_horizon_are_counted(y):
    rows = rows_cut(ticks(50), 0, y).rows
    assert (rows.total, rows.used, rows.left_out) == (50, 31, {PAST_HORIZON: 19})


@pytest.mark.parametrize("y", [0, blank(60, [3, 20])], ids=["arrays", "timeline"])
def test_rows_around_a_run_from_the_initial_set_are_counted(y):
    rows = rows_cut(ticks(60), np.where(np.arange(60) == 9, 0, 1), y, "initial_set").rows
    assert (rows.total, rows.left_out) == (60, {BETWEEN_RUNS: 29})


def test_a_trigger_tells_idle_rows_from_those_past_the_horizon():
    running = np.repeat([0.0, 1.0, 0.0], [5, 40, 7])
    assert rows_cut(ticks(52), 0, 0, "trigger", running).rows.left_out == {BETWEEN_RUNS: 12, PAST_HORIZON: 9}


def test_blank_and_stray_rows_are_counted_once_each():
    times = ticks(30)
    times[12] = 900
    reading = rows_cut(times, blank(30, [5]), blank(30, [5, 20]))
    assert reading.rows.left_out == {NO_VALUE: 1, STRAY: 1} and reading.rows.used == len(reading.episodes[0].times)


@pytest.mark.parametrize("mode", ["file", "initial_set", "departure", "trigger"])
def test_the_used_rows_are_those_of_the_runs(mode):
    rng = np.random.default_rng(0)
    for _ in range(60):
        size = int(rng.integers(20, 150))
        times = np.cumsum(rng.choice([0.05, 0.1, 0.7], size, p=[0.5, 0.48, 0.02]))
        x = np.repeat(rng.choice([0.0, 1.0], size), 7)[:size] + np.arange(size) * 1e-4
        x, y = (np.where(rng.random(size) < rng.choice([0, 0.2]), np.nan, column) for column in (x, np.zeros(size)))
        running = np.repeat(rng.choice([0.0, 1.0], size), 15)[:size] if mode == "trigger" else None
        reading = rows_cut(times, x, y, mode, running)
        stamps = {
            run.stamp + round(t * 1e9) for run in reading.episodes for t in run.times if np.isfinite(run.states).any()
        }
        assert (reading.rows.total, reading.rows.used) == (
            size,
            len(stamps),
        )  # One row may end a run and begin the next.


@pytest.mark.parametrize("both", [False, True])
@pytest.mark.parametrize(
    ("rows", "stale"), [(slice(0, 12), True), (slice(0, 3), False), (slice(18, 30), True), (slice(27, 30), False)]
)
def test_a_signal_that_is_blank_at_either_end_for_over_max_gap_makes_the_run_stale(rows, stale, both):
    (run,) = rows_cut(ticks(30), blank(30, rows) if both else 0, blank(30, rows)).episodes
    assert bool(run.lost) == stale
    assert not stale or run.lost.time == pytest.approx(2.2 if rows.start else 0)


def test_the_rows_of_the_wait_are_counted_and_the_signal_is_named():
    reading = rows_cut(ticks(30), 0, blank(30, slice(0, 12)))
    assert reading.rows.left_out == {SIGNAL_MISSING: 12}
    assert "`y`" in reading.episodes[0].lost.reason and "1.200 s late" in reading.notes[0]


def test_a_run_in_which_a_signal_is_blank_throughout_keeps_the_others():
    reading = rows_cut(ticks(30), ticks(30), math.nan)
    (run,) = reading.episodes
    assert np.isnan(run.states[:, 1]).all() and np.array_equal(run.states[:, 0], ticks(30))
    assert reading.rows.used == 30 and "`y` is blank" in reading.notes[0]


@pytest.mark.parametrize(
    ("rows", "stale"),
    [(slice(31, 45), [0, 1, 0]), (slice(31, 62), [0, 1, 0]), (slice(62, 93), [0, 0, 1])],
    ids=["its start", "all of it", "all of the last"],
)
def test_a_run_after_a_reset_of_the_clock_is_stale_too(rows, stale):
    runs = rows_cut(np.tile(ticks(31), 3), 0, blank(93, rows)).episodes
    assert [bool(run.lost) for run in runs] == stale


@pytest.mark.parametrize(
    ("x", "y", "skipped"),
    [
        (ticks(30), blank(30, slice(0, 4)), False),  # x was in the initial set while y was blank.
        (0, blank(30, slice(0, 4), 1.0), False),  # y may have been.
        (0, blank(30, slice(0, None, 2), 1.0), True),  # y is only slower than x.
    ],
)
def test_a_run_is_not_skipped_because_its_start_is_missing(x, y, skipped):
    (run,) = runs = rows_cut(ticks(30), x, y).episodes
    assert bool(reasons_to_skip(lane_spec(), runs)[0]) == skipped and bool(run.lost) != skipped


@pytest.mark.parametrize(("left", "stale"), [(0.5, [True]), (2.0, [False]), (-1, [])])
def test_a_run_that_leaves_the_initial_set_while_a_signal_is_blank_still_counts(left, stale):
    runs = rows_cut(ticks(30), ticks(30) > left, blank(30, slice(0, 12)), "initial_set").episodes
    assert [bool(run.lost) for run in runs] == stale


def test_a_held_column_that_starts_late_makes_the_run_stale():
    state = {"x": {"column": "x"}, "y": {"column": "y", "hold": True}}
    assert rows_cut(ticks(30), 0, blank(30, slice(0, 12)), state=state).episodes[0].lost.time == 0


@pytest.mark.parametrize(("delay", "start", "stale"), [(0.3, None, False), (2, None, True), (2, "initial_set", False)])
def test_a_topic_that_begins_late(tmp_path, delay, start, stale):
    messages = [(topic, t, odometry(t, 0)) for t in ticks(30) for topic in ("/x", "/y") if topic == "/x" or t >= delay]
    reading = read_data(lane_spec(state=TWO_TOPICS, episodes={"start": start}), write_bag(tmp_path / "b", messages))
    assert [bool(run.lost) for run in reading.episodes] == [stale]
    assert (reading.rows.messages, reading.rows.left_out) == (len(messages), {SIGNAL_MISSING: round(delay * 10)})


def test_a_bag_waits_for_its_goal_while_the_robot_stands(tmp_path):
    messages = [*(("/odom", t, odometry(t, 0)) for t in ticks(30)), goal(1.95, 4.0)]
    (run,) = read(tmp_path, messages).episodes
    assert not run.lost and len(run.times) == 10


def test_bags_and_buffers_count_what_lies_past_the_horizon(tmp_path):
    write_buffer(lane_spec(), tmp_path / "buffer", [lane_run()])
    for data in (write_bag(tmp_path / "bag", driven(lane_run())), tmp_path / "buffer"):
        rows = read_data(lane_spec(horizon=2), data).rows
        assert (rows.total, rows.left_out) == (61, {PAST_HORIZON: 20})
