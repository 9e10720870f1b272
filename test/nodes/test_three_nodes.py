"""The recorder, the synthesizer and the monitor together, each in a process of its own."""

import json
import shutil
from pathlib import Path

import pytest

from helpers import answer, lane_run, lane_runs, write_spec

pytest.importorskip("rclpy")
from std_msgs.msg import Float64, String, UInt32

from ros_helpers import LATCHED, Watched


def test_record_certify_and_monitor(ros, tmp_path):
    spec, buffer, output = write_spec(tmp_path, max_gap=2), tmp_path / "buffer", tmp_path / "certificate.json"
    counts = ros.listen(UInt32, "recorder/episodes", LATCHED)
    certificates = ros.listen(String, "synthesizer/certificate", LATCHED)
    margins = ros.listen(Float64, "monitor/margin")
    ros.start("recorder", spec=spec, buffer=buffer)
    ros.start("synthesizer", spec=spec, buffer=buffer, output=output, episodes=25)
    monitor = Watched(ros)
    assert monitor.says("stale", "no certificate") and monitor.stops[-1]

    odom = ros.publisher()
    for run in lane_runs(25):
        ros.play(odom, run)
    park = lambda: ros.send(odom, 4, 0)  # noqa: E731
    ros.until(lambda: ros.health("/synthesizer").get("state") == "learning", meanwhile=park)
    busy = ros.call("synthesizer/synthesize")
    assert not busy.success and busy.message == "already learning"
    ros.until(lambda: certificates and monitor.says("idle") and not monitor.stops[-1], 90, meanwhile=park)
    assert counts[-1] == 25 and certificates == [output.read_text()]
    assert float(monitor["risk"]) == json.loads(certificates[0])["risk"]
    learned_from = shutil.copytree(buffer, tmp_path / "learned_from")

    monitor.alerts[:-1], margins[:] = [], []
    ros.play(odom, lane_run())
    ros.play(odom, lane_run(swerve=1.2))
    ros.until(lambda: monitor["run"] == "2" and monitor["in_run"] == "false" and counts[-1] == 27, meanwhile=park)
    assert monitor.verdicts[:6] == ["idle", "ok", "idle", "ok", "alert", "violation"]
    assert monitor.stops[-1] and min(margins[5:60]) > 0 > min(margins)
    offline = answer("verify", output, buffer, status=1)["runs"][-1]
    assert (float(monitor["alert_time"]), float(monitor["violation_time"])) == (
        offline["alert_time"],
        offline["violation_time"],
    )
    assert "torch" not in Path(f"/proc/{monitor.process.pid}/maps").read_text()
    assert answer("audit", output, learned_from)["reproduced"]
