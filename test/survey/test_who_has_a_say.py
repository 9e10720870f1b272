"""What may decide the states, the label and the clock when there is no spec."""

import numpy as np
import pytest

import trajcert
from bag_helpers import driven, make, write_bag
from helpers import ROOT, answer, lane_runs
from survey_helpers import drafted
from trajcert.assess.labels import roles_of_failures
from trajcert.assess.warnings import cautions
from trajcert.certificate.model import RunRecord
from trajcert.survey.names import GIVES_AWAY
from trajcert.survey.proposal import propose

T = np.arange(20) / 10


def table(path, runs):
    rows = [row for run in runs for row in zip(*np.broadcast_arrays(*run.values()), strict=True)]
    path.write_text("".join(",".join(map(str, row)).replace("nan", "") + "\n" for row in [runs[0], *rows]))
    return path


def run_of(number, **more):
    return {"trial": number, "t": T, "x": np.sin(3 * T + number)} | more


@pytest.mark.parametrize("left", [None, 1])
def test_a_topic_that_is_missing_or_dies_in_one_bag_is_not_dropped(tmp_path, left):
    for row, run in enumerate(lane_runs(4)):
        times = run.times if row else run.times[: left or 0]
        more = [("/load", t, make("std_msgs/Float64", float(t * t))) for t in times]
        write_bag(tmp_path / run.id, sorted(driven(run) + more, key=lambda message: message[1]))
    with pytest.raises(trajcert.InputError, match=r"`/load\.data`.*--state"):
        propose(tmp_path)
    assert propose(tmp_path, states=["x"]).spec.names == ["x"]


def test_a_column_is_seldom_only_if_it_is_so_in_every_run(tmp_path):
    runs = [run_of(n, load=np.where(T == 0, n, np.nan)) for n in range(30)]
    assert propose(table(tmp_path / "a.csv", runs)).left_out["is seldom given"] == ["load"]
    runs[0]["load"] = T**2
    with pytest.raises(trajcert.InputError, match=r"`load`.*--state"):
        propose(table(tmp_path / "a.csv", runs))


def test_only_the_failures_that_teach_show_what_gives_the_label_away(tmp_path):
    data = table(tmp_path / "a.csv", [run_of(n, latch=1 * (T > 1)) for n in range(30)])

    def proposed(latched):
        runs = [run_of(100 + n, latch=(n in latched) * (T > 1) * 1) for n in range(10)]
        return propose(data, failed=table(tmp_path / "bad.csv", runs))

    spec = proposed([]).spec
    assert spec.names == ["x"] and propose(data).spec.names == ["x", "latch"]
    roles = [role for role, _ in roles_of_failures(spec, trajcert.read_episodes(spec, tmp_path / "bad.csv"), [])]
    assert proposed([roles.index("tested")]).spec.names == ["x"]
    assert proposed([roles.index("taught")]).spec.names == ["x", "latch"]


def test_an_extracted_table_keeps_its_labels(tmp_path):
    data = table(tmp_path / "a.csv", [run_of(n, success=int(n % 5 > 0)) for n in range(30)])
    answer("init", data, "-o", tmp_path / "first.yaml")
    answer("extract", tmp_path / "first.yaml", data, "-o", out := tmp_path / "out.csv")
    proposal = propose(out)
    assert proposal.spec.names == ["x"] and sum(run.outcome is False for run in proposal.reading.episodes) == 6
    assert drafted(out, tmp_path)[1]["outcome"] == {"column": "run_succeeded"}
    assert propose(out, outcome="none").spec.outcome is None


@pytest.mark.parametrize(
    ("name", "step", "rows", "seconds"),
    [("t", 3, 50, None), ("t", 1, 200, None), ("t", 1, 60, 59), ("time_ms", 20, 50, 0.98), ("time_s", 1, 200, 199)],
)
def test_whole_numbers_are_seconds_only_where_milliseconds_are_too_short(tmp_path, name, step, rows, seconds):
    ticks = np.arange(rows)
    data = table(tmp_path / "a.csv", [{"trial": n, name: step * ticks, "x": np.sin(ticks + n)} for n in range(8)])
    if seconds is None:
        assert "table.time_scale" in answer("learn", data, "-o", tmp_path / "c.json", status=2)["error"]
    else:
        assert propose(data).reading.episodes[0].times[-1] == pytest.approx(seconds)


def test_the_main_topic_stays_so_when_it_dies_in_one_bag(tmp_path):
    for row in range(4):
        messages = [("/a", t, make("std_msgs/Int32", int(100 * t * t) + row)) for t in (T if row else T[:5])]
        messages += [("/b", t, make("std_msgs/Int32", int(50 * t * t) + row)) for t in T[1:]]
        write_bag(tmp_path / str(row), sorted(messages, key=lambda message: message[1]))
    assert [source.topic for source in propose(tmp_path).spec.state.values()] == ["/a"]


@pytest.mark.parametrize(("source", "warned"), [(None, True), ("failed", False)])
def test_a_given_failure_that_is_skipped_is_no_gap_in_the_bound(source, warned):
    stored = trajcert.load_certificate(ROOT / "test/formats/v1/certificate.json")
    runs = [run for run in stored.runs if run.role != "skipped"]
    runs.append(RunRecord(id="far", fingerprint="0" * 32, role="skipped", source=source))
    assert any("started outside" in warning for warning in cautions(stored.model_copy(update={"runs": runs}))) == warned


def test_a_word_in_one_run_does_not_drop_its_column(tmp_path):
    runs = [run_of(n, load=T**2 + n, batch="B7") for n in range(30)]
    runs[17]["load"] = np.where(T > 1, "ERR", T.astype(str))
    data = table(tmp_path / "a.csv", runs)
    for states in ([], ["*"]):
        with pytest.raises(trajcert.InputError, match=r"`load`.*`ERR`.*--state"):
            propose(data, states=states)
    assert propose(data, states=["x"]).spec.names == ["x"]


def test_of_two_flags_named_like_success_the_user_chooses(tmp_path):
    data = table(tmp_path / "a.csv", [run_of(n, grasp_success=1, task_success=int(n % 5 > 0)) for n in range(30)])
    with pytest.raises(trajcert.InputError, match=r"`grasp_success` or `task_success`.*--outcome"):
        propose(data)
    assert sum(not run.outcome for run in propose(data, outcome="task_success").reading.episodes) == 6


def test_a_note_on_each_run_that_tells_only_some_failures_is_no_state(tmp_path):
    def noted(n, failed, luck):
        notes = {"fault_kind": failed * (n % 3), "final_error": luck * (1 + 5 * failed), "payload": n % 7}
        return run_of(n, success=int(not failed), **notes)

    runs = [noted(n, n % 4 == 1, luck) for n, luck in enumerate(np.random.default_rng(0).random(200))]
    proposal = propose(table(tmp_path / "a.csv", runs))
    assert proposal.spec.names == ["x", "payload"]
    assert set(proposal.left_out[GIVES_AWAY]) == {"success", "fault_kind", "final_error"}
