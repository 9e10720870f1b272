"""What goes into the logbook: each run's line and data, from what the monitor makes of it."""

import csv
import io
import json
import math
import time
from collections import deque
from collections.abc import Callable
from operator import add
from typing import Any

import numpy as np

from trajcert import limits
from trajcert.alarm.evaluator import Evaluator
from trajcert.alarm.explain import causes as reasons
from trajcert.certificate.model import Certificate
from trajcert.monitor.logbook.format import CUT_OFF, Counts, Entry, Line
from trajcert.monitor.logbook.store import Data, Store
from trajcert.monitor.supervisor import Supervisor
from trajcert.runs.breach import Breach
from trajcert.runs.episode import NANOSECONDS
from trajcert.runs.rests import PAUSED, STOPPED
from trajcert.spec.regions import Region

_LEAD, _LEAD_ROWS = 2 * NANOSECONDS, 1000
"""A run's data begins so long before its start, with at most so many rows."""
_REFRESH = 5.0
"""Seconds of a run after which its line so far, and its data, are made safe from a power cut."""
_MOST_NOTED = 50
"""Each note of a run's rests repeats the earlier ones. Past so many, they are noted only when it ends."""
_ABANDONED = "another certificate was taken up in mid-run"


class Keeper:
    """A sink that passes everything on to the supervisor first, and then logs what came of it."""

    def __init__(self, supervisor: Supervisor, store: Store) -> None:
        self._supervisor, self.store = supervisor, store
        self.frames: Callable[[], dict[str, str]] = dict
        """Gives the frame_id of each topic."""
        self._page: _Page | None = None
        self._certificate: Certificate | None = None
        self._recent: deque[tuple[int, str]] = deque(maxlen=_LEAD_ROWS)
        """The stamp and the text of the latest states."""
        for model in (Line, Entry, Counts):  # Now, and not while a state waits.
            model.model_rebuild()

    def begin(self) -> None:
        """A run opens."""
        self._supervisor.begin()
        certificate = self._follow(self._supervisor.certificate)
        self._page = _Page(self._supervisor, self.store, certificate)

    def continues(self) -> None:
        """The run that has just opened is only the rest of the one before."""
        if self._page:
            self._page.continues = True
            self._page.expect()

    def state(self, t: float | None, values: list[float], stamp: int) -> None:
        """Judge a state, and log it."""
        supervisor = self._supervisor
        certificate, before, stopped = supervisor.certificate, supervisor.values, supervisor.stopped
        supervisor.state(t, values, stamp)
        certificate, text = self._follow(certificate), ",".join(map(repr, map(float, values)))
        if t is not None and (page := self._page):
            if page.start is None:
                page.open(stamp, self._lead(stamp, certificate.spec.gap))
            page.row(t, values, text, in_stop=stopped is not None)
        if supervisor.entered:
            self._enter(certificate, supervisor.entered, values, before, stamp)
        self._recent.append((stamp, text))

    def lose(self, t: float, reason: str) -> None:
        """The open run's data is missing."""
        self._supervisor.lose(t, reason)
        if self._page:
            self._page.lose(t, reason)

    def pause(self, paused: bool) -> None:
        """The robot says whether it waits."""
        self._supervisor.pause(paused)

    def end(self, t: float) -> None:
        """The open run ends."""
        self._supervisor.end(t)
        if self._page:
            self._page.note(frames=self.frames())
            self._page.close(t)
            self._page = None

    def close(self, seconds: float) -> None:
        """The monitor ends. Wait at most so long for the disk."""
        self._cut_off(CUT_OFF)
        self.store.close(seconds)

    def _cut_off(self, reason: str) -> None:
        if self._page:
            self._page.close(None, reason)
            self._page = None

    def _follow(self, certificate: Certificate | None) -> Certificate:
        """Take note of the certificate in use, and of a run that the supervisor has dropped for it."""
        assert certificate is not None
        if self._page and self._page.run is not self._supervisor.run:
            self._cut_off(_ABANDONED)
        if certificate is not self._certificate:
            if self._certificate and self._certificate.spec.names != certificate.spec.names:
                self._recent.clear()
            self._certificate = certificate
            self.store.describe(certificate.digest, certificate.spec)
        return certificate

    def _lead(self, stamp: int, gap: float) -> str:
        """The notes of the states just before a run's first."""
        recent = self._recent
        while recent and recent[-1][0] >= stamp:  # With `departure`, a run's first states come twice.
            recent.pop()
        rows = ",".join(f"[{(at - stamp) / NANOSECONDS!r},{text}]" for at, text in recent if 0 < stamp - at <= _LEAD)
        notes = f'# {{"lead": [{rows.replace("nan", "NaN").replace("inf", "Infinity")}]}}\n'
        if recent and stamp - recent[-1][0] <= gap * NANOSECONDS and "n" not in recent[-1][1]:  # No nan or inf.
            notes += f'# {{"before": [{recent[-1][1]}]}}\n'
        return notes

    def _enter(
        self, certificate: Certificate, part: Region, values: list[float], before: list[float] | None, stamp: int
    ) -> None:
        breach = Breach.at(certificate.spec, stamp / NANOSECONDS, values, part)
        cause = reasons.breach(certificate.spec, values, before, unsafe=True, part=part)
        self.store.log(
            Entry(
                number=self.store.totals.counts.entries + 1,
                started=time.time(),
                start=breach.time,
                certificate=_text(certificate.spec.name),
                digest=certificate.digest,
                reason=_text(cause.text),
                part=_text(breach.part),
                state=_finite(breach.state),
            )
        )


class _Page:
    """The open run."""

    def __init__(self, supervisor: Supervisor, store: Store, certificate: Certificate) -> None:
        assert supervisor.run is not None
        self._supervisor, self._store, self._certificate = supervisor, store, certificate
        self.run: Evaluator = supervisor.run
        self.start: float | None = None
        self.continues = self._unknown = self._paused = False
        self._covered = True
        self._data, self._started = Data(store.totals.counts.number + 1), time.time()
        self._seconds, self._refresh_at, self._rows = 0.0, _REFRESH, 0
        self._lost = math.inf
        self._stop_time: float | None = None
        self._sums, self._summed = [0.0] * len(certificate.spec.state), 0
        self._shares: dict[str, float] | None = None
        """As they were at the first stop. What a stop does to the robot says nothing of its wear."""
        self._pauses: list[list[int | None]] = []
        self._seen: tuple[Any, ...] = ()
        self.note(certificate=certificate.digest)
        store.add(self._data, _header(certificate.spec.names))
        self._review()

    def note(self, **facts: Any) -> None:
        self._store.add(self._data, f"# {json.dumps(facts)}\n")

    def open(self, stamp: int, lead: str) -> None:
        self.start, self._covered = stamp / NANOSECONDS, self._supervisor.covered is not False
        self._store.add(self._data, lead)
        self.note(started=stamp)

    def row(self, t: float, values: list[float], text: str, in_stop: bool) -> None:
        run, data = self.run, self._data
        if self._supervisor.paused != self._paused and not data.cut:
            self._turn()
        self._seconds, self._rows = t, self._rows + 1
        data.cut |= self._rows > limits.EPISODE_ROWS
        self._store.add(data, f"{float(t)!r},{text}\n")
        if run.clock.awake and not in_stop and run.value == run.value:
            self._sums, self._summed = list(map(add, self._sums, values)), self._summed + 1
        self._review()

    def lose(self, t: float, reason: str) -> None:
        if t < self._lost:
            self._lost = t
            self.note(lost=[t, reason])
        self._review()

    def expect(self) -> None:
        self._refresh_at = self._seconds + _REFRESH
        self._store.expect(self._line(CUT_OFF))

    def close(self, end: float | None, reason: str = "") -> None:
        """End the run at `end`, or else cut it off for a reason."""
        self._take_failures()
        self._note_rests()
        if end is not None:
            self._seconds = end
            self.note(end=end)
        names = self._certificate.spec.names
        means = {name: total / self._summed for name, total in zip(names, self._sums, strict=True) if self._summed}
        shares = self._peaks() if self._shares is None else self._shares
        line = self._line(reason, means=_finite(means), shares=shares)
        self._store.finish(self._data, failed=line.verdict != "ok", whole=end is not None)
        self._store.log(line)

    def _review(self) -> None:
        """Bring the disk up to date if the run has failed, been stopped or been resumed."""
        findings = self.run.findings
        seen = len(findings.recent), findings.stops, self._supervisor.stopped, self.start
        if seen != self._seen or self._seconds >= self._refresh_at:
            if seen[1:3] != self._seen[1:3] and len(self._pauses) + findings.stops <= _MOST_NOTED:
                self._note_rests()
            self._seen = seen
            self._take_failures()
            self.expect()

    def _take_failures(self) -> None:
        self._unknown |= "stale" in self.run.findings.recent
        if self._supervisor.run is self.run and self._stop_time is None:
            self._stop_time = min((failure.time for failure in self._supervisor.stopping()), default=None)
        if self._supervisor.stopped and self._shares is None:
            self._shares = self._peaks()

    def _turn(self) -> None:
        """A pause begins or ends with the next row."""
        self._paused = not self._paused
        if self._paused:
            self._pauses.append([self._rows, None, PAUSED])
        else:
            self._pauses[-1][1] = self._rows
        if len(self._pauses) + len(self.run.stops) <= _MOST_NOTED:
            self._note_rests()

    def _note_rests(self) -> None:
        stopped = self._supervisor.stopped if self._supervisor.run is self.run else None
        stops = [[stop.start, stop.stop, STOPPED] for stop in self.run.stops]
        self.note(rests=[*self._pauses, *stops], stopped=stopped.rows if stopped else None)

    def _peaks(self) -> dict[str, float]:
        scorer, follower, names = self._certificate.scorer, self.run.follower, self._certificate.spec.names
        if not (scorer and follower and self._summed):
            return {}
        peaks = np.full(len(names) + 1, -np.inf)  # The last is for the scores of all states at once.
        np.fmax.at(peaks, scorer.panel.axes, follower.shares())
        return _finite(dict(zip(names, peaks.tolist(), strict=False)))

    def _line(self, cut_off: str, **trends: Any) -> Line:
        """The run's line. If it is cut off, for that reason, nobody knows how it went on."""
        status = self.run.status()
        spoiled = bool(cut_off) and status.verdict == "ok"
        return Line(
            number=self._data.number,
            started=self._started,
            start=self.start,
            seconds=self._seconds,
            certificate=_text(self._certificate.spec.name),
            digest=self._certificate.digest,
            verdict="stale" if spoiled or status.verdict == "idle" else status.verdict,
            check="no_data" if spoiled else status.check,
            signal=_text(status.signal),
            reason=_text("; then ".join(filter(None, [status.reason, cut_off]))),
            alert_time=self._seconds if spoiled else status.alert_time,
            severe_time=status.severe_time,
            violation_time=status.violation_time,
            margin=status.least_margin if math.isfinite(status.least_margin) else None,
            unknown=self._unknown or bool(cut_off),
            covered=self._covered,
            stop_time=self._stop_time,
            resumes=len(self.run.stops),
            continues=self.continues,
            **trends,
        )


def _header(names: list[str]) -> str:
    """The first row. A spreadsheet must not take a name for a formula, nor the reader for a note."""
    text = io.StringIO()
    cells = [name if name.isidentifier() else "'" + " ".join(name.split()) for name in names]
    csv.writer(text, lineterminator="\n").writerow(["t", *cells])
    return text.getvalue()


def _finite(numbers: dict[str, float]) -> dict[str, float]:
    return {name: float(f"{number:.9g}") for name, number in numbers.items() if math.isfinite(number)}


def _text(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()
