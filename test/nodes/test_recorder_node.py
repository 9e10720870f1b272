"""The recorder loses nothing, and the synthesizer spoils nothing. Each is in a process of its own."""

import resource
import subprocess
import sys

import numpy as np
import pytest

import trajcert
from helpers import LANE, lane_run, lane_runs, lane_spec, write_buffer, write_spec

pytest.importorskip("rclpy")
from std_msgs.msg import Bool, String, UInt32

from node_trials import SIGNALS, kill_the_recorder, signal_under_load
from ros_helpers import LATCHED


def test_kill_9_loses_no_finished_run_and_hides_no_unfinished_one(ros, tmp_path):
    reported, whole, cut_off = kill_the_recorder(ros, tmp_path, 3, np.random.default_rng(0))
    assert whole + cut_off >= reported > 0 and whole >= 3 and cut_off


@pytest.mark.parametrize("number", SIGNALS)
def test_a_signal_under_load_ends_each_node_cleanly(ros, tmp_path, number):
    assert signal_under_load(ros, tmp_path, number, np.random.default_rng(0)) == [0, 0, 0]


def test_a_node_ends_though_its_teardown_hangs_outside_python(ros, tmp_path):
    hang = "import atexit, ctypes; atexit.register(ctypes.PyDLL(None).sleep, 600); import trajcert.cli as c; c.main()"
    arguments = ["--ros-args", "-p", f"spec:={write_spec(tmp_path)}", "-p", f"buffer:={tmp_path / 'buffer'}"]
    recorder = ros.run([sys.executable, "-c", hang, "node", "recorder", *arguments])
    ros.until(lambda: ros.health("/recorder"))
    recorder.terminate()
    assert recorder.wait(60) == 0


def test_the_limit_on_teardown_keeps_a_status_of_failure():
    hang = "import ctypes, trajcert.nodes.shutdown as d; d.exit_within(1, 3); ctypes.PyDLL(None).sleep(600)"
    assert subprocess.run([sys.executable, "-c", hang], timeout=60, check=False).returncode == 3


def test_a_disk_that_takes_no_more_is_reported_and_the_open_run_is_kept(ros, tmp_path):
    spec = write_spec(tmp_path, max_gap=30)
    recorder, odom = ros.start("recorder", spec=spec, buffer=tmp_path / "buffer"), ros.publisher()
    ros.until(lambda: ros.health("/recorder"))  # DDS needs files of its own to connect.
    limits = resource.prlimit(recorder.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(recorder.pid, resource.RLIMIT_FSIZE, (300, limits[1]))
    runs = lane_runs(3)
    ros.play(odom, runs[0])
    ros.play(odom, runs[1])
    ros.send(odom, 4, 0)
    ros.until(lambda: ros.health("/recorder").get("unrecorded") == "1")
    assert "Free some space" in ros.health("/recorder")["message"]
    resource.prlimit(recorder.pid, resource.RLIMIT_FSIZE, limits)
    ros.spin(0.5)
    ros.play(odom, runs[2])
    ros.until(lambda: "2 runs recorded; at best a risk of" in ros.health("/recorder")["message"])
    kept = trajcert.read_episodes(trajcert.load_spec(spec), tmp_path / "buffer")
    assert [run.fingerprint for run in kept] == [runs[0].fingerprint, runs[2].fingerprint]


def test_a_buffer_in_use_or_of_other_sources_is_refused(ros, tmp_path):
    first = ros.start("recorder", spec=write_spec(tmp_path), buffer=tmp_path / "buffer")
    ros.until(lambda: ros.health("/recorder"))
    second = ros.start("recorder", spec=tmp_path / "spec.yaml", buffer=tmp_path / "buffer")
    assert second.wait(40) == 2 and "in use by another recorder" in ros.log(second)
    first.terminate()
    first.wait()
    other = write_spec(tmp_path, state=LANE["state"] | {"y": {"topic": "odom", "field": "pose.pose.position.z"}})
    third = ros.start("recorder", spec=other, buffer=tmp_path / "buffer")
    assert third.wait(40) == 2 and "other state sources" in ros.log(third)


def test_the_recorder_s_services_cut_a_run(ros, tmp_path):
    spec = write_spec(tmp_path, episodes={"start": "service"}, max_gap=30)
    ros.start("recorder", spec=spec, buffer=tmp_path / "buffer")
    odom = ros.publisher()
    assert ros.call("recorder/start").success
    ros.play(odom, lane_run(seconds=1))
    ros.spin(0.3)
    assert ros.call("recorder/end").success
    (run,) = trajcert.read_episodes(trajcert.load_spec(spec), tmp_path / "buffer")
    assert run.fingerprint == lane_run(seconds=1).fingerprint and run.frames == {"odom": "odom"}


def test_the_synthesizer_keeps_its_certificate_through_a_restart_and_a_failure(ros, tmp_path, lane):
    output = tmp_path / "certificate.json"
    lane[0].save(output)
    written = output.stat().st_mtime_ns
    write_buffer(lane_spec(), tmp_path / "buffer", [lane_run(y=i / 100, swerve=1.2) for i in range(5)])
    published = ros.listen(String, "synthesizer/certificate", LATCHED)
    node = ros.start("synthesizer", spec=write_spec(tmp_path), buffer=tmp_path / "buffer", output=output, episodes=3)
    ros.until(lambda: published and ros.health("/synthesizer").get("state") == "done")
    assert ros.call("synthesizer/synthesize").success
    ros.until(lambda: ros.health("/synthesizer")["state"] == "failed", 90)
    assert "entered the unsafe set" in ros.health("/synthesizer")["message"]
    assert node.poll() is None and published == [lane[0].to_json()] and output.stat().st_mtime_ns == written


def test_the_recorder_keeps_a_breach_and_the_synthesizer_warns_of_it(ros, tmp_path):
    spec, buffer = write_spec(tmp_path, max_gap=30, synthesis={"learner": "tube"}), tmp_path / "buffer"
    write_buffer(trajcert.load_spec(spec), buffer, lane_runs(20))
    recorder = ros.start("recorder", spec=spec, buffer=buffer)
    odom = ros.publisher()
    ros.until(lambda: (buffer / "breaches.jsonl").exists(), meanwhile=lambda: ros.send(odom, 2, 1.2))
    ros.until(lambda: "outside any run" in ros.log(recorder))
    ros.start("synthesizer", spec=spec, buffer=buffer, output=tmp_path / "c.json", episodes=20)
    ros.until(lambda: ros.health("/synthesizer").get("state") == "done", 90)
    said = ros.health("/synthesizer")["message"]
    assert "Those runs lasted 3 s each" in said and f"{buffer}: entered the unsafe set outside any run" in said


def test_a_recorder_that_is_behind_cuts_the_runs_where_their_trigger_came(ros, tmp_path):
    spec = write_spec(tmp_path, episodes={"start": {"topic": "running"}}, max_gap=30)
    counts, runs = ros.listen(UInt32, "recorder/episodes", LATCHED), lane_runs(3)
    ros.start("recorder", spec=spec, buffer=tmp_path / "buffer")
    odom, running = ros.publisher(), ros.publisher(Bool, "running")
    ros.send(odom, 4, 0)
    ros.spin(0.3)
    for run in runs:  # As fast as a simulation without a clock to wait for.
        running.publish(Bool(data=True))
        for x, y in run.states:
            ros.send(odom, x, y)
        running.publish(Bool(data=False))
        for _ in range(30):
            ros.send(odom, 4, 0)
    ros.until(lambda: 3 in counts)
    recorded = trajcert.read_episodes(trajcert.load_spec(spec), tmp_path / "buffer")
    assert [run.fingerprint for run in recorded] == [run.fingerprint for run in runs]
