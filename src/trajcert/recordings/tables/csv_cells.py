"""The cells of a text table: splitting lines, telling rows from comments, and arrays such as `[0.1 0.5]` in a cell."""

import csv
import re
from collections.abc import Iterable, Iterator
from functools import cache, partial
from itertools import islice

import pyarrow as pa
import pyarrow.compute as pc

from trajcert.recordings.tables.table import Table

NUMERIC = re.compile(
    r"['\s]*[-+\u2212]?(?:[.,]?\d[\d.,:/ TZ+\-\xa0\u202f]*(?:e[-+]?\d+)?(?: ?[AP]M)?|nan|inf)\s*"
    r"|[\"'\u2018\u201c]\d[\d./ T\-]*:\d[\d.,: TZ+\-]*(?:[AP]M)?[\"'\u2019\u201d]",  # A time inside quotes of its own.
    re.I,
)
COMMENT = re.compile(r"\s*(?:#+|//|% )\s*")
_MISSING = re.compile(r"#?n/?a|<na>|null", re.I)
_OPEN, _CLOSE = r"(?:array\((?:'\w', *)?)?[\[(]", r"[\])](?:, *dtype=\w+)?\)?"
ARRAY = re.compile(rf"\s*{_OPEN}(?P<elements>\s*[-+]?(?:\.?\d|nan|inf)[^\[\]()]*){_CLOSE}\s*")
"""A list of numbers, as Python, NumPy or JSON writes it."""
_BETWEEN = r"[,\s]+"


class UnclosedQuote(csv.Error):
    """The lines end inside a quoted cell."""


def split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def label(cells: list[str], delimiter: str, width: int) -> str:
    """The words on a line that holds nothing else, such as `collision` or `Trial 3`. Empty for any other line."""
    if width < 2 or not cells or NUMERIC.fullmatch(cells[0]) or _MISSING.fullmatch(cells[0].strip()):
        return ""
    words = trimmed(cells)
    is_alone = len(words) == 1 or (delimiter == " " and len(words) < width)
    return " ".join(words) if is_alone and any(map(str.isalpha, words[0])) else ""


def data_rows(
    lines: list[str], start: int, delimiter: str, width: int, named_first: bool = False, above: int = 0
) -> Iterator[tuple[int, list[str]]]:
    """The cells of each row from line `start` on, with its line's number. `above` lines of the file precede `lines`."""
    number, disabled = start, re.compile(r"#(\s|#)" if named_first else r"#(\s|#|[-+]?\d*[.,]\d)")

    def uncommented() -> Iterator[str]:
        nonlocal number
        for line in islice(lines, start, None):
            number += 1
            # `#7,0.1,2.5` is a row of run "#7", not a comment.
            named = line[:1] == "#" and not disabled.match(line) and line.count(delimiter) == width - 1
            if named or not (line[:1] in "#/% \t" and COMMENT.match(line)):
                yield line + "\n"

    previous = start
    for cells in split(uncommented(), delimiter):
        if cells and "\n" in cells[-1] and number == len(lines):
            raise UnclosedQuote(f"a quote after line {above + previous} runs to the end of the file")
        previous = number
        if any(cells) and "".join(cells).strip():
            yield number, cells


def with_elements(table: Table, sample: list[list[str]]) -> Table:
    """The table with the columns `a[0]`, `a[1]` and so on for each column `a` that has an array in its first rows."""
    lengths: dict[int, int] = {}
    for row in sample:
        for index, cell in enumerate(row[: len(table.header)]):
            if cell.endswith(("]", ")")) and (array := ARRAY.fullmatch(cell)):
                lengths[index] = max(lengths.get(index, 0), len(array["elements"].replace(",", " ").split()))
    lists = cache(partial(_lists, table))
    return table.with_columns(
        {
            f"{table.header[index]}[{slot}]": partial(lambda i, n: _element(table, i, lists(i), n), index, slot)
            for index, length in lengths.items()
            for slot in range(length)
        }
    )


def longest_array(table: Table, name: str) -> int:
    """The most elements in a cell of this column, if there is one. Later rows may have more than the first ones."""
    if name not in table.header:
        return 0
    return pc.max(pc.list_value_length(_lists(table, table.header.index(name)))).as_py() or 0


def _lists(table: Table, index: int) -> pa.ChunkedArray:
    """Each cell as a list of texts, or null if it is blank."""
    text = table.text(index)
    inside = pc.struct_field(pc.extract_regex(text, rf"^{_OPEN}(?P<elements>[^\[\]()]*){_CLOSE}$"), "elements")
    if (row := pc.index(pc.and_(pc.is_null(inside), pc.not_equal(text, "")), True).as_py()) >= 0:
        raise table.error(row, index, f"`{text[row].as_py()[:40]}` is not an array like `[0.1, 0.5]`.")
    if (row := pc.index(pc.match_substring(text, "..."), True).as_py()) >= 0:
        raise table.error(row, index, "the array was shortened with `...` when it was saved. Save it whole.")
    return pc.split_pattern_regex(pc.utf8_trim(inside, ", \t\r\n"), _BETWEEN)


def _element(table: Table, index: int, lists: pa.ChunkedArray, slot: int) -> pa.ChunkedArray:
    if (row := pc.index(pc.less_equal(pc.list_value_length(lists), slot), True).as_py()) >= 0:
        raise table.error(row, index, f"the array has no element {slot}. Elements are counted from 0.")
    return pc.list_element(lists, slot)
