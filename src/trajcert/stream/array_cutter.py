"""Offline fast path: finds the runs in regular data with array operations, without a `Timeline`.

Data is regular if each row has every state, and comes after the row before it by at most `max_gap`.
"""

from bisect import bisect_right
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from trajcert import limits
from trajcert.runs.breach import Breach
from trajcert.runs.episode import NANOSECONDS, Episode, Reading, RowCount, too_long
from trajcert.runs.rows import BETWEEN_RUNS, PAST_HORIZON
from trajcert.spec.base import TOLERANCE, Array
from trajcert.spec.model import Spec

_ROWS_AT_ONCE = 1 << 15
_ROWS_AHEAD = 1 << 10


def whole_run(spec: Spec, name: str, stamps: NDArray[np.int64], states: Array) -> Reading | None:
    """The one run that starts with the first row. None if the data is not regular."""
    if not _is_regular(spec, stamps):
        return None
    if len(stamps) > limits.EPISODE_ROWS:
        raise too_long(f"Run `{name}`")
    end = _end(spec, stamps, 0)
    run, rows = _run(spec, name, stamps, states, 0, end), _count(len(stamps), end, PAST_HORIZON)
    return Reading([run], breaches=_breaches(spec, stamps, states, [(0, end)]), rows=rows)


def runs_from_initial_set(spec: Spec, name: str, stamps: NDArray[np.int64], states: Array) -> Reading | None:
    """A run starts at each state in the initial set, unless one is open. None if the data is not regular."""
    if not _is_regular(spec, stamps):
        return None
    spans: list[tuple[int, int]] = []
    row = 0
    while row < len(stamps):
        ahead = states[row : row + _ROWS_AHEAD]
        with np.errstate(all="ignore"):
            starts = np.flatnonzero(spec.geometry.initial.contains(ahead) & np.isfinite(ahead).all(axis=1))
        if len(starts):
            start = row + int(starts[0])
            row = _end(spec, stamps, start)
            spans.append((start, row))
        else:
            row += len(ahead)
    names = [name] if len(spans) == 1 else [f"{name}#{number + 1}" for number in range(len(spans))]
    runs = [_run(spec, name, stamps, states, *span) for name, span in zip(names, spans, strict=True)]
    rows = _count(len(stamps), sum(end - start for start, end in spans), BETWEEN_RUNS)
    return Reading(runs, breaches=_breaches(spec, stamps, states, spans), rows=rows)


def _count(total: int, used: int, cause: str) -> RowCount:
    return RowCount(total, Counter({cause: total - used} if used < total else None))


def _is_regular(spec: Spec, stamps: NDArray[np.int64]) -> bool:
    parts = (stamps[row : row + _ROWS_AT_ONCE + 1] for row in range(0, len(stamps) - 1, _ROWS_AT_ONCE))
    steps = (part[1:] - part[:-1] for part in parts)
    return all(step.min() > 0 and step.max() <= spec.gap * NANOSECONDS for step in steps)


def _end(spec: Spec, stamps: NDArray[np.int64], start: int) -> int:
    """The first row after the horizon of a run."""
    origin = int(stamps[start])
    if (int(stamps[-1]) - origin) / NANOSECONDS <= spec.horizon:
        return len(stamps)
    return bisect_right(stamps, spec.horizon + TOLERANCE, start, key=lambda stamp: (int(stamp) - origin) / NANOSECONDS)


def _run(spec: Spec, name: str, stamps: NDArray[np.int64], states: Array, start: int, end: int) -> Episode:
    before = states[start - 1].tolist() if start and np.isfinite(states[start - 1]).all() else None
    times = (stamps[start:end] - stamps[start]) / NANOSECONDS
    lasted = spec.horizon if end < len(stamps) else None
    return Episode(times, states[start:end], name, end=lasted, stamp=int(stamps[start]), before=before).within(spec)


def _breaches(spec: Spec, stamps: NDArray[np.int64], states: Array, spans: list[tuple[int, int]]) -> list[Breach]:
    """Each entry into the unsafe set outside the runs."""
    if not (unsafe := spec.geometry.unsafe) or spans == [(0, len(stamps))]:
        return []

    def inside(rows: Array) -> NDArray[np.bool_]:
        with np.errstate(all="ignore"):
            held = [p.contains(rows) & np.isfinite(rows[:, sorted(p.axes)]).all(axis=1) for p in unsafe.parts()]
        return np.asarray(np.any(held, axis=0))

    edges, entries = [0, *(row for span in spans for row in span), len(stamps)], []
    for first, end in zip(edges[::2], edges[1::2], strict=True):
        for row in range(first, end, _ROWS_AT_ONCE):
            now = inside(states[max(row - 1, 0) : min(row + _ROWS_AT_ONCE, end)])
            now = now if row else np.append(False, now)
            entries += (row + np.flatnonzero(now[1:] & ~now[:-1])).tolist()
    return [Breach.at(spec, int(stamps[row] - stamps[0]) / NANOSECONDS, states[row].tolist()) for row in entries]
