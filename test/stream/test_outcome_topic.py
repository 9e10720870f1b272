"""A label on a topic goes to the run that it is about, or to none, and the buffer keeps it."""

import json
import shutil

import pytest

from bag_helpers import driven, make, write_bag
from helpers import lane_run, lane_spec, write_buffer
from trajcert.errors import InputError
from trajcert.recordings.buffer.reader import recorded_runs
from trajcert.recordings.buffer.tally import Tally
from trajcert.recordings.buffer.writer import BufferWriter
from trajcert.recordings.reading import read_data
from ulog_helpers import flight

LABEL = {"outcome": {"topic": "ok"}}
TRIGGER = {"episodes": {"start": {"topic": "active"}}}


def said(topic, *pairs):
    return [(topic, at, make("std_msgs/String" if isinstance(v, str) else "std_msgs/Bool", v)) for at, v in pairs]


def read(folder, messages, **keys):
    bag = write_bag(folder / "bag", sorted(messages, key=lambda message: message[1]))
    return read_data(lane_spec(**LABEL | keys), bag)


def outcomes(reading):
    return [run.outcome for run in reading.episodes]


def repeated(value, start, end):
    return [(step / 10 + 0.02, value) for step in range(round(10 * start), round(10 * end))]


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ([(2, True), (2.5, False), (7, False)], [True, False, None]),
        ([(3.8, True), (8.3, False), (12.4, True)], [True, False, True]),  # Just after each end.
        ([(4.5, True)], [None] * 3),  # Too late.
        ([(-0.2, True), (0.1, True)], [None] * 3),  # Latched.
        ([(8.7, True), (11.6, False)], [None, None, False]),  # Just after the next run began.
        ([(8.7, True), (11.6, True)], [None, None, True]),
        (repeated(True, 2, 7) + repeated(False, 7, 11), [True, False, False]),  # Cleared late.
    ],
)
def test_runs_of_a_trigger(tmp_path, labels, expected):
    messages = said("/ok", *labels)
    for start in (0, 5, 8.5):
        messages += driven(lane_run(), start) + said("/active", (start - 0.01, True), (start + 3.01, False))
    assert outcomes(read(tmp_path, messages, max_gap=3, **TRIGGER)) == expected


def test_a_label_counts_past_the_horizon_while_the_trigger_holds(tmp_path):
    messages = driven(lane_run(seconds=8)) + said("/active", (-0.01, True), (7, False)) + said("/ok", (7.5, True))
    assert outcomes(read(tmp_path, messages, **TRIGGER)) == [True]


def test_runs_from_the_initial_set(tmp_path):
    messages = [message for start in (0, 6.05) for message in driven(lane_run(seconds=6), start)]
    messages += said("/ok", (3.5, True), (11, True))
    assert outcomes(read(tmp_path, messages, episodes={"start": "initial_set"})) == [True, None]


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ([(7, True)], True),
        ([(0.01, True)], None),
        ([(0.01, True), (7, False)], False),
        (repeated(True, 0, 8), True),
        (repeated(True, 0, 2) + repeated(False, 2, 8), False),
        (repeated(True, 0, 3) + repeated(False, 3, 4) + repeated(True, 4, 8), False),  # A fault that passes.
        ([(0.01, True), (3, False), (3.5, True), (7, True)], False),
        (repeated(True, 0, 2) + repeated(False, 2, 7) + repeated(True, 7, 8), True),  # Reset, and earned again.
    ],
)
def test_a_bag_that_is_one_run(tmp_path, labels, expected):
    assert outcomes(read(tmp_path, driven(lane_run(seconds=8)) + said("/ok", *labels))) == [expected]


def test_a_bag_without_the_topic_is_read_with_a_note(tmp_path):
    reading = read(tmp_path, driven(lane_run()))
    assert outcomes(reading) == [None] and "no topic `ok`" in reading.notes[0]


def test_text_needs_equals(tmp_path):
    with pytest.raises(InputError, match="equals: OK"):
        read(tmp_path, driven(lane_run()) + said("/ok", (2, "OK")))
    assert outcomes(read_data(lane_spec(outcome={"topic": "ok", "equals": "OK"}), tmp_path / "bag")) == [True]
    with pytest.raises(InputError, match="has `OK`"):
        read_data(lane_spec(outcome={"topic": "ok", "equals": "success"}), tmp_path / "bag")


def test_a_flight_log(tmp_path):
    (tmp_path / "a.ulg").write_bytes(flight())
    source = {"topic": "vehicle_local_position", "field": "x"}
    for value, expected in ((1.5, True), (9.5, False)):
        keys = {"state": {"x": source, "y": source}, "outcome": source | {"equals": value}}
        assert outcomes(read_data(lane_spec(**keys), tmp_path / "a.ulg")) == [expected]


def record(writer, run):
    writer.begin()
    for t, state in zip(run.times.tolist(), run.states.tolist(), strict=True):
        writer.state(t, state, round(t * 1e9))
    writer.end(run.end)


def test_a_buffer_without_labels_takes_labelled_runs_and_a_crash_loses_only_the_label(tmp_path):
    spec, folder = lane_spec(**LABEL), tmp_path / "buffer"
    write_buffer(lane_spec(), folder, [lane_run(x=0.01)])
    writer = BufferWriter(spec, folder, labelled=True)
    for x, outcome in ((0.02, True), (0.03, False)):
        record(writer, lane_run(x=x))
        writer.label(outcome)
    record(writer, lane_run(x=0.04))
    assert len(recorded_runs(folder)) == 3
    crashed = shutil.copytree(folder, tmp_path / "crashed")
    writer.close()
    reading = read_data(spec, crashed)
    assert outcomes(reading) == [None, True, False, None] and not any(run.lost for run in reading.episodes)
    assert json.loads((folder / "buffer.json").read_text())["version"] == 1
    tally = Tally(spec, crashed)
    tally.look()
    while tally.work():
        pass
    assert (tally.failed, tally.unlabelled) == (3, 2)
    opposite = lane_spec(outcome={"topic": "ok", "equals": False})
    assert outcomes(read_data(opposite, crashed)) == outcomes(read_data(lane_spec(), crashed)) == [None] * 4
