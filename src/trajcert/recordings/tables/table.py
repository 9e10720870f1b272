"""A table's named columns, whichever file they came from."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from trajcert.errors import InputError

Lines = Sequence[int] | NDArray[np.uint32]


@dataclass(frozen=True)
class Labels:
    """What a table says of its runs' outcomes."""

    rows: NDArray[np.float64]
    """For each row: 1 for success, 0 for another value, and NaN for a blank."""
    values: list[str]
    """The different values, as they are written."""
    note: str = ""
    """Why there are none."""

    def joined(self, target: NDArray[np.intp], size: int) -> Labels:
        """The labels once each row has been joined into its `target`, of `size` rows."""
        rows = np.full(size, np.nan)
        np.fmax.at(rows, target, self.rows)
        return replace(self, rows=rows)


@dataclass(frozen=True)
class Table:
    """Columns of one length. `len(table)` is the number of rows."""

    path: Path
    header: list[str]
    cells: Callable[[int], pa.ChunkedArray]
    """The column with a given index: numbers, timestamps or trimmed text. A blank cell is null, or empty text."""
    size: int
    lines: Lines | None = None
    """The line of the file on which each row stands, if the file has lines."""
    delimiter: str = ","
    written: Callable[[int, int | None], pa.ChunkedArray] | None = None
    """The original text of a column that `cells` gives as numbers: all rows, or at least the number asked for."""
    aliases: Sequence[str] = ()
    """A second name for each column, if any has one. Columns may share it."""
    has_header: bool = True
    has_positions: bool = True
    """Whether its columns are those of the file, and not runs that were put one under another."""
    added: int = 0
    """How many of the last columns are worked out from others, and so have no position in the file."""
    left_out: Mapping[str, int] = field(default_factory=dict)
    """For each cause, how many rows of the file were dropped before the table is cut into runs."""
    kept: NDArray[np.intp] | None = None
    """Which row of the file each row is, from 0, if some were dropped or joined."""
    as_written: Table | None = None
    """The table with a row for each signal and time, if this one was made from it."""
    labels: Labels | None = None
    notes: Sequence[str] = ()
    """What the user should know of how the file became this table."""
    rate: tuple[float, str] | None = None
    """The rows in a second and the name of the setting, if the file states them. Only a draft uses it."""

    @staticmethod
    def of(path: Path, arrow: pa.Table, lines: Lines | None = None, delimiter: str = ",") -> Table:
        """The columns of an Arrow table."""
        return Table(path, arrow.column_names, arrow.column, arrow.num_rows, lines, delimiter)

    def with_columns(self, columns: Mapping[str, Callable[[], pa.ChunkedArray]]) -> Table:
        """The table with more columns, each of which is worked out when it is asked for."""
        if not columns:
            return self
        width, makers = len(self.header), list(columns.values())
        more = Table(self.path, list(columns), lambda index: makers[index](), self.size)
        return replace(
            self,
            header=[*self.header, *columns],
            cells=lambda index: self.cells(index) if index < width else more.cells(index - width),
            written=lambda index, rows: self.text(index, rows) if index < width else more.text(index - width, rows),
            added=self.added + len(columns),
        )

    def only(self, rows: NDArray[np.intp], cause: str) -> Table:
        """The table with just these rows, in this order. The others are counted in `left_out`."""
        if len(rows) == self.size and (np.diff(rows) > 0).all():
            return self

        def written(index: int, count: int | None) -> pa.ChunkedArray:
            return self.text(index, int(rows[:count].max(initial=0)) + 1 if count else None).take(rows[:count])

        return replace(
            self,
            cells=lambda index: self.cells(index).take(rows),
            written=written,
            size=len(rows),
            lines=None if self.lines is None else np.asarray(self.lines, np.uint32)[rows],
            left_out=Counter(self.left_out) + Counter({cause: self.size - len(rows)}),
            kept=rows if self.kept is None else self.kept[rows],
            labels=self.labels and replace(self.labels, rows=self.labels.rows[rows]),
        )

    def __len__(self) -> int:
        return self.size

    def column(self, index: int, rows: int | None = None) -> list[str]:
        """The cells of a column as text, or those of its first `rows`. A whole column of a large table is slow."""
        return list(self.text(index, rows).to_pylist())

    def text(self, index: int, rows: int | None = None) -> pa.ChunkedArray:
        """Like `column`, but as an Arrow array."""
        if self.written:
            return self.written(index, rows)[:rows]
        try:
            return self.cells(index)[:rows].cast(pa.string()).fill_null("")
        except pa.ArrowException:
            raise self.error(0, index, f"holds {self.cells(index).type}, and not one value in each row.") from None

    def position(self, name: str) -> int | None:
        """Where a column stands in the file, from 1, if it does."""
        index = self.header.index(name)
        return index + 1 if self.has_positions and index < len(self.header) - self.added else None

    def place(self, row: int) -> str:
        """Where a row stands, for a message."""
        if self.lines is not None:
            return f"{self.path}:{self.lines[row]}"
        return f"{self.path}: row {(row if self.kept is None else self.kept[row]) + 1}"

    def error(self, row: int, index: int, cause: str) -> InputError:
        """An error about one cell."""
        return InputError(f"{self.place(row)}: column `{self.header[index]}`: {cause}")
