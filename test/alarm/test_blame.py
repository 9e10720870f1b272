"""Which state an alert names."""

import numpy as np
import pytest

import trajcert
from forklift import forklift_run, forklift_spec, with_error
from trajcert import Episode
from trajcert.alarm.checks.scorer import Scorer
from trajcert.spec.model import Spec
from verdict_helpers import first_cause


@pytest.fixture(scope="module")
def certificate():
    rng = np.random.default_rng(0)
    return trajcert.synthesize(forklift_spec(), [forklift_run(rng) for _ in range(100)])


def causes(scorer, runs):
    """Of the alerts that come after the fault."""
    first = [(run, int((scorer.margins(run.times, run.states) < 0).argmax())) for run in runs]
    return [first_cause(scorer, run) for run, row in first if run.times[row] >= 3]


def test_a_dragging_drive_is_not_blamed_on_the_lift(certificate):
    rng = np.random.default_rng(1)
    found = causes(certificate.scorer, [forklift_run(rng, rng.uniform(0.3, 2)) for _ in range(30)])
    assert len(found) >= 25 and "lift" not in {cause.signal for cause in found}


@pytest.mark.parametrize(("name", "rate"), [("x", 0.15), ("speed", 0.3), ("lift", 0.003)])
def test_a_drifting_sensor_is_named(certificate, name, rate):
    rng = np.random.default_rng(2)
    found = causes(certificate.scorer, [with_error(forklift_run(rng), name, lambda t: rate * t) for _ in range(20)])
    assert sum(cause.signal == name and cause.text.startswith(name) for cause in found) >= 17


def test_another_checks_alert_is_traced_to_the_failed_sensor(certificate):
    """Only the `average` of x may ring, and it is the speed that is wrong."""
    scorer, rng = certificate.scorer, np.random.default_rng(3)
    own = (np.array(scorer.panel.kinds) == "average") & (scorer.panel.axes == 0)
    dulled = Scorer(certificate.spec, certificate.checks.at(scorer.limits * np.where(own, 1, 1e3)))
    found = causes(dulled, [with_error(forklift_run(rng), "speed", lambda t: 0.3 * t) for _ in range(10)])
    assert sum((cause.check, cause.signal) == ("average", "speed") for cause in found) >= 8


def test_a_second_signal_is_named_where_two_explain_it_alike():
    """Two sensors measure one wandering quantity, so a slow drift could be in either, and a jump could not."""
    rng, times = np.random.default_rng(4), np.arange(150) * 0.04

    def twins(error=0.0):
        states = rng.normal(0, 0.03, (150, 1)).cumsum(axis=0) + rng.normal(0, 0.003, (150, 2))
        states[:, 0] += error
        return Episode(times, states)

    sets = {
        "initial": {"box": {"a": [-1, 1]}},
        "unsafe": {"box": {"a": [4, 5]}},
        "domain": dict.fromkeys("ab", (-5, 5)),
    }
    spec = Spec.model_validate({"property": "safety", "horizon": 10, "state": ["a", "b"], **sets})
    scorer = trajcert.synthesize(spec, [twins() for _ in range(80)]).scorer
    drifts, jumps = (causes(scorer, [twins(e) for _ in range(10)]) for e in (0.02 * (times - 3).clip(0), times >= 3))
    other = {"a": "a fault in b would look", "b": "a fault in a would look"}
    assert sum(other[cause.signal] in cause.text for cause in drifts) >= 7
    assert len(jumps) >= 8 and all(cause.signal == "a" and other["a"] not in cause.text for cause in jumps)


def test_live_and_offline_name_the_same(certificate):
    rng = np.random.default_rng(5)
    for run in [with_error(forklift_run(rng), name, lambda t: 0.1 * t) for name in ("x", "speed") * 3]:
        follower = certificate.scorer.follow()
        next(row for row in zip(run.times.tolist(), run.states.tolist(), strict=True) if follower.update(*row) < 0)
        assert follower.rings[0].explain() == first_cause(certificate.scorer, run)


def test_a_wild_value_is_named(certificate):
    run = forklift_run(np.random.default_rng(6))
    states = run.states.copy()
    states[80, 1] = 1e300
    assert causes(certificate.scorer, [Episode(run.times, states)])[0].signal == "speed"
