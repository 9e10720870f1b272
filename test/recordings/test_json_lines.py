"""JSON lines are a table, whatever the file is called."""

import json

import numpy as np
import pytest

from format_helpers import spec_of
from trajcert.errors import InputError
from trajcert.monitor.logbook.format import Line, encode_line
from trajcert.recordings.discovery import discover
from trajcert.recordings.reading import read_data
from trajcert.survey.recordings import survey

T = (np.arange(20) / 10).tolist()
ROWS = [{"t": t, "x": t} for t in T]


def write(path, rows, tail="", encoding="utf-8"):
    path.parent.mkdir(exist_ok=True)
    path.write_text("".join(json.dumps(row) + "\n" for row in rows) + tail, encoding)
    return path


def read(path, column="x", **source):
    return read_data(spec_of({"x": {"column": column} | source}), path)


@pytest.mark.parametrize(
    ("name", "encoding"), [("a.jsonl", "utf-8"), ("log.txt", "utf-16"), ("a.csv", "utf-8-sig"), ("log", "utf-8")]
)
@pytest.mark.parametrize(
    ("make", "column"),
    [
        (lambda t: {"pose": {"position": {"x": t or 0}}}, "pose.position.x"),
        (lambda t: {"arms": [{"q": [9, t]}]}, "arms[0].q[1]"),
        (lambda t: {"x": str(t) if t == 1 else t} | ({"event": {"name": "go"}} if t == 1 else {}), "x"),
    ],
)
def test_paths_are_columns(tmp_path, name, encoding, make, column):
    write(tmp_path / name, [{"t": t} | make(t) for t in T], encoding=encoding)
    (run,) = read(tmp_path, column).episodes
    assert run.times == pytest.approx(T) and run.states[:, 0].tolist() == T and not run.lost
    assert survey(tmp_path).streams[0].fields[column].values.high == 1.9


def test_a_missing_key_is_no_new_value_and_null_is_unknown(tmp_path):
    rows = [{"robot": "a"}, *ROWS[:5], {"t": 0.45, "volts": 12}, {"t": 0.5, "x": None}, *ROWS[6:]]
    reading = read(write(tmp_path / "a.jsonl", rows))
    assert np.array_equal(reading.episodes[0].states[:, 0], [*T[:5], np.nan, *T[6:]], equal_nan=True)
    assert reading.rows.total == 22 and reading.rows.left_out["in lines with no time"] == 1


@pytest.mark.parametrize("odd", [{"x": 9}, {"episode": 2}])
def test_a_value_or_a_run_with_no_time_is_not_dropped(tmp_path, odd):
    with pytest.raises(InputError, match=r"a\.jsonl:21"):
        read(write(tmp_path / "a.jsonl", [*(row | {"episode": 1} for row in ROWS), odd]))


def test_a_topics_field_is_read_from_that_topics_lines(tmp_path):
    rows = [{"time": t, "topic": topic, "data": t + more} for t in T for topic, more in (("height", 0), ("/z", 0.01))]
    path = write(tmp_path / "log.txt", rows)
    assert read(path, None, topic="/height", field="data").episodes[0].states[:, 0].tolist() == T
    with pytest.raises(InputError, match="has no row with topic = /depth"):
        read(path, None, topic="/depth", field="data")


def test_a_long_list_is_read_if_the_spec_names_it(tmp_path):
    path = write(tmp_path / "a.jsonl", [{"t": t, "ranges": [9] * 300 + [t]} for t in T])
    assert read(path, "ranges", **{"as": "min"}).episodes[0].states[:, 0].tolist() == T


@pytest.mark.parametrize(("order", "lost"), [("episode", [False, True]), ("t", [True, True])])
def test_a_last_line_that_is_cut_off_fails_the_runs_in_progress(tmp_path, order, lost):
    rows = sorted((row | {"episode": run} for row in ROWS for run in (1, 2)), key=lambda row: row[order])
    reading = read(write(tmp_path / "a.jsonl", rows, '{"t": 2.0, "x": 2'))
    assert [run.states[:, 0].tolist() for run in reading.episodes] == [T, T]
    assert [bool(run.lost) for run in reading.episodes] == lost
    assert reading.rows.total == 41 and "cut off" in reading.notes[0]


@pytest.mark.parametrize("line", ['{"t": 2.0, "x', "3", "[" * 100_000])
def test_damage_in_the_middle_is_refused_with_its_line(tmp_path, line):
    write(tmp_path / "a.jsonl", ROWS, line + '\n{"t": 2.1, "x": 2}\n')
    with pytest.raises(InputError, match=r"a\.jsonl:21: is not a row of JSON"):
        read(tmp_path)


def test_a_log_of_events_is_noted_but_a_run_that_lacks_the_column_is_an_error(tmp_path):
    (tmp_path / "run.csv").write_text("t,x\n" + "".join(f"{t},{t}\n" for t in T))
    events = write(tmp_path / "run2.jsonl", [{"t": t, "y": t} for t in T])
    reading = read(tmp_path)
    assert len(reading.episodes) == 1 and "run2.jsonl: not read" in reading.notes[0]
    with pytest.raises(InputError, match="has no column `x`"):
        read([tmp_path / "run.csv", events])
    write(tmp_path / "run1.jsonl", ROWS)
    with pytest.raises(InputError, match=r"run2\.jsonl: has no column `x`"):
        read(tmp_path)


def test_side_files_are_no_runs(tmp_path):
    run = write(tmp_path / "run.jsonl", ROWS)
    write(tmp_path / "breaches.jsonl", ROWS)
    write(tmp_path / "meta" / "episodes.jsonl", ROWS)
    write(tmp_path / "meta" / "info.json", [{}])
    (tmp_path / "copy.jsonl").write_bytes(encode_line(Line(number=1, started=0, certificate="c", digest="d")) * 2)
    assert [recording.path for recording in discover(tmp_path)[0]] == [run]
