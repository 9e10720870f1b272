"""Specs that leave out the rule, the horizon, the domain or the initial set."""

import json

import numpy as np
import pytest

from trajcert import Episode, load_certificate, synthesize
from trajcert.alarm.evaluator import judge
from trajcert.alarm.value.batch import Batch
from trajcert.alarm.value.guards import guards_of
from trajcert.assess.claim import claim
from trajcert.assess.warnings import cautions, short_runs
from trajcert.certificate.file import parse_certificate
from trajcert.errors import InputError, UnclearRunsError
from trajcert.learn.assignment import assign
from trajcert.learn.audit import audit
from trajcert.learn.learner import Training, no_progress
from trajcert.learn.ranges import learn_ranges
from trajcert.recordings.buffer.reader import Manifest
from trajcert.recordings.reading import read_episodes
from trajcert.runs.summary import Lengths
from trajcert.spec.model import Spec
from trajcert.spec.soundness import check_sets
from trajcert.stream.cutter import Cutter, mode_of
from trajcert.stream.sinks import Collector


def bare(**keys):
    return Spec.model_validate({"property": "none", "state": ["x", "y", "c"]} | keys)


def run(seed, seconds=3.0):
    rng, times = np.random.default_rng(seed), np.arange(0, seconds, 0.1)
    path = np.column_stack([500 + 20 * np.minimum(times, 3), np.sin(times)]) + rng.normal(0, 0.02, (len(times), 2))
    return Episode(times, np.column_stack([path, np.full(len(times), 7.0)]), f"run{seed}")


@pytest.fixture(scope="module")
def runs():
    return [run(seed) for seed in range(60)]


@pytest.fixture(scope="module")
def certificate(runs, tmp_path_factory):
    path = tmp_path_factory.mktemp("no_sets") / "cert.json"
    synthesize(bare(), runs).save(path)
    return load_certificate(path)


def status(certificate, episode):
    return judge(certificate.spec, certificate.net, episode, certificate.scorer)


def test_states_alone_give_an_alarm(certificate):
    astray = run(100)
    astray = Episode(astray.times, astray.states + np.outer(astray.times > 1, [1e4, 0, 0]))
    assert sum(status(certificate, run(seed)).verdict == "ok" for seed in range(100, 120)) >= 16
    assert status(certificate, astray).verdict == "alert"
    assert status(certificate, run(101, seconds=30)).verdict == "alert"
    assert certificate.value([530, -1, 7]) > 0


def test_learned_ranges_are_stored_apart_from_the_spec(certificate):
    stored = json.loads(certificate.to_json())
    assert not {"domain", "initial", "horizon"} & set(stored["spec"])
    assert certificate.spec == bare()
    assert stored["ranges"]["x"] == pytest.approx([485.5, 572.5], abs=0.2)


def test_it_speaks_of_alerts_alone(certificate):
    words = " ".join([claim(certificate), *cautions(certificate)])
    assert "alerts alone" in words
    assert not any(word in words for word in ("horizon", "unsafe", "geofence", "domain", "initial"))


def test_audit_replays_the_ranges(certificate, runs):
    assert audit(certificate, runs).reproduced
    edited = certificate.model_copy(update={"ranges": certificate.ranges | {"c": (5.0, 9.0)}}).sealed()
    assert any("`ranges`" in fault for fault in audit(edited, runs).faults)
    with pytest.raises(InputError, match="ranges"):
        parse_certificate(certificate.model_copy(update={"ranges": None}).sealed().to_json(), "cert")


def test_ranges_come_from_the_good_warmup_alone(certificate, runs):
    drawn = assign(bare(), runs).positions("warmup")
    moved = [one if row in drawn else Episode(one.times, 2 * one.states) for row, one in enumerate(runs)]
    failures = [Episode(one.times, 3 * one.states, outcome=False) for one in runs[:20]]
    spec = bare(synthesis={"warmup": len(drawn)})
    assert Training.of(spec, assign(spec, moved, failures), no_progress).ranges == certificate.ranges


@pytest.mark.parametrize("size", [1, 2, 20])
def test_a_wild_value_does_not_stretch_a_range(runs, size):
    states = runs[0].states.copy()
    states[15] = [1e9, -1e300, 8e3]
    ranges = learn_ranges(bare(), [Episode(runs[0].times, states), *runs[1:size]])
    assert ranges["x"] == pytest.approx((485.5, 572.5), abs=0.2)
    assert ranges["y"] == pytest.approx((-0.25, 1.25), abs=0.1)
    assert ranges["c"] == (5.25, 8.75)


def test_a_learned_range_fails_no_run(runs):
    sets = {"goal": {"box": {"x": [550, 600]}}, "unsafe": {"inequality": "x > 5000"}}
    spec = bare(property="reach_while_avoid", horizon=3, domain={"y": [-2, 2]}, **sets)
    assert check_sets(spec) == []
    for span in ((0.0, 1.0), (-1e9, 1e9)):
        scaled = spec.with_ranges({"x": span, "c": span})
        assert not Batch(scaled, runs).hopeless.any()
        assert np.array_equal(guards_of(scaled, runs[0].states).floor, guards_of(spec, runs[0].states).floor)
    assert Batch(spec, [Episode(runs[0].times, runs[0].states * [1, 3, 1])]).violates.all()


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"episodes": {"start": "departure"}, "horizon": 3}, "needs `initial`"),
        ({"episodes": {"start": "initial_set"}, "initial": {"box": {"x": [0, 1]}}}, "needs `horizon`"),
        ({"property": "safety", "unsafe": {"box": {"x": [0, 1]}}}, "needs the seconds"),
        ({"conditions": "stepwise", "period": 0.1}, "must be `envelope`"),
        ({"property": "reach", "horizon": 3, "conditions": "stepwise", "domain": {"x": [0, 1]}}, "no range for `y`"),
    ],
)
def test_what_cannot_be_left_out(keys, cause):
    with pytest.raises(ValueError, match=cause):
        bare(**keys)


def test_live_runs_follow_each_other_or_wait_for_the_services():
    assert (mode_of(bare(horizon=3), live=True), mode_of(bare(), live=True)) == ("initial_set", "trigger")
    assert "horizon" not in Manifest.of(bare()).model_dump()


def read(tmp_path, pieces, header="t,x,y,c"):
    path = tmp_path / "runs.csv"
    np.savetxt(path, np.vstack(pieces), "%.10g", ",", header=header, comments="")
    return read_episodes(bare(), [path])


def rows(seed, start=0.0, *names):
    one = run(seed)
    return np.column_stack([one.times + start, one.states, np.tile(names, (len(one.times), 1))])


@pytest.mark.parametrize(("every", "cause"), [(3, "leaps back to its start"), (20, "at its start again")])
def test_unnamed_runs_in_one_table_are_refused(tmp_path, every, cause):
    with pytest.raises(UnclearRunsError, match=cause):
        read(tmp_path, [rows(seed, every * seed) for seed in range(4)])


def test_a_run_in_pieces_is_refused(tmp_path):
    first = rows(0, 0, 1)
    first[15:, 0] += 30
    with pytest.raises(UnclearRunsError, match="near where that run ended"):
        read(tmp_path, [first[:15], rows(1, 10, 2), first[15:]], "t,x,y,c,episode")


def test_ordinary_tables_are_read(tmp_path):
    assert len(read(tmp_path, [rows(seed, 10 * seed, seed % 3) for seed in range(6)], "t,x,y,c,episode")) == 6
    ticks = np.arange(200)
    (switching,) = read(tmp_path, [np.column_stack([ticks, ticks // 20 % 2, 0 * ticks, 0 * ticks])])
    assert switching.end == 199


@pytest.mark.parametrize(("restart", "lost"), [(0.0, False), (2.0, True)])
def test_only_a_clock_that_starts_over_begins_a_good_run(restart, lost):
    sink = Collector(bare(), "log")
    cutter = Cutter(bare(), sink, "file")
    for stamp in range(0, 5 * 10**9, 10**8):
        cutter.state(stamp, stamp, [0.0] * 3, True)
    cutter.jump()
    cutter.state(int(restart * 1e9), 0, [0.0] * 3, True)
    assert (sink.reading.episodes[0].lost is not None) == lost


def test_fresh_runs_that_end_early_get_a_warning(certificate):
    lengths = Lengths.of(certificate.spec, [(1.0, False), (2.9, False)], certificate.lengths)
    (warning,) = short_runs(certificate, lengths, 2, fresh=True)
    assert warning.startswith("1 of 2 fresh runs")
    assert "horizon" not in warning
