"""Headers of several lines, as OptiTrack's Motive and Vicon write them."""

import re
from collections import defaultdict
from dataclasses import dataclass, field

from trajcert.logs.tables.lines import COMMENT, split, trimmed

MOCAP_HEADER = re.compile(r'"?Frame"?(?P<delimiter>[,;\t])"?(Sub Frame|Time( \(Seconds\))?)"?(?P=delimiter)')
_RATE = re.compile(r"[1-9][0-9]{0,5}([.,][0-9]+)?")
_DEEPEST = 6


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
