"""What the logbooks of one robot or of a fleet show: counts, the bounds from service, causes and trends."""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple, get_args

import numpy as np

from trajcert.assess.claim import confidence_percent, percent
from trajcert.assess.trends import FEWEST_RUNS, Creep, Series, find_creep, like_for_like
from trajcert.certificate.bounds import service_risk
from trajcert.errors import InputError, count
from trajcert.monitor.logbook.format import (
    TOTALS,
    Counts,
    Line,
    Logbook,
    Mark,
    is_logbook,
    lines_files,
    read_logbook,
)

SUBJECTS = {"failure": "failures of any kind", "severe": "severe alerts", "violation": "violations"}
"""What each bound is about."""
SCOPE = (
    "Each bound is a mean chance per run, over these runs of the robot with its monitor: a run that was stopped did "
    "not show what it would have done. It holds whenever you look, and the runs may depend on each other."
)
_SUMS = ("runs", "seconds", "entries", *get_args(Mark))


class Cause(NamedTuple):
    """The failed runs in which one check and signal came first."""

    check: str
    signal: str
    runs: int
    severe: int


class Use(NamedTuple):
    """The runs that one certificate judged."""

    name: str
    digest: str
    runs: int
    failed: int
    first: str
    last: str


@dataclass(frozen=True)
class Signal:
    """One signal of one robot, and the lines that its series is from."""

    robot: str
    name: str
    unit: str
    lines: list[Line]
    series: Series


@dataclass(frozen=True)
class Trend:
    """A signal that creeps toward its limit."""

    signal: Signal
    creep: Creep

    @property
    def since(self) -> str:
        """The day of the first run that shows it."""
        return day(self.signal.lines[-self.creep.runs])

    def __str__(self) -> str:
        creep, unit = self.creep, f" {self.signal.unit}".rstrip()
        before, after = _apart(creep.before, creep.after)
        mean = f"in like runs its mean went from {before} to {after}{unit}" + ", which may be chance" * (
            creep.mean_chance > 0.05
        )
        return (
            f"Over the last {creep.runs:,} runs, since {self.since}, {mean}. One run in ten now reaches "
            f"{creep.share:.0%} of its limit, up by {100 * creep.rise:.1f} points."
        )


class Service:
    """The figures of some logbooks, each of which is a robot. A folder may also hold several."""

    def __init__(self, folders: Sequence[Path], confidence: float) -> None:
        self.confidence = confidence
        self.notes: list[str] = []
        self.robots = self._each_once([read_logbook(own) for folder in folders for own in _logbooks_in(folder)])
        self.notes += [f"{book.folder}: {note}" for book in self.robots for note in book.notes]
        sums = {name: sum(getattr(book.counts, name) for book in self.robots) for name in _SUMS}
        self.counts = Counts.model_validate(sums)
        self.counted = {name: min(getattr(self.counts, f"k_{name}"), self.counts.runs) for name in SUBJECTS}
        self.bounds = {name: service_risk(self.counts.runs, k, confidence) for name, k in self.counted.items()}
        runs = [run for book in self.robots for run in _runs(book.lines)]
        self.causes, self.certificates = _causes(runs), _uses(runs)
        self.signals = [signal for book in self.robots for signal in self._signals(book)]
        found = [Trend(one, creep) for one in self.signals if (creep := find_creep(one.series, len(self.signals)))]
        # A signal whose mean has moved disturbs the forecasts of others, so it is the likelier cause.
        self.trends = sorted(
            (_refined(one, found) for one in found), key=lambda trend: (trend.creep.mean_chance, -trend.creep.share)
        )

    @property
    def summary(self) -> str:
        """The counts, in words."""
        counts = self.counts
        return (
            f"{count(counts.runs, 'run')} of {count(len(self.robots), 'robot')}, in {counts.seconds / 3600:,.1f} "
            f"hours. Alerts: {counts.alerts:,}. Severe: {counts.severe:,}. Violations: {counts.violations:,}. "
            f"Stale: {counts.stale:,}. Stopped: {counts.stops:,}."
        )

    @property
    def claims(self) -> list[str]:
        """Each bound, in words."""
        start = f"In {count(self.counts.runs, 'run')}, with {confidence_percent(self.confidence)} confidence"
        return [
            f"{start}, {subject} had a mean chance of at most {percent(self.bounds[name])} "
            f"({self.counted[name]:,} counted)."
            for name, subject in SUBJECTS.items()
        ]

    @property
    def warnings(self) -> list[str]:
        """What a reader of the bounds must know."""
        counts, found = self.counts, []
        if counts.entries:
            found.append(
                f"The unsafe set was entered {count(counts.entries, 'time')} outside any run. No bound counts that."
            )
        if counts.unknown:
            found.append(
                f"In {count(counts.unknown, 'run')} data was lost or the monitor ended. Anything may have happened "
                "then, so every bound counts that as a failure."
            )
        if len(self.certificates) > 1:
            found.append(
                f"{len(self.certificates):,} certificates judged these runs. The bounds are means over all of them, "
                "and hold for no one alone. For that, give each certificate a new logbook."
            )
        return found

    @property
    def tables(self) -> dict[str, tuple[list[str], list[list[str]]]]:
        """By their titles, the header and rows of those that have any."""
        robots = [
            (
                str(book.folder),
                own.runs,
                f"{own.seconds / 3600:,.1f}",
                own.alerts,
                own.severe,
                own.violations,
                own.stale,
            )
            for book in self.robots
            for own in [book.counts]
        ]
        tables: dict[str, tuple[str, Sequence[tuple[int | str, ...]]]] = {
            "Failed runs, by first cause": ("check signal runs severe", self.causes),
            "Robots": ("robot runs hours alerts severe violations stale", robots if len(robots) > 1 else []),
            "Certificates": (
                "certificate digest runs failed first last",
                [use._replace(digest=use.digest[:12]) for use in self.certificates],
            ),
        }
        return {
            title: (header.split(), [[cell if isinstance(cell, str) else f"{cell:,}" for cell in row] for row in rows])
            for title, (header, rows) in tables.items()
            if rows
        }

    def _each_once(self, books: list[Logbook]) -> list[Logbook]:
        """Without the runs that a further copy of a logbook repeats. The copy that knows most is kept whole."""
        kept: list[Logbook] = []
        for book in sorted(books, key=lambda book: (-book.counts.number, book.counts.unknown, -book.counts.entries)):
            twins = [other for other in books if other.id == book.id and any(other.folder == k.folder for k in kept)]
            if not twins:
                kept.append(book)
                continue
            first, twin = max(((_parting(book, other), other) for other in twins), key=lambda pair: pair[0])
            if first < len(book.lines):
                kept.append(_from_line(book, first, twin))
                self.notes.append(f"{book.folder} began as a copy of {twin.folder}. The runs in both count once")
            else:
                self.notes.append(f"{book.folder} repeats {twin.folder}, so its runs count once")
        return sorted(kept, key=attrgetter("folder"))

    def _signals(self, book: Logbook) -> Iterator[Signal]:
        """The signals that the robot's latest certificate scores, in the runs that have them in the same unit."""
        lines = [line for line in book.lines if line.shares and not (line.unknown or line.continues)]
        numbers = {digest: number for number, digest in enumerate(dict.fromkeys(line.digest for line in lines))}
        units: defaultdict[str, dict[str, str]] = defaultdict(dict)
        for digest in numbers:
            try:
                units[digest] = {name: source.unit or "" for name, source in book.spec(digest).state.items()}
            except InputError as error:
                self.notes.append(f"Units are unknown: {error}")
        latest = [line for line in lines if line.digest == lines[-1].digest]
        few = [] if latest else ["any signal"]
        for name in dict.fromkeys(name for line in latest for name in line.shares):
            unit = units[lines[-1].digest].get(name, "")
            alike = {digest for digest in numbers if units[digest].get(name, "") == unit}
            own = [line for line in lines if line.digest in alike and name in line.shares and name in line.means]
            if len(own) < FEWEST_RUNS:
                few.append(name)
                continue
            means, shares = np.array([(line.means[name], line.shares[name]) for line in own]).clip(-1e30, 1e30).T
            series = Series(means, shares, np.array([numbers[line.digest] for line in own]))
            yield Signal(str(book.folder), name, unit, own, series)
        if few:
            self.notes.append(
                f"{book.folder}: a trend needs {FEWEST_RUNS} runs in which checks scored {', '.join(few)}"
            )


def day(line: Line) -> str:
    """The date of a run, in UTC."""
    return str(np.datetime64(int(min(max(line.started, 0) // 86_400, 10**6)), "D"))


def _logbooks_in(folder: Path) -> list[Path]:
    """Also a folder that has lost its totals, or one with no logbook, so that reading it says what is wrong."""
    if is_logbook(folder):
        return [folder]
    inside = sorted(path for path in folder.glob("*") if path.is_dir())
    found = [own for path in inside for own in _logbooks_in(path) if (own / TOTALS).exists() or lines_files(own)]
    return found or [folder]


def _parting(book: Logbook, twin: Logbook) -> int:
    """The place of the first line that cannot be in the twin's past, as when a robot's disk was cloned."""
    numbers = [line.number for line in twin.lines]
    for place, line in enumerate(book.lines):
        for other in twin.lines[(at := bisect_left(numbers, line.number)) : at + 1]:
            if other.started != line.started if other.number == line.number else other.started < line.started:
                return place
    return len(book.lines)


def _from_line(book: Logbook, first: int, twin: Logbook) -> Logbook:
    """A logbook after it parted from its twin. Where lines are gone, it keeps their failures and not their runs."""
    known = {(line.number, line.started) for line in twin.lines}
    shared = reduce(Counts.plus, (line for line in book.lines if (line.number, line.started) in known), Counts())
    own = reduce(Counts.plus, book.lines[first:], Counts())
    marks = {
        mark: max(getattr(book.counts, mark) - getattr(shared, mark), getattr(own, mark)) for mark in get_args(Mark)
    }
    entries = book.counts.entries - sum(entry in twin.entries for entry in book.entries)
    return replace(book, lines=book.lines[first:], counts=own.model_copy(update={**marks, "entries": entries}))


def _runs(lines: list[Line]) -> list[list[Line]]:
    """Each line with those that continue it."""
    runs: list[list[Line]] = []
    for line in lines:
        if line.continues and runs and runs[-1][-1].number == line.number - 1:
            runs[-1].append(line)
        else:
            runs.append([line])
    return runs


def _causes(runs: list[list[Line]]) -> list[Cause]:
    """The commonest first."""
    failed: Counter[tuple[str, str]] = Counter()
    severe = failed.copy()
    for run in runs:
        if first := next((line for line in run if line.verdict != "ok"), None):
            failed[first.check, first.signal] += 1
            severe[first.check, first.signal] += any("severe" in line.marks for line in run)
    return [Cause(*cause, number, severe[cause]) for cause, number in failed.most_common()]


def _uses(runs: list[list[Line]]) -> list[Use]:
    """In the order in which they came into use."""
    judged = defaultdict(list)
    for run in sorted(runs, key=lambda run: run[0].started):
        judged[run[0].digest].append(run)
    return [
        Use(own[0][0].certificate, digest, len(own), failed, day(own[0][0]), day(own[-1][0]))
        for digest, own in judged.items()
        for failed in [sum(any("k_failure" in line.marks for line in run) for run in own)]
    ]


def _refined(trend: Trend, trends: list[Trend]) -> Trend:
    """With the change of its mean for missions that are alike in length, and in the signals that do not creep."""
    signal, lines = trend.signal, trend.signal.lines[-trend.creep.runs :]
    creeping = {other.signal.name for other in trends if other.signal.robot == signal.robot}
    names = [name for name in lines[-1].means if name not in creeping and all(name in line.means for line in lines)]
    others = np.array([[line.seconds, *map(line.means.get, names)] for line in lines]).clip(-1e30, 1e30)
    return Trend(signal, like_for_like(trend.creep, signal.series, others))


def _apart(before: float, after: float) -> tuple[str, str]:
    """Two numbers, with enough digits to show their difference to two."""
    size = max(abs(before), abs(after))
    digits = 2 + int(np.log10(size / abs(after - before)) + 1) if before != after else 3
    return f"{before:.{max(digits, len(f'{size:.0f}'))}g}", f"{after:.{max(digits, len(f'{size:.0f}'))}g}"
