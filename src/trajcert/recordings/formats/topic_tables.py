"""A log that was exported as a table for each topic. It is read as a bag, in which each row is a message."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import itemgetter
from pathlib import Path
from statistics import median_high
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from trajcert.errors import InputError, nearest
from trajcert.messages.values import DEGREES
from trajcert.recordings.bags.reader import Bag, read_bag
from trajcert.recordings.formats.base import Choose, Storage, Tabular, Take, Topic, message_class
from trajcert.recordings.formats.json_lines import CUT_OFF
from trajcert.recordings.formats.text import TextTable
from trajcert.recordings.formats.ulog import ULog
from trajcert.recordings.split_runs import EACH_FILE, NAMELESS
from trajcert.runs.episode import NANOSECONDS, Reading, Span
from trajcert.spec.model import Spec
from trajcert.spec.sources import Label, Pause, Source

if TYPE_CHECKING:
    from trajcert.recordings.tables.table import Table

Steps = tuple[str | int, ...]
Named = TypeVar("Named", Source, Label, Pause)


@dataclass(frozen=True)
class TopicTables(Bag):
    """Its `path` is the folder, or a pattern for its files if the folder has several logs."""

    topics: dict[str, type[Tabular]] = field(default_factory=dict)
    """The topic and the format of each of its `files`."""
    stem: str = ""
    """What all its files' names begin with, and its topics' names lack."""
    is_px4: bool = False
    storage: _Tables | None = None
    """Its tables, while a spec reads them."""

    @staticmethod
    def of(tables: dict[str, Tabular], log: str, stem: str = "", is_px4: bool = False) -> TopicTables:
        """From each topic's table. `log` begins their names, if the folder has other logs too."""
        files, topics = [one.path for one in tables.values()], {topic: type(one) for topic, one in tables.items()}
        return TopicTables(files[0].parent / (log and f"{log}*"), files, [], topics, stem, is_px4)

    @property
    def name(self) -> str:
        return self.path.resolve().name.removesuffix("*")

    @property
    def parts(self) -> list[Path]:
        return [self.path]

    def open(self, file: Path) -> AbstractContextManager[Storage]:
        return nullcontext(self.storage or _Tables(self, None))

    def key(self, topic: str) -> str:
        if self.is_px4:
            return ULog(self.path, []).key(topic)
        words, stem = re.findall(r"[^\W_]+", topic), self.stem.split("_")
        known = {"_".join(re.findall(r"[^\W_]+", name)) for name in self.topics}
        keys = ["_".join(words[at:]) for at in range(len(words) + 1) if not at or words[:at] == stem[-at:]]
        return next((key for key in keys if key in known), keys[0])

    def _read(self, spec: Spec) -> Reading:
        layout = spec.table
        if layout.where or layout.rate or layout.columns or layout.episode not in (None, "episode", EACH_FILE):
            raise InputError(
                f"{self.path}: has a table for each topic, to which `table.where`, `rate`, `columns` and `episode` do "
                "not apply. Remove them from the spec, or name only the table to read."
            )
        tables = _Tables(self, spec)
        state = {name: own if own.expr else tables.located(own, name) for name, own in spec.state.items()}
        pause = spec.episodes.pause and tables.located(spec.episodes.pause)
        update: dict[str, Any] = {
            "state": state,
            "outcome": spec.outcome and tables.located(spec.outcome),
            "episodes": spec.episodes.model_copy(update={"pause": pause}),
            "time": "receive",  # Each row is received at the time that the spec chooses.
        }
        reading = read_bag(Spec.model_construct(**(dict(spec) | update)), replace(self, storage=tables))
        if layout.episode != EACH_FILE and (span := tables.span()):
            reading.spans.append(Span(NAMELESS, *span, False))
        return reading


def timed_table(recording: Tabular, spec: Spec | None, guess: float | None = None) -> tuple[Table, NDArray[np.int64]]:
    """A table, and the time of each row. `guess` is the unit of times that do not show theirs, if there is no spec."""
    from trajcert.recordings.tables.columns import TIME_NAMES, time_column
    from trajcert.recordings.tables.row_times import column_times, row_times

    table = recording.table(lambda header: sum(cell.lower() in TIME_NAMES for cell in header))
    rows = [np.arange(len(table))]
    if spec:
        return table, row_times(table, spec, rows)
    index = time_column(table)
    with suppress(InputError):
        return table, column_times(table, index, None, np.inf if guess else 1.0, rows)
    return table, column_times(table, index, guess, 1.0, rows)


class _Rows:
    """One topic's table. A message's bytes are the number of its row."""

    def __init__(self, recording: Tabular, spec: Spec | None, kind: str, is_px4: bool) -> None:
        from trajcert.recordings.tables.timestamps import stamps

        self.kind = kind
        if is_px4 and isinstance(recording, TextTable) and not (spec and (spec.table.time or spec.table.time_scale)):
            self.table = recording.table(lambda header: header.count("timestamp"))
            self.times = stamps(self.table, 0, 1e-6, np.inf, None)
            self.times = np.where(self.times == 0, np.maximum.accumulate(self.times), self.times)  # 0 is no stamp.
        else:
            self.table, self.times = timed_table(recording, spec)
        header = self.table.header
        paths = {index: _steps(name, header) for index, name in enumerate(header)}
        above = {steps[:end] for steps in paths.values() for end in range(len(steps))}
        self.paths = {index: steps for index, steps in paths.items() if steps and steps not in above}
        """Where each column goes in a message."""

    def check_order(self) -> None:
        """Merging by time would mix two runs into one."""
        steps = np.diff(times := self.times)
        back = (steps < -NANOSECONDS) | ((steps < 0) & (times[1:] == times[0]))
        if back.any():
            raise InputError(
                f"{self.table.place(int(back.argmax()) + 1)}: the time steps back. Export each run by itself."
            )

    def __call__(self, data: bytes) -> Any:
        numbers, texts, build = self._columns
        row = int(data)
        return build(numbers[row].tolist() + [column[row] for column in texts])

    @cached_property
    def _columns(self) -> tuple[NDArray[np.float64], list[list[str]], Callable[[list[Any]], Any]]:
        from trajcert.recordings.tables.numbers import numbers

        values, texts = {}, {}
        for index, steps in self.paths.items():
            with suppress(InputError):
                if not str(steps[-1]).endswith("frame_id"):
                    values[steps] = numbers(self.table, index)[0]
                    continue
            texts[steps] = self.table.column(index)
        places = {steps: place for place, steps in enumerate([*values, *texts])}
        matrix = np.column_stack(list(values.values())) if values else np.empty((len(self.table), 0))
        return matrix, list(texts.values()), _builder(self.kind, places)


def _steps(column: str, header: list[str]) -> Steps:
    """The field in a column such as `pose.position.x`, `q[0]`, or `field.position0` from `rostopic echo -p`."""
    steps: list[str | int] = []
    parts = re.findall(r"[^./\[\]]+", column.removeprefix("field."))
    for at, part in enumerate(parts):
        element = re.fullmatch(r"(.*\D)(\d{1,6})", part) if column.startswith("field.") else None
        if element and any(
            f"{name}.".startswith(".".join(["field", *parts[:at], f"{element[1]}0."])) for name in header
        ):
            steps += [element[1], int(element[2])]
        elif steps and re.fullmatch(r"[0-9]{1,6}", part):
            steps.append(int(part))
        else:
            name = re.sub(r"\W|^(?=\d)", "_", part, flags=re.A)
            steps.append({"secs": "sec", "nsecs": "nanosec"}.get(name, name) if steps[-1:] == ["stamp"] else name)
    return tuple(steps)


def _path(steps: Steps) -> str:
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in steps)[1:]


def _builder(kind: str, places: dict[Steps, int]) -> Callable[[list[Any]], Any]:
    """A function that makes a message, or a part of one, of a row's values. `places` says where each is in the row."""
    if () in places:
        return itemgetter(places[()])
    below: dict[str | int, dict[Steps, int]] = {}
    for steps, place in places.items():
        below.setdefault(steps[0], {})[steps[1:]] = place
    parts = {step: _builder(kind, own) for step, own in below.items()}
    if indices := [step for step in parts if isinstance(step, int)]:
        elements = [parts.get(index, lambda _: np.nan) for index in range(max(indices) + 1)]
        return lambda row: [element(row) for element in elements]
    made, items = message_class(kind, tuple(parts)), list(parts.items())
    return lambda row: made(**{str(name): part(row) for name, part in items})


class _Tables(Storage):
    """The rows of all chosen topics, in the order of time."""

    def __init__(self, log: TopicTables, spec: Spec | None) -> None:
        super().__init__(log.path)
        self._log, self._is_survey = log, spec is None
        self._rows: dict[str, _Rows] = {}
        self._unread: dict[str, InputError] = {}
        for (topic, recording), file in zip(log.topics.items(), log.files, strict=True):
            name = topic.partition("/")[0]
            kind = "px4_msgs/msg/" + name.title().replace("_", "") if log.is_px4 else "a topic's table"
            try:
                self._rows[topic] = _Rows(recording(file, [file]), spec, kind, log.is_px4)
            except InputError as error:
                self._unread[topic] = error

    def located(self, source: Named, state: str = "") -> Named:
        """With a topic and a field, which a column gives if only one table has it."""
        from trajcert.recordings.tables.columns import matches

        if source.topic or getattr(source, "frame", None):
            return source
        name = source.column or state
        columns = [(topic, index) for topic, rows in self._rows.items() for index in rows.paths]
        short = [self._rows[topic].table.header[index] for topic, index in columns]
        full = [f"{topic}/{own}" for (topic, _), own in zip(columns, short, strict=True)]
        found = matches(short, name) or matches(full, name)
        if len(found) > 1:
            choices = ", ".join(f"`{full[at]}`" for at in found[:12])
            raise InputError(
                f"{self.path}: several of its tables have a column `{name}`. Choose one as `column`: {choices}. If "
                "they are runs and not topics, move the other tables out of the folder."
            )
        if not found and state:
            unread = "".join(f" {error}" for error in list(self._unread.values())[:1])
            raise InputError(
                f"{self.path}: none of its tables has a column `{name}`.{unread or ' ' + nearest(name, short)}"
            )
        if not found:
            return source
        topic, index = columns[found[0]]
        steps = self._rows[topic].paths[index]
        update: dict[str, Any] = {"topic": topic, "field": _path(steps)}
        if isinstance(source, Source) and source.is_geodetic and any(str(steps[-1]).lower() in own for own in DEGREES):
            update["field"] = _path(steps[:-1]) or None
        elif state:  # As in any table, such a column is the finished state.
            update |= {"angle": None, "datum": None}
        return type(source).model_construct(**(dict(source) | update))

    def messages(self, choose: Choose) -> Iterator[tuple[Take, bytes, int]]:
        self.notes = []
        for topic, error in self._unread.items():
            if not self._is_survey and choose(Topic(topic, "", "table")):
                raise error
            self.notes.append(f"`{topic}` is not read: {error}".rstrip("."))
        chosen = [
            (take, rows)
            for topic, rows in self._rows.items()
            if (take := choose(Topic(topic, rows.kind, "table", decode=rows)))
        ]
        for _, rows in chosen:
            self.cut_off |= CUT_OFF in rows.table.left_out
            if not self._is_survey:
                rows.check_order()
        if chosen:
            yield from _merged(chosen)

    def span(self) -> tuple[int, int] | None:
        """Without a table that begins after most have ended, which is on another clock."""
        spans = [(int(rows.times.min()), int(rows.times.max())) for rows in self._rows.values()]
        if not spans:
            return None
        end = median_high(last for _, last in spans)
        return median_high(first for first, _ in spans), max(last for first, last in spans if first <= end)


def _merged(chosen: Sequence[tuple[Take, _Rows]]) -> Iterator[tuple[Take, bytes, int]]:
    """Each table's rows keep their order."""
    clocks = [rows.times for _, rows in chosen]
    order = np.argsort(np.concatenate([np.maximum.accumulate(clock) for clock in clocks]), kind="stable")
    tables = np.repeat(np.arange(len(clocks)), list(map(len, clocks)))[order]
    numbers = np.concatenate([np.arange(len(clock)) for clock in clocks])[order]
    for table, row, time in zip(tables, numbers, np.concatenate(clocks)[order], strict=True):
        yield chosen[table][0], b"%d" % row, int(time)
