"""Why a row or a message is in no run, and how the user is told."""

from collections import Counter
from typing import Any

from trajcert.errors import count
from trajcert.runs.episode import Reading, RowCount
from trajcert.spec.model import Spec

PAST_HORIZON = "past the horizon"
BETWEEN_RUNS = "before or between runs"
SIGNAL_MISSING = "while a signal was missing"
NO_VALUE = "with no value"
NOT_ASKED = "not asked for by `where`"
NO_WANTED_ROW = "with no row that `table.where` asks for"
OTHER_KEYS = "with keys that no state reads"

_LARGE_SHARE, _LARGE_IDLE_SHARE = 0.2, 0.5
"""A larger share of rows in no run gets a warning. A robot often waits, so more may lie between runs."""


def describe(rows: RowCount) -> str:
    """A sentence such as "Used 90 of 100 rows. Left out: 10 past the horizon."."""
    causes = "; ".join(f"{number:,} {cause}" for cause, number in (+rows.left_out).most_common())
    return f"Used {rows.used:,} of {_all(rows)}." + f" Left out: {causes}." * bool(causes)


def as_json(rows: RowCount) -> dict[str, Any]:
    """The count as `--json` gives it."""
    return {"used": rows.used, "total": rows.total, "left_out": dict((+rows.left_out).most_common())}


def unused_rows(spec: Spec, reading: Reading) -> list[str]:
    """A warning if much of the data is in no run, with the setting that most likely explains it.

    Rows of signals that the spec does not read are no part of that data.
    """
    causes = reading.rows.left_out - Counter({NO_VALUE: reading.rows.bridged})
    others = reading.rows.bridged + causes.pop(NOT_ASKED, 0) + causes.pop(OTHER_KEYS, 0)
    rows = RowCount(reading.rows.total - others, causes, reading.rows.messages)
    unused, idle = causes.total(), causes[BETWEEN_RUNS]
    if unused - idle > _LARGE_SHARE * rows.total:
        cause = next(cause for cause, _ in causes.most_common() if cause != BETWEEN_RUNS)
    elif unused > _LARGE_IDLE_SHARE * rows.total:
        cause = BETWEEN_RUNS
    else:
        return []
    return [
        f"{unused:,} of {_all(rows)} ({unused / rows.total:.0%}) are in no run, "
        f"{causes[cause]:,} of them {cause}. No risk counts a failure there. {_advice(spec, reading, cause)}"
    ]


def _advice(spec: Spec, reading: Reading, cause: str) -> str:
    if reading.run_column_hint:
        return f"The column `{reading.run_column_hint}` seems to name the runs: if so, set `table.episode` to it."
    if cause == BETWEEN_RUNS and not (spec.initial and spec.has_horizon):
        return "Unless the robot was idle then, check `episodes.start`."
    if cause == BETWEEN_RUNS:
        return "Unless the robot was idle then, check `episodes.start`, `initial` and `horizon`."
    if cause.endswith(NO_WANTED_ROW):
        return "Check `table.where`: leaving out runs because of their outcome voids the bound."
    if cause != PAST_HORIZON:
        return "See what `trajcert inspect` shows of the gaps and the clock of each signal."
    longer = f"If runs last longer than {spec.horizon:g} s, raise `horizon`. If a recording holds several runs, "
    if reading.rows.messages == reading.rows.total:
        return longer + "cut them with `episodes.start`."
    return longer + "set `table.episode` or `episodes.start`. If its times are not seconds, set `table.time_scale`."


def _all(rows: RowCount) -> str:
    if 0 < rows.messages < rows.total:
        return f"{rows.total:,} rows and messages"
    return count(rows.total, "message" if rows.messages else "row")
