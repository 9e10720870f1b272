"""Odd runs set no limit and count in the risk. A second kind of good run is not odd."""

import numpy as np
import pytest

import trajcert
from press_helpers import NOISE, PRESS, moved, press
from trajcert.certificate.bounds import rank_risk
from trajcert.demo.basic.robot import Robot, simulate
from trajcert.files import config_file
from trajcert.learn.audit import audit
from trajcert.runs.selection import warmup_positions


def caught(certificate, runs):
    return sum(trajcert.Monitor(certificate).judge(run).verdict != "ok" for run in runs)


@pytest.mark.parametrize("in_warmup", [True, False])
def test_one_run_with_a_large_step_does_not_hide_a_smaller_step(in_warmup):
    rng, warmup = np.random.default_rng(0), warmup_positions(PRESS, 300)
    runs, at = [press(rng) for _ in range(300)], min(warmup if in_warmup else set(range(300)) - warmup)
    runs[at] = moved(runs[at], 2, 30 * NOISE[2], start=3)
    certificate = trajcert.synthesize(PRESS, runs)
    (odd,) = (record for record in certificate.runs if record.odd)
    assert odd is certificate.runs[at] and odd.role == ("warmup" if in_warmup else "discarded") and "heat" in odd.reason
    assert certificate.risk == rank_risk(234, 4, int(not in_warmup), 0.999)
    assert caught(certificate, [moved(press(rng), 2, 10 * NOISE[2], start=3) for _ in range(50)]) >= 43
    if not in_warmup:
        found = audit(certificate, runs)
        assert found.valid and found.reproduced


@pytest.mark.parametrize("share", [0.1, 0.3])
def test_a_second_kind_of_good_run_is_not_odd(share):
    rng = np.random.default_rng(1)
    runs = [press(rng, stroke=2 if rng.random() < share else 1) for _ in range(600)]
    certificate = trajcert.synthesize(PRESS, runs[:300])
    assert sum(bool(record.odd) for record in certificate.runs) <= 1
    assert caught(certificate, runs[300:]) <= 300 * certificate.risk


def test_a_healthy_robot_that_starts_early_or_late_has_no_odd_runs():
    """Those runs give `offset` and `band` a long tail of grades."""
    spec, rng = trajcert.load_spec(config_file("demo_spec.yaml")), np.random.default_rng([2, 2])
    certificate = trajcert.synthesize(spec, [simulate(spec, Robot(rng)) for _ in range(300)])
    assert not certificate.odd_runs() and certificate.risk == rank_risk(234, 4, 0, 0.999)


@pytest.mark.usefixtures("brief_training")
def test_an_odd_run_that_repeats_exactly_counts_every_time_and_is_audited():
    rng = np.random.default_rng(2)
    warmup, runs = [press(rng) for _ in range(30)], [press(rng) for _ in range(60)]
    runs += [moved(press(rng), 2, 30 * NOISE[2], start=3)] * 5
    certificate = trajcert.synthesize(PRESS, runs, warmup=warmup)
    assert certificate.episodes == 65 and {record.role for record in certificate.runs[-5:]} == {"discarded"}
    assert audit(certificate, runs, warmup=warmup).valid


@pytest.mark.usefixtures("brief_training")
def test_a_value_that_repeats_once_by_chance_is_neither_odd_nor_frozen():
    rng = np.random.default_rng(3)
    warmup, runs = [press(rng) for _ in range(30)], [press(rng) for _ in range(60)]
    for row in range(8):
        states = runs[row].states.copy()
        states[31, 2] = states[30, 2]
        runs[row] = trajcert.Episode(runs[row].times, states)
    certificate = trajcert.synthesize(PRESS, runs, warmup=warmup)
    assert certificate.hopeless == 0 and caught(certificate, runs) == 0
