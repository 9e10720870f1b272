"""A goal that is given by held states, and so changes from run to run or within one."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from goal_helpers import FAULTS, ONSET, ROOM, room_run, room_runs, room_spec
from helpers import certificate_of, flat_network, random_network
from trajcert import Episode, InputError, Monitor, NoCertificateError, synthesize
from trajcert.alarm.evaluator import judge
from trajcert.alarm.value.batch import Batch
from trajcert.alarm.value.network import Network, scaling
from trajcert.assess.verification import verify
from trajcert.learn.audit import audit
from trajcert.learn.envelope.tube import Tube
from trajcert.learn.learner import no_progress
from trajcert.learn.set_values import moved_into
from trajcert.report.plots import runs_view
from trajcert.report.slices import goal_outline, views_of
from trajcert.spec.soundness import check_sets
from verdict_helpers import CONDITIONS, assert_same, state_by_state

BY_LEFT = {"box": {"left": [0, 0.3]}}
GOALS = [ROOM["goal"], BY_LEFT]


@pytest.fixture(scope="module")
def room():
    """Certified on runs whose goal came in time, was sent once and never changed."""
    runs = room_runs(120, 0)
    return synthesize(room_spec(), runs), runs


def along(xs, goals, seconds=1.0):
    """A run on the line y = 5, with the x of its goal at each state."""
    states = [[x, 5, 0, 3, gx, 5, abs(x - gx)] for x, gx in zip(xs, goals, strict=True)]
    return Episode(seconds * np.arange(len(states)), states)


def by_distance(spec, per_metre):
    """V = -1.1 + per_metre * left."""
    weights = np.array([[0.0]] * 6 + [[8 * per_metre]])
    return Network(*scaling(spec), ((weights, np.array([-1.1 + 7 * per_metre])),))


def wandering(rng):
    """A run that hops between a few places, while its goal changes a little, a lot or not at all."""
    size = rng.integers(1, 12)
    xs = rng.choice([2, 2.2, 2.29, 5, 5.1, 8, np.nan], size, p=[0.2, 0.1, 0.1, 0.25, 0.15, 0.19, 0.01])
    goals = np.repeat(rng.choice([2, 1.98, 5, 5, 5.02], size), rng.integers(1, 8, size))[:size]
    return Episode(np.cumsum(rng.choice([0, 0.05, 0.3, 1], size)), along(xs, goals).states)


@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize(
    ("xs", "goals", "verdict"),
    [
        ([2, 2, 3, 4], [2, 5, 5, 5], "violation"),  # The goal comes late, and is not reached.
        ([2, 2, 3, 5], [2, 5, 5, 5], "ok"),
        ([2, 2, 3, 5], [2, 2, 2, 2], "violation"),  # It never comes.
        ([2, 2, 2.1], [2, 2, 2], "violation"),  # It never comes, and the robot stays in the old one.
        ([2, 2, 3, 2], [2, 2, 2, 2], "ok"),  # A round trip.
        ([2, 5, 5, 6], [5, 5, 8, 8], "violation"),  # It is replaced just after an arrival.
        ([2, 5, 6, 6], [5, 5, 5, 8], "violation"),
        ([2, 5, 5, 8], [5, 5, 8, 8], "ok"),
        ([2, 4.71, 5, 6, 6], [5, 5, 5, 5.03, 4.98], "ok"),  # It is sent again when the robot has moved on.
        ([2, 5, 6, 6, 6], [5, 5, 4.8, 4.6, 4.4], "violation"),  # It creeps away.
    ],
)
def test_a_run_must_reach_its_last_goal(goal, xs, goals, verdict):
    spec = room_spec(goal=goal)
    assert judge(spec, flat_network(spec, -2), along(xs, goals)).verdict == verdict


def test_v_must_keep_to_its_schedule_again_after_a_void_arrival():
    spec = room_spec(property="reach")
    status = judge(spec, by_distance(spec, 0.2), along([2] * 15, [2] + [5] * 14))
    assert (status.check, status.alert_time) == ("schedule", 11)
    assert status.signal == "x"


@pytest.mark.parametrize("with_checks", [False, True])
def test_state_by_state_whole_and_in_a_batch_agree(room, with_checks):
    checks, seen = room[0].checks if with_checks else None, set()

    @settings(max_examples=20 if with_checks else 60)
    @given(st.sampled_from(["reach", "reach_while_avoid"]), st.sampled_from(GOALS), CONDITIONS, st.integers(0, 10**6))
    def agree(kind, goal, conditions, seed):
        spec, rng = room_spec(property=kind, goal=goal, horizon=6, **conditions), np.random.default_rng(seed)
        network = by_distance(spec, rng.uniform(0, 0.6)) if seed % 4 else random_network(spec, seed, 0.5)
        certificate, runs = certificate_of(spec, network, checks), [wandering(rng).within(spec) for _ in range(6)]
        statuses, batch = [Monitor(certificate).judge(run) for run in runs], Batch(spec, runs)
        for run, whole in zip(runs, statuses, strict=True):
            assert_same(state_by_state(certificate, run), whole)
            seen.add(whole.verdict)
        assert batch.violates.tolist() == [status.verdict == "violation" for status in statuses]
        if not with_checks:
            assert (batch.shortfall(network) > 0).tolist() == [status.verdict != "ok" for status in statuses]

    agree()
    assert seen >= {"alert", "violation"} | (set() if with_checks else {"ok"})


def test_the_checks_read_a_changing_goal_alike_live_and_whole(room):
    rng = np.random.default_rng(1)
    for how in ({"late": 0.2, "jitter": 0.02}, {"replaced": 3.0}, {"jitter": 0.02, "fault": "veers"}):
        run = room_run(rng, **how)
        assert_same(state_by_state(room[0], run), Monitor(room[0]).judge(run))


def test_training_asks_for_just_the_shift_that_the_evaluator_needs():
    spec, rng = room_spec(horizon=6), np.random.default_rng(0)
    tube, runs = Tube(spec, [], no_progress), [wandering(rng).within(spec) for _ in range(400)]
    needs = [(run, tube.need(run)) for run, out in zip(runs, Batch(spec, runs).hopeless, strict=True) if not out]
    assert sum(np.isfinite(need) for _, need in needs) > 50
    for run, need in needs:
        passes = [Batch(spec, [run]).shortfall(tube.shape.lowered(need + by))[0] <= 0 for by in (-1e-6, 1e-6)]
        assert passes == [False, True] or not np.isfinite(need)


@pytest.mark.parametrize("how", [{}, {"late": 0.2}, {"jitter": 0.02}])
def test_new_goals_pass_also_when_they_come_late_or_are_sent_again(room, how):
    failed = [Monitor(room[0]).judge(run).verdict != "ok" for run in room_runs(40, 1, **how)]
    assert np.mean(failed) <= room[0].risk < 0.12


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_caught_soon_and_blamed_on_a_measured_state(room, fault):
    statuses = [Monitor(room[0]).judge(run) for run in room_runs(10, 2, fault=fault, late=0.1, jitter=0.02)]
    assert all(status.verdict != "ok" for status in statuses)
    assert ONSET <= np.median([status.alert_time for status in statuses]) < ONSET + 1
    assert {status.signal for status in statuses} <= {"x", "y", "speed", "near"}


def test_the_certificate_replays(room):
    assert audit(*room).valid


def test_stepwise_conditions_certify_or_say_why_not():
    try:
        assert synthesize(room_spec(conditions="stepwise", period=4.0), room_runs(8, 0, late=0.2)).risk < 1
    except NoCertificateError as error:
        assert "envelope" in str(error) or "Record more runs" in str(error)


@pytest.mark.parametrize("goal", [*GOALS, {"box": {"left": [0, 0.001]}}])
def test_a_goal_that_may_be_anywhere_overlaps_nothing(goal):
    wall = {"box": {"x": [9.8, 10]}}
    assert check_sets(room_spec(goal=goal, unsafe=wall)) == []
    away = {"box": ROOM["initial"]["box"] | {"left": [1, 15]}}
    assert "stands at its goal" in check_sets(room_spec(goal=goal, initial=away))[0]


def test_sets_are_checked_and_sampled_where_computed_states_can_be():
    with pytest.raises(InputError, match="goal: the set is empty"):
        check_sets(room_spec(goal={"box": {"left": [-1, -0.5]}}))
    spec = room_spec(unsafe={"box": {"left": [9, 15]}})
    points = moved_into(spec, spec.geometry.unsafe, room_runs(1, 0)[0].states, np.random.default_rng(0))
    x, y, _, _, gx, gy, left = points.T
    assert len(points) and np.allclose(left, np.hypot(x - gx, y - gy)) and (left >= 9).all()


@pytest.mark.parametrize("goal", [*GOALS, {"box": {"left": [0, 0.3], "speed": [-0.05, 0.05]}}])
@pytest.mark.parametrize("size", [10, 500])
def test_the_goal_is_outlined_where_it_is_now(goal, size):
    spec = room_spec(goal=goal, domain=ROOM["domain"] | {name: [0, size] for name in ("x", "y", "gx", "gy")})
    assert views_of(spec) == [(0, 1), (2, 3)]
    (line,) = goal_outline(spec, (0, 1), np.array([1, 1, 0.8, 1, 7, 3, 6.3]))
    assert np.allclose(np.hypot(*(line - [7, 3]).T), 0.3, atol=0.03) and (np.ptp(line, axis=0) > 0.54).all()
    assert goal_outline(spec, (0, 1), np.array([1, 1, 0, 1, np.nan, np.nan, np.nan])) == []


def test_the_report_draws_each_runs_own_goal(room):
    runs = room_runs(3, 3, late=0.2) + room_runs(2, 4, fault="wrong place")
    view = runs_view(room[0], verify(room[0], runs).runs, (0, 1))
    lines = [line for drawn in view.figure.axes[0].collections for line in getattr(drawn, "get_segments", list)()]
    for run in runs:
        assert any(np.allclose(np.hypot(*(line - run.states[-1, 4:6]).T), 0.3, atol=0.03) for line in lines)
    assert f"gx = {runs[0].states[-1, 4]:.3g}" in view.caption
