"""A bag published onto topics gives the verdicts and times that `verify` gives."""

import pytest

import trajcert
from bag_helpers import driven, write_bag
from helpers import LANE, answer, lane_run, lane_runs, lane_spec, write_certificate
from trajcert.episodes.bags.reader import play
from trajcert.episodes.discovery import discover

pytest.importorskip("rclpy")
from ros_helpers import Watched


def live_verdicts(ros, certificate, bag, runs):
    monitor, odom = Watched(ros, certificate=certificate), ros.publisher()

    def publish(data, _):
        odom.publish(bytes(data))
        ros.spin(0.001)

    play(discover(bag)[0][0], lambda topic: publish if topic.name == "/odom" else None, pytest.fail)
    ros.until(lambda: monitor["run"] == str(runs) and monitor["in_run"] == "false")
    ended = {alert["run"]: alert for alert in monitor.alerts if alert["in_run"] == "false" and alert["run"] != "0"}
    times = ("alert_time", "violation_time")
    return [(end["last_verdict"], *(float(end[key]) if end[key] else None for key in times)) for end in ended.values()]


def offline_verdicts(certificate, bag):
    runs = answer("verify", certificate, bag, status=1)["runs"]
    return [(run["verdict"], run["alert_time"], run["violation_time"]) for run in runs]


@pytest.mark.parametrize("keys", [{}, {"conditions": "stepwise", "period": 0.13}])
def test_a_bag_of_good_and_bad_runs(ros, tmp_path, keys):
    spec = lane_spec(episodes={"start": "initial_set"}, max_gap=1.0, **keys)
    trajcert.synthesize(spec, lane_runs(40)).save(tmp_path / "c.json")
    messages = [driven(lane_run(swerve=swerve), 3.05 * i) for i, swerve in enumerate((0, 1.2, 0.75, 0))]
    del messages[3][5:30]
    bag = write_bag(tmp_path / "bag", [message for run in messages for message in run])
    offline = offline_verdicts(tmp_path / "c.json", bag)
    assert {"ok", "violation"} < {verdict for verdict, _, _ in offline}
    assert live_verdicts(ros, tmp_path / "c.json", bag, 4) == offline


@pytest.mark.parametrize(("max_gap", "verdict"), [(1.0, "stale"), (2.0, "violation")])
def test_the_public_nav2_bag(ros, tmp_path, public, max_gap, verdict):
    bag = public / "bags" / "nav2_bare_mcap"
    keys = {"property": "safety", "horizon": 90.0, "goal": None, "max_gap": max_gap, "state": LANE["state"]}
    keys |= {"domain": {"x": [-20, 20], "y": [-20, 20]}, "initial": {"box": {"x": [-2.81, -2.79]}}}
    keys["unsafe"] = {"box": {"x": [5, 6] if verdict == "violation" else [19, 20]}}
    certificate = write_certificate(tmp_path, **keys)
    offline = offline_verdicts(certificate, bag)
    assert offline[0][0] == verdict and live_verdicts(ros, certificate, bag, 1) == offline
