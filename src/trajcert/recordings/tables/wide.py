"""Tables with a run in each column or in each row. They are turned into tables with a column that names the runs."""

import re
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from trajcert.errors import InputError, UnclearRunsError
from trajcert.recordings.split_runs import EACH_FILE
from trajcert.recordings.tables.columns import matches, time_column, usual_time_column
from trajcert.recordings.tables.numbers import numbers
from trajcert.recordings.tables.table import Table
from trajcert.spec.base import Array
from trajcert.spec.model import Spec

EACH_COLUMN, EACH_ROW = "column", "row"
"""As `table.episode`, unless a column has that name. The new column that names the runs is called so."""
VALUE, LABEL = "value", "label"
"""What a signal with no name is called, and a first column that holds no sample."""
_RUN = re.compile(
    r"(?<![a-z])(episode|run|trial|attempt|cycle|rollout|demo|rep(etition)?|traj(ectory)?|experiment|test)[\W_]*\d+",
    re.I,
)
_NUMBERED = re.compile(r"(?P<stem>\D*)\d+([.,]\d+)?\D*")
_FEWEST_RUNS, _FEWEST_SAMPLES, _SAMPLE = 3, 20, 200
_SMOOTH = 0.6
"""A series takes steps below this share of its spread. Values in no order take steps of about 1.4."""


def likely_layout(table: Table) -> str | None:
    """`column` or `row`, if the table seems to have a run in each."""
    if len(_named_runs(table)) >= _FEWEST_RUNS and not any(matches(table.header, n) for n in ("episode", EACH_COLUMN)):
        return EACH_COLUMN
    if len(table.header) >= _FEWEST_SAMPLES and not matches(table.header, EACH_ROW):
        with suppress(InputError):
            return EACH_ROW if usual_time_column(table) is None and _has_series_in_rows(table) else None
    return None


def as_spec_says(spec: Spec, table: Table) -> Table:
    """The table with its runs one under another. One that seems wide is refused, unless the spec says what it is."""
    layout = spec.table.episode
    if layout in (EACH_COLUMN, EACH_ROW) and not matches(table.header, layout):
        return lengthened(table, layout, () if spec.table.rate else spec.table.time_columns or None)
    is_open = layout is None and not matches(table.header, "episode")
    if is_open and (likely := likely_layout(table)) and not (likely == EACH_ROW and spec.table.time):
        raise UnclearRunsError(
            f"{table.path}: would be read as one run, but seems to have a run in each {likely}. If so, set "
            f"`table.episode: {likely}`, and take the states from `trajcert inspect`. If the file is one run, set "
            f"`table.episode: {EACH_FILE}`."
        )
    return table


def lengthened(table: Table, layout: str, time: tuple[str, ...] | None = None) -> Table:
    """The runs one under another. `time` names the columns of time, or is None if one has a usual name."""
    return _from_columns(table, time) if layout == EACH_COLUMN else _from_rows(table)


def _named_runs(table: Table) -> dict[str, dict[str, int]]:
    """The column of each signal of each run, from names such as `Trial 3` or `x_run3`."""
    runs: dict[str, dict[str, int]] = defaultdict(dict)
    for index, name in enumerate(table.header):
        alias = table.aliases[index] if index < len(table.aliases) else ""
        if run := _RUN.search(name) or _RUN.search(alias):
            rest = run.string[: run.start()].strip(" _./-"), run.string[run.end() :].strip(" _./-")
            runs[run[0]][" ".join(filter(None, rest)) or VALUE] = index
    return runs


def _from_columns(table: Table, time: tuple[str, ...] | None) -> Table:
    """Columns that belong to no run, such as the time, are shared by all."""
    runs = _named_runs(table)
    if len(runs) < 2:
        clock = {time_column(table, name) for name in ([None] if time is None else time)} | {usual_time_column(table)}
        own = [index for index in range(len(table.header) - table.added) if index not in clock]
        names = {index: table.header[index] or f"column {index + 1}" for index in own}
        runs = {name: {VALUE: i} for i, name in names.items() if table.header[i] or _filled(table.text(i)).any()}
    if not runs:
        raise InputError(f"{table.path}: has no column beside the time, though `table.episode` is `{EACH_COLUMN}`.")
    signals = list(dict.fromkeys(signal for own in runs.values() for signal in own))
    taken = {index for own in runs.values() for index in own.values()}
    shared = [index for index in range(len(table.header)) if index not in taken]
    lengths = [_length(np.any([_filled(table.text(i)) for i in own.values()], axis=0)) for own in runs.values()]
    rows = np.concatenate([np.arange(length) for length in lengths])

    def signal(name: str) -> pa.ChunkedArray:
        if lacking := [run for run, own in runs.items() if name not in own]:
            raise InputError(f"{table.path}: `{lacking[0]}` has no column `{name}`, which other runs have.")
        parts = (table.text(own[name])[:length] for own, length in zip(runs.values(), lengths, strict=True))
        return pa.chunked_array([chunk for part in parts for chunk in part.chunks], pa.string())

    @cache
    def cells(index: int) -> pa.ChunkedArray:
        if index < len(shared):
            return table.cells(shared[index]).take(rows)
        if index < len(shared) + len(signals):
            return signal(signals[index - len(shared)])
        return pa.chunked_array([pa.array(list(runs)).take(np.repeat(np.arange(len(runs)), lengths))])

    header = [*(table.header[index] for index in shared), *signals, EACH_COLUMN]
    return _long(table, header, cells, rows)


def _from_rows(table: Table) -> Table:
    """Columns that hold no sample, such as a label, are the same throughout a run."""
    samples = _sample_columns(table)
    if len(samples) < 3:
        raise InputError(
            f"{table.path}: has no numbered columns of samples, such as `t0`, `t1`, `t2`, though `table.episode` is "
            f"`{EACH_ROW}`."
        )
    others = [index for index in range(len(table.header) - table.added) if index not in set(samples)]
    texts = pa.concat_arrays([table.text(index).combine_chunks() for index in samples])
    first = int(not table.has_header and _starts_with_times(table, samples, others))
    lengths = [_length(row) for row in _filled(texts).reshape(len(samples), -1).T[first:]]
    rows, steps = np.repeat(np.arange(first, len(table)), lengths), np.concatenate([np.arange(n) for n in lengths])
    columns = {table.header[i] if table.has_header else LABEL: table.text(i).take(rows) for i in others}
    if first:
        columns["t"] = texts.take(steps * len(table))
    columns[VALUE] = texts.take(steps * len(table) + rows)
    columns[EACH_ROW] = pa.array(rows + 1 - first).cast(pa.string())
    return _long(table, list(columns), pa.table(list(columns.values()), names=list(columns)).column, rows)


def _long(table: Table, header: list[str], cells: Callable[[int], pa.ChunkedArray], rows: np.ndarray) -> Table:
    long = Table(table.path, header, cells, len(rows), delimiter=table.delimiter, has_positions=False)
    return replace(long, kept=rows) if table.lines is None else replace(long, lines=np.asarray(table.lines)[rows])


def _filled(cells: pa.ChunkedArray) -> np.ndarray:
    return np.asarray(pc.not_equal(cells, ""), bool)


def _length(filled: np.ndarray) -> int:
    """A run ends at its last value. One with none is kept whole, so that it counts as stale."""
    return len(filled) - int(filled[::-1].argmax())


def _first_rows(table: Table, columns: list[int]) -> Array:
    """The first rows of the first of some columns, as numbers."""
    texts = pa.concat_arrays([table.text(index, _SAMPLE).combine_chunks() for index in columns[:_SAMPLE]])
    flat = Table.of(table.path, pa.table({VALUE: texts}), delimiter=table.delimiter)
    return numbers(flat, 0)[0].reshape(len(columns[:_SAMPLE]), -1).T


def _sample_columns(table: Table) -> list[int]:
    """The most columns whose names differ only in a number. With no header, all but a label."""
    columns = list(range(len(table.header) - table.added))
    if not table.has_header:
        return columns[len(columns) > 3 and _starts_with_label(table) :]
    kinds: dict[str, list[int]] = defaultdict(list)
    for index in columns:
        if name := _NUMBERED.fullmatch(table.header[index]):
            kinds[name["stem"]].append(index)
    return max(kinds.values(), key=len, default=[])


def _starts_with_label(table: Table) -> bool:
    """Whether the first column holds words, or whole numbers that do not lead on to the next."""
    try:
        first = _first_rows(table, [0])[:, 0]
    except InputError:
        return True
    if not (first % 1 == 0).all():
        return bool(np.isnan(first[0]))
    second, third = np.nan_to_num(_first_rows(table, [1, 2])).T
    leaps = np.abs(second - first).mean() > 3 * np.abs(third - second).mean()
    return bool(leaps or (np.ptp(first) > 0 and (second % 1).any()))


def _starts_with_times(table: Table, samples: list[int], others: list[int]) -> bool:
    """Whether the first row is a header of times. It rises evenly, and most other rows do not."""
    steps = np.diff(_first_rows(table, samples), axis=1)
    even = (steps > 0).all(axis=1) & (np.ptp(steps, axis=1) < 0.1 * steps[:, 0])
    if not even[0] or len(even) < 2:
        return False
    if others and not re.search(r"\d", table.column(0, 1)[0]) and re.search(r"\d", table.column(0, 2)[1]):
        return True
    if even[1:].any():
        return False
    raise UnclearRunsError(
        f"{table.place(0)}: rises evenly, so it could be a run or the times. If it is the times, remove it and set "
        "`table.rate`. If it is a run, move it down."
    )


def _has_series_in_rows(table: Table) -> bool:
    """Whether each row is smooth, or is a class followed by values of one scale, as in the UCR archive."""
    samples = _sample_columns(table)
    if len(samples) < _FEWEST_SAMPLES or len(table) < _FEWEST_RUNS:
        return False
    values = np.ma.masked_invalid(_first_rows(table, samples))
    if not table.has_header and samples[0] == 0 and (np.diff(values[:, 0]) > 0).all():
        ticks = np.diff(values[:, 0])
        if ticks.std() < 0.2 * ticks.mean() and len(ticks) > _FEWEST_SAMPLES:  # The first column is a clock.
            return False
    spread = np.abs(values - values.mean(axis=1)[:, None]).mean(axis=1)
    if 2 * (np.abs(np.diff(values, axis=1)).mean(axis=1) < _SMOOTH * spread).filled(False).sum() > len(values):
        return True
    classes = len(table.text(0, _SAMPLE).unique())
    low, high = np.quantile(values.std(axis=0).filled(0), [0.1, 0.9])
    return bool(samples[0] == 1 and 2 * classes <= len(values) and high < 3 * low)
