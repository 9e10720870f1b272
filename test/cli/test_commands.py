import json
import os
import re
from xml.etree import ElementTree

import numpy as np
import pytest

from helpers import answer, command, lane_run, lane_runs, lane_spec, write_spec
from phrases import mentions
from trajcert.certificate.bounds import fresh_risk
from trajcert.cli.output import show_table
from trajcert.recordings.tables.writer import to_csv


def table(folder, runs, name="runs.csv"):
    (folder / name).write_text(to_csv(lane_spec(), runs))
    return folder / name


def test_the_public_flights_certify_and_audit(public, tmp_path):
    output = tmp_path / "flights.json"
    result = answer("synthesize", public / "flights.yaml", public / "flights", "-o", output)
    assert (result["duplicates"], result["episodes"] + result["warmup"], result["property_violations"]) == (20, 29, 0)
    assert result["risk"] <= 0.29 and result["alert_share"] >= 0.5
    checked = answer("audit", output, public / "flights")
    assert checked["valid"] and checked["reproduced"]


@pytest.mark.usefixtures("brief_training")
def test_the_summary_gives_the_claim_and_the_direct_bound(tmp_path):
    result = command("synthesize", write_spec(tmp_path), table(tmp_path, lane_runs(30)), "-o", tmp_path / "new/c.json")
    assert result.exit_code == 0
    assert (
        re.search(r"With 99% confidence, at most [\d.]+% of new runs", result.stdout)
        and "Direct bound" in result.stdout
    )


@pytest.mark.parametrize("key", ["layers", "compression", "risk"])
def test_an_edited_certificate_fails_its_audit_and_is_not_used(lane, lane_file, tmp_path, key):
    content = json.loads(lane_file.read_text())
    if key == "layers":
        content["layers"][0]["weights"][0][0] += 1e-6
    else:
        content[key] = {"compression": content["compression"] + 1, "risk": 0.01}[key]
    edited, runs = tmp_path / "edited.json", table(tmp_path, lane[1])
    edited.write_text(json.dumps(content))
    assert answer("audit", edited, runs, status=1)["valid"] is False
    assert "cannot be trusted" in answer("verify", edited, runs, status=2)["error"]


def test_verify_warns_of_failed_runs_that_may_be_repeats(lane_file, tmp_path):
    crashes = [lane_run(swerve=1.2, name=f"crash{i}") for i in range(4)]
    runs = table(tmp_path, [*lane_runs(20, seed=9), *crashes])
    result = answer("verify", lane_file, runs, status=1)
    assert (result["fresh"], result["duplicates"]) == (24, 0)
    assert result["fresh_risk"] == fresh_risk(24, result["failed"], 0.99)
    words = "4 failed runs had the same states and start time"
    assert words in " ".join(result["warnings"]) and words in command("verify", lane_file, runs).stderr
    command("report", lane_file, runs, "-o", tmp_path / "report.html")
    assert words in (tmp_path / "report.html").read_text()
    assert not answer("verify", lane_file, table(tmp_path, crashes[:1]), status=1)["warnings"]


def test_verify_reports_each_run_and_fails_if_one_does(lane_file, tmp_path):
    runs = table(tmp_path, [lane_run(name="good"), lane_run(swerve=1.2, name="[bold]bad\x1b[0m")])
    result = answer("verify", lane_file, runs, status=1)
    good, bad = result["runs"]
    assert (good["id"], good["verdict"], good["alert_time"], good["violation_time"]) == ("good", "ok", None, None)
    assert bad["verdict"] == "violation" and bad["alert_time"] < bad["violation_time"] and result["failed"] == 1
    assert re.search(
        r"\[bold\]bad\\x1b\[0m .* violation .* 0.850 s +entered the unsafe set",
        command("verify", lane_file, runs).stdout,
    )


def test_no_certificate_exits_with_1_and_keeps_the_old_file(tmp_path):
    (tmp_path / "c.json").write_text("old")
    words = ("synthesize", write_spec(tmp_path, horizon=1), table(tmp_path, lane_runs(5)), "-o", tmp_path / "c.json")
    assert answer(*words, status=1)["risk"] == 1
    assert (tmp_path / "c.json").read_text() == "old"


def test_an_output_never_overwrites_an_input(tmp_path):
    spec, runs = write_spec(tmp_path), table(tmp_path, lane_runs(5))
    before = runs.read_text()
    for data in (runs, tmp_path):
        assert "also an input" in answer("synthesize", spec, data, "-o", runs, status=2)["error"]
    assert runs.read_text() == before


def test_bound():
    assert answer("bound", "--episodes", 1000, "--compression", 2, "--confidence", 0.99999)["risk"] == pytest.approx(
        0.02039, abs=5e-6
    )
    assert command("bound", "--episodes", 3, "--compression", 4).exit_code == 2


def test_verify_writes_junit(lane_file, tmp_path):
    runs = table(tmp_path, [lane_run(name="good"), lane_run(swerve=1.2, name='<a href="x">\x01&')])
    assert command("verify", lane_file, runs, "--junit", tmp_path / "out.xml").exit_code == 1
    suite = ElementTree.parse(tmp_path / "out.xml").find("testsuite")
    good, bad = suite
    assert (suite.get("tests"), suite.get("failures"), len(good)) == ("2", "1", 0)
    assert bad.get("name") == '<a href="x">\\x01&' and bad[0].text.endswith("\nsignal: y")
    assert mentions(bad[0].get("message"), "entered", "unsafe", "x = 1.7", "y = 1.135", "0.85 s", "before", "y")


def test_extract_never_overwrites_a_table_that_it_read(tmp_path):
    runs = table(tmp_path, lane_runs(3))
    before = runs.read_text()
    assert "also an input" in answer("extract", write_spec(tmp_path), tmp_path, "-o", runs, status=2)["error"]
    result = answer("extract", write_spec(tmp_path), runs, "-o", tmp_path / "out.csv")
    assert (result["episodes"], result["rows"]) == (3, 183) and runs.read_text() == before == (
        tmp_path / "out.csv"
    ).read_text()


@pytest.mark.parametrize("learner", ["forecast", "tube", "gauss_newton", "subgradient"])
def test_plan_gives_the_fewest_runs_with_the_warm_up(learner):
    ranked = learner in ("forecast", "tube")
    spec = lane_spec(conditions="envelope" if ranked else "stepwise", period=1, synthesis={"learner": learner})
    plan = answer("plan", "--risk", 0.05, "--confidence", 0.99, "--compression", 2, "--learner", learner)
    planned, counts = plan["episodes"], ("--levels", plan["levels"], "--failed", 1) if ranked else ("--compression", 2)

    def risk(runs):
        return answer("bound", "--episodes", runs - spec.warmup_runs(runs), *counts, "--confidence", 0.99)["risk"]

    assert risk(planned) <= 0.05 < risk(planned - 1)


@pytest.mark.parametrize(
    ("words", "cause"), [("--risk 5", "0.05 for 5%"), ("--risk 1e-9", "limit"), ("--risk 0.1 --learner tub", "`tube`")]
)
def test_plan_refuses_what_it_cannot_plan(words, cause):
    assert cause in answer("plan", *words.split(), status=2)["error"]


@pytest.mark.usefixtures("brief_training")
def test_a_file_name_in_a_legacy_encoding(tmp_path):
    for number, run in enumerate(lane_runs(8)):
        rows = np.column_stack([run.times, run.states])
        np.savetxt(tmp_path / os.fsdecode(b"essai \xe9%d.txt" % number), rows, header="t x y")
    answer("synthesize", write_spec(tmp_path), tmp_path, "-o", tmp_path / "c.json", "--learner", "tube")
    assert answer("audit", tmp_path / "c.json", tmp_path)["valid"]


def test_a_long_table_keeps_every_cell_in_its_column(capsys):
    show_table(("Run", "Verdict"), [(f"[bold]{number}", "ok") for number in range(1001)])
    lines = capsys.readouterr().out.splitlines()
    assert (lines[0], lines[1], lines[-1]) == ("Run         Verdict", "[bold]0     ok", "[bold]1000  ok")
