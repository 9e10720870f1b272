"""What every recording offers, whatever its format.

A format subclasses `Rows` if it holds a table, or `bags.folders.Bag` if it holds messages by topic.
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
from typing import TYPE_CHECKING, Any

from trajcert.errors import InputError
from trajcert.runs.episode import Reading
from trajcert.spec.model import Spec

if TYPE_CHECKING:
    from trajcert.recordings.tables.table import Grid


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
class Rows(Recording):
    """A recording that is a table."""

    guessed: bool = False
    """Whether it was taken for a table by its content alone. It may then be something else, such as a point cloud."""

    @abstractmethod
    def grid(self, recognised: Callable[[list[str]], int]) -> Grid:
        """All its columns. Where the header must be looked for, `recognised` counts the likely names in a line."""

    def not_a_table(self, error: InputError) -> str:
        """The note for a file that looked like a table of runs, but is not one."""
        return f"not read, though it holds numbers: {str(error).removeprefix(f'{self.path}:').strip()}"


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
