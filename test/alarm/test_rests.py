"""Runs with waits, on machines that keep time and whose restart is only a few steps."""

import numpy as np
import pytest

import trajcert
from helpers import lane_runs
from press_helpers import PRESS, moved, press
from trajcert import Episode, Monitor
from trajcert.alarm.evaluator import judge
from trajcert.alarm.value.batch import Batch
from trajcert.learn.envelope.tube import Tube
from trajcert.learn.learner import no_progress
from trajcert.runs.rests import PAUSED, STOPPED, Course
from verdict_helpers import assert_same, state_by_state


def with_wait(run, row, rows, rest=STOPPED):
    """The run if it had stood at one row for so many more."""
    index = np.sort(np.append(np.arange(len(run.times)), [row] * rows))
    return Episode(
        np.arange(len(index)) * run.times[1], run.states[index], rests=rest * (np.diff(index, prepend=-1) == 0)
    )


@pytest.fixture(scope="module")
def pressing():
    rng = np.random.default_rng(0)
    return trajcert.synthesize(PRESS.model_copy(update={"horizon": 6.0}), [press(rng) for _ in range(100)])


@pytest.mark.parametrize("machine", ["lane", "press"])
def test_a_wait_does_not_make_a_good_run_ring(lane, pressing, machine):
    rng = np.random.default_rng(1)
    monitor = Monitor(lane[0] if machine == "lane" else pressing)
    runs = lane_runs(60, 1) if machine == "lane" else [press(rng) for _ in range(60)]
    good = [run for run in runs if monitor.judge(run).verdict == "ok"]
    found = [monitor.judge(with_wait(run, rng.integers(2, 30), rng.integers(1, 60))) for run in good]
    assert len(good) > 40 and sum(status.verdict != "ok" for status in found) <= 2
    assert not any(status.severe_time for status in found)


def test_a_fault_just_after_a_short_restart_is_severe_at_once(pressing):
    run = with_wait(moved(press(np.random.default_rng(2)), 0, 0.5, start=2.95), 15, 10)
    status = Monitor(pressing).judge(run)
    assert (status.alert_time, status.severe_time, status.signal) == (4, 4, "position")
    assert_same(state_by_state(pressing, run), status)


def test_synthesis_asks_of_a_run_with_a_wait_just_what_the_monitor_does(lane, brief_training):
    (certificate, runs), rng = lane, np.random.default_rng(3)
    spec, scorer = certificate.spec, certificate.scorer
    tube = Tube(spec, runs[:10], no_progress)
    for number, run in enumerate(runs[:30]):
        run = with_wait(run, rng.integers(50), rng.integers(1, 12), (PAUSED, STOPPED)[number % 2]).within(spec)
        for by in (-1e-6, 1e-6):
            network = tube.shape.lowered(tube.need(run) + by)
            assert (judge(spec, network, run).verdict == "ok") == (by > 0)
            assert (Batch(spec, [run]).shortfall(network)[0] <= 0) == (by > 0)
        worst = (scorer.panel.peaks(run.times, run.states, run.rests) / scorer.limits).max()
        assert scorer.outcome(Course.of(spec, run.times, run.rests), run.times, run.states).least == 1 - worst
