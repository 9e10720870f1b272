"""For each kind of log: what `inspect` shows, and that `extract` reads the right runs with the draft of `init`."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from helpers import answer, command
from json_helpers import mcap, pose
from lerobot_helpers import data_set
from survey_helpers import drafted, extracted, fields, streams
from ulog_helpers import flight

TIMES = np.arange(20) / 10
MOTIVE = """Format Version,1.23,Take Name,cart,Export Frame Rate,10,Length Units,Meters

,Type,Rigid Body,Rigid Body,Rigid Body,Rigid Body,Rigid Body,Marker,Marker
,Name,cart,cart,cart,cart,cart,stray,stray
,ID,A1,A1,A1,A1,A1,B2,B2
,,Rotation,Rotation,Rotation,Position,Position,Position,Position
Frame,Time (Seconds),X,Y,W,X,Y,X,Y
"""
VICON = "Objects\n10\n,,Global Angle cart:cart,,,,,\nFrame,Sub Frame,RX,RY,RZ,TX,TY,TZ\n,,rad,rad,rad,mm,mm,mm\n"
PLOT = "elapsed time,timestamp,topic,value\n"
TEXTS = {
    "tum": ("", "170000000{x} {x} 0.5 0 0 0 0 1"),
    "tum with a remark": ("# path of the cart in the big hall\n", "170000000{x} {x} 0.5 0 0 0 0 1"),
    "unix times and no header": ("", "170000000{x},{x},0.5"),
    "an unusual name for time": ("sim_time,x\n", "{x},{x}"),
    "seconds and nanoseconds": ("header.stamp.sec,header.stamp.nanosec,depth\n", "{sec},{nanosec},{x}"),
    "date and time": ("Date,Time,x\n", "2026-01-01,09:00:0{x},{x}"),
    "rosbag_to_csv": ("time,.header.seq,.pose.pose.position.x\n", "2024/05/06/09:00:0{x},{row},{x}"),
    "echo": ("", "header:\n  stamp:\n    sec: {sec}\n    nanosec: {nanosec}\n  frame_id: map\npoint:\n  x: {x}\n---"),
    "echo --csv": ("", "{sec},{nanosec},map,{x},0.5,0.0,0.0,0.0,0.0,1.0"),
    "mcap cat": ("log_time,publish_time,sequence,depth\n", "{sec}{nanosec:09},{sec}{nanosec:09},{row},{x}"),
    "foxglove": (PLOT, "{x},170000000{x},/goal.pose.position.x,{row}\n{x},170000000{x},/odom.pose.position.x,{x}"),
    "flat bag export": ("rosbagTimestamp,position,x,y,angular,x,y\n", "{sec}{nanosec:09},,{x},0.5,,{row},0"),
    "motive": (MOTIVE, "{row},{x},0,0,1,{x},0.5,{row},{row}"),
    "vicon": (VICON, "{frame},0,0,0,0.1,{x},0.5,3"),
    "rtde": ("timestamp target_q_0 actual_current_0 actual_q_0\n", "10{x} {row} {row} {x}"),
    "lerobot": ("action,observation.state,timestamp,frame_index,episode_index\n", "[{row} 1],[{x} 0.5],{x},{row},0"),
}


def written(tmp_path, head, line):
    """Twenty rows, in which the time and x go from 0 to 1.9."""
    rows = [
        line.format(row=row, frame=row + 1, x=row / 10, sec=1700000000 + row // 10, nanosec=row % 10 * 10**8)
        for row in range(20)
    ]
    (tmp_path / "log.csv").write_text(head + "\n".join(rows) + "\n")
    return tmp_path / "log.csv"


def assert_right(runs, number=1):
    assert len(runs) == number
    for run in runs:
        assert run[:, 0] == pytest.approx(TIMES, abs=1e-6) and run[:, 1] == pytest.approx(TIMES, abs=1e-6)


@pytest.mark.parametrize("kind", TEXTS)
def test_the_draft_of_a_text_file_reads_it(tmp_path, kind):
    data = written(tmp_path, *TEXTS[kind])
    assert answer("inspect", data)["notes"] == []
    drafted(data, tmp_path)
    assert_right(extracted(data, tmp_path))


@pytest.mark.parametrize(
    ("kind", "positions"),
    [
        ("motive", {"cart.Rotation.X": 3, "cart.Position.X": 6, "stray.Position.X": 8}),
        ("flat bag export", {"position.x": 3, "position.y": 4, "angular.x": 6, "angular.y": 7}),
        ("vicon", {"Frame": 1, "RX": 3, "TX": 6, "TZ": 8}),
        ("lerobot", {"observation.state[0]": None, "frame_index": 4}),
        ("foxglove", {"/odom.pose.position.x": None}),
    ],
)
def test_inspect_gives_each_column_a_name_of_its_own_and_its_position(tmp_path, kind, positions):
    data = written(tmp_path, *TEXTS[kind])
    (stream,) = streams(data).values()
    assert {name: fields(stream)[name]["position"] for name in positions} == positions
    shown = [line.split()[:2] for line in command("inspect", data).stdout.splitlines()]
    assert all([name, str(position)] in shown for name, position in positions.items() if position)


@pytest.mark.parametrize(
    ("head", "line", "key", "value"),
    [
        ("zeit,x\n", "{row}0,{x}", "rate", 10),
        ("", "{x},0.5", "rate", 10),
        ("", "linear:\n  x: {x}\n  y: 0.0\n---", "rate", 10),
        ("frame,x\n", "{row}0,{x}", "time_scale", 0.01),
        ("TimeUS,x\n", "{row}00000,{x}", "time_scale", 1e-6),
    ],
)
def test_a_draft_names_the_one_key_that_the_data_does_not_tell(tmp_path, head, line, key, value):
    data, spec = written(tmp_path, head, line), tmp_path / "draft.yaml"
    assert any(f"fill in `table.{key}` before" in note for note in drafted(data, tmp_path)[0]["notes"])
    refusal = answer("extract", spec, data, "-o", tmp_path / "out.csv", status=2)
    assert f"table.{key}: is still TODO" in refusal["error"]
    spec.write_text(spec.read_text().replace(f"{key}: TODO", f"{key}: {value}"))
    assert_right(extracted(data, tmp_path))


def test_init_names_a_fault_of_the_times_that_no_key_mends(tmp_path):
    clock = ["01:59:59.8", "01:59:59.9", "03:00:00.0", "03:00:00.1"]
    (tmp_path / "a.csv").write_text("time,x\n" + "".join(f"2026-03-29 {t},{x}\n" for x, t in enumerate(clock)))
    said, draft = drafted(tmp_path / "a.csv", tmp_path)
    assert "table" not in draft and any("summer time" in note for note in said["notes"])


def test_the_draft_of_a_parquet_file_takes_the_observed_state(tmp_path):
    rows = [
        {
            "action": [9 * t],
            "observation.state": [t, 0.5],
            "timestamp": t,
            "index": 20 * run + row,
            "episode_index": run,
        }
        for run in range(3)
        for row, t in enumerate(TIMES)
    ]
    pq.write_table(pa.Table.from_pylist(rows), tmp_path / "a.parquet")
    assert drafted(tmp_path / "a.parquet", tmp_path)[1]["state"] == {
        "state_0": {"column": "observation.state[0]"},
        "action_0": {"column": "action[0]", "skip": ["frozen"]},
    }
    assert_right(extracted(tmp_path / "a.parquet", tmp_path), 3)


@pytest.mark.parametrize("version", [2, 3])
def test_the_draft_of_a_lerobot_data_set_has_the_names_of_its_states(tmp_path, version):
    data = data_set(tmp_path / "set", version)
    assert drafted(data, tmp_path)[1]["state"]["lift_pos"] == {"column": "observation.state[lift.pos]"}
    assert_right([run[:, [0, -1]] for run in extracted(data, tmp_path)], 3)


def test_the_draft_of_a_px4_log_reads_it(tmp_path):
    (tmp_path / "a.ulg").write_bytes(flight())
    assert drafted(tmp_path / "a.ulg", tmp_path)[0]["source"] == "vehicle_local_position"
    assert_right(extracted(tmp_path / "a.ulg", tmp_path))


def test_the_draft_of_json_messages_reads_them(tmp_path):
    data = mcap(tmp_path, map(pose, TIMES))
    assert drafted(data, tmp_path)[0]["state"] == ["x", "heading"]
    assert_right(extracted(data, tmp_path))


def test_the_draft_of_a_tum_file_includes_the_heading(tmp_path):
    rows = np.column_stack([TIMES, TIMES, *np.zeros((4, 20)), np.sin(TIMES / 4), np.cos(TIMES / 4)])
    np.savetxt(tmp_path / "a.tum", rows)
    assert drafted(tmp_path / "a.tum", tmp_path)[0]["state"] == ["tx", "ty", "heading"]
    assert extracted(tmp_path / "a.tum", tmp_path)[0][:, 3] == pytest.approx(TIMES / 2)
