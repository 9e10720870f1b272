"""Writing the buffer, so that a crash or a full disk loses no finished run and hides no unfinished one."""

import fcntl
import json
import os
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from trajcert.errors import InputError
from trajcert.files import sync_folder, write_whole
from trajcert.recordings.buffer.reader import (
    BREACHES,
    FINISHED,
    MANIFEST,
    OPEN,
    Manifest,
    label_source,
    read_manifest,
    run_files,
)
from trajcert.recordings.tables.writer import escape
from trajcert.runs.breach import Breach
from trajcert.runs.episode import Loss
from trajcert.runs.rests import PAUSED
from trajcert.spec.model import NO_HORIZON, Spec
from trajcert.stream.sinks import BetweenRuns

_MOST_NOTED = 50
"""Each note of a run's rests repeats the earlier ones. Past so many, they are noted only when it ends."""


class _RunFile:
    """A run's file, locked while it is open, and the bytes that have not been written to it yet."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.owed = bytearray()
        self.ended = False
        self.complete = False
        """Whether nothing more will be added. A run that has ended may still wait for its label."""
        self._unsynced = False
        draft = path.with_name(".opening")  # Lock before renaming, or a reader could think it was cut off.
        self._descriptor = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o666)
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX)
            draft.rename(path)
            sync_folder(path.parent)
        except OSError:
            self.close()
            raise

    def note(self, **facts: Any) -> None:
        self.owed += f"# {json.dumps(facts)}\n".encode()

    def write(self) -> None:
        self._unsynced |= bool(self.owed)
        while self.owed:
            del self.owed[: os.write(self._descriptor, self.owed)]
        if self.ended and self._unsynced:
            os.fsync(self._descriptor)
            self._unsynced = False
        if self.complete:
            self.path = self.path.rename(self.path.with_suffix(FINISHED))
            sync_folder(self.path.parent)

    def close(self) -> None:
        os.close(self._descriptor)


class BufferWriter:
    """A sink that records runs, and the breaches between them. One writer at a time may have a buffer.

    If it is `labelled`, a run is finished by `label`, and not yet by `end`.
    """

    def __init__(self, spec: Spec, folder: Path, labelled: bool = False) -> None:
        self.folder, self._labelled, self._label = folder, labelled, label_source(spec.outcome)
        self._header = ",".join(
            json.dumps(escape(name)) if not name.isidentifier() else name for name in ["t", *spec.names]
        )
        self._run: _RunFile | None = None
        self._lost: Loss | None = None
        self._between = BetweenRuns(spec)
        self._starting = self._paused = self._resting = False
        self._rows = 0
        self._rests: list[list[int | None]] = []
        self._timed_from = ""
        self._unwritten: list[Breach] = []
        self.breach: Breach | None = None
        """The latest entry into the unsafe set outside a run."""
        self.frames: Callable[[], dict[str, str]] = dict
        """Gives the frame_id of each topic, to be stored with each run."""
        self.error = ""
        """Why the last write failed. It is cleared once all is written."""
        self.unrecorded = 0
        """Runs that began while nothing could be written. They are skipped whatever their outcome, so add no bias."""
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(folder, os.O_RDONLY)
        except OSError as error:
            raise InputError(f"{folder}: cannot be used as a buffer: {error.strerror}. Name another folder.") from None
        try:
            self._claim(Manifest.of(spec))
        except InputError:
            os.close(self._lock)
            raise
        files = run_files(folder)
        self.runs = len(files)
        """How many runs the buffer holds, not counting an open one."""
        self._number = max(files, default=0)

    def _claim(self, wanted: Manifest) -> None:
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"{self.folder}: is in use by another recorder. Stop it, or name another folder."
            ) from None
        if not (self.folder / MANIFEST).exists():
            if any(path.suffix in (FINISHED, OPEN) for path in self.folder.iterdir()):
                raise InputError(f"{self.folder}: holds tables but is not a buffer. Name a new or empty folder.")
            write_whole(
                self.folder / MANIFEST, wanted.model_dump_json(by_alias=True, exclude_none=True, indent=1) + "\n"
            )
        found = read_manifest(self.folder)
        for differs, what in (
            (
                list(found.state.items()) != list(wanted.state.items()) or found.time != wanted.time,
                "other state sources",
            ),
            (found.tf != wanted.tf, "other `tf` settings"),
            (
                found.horizon != wanted.horizon,
                "no horizon" if found.horizon == NO_HORIZON else f"a horizon of {found.horizon:g} s",
            ),
            (found.episodes.pause != wanted.episodes.pause, "another `episodes.pause`"),
            (bool(cut := found.other_cut(wanted)), cut),
        ):
            if differs:
                raise InputError(f"{self.folder}: was recorded with {what}; see its {MANIFEST}. Name another folder.")

    @property
    def recording(self) -> bool:
        """Whether a run is being recorded."""
        return self._run is not None and not self._run.ended

    def begin(self) -> None:
        """Open a run's file, unless the previous run is still waiting for disk space."""
        self.flush()
        if self._run is not None:
            self.unrecorded += 1
            return
        try:
            self._run = _RunFile(self.folder / f"run-{self._number + 1:06d}{OPEN}")
        except OSError as error:
            self.unrecorded += 1
            self._failed(error)
            return
        self._number, self._lost = self._number + 1, None
        self._starting, self._resting, self._rows, self._rests = True, False, 0, []
        self._run.note(started=time.time_ns())
        self._run.owed += f"{self._header}\n".encode()

    def state(self, t: float | None, values: list[float], stamp: int) -> None:
        """Add a row, or note a breach. It reaches the file at the next `flush`."""
        if t is not None and self._run and self.recording:
            if self._starting:
                self._starting, self._timed_from, self._between.origin = False, self._run.path.stem, stamp
                if before := self._between.before(stamp):
                    self._run.note(before=before)
                if frames := self.frames():
                    self._run.note(frames=frames)
            if self._paused != self._resting:
                self._turn(self._run)
            self._rows += 1
            self._run.owed += f"{t!r},{','.join(map(repr, map(float, values)))}\n".encode()
        if breach := self._between.state(t if self.recording else None, values, stamp):
            breach.run, self.breach = self._timed_from, breach
            self._unwritten.append(breach)

    def lose(self, t: float, reason: str) -> None:
        """Mark the open run's data as missing from `t`."""
        if self._run and self.recording and (self._lost is None or t < self._lost.time):
            self._lost = Loss(t, reason)
            self._run.note(lost=self._lost)

    def pause(self, paused: bool) -> None:
        """Mark the rows from now on as in a pause, or not."""
        self._paused = paused

    def end(self, t: float) -> None:
        """Finish the open run, durably."""
        if self._run and self.recording:
            if len(self._rests) > _MOST_NOTED:
                self._run.note(rests=self._rests)
            self._run.note(end=t)
            self._run.ended, self._run.complete = True, not self._labelled
            self.flush()

    def label(self, outcome: bool | None) -> None:
        """Finish the run that has ended, with its outcome. A crash before this leaves it whole, and unlabelled."""
        if self._run and self._run.ended and not self._run.complete:
            if outcome is not None:
                self._run.note(outcome=outcome, label=self._label)
            self._run.complete = True
            self.flush()

    def flush(self) -> None:
        """Write the pending bytes. After a failure they are kept for the next call."""
        if self._run is None and not self._unwritten:
            return
        try:
            if self._unwritten:
                self._write_breaches()
            if self._run:
                self._run.write()
        except (OSError, InputError) as error:
            self._failed(error)
            return
        self.error = ""
        if self._run and self._run.complete:
            self._run.close()
            self._run, self.runs = None, self.runs + 1

    def close(self) -> None:
        """Release the buffer. A run that is still open is left marked as cut off."""
        self.flush()
        if self._run is not None:
            with suppress(OSError):
                self._run.close()
            self._run = None
        os.close(self._lock)

    def _turn(self, run: _RunFile) -> None:
        """A pause begins or ends with the next row."""
        self._resting = self._paused
        if self._paused:
            self._rests.append([self._rows, None, PAUSED])
        else:
            self._rests[-1][1] = self._rows
        if len(self._rests) <= _MOST_NOTED:
            run.note(rests=self._rests)

    def _write_breaches(self) -> None:
        path = self.folder / BREACHES
        earlier = path.read_bytes().splitlines() if path.exists() else []
        added = [json.dumps(asdict(breach)).encode() for breach in self._unwritten]
        write_whole(path, b"\n".join([*earlier, *added, b""]))
        self._unwritten.clear()

    def _failed(self, error: OSError | InputError) -> None:
        self.error = f"cannot write to {self.folder}: {error.strerror}" if isinstance(error, OSError) else str(error)
