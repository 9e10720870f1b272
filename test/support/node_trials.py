"""Trials that the tests run a few times, and the benchmarks fifty."""

import signal
import time
from functools import partial

from diagnostic_msgs.msg import DiagnosticStatus
from std_msgs.msg import UInt32

import trajcert
from helpers import lane_run, write_certificate, write_spec
from ros_helpers import LATCHED


def kill_the_recorder(ros, folder, kills, rng):
    """kill -9 at random moments. Returns the runs that it had reported, and the whole and the cut-off ones found."""
    spec, buffer = write_spec(folder, max_gap=2), folder / "buffer"
    counts, sent, before, reported = ros.listen(UInt32, "recorder/episodes", LATCHED), {}, [], 0
    for number in range(kills):
        # A killed subscriber seems alive for a while, so each recorder gets a topic of its own.
        recorder = ros.start("recorder", "-r", f"odom:=odom{number}", spec=spec, buffer=buffer)
        odom = ros.publisher(topic=f"odom{number}")
        ros.health("/recorder: sources").clear()
        ros.until(
            lambda: ros.health("/recorder: sources").get("level") in (DiagnosticStatus.OK, DiagnosticStatus.WARN),
            meanwhile=partial(ros.send, odom, 4, 0),
        )
        rows = []
        for _ in range(3):
            run = lane_run(y=rng.uniform(-0.1, 0.1))
            sent[run.fingerprint] = run
            rows += run.states.tolist()
        for x, y in rows[: rng.integers(65, len(rows))]:
            ros.send(odom, x, y)
            ros.spin(0.002)
        ros.spin(rng.uniform(0, 0.03))
        recorder.kill()
        recorder.wait()
        ros.node.destroy_publisher(odom)
        ros.spin(0.1)
        reported = max(counts, default=0)
        runs = trajcert.read_episodes(trajcert.load_spec(spec), buffer)
        assert [run.fingerprint for run in runs[: len(before)]] == before and len(runs) >= reported
        assert all(run.lost or run.fingerprint in sent for run in runs)
        assert not any(run.lost for run in runs[len(before) : reported])
        before = [run.fingerprint for run in runs]
    return reported, sum(not run.lost for run in runs), sum(bool(run.lost) for run in runs)


def signal_under_load(ros, folder, number, rng):
    """Start the three nodes, and signal them amid 1 kHz of messages. Returns their exit statuses."""
    spec, buffer = write_spec(folder), folder / "buffer"
    nodes = [
        ros.start("recorder", spec=spec, buffer=buffer),
        ros.start("monitor", certificate=write_certificate(folder)),
        ros.start("synthesizer", spec=spec, buffer=buffer, output=folder / "learned.json"),
    ]
    odom = ros.publisher(listeners=2)
    ros.until(lambda: "waiting" in ros.log(nodes[2]))
    moment, give_up = time.monotonic() + rng.uniform(0.1, 0.5), time.monotonic() + 30
    while any(node.poll() is None for node in nodes) and time.monotonic() < give_up:
        ros.send(odom, rng.uniform(-0.1, 0.1), 0, step=0.02)
        time.sleep(0.001)
        if time.monotonic() > moment:
            moment = give_up
            for node in nodes:
                node.send_signal(number)
    ros.node.destroy_publisher(odom)
    return [node.poll() if "Traceback" not in ros.log(node) else "traceback" for node in nodes]


SIGNALS = (signal.SIGINT, signal.SIGTERM)
