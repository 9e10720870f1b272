"""Latched topics whose publishers differ in QoS, and topics that nobody publishes."""

import sys
from difflib import get_close_matches
from unittest.mock import Mock

import pytest

import trajcert
from helpers import write_certificate
from trajcert.files import config_file

pytest.importorskip("rclpy")
from geometry_msgs.msg import Quaternion
from std_msgs.msg import Bool, String, UInt8

from ros_helpers import EVERY_QOS, Watched
from trajcert.nodes import subscription
from trajcert.nodes.subscription import AnySubscription

STORE_A_MESSAGE = """
import signal, time, rclpy
from std_msgs.msg import String
from trajcert.nodes.base import LATCHED
rclpy.init(signal_handler_options=rclpy.signals.SignalHandlerOptions.NO)
signal.signal(signal.SIGINT, signal.SIG_DFL)
node = rclpy.create_node("slow")
node.create_publisher(String, "run", LATCHED).publish(String(data="old"))
print("stored", flush=True)
time.sleep(60)
"""


def test_each_start_and_end_counts_once_whatever_the_qos_of_its_publisher(ros, tmp_path):
    publishers = {name: ros.node.create_publisher(Bool, "run", qos) for name, qos in EVERY_QOS.items()}
    publishers["latched"].publish(Bool(data=True))
    keys = {"property": "safety", "horizon": 1e5, "max_gap": 5, "episodes": {"start": {"topic": "run"}}}
    monitor, odom = Watched(ros, certificate=write_certificate(tmp_path, **keys)), ros.publisher()

    def reaches(run, in_run):
        ros.until(lambda: (monitor["run"], monitor["in_run"]) == (str(run), in_run), 15, lambda: ros.send(odom, 0, 0))

    reaches(1, "true")
    for run, publisher in enumerate(publishers.values(), 1):
        publisher.publish(Bool(data=False))
        reaches(run, "false")
        publisher.publish(Bool(data=True))
        reaches(run + 1, "true")


def test_a_stored_certificate_comes_beside_a_volatile_publisher(ros, tmp_path):
    topic = "synthesizer/certificate"
    ros.node.create_publisher(String, topic, EVERY_QOS["volatile, best effort"])
    latched = ros.node.create_publisher(String, topic, EVERY_QOS["latched"])
    latched.publish(String(data=write_certificate(tmp_path).read_text()))
    monitor = Watched(ros)
    ros.until(lambda: monitor["certificate"].startswith("lane"), 15)


def test_an_ordered_topic_gives_no_copy_and_no_stored_message_after_a_newer_one(ros):
    slow = ros.run([sys.executable, "-c", STORE_A_MESSAGE])
    ros.until(lambda: "stored" in ros.log(slow) and ros.node.count_publishers("run"))
    volatile, latched = (ros.node.create_publisher(String, "run", EVERY_QOS[name]) for name in ("volatile", "latched"))
    heard, unordered = [], []
    with ros.paused(slow):
        AnySubscription(ros.node, "run", lambda m, _: heard.append(m.data), latched=True, ordered=True).refresh()
        AnySubscription(ros.node, "run", lambda m, _: unordered.append(m.data), latched=True).refresh()
        ros.until(lambda: latched.get_subscription_count() == 4)
        volatile.publish(String(data="0"))
        ros.until(lambda: heard)
    ros.until(lambda: "old" in unordered)
    for number in range(1, 21):
        (latched if number % 3 else volatile).publish(String(data=str(number)))
    ros.until(lambda: "20" in heard)
    ros.spin(0.3)
    assert heard == [str(number) for number in range(21)]


def test_near_names_are_searched_only_when_the_graph_changes(ros, monkeypatch):
    monkeypatch.setattr(subscription, "get_close_matches", search := Mock(wraps=get_close_matches))
    for number in range(300):
        ros.node.create_publisher(Bool, f"camera_{number}/ready", 1)
    listener = AnySubscription(ros.node, "odom", print, latched=False)
    for _ in range(60):
        listener.refresh()
        ros.spin(0.02)
    assert listener.problem == "nothing publishes /odom" and search.call_count <= 2
    ros.node.create_publisher(Bool, "odom2", 1)
    ros.until(lambda: listener.problem.endswith("did you mean /odom2?"), meanwhile=listener.refresh)


def test_px4_live_with_its_qos(ros, tmp_path):
    """px4_msgs is not installed, so standard messages stand in for its two topics."""
    position, status = (f"/fmu/out/vehicle_{name}" for name in ("local_position", "status"))
    keys = {"property": "safety", "horizon": 1e3, "max_gap": 5, "time": "receive"}
    keys["state"] = {axis: {"topic": position, "field": axis, "valid": "w"} for axis in "xy"}
    start = trajcert.load_spec(config_file("px4_spec.yaml")).episodes.start
    keys["episodes"] = {"start": start.model_dump(exclude_none=True) | {"field": "data"}}
    estimate = ros.node.create_publisher(Quaternion, position, EVERY_QOS["latched, best effort"])
    arming = ros.node.create_publisher(UInt8, status, EVERY_QOS["latched, best effort"])
    monitor = Watched(ros, certificate=write_certificate(tmp_path, **keys))

    def until(verdict, in_run, arming_state, valid):
        def send():
            arming.publish(UInt8(data=arming_state))
            estimate.publish(Quaternion(w=float(valid)))

        ros.until(lambda: (monitor["verdict"], monitor["in_run"]) == (verdict, in_run), 15, send)

    until("idle", "false", 1, valid=True)
    until("ok", "true", 2, valid=True)
    until("stale", "true", 2, valid=False)
