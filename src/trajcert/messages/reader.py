"""Which topics a spec needs, and what reads each of them."""

from collections.abc import Callable
from functools import partial
from typing import Any

from trajcert.errors import InputError
from trajcert.messages.channel import Channel
from trajcert.messages.target import Target
from trajcert.messages.tf import PoseReader
from trajcert.messages.topics import TopicReader
from trajcert.messages.triggers import TriggerReader
from trajcert.spec.model import Spec
from trajcert.spec.sources import Trigger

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
    """Reads samples, run starts and run ends from messages, and passes them to a target."""

    def __init__(self, spec: Spec, channels: list[Channel], target: Target) -> None:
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
                self._topics[topic] = TopicReader(spec, channels, indices, target)
                self._listen(topic, self._topics[topic].receive)
            else:
                poses = PoseReader(spec, channels, indices, target)
                self.static_topic = spec.tf.static_topic
                self._listen(spec.tf.topic, partial(poses.receive, False))
                self._listen(self.static_topic, partial(poses.receive, True))
                self.takes_bytes = {spec.tf.topic, self.static_topic} - by_topic.keys()
        if isinstance(spec.episodes.start, Trigger):
            self._trigger = trigger = TriggerReader(spec.episodes.start, spec.episodes.preempt, target)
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
