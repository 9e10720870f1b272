"""Severe alerts, pauses and resuming, with a robot that obeys the stop."""

import numpy as np
import pytest

import trajcert
from trajcert import Episode
from trajcert.demo.basic.robot import PERIOD, Robot, control
from trajcert.files import config_file
from trajcert.learn.audit import audit
from trajcert.monitor.supervisor import Supervisor
from trajcert.runs.episode import Loss
from trajcert.runs.rests import PAUSED, STOPPED
from trajcert.stream.cutter import Cutter
from verdict_helpers import assert_same

SPEC = trajcert.load_spec(config_file("demo_spec.yaml")).model_copy(update={"horizon": 20.0})


def trip(rng, wait=None):
    """A good run, in which the robot may wait from one time to another."""
    robot, rows, times = Robot(rng), [], np.arange(401) * PERIOD
    waiting = (wait[0] <= times) & (times < wait[1]) if wait is not None else times < 0
    for locked in waiting:
        rows.append(reading := robot.odometry())
        robot.step(*control(reading.x, reading.y, reading.heading), locked=locked)
    return Episode(times, rows, rests=waiting)


@pytest.fixture(scope="module")
def certificate():
    rng = np.random.default_rng(0)
    return trajcert.synthesize(SPEC, [trip(rng) for _ in range(100)])


class Loop:
    """One run of the demo robot under the monitor."""

    def __init__(self, certificate, seed=0, **settings):
        self.monitor = Supervisor(lambda *_: None, lambda: None, lambda: None, **settings)
        self.monitor.take(certificate)
        self.cutter = Cutter(certificate.spec, self.monitor, "trigger", urgent=True)
        self.cutter.overtime = lambda: self.monitor.overtime
        self.robot, self.ticks, self.rows, self.lost = Robot(np.random.default_rng(seed)), 0, [], None
        self.cutter.start(None)

    def go(self, seconds, error=(0, 0, 0, 0), heard=True):
        """`error` is added to what the monitor hears. Returns whether the robot is then stopped."""
        for _ in range(round(seconds / PERIOD)):
            reading, stamp = self.robot.odometry(), self.ticks * 50_000_000
            if heard:
                self.cutter.state(stamp, stamp, values := np.add(reading, error).tolist(), fresh=True)
                self.rows += [(stamp / 1e9, *values, PAUSED * self.monitor.paused)] * self.cutter.open
            elif stamp / 1e9 > (since := self.rows[-1][0] + SPEC.gap):
                self.cutter.silence(round(since * 1e9), "silent")
                self.lost = self.lost or Loss(since, "silent")
            if self.monitor.recovered:
                self.monitor.resume()
            locked = bool(self.monitor.latched) or self.monitor.paused
            self.robot.step(*control(reading.x, reading.y, reading.heading), locked=locked)
            self.ticks += 1
        return bool(self.monitor.latched)

    def finish(self):
        """The live status, which is also that of the recorded run."""
        self.cutter.stop()
        run, rows = self.monitor.run, np.array(self.rows)
        for stop in run.stops:
            rows[stop.start : stop.stop, -1] = STOPPED
        recorded = Episode(rows[:, 0], rows[:, 1:-1], rests=rows[:, -1], lost=self.lost)
        offline = trajcert.Monitor(self.monitor.certificate).judge(recorded)
        assert (run.status().verdict, run.status().alert_time) == (offline.verdict, pytest.approx(offline.alert_time))
        assert (run.status().severe_time, run.status().check) == (offline.severe_time, offline.check)
        assert run.status().least_margin == pytest.approx(offline.least_margin, abs=1e-3)
        if not self.lost:
            assert run.status().reason == offline.reason
        return run.status()


def ordinary_error(certificate):
    """An error in the speed, 4 s into the run, that rings and is not severe."""
    for size in np.arange(0.03, 0.3, 0.005):
        loop = Loop(certificate, stop_on="violation")
        loop.go(4), loop.go(PERIOD, (0, 0, size, 0))
        if loop.monitor.run.verdict == "alert":
            return 0, 0, size, 0
    raise AssertionError("nothing rang")


@pytest.mark.parametrize(
    ("stop_on", "stops"), [("alert", [True, True]), ("severe", [False, True]), ("violation", [False, False])]
)
def test_an_ordinary_alert_and_then_a_severe_one_with_another_cause(certificate, stop_on, stops):
    loop = Loop(certificate, stop_on=stop_on)
    loop.go(4), loop.go(PERIOD, ordinary_error(certificate))
    assert [loop.go(2), loop.go(0.2, (0, 0.5, 0, 0))] == stops
    if stop_on != "alert":
        status = loop.finish()
        assert (status.signal, status.alert_time, status.severe_time) == ("speed", 4, pytest.approx(6.05))
        assert "severe: y " in status.reason


@pytest.mark.parametrize("stood", [0.1, 12])
def test_the_stop_and_the_restart_are_no_faults(certificate, stood):
    resumed = 0
    for seed in range(8):
        loop = Loop(certificate, seed)
        if not loop.go(1.5 + 0.8 * seed):  # Else it is one of the false alarms that the risk allows.
            assert loop.go(PERIOD, (0, 0, 0, 1)) and loop.go(stood)
            loop.monitor.resume()
            assert not loop.go(18 - 0.8 * seed) and loop.cutter.open
            assert ((status := loop.finish()).verdict, status.signal) == ("alert", "heading")
            resumed += 1
    assert resumed >= 6


def test_a_robot_that_is_still_at_fault_is_stopped_again_for_its_new_cause(certificate):
    loop = Loop(certificate)
    assert not loop.go(3) and loop.go(1, (0, 0, 0, 1))
    loop.monitor.resume()
    assert not loop.go(3, (0, 0, 0.4, 0)) and loop.go(0.2, (0, 0, 0.4, 0))
    assert loop.monitor.cause.signal == "speed" and "speed" in loop.monitor.latched
    status = loop.finish()
    assert status.signal == "heading" and "then speed" in status.reason


@pytest.mark.parametrize("fault", ["stall", "weak_wheel", "steering"])
def test_each_lasting_fault_stops_the_robot_again(certificate, fault):
    loop = Loop(certificate, stop_on="severe")
    loop.robot.fault, loop.robot.fault_time = fault, 2.0
    assert loop.go(5)
    loop.monitor.resume()
    assert loop.go(4.5)


def test_a_pause_rests_the_alarm_but_not_the_unsafe_set_or_the_data(certificate):
    for spoil, verdict in (({}, "ok"), ({"heard": False}, "stale"), (None, "violation")):
        loop = Loop(certificate)
        loop.go(3), loop.monitor.pause(True), loop.go(2)
        assert "rests" in loop.monitor.verdict("")[1]
        loop.go(1.5, **{"error": (-loop.robot.x, -loop.robot.y, 0, 0)} if spoil is None else spoil)
        loop.monitor.pause(False)
        assert loop.go(12 * (verdict == "ok")) == (verdict != "ok")
        assert loop.monitor.run.verdict == verdict


def test_only_a_short_loss_of_data_is_released_by_itself(certificate):
    loop = Loop(certificate, resume_after=1.0)
    assert not loop.go(3) and loop.go(2, heard=False) and loop.go(0.9) and not loop.go(0.2)
    assert not loop.go(14) and loop.finish().verdict == "stale"
    for settings, seconds, error in (({}, 2, 0), ({"resume_after": 1.0}, 40, 0), ({"resume_after": 1.0}, 2, 1)):
        loop = Loop(certificate, **settings)
        loop.go(3), loop.go(PERIOD, (0, 0, 0, error)), loop.go(seconds, heard=False)
        assert loop.go(3)


def test_runs_with_waits_are_learned_from_and_replayed(brief_training):
    rng = np.random.default_rng(1)
    runs = [trip(rng, np.cumsum(rng.uniform(0.5, 5, 2)) if number % 2 else None) for number in range(60)]
    learned = trajcert.synthesize(SPEC, runs[:50])
    monitor, left_out = trajcert.Monitor(learned), {run.fingerprint for run in learned.runs if run.odd}
    assert audit(learned, runs[:50]).valid
    assert {monitor.judge(run).verdict for run in runs[:50] if run.fingerprint not in left_out} == {"ok"}
    for run in runs[51::2]:
        for t, state, paused in zip(run.times, run.states, run.rests, strict=True):
            monitor.update(t, state, paused=bool(paused))
        assert_same(monitor.finish(), monitor.judge(run))
        monitor.reset()
        assert monitor.judge(Episode(run.times, run.states)).verdict == "alert"
