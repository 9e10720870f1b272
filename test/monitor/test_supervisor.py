"""The latch, at moments that a test between processes cannot choose."""

import math

import pytest

import trajcert
from helpers import answer, write_certificate
from trajcert.monitor.supervisor import Supervisor
from trajcert.stream.cutter import Cutter

POST, CLEAR = [2.0, 1.2], [1.0, 0.0]


def watching(folder, **changes):
    certificate = trajcert.load_certificate(write_certificate(folder, property="safety", **changes))
    supervisor = Supervisor(lambda *_: None, lambda: None, lambda: None)
    supervisor.take(certificate)
    return supervisor, Cutter(certificate.spec, supervisor, "trigger")


def test_the_unsafe_set_latches_while_a_run_waits_for_its_first_state(tmp_path):
    supervisor, cutter = watching(tmp_path)
    cutter.start(None)
    cutter.state(0, 0, POST, fresh=False)
    assert cutter.waiting and supervisor.verdict("")[0] == "violation"
    cutter.state(1, 1, CLEAR, fresh=True)
    assert "unsafe" in supervisor.latched and supervisor.cause.check == "unsafe"


def test_a_stale_run_does_not_hide_an_entry_just_after_it(tmp_path):
    supervisor, cutter = watching(tmp_path)
    cutter.start(None)
    cutter.stop()
    cutter.state(0, 0, POST, fresh=True)
    assert supervisor.verdict("")[0] == "violation" and supervisor.cause.check == "unsafe"


def test_after_a_reset_inside_a_nan_is_no_new_entry_but_a_new_run_is(tmp_path):
    supervisor, cutter = watching(tmp_path)
    cutter.state(0, 0, POST, fresh=True)
    supervisor.reset()
    cutter.state(1, 1, [math.nan, 1.2], fresh=True)
    cutter.state(2, 2, POST, fresh=True)
    assert not supervisor.latched
    cutter.start(None)
    cutter.state(3, 3, POST, fresh=True)
    assert supervisor.latched.startswith("run 1")


TWO_PARTS = {"union": [{"name": "wall", "box": {"y": [1, 2]}}, {"name": "stairs", "box": {"x": [3, 4]}}]}


def test_a_robot_that_is_released_in_one_part_of_the_unsafe_set_is_stopped_in_another(tmp_path):
    supervisor, cutter = watching(tmp_path, unsafe=TWO_PARTS)
    cutter.state(0, 0, [2.0, 1.5], fresh=True)
    supervisor.reset()
    cutter.state(1, 1, [2.9, 1.5], fresh=True)
    assert not supervisor.latched
    cutter.state(2, 2, [3.01, 1.5], fresh=True)
    assert "`stairs`" in supervisor.latched


def test_a_nan_in_another_state_does_not_hide_an_entry(tmp_path):
    supervisor, cutter = watching(tmp_path, unsafe=TWO_PARTS)
    for stamp, state in enumerate([CLEAR, [3.5, math.nan], CLEAR]):
        cutter.state(stamp, stamp, state, fresh=True)
    assert "`stairs`" in supervisor.latched


def test_a_certificate_with_the_same_spec_leaves_a_released_robot_released(tmp_path):
    supervisor, cutter = watching(tmp_path, unsafe=TWO_PARTS)
    cutter.state(0, 0, [3.5, 0.0], fresh=True)
    supervisor.reset()
    supervisor.take(watching(tmp_path, unsafe=TWO_PARTS)[0].certificate)
    cutter.state(1, 1, [3.4, 0.0], fresh=True)
    assert not supervisor.latched


@pytest.mark.parametrize("start", [None, "initial_set"])
def test_nor_does_a_nan_hide_an_entry_offline(tmp_path, start):
    rows = [f"{t / 4},{'3.5,nan' if t == 16 else f'{min(t, 1)},0'}\n" for t in range(20)]
    (tmp_path / "a.csv").write_text("t,x,y\n" + "".join(rows))
    certificate = write_certificate(tmp_path, property="safety", unsafe=TWO_PARTS, episodes={"start": start})
    (breach,) = answer("verify", certificate, tmp_path / "a.csv", status=1)["breaches"]
    assert (breach["part"], breach["time"]) == ("stairs", 4)
