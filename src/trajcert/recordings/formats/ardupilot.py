"""ArduPilot's onboard logs, binary and text.

pymavlink gives the layouts of the messages. The records are walked here, since its reader prints what it skips,
stops at some damage without a word, and guesses a rate for messages that have no time.
"""

import mmap
import re
import struct
from abc import abstractmethod
from array import array
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trajcert.errors import InputError, count
from trajcert.recordings.formats.base import DamageError, Recording, Topic, message_class
from trajcert.recordings.formats.flight_log import LATEST, FlightLog, Records
from trajcert.runs.episode import NANOSECONDS

_HEAD, _FMT = b"\xa3\x95", 0x80
_DEFINITION = struct.Struct("<BB4s16s64s")
_FIRST_RECORD = b"\xa3\x95\x80\x80\x59FMT\0"
_FIRST_LINE = re.compile(rb"(?:\xef\xbb\xbf|[^\0]*?\n)??(FMT, *\d+, *\d+, *\w+, *[A-Za-z]*,)")
_INSTANCES = ("I", "C", "Instance", "Inst", "IMU")
"""The usual names of an instance's number, for a log that does not mark it."""
_ARMED, _DISARMED = 10, 11  # The `Id` of an EV message.
_NO_TIME = "no message has a time, so set `table.rate` to the rate of the first state's message, in Hz"
_MICRO, _MILLI = 1000, 1000_000


class ArduPilotLog(FlightLog):
    """A `.bin` or `.log` file, whatever it is called."""

    described = "an ArduPilot log"

    @classmethod
    def recognise(cls, path: Path, start: bytes) -> Recording | None:
        is_binary = start.startswith(_FIRST_RECORD[:3]) or (path.suffix.lower() == ".bin" and _FIRST_RECORD in start)
        return cls(path, [path]) if is_binary or _FIRST_LINE.match(start) else None

    def reader(self, content: mmap.mmap) -> type[Records]:
        return _Text if _FIRST_LINE.match(content[:4096]) else _Binary


@dataclass
class _Layout:
    """What an FMT record defines."""

    name: str
    letters: str
    """The type of each column."""
    columns: tuple[str, ...]
    instance: str = ""

    @property
    def type(self) -> str:
        return f"ardupilot/msg/{self.name}"

    def boot_clock(self) -> tuple[str, int] | None:
        """The column with the time since power-on, and its nanoseconds. An old GPS's `TimeMS` is the satellites'."""
        if "TimeUS" in self.columns:
            return "TimeUS", _MICRO
        if self.columns[:1] == ("TimeMS",):
            return "TimeMS", _MILLI
        return ("T", _MILLI) if {"Week", "T"} <= set(self.columns) else None

    def other_clock(self) -> tuple[str, int] | None:
        """The same for the oldest logs, in which one message alone has a time."""
        clocks = {("GPS", "TimeMS"): _MILLI, ("GPS", "Time"): _MILLI, ("TIME", "StartTime"): _MICRO}
        return next(((own, clocks[self.name, own]) for own in self.columns if (self.name, own) in clocks), None)


class _DataFlash(Records):
    """What does not depend on how the records are written."""

    def find(self) -> None:
        from pymavlink.DFReader import FORMAT_TO_STRUCT

        self._types: dict[str, tuple[str, float | None, type]] = FORMAT_TO_STRUCT
        self._layouts: list[_Layout] = []
        self._defined: dict[tuple[str, str, str], int] = {}
        self._numbered: dict[int, int] = {}
        """The kind that each of the log's own numbers stands for."""
        self._walk()
        if not self.kinds:
            return
        self.topics = [Topic(own.name, own.type, "", decode=self._decoder(own)) for own in self._layouts]
        self._records: dict[int, NDArray[np.intp]] = {}
        kinds = np.asarray(self.kinds)
        order = np.argsort(kinds, kind="stable")
        for indices in np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1):
            self._records[self.kinds[indices[0]]] = indices
        self._find_instances()
        self._find_arming()
        self._find_times()
        if self.cut_off and self.arming and not self.arming[max(self.arming)][0]:
            self.cut_off = False
            self.notes.append("it is cut off after the vehicle was disarmed, as is usual when the power is removed")

    @abstractmethod
    def _walk(self) -> None:
        """Find the records and the layouts."""

    @abstractmethod
    def _decoder(self, layout: _Layout) -> Callable[[bytes], Any]: ...

    @abstractmethod
    def _column(self, kind: int, name: str) -> NDArray[np.float64]:
        """One number of each record of a kind."""

    def _define(self, number: int, name: str, letters: str, columns: str) -> int | None:
        """The kind for a definition, or None if it makes no sense."""
        if not (re.fullmatch(r"\w+", name, re.A) and set(letters) <= self._types.keys()):
            return None
        if (name, letters, columns) not in self._defined:
            names = [re.sub(r"\W", "_", own.strip(), flags=re.A) for own in columns.split(",") if own.strip()]
            self._defined[name, letters, columns] = len(self._layouts)
            self._layouts.append(_Layout(name, letters, tuple(names[: len(letters)])))
        self._numbered[number] = self._defined[name, letters, columns]
        return self._numbered[number]

    def _having(self, name: str, *columns: str) -> list[int]:
        """The kinds of this name that have records and these columns."""
        layouts = ((kind, self._layouts[kind]) for kind in self._records)
        return [kind for kind, own in layouts if own.name == name and set(columns) <= set(own.columns)]

    def _find_instances(self) -> None:
        for kind in self._having("FMTU", "FmtType", "UnitIds"):
            for index in self._records[kind].tolist():
                units = self.topics[kind].decode(self.data(index))  # type: ignore[misc]
                if units.FmtType in self._numbered and "#" in str(units.UnitIds):
                    layout = self._layouts[self._numbered[units.FmtType]]
                    layout.instance = "".join(layout.columns[units.UnitIds.index("#") :][:1])
        for kind, layout in enumerate(self._layouts):
            small = (name for name, letter in zip(layout.columns, layout.letters, strict=False) if letter in "bB")
            if tag := layout.instance or next((name for name in small if name in _INSTANCES), ""):
                self.topics[kind] = self.topics[kind]._replace(tags=(tag,))

    def _states(self, name: str, column: str, armed: int, disarmed: int) -> dict[int, bool]:
        """Whether the vehicle is armed, at each record of this name that says so."""
        states: dict[int, bool] = {}
        for kind in self._having(name, column):
            pairs = zip(self._records[kind].tolist(), self._column(kind, column).tolist(), strict=True)
            states |= {index: value == armed for index, value in pairs if value in (armed, disarmed)}
        return dict(sorted(states.items()))

    def _find_arming(self) -> None:
        sources = self._states("ARM", "ArmState", 1, 0), self._states("EV", "Id", _ARMED, _DISARMED)
        events = sources[0] | sources[1]
        if events and not events[min(events)]:  # By default, logging starts only once the vehicle is armed.
            events = {0: True} | events
            self.notes.append("its first event of arming is a disarming, so it is taken to begin armed")
        for own in sources:
            for (before, was), (index, armed) in pairwise(own.items()):
                if was == armed and all(state == was for at, state in events.items() if before < at < index):
                    done, effect = ("armed", "count as one") if armed else ("disarmed", "have lost one between them")
                    self.notes.append(
                        f"the vehicle is {done} twice in a row, near byte {self.starts[index]}, so two flights may "
                        + effect
                    )
                    break
        states = events or self._states("STAT", "Armed", 1, 0)
        if not states and self._logs_only_when_armed():  # As in a flight that ended with a loss of power.
            states = {0: True}
            self.notes.append(
                "it has no event of arming, but `LOG_DISARMED` is 0, so it is taken to be armed throughout"
            )
        self.arming = {index: bytes([armed]) for index, armed in states.items()}

    def _logs_only_when_armed(self) -> bool:
        settings = (
            self.topics[kind].decode(data)  # type: ignore[misc]
            for kind in self._having("PARM", "Name", "Value")
            for data in map(self.data, self._records[kind].tolist())
            if b"LOG_DISARMED" in data
        )
        return {setting.Value for setting in settings} == {0}

    def _stamps(self, clock: Callable[[_Layout], tuple[str, int] | None]) -> NDArray[np.int64]:
        """Each record's own time, or -1."""
        times = np.full(len(self.kinds), -1, np.int64)
        for kind, indices in self._records.items():
            if found := clock(self._layouts[kind]):
                values, unit = self._column(kind, found[0]), found[1]
                usable = (values >= (clock is _Layout.other_clock)) & (values < LATEST / unit)  # No fix gives 0.
                times[indices[usable]] = values[usable].astype(np.int64) * unit
        return times

    def _find_times(self) -> None:
        times = self._stamps(_Layout.boot_clock)
        times = times if times.max() >= 0 else self._stamps(_Layout.other_clock)
        if times.max() < 0 and not self.spec:
            self.notes.append(_NO_TIME)
            self.times = np.zeros_like(times)
            return
        if times.max() < 0 and self.spec:
            if not self.spec.table.rate:
                raise InputError(f"{_NO_TIME}.")
            name = next((source.topic.lstrip("/") for source in self.spec.state.values() if source.topic), "")
            for kind in self._having(name)[:1] or list(self._records)[:1]:  # If it is absent, the reader says so.
                times[self._records[kind]] = np.arange(len(self._records[kind])) * NANOSECONDS / self.spec.table.rate
        read = {(source.topic or "").lstrip("/") for source in self.spec.state.values()} if self.spec else None
        untimed = {self._layouts[kind].name for kind, own in self._records.items() if times[own].max() < 0}
        if names := sorted(untimed & read if read is not None else untimed - {"FILE", "PARM", "MSG"}):
            self.notes.append(
                f"{count(len(names), 'kind of message has', 'kinds of message have')} no time, which is estimated "
                f"from the messages around: {', '.join(names)}"
            )
        self.times = _filled(times, [index for index, state in self.arming.items() if state[0]])


def _filled(times: NDArray[np.int64], armings: list[int]) -> NDArray[np.int64]:
    """The times, with those that are negative spread between their neighbours.

    A pause in logging stays a gap: records follow each other at no less than half the usual pace. The gap is put
    before an arming, which is what ends such a pause.
    """
    known, missing = np.flatnonzero(times >= 0), np.flatnonzero(times < 0)
    gaps, records = np.diff(times[known]), np.diff(known)
    brief = np.abs(gaps) <= NANOSECONDS
    usual = max(gaps[brief].sum(), 0) / max(records[brief].sum(), 1)
    paces = np.concatenate([[usual], np.clip(gaps / records, 0, 2 * usual), [usual]])
    following = np.searchsorted(known, missing)
    anchors = known[np.maximum(following - 1, 0)]
    for index in armings:
        if times[index] < 0 and (after := np.searchsorted(known, index)) < len(known):
            anchors[np.searchsorted(missing, index) : np.searchsorted(missing, known[after])] = known[after]
    filled = times.copy()
    filled[missing] = times[anchors] + ((missing - anchors) * paces[following]).astype(np.int64)
    return np.maximum(filled, 0)


def _text(value: bytes) -> str:
    return value.partition(b"\0")[0].decode(errors="replace").strip()


class _Binary(_DataFlash):
    def _walk(self) -> None:
        content, size, position = self.content, len(self.content), 0
        starts, ends, kinds = self.starts, self.ends, self.kinds
        self._heads = heads = {_FIRST_RECORD[:3]: (3 + _DEFINITION.size, -1)}
        """For the bytes that begin a record, its length and kind."""
        while position < size:
            length, kind = heads.get(content[position : position + 3], (0, -1))
            after = position + length
            if not length:
                position = self._recover(position)
                continue
            if after > size:
                self.cut_off = True
                break
            if kind >= 0:
                starts.append(position + 3)
                ends.append(after)
                kinds.append(kind)
            elif not self._take_definition(position):
                self.skip(position, after)
            position = after

    def _take_definition(self, position: int) -> bool:
        number, length, *texts = _DEFINITION.unpack_from(self.content, position + 3)
        if number == _FMT:
            return True
        kind = self._define(number, *map(_text, texts))
        if kind is None or length < 3 + struct.calcsize(self._packing(self._layouts[kind].letters)):
            return False
        self._heads[_HEAD + bytes([number])] = length, kind
        return True

    def _recover(self, position: int) -> int:
        """Where records go on after bytes that begin none. The damage may have begun in the record before."""
        content, size, start = self.content, len(self.content), position
        is_cut = _HEAD.startswith(content[position : position + 3])
        is_padded = content[position] in b"\0\xff" and content[position - 1] != content[position]
        if self.ends and self.ends[-1] == position and not (is_cut or is_padded):
            start = self.starts.pop() - 3
            del self.ends[-1], self.kinds[-1]
        while (position := content.find(_HEAD, position + 1)) >= 0:
            length, _ = self._heads.get(content[position : position + 3], (0, -1))
            if length and _HEAD.startswith(content[position + length : position + length + 2]):
                self.skip(start, position)
                return position
        if not is_cut and (junk := len(content[start:].rstrip(b"\0\xff"))):
            self.skip(start, start + junk)
        self.cut_off = True
        return size

    def _packing(self, letters: str) -> str:
        return "<" + "".join(self._types[letter][0] for letter in letters)

    def _decoder(self, layout: _Layout) -> Callable[[bytes], Any]:
        names, unpack = layout.columns, struct.Struct(self._packing(layout.letters)).unpack_from
        make, changes = message_class(layout.type, names, layout.letters), dict[str, Callable[[Any], Any]]()
        for name, letter in dict(zip(names, layout.letters, strict=False)).items():
            _, factor, kind = self._types[letter]
            if kind is str:
                changes[name] = partial(array, "h") if letter == "a" else _text
            elif factor:
                changes[name] = float(round(1 / factor)).__rtruediv__

        def decode(data: bytes) -> Any:
            fields = dict(zip(names, unpack(data), strict=False))
            for name, change in changes.items():
                fields[name] = change(fields[name])
            return make(**fields)

        return decode

    def _column(self, kind: int, name: str) -> NDArray[np.float64]:
        layout = self._layouts[kind]
        place = layout.columns.index(name)
        dtype, offset = self._packing(layout.letters[place]), struct.calcsize(self._packing(layout.letters[:place]))
        if dtype.endswith("s"):
            raise DamageError(f"`{name}` of {layout.name} is not a number")
        at_each_byte = np.ndarray(len(self.content) - struct.calcsize(dtype) + 1, dtype, self.content, strides=(1,))
        return np.array(at_each_byte[np.asarray(self.starts)[self._records[kind]] + offset], np.float64)


class _Text(_DataFlash):
    def _walk(self) -> None:
        content, shapes = self.content, dict[bytes, tuple[int, int, float]]()
        first = _FIRST_LINE.match(content[:4096])
        content.seek(position := first.start(1) if first else 0)  # Above it, the firmware names itself.
        for line in iter(content.readline, b""):
            start, position = position, position + len(line)
            name, _, cells = line.partition(b",")
            kind, least, most = shapes.get(name) or shapes.get(name.strip(), (0, 1, 0))
            if least <= line.count(b",") <= most and (line[-1] == 10 or cells.rpartition(b",")[2].strip()):
                self.starts.append(position - len(cells))
                self.ends.append(position)
                self.kinds.append(kind)
            elif name == b"FMT" and line[-1] == 10 and (shape := self._shape(cells)):
                shapes |= shape
            elif line.strip() and line[-1] != 10:
                self.cut_off = True
            elif line.strip():
                self.skip(start, position)

    def _shape(self, cells: bytes) -> dict[bytes, tuple[int, int, float]] | None:
        """For the name in a definition: its kind, and the least and most commas in its lines."""
        number, _, name, letters, columns = [*map(_text, cells.split(b",", 4)), "", "", "", ""][:5]
        if name == "FMT":
            return {b"FMT": (0, 1, 0)}
        if not number.isdecimal() or (kind := self._define(int(number), name, letters, columns)) is None:
            return None
        most = np.inf if set(letters) & set("aZN") else max(len(letters), 1)
        return {name.encode(): (kind, len(self._layouts[kind].columns), most)}

    def _decoder(self, layout: _Layout) -> Callable[[bytes], Any]:
        names, letters = layout.columns, layout.letters
        readers = [_READERS.get(letter, float if self._types[letter][2] is float else _whole) for letter in letters]
        modes = [name for name, letter in zip(names, letters, strict=False) if letter == "M"]
        plain = message_class(layout.type, names, letters)

        def decode(data: bytes) -> Any:
            cells = _CELL.findall(b"," + data) if "a" in letters else data.split(b",", len(letters) - 1)
            try:
                fields = {name: read(cell) for name, read, cell in zip(names, readers, cells, strict=False)}
            except ValueError:
                raise InputError(f"the line `{layout.name}, {_text(data)[:200]}` has text for a number.") from None
            if modes:
                return message_class(layout.type, names, (letters, *(type(fields[own]) for own in modes)))(**fields)
            return plain(**fields)

        return decode

    def _column(self, kind: int, name: str) -> NDArray[np.float64]:
        place, values = self._layouts[kind].columns.index(name), array("d")
        for index in self._records[kind].tolist():
            try:
                values.append(float(self.data(index).split(b",", place + 1)[place]))
            except ValueError:
                raise DamageError(f"`{name}` is not a number in the line at byte {self.starts[index]}") from None
        return np.asarray(values)


def _whole(cell: bytes) -> float:
    try:
        return int(cell)
    except ValueError:
        return float(cell)


def _mode(cell: bytes) -> int | str:
    """A flight mode, which ground stations write by name."""
    return int(cell) if cell.strip().isdigit() else _text(cell)


_CELL = re.compile(rb",(\s*\[[^\]]*\]|[^,]*)")
_READERS: dict[str, Callable[[bytes], Any]] = {
    **dict.fromkeys("nNZ", _text),
    "M": _mode,
    "a": lambda cell: [int(number) for number in re.findall(rb"-?\d+", cell)],
}
