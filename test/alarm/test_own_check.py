"""A check of one's own, written in one file: it is learned, stored, judged live and offline, and explained."""

from dataclasses import astuple

import numpy as np
import pytest

import trajcert
from helpers import lane_run, lane_runs, lane_spec
from trajcert.alarm.checks.check import RECALL, Check, Memory
from trajcert.alarm.explain.phrases import Cause
from trajcert.learn.audit import audit
from trajcert.learn.envelope.checks.learner import CheckLearner
from trajcert.spec.base import Model
from trajcert.spec.learners import LEARNERS, newest


class Travelled(Memory):
    distance = 0.0


class Odometer(Check):
    """How far each state has travelled in the run, as a share of the usual distance."""

    name = "odometer"

    class Stored(Model):
        usual: list[float]

    def __init__(self, scales, stored):
        self.usual, self.axes = np.array(stored.usual), np.arange(scales.states)

    def start(self):
        return Travelled()

    def score(self, block, memory, out):
        distances = memory.distance + np.abs(np.diff(block.values[RECALL - 1 :], axis=0)).cumsum(axis=0)
        out[:], memory.distance = distances / self.usual, distances[-1]

    def explain(self, alert, score):
        name = alert.scales.spec.names[score]
        return Cause(self.name, name, f"{name} has travelled {alert.scores[score]:.1f} times its usual distance")


class OdometerLearner(CheckLearner):
    check = Odometer

    def __init__(self, warmup):
        self.warmup = warmup
        self.distances = np.array([np.abs(np.diff(run.values, axis=0)).sum(axis=0) for run in warmup.runs])

    def stored(self, without):
        usual = np.delete(self.distances, list(self.warmup.part(without)), axis=0).mean(axis=0)
        return Odometer.Stored(usual=usual.tolist())


@pytest.mark.usefixtures("brief_training")
def test_it_is_learned_stored_judged_and_explained(monkeypatch, tmp_path):
    revisions, number = LEARNERS["forecast"].revisions, newest("forecast")
    monkeypatch.setitem(revisions, number, revisions[number]._replace(checks=("odometer",)))
    runs = lane_runs(60)
    trajcert.synthesize(lane_spec(), runs).save(tmp_path / "own.json")
    certificate = trajcert.load_certificate(tmp_path / "own.json")
    assert len(certificate.checks.learned["odometer"].usual) == 2 and audit(certificate, runs).reproduced

    monitor, run = trajcert.Monitor(certificate), lane_run()
    assert monitor.judge(run).verdict == "ok"
    shaking = trajcert.Episode(run.times, run.states + np.outer((-1) ** np.arange(len(run.times)), [0, 0.03]))
    offline = monitor.judge(shaking)
    assert (offline.verdict, offline.check, offline.signal) == ("alert", "odometer", "y")
    assert "times its usual distance" in offline.reason
    for t, state in zip(shaking.times, shaking.states, strict=True):
        monitor.update(t, state)
    assert astuple(monitor.finish()) == pytest.approx(astuple(offline))
