"""Tables with a run in each column or row, dates in odd spellings, and rows of other topics."""

import numpy as np
import pytest

from format_writers import spec_with
from helpers import answer
from trajcert import InputError
from trajcert.recordings.reading import read_data
from trajcert.runs.rows import unused_rows
from trajcert.survey.proposal import propose

T = np.arange(30) / 10
RUNS = np.round(np.outer(1 + np.arange(12) / 50, np.sin(T)), 4)
NOISE = np.round(np.random.default_rng(0).normal(size=RUNS.shape), 4)
CLASSES = 1 + np.arange(12) % 2


def saved(folder, rows, header=(), delimiter=","):
    lines = [delimiter.join(map(str, row)) for row in [header, *rows] if len(row)]
    (path := folder / "a.csv").write_text("\n".join(lines) + "\n")
    return path


def values(path, state="value", **table):
    return [
        run.states[:, 0].tolist() for run in read_data(spec_with({"state": [state], "table": table}), path).episodes
    ]


@pytest.mark.parametrize(("name", "state"), [("Trial{}", "value"), ("x_run{}", "x"), ("Test {} x", "x")])
def test_a_run_in_each_column_is_never_one_run_unasked(tmp_path, name, state):
    path = saved(tmp_path, np.c_[T, RUNS.T], ["time", *map(name.format, range(12))])
    assert values(path, state, episode="column") == RUNS.tolist()
    assert [run.states[:, 0].tolist() for run in read_data(propose(path).spec, path).episodes] == RUNS.tolist()
    with pytest.raises(InputError, match="episode: column"):
        values(path, name.format(1))
    assert values(path, name.format(1), episode="file") == [RUNS[1].tolist()]


def test_columns_of_any_name_and_length(tmp_path):
    path = saved(tmp_path, [[0, 1, 2], [0.1, 3, 4], [0.2, "", 5]], ["t", "left", "right"])
    assert values(path, episode="column") == [[1, 3], [2, 4, 5]]


def test_each_run_may_have_its_own_times(tmp_path):
    path = saved(tmp_path, [[0, 1, 0, 2], [0.1, 3, 0.2, 4], ["", "", 0.4, 5]], ["t_run1", "x_run1", "t_run2", "x_run2"])
    runs = read_data(spec_with({"state": ["x"], "table": {"episode": "column"}}), path).episodes
    assert [run.times.tolist() for run in runs] == [[0, 0.1], [0, 0.2, 0.4]]


def test_a_column_called_row_still_names_the_runs(tmp_path):
    path = saved(tmp_path, [[1, 0, 1], [1, 0.1, 2], [2, 0, 3], [2, 0.1, 4]], ["row", "t", "x"])
    assert values(path, "x", episode="row") == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("labels", "runs", "header"),
    [
        (CLASSES, RUNS, ()),
        (CLASSES, NOISE, ()),
        (np.ones(12), RUNS, ()),
        (np.arange(12), RUNS, ()),
        (None, RUNS, ()),
        (["ok", "bad"] * 6, RUNS, ()),
        (CLASSES, RUNS, ["class", *(f"t{n}" for n in range(30))]),
    ],
)
def test_a_run_in_each_row_is_never_one_run_unasked(tmp_path, labels, runs, header):
    rows = runs if labels is None else [[label, *run] for label, run in zip(labels, runs, strict=True)]
    path = saved(tmp_path, rows, header, "\t")
    assert values(path, episode="row", rate=10) == runs.tolist()
    assert [stream["runs"] for stream in answer("inspect", path)["streams"]] == [12]
    with pytest.raises(InputError, match="episode: row"):
        values(path, "t1" if header else "x", rate=10)


def test_the_header_of_runs_in_rows_may_be_their_times(tmp_path):
    rows = [[label, *run] for label, run in zip(CLASSES, RUNS, strict=True)]
    path = saved(tmp_path, rows, ["label", *T])
    keys = {"state": ["value"], "table": {"episode": "row"}, "outcome": {"column": "label", "equals": 1}}
    runs = read_data(spec_with(keys), path).episodes
    assert [run.outcome for run in runs] == [True, False] * 6 and runs[3].times == pytest.approx(T)


def test_many_unlike_signals_are_one_run(tmp_path):
    path = saved(tmp_path, NOISE + 100 * NOISE[0], [f"q{n}" for n in range(30)])
    assert len(values(path, "q1", rate=10)) == 1


@pytest.mark.parametrize(
    "spellings",
    [
        ['"""2031-05-04T09:00:0{}.250Z"""'],
        ["2031-05-04T09:00:0{}.250Z", '"""2031-05-04T09:00:0{}.250Z"""'],
        ["'04.05.2031 09:00:0{}'"],
        ["2031:05:04 09:00:0{}.100000"],
        ["2031:5:4:09:00:0{}"],
    ],
)
def test_dates_inside_quotes_or_with_colons(tmp_path, spellings):
    path = saved(tmp_path, [[spellings[n % len(spellings)].format(n), n / 2] for n in range(5)], ["Timestamp", "x"])
    (run,) = read_data(spec_with({"state": ["x"]}), path).episodes
    assert run.times.tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(("silent_from", "warnings"), [(90, 0), (30, 1)])
def test_rows_of_another_topic_get_a_warning_only_during_a_silence(tmp_path, silent_from, warnings):
    rows = [[n / 10, "", n] if n % 3 or n >= silent_from else [n / 10, n, ""] for n in range(90)]
    spec = spec_with({"state": {"x": {"topic": "/a", "field": "x"}}})
    assert len(unused_rows(spec, read_data(spec, saved(tmp_path, rows, ["__time", "/a/x", "/b/x"])))) == warnings


def test_a_coordinate_of_another_topic_names_no_runs(tmp_path):
    rows = [[n / 10, "", 2 * (n // 30 % 2)] if n % 2 else [n / 10, n / 100, ""] for n in range(100)]
    path = saved(tmp_path, rows, ["__time", "/a/x", "/b/linear/x"])
    spec = spec_with({"state": {"x": {"topic": "/a", "field": "x"}}, "horizon": 5})
    assert len(read_data(spec, path).episodes) == 1
    path.write_text(path.read_text().replace("/b/linear/x", "trial"))
    with pytest.raises(InputError, match="trial"):
        read_data(spec, path)
