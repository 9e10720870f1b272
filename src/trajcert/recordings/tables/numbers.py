"""Numbers as spreadsheets write them: decimal commas, digit groups, words for a missing value."""

import re
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from trajcert.errors import InputError
from trajcert.recordings.tables.table import Table
from trajcert.spec.base import Array

_PLAIN = r"(?i)^(?:[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?|nan|inf|infinity))?$"
_GROUPED = {mark: rf"[-+]?[1-9][0-9]{{0,2}}(?:[{mark}][0-9]{{3}})+" for mark in ",. "}
_WORDS = {"true": "1", "false": "0"} | dict.fromkeys(
    ("na", "n/a", "#n/a", "null", "none", "#num!", "#value!", "#div/0!", "<na>", ".nan"), "nan"
)


def numbers(table: Table, index: int) -> tuple[Array, NDArray[np.bool_]]:
    """A column as floats, with NaN for a blank, and which rows are not blank."""
    column = table.cells(index)
    if pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
        floats = column.cast(pa.float64(), safe=False)
    else:
        floats, _ = spelt_numbers(table, index)
    return floats.to_numpy(), floats.is_valid().to_numpy() if floats.null_count else np.ones(len(floats), bool)


def spelt_numbers(table: Table, index: int) -> tuple[pa.ChunkedArray, pa.ChunkedArray]:
    """A column as floats, with null for a blank, and as text that has a decimal point and no digit groups."""
    cells = table.cells(index)
    if cells.type != pa.string() or cells.null_count:
        cells = table.text(index)
    if (floats := plain_floats(cells, table.delimiter)) is not None:
        return floats, cells
    if _starts_with_mark(cells, ",") and not _holds(cells, "."):
        pointed = pc.replace_substring(cells, ",", ".")
        if (floats := plain_floats(pointed)) is not None:
            return floats, pointed
    plain = _respelt(table, index, cells)
    if (floats := plain_floats(plain)) is None:
        row = pc.index(pc.match_substring_regex(plain, _PLAIN), False).as_py()
        cell = cells[row].as_py()
        raise table.error(row, index, f"`{cell[:40]}` is not a number. Correct it, or write `nan` if it is unknown.")
    return floats, plain


def plain_floats(cells: pa.ChunkedArray, delimiter: str = "", whole_column: bool = True) -> pa.ChunkedArray | None:
    """Text as floats, with null for a blank. Returns None unless every cell is an unambiguous number.

    With a `delimiter`, `1.234` is ambiguous, since the point may be a thousands mark. It is accepted if other cells
    rule that out, or if the delimiter is a comma and the column has no words such as `nan`. If `cells` are only the
    start of the column (`whole_column` is false), the choice must be safe for the later cells too.
    """
    if delimiter and not _starts_with_mark(cells, "."):
        if delimiter != "," and not whole_column:
            return None
        if _holds(cells, ".") and (delimiter != "," or not whole_column or _holds(pc.ascii_lower(cells), "n")):
            return None
    with suppress(pa.ArrowInvalid):
        return cells.cast(pa.float64())
    with suppress(pa.ArrowInvalid):
        return pc.if_else(pc.equal(cells, ""), None, cells).cast(pa.float64())
    return None


def _respelt(table: Table, index: int, cells: pa.ChunkedArray) -> pa.ChunkedArray:
    cells = pc.replace_substring_regex(pc.replace_substring(cells, "\u2212", "-"), "[\xa0\u202f\u2009\u2019']", " ")
    cells = pc.utf8_trim_whitespace(cells)
    point, group = (",", ".") if _has_decimal_commas(table, index, cells) else (".", ",")
    grouped = _matching(cells, rf"(?:{_GROUPED[group]}|{_GROUPED[' ']})(?:[{point}][^{group} ]*)?")
    plain = pc.if_else(grouped, pc.replace_substring(pc.replace_substring(cells, group, ""), " ", ""), cells)
    words = pc.take(pa.array(_WORDS.values()), pc.index_in(pc.utf8_lower(cells), pa.array(_WORDS)))
    return pc.coalesce(words, pc.replace_substring(plain, point, "."))


def _has_decimal_commas(table: Table, index: int, cells: pa.ChunkedArray) -> bool:
    """Whether the decimal mark is a comma. If the column does not show it, the rest of the table may."""
    marks, commas = _decimal_marks(cells), _holds(cells, ",")
    if not marks and (row := pc.index(_matching(cells, f".*,.*|{_GROUPED['.']}"), True).as_py()) >= 0:
        for other in range(len(table.header)):
            with suppress(InputError):
                marks |= _decimal_marks(table.text(other))
        if len(marks) != 1 and commas:
            cause = f"`{cells[row]}` may have a decimal comma or a thousands mark. Save it with decimal points."
            raise table.error(row, index, cause)
    if len(marks) == 2 and commas:
        row = pc.index(pc.match_substring(cells, ","), True).as_py()
        raise table.error(row, index, f"`{cells[row]}` has a decimal comma, and other cells a decimal point. Use one.")
    return marks == {","}


def _decimal_marks(cells: pa.ChunkedArray) -> set[str]:
    """Which of `.` and `,` some cell uses in a way that can only be a decimal mark."""
    marks = set()
    for mark, other in (".,", ",."):
        if _holds(cells, mark):
            last = _matching(cells, rf"[-+]?[0-9{other} ]*[{mark}][0-9]*(?:[eE][-+]?[0-9]+)?")
            if pc.any(pc.and_not(last, _matching(cells, _GROUPED[mark]))).as_py():
                marks.add(mark)
    return marks


def _starts_with_mark(cells: pa.ChunkedArray, mark: str) -> bool:
    """Whether one of the first cells has this mark, and not between groups of three digits."""
    first = (cell.as_py() for cell in cells[:50])
    return any(mark in cell and not re.fullmatch(_GROUPED[mark], cell) for cell in first)


def _holds(cells: pa.ChunkedArray, text: str) -> bool:
    return bool(pc.any(pc.match_substring(cells, text)).as_py())


def _matching(cells: pa.ChunkedArray, pattern: str) -> pa.ChunkedArray:
    return pc.match_substring_regex(cells, f"^(?:{pattern})$")
