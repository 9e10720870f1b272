"""Runs that start when the robot leaves the initial set."""

import math

import numpy as np
import pytest

from bag_helpers import odometry, write_bag
from helpers import LANE, lane_spec
from trajcert.recordings.reading import read_data
from trajcert.runs.selection import reasons_to_skip

KEYS = {"episodes": {"start": "departure"}}
OUT = np.minimum(np.arange(1, 71) / 10, 4.0).tolist()
"""A trip at 20 Hz. Its third position is the first outside."""


def moves(*stretches):
    """Positions at 20 Hz; None is a message that never came."""
    places = [x for stretch in stretches for x in stretch]
    return [("/odom", i / 20, odometry(i / 20, x)) for i, x in enumerate(places) if x is not None]


@pytest.fixture
def read(tmp_path):
    def read(messages, **changes):
        spec = lane_spec(**KEYS | changes)
        reading = read_data(spec, write_bag(tmp_path / str(len(list(tmp_path.iterdir()))), messages))
        assert not any(reasons_to_skip(spec, reading.episodes))
        return reading

    return read


def test_a_run_starts_at_the_last_state_inside_however_long_the_robot_waited(read):
    reading = read(moves([0.0] * 700, OUT, [0.05] * 13, OUT, [0.0] * 700))
    assert [(run.states[:2, 0].tolist(), run.end, run.lost) for run in reading.episodes] == [([0.2, 0.3], 3, None)] * 2
    assert not reading.notes


def test_noise_at_the_edge_does_not_make_several_runs(read):
    reading = read(moves([0.0] * 5, [0.21, 0.19] * 4, OUT))
    assert len(reading.episodes) == 1 and not reading.notes


def test_a_trip_that_begins_within_the_horizon_of_the_last_gets_a_note(read):
    reading = read(moves([0.0] * 5, OUT[:20], [0.0] * 10, OUT))
    assert len(reading.episodes) == 1 and "1 trip" in reading.notes[0] and "`horizon`" in reading.notes[0]


@pytest.mark.parametrize("unseen", [[None] * 15, [None] * 200, [math.nan]])
def test_a_departure_that_was_not_seen_counts_as_a_failed_run(read, unseen):
    (run,) = read(moves([0.0] * 5, unseen, OUT[20:])).episodes
    assert run.states[0, 0] == 0 and (run.lost or np.diff(run.times).max() > 0.5)


@pytest.mark.parametrize("unseen", [[None] * 200, [math.nan]])
def test_a_fault_while_parked_does_not_spoil_a_later_run(read, unseen):
    (run,) = read(moves([0.0] * 5, unseen, [0.0] * 5, OUT)).episodes
    assert not run.lost and len(run.times) == 61


def test_another_source_that_is_silent_at_the_departure_fails_the_run(read):
    state = LANE["state"] | {"y": LANE["state"]["y"] | {"topic": "side"}}
    for back, lost in ((1.7, False), (2.2, True)):
        times = [t for t in np.arange(0, 6, 0.05).tolist() if not 0.5 < t < back]
        messages = moves([0.0] * 40, OUT) + [("/side", t, odometry(t, 0)) for t in times]
        (run,) = read(sorted(messages, key=lambda message: message[1]), state=state).episodes
        assert bool(run.lost) == lost


@pytest.mark.parametrize(("after", "lost"), [([0.0] * 3 + OUT, False), (OUT[5:], True)])
def test_a_clock_that_jumps_back_while_parked(read, after, lost):
    later = [(topic, 10 + t, message) for topic, t, message in moves(after)]
    (run,) = read(moves([0.0] * 200) + later).episodes
    assert bool(run.lost) == lost


AWAY = [0.0] * 5 + OUT + [0.5] * 5
"""A trip whose horizon has passed, and that is about to come home."""


def test_noise_at_the_edge_on_coming_home_starts_no_run(read):
    reading = read(moves(AWAY, [0.19, 0.21, 0.22] * 6, [0.0] * 20, OUT))
    assert [run.states[-1, 0] for run in reading.episodes] == [4, 4] and not reading.notes


@pytest.mark.parametrize("max_gap", [0.5, 60])
def test_a_short_trip_after_a_short_stay_is_a_whole_run(read, max_gap):
    _, run = read(moves(AWAY, [0.1] * 2, OUT[2:14], [0.0] * 70), max_gap=max_gap).episodes
    assert run.states[:13, 0].tolist() == [0.1, *OUT[2:14]] and np.allclose(np.diff(run.times), 0.05) and not run.lost


@pytest.mark.parametrize("mishap", [[2.0], [9.0], [math.nan], [None] * 15])
def test_a_step_outside_is_no_noise_if_something_goes_wrong(read, mishap):
    keys = {"unsafe": {"box": {"x": [1.99, 2.01], "y": [-1, 1]}}}
    _, run = read(moves(AWAY, [0.1, 0.3], mishap, [0.0] * 70), **keys).episodes
    assert run.states[:2, 0].tolist() == [0.1, 0.3]
    assert np.diff(run.times).max() > 0.5 if None in mishap else np.array_equal(run.states[2:3, 0], mishap, True)
