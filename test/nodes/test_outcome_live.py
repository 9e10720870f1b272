"""Runs with an outcome topic are recorded, learned and monitored over DDS, with no set in the spec."""

import json

import pytest
import yaml

import trajcert
from helpers import LANE, lane_run, lane_runs

pytest.importorskip("rclpy")
from std_msgs.msg import Bool, String, UInt32

from ros_helpers import LATCHED, Watched


def test_labelled_runs_are_recorded_learned_and_monitored(ros, tmp_path):
    spec, buffer, output = tmp_path / "spec.yaml", tmp_path / "buffer", tmp_path / "certificate.json"
    keys = {"property": "none", "state": LANE["state"], "max_gap": 30, "confidence": 0.9}
    spec.write_text(yaml.safe_dump(keys | {"outcome": {"topic": "ok"}, "episodes": {"start": {"topic": "active"}}}))
    labels = ros.node.create_publisher(Bool, "ok", LATCHED)
    labels.publish(Bool(data=True))  # That of a run before the recorder started.
    counts = ros.listen(UInt32, "recorder/episodes", LATCHED)
    certificates = ros.listen(String, "synthesizer/certificate", LATCHED)
    recorder = ros.start("recorder", spec=spec, buffer=buffer)
    ros.start("synthesizer", spec=spec, buffer=buffer, output=output, episodes=25)
    odom, active = ros.publisher(), ros.publisher(Bool, "active")
    ros.until(labels.get_subscription_count)

    def drive(run):
        active.publish(Bool(data=True))
        ros.spin(0.05)
        ros.play(odom, run)
        ros.spin(0.05)
        active.publish(Bool(data=False))

    expected = [None, *(number % 8 > 0 for number in range(1, 25))]
    for number, (run, outcome) in enumerate(zip(lane_runs(25), expected, strict=True), 1):
        drive(lane_run(y=number / 500, swerve=1.2) if outcome is False else run)
        ros.spin(0.02)
        if outcome is not None:
            labels.publish(Bool(data=outcome))
        ros.until(lambda: counts and counts[-1] == number)  # noqa: B023
    assert [run.outcome for run in trajcert.read_episodes(trajcert.load_spec(spec), buffer)] == expected
    ros.until(lambda: [ros.health("/recorder").get(key) for key in ("failed", "unlabelled")] == ["4", "1"])
    recorder.terminate()
    ros.node.destroy_publisher(labels)
    ros.until(lambda: certificates, 180)
    assert [run.get("outcome") for run in json.loads(certificates[0])["runs"]] == expected

    monitor = Watched(ros)
    ros.until(lambda: odom.get_subscription_count() and active.get_subscription_count())

    def park():
        active.publish(Bool(data=False))
        ros.send(odom, 0, 0)

    ros.until(lambda: monitor.says("idle") and not monitor.stops[-1], meanwhile=park)
    assert not ros.node.count_subscribers("ok")
    ros.spin(0.1)
    monitor.alerts[:-1] = []
    drive(lane_run())
    ros.until(lambda: monitor["run"] == "1" and monitor["in_run"] == "false")
    assert set(monitor.verdicts) == {"idle", "ok"}
    drive(lane_run(swerve=1.2))
    ros.until(lambda: "alert" in monitor.verdicts)
