"""Finding the bags, tables and buffers in DATA, in a fixed order."""

import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from trajcert.episodes.bags.folders import METADATA, Bag, bag_of_file, bags_in, is_named_as_bag
from trajcert.episodes.bags.opening import holds_a_bag
from trajcert.episodes.buffer import MANIFEST
from trajcert.errors import InputError, nearest
from trajcert.files import read_text

Data = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
_TABLES, _MAYBE_TABLES = (".csv", ".tsv"), (".txt", ".dat")
_UNREAD = (".xlsx", ".xls", ".ods", ".zip", ".gz", ".tgz", ".tar", ".xz", ".bz2", ".7z", ".parquet", ".ulg")


@dataclass(frozen=True)
class Table:
    """A text file of rows."""

    path: Path


@dataclass(frozen=True)
class Buffer:
    """A recorder's folder."""

    path: Path


Recording = Bag | Table | Buffer


def discover(data: Data) -> tuple[list[Recording], list[str]]:
    """The recordings in some files and folders, and notes on files that look like data but are not read."""
    found: list[Recording] = []
    notes: list[str] = []
    for path in [Path(data)] if isinstance(data, str | os.PathLike) else map(Path, data):
        if not path.exists():
            siblings = [str(other) for other in path.parent.iterdir()] if path.parent.is_dir() else []
            raise InputError(
                f"{path}: does not exist. {nearest(str(path), siblings) if siblings else 'Check the path.'}"
            )
        path = path.parent if path.name in (METADATA, MANIFEST) else path
        if path.is_dir():
            inside = list(_search(path, notes, set()))
            if not inside:
                raise InputError(f"{path}: holds no bag, table (.csv, .tsv, .txt) or buffer. {' '.join(notes[-1:])}")
            found += inside
        elif path.suffix.lower() in _UNREAD:
            raise InputError(f"{path}: is neither a bag nor a text table. Unpack it, or save it as CSV.")
        else:
            found.append(bag_of_file(path) if is_named_as_bag(path) or holds_a_bag(path) else Table(path))
    return found, notes


def _search(folder: Path, notes: list[str], visited: set[Path]) -> Iterator[Recording]:
    if folder.resolve() in visited:
        return
    visited.add(folder.resolve())
    try:
        entries = sorted((p for p in folder.iterdir() if not p.name.startswith((".", "~$", "__MACOSX"))), key=_natural)
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}. Check its permissions.") from None
    if folder / MANIFEST in entries:
        yield Buffer(folder)
        return
    files = [entry for entry in entries if is_named_as_bag(entry) and not entry.is_dir()]
    bags = {bag.files[0]: bag for bag in bags_in(folder, files)} if files or folder / METADATA in entries else {}
    is_a_bag = any(bag.path == folder for bag in bags.values())
    for entry in entries:
        suffix = entry.suffix.lower()
        if entry in bags:
            yield bags[entry]
        elif entry.is_dir():
            yield from _search(entry, notes, visited)
        elif not entry.exists():
            raise InputError(f"{entry}: is a link to nothing. Mend it or remove it: no run may be left out.")
        elif suffix in _TABLES or (suffix in _MAYBE_TABLES and _holds_numbers(entry)):
            if is_a_bag:
                notes.append(f"{entry}: not read, since it lies inside a bag. Name it if it holds other runs")
            else:
                yield Table(entry)
        elif suffix in _UNREAD + _MAYBE_TABLES:
            notes.append(f"{entry}: not read, since it is neither a bag nor a table of numbers")


def _holds_numbers(path: Path) -> bool:
    """Tells a table from a README."""
    lines = [line for line in read_text(path)[:100_000].split("\n") if line.strip() and not line.startswith("#")]
    rows = [line for line in lines if sum(map(str.isdigit, line)) > sum(map(str.isalpha, line)) or "\t" in line]
    return bool(lines) and 2 * len(rows) >= len(lines)


def _natural(path: Path) -> tuple[list[str | int], str]:
    """`run2` before `run10`: the order of recording, as a rule."""
    pieces = re.split(r"([0-9]+)", path.name)
    return [int(piece) if number % 2 else piece.casefold() for number, piece in enumerate(pieces)], path.name
