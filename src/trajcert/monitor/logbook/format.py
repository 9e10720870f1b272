"""The logbook's format, and reading it.

A logbook is a folder that holds:

- `logbook.json`, the `Totals`. It has a fixed size and is overwritten in place, which works on a full disk.
- `lines-N.jsonl`, a `Line` for each run and an `Entry` for each entry into the unsafe set outside a run.
- `run-N.csv`, the data of each failed run, as in a buffer. That of the open run, or of one that was cut off, is
  `run-N.partial`. Its notes also give `certificate`, the digest; `rests`; `stopped`, the first row of a stop that was
  not resumed; and `lead`, the rows before the start, whose times are negative.
- `spec-DIGEST.json`, the spec of each certificate.
"""

import json
import os
import re
import sys
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal, get_args

from pydantic import Field, NonNegativeInt, TypeAdapter, ValidationError

from trajcert.errors import InputError, count
from trajcert.files import read_text
from trajcert.spec.base import Model, Number
from trajcert.spec.model import Spec

TOTALS = "logbook.json"
COPY = 4096
"""The bytes of each of the two copies in that file. They are written in turn, so one is always whole."""
CUT_OFF = "the monitor ended in mid-run"
_LINES, _DATA = re.compile(r"lines-([0-9]+)\.jsonl"), re.compile(r"run-([0-9]+)\.(csv|partial)")

Mark = Literal["alerts", "severe", "violations", "stale", "unknown", "stops", "k_failure", "k_severe", "k_violation"]


class Line(Model):
    """One run. Times are seconds into it."""

    kind: Literal["run"] = "run"
    number: int = Field(ge=1)
    started: Number
    """When, in seconds of Unix time on the monitor's machine."""
    start: Number | None = None
    """When, in seconds on the data's clock. None if it had no state."""
    seconds: Number = 0.0
    certificate: str
    digest: str
    verdict: Literal["ok", "stale", "alert", "violation"] = "ok"
    check: str = ""
    signal: str = ""
    reason: str = ""
    alert_time: Number | None = None
    severe_time: Number | None = None
    violation_time: Number | None = None
    margin: Number | None = None
    """The least."""
    unknown: bool = False
    """Whether data was lost at any time, or the monitor ended first. Anything may then have happened."""
    covered: bool = True
    """Whether it started in the initial set."""
    stop_time: Number | None = None
    """When the monitor first stopped the robot."""
    resumes: int = 0
    continues: bool = False
    """Whether it is only the rest of the run before, which was resumed after its horizon."""
    means: dict[str, Number] = Field(default_factory=dict)
    """Each state's mean while the alarm was awake."""
    shares: dict[str, Number] = Field(default_factory=dict)
    """The highest share of its limit that any of a state's scores reached."""

    @property
    def marks(self) -> set[Mark]:
        """The `Counts` that it belongs in."""
        severe, violation = self.severe_time is not None, self.verdict == "violation"
        found: dict[Mark, bool] = {
            "alerts": self.verdict == "alert",
            "severe": severe,
            "violations": violation,
            "stale": self.verdict == "stale",
            "unknown": self.unknown,
            "stops": self.stop_time is not None,
            "k_failure": self.unknown or self.verdict != "ok",
            "k_severe": self.unknown or severe,
            "k_violation": self.unknown or violation,
        }
        return {mark for mark, holds in found.items() if holds}


class Entry(Model):
    """An entry into the unsafe set outside a run. Entries have their own numbers."""

    kind: Literal["entry"] = "entry"
    number: int = Field(ge=1)
    started: Number
    start: Number
    certificate: str
    digest: str
    reason: str
    part: str = ""
    state: dict[str, Number] = Field(default_factory=dict)
    """This and `part` are those of a `Breach`."""


class Counts(Model):
    """All runs ever, also those whose lines are gone. A run and its continuations count once in each."""

    runs: NonNegativeInt = 0
    seconds: Number = 0.0
    alerts: NonNegativeInt = 0
    """This, `violations` and `stale` count verdicts."""
    severe: NonNegativeInt = 0
    violations: NonNegativeInt = 0
    stale: NonNegativeInt = 0
    unknown: NonNegativeInt = 0
    stops: NonNegativeInt = 0
    """The runs in which the monitor stopped the robot."""
    k_failure: NonNegativeInt = 0
    """The K of each bound from service. Each includes the `unknown` runs."""
    k_severe: NonNegativeInt = 0
    k_violation: NonNegativeInt = 0
    entries: NonNegativeInt = 0
    number: NonNegativeInt = 0
    """That of the latest line of a run."""
    latest: tuple[Mark, ...] = ()
    """Where the latest run has been counted."""

    def plus(self, line: Line | Entry) -> "Counts":
        """With a further line. One that has been counted changes nothing."""
        if isinstance(line, Entry):
            return self.model_copy(update={"entries": max(self.entries, line.number)})
        if line.number <= self.number:
            return self
        continues = line.continues and line.number == self.number + 1 and self.runs > 0
        counted, marks = set(self.latest if continues else ()), line.marks
        update: dict[str, float] = {mark: getattr(self, mark) + 1 for mark in marks - counted}
        latest = tuple(mark for mark in get_args(Mark) if mark in marks | counted)
        sums = {"runs": self.runs + (not continues), "seconds": self.seconds + line.seconds}
        return self.model_copy(update={**update, **sums, "number": line.number, "latest": latest})


class Totals(Model):
    """What is never lost."""

    format: Literal["trajcert-logbook"] = "trajcert-logbook"
    version: Literal[1] = 1
    id: str
    """Random, so that a copy of a logbook can be told from another robot's."""
    counts: Counts = Counts()
    open: Line | None = None
    """The open run, as it counts if the monitor ends now."""

    def encoded(self) -> bytes:
        """One copy, with its checksum."""
        body = self.model_dump_json()
        return f'{body[:-1]},"crc":{zlib.crc32(body.encode())}}}'.encode().ljust(COPY - 1) + b"\n"


@dataclass
class Logbook:
    """A logbook as it was read. A run that a monitor has open is not in it yet; one that was cut off is."""

    folder: Path
    id: str
    counts: Counts
    lines: list[Line]
    """Oldest first. The oldest may be gone."""
    entries: list[Entry]
    data: dict[int, Path]
    """The file of each failed run that still has one, by its number."""
    notes: list[str]

    def spec(self, digest: str) -> Spec:
        """The spec of a certificate that judged some of the runs."""
        path = spec_path(self.folder, digest)
        try:
            return Spec.model_validate_json(read_text(path))
        except ValidationError:
            raise InputError(f"{path}: is not as the monitor wrote it. Restore it.") from None


def is_logbook(folder: Path) -> bool:
    """Whether a folder is a logbook."""
    return (folder / TOTALS).is_file()


def spec_path(folder: Path, digest: str) -> Path:
    """Where the spec of a certificate is kept."""
    return folder / f"spec-{re.sub('[^0-9a-f]', '', digest)[:16]}.json"


def lines_files(folder: Path) -> dict[int, Path]:
    """The files of lines by their numbers, oldest first."""
    return _numbered(folder, _LINES)


def data_files(folder: Path) -> dict[int, Path]:
    """The files of data by their runs' numbers, oldest first."""
    return _numbered(folder, _DATA)


def read_logbook(folder: Path) -> Logbook:
    """Read a logbook, which a monitor may be writing."""
    try:
        in_use = _in_use(folder)
        totals = read_totals(folder)
        found = [line for path in lines_files(folder).values() for line in read_lines(path)]
        data = data_files(folder)
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}. Check the path and its permissions.") from None
    counts, lines = totals.counts, {line.number: line for line in found if isinstance(line, Line)}
    entries = {line.number: line for line in found if isinstance(line, Entry)}
    if totals.open and not in_use:
        lines.setdefault(totals.open.number, totals.open)
    ordered = [lines[number] for number in sorted(lines)]
    in_turn: list[Line | Entry] = [*ordered, *entries.values()]
    for line in in_turn:
        counts = counts.plus(line)
    data = {n: path for n, path in data.items() if n <= counts.number and (n not in lines or lines[n].verdict != "ok")}
    notes = []
    if gone := counts.number - len(lines):
        notes.append(f"{count(gone, 'run')} counted without a line: the logbook or the disk was full, or it is damaged")
    return Logbook(folder, totals.id, counts, ordered, list(entries.values()), data, notes)


def read_totals(folder: Path) -> Totals:
    """The first whole copy of the totals."""
    path = folder / TOTALS
    if not path.is_file():
        raise InputError(f"{folder}: is not a logbook: it has no {TOTALS}. Name the monitor's `logbook` folder.")
    for body, crc in re.findall(rb'(\{"format".*),"crc":([0-9]{1,10})\}', path.read_bytes()):
        if zlib.crc32(body + b"}") == int(crc):
            with suppress(ValidationError):
                return Totals.model_validate_json(body + b"}")
            raise InputError(f"{path}: has a format version that this trajcert cannot read. Upgrade trajcert.")
    raise InputError(f"{path}: is damaged. Restore it.")


def read_lines(path: Path) -> Iterator[Line | Entry]:
    """The whole lines of one file. The totals count those that a crash has torn, or that were deleted just now."""
    adapter: TypeAdapter[Line | Entry] = TypeAdapter(Annotated[Line | Entry, Field(discriminator="kind")])
    with suppress(FileNotFoundError), path.open("rb") as file:
        for text in file:
            with suppress(ValidationError):
                yield adapter.validate_json(text.removeprefix(b"\xef\xbb\xbf").strip(b"\0"))


def encode_line(line: Line | Entry) -> bytes:
    """A line as it is stored."""
    return json.dumps(line.model_dump(), separators=(",", ":")).encode() + b"\n"


def _numbered(folder: Path, pattern: re.Pattern[str]) -> dict[int, Path]:
    return dict(sorted((int(name[1]), path) for path in folder.iterdir() if (name := pattern.fullmatch(path.name))))


def _in_use(folder: Path) -> bool:
    """Whether a monitor has the logbook. It holds a lock on the folder, which the system drops if it dies."""
    if sys.platform == "win32":
        return False
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:  # Any other error means that the file system has no locks.
        return isinstance(error, BlockingIOError)
    finally:
        os.close(descriptor)
    return False
