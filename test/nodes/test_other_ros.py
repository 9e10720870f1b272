"""The nodes on what Humble and Cyclone DDS give. See support/other_ros.py."""

import json
import signal
import sys
import time
from contextlib import contextmanager

import pytest

import trajcert
from helpers import ROOT, lane_runs, write_certificate, write_spec

pytest.importorskip("rclpy")
from diagnostic_msgs.msg import DiagnosticStatus
from std_msgs.msg import Bool, UInt32

from ros_helpers import EVERY_QOS, LATCHED, Watched
from trajcert.demo.launcher import environment
from trajcert.nodes.subscription import AnySubscription


def use(ros, which, **skews):
    skews = json.dumps({f"/{topic}": seconds for topic, seconds in skews.items()})
    ros.program = [sys.executable, ROOT / "test/support/other_ros.py", which, skews]


@contextmanager
def held(ros, child):
    (ros.folder / "hold").touch()
    child.send_signal(signal.SIGUSR1)
    ros.until(lambda: "held" in ros.log(child))
    yield
    (ros.folder / "hold").unlink()


@pytest.mark.parametrize(
    ("which", "skews"), [("humble", {}), ("cyclone", {}), ("humble cyclone", {"odom": -3600, "running": 7})]
)
def test_a_recorder_that_was_held_up_puts_each_state_in_its_run(ros, tmp_path, which, skews):
    use(ros, which, **skews)
    spec = write_spec(tmp_path, episodes={"start": {"topic": "running"}}, max_gap=30)
    counts, runs = ros.listen(UInt32, "recorder/episodes", LATCHED), lane_runs(3)
    recorder = ros.start("recorder", spec=spec, buffer=tmp_path / "buffer")
    odom, running = ros.publisher(), ros.publisher(Bool, "running")
    for _ in range(20 if skews else 3):
        ros.send(odom, 4, 0)
        running.publish(Bool(data=False))
        ros.spin(0.1)
    apart = 0.2 if skews else 0  # Another clock's offset is known only roughly.
    with held(ros, recorder):
        for run in runs[: 1 if skews else 3]:
            for value, states in ((True, run.states), (False, [(4, 0)] * 30)):
                time.sleep(apart)
                running.publish(Bool(data=value))
                time.sleep(apart)
                for x, y in states:
                    ros.send(odom, x, y)
    ros.until(lambda: (1 if skews else 3) in counts)
    recorded = trajcert.read_episodes(trajcert.load_spec(spec), tmp_path / "buffer")
    assert [run.fingerprint for run in recorded] == [run.fingerprint for run in runs[: len(recorded)]]
    ros.until(lambda: ros.health("/recorder: sources").get("missed") == "")
    limits = ros.health("/recorder: sources")["limits"]
    assert "no sequence numbers" in limits and ("estimated" in limits) == ("cyclone" in which)


@pytest.mark.parametrize(("which", "skew"), [("cyclone", 40), ("humble cyclone", -40)])
def test_another_clock_does_not_stop_the_robot_but_a_monitor_that_is_behind_does(ros, tmp_path, which, skew):
    use(ros, which, odom=skew)
    keys = {"property": "safety", "goal": None, "horizon": 1e5, "max_gap": 1.0, "time": "receive"}
    monitor, odom = Watched(ros, certificate=write_certificate(tmp_path, **keys)), ros.publisher()

    def drive(seconds):
        until = time.monotonic() + seconds
        ros.until(lambda: time.monotonic() > until, meanwhile=lambda: ros.send(odom, 0, 0))

    ros.until(lambda: monitor.says("ok"), meanwhile=lambda: ros.send(odom, 0, 0))
    drive(1.3)
    assert monitor.says("ok") and not monitor.stops[-1] and monitor["level"] == DiagnosticStatus.OK
    with held(ros, monitor.process):
        drive(1.3)
    ros.until(lambda: any("max_gap behind on" in a["reason"] and a["stop"] == "true" for a in monitor.alerts), 10)


def test_only_the_last_stored_message_counts_though_cyclone_gives_them_to_the_volatile_subscription(ros, monkeypatch):
    publisher, heard, subscribe = ros.node.create_publisher(UInt32, "goal", LATCHED), [], ros.node.create_subscription
    for number in range(5):
        publisher.publish(UInt32(data=number))

    def swapped(kind, topic, callback, qos, **options):
        other = "volatile" if qos.durability == LATCHED.durability else "latched"
        return subscribe(kind, topic, callback, EVERY_QOS[other], **options)

    monkeypatch.setattr("rclpy.get_rmw_implementation_identifier", lambda: "rmw_cyclonedds_cpp")
    monkeypatch.setattr(ros.node, "create_subscription", swapped)
    listener = AnySubscription(ros.node, "goal", lambda m, _: heard.append(m.data), latched=True, ordered=True)
    ros.until(lambda: 4 in heard, 10, listener.refresh)
    assert heard == [4]


def test_the_demo_keeps_to_this_machine_by_the_name_that_its_ros_knows(ros, tmp_path):
    humble = "import sys, rclpy.node; m = sys.modules; m['rclpy.qos_event'] = m['rclpy.event_handler']; "
    humble += "m['rclpy.event_handler'] = None; import pathlib, trajcert.demo.launcher as l; "
    child = ros.run([sys.executable, "-c", humble + "print(l.environment(1, pathlib.Path())['ROS_LOCALHOST_ONLY'])"])
    assert child.wait(30) == 0 and ros.log(child).split()[-1] == "1"
    assert environment(1, tmp_path)["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"
