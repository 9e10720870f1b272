"""The fault benchmark's peers, and how it counts."""

import math

import numpy as np
import pytest

from fault_data import DataSet, Faulty
from fault_trials import DATA, Outcome, Split, known_failures, measure
from peaks import Peaks
from peers import PEERS
from rivals import alarms
from trajcert import Episode


def wave(rng, offset=0.0, jump=0.0):
    times = 0.1 * np.arange(60)
    states = np.column_stack([np.sin(times), np.cos(times)]) + rng.normal(0, 0.01, (60, 2))
    states[:, 0] += offset + jump * (times >= 3)
    return Episode(times, states)


def outcome(*levels):
    peaks = Peaks.of(np.arange(len(levels), dtype=float), np.array(levels))
    return Outcome(peaks.alert(), peaks)


@pytest.mark.parametrize(
    ("peer", "fault", "rings"),
    [("MPCA", {"offset": 0.03}, 5.9), ("k-NN", {"offset": 0.03}, 5.9), ("LSTM", {"jump": 0.15}, 3.0)],
)
def test_a_peer_rings_at_its_kind_of_fault_once_it_can_know(peer, fault, rings, monkeypatch):
    pytest.importorskip("torch")
    monkeypatch.setattr("peers.ITERATIONS", 300)
    rng = np.random.default_rng(0)
    judge = alarms({peer: PEERS[peer]}, [wave(rng) for _ in range(80)])
    assert np.median([judge(wave(rng, **fault))[peer].alert() for _ in range(9)]) == pytest.approx(rings)
    assert sum(judge(wave(rng))[peer].alert() < math.inf for _ in range(50)) <= 5


def test_equal_false_alarms_move_the_threshold_and_the_alert():
    healthy = [outcome(level / 100) for level in range(40)]
    faulty = [
        (Faulty(None, "bump", onset=1.0), outcome(0.1, 0.375, 0.2, 1.5)),
        (Faulty(None, "bias"), outcome(0.38)),
        (Faulty(None, "bias"), outcome(0.37)),
    ]
    figures = measure(healthy, faulty)
    names = "false", "score", "caught", "lasting"
    assert [figures[name] for name in names] == pytest.approx([0, 1 / 3, 1, 0])
    assert [figures[f"equal {name}"] for name in names] == pytest.approx([0.05, 1, 1, 0.5])


def test_severe_alerts_alone_are_scored_by_their_own_time():
    healthy = [outcome(1.1)._replace(severe=time) for time in (0.0, math.inf, math.inf, math.inf)]
    faulty = [(Faulty(None, "bump", onset=0.0), outcome(1.1)._replace(severe=time)) for time in (1.5, math.inf)]
    figures = measure(healthy, faulty)
    assert [figures[name] for name in ("false", "score", "caught")] == [1, 1, 1]
    assert [figures[f"severe {name}"] for name in ("false", "score", "caught")] == [0.25, 0.25, 0.5]


def test_known_failures_come_from_half_of_the_kinds_and_from_no_unseen_run(monkeypatch):
    faulty = [Faulty(None, kind, source=source) for kind in "abcde" for source in range(12)]
    monkeypatch.setitem(DATA, "made up", DataSet(None, [], faulty))
    halves = known_failures(Split("made up", tuple(range(6)), tuple(range(6, 12)), ()))
    assert sorted(kind for kinds, _ in halves for kind in kinds) == list("abcde")
    for kinds, ten in halves:
        assert len(set(ten)) == 10
        assert {faulty[index].fault for index in ten} == kinds
        assert max(faulty[index].source for index in ten) < 6
