"""From a text file to a header and rows of cells."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from trajcert.errors import InputError
from trajcert.files import read_text

_DELIMITERS = (",", ";", "\t", "|", " ")
_NUMERIC = re.compile(
    r"['\s]*[-+\u2212]?(?:[.,]?\d[\d.,:/ TZ+\-\xa0\u202f]*(?:e[-+]?\d+)?(?: ?[AP]M)?|nan|inf)\s*", re.I
)
_COMMENT = re.compile(r"\s*(?:#+|//|% )\s*")
_TOTAL = re.compile(r"((grand )?totals?|sum|summe|average|mean):?", re.I)
_HEADER_WITHIN = 200


@dataclass(frozen=True)
class Grid:
    """A table's cells. Every row is as wide as the header."""

    path: Path
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    """The line of the file on which each row stands."""
    delimiter: str

    def column(self, index: int) -> list[str]:
        """The cells of a column, trimmed."""
        return [row[index].strip() for row in self.rows]

    def error(self, row: int, index: int, cause: str) -> InputError:
        """An error about one cell."""
        return InputError(f"{self.path}:{self.lines[row]}: column `{self.header[index]}`: {cause}")


def read_grid(path: Path, recognised: Callable[[list[str]], int] = lambda _: 0, runs: str = "episode") -> Grid:
    """Read a table. `recognised` counts the wanted columns in a line, to tell the header from titles and comments.

    `runs` is the name of the column that names the runs.
    """
    lines = read_text(path).split("\n")
    try:
        at, delimiter, header = _find_header(path, lines, recognised)
        rows, numbers = [], []
        _refuse_reordering(path, lines, at, delimiter, header)
        for number, cells in _data_rows(lines, at + 1, delimiter, len(header), header[0].lower() == runs.lower()):
            if cells[0].lstrip("\ufeff").strip() != header[0] or _trimmed(cells)[1:] != header[1:]:  # Joined files.
                rows.append(cells)
                numbers.append(number)
    except csv.Error as error:
        raise InputError(f"{path}: is not a well-formed table: {error}. Look for an unclosed quote.") from None
    # A line of units under the header, and remarks under the table, hold no number.
    for edge in (0, -1):
        while rows and not any(_NUMERIC.fullmatch(cell) for cell in rows[edge]):
            del rows[edge], numbers[edge]
    while rows and _TOTAL.fullmatch(rows[-1][0].strip()) and sum(row[0] == rows[-1][0] for row in rows) == 1:
        del rows[-1], numbers[-1]
    if not rows:
        raise InputError(f"{path}: has a header on line {at + 1}, but no rows of numbers.")
    _square(path, rows, numbers, len(header), delimiter)
    return Grid(path, header, rows, numbers, delimiter)


def _split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _refuse_reordering(path: Path, lines: list[str], at: int, delimiter: str, header: list[str]) -> None:
    """Where files were joined, a later header may be a comment, and have the columns in another order."""
    for number, line in enumerate(islice(lines, at + 1, None), at + 2):
        if line[:1] in "#/%" and (comment := _COMMENT.match(line)):
            cells = _trimmed(next(_split([line[comment.end() :][:100_000]], delimiter), []))
            if cells != header and sorted(cells) == sorted(header):
                raise InputError(f"{path}:{number}: the order of the columns changes here. Split the file.")


def _data_rows(
    lines: list[str], start: int, delimiter: str, width: int, named_first: bool = False
) -> Iterator[tuple[int, list[str]]]:
    number, disabled = start, re.compile(r"#(\s|#)" if named_first else r"#(\s|#|[-+]?\d*[.,]\d)")

    def uncommented() -> Iterator[str]:
        nonlocal number
        for line in islice(lines, start, None):
            number += 1
            # `#7,0.1,2.5` is a row of run "#7", not a comment.
            named = line[:1] == "#" and not disabled.match(line) and line.count(delimiter) == width - 1
            if named or not (line[:1] in "#/% \t" and _COMMENT.match(line)):
                yield line + "\n"

    previous = start
    for cells in _split(uncommented(), delimiter):
        if cells and "\n" in cells[-1] and number == len(lines):
            raise csv.Error(f"a quote after line {previous} runs to the end of the file")
        previous = number
        if any(cells) and "".join(cells).strip():
            yield number, cells


def _find_header(path: Path, lines: list[str], recognised: Callable[[list[str]], int]) -> tuple[int, str, list[str]]:
    best: tuple[tuple[int, ...], int, str, list[str]] | None = None
    for at, line in islice(((at, line) for at, line in enumerate(lines) if line.strip()), _HEADER_WITHIN):
        comment = _COMMENT.match(line)
        if best and best[0][0] and not comment and _NUMERIC.fullmatch(re.split(r"[,;\t| ]+", line.strip())[-1]):
            break
        for delimiter in _DELIMITERS:
            header = _trimmed(next(_split([line[comment.end() if comment else 0 :][:100_000]], delimiter), []))
            named = [cell for cell in header if cell]
            if len(named) < 2 or 2 * sum(bool(_NUMERIC.fullmatch(cell)) for cell in named) >= len(named):
                continue
            below = [cells for _, cells in islice(_data_rows(lines, at + 1, delimiter, len(header)), 3)]
            numeric = [sum(bool(_NUMERIC.fullmatch(cell)) for cell in cells) >= 2 for cells in below]
            fits = any(
                is_data and len(_trimmed(row)) <= len(header) <= len(row)
                for is_data, row in zip(numeric, below, strict=True)
            )
            rank = (recognised(header), fits, any(numeric), delimiter != " ", numeric[:1] == [True], not comment, at)
            if (rank[0] or any(numeric)) and (best is None or rank[:-1] > best[0][:-1] or (comment and rank > best[0])):
                best = rank, at, delimiter, header
    if best is None:
        cause = (
            "is empty"
            if not any(line.strip() for line in lines)
            else "has no header line with rows of numbers under it"
        )
        raise InputError(f"{path}: {cause}. A table starts like `t,x,y`, with a row of numbers for each time.")
    return best[1:]


def _square(path: Path, rows: list[list[str]], lines: list[int], width: int, delimiter: str) -> None:
    """Make each row as wide as the header, where that cannot move a value to another column."""
    short = sum(len(row) < width for row in rows)
    for row, line in zip(rows, lines, strict=True):
        if len(row) == width:
            continue
        # Some programs leave out the empty cells that end a row. One short row alone is damage.
        if len(_trimmed(row)) > width or (len(row) < width and (short == 1 or delimiter == " ")):
            hint = "Is the line cut off?" if len(row) < width else "Decimal commas need quotes, or `;` between cells."
            raise InputError(f"{path}:{line}: has {len(_trimmed(row))} cells, but the header has {width}. {hint}")
        row[:] = [*row, *[""] * width][:width]
