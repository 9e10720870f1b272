"""JSON lines: a row for each line, and a column for each path such as `pose.x` or `q[0]`. Arrow is loaded late."""

from __future__ import annotations

import json
import math
import re
from array import array
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from trajcert import limits
from trajcert.errors import InputError, UnclearRunsError
from trajcert.files import start_of_text, text_blocks
from trajcert.recordings.buffer.reader import BREACHES
from trajcert.recordings.formats.base import Tabular
from trajcert.recordings.formats.foreign import describe_content
from trajcert.runs.episode import Episode, Loss, Reading
from trajcert.spec.model import Spec

if TYPE_CHECKING:
    import pyarrow as pa

    from trajcert.recordings.tables.table import Table

CUT_OFF, _UNTIMED = "in a last line that is cut off", "in lines with no time"
_ENDINGS = (".jsonl", ".ndjson")
_START = re.compile(r'\s*\{[ \t]*".*\}[ \t]*[\r\n]\s*\{')
_HEAD = 1 << 20
_WIDEST = 256
"""A longer list is passed over, unless the spec names it."""
_MOST_COLUMNS = 100_000


class JsonLines(Tabular):
    """A text file with an object on each line. Programs also log other things that way, so it is always `guessed`."""

    @classmethod
    def recognise(cls, path: Path, start: bytes) -> Tabular | None:
        folder = path.absolute().parent
        describes_a_data_set = folder.name == "meta" and (folder / "info.json").is_file()
        if path.name == BREACHES or describes_a_data_set or describe_content(start):
            return None
        is_json = path.suffix.lower() in _ENDINGS or (b"{" in start[:100] and _START.match(start_of_text(path, _HEAD)))
        return cls(path, [path], guessed=True) if is_json else None

    def table(self, recognised: Callable[[list[str]], int]) -> Table:
        from trajcert.recordings.tables.columns import usual_time_column

        table = _table(self.path, ())
        return _timed(table, usual_time_column(table), [], "episode")

    def _read(self, spec: Spec) -> Reading:
        try:
            return self._runs(spec)
        except InputError as error:
            if not self.guessed or isinstance(error, UnclearRunsError) or self._is_a_run(spec):
                raise
            return Reading(notes=[self.not_a_table(error)])

    def _runs(self, spec: Spec) -> Reading:
        from trajcert.recordings.tables.columns import loosely, spec_time_column
        from trajcert.recordings.tables.reader import read_rows
        from trajcert.recordings.tables.states import wanted_columns

        wanted, time, episode = wanted_columns(spec), None, spec.table.episode or "episode"
        table = _table(self.path, {loosely(name.partition("[")[0]) for name in wanted})
        with suppress(InputError):  # If the times are needed, the reader says that they are missing.
            time = spec_time_column(table, spec)[0]
        table = _timed(table, time, wanted, episode)
        reading = read_rows(_by_topic(spec, table), table)
        if CUT_OFF in table.left_out:
            reading.notes.append("its last line is cut off (truncated); recovered the lines before the cut")
            for run in _in_progress(reading.episodes, table, episode):
                if not run.lost and run.end < spec.horizon:
                    run.lost = Loss(run.end, "the file is cut off")
        return reading

    def _is_a_run(self, spec: Spec) -> bool:
        """Whether it has one of the spec's signals, or else is like a file beside it that has."""
        from trajcert.recordings.tables.columns import TIME_NAMES, loosely
        from trajcert.recordings.tables.states import wanted_columns

        wanted = {loosely(name) for name in wanted_columns(spec.model_copy(update={"outcome": None}))}
        times = {loosely(name) for name in spec.table.time_columns or TIME_NAMES}
        if wanted & (own := _names_at_start(self.path)):
            return True
        others = (other for other in self.path.parent.iterdir() if other.suffix == self.path.suffix and other.is_file())
        may_be = not own or spec.table.rate or times & own
        return bool(may_be) and any(wanted & _names_at_start(other) for other in others)


def _by_topic(spec: Spec, table: Table) -> Spec:
    """Where lines name their `topic`, a state that is a topic's field reads only the lines of that topic."""
    if "topic" not in table.header:
        return spec
    topics = {name.lstrip("/"): name for name in table.text(table.header.index("topic")).unique().to_pylist()}
    state = dict(spec.state)
    for name, source in spec.state.items():
        if source.topic and not source.column:
            where = {"topic": topics.get(source.topic.lstrip("/"), source.topic)} | (source.where or {})
            state[name] = source.model_copy(update={"where": where})
    return spec.model_copy(update={"state": state})


def _in_progress(runs: list[Episode], table: Table, episode: str) -> list[Episode]:
    """The runs that may not have ended with the table: the last, and any whose rows took turns with its rows."""
    from trajcert.recordings.tables.columns import find

    names: set[str] = set()
    for name in [] if (index := find(table, [episode])) is None else reversed(table.column(index)):
        if name in names:
            break
        names.add(name)
    latest = {re.sub(r" \(\d+\)$", "", run.id): run for run in runs}
    return runs[-1:] + [run for name, run in latest.items() if name in names]


def _names_at_start(path: Path) -> set[str]:
    """The paths in the first lines, what they lie in, and the texts, which may name signals too."""
    from trajcert.recordings.tables.columns import loosely

    names: set[str] = set()
    with suppress(OSError):
        for line in start_of_text(path, _HEAD).splitlines():
            with suppress(ValueError, RecursionError):
                values = _flat(json.loads(line), "", (), {})
                names.update(values, (value for value in values.values() if isinstance(value, str)))
    steps = [loosely(name).split(".", limits.SPEC_DEPTH) for name in names]
    return {".".join(own[: end + 1]) for own in steps for end in range(len(own))}


def _flat(value: Any, path: str, arrays: Collection[str], found: dict[str, Any]) -> dict[str, Any]:
    """Add the values inside an object or a list to `found`, by their paths."""
    if isinstance(value, dict):
        items = [(f"{path}.{key}", item) for key, item in value.items()] if path else value.items()
    elif not isinstance(value, list):
        raise ValueError("it is neither an object nor a list")
    elif not path:
        items = [(str(position), item) for position, item in enumerate(value, 1)]
    else:
        from trajcert.recordings.tables.columns import loosely

        is_read = len(value) <= _WIDEST or loosely(path.partition("[")[0]) in arrays
        items = [(f"{path}[{index}]", item) for index, item in enumerate(value[: limits.ARRAY_LENGTH * is_read])]
    for name, item in items:
        if isinstance(item, dict | list):
            _flat(item, name, arrays, found)
        elif name in found:
            raise ValueError(f"it has two values for `{name}`")
        else:
            found[name] = item
    return found


def _lines(path: Path) -> Iterator[tuple[int, str]]:
    lines = (line for block in text_blocks(path, _HEAD) for line in block.decode().split("\n")[:-1])
    return ((number, line) for number, line in enumerate(lines, 1) if line.strip())


def _table(path: Path, arrays: Collection[str]) -> Table:
    """All lines. A key that a line lacks is a blank cell."""
    import pyarrow as pa

    from trajcert.recordings.tables.table import Table

    columns: dict[str, tuple[array[int], list[Any]]] = defaultdict(lambda: (array("I"), []))
    numbers, left_out, size, lines = array("I"), {}, 0, _lines(path)
    for number, line in lines:
        try:
            values = _flat(json.loads(line), "", arrays, {})
        except (ValueError, RecursionError) as error:
            if numbers and isinstance(error, json.JSONDecodeError) and next(lines, None) is None:
                left_out[CUT_OFF] = 1
                break
            cause = f"{error.msg} (character {error.colno})" if isinstance(error, json.JSONDecodeError) else error
            raise InputError(f"{path}:{number}: is not a row of JSON: {cause}. Fix or remove the line.") from None
        row, size = len(numbers), size + len(values)
        for name, value in values.items():
            rows, cells = columns[name]
            rows.append(row)
            cells.append(value)
        numbers.append(number)
        if size > limits.ARRAY_VALUES or len(columns) > _MOST_COLUMNS:
            most = f"{limits.ARRAY_VALUES:,} values or {_MOST_COLUMNS:,} different keys"
            raise InputError(f"{path}:{number}: the file passes the limit of {most}. Split it.")
    if not columns:
        raise InputError(f"{path}: holds no values.")
    header = list(columns)

    @cache
    def column(index: int) -> pa.ChunkedArray:
        rows, cells = columns[header[index]]
        places = np.full(len(numbers), -1)
        places[rows] = np.arange(len(rows))
        return pa.chunked_array([_typed(cells).take(pa.array(places, mask=places < 0))])

    return Table(path, header, column, len(numbers), numbers, left_out=left_out)


def _typed(cells: list[Any]) -> pa.Array:
    """Numbers if all are, and else text. JSON has no NaN, so among numbers that is what null stands for."""
    import pyarrow as pa

    kinds = set(map(type, cells))
    if kinds <= {int, float, type(None)}:
        with suppress(pa.ArrowException, OverflowError):
            return pa.array([math.nan if cell is None else cell for cell in cells])
    texts = (cell.strip() if isinstance(cell, str) else "" if cell is None else json.dumps(cell) for cell in cells)
    blank = "nan" if kinds & {int, float} else ""
    spelt = (blank if cell is None else text for cell, text in zip(cells, texts, strict=True))
    return pa.array([text.encode(errors="replace") for text in spelt], pa.string())


def _timed(table: Table, time: int | None, wanted: list[str], episode: str) -> Table:
    """Without the lines that have no time, such as one of settings, unless a wanted value or a run would go too."""
    from trajcert.recordings.tables.columns import find, loosely
    from trajcert.recordings.tables.tags import coded

    if time is None or not table.cells(time).null_count:
        return table
    kept = np.array(table.cells(time).is_valid())
    if (index := find(table, [episode])) is not None:
        names, runs = coded(table.text(index))
        kept |= ~np.isin(runs, runs[kept]) & (np.array(names) != "")[runs]
    stems = tuple(f"{loosely(name)}." for name in wanted)
    for index, name in enumerate(table.header):
        if f"{loosely(name)}.".startswith(stems):
            kept |= np.array(table.cells(index).is_valid())
    return table.only(np.flatnonzero(kept), _UNTIMED)
