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
from trajcert.recordings.tables.clock import column_times, has_times, row_times
from trajcert.recordings.tables.columns import TIME_NAMES, count_recognised, find, matches, missing, usual_time_column
from trajcert.recordings.tables.cutting import Cells, Faults, cut
from trajcert.recordings.tables.grouping import Doubts, by_name, numbered, uses_of_names
from trajcert.recordings.tables.naming import with_names
from trajcert.recordings.tables.numbers import numbers
from trajcert.recordings.tables.states import read_flag, read_track, with_validity
from trajcert.recordings.tables.table import Grid
from trajcert.recordings.tables.text import BLOCK_COLUMN, read_grid
from trajcert.recordings.tables.times import stamps
from trajcert.recordings.tables.where import select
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
class _Rows:
    """What a spec takes from a table."""

    places: Grid
    """A grid with no columns, kept to give a row's line number in error messages."""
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


def read_table(spec: Spec, path: Path) -> Reading:
    """The runs in a text file."""
    recognised, take = partial(count_recognised, spec), partial(_take, spec)
    # Free the grid's memory before the episodes are allocated.
    rows = take(read_grid(path, recognised, spec.table.episode or "episode", take, partial(_check_start, spec)))
    if len(rows.cells.clock) > _MANY_ROWS:
        pa.default_memory_pool().release_unused()
    return _episodes(spec, rows)


def read_rows(spec: Spec, grid: Grid) -> Reading:
    """The runs in a table: one for each use of a name in its episode column, or else one for the file."""
    return _episodes(spec, _take(spec, grid))


def _take(spec: Spec, grid: Grid) -> _Rows:
    grid = _selected(spec, grid)
    _check_length(spec, grid)
    run_column = _run_column(spec, grid)
    states, given, faults, notes = _states(spec, grid)
    uses, runs, clock = _grouped(spec, grid, run_column)
    mode, running, remarks = _cutting(spec, grid, run_column is not None)
    lost = None if (index := find(grid, [LOST_COLUMN])) is None else numbers(grid, index)[0]
    started = None if (index := find(grid, [STAMP_COLUMN])) is None else stamps(grid, index, 1e-9, spec.gap, None)
    _check_frame(grid)
    places = Grid.of(grid.path, pa.table({}), grid.lines)
    cells, timed = Cells(clock, states.T, given.T, faults, running), _is_timed(spec, grid)
    named, doubts, hint = run_column is not None, Doubts(spec, grid, cells, timed), ""
    if named:
        doubts.refuse_pieces(uses)
        if _has_blocks(grid, run_column) and not spec.table.episode:
            doubts.refuse_phases(runs)
            notes.append(f"each of its {len(runs):,} blocks of rows under a label line is read as a run")
        doubts.refuse_merged(runs, named, _has_our_header(grid, spec))
        if not timed:
            doubts.refuse_leaps(runs, named)
    elif mode == "file" and spec.table.episode != EACH_FILE:
        hint = _refuse_unnamed_runs(spec, grid, doubts)
        doubts.refuse_merged(runs, named, False)
        doubts.refuse_leaps(runs, named)
    if again := [name for name, own in uses.items() if len(own) > 1]:
        notes.append(f"run names such as `{again[0]}` are used again, so {len(uses):,} names give {len(runs):,} runs")
    names = {int(rows[0]): name for name, own in uses.items() for rows in own}
    return _Rows(
        places, runs, names, named, timed, mode, notes + remarks, cells, lost, started, Counter(grid.left_out), hint
    )


def _grouped(
    spec: Spec, grid: Grid, run_column: int | None
) -> tuple[dict[str, list[NDArray[np.intp]]], dict[str, NDArray[np.intp]], NDArray[np.int64]]:
    """The rows of each use of a name, the same as runs with names of their own, and the time of each row."""
    names = by_name(grid, run_column)
    clock = _clock(spec, grid, names) if _is_timed(spec, grid) else None
    uses = {name: [rows] for name, rows in names.items()} if run_column is None else uses_of_names(names, clock)
    runs = numbered(uses)
    if _has_blocks(grid, run_column):  # Each row still takes one line, so a line without values can be noticed.
        grid = replace(grid, added=grid.added - 1)
    return uses, runs, _clock(spec, grid, runs) if clock is None else clock


def _refuse_unnamed_runs(spec: Spec, grid: Grid, doubts: Doubts) -> str:
    """Refuse a table that would be one run if a column seems to name several. Returns a less likely column, if any."""
    names = [*(spec.table.time_columns or TIME_NAMES), *(source.column or name for name, source in spec.state.items())]
    column = doubts.run_column({index for name in names for index in matches(grid.header, name)})
    if column and column.is_likely:
        raise UnclearRunsError(
            f"{grid.path}: would be read as one run, but the column `{column.name}` seems to name several. Runs that "
            f"count as one make the risk too small. Set `table.episode: {column.name}`, or if the file is one run, "
            f"`table.episode: {EACH_FILE}`."
        )
    return column.name if column else ""


def _has_blocks(grid: Grid, run_column: int | None) -> bool:
    """Whether the runs are blocks under label lines."""
    return run_column is not None and grid.header[run_column] == BLOCK_COLUMN and grid.position(BLOCK_COLUMN) is None


def _is_timed(spec: Spec, grid: Grid) -> bool:
    return _is_extracted(grid, spec) or has_times(grid, spec)


def _states(spec: Spec, grid: Grid) -> tuple[Array, NDArray[np.bool_], Faults, list[str]]:
    """The values with a row for each state, which of them are given, which are not valid and why, and notes."""
    shape, extracted, ours = (len(spec.state), len(grid)), _is_extracted(grid, spec), _has_our_header(grid, spec)
    states, given, unchecked = np.empty(shape), np.ones(shape, bool), {}
    faults: Faults = {}
    for axis, (name, source) in enumerate(spec.state.items()):
        if source.expr:
            continue
        is_own = extracted or (ours and (source.column or name) == name)  # Then `as` has been applied.
        track = read_track(grid, name, Source() if is_own else source)
        if source.valid and (checked := with_validity(grid, track, source.topic, source.valid)):
            track = checked
        elif source.valid and ours:  # `extract` writes `nan` for a value that is not valid.
            unchecked[source.valid.field] = f"has no column `{source.valid.field}`, so each number counts as valid"
        elif source.valid:
            raise missing(grid, source.valid.field, f"state.{name}.valid")
        states[axis], given[axis] = track.values, track.given
        faults |= {(axis, cause): rows for cause, rows in track.faults.items() if rows.any()}
    spec.derived.fill(states)
    return states, given, faults, list(unchecked.values())


def _selected(spec: Spec, grid: Grid) -> Grid:
    return select(spec, grid if _is_extracted(grid, spec) else with_names(grid, spec.table.columns))


def _run_column(spec: Spec, grid: Grid) -> int | None:
    if _is_extracted(grid, spec):
        return 0
    index = find(grid, [spec.table.episode or "episode"])
    if index is None and spec.table.episode == EACH_FILE:
        return None if _has_blocks(grid, index := find(grid, ["episode"])) else index
    if index is None and spec.table.episode not in (None, "episode"):
        raise missing(grid, str(spec.table.episode), "table.episode")
    return index


def _clock(spec: Spec, grid: Grid, runs: dict[str, NDArray[np.intp]]) -> NDArray[np.int64]:
    if _is_extracted(grid, spec):
        return stamps(grid, 1, 1.0, spec.gap, runs.values())
    return row_times(grid, spec, runs.values())


def _cutting(spec: Spec, grid: Grid, named: bool) -> tuple[Mode, Array | None, list[str]]:
    """How to cut the table into runs, its trigger column if any, and notes. An episode column cuts it already."""
    start = spec.episodes.start
    if named or start is None or start == "service":
        return "file", None, []
    if not isinstance(start, Trigger):
        return start, None, []
    if start.field and (running := read_flag(grid, start.topic, start)) is not None:
        return "trigger", running, []
    cause = f"it has no column `{start.field}`" if start.field else "`episodes.start` names no `field` to look for"
    return "file", None, [f"read as one run, since {cause}. If it holds several, add an `episode` column"]


def _check_start(spec: Spec, grid: Grid) -> None:
    """Refuse a run that is too long already in the first part of a table."""
    try:
        grid = _selected(spec, grid)
    except InputError:  # The wanted rows may come later. The whole table is judged again.
        return
    _check_length(spec, grid)


def _check_length(spec: Spec, grid: Grid) -> None:
    """Refuse a run with too many states, before they take any memory."""
    most = limits.EPISODE_ROWS
    if len(grid) <= most:
        return
    run_column = _run_column(spec, grid)
    if all(len(rows) <= most for rows in by_name(grid, run_column).values()):
        return
    _, runs, clock = _grouped(spec, grid, run_column)
    for name, rows in runs.items():
        times = np.sort(clock[rows], kind="stable")
        times = times[np.append(True, times[1:] != times[:-1])]
        # A run that is cut from a longer table may start at any row, and lasts for the horizon.
        lasts = np.inf if _cutting(spec, grid, run_column is not None)[0] == "file" else spec.horizon * NANOSECONDS
        if (times[most:] - times[:-most] <= lasts).any():
            raise InputError(f"{grid.place(rows[0])}: {too_long(f'run `{name}`')}")


def _episodes(spec: Spec, table: _Rows) -> Reading:
    reading, previous, after = Reading(notes=list(table.notes)), None, None
    reading.rows, reading.run_column_hint = RowCount(table.left_out.total(), table.left_out), table.run_column_hint
    folder = table.places.path.absolute().parent
    for name, indices in table.runs.items():
        first, last = int(indices[0]), int(indices[-1])
        together = last - first + 1 == len(indices)
        rows = slice(first, last + 1) if together else indices  # A slice needs no copy.
        cells = table.cells[rows]
        if previous and first == after:
            cells = cells.following(previous, spec)
        previous, after = cells, last + 1 if together else None
        if table.named or spec.table.episode != EACH_FILE:
            own = table.names[first] if table.named else folder.name if _PARTITION.fullmatch(folder.name) else NAMELESS
            reading.spans.append(Span(own, int(cells.clock.min()), int(cells.clock.max()), not table.timed))
        if cells.clock[0] > cells.clock[-1] and (np.diff(cells.clock) <= 0).all():
            cells, first = cells[::-1], last
        try:
            part = cut(spec, name, table.mode, cells)
        except InputError as error:
            raise InputError(f"{table.places.place(first)}: run `{name}`: {error}") from None
        if part.episodes and table.lost is not None and np.isfinite(lost := table.lost[rows]).any():
            run, loss = part.episodes[0], Loss(float(np.nanmin(lost)), "data was lost when the run was recorded")
            marked = Episode(run.times, run.states, run.id, end=run.end, lost=loss, stamp=run.stamp)
            part.episodes[0] = marked.within(spec)
        if part.episodes and table.started is not None:
            part.episodes[0].stamp = int(table.started[first])
        reading.episodes += part.episodes
        reading.rows += part.rows
        reading.breaches += [replace(breach, run=name if table.named else "") for breach in part.breaches]
        reading.notes += [f"run `{name}`: {note}" if table.named else note for note in part.notes]
    return reading


def group_rows(grid: Grid, run_column: int | None) -> dict[str, NDArray[np.intp]]:
    """The rows of each run, where there is no spec."""
    names = by_name(grid, run_column)
    return names if run_column is None else numbered(uses_of_names(names, _likely_clock(grid, names)))


def _likely_clock(grid: Grid, names: dict[str, NDArray[np.intp]]) -> NDArray[np.int64] | None:
    """The times in some unit, if a column seems to hold them."""
    with suppress(InputError):
        timelike = (index for index, name in enumerate(grid.header) if _TIMELIKE.search(name))
        if (index := usual_time_column(grid)) is not None or (index := next(timelike, None)) is not None:
            with suppress(InputError):
                return column_times(grid, index, None, 1.0, names.values())
            return column_times(grid, index, 1e-6, 1.0, names.values())
    return None


def _is_extracted(grid: Grid, spec: Spec) -> bool:
    """Whether the table has the columns that `extract` writes, and not the ones that the spec names."""
    named = [*spec.table.time_columns, spec.table.episode, *(source.column for source in spec.state.values())]
    differs = bool(spec.table.rate or spec.table.columns) or any(n and n not in grid.header for n in named)
    return _has_our_header(grid, spec) and differs


def _has_our_header(grid: Grid, spec: Spec) -> bool:
    return [cell for cell in grid.header if cell not in OWN_COLUMNS] == ["episode", "t", *map(escape, spec.names)]


def _check_frame(grid: Grid) -> None:
    if (index := find(grid, ["field.header.frame_id"])) is not None:
        cells = grid.text(index)
        frames = [cell for cell in cells.unique().to_pylist() if cell]
        for cell in frames:
            if (frame := cell.lstrip("/")) != (first := frames[0].lstrip("/")):
                row = pc.index(cells, cell).as_py()
                raise grid.error(row, index, f"the frame_id changed from `{first}` to `{frame}`.")
