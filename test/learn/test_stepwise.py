"""The stepwise learners on the paper's systems."""

import numpy as np
import pytest
import torch

import trajcert
from helpers import answer, lane_runs, lane_spec, write_spec
from robots.paper import SYSTEMS
from trajcert import Episode, NoCertificateError
from trajcert.learn.audit import audit
from trajcert.learn.mlp import Mlp
from trajcert.learn.set_values import set_values
from trajcert.recordings.tables.writer import to_csv


@pytest.mark.parametrize("name", SYSTEMS)
def test_gauss_newton_needs_few_runs_and_its_bare_network_meets_the_levels(name):
    system = SYSTEMS[name]
    runs = system.runs(400, np.random.default_rng(0))
    certificate = trajcert.synthesize(system.spec, runs)
    assert certificate.compression - certificate.property_violations <= 8
    assert all(np.mean(level.misses(certificate.net) > 0) <= 0.01 for level in set_values(system.spec, seed=1))
    assert audit(certificate, runs).reproduced


def test_the_paper_s_conditions_hold_at_every_step_of_a_satisfied_run():
    system = SYSTEMS["spiral, reach_while_avoid"]
    runs = system.runs(100, np.random.default_rng(1))
    certificate = trajcert.synthesize(system.spec, runs)
    for record in certificate.with_role("satisfied"):
        values = certificate.value(runs[int(record.id)].states)
        arrival = np.flatnonzero(values <= -1)[0]
        assert values[0] <= 0 and np.diff(values)[:arrival].max() < -0.01 and np.diff(values).max() < 0.01


@pytest.mark.parametrize("activation", ["tanh", "sigmoid"])
def test_the_jacobian_is_autograd_s(activation):
    mlp, rng = Mlp(lane_spec(), (4, 3), activation), np.random.default_rng(0)
    theta, inputs = mlp.initial(rng), torch.from_numpy(rng.normal(size=(5, 2)))
    due = torch.autograd.functional.jacobian(lambda theta: mlp.forward(theta, inputs), theta)
    assert torch.allclose(mlp.jacobian(theta, inputs), due)


@pytest.mark.parametrize("options", [{}, {"warmup": 0}, {"learner": "subgradient"}])
def test_a_standstill_is_named_as_the_obstacle(options):
    rows = [*range(10), 10, 10, 10, *range(11, 59)]
    runs = [Episode(run.times, run.states[rows], run.id) for run in lane_runs(20)]
    with pytest.raises(NoCertificateError, match=r"step 6 of run `r\d+`, 0.5 s in: .* stands still .*envelope"):
        trajcert.synthesize(lane_spec(conditions="stepwise", period=0.1, synthesis=options), runs)


def test_the_command_selects_the_learner(tmp_path):
    (tmp_path / "runs.csv").write_text(to_csv(lane_spec(), lane_runs(20)))
    words = (tmp_path / "runs.csv", "-o", tmp_path / "c.json", "--learner", "subgradient")
    assert "`subgradient` learns stepwise" in answer("synthesize", write_spec(tmp_path), *words, status=2)["error"]
    spec = write_spec(tmp_path, property="safety", goal=None, conditions="stepwise", period=0.1)
    assert answer("synthesize", spec, *words)["learner"] == "subgradient"
    assert answer("audit", tmp_path / "c.json", tmp_path / "runs.csv")["reproduced"]
