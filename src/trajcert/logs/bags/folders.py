"""Which files make up which bag."""

import re
from contextlib import AbstractContextManager
from itertools import pairwise
from pathlib import Path, PureWindowsPath

import yaml

from trajcert.errors import InputError, count
from trajcert.files import read_text
from trajcert.logs.bags import mcap_storage, ros1_storage
from trajcert.logs.bags.opening import open_storage
from trajcert.logs.bags.storage import Storage
from trajcert.logs.formats.base import Recording
from trajcert.runs.episode import NANOSECONDS, Reading
from trajcert.spec.model import Spec

METADATA = "metadata.yaml"
_ENDING = re.compile(r"\.(mcap|db3|sqlite3|bag)(\.zstd?|\.active)?$", re.I)
_PART = re.compile(r"(.*?)(?:_\d{4}(?:-\d\d){5})?_(0|[1-9][0-9]*)")
_LONGEST_GAP = 10
"""File numbers further apart than this are taken to be dates or ids, so no file is reported missing between them."""


class Bag(Recording):
    """Messages by topic, in one file or several consecutive ones. Subclass it to add a message format."""

    @classmethod
    def recognise(cls, path: Path, start: bytes) -> Recording | None:
        return cls(path, [path]) if start.startswith((mcap_storage.MAGIC, ros1_storage.MAGIC)) else None

    @property
    def name(self) -> str:
        """What its runs are called."""
        return _stem(self.path) if self.files == [self.path] else self.path.resolve().name

    def open(self, file: Path) -> AbstractContextManager[Storage]:
        """The topics and messages in one of its files."""
        return open_storage(file)

    def key(self, topic: str) -> str:
        """A topic's name in a canonical form, so that different spellings of it compare equal."""
        return topic.lstrip("/")

    def _read(self, spec: Spec) -> Reading:
        from trajcert.logs.bags.reader import read_bag  # That module imports this one.

        return read_bag(spec, self)


def is_named_as_bag(path: Path) -> bool:
    """Whether a file's name ends as a bag's does."""
    return bool(_ENDING.search(path.name))


def bag_of_file(path: Path) -> Bag:
    """The bag for a file that the user named directly, and not through its folder."""
    listed = listed_files(path.parent) or []
    is_part = len(listed) > 1 and _stem(path) in map(_stem, listed)
    note = "is one part of a split bag, and is read as a run of its own. To read the whole bag, name its folder"
    return Bag(path, [path], [note] * is_part)


def bags_in(folder: Path, files: list[Path]) -> list[Bag]:
    """The bags that a folder's bag files make up. `files` are in natural order."""
    # Playing a compressed bag leaves a plain copy beside it.
    by_stem = {(_stem(file), _kind(file)): file for file in sorted(files, key=lambda file: len(file.name))}
    files = [file for file in files if file in by_stem.values()] if len(by_stem) < len(files) else files
    listed = listed_files(folder)
    if listed is None:
        if _is_one_split(files):
            note = (
                f"has no {METADATA}; its {count(len(files), 'file')} follow each other in time, and are read as one "
                "recording"
            )
            return [Bag(folder, files, [note + ". If each is a run, name the files instead"])]
        return [Bag(file, [file], _note_on_missing(before, file)) for before, file in pairwise([*files[:1], *files])]
    found = [by_stem.get((_stem(file), _kind(file))) for file in listed]
    present = [file for file in found if file]
    others = [file for file in files if file not in present]
    if present and len(present) == len(listed):
        return [Bag(folder, present), *(Bag(file, [file]) for file in others)]
    if files and (len(files) == len(listed) or not listed):
        return [Bag(folder, files, [f"its {METADATA} names other files than it has; reading {files[0].name}"])]
    absent = next((name.name for name, file in zip(listed, found, strict=True) if not file), "a bag file")
    raise InputError(f"{folder}: lacks {absent}, which its {METADATA} lists. Restore it: no run may be left out.")


def listed_files(folder: Path) -> list[Path] | None:
    """The files that a folder's metadata lists. None if it has no metadata of a bag that can be read."""
    try:
        content = yaml.load(read_text(folder / METADATA), getattr(yaml, "CBaseLoader", yaml.BaseLoader))
        names = content["rosbag2_bagfile_information"]["relative_file_paths"]
        # Up to metadata version 3, names include the folder.
        return [folder / PureWindowsPath(name).name for name in names]
    except (InputError, yaml.YAMLError, LookupError, TypeError):
        return None


def _stem(path: Path) -> str:
    return _ENDING.sub("", path.name)


def _kind(path: Path) -> str:
    ending = _ENDING.search(path.name)
    return ending[1].lower() if ending else ""


def _note_on_missing(before: Path, file: Path) -> list[str]:
    """A note if a numbered file follows a gap in the numbers."""
    earlier, part = _PART.fullmatch(_stem(before)), _PART.fullmatch(_stem(file))
    if not (part and earlier and part[1] == earlier[1] and 1 < int(part[2]) - int(earlier[2]) <= _LONGEST_GAP):
        return []
    return [f"follows {before.name}. If a run or a part of a split bag lay between them, restore it"]


def _is_one_split(files: list[Path]) -> bool:
    """Whether files are numbered as a recorder numbers its parts, and each starts where the last ended."""
    parts = [part for file in files if (part := _PART.fullmatch(_stem(file)))]
    if len(files) < 2 or [(part[1], int(part[2])) for part in parts] != [
        (parts[0][1] if parts else "", number) for number in range(len(files))
    ]:
        return False
    before = None
    for file in files:
        with open_storage(file) as storage:
            span = storage.span()
        if span and before and not (span[0] > before[0] and -0.05 <= (span[0] - before[1]) / NANOSECONDS <= 0.5):
            return False
        before = span or before
    return True
