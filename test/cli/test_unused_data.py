"""The commands say how much of the data they used, and when it tests nothing."""

import pytest

from helpers import answer, command, lane_run, lane_runs, lane_spec, page_text, write_certificate, write_spec
from trajcert import read_episodes
from trajcert.recordings.tables.writer import to_csv
from trajcert.runs.episode import Reading, RowCount
from trajcert.runs.rows import BETWEEN_RUNS, PAST_HORIZON, unused_rows


def table(folder, runs):
    (folder / "runs.csv").write_text(to_csv(lane_spec(), runs))
    return folder / "runs.csv"


def long_runs(number):
    return [lane_run(*run.states[0], name=run.id, seconds=6) for run in lane_runs(number)]


@pytest.mark.parametrize(
    ("words", "status"),
    [
        ("extract SPEC DATA -o out.csv", 0),
        ("plot DATA --spec SPEC -o out.png", 0),
        ("synthesize SPEC DATA --learner tube -o out.json", 0),
        ("verify CERT DATA", 0),
        ("audit CERT DATA", 1),
        ("report CERT DATA -o out.html", 0),
    ],
)
def test_each_command_counts_the_rows_and_warns(tmp_path, monkeypatch, words, status):
    monkeypatch.chdir(tmp_path)
    files = {"SPEC": write_spec(tmp_path), "DATA": table(tmp_path, long_runs(30))}
    files["CERT"] = write_certificate(tmp_path, risk_runs=50)
    words = [files.get(word, word) for word in words.split()]
    result = answer(*words, status=status)
    rows = result["rows_read" if words[0] == "extract" else "rows"]
    assert rows == {"used": 1830, "total": 3630, "left_out": {PAST_HORIZON: 1800}}
    assert sum("1,800 of 3,630 rows" in warning and "`horizon`" in warning for warning in result["warnings"]) == 1
    assert "1,830 of 3,630 rows" in command(*words).stdout
    if words[0] == "report":
        assert all(f"{number} of 3,630 rows" in page_text(tmp_path / "out.html") for number in ("1,830", "1,800"))


def test_read_episodes_logs_the_warning(tmp_path, caplog):
    read_episodes(lane_spec(), table(tmp_path, long_runs(2)))
    assert "120 of 242 rows" in caplog.text and "`table.episode`" in caplog.text


@pytest.mark.parametrize(
    ("cause", "rows", "hint", "named"),
    [
        (PAST_HORIZON, 10, "", None),
        (PAST_HORIZON, 30, "", "`table.time_scale`"),
        (PAST_HORIZON, 30, "trial", "`trial`"),
        (BETWEEN_RUNS, 30, "", None),
        (BETWEEN_RUNS, 60, "", "`episodes.start`"),
    ],
)
def test_a_large_share_names_the_likely_setting(cause, rows, hint, named):
    reading = Reading(rows=RowCount(100), run_column_hint=hint)
    reading.rows.left_out[cause] = rows
    assert [named in warning for warning in unused_rows(lane_spec(), reading)] == [True] * bool(named)


@pytest.mark.parametrize(("skipped", "said"), [(10, "Nothing was tested"), (4, "4 of 10 new runs"), (1, None)])
def test_verify_warns_when_skipped_runs_leave_the_claim_untested(tmp_path, skipped, said):
    runs = [lane_run(0.01 * i, 0.3 * (i < skipped), name=f"r{i}") for i in range(10)]
    result = answer("verify", write_certificate(tmp_path), table(tmp_path, runs))
    assert (result["tested"], result["skipped"]) == (skipped < 10, skipped)
    assert [said in warning for warning in result["warnings"] if "skipped" in warning] == [True] * bool(said)


def test_only_verify_expects_runs_that_synthesis_has_not_seen(tmp_path):
    data, certificate = table(tmp_path, lane_runs(30)), tmp_path / "c.json"
    made = answer("synthesize", write_spec(tmp_path), data, "--learner", "tube", "-o", certificate)
    assert "30 seen by synthesis" in answer("verify", certificate, data)["warnings"][0]
    assert not any("Nothing was tested" in warning for warning in made["warnings"])
