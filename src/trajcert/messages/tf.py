"""From tf messages to samples."""

from collections.abc import Callable
from typing import Any, cast

from trajcert.messages.fields import AbsentError, angle_of
from trajcert.messages.samples import Channel, Sample, SampleSink
from trajcert.messages.tf_tree import Chain, FrameTree, Link, Pose, links_of
from trajcert.runs.episode import NANOSECONDS
from trajcert.spec.model import Spec
from trajcert.spec.sources import Angle, Source

_UNCONNECTED = "that came while tf did not connect the two frames"


class PoseReader:
    """Makes a sample for each transform of a channel's pacing link (see `Chain`). `indices` are the tf channels."""

    def __init__(self, spec: Spec, channels: list[Channel], indices: list[int], sink: SampleSink) -> None:
        self._channels, self._sink, self._by_stamp = channels, sink, spec.time != "receive"
        sources = list(spec.state.values())
        self._sources = {index: [sources[column] for column in channels[index].columns] for index in indices}
        self._tree = FrameTree(round(spec.gap * NANOSECONDS), self._by_stamp, spec.tf)
        self._interpolates = spec.tf.interpolate and self._by_stamp
        self._version = 0
        self._chains: dict[int, Chain] = {}
        self._pacing: dict[int, str] = {}
        """Each channel's pacing link, from when its two frames were last connected."""
        self._outer: dict[str, Callable[[int, int], None]] = {}
        """What takes the stamps of each moving link that is in a chain but does not pace it."""

    def receive(self, static: bool, message: Any, received: int) -> None:
        """Take a TFMessage, or its bytes."""
        links = links_of(message)
        self._tree.update(links, static, received)
        if self._version != self._tree.version:
            self._connect([link[1] for link in links], received)
        if self._outer and not static:
            self._follow(links, received)
        for index, pacing in self._pacing.items():
            for parent, child, stamp, paced in links:
                if child != pacing:
                    continue
                if (chain := self._chains.get(index)) and parent == self._tree.links[child].parent:
                    self._sample(index, chain, stamp, paced, received)
                else:
                    self._sink.miss(index, received, [None] * len(self._sources[index]), _UNCONNECTED)
        stamps = {link[1]: link[2] for link in links}
        for index, chain in self._chains.items():
            self._glimpse(index, chain, stamps, received)

    def _sample(self, index: int, chain: Chain, stamp: int, paced: Pose, received: int) -> None:
        """Nothing waits for a later transform. If the pose is interpolated, the plain one is checked too."""
        values, doubt = self._values(index, chain, stamp, paced, received)
        if self._interpolates and (pose := self._tree.interpolated(chain, stamp, paced, received)):
            fields = [_pose_field(pose, source) for source in self._sources[index]]
            self._sink.add(index, Sample(stamp, received, fields, doubt))
            self._sink.glimpse(index, received, values)
        else:
            self._sink.add(index, Sample(stamp if self._by_stamp else None, received, values, doubt))

    def _follow(self, links: list[Link], received: int) -> None:
        """Note the outer links' stamps. One that is zero, or has never changed, tells no time."""
        for _, child, stamp, _ in links:
            if child in self._outer and stamp and self._tree.links[child].ticks:
                self._outer[child](stamp, received)

    def _watch(self, index: int, chain: Chain) -> None:
        links = {child: self._tree.links[child] for child in (*chain.up, *chain.down) if child != chain.pacing}
        names = {child: f"the tf link `{link.parent}` > `{child}`" for child, link in links.items() if not link.static}
        self._outer |= self._sink.watch_links(index, names)

    def _glimpse(self, index: int, chain: Chain, stamps: dict[str, int], received: int) -> None:
        """Pass on the newest pose if a faster or future-stamped link has an update that no sample includes."""
        paced = stamps.get(chain.pacing)
        unseen = any(stamps.get(link, paced) != paced for link in (*chain.up, *chain.down))
        if unseen and (pose := self._tree.latest(chain)):
            self._sink.glimpse(index, received, [_pose_field(pose, source) for source in self._sources[index]])

    def _connect(self, just_come: list[str], received: int) -> None:
        """Find each channel's chain in a tree that has changed."""
        self._chains, self._tree.in_use = {}, None
        for index, (source, *_) in self._sources.items():
            try:
                chain = self._tree.chain(str(source.frame).lstrip("/"), str(source.reference).lstrip("/"))
            except AbsentError as error:
                self._channels[index].problem = str(error)
                continue
            if index not in self._pacing:
                self._account_for_earlier(index, chain, just_come.count(chain.pacing), received)
            self._chains[index], self._pacing[index], self._channels[index].problem = chain, chain.pacing, ""
            if self._by_stamp:
                self._watch(index, chain)
        if len(self._chains) == len(self._sources):
            self._tree.in_use = {link for chain in self._chains.values() for link in (*chain.up, *chain.down)}
        self._version = self._tree.version

    def _account_for_earlier(self, index: int, chain: Chain, new: int, received: int) -> None:
        """Report the poses from before the frames were connected. The last `new` entries are not among them."""
        history = self._tree.links[chain.pacing]
        for _ in range(history.count - max(len(history.entries), new)):
            self._sink.miss(index, received, [None] * len(self._sources[index]), _UNCONNECTED)
        for stamp, paced in list(history.entries)[: -new or None]:
            self._sink.miss(index, received, [*self._values(index, chain, stamp, paced, received)[0]], _UNCONNECTED)

    def _values(self, index: int, chain: Chain, stamp: int, paced: Pose, received: int) -> tuple[list[float], str]:
        pose, doubt = self._tree.pose(chain, stamp, paced, received)
        return [_pose_field(pose, source) for source in self._sources[index]], doubt


def _pose_field(pose: Pose, source: Source) -> float:
    if source.angle:
        return angle_of(cast(Angle, source.angle), *pose[3:])
    part, axis = str(source.field).split(".")
    return pose["xyzw".index(axis) + (3 if part == "rotation" else 0)]
