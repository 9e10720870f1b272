"""From a table's values to runs, by the same code that cuts a stream of messages."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from trajcert.errors import InputError
from trajcert.messages.samples import Channel, Sample, Sequel
from trajcert.runs.episode import NANOSECONDS, Episode, Reading, RowCount
from trajcert.runs.rests import PAUSED, STOPPED
from trajcert.runs.rows import NO_VALUE, PAST_HORIZON
from trajcert.spec.base import Array
from trajcert.spec.model import Spec
from trajcert.spec.sources import INVALID
from trajcert.stream.array_cutter import runs_from_initial_set, whole_run
from trajcert.stream.cutter import Mode
from trajcert.stream.offline import RecordedSamples

Faults = dict[tuple[int, str], NDArray[np.bool_]]
"""For each state index and cause, the rows in which that cause makes the state's value invalid."""
_REGULAR = {"file": whole_run, "initial_set": runs_from_initial_set}


@dataclass(frozen=True)
class Cells:
    """Some rows: their times in nanoseconds, their states, and which of those are not blank."""

    clock: NDArray[np.int64]
    states: Array
    given: NDArray[np.bool_]
    faults: Faults
    running: Array | None
    """What the trigger says in each row: 1, 0, or NaN for nothing new."""
    rests: Array | None = None
    """Why the robot waits from each row on: 0 if it does not, or NaN for nothing new."""

    def __getitem__(self, rows: slice | NDArray[np.intp]) -> Cells:
        faults = {key: own for key, every in self.faults.items() if (own := every[rows]).any()}
        running = None if self.running is None else self.running[rows]
        rests = None if self.rests is None else self.rests[rows]
        return Cells(self.clock[rows], self.states[rows], self.given[rows], faults, running, rests)

    @property
    def levels(self) -> NDArray[np.int8] | None:
        """`rests` with each blank filled from above. None if the robot never waits."""
        if self.rests is None or not (self.rests > 0).any():
            return None
        given = ~np.isnan(self.rests)
        return np.append(0, self.rests[given]).astype(np.int8)[np.cumsum(given)]

    def following(self, above: Cells, spec: Spec) -> Cells:
        """These rows, with held values and a pause carried over from the rows `above` if the time continues."""
        held = [axis for axis, source in enumerate(spec.state.values()) if source.hold and not self.given[0, axis]]
        rests = self.rests
        unsaid = rests is not None and np.isnan(rests[0])
        if not (held or unsaid) or self.clock[0] < above.clock.max():
            return self
        if rests is not None and unsaid and (levels := above.levels) is not None:
            rests = np.append(levels[-1], rests[1:])
        states, given = self.states.copy(), self.given.copy()
        for axis in held:
            if len(values := above.states[above.given[:, axis], axis]):
                states[0, axis], given[0, axis] = values[-1], True
        spec.derived.fill(states.T)
        return replace(self, states=states, given=given, rests=rests)


def cut(spec: Spec, name: str, mode: Mode, cells: Cells) -> Reading:
    """The runs in some rows. Each row is in one of them, or is counted with its cause."""
    clock, levels = cells.clock, cells.levels
    if levels is not None and (levels == STOPPED).any():
        return _resumed_run(spec, name, cells, levels)
    paused = None if levels is None else levels == PAUSED
    is_plain = mode in _REGULAR and not cells.faults and cells.given.all()
    if is_plain and (reading := _REGULAR[mode](spec, name, clock, cells.states, paused)):
        return reading
    channels = _channels(spec, cells.given)
    blank = [c for c in channels if mode == "file" and not c.held and not cells.given[:, c.columns[0]].any()]
    if blank:
        return _cut_with_unknown(spec, name, cells, blank[0].columns)
    log = RecordedSamples(spec, channels, table=True)
    _play(spec, cells, channels, log)
    timed = np.asarray(cells.given[:, [channel.columns[0] for channel in channels if not channel.held]].any(axis=1))
    held = cells.given[:, [channel.columns[0] for channel in channels if channel.held]].any(axis=1)
    first = int(np.argmax(timed | ~held))  # A held value may be given long before the run.
    reading = log.cut(name, mode, int(clock[-1]), None if timed[first] else int(clock[first]))
    empty, latest = ~timed & ~held, np.maximum.accumulate(np.where(timed, np.arange(len(clock)), 0))
    bridged = empty & timed[latest] & (np.abs(clock - clock[latest]) <= spec.gap * NANOSECONDS)
    reading.rows += RowCount(int(empty.sum()), Counter({NO_VALUE: int(empty.sum())}), bridged=int(bridged.sum()))
    if log.disorder > 3 + 0.1 * len(clock) * sum(not channel.held for channel in channels):
        raise InputError(
            "its rows are not in time order. Sort them by time, or name the column of runs in `table.episode`."
        )
    if len(channels) == 1 and len(clock) > 10 and (np.diff(clock) == 0).mean() > 0.45:
        reading.notes.append("most timestamps appear on several rows; if those are different runs, set `table.episode`")
    return reading


def _resumed_run(spec: Spec, name: str, cells: Cells, rests: NDArray[np.int8]) -> Reading:
    """A run in which the monitor stopped the robot. Only `extract` writes one, so its rows are its states."""
    times = (cells.clock - cells.clock[0]) / NANOSECONDS
    run = Episode(times, cells.states, name, stamp=int(cells.clock[0]), rests=rests).within(spec)
    return Reading([run], rows=RowCount(len(times), +Counter({PAST_HORIZON: len(times) - len(run.times)})))


def _cut_with_unknown(spec: Spec, name: str, cells: Cells, axes: list[int]) -> Reading:
    """A run in which some states are blank throughout. They are unknown, so it is stale and still counts."""
    states, given = cells.states.copy(), cells.given.copy()
    states[:, axes], given[:, axes] = np.nan, True
    reading = cut(spec, name, "file", replace(cells, states=states, given=given))
    reading.notes += [f"column `{spec.names[axis]}` is blank in every row, so the run is stale" for axis in axes]
    return reading


def _channels(spec: Spec, given: NDArray[np.bool_]) -> list[Channel]:
    """A blank cell means no new value, so columns with the same blanks are one source."""
    sources: dict[tuple[bytes, bool], Channel] = {}
    for column, (name, source) in enumerate(spec.state.items()):
        if not source.expr:
            held = source.hold and not given[:, column].all()
            channel = Channel(f"column `{name}`", [], problem="it is blank in every row.", held=held)
            sources.setdefault((given[:, column].tobytes(), held), channel).columns.append(column)
    return sorted(sources.values(), key=lambda channel: channel.held)


def _play(spec: Spec, cells: Cells, channels: list[Channel], log: RecordedSamples) -> None:
    """Give a log the rows as samples. A row's trigger, pause and held values apply to that row's state."""
    order = sorted(enumerate(channels), key=lambda entry: not entry[1].held)
    owners = {axis: index for index, channel in order for axis in channel.columns}
    faults: dict[tuple[int, int], tuple[int, str]] = {}
    for (axis, cause), rows in cells.faults.items():
        for row in np.flatnonzero(rows).tolist():
            faults.setdefault((row, owners[axis]), (axis, cause))
    changes, pauses = _changes(cells.running), _changes(cells.rests)
    table = zip(cells.clock.tolist(), cells.states.tolist(), cells.given.tolist(), strict=True)
    for row, (stamp, values, present) in enumerate(table):
        if row in changes:
            log.start(stamp) if changes[row] else log.end(stamp)
        if row in pauses:
            log.pause(pauses[row], stamp)
        kind = Sample
        for index, channel in order:
            if not present[channel.columns[0]]:
                continue
            doubt = ""
            if faults and (row, index) in faults:
                axis, cause = faults[row, index]
                doubt = f"{INVALID.format(spec.names[axis])}: {cause}"
                log.miss(index, stamp, [None] * len(channel.columns), f"in which {cause}")
            log.add(index, kind(stamp, stamp, [values[column] for column in channel.columns], doubt))
            kind = Sequel


def _changes(running: Array | None) -> dict[int, bool]:
    """The rows in which a run or a pause starts (true) or ends (false)."""
    if running is None:
        return {}
    rows = np.flatnonzero(~np.isnan(running))
    return {int(row): bool(running[row]) for row in rows[np.diff(running[rows], prepend=0) != 0]}
