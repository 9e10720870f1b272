"""What every kind of bag file gives: topics, and raw messages in the order they were written."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple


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
