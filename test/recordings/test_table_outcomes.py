"""Each run of a table gets the outcome that its rows give, or a clear error."""

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from helpers import answer, lane_spec, write_spec
from trajcert.errors import InputError
from trajcert.recordings.reading import read_data

KEYS = {"state": ["x", "y"], "horizon": 1.0, "outcome": {"column": "ok"}}


def table(path, *runs):
    rows = [
        f"r{number},{step / 2},{step / 10},{number / 100},{label}"
        for number, labels in enumerate(runs)
        for step, label in enumerate(labels)
    ]
    path.write_text("\n".join(["episode,t,x,y,ok", *rows]))
    return path


def read(data, **keys):
    return read_data(lane_spec(**KEYS | keys), data)


def outcomes(data, **keys):
    return [run.outcome for run in read(data, **keys).episodes]


def equals(value):
    return {"outcome": {"column": "ok", "equals": value}}


@pytest.mark.parametrize(("yes", "no"), [("true", "false"), ("True", "False"), (1, 0), ("1.0", "0.0"), ("yes", "no")])
def test_a_run_succeeded_if_any_row_says_so_even_past_the_horizon(tmp_path, yes, no):
    path = table(tmp_path / "a.csv", [no, yes, no], [no] * 5 + [yes], ["", no, ""], ["", "nan", ""])
    assert outcomes(path) == [True, True, False, None]


def test_parquet_flags_and_arrays(tmp_path):
    flags = [False, True, False, False, None, None]
    columns = {"episode_index": [0, 0, 1, 1, 2, 2], "t": [0, 0.5] * 3, "x": [0.0] * 6, "y": [0.0] * 6}
    pq.write_table(pa.table(columns | {"next.success": flags, "a": [[f] for f in flags]}), tmp_path / "a.parquet")
    for column in ("next.success", "a[0]"):
        assert outcomes(tmp_path, outcome={"column": column}) == [True, False, None]


def test_keys_and_values_and_rows_of_other_kinds(tmp_path):
    lines = ["episode,t,key,value"]
    for run, label in enumerate(["OK", "NOK", None]):
        lines += [f"{run},{step / 2},{key},{step / 10}" for step in range(3) for key in "xy"]
        lines += [f"{run},1.2,ok,{label}"] * bool(label)
    (path := tmp_path / "a.csv").write_text("\n".join(lines))
    chosen = {name: {"column": "value", "where": {"key": name}} for name in "xy"}
    for state in (["x", "y"], chosen):
        runs = read(path, state=state, **equals("OK")).episodes
        assert [run.outcome for run in runs] == [True, False, None]
        assert [r.fingerprint for r in runs] == [r.fingerprint for r in read(path, state=state, outcome=None).episodes]


def test_rows_that_table_where_leaves_out_label_nothing(tmp_path):
    rows = [f"{step / 2},{robot},0,0,{robot == 'b'}" for step in range(3) for robot in "ab"]
    (path := tmp_path / "a.csv").write_text("\n".join(["t,robot,x,y,ok", *rows]))
    assert [outcomes(path, table={"where": {"robot": robot}}) for robot in "ab"] == [[False], [True]]


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ("000001000000000000000000", [True, False, False]),  # Past the horizon.
        ("......1.......0.........", [True, False, None]),  # As the run ends.
        ("000011111100000000000100", [True, False, True]),  # Cleared after the next run began.
        ("000000011111111000000000", [False, True, False]),  # Set before its run began.
        ("111111111111111100000000", [True, True, False]),
    ],
)
def test_runs_cut_by_a_trigger(tmp_path, labels, expected):
    rows = [f"{row / 2},0,0,{int(row % 8 < 6)},{label.strip('.')}" for row, label in enumerate(labels)]
    (path := tmp_path / "a.csv").write_text("\n".join(["t,x,y,active,ok", *rows]))
    assert outcomes(path, episodes={"start": {"topic": "task", "field": "active"}}) == expected


@pytest.mark.parametrize("resets", [False, True])
def test_runs_cut_at_the_initial_set(tmp_path, resets):
    rows = [f"{(row % 6 if resets else row) / 2},{row % 6 * 0.7},0,{int(row in (5, 13))}" for row in range(18)]
    (path := tmp_path / "a.csv").write_text("\n".join(["t,x,y,ok", *rows]))
    assert outcomes(path, episodes={"start": "initial_set"}) == [True, False, True]


def test_files_without_the_column_get_one_note_and_no_certificate(tmp_path):
    (data := tmp_path / "data").mkdir()
    for number in range(30):
        (data / f"{number}.csv").write_text(f"t,x,y\n0,0,{number / 1000}\n0.5,1,0\n1,2,0\n")
    reading = read(data)
    (note,) = reading.notes
    assert {run.outcome for run in reading.episodes} == {None} and "`ok`" in note and "29 more" in note
    refusal = answer("synthesize", write_spec(tmp_path, **KEYS), data, "-o", tmp_path / "c.json", status=1)
    assert "label" in refusal["error"]


@pytest.mark.parametrize(
    ("files", "keys", "words"),
    [
        ([["NOK", "OK"]], {}, "`NOK`, `OK`.*`equals: OK`"),
        ([[0, 2]], {}, "`0`, `2`.*`equals: 2`"),
        ([["OK", "ok"]], equals("OK"), "has `ok`"),
        ([["failed", "succeeded"]], equals("success"), "has `succeeded`"),
        ([["lost", "docked"]], equals("dockd"), "has `docked`"),
        ([["NOK", "OK"], [0, 1]], equals("OK"), "1.csv.*`0`, `1`.*0.csv"),
        ([["NOK", "OK"], [0, 1]], equals(1), "0.csv.*has `OK`"),
        ([[0, 3], ["true", "false"]], equals(0), "1.csv.*has `true`"),
    ],
)
def test_a_label_of_unclear_meaning_is_refused(tmp_path, files, keys, words):
    for number, labels in enumerate(files):
        table(tmp_path / f"{number}.csv", *([label] * 3 for label in labels))
    with pytest.raises(InputError, match=words):
        read(tmp_path, **keys)


@pytest.mark.parametrize(("good", "bad"), [("OK", "NOK"), ("docked", "undocked"), (0, 1), ("OK", 17), (False, "true")])
def test_a_file_of_failures_alone_is_no_error(tmp_path, good, bad):
    assert outcomes(table(tmp_path / "a.csv", [bad] * 3), **equals(good)) == [False]


@pytest.mark.parametrize(("good", "bad"), [("OK", "NOK"), (0, 1)])
def test_an_extracted_table_reads_back_the_same(tmp_path, good, bad):
    path = table(tmp_path / "a.csv", [bad] * 4 + [good], [bad] * 3, [""] * 3)
    answer("extract", write_spec(tmp_path, **KEYS | equals(good)), path, "-o", tmp_path / "b.csv")
    first, second = (read(tmp_path / name, **equals(good)).episodes for name in ("a.csv", "b.csv"))
    assert [run.outcome for run in second] == [True, False, None]
    assert [run.fingerprint for run in first] == [run.fingerprint for run in second]


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ("111111111100", False),  # A fault that stays, or the result of the run before.
        ("100000000000", False),
        (".11110011111", False),  # A fault that passes.
        ("110000000011", True),  # Left from the run before, reset, and earned again.
        ("110000001100", True),
        ("........10..", True),
        ("111111111111", True),
    ],
)
@pytest.mark.parametrize("triggered", [False, True])
def test_a_success_that_a_run_begins_with_and_loses_is_none(tmp_path, labels, expected, triggered):
    own = [label.strip(".") for label in labels]
    if triggered:
        rows = [f"{row / 2},0,0,{int(row >= 2)},{label}" for row, label in enumerate([1, 1, *own])]
        (path := tmp_path / "a.csv").write_text("\n".join(["t,x,y,active,ok", *rows]))
        assert outcomes(path, episodes={"start": {"topic": "task", "field": "active"}}) == [expected]
    else:
        assert outcomes(table(tmp_path / "a.csv", own)) == [expected]
