"""From a text table's cells to columns that a spec can name, whichever program exported it."""

import re
from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from trajcert.errors import InputError
from trajcert.recordings.tables.csv_cells import NUMERIC, trimmed, with_elements
from trajcert.recordings.tables.header import Layout
from trajcert.recordings.tables.key_value import by_signal
from trajcert.recordings.tables.numbers import numbers
from trajcert.recordings.tables.table import Table

TUM = ["timestamp", "tx", "ty", "tz", "qx", "qy", "qz", "qw"]
_STAMP = re.compile(r"[0-9]{1,10} [0-9]{1,9}")


def named(table: Table, layout: Layout) -> Table:
    """The table with names that tell its columns apart. A name that is replaced becomes the column's alias."""
    if not layout.has_header:
        return replace(table, header=_guessed(layout), has_header=False)
    counts = Counter(filter(None, table.header))
    is_repeated = any(count > 1 for count in counts.values())
    if not is_repeated and not layout.stack.groups:
        return table
    groups = layout.stack.groups or _parents(layout)
    full = [".".join(filter(None, parts)) for parts in zip(groups, table.header, strict=True)]
    # `W` goes with `X`, `Y` and `Z`, though only they are repeated.
    longer = [counts[name] > 1 or (is_repeated and len(name) == 1 and name != "t") or not name for name in table.header]
    header = [new if use else old for old, new, use in zip(table.header, full, longer, strict=True)]
    aliases = [old if use else new for old, new, use in zip(table.header, full, longer, strict=True)]
    counts = Counter(filter(None, header))
    header = [f"{name} (column {index + 1})" if counts[name] > 1 else name for index, name in enumerate(header)]
    return replace(table, header=header, aliases=aliases)


def with_names(table: Table, names: list[str] | None) -> Table:
    """The table with the names of `table.columns`, unless a header of its own says otherwise."""
    if not names:
        return table
    width = len(table.header) - table.added
    moved = any(name in names and name != given for name, given in zip(table.header, names, strict=False))
    if table.has_header and (moved or width != len(names)):
        return table
    if width != len(names):
        raise InputError(
            f"{table.place(0)}: has {width} columns, but `table.columns` names {len(names)}. Name them all, or give "
            "each state its position instead, as in `column: 4`."
        )
    new = dict(zip(table.header, names, strict=False))
    elements = (name.rpartition("[") for name in table.header[width:])
    added = [new.get(array, array) + bracket + rest for array, bracket, rest in elements]
    return replace(table, header=names + added, aliases=table.header if table.has_header else (), has_header=True)


def _guessed(layout: Layout) -> list[str]:
    """Names for a table with no header: the known ones of a TUM file or `ros2 topic echo --csv`, else positions."""
    rows = [trimmed(row) for row in layout.sample]
    positions = [str(index + 1) for index in range(len(layout.names))]
    if len(positions) == len(TUM) and _ends_in_rotation(rows, layout.delimiter):
        return list(TUM)
    stamped = all(len(r) > 3 and _STAMP.fullmatch(" ".join(r[:2])) and not NUMERIC.fullmatch(r[2]) for r in rows)
    if stamped and max(int(row[1]) for row in rows) >= 1_000_000:
        return ["header.stamp.sec", "header.stamp.nanosec", "header.frame_id", *positions[3:]]
    return positions


def _ends_in_rotation(rows: list[list[str]], delimiter: str) -> bool:
    """Whether rows of 8 numbers end in a unit quaternion. In space-separated rows, all zeros (unknown) counts too."""
    try:
        values = np.array([[float(cell.replace(",", ".")) for cell in row] for row in rows if len(row) == len(TUM)])
    except ValueError:
        return False
    lengths = np.hypot.reduce(values[:, 4:], axis=1)
    lengths = lengths[np.isfinite(lengths)]
    return len(lengths) > 0 and bool(((np.abs(lengths - 1) < 0.02) | ((lengths == 0) & (delimiter == " "))).all())


def _parents(layout: Layout) -> list[str]:
    """The path above each column of a flattened message, where a part such as `position` is a column of blanks.

    The depth of a part is not written down. So n blank columns in a row replace the last n steps of the path,
    or all of it after a header's stamp.
    """
    path: list[str] = []
    fresh: list[str] = []
    parents = []
    for index, name in enumerate(layout.names):
        if name and not any(cell.strip() for row in layout.sample for cell in row[index : index + 1]):
            fresh.append(name)
            parents.append("")
            continue
        if fresh:
            path, fresh = ([] if "stamp" in path else path[: -len(fresh)]) + fresh, []
        depth = 1 if name == "covariance" else len(path)  # It follows the parts of its `pose` or `twist`.
        parents.append(".".join(path[:depth]) if name else "")
    return parents


def as_columns(table: Table, layout: Layout) -> Table:
    """The table with one column for each signal, and a name of its own for each column."""
    table = with_elements(named(table, layout), layout.sample)
    if layout.stack.rate:
        return table.with_columns({"Time (s)": partial(_vicon_seconds, table, layout.stack.rate)})
    return by_signal(table)


def _vicon_seconds(table: Table, rate: float) -> pa.ChunkedArray:
    """Vicon counts frames from 1. A device that is faster than the cameras counts sub-frames within each, from 0."""
    frames, sub_frames = numbers(table, 0)[0], np.nan_to_num(numbers(table, 1)[0])
    return pa.chunked_array([((frames - 1) * (sub_frames.max() + 1) + sub_frames) / rate])
