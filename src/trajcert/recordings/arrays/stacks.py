"""Runs of one length that are stacked in arrays of the shape (runs, rows, elements)."""

from collections.abc import Callable
from functools import cache
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trajcert import limits
from trajcert.recordings.arrays.tree import TIME, Layout, Node, Run, Steps, Stored, Unread, is_series

_FEWEST_ROWS, _MOST_RUNS = 10, 100_000


def find_stack(arrays: dict[str, Stored], asked: str | None) -> Layout | None:
    """The runs along the first axis, if `asked` names such an array, or else the times or the values show them.

    The same shape may hold one run of several joints, whose rows would count as runs and make the risk too small.
    """
    series = {name: array for name, array in arrays.items() if is_series(array)}
    is_asked = asked in series and sum(size > 1 for size in series[str(asked)].shape[:2]) == 2
    name = asked if is_asked else next((name for name, array in series.items() if len(array.shape) == 3), None)
    if name is None:
        return None
    main = series[name]
    runs, rows = main.shape[:2]
    if runs > _MOST_RUNS or prod(main.shape) > limits.ARRAY_VALUES:
        return None
    times = [array.shape for own, array in series.items() if TIME.fullmatch(own)]
    if not is_asked:
        widths = [array.shape[1] for array in series.values() if len(array.shape) > 1 and array.shape[0] == runs]
        is_timed_down = any(prod(shape) == runs for shape in times)
        if runs < 2 or is_timed_down or any(width > 1 and abs(width - rows) > 1 for width in widths):
            return None
        if not (rows >= _FEWEST_ROWS and _is_smoother_across(main.load())):
            hint = f"if the first axis of `{name}` counts the runs, set `table.episode: {name}`"
            return Layout({}, {}, [hint] * all(len(array.shape) > 2 for array in series.values()))
    stacked = {own: array for own, array in series.items() if array.shape[0] == runs}
    stacked = {own: array for own, array in stacked.items() if len(array.shape) > 1 or not TIME.fullmatch(own)}
    loads = {own: cache(array.load) for own, array in stacked.items() if prod(array.shape) <= limits.ARRAY_VALUES}
    found: dict[str, Run] = {
        str(run): {own: _layer(stacked[own], load, run) for own, load in loads.items()} for run in range(runs)
    }
    outside: dict[Steps, Stored | Unread] = {(own,): array for own, array in series.items() if own not in stacked}
    return Layout(found, outside, [f"the first axis of `{name}` is read as {runs:,} runs"], is_asked)


def _layer(array: Stored, load: Callable[[], NDArray[Any]], run: int) -> Node:
    return Stored(array.shape[1:], lambda: np.asarray(load()[run]))


def _is_smoother_across(values: NDArray[Any]) -> bool:
    """Whether values change far less along the second axis than along the first, as they do in time."""
    if values.dtype.kind != "f":
        return False
    with np.errstate(all="ignore"):
        steps = [np.abs(np.diff(values[:100, :1000].astype(float), axis=axis)) for axis in (0, 1)]
    down, across = (step[np.isfinite(step)].sum() / step.size for step in steps)
    return bool(2 * across < down)
