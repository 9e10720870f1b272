"""What makes scoring fast changes no verdict: 32-bit networks, work done ahead, and margins that are left out."""

import numpy as np
import pytest

import trajcert
from helpers import lane_run, lane_runs, lane_spec
from trajcert.alarm.checks import panel
from trajcert.alarm.checks.panel import Panel, ScoreReader
from trajcert.learn.envelope.forecast import Forecast
from verdict_helpers import outcome


@pytest.fixture(scope="module")
def certificate():
    return trajcert.synthesize(lane_spec(), lane_runs(60))


def scores(own, run, size, prepare=False):
    reader, found = ScoreReader(own), []
    for first in range(0, len(run.times), size):
        found += [block.scores for block in reader.read(run.times[first:][:size], run.states[first:][:size])]
        for memory in reader.memories * 2 * prepare:
            memory.prepare()
    return np.vstack(found)


def test_rounding_to_32_bits_stays_well_within_the_slack_of_the_limits(certificate):
    scorer, learned = certificate.scorer, certificate.checks.learned
    assert learned["forecast"].bits == 32
    exact = Panel(scorer.panel.scales, learned | {"forecast": learned["forecast"].model_copy(update={"bits": None})})
    for run in lane_runs(5):
        for size in (1, 7, 1000):
            errors = np.abs(scores(scorer.panel, run, size) - scores(exact, run, 1000)) / scorer.limits
            assert 1e-12 < errors.max() < Forecast.slack / 10


@pytest.mark.parametrize("size", [1, 3])
def test_no_score_depends_on_preparing(certificate, size):
    own, run = certificate.scorer.panel, lane_run()
    assert np.array_equal(scores(own, run, size), scores(own, run, size, prepare=True))


@pytest.mark.parametrize("numbers", [300, 100_000])
@pytest.mark.parametrize("jump", [0, 0.05, 1e300, np.nan])
def test_the_outcome_is_that_of_all_margins(certificate, monkeypatch, numbers, jump):
    monkeypatch.setattr(panel, "_NUMBERS", numbers)
    run = lane_run()
    times, states = run.times.copy(), run.states.copy()
    states[30:, 1] += jump
    times[-1] += 0.5 * (jump > 0)  # The last state then completes several steps.
    margins = certificate.scorer.margins(times, states)
    first = next(iter(np.flatnonzero(margins < 0)), None)
    assert first == (30 if jump > 0 else None)
    rings, least, last = outcome(certificate.scorer, times, states)
    assert (rings[0].row if rings else None, least, last) == (first, margins.min(), margins[-1])


def test_a_score_that_is_not_a_number_fails(certificate):
    found = np.zeros((2, certificate.scorer.panel.size))
    assert certificate.scorer.least_margin(found) == 1
    found[1, 3] = np.nan
    assert certificate.scorer.least_margin(found) < 0
