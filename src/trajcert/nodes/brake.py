"""Publishes zero velocity for twist_mux to forward. A twist_mux lock only blocks commands, so the base would coast."""

from typing import Any

from geometry_msgs.msg import Twist, TwistStamped

from trajcert.nodes.base import BaseNode

_TOPIC = "~/brake"
_KINDS = {"geometry_msgs/msg/Twist": Twist, "geometry_msgs/msg/TwistStamped": TwistStamped}


class Brake:
    """Publishes Twist or TwistStamped, whichever its subscriber uses, so that there is nothing to configure."""

    def __init__(self, node: BaseNode) -> None:
        self._node, self._topic = node, node.resolve_topic_name(_TOPIC)
        self._publisher: Any = None
        self._kind = ""

    def refresh(self) -> None:
        """Look for a reader that has come or changed."""
        if self._publisher and self._publisher.get_subscription_count():
            return
        wanted = {reader.topic_type for reader in self._node.get_subscriptions_info_by_topic(self._topic)} & set(_KINDS)
        if wanted and self._kind not in wanted:
            if self._publisher:
                self._node.destroy_publisher(self._publisher)
            self._kind = min(wanted)
            self._publisher = self._node.publisher(_KINDS[self._kind], _TOPIC, 1)

    def apply(self) -> None:
        """Publish one zero velocity."""
        if self._publisher:
            zero = _KINDS[self._kind]()
            if isinstance(zero, TwistStamped):
                zero.header.stamp = self._node.get_clock().now().to_msg()
            self._publisher.publish(zero)
