"""Simulated faults give the right figures where those are known."""

import json
import math

import numpy as np
import pytest

from helpers import (
    answer,
    certificate_of,
    command,
    flat_network,
    lane_runs,
    lane_spec,
    page_text,
    write_buffer,
    write_certificate,
    write_spec,
)
from phrases import gives_only, mentions
from trajcert import Episode
from trajcert.alarm.evaluator import judge
from trajcert.alarm.value.network import Network, scaling
from trajcert.assess.catching import what_it_catches
from trajcert.assess.catching.injection import Trial, rates_of, signals_of

T = np.arange(601) / 100
WALLS = {"outside": {"box": {"y": [-1.6, 1.6]}}}


def spec_of(unsafe=WALLS, **more):
    state = {"x": {}, "y": {"unit": "m"}} | more
    domain = {name: [-4, 4] for name in state}
    return lane_spec(property="safety", goal=None, horizon=6, state=state, domain=domain, unsafe=unsafe)


def ringing_beyond(spec, low, high, axis=1):
    """A certificate that raises an alert exactly where one state is below `low` or above `high`."""
    weights = np.zeros((len(spec.state), 2))
    weights[axis] = 4e4, -4e4
    layers = (weights, np.array([-high, low]) * 1e4), (np.ones((2, 1)), np.array([1.0]))
    return certificate_of(spec, Network(*scaling(spec), layers))


def straight(spec):
    states = np.zeros((len(T), len(spec.state)))
    states[:, 0] = T / 2
    return [Episode(T, spec.completed(states))]


def test_a_fault_is_caught_from_the_first_round_size_beyond_the_threshold():
    spec = spec_of()
    found = what_it_catches(ringing_beyond(spec, -0.25, 0.6), straight(spec))
    assert found.tables[0].rows == [
        ("x", "not caught, even at 7 (0 of 20)", "not caught, even at 7 (0 of 20)", "not caught (0 of 10)"),
        ("y", "0.7 m (20 of 20)", "0.7 m (20 of 20)", "cannot freeze: it is constant"),
    ]
    assert "simulated faults" in found.tables[0].explanation and "no part in the risk" in found.tables[0].explanation


def test_each_face_gets_its_own_warning():
    spec = spec_of()
    found = what_it_catches(ringing_beyond(spec, -0.4, 3), straight(spec))
    faces = {face.part: face.warning for face in found.unsafe}
    floor, ceiling = faces["y falls to -1.6 m"], faces["y rises to 1.6 m"]
    assert (floor.warned, ceiling.warned, ceiling.median_seconds) == (10, 0, 0)
    assert floor.least_distance == pytest.approx(1.2, abs=0.05)
    # The quickest bend takes 0.4 s. It grows with the square of time, so it is a quarter of the way at half time.
    assert floor.least_seconds == pytest.approx(0.2, abs=0.015)
    assert ("y rises to 1.6 m", "0 of 10", "no warning", "no warning") in found.tables[1].rows
    assert "`y rises to 1.6 m` (10 of 10 trials)" in found.warnings[0] and "falls" not in found.warnings[0]


@pytest.mark.parametrize(
    ("unsafe", "distance"),
    [
        ({"box": {"y": [1.6, math.inf]}}, 1.2),
        ({"box": {"high": [3.2, 4]}}, 2.4),
        ({"inequality": "high^2 >= 9"}, None),
        ({"ball": {"center": {"y": 2}, "radius": 0.5}}, 1.1),
        ({"union": [{"outside": {"ball": {"center": {"y": -1}, "radius": 2}}}]}, 0.6),
        ({"polygon": {"axes": ["x", "y"], "points": [[-4, 1], [4, 1], [0, 3]]}}, 0.6),
        ({"intersection": [{"box": {"y": [1, 4]}}, {"inequality": "x >= 2"}]}, None),
    ],
)
def test_any_kind_of_part_is_approached(unsafe, distance):
    spec = spec_of(unsafe, high={"expr": "2 * y"})
    (face,) = what_it_catches(ringing_beyond(spec, -0.4, 0.4), straight(spec)).unsafe
    assert face.warning.warned == face.trials == 10
    assert face.warning.median_distance == (distance and pytest.approx(distance, abs=0.05))


def test_the_violation_and_the_guard_before_it_are_no_warning():
    spec = spec_of()
    certificate, (run,) = certificate_of(spec, flat_network(spec, -2)), straight(spec)
    found = what_it_catches(certificate, [run])
    assert gives_only(found.tables[0].rows[1][1], "not caught", "2 m", "violation first", "20 trials", "0 of 20")
    assert [face.warning.warned for face in found.unsafe] == [0, 0]
    grazing = run.states + np.outer(T > 3, [0, 1.6 - 1e-5])
    assert judge(spec, certificate.net, Episode(T, grazing)).verdict == "alert"
    assert Trial(certificate, run, 1).clear_rows(grazing) == 301


def test_computed_states_follow_a_fault_and_held_ones_get_none():
    spec = spec_of(goal={"hold": True}, off={"expr": "10 * (y - goal)"})
    x, y = what_it_catches(ringing_beyond(spec, -0.4, 0.4, axis=3), straight(spec)).signals
    assert (x.signal, y.signal, y.offset.size) == ("x", "y", 0.05)


def test_angles_wrap_and_a_cosine_turns_with_its_sine():
    angles = {name: {"topic": "odom", "field": "q", "as": name} for name in ("yaw", "sin_yaw", "cos_yaw")}
    spec = spec_of(**angles)
    _, _, yaw, pair = signals_of(ringing_beyond(spec, -1, 1), straight(spec))
    states = np.array([[0, 0, 3, math.sin(3), math.cos(3)]])
    for signal in (yaw, pair):
        signal.add(T[:1], states, np.ones(1))
    assert states[0, 2:] == pytest.approx([4 - math.tau, math.sin(4), math.cos(4)])
    assert (yaw.unit, yaw.largest, pair.name) == ("rad", math.pi, "yaw of cos_yaw, sin_yaw")


def test_a_speed_is_recognised_in_any_unit():
    run = Episode(T, np.column_stack([T / 2, np.sin(3 * T), 300 * np.cos(3 * T)]))
    assert rates_of(spec_of(v={}), [run]) == {1: (2, pytest.approx(100, rel=0.01))}


def test_a_trial_rings_when_the_evaluator_does(lane):
    certificate, runs = lane
    for size in (0.001, 0.01, 0.1):
        states = runs[0].states + np.outer(np.arange(61).clip(20) - 20, [size / 10, 0])
        expected = judge(certificate.spec, certificate.net, Episode(runs[0].times, states), certificate.scorer)
        assert Trial(certificate, runs[0], 21).alert(states) == expected.alert_time
    assert expected.verdict == "alert"


def test_a_step_that_a_trial_cuts_short_is_no_alert():
    spec = lane_spec(conditions="stepwise", period=0.5)
    falling = Network(*scaling(spec), ((np.array([[-0.9], [0.0]]), np.array([-0.61])),))
    run = lane_runs(1)[0]
    assert judge(spec, falling, Episode(run.times[:36], run.states[:36])).alert_time == 1.75
    trial = Trial(certificate_of(spec, falling), run, 1)
    assert trial.alert(run.states[:36]) is None
    assert trial.alert(np.minimum(run.states[:25], run.states[11])) == 1.0


@pytest.mark.parametrize(
    "runs",
    [
        [],
        [Episode([0], [[0, 0]])],
        [Episode(np.zeros(20), np.zeros((20, 2)))],
        [Episode(T, np.full((601, 2), np.nan))],
        [Episode(T, np.ones((601, 2)))],
    ],
)
def test_runs_that_allow_no_answer_get_a_note(runs):
    found = what_it_catches(ringing_beyond(spec_of(), -0.4, 0.4), runs)
    assert not found.signals and found.tables[0].explanation.startswith("No faults")


def test_what_is_left_out_for_time_is_said():
    spec = spec_of({"union": [{"ball": {"center": {"y": 2 + i / 100}, "radius": 0.1}} for i in range(400)]})
    found = what_it_catches(ringing_beyond(spec, -0.4, 0.4), straight(spec))
    assert found.unsafe[0].part == "ball at y = 2"
    assert f"{400 - len(found.unsafe)} parts of the unsafe set" in found.tables[0].explanation


def test_synthesize_shows_it_in_place_of_the_alert_share(tmp_path):
    spec = write_spec(tmp_path, synthesis={"learner": "tube"})
    write_buffer(lane_spec(), tmp_path / "runs", lane_runs(20))
    words = "synthesize", spec, tmp_path / "runs", "-o", tmp_path / "c.json"
    text, result = command(*words).stdout, answer(*words)
    offset = result["catching"]["signals"][1]["offset"]
    assert f"{offset['size']:g} ({offset['alerts']} of 20)" in text and "ball at x = 2, y = 1.2" in text
    assert "alert share" not in text.lower() and "alert_share" in result
    assert "catching" not in json.loads((tmp_path / "c.json").read_text())


def test_report_gives_the_warning_of_its_page_on_stderr_and_in_json(tmp_path):
    write_buffer(lane_spec(), tmp_path / "runs", lane_runs(3))
    result = command("report", write_certificate(tmp_path), tmp_path / "runs", "-o", tmp_path / "r.html", "--json")
    for text in (json.loads(result.stdout)["warnings"][-1], result.stderr, page_text(tmp_path / "r.html")):
        assert mentions(text, "Simulated", "entered", "unsafe set", "no early warning") == 1
