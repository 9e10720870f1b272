"""The logbook's files. A thread writes them, so that the monitor never waits for the disk."""

import errno
import os
import shutil
import sys
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from trajcert.errors import InputError, count
from trajcert.files import sync_folder, write_whole
from trajcert.monitor.logbook.format import (
    TOTALS,
    Entry,
    Line,
    Totals,
    data_files,
    encode_line,
    is_logbook,
    lines_files,
    read_lines,
    read_totals,
    spec_path,
)
from trajcert.spec.model import Spec

CAP = 1_000_000_000
"""The most bytes in a logbook. Lines may take a quarter of them, and so may the data of one run."""
_HELD_DATA, _HELD_LINES = 16_000_000, 4_000_000
"""The most bytes that wait in memory for a disk that is full or slow."""
_RESERVE = 20_000_000
"""The bytes of the disk that data leaves free: for lines, and for the file that keeps the stop."""
_BLOCK, _CHUNK = 4096, 1 << 18
_PERIOD, _SLOW = 0.2, 2.0
"""Seconds between writes of the open run's rows, and after which a write that has not finished is reported."""


@dataclass(eq=False)
class Data:
    """One run's file."""

    number: int
    owed: bytearray = field(default_factory=bytearray)
    size: int = 0
    """The bytes that it has been given."""
    written: int = 0
    cut: bool = False
    """Whether something had to be left out. Nothing is added after that."""
    begun: bool = False
    """Whether the thread knows of it."""
    suffix: str | None = None
    """Once the run is over: that of the file that is kept, or nothing if none is."""


class Store:
    """Opens a logbook, and counts the run that an earlier monitor left open. No method but `close` then waits."""

    totals: Totals
    """As they will be on disk."""

    def __init__(self, folder: Path, cap: int = CAP) -> None:
        self.folder, self._cap = folder, cap
        self._lock, self._wake = threading.Lock(), threading.Event()
        self._data: list[Data] = []
        self._lines, self._held = bytearray(), 0
        self._specs: dict[str, Spec] = {}
        self._unsynced: set[Path] = set()
        self._closed = self._mid_line = False
        self._error, self._busy_since = "", 0.0
        self.lines_lost = self.data_lost = 0
        """How many lines found no room, and how many failed runs lack some of their data."""
        self._claim: int | None = None
        try:
            self._open()
        except (OSError, InputError) as error:
            self._release()
            if isinstance(error, InputError):
                raise
            raise InputError(f"{folder}: cannot be used as a logbook: {error.strerror}. Name another folder.") from None
        self._write()
        self._thread = threading.Thread(target=self._work, name="logbook", daemon=True)
        self._thread.start()

    @property
    def problem(self) -> str:
        """What keeps the logbook from being whole, or nothing."""
        slow = self._busy_since and time.monotonic() > self._busy_since + _SLOW
        found = ["is not up to date, because the disk is slow" if slow else self._error]
        found.append(f"{count(self.lines_lost, 'line')} lost, but counted" * bool(self.lines_lost))
        found.append(f"data of {count(self.data_lost, 'failed run')} cut short" * bool(self.data_lost))
        return "; ".join(filter(None, found))

    def describe(self, digest: str, spec: Spec) -> None:
        """Keep the spec of a certificate."""
        with self._lock:
            self._specs[digest] = spec

    def expect(self, line: Line) -> None:
        """Count the open run as this line, should the monitor end now."""
        brief = {"reason": line.reason[:250], "certificate": line.certificate[:80], "signal": line.signal[:80]}
        self.totals = self.totals.model_copy(update={"open": line.model_copy(update=brief)})
        self._wake.set()

    def log(self, line: Line | Entry) -> None:
        """Count a line, and keep it if there is room."""
        text, still_open = encode_line(line), self.totals.open if isinstance(line, Entry) else None
        totals = self.totals.model_copy(update={"counts": self.totals.counts.plus(line), "open": still_open})
        with self._lock:
            self.totals = totals
            if len(self._lines) < _HELD_LINES:
                self._lines += text
            else:
                self.lines_lost += 1
        self._wake.set()

    def add(self, data: Data, text: str) -> None:
        """Add to the open run's file, if there is room."""
        more = text.encode(errors="backslashreplace")
        with self._lock:
            data.cut |= self._held + len(more) > _HELD_DATA or data.size + len(more) > self._cap // 4
            if not data.cut:
                if not data.size:
                    self._data.append(data)
                data.owed += more
                data.size += len(more)
                self._held += len(more)

    def finish(self, data: Data, failed: bool, whole: bool) -> None:
        """The run is over. Its file is kept if it has `failed`."""
        with self._lock:
            data.suffix = "" if not failed else ".csv" if whole and not data.cut else ".partial"
            self.data_lost += failed and data.cut
            if data.size and not (failed or data.begun):
                self._forget(data)

    def close(self, seconds: float) -> None:
        """Wait at most so long for the last write. The logbook is then free for another monitor."""
        self._closed = True
        self._wake.set()
        self._thread.join(seconds)

    def _open(self) -> None:
        folder = self.folder
        folder.mkdir(parents=True, exist_ok=True)
        self._take_folder()
        if not is_logbook(folder):
            if lines_files(folder) or data_files(folder):
                raise InputError(f"{folder}: holds runs but has no {TOTALS}. Name a new or empty folder.")
            write_whole(folder / TOTALS, Totals(id=uuid.uuid4().hex).encoded() * 2)
        self._on_disk: Totals | None = None
        totals, files = read_totals(folder), lines_files(folder)
        latest = [line for path in list(files.values())[-2:] for line in read_lines(path)]
        counts = totals.counts
        for line in latest:  # A line is written just before the totals.
            counts = counts.plus(line)
        self.totals = totals.model_copy(update={"counts": counts, "open": None})
        if totals.open and totals.open.number > counts.number:
            self.log(totals.open)
        good = {line.number for line in latest if isinstance(line, Line) and line.verdict == "ok"}
        self._kept: deque[tuple[str, int]] = deque()
        """The name and size of each file of data that is finished, oldest first."""
        for number, path in data_files(folder).items():
            if number in good or number > self.totals.counts.number:
                path.unlink()
            else:
                self._kept.append((path.name, _blocks(path.stat().st_size)))
        self._pages = {number: path.stat().st_size for number, path in files.items()} or {1: 0}
        """The size of each file of lines."""
        if self._pages[last := max(self._pages)] and not files[last].read_bytes().endswith(b"\n"):
            self._pages[last + 1] = 0
        others = [folder / TOTALS, *folder.glob("spec-*.json")]
        self._used = sum(size for _, size in self._kept) + sum(_blocks(path.stat().st_size) for path in others)
        """The bytes of all but the lines and the data that is not finished."""

    def _take_folder(self) -> None:
        if sys.platform == "win32":
            return
        import fcntl

        self._claim = os.open(self.folder, os.O_RDONLY)
        for _ in range(20):  # A reader holds the lock for an instant.
            try:
                fcntl.flock(self._claim, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                time.sleep(0.02)
                continue
            except OSError:  # The file system has no locks.
                pass
            return
        raise InputError(f"{self.folder}: is in use by another monitor. Give each a `logbook` of its own.")

    def _release(self) -> None:
        if self._claim is not None:
            os.close(self._claim)

    def _work(self) -> None:
        last = False
        while not last:
            self._wake.wait(_PERIOD)
            self._wake.clear()
            last = self._closed
            self._write()
        self._release()

    def _write(self) -> None:
        """Write all that waits. A step that fails is tried again next time, and does not hold up the others."""
        self._busy_since, errors = time.monotonic(), []
        with self._lock:
            totals, lines, specs, waiting = self.totals, bytes(self._lines), dict(self._specs), list(self._data)
            for data in waiting:
                data.begun = True

        def attempt(step: Callable[..., None], *arguments: object) -> None:
            try:
                step(*arguments)
            except (OSError, InputError) as error:
                errors.append(f"cannot be written: {error.strerror}" if isinstance(error, OSError) else str(error))

        for data in waiting:
            if not errors or data.suffix == "":
                attempt(self._write_data, data)
        if lines:
            attempt(self._write_lines, lines)
        for digest, spec in specs.items():
            attempt(self._write_spec, digest, spec)
        if totals is not self._on_disk:
            attempt(self._write_totals, totals)
            attempt(self._sync)
        attempt(self._prune, sum(data.written for data in waiting if data.suffix is None))
        self._error, self._busy_since = errors[0] if errors else "", 0.0

    def _write_data(self, data: Data) -> None:
        path, suffix = self.folder / f"run-{data.number:06d}.partial", data.suffix
        if suffix == "":
            path.unlink(missing_ok=True)
        elif owed := len(data.owed):
            if shutil.disk_usage(self.folder).free < _RESERVE + owed:
                raise OSError(errno.ENOSPC, "the disk is nearly full")
            goal = data.written + owed
            with path.open("ab", buffering=0) as file:
                self._unsynced.add(path)
                while data.written < goal:
                    with self._lock:
                        chunk = data.owed[:_CHUNK]
                    written = file.write(chunk)
                    with self._lock:
                        del data.owed[:written]
                        data.written, self._held = data.written + written, self._held - written
        if suffix:
            with suppress(FileNotFoundError):  # Someone has deleted it.
                self._unsynced.add(kept := path.replace(path.with_suffix(suffix)))
                self._kept.append((kept.name, _blocks(data.written)))
                self._used += _blocks(data.written)
        if suffix is not None:
            with self._lock:
                self._forget(data)

    def _forget(self, data: Data) -> None:
        self._data.remove(data)
        self._held -= len(data.owed)

    def _write_lines(self, lines: bytes) -> None:
        page = max(self._pages)
        if self._pages[page] >= self._cap // 1000 and not self._mid_line:
            self._pages[page := page + 1] = 0
        with self._page_path(page).open("ab", buffering=0) as file:
            self._unsynced.add(self._page_path(page))
            while lines:
                written = file.write(lines)
                self._pages[page] += written
                self._mid_line, lines = lines[written - 1 : written] != b"\n", lines[written:]
                with self._lock:
                    del self._lines[:written]

    def _page_path(self, page: int) -> Path:
        return self.folder / f"lines-{page:06d}.jsonl"

    def _write_totals(self, totals: Totals) -> None:
        copy = totals.encoded()
        with (self.folder / TOTALS).open("r+b") as file:
            for _ in range(2):
                file.write(copy)
                file.flush()
                os.fsync(file.fileno())
        self._on_disk = totals

    def _sync(self) -> None:
        paths, self._unsynced = self._unsynced, set()
        for path in paths:
            with suppress(FileNotFoundError), path.open("r+b") as file:
                os.fsync(file.fileno())
        sync_folder(self.folder)

    def _write_spec(self, digest: str, spec: Spec) -> None:
        if not (path := spec_path(self.folder, digest)).exists():
            write_whole(path, spec.model_dump_json(by_alias=True, exclude_none=True) + "\n")
            self._used += _blocks(path.stat().st_size)
        with self._lock:
            del self._specs[digest]

    def _prune(self, unfinished: int) -> None:
        while sum(self._pages.values()) > self._cap // 4 and len(self._pages) > 1:
            self._page_path(page := min(self._pages)).unlink(missing_ok=True)
            del self._pages[page]
        while self._kept and self._used + unfinished + sum(self._pages.values()) > self._cap:
            (self.folder / self._kept[0][0]).unlink(missing_ok=True)
            self._used -= self._kept.popleft()[1]


def _blocks(size: int) -> int:
    """The bytes that a file of this size takes on a usual disk."""
    return -(-size // _BLOCK) * _BLOCK
