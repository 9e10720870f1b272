"""Tracks the lowest risk that a buffer's runs could give, while they are being recorded."""

from collections import deque
from pathlib import Path

from trajcert.alarm.value.batch import Batch
from trajcert.assess.planning import expected_risk
from trajcert.errors import InputError
from trajcert.recordings.buffer.reader import recorded_runs, stored_run
from trajcert.runs.selection import Copies, reasons_to_skip, warmup_positions
from trajcert.spec.learners import level_count, revision_of
from trajcert.spec.model import Spec


class Tally:
    """Reads a buffer's runs one at a time, so that a large one never holds up its recorder."""

    def __init__(self, spec: Spec, folder: Path) -> None:
        self._spec, self._folder = spec, folder
        self._known: set[str] = set()
        self._unread: deque[Path] = deque()
        self._hopeless: list[bool] = []
        self._copies = Copies()
        self.skipped = self.failed = 0
        self.unlabelled = 0
        """The runs among `failed` that have no label."""
        self.best_risk = 1.0
        """The risk if the only failed runs were those that fail whatever is learned, and none were odd."""
        self.error = ""

    @property
    def complete(self) -> bool:
        """Whether every run found so far has been read."""
        return not self._unread

    def look(self) -> None:
        """Find the runs that have been added."""
        try:
            added = [path for path in recorded_runs(self._folder) if path.stem not in self._known]
        except OSError as error:
            self.error = f"cannot list {self._folder}: {error.strerror}"
            return
        self._known.update(path.stem for path in added)
        self._unread += added

    def work(self) -> bool:
        """Read one run, if there is one to read."""
        if not self._unread:
            return False
        names = self._spec.names
        try:
            run = stored_run(self._unread.popleft(), names, names, self._spec.outcome).within(self._spec)
        except InputError as error:
            self.error = str(error)
            return True
        failed = bool(Batch(self._spec, [run]).hopeless[0])
        if reasons_to_skip(self._spec, [run])[0]:
            self.skipped += 1
        elif not self._copies.add(run.fingerprint, failed):
            self._hopeless.append(failed)
            self.failed += failed
            self.unlabelled += self._spec.outcome is not None and run.outcome is None
        if self.complete:
            warmup = warmup_positions(self._spec, len(self._hopeless))
            pool = [hopeless for position, hopeless in enumerate(self._hopeless) if position not in warmup]
            usable = sum(not self._hopeless[position] for position in warmup)
            levels = level_count(len(pool), revision_of(self._spec.learner), usable)
            self.best_risk = expected_risk(len(pool), levels, sum(pool), self._spec.confidence)
        return True
