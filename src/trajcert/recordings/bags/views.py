"""Reading only the fields in use of CDR messages, the format in which ROS 2 sends them.

Most messages of a topic have the same *layout*: the same strings and the same array lengths, so that each number is at
the same place. `rosbags` decodes the first message of a layout. For the later ones, a *view* stands in: it has all the
fields of the message, and decodes a number only when that is asked for. So no list of the fields in use is needed.
Any other message, such as one that is cut short, matches no layout and is left to `rosbags`.
"""

import struct
from collections.abc import Mapping
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.serde import primitives
from rosbags.serde.utils import SIZEMAP

MOST_LAYOUTS = 16
"""The most layouts kept for a topic. If its strings or lengths keep changing, more would cost more than they save."""
_MOST_BYTES = 8192
"""Views are not used above this size. Such a message is mostly arrays, which `rosbags` already decodes quickly."""
_START = 4
"""The bytes before the first field. The first two give the byte order."""


class Views:
    """The layouts of one topic."""

    def __init__(self) -> None:
        self._by_size: dict[int, list[_Layout]] = {}
        self._count = 0

    def of(self, data: bytes) -> Any:
        """A view of a message, or None if its layout is new. The next call overwrites it, and its arrays too."""
        for layout in self._by_size.get(len(data), ()):
            if layout.read_fixed(data) == layout.fixed:
                layout.buffer[:] = data
                return layout.view
        return None

    def learn(self, data: bytes, message: Any, types: Mapping[str, Any]) -> None:
        """Add the layout of a message that `rosbags` has decoded from `data`, with the definitions in `types`."""
        if self._count < MOST_LAYOUTS and len(data) <= _MOST_BYTES:
            self._count += 1
            self._by_size.setdefault(len(data), []).append(_Layout(data, message, types))


class _Layout:
    """Walks through one message, and notes where each of its fields is."""

    def __init__(self, data: bytes, message: Any, types: Mapping[str, Any]) -> None:
        self._types, self._little_endian = types, bool(data[1])
        self._at, self._fixed_until, self._format = _START, 2, "2s"
        self.buffer = memoryview(bytearray(data))
        """The bytes that the view shows."""
        self.view = self._message(message)
        self.read_fixed = struct.Struct(self._format).unpack_from
        self.fixed = self.read_fixed(data)
        """The bytes that make the layout: the byte order, the lengths and the strings. Padding may hold anything."""

    def _message(self, message: Any) -> Any:
        kind = type(message)
        fields = {name: self._field(getattr(message, name), *how) for name, how in self._types[kind.__msgtype__][1]}
        # With `__class__`, a reader sees one type of message on the topic, however each was decoded.
        return object.__new__(type(kind.__name__, (kind,), {**fields, "__class__": kind}))

    def _field(self, value: Any, node: Nodetype, detail: Any) -> Any:
        if node == Nodetype.NAME:
            return self._message(value)
        if node == Nodetype.BASE and isinstance(value, str):
            self._keep(4 + len(value.encode()) + 1)  # Its length, its text and a zero.
            return value
        if node == Nodetype.BASE:
            return self._number(detail[0])
        if node == Nodetype.SEQUENCE:
            self._keep(4)
        if not isinstance(value, np.ndarray):
            return [self._field(item, *detail[0]) for item in value]
        at = self._advance(value.nbytes, value.itemsize if len(value) else 1)
        return np.frombuffer(self.buffer, value.dtype.newbyteorder("<" if self._little_endian else ">"), len(value), at)

    def _number(self, kind: str) -> property:
        unpack = getattr(primitives, f"unpack_{kind}_{'le' if self._little_endian else 'be'}")
        size = SIZEMAP[kind]  # type: ignore[index]
        buffer, at = self.buffer, self._advance(size, size)
        return property(lambda _: unpack(buffer, at)[0])

    def _keep(self, size: int) -> None:
        """Make the next bytes, which begin with a length, part of the layout."""
        at = self._advance(size, 4)
        self._format += f"{at - self._fixed_until}x{size}s"
        self._fixed_until = self._at

    def _advance(self, size: int, alignment: int) -> int:
        """Pass over padding and then `size` bytes. Returns where those begin."""
        at = self._at + (_START - self._at) % alignment
        self._at = at + size
        return at
