"""`trajcert compare`: reading two sets alike, and what is said of them."""

import json
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pyarrow.csv
import pyarrow.parquet
import pytest

from bag_helpers import odometry, write_bag
from helpers import answer, command, lane_run, lane_runs, lane_spec, page_text, write_buffer, write_spec

T = np.arange(30) / 10


def drives(count, seed, speed=1.0, failing=0):
    rng, runs = np.random.default_rng(seed), []
    for number in range(count):
        v = speed * rng.normal(0.8, 0.01) * (1 - np.exp(-3 * T)) + rng.normal(0, 0.005, len(T))
        signals = {"v": v, "heat": rng.normal(40, 1, len(T)), "cmd": rng.normal(1, 0.1, len(T))}
        runs.append(signals | {"success": np.full(len(T), number >= failing)})
    return runs


def table(path, runs):
    columns = [np.column_stack([np.full(len(T), number), T, *run.values()]) for number, run in enumerate(runs)]
    header = ",".join(["episode", "t", *runs[0]])
    np.savetxt(path, np.concatenate(columns), "%.9g", ",", header=header, comments="")
    return path


def pair(folder, before, after):
    return table(folder / "a.csv", before), table(folder / "b.csv", after)


def cases(path):
    return {case.get("name"): [own.tag for own in case] for case in ElementTree.parse(path).iter("testcase")}


def test_alike_sets_pass_and_say_what_would_have_been_found(tmp_path):
    sets = pair(tmp_path, drives(30, 0), drives(20, 1))
    found = answer("compare", *sets)
    assert (found["changed"], found["changes"], found["signals"]) == (False, [], ["v", "heat", "cmd"])
    assert 0.005 < found["detectable"]["v"] < 0.03
    assert [found["rows"][side]["used"] for side in ("before", "after")] == [900, 600]
    assert f"`v` by {found['detectable']['v']:.2g}" in command("compare", *sets).stdout


def test_a_slower_robot_fails_its_signal_in_every_output(tmp_path):
    sets, xml, page = pair(tmp_path, drives(30, 0), drives(20, 1, 0.9)), tmp_path / "out.xml", tmp_path / "out.html"
    changes = answer("compare", *sets, "--junit", xml, "--html", page, status=1)["changes"]
    level = next(change for change in changes if change["measure"] == "mean")
    assert (level["signal"], level["after"] / level["before"]) == ("v", pytest.approx(0.9, abs=0.02))
    assert [change["strength"] for change in changes] == sorted((own["strength"] for own in changes), reverse=True)
    assert cases(xml) == {"the runs as a whole": [], "v": ["failure"], "heat": [], "cmd": []}
    assert "b.csv" in page.read_text()
    assert level["text"] in command("compare", *sets).stdout


def test_a_command_is_compared_too(tmp_path):
    after = [run | {"cmd": run["cmd"] + 0.2} for run in drives(20, 1)]
    assert answer("compare", *pair(tmp_path, drives(20, 0), after), status=1)["changes"][0]["signal"] == "cmd"


def test_success_rates(tmp_path):
    sets = pair(tmp_path, drives(30, 0, failing=1), drives(30, 1, failing=24))
    success = answer("compare", *sets, status=1)["success"]
    assert (success["before"]["count"], success["after"]["count"], success["differs"]) == (29, 6, True)
    assert "6 of 30 (20%; 8% to 39%)" in command("compare", *sets).stdout
    assert answer("compare", *sets, "--outcome", "none")["success"] is None
    (spec := tmp_path / "spec.yaml").write_text("property: none\nstate: [v]\n")
    assert (
        answer("compare", *sets, "--spec", spec, "--outcome", "success=0", status=1)["success"]["after"]["count"] == 24
    )


def test_too_few_runs_are_no_pass(tmp_path):
    (xml := tmp_path / "out.xml").write_text("<testsuites/>")
    found = answer("compare", *pair(tmp_path, drives(3, 0), drives(3, 1)), "--junit", xml, status=2)
    assert "too few" in found["error"]
    assert "changed" not in found
    assert cases(xml) == {"the runs as a whole": ["error"]}


@pytest.mark.parametrize("order", [1, -1])
def test_a_signal_that_one_set_lacks_is_a_change(tmp_path, order):
    after = [{name: run[name] for name in ("v", "cmd", "success")} for run in drives(20, 1)]
    sets, page = pair(tmp_path, drives(20, 0), after)[::order], tmp_path / "out.html"
    (change,) = answer("compare", *sets, "--html", page, status=1)["changes"]
    assert change["text"] in page_text(page)
    assert (change["signal"], change["measure"], change["after"]) == ("heat", "missing", order == 1)
    assert change["text"].endswith("a.csv")


@pytest.mark.parametrize("order", [1, -1])
def test_a_signal_that_froze_in_one_set_is_compared(tmp_path, order):
    after = [run | {"heat": np.full(len(T), 40.0)} for run in drives(20, 1)]
    found = answer("compare", *pair(tmp_path, drives(20, 0), after)[::order], status=1)
    assert found["changes"][0]["signal"] == "heat"
    assert any("Constant" in text and "b.csv" in text and "`heat`" in text for text in found["warnings"])


def test_a_signal_that_some_runs_lack_is_still_compared(tmp_path):
    (folder := tmp_path / "b").mkdir()
    for number, run in enumerate(drives(20, 1)):
        run["heat"] += 3
        table(folder / f"{number}.csv", [{name: own for name, own in run.items() if name != "heat" or number % 10}])
    before = table(tmp_path / "a.csv", drives(20, 0))
    found = answer("compare", before, folder, status=1)
    assert (found["changes"][0]["signal"], found["runs"]["after"]) == ("heat", 20)
    assert any("2 of 20 runs" in text and "`heat`" in text for text in found["warnings"])
    (spec := tmp_path / "spec.yaml").write_text("property: none\nstate: [v, heat]\n")
    assert "0.csv: has no column `heat`" in answer("compare", before, folder, "--spec", spec, status=2)["error"]


def test_a_column_that_numbers_the_runs_is_no_change(tmp_path):
    runs = [run | {"batch": np.full(len(T), number)} for number, run in enumerate(drives(40, 0))]
    assert "batch" not in answer("compare", *pair(tmp_path, runs[:20], runs[20:]))["signals"]


def test_text_against_parquet_with_another_clock(tmp_path):
    before, after = pair(tmp_path, drives(20, 0), drives(20, 1))
    columns = pyarrow.csv.read_csv(after)
    columns = columns.rename_columns(["trial", "sim_time", *columns.column_names[2:]])
    pyarrow.parquet.write_table(columns, tmp_path / "b.parquet")
    assert (
        answer("compare", before, tmp_path / "b.parquet")["detectable"]
        == answer("compare", before, after)["detectable"]
    )


@pytest.mark.parametrize("column", ["x", "pose.pose.position.x"])
def test_bags_against_a_table(tmp_path, column):
    for number, run in enumerate(drives(12, 0)):
        messages = [("/odom", 5 + t, odometry(5 + t, x, 0.0, 0.0)) for t, x in zip(T, run["v"], strict=True)]
        write_bag(tmp_path / "bags" / f"run{number}", messages)
    after = table(tmp_path / "b.csv", [{column: run["v"], "heat": run["heat"]} for run in drives(12, 1, 0.8)])
    found = answer("compare", tmp_path / "bags", after, status=1)
    assert {change["signal"] for change in found["changes"]} == {"x"}
    assert any("Not compared" in text and "`heat`" in text for text in found["warnings"])


def test_buffers_with_a_rule_and_without(tmp_path):
    rng = np.random.default_rng(1)
    write_buffer(lane_spec(), tmp_path / "a", lane_runs(20))
    write_buffer(lane_spec(), tmp_path / "b", [lane_run(*rng.uniform(-0.15, 0.15, 2), 1.2) for _ in range(20)])
    sets = tmp_path / "a", tmp_path / "b"
    broken = answer("compare", *sets, "--spec", write_spec(tmp_path), status=1)["violations"]
    assert (broken["before"]["count"], broken["after"]["count"], broken["differs"]) == (0, 20, True)
    assert answer("compare", *sets, status=1)["changes"][0]["signal"] == "y"


def test_names_stay_text(tmp_path):
    name, xml, page = "<img src=x>[bold]\x1b&.csv", tmp_path / "out.xml", tmp_path / "out.html"
    before, after = table(tmp_path / "a.csv", drives(15, 0)), table(tmp_path / name, drives(15, 1, 0.8))
    shown = command("compare", before, after, "--junit", xml, "--html", page).stdout
    assert "<img src=x>[bold]\\x1b&.csv" in shown
    assert ElementTree.parse(xml).getroot().get("name").endswith("<img src=x>[bold]\\x1b&.csv")
    assert "<img src=x>" not in page.read_text()


def test_an_output_never_replaces_a_recording(tmp_path):
    before, after = pair(tmp_path, drives(15, 0), drives(15, 1))
    content = after.read_bytes()
    assert "also an input" in answer("compare", before, tmp_path, "--junit", after, status=2)["error"]
    assert after.read_bytes() == content


def test_it_needs_neither_torch_nor_matplotlib(tmp_path):
    code = "import sys; sys.modules.update(torch=None, matplotlib=None); from trajcert.cli.app import app; app()"
    words = [sys.executable, "-c", code, "compare", *pair(tmp_path, drives(15, 0), drives(15, 1)), "--json"]
    assert json.loads(subprocess.run(words, capture_output=True, check=True).stdout)["changed"] is False
