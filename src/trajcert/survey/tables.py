"""The columns of a table, and where its time most likely is."""

import re
from collections.abc import Collection, Container, Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from trajcert.errors import InputError
from trajcert.messages.fields import angle_of
from trajcert.recordings.formats.base import Tabular
from trajcert.recordings.formats.workbook import Sheet
from trajcert.recordings.tables.columns import TIME_NAMES, find, nanoseconds_of, usual_time_column
from trajcert.recordings.tables.grouping import RUN_NAME
from trajcert.recordings.tables.key_value import Pairs, by_key, pairs_of
from trajcert.recordings.tables.numbers import numbers
from trajcert.recordings.tables.reader import group_rows
from trajcert.recordings.tables.row_times import Runs, column_times
from trajcert.recordings.tables.table import Table
from trajcert.recordings.tables.tags import Tag, coded, find_tag, rows_with
from trajcert.recordings.tables.timestamps import SET_SCALE, is_bare_count, stamps
from trajcert.recordings.tables.wide import lengthened, likely_layout
from trajcert.recordings.tables.writer import LOST_COLUMN, REST_COLUMN, STAMP_COLUMN, unescape
from trajcert.runs.episode import NANOSECONDS
from trajcert.spec.base import Array
from trajcert.spec.sources import describe_where, value_of
from trajcert.survey import names
from trajcert.survey.facts import Field, Stream, Survey

_COUNTERS = ("frame", "step", "sample", "tick", "k")
_TIME = re.compile(r"time|stamp", re.I)
_UNIX_TIME = 5e8
_SHORT_RUN = 100
"""Runs of so few rows and units of time are taken for seconds: as milliseconds they would be too short for a task."""
_UPTIME = 10_000
_NO_TIME = (
    "No column has a usual name for time, but `{}` may hold it. If so, name it in `table.time`, and else set "
    "`table.rate` to the rows in a second."
)
_CLOCK_WORDS = {"time", "times", "timestamp", "timestamps", "stamp", "clock", "elapsed", "epoch", "date", "millis"}
_CLOCK_NAMES = {"ts", "tt", "tout", "sec", "secs", "ms", "us", "ns", "micros", "utc"}
_DATE_OR_CLOCK = re.compile(r"\d+:\d\d|\d{4}-\d\d-\d\d")
_ORIENTATION = re.compile(r"(?:field\.|\.|(?P<topic>/.+?)[./])?(?P<field>(?:pose[./])*orientation|q|quat)[./_]?w")
_NUMBER_LIKE = re.compile(r"(?!\d+([-/.])\w+\1\d|\d+:)\d")
"""A cell that starts with a digit, and is no date or time of day."""
_PLAIN_NUMBER = r"^[-+]?\d*[.,]?\d+([eE][-+]?\d+)?$"
_USUAL = {*TIME_NAMES, "id", "x", "y"} - {"seconds"}
"""Names that tell the header from a row of units."""
_MOST_KEYS = 2000


class TableTime(NamedTuple):
    """The column of times, and its times in nanoseconds or else why they are not known."""

    column: int | None
    layout: dict[str, Any]
    """The keys of `table` in a spec. None stands for one that the user must give."""
    stamps: NDArray[np.int64] | None = None
    problem: str = ""
    doubt: str = ""
    rate_from: str = ""


def guess_time(table: Table, runs: Runs, is_tagged: bool = False) -> TableTime:
    """A column with a usual name, else one that looks like a time, else one that counts steps, else the rows."""
    usual = usual_time_column(table)
    index = _unusual(table, runs, is_tagged) if usual is None else usual
    if index is None:
        if (index := find(table, _COUNTERS)) is None or _counts_rows(_steps(table, index, runs)):
            return _by_rows(table, runs)
        problem = f"`{table.header[index]}` counts steps. Set `table.time_scale` to the seconds in one."
    else:
        layout = {"time": table.header[index]} if usual is None else {}
        try:
            found = column_times(table, index, None, 1.0, runs)
            return TableTime(index, layout, found, doubt=_doubt(table, index, found, runs))
        except InputError as error:
            problem = str(error)
        if "table.time_scale" not in problem:  # The times are at fault, and no key mends that.
            return TableTime(index, layout, problem=problem)
    return TableTime(index, {"time": table.header[index], "time_scale": None}, problem=problem)


def _by_rows(table: Table, runs: Runs) -> TableTime:
    """Times at the rate that the file states, or else a second apart. None, if a column may be a clock after all."""
    for index, name in enumerate(table.header):
        if _may_be_clock(table, index, runs):
            return TableTime(None, {"rate": None}, problem=_NO_TIME.format(name))
    (rate, origin), found = table.rate or (1, ""), np.zeros(len(table), np.int64)
    for rows in runs:
        found[rows] = np.rint(np.arange(len(rows)) * (NANOSECONDS / rate))
    return TableTime(None, {"rate": rate}, found, rate_from=origin)


def _may_be_clock(table: Table, index: int, runs: Runs) -> bool:
    """Whether a column holds times of day, or mostly rises and is named like a clock or has no signal's name."""
    name = table.header[index]
    # An element of an array is a signal, but for the first of a matrix that is all the file has.
    if "[" in name and name.rpartition("[")[2][:1].isdigit():
        arrays = {other.partition("[")[0] for other in table.header if "[" in other}
        if len(arrays) > 1 or not name.endswith("[0]"):
            return False
    if (steps := _steps(table, index, runs)) is None:
        with suppress(InputError):
            cells = table.column(index, 20)
            return all(map(_DATE_OR_CLOCK.search, cells)) and len(set(cells)) > 1
        return False
    if not len(steps) or _counts_rows(steps):
        return False
    words = names.words(name)
    if _CLOCK_WORDS.intersection(words) or name.lower() in _CLOCK_NAMES:
        return bool((steps > 0).sum() > 2 * (steps < 0).sum())
    signs = (names.position_axis, names.velocity_axis, names.joint, names.is_heading, names.is_commanded)
    if any(sign(name) for sign in (*signs, names.is_measured, names.is_verdict)):
        return False
    usual = np.median(steps)
    return bool(usual > 0 and np.mean(steps >= 0) > 0.8 and np.mean(np.abs(steps - usual) < usual / 2) > 0.8)


def _steps(table: Table, index: int, runs: Runs) -> Array | None:
    """How a column of numbers changes from row to row within the runs."""
    try:
        values = numbers(table, index)[0]
    except InputError:
        return None
    with np.errstate(all="ignore"):
        steps = np.concatenate([np.empty(0), *(np.diff(values[rows]) for rows in runs)])
    return steps[np.isfinite(steps)]


def _counts_rows(steps: Array | None) -> bool:
    return steps is not None and len(steps) > 0 and bool((steps == 1).all())


def _doubt(table: Table, index: int, found: NDArray[np.int64], runs: Runs) -> str:
    """Whole numbers may count milliseconds. Those of a clock that has run for long are an error, and others a doubt."""
    if not is_bare_count(table, index, found) or nanoseconds_of(table, index) is not None:
        return ""
    if all(len(rows) <= _SHORT_RUN and np.ptp(found[rows]) <= _SHORT_RUN * NANOSECONDS for rows in runs if len(rows)):
        return ""
    if found.min() >= _UPTIME * NANOSECONDS:
        raise table.error(0, index, f"holds whole numbers of no stated unit, such as milliseconds. {SET_SCALE}")
    return (
        f"`{table.header[index]}` holds whole numbers, which are read as seconds. If they count milliseconds or steps, "
        "set `table.time_scale` to the seconds in one, and `horizon` to match"
    )


def _unusual(table: Table, runs: Runs, is_tagged: bool) -> int | None:
    """A column that rises in every run, and is called like `sim_time` or is a first column of Unix times.

    In tagged rows with no header, it may be either of the first two.
    """
    for index, name in enumerate(table.header):
        is_named = bool(_TIME.search(name)) or (is_tagged and not table.has_header and index < 2)
        if is_named or index == 0:
            try:
                values = numbers(table, index)[0]
            except InputError:
                continue
            steps = np.concatenate([np.diff(values[rows]) for rows in runs])
            if (is_named or values[0] > _UNIX_TIME) and (steps >= 0).all() and 2 * (steps > 0).sum() > len(steps):
                return index
    return None


def survey_table(recording: Tabular | Sheet) -> Survey:
    """The columns of numbers. Those of time and of runs are guessed from their names."""
    table = recording.table(
        lambda header: sum(cell.lower() in _USUAL or bool(RUN_NAME.fullmatch(cell)) for cell in header)
    )
    if layout := likely_layout(table):
        return _survey_wide(lengthened(table, layout), layout)
    run_column, found = _run_column(table), Survey(notes=list(table.notes))
    if (pairs := _varying_keys(table, run_column)) is None:
        _add_kinds(found, table, run_column, {})
    else:
        _add_keys(found, table, run_column, pairs)
    return found


def _survey_wide(table: Table, layout: str) -> Survey:
    """A table that had a run in each column or row. Its last column names them."""
    _add_streams(found := Survey(), table, len(table.header) - 1, {}, ())
    found.notes.append(f"each {layout} is read as a run. If the file is one run, set `table.episode: file`")
    return found


def _run_column(table: Table) -> int | None:
    """Of the columns that are named like one of runs, `episode`, or else the one that tells the most runs apart."""
    columns = [index for index, name in enumerate(table.header) if RUN_NAME.fullmatch(name)]
    for named in ([find(table, ["episode"])], [find(table, ["episode_index"])], columns, [find(table, ["id"])]):
        runs = {index: len(table.text(index).unique()) for index in named if index is not None}
        # A column that differs in most rows numbers the rows, or holds a signal.
        if runs := {index: number for index, number in runs.items() if number <= max(1, len(table) / 2)}:
            return max(runs, key=runs.__getitem__)
    return None


def _varying_keys(table: Table, run_column: int | None) -> Pairs | None:
    """The columns of keys and values, unless the keys follow one another in time, as the names of phases do."""
    if (pairs := pairs_of(table)) is None:
        return None
    keys, key = coded(table.text(pairs.key))
    runs = list(group_rows(table, run_column).values())
    changes = np.concatenate([np.diff(key[rows]) != 0 for rows in runs])
    if "" in keys or not changes.any() or len(keys) > min(_MOST_KEYS, len(table) / 2):
        return None
    if changes.mean() > 0.1:
        return pairs
    time = guess_time(table, runs)
    times = None if time.column is None else time.stamps
    overlap = times is None or (np.concatenate([np.diff(times[rows]) for rows in runs])[changes] <= 0).any()
    return pairs if overlap or _tag(table, run_column) else None


def _add_keys(found: Survey, table: Table, run_column: int | None, pairs: Pairs) -> None:
    """A stream for the keys that are given together. Other columns, such as a unit or a quality, are no signals."""

    def times(series: Runs) -> NDArray[np.int64]:
        time = guess_time(table, series)
        if time.stamps is not None and time.column is not None:
            return time.stamps
        return np.arange(len(table)) if time.column is None else stamps(table, time.column, 1e-9, np.inf, None)

    wide = by_key(table, pairs, times, run_column)
    _add_kinds(found, wide, run_column, {}, range(len(table.header)))
    for stream in found.streams:
        stream.keyed = True


def _tag(table: Table, run_column: int | None, passed_over: Container[int] = ()) -> Tag | None:
    time = usual_time_column(table)

    def signals(rows: Table) -> Iterator[Array]:
        for index, name in enumerate(rows.header):
            if index not in (time, run_column) and index not in passed_over and not names.is_bookkeeping(name):
                with suppress(InputError):
                    yield numbers(rows, index)[0]

    return find_tag(table, signals, time, run_column)


def _add_kinds(
    found: Survey, table: Table, run_column: int | None, where: dict[str, Any], passed_over: Collection[int] = ()
) -> None:
    """The streams of each kind of row, if a tag tells several apart."""
    tag = _tag(table, run_column, passed_over)
    if tag is None or table.header[tag.column] in where:
        _add_streams(found, table, run_column, where, passed_over)
        return
    for value in dict.fromkeys(map(value_of, tag.values[:_MOST_KEYS])):
        own = table.only(np.flatnonzero(rows_with(table, tag.column, value)), "")
        before, chosen = len(found.streams), where | {table.header[tag.column]: value}
        _add_kinds(found, own, run_column, chosen, [*passed_over, tag.column])
        for stream in found.streams[before:]:
            stream.tagged = stream.tagged or tag.describe(table)


def _add_streams(
    found: Survey, table: Table, run_column: int | None, where: dict[str, Any], passed_over: Collection[int]
) -> None:
    runs = list(group_rows(table, run_column).values())
    time, chosen = guess_time(table, runs, is_tagged=bool(where)), {"where": where} if where else {}
    layout = time.layout if run_column is None else time.layout | {"episode": table.header[run_column]}
    if time.stamps is not None:
        runs = [rows[::-1] if (np.diff(time.stamps[rows]) <= 0).all() else rows for rows in runs]
    clock = [] if time.column is None else [time.column, *filter(None, [nanoseconds_of(table, time.column)])]
    sources = list(_sources(table, (run_column, *clock, *passed_over), found))
    fullest = [max((int(given[run].sum()) for given, _ in sources), default=0) for run in runs]
    for given, columns in sources:
        title = ", ".join(columns) + f" where {describe_where(where)}" * bool(where)
        stream = Stream(title, "table", messages=int(given.sum()), problem=time.problem, doubt=time.doubt, where=where)
        stream.clock = " and ".join(f"`{table.header[index]}`" for index in clock)
        stream.settings, stream.rate_from = {"table": layout} if layout else {}, time.rate_from
        stream.fields = {
            name: Field({"column": unescape(name)} | chosen, position=table.position(name)) for name in columns
        }
        for name, source, values in list(_yaws(table, columns)):
            stream.fields[name], columns[name] = Field(source | chosen), values
        for run, most in zip(runs, fullest, strict=True):
            rows = run[given[run]]
            stream.seldom.add(10 * len(rows) < most)
            if time.stamps is not None and len(rows):
                stream.time(time.stamps[rows], int(time.stamps[run[-1]] - time.stamps[rows[-1]]))
            stream.untimed_runs += time.stamps is None and len(rows) > 0
            for name, values in columns.items():
                stream.fields[name].add(values[rows], starts_run=True)
        found.streams.append(stream)


def _sources(
    table: Table, passed_over: Container[int | None], found: Survey
) -> Iterable[tuple[NDArray[np.bool_], dict[str, Array]]]:
    """The columns that have the same blanks, as the topics of an export do, and the rows that they fill."""
    sources: dict[bytes, tuple[NDArray[np.bool_], dict[str, Array]]] = {}
    for index, name in enumerate(table.header):
        if name and index not in passed_over and name not in (LOST_COLUMN, STAMP_COLUMN, REST_COLUMN):
            try:
                values, given = numbers(table, index)
            except InputError as error:
                if any(
                    _NUMBER_LIKE.match(cell) for cell in table.column(index, 20)
                ):  # Else it is a column of words or dates.
                    found.notes.append(
                        "line " * (table.lines is not None) + str(error).removeprefix(f"{table.path}:").lstrip()
                    )
                if _mostly_numbers(table, index):
                    found.spoilt[name] = str(error)
                found.texts.append(name)
                continue
            if given.any():
                given = given | (given.mean() > 0.75)  # A few blanks are holes, and no sign of another source.
                sources.setdefault(given.tobytes(), (given, {}))[1][name] = values
            else:
                found.texts.append(name)
    return sources.values()


def _mostly_numbers(table: Table, index: int) -> bool:
    cells = table.text(index)
    plain, blank = (pc.sum(pc.match_substring_regex(cells, form)).as_py() for form in (_PLAIN_NUMBER, "^$"))
    return bool(2 * plain > len(cells) - blank)


def _yaws(table: Table, columns: dict[str, Array]) -> Iterator[tuple[str, dict[str, str], Array]]:
    """The name, source and values of the yaw of each orientation in columns such as `pose.orientation.w` or `qw`."""
    for name in columns:
        if match := _ORIENTATION.fullmatch(name):
            parts = [columns[part].tolist() for axis in "xyzw" if (part := name[:-1] + axis) in columns]
            if len(parts) == 4:
                topic, field = match["topic"] or table.path.stem, match["field"].replace("/", ".")
                yaws = np.array([angle_of("yaw", *quaternion) for quaternion in zip(*parts, strict=True)])
                yield f"{name[: match.end('field')]} as yaw", {"topic": topic, "field": field, "as": "yaw"}, yaws
