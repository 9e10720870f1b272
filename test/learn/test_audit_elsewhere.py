"""An audit on a processor that rounds differently: honest certificates are valid, and frauds are not."""

import json
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

import trajcert
from helpers import ROOT, lane_runs, lane_spec
from robots.paper import SYSTEMS
from trajcert.alarm.value.batch import Batch
from trajcert.learn.assignment import assign
from trajcert.learn.learner import Training, no_progress
from trajcert.learn.synthesize import certify, conclude
from trajcert.spec.loading import with_learner
from version1_helpers import version_1

STORED = ROOT / "test" / "formats"
ELSEWHERE = {"OPENBLAS_CORETYPE": "Nehalem", "ATEN_CPU_CAPABILITY": "default"}
AUDITS = """
import dataclasses, json, pickle, sys
from trajcert import Certificate
from trajcert.learn.audit import audit
cases = pickle.load(sys.stdin.buffer)
found = {name: audit(Certificate.model_validate_json(text), runs) for name, (text, runs) in cases.items()}
print(json.dumps({name: dataclasses.asdict(result) for name, result in found.items()}))
"""
HONEST = ["forecast", "tube", "gauss_newton", "subgradient", "unstable", "version 1"]
RELEASED = ["released forecast", "released subgradient"]


def released(name):
    certificate = trajcert.load_certificate(STORED / "v2" / f"{name}.json")
    return certificate, trajcert.read_episodes(certificate.spec, STORED / "v2" / f"{name}.csv")


def with_limits(certificate, factors):
    return certificate.model_copy(update={"checks": certificate.checks.at(certificate.scorer.limits * factors)})


def trained_on_the_bound(spec, runs):
    """All is as synthesis does it, except that the training also sees two of the N runs."""
    assignment = assign(spec, runs)
    return certify(
        assignment, Training(spec, assignment.warmup + assignment.pool[:2], len(assignment.pool), no_progress)
    )


def with_a_pick_hidden(spec, runs):
    """V was fitted to a run that is then listed as uncounted."""
    assignment = assign(spec, runs)
    batch = Batch(spec, assignment.pool)
    outcome = Training(spec, assignment.warmup, len(assignment.pool), no_progress).learn(assignment.pool, batch)
    outcome.picked.pop()
    return conclude(spec, assignment, batch, outcome, revision=2)


@pytest.fixture(scope="module")
def found(lane):
    """The result of each audit, all from one child process."""
    certificate, runs = lane
    tube, stepwise = (
        lane_spec(synthesis={"learner": "tube"}),
        lane_spec(property="safety", conditions="stepwise", period=0.1),
    )
    subgradient, spiral = with_learner(stepwise, "subgradient"), SYSTEMS["spiral, reach"]
    spirals, chaotic = spiral.runs(100, np.random.default_rng(0)), with_learner(spiral.spec, "subgradient")
    cases = {
        "forecast": lane,
        "tube": (trajcert.synthesize(tube, runs), runs),
        "gauss_newton": (trajcert.synthesize(stepwise, runs), runs),
        "subgradient": (trajcert.synthesize(subgradient, runs), runs),
        "unstable": (trajcert.synthesize(chaotic, spirals), spirals),
        "version 1": (version_1(tube, runs), runs),
        "released forecast": released("forecast"),
        "released subgradient": released("subgradient"),
    }
    factors = np.ones(len(certificate.scorer.limits))
    factors[[7, -1]] = 1.01, 0.99
    frauds = {
        "other data": (certificate, lane_runs(60, seed=1)),
        "limits": (with_limits(certificate, factors), runs),
        "forecast on N": (trained_on_the_bound(certificate.spec, runs), runs),
        "gauss_newton on N": (trained_on_the_bound(stepwise, runs), runs),
        "subgradient on N": (with_a_pick_hidden(subgradient, runs), runs),
        "unstable on N": (with_a_pick_hidden(chaotic, spirals), spirals),
    }
    for name, (fraud, data) in frauds.items():
        cases[name] = fraud.model_copy(update={"platform": "another"}).sealed(), data
    child = subprocess.run(
        [sys.executable, "-c", AUDITS],
        input=pickle.dumps({name: (own.to_json(), data) for name, (own, data) in cases.items()}),
        env=os.environ | ELSEWHERE,
        capture_output=True,
        check=False,
    )
    assert child.returncode == 0, child.stderr.decode()
    return json.loads(child.stdout)


@pytest.mark.parametrize("name", HONEST + RELEASED)
def test_an_honest_certificate_is_valid(found, name):
    replay = found[name]["replay"]
    assert found[name]["faults"] == [] and replay["difference"] <= replay["tolerance"]
    assert found[name]["reproduced"] == (replay["kind"] == "exact")
    assert replay["kind"] in ("exact", "close") or name == "unstable"


def test_other_data_fails(found):
    assert "lacks" in found["other data"]["faults"][0]


def test_a_limit_that_was_raised_by_a_hundredth_and_one_that_was_lowered_both_fail(found):
    fault = found["limits"]["faults"][-1]
    assert found["limits"]["replay"]["kind"] == "close" and "2 limits" in fault and "off by 1%" in fault


@pytest.mark.parametrize("learner", ["forecast", "gauss_newton", "subgradient", "unstable"])
def test_a_model_that_was_trained_on_runs_in_the_bound_fails(found, learner):
    result = found[f"{learner} on N"]
    assert result["faults"] and result["replay"]["kind"] == "different"
