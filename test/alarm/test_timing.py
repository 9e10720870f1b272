"""Jitter and other rates are no faults of the robot."""

import numpy as np
import pytest

import trajcert
from swing import SWING, swing
from trajcert import Episode, Monitor
from trajcert.alarm.checks.panel import ScoreReader
from trajcert.learn.envelope.checks.grid import choose_robust_grid

QUANTUM = 0.02


@pytest.fixture(scope="module")
def certificate():
    rng = np.random.default_rng(0)
    return trajcert.synthesize(SWING, [swing(rng, quantum=QUANTUM) for _ in range(200)])


def runs(count, **changes):
    rng = np.random.default_rng(1)
    return [swing(rng, quantum=QUANTUM, **changes) for _ in range(count)]


def alerts(certificate, runs):
    return [status for status in map(Monitor(certificate).judge, runs) if status.verdict != "ok"]


@pytest.mark.parametrize(
    "timing",
    [
        {"stamps": 0.002},
        {"sampling": 0.002},
        {"stamps": 0.005, "sampling": 0.005},
        {"rate": 20},
        {"rate": 20, "stamps": 0.002},
        {"rate": 15},
        {"rate": 9},
    ],
    ids=str,
)
def test_false_alarms_stay_within_the_risk(certificate, timing):
    assert len(alerts(certificate, runs(60, **timing))) <= 60 * certificate.risk


@pytest.mark.parametrize("timing", [{}, {"rate": 20}, {"stamps": 0.002}], ids=str)
def test_a_step_of_ten_deviations_is_still_caught(certificate, timing):
    assert sum(status.signal == "x" for status in alerts(certificate, runs(20, step=10, **timing))) >= 17


def test_twice_the_rate_scores_as_its_every_other_state(certificate):
    (run,), peaks = runs(1, rate=20), certificate.scorer.panel.peaks
    steady = np.array(certificate.scorer.panel.kinds) != "frozen"
    assert np.allclose(peaks(run.times, run.states)[steady], peaks(run.times[::2], run.states[::2])[steady])


def test_states_that_come_far_too_slowly_are_blamed_on_timing(certificate):
    found = alerts(certificate, runs(10, rate=1.25))
    assert found and {(status.check, status.signal) for status in found} == {("timing", "")}


@pytest.mark.parametrize("timing", [{"stamps": 0.004}, {"rate": 23}, {"rate": 3}], ids=str)
def test_scores_do_not_depend_on_the_blocks(certificate, timing):
    (run,) = runs(1, **timing)
    times = np.append(np.arange(30) / 10, run.times[run.times >= 3])
    states = np.column_stack([np.interp(times, run.times, own) for own in run.states.T])

    def scores(size):
        reader, cuts = ScoreReader(certificate.scorer.panel), range(size, len(times), size)
        pieces = zip(np.split(times, cuts), np.split(states, cuts), strict=True)
        return np.concatenate([block.scores.copy() for piece in pieces for block in reader.read(*piece)])

    assert np.allclose(scores(1), scores(1000), rtol=1e-3, atol=1e-3)


def test_only_a_slow_topic_is_read_late():
    fast = runs(5)
    slow = [Episode(run.times, np.where([0, 1, 0], run.states[np.arange(101) // 3 * 3], run.states)) for run in fast]
    assert choose_robust_grid(SWING, fast).delay == [0, 0, 0]
    assert choose_robust_grid(SWING, slow).delay == pytest.approx([0, 0.2, 0])
