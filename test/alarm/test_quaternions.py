"""A quaternion and its negative are the same pose."""

import numpy as np
import pytest

import trajcert
from helpers import lane_spec
from trajcert import Certificate, Episode, Monitor
from trajcert.alarm.quaternions import Quaternion, Unflipper
from trajcert.learn.audit import audit
from trajcert.learn.envelope.quaternions import find_quaternions


def spec_of(state):
    sides = {name: [-1.5, 1.5] for name in state}
    unsafe = {"box": {next(iter(state)): [1.4, 1.5]}}
    initial = {"box": {name: [-1.1, 1.1] for name in state}}
    return lane_spec(property="safety", horizon=7, state=state, domain=sides, initial=initial, goal=None, unsafe=unsafe)


SPEC = spec_of(["a", "speed", "b", "c", "d"])
PARTS = [0, 2, 3, 4]


def turn(rng, flips=0.0, bump=0.0):
    """Turns by about 200 degrees around a tilted axis. `flips` is the chance of one at each state."""
    t = np.arange(61) / 10
    pace = rng.uniform(0.55, 0.65)
    half = (pace * t + rng.normal(0, 0.05) + bump * (t >= 3)) / 2
    q = np.column_stack([np.outer(np.sin(half), [0.36, 0.48, 0.8]), np.cos(half)]) + rng.normal(0, 0.002, (61, 4))
    q /= np.linalg.norm(q, axis=1, keepdims=True)
    changes = rng.random(61) < np.append(0.5 * bool(flips), np.full(60, flips))
    q *= (-1.0) ** changes.cumsum()[:, None]
    return Episode(t, np.insert(q, 1, pace + rng.normal(0, 0.01, 61), axis=1))


@pytest.fixture(scope="module")
def recorded():
    rng = np.random.default_rng(0)
    return [turn(rng, 0.05) for _ in range(100)]


@pytest.fixture(scope="module")
def certificate(recorded):
    return Certificate.model_validate_json(trajcert.synthesize(SPEC, recorded).to_json())


def test_flips_in_the_recorded_runs_do_not_blind_the_checks(certificate):
    found = [Monitor(certificate).judge(turn(np.random.default_rng(seed), 0.05, bump=0.1)) for seed in range(10)]
    assert all(status.verdict == "alert" and status.signal in ["a", "b", "c", "d"] for status in found)


def test_flips_change_neither_v_nor_any_score(certificate):
    for seed in range(5):
        plain, flipped = (turn(np.random.default_rng(seed), flips) for flips in (0, 0.3))
        assert (plain.states != flipped.states).any()
        assert np.array_equal(certificate.network(plain.states), certificate.network(flipped.states))
        margins = certificate.scorer.margins(plain.times, plain.states)
        assert np.array_equal(margins, certificate.scorer.margins(flipped.times, flipped.states))
        follower = certificate.scorer.follow()
        assert np.allclose(
            list(map(follower.update, flipped.times.tolist(), flipped.states.tolist())), margins, atol=1e-4
        )


def test_a_set_that_names_a_component_keeps_its_sign(certificate):
    inside, negated = certificate.value([[1.45, 0.6, 0, 0, -1], [-1.45, 0.6, 0, 0, 1]])
    assert inside > 100 > negated


def test_the_certificate_replays(certificate, recorded):
    assert [own.axes for own in certificate.quaternions] == [PARTS]
    assert audit(certificate, recorded).valid


def found(state, columns):
    run = Episode(np.arange(len(columns[0])) / 10, np.column_stack(columns))
    return [own.axes for own in find_quaternions(spec_of(state), [run])]


ANGLE = np.linspace(0, 3, 40)


@pytest.mark.parametrize(
    "state",
    [
        {name: {"topic": "odom", "field": f"pose.pose.orientation.{part}"} for name, part in ("az", "bw")},
        {name: {"frame": "base", "in": "map", "field": f"rotation.{part}"} for name, part in ("az", "bw")},
        ["qz", "qw"],
    ],
)
def test_two_named_components_are_a_quaternion(state):
    assert found(state, [np.sin(ANGLE), np.cos(ANGLE)]) == [[0, 1]]


def test_look_alikes_keep_their_sign():
    assert not found(["sine", "cosine"], [np.sin(ANGLE), np.cos(ANGLE)])
    assert not found(["qz"], [np.sin(ANGLE)])
    assert not found(list("abcd"), list(np.eye(4)[np.arange(40) % 4].T))


def test_a_quaternion_of_zeros_is_read_alike_in_any_blocks_and_with_any_signs():
    rng, own = np.random.default_rng(1), [Quaternion(axes=[0, 1], toward=[0.0, 1.0])]
    states = np.column_stack([np.sin(ANGLE), np.cos(ANGLE)]) * (np.arange(40) % 13 > 0)[:, None]
    whole, reader = Unflipper(own).read(states), Unflipper(own)
    flipped = states * rng.choice([-1, 1], (40, 1))
    assert np.array_equal(whole, Unflipper(own).read(flipped))
    assert np.array_equal(whole, np.concatenate([reader.read(row[None]) for row in flipped]))
