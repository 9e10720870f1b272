"""Our player plays a bag to the monitor over DDS, and the verdicts are those of `verify`."""

import pytest

from bag_helpers import driven, header, make, ns, odometry, write_bag
from helpers import LANE, answer, lane_run, write_certificate
from verdict_helpers import TIMES

pytest.importorskip("rclpy")
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float64

from ros_helpers import Watched


def replay(ros, certificate, bag, rate, namespace=""):
    """Asserts that both judge alike, and returns the verdicts."""
    where = ["-r", f"__ns:={namespace}"] if namespace else []
    monitor = Watched(ros, certificate=certificate, use_sim_time=True, namespace=namespace)
    player = ros.start("player", *where, certificate=certificate, bag=bag, rate=rate)
    ros.until(lambda: player.poll() is not None)
    assert player.returncode == 0, ros.log(player)
    runs = answer("verify", certificate, bag, status=1)["runs"]
    ros.until(lambda: (monitor["run"], monitor["in_run"]) == (str(len(runs)), "false"), seconds=5)
    ended = {alert["run"]: alert for alert in monitor.alerts if alert["in_run"] == "false" and alert["run"] != "0"}
    live = [(end["last_verdict"], *(float(end[key]) if end[key] else None for key in TIMES)) for end in ended.values()]
    assert live == [tuple(run[key] for key in ("verdict", *TIMES)) for run in runs]
    return [verdict for verdict, *_ in live]


def test_a_slow_simulation_s_bag_is_played_whole_on_its_own_clock(ros, tmp_path):
    """It was recorded on the wall's clock, in a namespace, with a command beside the state. The last run stays open."""
    messages = []
    for start, swerve in ((0, 0), (3, 1.2), (6, 0)):
        messages.append(("/left/running", start - 0.02, make("std_msgs/Bool", True)))
        for _, t, state in driven(lane_run(swerve=swerve, seconds=2.5), start):
            messages += [("/clock", t, make("rosgraph_msgs/Clock", header(t).stamp)), ("/left/odom", t, state)]
            messages.append(("/left/command", t, state))
        messages.append(("/left/running", start + 2.52, make("std_msgs/Bool", False)))
    bag = write_bag(tmp_path / "bag", [(topic, 5000 + 2 * t, message) for topic, t, message in messages[:-1]])
    certificate = write_certificate(tmp_path, max_gap=2.0, episodes={"start": {"topic": "running"}})
    clock = ros.listen(Clock, "/clock", read=lambda message: (message.clock.sec, message.clock.nanosec))
    values = ros.listen(Float64, "/right/monitor/value")
    others = []
    ros.node.create_timer(
        0.1, lambda: others.append(sum(map(ros.node.count_publishers, ("/left/command", "/right/command"))))
    )

    assert replay(ros, certificate, bag, 8, "/right") == ["ok", "violation", "ok"]
    assert clock == sorted(clock) and clock[-1] == divmod(ns(8.5), 10**9)
    assert len(values) == 3 * 51 and set(others) == {0}


def test_a_source_that_stops_before_the_bag_does_is_stale(ros, tmp_path):
    bag = write_bag(tmp_path / "bag", [*driven(lane_run()), ("/other", 8, odometry(8, 0))], "sqlite3", "message")
    keys = {"property": "safety", "goal": None, "horizon": 20.0, "max_gap": 2.0, "episodes": {"start": "service"}}
    assert replay(ros, write_certificate(tmp_path, **keys), bag, 8) == ["stale"]


def test_the_public_nav2_bag(ros, tmp_path, public):
    pytest.importorskip("tf2_msgs")
    state = LANE["state"] | {"y": {"frame": "base_link", "in": "odom", "field": "translation.y"}}
    keys = {"property": "safety", "horizon": 200.0, "goal": None, "max_gap": 3.0, "state": state}
    keys |= {"domain": {"x": [-20, 20], "y": [-20, 20]}, "initial": {"box": {"x": [-3, -2.5]}}}
    certificate = write_certificate(tmp_path, **keys, unsafe={"box": {"x": [5, 6]}}, episodes={"start": "service"})
    assert replay(ros, certificate, public / "bags" / "nav2_bare_mcap", 20) == ["violation"]


@pytest.mark.parametrize(
    ("topic", "rate", "cause"), [("/odometry", 1, "has no topic `odom`"), ("/odom", 0, "`rate` must be")]
)
def test_what_cannot_be_played_is_refused(ros, tmp_path, topic, rate, cause):
    bag = write_bag(tmp_path / "bag", [(topic, 0, odometry(0, 0))])
    player = ros.start("player", certificate=write_certificate(tmp_path), bag=bag, rate=rate)
    assert player.wait(30) == 2 and cause in ros.log(player)
