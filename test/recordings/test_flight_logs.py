"""ArduPilot's logs and MAVLink telemetry logs."""

import sys

import numpy as np
import pytest

from flight_log_helpers import dataflash, estimates, heartbeat, packet, positions
from format_writers import spec_with
from trajcert import Episode, InputError
from trajcert.recordings.discovery import recognise
from trajcert.survey.choice import choose
from trajcert.survey.cuts import choose_cut
from trajcert.survey.recordings import survey

RUN = Episode(np.arange(40) / 10, np.arange(80).reshape(40, 2) / 16)
ARMED = {"start": {"topic": "ARMING", "field": "armed"}}
NORTH = {"topic": "XKF1", "field": "PN", "where": {"C": 0}}
LOCAL = {"topic": "LOCAL_POSITION_NED", "field": "x"}
both = pytest.mark.parametrize("text", [False, True])


@pytest.fixture
def read(tmp_path, capfd):
    def read(content, source=NORTH, **keys):
        (path := tmp_path / "flight").write_bytes(content)
        return recognise(path).read(spec_with({"state": {"x": source}} | keys))

    yield read
    assert capfd.readouterr() == ("", "")
    assert [path.name for path in tmp_path.iterdir()] == ["flight"]


def flight(start):
    return [("ARM", round(start * 1e6), 1), *estimates(RUN, start), ("ARM", round(start * 1e6) + 3_950_000, 0)]


def values(reading):
    return [run.states[:, 0].tolist() for run in reading.episodes]


def failed(reading):
    return [bool(run.lost or np.diff(run.times).max() > 1) for run in reading.episodes]


X = RUN.states[:, 0].tolist()


@both
def test_instances_are_chosen_and_never_mixed(read, text):
    log = dataflash(estimates(RUN), text=text)
    assert values(read(log)) == [X]
    assert values(read(log, NORTH | {"where": {"C": 1}})) == [[x + 5 for x in X]]
    assert values(read(log, NORTH | {"field": "Roll"})) == [[1.25] * 40]
    for where in (None, {"Roll": 1.25}):
        with pytest.raises(InputError, match=r"state.x.*mix.*where: \{C: 0\}"):
            read(log, NORTH | {"where": where})
    with pytest.raises(InputError, match=r"episodes.start.*mix"):
        read(log, episodes={"start": {"topic": "XKF1", "field": "PN"}})
    assert values(read(dataflash(estimates(RUN)[::2], text=text), NORTH | {"where": None})) == [X]


@both
def test_the_log_says_which_column_is_the_instance(read, text):
    motors = [("ESC", 100_000 * step, step % 2, 900.0) for step in range(1, 9)]
    with pytest.raises(InputError, match=r"where: \{Which: 1\}"):
        read(dataflash([("FMTU", 0, 3, "s#q", "F--"), *motors], text=text), {"topic": "ESC", "field": "RPM"})


@both
def test_a_draft_takes_the_first_core_from_arming_to_disarming(read, tmp_path, text):
    log = dataflash([*flight(10), ("MSG", 15_000_000, "Landed, at last"), *flight(30)], text=text)
    assert values(read(log, episodes=ARMED)) == [X, X]
    found = survey(tmp_path)
    assert [(s.where, s.messages) for s in found.streams if s.name == "XKF1"] == [({"C": 0}, 80), ({"C": 1}, 80)]
    choice = choose(found, None)
    assert choice.states["x"].source == NORTH
    cut = choose_cut(tmp_path, found, choice)
    assert (cut.episodes, cut.runs) == (ARMED, 2)
    assert cut.longest_gap == pytest.approx(0.1)  # Not the pause between the flights.


def test_a_lost_arming_loses_no_flight_unsaid(read):
    reading = read(dataflash([*flight(10)[1:], *flight(30)]), episodes=ARMED)
    assert values(reading) == [X, X]
    assert "begin armed" in str(reading.notes)
    assert "disarmed twice" in str(read(dataflash([*flight(10), *flight(30)[1:]]), episodes=ARMED).notes)
    assert values(read(dataflash([("PARM", 10**7, "LOG_DISARMED", 0), *estimates(RUN)]), episodes=ARMED)) == [X]
    with pytest.raises(InputError, match="no topic `ARMING`"):
        read(dataflash([("PARM", 10**7, "LOG_DISARMED", 1), *estimates(RUN)]), episodes=ARMED)
    plane = [("STAT", 10_000_000, 1), *estimates(RUN), ("STAT", 13_950_000, 0)]
    assert values(read(dataflash(plane), episodes=ARMED)) == [X]


@both
def test_an_old_log_has_milliseconds_and_events_with_no_time(read, text):
    formats = {"ATT": ("If", "TimeMS,Roll"), "GPS": ("BIHLI", "Status,TimeMS,Week,Lat,T"), "EV": ("B", "Id")}
    records = []
    for start in (1000, 60_000):
        records.append(("EV", 10))
        for step, x in enumerate(X):
            records += [("ATT", start + 100 * step, x), ("GPS", 3, 4 * 10**8, 1800, -35.3632621, start + 100 * step)]
        records.append(("EV", 11))
    log = (b"\xef\xbb\xbf7\n\nCopter V3.2\n" if text else b"") + dataflash(records, formats, text)
    log = log.replace(b"\n", b"\r\n") if text else log
    reading = read(log, {"topic": "ATT", "field": "Roll"}, episodes=ARMED)
    assert (values(reading), failed(reading)) == ([X, X], [False, False])
    run = read(log, {"topic": "GPS", "field": "Lat"}, episodes=ARMED).episodes[1]
    assert (run.times[-1], run.states[0, 0]) == (pytest.approx(3.9), -35.3632621)


def test_messages_with_no_time_are_placed_by_the_gps_and_a_pause_stays_a_gap(read):
    formats, roll = {"ATT": ("f", "Roll"), "GPS": ("BI", "Status,Time")}, {"topic": "ATT", "field": "Roll"}

    def log(pause):
        records = [(("GPS", 3, 10**8 + 100 * step + pause * (step > 20)), ("ATT", x)) for step, x in enumerate(X)]
        return dataflash([record for pair in records for record in pair], formats)

    reading = read(log(0), roll)
    assert reading.episodes[0].times == pytest.approx(RUN.times)
    assert "estimated" in str(reading.notes)
    assert (failed(reading), failed(read(log(1500), roll))) == ([False], [True])
    untimed = dataflash([("ATT", x) for x in X], formats)
    with pytest.raises(InputError, match=r"no message has a time.*table\.rate"):
        read(untimed, roll)
    assert read(untimed, roll, table={"rate": 10}).episodes[0].times == pytest.approx(RUN.times)


@both
def test_a_cut_fails_only_a_flight_in_progress(read, text):
    log = dataflash([*flight(10), *flight(30)[:41]], text=text)[:-12]
    reading = read(log, episodes=ARMED)
    assert (values(reading)[0], failed(reading)) == (X, [False, True])
    assert "cut off" in str(reading.notes)
    reading = read(dataflash([*flight(10), *estimates(RUN, 14)[:2]], text=text)[:-12])
    assert (failed(reading), "cut off" in str(reading.notes)) == ([False], True)


def test_damage_is_a_gap_and_gives_no_false_value(read):
    log, size = dataflash(estimates(RUN)), 22
    at = len(log) - 40 * size + 13  # Within the north of the 21st estimate.
    reading = read(log[:at] + b"\x55" * 20 + log[at + 20 :])
    assert values(reading) == [X[:20] + X[21:]]
    assert "44 damaged bytes" in str(reading.notes)
    with pytest.raises(InputError, match="tenth"):
        read(log[:at] + b"\x55" * 800 + log[at:])
    assert values(read(log + b"\xff" * 4000)) == [X]


def test_joined_logs_are_refused(read):
    with pytest.raises(InputError, match="starts over"):
        read(dataflash(flight(10)) * 2, episodes=ARMED)


@pytest.mark.parametrize("options", [{}, {"old": True}, {"signed": True}])
def test_a_ground_station_and_noise_do_not_end_a_flight(read, options):
    packets = [heartbeat(10, 1, True, **options), *positions(RUN, **options), heartbeat(13.95, 1, False, **options)]
    packets[5] = packets[5][:20] + b"\x77" + packets[5][21:]
    packets[20:20] = [packet(11.8, (255, 190), "heartbeat", 6, 8, 0, 0, 0), b"\0\xfd\xfe noise"]
    packets.insert(30, packet(12.6, (1, 154), "heartbeat", 26, 3, 0, 0, 0))
    reading = read(b"".join(packets), LOCAL, episodes=ARMED)
    assert (values(reading), failed(reading)) == ([X[:4] + X[5:]], [False])
    assert "in 2 places" in str(reading.notes)
    assert failed(read(b"".join(packets)[:-3], LOCAL, episodes=ARMED)) == [True]
    with pytest.raises(InputError, match=r"episodes.start.*mix.*255"):
        read(b"".join(packets), LOCAL, episodes={"start": {"topic": "HEARTBEAT", "field": "base_mode"}})


def test_each_vehicle_has_its_own_states_and_arming(read, tmp_path):
    packets = [heartbeat(9.99, 1, True), heartbeat(13.95, 1, False), heartbeat(10.95, 2, True), heartbeat(11.95, 2, 0)]
    log = b"".join(sorted([*packets, *positions(RUN), *positions(Episode(RUN.times, -RUN.states), sender=(2, 1))]))
    assert values(read(log, LOCAL | {"where": {"sysid": 1}}, episodes=ARMED)) == [X]
    assert values(read(log, LOCAL | {"where": {"sysid": 2}}, episodes=ARMED)) == [[-x for x in X[10:20]]]
    with pytest.raises(InputError, match=r"2 vehicles.*state.x"):
        read(log, LOCAL)
    assert choose(survey(tmp_path), "2").stream.where == {"sysid": 2}


def test_two_components_of_one_vehicle_are_not_mixed(read):
    with pytest.raises(InputError, match=r"where: \{compid: 1\}"):
        read(b"".join(sorted([*positions(RUN), *positions(RUN, 10.01, (1, 191))])), LOCAL)


def test_without_pymavlink_the_extra_is_named(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pymavlink", None)
    with pytest.raises(InputError, match=r"pip install '\.\[ardupilot\]'"):
        read(dataflash(flight(10)))
