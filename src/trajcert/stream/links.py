"""The links in a tf message, from the message or straight from its bytes."""

import struct
from functools import lru_cache
from typing import Any

from trajcert.errors import InputError
from trajcert.runs.episode import NANOSECONDS
from trajcert.stream.fields import stamp_of, type_name

Pose = tuple[float, float, float, float, float, float, float]
"""x, y, z, then the quaternion's x, y, z, w."""
Link = tuple[str, str, int, Pose]
"""The parent frame, the child frame, the stamp in nanoseconds, and the child's pose in the parent."""

_ENCODINGS = {0: (">", 8), 1: ("<", 8), 6: (">", 4), 7: ("<", 4)}
"""The byte order and the alignment of a float64 for each kind of CDR, the format in which ROS 2 sends messages."""
_READERS = {order: [struct.Struct(order + form).unpack_from for form in ("I", "iII", "7d")] for order in "<>"}


def links_of(message: Any) -> list[Link]:
    """The links in a TFMessage, or in its bytes. To build the message of 50 links takes 30 times as long."""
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
    return links


def _parse(message: bytes) -> list[Link]:
    order, alignment = _ENCODINGS[message[1]]
    (length, header, pose), data = _READERS[order], message[4:]
    links, at = [], 4
    for _ in range(length(data, 0)[0]):
        seconds, nanoseconds, size = header(data, at)
        at += 12 + size
        parent = _frame(data[at - size : at])
        at += -at % 4
        (size,) = length(data, at)
        at += 4 + size
        child = _frame(data[at - size : at])
        at += -at % alignment
        links.append((parent, child, seconds * NANOSECONDS + nanoseconds, pose(data, at)))
        at += 56
    if len(data) - at >= 56:  # Padding may follow the last link, but not another pose.
        raise ValueError
    return links


@lru_cache(1024)
def _frame(text: bytes) -> str:
    if text[-1] != 0:
        raise ValueError
    return text[:-1].decode().lstrip("/")
