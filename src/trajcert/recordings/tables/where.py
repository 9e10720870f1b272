"""The rows that a spec asks for, in a table whose rows are of several kinds."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import numpy as np
from numpy.typing import NDArray

from trajcert.errors import InputError, UnclearRunsError, count
from trajcert.recordings.tables.clock import row_times
from trajcert.recordings.tables.columns import find, has_extracted_header, spec_time_column
from trajcert.recordings.tables.key_value import by_key, pairs_of
from trajcert.recordings.tables.states import read_flag, read_track, rows_of, tag_column, with_validity
from trajcert.recordings.tables.table import Grid
from trajcert.recordings.tables.tags import Codes, coded, find_tag, listed
from trajcert.runs.episode import NANOSECONDS
from trajcert.runs.rows import NO_WANTED_ROW, NOT_ASKED, OTHER_KEYS
from trajcert.spec.base import Array
from trajcert.spec.model import Spec
from trajcert.spec.sources import Source, Trigger, Where, describe_where


def select(spec: Spec, grid: Grid) -> Grid:
    """The rows that the spec's `where` asks for, with a column for each key if they are keys and values.

    The other rows are counted in `left_out`. A table in which a state would still mix several signals is refused.
    """
    if has_extracted_header(grid, spec):  # `where` was applied when it was written, and its tags are gone.
        where = {name: value for name, value in (spec.table.where or {}).items() if name in grid.header}
        return _of_table(spec, grid, where) if where else grid
    sources = {name: source for name, source in spec.state.items() if not source.expr}
    tags = [*(spec.table.where or ()), *(name for source in sources.values() for name in source.where or ())]
    if grid.as_written and any(find(grid.as_written, [name]) is not None for name in tags):
        grid = grid.as_written
    if spec.table.where:
        grid = _of_table(spec, grid, spec.table.where)
    wide = _with_keys(spec, grid, sources)
    grid = _of_states(spec, grid, sources) if wide is grid else _of_keys(spec, wide, sources)
    _refuse_mix(spec, grid, sources)
    return grid


def _run_column(spec: Spec, grid: Grid) -> int | None:
    return find(grid, [spec.table.episode or "episode"])


def _runs(spec: Spec, grid: Grid) -> Codes:
    """The same number for the rows that have the same run's name."""
    index = _run_column(spec, grid)
    return np.zeros(len(grid), np.intp) if index is None else coded(grid.text(index))[1]


def _required_rows(grid: Grid, topic: str | None, where: Where, key: str) -> NDArray[np.bool_]:
    rows = rows_of(grid, topic, where, key)
    if not rows.any():
        cells = {name: grid.text(tag_column(grid, topic, name, key)).unique().to_pylist() for name in where}
        present = " ".join(f"Column `{name}` has {listed(values)}." for name, values in cells.items())
        raise UnclearRunsError(
            f"{grid.path}: has no row with {describe_where(where)}, which `{key}` asks for. {present}"
        )
    return rows


def _of_table(spec: Spec, grid: Grid, where: Where) -> Grid:
    """As if the file had no other rows. Those of a run that is left out whole are counted apart."""
    wanted, runs = _required_rows(grid, None, where, "table.where"), _runs(spec, grid)
    present = np.bincount(runs, wanted) > 0
    rest = np.flatnonzero(present[runs])
    grid = grid.only(rest, f"in {count(int((~present).sum()), 'run')} {NO_WANTED_ROW}")
    return grid.only(np.flatnonzero(wanted[rest]), NOT_ASKED)


def _of_states(spec: Spec, grid: Grid, sources: dict[str, Source]) -> Grid:
    """Without the rows that no state's `where` asks for."""
    kinds = {
        describe_where(source.where): _required_rows(grid, source.topic, source.where, f"state.{name}.where")
        for name, source in sources.items()
        if source.where
    }
    if not all(source.where for source in sources.values()):
        return grid
    return _of_kinds(spec, grid, list(kinds.values()), NOT_ASKED)


def _of_keys(spec: Spec, grid: Grid, sources: dict[str, Source]) -> Grid:
    """Without the rows that have only keys that no state reads."""
    wanted = np.zeros(len(grid), bool)
    for name, source in sources.items():
        if source.where:
            _required_rows(grid, source.topic, source.where, f"state.{name}.where")
        track = read_track(grid, name, source)
        wanted |= ((source.valid and with_validity(grid, track, source.topic, source.valid)) or track).given
    return _of_kinds(spec, grid, [wanted], OTHER_KEYS)


def _of_kinds(spec: Spec, grid: Grid, kinds: list[NDArray[np.bool_]], cause: str) -> Grid:
    """The rows of some kinds, with those of other kinds that show where runs start and end."""
    wanted, runs = np.any(kinds, axis=0), _runs(spec, grid)
    members = np.split(np.argsort(runs, kind="stable"), np.cumsum(np.bincount(runs))[:-1])
    try:
        clock = None if spec.table.rate else row_times(grid, spec, members)
    except InputError:  # Rows of another kind need not have a time.
        clock = None
    order = np.arange(len(grid))
    for rows in members:
        wanted[rows] |= _during_silence(spec, wanted[rows], None if clock is None else clock[rows])
        # One kind may be written after another, each from the start of the run.
        if clock is not None and all((np.diff(clock[rows[kind[rows]]]) >= 0).all() for kind in kinds):
            order[rows] = rows[np.argsort(clock[rows], kind="stable")]
    start = spec.episodes.start
    if isinstance(start, Trigger) and start.field and (running := read_flag(grid, start.topic, start)) is not None:
        rows = order[~np.isnan(running[order])]
        wanted[rows[np.diff(running[rows], prepend=0) != 0]] = True
    return grid.only(order[wanted[order]], cause)


def _during_silence(spec: Spec, wanted: NDArray[np.bool_], times: NDArray[np.int64] | None) -> NDArray[np.bool_]:
    """The rows that show that a run began long before its wanted rows, went on long after them, or has none.

    They stay, as blank rows, so that a sensor that falls silent makes its run stale and not short.
    """
    if not wanted.any():
        return ~wanted
    if times is None:
        return np.isin(np.arange(len(wanted)), [] if spec.table.rate else [0, len(wanted) - 1])
    slack = spec.gap * NANOSECONDS
    return np.asarray((times[wanted].min() - times > slack) | (times - times[wanted].max() > slack))


def _with_keys(spec: Spec, grid: Grid, sources: dict[str, Source]) -> Grid:
    """With a column for each key, if the table has keys and values and lacks a column that a state reads."""
    if (pairs := pairs_of(grid)) is None:
        return grid
    with suppress(InputError):
        for name, source in sources.items():
            read_track(grid.only(np.arange(1), ""), name, source.model_copy(update={"where": None}))
        return grid
    if any(find(grid, [source.column or name]) == pairs.value for name, source in sources.items()):
        return grid
    tags = {find(grid, [name]) for source in sources.values() for name in source.where or ()}
    apart = sorted(index for index in tags if index is not None)
    return by_key(grid, pairs, partial(row_times, grid, spec), _run_column(spec, grid), apart)


def _refuse_mix(spec: Spec, grid: Grid, sources: dict[str, Source]) -> None:
    def signals(rows: Grid) -> Iterator[Array]:
        for name, source in sources.items():
            with suppress(InputError):  # It is raised again when the whole column is read.
                yield read_track(rows, name, source).values

    time, columns = None, {source.column or name for name, source in sources.items()}
    with suppress(InputError):
        time = spec_time_column(grid, spec)[0]
    used = {index for index, name in enumerate(grid.header) if name in columns}
    if (tag := find_tag(grid, signals, time, _run_column(spec, grid), used)) is None:
        return
    example = f"{{{grid.header[tag.column]}: {tag.values[0]}}}"
    advice = f"Choose one kind with `where: {example}` on each state, or with `table.where` for all."
    if (pairs := pairs_of(grid)) and pairs.key == tag.column:
        advice = f"Name a key as each state's `column`, such as `{tag.values[0]}`, or choose one with `table.where`."
    raise UnclearRunsError(
        f"{grid.path}: {tag.describe(grid)} tags rows of different kinds, which would be mixed into one state. "
        f"{advice} If each is a run of its own, name the column in `table.episode`."
    )
