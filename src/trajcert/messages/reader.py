"""Which topics a spec needs, and how the messages of each become samples."""

import math
from collections.abc import Callable
from decimal import Decimal
from functools import partial
from typing import Any

from trajcert.errors import InputError
from trajcert.messages.fields import (
    AbsentError,
    Getter,
    UnlistedError,
    UnusableError,
    compile_field,
    compile_number,
    stamp_of,
)
from trajcert.messages.samples import Channel, Sample, SampleSink
from trajcert.messages.tf import PoseReader
from trajcert.messages.triggers import TriggerReader
from trajcert.messages.values import compile_source, compile_where, projection
from trajcert.runs.episode import NANOSECONDS
from trajcert.spec.model import Spec
from trajcert.spec.sources import INVALID, Time, TimeField, Trigger, Where, describe_where

Handler = Callable[[Any, int], None]
_INCOMPLETE = "that lacked a field of the spec"


def channels_of(spec: Spec) -> list[Channel]:
    """The states, grouped by what always arrives together.

    A named joint is a group of its own, since the joints of one topic may come from several publishers.
    """
    groups: dict[str, Channel] = {}
    for column, (name, source) in enumerate(spec.state.items()):
        if source.expr:
            continue
        if not source.origin:
            raise InputError(
                f"state.{name}: names no topic, so it can be read from tables only. "
                f"Write it like `{name}: {{topic: /odom, field: pose.pose.position.x}}`."
            )
        lapses = column in spec.feedback
        channel = Channel(source.label, [], held=source.hold or lapses, lapses=lapses)
        groups.setdefault(source.label, channel).columns.append(column)
    return sorted(groups.values(), key=lambda channel: channel.held)


class MessageReader:
    """Reads samples, run starts and run ends from messages, and passes them to a sink."""

    def __init__(self, spec: Spec, channels: list[Channel], sink: SampleSink) -> None:
        self.handlers: dict[str, list[Handler]] = {}
        """What to call with each message of each topic, and its receive time in nanoseconds."""
        self.takes_bytes: set[str] = set()
        """The topics whose handlers also take a message's CDR bytes, which is much faster."""
        self.trigger_topic: str | None = None
        self.static_topic: str | None = None
        """The topic of tf's static links, if tf is read. A robot need not have it."""
        self._trigger: TriggerReader | None = None
        self._topics: dict[str, TopicReader] = {}

        sources = list(spec.state.values())
        by_topic: dict[str | None, list[int]] = {}
        for index, channel in enumerate(channels):
            by_topic.setdefault(sources[channel.columns[0]].topic, []).append(index)
        for topic, indices in by_topic.items():
            if topic is not None:
                self._topics[topic] = TopicReader(spec, channels, indices, sink)
                self._listen(topic, self._topics[topic].receive)
            else:
                poses = PoseReader(spec, channels, indices, sink)
                self.static_topic = spec.tf.static_topic
                self._listen(spec.tf.topic, partial(poses.receive, False))
                self._listen(self.static_topic, partial(poses.receive, True))
                self.takes_bytes = {spec.tf.topic, self.static_topic} - by_topic.keys()
        if isinstance(spec.episodes.start, Trigger):
            self._trigger = trigger = TriggerReader(spec.episodes.start, spec.episodes.preempt, sink)
            self.trigger_topic = trigger.topic
            # A message with both the field and a state is in the run if the field says so, so the trigger goes first.
            handlers = self.handlers.setdefault(trigger.topic, [])
            handlers.insert(0 if spec.episodes.start.field else len(handlers), trigger.receive)

    @property
    def trigger_problem(self) -> str:
        """Why the trigger's messages cannot start a run, or nothing."""
        return self._trigger.problem if self._trigger else ""

    @property
    def trigger_doubt(self) -> str:
        """Why the trigger's latest message cannot start a run, or nothing."""
        return self._trigger.doubt if self._trigger else ""

    @property
    def frames(self) -> dict[str, str]:
        """The frame_id of each topic that has one."""
        return {topic: reader.frame for topic, reader in self._topics.items() if reader.frame}

    def _listen(self, topic: str, handler: Handler) -> None:
        self.handlers.setdefault(topic, []).append(handler)


class TopicReader:
    """Gives a sink the samples in one topic's messages. `indices` are that topic's channels."""

    def __init__(self, spec: Spec, channels: list[Channel], indices: list[int], sink: SampleSink) -> None:
        self._time, self._channels, self._sink = spec.time, channels, sink
        sources = list(spec.state.values())
        self._sources = {index: [sources[column] for column in channels[index].columns] for index in indices}
        self._names = list(spec.state)
        self._held = [index for index in indices if channels[index].held]
        if self._held == indices:
            self._time = "receive"  # A held value needs no stamp, so its message need not have the spec's time field.
        for source in sources:
            if source.datum:
                projection(source.datum)  # Load it now, so that the first message is not delayed.
        self._getters: dict[int, list[Getter]] = {}
        self._filters: dict[int, Getter] = {}
        self._unmatched: set[int] = set()
        """The channels whose `where` no message has met yet."""
        self._clock: Getter | None = None
        self._kind: type | None = None
        self._frames: dict[int, str] = {}

    @property
    def frame(self) -> str:
        """The frame_id of the first channel that has one."""
        return self._frames[min(self._frames)] if self._frames else ""

    def receive(self, message: Any, received: int) -> None:
        """Take a message."""
        try:
            self._take(message, received)
        except InputError as error:
            for index in self._held:
                self._withdraw(index, received, error)
            raise

    def _withdraw(self, index: int, received: int, error: InputError) -> None:
        """A held channel's new message cannot be read. Its old values are out of date, so replace them with NaN."""
        channel = self._channels[index]
        doubt = f"{INVALID.format(self._names[channel.columns[0]])}: {str(error).rstrip('.')}, on {channel.name}"
        self._sink.add(index, Sample(None, received, [math.nan] * len(channel.columns), doubt))

    def _take(self, message: Any, received: int) -> None:
        if self._clock is None or message.__class__ is not self._kind:
            self._clock, self._getters, self._kind = _compile_clock(self._time, message), {}, message.__class__
            self._filters = {}
        stamp, frame = self._clock(message), getattr(getattr(message, "header", None), "frame_id", "").lstrip("/")
        for index, sources in self._sources.items():
            try:
                if sources[0].where and not self._is_wanted(index, sources[0].where, message):
                    continue
                if index not in self._getters:
                    self._getters[index] = [compile_source(source, message) for source in sources]
                values, doubt = self._read(index, message, received)
            except AbsentError as error:
                self._channels[index].problem = str(error)
                if not isinstance(error, UnlistedError):  # That is another publisher's message, with other joints.
                    self._sink.miss(index, received, self._present(index, message), _INCOMPLETE)
                    if index in self._held:
                        self._withdraw(index, received, error)
                continue
            if frame and not doubt and frame != (first := self._frames.setdefault(index, frame)):
                raise InputError(
                    f"the frame_id changed from `{first}` to `{frame}`. The spec's sets need all data in one frame."
                )
            self._sink.add(index, Sample(stamp, received, values, doubt))

    def _is_wanted(self, index: int, where: Where, message: Any) -> bool:
        """Whether a message is of the kind that a channel reads. Any other leaves the channel silent."""
        if index not in self._filters:
            self._filters[index] = compile_where(where, message)
        if self._filters[index](message):
            if index in self._unmatched:
                self._unmatched.remove(index)
                self._channels[index].problem = ""
            return True
        if index not in self._getters and not self._channels[index].problem:
            self._unmatched.add(index)
            self._channels[index].problem = f"no message has {describe_where(where)}, which `where` asks for."
        return False

    def _read(self, index: int, message: Any, received: int) -> tuple[list[float], str]:
        """A channel's values, and why one is invalid, if so. That one is NaN, which is in no set and never ok."""
        values, doubt, problem = [], "", ""
        for get in self._getters[index]:
            try:
                values.append(get(message))
            except UnusableError as error:
                if not doubt:
                    channel, problem = self._channels[index], str(error)
                    doubt = f"{INVALID.format(self._names[channel.columns[len(values)]])}: {problem} on {channel.name}"
                values.append(math.nan)
        if doubt:
            self._sink.miss(index, received, [None] * len(values), f"in which {problem}")
        return values, doubt

    def _present(self, index: int, message: Any) -> list[float | None]:
        """Those of a channel's values that a message has."""
        values: list[float | None] = []
        for source in self._sources[index]:
            try:
                values.append(compile_source(source, message)(message))
            except (AbsentError, UnusableError):
                values.append(None)
        return values


def _compile_clock(time: Time, message: Any) -> Getter:
    """A function that reads the stamp, or None, from messages like this one."""
    if isinstance(time, TimeField):
        get = compile_field(time.field, message)
        if hasattr(get(message), "nanosec"):
            return lambda message: stamp_of(get(message))
        compile_number(time.field, None, message)
        unit = Decimal(repr(time.scale)) * NANOSECONDS
        return lambda message: round(Decimal(str(get(message))) * unit) if math.isfinite(get(message)) else 0
    if time == "header" and hasattr(getattr(getattr(message, "header", None), "stamp", None), "nanosec"):
        return lambda message: (stamp := message.header.stamp).sec * NANOSECONDS + stamp.nanosec
    return lambda _: None
