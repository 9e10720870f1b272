import numpy as np

from trajcert.monitor.drift import DriftTest


def warned(outcomes, risk=0.05, confidence=0.9):
    test = DriftTest(risk, confidence)
    for failed in outcomes.tolist():
        test.add(failed)
    return test.drifted


def test_a_robot_at_its_risk_is_seldom_flagged_however_long_it_is_watched():
    rng = np.random.default_rng(0)
    assert np.mean([warned(rng.random(1000) < 0.05) for _ in range(100)]) <= 0.1


def test_a_robot_that_gets_worse_is_flagged_also_after_a_long_good_spell():
    rng = np.random.default_rng(0)
    assert all(warned(rng.random(2100) < np.repeat([0.0, 0.4], [2000, 100]), confidence=0.999) for _ in range(10))
