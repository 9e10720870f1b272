"""What a format implements. A new one is a file in this folder, and an entry in `discovery.FORMATS`.

If it holds a table, subclass `Tabular`. If it holds messages by topic, subclass `bags.reader.Bag` and `Storage`.
"""

from __future__ import annotations

import gc
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, NamedTuple

from trajcert.errors import InputError
from trajcert.runs.episode import Reading
from trajcert.spec.model import Spec

if TYPE_CHECKING:
    from trajcert.recordings.tables.table import Table


@dataclass(frozen=True)
class Recording(ABC):
    """Where some runs are stored. It holds paths and no data, so it can be sent to another process."""

    path: Path
    """Its folder, or its only file."""
    files: list[Path]
    notes: list[str] = field(default_factory=list)
    """What was noticed when it was found."""

    @classmethod
    def recognise(cls, path: Path, start: bytes) -> Recording | None:
        """The recording in a file that begins with these bytes, if it is of this format."""
        return None

    def absolute(self) -> Recording:
        """The same recording, for a process with another working directory."""
        return replace(self, path=self.path.absolute(), files=[file.absolute() for file in self.files])

    def read(self, spec: Spec) -> Reading:
        """Its runs, with notes on them and the files that were read."""
        with _without_collection():
            reading = self._read(spec)
        reading.files = reading.files or list(self.files)
        return reading

    @abstractmethod
    def _read(self, spec: Spec) -> Reading: ...


@dataclass(frozen=True)
class Tabular(Recording):
    """A recording that is a table."""

    guessed: bool = False
    """Whether it was taken for a table by its content alone. It may then be something else, such as a point cloud."""

    @abstractmethod
    def table(self, recognised: Callable[[list[str]], int]) -> Table:
        """All its columns. Where the header must be looked for, `recognised` counts the likely names in a line."""

    def not_a_table(self, error: InputError) -> str:
        """The note for a file that looked like a table of runs, but is not one."""
        return f"not read, though it holds numbers: {str(error).removeprefix(f'{self.path}:').strip()}"


class Topic(NamedTuple):
    """A topic as one file describes it."""

    name: str
    type: str
    encoding: str
    """`cdr`, `ros1`, or another, which needs `decode`."""
    definition: str = ""
    """The text of its .msg or .idl files, if the bag has them."""
    digest: str = ""
    """The RIHS01 hash of its type, if the bag has it."""
    decode: Callable[[bytes], Any] | None = None
    """Makes a message of its bytes, if they are not in an encoding of ROS."""
    tags: tuple[str, ...] = ()
    """The fields that tell its instances apart, such as the number of a sensor."""


Take = Callable[[bytes, int], None]
"""Takes a raw message and its receive time in nanoseconds."""
Choose = Callable[[Topic], Take | None]
"""Called for each topic of a file. It returns the topic's handler, or None to skip the topic."""


class DamageError(Exception):
    """A file does not follow its format."""


class Storage(ABC):
    """One file of a bag."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.cut_off = False
        """After `messages`: whether the file ends before its recording did."""
        self.notes: list[str] = []
        """After `messages`: what else the user should know of the file."""

    @abstractmethod
    def messages(self, choose: Choose) -> Iterator[tuple[Take, bytes, int]]:
        """Each message of the chosen topics, with what takes it and its receive time."""

    def crowded(self, most: int) -> list[str]:
        """The topics with more than `most` messages, if the file can tell that without being read in full."""
        return []

    def span(self) -> tuple[int, int] | None:
        """The first and the last receive time, if there are messages."""
        times = [received for _, _, received in self.messages(lambda _: lambda *_: None)]
        return (min(times), max(times)) if times else None


@contextmanager
def _without_collection() -> Iterator[None]:
    """Pause garbage collection. Samples have no reference cycles, and scanning them takes a fifth more time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@lru_cache(maxsize=4096)
def message_class(name: str, fields: tuple[str, ...], shape: Hashable = ()) -> Any:
    """The class of the messages with these fields. They may have more attributes, which are not listed.

    A reader checks its field paths once for each class, so messages that differ in `shape` get different classes.
    """
    members = {"__msgtype__": name, "get_fields_and_field_types": staticmethod(lambda: fields)}
    return type("Message", (SimpleNamespace,), members)
