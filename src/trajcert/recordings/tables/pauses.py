"""When the robot waits, in a table. A row's rest is 0, one of the kinds in `runs/rests.py`, or NaN if it is blank."""

import numpy as np

from trajcert.errors import nearest
from trajcert.recordings.tables.columns import find, has_extracted_header
from trajcert.recordings.tables.numbers import numbers
from trajcert.recordings.tables.states import flag_in, label_columns
from trajcert.recordings.tables.table import Table
from trajcert.recordings.tables.writer import REST_COLUMN
from trajcert.runs.rests import NEVER_PAUSED, PAUSED, STOPPED
from trajcert.spec.base import Array
from trajcert.spec.model import Spec
from trajcert.spec.sources import Validity


def pause_column(spec: Spec, table: Table) -> int | None:
    """The column that the spec's `episodes.pause` names, if the table has it."""
    return find(table, label_columns(spec.episodes.pause)) if spec.episodes.pause else None


def read_rests(spec: Spec, table: Table) -> tuple[Array | None, list[str]]:
    """The rest of each row, if the table gives any, and notes."""
    pause = spec.episodes.pause
    if REST_COLUMN in table.header and has_extracted_header(table, spec):  # Then `equals` has been applied.
        rests = numbers(table, index := table.header.index(REST_COLUMN))[0]
        if len(odd := np.flatnonzero(~np.isin(rests, (0, PAUSED, STOPPED)) & ~np.isnan(rests))):
            raise table.error(int(odd[0]), index, f"should be 0, {PAUSED} in a pause, or {STOPPED} in a stop.")
        return rests if pause else np.where(rests == PAUSED, 0, rests), []
    if pause is None:
        return None, []
    name = label_columns(pause)[0]
    if (column := pause_column(spec, table)) is None:
        hint = nearest(name, filter(None, table.header))
        return None, [f"{NEVER_PAUSED}, since it has no column `{name}`. {hint}".rstrip(". ")]
    rests = flag_in(table, column, Validity(field=name, equals=pause.equals))
    return rests, [f"{NEVER_PAUSED}, since `{name}` is blank in every row"] * bool(np.isnan(rests).all())
