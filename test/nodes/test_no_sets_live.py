"""A monitor whose spec does not say where runs begin."""

import pytest

import trajcert
from helpers import LANE, lane_run, lane_runs
from trajcert.spec.model import Spec

pytest.importorskip("rclpy")
from ros_helpers import Watched


def started(ros, tmp_path, **keys):
    spec = Spec.model_validate({"property": "none", "state": LANE["state"], "max_gap": 30} | keys)
    trajcert.synthesize(spec, lane_runs(12)).save(tmp_path / "certificate.json")
    return Watched(ros, certificate=tmp_path / "certificate.json"), ros.publisher()


def test_with_no_horizon_it_says_that_it_waits_for_the_services(ros, tmp_path):
    monitor, odom = started(ros, tmp_path)
    ros.until(lambda: monitor.says("idle"), meanwhile=lambda: ros.send(odom, 0, 0))
    assert "no run is being watched" in monitor["reason"]
    ros.call("monitor/start")
    ros.play(odom, lane_run(swerve=1.2))
    ros.until(lambda: "alert" in monitor.verdicts)


def test_with_a_horizon_runs_follow_each_other(ros, tmp_path):
    monitor, odom = started(ros, tmp_path, horizon=0.5)
    ros.until(lambda: monitor.alerts and int(monitor["run"]) >= 3, meanwhile=lambda: ros.send(odom, 0, 0))
