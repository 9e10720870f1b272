"""Labels and known failures in the commands: the claims in words, the fresh bound, and the report."""

import re

import numpy as np
import pytest
import yaml

import trajcert
from helpers import answer, command, page_text
from press_helpers import PRESS, moved, press
from trajcert import Episode
from trajcert.alarm.status import Status
from trajcert.assess.claim import label_claims, least_percent, percent
from trajcert.assess.labelled import Tally
from trajcert.assess.review import review
from trajcert.assess.verification import good_runs, verify
from trajcert.certificate.model import Caught
from trajcert.recordings.tables.writer import to_csv
from trajcert.report.bands import lasting_axis
from trajcert.spec.model import Spec

STATED = PRESS.model_dump(mode="json", by_alias=True, exclude_defaults=True)


def runs(seed, number, outcome=None, jam=False):
    rng = np.random.default_rng(seed)
    made = [moved(press(rng), 0, -2.0 * jam, start=3) for _ in range(number)]
    return [Episode(run.times, run.states, f"<i>{seed}-{row}", outcome=outcome) for row, run in enumerate(made)]


@pytest.fixture(scope="module", autouse=True)
def _brief():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("trajcert.learn.envelope.tube.STEPS", 100)
        patch.setattr("trajcert.learn.envelope.checks.networks.STEPS", 100)
        yield


@pytest.fixture(scope="module")
def given(tmp_path_factory):
    """Good runs, and apart from them 24 failures, of which 4 show no sign."""
    folder = tmp_path_factory.mktemp("given")
    (folder / "spec.yaml").write_text(yaml.safe_dump(STATED, sort_keys=False))
    (folder / "good.csv").write_text(to_csv(PRESS, runs(0, 100)))
    (folder / "bad.csv").write_text(to_csv(PRESS, runs(1, 20, jam=True) + runs(2, 4)))
    data = folder / "good.csv", "--failed", folder / "bad.csv"
    return folder, data, answer("synthesize", folder / "spec.yaml", *data, "-o", folder / "c.json")


@pytest.fixture(scope="module")
def labelled():
    spec = Spec.model_validate(STATED | {"outcome": {"column": "ok"}})
    return trajcert.synthesize(spec, runs(0, 120, True) + runs(1, 25, False, jam=True) + runs(2, 3))


def test_given_failures_give_both_claims_and_the_audit_needs_them(given):
    folder, data, said = given
    assert said["caught"]["tried"] == 14 and said["false_alarm_risk"] == said["risk"]
    result = command("audit", folder / "c.json", *data)
    assert result.exit_code == 0 and f"at least {least_percent(said['caught']['at_least'])} raise" in result.stdout
    assert f"succeed, at most {percent(said['false_alarm_risk'])}" in result.stdout
    assert "--failed" in answer("audit", folder / "c.json", data[0], status=1)["faults"][0]


def test_learn_counts_the_given_failures_and_names_no_rule(given):
    folder, data, _ = given
    [outcome] = [note for note in answer("learn", *data, "-o", folder / "l.json")["notes"] if "Outcome" in note]
    assert "24 runs" in outcome and "--outcome" not in outcome
    assert "alarm with no rule" in page_text(folder / "l.html")


def test_given_failures_are_violations_and_not_fresh(given):
    said = answer("verify", given[0] / "c.json", given[0] / "bad.csv", status=1)
    assert (said["fresh"], said["refuted"], said["labels"]["failures"]) == (0, False, 24)
    assert {run["verdict"] for run in said["runs"]} == {"violation"}
    assert 20 <= sum(run["alert_time"] is not None for run in said["runs"]) == said["labels"]["alerted"] < 24


def test_the_report_shows_the_missed_failures_and_how_early_the_others_rang(given):
    folder = given[0]
    answer("report", folder / "c.json", folder / "good.csv", folder / "bad.csv", "-o", folder / "r.html")
    page = page_text(folder / "r.html")
    missed, caught = page[page.index("Missed: ") : page.index('<h2 id="failed">')].split("Caught: ")
    assert "&lt;i&gt;2-" in missed and "&lt;i&gt;1-" not in missed
    assert caught.count("<td>seen<td>2.900 s") >= 10 and re.search(r"2\.9 s\)? before the run", page)
    assert "10 failures taught" in page and "like those in DATA" in page and "<i>" not in page


def test_a_lower_bound_is_rounded_down_and_none_is_stated_without_a_catch(labelled):
    assert (least_percent(0.71999), least_percent(0.5)) == ("71.9%", "50%")
    for tried in (0, 5):
        silent = labelled.model_copy(update={"caught": Caught(tried=tried, alerted=0, at_least=0)})
        assert "%" not in label_claims(silent)[1]


def test_a_run_without_a_label_is_judged_by_the_alarm_and_is_no_success(labelled):
    result = verify(labelled, runs(5, 30))
    found = review(labelled, result)
    assert len(result.failed) < 6 and result.fresh_risk == 1 and not found.refutation
    assert [warning.split(",")[0] for warning in found.warnings if "no label" in warning] == ["30 fresh runs", "3 runs"]


def test_picked_failures_refute_no_risk_but_misses_and_false_alarms_refute_their_claims(labelled):
    def refutation(episodes):
        return review(labelled, verify(labelled, episodes)).refutation

    jams = runs(6, 30, False, jam=True)
    assert not refutation(jams) and "30 of 32" in refutation(jams + labelled_successes(labelled))
    assert "missed" in refutation(runs(7, 30, False)) and "false-alarm" in refutation(runs(8, 30, True, jam=True))
    result = verify(labelled, jams + runs(7, 5, False))
    assert not good_runs(result.runs) and Tally.of(labelled, result.runs).as_json()["failures"] == 35


def test_a_part_of_the_certified_runs_does_not_refute_the_claim(labelled):
    result = verify(labelled, runs(0, 5, True) + runs(1, 25, False, jam=True))
    assert not any("too many" in warning for warning in review(labelled, result).warnings)


def test_an_offset_is_drawn_in_the_signal_that_had_it():
    reason = "heat is 2 where 1 was expected (that would explain why flow was 2% low from 1 s to 2 s), 2 s in"
    assert lasting_axis(PRESS, Status("alert", reason, 0, -1, 2.0, None, "heat", "offset")) == 1


def test_one_stray_value_in_a_label_is_refused_and_does_not_turn_failures_into_good_runs(tmp_path):
    rows = [f"{run},{t / 10},{run + t * t / 7},{-1 if run == 7 else run % 2}" for run in range(40) for t in range(9)]
    (tmp_path / "runs.csv").write_text("\n".join(["episode,t,x,success", *rows]))
    assert "`-1" in answer("learn", tmp_path / "runs.csv", "-o", tmp_path / "c.json", status=2)["error"]


def labelled_successes(certificate):
    return [run.episode for run in good_runs(verify(certificate, runs(9, 6, True)).runs)[:2]]
