"""A time column in nanoseconds, from seconds, other units or dates."""

import re
from collections.abc import Iterable
from decimal import Decimal

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from trajcert.logs.tables.dates import LARGEST, dates
from trajcert.logs.tables.grid import Grid
from trajcert.logs.tables.numbers import spelt_numbers
from trajcert.runs.episode import NANOSECONDS
from trajcert.spec.base import Array

UNIT_SUFFIX = re.compile(r"[\s_/(\[]+(s|secs?|seconds|ms|us|\u00b5s|ns|nsec)[)\]]?$", re.I)
_UNITS = {"ms": 1e-3, "us": 1e-6, "\u00b5s": 1e-6, "ns": 1e-9, "nsec": 1e-9}
_ROS1_TIMES = ("%time", "field.header.stamp")


def stamps(
    grid: Grid, index: int, scale: float | None, gap: float, runs: Iterable[NDArray[np.intp]] | None
) -> NDArray[np.int64]:
    """The time of each row. Without a `scale`, the unit comes from the column's name or is plain from its size.

    With the rows of each of the `runs`, times that a spreadsheet has rounded are refused.
    """
    cells = grid.column(index)
    if "" in cells:
        raise grid.error(cells.index(""), index, "the time is blank. Every row needs one.")
    if pa.types.is_timestamp(kind := grid.cells(index).type) or pa.types.is_duration(kind):
        unit_ns = {"s": NANOSECONDS, "ms": 1_000_000, "us": 1_000, "ns": 1}[kind.unit]
        found: NDArray[np.int64] = grid.cells(index).cast(pa.int64()).to_numpy() * unit_ns
    elif ":" in cells[0]:
        found = dates(grid, index, cells)
    else:
        values, cells = spelt_numbers(grid, index)
        if not np.isfinite(values).all():
            raise grid.error(int(np.argmin(np.isfinite(values))), index, "the time is not finite. Every row needs one.")
        unit = Decimal(repr(scale or _scale(grid, index, values, gap))) * NANOSECONDS
        largest = float(np.abs(values).max()) * float(unit)
        if largest > LARGEST:
            raise grid.error(int(np.abs(values).argmax()), index, "the time is too large. Check `table.time_scale`.")
        # A float holds the nanoseconds of some days, but not those of a Unix time.
        exact = largest > 1e14
        found = np.array(
            [round(Decimal(c) * unit) for c in cells] if exact else np.rint(values * float(unit)), np.int64
        )
    if runs is None:
        return found
    distinct = sum(1 + np.count_nonzero(np.diff(found[rows])) for rows in runs)
    if len(found) > 10 and 2 * distinct < len(found) and ("E+" in cells[0].upper() or ":" in cells[0]):
        cause = f"{len(found)} rows have only {distinct} different times: a spreadsheet rounded them. Use the original."
        raise grid.error(0, index, cause)
    return found


def _scale(grid: Grid, index: int, values: Array, gap: float) -> float:
    name = grid.header[index].lower()
    if suffix := UNIT_SUFFIX.search(name):
        return _UNITS.get(suffix[1], 1.0)
    steps = np.diff(values)
    step = float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0
    size, whole = float(np.median(np.abs(values))), bool((values % 1 == 0).all())
    if name in _ROS1_TIMES and whole:
        return 1e-9
    for scale in (1e-9, 1e-6, 1e-3):
        if 5e8 < size * scale < 4e9 and step * scale < 60:  # A Unix time of our era.
            return scale
    if (whole and len(values) > 3 and step >= 2 * gap and step >= 4) or (2e4 < size < 8e4 and 0 < step < 2e-5):
        raise grid.error(
            0,
            index,
            f"rows are {step:g} apart, which does not look like seconds. Set `table.time_scale` to the seconds in one "
            "unit: 1e-3, 1e-6, 1e-9, 86400 for a spreadsheet's days, or 1.",
        )
    return 1.0
