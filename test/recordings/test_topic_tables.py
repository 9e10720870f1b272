"""A table for each topic is one log, and a table for each run never is."""

import numpy as np
import pytest

from format_helpers import spec_of
from trajcert.errors import InputError
from trajcert.recordings.discovery import discover
from trajcert.recordings.reading import read_data
from trajcert.survey.recordings import survey

T = np.arange(20) / 10
X = {"x": {"column": "x"}}


def write(folder, tables, start=0.0, times=T):
    """Each column of a table holds its row's time since `start`. A `timestamp` is in microseconds."""
    folder.mkdir(exist_ok=True)
    for name, header in tables.items():
        clock = [f"{(start + t) * 1e6:.0f}" if header.startswith("timestamp") else f"{start + t:.3f}" for t in times]
        rows = [stamp + f",{t}" * header.count(",") for stamp, t in zip(clock, times, strict=True)]
        (folder / f"{name}.csv").write_text("\n".join([header, *rows, ""]))
    return folder


def px4(log):
    position, attitude = "timestamp,x,y", "timestamp,q[0],q[1],q[2],q[3]"
    topics = {"vehicle_local_position_0": position, "estimator_local_position_1": position}
    topics |= dict.fromkeys(("vtol_vehicle_status_0", "yaw_estimator_status_0"), "timestamp,mode")
    return {f"{log}_{topic}": header for topic, header in (topics | {"vehicle_attitude_0": attitude}).items()}


def test_signals_are_merged_by_time(tmp_path):
    write(tmp_path, {"odom": "t,pose.x"})
    write(tmp_path, {"battery": "t,volts"}, times=T[::2])
    state = {"x": {"topic": "/odom", "field": "pose.x"}, "v": {"column": "volts", "hold": True}}
    for data in (tmp_path, sorted(tmp_path.iterdir())):
        (run,) = read_data(spec_of(state), data).episodes
        assert run.times == pytest.approx(T) and run.states.T.tolist() == [T.tolist(), T[::2].repeat(2).tolist()]
    assert {stream.name: stream.messages for stream in survey(tmp_path).streams} == {"odom": 20, "battery": 10}


def test_the_spec_of_a_px4_log_reads_each_of_a_folders_exports(tmp_path):
    write(tmp_path, px4("log") | px4("log_2") | px4("log_windy"), 20)
    state = {
        "x": {"topic": "/fmu/out/vehicle_local_position_v1", "field": "x"},
        "y": {"column": "estimator_local_position/1/y"},
        "yaw": {"topic": "vehicle_attitude", "field": "q", "as": "yaw"},
    }
    runs = read_data(spec_of(state), tmp_path).episodes
    assert sorted(run.id for run in runs) == ["log", "log_2", "log_windy"]
    assert runs[0].times == pytest.approx(T) and runs[0].states[-1] == pytest.approx([1.9, 1.9, np.pi / 2])
    with pytest.raises(InputError, match=r"several of its tables.*`vehicle_local_position/x`"):
        read_data(spec_of(X), tmp_path)


@pytest.mark.parametrize("name", ["run{}_{}", "2025-03-01-12-00-0{}-robot-{}", "bag_{}_slash_{}"])
def test_numbered_logs_in_one_folder_are_several_runs(tmp_path, name):
    for number in (1, 2):
        write(tmp_path, {name.format(number, "odom"): "t,x", name.format(number, "imu"): "t,a"})
    runs = read_data(spec_of({"x": {"topic": "/odom", "field": "x"}, "a": {"column": "a"}}), tmp_path).episodes
    assert [run.states[-1].tolist() for run in runs] == [[1.9, 1.9]] * 2


@pytest.mark.parametrize(
    "tables",
    [
        {"run1": "t,x,y", "run2": "t,y"},
        {"run1": "t,x", "run2": "t,y"},
        {"good": "t,x,y", "bad": "t,y"},
        {"good": "t,x", "bad": "t"},
        {"left": "t,x", "right": "t,x", "back": "t,y"},
        {"run1": "t,x", "run2": "t,x", "battery": "t,v", "events": "t,e"},
        {"1_left": "t,x", "2_right": "t,y"},
        {"states": "t,episode,x", "actions": "t,episode,u"},
        {"early_odom": "t,x", "early_imu": "t,a", "late_odom": "t,x", "late_imu": "t,a"},
    ],
)
def test_runs_of_which_one_lacks_a_column_are_not_merged(tmp_path, tables):
    assert len(discover(write(tmp_path, tables))[0]) == len(tables)
    with pytest.raises(InputError):
        read_data(spec_of(X), tmp_path)


@pytest.mark.parametrize(("later", "recordings"), [(0, 1), (60, 3)])
def test_tables_that_are_alike_are_topics_only_at_one_date_and_time(tmp_path, later, recordings):
    write(tmp_path, {"vel": "t,x", "battery": "t,v"}, 1.7e9)
    assert len(discover(write(tmp_path, {"cmd_vel": "t,x"}, 1.7e9 + later))[0]) == recordings


def test_an_export_of_rostopic_is_read_by_its_header_and_its_arrays(tmp_path):
    start = "%time,field.header.seq,field.header.stamp,field.header.frame_id"
    for name, header, cells in (("joints", "name0,field.position0", "elbow,{}"), ("height", "range", "{}")):
        stamps = [(17 * 10**17 + step * 10**8, step) for step in range(20)]
        rows = [f"{ns + n * 10**6},{n},{ns},map,{cells.format(n / 10)}\n" for ns, n in stamps]
        (tmp_path / f"_slash_arm_slash_{name}.csv").write_text(f"{start},field.{header}\n" + "".join(rows))
    state = {"q": {"topic": "/arm/joints", "field": "position[elbow]"}, "z": {"topic": "/arm/height", "field": "range"}}
    (run,) = read_data(spec_of(state), tmp_path).episodes
    assert run.times == pytest.approx(T) and run.states.T.tolist() == [T.tolist()] * 2
    assert set(run.frames.values()) == {"map"}


def test_a_topic_that_falls_silent_fails_the_run(tmp_path):
    write(tmp_path, {"odom": "t,x"})
    write(tmp_path, {"battery": "t,v"}, times=np.arange(50) / 10)
    assert read_data(spec_of(X), tmp_path).episodes[0].lost


def test_runs_neither_merge_nor_split(tmp_path):
    tables = {"odom": "t,x", "imu": "t,a"}
    with pytest.raises(InputError, match=r"odom\.csv:22: the time steps back"):
        read_data(spec_of(X), write(tmp_path / "two", tables, times=np.tile(T, 2)))
    with pytest.raises(InputError, match="its times go on"):
        read_data(spec_of(X), [write(tmp_path / "a", tables), write(tmp_path / "b", tables, 2)])


def test_a_table_that_cannot_be_read_is_an_error_if_it_is_needed(tmp_path):
    write(tmp_path, px4("log"), 20)
    (tmp_path / "log_cpuload_0.csv").write_text("timestamp,load\n")
    reading = read_data(spec_of({"x": {"column": "q[0]"}}), tmp_path)
    assert any("`cpuload` is not read" in note for note in reading.notes)
    with pytest.raises(InputError, match=r"log_cpuload_0\.csv"):
        read_data(spec_of({"x": {"topic": "cpuload", "field": "load"}}), tmp_path)


def test_topics_that_all_have_the_state_do_not_count_as_runs(tmp_path):
    write(tmp_path, {"odom": "t,x,speed", "gps": "t,x,satellites"}, 1.7e9)
    with pytest.raises(InputError, match="count twice"):
        read_data(spec_of(X), tmp_path)
    assert len(read_data(spec_of(X, table={"episode": "file"}), tmp_path).episodes) == 2
    assert len(read_data(spec_of(X), write(tmp_path, {"gps": "t,x,satellites"}, 1.7e9 + 60)).episodes) == 2
