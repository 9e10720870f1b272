"""PX4's flight logs.

pyulog reads the definitions. The records are walked here, since pyulog passes over a cut or damage without saying
where, and keeps no order between topics.
"""

import io
import mmap
import re
import struct
from array import array
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from functools import partial
from pathlib import Path
from statistics import median_low
from typing import Any, NamedTuple

import numpy as np

from trajcert import limits
from trajcert.errors import InputError, count
from trajcert.recordings.bags.reader import Bag
from trajcert.recordings.bags.storage import naming_errors
from trajcert.recordings.formats.base import Choose, DamageError, Recording, Storage, Take, Topic, message_class
from trajcert.runs.episode import NANOSECONDS, Reading
from trajcert.spec.model import Spec

MAGIC = b"ULog\x01\x12\x35"
_HEADER_BYTES = 16
_RECORD, _NUMBER, _STAMP = struct.Struct("<HB"), struct.Struct("<H"), struct.Struct("<Q")
_FLAGS, _FORMAT, _ADD, _DATA, _DROPOUT = b"BFADO"
_KINDS = range(ord("A"), ord("Z") + 1)
_TOPIC = re.compile(r"/?(?:(.*?)/?fmu/(?:out|in)/)?(.*?)(?:_v\d+)?(?:/0|(/\d+))?", re.S)
"""A drone's namespace, a uORB name, and an instance other than the first."""
_RECENT, _AHEAD = 16, 60 * NANOSECONDS
"""A timestamp this far ahead of most of this many messages is on another clock, as that of a stored mission is."""


class ULog(Bag):
    """A log whose topics have their uORB names. A topic's second instance is `name/1`."""

    @classmethod
    def recognise(cls, path: Path, start: bytes) -> Recording | None:
        return cls(path, [path]) if start.startswith(MAGIC) or path.suffix.lower() == ".ulg" else None

    @property
    def name(self) -> str:
        return self.path.stem

    @contextmanager
    def open(self, file: Path) -> Iterator[Storage]:
        with naming_errors(file, "a PX4 log", lambda: "Copy it from the drone again."), file.open("rb") as stream:
            if not stream.read(_HEADER_BYTES).startswith(MAGIC):
                raise DamageError("it does not begin as a ULog does")
            with mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as content:
                yield _ULogStorage(file, content)

    def key(self, topic: str) -> str:
        return "".join(_parts(topic)[1:])

    def _read(self, spec: Spec) -> Reading:
        drones = {_parts(source.topic)[0] for source in spec.state.values() if "fmu/" in (source.topic or "")}
        if len(drones) > 1:
            raise InputError(f"{self.path}: is the log of one drone, but the spec has topics of {len(drones)}.")
        return super()._read(spec)


def _parts(topic: str | None) -> tuple[str, ...]:
    match = _TOPIC.fullmatch(topic or "")
    return match.groups("") if match else ()


class _Layout(NamedTuple):
    """Where things are in a topic's records."""

    dtype: np.dtype[Any]
    sizes: range
    """The padding at a message's end may be left out."""
    stamp_at: int


class _ULogStorage(Storage):
    """Finds the records, and then hands over the chosen ones in the order they were written."""

    def __init__(self, path: Path, content: mmap.mmap) -> None:
        super().__init__(path)
        self._content = content
        self._definitions = [content[:_HEADER_BYTES]]
        self._topics: dict[int, tuple[str, int]] = {}
        """The name and the instance that each number stands for."""
        self._places, self._numbers = array("Q"), array("H")
        """Where each message's record starts, and its topic's number."""
        self._dropouts: list[int] = []
        position, size = _HEADER_BYTES, len(content)
        for end in [*self._appended(), size]:
            self._walk(position, min(end, size))
            position = end
        formats = self._formats()
        self._layouts = {number: _layout(name, formats) for number, (name, _) in self._topics.items()}
        if self._dropouts:
            self.notes.append(
                f"the logger had {count(len(self._dropouts), 'dropout')}, in which it wrote nothing; "
                f"the longest lasted {max(self._dropouts) / 1000:g} s"
            )

    def messages(self, choose: Choose) -> Iterator[tuple[Take, bytes, int]]:
        numbers, takers = np.asarray(self._numbers), {}
        counts = np.bincount(numbers, minlength=1 << 16)
        for number, (name, instance) in self._topics.items():
            kind = "px4_msgs/msg/" + name.title().replace("_", "")
            decode = partial(_decode, self._layouts[number].dtype, _builder(kind, self._layouts[number].dtype))
            if take := choose(Topic(f"{name}/{instance}" if instance else name, kind, "ulog", decode=decode)):
                takers[number] = take
                if counts[number] > limits.EPISODE_ROWS:
                    raise InputError(f"`{name}` has more messages than the limit of {limits.EPISODE_ROWS:,}.")
        for index in map(int, np.flatnonzero(np.isin(numbers, list(takers)))):
            data, stamp = self._message(index)
            yield takers[self._numbers[index]], data, stamp or self._time_at(index)

    def span(self) -> tuple[int, int] | None:
        return (self._time_at(0), self._time_at(len(self._places) - 1)) if self._places else None

    def _appended(self) -> list[int]:
        """Where the parts start that were added later, such as the dump of a crash."""
        flags = self._content[_HEADER_BYTES : _HEADER_BYTES + 43]
        is_appended = len(flags) == 43 and flags[2] == _FLAGS and flags[11] & 1
        return sorted(filter(None, struct.unpack_from("<3Q", flags, 19))) if is_appended else []

    def _walk(self, position: int, end: int) -> None:
        content, topics = self._content, self._topics
        while position + 3 <= end:
            size, kind = _RECORD.unpack_from(content, position)
            after = position + 3 + size
            if kind not in _KINDS:
                if re.compile(rb"[^\0\xff]").search(content, position + 3, end):  # type: ignore[call-overload]
                    raise _damage(position)
                break  # After a loss of power, a file may end in blank space.
            if after > end:
                break
            if kind == _DATA:
                if size < 2 or (number := _NUMBER.unpack_from(content, position + 3)[0]) not in topics:
                    raise _damage(position)
                self._places.append(position)
                self._numbers.append(number)
            elif kind in (_FLAGS, _FORMAT):
                self._definitions.append(content[position:after])
            elif kind == _ADD:
                instance, number = struct.unpack_from("<BH", content, position + 3)
                topic = content[position + 6 : after].decode(), instance
                if topics.setdefault(number, topic) != topic:
                    raise _damage(position)
            elif kind == _DROPOUT:
                self._dropouts.append(_NUMBER.unpack_from(content, position + 3)[0])
            position = after
        self.cut_off |= position != end

    def _formats(self) -> dict[str, Any]:
        from pyulog import ULog as Parser

        with redirect_stdout(io.StringIO()):  # It prints its warnings.
            parsed = Parser(io.BytesIO(b"".join(self._definitions)))
        if parsed.file_corruption:
            raise DamageError("the definitions of its messages are damaged")
        return dict(parsed.message_formats)

    def _message(self, index: int) -> tuple[bytes, int]:
        """A message, and its stamp in nanoseconds or else zero."""
        position, layout = self._places[index], self._layouts[self._numbers[index]]
        data = self._content[position + 5 : position + 3 + _RECORD.unpack_from(self._content, position)[0]]
        if len(data) not in layout.sizes:
            raise _damage(position)
        stamp = 1000 * _STAMP.unpack_from(data, layout.stamp_at)[0]
        return data, stamp if stamp < 1 << 62 else 0

    def _time_at(self, index: int) -> int:
        """When a message was written, going by the stamps up to it."""
        stamps = [stamp for at in range(max(0, index + 1 - _RECENT), index + 1) if (stamp := self._message(at)[1])]
        latest = median_low(stamps or [0]) + _AHEAD
        return max((stamp for stamp in stamps if stamp <= latest), default=0)


def _damage(position: int) -> DamageError:
    return DamageError(f"it is damaged at byte {position} (`head -c {position + 1}` keeps what lies before that)")


def _layout(name: str, formats: dict[str, Any]) -> _Layout:
    dtype = _dtype(name, formats, {})
    fields: Any = dtype.fields
    if "timestamp" not in fields or fields["timestamp"][0] != np.dtype("<u8"):
        raise DamageError(f"`{name}` has no `uint64_t timestamp`")
    least = max(at + part.itemsize for field, (part, at) in fields.items() if not field.startswith("_padding"))
    return _Layout(dtype, range(least, dtype.itemsize + 1), fields["timestamp"][1])


def _dtype(name: str, formats: dict[str, Any], known: dict[str, np.dtype[Any]]) -> np.dtype[Any]:
    if re.fullmatch(r"u?int(8|16|32|64)_t|float|double|bool|char", name):
        plain = {"float": "float32", "char": "uint8"}.get(name, name.removesuffix("_t"))
        return np.dtype(plain).newbyteorder("<")
    if name not in formats:
        raise DamageError(f"it lacks the definition of `{name[:80]}`")
    if name not in known:
        known[name] = np.dtype(
            [
                (field, f"S{length}")
                if kind == "char" and length
                else (field, _dtype(kind, formats, known), (length,) if length else ())
                for kind, length, field in formats[name].fields
            ]
        )
    return known[name]


def _builder(kind: str, dtype: np.dtype[Any]) -> Callable[[Any], Any]:
    """A function from a tuple of values to a message like that of px4_msgs."""
    names = dtype.names or ()
    make = message_class(kind, tuple(name for name in names if not name.startswith("_padding")), dtype)
    nested = {name: _builder(kind, dtype[name].base) for name in names if dtype[name].base.names}
    texts = [name for name in names if dtype[name].kind == "S"]

    def build(values: Any) -> Any:
        fields = dict(zip(names, values, strict=True))
        for name, part in nested.items():
            fields[name] = list(map(part, fields[name].tolist())) if dtype[name].shape else part(fields[name])
        for name in texts:
            fields[name] = fields[name].decode(errors="replace")
        return make(**fields)

    return build


def _decode(dtype: np.dtype[Any], build: Callable[[Any], Any], data: bytes) -> Any:
    return build(np.frombuffer(data.ljust(dtype.itemsize, b"\0"), dtype).item())
