"""Finding the recordings in DATA, in a fixed order, and telling the format of each."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

from trajcert.errors import InputError, nearest
from trajcert.monitor.logbook.format import TOTALS
from trajcert.recordings.arrays.file import ArrayFile
from trajcert.recordings.bags.folders import METADATA, bags_in, bags_of_named, is_named_as_bag
from trajcert.recordings.bags.reader import Bag
from trajcert.recordings.bags.splits import kind_of, stem_of
from trajcert.recordings.bags.storage import holds_a_bag
from trajcert.recordings.buffer.reader import BREACHES, MANIFEST, read_buffer, run_files
from trajcert.recordings.formats.ardupilot import ArduPilotLog
from trajcert.recordings.formats.base import Recording
from trajcert.recordings.formats.foreign import START_BYTES, describe, describe_content
from trajcert.recordings.formats.hdf5 import Hdf5
from trajcert.recordings.formats.json_lines import JsonLines
from trajcert.recordings.formats.lerobot import LeRobot, beside_the_runs
from trajcert.recordings.formats.logbook import LoggedRuns
from trajcert.recordings.formats.matlab import Matlab
from trajcert.recordings.formats.numpy_files import NumpyFile
from trajcert.recordings.formats.parquet import Parquet
from trajcert.recordings.formats.text import TABLES, TextTable
from trajcert.recordings.formats.tlog import Tlog
from trajcert.recordings.formats.ulog import ULog
from trajcert.recordings.formats.workbook import Workbook
from trajcert.recordings.topic_folders import join_topics
from trajcert.runs.episode import Reading
from trajcert.spec.model import Spec

FORMATS: tuple[type[Recording], ...] = (
    Bag,
    ULog,
    ArduPilotLog,
    Tlog,
    LeRobot,
    Parquet,
    Matlab,
    Hdf5,
    NumpyFile,
    Workbook,
    LoggedRuns,
    JsonLines,
    TextTable,
)
"""The formats, in the order in which they are tried."""
Data = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
_CLUTTER = ("._", ".DS_Store", ".~lock.", "~$", "__MACOSX")
"""Name prefixes of the junk files that file managers and spreadsheets leave behind."""
_OF_A_LOGBOOK = re.compile(r"(logbook|spec-\w+)\.json|lines-\d+\.jsonl|run-\d+\.(csv|partial)")
_NAMED = 5
"""Up to this many unread files of one kind get a note each."""


class Buffer(Recording):
    """A recorder's folder: runs that are already cut, and states that are already named."""

    def _read(self, spec: Spec) -> Reading:
        return read_buffer(spec, self.path)


def discover(data: Data) -> tuple[list[Recording], list[str]]:
    """The recordings in some files and folders, and notes on the files there that are not read."""
    found: list[Recording | Path] = []
    notes: list[str] = []
    for path in [Path(data)] if isinstance(data, str | os.PathLike) else map(Path, data):
        if not path.exists():
            siblings = [str(other) for other in path.parent.iterdir()] if path.parent.is_dir() else []
            raise InputError(
                f"{path}: does not exist. {nearest(str(path), siblings) if siblings else 'Check the path.'}"
            )
        path = path.parent if path.name in (METADATA, MANIFEST, TOTALS) else path
        if path.is_dir():
            unread: list[tuple[Path, str]] = []
            inside, passed_over = list(_search(path, unread, notes, set())), _name_unread(unread)
            if not inside:
                raise InputError(f"{path}: holds no bag, table of numbers or buffer. {'. '.join(passed_over[:_NAMED])}")
            notes += passed_over
            found += inside
        else:
            found.append(path if is_named_as_bag(path) or holds_a_bag(path) else _named(path))
    logged = {one.folder: one for one in found if isinstance(one, LoggedRuns)}
    notes += [f"{folder}: {remark}" for folder, one in logged.items() for remark in one.remarks()]
    recordings, joined = join_topics(list(_join_parts(found)))
    return recordings, notes + joined


def recognise(path: Path) -> Recording | None:
    """The recording in a file. Raises if it has a supported extension but the content of an unsupported format."""
    if not path.is_file():  # Looking into a pipe would block, or use it up.
        return TextTable(path, [path]) if path.suffix.lower() in TABLES else None
    try:
        with path.open("rb") as file:
            start = file.read(START_BYTES)
        recording = next(filter(None, (kind.recognise(path, start) for kind in FORMATS)), None)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check its permissions.") from None
    if recording is None or isinstance(recording, Workbook | ArrayFile) or (kind := describe_content(start)) is None:
        return recording
    if isinstance(recording, TextTable) and recording.guessed:  # A tar file of tables looks much like one.
        return None
    raise InputError(f"{path}: cannot be read, since it {kind}.")


def _join_parts(found: list[Recording | Path]) -> Iterator[Recording]:
    """The recordings, with bags in place of the bag files that were named. Parts of one split bag make one bag."""
    split = [bag for bag in found if isinstance(bag, Bag) and len(bag.files) > 1]
    taken = {_identity(file) for bag in split for file in bag.files}  # `bag/*` names the metadata and the parts.
    named: dict[Path, dict[str, Path]] = defaultdict(dict)
    for path in found:
        if isinstance(path, Path) and _identity(path) not in taken:
            named[path.parent.resolve()].setdefault(path.name, path)
    bags: dict[tuple[Path, str, str], Bag] = {}
    for own in named.values():
        files = sorted(own.values(), key=_natural)
        bags |= {_identity(file): bag for bag in bags_of_named(files[0].parent, files) for file in bag.files}
    for item in found:
        if not isinstance(item, Path):
            yield item
        elif _identity(item) not in taken:
            bag = bags[_identity(item)]
            taken.update(map(_identity, bag.files if len(bag.files) > 1 else ()))
            yield bag


def _identity(file: Path) -> tuple[Path, str, str]:
    """What a bag file has in common with its compressed copy, however its folder is spelled."""
    return file.parent.resolve(), stem_of(file), kind_of(file)


def _named(path: Path) -> Recording:
    """A file that the user named, and that is no bag. It is read as a table unless it is known to be something else."""
    recording = recognise(path)
    if recording is None and (kind := describe(path)):
        raise InputError(f"{path}: cannot be read, since it {kind}.")
    if isinstance(recording, ArrayFile | JsonLines):
        return type(recording)(path, [path])
    return TextTable(path, [path]) if recording is None or isinstance(recording, TextTable) else recording


def _search(folder: Path, unread: list[tuple[Path, str]], notes: list[str], visited: set[Path]) -> Iterator[Recording]:
    if folder.resolve() in visited:
        return
    visited.add(folder.resolve())
    try:
        entries = sorted((p for p in folder.iterdir() if not p.name.startswith(_CLUTTER)), key=_natural)
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}. Check its permissions.") from None
    hidden = [entry for entry in entries if entry.name.startswith(".")]
    entries = [entry for entry in entries if not entry.name.startswith(".")]
    if folder / MANIFEST in entries:
        own = {folder / MANIFEST, folder / BREACHES, *run_files(folder).values()}
        unread += [
            (entry, "it lies inside a buffer. Name it if it holds other runs") for entry in entries if entry not in own
        ]
        yield Buffer(folder, [])
        return
    if folder / TOTALS in entries:
        unread += [
            (entry, "it lies inside a logbook. Name it if it holds other runs")
            for entry in entries
            if not _OF_A_LOGBOOK.fullmatch(entry.name)
        ]
        yield LoggedRuns.in_folder(folder)
        return
    unread += [(entry, "it is hidden. Name it if it holds runs") for entry in hidden]
    no_runs, remarks = beside_the_runs(folder)
    notes += remarks
    entries = [entry for entry in entries if entry not in no_runs]
    files = [entry for entry in entries if is_named_as_bag(entry) and not entry.is_dir()]
    bags = {bag.files[0]: bag for bag in bags_in(folder, files)} if files or folder / METADATA in entries else {}
    is_a_bag = any(bag.path == folder for bag in bags.values())
    of_bags = {*files, *([folder / METADATA] if is_a_bag else [])}
    for entry in entries:
        if entry in bags:
            yield bags[entry]
        elif entry.is_dir():
            yield from _search(entry, unread, notes, visited)
        elif not entry.exists():
            raise InputError(f"{entry}: is a broken symbolic link. Fix it or remove it: no run may be left out.")
        elif entry in of_bags:
            continue
        elif (recording := recognise(entry)) is None:
            unread.append((entry, f"it {describe(entry) or 'is neither a bag nor a table of numbers'}"))
        elif is_a_bag:
            unread.append((entry, "it lies inside a bag. Name it if it holds other runs"))
        else:
            yield recording


def _name_unread(unread: list[tuple[Path, str]]) -> list[str]:
    """A note for each file, but one for all the rest where many have the same ending and cause."""
    kinds: dict[tuple[str, str], list[Path]] = defaultdict(list)
    for path, cause in unread:
        kinds[re.sub(r"^\.[0-9]+$", "", path.suffix.lower()), cause].append(path)
    notes = []
    for (suffix, cause), paths in kinds.items():
        named = paths if len(paths) <= _NAMED else paths[:1]
        others = f"other `{suffix}` files" if suffix else "others"
        more = f". The same goes for {len(paths) - 1:,} {others}, up to {paths[-1]}" if len(named) < len(paths) else ""
        notes += [f"{path}: not read, since {cause}{more}" for path in named]
    return notes


def _natural(path: Path) -> tuple[list[str | int], str]:
    """A sort key that puts `run2` before `run10`, which is usually the order of recording."""
    pieces = re.split(r"([0-9]+)", path.name)
    return [int(piece) if number % 2 else piece.casefold() for number, piece in enumerate(pieces)], path.name
