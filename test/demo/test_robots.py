"""The simulated robots that the fault benchmark runs on."""

from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest

from fault_data import ASIDE, SIMULATED
from robots.lasting import LASTING, with_lasting_faults
from trajcert import InputError
from trajcert.alarm.value.guards import guards_of
from trajcert.demo.machine import Topic, merge
from trajcert.demo.rover.model import Rover


@pytest.fixture(params=(SIMULATED | ASIDE).values())
def robot(request):
    module, name = request.param.rsplit(".", 1)
    if ".arm." in module:
        pytest.importorskip("mujoco")
    return getattr(import_module(module), name)


def run(robot, seed, fault=None):
    return robot(np.random.default_rng(seed), fault).record()


def readings(machine, until):
    rows = []
    while machine.time < until and not machine.done:
        rows.append(machine.step())
    return np.array(rows)


def test_healthy_runs_meet_their_spec(robot):
    spec = robot.spec()
    for seed in range(5):
        episode, *fault = run(robot, seed)
        found = guards_of(spec, episode.states)
        assert fault == [None, None, None]
        assert spec.geometry.initial.contains(episode.states[0])
        assert (spec.geometry.low < episode.states).all() and (episode.states < spec.geometry.high).all()
        assert not found.unsafe.any()
        assert found.in_goal.any() or not spec.reaches
        assert episode.end <= spec.horizon and np.diff(episode.times).max() <= spec.gap


def test_a_seed_repeats_a_run(robot):
    first, again, other = (run(robot, seed, "bump").episode.fingerprint for seed in (1, 1, 2))
    assert first == again != other


def test_a_fault_changes_a_run_only_from_its_onset(robot):
    for seed, fault in enumerate(robot.faults):
        healthy, faulty = (robot(np.random.default_rng(seed), kind) for kind in (None, fault))
        onset = faulty.fault.onset
        assert np.array_equal(readings(healthy, onset), readings(faulty, onset)), fault
        assert not np.array_equal(readings(healthy, onset + 1), readings(faulty, onset + 1)), fault


@pytest.mark.parametrize("fault", ["drift", "sensor_freeze"])
def test_a_sensor_fault_is_recorded_with_its_signal_and_onset(robot, fault):
    seed = next(seed for seed in range(50) if not robot(np.random.default_rng(seed)).fault.fed_back)
    healthy, faulty = run(robot, seed).episode, run(robot, seed, fault)
    rows, columns = np.nonzero(healthy.states != faulty.episode.states)
    assert {robot.spec().names[column] for column in columns} == {faulty.signal}
    assert faulty.onset <= healthy.times[rows[0]] < faulty.onset + 1


def test_a_lasting_fault_is_there_from_the_start(robot):
    for seed, fault in enumerate(LASTING):
        healthy = robot(np.random.default_rng(seed))
        faulty = with_lasting_faults(robot)(np.random.default_rng(seed), fault)
        assert faulty.fault.onset == 0
        assert not np.array_equal(readings(healthy, 2), readings(faulty, 2)), fault


@pytest.mark.parametrize("fault", ["bias", "gain", "noisy", "quiet"])
def test_a_lasting_sensor_fault_has_its_stated_size(fault):
    healthy = Rover(np.random.default_rng(0))
    faulty = with_lasting_faults(Rover)(np.random.default_rng(0), fault)
    faulty.fault = replace(faulty.fault, size=1.0, sensor=0, fed_back=False, direction=1.0)
    true, sound, spoilt = np.array([(healthy.truth()[0], healthy.step()[0], faulty.step()[0]) for _ in range(50)]).T
    noise = sound - true
    expected = {"bias": sound + 0.1, "gain": 1.05 * sound, "noisy": true + 3 * noise, "quiet": true + noise / 3}
    assert spoilt == pytest.approx(expected[fault], abs=1e-8)


def test_message_times_are_uneven(robot):
    gaps = np.diff(run(robot, 0).episode.times)
    assert gaps.min() >= 0 and gaps.std() > 0.1 * gaps.mean()


def test_a_state_keeps_its_value_until_its_topic_is_heard_again():
    ticks = np.arange(200.0)[:, None].repeat(2, axis=1)
    topics = Topic((0,), dropped=0), Topic((1,), every=5, dropped=0)
    times, states = merge(ticks, 0.1, topics, np.random.default_rng(0))
    ages = times[:, None] - 0.1 * states
    assert (ages >= 0).all() and (ages <= (0.105, 0.505)).all()
    assert set(np.diff(states[:, 1])) == {0, 5}


def test_an_unknown_fault_is_refused():
    with pytest.raises(InputError, match=r"no fault `drfit`.*drift"):
        Rover(np.random.default_rng(0), "drfit")
