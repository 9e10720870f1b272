"""The pose of one tf frame in another, from the links on /tf and /tf_static."""

import math
import struct
from collections import deque
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple

from trajcert.errors import InputError, nearest
from trajcert.messages.fields import AbsentError, stamp_of, type_name
from trajcert.messages.samples import clock_reach
from trajcert.runs.episode import NANOSECONDS
from trajcert.spec.sources import TfTopics

Pose = tuple[float, float, float, float, float, float, float]
"""x, y, z, then the quaternion's x, y, z, w."""
Link = tuple[str, str, int, Pose]
"""The parent frame, the child frame, the stamp in nanoseconds, and the child's pose in the parent."""

_ENCODINGS = {0: (">", 8), 1: ("<", 8), 6: (">", 4), 7: ("<", 4)}
"""The byte order and the alignment of a float64 for each kind of CDR, the format in which ROS 2 sends messages."""
_READERS = {order: [struct.Struct(order + form).unpack_from for form in ("I", "iII", "7d")] for order in "<>"}


def links_of(message: Any) -> list[Link]:
    """The links in a TFMessage, or in its bytes. To build the message of 50 links takes 30 times as long.

    Those that are not `is_link` are left out.
    """
    if isinstance(message, bytes):
        try:
            return _parse(message)
        except (struct.error, LookupError, ValueError):
            raise InputError("a message is damaged, or is not a tf2_msgs/msg/TFMessage.") from None
    if not type_name(message).lower().endswith(("/tfmessage", ".frametransform", ".frametransforms")):
        raise InputError(f"a tf source needs a tf2_msgs/msg/TFMessage there, not a {type_name(message)}.")
    links = []
    for link in message.transforms:
        header, p, q = link.header, link.transform.translation, link.transform.rotation
        pose = p.x, p.y, p.z, q.x, q.y, q.z, q.w
        links.append((header.frame_id.lstrip("/"), link.child_frame_id.lstrip("/"), stamp_of(header.stamp), pose))
    return [link for link in links if is_link(*link[:2])]


def is_link(parent: str, child: str) -> bool:
    """Whether tf2 takes a transform between these frames: both have names, and the names differ."""
    return "" != parent != child != ""


def _parse(message: bytes) -> list[Link]:
    order, alignment = _ENCODINGS[message[1]]
    (length, header, pose), data = _READERS[order], message[4:]
    links, at = [], 4 if alignment == 8 else 8  # XCDR2 puts the list's size in bytes before its length.
    for _ in range(length(data, at - 4)[0]):
        seconds, nanoseconds, size = header(data, at)
        at += 12 + size
        parent = _frame(data[at - size : at])
        at += -at % 4
        (size,) = length(data, at)
        at += 4 + size
        child = _frame(data[at - size : at])
        at += -at % alignment
        link = parent, child, seconds * NANOSECONDS + nanoseconds, pose(data, at)
        if is_link(parent, child):
            links.append(link)
        at += 56
    if len(data) - at >= 56:  # Padding may follow the last link, but not another pose.
        raise ValueError
    return links


@lru_cache(1024)
def _frame(text: bytes) -> str:
    if text[-1] != 0:
        raise ValueError
    return text[:-1].decode().lstrip("/")


_IDENTITY: Pose = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0)
_KEPT = 2000
_NEARLY_ZERO = 10 * NANOSECONDS
"""A localiser adds its transform tolerance to its timestamp, so an unset timestamp can be a little above zero."""


def compose(outer: Pose, inner: Pose) -> Pose:
    """`inner`, which is given in the frame of `outer`, in the frame that `outer` is given in."""
    px, py, pz, x, y, z, w = outer
    vx, vy, vz, a, b, c, d = inner
    tx, ty, tz = 2 * (y * vz - z * vy), 2 * (z * vx - x * vz), 2 * (x * vy - y * vx)
    return (
        px + vx + w * tx + y * tz - z * ty,
        py + vy + w * ty + z * tx - x * tz,
        pz + vz + w * tz + x * ty - y * tx,
        w * a + x * d + y * c - z * b,
        w * b - x * c + y * d + z * a,
        w * c + x * b - y * a + z * d,
        w * d - x * a - y * b - z * c,
    )


def invert(pose: Pose) -> Pose:
    """The parent's pose in the child."""
    px, py, pz, x, y, z, w = pose
    return compose((0.0, 0.0, 0.0, -x, -y, -z, w), (-px, -py, -pz, 0.0, 0.0, 0.0, 1.0))


def between(first: Pose, second: Pose, share: float) -> Pose:
    """The pose a `share` of the way from one to another: on a straight line, turning steadily by the shorter way."""
    first, second = _normalised(first), _normalised(second)
    cosine = sum(a * b for a, b in zip(first[3:], second[3:], strict=True))
    keep, take = 1 - share, share
    x, y, z = (a + share * (b - a) for a, b in zip(first[:3], second[:3], strict=True))
    if abs(cosine) < 1:
        angle = math.acos(abs(cosine))
        keep, take = math.sin(keep * angle) / math.sin(angle), math.sin(take * angle) / math.sin(angle)
    i, j, k, w = (keep * a + math.copysign(take, cosine) * b for a, b in zip(first[3:], second[3:], strict=True))
    return x, y, z, i, j, k, w


class Chain(NamedTuple):
    """The links from each of two frames up to their common ancestor, each named by its child frame."""

    up: list[str]
    down: list[str]
    pacing: str
    """The non-static link furthest from the root, such as odom > base_link. Each of its messages gives one pose.

    Links nearer the root, such as map > odom, are often stamped in the future, so their timestamps are not used.
    """


@dataclass
class History:
    """The recent transforms of one link."""

    parent: str
    static: bool
    first_stamp: int
    entries: deque[tuple[int, Pose]] = field(default_factory=lambda: deque(maxlen=_KEPT))
    count: int = 0
    received: int = 0
    """When it was last received. If the link `ticks`, a message that repeats its timestamp does not count."""
    message: int = 0
    """The number of that message."""
    ticks: bool = False
    """Whether its stamp has ever changed."""
    rewound: int = 0
    """The number of the latest message in which its stamp went back by more than max_gap."""


class FrameTree:
    """The recent history of the links. With `by_stamp` false, a link's age is always taken from its receive time."""

    def __init__(self, gap: int, by_stamp: bool, topics: TfTopics) -> None:
        self._topics = topics
        self._gap, self._reach, self._by_stamp = gap, clock_reach(gap), by_stamp
        self.links: dict[str, History] = {}
        self._messages = self._received = 0
        self.version = 0
        """Increases whenever the structure of the tree changes."""
        self.in_use: set[str] | None = None
        """The links that the spec needs, once known. Of any other link, only the latest transform is kept."""

    def update(self, links: list[Link], static: bool, received: int) -> None:
        """Take the links of a message."""
        if self._received - received > self._gap:  # The node's clock was reset. Each link keeps its age.
            for own in self.links.values():
                own.received -= self._received - received
        self._messages, self._received = self._messages + 1, received
        for parent, child, stamp, pose in links:
            history = self.links.get(child)
            if history is None:
                history = self.links[child] = History(parent, static, stamp)
                self.version += 1
            elif static and history.ticks and not history.static:
                continue  # A leftover static publisher must not hide that the localiser has died.
            elif history.parent != parent or history.static != static:
                if history.parent != parent:
                    history.entries.clear()  # They are poses in another frame.
                history.parent, history.static = parent, static
                self.version += 1
            repeated = history.entries and stamp and stamp == history.entries[-1][0]
            if not (repeated and history.ticks and self._by_stamp):
                history.received, history.message = received, self._messages
            if self.in_use is not None and child not in self.in_use:
                history.entries.clear()
            elif self.in_use and history.entries and history.entries[-1][0] - stamp > self._gap:
                # The clock was reset, so older entries belong to another run. Keep one, in case this timestamp is an
                # outlier.
                history.entries, history.rewound = deque([history.entries[-1]], _KEPT), self._messages
            history.entries.append((stamp, pose))
            history.count += 1
            history.ticks = history.ticks or stamp != history.first_stamp

    def chain(self, frame: str, reference: str) -> Chain:
        """The links between two frames."""
        up, down = self._ancestry(frame), self._ancestry(reference)
        if up[-1] != down[-1]:
            known = {*self.links, *(history.parent for history in self.links.values())}
            for name in (frame, reference):
                if name not in known:
                    raise AbsentError(f"tf has no frame `{name}`. {nearest(name, sorted(known))}")
            raise AbsentError(
                f"tf does not connect `{frame}` (under `{up[-1]}`) to `{reference}`. "
                f"Is {self._topics.static_topic} published, or in the bag?"
            )
        while up and down and up[-1] == down[-1]:
            del up[-1], down[-1]
        depths = [(len(side) - place, link) for side in (up, down) for place, link in enumerate(side)]
        if not (moving := [(depth, link) for depth, link in depths if not self.links[link].static]):
            raise AbsentError(
                f"every link between the two frames is static. Is {self._topics.topic} published, or in the bag?"
            )
        return Chain(up, down, max(moving)[1])

    def pose(self, chain: Chain, stamp: int, paced: Pose, received: int) -> tuple[Pose, str]:
        """The pose along a chain, given the pacing link's transform `paced`, and which link is too old, if any."""
        poses, doubt, rewound = {chain.pacing: paced}, "", self.links[chain.pacing].rewound
        for link in (*chain.up, *chain.down):
            if link != chain.pacing:
                history = self.links[link]
                poses[link], old = self._at(history, stamp, received)
                # Timestamps from before a reset may match the new clock by chance, so use the receive time.
                by_arrival = not history.static and (not self._by_stamp or history.message < rewound)
                if old or (by_arrival and received - history.received > self._gap):
                    doubt = f"the tf link `{history.parent}` > `{link}` is older than max_gap"
        return _along(chain, poses), doubt

    def interpolated(self, chain: Chain, stamp: int, paced: Pose, received: int) -> Pose | None:
        """Like `pose`, with each link interpolated whose next transform has come. None if that changes nothing."""
        others = [link for link in (*chain.up, *chain.down) if link != chain.pacing]
        poses = {link: pose for link in others if (pose := self._between(self.links[link], stamp))}
        if not poses:
            return None
        poses |= {link: self._at(self.links[link], stamp, received)[0] for link in others if link not in poses}
        return _along(chain, poses | {chain.pacing: paced})

    def _between(self, history: History, stamp: int) -> Pose | None:
        """A link's transform between two that differ. It is not known across a silence of more than max_gap."""
        until, following = 0, None
        for at, pose in () if history.static else reversed(history.entries):
            if at <= stamp:
                if following is None or following == pose or not 0 < at < stamp or until - at > self._gap:
                    return None
                return between(pose, following, (stamp - at) / (until - at))
            until, following = at, pose
        return None

    def latest(self, chain: Chain) -> Pose | None:
        """The pose from the latest entry of each link, whatever its stamp. None if a link has just been reset."""
        histories = {link: self.links[link] for link in (*chain.up, *chain.down)}
        if any(history.rewound == history.message and not history.static for history in histories.values()):
            return None
        return _along(chain, {link: history.entries[-1][1] for link, history in histories.items()})

    def _at(self, history: History, stamp: int, received: int) -> tuple[Pose, bool]:
        """A link's latest transform at `stamp`, and whether it is too old. If no timestamp is near, its newest one."""
        entries = history.entries
        if history.static:
            return entries[-1][1], False
        # If no entry is old enough, the link is stamped in the future: use its earliest entry.
        at, pose = next((e for e in reversed(entries) if e[0] <= stamp), None) or min(entries, key=lambda e: e[0])
        # Also try the two newest entries, so that one bad timestamp does not make the link look old.
        stamps = at, *(entry[0] for entry in islice(reversed(entries), 2))
        if stamp and any(-self._gap <= own - stamp <= self._reach for own in stamps):
            return pose, False
        newest = entries[-1][0]
        unstamped = not (self._by_stamp and stamp and newest) or (newest < _NEARLY_ZERO and not history.ticks)
        return entries[-1][1], not unstamped or received - history.received > self._gap

    def _ancestry(self, frame: str) -> list[str]:
        line = [frame]
        while history := self.links.get(line[-1]):
            if history.parent in line:
                raise InputError(f"tf has a loop through `{line[-1]}`.")
            line.append(history.parent)
        return line


def _along(chain: Chain, poses: dict[str, Pose]) -> Pose:
    up = down = _IDENTITY
    for link in chain.up:
        up = compose(_normalised(poses[link]), up)
    for link in chain.down:
        down = compose(_normalised(poses[link]), down)
    return compose(invert(down), up) if chain.down else up


def _normalised(pose: Pose) -> Pose:
    px, py, pz, x, y, z, w = pose
    length = (x * x + y * y + z * z + w * w) ** 0.5 or float("nan")
    return px, py, pz, x / length, y / length, z / length, w / length
