"""The player node: the topics of a bag that a certificate reads, played to its monitor on one clock."""

import time
from collections.abc import Callable, Generator, Iterator
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.duration import Duration
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import deserialize_message
from rosgraph_msgs.msg import Clock
from std_srvs.srv import Trigger

from trajcert.certificate.file import load_certificate
from trajcert.errors import InputError, count
from trajcert.messages.fields import stamp_of
from trajcert.messages.reader import MessageReader, channels_of
from trajcert.nodes.base import LATCHED, BaseNode
from trajcert.nodes.subscription import message_class
from trajcert.recordings.bags.decoding import decompressed
from trajcert.recordings.bags.reader import Bag, no_topic, play, sole_namespace
from trajcert.recordings.discovery import discover
from trajcert.recordings.formats.base import Take, Topic
from trajcert.runs.episode import NANOSECONDS
from trajcert.spec.sources import TimeField
from trajcert.stream.offline import RecordedSamples

_CLOCK = "clock"
_DEPTH = 4000
_PATIENCE = 60.0
"""Seconds to wait for the monitor."""
_LAST_TICKS = 5
"""How often the last time is repeated before the open run is ended. /clock is read best effort."""


class Player(BaseNode):
    """Starts once the monitor listens, and exits once the monitor has judged the last message."""

    TICK = 0.01

    def __init__(self) -> None:
        super().__init__("player")
        self._spec = load_certificate(self.path("certificate", "The monitor's certificate.")).spec
        self._bag = _one_bag(self.path("bag", "The bag to play."))
        self._rate = self.setting("rate", 1.0, "The speed of playing.")
        if not 0 < self._rate < float("inf"):
            raise InputError(f"The parameter `rate` must be a number above 0, not {self._rate}.")
        self._topics: dict[str, Topic] = {}
        """The bag's topics, by their keys."""
        self._now: int | None = None
        """What /clock says, in nanoseconds. It stays None until playing starts, unless the bag's own clock is used."""
        self._survey()
        self._outlets: dict[str, list[Any]] = {}
        """The publishers of each topic that is played, by its key."""
        if not self._advertise():
            self._now = None  # Messages without stamps are timed by when they were received, as in `verify`.
        self._own_clock = self._now is not None
        self._clock_out = self.publisher(Clock, "/clock", 1)
        self._monitor_has_clock = False
        self.create_subscription(DiagnosticArray, "monitor/alerts", self._hear, LATCHED)
        self._requests = {name: self.create_client(Trigger, f"monitor/{name}") for name in ("start", "end")}
        self._steps = self._play()

    def tick(self) -> None:
        next(self._steps, None)
        self._publish_clock()

    def close(self) -> None:
        self._steps.close()

    def _survey(self) -> None:
        """Find the bag's topics, where its /clock starts, and when it ends."""

        def first_clock(data: bytes, _: int) -> None:
            self._now = self._now or _time_in(data)

        def note(topic: Topic) -> Take | None:
            self._topics[key := self._bag.key(topic.name)] = topic
            return first_clock if (key, topic.encoding) == (_CLOCK, "cdr") else None

        self._cuts: list[int] = []
        remarks, self._ended = play(self._bag, note, self._cuts.append)
        for remark in remarks:
            self.get_logger().warning(f"{self._bag.path}: {remark}")

    def _advertise(self) -> bool:
        """Make a publisher for each topic that the monitor reads. Returns whether any state has a stamp."""
        spec, channels = self._spec, channels_of(self._spec)
        reader = MessageReader(spec, channels, RecordedSamples(spec, channels))
        needed = [name for name in reader.handlers if name != reader.static_topic]
        pause = spec.episodes.pause.topic if spec.episodes.pause else None
        present = [topic.name for topic in self._topics.values()]
        home, stamped = sole_namespace(needed, present), reader.static_topic is not None
        for name in dict.fromkeys([*reader.handlers, *filter(None, [pause])]):
            places = [self.resolve_topic_name(name), name, *[f"{home}/{name}"] * (not name.startswith("/"))]
            key = next((key for key in map(self._bag.key, places) if key in self._topics), None)
            if key is None and name in needed:
                raise InputError(f"{self._bag.path}: {no_topic(spec, name, needed, present)}")
            if key is not None:
                kind = self._type_of(self._topics[key])
                stamped |= hasattr(kind, "header") and any(s.topic == name and not s.hold for s in spec.state.values())
                latched = name == reader.static_topic
                durability = DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE
                publisher = self.publisher(kind, name, QoSProfile(depth=_DEPTH, durability=durability))
                outlets = self._outlets.setdefault(key, [])
                if publisher.topic_name in (other.topic_name for other in outlets):  # As for `odom` and `/odom`.
                    self.destroy_publisher(publisher)
                else:
                    outlets.append(publisher)
        return isinstance(spec.time, TimeField) or (spec.time == "header" and stamped)

    def _type_of(self, topic: Topic) -> Any:
        if topic.encoding != "cdr":
            raise InputError(
                f"{self._bag.path}: {topic.name} is in `{topic.encoding}`, and only ROS 2 messages can be played. "
                "Use `trajcert verify`."
            )
        try:
            return message_class(topic.type)
        except (ImportError, AttributeError, ValueError):
            raise InputError(
                f"The type {topic.type} of {topic.name} is not installed. Source the workspace that has it."
            ) from None

    def _play(self) -> Generator[None, None, None]:
        """The whole replay. Each `yield` waits for the next tick."""
        publishers = [publisher for own in self._outlets.values() for publisher in own]
        due, latest, played = 0.0, None, 0
        for key, data, received in self._messages():
            if latest is None:
                self._follow(latest := received)
                yield from self._until(lambda: self._unready(publishers))
                if self._spec.live_start == "service":  # The whole bag is one run, as in `verify`.
                    yield from self._call("start")
                due = time.monotonic()
            if received > latest:
                due += (received - latest) / NANOSECONDS / self._rate
                while (left := due - time.monotonic()) > 0:
                    self._follow(max(latest, received - round(left * self._rate * NANOSECONDS)))
                    yield
            if not 0 <= latest - received <= self._spec.gap * NANOSECONDS:  # A small step back is not a reset.
                self._follow(latest := received)
            if key == _CLOCK and self._own_clock:
                self._now = _time_in(data)
            for publisher in self._outlets.get(key, ()):
                self._publish_clock()
                publisher.publish(bytes(decompressed(data)))
                played += 1
            if time.monotonic() > self.next_tick:  # If this node cannot keep up, it must still notice a signal.
                yield
        if not played:
            raise InputError(f"{self._bag.path}: has no messages on the spec's topics.")
        yield from [None] * _LAST_TICKS
        if not self._cuts:
            yield from self._call("end")  # The monitor first judges all that it has received.
        # Only now, since Fast DDS takes seconds to confirm, and an open run would go stale meanwhile.
        yield from self._until(
            lambda: [f"take all of {p.topic_name}" for p in publishers if not p.wait_for_all_acked(Duration())]
        )
        if self._cuts:
            raise InputError(f"{self._bag.path}: is cut off. A run that is open there counts as failed.")
        self.get_logger().info(f"played {count(played, 'message')}")
        self.exit_status = 0

    def _messages(self) -> Iterator[tuple[str, bytes, int]]:
        """The key, the bytes and the receive time of each message to play."""
        wanted = {*self._outlets, *[_CLOCK] * self._own_clock}
        keys: dict[Take, str] = {}

        def choose(topic: Topic) -> Take | None:
            def take(data: bytes, received: int) -> None:
                """Only stands for the topic."""

            keys[take] = self._bag.key(topic.name)
            return take if keys[take] in wanted else None

        for file in self._bag.parts:
            with self._bag.open(file) as storage:
                yield from ((keys[take], data, received) for take, data, received in storage.messages(choose))
        if self._ended is not None and not self._cuts:
            yield "", b"", self._ended  # Time runs on to the bag's end, so that a source that stops early is silent.

    def _unready(self, publishers: list[Any]) -> list[str]:
        """What the monitor has yet to do before it can hear the first message."""
        tasks = [f"offer monitor/{name}" for name, client in self._requests.items() if not client.service_is_ready()]
        for publisher in publishers:
            found = self.get_subscriptions_info_by_topic(publisher.topic_name)
            listens = ("monitor", self.get_namespace()) in ((one.node_name, one.node_namespace) for one in found)
            if not (listens and publisher.get_subscription_count()):
                tasks.append(f"subscribe to {publisher.topic_name}")
        return tasks + ["hear /clock"] * (not self._monitor_has_clock)

    def _until(self, tasks: Callable[[], list[str]]) -> Iterator[None]:
        """Wait until the monitor has no task left."""
        deadline = time.monotonic() + _PATIENCE
        while left := tasks():
            if time.monotonic() > deadline:
                raise InputError(
                    f"The monitor did not {left[0]} within {_PATIENCE:g} s. Does it run in this namespace and "
                    "ROS_DOMAIN_ID, with this certificate?"
                )
            yield

    def _call(self, service: str) -> Iterator[None]:
        answer = self._requests[service].call_async(Trigger.Request())
        yield from self._until(lambda: [f"answer monitor/{service}"] * (not answer.done()))

    def _hear(self, alerts: Any) -> None:
        self._monitor_has_clock |= stamp_of(alerts.header.stamp) > 0

    def _follow(self, received: int) -> None:
        if not self._own_clock:
            self._now = received

    def _publish_clock(self) -> None:
        if self._now is not None:
            message = Clock()
            message.clock.sec, message.clock.nanosec = divmod(max(1, self._now), NANOSECONDS)  # 0 means no clock.
            self._clock_out.publish(message)


def _one_bag(path: Path) -> Bag:
    found, _ = discover(path)
    if len(found) != 1:
        raise InputError(f"{path}: holds {count(len(found), 'recording')}. Name one bag.")
    if not isinstance(found[0], Bag):
        raise InputError(f"{path}: is not a bag, so it cannot be played. Use `trajcert verify`.")
    return found[0]


def _time_in(clock: bytes) -> int:
    return stamp_of(deserialize_message(bytes(decompressed(clock)), Clock).clock)
