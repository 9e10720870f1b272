"""Which topics a spec needs, and what reads each of them."""

from collections.abc import Callable
from functools import partial
from typing import Any

from trajcert.errors import InputError
from trajcert.spec.model import Spec
from trajcert.spec.sources import Trigger
from trajcert.stream.channel import Channel
from trajcert.stream.poses import PoseReader
from trajcert.stream.target import Target
from trajcert.stream.topics import TopicReader
from trajcert.stream.triggers import TriggerReader

TF, TF_STATIC = "/tf", "/tf_static"
Handler = Callable[[Any, int], None]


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
        groups.setdefault(source.label, Channel(source.label, [], held=source.hold)).columns.append(column)
    return sorted(groups.values(), key=lambda channel: channel.held)


class MessageReader:
    """Gives a target the samples, starts and ends in a stream of messages."""

    def __init__(self, spec: Spec, channels: list[Channel], target: Target) -> None:
        self.handlers: dict[str, list[Handler]] = {}
        """What to call with each message of each topic, and its receive time in nanoseconds."""
        self.takes_bytes: set[str] = set()
        """The topics whose handlers also take a message's CDR bytes, which is much faster."""
        self.trigger_topic: str | None = None
        self._topics: dict[str, TopicReader] = {}

        sources = list(spec.state.values())
        by_topic: dict[str | None, list[int]] = {}
        for index, channel in enumerate(channels):
            by_topic.setdefault(sources[channel.columns[0]].topic, []).append(index)
        for topic, indices in by_topic.items():
            if topic is not None:
                self._topics[topic] = TopicReader(spec, channels, indices, target)
                self._listen(topic, self._topics[topic].receive)
            else:
                poses = PoseReader(spec, channels, indices, target)
                self._listen(TF, partial(poses.receive, False))
                self._listen(TF_STATIC, partial(poses.receive, True))
                self.takes_bytes = {TF, TF_STATIC} - by_topic.keys()
        if isinstance(spec.episodes.start, Trigger):
            trigger = TriggerReader(spec.episodes.start, target)
            self.trigger_topic = trigger.topic
            self._listen(trigger.topic, trigger.receive)

    @property
    def frames(self) -> dict[str, str]:
        """The frame_id of each topic that has one."""
        return {topic: reader.frame for topic, reader in self._topics.items() if reader.frame}

    def _listen(self, topic: str, handler: Handler) -> None:
        self.handlers.setdefault(topic, []).append(handler)
