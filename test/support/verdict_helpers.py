"""Two ways to the verdict on a run, which must agree."""

from dataclasses import replace

import numpy as np
from hypothesis import strategies as st

from helpers import answer
from trajcert.alarm.evaluator import Evaluator
from trajcert.monitor.monitor import read_state

TIMES = ("alert_time", "violation_time")
CONDITIONS = st.sampled_from([{}, *({"conditions": "stepwise", "period": period} for period in (0.05, 0.12, 0.7))])


def state_by_state(certificate, run):
    """As the monitor node takes a run."""
    evaluator, lost = Evaluator(certificate.spec, certificate.net, certificate.scorer), run.lost
    for t, state in zip(run.times.tolist(), run.states.tolist(), strict=True):
        if lost and lost.time < t:
            lost = evaluator.lose(*lost)
        evaluator.observe(t, state, *read_state(certificate, state))
        evaluator.prepare()
    if lost:
        evaluator.lose(*lost)
    evaluator.finish(run.end)
    return evaluator.status()


def assert_same(one, other):
    assert replace(one, value=0, margin=0) == replace(other, value=0, margin=0)
    assert np.allclose([one.value, one.margin], [other.value, other.margin], atol=1e-5, equal_nan=True)


def offline_verdicts(certificate, bag):
    runs = answer("verify", certificate, bag, status=1)["runs"]
    return [tuple(run[key] for key in ("verdict", *TIMES, "check", "signal")) for run in runs]
