"""Opening a bag's file by what it holds, whatever its name: mcap, sqlite3 or ROS 1, plain or compressed."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import zstandard
from rosbags.rosbag1 import Reader

from trajcert.errors import InputError
from trajcert.recordings.bags import mcap as mcap_storage
from trajcert.recordings.bags import sqlite as sqlite_storage
from trajcert.recordings.formats.base import Choose, DamageError, Storage, Take, Topic

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
ROS1_MAGIC = b"#ROSBAG"


class Ros1Storage(Storage):
    """A ROS 1 bag. Reads by the bag's index, in the order of receive time."""

    def messages(self, choose: Choose) -> Iterator[tuple[Take, bytes, int]]:
        with Reader(self.path) as reader:
            takers = {
                connection.id: take
                for connection in reader.connections
                if (take := choose(Topic(connection.topic, connection.msgtype, "ros1", connection.msgdef.data)))
            }
            chosen = [connection for connection in reader.connections if connection.id in takers]
            for connection, received, data in reader.messages(chosen) if chosen else ():
                yield takers[connection.id], data, received

    def span(self) -> tuple[int, int] | None:
        with Reader(self.path) as reader:
            return (reader.start_time, reader.end_time) if reader.chunk_infos else None


_KINDS: dict[bytes, tuple[type[Storage], str]] = {
    mcap_storage.MAGIC: (mcap_storage.McapStorage, "Restore it, or try `mcap recover`."),
    sqlite_storage.MAGIC: (sqlite_storage.SqliteStorage, "Restore it, or try `.recover` in the sqlite3 shell."),
    ROS1_MAGIC: (Ros1Storage, "Restore it, or try `rosbag reindex`."),
}


def _start_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)


def holds_a_bag(path: Path) -> bool:
    """Whether a file starts as a bag's does."""
    try:
        return path.is_file() and _start_of(path).startswith((*_KINDS, ZSTD_MAGIC))
    except OSError:
        return False


@contextmanager
def open_storage(path: Path) -> Iterator[Storage]:
    """The file's storage. Whatever goes wrong with it, here or in the block, becomes an error that names it."""
    remedy = "Check the file and its permissions."
    with naming_errors(path, "a bag", lambda: remedy), ExitStack() as stack:
        plain = path
        if _start_of(path).startswith(ZSTD_MAGIC):
            plain = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="trajcert-")), "bag")
            with path.open("rb") as source, plain.open("wb") as target:
                zstandard.ZstdDecompressor().copy_stream(source, target)
        start = _start_of(plain)
        kind, remedy = next((kind for magic, kind in _KINDS.items() if start.startswith(magic)), (None, remedy))
        if kind is None:
            raise DamageError("it is not an mcap, sqlite3 or ROS 1 file" if start else "it is empty")
        yield kind(plain)


@contextmanager
def naming_errors(path: Path, kind: str, remedy: Callable[[], str]) -> Iterator[None]:
    """Turn whatever goes wrong in the block into an error that names the file, which is to be of this `kind`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:  # On a damaged file the libraries raise errors of many kinds.
        cause = str(getattr(error, "strerror", None) or error or type(error).__name__).rstrip(".")
        raise InputError(f"{path}: cannot be read as {kind}: {cause}. {remedy()}") from error
