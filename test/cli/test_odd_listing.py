"""Odd runs are listed with their cause, and a certificate that misstates them is found out."""

import numpy as np
import pytest

import trajcert
from helpers import answer, command, lane_runs, lane_spec, page_text, write_spec
from phrases import mentions
from trajcert import Episode
from trajcert.alarm.checks.check import Packed
from trajcert.assess.warnings import cautions
from trajcert.recordings.tables.writer import to_csv


def glitched(run):
    states = run.states.copy()
    states[50, 1] -= 0.5
    return Episode(run.times, states, f"<b>{run.id}")


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """One odd run in the warm-up and four in the bound: the files, the JSON and the text, and the certificate."""
    folder, runs = tmp_path_factory.mktemp("odd"), lane_runs(65)
    for number in (0, 30, 37, 45, 58):
        runs[number] = glitched(runs[number])
    for name, own in (("warmup.csv", runs[:20]), ("runs.csv", runs[20:])):
        (folder / name).write_text(to_csv(lane_spec(), own))
    data = folder / "runs.csv", "--warmup-data", folder / "warmup.csv"
    words = "synthesize", write_spec(folder), *data, "-o", folder / "c.json"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("trajcert.learn.envelope.tube.STEPS", 100)
        patch.setattr("trajcert.learn.envelope.checks.networks.STEPS", 100)
        said, text = answer(*words), command(*words).stdout
        yield folder, data, said, text, trajcert.load_certificate(folder / "c.json")


def with_grading(certificate, **changes):
    checks = certificate.checks.model_copy(update={"grading": certificate.checks.grading.model_copy(update=changes)})
    return certificate.model_copy(update={"checks": checks}).sealed()


def test_synthesize_and_the_report_list_each_odd_run_with_its_cause(made):
    folder, _, said, text, _ = made
    assert [(run["id"], run["warmup"]) for run in said["odd"]] == [(f"<b>r{n}", n == 0) for n in (0, 30, 37, 45, 58)]
    assert said["hopeless"] == 4 and all(run["reason"].startswith("y ") for run in said["odd"])
    answer("report", folder / "c.json", "-o", folder / "r.html")
    assert "<b>" not in (folder / "r.html").read_text()
    for words in (text, page_text(folder / "r.html")):
        assert mentions(words, "5 runs", "4 in the bound", "counted in the risk", "1 in the warm-up")
        assert all(run["reason"] in words for run in said["odd"])


def test_only_many_odd_runs_get_a_warning(made):
    *_, said, _, certificate = made
    (warning,) = (warning for warning in said["warnings"] if "as odd" in warning)
    assert mentions(warning, "5 of 65") and mentions(warning, "odd", "4", "count", "risk") and "voids" in warning
    few = [run.model_copy(update={"odd": None}) if number < 40 else run for number, run in enumerate(certificate.runs)]
    assert not any("as odd" in warning for warning in cautions(certificate.model_copy(update={"runs": few})))


def test_a_certificate_that_contradicts_its_odd_runs_or_its_levels_says_so(made):
    certificate = made[-1]
    near, far = certificate.checks.grading.fences
    runs = [run.model_copy(update={"odd": True}) if run.role == "satisfied" else run for run in certificate.runs]
    more = certificate.model_copy(update={"levels": certificate.levels + 1})
    edits = {
        "does not count it": certificate.model_copy(update={"runs": runs}),
        "no fences": with_grading(certificate, fences=None),
        "near fence": with_grading(certificate, fences=(far + 1, near)),
        "`levels`": more.model_copy(update={"risk": more.risk_with(0)}),
    }
    assert not certificate.inconsistencies()
    for cause, edited in edits.items():
        (fault,) = edited.sealed().inconsistencies()
        assert cause in fault


def test_an_audit_finds_edited_fences_grading_and_flags(made):
    folder, data, *_, certificate = made
    grading = certificate.checks.grading
    runs = [run.model_copy(update={"odd": None}) for run in certificate.runs]
    edits = {
        "grading.fences": with_grading(certificate, fences=(grading.fences[0], grading.fences[1] + 1)),
        "picks and discards": certificate.model_copy(update={"runs": runs}).sealed(),
    }
    for cause, edited in edits.items():
        edited.save(folder / "edited.json")
        (fault,) = answer("audit", folder / "edited.json", *data, status=1)["faults"]
        assert cause in fault
    with_grading(certificate, mean=Packed.of(np.zeros(3))).save(folder / "edited.json")
    assert "does not fit" in answer("audit", folder / "edited.json", *data, status=2)["error"]


def test_plan_names_the_larger_numbers_of_runs_that_miss_the_risk():
    def risk(runs):
        n = runs - lane_spec().warmup_runs(runs)
        return answer("bound", "--episodes", n, "--levels", 3 + (n >= 100))["risk"]

    text = command("plan", "--risk", 0.12).stdout
    first, _, last = text.partition("Avoid ")[2].split()[:3]
    assert max(risk(int(first) - 1), risk(int(last) + 1)) <= 0.12 < min(risk(int(first)), risk(int(last)))
    assert "Avoid" not in command("plan", "--risk", 0.05).stdout
