"""What a released version stored still opens, whole. The samples in formats/ are never rewritten."""

import shutil

import numpy as np
import pytest

import trajcert
from helpers import ROOT, answer, lane_run, write_buffer
from trajcert.files import config_file
from trajcert.spec.checks import check_sets

V1 = ROOT / "test" / "formats" / "v1"


def test_a_version_1_certificate_keeps_its_claim_its_spec_and_its_v():
    certificate = trajcert.load_certificate(V1 / "certificate.json")
    assert (certificate.risk, certificate.episodes, certificate.compression) == (0.7621510949691778, 7, 2)
    assert certificate.spec == trajcert.load_spec(V1 / "spec.yaml")
    states = [[0, 0], [1, 0.3], [2, 1.2], [1.5, -1.5], [4, 0], [2.5, -1.5]]
    values = [0, 0.30359448283194856, 2001, 3001.000005, -1.1558284718246727, 3.0585022699303472]
    assert np.allclose(certificate.value(states), values, rtol=1e-9)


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
