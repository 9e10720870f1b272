"""Over DDS, the monitor rests in a pause as `verify` does on the recorder's buffer, and no pause sticks."""

import numpy as np
import pytest

import trajcert
from helpers import lane_spec, write_spec
from pause_helpers import noisy_runs, waiting_runs

pytest.importorskip("rclpy")
from std_msgs.msg import Bool, Float64, UInt32

from ros_helpers import LATCHED, Watched

KEYS = {"max_gap": 30, "episodes": {"start": {"topic": "active"}, "pause": {"topic": "waiting"}}}


def test_live_and_recorded_pauses_agree(ros, tmp_path):
    certificate, buffer = trajcert.synthesize(lane_spec(**KEYS), waiting_runs(40)), tmp_path / "buffer"
    certificate.save(tmp_path / "c.json")
    waiting = ros.node.create_publisher(Bool, "waiting", LATCHED)
    waiting.publish(Bool(data=True))  # Before the nodes start.
    counts = ros.listen(UInt32, "recorder/episodes", LATCHED)
    ros.start("recorder", spec=write_spec(tmp_path, **KEYS), buffer=buffer)
    monitor = Watched(ros, certificate=tmp_path / "c.json", stop_on="violation")
    odom, active = ros.publisher(listeners=2), ros.publisher(Bool, "active", listeners=2)
    ros.until(lambda: waiting.get_subscription_count() >= 4)
    ros.until(lambda: monitor.says("idle"), meanwhile=lambda: ros.send(odom, 0, 0))
    ros.spin(0.5)
    live = []

    def say(publisher, value):
        ros.spin(0.1)
        publisher.publish(Bool(data=value))
        ros.spin(0.1)

    def drive(announced):
        """The robot stands still in rows 10 to 21."""
        states = noisy_runs(1, 1)[0].states
        say(active, True)
        for row in range(61):
            if row in announced:
                say(waiting, announced[row])
            ros.send(odom, *states[row - np.clip(row - 9, 0, 12)])
        say(active, False)
        number = len(live) + 1
        ros.until(lambda: counts[-1:] == [number] and (monitor["run"], monitor["in_run"]) == (str(number), "false"))
        live.append((monitor["last_verdict"], float(monitor["alert_time"]) if monitor["alert_time"] else None))

    def both_warn(words):
        parts = [ros.health(f"/{node}: sources").get("message", "") for node in ("monitor", "recorder")]
        return all(words in part for part in parts)

    drive({3: False, 10: True, 22: False})
    drive({10: True, 22: False, 58: True})
    assert any("rests" in alert["reason"] for alert in monitor.alerts)
    ros.node.destroy_publisher(waiting)
    ros.until(lambda: both_warn("went away"))
    wrong = ros.node.create_publisher(Float64, "waiting", LATCHED)
    ros.until(lambda: both_warn("Float64"), meanwhile=lambda: wrong.publish(Float64(data=1.0)))
    assert monitor.says("idle", "no run is open")
    assert not monitor.stops[-1]
    drive({})

    runs = trajcert.read_episodes(certificate.spec, buffer)
    assert [np.flatnonzero(run.rests).tolist() for run in runs[:2]] == [
        [0, 1, 2, *range(10, 22)],
        [*range(10, 22), 58, 59, 60],
    ]
    assert runs[2].rests is None
    offline = [trajcert.Monitor(certificate).judge(run) for run in runs]
    assert [status.verdict for status in offline[1:]] == ["ok", "alert"]
    assert live == [(status.verdict, pytest.approx(status.alert_time, abs=1e-3)) for status in offline]
