"""Live: the spec's `episodes.pause`. It silences the alarm, so it must not stick. No fault in it stops the robot."""

import time
from collections.abc import Callable
from typing import Any

from trajcert.errors import InputError
from trajcert.messages.pauses import PauseReader
from trajcert.nodes.base import BaseNode
from trajcert.nodes.subscription import AnySubscription
from trajcert.spec.sources import Pause

_LOOK = 0.1
"""Seconds between two looks at the publishers."""


class LivePause:
    """Calls `take` as a `PauseReader` does, and also when a publisher has gone that may have begun the pause."""

    def __init__(self, node: BaseNode, pause: Pause, take: Callable[[bool, int], None]) -> None:
        self._node, self._reader = node, PauseReader(pause, take)
        self.topic = self._reader.topic
        self._publishers: set[bytes] = set()
        self._next_look = 0.0
        self._error = ""
        self.warning = ""
        """Why the alarm does not rest though the robot may wait, or nothing."""

    def receive(self, message: Any, received: int) -> None:
        """Take a message of `topic`."""
        try:
            self._reader.receive(message, received)
            self._error = ""
        except InputError as error:
            self._error = f"{self.topic}: {str(error).rstrip('.')}"

    def tick(self, subscription: AnySubscription, now: int) -> None:
        """Look at the topic's publishers. `now` is on the clock of receive times."""
        if time.monotonic() < self._next_look:
            return
        self._next_look = time.monotonic() + _LOOK
        found = self._node.get_publishers_info_by_topic(subscription.topic)
        before, self._publishers = self._publishers, {bytes(publisher.endpoint_gid) for publisher in found}
        # A message does not say who sent it, so any publisher that goes may be the one that would end the pause.
        if self._reader.paused and (not found or before - self._publishers):
            self._error = f"a publisher of {subscription.topic} went away, which ended the pause"
            self._reader.set(False, now)
        # That nothing publishes is usual for a robot that has not waited yet.
        self.warning = self._error or (subscription.problem if found and before else "")
