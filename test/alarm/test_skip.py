"""`skip`: checks that do not watch a state, and states that are only inputs."""

import numpy as np
import pytest
from pydantic import ValidationError

import trajcert
from forklift import forklift_run, forklift_spec, with_error
from trajcert import Episode, Monitor
from trajcert.assess.catching.injection import signals_of
from trajcert.recordings.buffer.reader import Manifest
from trajcert.spec.model import Spec

KINDS = ("forecast", "response", "range", "rate", "band", "frozen", "nearest", "offset", "average")
RNG = np.random.default_rng(0)
RUNS, NEW = [forklift_run(RNG) for _ in range(80)], [forklift_run(RNG) for _ in range(10)]


@pytest.fixture(scope="module")
def unwatched():
    return trajcert.synthesize(forklift_spec({"box": {"lift": [0.9, 1]}}, lift={"skip": "all"}), RUNS)


def test_one_name_is_short_for_a_list():
    assert forklift_spec(lift={"skip": "all"}) == forklift_spec(lift={"skip": ["all"]})
    spec = forklift_spec(x={"expr": "2 * speed", "skip": "frozen"}, lift={"skip": "all"})
    assert (spec.skipped("frozen"), spec.skipped("band"), spec.suspects()) == ([0, 2], [2], [1])
    assert Spec.model_validate_json(spec.model_dump_json(by_alias=True)) == spec


@pytest.mark.parametrize("skip", ["frozn", ["band", "duration"], None, {"band": True}])
def test_an_unknown_name_is_refused_with_the_known_ones(skip):
    with pytest.raises(ValidationError, match=", ".join(KINDS)):
        forklift_spec(lift={"skip": skip})


def test_some_state_must_be_watched():
    with pytest.raises(ValidationError, match="nothing to watch"):
        forklift_spec(x={"skip": "all"}, speed={"skip": "all"}, lift={"hold": True})


def test_it_is_written_only_if_used_and_is_no_part_of_a_buffer():
    assert "skip" not in forklift_spec().model_dump_json()
    assert Manifest.of(forklift_spec(lift={"skip": "all"})) == Manifest.of(forklift_spec())


@pytest.mark.usefixtures("brief_training")
def test_a_skipped_check_is_silent_on_that_state_alone():
    certificate = trajcert.synthesize(forklift_spec(lift={"skip": ["frozen", "rate"]}), RUNS)
    panel, states = certificate.scorer.panel, NEW[0].states.copy()
    states[75:, 1:] = states[75, 1:]
    peaks, kinds = panel.peaks(NEW[0].times, states), np.array(panel.kinds)
    frozen = peaks[kinds == "frozen"]
    assert frozen[1] > 50 and frozen[2] == 0 and peaks[(kinds == "band") & (panel.axes == 2)] > 0

    averages = certificate.checks.learned["average"]
    watched = averages.sharpness.array(None, None, None).any(axis=(0, 1)).reshape(-1, 3)
    assert [(averages.kinds[row], axis) for row, axis in np.argwhere(~watched)] == [("rate", 2)]


def test_an_input_is_neither_scored_nor_seen_by_v_nor_blamed(unwatched):
    scorer, run = unwatched.scorer, NEW[0]
    raised = with_error(run, "lift", lambda since: 0.4)
    before, after = (scorer.panel.peaks(own.times, own.states) for own in (run, raised))
    nearest = np.array(scorer.panel.kinds) == "nearest"
    assert not after[scorer.panel.axes == 2].any() and (before[nearest] == after[nearest]).all()
    assert (unwatched.net(raised.states) == unwatched.net(run.states)).all()
    assert not unwatched.checks.learned["forecast"].whitening.array(2, 3, 3, 3)[:, :, 2, :2].any()
    assert "lift" not in {Monitor(unwatched).judge(with_error(own, "lift", lambda since: 0.4)).signal for own in NEW}
    assert [signal.name for signal in signals_of(unwatched, NEW)] == ["x", "speed"]


def test_an_input_still_feeds_the_forecasts_and_its_sets_hold(unwatched):
    monitor, run = Monitor(unwatched), NEW[0]
    assert sum(monitor.judge(own).verdict == "ok" for own in NEW) >= 8
    other_load = Episode(run.times, run.states + np.array([0, 0, 0.002]))
    before, after = (unwatched.scorer.panel.peaks(own.times, own.states) for own in (run, other_load))
    assert after.sum() > before.sum()
    status = monitor.judge(with_error(run, "lift", lambda since: 0.65))
    assert (status.verdict, status.signal) == ("violation", "lift")
