"""The file that keeps the stop, in states that a test between processes reaches only slowly."""

import os
from pathlib import Path

import pytest

from trajcert.monitor.stop_file import Kept, StopFile, stop_path
from trajcert.monitor.supervisor import Supervisor

STOP = Kept(('run 1: `höhe` is "NaN"\n',))


def found(path):
    file = StopFile(path)
    file.close(5)
    return file.found


def test_each_full_name_has_a_file_under_ros_home(monkeypatch, tmp_path):
    monkeypatch.setenv("ROS_HOME", str(tmp_path))
    paths = {stop_path(name) for name in ("/a/b_c", "/a_b/c", "/a_b_c", "/a/b/c", "/a/b")}
    assert len(paths) == 5 and all(path.is_relative_to(tmp_path) for path in paths)
    monkeypatch.setenv("ROS_HOME", "")
    assert stop_path("/monitor") == Path.home() / ".ros/trajcert/monitor/stop.json"


@pytest.mark.parametrize(
    "content",
    [b"", b"\0" * 40, b"{}", b"[" * 5000, b'{"reasons": [""], "run_open": false}', b'{"reasons": [], "run_open": 0}'],
    ids=range(6),
)
def test_a_damaged_file_is_a_stop_for_the_next_process_too(tmp_path, content):
    (path := tmp_path / "stop.json").write_bytes(content)
    file = StopFile(path)
    assert "damaged" in file.problem and "damaged" in file.new_fault() and not file.new_fault()
    file.close(5)
    assert "damaged" in found(path).reasons[0]


def test_a_second_monitor_of_one_name_cannot_erase_the_stop(tmp_path):
    first, second = StopFile(path := tmp_path / "stop.json"), StopFile(path)
    assert not first.problem and "another monitor" in second.new_fault()
    first.keep(STOP)
    first.close(5)
    second.keep(Kept(run_open=True))
    second.close(5)
    assert found(path) == STOP


def test_a_disk_that_hangs_does_not_hold_up_the_caller(tmp_path):
    file = StopFile(path := tmp_path / "stop.json")
    path.unlink()
    os.mkfifo(path)  # Writing to it blocks until it is read.
    file.keep(STOP)
    file.wait(1.1)
    assert file.slow and "run 1" in path.read_text()
    path.unlink()
    file.close(5)
    assert not file.slow and found(path) == STOP


def test_a_loop_of_crashes_keeps_the_first_reason_and_does_not_grow():
    kept = STOP
    for number in range(50):
        supervisor = Supervisor(lambda *_: None, lambda: None, lambda: None)
        supervisor.inherit(kept._replace(run_open=True))
        supervisor.hold(f"fault {number}")
        kept = supervisor.kept
    assert kept.reasons[0] == STOP.reasons[0] and len(set(kept.reasons)) == len(kept.reasons) < 10
