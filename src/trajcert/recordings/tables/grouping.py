"""Which rows of a table form a run.

Rows are grouped by their names and times alone, so `inspect` finds the same runs with no spec. The spec then only
decides whether that grouping is beyond doubt. If it is not, the table is refused.
"""

import re
from collections import Counter
from collections.abc import Container, Iterator
from functools import cached_property
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from trajcert.errors import UnclearRunsError
from trajcert.recordings.split_runs import EACH_FILE
from trajcert.recordings.tables.cutting import Cells
from trajcert.recordings.tables.table import Table
from trajcert.recordings.tables.writer import unescape
from trajcert.runs.episode import NANOSECONDS
from trajcert.spec.base import TOLERANCE, Array
from trajcert.spec.model import Spec

Rows = NDArray[np.intp]
Clock = NDArray[np.int64]
Flags = NDArray[np.bool_]

RUN_NAME = re.compile(
    r"(episode|ep|run|trial|attempt|cycle|rollout|demo|repetition|rep|traj|trajectory|track|experiment)"
    r"[\W_]*(id|idx|index|no|nr|num|number|name|count|counter)?\W*",
    re.I,
)
"""What a column that names the runs is usually called."""
_FRACTION = r"^[-+]?\d*[.,]\d*[1-9]"
_WITH_POINT = re.compile(r"([-+]?[0-9]+)[.,]0+")
_COORDINATE = re.compile(r"[./][xyzw]$")
_SAMPLE = 1000
_PAUSE = 2.5
"""A step of more than so many usual steps is a pause. One lost row is not."""
_LEAP = 4
"""A state that changes by so many of its usual steps at once was reset."""
_NEAR = 0.2
"""With no initial set, a run is back at its start if each state that moves is within this share of its span."""
_IDLE = re.compile(r"-1(\.0)?|idle|none|null|nan|n/?a|-", re.I)
_FLAGS = (("0", "1"), ("false", "true"), ("no", "yes"), ("off", "on"))
_ONE_RUN = f"set `table.episode: {EACH_FILE}`"
_OWN_NAMES = "give each run a name of its own in the column of `table.episode`"


def by_name(table: Table, run_column: int | None) -> dict[str, Rows]:
    """The rows with each name, in the order in which the names first appear."""
    if run_column is None:
        return {table.path.stem: np.arange(len(table))}
    cells = table.text(run_column)
    if cells[0] == cells[-1] and len(cells.unique()) == 1 and (only := cells[0].as_py()):
        return {unescape(only): np.arange(len(table))}
    # A run's rows mostly stand together, so only the first name of each such stretch is looked up.
    changes = np.append(True, pc.not_equal(cells[1:], cells[:-1]).to_numpy().astype(bool))
    starts, coded = np.flatnonzero(changes), cells.filter(changes).combine_chunks().dictionary_encode()
    names, codes = coded.dictionary.to_pylist(), coded.indices.to_numpy()
    if "" in names:
        row = int(starts[np.argmax(codes == names.index(""))])
        raise UnclearRunsError(*table.error(row, run_column, "the run's name is blank. Fill it in on every row.").args)
    names, codes = _spelt_alike(names, codes)
    rows = np.arange(len(table))
    if len(names) < len(starts):
        codes = np.repeat(codes, np.diff(starts, append=len(table)))
        rows, starts = np.argsort(codes, kind="stable"), np.append(0, np.cumsum(np.bincount(codes))[:-1])
    return dict(zip(map(unescape, names), np.split(rows, starts[1:]), strict=True))


def _spelt_alike(names: list[str], codes: Rows) -> tuple[list[str], Rows]:
    """`1` and `1.0` are one name, spelt as it first appears. Otherwise one run would count as two."""
    known: dict[str, tuple[int, str]] = {}
    plain = (whole[1] if (whole := _WITH_POINT.fullmatch(name)) else name for name in names)
    merged = [known.setdefault(key, (len(known), name))[0] for key, name in zip(plain, names, strict=True)]
    return [name for _, name in known.values()], np.array(merged)[codes]


def uses_of_names(names: dict[str, Rows], clock: Clock | None) -> dict[str, list[Rows]]:
    """The rows of each run that has a name. A name is used again if its time restarts, or if it returns after others.

    `clock` may have any unit, and is None if the table has no times.
    """
    uses = {name: [rows] for name, rows in names.items()}
    together = all(rows[-1] - rows[0] + 1 == len(rows) for rows in names.values())
    if together and (clock is None or _only_rises(names, clock)):
        return uses
    order = np.concatenate(list(names.values()))
    edges = np.cumsum([0, *map(len, names.values())])
    same = np.ones(len(order) - 1, bool)
    same[edges[1:-1] - 1] = False
    returns = same & (np.diff(order) > 1)
    stretches = np.diff(np.flatnonzero(~same | returns), prepend=-1, append=len(same))
    alternate = not together and np.median(stretches) < 2
    if clock is not None:
        breaks = _timed_breaks(clock[order], same, returns, bool(alternate))
    else:  # Runs that take turns miss no turn, so one that stays away for several rounds has ended.
        breaks = returns & (np.diff(order) > _PAUSE * len(names)) if alternate else returns
    starts = np.flatnonzero(breaks) + 1
    for (name, rows), (first, end) in zip(names.items(), pairwise(edges), strict=True):
        if len(own := starts[np.searchsorted(starts, first) : np.searchsorted(starts, end)]):
            uses[name] = np.split(rows, own - first)
    return uses


def _only_rises(names: dict[str, Rows], clock: Clock) -> bool:
    falls = np.flatnonzero(clock[1:] < clock[:-1]) + 1
    return {int(rows[0]) for rows in names.values()}.issuperset(falls.tolist())


def _timed_breaks(times: Clock, same: Flags, returns: Flags, alternate: bool) -> Flags:
    """Which steps begin a new run. `times` is sorted by name, and `returns` marks the steps over other names' rows."""
    steps = np.diff(times)
    moves = steps[same & (steps != 0) & (alternate | ~returns)]
    backwards = float(np.mean(moves < 0)) if len(moves) else 0.5
    if 0.4 < backwards < 0.6:  # The times have no order.
        return returns & (not alternate)
    if backwards > 0.5:  # The newest row comes first.
        times, steps = -times, -steps
    usual = float(np.median(np.abs(moves)))
    pauses = same & (np.abs(steps) > _PAUSE * usual)
    breaks = returns & pauses
    if alternate or 4 * np.count_nonzero(returns & ~pauses & (steps >= 0)) >= max(int(returns.sum()), 1):
        # Runs go on side by side, so only a pause that is longer than any of them ends one.
        ends = np.flatnonzero(~same | pauses)
        long = pauses & (np.abs(steps) > (times[np.append(ends, -1)] - times[np.append(0, ends + 1)]).max())
        breaks = long & (long & returns).any()
    firsts = np.append(0, np.flatnonzero(~same | breaks) + 1)
    latest = 0
    for at in np.flatnonzero(same & ~breaks & (steps < 0)).tolist():
        first = max(latest, int(firsts[np.searchsorted(firsts, at, "right") - 1]))
        # A single late row, or a single wrong time, is no restart.
        stays = first < at < len(steps) - 1 and same[at + 1] and times[at + 2] - times[at] <= usual / 2
        if stays and times[at + 1] - times[first] <= usual / 2:
            breaks[at], latest = True, at + 1
    return breaks


def numbered(uses: dict[str, list[Rows]]) -> dict[str, Rows]:
    """The runs in the order of their first rows. The second with the name `3` is `3 (2)`."""
    runs: dict[str, Rows] = {}
    for name, own in uses.items():
        runs[name], use = own[0], 1
        for rows in own[1:]:
            while (again := f"{name} ({(use := use + 1)})") in uses:
                continue
            runs[again] = rows
    return runs if len(runs) == len(uses) else dict(sorted(runs.items(), key=lambda run: run[1][0]))


class RunColumn(NamedTuple):
    """A column that may name the runs."""

    name: str
    stretches: int
    is_likely: bool
    """Whether more speaks for it than that it counts."""


class Doubts:
    """Looks for signs that a table holds other runs than those it was grouped into."""

    def __init__(self, spec: Spec, table: Table, cells: Cells, timed: bool) -> None:
        self._spec, self._table, self._cells, self._timed = spec, table, cells, timed
        self._gap, self._horizon = ((seconds + TOLERANCE) * NANOSECONDS for seconds in (spec.gap, spec.horizon))
        self._start = "in the initial set" if spec.initial else "at its start"

    def refuse_pieces(self, uses: dict[str, list[Rows]]) -> None:
        """Refuse runs with one name if they may be pieces of one run."""
        clock = self._cells.clock
        for name, own in uses.items():
            if len(own) < 2:
                continue
            if self._timed:
                own = sorted((rows[np.argsort(clock[rows], kind="stable")] for rows in own), key=lambda r: clock[r[0]])
            for earlier, later in pairwise(own):
                pause = int(clock[later[0]] - clock[earlier[-1]])
                if self._timed and 0 < pause <= self._gap:
                    sign = f"only {pause / NANOSECONDS:g} s later"
                    remedy = "set `max_gap` below that"
                elif self._may_go_on(earlier, later):
                    sign = "outside the initial set" if self._spec.initial else "near where that run ended"
                    remedy = _OWN_NAMES
                else:
                    continue
                raise UnclearRunsError(
                    f"{self._table.place(int(later[0]))}: the run name `{name}` repeats here, {sign}. A run that "
                    f"counts as two makes the risk too small. If it is a new run, {remedy}. If it is the same run, "
                    "put its rows together, in the order of time."
                )

    def refuse_idle(self, uses: dict[str, list[Rows]]) -> None:
        """Refuse a name that seems to mark the rows between runs, as -1 or the 0 of a flag does.

        A run number that starts again comes at most twice as often as the next one.
        """
        if len(uses) < 2 or all(len(own) < 2 for own in uses.values()):
            return
        order = [name for _, name in sorted((int(rows[0]), name) for name, own in uses.items() for rows in own)]
        (name, most), (_, next_most) = Counter(name for name, _ in groupby(order)).most_common(2)
        flag = {own.lower().removesuffix(".0"): own for own in uses}
        off = next((flag[no] for no, yes in _FLAGS if flag.keys() == {no, yes}), None)
        if most > 1 and (off or (most + bool(_IDLE.fullmatch(name))) > 2 * next_most):
            name = off or name
            raise UnclearRunsError(
                f"{self._table.place(int(uses[name][1][0]))}: the run name `{name}` keeps coming back between other "
                "runs. If it marks idle rows, they would count as runs, which makes the risk too small: delete them, "
                f"or cut the runs by a flag in `episodes.start`. If they are runs, {_OWN_NAMES}."
            )

    def _may_go_on(self, earlier: Rows, later: Rows) -> bool:
        clock, (one, other) = self._cells.clock, sorted([earlier, later], key=lambda rows: rows[0])
        is_next = not self._timed or one.max() + 1 == other.min()
        if self._spec.initial is None:
            if not is_next and clock[later[0]] <= clock[earlier[-1]]:
                return False
            before, after = (one, other) if is_next else (earlier, later)
            return not self._starts(after, before) and self._starts(after, before[::-1])
        if is_next:
            return self._starts(one) and not self._starts(other)
        if clock[later[0]] <= clock[earlier[-1]] or not self._starts(earlier) or self._starts(later):
            return False
        states, spans = self._cells.states, self._spec.geometry.high - self._spec.geometry.low
        if unranged := self._spec.unranged:
            spans[unranged] = self._spans[unranged]
        ways = (states[[earlier[0], earlier[-1]]] - states[later[0]]) / spans
        to_start, to_end = np.nansum(np.abs(ways), axis=1)
        return bool(clock[later[0]] <= clock[earlier[0]] + self._horizon or to_end < to_start)

    def refuse_merged(self, runs: dict[str, Rows], named: bool, ours: bool) -> None:
        """Refuse a run that is back at its start after a silence. `ours` says that `extract` may have written it."""
        clock = self._cells.clock
        together = all(rows[-1] - rows[0] + 1 == len(rows) for rows in runs.values())
        if together and (len(clock) < 2 or np.diff(clock).max() <= self._gap):
            return
        # A held value may be written long before its run.
        fresh = [not (source.hold or source.expr) for source in self._spec.state.values()]
        for name, rows in runs.items():
            times = clock[rows]
            if ours and times[0] == 0 and times[-1] <= self._horizon:
                continue
            silences = np.flatnonzero(np.diff(times) > self._gap).tolist()
            begun = self._cells.given[rows][:, fresh].any(axis=1).argmax() if silences else 0
            for at in silences:
                silence = int(times[at + 1] - times[at])
                longest = self._horizon if self._spec.has_horizon else times[at] - times[0]
                is_new = silence > longest or not self._starts(rows[at::-1], rows)
                if is_new and begun <= at < len(rows) - 2 and self._starts(rows[at + 1 :], rows):
                    sign = f"is {self._start} again after {silence / NANOSECONDS:g} s without a row"
                    raise self._merged(rows[at + 1], f"run `{name}` {sign}", "raise `max_gap`" * named)

    def refuse_leaps(self, runs: dict[str, Rows], named: bool) -> None:
        """Refuse a run that leaps back to its start and sets off again, unless a name or the horizon holds it whole."""
        for name, rows in runs.items():
            is_interleaved = rows[-1] - rows[0] >= len(rows)
            is_long = np.ptp(self._cells.clock[rows]) > self._horizon if self._spec.has_horizon else not named
            if len(rows) < 8 or not (is_interleaved or is_long):
                continue
            rows = rows[np.isfinite(self._cells.states[rows]).all(axis=1)]
            home = self._at_start(rows)
            entries = np.flatnonzero(home[1:-1] & ~home[:-2])
            if not len(entries) or not len(entries := entries[entries < np.flatnonzero(~home)[-1]]):
                continue
            steps = np.abs(np.diff(self._cells.states[rows], axis=0))
            usual = np.maximum(np.quantile(steps, 0.8, axis=0), steps[entries + 1])  # A glitch leaps out again at once.
            leaps = (steps[entries] > _LEAP * usual) & (np.median(steps, axis=0) > 0)
            if self._spec.initial is None:  # A signal that switches leaps both ways. One that was reset crept away.
                back = np.diff(self._cells.states[rows], axis=0)
                away = np.where(back[entries] > 0, -back.min(axis=0), back.max(axis=0))
                leaps &= (steps[entries] > _LEAP * away) & (steps[entries] > _NEAR * self._spans)
            if len(found := entries[leaps.any(axis=1)]):
                sign = f"run `{name}` leaps back {'into the initial set' if self._spec.initial else 'to its start'}"
                raise self._merged(rows[found[0] + 1], sign, "add a time column" * named)

    def _merged(self, row: int, sign: str, remedy: str) -> UnclearRunsError:
        """`remedy` says how to keep a named run whole."""
        column = "add a column that names the runs (`table.episode`)"
        if self._spec.initial and self._spec.has_horizon:
            column += ", or set `episodes.start: initial_set`"
        return UnclearRunsError(
            f"{self._table.place(int(row))}: {sign}. Runs that count as one make the risk too small. If a new run "
            f"starts here, {_OWN_NAMES if remedy else column}. If it is the same run, {remedy or _ONE_RUN}."
        )

    def refuse_phases(self, runs: dict[str, Rows]) -> None:
        """Refuse blocks under label lines if they may be the phases of one run."""
        clock, firsts = self._cells.clock, np.array([rows[0] for rows in runs.values()])
        fresh = np.array([self._starts(rows) for rows in runs.values()])
        if self._timed:  # Where the time goes on, only a leap into the initial set shows a new run.
            goes_on = ((steps := clock[firsts] - clock[firsts - 1]) >= 0) & (steps <= self._gap) & (firsts > 0)
            doubtful = goes_on & (~fresh | self._at_start(firsts - 1))
        else:  # Phases differ in their words, and only the first starts where a run does.
            words = {re.sub(r"\d", "", name) for name in runs}
            doubtful = ~fresh & (len(words) == len(runs) and fresh[0] and fresh.sum() == 1)
        if doubtful.any():
            raise UnclearRunsError(
                f"{self._table.place(int(firsts[doubtful.argmax()]))}: the run above the label line may go on here. If "
                "each block of rows is a run, set `table.episode: episode`. If the file is one run, set "
                f"`table.episode: {EACH_FILE}`."
            )

    def run_column(self, used: Container[int]) -> RunColumn | None:
        """The column that most likely names the runs of a table that would be read as one."""
        table, clock = self._table, self._cells.clock
        others = [index for index, name in enumerate(table.header) if name and index not in used]
        others = [index for index in others if not _COORDINATE.search(table.header[index])]
        if not others or len(table) < 4:
            return None
        home, steps = self._at_start(slice(None)), np.diff(clock)
        jumps = (steps > self._gap) | ((steps < 0) if 2 * np.count_nonzero(steps < 0) < len(steps) else (steps > 0))
        if not (jumps.any() or (home[1:] & ~home[:-1]).any() or np.ptp(clock) > self._horizon):
            others = [index for index in others if RUN_NAME.fullmatch(table.header[index])]
        found = (column for index in others for column in self._as_run_column(index, home, jumps))
        return max(found, key=lambda column: (column.is_likely, column.stretches), default=None)

    def _as_run_column(self, index: int, home: Flags, jumps: Flags) -> Iterator[RunColumn]:
        table, name = self._table, self._table.header[index]
        is_named, sample = bool(RUN_NAME.fullmatch(name)), table.text(index, _SAMPLE)
        if 2 * len(sample.unique()) > len(sample):
            return
        if not is_named and pc.any(pc.match_substring_regex(sample, _FRACTION)).as_py():
            return
        cells = table.text(index)
        filled = np.flatnonzero(pc.not_equal(cells, "").to_numpy())  # A name may stand in its run's first row alone.
        cells = cells.take(filled)
        if len(cells) < 2 or not len(starts := filled[1:][pc.not_equal(cells[1:], cells[:-1]).to_numpy()]):
            return
        leaves = np.logical_or.reduceat(~home, np.append(0, starts))
        begin = jumps[starts - 1] | (home[starts] & leaves[:-1] & leaves[1:])
        in_turn = 2 * np.count_nonzero(begin) > len(starts) and 2 * len(starts) < len(table)
        codes = cells.combine_chunks().dictionary_encode().indices.to_numpy()
        firsts = filled[np.unique(codes, return_index=True)[1]]
        # Runs that go on side by side each begin in the initial set and leave it, and their rows leap in and out of it.
        all_set_off = home[firsts].all() and np.bincount(codes, ~home[filled]).all()
        at_once = all_set_off and (home[starts] & ~home[starts - 1]).any() and 4 * len(starts) > len(table)
        is_likely = is_named or in_turn or (at_once and self._is_smoother_apart(filled, codes))
        if is_likely or len(firsts) == len(starts) + 1:
            yield RunColumn(name, len(starts) + 1, bool(is_likely))

    def _is_smoother_apart(self, rows: Rows, codes: Rows) -> bool:
        """Whether some state takes far smaller steps among the rows of one name. Noise does not."""
        states, order = self._cells.states[rows], np.argsort(codes, kind="stable")
        apart = np.abs(np.diff(states[order], axis=0))[np.diff(codes[order]) == 0]
        return bool((2 * np.nansum(apart, axis=0) < np.nansum(np.abs(np.diff(states, axis=0)), axis=0)).any())

    def _at_start(self, rows: Rows | slice) -> Flags:
        """Which rows are in the initial set, or without one near the first of them."""
        states = self._cells.states[rows]
        return self._is_home(states, states[:_SAMPLE])

    def _starts(self, rows: Rows, run: Rows | None = None) -> bool:
        """Whether some rows begin in the initial set, or without one where a `run` or else the table does."""
        states = self._cells.states
        run_states = states[:_SAMPLE] if run is None else states[run[:_SAMPLE]]
        return bool(self._is_home(_first_values(states[rows[:_SAMPLE]]), run_states)[0])

    def _is_home(self, states: Array, run: Array) -> Flags:
        with np.errstate(all="ignore"):
            if self._spec.initial or not len(run):
                return np.asarray(self._spec.geometry.initial.contains(states))
            return np.asarray(~(np.abs(states - _first_values(run)) > _NEAR * self._spans).any(axis=1))

    @cached_property
    def _spans(self) -> Array:
        """How far each state moves in the table. It is infinite for a constant or noise, which tell no place."""
        spans = np.full(len(self._spec.state), np.inf)
        for axis, column in enumerate(self._cells.states.T):
            if len(values := column[np.isfinite(column)]) > 1:
                low, high = np.quantile(values, [0.01, 0.99], method="nearest")
                if high - low > 2 / _NEAR * np.median(np.abs(np.diff(values))):
                    spans[axis] = high - low
        return spans


def _first_values(states: Array) -> Array:
    """The first finite value of each state, as one row."""
    return np.asarray(states[np.isfinite(states).argmax(axis=0), np.arange(states.shape[1])][None])
