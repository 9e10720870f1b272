"""What ArduPilot's logs and MAVLink's have in common: arming, instances of one message, and skipped damage."""

import mmap
from abc import abstractmethod
from array import array
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from trajcert.errors import InputError, count, explaining_imports, require
from trajcert.recordings.bags.reader import Bag, read_bag
from trajcert.recordings.bags.storage import naming_errors
from trajcert.recordings.formats.base import Choose, DamageError, Storage, Take, Topic, message_class
from trajcert.runs.episode import NANOSECONDS, Reading
from trajcert.spec.model import Spec
from trajcert.spec.sources import describe_where, value_of

ARMING = "ARMING"
"""A topic that we add, since each kind of log says in its own way whether the vehicle is `armed`."""
LATEST = 1 << 61
"""A time beyond this many nanoseconds is damaged."""
_MOST_DAMAGED, _SECTOR = 0.1, 512
"""A log is refused if more than this share of it, and more than this many bytes, cannot be read."""
_RECENT = 16


class Records(Storage):
    """The records of a log. `find` lists them, and `messages` hands over the chosen ones in the order written."""

    def __init__(self, path: Path, content: mmap.mmap, spec: Spec | None) -> None:
        super().__init__(path)
        self.content, self.spec = content, spec
        self.topics: list[Topic] = []
        self.starts, self.ends, self.kinds = array("q"), array("q"), array("I")
        """Where each record's data lies, and its place in `topics`."""
        self.times: NDArray[np.int64] = np.empty(0, np.int64)
        self.arming: dict[int, bytes] = {}
        """By record, the message of `ARMING` that it gives: whether armed, and the vehicle's number if it has one."""
        self.arming_tags: tuple[str, ...] = ()
        self._skipped, self._places, self._first_skipped = 0, 0, 0
        self._instances: dict[str, list[dict[str, Any]]] = defaultdict(list)

    @abstractmethod
    def find(self) -> None:
        """Fill in the attributes."""

    def skip(self, start: int, end: int) -> None:
        """Pass over bytes that cannot be read."""
        self._first_skipped = self._first_skipped if self._places else start
        self._skipped, self._places = self._skipped + end - start, self._places + 1
        if self._skipped > max(_MOST_DAMAGED * len(self.content), _SECTOR):
            raise DamageError(f"over a tenth of it is damaged, first at byte {self._first_skipped}")

    def is_wanted(self) -> NDArray[np.bool_]:
        """Which records may be handed over."""
        return np.ones(len(self.kinds), bool)

    def messages(self, choose: Choose) -> Iterator[tuple[Take, bytes, int]]:
        if self._places:
            self.notes.append(
                f"skipped {count(self._skipped, 'damaged byte')} in {count(self._places, 'place')}, first at byte "
                f"{self._first_skipped}; what they held is judged as a gap"
            )
        kinds, wanted, takers = np.asarray(self.kinds), self.is_wanted(), {}
        for kind in np.unique(kinds).tolist():
            if take := choose(self._guarded(self.topics[kind])):
                takers[kind] = take
                self._check_clock(self.topics[kind].name, np.flatnonzero(wanted & (kinds == kind)))
        chosen, arm = np.isin(kinds, list(takers)), choose(self._guarded(self._arming())) if self.arming else None
        chosen[list(self.arming)] |= arm is not None
        indices = np.flatnonzero(chosen & wanted)
        for index, time in zip(indices.tolist(), self.times[indices].tolist(), strict=True):
            if arm and index in self.arming:
                yield arm, self.arming[index], time
            if take := takers.get(self.kinds[index]):
                yield take, self.data(index), time

    def data(self, index: int) -> bytes:
        """What a record's topic decodes."""
        return self.content[self.starts[index] : self.ends[index]]

    def span(self) -> tuple[int, int] | None:
        last = np.sort(self.times[-_RECENT:])
        ordinary = last[last <= last[(len(last) - 1) // 2] + 60 * NANOSECONDS]  # Not on another clock.
        return int(self.times[0]), int(ordinary[-1])

    def _arming(self) -> Topic:
        kind, names = f"ardupilot/msg/{ARMING}", ("armed", *self.arming_tags)
        make = message_class(kind, names)
        return Topic(
            ARMING, kind, "", decode=lambda data: make(**dict(zip(names, data, strict=False))), tags=self.arming_tags
        )

    def _check_clock(self, name: str, indices: NDArray[np.intp]) -> None:
        """Refuse a clock that starts over, since topics are merged by time. A lone stray time is not that."""
        times = self.times[indices]
        back = np.maximum(times[2:-1], times[3:]) < np.minimum(times[:-3], times[1:-2]) - NANOSECONDS
        if self.spec and back.any():
            raise InputError(
                f"the clock of `{name}` starts over near byte {self.starts[indices[back.argmax() + 2]]}, as if two "
                "logs were joined. Give each as a file of its own."
            )

    def _guarded(self, topic: Topic) -> Topic:
        """The topic, with a decoder that refuses to give two instances to one reader."""
        if not (self.spec and topic.tags and (decode := topic.decode)):
            return topic
        readers, seen, known = _readers(self.spec, topic.name), self._instances[topic.name], set()

        def guarded(data: bytes) -> Any:
            message = decode(data)
            if (values := tuple(getattr(message, tag) for tag in topic.tags)) not in known:
                known.add(values)
                instance = dict(zip(topic.tags, values, strict=True))
                if instance not in seen:
                    seen.append(instance)
                    _keep_apart(readers, seen)
            return message

        return topic._replace(decode=guarded)


def _readers(spec: Spec, topic: str) -> dict[str, dict[str, Any]]:
    """The keys of a spec that read a topic, each with its `where`."""
    parts: dict[str, Any] = {f"state.{name}": source for name, source in spec.state.items()}
    parts |= {"episodes.start": spec.episodes.start, "episodes.pause": spec.episodes.pause, "outcome": spec.outcome}
    return {
        key: getattr(part, "where", None) or {}
        for key, part in parts.items()
        if (getattr(part, "topic", None) or "").lstrip("/") == topic
    }


def _keep_apart(readers: dict[str, dict[str, Any]], instances: list[dict[str, Any]]) -> None:
    def fits(value: Any, asked: Any) -> bool:
        return bool(asked in (value, value_of(value) if isinstance(value, str) else value))

    for key, where in readers.items():
        met = [own for own in instances if all(fits(own[tag], where[tag]) for tag in own.keys() & where.keys())]
        if len(met) > 1:
            choice = ", ".join(f"{tag}: {value}" for tag, value in met[0].items())
            remedy = (
                f"Choose one, as in `where: {{{choice}}}`."
                if key.startswith("state.")
                else f"Name a message that has one instance. `{ARMING}` follows the `sysid` that all states choose."
            )
            raise InputError(
                f"`{key}` would mix the messages with {describe_where(met[0])} and those with "
                f"{describe_where(met[1])}. {remedy}"
            )


@dataclass(frozen=True)
class FlightLog(Bag):
    """A log whose topics are the names of its messages."""

    spec: Spec | None = None
    """The spec that it is being read with."""
    described: ClassVar[str]

    @property
    def name(self) -> str:
        return self.path.stem

    @abstractmethod
    def reader(self, content: mmap.mmap) -> type[Records]:
        """What reads this content."""

    @contextmanager
    def open(self, file: Path) -> Iterator[Storage]:
        require("pymavlink")
        with naming_errors(file, self.described, lambda: "Copy it again from where it was recorded."):
            if not file.stat().st_size:
                raise DamageError("it is empty")
            with file.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as content:
                records = self.reader(content)(file, content, self.spec)
                with explaining_imports():
                    records.find()
                if not records.kinds:
                    raise DamageError("it holds no message")
                yield records

    def _read(self, spec: Spec) -> Reading:
        return read_bag(spec, replace(self, spec=spec))
