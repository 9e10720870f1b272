"""From a text file to a grid."""

import csv
import re
from collections.abc import Callable
from itertools import islice
from pathlib import Path

import pyarrow as pa

from trajcert.errors import InputError
from trajcert.files import read_text
from trajcert.logs.tables.grid import Grid
from trajcert.logs.tables.layout import find_layout
from trajcert.logs.tables.lines import COMMENT, NUMERIC, data_rows, split, trimmed

_TOTAL = re.compile(r"((grand )?totals?|sum|summe|average|mean):?", re.I)


def read_grid(path: Path, recognised: Callable[[list[str]], int] = lambda _: 0, runs: str = "episode") -> Grid:
    """Read a table. `recognised` counts the wanted columns in a line, to tell the header from titles and comments.

    `runs` is the name of the column that names the runs.
    """
    lines = read_text(path).split("\n")
    try:
        layout = find_layout(path, lines, recognised)
        at, delimiter, header = layout.start - 1, layout.delimiter, layout.names
        rows, numbers = [], []
        _refuse_reordering(path, lines, at, delimiter, header)
        for number, cells in data_rows(lines, at + 1, delimiter, len(header), header[0].lower() == runs.lower()):
            if cells[0].lstrip("\ufeff").strip() != header[0] or trimmed(cells)[1:] != header[1:]:  # Joined files.
                rows.append(cells)
                numbers.append(number)
    except csv.Error as error:
        raise InputError(f"{path}: is not a well-formed table: {error}. Look for an unclosed quote.") from None
    # A line of units under the header, and remarks under the table, hold no number.
    for edge in (0, -1):
        while rows and not any(NUMERIC.fullmatch(cell) for cell in rows[edge]):
            del rows[edge], numbers[edge]
    while rows and _TOTAL.fullmatch(rows[-1][0].strip()) and sum(row[0] == rows[-1][0] for row in rows) == 1:
        del rows[-1], numbers[-1]
    if not rows:
        raise InputError(f"{path}: has a header on line {at + 1}, but no rows of numbers.")
    _square(path, rows, numbers, len(header), delimiter)
    columns = [pa.array([cell.strip() for cell in cells]) for cells in zip(*rows, strict=True)]
    return Grid.of(path, pa.table(columns, header), numbers, delimiter)


def _refuse_reordering(path: Path, lines: list[str], at: int, delimiter: str, header: list[str]) -> None:
    """Where files were joined, a later header may be a comment, and have the columns in another order."""
    for number, line in enumerate(islice(lines, at + 1, None), at + 2):
        if line[:1] in "#/%" and (comment := COMMENT.match(line)):
            cells = trimmed(next(split([line[comment.end() :][:100_000]], delimiter), []))
            if cells != header and sorted(cells) == sorted(header):
                raise InputError(f"{path}:{number}: the order of the columns changes here. Split the file.")


def _square(path: Path, rows: list[list[str]], lines: list[int], width: int, delimiter: str) -> None:
    """Make each row as wide as the header, where that cannot move a value to another column."""
    short = sum(len(row) < width for row in rows)
    for row, line in zip(rows, lines, strict=True):
        if len(row) == width:
            continue
        # Some programs leave out the empty cells that end a row. One short row alone is damage.
        if len(trimmed(row)) > width or (len(row) < width and (short == 1 or delimiter == " ")):
            hint = "Is the line cut off?" if len(row) < width else "Decimal commas need quotes, or `;` between cells."
            raise InputError(f"{path}:{line}: has {len(trimmed(row))} cells, but the header has {width}. {hint}")
        row[:] = [*row, *[""] * width][:width]
