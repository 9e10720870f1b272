"""From a table to episodes."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from trajcert.errors import InputError
from trajcert.logs.tables.columns import count_recognised, find, missing, read_track, spec_time_column
from trajcert.logs.tables.grid import Grid
from trajcert.logs.tables.numbers import numbers
from trajcert.logs.tables.text import read_grid
from trajcert.logs.tables.times import stamps
from trajcert.logs.tables.writer import LOST_COLUMN, OWN_COLUMNS, STAMP_COLUMN, escape, unescape
from trajcert.runs.episode import Episode, Loss, Reading
from trajcert.spec.base import Array
from trajcert.spec.model import Spec
from trajcert.spec.sources import Source
from trajcert.stream.channel import Channel, Sample
from trajcert.stream.collector import whole_run
from trajcert.stream.cutter import Mode
from trajcert.stream.log import Log


def read_table(spec: Spec, path: Path) -> Reading:
    """The runs in a text file."""
    return read_rows(spec, read_grid(path, partial(count_recognised, spec), spec.table.episode or "episode"))


def read_rows(spec: Spec, grid: Grid) -> Reading:
    """The runs in a table: one for each value of its episode column, or else one for the file."""
    run_column: int | None
    scale: float | None
    if _is_extracted(grid, spec):
        run_column, time_column, scale = 0, 1, 1.0
        tracks = [read_track(grid, name, Source()) for name in spec.names]
    else:
        run_column = find(grid, [spec.table.episode or "episode"])
        if run_column is None and spec.table.episode not in (None, "episode"):
            raise missing(grid, str(spec.table.episode), "table.episode")
        tracks = [read_track(grid, name, source) for name, source in spec.state.items()]
        time_column, scale = spec_time_column(grid, spec)
    states = np.column_stack([track.values for track in tracks])
    given = np.column_stack([track.given for track in tracks])
    runs = group_rows(grid, run_column)
    clock = stamps(grid, time_column, scale, spec.gap, runs.values())
    lost = None if (index := find(grid, [LOST_COLUMN])) is None else numbers(grid, index)[0]
    started = None if (index := find(grid, [STAMP_COLUMN])) is None else stamps(grid, index, 1e-9, spec.gap, None)
    _check_frame(grid)

    mode: Mode = "initial_set" if run_column is None and spec.episodes.start == "initial_set" else "file"
    reading = Reading()
    for name, rows in runs.items():
        if (np.diff(clock[rows]) <= 0).all() and clock[rows[0]] > clock[rows[-1]]:
            rows = rows[::-1]
        try:
            part = _cut(spec, name, mode, clock[rows], states[rows], given[rows])
        except InputError as error:
            raise InputError(f"{grid.place(rows[0])}: run `{name}`: {error}") from None
        if lost is not None and np.isfinite(lost[rows]).any():
            run, loss = part.episodes[0], Loss(float(np.nanmin(lost[rows])), "data was lost when the run was recorded")
            marked = Episode(run.times, run.states, run.id, end=run.end, lost=loss, stamp=run.stamp)
            part.episodes[0] = marked.within(spec)
        if started is not None:
            part.episodes[0].stamp = int(started[rows[0]])
        reading.episodes += part.episodes
        reading.breaches += [replace(breach, run="" if run_column is None else name) for breach in part.breaches]
        reading.notes += [note if run_column is None else f"run `{name}`: {note}" for note in part.notes]
    return reading


def group_rows(grid: Grid, run_column: int | None) -> dict[str, NDArray[np.intp]]:
    """The rows of each run, in the order in which the runs first appear."""
    if run_column is None:
        return {grid.path.stem: np.arange(len(grid))}
    groups: dict[str, list[int]] = {}
    for row, name in enumerate(grid.column(run_column)):
        if not name:
            raise grid.error(row, run_column, "the run's name is blank. Fill it in on every row.")
        groups.setdefault(name, []).append(row)
    return {unescape(name): np.array(rows) for name, rows in groups.items()}


def _is_extracted(grid: Grid, spec: Spec) -> bool:
    """Whether the table has the columns that `extract` writes, and not the ones that the spec names."""
    named = [*spec.table.time_columns, spec.table.episode, *(source.column for source in spec.state.values())]
    ours = [cell for cell in grid.header if cell not in OWN_COLUMNS] == ["episode", "t", *map(escape, spec.names)]
    return ours and any(name and name not in grid.header for name in named)


def _check_frame(grid: Grid) -> None:
    if (index := find(grid, ["field.header.frame_id"])) is not None:
        frames = [(row, cell.lstrip("/")) for row, cell in enumerate(grid.column(index)) if cell]
        for row, frame in frames:
            if frame != frames[0][1]:
                raise grid.error(row, index, f"the frame_id changed from `{frames[0][1]}` to `{frame}`.")


def _cut(
    spec: Spec, name: str, mode: Mode, clock: NDArray[np.int64], states: Array, given: NDArray[np.bool_]
) -> Reading:
    if mode == "file" and given.all() and (reading := whole_run(spec, name, clock, states)):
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
