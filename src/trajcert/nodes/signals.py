"""Ctrl-C and SIGTERM as a flag. It imports next to nothing, so that a node can set it up before all else."""

import signal

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
received: list[int] = []
"""The signals that have come since `catch`."""


def catch() -> None:
    """From now on, only note a signal. rclpy's own handlers would shut ROS down under a running callback."""
    for number in _SIGNALS:
        signal.signal(number, lambda caught, _: received.append(caught))


def ignore() -> None:
    """The process is ending anyway."""
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_IGN)
