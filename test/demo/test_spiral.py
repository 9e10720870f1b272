"""The demo's spiral and its spec, without ROS."""

import numpy as np
import pytest

from trajcert import Episode
from trajcert.demo.spiral.system import Spiral, clearance, following, spec


def states_of(seed, disturbed):
    run = Spiral(np.random.default_rng(seed), disturbed)
    states = [run.state]
    while run.steps < spec().steps:
        run.step()
        states.append(run.state)
    return np.array(states).T


def test_the_map_and_the_horizon_are_the_paper_s():
    assert following(np.array([1.0, 4.0])) == pytest.approx([-1.0, 2.5]) and spec().steps == 100


def test_the_clearance_is_the_last_distance_in_the_states_own_units():
    assert clearance(Episode([0, 1], [[-4.0, 0.0], [-1.5, 5.0]])) == pytest.approx(5.0)
    assert clearance(Episode([0, 1], [[-4.7, 0.0], [-1.5, 5.0]])) == 0


def test_a_run_ends_in_the_goal_unless_it_is_disturbed_and_then_it_is_unsafe_but_not_soon():
    sets = spec().geometry
    for seed in range(50):
        good, disturbed = states_of(seed, False), states_of(seed, True)
        assert sets.initial.sd(good)[0] <= 0 and sets.goal.sd(good)[-1] < 0 and sets.forbidden.sd(good).min() > 0
        assert sets.unsafe.sd(disturbed)[-1] < 0 and sets.forbidden.sd(disturbed)[:20].min() > 0
