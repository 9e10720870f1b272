"""The paper's own algorithm: few counted runs, an exact replay, and the audit of certificates that it stored."""

import numpy as np
import pytest

import trajcert
from helpers import ROOT, lane_runs, lane_spec
from robots.paper import SYSTEMS
from trajcert import Episode
from trajcert.alarm.value.batch import Batch
from trajcert.learn.audit import audit
from trajcert.learn.learner import Training, no_progress
from trajcert.learn.stepwise.subgradient import Descent
from trajcert.spec.loading import with_learner
from trajcert.spec.model import Synthesis

STORED = ROOT / "test" / "formats" / "v2"


def learned(system, count, hidden=None):
    spec = system.spec.model_copy(update={"synthesis": Synthesis(learner="subgradient", hidden=hidden)})
    runs = system.runs(count, np.random.default_rng(0))
    return trajcert.synthesize(spec, runs), runs


@pytest.mark.parametrize(("name", "paper"), [("spiral, reach", 0.026), ("4-D", 0.02039), ("8-D", 0.019)])
def test_it_reaches_the_paper_s_risk(name, paper):
    certificate, _ = learned(SYSTEMS[name], 1000, [10, 10] if name == "8-D" else None)
    assert round(certificate.risk, 5) <= paper


def test_only_counted_runs_have_a_say_also_when_it_starts_again(monkeypatch):
    monkeypatch.setattr(Descent, "patience", 50)
    restarts, start_again = [], Descent._start_again
    monkeypatch.setattr(Descent, "_start_again", lambda self, **how: restarts.append(start_again(self, **how)))
    spec = lane_spec(property="reach", conditions="stepwise", period=0.1, synthesis={"learner": "subgradient"})
    runs, waiting = lane_runs(40), [*range(10), *[10] * 12, *range(11, 50)]  # No V falls while the robot waits.
    runs[:2] = [Episode(run.times, run.states[waiting], run.id) for run in runs[:2]]

    def learn(pool):
        outcome = Training(spec, [], len(runs), no_progress).learn(pool, Batch(spec, pool))
        return outcome.network.flat().tobytes(), {pool[i].id for i in outcome.picked + outcome.discarded}

    weights, counted = learn(runs)
    assert restarts and {"r0", "r1"} < counted and len(counted) < 20
    for spare in (0, 5):
        others = [run for run in runs if run.id not in counted][:spare]
        assert learn(others + [run for run in reversed(runs) if run.id in counted]) == (weights, counted)


@pytest.mark.filterwarnings("ignore:overflow")
def test_a_run_with_a_huge_value_does_not_spoil_the_others():
    system = SYSTEMS["4-D"]
    runs = system.runs(30, np.random.default_rng(0))
    states = runs[3].states.copy()
    states[20] = [1.7e308, 2.0, -1.7e308, 1.7e308]
    runs[3] = Episode(runs[3].times, states, "wild")
    certificate = trajcert.synthesize(with_learner(system.spec, "subgradient"), runs)
    assert certificate.compression <= 4 and audit(certificate, runs).valid


def test_a_certificate_of_revision_1_is_audited_by_its_own_algorithm():
    certificate = trajcert.load_certificate(STORED / "subgradient.json")
    assert (certificate.revision, certificate.compression, certificate.risk) == (1, 2, 0.8405379809579093)
    assert "revision" not in certificate.to_json()
    result = audit(certificate, trajcert.read_episodes(certificate.spec, STORED / "subgradient.csv"))
    assert result.valid and result.replay.difference < 1e-6  # Another build of PyTorch gives 2e-8.


def test_a_new_certificate_names_its_revision_and_fails_the_audit_under_another(tmp_path):
    certificate, runs = learned(SYSTEMS["4-D"], 30)
    certificate.save(tmp_path / "new.json")
    assert trajcert.load_certificate(tmp_path / "new.json").revision == 2 and audit(certificate, runs).valid
    for platform in (certificate.platform, "another"):
        result = audit(certificate.model_copy(update={"revision": 1, "platform": platform}).sealed(), runs)
        assert not result.valid and result.replay.kind == "different"
