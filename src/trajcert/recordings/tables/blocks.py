"""From blocks of a table's text to columns.

Arrow splits each block that holds nothing but whole rows. Only a block with comments, repeated headers, short rows or
the like is split line by line, so a few odd lines do not slow a large file down.
"""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from numpy.typing import NDArray

from trajcert.errors import InputError
from trajcert.recordings.tables.csv_cells import COMMENT, NUMERIC, UnclosedQuote, data_rows, label, split, trimmed
from trajcert.recordings.tables.header import Layout

_TOTAL = re.compile(r"((grand )?totals?|sum|summe|average|mean):?", re.I)
_WORTH_ARROW = 3000
"""Smaller blocks are split in Python, which takes less time than starting Arrow's reader."""
_MAY_BE_COMMENT = re.compile(rb"\n[ \t]*[#/%]")
_WORD_FIRST = re.compile(rb'\n[ "]*[^-+.,;|"\s\d]')
_BLANK_ROW = re.compile(rb'\n[\s,;|"]*\n')

# To hear Ctrl-C within a block, Arrow scans the whole heap for each one under an older Python. Blocks are short anyway.
pa.enable_signal_handlers(False)


class TextBlock(NamedTuple):
    """Some rows: the columns that were asked for, by index, and the line on which each row stands."""

    columns: dict[int, pa.ChunkedArray]
    lines: NDArray[np.uint32]
    labels: tuple[tuple[int, str], ...] = ()
    """The number and the words of each label line since the block before."""


class Splitter:
    """One pass over a table. `kinds` gives each wanted column's type; a column that does not fit it is read as text."""

    def __init__(self, path: Path, layout: Layout, named_first: bool, kinds: Mapping[int, pa.DataType]) -> None:
        self._path, self._layout, self._named_first, self._kinds = path, layout, named_first, kinds
        self._above = layout.start
        """How many lines stand above the next block."""
        self._begun = False
        self._short: list[InputError] = []
        self._labels: list[tuple[int, str]] = []

    def blocks(self, texts: Iterable[bytes]) -> Iterator[TextBlock]:
        """The rows in the text under the header, which comes in blocks of whole lines."""
        remaining = iter(texts)
        text = next(remaining, None)
        while text is not None:
            following = next(remaining, None)
            count = int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")))
            try:
                block = self._clean(text, count, following is None) or self._line_by_line(text, following is None)
            except csv.Error as error:
                if following is None or not isinstance(error, UnclosedQuote):
                    raise malformed(self._path, error) from None
                text += following
                continue
            self._above, text = self._above + count, following
            if len(block.lines):
                self._begun = True
                yield block._replace(labels=tuple(self._labels))
                self._labels.clear()
        # Some programs leave out the empty cells that end a row. One short row alone is damage.
        if len(self._short) == 1:
            raise self._short[0]
        if not self._begun:
            raise InputError(f"{self._path}: has a header on line {self._layout.start}, but no rows of numbers.")

    def _clean(self, text: bytes, count: int, last: bool) -> TextBlock | None:
        """The block, if each of its lines is a row."""
        names, delimiter = self._layout.names, self._layout.delimiter
        if len(text) < _WORTH_ARROW:
            return None
        if any(mark in text for mark in b"#/%") and _MAY_BE_COMMENT.search(b"\n" + text):
            return None
        if self._layout.label and _WORD_FIRST.search(b"\n" + text):
            return None
        if b'"' in text and (delimiter == " " or b' "' in text or text.count(b'"') % 2):
            return None
        if delimiter == " ":
            text = _single_spaced(text)
        first = self._cells(text[: text.find(b"\n")])
        if len(first) < len(names) or not (self._begun or _has_number(first)):
            return None
        if last:
            final = self._cells(text[text.rfind(b"\n", 0, -1) + 1 : -1])
            if not _has_number(final) or _TOTAL.fullmatch(final[0].strip()):
                return None
        spare = dict.fromkeys(range(len(names), len(first)), pa.string())  # Where rows end with a delimiter.
        columns = _parse(text, delimiter, len(first), {**self._kinds, **spare})
        if columns is None and pa.float64() in self._kinds.values():
            columns = _parse(text, delimiter, len(first), dict.fromkeys([*self._kinds, *spare], pa.string()))
        if columns is None or any(len(column) != count for column in columns.values()):
            return None
        if any(pc.max(pc.binary_length(columns.pop(index))).as_py() for index in spare):
            return None
        if all(_may_hold(column, "") for column in columns.values()) and _BLANK_ROW.search(b"\n" + text):
            return None
        if all(_may_hold(column, names[index]) for index, column in columns.items()):
            return None
        return TextBlock(columns, np.arange(self._above + 1, self._above + 1 + count, dtype=np.uint32))

    def _cells(self, line: bytes) -> list[str]:
        return next(split([line.decode()], self._layout.delimiter), [])

    def _line_by_line(self, text: bytes, last: bool) -> TextBlock:
        names, lines = self._layout.names, text.decode().split("\n")
        self._refuse_reordering(lines)
        rows = [
            (self._above + number, cells)
            for number, cells in data_rows(lines, 0, self._layout.delimiter, len(names), self._named_first, self._above)
            if cells[0].lstrip("\ufeff").strip() != names[0] or trimmed(cells)[1:] != names[1:]  # Joined files.
        ]
        if self._layout.label:
            labels = {
                line: words for line, cells in rows if (words := label(cells, self._layout.delimiter, len(names)))
            }
            self._labels += labels.items()
            rows = [row for row in rows if row[0] not in labels]
        # A line of units under the header, and remarks under the table, hold no number.
        while rows and not self._begun and not _has_number(rows[0][1]):
            del rows[0]
        while rows and last and not _has_number(rows[-1][1]):
            del rows[-1]
        while rows and last and _TOTAL.fullmatch((word := rows[-1][1][0]).strip()):
            if sum(cells[0] == word for _, cells in rows) > 1:
                break
            del rows[-1]
        for line, cells in rows:
            if len(cells) != len(names):
                self._square(line, cells)
        columns = {
            index: pa.chunked_array([[cells[index].strip() for _, cells in rows]], pa.string()) for index in self._kinds
        }
        return TextBlock(columns, np.array([line for line, _ in rows], np.uint32))

    def _refuse_reordering(self, lines: list[str]) -> None:
        """Where files were joined, a later header may be a comment, and have the columns in another order."""
        for number, line in enumerate(lines, self._above + 1):
            if line[:1] in "#/%" and (comment := COMMENT.match(line)):
                cells = trimmed(next(split([line[comment.end() :][:100_000]], self._layout.delimiter), []))
                if cells != self._layout.names and sorted(cells) == sorted(self._layout.names):
                    raise InputError(f"{self._path}:{number}: the order of the columns changes here. Split the file.")

    def _square(self, line: int, cells: list[str]) -> None:
        """Make a row as wide as the header, where that cannot move a value to another column."""
        width, filled = len(self._layout.names), len(trimmed(cells))
        short = len(cells) < width
        if short or filled > width:
            hint = "Is the line cut off?" if short else "Decimal commas need quotes, or `;` between cells."
            error = InputError(f"{self._path}:{line}: has {filled} cells, but the header has {width}. {hint}")
            if not short or self._layout.delimiter == " ":
                raise error
            self._short = [*self._short[:1], error]
        cells[:] = [*cells, *[""] * width][:width]


def malformed(path: Path, error: csv.Error) -> InputError:
    """The error for text that cannot be split into cells."""
    return InputError(f"{path}: is not a well-formed table: {error}. Look for an unclosed quote.")


def _parse(
    text: bytes, delimiter: str, width: int, kinds: Mapping[int, pa.DataType]
) -> dict[int, pa.ChunkedArray] | None:
    """The columns, unless a row has another width or a cell another type."""
    types = {str(index): kind for index, kind in kinds.items()}
    with suppress(pa.ArrowInvalid):
        table = pyarrow.csv.read_csv(
            pa.BufferReader(text),
            pyarrow.csv.ReadOptions(
                use_threads=False, block_size=len(text) + 1, column_names=[str(index) for index in range(width)]
            ),
            pyarrow.csv.ParseOptions(delimiter=delimiter),
            pyarrow.csv.ConvertOptions(
                check_utf8=False, column_types=types, null_values=[""], include_columns=list(types)
            ),
            memory_pool=pa.system_memory_pool(),  # NumPy can then use this memory again for the episodes.
        )
        padded = not text.isascii() or any(mark in text for mark in b" \t\v\f".replace(delimiter.encode(), b""))
        return {
            index: pc.utf8_trim_whitespace(column) if padded and column.type == pa.string() else column
            for index, column in zip(kinds, table.columns, strict=True)
        }
    return None


def _single_spaced(text: bytes) -> bytes:
    text = text.replace(b"\t", b" ")
    while b"  " in text:
        text = text.replace(b"  ", b" ")
    return text.replace(b" \n", b"\n").replace(b"\n ", b"\n").lstrip(b" ")


def _has_number(cells: list[str]) -> bool:
    return any(NUMERIC.fullmatch(cell) for cell in cells)


def _may_hold(column: pa.ChunkedArray, cell: str) -> bool:
    """Whether a column may have a cell that was written so, with or without a byte order mark before it."""
    if column.type != pa.string():
        return bool(NUMERIC.fullmatch(cell) if cell else column.null_count)
    return bool(pc.any(pc.ends_with(column, cell)).as_py() if cell else pc.min(pc.binary_length(column)).as_py() == 0)
