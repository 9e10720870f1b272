"""Finding a table's header and dialect in its first lines. OptiTrack's Motive and Vicon write a header of several."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from trajcert.errors import InputError
from trajcert.recordings.tables.csv_cells import ARRAY, COMMENT, NUMERIC, data_rows, label, split, trimmed

MOCAP_HEADER = re.compile(r'"?Frame"?(?P<delimiter>[,;\t])"?(Sub Frame|Time( \(Seconds\))?)"?(?P=delimiter)')
_RATE = re.compile(r"[1-9][0-9]{0,5}([.,][0-9]+)?")
_DEEPEST = 6
_DELIMITERS = (",", ";", "\t", "|", " ")
_HEADER_WITHIN = 200
_SAMPLE = 10
_TIME = re.compile(r"time|stamp|^(t|secs?|seconds|frame)(\b|_)", re.I)
_PROSE = {"the", "of", "in", "and", "is", "are", "for", "with", "from", "by", "to", "on", "at", "this", "was"}


@dataclass(frozen=True)
class Stack:
    """What the lines above a header say."""

    groups: list[str] = field(default_factory=list)
    """What each column belongs to, such as `cart.Position`. It is empty for a header of one line."""
    rate: float | None = None
    """Vicon's rows in a second."""


def read_stack(lines: list[str], delimiter: str, header: list[str]) -> Stack:
    """The stack above a header, which is the last of `lines`. Only motion capture and repeated names have one."""
    names = list(filter(None, header))
    if len(set(names)) == len(names) and not MOCAP_HEADER.match(lines[-1]):
        return Stack()
    above = [trimmed(next(split([line], delimiter))) for line in lines[:-1] if line.strip() and not COMMENT.match(line)]
    rows: list[list[str]] = []
    while above and len(above[-1]) > 1 and len(rows) < _DEEPEST and above[-1][0] != "Format Version":
        rows.insert(0, above.pop())
    if header[:2] == ["Frame", "Sub Frame"]:
        rate = above[-1][0] if above and len(above[-1]) == 1 else ""
        return Stack(_spread(rows, len(header)), float(rate.replace(",", ".")) if _RATE.fullmatch(rate) else None)
    if MOCAP_HEADER.match(lines[-1]) and len(rows) >= 4:
        return Stack(_motive(rows, len(header)))
    return Stack(_spread([row for row in rows if len(row) <= len(header)], len(header)))


def _spread(rows: list[list[str]], width: int) -> list[str]:
    """The words above each column. A word also stands for the blank cells to its right."""
    filled = [(row + [""] * width)[:width] for row in rows]
    for row in filled:
        for index in range(1, width):
            row[index] = row[index] or row[index - 1]
    return [".".join(filter(None, words)) for words in zip(*filled, strict=True)]


def _motive(rows: list[list[str]], width: int) -> list[str]:
    """Motive's rows are the type, the name, some ids and the quantity. Its last column may have only these."""
    width = max(width, len(rows[-1]))
    types, names, quantities = ((row + [""] * width)[2:width] for row in (rows[0], rows[1], rows[-1]))
    types_of = defaultdict(set)
    for kind, name in zip(types, names, strict=True):
        types_of[name].add(kind)
    return ["", ""] + [
        ".".join(filter(None, [kind if len(types_of[name]) > 1 else "", name, quantity]))
        for kind, name, quantity in zip(types, names, quantities, strict=True)
    ]


@dataclass(frozen=True)
class Layout:
    """How the text of a table is laid out."""

    names: list[str]
    """A name for each column. They may repeat."""
    delimiter: str
    """The mark between cells. A space stands for any run of spaces and tabs."""
    start: int
    """How many lines stand above the rows."""
    has_header: bool = True
    sample: list[list[str]] = field(default_factory=list)
    """The cells of the first few rows."""
    stack: Stack = field(default_factory=Stack)
    """What the lines above the header say."""
    label: str = ""
    """The label line above the first row, if any. Further such lines then begin further blocks of rows."""


class _Line(NamedTuple):
    """A line of the file, split into cells."""

    at: int
    delimiter: str
    cells: list[str]


def find_layout(path: Path, lines: list[str], recognised: Callable[[list[str]], int]) -> Layout:
    """The layout of a table, from its first `lines`. `recognised` counts the wanted columns in a line."""
    layout = _columns(path, lines, recognised)
    return replace(layout, label=_first_label(lines, layout))


def _first_label(lines: list[str], layout: Layout) -> str:
    """It stands under the header, or above it. Where rows begin with words, no line can be told to be a label."""
    delimiter, width = layout.delimiter, len(layout.names)
    rows = [cells for cells in layout.sample if not label(cells, delimiter, width)]
    if not rows or any(cells[0].strip() and not NUMERIC.fullmatch(cells[0]) for cells in rows[-1:]):
        return ""
    above = [line for line in lines[: layout.start - layout.has_header] if line.strip() and not COMMENT.match(line)]
    near = [layout.sample[0], *(_cells(line, delimiter) for line in above[-1:])]
    return next(filter(None, (label(cells, delimiter, width) for cells in near)), "")


def _columns(path: Path, lines: list[str], recognised: Callable[[list[str]], int]) -> Layout:
    header = _best_header(lines, recognised)
    if header is None or _is_doubtful(lines, header, recognised(header.cells)):
        first = _first_row(lines)
        if first and (header is None or _is_no_header(lines, header, first, recognised(header.cells))):
            if not _is_numbered_header(path, lines, first):
                sample = _sample(lines, first.at, first)
                names = [f"column {index + 1}" for index in range(max(len(trimmed(row)) for row in sample))]
                return Layout(names, first.delimiter, first.at, False, sample)
            header = first
    if header is None and (single := _one_column(lines)):
        return single
    if header is None:
        cause = "has no header line with rows of numbers under it" if any(map(str.strip, lines)) else "is empty"
        raise InputError(f"{path}: {cause}. A table starts like `t,x,y`, with a row of numbers for each time.")
    stack = read_stack(lines[: header.at + 1], header.delimiter, header.cells)
    names = header.cells + [""] * (len(stack.groups) - len(header.cells))
    return Layout(names, header.delimiter, header.at + 1, True, _sample(lines, header.at + 1, header), stack)


def _filled(lines: list[str]) -> Iterator[tuple[int, str]]:
    return islice(((at, line) for at, line in enumerate(lines) if line.strip()), _HEADER_WITHIN)


def _cells(line: str, delimiter: str) -> list[str]:
    return trimmed(next(split([line[:100_000]], delimiter), []))


def _sample(lines: list[str], start: int, like: _Line, rows: int = _SAMPLE) -> list[list[str]]:
    return [cells for _, cells in islice(data_rows(lines, start, like.delimiter, len(like.cells)), rows)]


def _is_row(cells: list[str]) -> bool:
    numbers = (cell for cell in cells if NUMERIC.fullmatch(cell) or ARRAY.fullmatch(cell))
    return len(list(islice(numbers, 2))) == 2


def _fits(header: list[str], below: list[list[str]]) -> bool:
    return any(len(trimmed(row)) <= len(header) <= len(row) and _is_row(row) for row in below)


def _best_header(lines: list[str], recognised: Callable[[list[str]], int]) -> _Line | None:
    """The line that is most like a header."""
    best, best_rank = None, (0,) * 8
    for at, line in _filled(lines):
        if mocap := MOCAP_HEADER.match(line):
            header = _Line(at, mocap["delimiter"], _cells(line, mocap["delimiter"]))
            frames = [cells[0].strip() for cells in _sample(lines, at + 1, header, 2)]
            if frames and frames[-1].isdigit() and (frames[0].isdigit() or header.cells[1] == "Sub Frame"):
                return header
        comment = COMMENT.match(line)
        if best_rank[0] and not comment and NUMERIC.fullmatch(re.split(r"[,;\t| ]+", line.strip())[-1]):
            break
        for delimiter in _DELIMITERS:
            header = _Line(at, delimiter, _cells(line[comment.end() if comment else 0 :], delimiter))
            named = [cell for cell in header.cells if cell]
            if len(named) < 2 or 2 * sum(bool(NUMERIC.fullmatch(cell)) for cell in named) >= len(named):
                continue
            below = _sample(lines, at + 1, header, 3)
            numeric = [_is_row(cells) for cells in below]
            wanted, fits = recognised(header.cells), _fits(header.cells, below)
            if delimiter == " " and not any(numeric) and len(named) > 2 and re.search("[,;]", "".join(named[1:-1])):
                continue  # The `x` of `Trial 1 x,Trial 2 x` is no column.
            timed = fits and not comment and any(map(_TIME.search, named))  # A row of units names no time.
            rank = (wanted, fits, any(numeric), delimiter != " ", timed, numeric[:1] == [True], not comment, at)
            if (wanted or any(numeric)) and (rank[:-1] > best_rank[:-1] or (comment and rank > best_rank)):
                best, best_rank = header, rank
    return best


def _is_prose(line: _Line) -> bool:
    return line.delimiter == " " and sum(cell.lower() in _PROSE for cell in line.cells) >= 2


def _is_doubtful(lines: list[str], header: _Line, wanted: int) -> bool:
    """Whether a line has too few of the wanted names to be certainly a header."""
    if wanted >= 2 or MOCAP_HEADER.match(lines[header.at]):
        return False
    return _is_prose(header) or not any(map(_TIME.search, header.cells)) or bool(NUMERIC.fullmatch(header.cells[0]))


def _is_no_header(lines: list[str], header: _Line, first: _Line, wanted: int) -> bool:
    """Whether a doubtful header is a remark, or a row with words in it. `first` is the first row of numbers."""
    is_comment = bool(COMMENT.match(lines[header.at]))
    if _is_prose(header):
        return True
    if wanted and not is_comment:
        return False
    if first.at <= header.at and len(first.cells) >= len(header.cells):
        return True
    if not _fits(header.cells, _sample(lines, header.at + 1, header, 3)):
        return True
    return not wanted and is_comment and header.delimiter == " " and len(header.cells) == 8  # Above a TUM file.


def _first_row(lines: list[str]) -> _Line | None:
    """The first line that holds numbers, and is laid out like the next lines."""
    for at, line in _filled(lines):
        if COMMENT.match(line):
            continue
        # Try the comma late, since with another delimiter it is a decimal comma.
        for delimiter in (";", "\t", "|", ",", " "):
            row = _Line(at, delimiter, _cells(line, delimiter))
            numbers = [bool(NUMERIC.fullmatch(cell)) for cell in row.cells]
            if delimiter not in line.strip() or not any(numbers):
                continue
            below = _sample(lines, at + 1, row, 3)
            if numbers[0] and any(len(cells) == line.count(delimiter) + 1 and _is_row(cells) for cells in below):
                return row  # Its last cells may be blank.
            if len(numbers) < 2:
                continue
            alike = any(len(trimmed(cells)) <= len(numbers) <= len(cells) and _is_row(cells) for cells in below)
            if alike or (all(numbers) and all(map(_is_row, below))):
                return row
    return None


def _one_column(lines: list[str]) -> Layout | None:
    """A number on each line, perhaps under a name."""
    filled = [(at, line.strip()) for at, line in _filled(lines) if not COMMENT.match(line)][:_SAMPLE]
    if len(filled) < 3 or not all(NUMERIC.fullmatch(line) and "," not in line for _, line in filled[1:]):
        return None
    at, first = filled[0]
    if NUMERIC.fullmatch(first):
        return Layout(["column 1"], ",", at, False, [[first]])
    return Layout([first.strip('"')], ",", at + 1)


def _is_numbered_header(path: Path, lines: list[str], first: _Line) -> bool:
    """Whether a line of mostly numbers is a header, such as `t,1,2`, or `,0,1,2` from pandas."""
    below = _sample(lines, first.at + 1, first, 3)
    if len(first.cells) > 2 and first.cells == [str(index) for index in range(len(first.cells))]:
        raise InputError(
            f"{path}:{first.at + 1}: has no header in words, and `0`, `1`, `2` could be a row or the columns' names. "
            "Start the file with a header such as `t,x,y`, in place of this line if it is not data."
        )
    starts_with_name = not NUMERIC.fullmatch(first.cells[0]) and all(NUMERIC.fullmatch(row[0]) for row in below)
    return starts_with_name and all(cell.isdigit() or not NUMERIC.fullmatch(cell) for cell in first.cells)
