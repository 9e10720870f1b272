"""How `verify` helps to find the moment: starts, margins, grades, the bound on violations, and `--mcap`."""

from collections import defaultdict

import numpy as np
import pytest
from mcap.reader import make_reader
from rosbags.highlevel import AnyReader
from scipy import stats

import trajcert
from helpers import answer, command, lane_run, lane_runs
from trajcert import Episode
from trajcert.assess.verification import verify
from trajcert.recordings.tables.writer import to_csv
from trajcert.recordings.verdict_bag import follow

START = 1_700_000_000


def table(folder, runs, start=START):
    rows = [
        f"r{number},{start + 10 * number + t:.2f},{x!r},{y!r}"
        for number, run in enumerate(runs)
        for t, (x, y) in zip(run.times.tolist(), run.states.tolist(), strict=True)
    ]
    (folder / "runs.csv").write_text("\n".join(["episode,t,x,y", *rows]) + "\n")
    return folder / "runs.csv"


def with_gap(run):
    kept = (run.times < 2.1) | (run.times > 2.8)
    return Episode(run.times[kept], run.states[kept])


def test_the_mcap_has_the_live_margins_and_verdicts_on_the_datas_clock(lane, lane_file, tmp_path):
    runs = [lane[1][0], lane_run(swerve=1.2), with_gap(lane[1][1])]
    found = answer("verify", lane_file, table(tmp_path, runs), "--mcap", tmp_path / "v.mcap", status=1)["runs"]
    assert [run["start"] for run in found] == [START, START + 10, START + 20]
    topics = defaultdict(list)
    with AnyReader([tmp_path / "v.mcap"]) as reader:
        for connection, stamp, data in reader.messages():
            topics[connection.topic].append((stamp, reader.deserialize(data, connection.msgtype)))
    live = []
    for number, run in enumerate(runs):
        monitor = trajcert.Monitor(lane[0])
        own = [monitor.update(t, state).margin for t, state in zip(run.times, run.states, strict=True)]
        assert found[number]["margin"] == pytest.approx(min(own), abs=1e-4)
        live += zip(((START + 10 * number) * 10**9 + np.rint(run.times * 1e9).astype(int)).tolist(), own, strict=True)
    assert [(stamp, message.data) for stamp, message in topics["/monitor/margin"]] == live
    told = [
        (message.header.stamp.sec - START + message.header.stamp.nanosec / 1e9, {p.key: p.value for p in own.values})
        for _, message in topics["/monitor/alerts"]
        for own in message.status
    ]
    assert [own["reason"] for _, own in told if own["in_run"] == "false"] == [run["reason"] for run in found]
    for key, value, time in (
        ("verdict", "alert", 10 + found[1]["alert_time"]),
        ("severe_time", str(found[1]["severe_time"]), 10 + found[1]["severe_time"]),
        ("verdict", "violation", 10 + found[1]["violation_time"]),
        ("verdict", "stale", 20 + found[2]["alert_time"]),
    ):
        assert next(t for t, own in told if own[key] == value) == pytest.approx(time)
    with (tmp_path / "v.mcap").open("rb") as file:
        reader = make_reader(file, validate_crcs=True)
        assert reader.get_header().profile == "ros2"
        kinds = [(schema.name, schema.encoding) for schema, _, _ in reader.iter_messages("/monitor/value")]
    assert kinds == [("std_msgs/msg/Float64", "ros2msg")] * len(live)


def test_margins_rest_in_a_pause(lane):
    run = lane_run(swerve=-0.5)
    run = Episode(run.times, run.states, rests=(run.times > 0) & (run.times < 2))
    monitor, status = trajcert.Monitor(lane[0]), verify(lane[0], [run]).runs[0].status
    live = [
        monitor.update(t, state, paused=bool(rest)).margin
        for t, state, rest in zip(run.times, run.states, run.rests, strict=True)
    ]
    assert follow(lane[0], run, status).states[:, 1].tolist() == live
    assert live[20] == 1 and status.least_margin == pytest.approx(min(live), abs=1e-4)


def test_an_mcap_is_refused_over_an_input_or_before_time_began(lane, lane_file, tmp_path):
    data = table(tmp_path, lane[1][:2], start=-5)
    assert "overwritten" in answer("verify", lane_file, tmp_path, "--mcap", data, status=2)["error"]
    assert "-5 s" in answer("verify", lane_file, data, "--mcap", tmp_path / "v.mcap", status=2)["error"]
    data.write_text(to_csv(lane[0].spec, lane[1][:2]))
    assert "overlap" in answer("verify", lane_file, data, "--mcap", tmp_path / "v.mcap")["notes"][0]


def test_a_run_without_numbers_has_no_margin(lane_file, tmp_path):
    run = Episode([0, 0.05], np.full((2, 2), np.nan))
    assert answer("verify", lane_file, table(tmp_path, [run]), status=1)["runs"][0]["margin"] is None


def test_the_bound_on_violations_counts_unknown_outcomes_and_no_copy(lane):
    alert = lane_run(swerve=-0.5)
    odd = [alert, alert, alert, with_gap(lane_run(swerve=-0.6)), with_gap(lane[1][0]), lane_run(swerve=1.2)]
    result = verify(lane[0], [*lane[1], *lane_runs(30, seed=1), *odd])
    assert [run.status.verdict for run in result.runs[-6:]] == ["alert"] * 4 + ["stale", "violation"]
    assert result.violation_risk == pytest.approx(stats.beta.ppf(0.99, 3 + 1, 34 - 3), rel=1e-6)
    assert verify(lane[0], lane[1]).violation_risk is None


def test_the_text_and_junit_give_both_grades(lane, lane_file, tmp_path):
    tried = verify(lane[0], [lane_run(swerve=-swerve) for swerve in np.arange(0.1, 1, 0.02)]).runs
    runs = [next(run for run in tried if run.status.grade == grade) for grade in ("alert", "severe")]
    result = command("verify", lane_file, table(tmp_path, [run.episode for run in runs]), "--junit", tmp_path / "j.xml")
    assert "1 severe alert, 1 ordinary alert" in result.stdout and "Severe at" in result.stdout
    junit = (tmp_path / "j.xml").read_text()
    assert junit.count("severe alert at") == 1 and f"severe alert at {runs[1].status.severe_time:.3f} s" in junit
