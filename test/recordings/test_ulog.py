"""PX4 logs give the runs that a bag of the same topics would."""

import struct

import numpy as np
import pytest
from pyulog import ULog

from format_helpers import damaged, spec_of
from trajcert import limits
from trajcert.errors import InputError
from trajcert.recordings.reading import read_data
from trajcert.survey.recordings import survey
from ulog_helpers import flight, message, position, record

X = {"topic": "vehicle_local_position", "field": "x"}


def read(tmp_path, content, **state):
    (tmp_path / "flight.ulg").write_bytes(content)
    return read_data(spec_of(state or {"x": X}), tmp_path / "flight.ulg")


@pytest.mark.parametrize("topic", ["{}", "/{}", "/fmu/out/{}", "fmu/out/{}_v1", "/px4_1/fmu/out/{}_v2", "{}/0"])
def test_a_topic_has_its_uorb_name_or_its_ros_name(tmp_path, topic):
    reading = read(tmp_path, flight(), x=X | {"topic": topic.format(X["topic"])})
    (run,) = reading.episodes
    assert (run.id, run.lost, reading.notes) == ("flight", None, [])
    assert run.times == pytest.approx(np.arange(20) / 10)
    assert run.states[:, 0].tolist() == ULog(str(tmp_path / "flight.ulg")).data_list[0].data["x"].tolist()


def test_arrays_quaternions_nested_types_and_instances(tmp_path):
    state = {"x": X | {"topic": "vehicle_local_position/1"}, "yaw": X | {"field": "q", "as": "yaw"}}
    state |= {"rpm": X | {"field": "wheels[1].rpm"}, "ok": X | {"field": "wheels[0].ok"}}
    expected = [[-step / 10, step / 20, step, 1] for step in range(20)]
    assert read(tmp_path, flight(), **state).episodes[0].states == pytest.approx(np.array(expected), abs=1e-6)
    streams = {stream.name: stream for stream in survey(tmp_path).streams}
    assert streams["vehicle_local_position/1"].messages == 20
    assert {"x", "q[3]", "wheels[1].rpm"} <= streams["vehicle_local_position"].fields.keys()
    assert streams["vehicle_local_position"].fields["q as yaw"].values.high == pytest.approx(0.95)
    assert not any("padding" in name or "tag" in name for name in streams["vehicle_local_position"].fields)


def test_one_log_does_not_stand_for_two_drones(tmp_path):
    state = {name: X | {"topic": f"/{name}/fmu/out/vehicle_local_position"} for name in ("x", "y")}
    with pytest.raises(InputError, match="one drone"):
        read(tmp_path, flight(), **state)


def test_a_dropout_is_noted_and_its_gap_stays_in_the_run(tmp_path):
    later = b"".join(map(position, range(30, 40)))
    reading = read(tmp_path, flight(range(10)) + record(b"O", struct.pack("<H", 2000)) + later)
    assert "1 dropout" in reading.notes[0] and "2 s" in reading.notes[0]
    assert np.diff(reading.episodes[0].times).max() == pytest.approx(2.1)


def test_the_log_ends_with_its_other_topics_but_not_with_a_stamp_on_another_clock(tmp_path):
    assert read(tmp_path, flight() + message(2, 100_000)).episodes[0].lost is None
    assert read(tmp_path, flight() + b"".join(message(3, step) for step in range(20, 60))).episodes[0].lost


@pytest.mark.parametrize("end", [position(20)[:2], position(20)[:-1], bytes(500)])
def test_a_log_that_is_cut_off_counts_against_the_bound(tmp_path, end):
    reading = read(tmp_path, flight() + end)
    assert len(reading.episodes[0].times) == 20 and "cut off" in reading.episodes[0].lost.reason
    assert "cut off" in reading.notes[0]


def test_a_crash_dump_after_a_broken_record_is_no_damage(tmp_path):
    broken = position(20)[:9]
    content = flight(appended=len(flight() + broken)) + broken + record(b"M", b"\0\x0bchar[3] dmpabc")
    (run,) = read(tmp_path, content).episodes
    assert len(run.times) == 20 and "cut off" in run.lost.reason


def test_damage_in_the_middle_is_an_error_whose_remedy_works(tmp_path):
    content, at = flight() + bytes(40) + position(21), len(flight())
    with pytest.raises(InputError, match=f"damaged at byte {at} .`head -c {at + 1}`"):
        read(tmp_path, content)
    assert read(tmp_path, content[: at + 1]).episodes[0].lost


def test_too_many_messages_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "EPISODE_ROWS", 19)
    with pytest.raises(InputError, match="limit of 19"):
        read(tmp_path, flight())


def test_a_damaged_log_gives_its_values_or_our_error(tmp_path, capsys):
    whole, outcomes = flight(), set()
    (right,) = read(tmp_path, whole).episodes
    for content in damaged(whole, 400):
        try:
            (run,) = read(tmp_path, content).episodes
        except InputError:
            outcomes.add("refused")
            continue
        outcomes.add("lost" if run.lost else "read")
        # A ULog has no checksums, so a changed byte may change or move one message, but no more.
        assert len(set(run.states[:, 0]) - set(right.states[:, 0])) <= 1
        assert run.lost or len(run.times) >= 19 or whole.startswith(content)
    assert outcomes == {"refused", "lost", "read"} and not capsys.readouterr().out
