"""What differs between ROS distributions, and between their middlewares.

| | Fast DDS | Cyclone DDS |
|---|---|---|
| Time of sending | Yes | Yes |
| Time of arrival | Yes | 0 on Humble, and later the time of the take |
| Sequence number | Not on Humble, whose rclpy leaves it out | No |
| Stored messages in a volatile subscription | Never | Those that a latched one beside it asks for |
"""

from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor

HUMBLE = find_spec("rclpy.event_handler") is None
events: Any = import_module("rclpy.qos_event" if HUMBLE else "rclpy.event_handler")
"""The module that has PublisherEventCallbacks and SubscriptionEventCallbacks."""
LOCALHOST = {"ROS_LOCALHOST_ONLY": "1"} if HUMBLE else {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
"""The environment that keeps a node to this machine. Humble ignores the new name, and Jazzy warns of the old one."""


def is_fast_dds() -> bool:
    """Whether the middleware is Fast DDS. Any other is trusted no further than Cyclone."""
    return bool(rclpy.get_rmw_implementation_identifier().startswith("rmw_fastrtps"))


class WithInfo(partial[None]):
    """A subscription's callback that takes the message's info too. Its node must be spun by `Executor`."""


class _HumbleExecutor(SingleThreadedExecutor):
    """Humble's own executor takes the info with each message, and drops it."""

    def _take_subscription(self, sub: Any) -> Any:
        if not isinstance(sub.callback, WithInfo):
            return super()._take_subscription(sub)
        with sub.handle:
            taken = sub.handle.take_message(sub.msg_type, sub.raw)
        if taken is not None:
            sub.callback(*taken)
        return None  # As if the queue was empty, so that the executor calls nothing.


Executor = _HumbleExecutor if HUMBLE else SingleThreadedExecutor
