"""The rows that a spec asks for, in a table whose rows are of several kinds."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from trajcert.errors import InputError, UnclearRunsError, count
from trajcert.recordings.tables.columns import find, has_extracted_header, spec_time_column
from trajcert.recordings.tables.key_value import by_key, pairs_of
from trajcert.recordings.tables.outcomes import with_labels
from trajcert.recordings.tables.pauses import pause_column, read_rests
from trajcert.recordings.tables.row_times import row_times
from trajcert.recordings.tables.states import read_flag, read_series, rows_of, tag_column, with_validity
from trajcert.recordings.tables.table import Table
from trajcert.recordings.tables.tags import Codes, coded, find_tag, listed
from trajcert.runs.episode import NANOSECONDS
from trajcert.runs.rows import NO_WANTED_ROW, NOT_ASKED, OTHER_KEYS
from trajcert.spec.base import Array
from trajcert.spec.model import Spec
from trajcert.spec.sources import Source, Trigger, Where, describe_where


def select(spec: Spec, table: Table) -> Table:
    """The rows that the spec's `where` asks for, with a column for each key if they are keys and values.

    The other rows are counted in `left_out`. A table in which a state would still mix several signals is refused.
    """
    if has_extracted_header(table, spec):  # `where` was applied when it was written, and its tags are gone.
        where = {name: value for name, value in (spec.table.where or {}).items() if name in table.header}
        return with_labels(spec, _of_table(spec, table, where) if where else table)
    sources = {name: source for name, source in spec.state.items() if not source.expr}
    tags = [*(spec.table.where or ()), *(name for source in sources.values() for name in source.where or ())]
    if table.as_written and any(find(table.as_written, [name]) is not None for name in tags):
        table = table.as_written
    if spec.table.where:
        table = _of_table(spec, table, spec.table.where)
    table = with_labels(spec, table)
    wide = _with_keys(spec, table, sources)
    table = _of_states(spec, table, sources) if wide is table else _of_keys(spec, wide, sources)
    _refuse_mix(spec, table, sources)
    return table


def _run_column(spec: Spec, table: Table) -> int | None:
    return find(table, [spec.table.episode or "episode"])


def _runs(spec: Spec, table: Table, wanted: NDArray[np.bool_]) -> Codes:
    """The same number for the rows of a run. A name that comes back may be another run, and gets another number.

    It keeps its number where runs take turns row by row, or each kind of row has a part of the file to itself.
    """
    if (index := _run_column(spec, table)) is None:
        return np.zeros(len(table), np.intp)
    names = coded(table.text(index))[1]
    stretches = np.cumsum(np.diff(names, prepend=names[:1]) != 0)
    own = np.bincount(stretches, wanted)
    is_whole = (own > 1) & (own < np.bincount(stretches))
    return stretches if 2 * is_whole[stretches].sum() > len(table) else names


def _required_rows(table: Table, topic: str | None, where: Where, key: str) -> NDArray[np.bool_]:
    rows = rows_of(table, topic, where, key)
    if not rows.any():
        cells = {name: table.text(tag_column(table, topic, name, key)).unique().to_pylist() for name in where}
        present = " ".join(f"Column `{name}` has {listed(values)}." for name, values in cells.items())
        raise UnclearRunsError(
            f"{table.path}: has no row with {describe_where(where)}, which `{key}` asks for. {present}"
        )
    return rows


def _of_table(spec: Spec, table: Table, where: Where) -> Table:
    """As if the file had no other rows. Those of a run that is left out whole are counted apart."""
    wanted = _required_rows(table, None, where, "table.where")
    runs = _runs(spec, table, wanted)
    present = np.bincount(runs, wanted) > 0
    rest = np.flatnonzero(present[runs])
    table = table.only(rest, f"in {count(int((~present).sum()), 'run')} {NO_WANTED_ROW}")
    return table.only(np.flatnonzero(wanted[rest]), NOT_ASKED)


def _of_states(spec: Spec, table: Table, sources: dict[str, Source]) -> Table:
    """Without the rows that no state's `where` asks for."""
    kinds = {
        describe_where(source.where): _required_rows(table, source.topic, source.where, f"state.{name}.where")
        for name, source in sources.items()
        if source.where
    }
    if not all(source.where for source in sources.values()):
        return table
    return _of_kinds(spec, table, list(kinds.values()), NOT_ASKED)


def _of_keys(spec: Spec, table: Table, sources: dict[str, Source]) -> Table:
    """Without the rows that have only keys that no state reads."""
    wanted = np.zeros(len(table), bool)
    for name, source in sources.items():
        if source.where:
            _required_rows(table, source.topic, source.where, f"state.{name}.where")
        series = read_series(table, name, source)
        wanted |= ((source.valid and with_validity(table, series, source.topic, source.valid)) or series).given
    return _of_kinds(spec, table, [wanted], OTHER_KEYS)


def _of_kinds(spec: Spec, table: Table, kinds: list[NDArray[np.bool_]], cause: str) -> Table:
    """The rows of some kinds, with those of other kinds that show where runs and pauses start and end."""
    wanted = np.any(kinds, axis=0)
    runs = _runs(spec, table, wanted)
    members = np.split(np.argsort(runs, kind="stable"), np.cumsum(np.bincount(runs))[:-1])
    try:
        clock = None if spec.table.rate else row_times(table, spec, members)
    except InputError:  # Rows of another kind need not have a time.
        clock = None
    order = np.arange(len(table))
    for rows in members:
        wanted[rows] |= _during_silence(spec, wanted[rows], None if clock is None else clock[rows])
        # One kind may be written after another, each from the start of the run.
        if clock is not None and all((np.diff(clock[rows[kind[rows]]]) >= 0).all() for kind in kinds):
            order[rows] = rows[np.argsort(clock[rows], kind="stable")]
    start = spec.episodes.start
    if isinstance(start, Trigger) and start.field and (running := read_flag(table, start.topic, start)) is not None:
        rows = order[~np.isnan(running[order])]
        wanted[rows[np.diff(running[rows], prepend=0) != 0]] = True
    if (rests := read_rests(spec, table)[0]) is not None:
        for own in (order, *(order[rows] for rows in members)):  # A run may or may not inherit the pause before it.
            said = own[~np.isnan(rests[own])]
            wanted[said[np.diff(rests[said], prepend=0) != 0]] = True
    if table.labels:  # A row that is left out hands its label to the row before it in its run, or else the one after.
        target = np.arange(len(table))
        for rows in (order[rows] for rows in members):
            if len(kept := np.flatnonzero(wanted[rows])):
                target[rows] = rows[kept[np.maximum(np.cumsum(wanted[rows]) - 1, 0)]]
        table = replace(table, labels=table.labels.joined(target, len(table)))
    return table.only(order[wanted[order]], cause)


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


def _with_keys(spec: Spec, table: Table, sources: dict[str, Source]) -> Table:
    """With a column for each key, if the table has keys and values and lacks a column that a state reads."""
    if (pairs := pairs_of(table)) is None:
        return table
    with suppress(InputError):
        for name, source in sources.items():
            read_series(table.only(np.arange(1), ""), name, source.model_copy(update={"where": None}))
        return table
    if any(find(table, [source.column or name]) == pairs.value for name, source in sources.items()):
        return table
    tags = {find(table, [name]) for source in sources.values() for name in source.where or ()}
    apart = sorted(index for index in tags if index is not None)
    return by_key(table, pairs, partial(row_times, table, spec), _run_column(spec, table), apart)


def _refuse_mix(spec: Spec, table: Table, sources: dict[str, Source]) -> None:
    def signals(rows: Table) -> Iterator[Array]:
        for name, source in sources.items():
            with suppress(InputError):  # It is raised again when the whole column is read.
                yield read_series(rows, name, source).values

    time, columns = None, {source.column or name for name, source in sources.items()}
    with suppress(InputError):
        time = spec_time_column(table, spec)[0]
    pause = pause_column(spec, table)
    used = {index for index, name in enumerate(table.header) if name in columns or index == pause}
    if (tag := find_tag(table, signals, time, _run_column(spec, table), used)) is None:
        return
    example = f"{{{table.header[tag.column]}: {tag.values[0]}}}"
    advice = f"Choose one kind with `where: {example}` on each state, or with `table.where` for all."
    if (pairs := pairs_of(table)) and pairs.key == tag.column:
        advice = f"Name a key as each state's `column`, such as `{tag.values[0]}`, or choose one with `table.where`."
    raise UnclearRunsError(
        f"{table.path}: {tag.describe(table)} tags rows of different kinds, which would be mixed into one state. "
        f"{advice} If each is a run of its own, name the column in `table.episode`."
    )
