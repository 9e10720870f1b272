"""Arrays in the cells of a text table, such as `[0.1 0.5]`, as a column for each element."""

import re
from functools import cache, partial

import pyarrow as pa
import pyarrow.compute as pc

from trajcert.recordings.tables.table import Grid

_OPEN, _CLOSE = r"(?:array\((?:'\w', *)?)?[\[(]", r"[\])](?:, *dtype=\w+)?\)?"
ARRAY = re.compile(rf"\s*{_OPEN}(?P<elements>\s*[-+]?(?:\.?\d|nan|inf)[^\[\]()]*){_CLOSE}\s*")
"""A list of numbers, as Python, NumPy or JSON writes it."""
_BETWEEN = r"[,\s]+"


def with_elements(grid: Grid, sample: list[list[str]]) -> Grid:
    """The grid with the columns `a[0]`, `a[1]` and so on for each column `a` that has an array in its first rows."""
    lengths: dict[int, int] = {}
    for row in sample:
        for index, cell in enumerate(row[: len(grid.header)]):
            if cell.endswith(("]", ")")) and (array := ARRAY.fullmatch(cell)):
                lengths[index] = max(lengths.get(index, 0), len(array["elements"].replace(",", " ").split()))
    lists = cache(partial(_lists, grid))
    return grid.with_columns(
        {
            f"{grid.header[index]}[{slot}]": partial(lambda i, n: _element(grid, i, lists(i), n), index, slot)
            for index, length in lengths.items()
            for slot in range(length)
        }
    )


def longest_array(grid: Grid, name: str) -> int:
    """The most elements in a cell of this column, if there is one. Later rows may have more than the first ones."""
    if name not in grid.header:
        return 0
    return pc.max(pc.list_value_length(_lists(grid, grid.header.index(name)))).as_py() or 0


def _lists(grid: Grid, index: int) -> pa.ChunkedArray:
    """Each cell as a list of texts, or null if it is blank."""
    text = grid.text(index)
    inside = pc.struct_field(pc.extract_regex(text, rf"^{_OPEN}(?P<elements>[^\[\]()]*){_CLOSE}$"), "elements")
    if (row := pc.index(pc.and_(pc.is_null(inside), pc.not_equal(text, "")), True).as_py()) >= 0:
        raise grid.error(row, index, f"`{text[row].as_py()[:40]}` is not an array like `[0.1, 0.5]`.")
    if (row := pc.index(pc.match_substring(text, "..."), True).as_py()) >= 0:
        raise grid.error(row, index, "the array was shortened with `...` when it was saved. Save it whole.")
    return pc.split_pattern_regex(pc.utf8_trim(inside, ", \t\r\n"), _BETWEEN)


def _element(grid: Grid, index: int, lists: pa.ChunkedArray, slot: int) -> pa.ChunkedArray:
    if (row := pc.index(pc.less_equal(pc.list_value_length(lists), slot), True).as_py()) >= 0:
        raise grid.error(row, index, f"the array has no element {slot}. Elements are counted from 0.")
    return pc.list_element(lists, slot)
