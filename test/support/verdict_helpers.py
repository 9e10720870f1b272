"""Two ways to the verdict on a run, which must agree."""

from dataclasses import replace

import numpy as np
from hypothesis import strategies as st

from helpers import answer
from trajcert.alarm.evaluator import Evaluator
from trajcert.monitor.monitor import read_state
from trajcert.runs.rests import Course

TIMES = ("alert_time", "violation_time")
CONDITIONS = st.sampled_from([{}, *({"conditions": "stepwise", "period": period} for period in (0.05, 0.12, 0.7))])


def state_by_state(certificate, run):
    """As the monitor node takes a run."""
    evaluator, lost = Evaluator(certificate.spec, certificate.net, certificate.scorer), run.lost
    rests = [0] * len(run.times) if run.rests is None else run.rests.tolist()
    for t, state, rest in zip(run.times.tolist(), run.states.tolist(), rests, strict=True):
        if lost and lost.time < t:
            lost = evaluator.lose(*lost)
        evaluator.observe(t, state, *read_state(certificate, state), rest)
        evaluator.prepare()
    if lost:
        evaluator.lose(*lost)
    evaluator.finish(run.end)
    return evaluator.status()


def outcome(scorer, times, states):
    return scorer.outcome(Course.of(scorer.spec, times, None), times, states)


def first_cause(scorer, run):
    return outcome(scorer, run.times, run.states).rings[0].explain()


def assert_same(one, other):
    assert replace(one, value=0, margin=0) == replace(other, value=0, margin=0)
    numbers = [[status.value, status.margin, status.least_margin] for status in (one, other)]
    assert np.allclose(*numbers, atol=1e-5, equal_nan=True)


def offline_verdicts(certificate, bag):
    runs = answer("verify", certificate, bag, status=1)["runs"]
    return [tuple(run[key] for key in ("verdict", *TIMES, "check", "signal")) for run in runs]
