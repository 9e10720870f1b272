"""A short form of `trajcert demo --robot spiral`, over DDS."""

import json
import shlex
import sys

import pytest

import trajcert
from helpers import command, page_text
from trajcert.certificate.bounds import compression_risk

RUNS = 30


def test_the_paper_s_algorithm_runs_through_the_nodes_and_its_certificate_passes_the_audit(ros):
    folder, options = ros.folder / "demo", ["--robot", "spiral", "--runs", str(RUNS), "--domain", str(ros.number)]
    demo = ros.run([sys.executable, "-m", "trajcert", "demo", *options, "--output", str(folder)])
    assert demo.wait(240) == 0, ros.log(demo)

    result, story = json.loads((folder / "result.json").read_text()), ros.log(demo)
    certificate = trajcert.load_certificate(folder / "certificate.json")
    spec, size = certificate.spec, certificate.compression
    assert (certificate.learner, spec.conditions, spec.property) == ("subgradient", "stepwise", "reach_while_avoid")
    assert certificate.episodes == RUNS and result["compression"] == size > 0
    assert result["risk"] == pytest.approx(compression_risk(RUNS, size, 1 - 1e-5))
    assert result["discarded"] == len(certificate.with_role("discarded"))
    assert f"{size} of {RUNS} runs. Discarded: {result['discarded']}. Risk by Theorem 1: {result['risk']:.4f}" in story
    assert "the change of V in step" in result["reason"] and result["reason"] in story
    assert result["clearance"] > 0
    page = page_text(folder / "report.html")
    assert "its level lines" in page and "moved into the initial set" not in page

    audit = command(*shlex.split(story.partition("Audit:")[2].splitlines()[0])[1:])
    assert audit.exit_code == 0 and "bit for bit" in audit.output, audit.output
