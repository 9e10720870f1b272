"""From a table to episodes."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from trajcert import limits
from trajcert.errors import InputError
from trajcert.logs.tables.clock import row_times
from trajcert.logs.tables.columns import count_recognised, find, missing, read_track
from trajcert.logs.tables.grid import Grid
from trajcert.logs.tables.naming import with_names
from trajcert.logs.tables.numbers import numbers
from trajcert.logs.tables.text import read_grid
from trajcert.logs.tables.times import stamps
from trajcert.logs.tables.writer import LOST_COLUMN, OWN_COLUMNS, STAMP_COLUMN, escape, unescape
from trajcert.runs.episode import NANOSECONDS, Episode, Loss, Reading, too_long
from trajcert.spec.base import Array
from trajcert.spec.model import Spec
from trajcert.spec.sources import Source
from trajcert.stream.channel import Channel, Sample
from trajcert.stream.cutter import Mode
from trajcert.stream.log import Log
from trajcert.stream.regular import runs_from_initial_set, whole_run

_MANY_ROWS = 100_000


@dataclass(frozen=True)
class _Rows:
    """What a spec takes from a table."""

    places: Grid
    """A grid with no columns, which tells where a row stands."""
    runs: dict[str, NDArray[np.intp]]
    named: bool
    """Whether a column names the runs."""
    clock: NDArray[np.int64]
    states: Array
    given: NDArray[np.bool_]
    lost: Array | None
    started: NDArray[np.int64] | None


def read_table(spec: Spec, path: Path) -> Reading:
    """The runs in a text file."""
    recognised, take = partial(count_recognised, spec), partial(_take, spec)
    # The grid's memory is free again before the episodes take theirs.
    rows = take(read_grid(path, recognised, spec.table.episode or "episode", take, partial(_check_length, spec)))
    if len(rows.clock) > _MANY_ROWS:
        pa.default_memory_pool().release_unused()
    return _episodes(spec, rows)


def read_rows(spec: Spec, grid: Grid) -> Reading:
    """The runs in a table: one for each value of its episode column, or else one for the file."""
    return _episodes(spec, _take(spec, grid))


def _take(spec: Spec, grid: Grid) -> _Rows:
    _check_length(spec, grid)
    grid = _as_named(spec, grid)
    run_column, extracted = _run_column(spec, grid), _is_extracted(grid, spec)
    shape = len(spec.state), len(grid)
    states, given = np.empty(shape), np.empty(shape, bool)
    for axis, (name, source) in enumerate(spec.state.items()):
        track = read_track(grid, name, Source() if extracted else source)
        states[axis], given[axis] = track.values, track.given
    runs = group_rows(grid, run_column)
    clock = _clock(spec, grid, runs)
    lost = None if (index := find(grid, [LOST_COLUMN])) is None else numbers(grid, index)[0]
    started = None if (index := find(grid, [STAMP_COLUMN])) is None else stamps(grid, index, 1e-9, spec.gap, None)
    _check_frame(grid)
    places = Grid.of(grid.path, pa.table({}), grid.lines)
    return _Rows(places, runs, run_column is not None, clock, states.T, given.T, lost, started)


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


def _mode(spec: Spec, named: bool) -> Mode:
    return "initial_set" if not named and spec.episodes.start == "initial_set" else "file"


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
        # A run that starts in the initial set may start at any row, and lasts for the horizon.
        lasts = np.inf if _mode(spec, run_column is not None) == "file" else spec.horizon * NANOSECONDS
        if (times[most:] - times[:-most] <= lasts).any():
            raise InputError(f"{grid.place(rows[0])}: {too_long(f'run `{name}`')}")


def _episodes(spec: Spec, table: _Rows) -> Reading:
    reading, mode = Reading(), _mode(spec, table.named)
    for name, indices in table.runs.items():
        first, last = int(indices[0]), int(indices[-1])
        rows = slice(first, last + 1) if last - first + 1 == len(indices) else indices  # A slice needs no copy.
        clock, states, given = table.clock[rows], table.states[rows], table.given[rows]
        if clock[0] > clock[-1] and (np.diff(clock) <= 0).all():
            clock, states, given, first = clock[::-1], states[::-1], given[::-1], last
        try:
            part = _cut(spec, name, mode, clock, states, given)
        except InputError as error:
            raise InputError(f"{table.places.place(first)}: run `{name}`: {error}") from None
        if table.lost is not None and np.isfinite(lost := table.lost[rows]).any():
            run, loss = part.episodes[0], Loss(float(np.nanmin(lost)), "data was lost when the run was recorded")
            marked = Episode(run.times, run.states, run.id, end=run.end, lost=loss, stamp=run.stamp)
            part.episodes[0] = marked.within(spec)
        if table.started is not None:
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
    ours = [cell for cell in grid.header if cell not in OWN_COLUMNS] == ["episode", "t", *map(escape, spec.names)]
    return ours and (bool(spec.table.rate or spec.table.columns) or any(n and n not in grid.header for n in named))


def _check_frame(grid: Grid) -> None:
    if (index := find(grid, ["field.header.frame_id"])) is not None:
        cells = grid.text(index)
        frames = [cell for cell in cells.unique().to_pylist() if cell]
        for cell in frames:
            if (frame := cell.lstrip("/")) != (first := frames[0].lstrip("/")):
                row = pc.index(cells, cell).as_py()
                raise grid.error(row, index, f"the frame_id changed from `{first}` to `{frame}`.")


def _cut(
    spec: Spec, name: str, mode: Mode, clock: NDArray[np.int64], states: Array, given: NDArray[np.bool_]
) -> Reading:
    regular = whole_run if mode == "file" else runs_from_initial_set
    if given.all() and (reading := regular(spec, name, clock, states)):
        return reading
    # A blank cell means no new value, so columns with the same blanks are one source.
    sources: dict[bytes, Channel] = {}
    for column, state in enumerate(spec.names):
        channel = Channel(f"column `{state}`", [], problem="it is blank in every row.")
        sources.setdefault(given[:, column].tobytes(), channel).columns.append(column)
    channels = list(sources.values())
    log = Log(spec, channels)
    for stamp, values, present in zip(clock.tolist(), states.tolist(), given.tolist(), strict=True):
        for index, channel in enumerate(channels):
            if present[channel.columns[0]]:
                log.add(index, Sample(stamp, stamp, [values[column] for column in channel.columns]))
    reading = log.cut(name, mode, int(clock[-1]))
    if log.disorder > 3 + 0.1 * len(clock) * len(channels):
        raise InputError(
            "its rows are not in time order. Sort them by time, or name the column of runs in `table.episode`."
        )
    if len(channels) == 1 and len(clock) > 10 and (np.diff(clock) == 0).mean() > 0.45:
        reading.notes.append("most times stand on several rows; if those are different runs, set `table.episode`")
    return reading
