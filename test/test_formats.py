"""What a released version stored still opens, whole. The samples in formats/ are never rewritten."""

import json
import shutil

import numpy as np
import pytest

import trajcert
from helpers import ROOT, answer, lane_run, lane_runs, lane_spec, write_buffer
from logbook_helpers import Shift
from trajcert.files import config_file
from trajcert.learn.audit import audit
from trajcert.monitor.logbook.format import read_logbook
from trajcert.recordings.buffer.reader import stored_run
from trajcert.spec.soundness import check_sets
from version1_helpers import version_1

V1, V2 = (ROOT / "test" / "formats" / version for version in ("v1", "v2"))


def test_a_version_1_certificate_keeps_its_claim_its_spec_and_its_v():
    certificate = trajcert.load_certificate(V1 / "certificate.json")
    assert (certificate.risk, certificate.episodes, certificate.compression) == (0.7621510949691778, 7, 2)
    assert certificate.spec == trajcert.load_spec(V1 / "spec.yaml")
    states = [[0, 0], [1, 0.3], [2, 1.2], [1.5, -1.5], [4, 0], [2.5, -1.5]]
    values = [0, 0.30359448283194856, 2001, 3001.000005, -1.1558284718246727, 3.0585022699303472]
    assert np.allclose(certificate.value(states), values, rtol=1e-9)


def test_a_version_1_certificate_keeps_its_bound_and_is_saved_as_it_was(tmp_path):
    certificate = trajcert.load_certificate(V1 / "certificate.json")
    assert (certificate.learner, certificate.bound, certificate.scorer) == ("tube", "compression", None)
    assert certificate.compression_risk == certificate.risk
    certificate.save(tmp_path / "again.json")
    assert trajcert.load_certificate(tmp_path / "again.json").digest == certificate.digest
    assert "compression_risk" not in (tmp_path / "again.json").read_text()


@pytest.mark.usefixtures("brief_training")
def test_in_version_1_no_learner_means_tube(tmp_path):
    runs, tube = lane_runs(40), lane_spec(synthesis={"learner": "tube"})
    made = version_1(tube, runs)
    made.model_copy(update={"spec": lane_spec()}).sealed().save(tmp_path / "unnamed.json")
    certificate = trajcert.load_certificate(tmp_path / "unnamed.json")
    assert (certificate.version, certificate.learner, certificate.spec.learner) == (1, "tube", "forecast")
    assert audit(certificate, runs).valid


def test_a_version_2_certificate_keeps_its_claim():
    certificate = trajcert.load_certificate(V2 / "certificate.json")
    assert (certificate.learner, certificate.bound) == ("forecast", "rank")
    assert (certificate.episodes, certificate.levels) == (36, 4)
    assert (certificate.risk, certificate.compression_risk) == (0.27292292678598695, 0.37292311520556926)


@pytest.mark.parametrize(
    ("jump", "step", "cause", "margin"),
    [
        ([0, 0], 0, ("ok", None, "", ""), 0.2387228),
        ([0, 0.05], 30, ("alert", 1.5, "y", "forecast"), -7.1640648),
        ([0.02, 0], 10, ("alert", 0.5, "x", "response"), 0.2279411),
    ],
)
def test_a_version_2_certificate_keeps_its_checks(jump, step, cause, margin):
    run = lane_run(0.05, -0.05, 0.04)
    states = run.states + np.outer(np.arange(len(run.times)) >= step, jump)
    monitor = trajcert.Monitor(trajcert.load_certificate(V2 / "certificate.json"))
    status = monitor.judge(trajcert.Episode(run.times, states))
    assert (status.verdict, status.alert_time, status.signal, status.check) == cause
    assert status.margin == pytest.approx(margin, rel=1e-5)


def test_a_version_1_buffer_keeps_its_runs_and_their_verdicts():
    runs = answer("verify", V1 / "certificate.json", V1 / "buffer", status=1)["runs"]
    assert [run["verdict"] for run in runs] == ["ok"] * 7 + ["violation"] * 2
    assert {run["standing"] for run in runs} == {"seen"}


def test_a_version_1_buffer_takes_more_runs(tmp_path):
    spec, buffer = trajcert.load_spec(V1 / "spec.yaml"), shutil.copytree(V1 / "buffer", tmp_path / "buffer")
    write_buffer(spec, buffer, [lane_run()])
    assert [bool(run.lost) for run in trajcert.read_episodes(spec, buffer)] == [False] * 8 + [True, False]


@pytest.mark.parametrize("robot", ["demo", "nav2", "arm", "px4"])
def test_the_worked_specs_are_sound(robot):
    assert check_sets(trajcert.load_spec(config_file(f"{robot}_spec.yaml"))) == []


def test_a_released_forecast_certificate_keeps_its_verdicts():
    """It has an angle, a held state and an `expr`. The verdicts are those of the release that made it."""
    monitor = trajcert.Monitor(trajcert.load_certificate(V2 / "forecast.json"))
    runs = trajcert.read_episodes(monitor.certificate.spec, V2 / "forecast_fresh.csv")
    stored = json.loads((V2 / "forecast_verdicts.json").read_text())
    assert [run.id for run in runs] == list(stored)
    for run in runs:
        status = monitor.judge(run)
        assert {key: getattr(status, key) for key in stored[run.id]} == pytest.approx(stored[run.id], abs=1e-5)


def test_a_released_forecast_certificate_passes_its_audit():
    found = answer("audit", V2 / "forecast.json", V2 / "forecast.csv")
    assert (found["valid"], found["faults"]) == (True, [])


def test_a_version_3_certificate_keeps_its_claims_its_verdicts_and_its_replay():
    """It has no sets, but labels, known failures, an odd run and a state that skips a check."""
    folder = V2.with_name("v3")
    certificate = trajcert.load_certificate(folder / "certificate.json")
    assert (certificate.risk, certificate.false_alarm_risk) == (0.36166058687070696, 0.15785415121878782)
    assert (certificate.caught.alerted, [run.id for run in certificate.runs if run.odd]) == (7, ["run20"])
    stored = json.loads((folder / "verdicts.json").read_text())
    runs = trajcert.read_episodes(certificate.spec, folder / "fresh.csv")
    found = {run.id: trajcert.Monitor(certificate).judge(run) for run in runs}
    assert {name: {key: getattr(found[name], key) for key in own} for name, own in stored.items()} == stored
    assert audit(certificate, trajcert.read_episodes(certificate.spec, folder / "runs.csv")).valid


def test_a_version_1_logbook_keeps_its_counts_its_lines_and_its_data(tmp_path):
    """It has a good run, one that was paused, stopped and resumed, an entry, and a run that was cut off."""
    folder = shutil.copytree(V2.with_name("v3") / "logbook", tmp_path / "logbook")
    book, certificate = read_logbook(folder), trajcert.load_certificate(V2 / "certificate.json")
    counts = book.counts
    assert (counts.runs, counts.k_failure, counts.k_severe, counts.k_violation, counts.entries) == (3, 2, 2, 1, 1)
    assert [line.verdict for line in book.lines] == ["ok", "alert", "stale"]
    names = book.spec(certificate.digest).names
    found = [trajcert.Monitor(certificate).judge(stored_run(book.data[number], names, names)) for number in (2, 3)]
    assert [(one.verdict, one.alert_time) for one in found] == [(one.verdict, one.alert_time) for one in book.lines[1:]]
    with Shift(certificate, folder) as shift:
        shift.run(lane_run().states)
    assert read_logbook(folder).lines[:3] == book.lines and read_logbook(folder).counts.runs == 4
