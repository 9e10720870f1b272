"""The warnings that runs drift, or are correlated."""

import numpy as np

from helpers import lane_run, lane_runs, lane_spec
from trajcert import Episode
from trajcert.runs.independence import dependence
from trajcert.runs.summary import RunSummary


def warnings_on(runs):
    spec = lane_spec()
    return dependence(spec.names, [RunSummary.of(run, failed=False) for run in runs])


def test_drift_and_correlation_are_told_from_chance():
    assert sum(bool(warnings_on(lane_runs(30, seed))) for seed in range(40)) <= 2
    rng = np.random.default_rng(0)
    drifting = [lane_run(*rng.uniform(-0.1, 0.1, 2), 0.004 * i + rng.normal(0, 0.05)) for i in range(80)]
    assert "drift in recording order" in warnings_on(drifting)[0]
    sessions = [lane_run(rng.uniform(-0.1, 0.1), 0.1 * (i // 5 % 2) + rng.normal(0, 0.01)) for i in range(80)]
    assert ["are correlated" in warning for warning in warnings_on(sessions)] == [True]


def test_dated_runs_are_put_in_recording_order():
    rng = np.random.default_rng(0)
    runs = [lane_run(*rng.uniform(-0.1, 0.1, 2), 0.01 * i) for i in range(40)]
    dated = [Episode(run.times + 1.7e9 + 60 * i, run.states) for i, run in enumerate(runs)]
    order = rng.permutation(40)
    assert warnings_on([dated[i] for i in order]) and not warnings_on([runs[i] for i in order])
