"""Cutting flat arrays into runs, by flags such as `terminals`."""

import re
from collections.abc import Mapping
from math import prod
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from trajcert.errors import UnclearRunsError, count
from trajcert.recordings.arrays.tree import Stored
from trajcert.recordings.split_runs import EACH_FILE

_LAST = re.compile(r"(.*/)?(is_)?(terminals?|dones?|time_?outs?|(termin|trunc)at(ed|ions?)|last)", re.I)
_FIRST = re.compile(r"(.*/)?(episode_starts?|is_first)", re.I)
_ENDS = re.compile(r"(.*/)?(episode|traj|ep)_(?P<kind>ends|lengths|lens)", re.I)


def is_flag(name: str) -> bool:
    """Whether an array of this name tells where runs end."""
    return any(pattern.fullmatch(name) for pattern in (_LAST, _FIRST, _ENDS))


def run_starts(path: Path, flags: Mapping[str, Stored], rows: int, is_sure: bool) -> tuple[NDArray[np.intp], list[str]]:
    """The first row of each run, and notes. Unless `is_sure`, a flag that may not mean the end of a run is refused."""
    starts, lasting, closed = [np.zeros(1, np.intp)], [], False
    remedy = f"Name the array that ends each run in `table.episode`, or set it to `{EACH_FILE}` if the file is one run."
    for name, flag in flags.items():
        size, listed = prod(flag.shape), _ENDS.fullmatch(name)
        if size > rows + 1 or not (listed or size >= rows - 1) or size != max(flag.shape, default=1):
            cause = f"`{name}` has the shape {flag.shape}, so it cannot cut {rows:,} rows into runs"
            raise UnclearRunsError(f"{path}: {cause}. {remedy}")
        values = flag.load().ravel()
        if values.dtype.kind not in "biuf" or not (listed or ((values == 0) | (values == 1)).all()):
            raise UnclearRunsError(f"{path}: `{name}` holds other values than 0 and 1. {remedy}")
        if listed:
            cuts = (values if listed["kind"].lower() == "ends" else np.cumsum(values)).astype(np.intp)
            if not size or (np.diff(cuts, prepend=0) <= 0).any() or not rows - 1 <= cuts[-1] <= rows:
                raise UnclearRunsError(f"{path}: `{name}` does not add up to the {rows:,} rows. {remedy}")
            cuts, closed = cuts[:-1], True
        else:
            marked = np.flatnonzero(values)
            apart = np.diff(marked) > 1
            lasting += [name] * (not apart.all())
            if _FIRST.fullmatch(name):
                cuts, closed = marked[np.append(True, apart)[: len(marked)]], True
            else:
                cuts = marked[np.append(apart, True)[: len(marked)]] + 1
                cuts, closed = cuts[cuts < size], closed or bool(values[-1:].any())
        starts.append(cuts[cuts < rows])
    found = np.unique(np.concatenate(starts))
    if len(found) == 1:
        return found, []
    if lasting and not is_sure:
        raise UnclearRunsError(
            f"{path}: `{lasting[0]}` stays true for several rows, so it may mark a goal and not the end of a run. "
            f"A run that counts as two makes the risk too small. {remedy}"
        )
    note = f"cut into {count(len(found), 'run')} by {' and '.join(f'`{name}`' for name in flags)}"
    return found, [note + ". The last has no end mark, and may be cut off" * (not closed)]
