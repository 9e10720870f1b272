"""A bag published onto topics gives the verdicts, times and signals that `verify` gives."""

from functools import partial

import numpy as np
import pytest

import trajcert
from bag_helpers import driven, odometry, write_bag
from helpers import LANE, lane_run, lane_runs, lane_spec, write_certificate
from trajcert.recordings.bags.reader import play
from trajcert.recordings.discovery import discover
from verdict_helpers import TIMES, offline_verdicts

pytest.importorskip("rclpy")
from ros_helpers import Watched


def live_verdicts(ros, certificate, bag, runs, topics=("/odom",), **parameters):
    monitor = Watched(ros, certificate=certificate, **parameters)
    publishers = {topic: ros.publisher(topic=topic) for topic in topics}

    def publish(topic, data, _):
        publishers[topic].publish(bytes(data))
        ros.spin(0.001)

    play(discover(bag)[0][0], lambda topic: partial(publish, topic.name) if topic.name in topics else None, pytest.fail)
    ros.until(lambda: monitor["run"] == str(runs) and monitor["in_run"] == "false")
    ended = {alert["run"]: alert for alert in monitor.alerts if alert["in_run"] == "false" and alert["run"] != "0"}
    used = trajcert.load_certificate(certificate)
    assert monitor["certificate"] == f"{used.spec.name} {used.digest}"
    return [
        (end["last_verdict"], *(float(end[key]) if end[key] else None for key in TIMES), end["check"], end["signal"])
        for end in ended.values()
    ]


@pytest.mark.parametrize("keys", [{}, {"conditions": "stepwise", "period": 0.13}])
def test_a_bag_of_good_and_bad_runs(ros, tmp_path, keys):
    spec = lane_spec(episodes={"start": "initial_set"}, max_gap=1.0, **keys)
    trajcert.synthesize(spec, lane_runs(40)).save(tmp_path / "c.json")
    messages = [driven(lane_run(swerve=swerve), 3.05 * i) for i, swerve in enumerate((0, 1.2, 0.75, 0))]
    del messages[3][5:30]
    bag = write_bag(tmp_path / "bag", [message for run in messages for message in run])
    offline = offline_verdicts(tmp_path / "c.json", bag)
    assert {"ok", "violation"} < {verdict for verdict, *_ in offline}
    assert live_verdicts(ros, tmp_path / "c.json", bag, 4) == offline


def uneven_run(rng, start, swerve=0.0, jolt=0.0, mute=(0, 0)):
    """The lane on three topics, each with its own rate, jitter and delay. `jolt` is added to v from 1.2 s on."""
    signals = {
        "/odom": (0.03, lambda t: min(max(2 * t - 0.2, 0), 4.0)),
        "/side": (0.07, lambda t: swerve * np.sin(min(t, 2) * np.pi / 2) ** 2),
        "/wheel": (0.045, lambda t: 0.5 + jolt * (1.2 < t < 1.5)),
    }
    messages = []
    for topic, (period, signal) in signals.items():
        times, delay = np.cumsum(rng.uniform(0.4, 1.6, 200) * period), rng.uniform(0, 0.02)
        messages += [
            (topic, start + t + delay, odometry(start + t, signal(t) + rng.normal(0, 0.01)))
            for t in times[times < 3.4].tolist()
            if not (topic == "/wheel" and mute[0] < t < mute[1])
        ]
    return sorted(messages, key=lambda message: message[1])


def test_uneven_streams_from_several_topics_under_the_checks(ros, tmp_path):
    topics, rng = {"x": "/odom", "y": "/side", "v": "/wheel"}, np.random.default_rng(0)
    spec = lane_spec(
        state={name: {"topic": topic, "field": "pose.pose.position.x"} for name, topic in topics.items()},
        domain=LANE["domain"] | {"v": [-20, 20]},
        episodes={"start": "initial_set"},
        max_gap=1.0,
    )
    good = [message for i in range(60) for message in uneven_run(rng, 3.4 * i, rng.normal(0, 0.05))]
    certificate = trajcert.synthesize(spec, trajcert.read_episodes(spec, write_bag(tmp_path / "good", good)))
    certificate.save(tmp_path / "c.json")
    faults = [{}, {"jolt": 0.25}, {"swerve": 1.2}, {"mute": (0.8, 2.2)}, {}]
    bag = write_bag(tmp_path / "bag", [m for i, fault in enumerate(faults) for m in uneven_run(rng, 3.4 * i, **fault)])
    offline = offline_verdicts(tmp_path / "c.json", bag)
    assert certificate.learner == "forecast" and ("ok", None, None, "", "") in offline
    verdict, at, _, check, signal = offline[1]
    assert (verdict, signal) == ("alert", "v") and 1.1 < at < 1.5 and check not in ("value", "schedule")
    assert offline[2][0] == "violation" and offline[3][0] != "ok" and offline[3][4] == "v"
    # Faster than real time, the wait for a slower topic must outlast a pause of this process.
    assert live_verdicts(ros, tmp_path / "c.json", bag, 5, tuple(topics.values()), sync_wait=1.0) == offline


@pytest.mark.parametrize(("max_gap", "verdict"), [(1.0, "stale"), (2.0, "violation")])
def test_the_public_nav2_bag(ros, tmp_path, public, max_gap, verdict):
    bag = public / "bags" / "nav2_bare_mcap"
    keys = {"property": "safety", "horizon": 90.0, "goal": None, "max_gap": max_gap, "state": LANE["state"]}
    keys |= {"domain": {"x": [-20, 20], "y": [-20, 20]}, "initial": {"box": {"x": [-2.81, -2.79]}}}
    keys["unsafe"] = {"box": {"x": [5, 6] if verdict == "violation" else [19, 20]}}
    certificate = write_certificate(tmp_path, **keys)
    offline = offline_verdicts(certificate, bag)
    assert offline[0][0] == verdict and live_verdicts(ros, certificate, bag, 1) == offline
