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
from trajcert.learn.assignment import assign
from trajcert.learn.learner import Training, no_progress
from trajcert.learn.synthesize import certify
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
BRIEF = """
from trajcert.learn.envelope import tube
from trajcert.learn.envelope.checks import networks
tube.STEPS = networks.STEPS = 100
"""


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


def audited_elsewhere(cases, brief):
    """The result of each audit, all from one child process."""
    child = subprocess.run(
        [sys.executable, "-c", BRIEF * brief + AUDITS],
        input=pickle.dumps({name: (own.to_json(), data) for name, (own, data) in cases.items()}),
        env=os.environ | ELSEWHERE,
        capture_output=True,
        check=False,
    )
    assert child.returncode == 0, child.stderr.decode()
    return json.loads(child.stdout)


def assert_valid(found):
    replay = found["replay"]
    assert found["faults"] == [] and replay["difference"] <= replay["tolerance"]
    assert replay["kind"] in ("exact", "close") and found["reproduced"] == (replay["kind"] == "exact")


def test_released_certificates_are_valid():
    for found in audited_elsewhere({name: released(name) for name in ("forecast", "subgradient")}, False).values():
        assert_valid(found)


@pytest.mark.usefixtures("brief_training")
def test_honest_certificates_are_valid_and_each_fraud_is_not():
    runs, tube = lane_runs(60), lane_spec(synthesis={"learner": "tube"})
    stepwise = lane_spec(property="safety", conditions="stepwise", period=0.1)
    certificate = trajcert.synthesize(lane_spec(), runs)
    honest = {
        "forecast": (certificate, runs),
        "tube": (trajcert.synthesize(tube, runs), runs),
        "gauss_newton": (trajcert.synthesize(stepwise, runs), runs),
        "version 1": (version_1(tube, runs), runs),
    }
    factors = np.ones(len(certificate.scorer.limits))
    factors[[7, -1]] = 1.01, 0.99
    frauds = {
        "other data": (certificate, lane_runs(60, seed=1)),
        "limits": (with_limits(certificate, factors), runs),
        "forecast on N": (trained_on_the_bound(certificate.spec, runs), runs),
        "gauss_newton on N": (trained_on_the_bound(stepwise, runs), runs),
    }
    disguised = {
        name: (own.model_copy(update={"platform": "x"}).sealed(), data) for name, (own, data) in frauds.items()
    }
    found = audited_elsewhere(honest | disguised, True)
    for name in honest:
        assert_valid(found[name])
    assert "lacks" in found["other data"]["faults"][0]
    assert "2 limits" in found["limits"]["faults"][-1] and "1%" in found["limits"]["faults"][-1]
    for name in ("forecast on N", "gauss_newton on N"):
        assert found[name]["faults"] and found[name]["replay"]["kind"] == "different"
