"""The failed runs of a monitor's logbook: its folder, or one of its files wherever that was copied."""

from __future__ import annotations

import csv
import json
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from trajcert.errors import InputError, count
from trajcert.monitor.logbook.format import TOTALS, Line, Logbook, is_logbook, read_logbook, spec_path
from trajcert.recordings.buffer.reader import Manifest, stored_run
from trajcert.recordings.formats.base import Recording
from trajcert.recordings.tables.writer import unescape
from trajcert.runs.breach import Breach
from trajcert.runs.episode import Episode, Logged, Reading, RowCount
from trajcert.runs.rows import PAST_HORIZON
from trajcert.spec.model import Spec

_PREFIX = "logged-"
_ID = re.compile(rf"(?:^|:){_PREFIX}run-[0-9]")
_MARK = re.compile(rb'#.*"certificate"+: *"+[0-9a-f]{16}')
_PICKED = "They were picked for how they went, so they count in no bound, and neither support a claim nor refute it"
_COPIES = f"holds copies of runs from a logbook, which has the data of failed runs only. {_PICKED}"


class Stored(NamedTuple):
    """What a run's file says beside its rows."""

    path: Path
    names: list[str]
    notes: dict[str, Any]

    @classmethod
    def read(cls, path: Path) -> Stored:
        """Only whole lines count, since a crash may have cut the last."""
        try:
            lines = path.read_bytes().partition(b"\0")[0].decode("utf-8-sig").splitlines(keepends=True)
            lines = [line for line in lines if line.endswith("\n") or path.suffix != ".partial"]
            notes = {key: own for line in lines if line.startswith("# {") for key, own in json.loads(line[2:]).items()}
        except (OSError, ValueError) as error:
            raise InputError(f"{path}: is not as the monitor wrote it ({error}). Restore it.") from None
        header = next(csv.reader(line for line in lines if line.strip() and not line.startswith("#")), [])
        return cls(path, list(map(unescape, header[1:])), notes)

    def spec(self, book: Logbook | None) -> Spec | None:
        """The spec that it was judged by, if it is still in its logbook."""
        digest = str(self.notes.get("certificate"))
        return book.spec(digest) if book and spec_path(book.folder, digest).is_file() else None


@dataclass(frozen=True)
class LoggedRuns(Recording):
    """`files` are those of the runs."""

    @classmethod
    def recognise(cls, path: Path, start: bytes) -> Recording | None:
        return cls(path, [path]) if _MARK.search(start) else None

    @classmethod
    def in_folder(cls, folder: Path) -> LoggedRuns:
        """All of a logbook."""
        return cls(folder, list(read_logbook(folder).data.values()))

    @property
    def folder(self) -> Path:
        """The logbook, or where the copy lies."""
        return self.path if self.path.is_dir() else self.path.parent

    def book(self) -> Logbook | None:
        """The logbook that it is in."""
        return read_logbook(self.folder) if is_logbook(self.folder) else None

    @property
    def is_clean(self) -> bool:
        """Whether it is a logbook in which no run has failed."""
        return not self.files and not read_logbook(self.path).counts.k_failure

    def remarks(self) -> list[str]:
        """What every command says of it."""
        if (book := self.book()) is None:
            return [_COPIES]
        runs, kept = count(book.counts.runs, "run"), len(book.data)
        found = [f"is a logbook of {runs} in all, with the data of failed runs only ({kept:,}). {_PICKED}"]
        if (gone := book.counts.k_failure - kept) > 0:
            found.append(f"the data of {count(gone, 'more failed run')} is gone. `trajcert logbook` still counts them")
        return found + book.notes

    def _read(self, spec: Spec) -> Reading:
        book, reading = self.book(), Reading(files=[*self.files, self.folder / TOTALS])
        lines = {book.data.get(line.number): line for line in book.lines} if book else {}
        for path in self.files:
            stored = _episode(spec, Stored.read(path), book, lines.get(path))
            reading.episodes.append(run := stored.within(spec))
            reading.rows += RowCount(len(stored.times), Counter({PAST_HORIZON: len(stored.times) - len(run.times)}))
        if book and self.path.is_dir():
            starts = [line.start for line in book.lines if line.start is not None]
            first = min([*starts, *(entry.start for entry in book.entries)], default=0.0)
            reading.breaches = [Breach(entry.start - first, entry.part, entry.state) for entry in book.entries]
        return reading


def mark_extracted(reading: Reading) -> None:
    """Know logged runs by their names, which they keep in a table that `extract` wrote."""
    found = [run for run in reading.episodes if run.logged is None and _ID.search(run.id)]
    for run in found:
        run.logged = Logged()
    reading.notes += [_COPIES] * bool(found)


def _episode(spec: Spec, stored: Stored, book: Logbook | None, line: Line | None) -> Episode:
    path, wanted, own = stored.path, Manifest.of(spec), stored.spec(book)
    recorded, names = own and Manifest.of(own), stored.names or spec.names
    if own and len(own.names) == len(names):  # The header may have had to change a name's spaces.
        names = own.names
    for name in spec.names:
        if name not in names or (recorded and not recorded.gives(name, wanted)):
            raise InputError(f"{path}: was logged with other state sources: `{name}` differs, or is missing.")
    pauses = recorded.gives_pauses(wanted) if recorded else spec.episodes.pause is not None
    run = stored_run(path, names, spec.names, spec.outcome, pauses)
    run.id = _PREFIX + (path.stem if _ID.search(_PREFIX + path.stem) else f"run-0-{path.stem}")
    stopped = stored.notes.get("stopped")
    free = None if line and line.continues else stopped if isinstance(stopped, int) else len(run.times)
    run.logged = Logged(free, severe=bool(line and line.severe_time is not None))
    return run
