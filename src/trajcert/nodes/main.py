"""Running a node until a signal stops it."""

import os
import sys
import time
from importlib import import_module
from typing import Any

from trajcert.errors import InputError, TrajcertError, explaining_imports, nearest, require
from trajcert.nodes import shutdown as signals
from trajcert.nodes.shutdown import exit_within

NODES = {
    "recorder": "nodes.recorder.Recorder",
    "synthesizer": "nodes.synthesizer.Synthesizer",
    "monitor": "nodes.monitor.MonitorNode",
    "player": "nodes.player.Player",
    "simulator": "demo.simulator.Simulator",
    "controller": "demo.simulator.Controller",
    "demo": "demo.director.Director",
}
_NEEDED_LATER = {"synthesizer": ["torch"], "demo": ["torch", "matplotlib", "jinja2"]}
"""What a node imports only once the runs are recorded, which is too late to learn that it is missing."""
_TEARDOWN = 4
"""Seconds for ROS to shut down: less than the five that `ros2 launch` waits."""


def require_libraries(node: str) -> None:
    """Raise an error that says what to install, if the node could start but not finish its job."""
    require(*_NEEDED_LATER.get(node, []))


def require_ros() -> Any:
    """The rclpy module, or an error that says how to get it."""
    try:
        rclpy = import_module("rclpy")
    except ImportError as error:
        raise InputError(
            f"ROS 2 is not available ({error}). Source your ROS install, or install trajcert with its `ros` extra."
        ) from None
    if not hasattr(rclpy, "SignalHandlerOptions"):
        raise InputError(
            f"The nodes need ROS 2 Humble or newer. This ROS ({os.environ.get('ROS_DISTRO') or 'an older one'}) has "
            "no SignalHandlerOptions. The commands that read bags and tables need no ROS, and work here."
        )
    return rclpy


@explaining_imports()
def run_node(name: str, arguments: list[str]) -> int:
    """Run a node with ROS arguments, and return its exit status. The process must then end."""
    if name not in NODES:
        raise InputError(f"There is no node `{name}`. {nearest(name, NODES)}")
    signals.catch()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # One state at a time gains nothing from spinning threads.
    rclpy = require_ros()
    require_libraries(name)
    module, _, kind = NODES[name].rpartition(".")
    node_class = getattr(import_module(f"trajcert.{module}"), kind)
    if signals.received:
        return 0
    try:
        rclpy.init(args=[name, *arguments], signal_handler_options=rclpy.signals.SignalHandlerOptions.NO)
    except Exception as error:  # rclpy's argument errors have no public base class.
        raise InputError(f"Bad ROS arguments: {error}") from None
    try:
        return _spin(node_class())
    finally:
        signals.ignore()
        rclpy.try_shutdown()


def _spin(node: Any) -> int:
    executor = import_module("trajcert.nodes.distro").Executor()
    executor.add_node(node)
    status = 1
    try:
        # Ticks come from this loop and not from a ROS timer, which would stop when /clock does.
        while not signals.received and node.exit_status is None:
            if time.monotonic() >= node.next_tick:
                node.next_tick = time.monotonic() + node.TICK
                node.tick()
            executor.spin_once(timeout_sec=max(0.0, node.next_tick - time.monotonic()))
        status = node.exit_status or 0
        return status
    finally:
        node.close()
        exit_within(_TEARDOWN, status)
        executor.shutdown()
        node.destroy_node()


def main(name: str, arguments: list[str]) -> int:
    """Run a node, and turn our errors into a message and an exit status."""
    try:
        return run_node(name, arguments)
    except TrajcertError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
