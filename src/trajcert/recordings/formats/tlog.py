"""MAVLink telemetry logs: packets, each after the time at which a ground station got it.

pymavlink decodes them. They are found here, since its reader loses its place in the times after a bad packet.
"""

import mmap
import re
import struct
from array import array
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trajcert.errors import InputError, count
from trajcert.recordings.formats.base import Recording, Topic, message_class
from trajcert.recordings.formats.flight_log import LATEST, FlightLog, Records

_START = re.compile(rb"\0[\x04-\x07].{6}[\xfd\xfe]", re.S)
"""Microseconds since 1970, and the mark of a packet."""
_MARK = re.compile(rb"(?<=\0.{7})[\xfd\xfe]", re.S)
_HEADER = struct.Struct(">Q10B")
_V1, _V2, _SIGNATURE = 0xFE, 0xFD, 13
_HEARTBEAT, _NO_AUTOPILOT, _ARMED = 0, 8, 128
_NO_VEHICLES = (5, 6, 18, 26, 27, 30)
"""The MAV_TYPE of an antenna tracker, ground station, companion computer, gimbal, transponder and camera."""


class Tlog(FlightLog):
    """Each message also has the `sysid` and `compid` of its sender."""

    described = "a MAVLink telemetry log"

    @classmethod
    def recognise(cls, path: Path, start: bytes) -> Recording | None:
        return cls(path, [path]) if _START.match(start) or path.suffix.lower() == ".tlog" else None

    def reader(self, content: mmap.mmap) -> type[Records]:
        return _Packets


class _Packets(Records):
    def find(self) -> None:
        from pymavlink.dialects.v20 import all as dialect

        self._dialect, self._link = dialect, dialect.MAVLink(None)
        self._senders = array("H")
        """Of each packet: its `sysid`, and its `compid` in the lower byte."""
        numbers = self._walk()
        kinds, senders = np.asarray(self.kinds), np.asarray(self._senders)
        self._vehicles = self._find_arming(np.flatnonzero(kinds == numbers.get(_HEARTBEAT, -1)).tolist())
        for number, kind in numbers.items():
            own = np.unique(senders[kinds == kind])
            systems = len(np.unique(own >> 8))
            tags = ["sysid"] * (systems > 1 or len(self._vehicles) > 1) + ["compid"] * (len(own) > systems)
            self.topics.append(self._topic(dialect.mavlink_map[number], tags))
        if len(self._vehicles) > 1:
            self.arming_tags = ("sysid",)
            listed = f"{len(self._vehicles)} vehicles, whose `sysid` is {' or '.join(map(str, self._vehicles))}"
            self.notes.append(f"it has {listed}; only those that `where` chooses are read")
            for name, source in self.spec.state.items() if self.spec else ():
                if source.topic and "sysid" not in (source.where or {}):
                    choice = f"`where: {{sysid: {self._vehicles[0]}}}`"
                    raise InputError(f"has {listed}. Choose one for `state.{name}`, as in {choice}.")

    def is_wanted(self) -> NDArray[np.bool_]:
        """If the states are all of one vehicle, the others must not start, pause or label its runs."""
        sources = self.spec.state.values() if self.spec else ()
        chosen = {(source.where or {}).get("sysid") for source in sources if source.topic}
        others = set(self._vehicles) - chosen if len(chosen) == 1 and chosen <= set(self._vehicles) else set()
        return ~np.isin(np.asarray(self._senders) >> 8, list(others))

    def _walk(self) -> dict[int, int]:
        """Find the packets whose checksums hold. Returns the kind for each message's number."""
        content, size, known, checksum = (
            self.content,
            len(self.content),
            self._dialect.mavlink_map,
            self._dialect.x25crc,
        )
        numbers, times = dict[int, int](), array("q")
        position = read = unknown = 0
        while position + 16 <= size:
            header = content[position : position + _HEADER.size].ljust(_HEADER.size, b"\0")
            time, mark, length, *rest = _HEADER.unpack(header)
            if mark == _V2:
                sender, number = rest[3] << 8 | rest[4], rest[5] | rest[6] << 8 | rest[7] << 16
                end = position + 18 + length
                after = end + 2 + _SIGNATURE * (rest[0] & 1)
            else:
                sender, number, end = rest[1] << 8 | rest[2], rest[3], position + 14 + length
                after = end + 2
            if mark not in (_V1, _V2) or after > size or 1000 * time >= LATEST:
                is_good = False
            elif number in known:
                found = checksum(content[position + 9 : end] + bytes([known[number].crc_extra])).crc
                is_good = found == content[end] | content[end + 1] << 8
            else:  # It cannot be checked, but the next packet must follow it, at much the same time.
                is_good = position == read and content[after : after + 3] in (b"", header[:3])
            if not is_good:
                following = _MARK.search(content, position + 9)  # type: ignore[call-overload]
                position = following.start() - 8 if following else size
                continue
            if position > read:
                self.skip(read, position)
            if number in known:
                self.starts.append(position + 8)
                self.ends.append(after)
                self.kinds.append(numbers.setdefault(number, len(numbers)))
                self._senders.append(sender)
                times.append(1000 * time)
            else:
                unknown += 1
            position = read = after
        if read < size:
            self.cut_off = True
            if self.kinds and (junk := len(content[read:].rstrip(b"\0"))) > 300:  # More than a packet.
                self.skip(read, read + junk)
        if unknown:
            self.notes.append(f"skipped {count(unknown, 'message')} of kinds that pymavlink does not know")
        self.times = np.asarray(times)
        return numbers

    def _find_arming(self, heartbeats: list[int]) -> list[int]:
        """Follow the heartbeats of each vehicle's autopilot. Returns the vehicles."""
        states: dict[int, dict[int, dict[int, bytes]]] = defaultdict(lambda: defaultdict(dict))
        for index in heartbeats:
            beat, (system, component) = (
                self._link.decode(bytearray(self.data(index))),
                divmod(self._senders[index], 256),
            )
            if beat.autopilot != _NO_AUTOPILOT and beat.type not in _NO_VEHICLES:
                states[system][component][index] = bytes([bool(beat.base_mode & _ARMED), system])
        for components in states.values():
            self.arming |= components.get(1) or components[min(components)]
        return sorted(states)

    def _topic(self, kind: Any, tags: list[str]) -> Topic:
        name, names = kind.msgname, [own for own in kind.fieldnames if own not in ("sysid", "compid")]
        texts = [own for own, of in zip(kind.fieldnames, kind.fieldtypes, strict=True) if of == "char"]
        make = message_class(f"mavlink/msg/{name}", (*names, "sysid", "compid"))

        def decode(data: bytes) -> Any:
            packet = self._link.decode(bytearray(data))
            fields = {own: getattr(packet, own) for own in names}
            for own in texts:
                fields[own] = fields[own].decode(errors="replace") if isinstance(fields[own], bytes) else fields[own]
            return make(**fields, sysid=packet.get_srcSystem(), compid=packet.get_srcComponent())

        instance = [kind.instance_field] if kind.instance_field else []
        return Topic(name, f"mavlink/msg/{name}", "", decode=decode, tags=(*tags, *instance))
