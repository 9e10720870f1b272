"""An entry into the unsafe set between runs is the same live, offline, and on the array path."""

import math

import numpy as np
import pytest

import trajcert
from helpers import write_certificate
from trajcert.monitor.supervisor import Supervisor
from trajcert.stream import array_cutter
from trajcert.stream.cutter import Cutter
from trajcert.stream.sinks import Collector

UNSAFE = {"union": [{"name": "wall", "box": {"y": [1, 2]}}, {"name": "stairs", "box": {"x": [3, 4]}}]}
START, CLEAR, WALL, STAIRS, BOTH = [0.0, 0.0], [1.0, 0.0], [2.0, 1.5], [3.5, 0.0], [3.01, 1.5]
PLACES = [START, CLEAR, WALL, STAIRS, BOTH, [3.5, math.nan], [math.nan, 1.5], [math.nan] * 2, [math.inf, 0.0]]
STEP = 250_000_000


@pytest.fixture
def certificate(tmp_path):
    return trajcert.load_certificate(write_certificate(tmp_path, property="safety", unsafe=UNSAFE))


def live(certificate, states, mode):
    """The row and the reason of each stop outside a run, with an operator who resets after every state."""
    supervisor, stops = Supervisor(lambda *_: None, lambda: None, lambda: None), []
    supervisor.take(certificate)
    cutter = Cutter(certificate.spec, supervisor, mode, urgent=True)
    for row, state in enumerate(states):
        cutter.state(row * STEP, row * STEP, state, fresh=True)
        if "outside a run" in supervisor.latched:
            stops.append((row, supervisor.cause.text))
        supervisor.reset()
    return stops


def offline(spec, states, mode):
    collector = Collector(spec, "run")
    cutter = Cutter(spec, collector, mode)
    for row, state in enumerate(states):
        cutter.state(row * STEP, row * STEP, state, fresh=True)
    cutter.stop()
    return collector.reading


def entries(reading):
    return [(round(breach.time * 1e9 / STEP), breach.part) for breach in reading.breaches]


def runs(reading):
    return [(run.fingerprint, run.stamp, run.end, run.lost, run.before) for run in reading.episodes]


@pytest.mark.parametrize(
    ("states", "expected"),
    [
        ([CLEAR, WALL, BOTH, STAIRS], [(1, "wall"), (2, "stairs")]),
        ([WALL, [2.0, math.nan], WALL, CLEAR, WALL], [(0, "wall"), (4, "wall")]),
        ([CLEAR, [3.5, math.nan]], [(1, "stairs")]),
        ([CLEAR, [3.5, 1.01]], [(1, "stairs")]),
    ],
)
def test_each_part_is_entered_on_its_own_and_a_nan_changes_nothing(certificate, states, expected):
    assert entries(offline(certificate.spec, states, "initial_set")) == expected


@pytest.mark.parametrize("mode", ["file", "initial_set"])
def test_live_offline_and_arrays_agree(certificate, monkeypatch, mode):
    monkeypatch.setattr(array_cutter, "_ROWS_AT_ONCE", 7)
    monkeypatch.setattr(array_cutter, "_ROWS_AHEAD", 5)
    cut = array_cutter.whole_run if mode == "file" else array_cutter.runs_from_initial_set
    found = 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        states = [START] * (mode == "file") + [PLACES[i] for i in rng.integers(0, len(PLACES), 40).repeat(seed % 3 + 1)]
        reading, stops = offline(certificate.spec, states, mode), live(certificate, states, mode)
        arrays = cut(certificate.spec, "run", np.arange(len(states)) * STEP, np.array(states))
        assert (repr(arrays.breaches), runs(arrays)) == (repr(reading.breaches), runs(reading)), seed
        assert [row for row, _ in stops] == [row for row, _ in entries(reading)], seed
        assert all(f"`{part}`" in text for (_, text), (_, part) in zip(stops, entries(reading), strict=True)), seed
        found += len(stops)
    assert found > 100


def test_a_nan_in_another_state_hides_no_violation_after_the_horizon(certificate):
    monitor, supervisor = trajcert.Monitor(certificate), Supervisor(lambda *_: None, lambda: None, lambda: None)
    for row in range(20):
        monitor.update(row / 4, START)
    status = monitor.update(5, [3.5, math.nan])
    supervisor.take(certificate)
    supervisor.state(None, [3.5, math.nan], 0)
    assert status.verdict == "violation" and "`stairs`" in status.reason
    verdict, reason = supervisor.verdict("")
    assert verdict == "violation" and reason.startswith(status.reason)
