"""Numbers as spreadsheets write them: decimal commas, digit groups, words for a missing value."""

import re

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from trajcert.logs.tables.grid import Grid
from trajcert.spec.base import Array

_TIDY = str.maketrans({"\u2212": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u2019": " ", "'": " "})
_PLAIN = re.compile(r"[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]{1,4})?|nan|inf|infinity)", re.I)
_ONLY_PLAIN = re.compile(r"[-+0-9.eE\n]*")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(?:[{mark}][0-9]{{3}})+") for mark in ",. "}
_WORDS = {"true": "1", "false": "0"} | dict.fromkeys(
    ("na", "n/a", "#n/a", "null", "none", "#num!", "#value!", "#div/0!", "<na>", ".nan"), "nan"
)


def plain_cells(grid: Grid, index: int) -> list[str]:
    """A column's cells, spelt as Python reads numbers. Blank cells stay blank."""
    cells = [cell.translate(_TIDY).strip() for cell in grid.column(index)]
    marks = _decimal_marks(cells)
    doubtful = next((row for row, cell in enumerate(cells) if "," in cell or _GROUPED["."].fullmatch(cell)), None)
    if not marks and doubtful is not None:
        marks = _decimal_marks([cell for other in range(len(grid.header)) for cell in grid.column(other)])
        if len(marks) != 1 and "," in "".join(cells):
            cause = f"`{cells[doubtful]}` may have a decimal comma or a thousands mark. Save it with decimal points."
            raise grid.error(doubtful, index, cause)
    if len(marks) == 2 and "," in "".join(cells):
        row = next(row for row, cell in enumerate(cells) if "," in cell)
        raise grid.error(row, index, f"`{cells[row]}` has a decimal comma, and other cells a decimal point. Use one.")
    point, group = (",", ".") if marks == {","} else (".", ",")
    for row, cell in enumerate(cells):
        whole, mark, fraction = cell.partition(point)
        if _GROUPED[group].fullmatch(whole) or _GROUPED[" "].fullmatch(whole):
            whole = whole.replace(group, "").replace(" ", "")
        cells[row] = _WORDS.get(cell.lower(), whole + ("." if mark else "") + fraction)
        if cell and not _PLAIN.fullmatch(cells[row]):
            raise grid.error(row, index, f"`{cell[:40]}` is not a number. Mend it, or write `nan` if it is unknown.")
    return cells


def numbers(grid: Grid, index: int) -> tuple[Array, NDArray[np.bool_]]:
    """A column as floats, with NaN for a blank, and which rows are not blank."""
    column = grid.cells(index)
    if pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
        return column.cast(pa.float64(), safe=False).to_numpy(), column.is_valid().to_numpy()
    values, cells = spelt_numbers(grid, index)
    return values, np.array([cell != "" for cell in cells])


def spelt_numbers(grid: Grid, index: int) -> tuple[Array, list[str]]:
    """A column as floats, with NaN for a blank, and as plain text."""
    cells = grid.column(index)
    # With commas between cells, or a point that cannot be a thousands mark, plain digits need no second look.
    if _ONLY_PLAIN.fullmatch("\n".join(cells)) and (grid.delimiter == "," or _decimal_marks(cells[:50])):
        try:
            return np.array([float(cell or "nan") for cell in cells]), cells
        except ValueError:
            pass
    cells = plain_cells(grid, index)
    return np.array([float(cell or "nan") for cell in cells]), cells


def _decimal_marks(cells: list[str]) -> set[str]:
    """The marks that some cell uses in a way that only a decimal mark can be used."""
    marks = set()
    for cell in cells:
        last = re.fullmatch(r"[-+]?[0-9., ]*([.,])[0-9]*(?:[eE][-+]?[0-9]+)?", cell)
        if last and cell.count(last[1]) == 1 and not _GROUPED[last[1]].fullmatch(cell):
            marks.add(last[1])
    return marks
