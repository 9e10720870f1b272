"""The pose of one tf frame in another, from /tf and /tf_static."""

from collections import deque
from typing import Any

from trajcert.errors import InputError, nearest
from trajcert.stream.fields import AbsentError, stamp_of

Pose = tuple[float, float, float, float, float, float, float]
"""x, y, z, then the quaternion's x, y, z, w."""
_IDENTITY: Pose = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0)


class OldLinkError(AbsentError):
    """A link of a chain has been silent for longer than max_gap."""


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


class FrameTree:
    """The recent history of every link."""

    def __init__(self, gap: int) -> None:
        self._gap = gap
        self._parents: dict[str, str] = {}
        self._moved: dict[str, str] = {}
        self._history: dict[str, deque[tuple[int, Any]]] = {}
        self._static: set[str] = set()
        self._received: dict[str, int] = {}
        self._now = 0

    def update(self, message: Any, static: bool, received: int) -> list[tuple[str, int, Any]]:
        """Take a TFMessage. Returns the child frame, stamp and transform of each link in it."""
        links, self._now = [], received
        for link in message.transforms:
            child, parent = link.child_frame_id.lstrip("/"), link.header.frame_id.lstrip("/")
            if self._parents.get(child, parent) != parent:
                self._moved[child] = self._parents[child]
            self._parents[child], self._received[child] = parent, received
            stamp = stamp_of(link.header.stamp)
            self._history.setdefault(child, deque(maxlen=2000)).append((stamp, link.transform))
            (self._static.add if static else self._static.discard)(child)
            links.append((child, stamp, link.transform))
        return links

    def chain(self, frame: str, reference: str) -> tuple[list[str], list[str]]:
        """The links from each of two frames up to their common ancestor."""
        up, down = self._ancestry(frame), self._ancestry(reference)
        if up[-1] != down[-1]:
            known = {*self._parents, *self._parents.values()}
            for name in (frame, reference):
                if name not in known:
                    raise AbsentError(f"tf has no frame `{name}`. {nearest(name, sorted(known))}")
            raise AbsentError(
                f"tf does not connect `{frame}` (under `{up[-1]}`) to `{reference}`. Is /tf_static there?"
            )
        while up and down and up[-1] == down[-1]:
            del up[-1], down[-1]
        for child in (*up, *down):
            if child in self._moved:
                before = self._moved.pop(child)
                raise InputError(
                    f"the parent frame_id of `{child}` changed from `{before}` to `{self._parents[child]}`."
                )
        return up, down

    def pacing_link(self, chain: tuple[list[str], list[str]]) -> str:
        """The moving link furthest from the root, whose stamps time the pose. Nearer ones are often dated ahead."""
        moving = [(len(side) - i, link) for side in chain for i, link in enumerate(side) if link not in self._static]
        if not moving:
            raise AbsentError("every link between the two frames is static. Is /tf there?")
        return max(moving)[1]

    def pose(self, chain: tuple[list[str], list[str]], pacing: str, stamp: int, transform: Any) -> Pose:
        """The pose along a chain when its pacing link has `transform`; other links are as they last were by then."""
        poses = []
        for side in chain:
            pose = _IDENTITY
            for link in side:
                pose = compose(_as_pose(transform if link == pacing else self._at(link, stamp)), pose)
            poses.append(pose)
        return compose(invert(poses[1]), poses[0]) if chain[1] else poses[0]

    def _at(self, link: str, stamp: int) -> Any:
        history = self._history[link]
        if link in self._static:
            return history[-1][1]
        # Where nothing is old enough, the link is dated ahead, and the entry nearest in time stands in.
        at, transform = next((e for e in reversed(history) if e[0] <= stamp), None) or min(history, key=lambda e: e[0])
        if stamp - at > self._gap and not 0 < history[-1][0] - stamp <= 10 * self._gap:
            # If the link still comes, one of the two stamps is a stray, and only this pose is lost.
            error = OldLinkError if self._now - self._received[link] > self._gap else AbsentError
            raise error(f"the tf link `{self._parents[link]}` > `{link}` is older than max_gap.")
        return transform

    def _ancestry(self, frame: str) -> list[str]:
        line = [frame]
        while line[-1] in self._parents:
            if self._parents[line[-1]] in line:
                raise InputError(f"tf has a loop through `{line[-1]}`.")
            line.append(self._parents[line[-1]])
        return line


def _as_pose(transform: Any) -> Pose:
    p, q = transform.translation, transform.rotation
    length = (q.x * q.x + q.y * q.y + q.z * q.z + q.w * q.w) ** 0.5 or float("nan")
    return p.x, p.y, p.z, q.x / length, q.y / length, q.z / length, q.w / length
