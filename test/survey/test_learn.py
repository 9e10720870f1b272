"""From data without a spec to an alarm."""

import shlex

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import yaml

import trajcert
from bag_helpers import driven, fix, make, vector, write_bag
from helpers import answer, command, lane_runs, lane_spec, write_buffer
from lerobot_helpers import data_set
from survey_helpers import drafted, extracted
from trajcert.runs.selection import warmup_positions
from trajcert.survey.proposal import propose
from trajcert.survey.spec_file import spec_text
from ulog_helpers import flight

T = np.arange(20) / 10


def runs_of(number=30):
    """Runs as columns. Each fifth fails."""
    rng, runs = np.random.default_rng(0), []
    for run in range(number):
        good = run % 5 > 0
        signals = {name: np.sin(T * (2 + axis)) + rng.normal(0, 0.01, 20) for axis, name in enumerate(NOISY)}
        signals["v"] += 0 if good else T
        same = {"trial": run, "payload": rng.uniform(), "spare": 0, "grade": 3 + good, "operator": "day"}
        flags = {"success": good * (T > 1.5), "next.reward": good * T, "mode": (T * 2) // 1, "latch": good * (T > 1)}
        counters = {"n": 20 * run + np.arange(20), "uptime_ms": 1000 * T, "hw": 5 + 1000 * T}
        runs.append({"t": T} | signals | {name: np.full(20, value) for name, value in same.items()} | flags | counters)
    return runs


NOISY = ["x", "y", "th", "v", "w", "cmd_v", "action_0"]


def written(path, runs, without=()):
    names = [name for name in runs[0] if name not in without]
    rows = [",".join(map(str, row)) for run in runs for row in zip(*(run[name] for name in names), strict=True)]
    path.write_text("\n".join([",".join(names), *rows]) + "\n")
    return path


def reasons(proposal):
    return {title: why for why, titles in proposal.left_out.items() for title in titles}


def test_each_column_is_a_state_an_input_or_left_out_with_its_reason(tmp_path):
    proposal = propose(written(tmp_path / "a.csv", runs_of()))
    skips = {name: source.skip for name, source in proposal.spec.state.items()}
    inputs = dict.fromkeys(["cmd_v", "mode", "payload"], ("all",)) | {"action_0": ("frozen",)}
    assert skips == dict.fromkeys(["x", "y", "th", "v", "w"], ()) | inputs
    causes = dict.fromkeys(["success", "next.reward", "grade", "latch"], "label")
    causes |= dict.fromkeys(["n", "uptime_ms", "hw"], "counter") | {"spare": "not change", "operator": "no numbers"}
    assert reasons(proposal).keys() == causes.keys()
    assert all(cause in reasons(proposal)[name] for name, cause in causes.items())
    assert [run.outcome for run in proposal.reading.episodes] == [run % 5 > 0 for run in range(30)]


def test_the_runs_in_the_bound_have_no_say_in_the_spec(tmp_path):
    runs = runs_of()
    first = propose(written(tmp_path / "a.csv", runs))
    warmup, rng = warmup_positions(first.spec, len(runs)), np.random.default_rng(1)

    def text_with_changed(rows):
        wild = {name: rng.normal(0, 1e3, 20) for name in ("x", "spare", "grade", "latch", "payload", "n", "hw")}
        changed = [
            run | wild | {"t": 5 * T, "th": np.full(20, np.nan), "success": T * 0} if row in rows else run
            for row, run in enumerate(runs)
        ]
        return spec_text(propose(written(tmp_path / "a.csv", changed)), "")

    assert text_with_changed(set(range(len(runs))) - warmup) == spec_text(first, "") != text_with_changed(warmup)


def test_where_copies_move_the_warm_up_only_runs_that_stay_in_it_have_a_say(tmp_path):
    runs = runs_of()
    runs[2] = runs[1] | {"trial": runs[2]["trial"], "n": runs[2]["n"]}  # A copy, once the counter is left out.
    spec = propose(written(tmp_path / "a.csv", runs)).spec
    usable = [row for row in range(30) if row != 2]
    warmup = {usable[position] for position in warmup_positions(spec, 29)}
    lost = warmup_positions(spec, 30) - warmup - {1, 2}
    assert lost
    for row in lost:
        runs[row]["spare"] = T
    assert propose(written(tmp_path / "a.csv", runs)).spec == spec


def test_learn_writes_a_spec_that_gives_the_same_certificate_and_keeps_an_edited_one(tmp_path):
    data, output = written(tmp_path / "a.csv", runs_of()), tmp_path / "it's mine.json"
    said = answer("learn", data, "-o", output)
    again = answer("synthesize", said["spec"], data, "-o", tmp_path / "again.json")
    assert said.keys() - again.keys() == {"spec", "report"} and said["caught"]["alerted"] == said["caught"]["tried"] > 0
    assert output.read_text() == (tmp_path / "again.json").read_text()
    spec = output.with_suffix(".yaml")
    assert not {"horizon", "domain", "initial", "unsafe"} & yaml.safe_load(spec.read_text()).keys()
    assert "<html" in output.with_suffix(".html").read_text()
    printed = command("learn", data, "-o", output).stdout
    assert "States: x, y, th, v, w." in printed and f"trajcert verify {shlex.quote(str(output))}" in printed
    spec.write_text(edited := spec.read_text().replace("# horizon: SECONDS", "horizon: 2"))
    assert "trajcert synthesize" in answer("learn", data, "-o", output, status=2)["error"]
    assert spec.read_text() == edited


@pytest.mark.parametrize(
    ("number", "options", "cause"),
    [
        (30, ["--state", "success"], "cannot be a state"),
        (30, ["--state", "x", "--state", "grade"], "cannot be a state"),
        (30, ["--state", "thh"], "Did you mean `th`"),
        (30, ["--outcome", "spare"], "none of the 30 runs succeeded"),
        (30, ["--outcome", "grade"], "Say which value"),
        (3, [], "needs at least"),
    ],
)
def test_bad_input_is_refused_with_its_cause(tmp_path, number, options, cause):
    data = written(tmp_path / "a.csv", runs_of(number))
    assert cause in answer("learn", data, "-o", tmp_path / "c.json", *options, status=2)["error"]
    assert list(tmp_path.iterdir()) == [data]


def test_a_label_that_changes_its_meaning_is_refused(tmp_path):
    runs = runs_of()
    runs[-1]["success"] = 2 + 0 * T
    with pytest.raises(trajcert.InputError, match="`success` does not hold just true and false"):
        propose(written(tmp_path / "a.csv", runs))
    assert propose(tmp_path / "a.csv", outcome="none").spec.outcome is None


def test_files_that_were_recorded_minutes_apart_are_runs_of_their_own(tmp_path):
    for row, run in enumerate(runs_of(4)):
        written(tmp_path / f"{row}.csv", [{"t": 1.7e9 + 200 * row + T, "x": run["x"] + row}])
    assert len(propose(tmp_path).reading.episodes) == 4


def test_no_input_is_overwritten(tmp_path):
    data = written(tmp_path / "a.html", runs_of())
    assert "also an input" in answer("learn", data, "-o", tmp_path / "a.json", status=2)["error"]


def test_states_and_the_outcome_can_be_named(tmp_path):
    proposal = propose(written(tmp_path / "a.csv", runs_of()), outcome="grade=4", states=["spare", "x", "*_v"])
    assert proposal.spec.names == ["x", "cmd_v", "spare"]
    assert sum(run.outcome for run in proposal.reading.episodes) == 24


@pytest.mark.parametrize("flag", ["active", "valve"])
def test_one_long_recording_is_cut_by_a_marker_or_refused_with_the_candidates(tmp_path, flag):
    runs = [{"t": T + 2 * row, "x": run["x"], flag: 1 * (T > 0.25)} for row, run in enumerate(runs_of())]
    data = written(tmp_path / "a.csv", runs)
    if flag == "valve":
        assert "field: valve" in answer("learn", data, "-o", tmp_path / "c.json", status=2)["error"]
        return
    proposal = propose(data)
    assert (len(proposal.reading.episodes), proposal.spec.names) == (30, ["x"])
    assert drafted(data, tmp_path)[0]["state"] == ["x"] and len(extracted(data, tmp_path)) == 30


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"zeit": T, "x": T}, "table.rate"),
        ({f"c{n}": n % 2 * T for n in range(30)}, "each row may be a run"),
        ({"t": T} | {f"s{n}": n * T for n in range(300)}, "the limit is 256"),
    ],
)
def test_a_table_that_cannot_be_used_as_it_is_gets_advice(tmp_path, columns, cause):
    with pytest.raises(trajcert.InputError, match=cause):
        propose(written(tmp_path / "a.csv", [columns]))


def test_a_slow_table_gets_a_longer_gap(tmp_path):
    runs = [{"trial": run["trial"], "t": 20 * T, "x": run["x"]} for run in runs_of()]
    assert propose(written(tmp_path / "a.csv", runs)).spec.gap == pytest.approx(5, abs=0.11)


def test_bags_give_their_sensors_and_commands_but_not_a_topic_that_goes_silent(tmp_path):
    for run in lane_runs(8):
        more = [("/cmd_vel", t, make("geometry_msgs/Twist", vector(t), vector())) for t in T]
        more += [("/load", t, make("std_msgs/Float64", float(t * t))) for t in run.times]
        more += [("/brief", t, make("std_msgs/Float64", float(t * t))) for t in T[:9]]
        write_bag(tmp_path / run.id, sorted(driven(run) + more, key=lambda message: message[1]))
    proposal = propose(tmp_path)
    assert proposal.spec.names == ["x", "y", "cmd_vel_linear_x", "load_data"] and proposal.spec.held == [2]
    assert "silent" in reasons(proposal)["/brief"] and not any(run.lost for run in proposal.reading.episodes)


def test_a_fix_is_measured_from_where_the_warm_up_starts(tmp_path):
    for run in range(8):
        write_bag(tmp_path / str(run), [("/fix", t, fix(t, 47 + (run + t) / 1e4, 8 + t / 1e4)) for t in T])
    spec = propose(tmp_path).spec
    assert spec.names == ["east", "north"] and min(warmup_positions(spec, 8)) > 0
    assert spec.state["east"].datum == pytest.approx((47 + min(warmup_positions(spec, 8)) / 1e4, 8), abs=1e-7)


def test_the_other_formats_give_their_runs(tmp_path):
    (tmp_path / "logs").mkdir()
    for run in range(3):
        (tmp_path / "logs" / f"{run}.ulg").write_bytes(flight(range(20 + run)))
    write_buffer(lane_spec(), tmp_path / "buffer", lane_runs(3))
    for data, state in (("logs", "x"), ("buffer", "x"), (data_set(tmp_path / "set", 3), "state_lift_pos")):
        proposal = propose(tmp_path / data)
        assert len(proposal.reading.episodes) == 3 and state in proposal.spec.names


def test_init_shares_the_draft_and_finds_the_flag_of_a_policy(tmp_path):
    runs = runs_of()
    columns = {name: np.concatenate([run[name] for run in runs]) for name in ("t", "trial", *NOISY, "spare")}
    flags = np.concatenate([run["success"] for run in runs]).astype(bool)
    pq.write_table(pa.table(columns | {"next.success": flags}), tmp_path / "a.parquet")
    said, draft = drafted(tmp_path / "a.parquet", tmp_path)
    assert said["state"] == NOISY and draft["state"]["cmd_v"]["skip"] == "all"
    assert draft["outcome"] == {"column": "next.success"} and any("change: spare" in note for note in said["notes"])
