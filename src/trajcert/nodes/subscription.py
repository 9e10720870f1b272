"""A subscription that hears any publisher of a topic, of any type and QoS."""

import time
from collections.abc import Callable
from difflib import get_close_matches
from importlib import import_module
from typing import Any

from rclpy.event_handler import SubscriptionEventCallbacks
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from trajcert.errors import InputError

_DEPTH = 4000  # Some seconds at 1 kHz.
_BEHIND, _BURST = 50_000_000, 20
"""Once a message has waited so many nanoseconds, so many more are taken with it."""


class AnySubscription:
    """Follows a topic's publishers. It is reliable unless one of them is best effort, which reliable cannot hear."""

    def __init__(self, node: Node, topic: str, callback: Callable[[Any, int], None], latched: bool) -> None:
        self._node, self._given, self._callback, self._latched = node, topic, callback, latched
        try:
            self.topic = node.resolve_topic_name(topic)
        except Exception as error:  # rclpy's naming errors have no public base class.
            raise InputError(f"`{topic}` is not a valid topic name: {str(error).splitlines()[0]}") from None
        self._subscription: Any = None
        self._terms: tuple[str, bool, bool] | None = None
        self._next_look = 0.0
        self._sequence: int | None = None
        self._alone = True
        self.sent = 0
        """When the latest message was published, in nanoseconds of its publisher's system time; 0 if unknown."""
        self.missed = 0
        """Messages that were published and never came. They can be counted only while there is one publisher."""
        self.problem = ""

    def refresh(self) -> None:
        """Look for publishers that have come or changed."""
        if self._subscription is not None and time.monotonic() < self._next_look:
            return
        self._next_look = time.monotonic() + 0.1
        publishers = self._node.get_publishers_info_by_topic(self.topic)
        self._alone = len(publishers) <= 1
        if not publishers:
            others = [name for name, _ in self._node.get_topic_names_and_types() if name != self.topic]
            alike = get_close_matches(self.topic, others, n=1, cutoff=0.7)
            self.problem = f"nothing publishes {self.topic}" + "".join(f"; did you mean {name}?" for name in alike)
            return
        kinds = sorted({publisher.topic_type for publisher in publishers})
        self.problem = f"{self.topic} is published as both {kinds[0]} and {kinds[1]}" if len(kinds) > 1 else ""
        kind, reliable, latched = self._terms or (kinds[0], True, self._latched)
        # The terms only ever loosen: changing them back would lose messages for no gain in what can be heard.
        terms = (
            kind if kind in kinds else kinds[0],
            reliable and all(p.qos_profile.reliability != ReliabilityPolicy.BEST_EFFORT for p in publishers),
            latched and all(p.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL for p in publishers),
        )
        if terms != self._terms:
            self._subscribe(*terms)

    def close(self) -> None:
        """Stop listening."""
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
        self._subscription = self._sequence = self._terms = None

    def _subscribe(self, kind: str, reliable: bool, latched: bool) -> None:
        *package, name = kind.split("/")
        try:
            message_type = getattr(import_module(".".join(package)), name)
        except (ImportError, AttributeError):
            self.problem = f"the type {kind} of {self.topic} is not installed. Source the workspace that has it"
            return
        self.close()
        qos = QoSProfile(
            depth=_DEPTH,
            reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
            durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
        )
        events = SubscriptionEventCallbacks(use_default_callbacks=False)
        self._subscription = self._node.create_subscription(
            message_type, self._given, self._take, qos, event_callbacks=events
        )
        self._terms = kind, reliable, latched

    def _take(self, message: Any, info: dict[str, Any]) -> None:
        subscription = self._subscription
        waited = self._pass_on(message, info)
        # The executor takes one message for each of its waits, which costs more than all our work on it.
        for _ in range(_BURST if waited > _BEHIND else 0):
            if self._subscription is not subscription:
                return
            with subscription.handle:
                waiting = subscription.handle.take_message(subscription.msg_type, False)
            if waiting is None:
                return
            self._pass_on(*waiting)

    def _pass_on(self, message: Any, info: dict[str, Any]) -> int:
        """Hand over a message with the nanoseconds that it has waited, and return those."""
        now = time.time_ns()
        waited: int = max(0, now - (info.get("received_timestamp") or now))
        self.sent = info.get("source_timestamp") or 0
        self._callback(message, waited)
        # `message_lost` does not see the subscriber's own queue overflow. A gap in this sequence does.
        sequence = info.get("publication_sequence_number") if self._alone else None
        if sequence and self._sequence and sequence > self._sequence:
            self.missed += sequence - self._sequence - 1
        self._sequence = sequence
        return waited
