"""The latch, at moments that a test between processes cannot choose."""

import math

import trajcert
from helpers import write_certificate
from trajcert.stream.cutter import Cutter
from trajcert.stream.supervisor import Supervisor

POST, CLEAR = [2.0, 1.2], [1.0, 0.0]


def watching(folder):
    certificate = trajcert.load_certificate(write_certificate(folder, property="safety"))
    supervisor = Supervisor(lambda *_: None, lambda: None, lambda: None)
    supervisor.take(certificate)
    return supervisor, Cutter(certificate.spec, supervisor, "trigger")


def test_the_unsafe_set_latches_while_a_run_waits_for_its_first_state(tmp_path):
    supervisor, cutter = watching(tmp_path)
    cutter.start(None)
    cutter.state(0, 0, POST, fresh=False)
    assert cutter.waiting and supervisor.verdict("")[0] == "violation"
    cutter.state(1, 1, CLEAR, fresh=True)
    assert "entered the unsafe set" in supervisor.latched and supervisor.cause.check == "unsafe"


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
