"""From messages to samples, as the spec's state sources say."""

import math
from collections.abc import Callable
from decimal import Decimal
from functools import partial
from typing import Any, Protocol

from trajcert.errors import InputError
from trajcert.runs.episode import NANOSECONDS
from trajcert.spec.model import Spec
from trajcert.spec.sources import Source, TimeField, Trigger
from trajcert.stream.channel import Channel, Sample
from trajcert.stream.cutter import Cutter
from trajcert.stream.fields import (
    AbsentError,
    Getter,
    angle_of,
    compile_field,
    compile_number,
    stamp_of,
    type_name,
)
from trajcert.stream.frames import FrameTree, OldLinkError, Pose
from trajcert.stream.triggers import Signals, TriggerReader

TF, TF_STATIC = "/tf", "/tf_static"
Handler = Callable[[Any, int], None]


class Target(Signals, Protocol):
    """What takes the samples: a timeline, or a log of them."""

    def add(self, index: int, sample: Sample) -> None:
        """Take a sample of a channel."""


def channels_of(spec: Spec) -> list[Channel]:
    """The states, grouped by what always arrives together.

    A named joint is a group of its own, since the joints of one topic may come from several publishers.
    """
    groups: dict[str, Channel] = {}
    for column, (name, source) in enumerate(spec.state.items()):
        if not source.field:
            raise InputError(
                f"state.{name}: names no topic, so it can be read from tables only. "
                f"Write it like `{name}: {{topic: /odom, field: pose.pose.position.x}}`."
            )
        groups.setdefault(source.label, Channel(source.label, [])).columns.append(column)
    return list(groups.values())


class MessageReader:
    """Gives a target the samples, starts and ends in a stream of messages."""

    def __init__(self, spec: Spec, channels: list[Channel], target: Target) -> None:
        self._spec, self._channels, self._target = spec, channels, target
        self._sources = list(spec.state.values())
        self._getters: dict[int, list[Getter]] = {}
        self._clocks: dict[str, Getter] = {}
        self._tree = FrameTree(round(spec.gap * NANOSECONDS))
        self.frames: dict[str, str] = {}
        """The frame_id of each topic."""
        self.handlers: dict[str, list[Handler]] = {}
        """What to call with each message of each topic, and its receive time in nanoseconds."""

        by_topic: dict[str | None, list[int]] = {}
        for index, channel in enumerate(channels):
            by_topic.setdefault(self._sources[channel.columns[0]].topic, []).append(index)
        for topic, indices in by_topic.items():
            if topic is not None:
                self._listen(topic, partial(self._read_topic, topic, indices))
            else:
                self._listen(TF, partial(self._read_tf, indices, False))
                self._listen(TF_STATIC, partial(self._read_tf, indices, True))
        self.trigger_topic: str | None = None
        if isinstance(spec.episodes.start, Trigger):
            trigger = TriggerReader(spec.episodes.start, target)
            self.trigger_topic = trigger.topic
            self._listen(trigger.topic, trigger.receive)

    def _listen(self, topic: str, handler: Handler) -> None:
        self.handlers.setdefault(topic, []).append(handler)

    def _read_topic(self, topic: str, indices: list[int], message: Any, received: int) -> None:
        frame = getattr(getattr(message, "header", None), "frame_id", "")
        if frame and frame != self.frames.get(topic):
            first = self.frames.setdefault(topic, frame.lstrip("/"))
            if frame.lstrip("/") != first:
                raise InputError(f"the frame_id changed from `{first}` to `{frame}`. Sets are drawn in one frame.")
        if topic not in self._clocks:
            self._clocks[topic] = self._compile_clock(message)
        stamp = self._clocks[topic](message)
        for index in indices:
            try:
                if index not in self._getters:
                    sources = [self._sources[column] for column in self._channels[index].columns]
                    self._getters[index] = [compile_number(str(s.field), s.angle, message) for s in sources]
                values = [get(message) for get in self._getters[index]]
            except AbsentError as error:
                self._channels[index].problem = str(error)
            else:
                self._target.add(index, Sample(stamp, received, values))

    def _compile_clock(self, message: Any) -> Getter:
        time = self._spec.time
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

    def _read_tf(self, indices: list[int], static: bool, message: Any, received: int) -> None:
        if not type_name(message).lower().endswith("/tfmessage"):
            raise InputError(f"a tf source needs a tf2_msgs/msg/TFMessage there, not a {type_name(message)}.")
        links = self._tree.update(message, static, received)
        for index in indices:
            sources = [self._sources[column] for column in self._channels[index].columns]
            try:
                chain = self._tree.chain(str(sources[0].frame).lstrip("/"), str(sources[0].reference).lstrip("/"))
                pacing = self._tree.pacing_link(chain)
                for link, stamp, transform in links:
                    if link == pacing:
                        pose = self._tree.pose(chain, pacing, stamp, transform)
                        values = [_pose_field(pose, source) for source in sources]
                        self._target.add(
                            index, Sample(None if self._spec.time == "receive" else stamp, received, values)
                        )
            except AbsentError as error:
                self._channels[index].problem = str(error)
                if isinstance(error, OldLinkError):
                    self._target.signal(partial(Cutter.fault, reason=str(error).rstrip(".")), received)


def _pose_field(pose: Pose, source: Source) -> float:
    if source.angle:
        return angle_of(source.angle, *pose[3:])
    part, axis = str(source.field).split(".")
    return pose["xyzw".index(axis) + (3 if part == "rotation" else 0)]
