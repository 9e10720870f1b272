from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import certificate_of, flat_network, lane_run, lane_spec, random_network
from trajcert import Episode, InputError, Monitor
from trajcert.alarm.evaluator import judge
from trajcert.alarm.explain.phrases import Cause
from trajcert.alarm.status import Findings
from trajcert.alarm.value.batch import Batch
from trajcert.alarm.value.network import Network, scaling
from trajcert.runs.episode import Loss
from trajcert.runs.rests import PAUSED, STOPPED
from verdict_helpers import CONDITIONS, assert_same, state_by_state

KINDS = st.sampled_from(["safety", "reach", "reach_while_avoid"])


def slope(spec, start, per_metre):
    """V = start + per_metre * x."""
    return Network(*scaling(spec), ((np.array([[3.0 * per_metre], [0]]), np.array([start + 2.0 * per_metre])),))


def rough_run(rng):
    """A run that may be good, swerve, stop short, leave the domain, skip rows, repeat a stamp, hold a NaN or rest."""
    run = lane_run(
        *rng.uniform(-0.2, 0.2, 2), rng.choice([0, 0, 0, 1.2, -3]), seconds=rng.choice([0, 1, 2.03, 3, 3, 4])
    )
    times, states = run.times.copy(), run.states.copy()
    times[1:] += rng.choice([0, 0, 5e-7, 0.02]) * rng.uniform(-1, 1, len(times) - 1)
    if rng.random() < 0.2:
        states[-1] = rng.uniform((-1, -2), (5, 2))
    if rng.random() < 0.1:
        states[rng.integers(len(times))] = np.nan
    if rng.random() < 0.2 and len(times) > 9:
        times[8] = times[7]
    keep = np.ones(len(times), bool)
    start = rng.integers(1, 70)
    keep[start : start + rng.choice([0, 0, 0, 3, 15])] = False
    times, states = times[keep], states[keep]
    lost = Loss(float(rng.choice([0, rng.choice(times), rng.uniform(0, times[-1])])), "lost")
    end = times[-1] + rng.choice([0, 0, 0, 0, 0.3, 0.7])
    lost, rests = lost if rng.random() < 0.1 else None, np.zeros(len(times), int)
    for _ in range(rng.choice([0, 0, 1, 2])):
        start = rng.choice([0, rng.integers(len(times))])
        rests[start : start + rng.choice([1, 5, 20])] = rng.choice([PAUSED, PAUSED, STOPPED])
    return Episode(times, states, end=end, lost=lost, rests=rests)


def some_network(spec, seed):
    if seed % 3 == 0:
        return random_network(spec, seed, 0.5)
    return slope(spec, -0.06, -np.random.default_rng(seed).uniform(0.22, 0.27))


@settings(max_examples=100)
@given(KINDS, CONDITIONS, st.integers(0, 10**6))
def test_the_batch_and_the_evaluator_agree(kind, conditions, seed):
    spec, rng = lane_spec(property=kind, **conditions), np.random.default_rng(seed)
    network, runs = some_network(spec, seed), [rough_run(rng).within(spec) for _ in range(12)]
    statuses, batch = [judge(spec, network, run) for run in runs], Batch(spec, runs)
    assert (batch.shortfall(network) > 0).tolist() == [status.verdict != "ok" for status in statuses]
    assert batch.violates.tolist() == [status.verdict == "violation" for status in statuses]


@pytest.mark.parametrize("with_checks", [False, True])
def test_a_whole_run_is_judged_as_state_by_state(lane, with_checks):
    checks, seen = lane[0].checks if with_checks else None, set()

    @settings(max_examples=25 if with_checks else 80)
    @given(KINDS, CONDITIONS, st.integers(0, 10**6))
    def agree(kind, conditions, seed):
        spec, rng = lane_spec(property=kind, **conditions), np.random.default_rng(seed)
        monitor = Monitor(certificate_of(spec, some_network(spec, seed), checks))
        for run in (rough_run(rng) for _ in range(8)):
            whole = monitor.judge(run)
            seen.add(whole.check)
            stepped, stopped = state_by_state(monitor.certificate, run), np.any(run.rests == STOPPED)
            assert_same(replace(stepped, reason=whole.reason) if stopped else stepped, whole)  # Nothing resumes it.
            stored = monitor.judge(run.within(spec))
            assert (stored.verdict, stored.check, stored.signal) == (whole.verdict, whole.check, whole.signal)
            if run.lost is None and run.end == run.times[-1] and not stopped:
                monitor.reset()
                for row, (t, state) in enumerate(zip(run.times, run.states, strict=True)):
                    monitor.update(t + 100, state, paused=run.rests is not None and bool(run.rests[row]))
                assert_same(monitor.finish(), whole)

    agree()
    own = {"", "unsafe", "domain", "goal", "nan", "no_data", "value", "schedule", "arrival"}
    assert seen - own if with_checks else seen >= own - {"domain", "unsafe", "arrival"}


@settings(max_examples=100)
@given(KINDS, CONDITIONS, st.integers(0, 10**6))
def test_a_run_that_breaks_the_property_is_never_ok(kind, conditions, seed):
    spec, rng = lane_spec(property=kind, **conditions), np.random.default_rng(seed)
    for network in (random_network(spec, seed), flat_network(spec, -5), slope(spec, -0.06, -0.25)):
        run = rough_run(rng)
        x, y = run.within(spec).states.T
        unsafe = (np.hypot(x - 2, y - 1.2) <= 0.4).any()
        reached = ((abs(x - 4) <= 0.5) & (abs(y) <= 0.5)).any()
        escaped = ((abs(x - 2) > 3) | (abs(y) > 2)).any()
        broken = {"safety": unsafe, "reach": not reached, "reach_while_avoid": unsafe or escaped or not reached}[kind]
        assert (judge(spec, network, run).verdict == "violation") == broken


def verdict(spec, network, times, states):
    status = judge(spec, network, Episode(times, states).within(spec))
    return status.verdict, status.alert_time, status.violation_time


def test_the_envelope_is_closed_and_falls_with_time():
    spec = lane_spec(max_gap=5)
    assert verdict(spec, flat_network(spec, -0.5), [0, 1.5, 1.6, 2], [[0, 0], [1, 0], [1, 0], [4, 0]]) == (
        "alert",
        1.6,
        None,
    )
    assert verdict(spec, flat_network(spec, -1), [0, 3], [[0, 0], [4, 0]]) == ("ok", None, None)


def test_a_goal_reached_after_the_horizon_is_a_violation_at_the_horizon():
    spec = lane_spec(max_gap=5)
    assert verdict(spec, flat_network(spec, -2), [0, 2, 3.1], [[0, 0], [1, 0], [4, 0]]) == ("violation", 3, 3)


def test_a_gap_is_stale_from_when_it_grew_too_long_also_across_the_horizon():
    spec = lane_spec(property="safety")
    assert verdict(spec, flat_network(spec, -1), [0, 0.5, 1.01], np.zeros((3, 2))) == ("stale", 1.0, None)
    assert verdict(spec, flat_network(spec, -1), [0, 0.5, 9], np.zeros((3, 2))) == ("stale", 1.0, None)
    assert verdict(spec, flat_network(spec, -1), [0, 0.5], np.zeros((2, 2))) == ("ok", None, None)


def test_a_gap_counts_in_the_time_that_a_stop_adds_to_the_horizon():
    spec, times = lane_spec(property="safety"), np.append(np.arange(31) / 10, 4)
    run = Episode(times, np.zeros((32, 2)), rests=STOPPED * (abs(times - 1) < 0.9)).within(spec)
    assert judge(spec, flat_network(spec, -1), run).verdict == "stale" and Batch(spec, [run]).hopeless.all()


def test_a_step_must_rise_by_strictly_less_than_one_over_t():
    spec = lane_spec(
        property="safety", conditions="stepwise", period=0.75, max_gap=5, domain={"x": [-2, 6], "y": [-2, 2]}
    )
    network = Network(*scaling(spec), ((np.array([[1.0], [0]]), np.array([0.0])),))  # V = (x - 2) / 4
    assert verdict(spec, network, [0, 0.75], [[0, 0], [1, 0]]) == ("alert", 0.75, None)
    assert verdict(spec, network, [0, 0.75], [[0, 0], [0.99, 0]])[0] == "ok"


def test_a_step_reads_the_latest_state_and_the_property_is_checked_between_steps():
    spec = lane_spec(property="safety", conditions="stepwise", period=1.0, max_gap=5)
    network = slope(spec, -1, 1)
    assert verdict(spec, network, [0, 0.5, 0.9, 1.1, 1.9], [[0, 0], [3, 0], [0, 0], [3, 0], [0, 0]])[0] == "ok"
    assert verdict(spec, network, [0, 0.9, 1.1], [[0, 0], [3, 0], [0, 0]]) == ("alert", 1.0, None)
    assert verdict(spec, network, [0, 0.5, 1], [[0, 0], [2, 1.2], [0, 0]]) == ("violation", 0.5, 0.5)


def test_stepwise_reach_must_fall_until_it_arrives_and_may_then_rest():
    spec = lane_spec(conditions="stepwise", period=0.05)
    assert judge(spec, slope(spec, -0.06, -0.25), lane_run()).verdict == "ok"
    assert judge(spec, slope(spec, -0.5, -0.13), lane_run()).alert_time == 0.05


def test_past_the_horizon_the_monitor_is_idle_and_still_reports_the_unsafe_set(lane):
    monitor, run = Monitor(lane[0]), lane_run()
    assert {monitor.update(t, state).verdict for t, state in zip(run.times, run.states, strict=True)} == {"ok"}
    assert [monitor.update(3.1, [4, 0]).verdict, monitor.update(3.2, [2, 1.2]).verdict] == ["idle", "violation"]


def test_each_verdict_is_announced_once_and_before_it_is_explained():
    events = []
    findings = Findings(lambda verdict: events.append(f"{verdict}!"))
    for kind in ("value", "value", "violation"):
        findings.add(kind, 1.0, lambda kind=kind: events.append(kind) or Cause(kind, "", kind))
        assert kind in findings.reason
    assert events == ["alert!", "value", "violation!", "violation"]


def test_a_run_without_data_is_not_ok_and_bad_input_is_refused(lane):
    assert Monitor(certificate_of(lane_spec(property="safety"), lane[0].net)).finish().verdict == "stale"
    monitor = Monitor(lane[0])
    monitor.update(1, [0, 0])
    for time, state in ((0.5, [0, 0]), (np.nan, [0, 0]), (2, [0, 0, 0]), (2, [[0, 0]]), (2, "xy")):
        with pytest.raises(InputError):
            monitor.update(time, state)
