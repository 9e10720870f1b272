"""Keeps the monitor's stop on disk, so that a restart does not release the robot."""

import json
import os
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from trajcert.errors import InputError
from trajcert.files import read_text, write_whole

_RETRY = 1.0
"""Seconds between attempts to write a file that could not be written."""
_SLOW = 1.0
"""Seconds after which a write that has not finished is reported."""
_LARGEST = 1_000_000


class Kept(NamedTuple):
    """What the next process must know."""

    reasons: tuple[str, ...] = ()
    """Why the robot is stopped until a reset."""
    run_open: bool = False


def stop_path(node: str) -> Path:
    """The file of the node with this full name. As in ROS, an empty ROS_HOME counts as not set."""
    home = Path(os.path.expanduser(os.environ.get("ROS_HOME") or "~/.ros"))  # noqa: PTH111 (it never raises)
    return home.absolute() / "trajcert" / node.strip("/") / "stop.json"


class StopFile:
    """Reads the file once. From then on a thread writes it, so that the monitor never waits for the disk.

    The file is written at the start too. A disk that could not take an earlier process's stop is then likely to fail
    again, which stops the robot.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.found = Kept()
        """What the earlier process left."""
        self._unread = self._unwritten = ""
        self._shared = self._closed = False
        self._lock: int | None = None
        self._changed = threading.Condition()
        with suppress(InputError):
            self._claim()  # Before reading, so that no other process writes after that.
        try:
            self.found = _read(path)
        except InputError as error:
            self._unread = str(error)
        self._wanted = self._on_disk = self.found
        self._tried: Kept | None = None
        """What the latest attempt wrote or failed to write. None while one is under way."""
        self._since = time.monotonic()
        self._news = self._unread
        if self._unread:
            self._wanted = Kept((_doubt(self._unread),))
        self._write(self._wanted)
        self._thread = threading.Thread(target=self._work, name="stop file", daemon=True)
        self._thread.start()

    @property
    def problem(self) -> str:
        """Why the file cannot be written now, or why it could not be read, until that is excused."""
        return self._unwritten or self._unread

    @property
    def slow(self) -> bool:
        """Whether a change has waited long for the disk."""
        return self._wanted != self._tried and time.monotonic() > self._since + _SLOW

    def new_fault(self) -> str:
        """A reason to stop the robot, given once each time that the file begins to fail. Otherwise nothing."""
        if not self._news:
            return ""
        with self._changed:
            news, self._news = self._news, ""
        return _doubt(news)

    def excuse(self) -> None:
        """An operator releases the robot in spite of the faults so far."""
        with self._changed:
            self._news = self._unread = ""

    def keep(self, kept: Kept) -> None:
        """Have this written. Returns at once."""
        if kept != self._wanted:
            with self._changed:
                if self._wanted == self._tried:
                    self._since = time.monotonic()
                self._wanted = kept
                self._changed.notify_all()

    def wait(self, seconds: float) -> None:
        """Wait at most so long for the latest change to be written, or to fail."""
        with self._changed:
            self._changed.wait_for(lambda: self._wanted == self._tried, seconds)

    def close(self, seconds: float) -> None:
        """Wait at most so long for the last write. The file is then free for another process."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        self._thread.join(seconds)

    def _work(self) -> None:
        last = False
        while not last:
            with self._changed:
                self._changed.wait_for(
                    lambda: self._closed or self._wanted != self._tried, _RETRY if self._unwritten else None
                )
                wanted, last, self._tried = self._wanted, self._closed, None
            self._write(wanted)
        if self._lock is not None:
            os.close(self._lock)

    def _write(self, kept: Kept) -> None:
        problem = ""
        try:
            self._claim()
            write_whole(self.path, json.dumps({"reasons": kept.reasons, "run_open": kept.run_open}, indent=1) + "\n")
            self._on_disk = kept
        except InputError as error:
            problem = str(error)
            if self._on_disk == Kept() and kept != Kept() and not (self._shared or self._unread):
                with suppress(OSError):  # An empty file counts as a stop, and emptying works on a full disk.
                    os.truncate(self.path, 0)
        with self._changed:
            if problem and not self._unwritten:
                self._news = self._news or problem
            self._unwritten, self._tried = problem, kept
            self._changed.notify_all()

    def _claim(self) -> None:
        """Lock the file's folder. A process that finds it locked never writes: it could erase the other's stop."""
        if sys.platform != "win32" and self._lock is None and not self._shared:
            import fcntl

            try:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                self._lock = os.open(self.path.parent, os.O_RDONLY)
            except OSError as error:
                raise InputError(f"{self.path}: cannot be written: {error.strerror}. Check ROS_HOME.") from None
            try:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:  # Any other error means that the file system has no locks.
                self._shared = isinstance(error, BlockingIOError)
        if self._shared:
            raise InputError(
                f"{self.path}: is in use by another monitor. Restart this one with a name or a ROS_HOME of its own."
            )


def _doubt(problem: str) -> str:
    return f"a fault of the file that keeps the stop: {problem.rstrip('.')}"


def _read(path: Path) -> Kept:
    try:
        path.lstat()
    except FileNotFoundError:
        return Kept()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check ROS_HOME.") from None
    with suppress(ValueError, RecursionError, OSError):
        match json.loads(read_text(path, _LARGEST)) if path.is_file() else None:
            case {"reasons": list(reasons), "run_open": bool(run_open)} if all(
                reason and isinstance(reason, str) for reason in reasons
            ):
                return Kept(tuple(reasons), run_open)
    raise InputError(f"{path}: is damaged, so an earlier stop may have been lost.")
