"""Arrays side by side as a table, with a column for each element. An array is read only when a column of it is."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from functools import cache
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from trajcert import limits
from trajcert.errors import InputError
from trajcert.recordings.arrays.flags import is_flag, run_starts
from trajcert.recordings.arrays.stacks import find_stack
from trajcert.recordings.arrays.tree import BARE, TIME, Layout, Node, Run, Stored, Unread, arrays_of, find_runs, places
from trajcert.recordings.split_runs import EACH_FILE
from trajcert.recordings.tables.columns import loosely, matches
from trajcert.recordings.tables.states import label_columns, wanted_columns
from trajcert.recordings.tables.table import Table
from trajcert.recordings.tables.writer import OWN_COLUMNS
from trajcert.spec.model import Spec

Arrays = dict[str, Stored]
_EPISODE = "episode"
_WIDEST = 256
"""An array with more elements in a row is taken for pictures, unless the spec names it."""
_MOST_VALUES = 5 * limits.ARRAY_VALUES
_VERDICT = re.compile(r"succe|fail|passed|outcome|label|result|reward|return|score", re.I)
"""A single value with such a name is offered as a column. Others are settings."""
_INDICES = re.compile(r"(\.\d+)*")
_MAY_BE_TIME = re.compile(r"time(?!_?out)|stamp|sec|^t(\b|_)|^date", re.I)


def table_of(path: Path, root: Node, spec: Spec | None, any_axis: bool) -> tuple[Table, bool]:
    """The runs in a file, for a spec or else for a survey. With `any_axis`, time need not go down the first axis.

    Also whether `table.episode` named a group, a stack or a flag, of which the episode column was then made.
    """
    asked = spec.table.episode if spec else None
    layout = _layout(root, spec)
    found = _arrays(path, layout.runs or {path.stem: {"": root}}, spec, bool(layout.runs))
    unread = {name: leaf.cause for own in found.values() for name, leaf in own.items() if isinstance(leaf, Unread)}
    runs = {run: {name: leaf for name, leaf in own.items() if isinstance(leaf, Stored)} for run, own in found.items()}
    if layout.runs:
        _share_time(runs, layout, unread)
    names = list(dict.fromkeys(name for own in runs.values() for name in own))
    states, columns_wanted = (_states(spec), _wanted(spec)) if spec else ([], [])
    needed = _meant([*names, *unread], states)
    for name in filter(unread.__contains__, needed):
        raise InputError(f"{path}: `{name}` {unread[name]}, and is not read. Save its numbers with each run.")
    wanted = [name for name in names if _is_meant(name, columns_wanted)]
    upright = _upright(runs, names, any_axis)
    lengths = {run: _length(path, run, own, needed) for run, own in upright.items()}
    notes = layout.notes + [f"run `{run}` has no rows" for run, rows in lengths.items() if not rows and layout.runs]
    kept = {run: upright[run] for run, rows in lengths.items() if rows}
    rows = [lengths[run] for run in kept]
    if sum(rows) > limits.EPISODE_ROWS:
        raise InputError(f"{path}: has {sum(rows):,} rows, and the limit is {limits.EPISODE_ROWS:,}. Split it.")
    columns = _Columns(path, list(kept.values()), rows)
    if spec and not spec.table.columns and _has_all(needed, spec):
        # Other vectors may tell runs or sensors apart, and are kept for the signs of that. Other matrices are signals.
        wide = {name for own in kept.values() for name, array in own.items() if prod(array.shape[1:]) > 1}
        names = [name for name in names if name in wanted or name not in wide]
    if not spec:  # `next_obs` repeats `obs` a row early, and no monitor could be given it.
        names = [name for name in names if not (name.startswith("next_") and name.removeprefix("next_") in names)]
    for name in names:
        if cause := columns.add(name, name in wanted):
            if name in needed:
                raise InputError(f"{path}: `{name}` {cause}. Name another array, or correct it.")
            if not spec and not is_flag(name):
                unread[name] = cause
    if not columns.header:
        causes = "".join(f" `{name}` {cause}." for name, cause in list(unread.items())[:3])
        causes += "".join(f" {note}." for note in layout.notes)
        raise NoRowsError(f"{path}: holds no array with a row for each time, other than pictures.{causes}")
    if layout.runs:
        columns.name_runs(pa.array(list(kept)), rows)
    elif asked != EACH_FILE:
        notes += _cut(path, runs[path.stem], columns, spec)
    for cause in dict.fromkeys(unread.values()):
        first, *others = (name for name in unread if unread[name] == cause)
        notes.append(f"`{first}` {cause}, and is not read" + f". So it is with {len(others):,} more" * bool(others))
    table = Table(path, columns.header, cache(lambda index: columns.makers[index]()), sum(rows), notes=notes)
    return table, layout.as_asked or (not layout.runs and asked in runs[path.stem] and is_flag(str(asked)))


class NoRowsError(InputError):
    """A file of arrays holds no runs, but pictures or settings, say."""


def _layout(root: Node, spec: Spec | None) -> Layout:
    """The runs in groups or in a stack, unless the spec means the arrays beside them."""
    asked, flat = spec.table.episode if spec else None, Layout({}, {}, [])
    layout = find_runs(root, None if asked in (_EPISODE, EACH_FILE) else asked)
    if asked == EACH_FILE and len(layout.runs) != 1:
        return flat
    if not layout.runs:
        arrays = {"/".join(steps) or BARE: leaf for steps, leaf in layout.outside.items() if isinstance(leaf, Stored)}
        return find_stack(arrays, asked) or layout
    if spec and layout.outside:
        inside = places(next(iter(layout.runs.values())))
        meant = _meant([*inside, *map("/".join, layout.outside)], _states(spec))
        return flat if meant and not inside.keys() & meant else layout
    return layout


def _states(spec: Spec) -> list[str]:
    return [source.column or name for name, source in spec.state.items() if not source.expr]


def _wanted(spec: Spec) -> list[str]:
    tags = [*(spec.table.where or ()), *(name for source in spec.state.values() for name in source.where or ())]
    return [*wanted_columns(spec), *spec.table.time_columns, *tags, spec.table.episode or _EPISODE]


def _is_meant(array: str, columns: Iterable[str]) -> bool:
    """Whether one of the columns is this array, or an element of it."""
    own = loosely(array)
    return any(name.startswith(own) and _INDICES.fullmatch(name, len(own)) for name in map(loosely, columns))


def _meant(arrays: list[str], columns: list[str]) -> list[str]:
    """The arrays that hold some columns. As in a table, `data` means `Data` only if nothing is spelt exactly so."""
    found = []
    for column in columns:
        exact = column.partition("[")[0]
        found += [exact] if exact in arrays else [name for name in arrays if _is_meant(name, [column])]
    return list(dict.fromkeys(found))


def _has_all(arrays: Collection[str], spec: Spec) -> bool:
    """Whether each state is plainly one of these arrays, so that no other is needed to work it out."""
    is_plain = not any(source.topic for source in spec.state.values())
    return is_plain and all(any(_is_meant(name, [column]) for name in arrays) for column in _states(spec))


def _arrays(
    path: Path, runs: dict[str, Run], spec: Spec | None, is_grouped: bool
) -> dict[str, dict[str, Stored | Unread]]:
    """The arrays of each run. Opening one takes as long as reading it, so only those of use are opened, if known."""
    for name, run in runs.items():
        for part in run.values():
            if isinstance(part, Unread):
                raise InputError(f"{path}: run `{name}` {part.cause}. No run may be left out: save it in this file.")
    only = None
    if spec and is_grouped:
        known, wanted = places(next(iter(runs.values()))), [*_wanted(spec), *OWN_COLUMNS]
        required = [*spec.table.time_columns, *(label_columns(spec.outcome) if spec.outcome else [])]
        if _has_all(known, spec) and all(any(_is_meant(name, [column]) for name in known) for column in required):
            only = {name: at for name, at in known.items() if _is_meant(name, wanted) or _MAY_BE_TIME.search(name)}
    found = {name: arrays_of(run, only) for name, run in runs.items()}
    if only:  # A run that lacks an array must not pass for an empty one.
        found |= {name: arrays_of(runs[name]) for name, own in found.items() if len(own) < len(only)}
    return found


def _share_time(runs: dict[str, Arrays], layout: Layout, unread: dict[str, str]) -> None:
    """Give runs that have no times those beside them. Other signals there belong to no run."""
    is_timed = any(TIME.fullmatch(name) for own in runs.values() for name in own)
    for steps, leaf in layout.outside.items():
        name = "/".join(steps)
        if steps[0] == "mask":  # robomimic's lists of runs for training and for testing.
            continue
        if isinstance(leaf, Unread):
            unread[name] = leaf.cause
        elif prod(leaf.shape) > 1 and TIME.fullmatch(name) and not is_timed:
            for own in runs.values():
                own[steps[-1]] = leaf
        elif prod(leaf.shape) > 1 and not any(name in own for own in runs.values()):
            unread[name] = "lies outside the runs"


def _upright(runs: dict[str, Arrays], names: list[str], any_axis: bool) -> dict[str, Arrays]:
    """The arrays with time down their first axis. Each is turned alike in all runs, however short one is."""
    turned: dict[str, Arrays] = {run: {} for run in runs}
    for name in names:
        having = [own for own in runs.values() if name in own]
        sample = max(having, key=lambda own: prod(own[name].shape))
        shape, axis = sample[name].shape, 0
        if len(shape) > 1:
            vectors = {key: prod(one.shape) for key, one in sample.items() if 1 < prod(one.shape) == max(one.shape)}
            times = [size for key, size in vectors.items() if TIME.fullmatch(key)]
            shapes = {own[name].shape for own in having if len(own[name].shape) == len(shape) and all(own[name].shape)}
            ends = (0, len(shape) - 1)
            varying = [end for end in ends if len({other[end] for other in shapes}) > 1]
            timed = [end for end in ends if shape[end] in times or shape[end] + 1 in times]
            if any_axis:
                axis = (varying or timed or [max(ends, key=shape.__getitem__)])[0]
            elif len(shape) == 2:
                axis = (varying or timed or [0])[0]
        for run, own in runs.items():
            if name in own:
                turned[run][name] = _turned(own[name]) if axis and len(own[name].shape) > 1 else own[name]
    return turned


def _turned(array: Stored) -> Stored:
    return Stored((array.shape[-1], *array.shape[:-1]), lambda: np.moveaxis(array.load(), -1, 0))


def _length(path: Path, run: str, arrays: Arrays, needed: list[str]) -> int:
    """The rows of a run: those of the spec's states, or of its times, or of most of its numbers."""
    lengths = {name: array.shape[0] for name, array in arrays.items() if array.shape}
    if lacking := [name for name in needed if name not in arrays]:
        if any(rows > 1 for rows in lengths.values()):
            raise InputError(f"{path}: run `{run}` has no array `{lacking[0]}`. No run may be left out: restore it.")
        return 0
    if own := [lengths[name] for name in needed if name in lengths]:
        return max(own)
    votes: Counter[int] = Counter()
    for name, rows in lengths.items():
        if (width := prod(arrays[name].shape[1:])) <= _WIDEST and rows > 1:
            votes[rows] += rows * (limits.ARRAY_VALUES if TIME.fullmatch(name) else min(width, 4))
    usual = max(votes, key=votes.__getitem__, default=int(1 in lengths.values() and len(arrays) > 1))
    return usual + (usual + 1 in votes and not any(TIME.fullmatch(n) and lengths[n] == usual for n in lengths))


def _cut(path: Path, arrays: Arrays, columns: _Columns, spec: Spec | None) -> list[str]:
    """Name the runs of flat arrays by their flags, unless a column names them. Returns notes."""
    asked = spec.table.episode if spec else None
    flags = {name: array for name, array in arrays.items() if is_flag(name) and prod(array.shape) > 1}
    if asked in flags:
        flags = {asked: flags[asked]}
    elif matches(columns.header, asked or _EPISODE) or asked not in (None, _EPISODE):
        return []
    starts, notes = run_starts(path, flags, columns.size, is_sure=not spec or asked in flags)
    if len(starts) > 1 or asked in flags:
        names = [str(number) for number in range(len(starts))] if len(starts) > 1 else [path.stem]
        columns.name_runs(pa.array(names), np.diff(starts, append=columns.size).tolist())
    return notes


class _Columns:
    """The columns of some runs, one run below the other."""

    def __init__(self, path: Path, runs: list[Arrays], rows: list[int]) -> None:
        self._path, self._runs, self._rows, self._values = path, runs, rows, 0
        self.size = sum(rows)
        self.header: list[str] = []
        self.makers: list[Callable[[], pa.ChunkedArray]] = []

    def name_runs(self, names: pa.Array, rows: list[int]) -> None:
        """Add the episode column."""
        self.header = [_EPISODE, *(f"{name} (array)" if loosely(name) == _EPISODE else name for name in self.header)]
        self.makers.insert(0, lambda: pa.chunked_array([names.take(np.repeat(np.arange(len(rows)), rows))]))

    def add(self, name: str, is_wanted: bool) -> str:
        """Add the columns of an array, or say why not. Pictures and settings are passed over in silence."""
        shapes = [(own[name].shape, rows) for own, rows in zip(self._runs, self._rows, strict=True) if name in own]
        if all(prod(shape) <= 1 for shape, _ in shapes) and any(rows > 1 for _, rows in shapes):
            if not (is_wanted or _VERDICT.search(name)):
                return ""
            elements: set[tuple[int, ...]] = {()}
        else:
            elements = {tuple(size for size in shape[1:] if size != 1) for shape, _ in shapes if all(shape)}
            widest = max(map(prod, elements), default=0)
            if not widest or widest > (limits.ARRAY_LENGTH if is_wanted else _WIDEST):
                return f"has over {limits.ARRAY_LENGTH:,} elements in a row" * bool(widest and is_wanted)
            if len(elements) > 1:
                return "has another shape in each run"
            if any(not shape or abs(shape[0] - rows) > 1 for shape, rows in shapes):
                return "has another number of rows than its run"
        (element,) = elements
        if self.size * prod(element) > limits.ARRAY_VALUES:
            return f"has over {limits.ARRAY_VALUES:,} values"
        whole = cache(lambda: self._whole(name, prod(element)))
        for position, index in enumerate(np.ndindex(element)):
            self.header.append(name + "".join(f"[{step}]" for step in index))
            self.makers.append(lambda position=position: _column(*whole(), position))  # type: ignore[misc]
        return ""

    def _whole(self, name: str, width: int) -> tuple[NDArray[Any], NDArray[np.bool_] | None]:
        """An array in all runs, and its blank rows. The last of T actions beside T + 1 states is held, but no time."""
        self._values += self.size * width
        if self._values > _MOST_VALUES:
            raise InputError(f"{self._path}: has over {_MOST_VALUES:,} values. Split it.")
        parts, blanks, end = [], [], 0
        for own, rows in zip(self._runs, self._rows, strict=True):
            end += rows
            part = own[name].load().reshape(-1, width) if name in own else np.empty((0, width), bool)
            if 0 < len(part) < rows and not _MAY_BE_TIME.search(name):
                part = np.concatenate([part, np.repeat(part[-1:], rows - len(part), axis=0)])
            parts.append(part[:rows])
            if len(part) < rows:
                blanks.append(slice(end - rows + len(part), end))
                parts.append(np.zeros((rows - len(part), width), part.dtype))
        blank = np.zeros(self.size, bool)
        for span in blanks:
            blank[span] = True
        return parts[0] if len(parts) == 1 else np.concatenate(parts), blank if blanks else None


def _column(values: NDArray[Any], blank: NDArray[np.bool_] | None, position: int) -> pa.ChunkedArray:
    column, kind = values[:, position], values.dtype.kind
    if kind in "SU":
        column = np.char.strip(np.char.decode(column, errors="replace") if kind == "S" else column)
    elif kind in "Mm":
        column = column.astype(f"{kind}8[ns]")
    elif kind == "b" or (kind == "f" and column.itemsize not in (4, 8)):
        column = column.astype(np.int8 if kind == "b" else np.float64)
    return pa.chunked_array([pa.array(np.ascontiguousarray(column, column.dtype.newbyteorder("=")), mask=blank)])
