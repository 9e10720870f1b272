"""Runs `trajcert` on real rclpy and DDS, changed to give only what Humble or Cyclone DDS does by its source.

Usage: other_ros.py WHICH SKEWS ARGUMENTS..., where WHICH has the words `humble` or `cyclone`, and SKEWS is JSON: for a
topic, by how many seconds its publisher's clock is ahead. SIGUSR1 holds up the node, but not DDS, while there is a
file `hold`.
"""

import json
import signal
import sys
import time
from pathlib import Path

import rclpy
import rclpy.node
from rclpy.executors import Executor
from rclpy.impl.implementation_singleton import rclpy_implementation as core
from rclpy.subscription import Subscription

from trajcert.cli import main

which, skews = sys.argv.pop(1), json.loads(sys.argv.pop(1))
take_message, take_subscription = core.Subscription.take_message, Executor._take_subscription


def take(handle, kind, raw):
    if taken := take_message(handle, kind, raw):
        info = taken[1]
        info["source_timestamp"] += round(skews.get(handle.get_topic_name(), 0) * 1e9)
        if "cyclone" in which:  # rmw_node.cpp, message_info_from_sample_info
            info["received_timestamp"] = 0 if "humble" in which else time.time_ns()
            info["publication_sequence_number"] = info["reception_sequence_number"] = None
        if "humble" in which:  # subscription.cpp, take_message
            del info["publication_sequence_number"], info["reception_sequence_number"]
    return taken


def without_info(executor, subscription):
    subscription._callback_type = Subscription.CallbackType.MessageOnly
    return take_subscription(executor, subscription)


def hold(*_):
    print("held", flush=True)
    while Path("hold").exists():
        time.sleep(0.01)


signal.signal(signal.SIGUSR1, hold)
core.Subscription.take_message = take
if "cyclone" in which:
    rclpy.get_rmw_implementation_identifier = lambda: "rmw_cyclonedds_cpp"
if "humble" in which:
    sys.modules["rclpy.qos_event"], sys.modules["rclpy.event_handler"] = sys.modules["rclpy.event_handler"], None
    Executor._take_subscription = without_info
sys.exit(main())
