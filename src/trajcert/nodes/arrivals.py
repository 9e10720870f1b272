"""Messages of several topics, in the order in which they arrived. Times are in nanoseconds of system time."""

import time
from collections.abc import Callable, Collection
from operator import itemgetter
from typing import Any

from trajcert.nodes.subscription import AnySubscription


class Arrivals:
    """Keeps the messages of the `ordered` topics, a trigger's or a held state's, in their place among the others.

    The executor takes from each topic in turn, so where states queue up, a start or a new goal would overtake them.
    `deliver` gets a topic, its message, and how long the message has waited.
    """

    def __init__(self, ordered: Collection[str], deliver: Callable[[str, Any, int], None]) -> None:
        self._ordered, self._deliver = ordered, deliver
        self.subscriptions: dict[str, AnySubscription] = {}
        self._batch: list[tuple[int, str, Any]] = []
        self._latest: dict[str, int] = {}
        """For each topic in the batch, when its latest message arrived."""

    def receive(self, topic: str, message: Any, waited: int) -> None:
        """Take a subscription's message. Call `release` once it has given all that it took."""
        if not self._ordered:
            self._deliver(topic, message, waited)
        else:
            self._latest[topic] = max(self._latest.get(topic, 0), self.subscriptions[topic].arrived)
            self._batch.append((self._latest[topic], topic, message))

    def release(self) -> None:
        """Deliver the messages taken so far. If one is from an ordered topic, also all that arrived before it."""
        if self._batch:
            for topic in self._ordered:
                self.subscriptions[topic].take_waiting()
            if any(topic in self._latest for topic in self._ordered):
                self.catch_up()
            else:
                self._deliver_until(max(self._latest.values()))

    def catch_up(self) -> None:
        """Deliver all that has arrived by now."""
        now = max([time.time_ns(), *self._latest.values()])
        for subscription in self.subscriptions.values():
            subscription.take_waiting()
        self._deliver_until(now)

    def _deliver_until(self, moment: int) -> None:
        """Deliver up to `moment`. Later ones wait for the next `release`: an older one may not be taken yet."""
        batch = sorted(self._batch, key=itemgetter(0))
        self._batch = [entry for entry in batch if entry[0] > moment]
        self._latest = {topic: arrived for arrived, topic, _ in self._batch}
        for arrived, topic, message in batch[: len(batch) - len(self._batch)]:
            self._deliver(topic, message, max(0, time.time_ns() - arrived))
