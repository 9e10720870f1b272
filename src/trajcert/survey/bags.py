"""The topics and tf links of a bag."""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterable
from operator import attrgetter
from typing import Any

import numpy as np

from trajcert.errors import InputError
from trajcert.messages.fields import UnusableError, angle_of, numeric_items, stamp_of, type_name
from trajcert.messages.reductions import compile_reduction
from trajcert.messages.tf_tree import is_link
from trajcert.recordings.bags.decoding import Decoder
from trajcert.recordings.bags.reader import Bag, play
from trajcert.recordings.formats.base import Take, Topic
from trajcert.spec.feedback import NAV2
from trajcert.spec.sources import TfTopics
from trajcert.survey.facts import CLEARANCE, Field, Stream, Survey, is_scan, validity

_MOST_FIELDS, _BLOCK = 500, 4096
_NO_STATES = ("header.", "goal_id.uuid")
_SETTLED = 20
"""After so many messages without an array element, a topic's fields are taken to be fixed and are read faster."""


def survey_bag(bag: Bag) -> Survey:
    """Every topic. One that cannot be decoded still has its count and its times."""
    watchers: dict[str, _Watcher] = {}

    def watcher(name: str, kind: str, **source: str) -> _Watcher:
        return watchers.get(name) or watchers.setdefault(name, _Watcher(Stream(name, kind), source))

    def by_instance(topic: Topic) -> Take:
        decode = Decoder(topic, NAV2)

        def take(data: bytes, received: int) -> None:
            message = decode(data)
            where = {tag: getattr(message, tag) for tag in topic.tags}
            if (key := f"{topic.name} {where}") not in watchers:
                stream = Stream(topic.name, topic.type, where=where)
                watchers[key] = _Watcher(stream, {"topic": topic.name, "where": where})
            watchers[key].received.append(received)
            watchers[key].take(message, None)

        return take

    def choose(topic: Topic) -> Take:
        if topic.tags:
            return by_instance(topic)
        own, decode = watcher(topic.name, topic.type, topic=topic.name), Decoder(topic, NAV2)
        is_tf = topic.type.endswith(("/TFMessage", "/tfMessage", ".FrameTransform", ".FrameTransforms"))
        elsewhere = "/" + topic.name.lstrip("/") != TfTopics().topic

        def take(data: bytes, received: int) -> None:
            own.received.append(received)
            if own.stream.problem or (is_tf and topic.name.endswith("_static")):
                return
            try:
                message = decode(data)
            except InputError as error:
                own.stream.problem = str(error)
                return
            if not is_tf or not hasattr(message, "transforms"):
                own.take(message, getattr(message, "header", None))
                return
            for link in message.transforms:
                child, parent = link.child_frame_id.lstrip("/"), link.header.frame_id.lstrip("/")
                if not is_link(parent, child):
                    continue
                name = f"tf: {child} in {parent}" + f" on {topic.name}" * elsewhere
                moving = watcher(name, "tf link", **{"frame": child, "in": parent})
                if elsewhere:
                    moving.stream.settings["tf"] = {"topic": topic.name}
                moving.received.append(received)
                moving.take(link.transform, link.header)

        return take

    notes, ended = play(bag, choose, lambda _: None)
    return Survey([watchers[name].finish(ended) for name in sorted(watchers)], notes)


class _Watcher:
    """Sums up one stream's messages, a block at a time."""

    def __init__(self, stream: Stream, source: dict[str, Any]) -> None:
        self.stream, self._source = stream, source
        self.received, self._stamps = array("q"), array("q")
        self._values: dict[str, list[Any]] = defaultdict(list)
        self._fixed: attrgetter[Any] | None = None
        self._kind: type | None = None
        self._is_uniform = True
        self._is_scan = is_scan(stream)
        self._clearances: list[float] = []

    def take(self, message: Any, header: Any) -> None:
        if hasattr(getattr(header, "stamp", None), "nanosec"):
            self._stamps.append(stamp_of(header.stamp))
            self.stream.clock = "header"
            self.stream.frames.add(getattr(header, "frame_id", "").lstrip("/"))
        elif type_name(message).startswith("px4_msgs/") and hasattr(message, "timestamp"):
            self._stamps.append(1000 * int(message.timestamp) % 2**62)
            self.stream.clock = "`timestamp`"
            self.stream.settings = {"time": {"field": "timestamp", "scale": 1e-6}}
        if type(message) is not self._kind:  # JSON messages of one topic may differ in their fields.
            self._fixed, self._is_uniform, self._kind = None, self._kind is None, type(message)
        items: Iterable[tuple[str, Any]] = (
            zip(self._values, self._fixed(message), strict=True) if self._fixed else numeric_items(message)
        )
        for path, value in items:
            if path in self._values or (len(self._values) < _MOST_FIELDS and not path.startswith(_NO_STATES)):
                self._values[path].append(value)
        if self._is_scan:
            self._clearances.append(_clearance(message))
        if len(self.received) == _SETTLED and len(self._values) > 1 and "[" not in "".join(self._values):
            self._fixed = attrgetter(*self._values) if self._is_uniform else None
        if len(self.received) % _BLOCK == 0:
            self._flush()

    def _flush(self) -> None:
        for path, values in self._values.items():
            self._add_valid(path, values)
            quaternion = path.removesuffix(".w")
            parts = [self._values.get(f"{quaternion}.{axis}", []) for axis in "xyzw"]
            if path == "q[3]" and self.stream.type.startswith("px4_msgs/"):  # An array, with w first.
                quaternion, parts = "q", [self._values[f"q[{index}]"] for index in (1, 2, 3, 0)]
            if all(parts):
                yaws = [angle_of("yaw", *q) for q in zip(*parts, strict=True)]
                self._add(f"{quaternion} as yaw", {"field": quaternion, "as": "yaw"}, yaws)
        for values in self._values.values():
            values.clear()
        if self._clearances:
            self._add(CLEARANCE, {"field": "ranges", "as": "min"}, self._clearances)
            self._clearances.clear()

    def _add_valid(self, path: str, values: list[Any]) -> None:
        flag, valid = validity(self.stream, path, self._values) or ("", None)
        if valid is None or len(self._values[flag]) != len(values):
            self._add(path, {"field": path}, values)
            return
        least = 1 if valid == flag else valid["min"]
        usable = [value for value, state in zip(values, self._values[flag], strict=True) if state >= least]
        self._add(path, {"field": path, "valid": valid}, usable)
        self.stream.fields[path].invalid += len(values) - len(usable)

    def _add(self, name: str, source: dict[str, Any], values: list[Any]) -> None:
        self.stream.fields.setdefault(name, Field(self._source | source)).add(values, starts_run=False)

    def finish(self, ended: int | None) -> Stream:
        self._flush()
        stream, stamps = self.stream, np.array(self._stamps)
        stream.messages = len(self.received)
        for tag in (*stream.where, *("sysid", "compid") * stream.type.startswith("mavlink/")):
            stream.fields.pop(tag, None)
        stream.frames.discard("")
        if stream.messages:
            stream.clock = stream.clock if stamps.any() else "receive"
            stream.time(stamps[stamps != 0] if stamps.any() else self.received, (ended or 0) - max(self.received))
        return stream


def _clearance(scan: Any) -> float:
    try:
        return float(compile_reduction("ranges", "min", scan)(scan))
    except (UnusableError, InputError):
        return math.nan
