"""From a table to episodes."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from trajcert import limits
from trajcert.errors import InputError, UnclearRunsError
from trajcert.recordings.split_runs import EACH_FILE, NAMELESS
from trajcert.recordings.tables.columns import TIME_NAMES, count_recognised, find, matches, missing, usual_time_column
from trajcert.recordings.tables.csv_file import BLOCK_COLUMN, read_csv
from trajcert.recordings.tables.cutting import Cells, Faults, cut
from trajcert.recordings.tables.grouping import Doubts, by_name, numbered, uses_of_names
from trajcert.recordings.tables.naming import with_names
from trajcert.recordings.tables.numbers import numbers
from trajcert.recordings.tables.outcomes import label_runs
from trajcert.recordings.tables.pauses import pause_column, read_rests
from trajcert.recordings.tables.row_times import assumed_seconds, column_times, has_times, row_times
from trajcert.recordings.tables.states import read_flag, read_series, with_validity
from trajcert.recordings.tables.table import Labels, Table
from trajcert.recordings.tables.timestamps import stamps
from trajcert.recordings.tables.where import select
from trajcert.recordings.tables.wide import as_spec_says
from trajcert.recordings.tables.writer import LOST_COLUMN, OWN_COLUMNS, STAMP_COLUMN, escape
from trajcert.runs.episode import NANOSECONDS, Episode, Loss, Reading, RowCount, Span, too_long
from trajcert.spec.base import Array
from trajcert.spec.model import Spec
from trajcert.spec.sources import Source, Trigger
from trajcert.stream.cutter import Mode

_MANY_ROWS = 100_000
_TIMELIKE = re.compile(r"time|stamp|^(frame|step|sample|tick|k)$", re.I)
_PARTITION = re.compile(r"episode(_index)?=.+", re.I)
"""The name of a folder that holds the part files of one run, which then lack the episode column."""


@dataclass(frozen=True)
class _Taken:
    """What a spec takes from a table."""

    places: Table
    """A table with no columns, kept to give a row's line number in error messages."""
    runs: dict[str, NDArray[np.intp]]
    names: dict[int, str]
    """The name in the table of each run, by its first row. Runs may share one."""
    named: bool
    """Whether a column names the runs."""
    timed: bool
    """Whether a column gives the times."""
    mode: Mode
    notes: list[str]
    cells: Cells
    lost: Array | None
    started: NDArray[np.int64] | None
    left_out: Counter[str]
    """The rows that are not among the cells, by cause."""
    run_column_hint: str
    labels: Labels | None
    header: tuple[str, ...]


def read_table(spec: Spec, path: Path) -> Reading:
    """The runs in a text file."""
    recognised, take = partial(count_recognised, spec), partial(_take, spec)
    # Free the table's memory before the episodes are allocated.
    rows = take(read_csv(path, recognised, spec.table.episode or "episode", take, partial(_check_start, spec)))
    if len(rows.cells.clock) > _MANY_ROWS:
        pa.default_memory_pool().release_unused()
    return _episodes(spec, rows)


def read_rows(spec: Spec, table: Table) -> Reading:
    """The runs in a table: one for each use of a name in its episode column, or else one for the file."""
    return _episodes(spec, _take(spec, table))


def _take(spec: Spec, table: Table) -> _Taken:
    table = _selected(spec, table)
    _check_length(spec, table)
    run_column = _run_column(spec, table)
    states, given, faults, notes = _states(spec, table)
    uses, runs, clock = _grouped(spec, table, run_column)
    mode, running, remarks = _cutting(spec, table, run_column is not None)
    lost = None if (index := find(table, [LOST_COLUMN])) is None else numbers(table, index)[0]
    started = None if (index := find(table, [STAMP_COLUMN])) is None else stamps(table, index, 1e-9, spec.gap, None)
    _check_frame(table)
    places = Table.of(table.path, pa.table({}), table.lines)
    rests, unpaused = read_rests(spec, table)
    cells, timed = Cells(clock, states.T, given.T, faults, running, rests), _is_timed(spec, table)
    named, doubts, hint = run_column is not None, Doubts(spec, table, cells, timed), ""
    if named:
        if not _has_blocks(table, run_column):
            doubts.refuse_idle(uses)
        doubts.refuse_pieces(uses)
        if _has_blocks(table, run_column) and not spec.table.episode:
            doubts.refuse_phases(runs)
            notes.append(f"each of its {len(runs):,} blocks of rows under a label line is read as a run")
        doubts.refuse_merged(runs, named, _has_our_header(table, spec))
        if not timed:
            doubts.refuse_leaps(runs, named)
    elif mode == "file" and spec.table.episode != EACH_FILE:
        hint = _refuse_unnamed_runs(spec, table, doubts)
        doubts.refuse_merged(runs, named, False)
        doubts.refuse_leaps(runs, named)
    if not _is_extracted(table, spec):
        notes += assumed_seconds(table, spec, clock)
    if again := [name for name, own in uses.items() if len(own) > 1]:
        notes.append(f"run names such as `{again[0]}` are used again, so {len(uses):,} names give {len(runs):,} runs")
    names = {int(rows[0]): name for name, own in uses.items() for rows in own}
    notes += remarks + unpaused + ([table.labels.note] if table.labels and table.labels.note else [])
    whole = Counter(table.left_out), hint, table.labels, tuple(table.header)
    return _Taken(places, runs, names, named, timed, mode, notes, cells, lost, started, *whole)


def _grouped(
    spec: Spec, table: Table, run_column: int | None
) -> tuple[dict[str, list[NDArray[np.intp]]], dict[str, NDArray[np.intp]], NDArray[np.int64]]:
    """The rows of each use of a name, the same as runs with names of their own, and the time of each row."""
    names = by_name(table, run_column)
    clock = _clock(spec, table, names) if _is_timed(spec, table) else None
    uses = {name: [rows] for name, rows in names.items()} if run_column is None else uses_of_names(names, clock)
    runs = numbered(uses)
    if _has_blocks(table, run_column):  # Each row still takes one line, so a line without values can be noticed.
        table = replace(table, added=table.added - 1)
    return uses, runs, _clock(spec, table, runs) if clock is None else clock


def _refuse_unnamed_runs(spec: Spec, table: Table, doubts: Doubts) -> str:
    """Refuse a table that would be one run if a column seems to name several. Returns a less likely column, if any."""
    names = [*(spec.table.time_columns or TIME_NAMES), *(source.column or name for name, source in spec.state.items())]
    used = {index for name in names for index in matches(table.header, name)}
    column = doubts.run_column(used if (pause := pause_column(spec, table)) is None else used | {pause})
    if column and column.is_likely:
        raise UnclearRunsError(
            f"{table.path}: would be read as one run, but the column `{column.name}` seems to name several. Runs that "
            f"count as one make the risk too small. Set `table.episode: {column.name}`, or if the file is one run, "
            f"`table.episode: {EACH_FILE}`."
        )
    return column.name if column else ""


def _has_blocks(table: Table, run_column: int | None) -> bool:
    """Whether the runs are blocks under label lines."""
    return run_column is not None and table.header[run_column] == BLOCK_COLUMN and table.position(BLOCK_COLUMN) is None


def _is_timed(spec: Spec, table: Table) -> bool:
    return _is_extracted(table, spec) or has_times(table, spec)


def _states(spec: Spec, table: Table) -> tuple[Array, NDArray[np.bool_], Faults, list[str]]:
    """The values with a row for each state, which of them are given, which are not valid and why, and notes."""
    shape, extracted, ours = (len(spec.state), len(table)), _is_extracted(table, spec), _has_our_header(table, spec)
    states, given, unchecked = np.empty(shape), np.ones(shape, bool), {}
    faults: Faults = {}
    for axis, (name, source) in enumerate(spec.state.items()):
        if source.expr:
            continue
        is_own = extracted or (ours and (source.column or name) == name)  # Then `as` has been applied.
        series = read_series(table, name, Source() if is_own else source)
        if source.valid and (checked := with_validity(table, series, source.topic, source.valid)):
            series = checked
        elif source.valid and ours:  # `extract` writes `nan` for a value that is not valid.
            unchecked[source.valid.field] = f"has no column `{source.valid.field}`, so each number counts as valid"
        elif source.valid:
            raise missing(table, source.valid.field, f"state.{name}.valid")
        states[axis], given[axis] = series.values, series.given
        faults |= {(axis, cause): rows for cause, rows in series.faults.items() if rows.any()}
    spec.derived.fill(states)
    return states, given, faults, list(unchecked.values())


def _selected(spec: Spec, table: Table) -> Table:
    if not _is_extracted(table, spec):
        table = as_spec_says(spec, with_names(table, spec.table.columns))
    return select(spec, table)


def _run_column(spec: Spec, table: Table) -> int | None:
    if _is_extracted(table, spec):
        return 0
    index = find(table, [spec.table.episode or "episode"])
    if index is None and spec.table.episode == EACH_FILE:
        return None if _has_blocks(table, index := find(table, ["episode"])) else index
    if index is None and spec.table.episode not in (None, "episode"):
        raise missing(table, str(spec.table.episode), "table.episode")
    return index


def _clock(spec: Spec, table: Table, runs: dict[str, NDArray[np.intp]]) -> NDArray[np.int64]:
    if _is_extracted(table, spec):
        return stamps(table, 1, 1.0, spec.gap, runs.values())
    return row_times(table, spec, runs.values())


def _cutting(spec: Spec, table: Table, named: bool) -> tuple[Mode, Array | None, list[str]]:
    """How to cut the table into runs, its trigger column if any, and notes. An episode column cuts it already."""
    start = spec.episodes.start
    if named or start is None or start == "service":
        return "file", None, []
    if not isinstance(start, Trigger):
        return start, None, []
    if start.field and (running := read_flag(table, start.topic, start)) is not None:
        return "trigger", running, []
    cause = f"it has no column `{start.field}`" if start.field else "`episodes.start` names no `field` to look for"
    return "file", None, [f"read as one run, since {cause}. If it holds several, add an `episode` column"]


def _check_start(spec: Spec, table: Table) -> None:
    """Refuse a run that is too long already in the first part of a table."""
    try:
        table = _selected(spec, table)
    except InputError:  # The wanted rows may come later. The whole table is judged again.
        return
    _check_length(spec, table)


def _check_length(spec: Spec, table: Table) -> None:
    """Refuse a run with too many states, before they take any memory."""
    most = limits.EPISODE_ROWS
    if len(table) <= most:
        return
    run_column = _run_column(spec, table)
    if all(len(rows) <= most for rows in by_name(table, run_column).values()):
        return
    _, runs, clock = _grouped(spec, table, run_column)
    for name, rows in runs.items():
        times = np.sort(clock[rows], kind="stable")
        times = times[np.append(True, times[1:] != times[:-1])]
        # A run that is cut from a longer table may start at any row, and lasts for the horizon.
        lasts = np.inf if _cutting(spec, table, run_column is not None)[0] == "file" else spec.horizon * NANOSECONDS
        if (times[most:] - times[:-most] <= lasts).any():
            raise InputError(f"{table.place(rows[0])}: {too_long(f'run `{name}`')}")


def _episodes(spec: Spec, taken: _Taken) -> Reading:
    reading, previous, after = Reading(notes=list(taken.notes)), None, None
    reading.rows, reading.run_column_hint = RowCount(taken.left_out.total(), taken.left_out), taken.run_column_hint
    reading.labels = taken.labels.values if taken.labels else []
    folder = taken.places.path.absolute().parent
    for name, indices in taken.runs.items():
        first, last = int(indices[0]), int(indices[-1])
        together = last - first + 1 == len(indices)
        rows = slice(first, last + 1) if together else indices  # A slice needs no copy.
        cells = taken.cells[rows]
        if previous and first == after:
            cells = cells.following(previous, spec)
        previous, after = cells, last + 1 if together else None
        if taken.named or spec.table.episode != EACH_FILE:
            own = taken.names[first] if taken.named else folder.name if _PARTITION.fullmatch(folder.name) else NAMELESS
            reading.spans.append(
                Span(own, int(cells.clock.min()), int(cells.clock.max()), not taken.timed, taken.header)
            )
        if backwards := cells.clock[0] > cells.clock[-1] and (np.diff(cells.clock) <= 0).all():
            cells, first = cells[::-1], last
        try:
            part = cut(spec, name, taken.mode, cells)
        except InputError as error:
            raise InputError(f"{taken.places.place(first)}: run `{name}`: {error}") from None
        if part.episodes and taken.lost is not None and np.isfinite(lost := taken.lost[rows]).any():
            run, loss = part.episodes[0], Loss(float(np.nanmin(lost)), "data was lost when the run was recorded")
            marked = Episode(run.times, run.states, run.id, end=run.end, lost=loss, stamp=run.stamp, rests=run.rests)
            part.episodes[0] = marked.within(spec)
        if taken.labels:
            label_runs(part.episodes, taken.labels.rows[rows][:: -1 if backwards else 1], cells, taken.mode == "file")
        if part.episodes and taken.started is not None:
            part.episodes[0].stamp = int(taken.started[first])
        reading.episodes += part.episodes
        reading.rows += part.rows
        reading.breaches += [replace(breach, run=name if taken.named else "") for breach in part.breaches]
        reading.notes += [f"run `{name}`: {note}" if taken.named else note for note in part.notes]
    return reading


def group_rows(table: Table, run_column: int | None) -> dict[str, NDArray[np.intp]]:
    """The rows of each run, where there is no spec."""
    names = by_name(table, run_column)
    return names if run_column is None else numbered(uses_of_names(names, _likely_clock(table, names)))


def _likely_clock(table: Table, names: dict[str, NDArray[np.intp]]) -> NDArray[np.int64] | None:
    """The times in some unit, if a column seems to hold them."""
    with suppress(InputError):
        timelike = (index for index, name in enumerate(table.header) if _TIMELIKE.search(name))
        if (index := usual_time_column(table)) is not None or (index := next(timelike, None)) is not None:
            with suppress(InputError):
                return column_times(table, index, None, 1.0, names.values())
            return column_times(table, index, 1e-6, 1.0, names.values())
    return None


def _is_extracted(table: Table, spec: Spec) -> bool:
    """Whether the table has the columns that `extract` writes, and not the ones that the spec names."""
    named = [*spec.table.time_columns, spec.table.episode, *(source.column for source in spec.state.values())]
    differs = bool(spec.table.rate or spec.table.columns) or any(n and n not in table.header for n in named)
    return _has_our_header(table, spec) and differs


def _has_our_header(table: Table, spec: Spec) -> bool:
    return [cell for cell in table.header if cell not in OWN_COLUMNS] == ["episode", "t", *map(escape, spec.names)]


def _check_frame(table: Table) -> None:
    if (index := find(table, ["field.header.frame_id"])) is not None:
        cells = table.text(index)
        frames = [cell for cell in cells.unique().to_pylist() if cell]
        for cell in frames:
            if (frame := cell.lstrip("/")) != (first := frames[0].lstrip("/")):
                row = pc.index(cells, cell).as_py()
                raise table.error(row, index, f"the frame_id changed from `{first}` to `{frame}`.")
