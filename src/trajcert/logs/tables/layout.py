"""Finding a table's header and dialect in the first lines of its file."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from trajcert.errors import InputError
from trajcert.logs.tables.lines import COMMENT, NUMERIC, data_rows, split, trimmed

_DELIMITERS = (",", ";", "\t", "|", " ")
_HEADER_WITHIN = 200


@dataclass(frozen=True)
class Layout:
    """How the text of a table is laid out."""

    names: list[str]
    """A name for each column."""
    delimiter: str
    """The mark between cells. A space stands for any run of spaces and tabs."""
    start: int
    """How many lines stand above the rows."""


def find_layout(path: Path, lines: list[str], recognised: Callable[[list[str]], int]) -> Layout:
    """The layout of a table, from its first `lines`. `recognised` counts the wanted columns in a line."""
    best: tuple[tuple[int, ...], int, str, list[str]] | None = None
    for at, line in islice(((at, line) for at, line in enumerate(lines) if line.strip()), _HEADER_WITHIN):
        comment = COMMENT.match(line)
        if best and best[0][0] and not comment and NUMERIC.fullmatch(re.split(r"[,;\t| ]+", line.strip())[-1]):
            break
        for delimiter in _DELIMITERS:
            header = trimmed(next(split([line[comment.end() if comment else 0 :][:100_000]], delimiter), []))
            named = [cell for cell in header if cell]
            if len(named) < 2 or 2 * sum(bool(NUMERIC.fullmatch(cell)) for cell in named) >= len(named):
                continue
            below = [cells for _, cells in islice(data_rows(lines, at + 1, delimiter, len(header)), 3)]
            numeric = [sum(bool(NUMERIC.fullmatch(cell)) for cell in cells) >= 2 for cells in below]
            fits = any(
                is_data and len(trimmed(row)) <= len(header) <= len(row)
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
    _, at, delimiter, header = best
    return Layout(header, delimiter, at + 1)
