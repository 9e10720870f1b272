"""Telling a file's format."""

from pathlib import Path

from trajcert.errors import InputError
from trajcert.recordings.bags.folders import Bag
from trajcert.recordings.formats.base import Recording
from trajcert.recordings.formats.foreign import START_BYTES, describe_content
from trajcert.recordings.formats.lerobot import LeRobot
from trajcert.recordings.formats.parquet import Parquet
from trajcert.recordings.formats.text import TABLES, Table
from trajcert.recordings.formats.ulog import ULog

FORMATS: tuple[type[Recording], ...] = (Bag, ULog, LeRobot, Parquet, Table)
"""The formats, in the order in which they are tried."""


def recognise(path: Path) -> Recording | None:
    """The recording in a file. Raises if it has a supported extension but the content of an unsupported format."""
    if not path.is_file():  # Looking into a pipe would block, or use it up.
        return Table(path, [path]) if path.suffix.lower() in TABLES else None
    try:
        with path.open("rb") as file:
            start = file.read(START_BYTES)
        recording = next(filter(None, (kind.recognise(path, start) for kind in FORMATS)), None)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check its permissions.") from None
    if recording is None or (kind := describe_content(start)) is None:
        return recording
    if isinstance(recording, Table) and recording.guessed:  # A tar file of tables looks much like one.
        return None
    raise InputError(f"{path}: cannot be read, since it {kind}.")
