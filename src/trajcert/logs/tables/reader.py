"""From a table to episodes."""

import re
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from trajcert import limits
from trajcert.errors import InputError
from trajcert.logs.tables.clock import has_times, row_times
from trajcert.logs.tables.columns import count_recognised, find, missing
from trajcert.logs.tables.cutting import Cells, Faults, cut
from trajcert.logs.tables.grid import Grid
from trajcert.logs.tables.naming import with_names
from trajcert.logs.tables.numbers import numbers
from trajcert.logs.tables.states import read_flag, read_track, with_validity
from trajcert.logs.tables.text import read_grid
from trajcert.logs.tables.times import stamps
from trajcert.logs.tables.writer import LOST_COLUMN, OWN_COLUMNS, STAMP_COLUMN, escape, unescape
from trajcert.runs.episode import NANOSECONDS, Episode, Loss, Reading, Span, too_long
from trajcert.spec.base import Array
from trajcert.spec.model import Spec
from trajcert.spec.sources import Source, Trigger
from trajcert.stream.cutter import Mode

_MANY_ROWS = 100_000
_PARTITION = re.compile(r"episode(_index)?=.+", re.I)
"""The name of a folder that holds the part files of one run, which then lack the episode column."""


@dataclass(frozen=True)
class _Rows:
    """What a spec takes from a table."""

    places: Grid
    """A grid with no columns, kept to give a row's line number in error messages."""
    runs: dict[str, NDArray[np.intp]]
    named: bool
    """Whether a column names the runs."""
    timed: bool
    """Whether a column gives the times."""
    mode: Mode
    notes: list[str]
    cells: Cells
    lost: Array | None
    started: NDArray[np.int64] | None


def read_table(spec: Spec, path: Path) -> Reading:
    """The runs in a text file."""
    recognised, take = partial(count_recognised, spec), partial(_take, spec)
    # Free the grid's memory before the episodes are allocated.
    rows = take(read_grid(path, recognised, spec.table.episode or "episode", take, partial(_check_length, spec)))
    if len(rows.cells.clock) > _MANY_ROWS:
        pa.default_memory_pool().release_unused()
    return _episodes(spec, rows)


def read_rows(spec: Spec, grid: Grid) -> Reading:
    """The runs in a table: one for each value of its episode column, or else one for the file."""
    return _episodes(spec, _take(spec, grid))


def _take(spec: Spec, grid: Grid) -> _Rows:
    _check_length(spec, grid)
    grid = _as_named(spec, grid)
    run_column = _run_column(spec, grid)
    states, given, faults, notes = _states(spec, grid)
    runs = group_rows(grid, run_column)
    clock = _clock(spec, grid, runs)
    mode, running, remarks = _cutting(spec, grid, run_column is not None)
    lost = None if (index := find(grid, [LOST_COLUMN])) is None else numbers(grid, index)[0]
    started = None if (index := find(grid, [STAMP_COLUMN])) is None else stamps(grid, index, 1e-9, spec.gap, None)
    _check_frame(grid)
    places = Grid.of(grid.path, pa.table({}), grid.lines)
    cells, timed = Cells(clock, states.T, given.T, faults, running), has_times(grid, spec)
    return _Rows(places, runs, run_column is not None, timed, mode, notes + remarks, cells, lost, started)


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


def _as_named(spec: Spec, grid: Grid) -> Grid:
    return grid if _is_extracted(grid, spec) else with_names(grid, spec.table.columns)


def _run_column(spec: Spec, grid: Grid) -> int | None:
    if _is_extracted(grid, spec):
        return 0
    index = find(grid, [spec.table.episode or "episode"])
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


def _check_length(spec: Spec, grid: Grid) -> None:
    """Refuse a run with too many states, before they take any memory. The grid may be the first part of a table."""
    most = limits.EPISODE_ROWS
    if len(grid) <= most:
        return
    grid = _as_named(spec, grid)
    run_column = _run_column(spec, grid)
    runs = group_rows(grid, run_column)
    long = {name: rows for name, rows in runs.items() if len(rows) > most}
    clock = _clock(spec, grid, runs) if long else np.empty(0, np.int64)
    for name, rows in long.items():
        times = np.sort(clock[rows], kind="stable")
        times = times[np.append(True, times[1:] != times[:-1])]
        # A run that is cut from a longer table may start at any row, and lasts for the horizon.
        lasts = np.inf if _cutting(spec, grid, run_column is not None)[0] == "file" else spec.horizon * NANOSECONDS
        if (times[most:] - times[:-most] <= lasts).any():
            raise InputError(f"{grid.place(rows[0])}: {too_long(f'run `{name}`')}")


def _episodes(spec: Spec, table: _Rows) -> Reading:
    reading, previous, after = Reading(notes=list(table.notes)), None, None
    folder = table.places.path.absolute().parent
    for name, indices in table.runs.items():
        first, last = int(indices[0]), int(indices[-1])
        together = last - first + 1 == len(indices)
        rows = slice(first, last + 1) if together else indices  # A slice needs no copy.
        cells = table.cells[rows]
        if previous and first == after:
            cells = cells.following(previous, spec)
        previous, after = cells, last + 1 if together else None
        if table.named or _PARTITION.fullmatch(folder.name):
            times = int(cells.clock.min()), int(cells.clock.max())
            reading.spans.append(Span(name if table.named else folder.name, *times, not table.timed))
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
        reading.breaches += [replace(breach, run=name if table.named else "") for breach in part.breaches]
        reading.notes += [f"run `{name}`: {note}" if table.named else note for note in part.notes]
    return reading


def group_rows(grid: Grid, run_column: int | None) -> dict[str, NDArray[np.intp]]:
    """The rows of each run, in the order in which the runs first appear."""
    if run_column is None:
        return {grid.path.stem: np.arange(len(grid))}
    cells = grid.text(run_column)
    if cells[0] == cells[-1] and len(cells.unique()) == 1 and (only := cells[0].as_py()):
        return {unescape(only): np.arange(len(grid))}
    # A run's rows mostly stand together, so only the first name of each such stretch is looked up.
    changes = np.append(True, pc.not_equal(cells[1:], cells[:-1]).to_numpy().astype(bool))
    starts, coded = np.flatnonzero(changes), cells.filter(changes).combine_chunks().dictionary_encode()
    names, codes = coded.dictionary.to_pylist(), coded.indices.to_numpy()
    if "" in names:
        row = int(starts[np.argmax(codes == names.index(""))])
        raise grid.error(row, run_column, "the run's name is blank. Fill it in on every row.")
    rows = np.arange(len(grid))
    if len(names) < len(starts):
        codes = np.repeat(codes, np.diff(starts, append=len(grid)))
        rows, starts = np.argsort(codes, kind="stable"), np.append(0, np.cumsum(np.bincount(codes))[:-1])
    return dict(zip(map(unescape, names), np.split(rows, starts[1:]), strict=True))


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
