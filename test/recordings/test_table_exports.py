"""The kinds of text table that robots' tools export."""

import random

import numpy as np
import pytest

from helpers import LANE, lane_spec
from trajcert import InputError, read_episodes
from trajcert.recordings.tables.csv_file import read_csv
from trajcert.recordings.tables.writer import to_csv

STEPS = range(20)
T = [k / 10 for k in STEPS]
STATES = [[k / 10, k / 20] for k in STEPS]
EXPORTED = {"x": {"topic": "/pose", "field": "pose.position.x"}, "y": {"topic": "/pose", "field": "pose.position.y"}}


def columns(x, y, **table):
    return {"state": {"x": {"column": x}, "y": {"column": y}}, "table": table}


def rows(form, steps=STEPS):
    def row(k):
        clock = f"23:59:59.{k}" if k < 10 else f"00:00:00.{k - 10}"
        parts = {"sec": 1700000000 + k // 10, "ns": k % 10 * 10**8, "clock": clock, "day": 1 + k // 10}
        return form.format(k=k, frame=k + 1, t=k / 10, x=k / 10, y=k / 20, **parts) + "\n"

    return "".join(map(row, steps))


def read(folder, content, changes=None, name="run.csv"):
    (folder / name).write_text(content)
    return read_episodes(lane_spec(**{"state": ["x", "y"], **(changes or {})}), folder / name)


TUM = rows("{sec}.{ns:09} {x} {y} 0 0 0 0 1")
ECHO_CSV = rows("{sec},{ns},map,{x},{y},0.0,0.0,0.0,0.0,1.0")
ECHO_NAMES = ["sec", "nanosec", "frame", "x", "y", "z", "qx", "qy", "qz", "qw"]
ECHO = "header:\n  stamp:\n    sec: {sec}\n    nanosec: {ns}\n  frame_id: map\n"
POSE = ECHO + "pose:\n  position:\n    x: {x}\n    y: {y}\n---"
LOST = "A message was lost!!!\n\ttotal count change:1\n\ttotal count: 1---\n"
FOXGLOVE = "elapsed time,timestamp,topic,value\n" + "".join(
    rows("{t},{sec}.{ns:09},/pose.pose.position." + axis + ",{" + axis + "}") for axis in "xy"
)
MOTIVE = (
    "Format Version,1.23,Take Name,cart,Export Frame Rate,10\n\n"
    ",Type,Rigid Body,Rigid Body,Rigid Body,Rigid Body,Marker,Marker,Rigid Body\n"
    ",Name,cart,cart,cart,cart,stray,stray,cart\n,ID,1,1,1,1,2,2,1\n"
    ",,Rotation,Rotation,Position,Position,Position,Position,Mean Marker Error\n"
    "Frame,Time (Seconds),X,W,X,Y,X,Y,\n" + rows("{k},{t},0,1,{x},{y},3,2,0.001")
)
VICON = "Objects\n10\n,,cart:cart,,\nFrame,Sub Frame,RX,TX,TY\n,,rad,mm,mm\n" + rows("{frame},0,0.5,{x},{y}")
FLAT = "rosbagTimestamp,header,stamp,secs,nsecs,pose,position,x,y,orientation,x,y,w\n" + rows(
    "{sec}{ns:09},,,{sec},{ns},,,{x},{y},,0.0,0.0,1.0"
)
KINDS = {
    "TUM": (TUM, columns("tx", "ty")),
    "TUM under a remark": ("# estimated path, first try\n" + TUM, columns("tx", "ty")),
    "TUM under eight words": ("# path of the cart in the big hall\n" + TUM, columns("tx", "ty")),
    "TUM under German": ("# Pfad des Wagens durch die Halle erster Versuch\n" + TUM, columns("tx", "ty")),
    "TUM by position": (TUM, columns(2, 3)),
    "positions": (rows("{y},{t},{x}"), columns(3, 1, time=2)),
    "positions under a title": ("Second try, slowly\n" + rows("{y},{t},{x}"), columns(3, 1, time=2)),
    "positions with words": (rows("{t},on,map,base,odom,{x},{y}"), columns(6, 7, time=1)),
    "positions under a header": ("t,a,b\n" + rows("{t},{x},{y}"), columns(2, 3)),
    "a title like Motive's header": ("Frame,Time,Place\nt,x,y\n" + rows("{t},{x},{y}"), {}),
    "numbers as names": ("t,3,2\n" + rows("{t},{x},{y}"), columns("3", "2")),
    "table.columns": (rows("{t};{x};{y}").replace(".", ","), {"table": {"columns": ["t", "x", "y"]}}),
    "a header wins": ("t,y,x\n" + rows("{t},{y},{x}"), {"table": {"columns": ["t", "x", "y"]}}),
    "rate": ("x,y\n" + rows("{x},{y}"), {"table": {"rate": 10}}),
    "rate and no header": (rows("{x} {y}"), {"table": {"rate": 10, "columns": ["x", "y"]}}),
    "sec and nanosec": ("header.stamp.sec,header.stamp.nanosec,x,y\n" + rows("{sec},{ns},{x},{y}"), {}),
    "sec is named": ("a.sec,a.nanosec,x,y\n" + rows("{sec},{ns},{x},{y}"), {"table": {"time": "a.sec"}}),
    "both are named": ("a,b,x,y\n" + rows("{sec},{ns},{x},{y}"), {"table": {"time": ["a", "b"]}}),
    "date and time": ("Date,Time,x,y\n" + rows("2026-01-0{day},{clock},{x},{y}"), {}),
    "day and hour": ("D,H,x,y\n" + rows("2{day}.01.2026,{clock},{x},{y}"), {"table": {"time": ["D", "H"]}}),
    "midnight with no date": ("time,x,y\n" + rows("{clock},{x},{y}"), {}),
    "rosbag_to_csv": (
        "time,.pose.position.x,.pose.position.y\n" + rows("2024/05/0{day}/{clock},{x},{y}"),
        {"state": EXPORTED},
    ),
    "mcap cat": (
        "log_time,publish_time,pose.position.x,pose.position.y\n" + rows("{sec}{ns:09},0,{x},{y}"),
        {"state": EXPORTED},
    ),
    "echo": (rows(POSE), {"state": EXPORTED}),
    "echo with notices": (
        "WARNING: topic [/pose] does not appear to be published yet\n"
        + rows(POSE, STEPS[:5])
        + LOST
        + rows(POSE, STEPS[5:]),
        {"state": EXPORTED},
    ),
    "echo of joints": (
        rows(ECHO + "name:\n- b\n- a\nposition:\n- {y}\n- {x}\neffort: []\n---"),
        {"state": {"x": {"topic": "j", "field": "position[a]"}, "y": {"topic": "j", "field": "position[0]"}}},
    ),
    "echo --csv by position": (ECHO_CSV, columns(4, 5, time=[1, 2])),
    "echo --csv, time found": (ECHO_CSV, columns(4, 5)),
    "echo --csv by name": (ECHO_CSV, {"table": {"columns": ECHO_NAMES}}),
    "Foxglove by field": (FOXGLOVE, {"state": EXPORTED}),
    "Foxglove by signal": (FOXGLOVE, columns("/pose.pose.position.x", "/pose.pose.position.y")),
    "Motive": (MOTIVE, columns("cart.Position.X", "cart.Position.Y")),
    "Motive by position": (MOTIVE, columns(5, 6)),
    "Vicon": (VICON, columns("TX", "cart:cart.TY")),
    "Vicon by frame": (VICON, columns("TX", "TY", time="Frame", time_scale=0.1)),
    "Vicon sub-frames": (
        "Devices\n10\n,,a,b\nFrame,Sub Frame,X,X\n,,V,V\n"
        + "".join(f"{k // 5 + 1},{k % 5},{k / 10},{k / 20}\n" for k in STEPS),
        columns("a.X", "b.X"),
    ),
    "flattened bag": (FLAT, {"state": EXPORTED}),
    "NumPy arrays": ("s,timestamp\n" + rows("[{x}  {y} ],{t}"), columns("s[0]", "s[1]")),
    "lists": ("t,s\n" + rows('{t},"[7, {x},\n {y}]"'), columns("s[1]", "s[2]")),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_gives_the_run_and_so_does_its_extract(tmp_path, kind):
    content, changes = KINDS[kind]
    (run,) = read(tmp_path, content, changes)
    (again,) = read(tmp_path, to_csv(lane_spec(), [run]), changes)
    for one in (run, again):
        np.testing.assert_allclose(one.times, T, atol=1e-9)
        np.testing.assert_allclose(one.states, STATES)


@pytest.mark.parametrize(
    ("content", "header"),
    [
        (VICON, "Frame|Sub Frame|RX|TX|TY|Time (s)"),
        (FOXGLOVE, "timestamp|elapsed time|/pose.pose.position.x|/pose.pose.position.y"),
        ("t,x,x\n" + rows("{t},{x},{y}"), "t|x (column 2)|x (column 3)"),
        (rows("{t},{x},{y}"), "1|2|3"),
        ("time,a,b\ns,mm,mm\n" + rows("{t},{x},{y}"), "time|a|b"),
        (
            MOTIVE,
            "Frame|Time (Seconds)|cart.Rotation.X|cart.Rotation.W|cart.Position.X|cart.Position.Y|stray.Position.X|"
            "stray.Position.Y|cart.Mean Marker Error",
        ),
    ],
)
def test_columns_have_names_of_their_own_without_a_spec(tmp_path, content, header):
    (tmp_path / "run.csv").write_text(content)
    assert read_csv(tmp_path / "run.csv").header == header.split("|")


def local_time(before, after):
    return "time,x,y\n" + "".join(f"2025-03-30 {before if k < 10 else after}.{k % 10},0,0\n" for k in STEPS)


@pytest.mark.parametrize(
    ("content", "changes", "message"),
    [
        (local_time("01:59:59", "03:00:00"), {}, r":12: .*forward by an hour.*summer time"),
        (local_time("02:59:59", "02:00:00"), {}, r":12: .*back by an hour.*summer time"),
        (MOTIVE, columns("X", "Y"), r"columns 3 and 5 and 7 .*`cart.Position.X`"),
        (FLAT, {}, r"`pose.position.x`, `pose.orientation.x`"),
        (FOXGLOVE, columns("value", "value"), r"`/pose.pose.position.x`, `/pose.pose.position.y`"),
        (FOXGLOVE + FOXGLOVE.partition("\n")[2], {"state": EXPORTED}, "steps back"),
        (FOXGLOVE, columns(3, 4), "no column `3`"),
        ("x,y\n" + rows("{x},{y}"), {}, "table.rate"),
        ("x,y\n0,0\n1,1\n,\n3,3\n", {"table": {"rate": 10}}, r":5: .*holds no values"),
        ("t,x,y\n" + rows("{t},{x},{y}"), {"table": {"rate": 100}}, "0.1 s apart"),
        (ECHO_CSV, {"state": EXPORTED}, "no header.*table.columns"),
        (ECHO_CSV, {"table": {"columns": ECHO_NAMES[:5]}}, "has 10 columns, but `table.columns` names 5"),
        (ECHO_CSV, columns(4, 11), "It has 10 columns"),
        (ECHO_CSV, columns(4, 5, time=[2, 1]), "number of nanoseconds"),
        ("t,0,1\n" + rows("{t},{x},{y}"), columns(1, 2), "no column `2`"),
        ("0,1,2\n" + rows("{t},{x},{y}"), columns(2, 3, time=1), "a row or"),
        (rows(POSE)[:-7], {"state": EXPORTED}, "cut off"),
        (rows(POSE).replace("0.15\n---\n", "0.15\n"), {"state": EXPORTED}, "`---` between two messages"),
        ("t,s\n0,[1 2]\n1,[1]\n", columns("s[0]", "s[1]"), r":3: .*no element 1"),
        ("t,s\n0,[1 ... 8 9]\n1,[1 ... 8 9]\n", columns("s[0]", "s[2]"), "shortened"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(tmp_path, content, changes, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content, changes)


@pytest.mark.parametrize(
    "table", [{"time": ["a", "b", "c"]}, {"time": ["a", "a"]}, {"rate": 1, "time": "t"}, {"columns": ["a", "a"]}]
)
def test_table_keys_that_contradict_each_other_are_refused(table):
    with pytest.raises(ValueError, match="table"):
        lane_spec(table=table)


@pytest.mark.parametrize("header", ["", "x\n"])
def test_a_table_may_have_one_column(tmp_path, header):
    (run,) = read(tmp_path, header + rows("{x}"), columns(1, 1, rate=10))
    np.testing.assert_allclose([run.times, run.states[:, 0]], [T, T])


def test_a_first_row_with_blanks_is_no_title(tmp_path):
    (tmp_path / "run.csv").write_text("0.0,,\n" + rows("{t},{x},{y}", STEPS[1:]))
    assert len(read_csv(tmp_path / "run.csv")) == len(STEPS)


@pytest.mark.parametrize("kind", KINDS)
def test_a_file_read_in_blocks_gives_the_same_run(tmp_path, monkeypatch, kind):
    monkeypatch.setattr("trajcert.recordings.tables.csv_file.BLOCK_BYTES", 64)
    monkeypatch.setattr("trajcert.recordings.tables.csv_file._HEAD_LINES", KINDS[kind][0].count("\n") * 2 // 3)
    (run,) = read(tmp_path, *KINDS[kind])
    np.testing.assert_allclose(np.column_stack([run.times, run.states]), np.column_stack([T, STATES]), atol=1e-9)


def test_a_rate_counts_within_each_run(tmp_path):
    runs = read(tmp_path, "episode,x,y\n" + rows("a,{x},{y}\nb,{x},{y}"), {"table": {"rate": 10}})
    assert [run.times.tolist() for run in runs] == [pytest.approx(T)] * 2


def test_signals_with_times_of_their_own_make_one_run(tmp_path):
    content = "timestamp,topic,value\n" + rows("{t},x,{x}") + rows("{t},y,{y}", STEPS[::2])
    (run,) = read(tmp_path, content)
    np.testing.assert_allclose(run.states, [[k / 10, k // 2 / 10] for k in STEPS])


def test_echoed_messages_are_found_in_a_folder(tmp_path):
    (tmp_path / "a.yaml").write_text(rows(POSE))
    (tmp_path / "b.txt").write_text(rows(POSE, STEPS[:15]))
    (tmp_path / "spec.yaml").write_text("".join(f"{key}: 1\n" for key in LANE))
    assert [len(run.times) for run in read_episodes(lane_spec(state=EXPORTED), tmp_path)] == [20, 15]


@pytest.mark.parametrize("kind", KINDS)
def test_a_file_saved_again_or_cut_short_gives_its_rows_or_our_own_error(tmp_path, kind):
    content, changes = KINDS[kind]
    rng = random.Random(kind)
    for _ in range(8):
        text = content[: rng.randrange(len(content))] if rng.random() < 0.6 else content
        cut = text != content
        text = rng.choice(["", "\ufeff", "\n"]) + text.replace("\n", rng.choice(["\n", "\r\n"]))
        try:
            (run,) = read(tmp_path, text, changes)
        except InputError:
            assert cut
            continue
        whole = len(run.times) - cut  # Nothing shows that a file's last number was cut.
        assert cut or whole == len(T)
        np.testing.assert_allclose(run.times[:whole], T[:whole], atol=1e-9)
        if not (cut and kind.startswith("Foxglove")):  # There the last signal ends early, and keeps its value.
            np.testing.assert_allclose(run.states[:whole].ravel(), np.ravel(STATES[:whole]))
