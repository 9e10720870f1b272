"""Splitting lines of text into cells, and telling rows from comments."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import islice

NUMERIC = re.compile(
    r"['\s]*[-+\u2212]?(?:[.,]?\d[\d.,:/ TZ+\-\xa0\u202f]*(?:e[-+]?\d+)?(?: ?[AP]M)?|nan|inf)\s*", re.I
)
COMMENT = re.compile(r"\s*(?:#+|//|% )\s*")
_MISSING = re.compile(r"#?n/?a|<na>|null", re.I)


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
