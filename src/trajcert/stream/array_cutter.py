"""Offline fast path: finds the runs in regular data with array operations, without a `Timeline`.

Data is regular if each row has every state, and comes after the row before it by at most `max_gap`. Arrays only
find the rows at which something may happen. The rules that `Cutter` and its sinks use then decide.
"""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from trajcert import limits
from trajcert.runs.breach import Breach, UnsafeEntries
from trajcert.runs.episode import NANOSECONDS, Episode, Reading, RowCount, too_long
from trajcert.runs.rows import BETWEEN_RUNS, PAST_HORIZON
from trajcert.spec.base import Array
from trajcert.spec.model import Spec
from trajcert.spec.regions import Region
from trajcert.stream.cutter import is_past_horizon
from trajcert.stream.run_start import can_start

Spans = list[tuple[int, int]]
Paused = NDArray[np.bool_] | None
"""Whether the robot waits in each row, if it ever does."""
_ROWS_AT_ONCE = 1 << 15
_ROWS_AHEAD = 1 << 10


def whole_run(spec: Spec, name: str, stamps: NDArray[np.int64], states: Array, paused: Paused = None) -> Reading | None:
    """The one run that starts with the first row. None if the data is not regular."""
    if not _is_regular(spec, stamps):
        return None
    if len(stamps) > limits.EPISODE_ROWS:
        raise too_long(f"Run `{name}`")
    return _reading(spec, name, stamps, states, paused, [(0, _end(spec, stamps, 0))], PAST_HORIZON)


def runs_from_initial_set(
    spec: Spec, name: str, stamps: NDArray[np.int64], states: Array, paused: Paused = None
) -> Reading | None:
    """A run starts at each state in the initial set, unless one is open. None if the data is not regular."""
    if not _is_regular(spec, stamps):
        return None
    spans: Spans = []
    initial, row = spec.geometry.initial, 0
    while row < len(stamps):
        ahead = states[row : row + _ROWS_AHEAD]
        with np.errstate(all="ignore"):
            likely = map(int, row + np.flatnonzero(initial.contains(ahead)))
        if (start := next((at for at in likely if can_start(initial, states[at].tolist())), None)) is not None:
            row = _end(spec, stamps, start)
            spans.append((start, row))
        else:
            row += len(ahead)
    return _reading(spec, name, stamps, states, paused, spans, BETWEEN_RUNS)


def _reading(
    spec: Spec, name: str, stamps: NDArray[np.int64], states: Array, paused: Paused, spans: Spans, cause: str
) -> Reading:
    names = [name] if len(spans) == 1 else [f"{name}#{number + 1}" for number in range(len(spans))]
    runs = [_run(spec, name, stamps, states, paused, *span) for name, span in zip(names, spans, strict=True)]
    rows = RowCount(len(stamps), +Counter({cause: len(stamps) - sum(end - start for start, end in spans)}))
    return Reading(runs, breaches=_breaches(spec, stamps, states, spans), rows=rows)


def _is_regular(spec: Spec, stamps: NDArray[np.int64]) -> bool:
    parts = (stamps[row : row + _ROWS_AT_ONCE + 1] for row in range(0, len(stamps) - 1, _ROWS_AT_ONCE))
    steps = (part[1:] - part[:-1] for part in parts)
    return all(step.min() > 0 and step.max() <= spec.gap * NANOSECONDS for step in steps)


def _end(spec: Spec, stamps: NDArray[np.int64], start: int) -> int:
    """The first row after the horizon of a run."""
    origin = int(stamps[start])
    if not is_past_horizon(spec.horizon, int(stamps[-1]) - origin):
        return len(stamps)
    return bisect_left(stamps, True, start, key=lambda stamp: is_past_horizon(spec.horizon, int(stamp) - origin))


def _run(
    spec: Spec, name: str, stamps: NDArray[np.int64], states: Array, paused: Paused, start: int, end: int
) -> Episode:
    before = states[start - 1].tolist() if start and np.isfinite(states[start - 1]).all() else None
    times = (stamps[start:end] - stamps[start]) / NANOSECONDS
    lasted = spec.horizon if end < len(stamps) else None
    stamp, rests = int(stamps[start]), None if paused is None else paused[start:end]
    return Episode(times, states[start:end], name, end=lasted, stamp=stamp, before=before, rests=rests).within(spec)


def _breaches(spec: Spec, stamps: NDArray[np.int64], states: Array, spans: Spans) -> list[Breach]:
    """Each entry into the unsafe set outside the runs."""
    if not spec.geometry.unsafe or spans == [(0, len(stamps))]:
        return []
    entries, breaches = UnsafeEntries(spec), []
    edges = [0, 0, *(row for span in spans for row in span), len(stamps)]
    for run, first, end in zip(edges[:-1:2], edges[1::2], edges[2::2], strict=True):
        # A finite last state tells all that matters of the run before.
        begin = first - 1 if first and np.isfinite(states[first - 1]).all() else run
        for row in _changes(entries.parts, states, begin, end) if end < len(stamps) or first < end else ():
            if (part := entries.follow(values := states[row].tolist())) and row >= first:
                breaches.append(Breach.at(spec, int(stamps[row] - stamps[0]) / NANOSECONDS, values, part))
    return breaches


def _changes(parts: list[Region], states: Array, begin: int, end: int) -> Iterator[int]:
    """The first row, and each at which a part may see something other than in the row before."""
    for row in range(begin, end, _ROWS_AT_ONCE):
        rows = states[row : min(row + _ROWS_AT_ONCE, end)]
        with np.errstate(all="ignore"):
            seen = np.column_stack([np.isfinite(rows), *(part.contains(rows) for part in parts)])
        yield row
        yield from (row + 1 + np.flatnonzero((seen[1:] != seen[:-1]).any(axis=1))).tolist()
