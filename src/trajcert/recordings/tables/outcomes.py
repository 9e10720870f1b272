"""The outcome of each run in a table. A row's label is 1 for success, 0 for anything else, and NaN if it is blank."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from trajcert.errors import InputError, nearest
from trajcert.recordings.tables.columns import find, has_extracted_header
from trajcert.recordings.tables.cutting import Cells
from trajcert.recordings.tables.key_value import pairs_of
from trajcert.recordings.tables.states import label_columns
from trajcert.recordings.tables.table import Labels, Table
from trajcert.recordings.tables.tags import coded, rows_with
from trajcert.recordings.tables.writer import OUTCOME_COLUMN
from trajcert.runs.episode import NANOSECONDS, Episode
from trajcert.runs.outcomes import GRACE, UNLABELLED, meanings
from trajcert.spec.base import Array
from trajcert.spec.model import Spec
from trajcert.spec.sources import Label

_EARLY = 0.1
"""A label that is first given within this share of a run's rows is what the run begins with."""


def with_labels(spec: Spec, table: Table) -> Table:
    """The table with the label of each row, if the spec has an `outcome`."""
    if spec.outcome is None:
        return table
    is_ours = OUTCOME_COLUMN in table.header and has_extracted_header(table, spec)  # Then `equals` has been applied.
    label = Label(column=OUTCOME_COLUMN) if is_ours else spec.outcome
    names = label_columns(label)
    if (cells := _cells(table, names)) is None:
        note = f"{UNLABELLED}, since it has no column `{names[0]}`. {nearest(names[0], filter(None, table.header))}"
        return replace(table, labels=Labels(np.full(len(table), np.nan), [], note.rstrip(". ")))
    values, codes = coded(cells)
    try:
        rows = np.array(meanings(label, values), float)[codes]
    except InputError as error:
        raise InputError(f"{table.path}: column `{names[0]}` {error}") from None
    among = " that `table.where` asks for" * bool(spec.table.where)
    note = f"{UNLABELLED}, since `{names[0]}` is blank in every row{among}" if np.isnan(rows).all() else ""
    return replace(table, labels=Labels(rows, [] if is_ours else values, note))


def _cells(table: Table, names: list[str]) -> pa.ChunkedArray | None:
    """The label's column, or its values in a table of keys and values."""
    if (index := find(table, names)) is not None:
        return table.text(index)
    if pairs := pairs_of(table):
        for name in names:
            if (rows := rows_with(table, pairs.key, name)).any():
                return pc.if_else(pa.array(rows), table.text(pairs.value), "")
    return None


def label_runs(runs: Sequence[Episode], labels: Array, cells: Cells, whole: bool) -> None:
    """Set the outcomes of the runs that were cut from some rows. If `whole`, the rows are meant to be one run."""
    if whole and len(runs) == 1:
        runs[0].outcome = False if _lapses(labels, len(labels)) else _outcome(labels)
        return
    spans = _spans(runs, cells)
    given = np.flatnonzero(~np.isnan(labels))
    falses = np.r_[-1, given[labels[given] == 0], len(labels)]
    limits = [(start, (start + end) // 2) for _, start, end in spans] + [(len(labels), len(labels))]
    jumps = np.r_[np.flatnonzero(np.diff(cells.clock) < -GRACE * NANOSECONDS) + 1, len(labels)]
    for (run, _, end), ((start, middle), (following, its_middle)) in zip(spans, pairwise(limits), strict=True):
        last = min(following, int(jumps[np.searchsorted(jumps, end)]))
        if cells.running is not None and end < last:
            last = end + _leading(cells.clock[end:last] <= cells.clock[end] + GRACE * NANOSECONDS)
        own = labels[start:last].copy()
        # A flag may be cleared after the next run has begun, or be set for it before. It belongs to only one of them.
        if (stretch := _true_across(labels, given, falses, start)) and stretch[1] <= middle:
            own[: stretch[1] - start] = np.nan
        stretch = _true_across(labels, given, falses, following)
        if stretch and stretch[0] >= middle and stretch[1] > its_middle:
            own[stretch[0] - start :] = np.nan
        run.outcome = False if _lapses(labels[start:last], end - start) else _outcome(own)


def _outcome(labels: Array) -> bool | None:
    best = np.fmax.reduce(labels, initial=np.nan)
    return None if np.isnan(best) else bool(best)


def _lapses(labels: Array, rows: int) -> bool:
    """Whether a run begins as a success and loses that in its own `rows`, as `error: 0` or a latched result does.

    It can succeed after all only if the label was reset: false for longer than it had been true.
    """
    trues, falses = np.flatnonzero(labels == 1), np.flatnonzero(labels[:rows] == 0)
    if not (len(trues) and len(falses) and trues[0] < falses[0] and trues[0] <= _EARLY * rows):
        return False
    again = trues[trues > falses[0]]
    return not len(again) or bool(again[0] <= 2 * falses[0])


def _true_across(labels: Array, given: NDArray[np.intp], falses: NDArray[np.intp], row: int) -> tuple[int, int] | None:
    """If the label is true in a row and in the one before it: the first row of that stretch, and the row after it."""
    if not (0 < row < len(labels) and labels[row - 1] == labels[row] == 1):
        return None
    at = int(np.searchsorted(falses, row))
    first, after = np.searchsorted(given, [falses[at - 1] + 1, falses[at]])
    return int(given[first]), int(given[after - 1]) + 1


def _spans(runs: Sequence[Episode], cells: Cells) -> list[tuple[Episode, int, int]]:
    """Each run with its first row and the row after its last. A run that gave no state has no rows."""
    clock, spans, row = cells.clock, [], 0
    order = np.argsort(clock, kind="stable")
    times, steps_back = clock[order], np.r_[np.flatnonzero(np.diff(clock) < 0) + 1, len(clock)]
    stops = np.r_[[] if cells.running is None else np.flatnonzero(cells.running == 0), len(clock)].astype(np.intp)
    for run in runs:
        rows = order[np.searchsorted(times, run.stamp) : np.searchsorted(times, run.stamp, "right")]
        rows = rows[rows >= row]
        if cells.running is not None:
            rows = rows[cells.running[rows] != 0]
        if not len(rows):
            continue
        start, last = int(rows[0]), run.stamp + round(run.times[-1] * NANOSECONDS)
        row = start
        for back in steps_back[np.searchsorted(steps_back, start, "right") :]:  # The times rise between two of these.
            row += int(np.searchsorted(clock[row:back], last, "right"))
            if row < back or clock[row - 1] == last:
                break
        end = row if cells.running is None else int(stops[np.searchsorted(stops, start)])
        spans.append((run, start, end))
    return spans


def _leading(flags: NDArray[np.bool_]) -> int:
    """How many are true before the first that is false."""
    return len(flags) if flags.all() else int(flags.argmin())
