"""The forms of CDR that `rosbags` does not read: its second version, XCDR2, and messages with a `wstring`.

XCDR2 (DDS-XTypes 1.3, section 7.4) aligns to at most 4 bytes. It puts the size in bytes before an array of strings or
of messages, and before a message whose type is *appendable*, not *final*.
"""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.serde import SerdeError

PLAIN = (b"\0\0", b"\0\1")
"""How a message starts in the CDR that ROS 2 usually sends."""
_FINAL, _APPENDABLE, _MUTABLE = (0x06, 0x10), (0x08, 0x14), (0x02, 0x0A, 0x12)
"""The second byte of a message, without its bit for the byte order. RTPS and XTypes number the forms differently."""
_TEXTS = ("string", "wstring")


def decode(data: bytes, name: str, store: Any) -> Any:
    """A message of the type `name`, as `rosbags` would give it. Raises `SerdeError` if it does not fit."""
    if _form(data) not in (0, *_FINAL, *_APPENDABLE):
        raise SerdeError
    reader = _Reader(data, store)
    try:
        message = reader.message(name)
    except ValueError:
        raise SerdeError from None
    if len(data) - reader.at > reader.spare:
        raise SerdeError
    return message


def limit(data: bytes, is_wide: bool) -> str:
    """What is not supported of the form of a message that did not fit, if anything."""
    if _form(data) in _MUTABLE:
        return "It is a parameter list (PL_CDR), as DDS sends for mutable types, and that is not supported."
    if _form(data) in _FINAL + _APPENDABLE:
        return "It is in XCDR2, supported only for types that are all final or all appendable, with no optional field."
    if _form(data) == 0 and is_wide:
        return "Its `wstring` is supported only with 4 bytes for each character, as Fast DDS and Cyclone DDS send it."
    return ""


def _form(data: bytes) -> int | None:
    return int.from_bytes(data[:2], "big") & ~1 if len(data) >= 4 else None


class _Reader:
    """Walks through one message."""

    def __init__(self, data: bytes, store: Any) -> None:
        self._data, self._store, self.at = data, store, 4
        self.spare = 3
        """How many unused bytes may follow the message."""
        self._order: Literal["<", ">"] = "<" if data[1] & 1 else ">"
        self._is_second, self._is_appendable = _form(data) != 0, _form(data) in _APPENDABLE

    def message(self, name: str) -> Any:
        fields = self._store.fielddefs[name][1]
        values = self._sized(self._is_appendable, lambda: [self._field(*how) for _, how in fields])
        return self._store.types[name](*values)

    def _field(self, node: Nodetype, detail: Any) -> Any:
        if node == Nodetype.NAME:
            return self.message(detail)
        if node == Nodetype.BASE:
            return self._text(detail[0]) if detail[0] in _TEXTS else self._numbers(detail[0], 1).item()
        element, length = detail

        def count() -> int:
            return int(length) if node == Nodetype.ARRAY else self._length()

        if element[0] == Nodetype.BASE and element[1][0] not in _TEXTS:
            return self._numbers(element[1][0], count())
        return self._sized(self._is_second, lambda: [self._field(*element) for _ in range(count())])

    def _sized(self, has_size: bool, read: Callable[[], list[Any]]) -> list[Any]:
        if not has_size:
            return read()
        size, start = self._length(), self.at
        values = read()
        if self.at != start + size:
            raise ValueError
        return values

    def _text(self, kind: str) -> str:
        length = self._length()
        if kind == "string":
            if not (text := self._numbers("uint8", length).tobytes()).endswith(b"\0"):
                raise ValueError
            return text[:-1].decode()
        self.spare += 8  # ROS 2 reserves room for a closing zero that it does not write, and for padding after that.
        # Both hold UTF-16. XCDR2 counts its bytes; ROS 2 counts its units, and widens each to 4 bytes.
        units = self._numbers("uint16", length // 2) if self._is_second else self._numbers("uint32", length)
        if units.max(initial=0) > 0xFFFF or (self._is_second and length % 2):
            raise ValueError
        return units.astype("<u2").tobytes().decode("utf-16-le", "replace")

    def _length(self) -> int:
        return int(self._numbers("uint32", 1)[0])

    def _numbers(self, kind: str, count: int) -> Any:
        native = np.dtype("uint8" if kind == "char" else kind)
        if count:
            self.at += (4 - self.at) % min(native.itemsize, 4 if self._is_second else 8)
        values = np.frombuffer(self._data, native.newbyteorder(self._order), count, self.at)
        self.at += values.nbytes
        return values.astype(native, copy=False)
