"""Subscriptions that hear any publisher, of any type and QoS, and deliver in the order of arrival."""

import time
from collections import deque
from collections.abc import Callable, Collection, Iterator
from difflib import get_close_matches
from importlib import import_module
from itertools import islice
from operator import itemgetter
from typing import Any, NamedTuple

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from trajcert.errors import InputError
from trajcert.monitor.lag import Backlog
from trajcert.nodes.distro import WithInfo, events, is_fast_dds

_DEPTH = 4000  # Some seconds at 1 kHz.
_BEHIND, _BURST = 50_000_000, 20
"""Once a message has waited so many nanoseconds, so many more are taken with it."""
_Info = dict[str, Any]


def message_class(kind: str) -> Any:
    """The class of a type such as `nav_msgs/msg/Odometry`. That of an action's feedback is kept inside the action's."""
    *package, name = kind.split("/")
    action = name.removesuffix("_FeedbackMessage") if package[-1:] == ["action"] else name
    found = getattr(import_module(".".join(package)), action)
    return found if action == name else found.Impl.FeedbackMessage


class _Terms(NamedTuple):
    """The QoS of a subscription. It matches the publishers that offer at least as much."""

    reliable: bool
    latched: bool


class AnySubscription:
    """Follows a topic's publishers. `callback` gets each message, and the nanoseconds that it has waited.

    A stream has one subscription, which is reliable unless a publisher is best effort. A `latched` topic has one for
    each QoS among its publishers, since no single QoS gets both a stored message and a volatile publisher's. A message
    may then come twice, unless the topic is `ordered`: there each comes once, and no stored one after a newer one,
    and of those that were stored before this node listened, only the last.
    Messages of the type `as_bytes`, such as tf2_msgs/msg/TFMessage, are passed on as their CDR bytes.
    The executor may bring several messages at once, and `then` is called after the last.
    """

    def __init__(
        self,
        node: Node,
        topic: str,
        callback: Callable[[Any, int], None],
        latched: bool,
        ordered: bool = False,
        as_bytes: str | None = None,
        then: Callable[[], None] = lambda: None,
    ) -> None:
        self._node, self._given, self._callback, self._then = node, topic, callback, then
        self._latched, self._ordered, self._as_bytes = latched, ordered, as_bytes
        try:
            self.topic = node.resolve_topic_name(topic)
        except Exception as error:  # rclpy's naming errors have no public base class.
            raise InputError(f"`{topic}` is not a valid topic name: {str(error).splitlines()[0]}") from None
        self._subscriptions: dict[_Terms, Any] = {}
        self._leaks = not is_fast_dds()
        """Whether a latched subscription's stored messages may also come through the widest."""
        self.estimated = not is_fast_dds()
        """Whether the middleware does not say when a message arrived."""
        self._backlogs: dict[_Terms, Backlog] = {}
        """If so, what estimates that for each subscription."""
        self._kind: str | None = None
        self._widest = _Terms(reliable=True, latched=False)
        """The QoS that matches every publisher seen so far."""
        self._passed: deque[tuple[int, int | None]] = deque(maxlen=_DEPTH)
        """The send time and sequence number of an ordered topic's latest messages."""
        self._newest = 0
        self._created, self._subscribed = time.time_ns(), 0.0
        self._stored: tuple[Any, _Info] | None = None
        """The latest so far of an ordered topic's messages from before this node listened."""
        self._near_name = _NearName(node, self.topic)
        self._next_look = 0.0
        self._sequence: int | None = None
        self._alone = True
        self.sent = 0
        """When the latest message was published, in nanoseconds of its publisher's system time; 0 if unknown."""
        self.arrived = 0
        """When it arrived, in nanoseconds of this machine's system time."""
        self.place = 0
        """What orders it among the messages of other topics: `arrived`, or if that is estimated, when it was sent."""
        self.missed = 0
        """Messages that were published and never came. They can be counted only while there is one publisher."""
        self.numbered = True
        """Whether the messages have the sequence numbers that `missed` needs."""
        self.problem = ""
        self.mixed = False
        """Whether the publishers differ in type, so that some of them cannot be heard."""

    def refresh(self) -> None:
        """Look for publishers that have come or changed. Call it often: a wait is estimated from the last call on."""
        if self.estimated:
            self._look_at_queues()
        if self._subscriptions and time.monotonic() < self._next_look:
            return
        self._next_look = time.monotonic() + 0.1
        self._pass_on_stored()
        publishers = self._node.get_publishers_info_by_topic(self.topic)
        self._alone, self.mixed = len(publishers) <= 1, len({publisher.topic_type for publisher in publishers}) > 1
        if not publishers:
            self._newest = 0  # The next publisher may have another clock.
            self.problem = f"nothing publishes {self.topic}{self._near_name.hint()}"
            return
        kinds = sorted({publisher.topic_type for publisher in publishers})
        self.problem = f"{self.topic} is published as both {kinds[0]} and {kinds[1]}" if self.mixed else ""
        kind = next(kind for kind in (self._as_bytes, self._kind, kinds[0]) if kind in kinds)
        if self._as_bytes and kind != self._as_bytes:
            self.problem = f"{self.topic} is published as {kind}, not as {self._as_bytes}"
        offered = {
            _Terms(qos.reliability != ReliabilityPolicy.BEST_EFFORT, qos.durability == DurabilityPolicy.TRANSIENT_LOCAL)
            for qos in (publisher.qos_profile for publisher in publishers)
        }
        # Only ever loosen the QoS. Tightening it again would lose messages while resubscribing, for no gain.
        self._widest = _Terms(self._widest.reliable and all(terms.reliable for terms in offered), latched=False)
        wanted = offered if self._latched else set()
        if self._ordered or not self._latched:
            wanted.add(self._widest)
        if kind != self._kind or not wanted <= self._subscriptions.keys():
            self._subscribe(str(kind), wanted)

    def take_waiting(self) -> None:
        """Pass on the messages that have arrived, without waiting for the executor."""
        self._pass_on_all([])

    def close(self) -> None:
        """Stop listening."""
        for subscription in self._subscriptions.values():
            self._node.destroy_subscription(subscription)
        self._subscriptions, self._sequence, self._kind = {}, None, None

    def _look_at_queues(self) -> None:
        """Take a few messages, which shows whether a queue is empty. The executor never tells."""
        if self._latched:
            self.take_waiting()
        else:
            for terms in list(self._subscriptions):
                self._take_burst(terms)
        self._then()

    def _subscribe(self, kind: str, wanted: set[_Terms]) -> None:
        try:
            message_type = message_class(kind)
        except (ImportError, AttributeError):
            self.problem = f"the type {kind} of {self.topic} is not installed. Source the workspace that has it"
            return
        if kind != self._kind or not self._latched:
            self.close()
        self._kind, self._subscribed = kind, time.monotonic()
        for terms in sorted(wanted - self._subscriptions.keys(), reverse=True):
            if self.estimated:
                self._backlogs[terms] = Backlog(time.monotonic_ns())
            qos = QoSProfile(
                depth=_DEPTH,
                reliability=ReliabilityPolicy.RELIABLE if terms.reliable else ReliabilityPolicy.BEST_EFFORT,
                durability=DurabilityPolicy.TRANSIENT_LOCAL if terms.latched else DurabilityPolicy.VOLATILE,
            )
            self._subscriptions[terms] = self._node.create_subscription(
                message_type,
                self._given,
                WithInfo(self._take_latched if self._latched else self._take, terms),
                qos,
                event_callbacks=events.SubscriptionEventCallbacks(use_default_callbacks=False),
                raw=kind == self._as_bytes,
            )

    def _take(self, terms: _Terms, message: Any, info: _Info) -> None:
        # The executor takes one message for each of its waits, which costs more than all our work on it.
        if self._pass_on(message, self._dated(terms, info)) > _BEHIND:
            self._take_burst(terms)
        self._then()

    def _take_burst(self, terms: _Terms) -> None:
        for waiting in islice(self._waiting(terms), _BURST):
            self._pass_on(*waiting)

    def _take_latched(self, terms: _Terms, message: Any, info: _Info) -> None:
        self._pass_on_all([(terms, message, self._dated(terms, info))])
        self._then()

    def _pass_on_all(self, batch: list[tuple[_Terms, Any, _Info]]) -> None:
        """Pass on a batch and what waits in all the subscriptions; if latched, in the order in which it was sent."""
        batch += [(own, *taken) for own in self._subscriptions for taken in islice(self._waiting(own), _DEPTH)]
        if self._latched:
            batch.sort(key=lambda entry: entry[2].get("source_timestamp") or 0)
        for own, message, info in batch:
            if not self._subscriptions or (self._ordered and not self._is_next(own, info)):
                continue
            if self._ordered and self._is_stored(own, info):
                self._stored = message, info
            else:
                self._pass_on_stored()
                self._pass_on(message, info)

    def _is_stored(self, terms: _Terms, info: _Info) -> bool:
        """Whether a message was published before this node subscribed, and not just stamped by a slow clock."""
        early = 0 < (info.get("source_timestamp") or 0) < self._created
        possible = terms.latched or (self._leaks and any(other.latched for other in self._subscriptions))
        return early and possible and time.monotonic() - self._subscribed < 1

    def _pass_on_stored(self) -> None:
        stored, self._stored = self._stored, None
        if stored:
            self._pass_on(*stored)

    def _waiting(self, terms: _Terms) -> Iterator[tuple[Any, _Info]]:
        """Take a subscription's queued messages, for as long as it is open."""
        while (subscription := self._subscriptions.get(terms)) is not None:
            before = time.monotonic_ns()
            with subscription.handle:
                taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
            if taken is None:
                if self.estimated:
                    self._backlogs[terms].emptied = before
                return
            yield taken[0], self._dated(terms, taken[1])

    def _dated(self, terms: _Terms, info: _Info) -> _Info:
        """The info of a message that has just been taken, with an estimate of its arrival if need be."""
        if self.estimated:
            now, sent = time.time_ns(), max(0, info["source_timestamp"])  # Cyclone's mark for no time is negative.
            place, waited = self._backlogs[terms].place(sent, now, time.monotonic_ns())
            info.update(source_timestamp=sent, received_timestamp=now - waited, place=place)
        return info

    def _is_next(self, terms: _Terms, info: _Info) -> bool:
        """Whether a message of an ordered topic is neither a copy nor outdated. If so, it is noted as passed on."""
        if not (sent := info.get("source_timestamp")):
            return True
        key = sent, info.get("publication_sequence_number")
        # If the widest subscription's message looks old and is not a stored one, the publisher's clock is behind.
        outdated = sent < self._newest and (terms != self._widest or self._is_stored(terms, info))
        if outdated or (sent <= self._newest and key in self._passed):
            return False
        self._passed.append(key)
        self._newest = max(self._newest, sent)
        return True

    def _pass_on(self, message: Any, info: _Info) -> int:
        """Hand over a message with the nanoseconds that it has waited, and return those."""
        now = time.time_ns()
        self.arrived = info.get("received_timestamp") or now
        self.place, waited = info.get("place") or self.arrived, max(0, now - self.arrived)
        self.sent = info.get("source_timestamp") or 0
        self._callback(message, waited)
        # `message_lost` does not see the subscriber's own queue overflow. A gap in this sequence does.
        countable = self._alone and (self._ordered or len(self._subscriptions) == 1)
        number = info.get("publication_sequence_number")
        self.numbered, sequence = number is not None, number if countable else None
        if sequence and self._sequence and sequence > self._sequence:
            self.missed += sequence - self._sequence - 1
        self._sequence = sequence
        return waited


class _NearName:
    """Suggests a similar name for a topic that nobody publishes. Rate-limited, as it is slow on a large graph."""

    def __init__(self, node: Node, topic: str) -> None:
        self._node, self._topic = node, topic
        self._others: list[str] = []
        self._hint, self._next_look = "", 0.0

    def hint(self) -> str:
        """The words to add to a message, or nothing."""
        if time.monotonic() >= self._next_look:
            self._next_look = time.monotonic() + 1
            others = [name for name, _ in self._node.get_topic_names_and_types() if name != self._topic]
            if others != self._others:
                namespaced = [name for name in others if name.endswith(self._topic)]
                alike = get_close_matches(self._topic, others, n=1, cutoff=0.7) or namespaced[:1]
                self._others, self._hint = others, "".join(f"; did you mean {name}?" for name in alike)
        return self._hint


class Arrivals:
    """Keeps the messages of the `ordered` topics, a trigger's or a held state's, in their place among the others.

    The executor takes from each topic in turn, so where states queue up, a start or a new goal would overtake them.
    `deliver` gets a topic, its message, and how long the message has waited, in nanoseconds of system time.
    """

    def __init__(self, ordered: Collection[str], deliver: Callable[[str, Any, int], None]) -> None:
        self._ordered, self._deliver = ordered, deliver
        self.subscriptions: dict[str, AnySubscription] = {}
        self._batch: list[tuple[int, str, Any, int]] = []
        """Each message with its place, its topic and when it arrived."""
        self._latest: dict[str, int] = {}
        """For each topic in the batch, the place of its latest message."""

    def receive(self, topic: str, message: Any, waited: int) -> None:
        """Take a subscription's message. Call `release` once it has given all that it took."""
        if not self._ordered:
            self._deliver(topic, message, waited)
        else:
            subscription = self.subscriptions[topic]
            self._latest[topic] = max(self._latest.get(topic, 0), subscription.place)
            self._batch.append((self._latest[topic], topic, message, subscription.arrived))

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
        self._latest = {topic: place for place, topic, _, _ in self._batch}
        for _, topic, message, arrived in batch[: len(batch) - len(self._batch)]:
            self._deliver(topic, message, max(0, time.time_ns() - arrived))
