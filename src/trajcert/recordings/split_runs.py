"""Noticing a run that is spread over several tables. Its pieces would count as several runs, and shrink the bound."""

import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from trajcert.errors import InputError
from trajcert.runs.episode import DATED, NANOSECONDS, Span
from trajcert.spec.base import TOLERANCE

EACH_FILE = "file"
"""As `table.episode`, it says that a file with no `episode` column is whole, whatever else suggests."""
NAMELESS = ""
"""Stands for the run in a table that names none."""
_PART = re.compile(r"(part|chunk|shard)[-_.]?\d+", re.I)
_SPARK_PART = re.compile(r"part-\d{5}")
_OVERLAP = 0.1
"""Rows may be a little out of order, so two pieces may overlap by this share of the shorter."""


def refuse_split_runs(tables: Sequence[tuple[Path, list[Span]]], gap: float) -> None:
    """Refuse a run that goes on in another table under the same name or none, with a step of at most `gap` seconds."""
    pieces: dict[str, list[tuple[int, int, Path]]] = defaultdict(list)
    for path, spans in tables:
        for span in spans:
            pieces[span.run].append((span.first, span.last, path))
    reach = round((gap + TOLERANCE) * NANOSECONDS)
    for run, own in pieces.items():
        own.sort()
        starts = [first for first, _, _ in own]
        for first, last, path in own:
            earliest = max(first + 1, last - min(reach, round(_OVERLAP * (last - first))))
            for start, end, other in own[bisect_left(starts, earliest) : bisect_left(starts, last + reach + 1)]:
                if last - start <= _OVERLAP * (end - start):
                    raise _refusal(run, path, other, "its times go on")
    _refuse_topics(tables)
    # Without times, suspect a split if a file of several runs ends with the run that the next file begins with.
    latest = None
    for (path, spans), (other, following) in pairwise(tables):
        if spans[-1].run == NAMELESS:
            if following[0].run == NAMELESS and _are_parts(path, spans[-1], other, following[0]):
                raise _refusal(NAMELESS, path, other, "by the files' names it goes on")
            continue
        numbers_go_on = len(spans) > 1 or latest not in (None, spans[0].run)
        if spans[-1].counted and numbers_go_on and spans[-1].run == following[0].run:
            raise _refusal(following[0].run, path, other, "it seems to go on")
        latest = spans[-1].run


def _refuse_topics(tables: Sequence[tuple[Path, list[Span]]]) -> None:
    """Tables of one folder, with different columns and the same dates, are topics of one run that share a column."""
    dated = [(path.parent, span.first, span, path) for path, (span, *more) in tables if not more and span.first > DATED]
    for (folder, _, span, path), (beside, _, later, other) in pairwise(sorted(dated)):
        is_unlike = span.run == later.run == NAMELESS and set(span.columns) != set(later.columns)
        if folder == beside and is_unlike and later.first < (span.first + span.last) / 2:
            raise InputError(
                f"{path}: has other columns than {other}, at the same date and time. As topics of one run they would "
                "count twice, which makes the risk too small. Name only the tables of one topic. If each is a run, "
                f"set `table.episode: {EACH_FILE}`."
            )


def _are_parts(path: Path, span: Span, other: Path, following: Span) -> bool:
    """Whether two files are named like the parts of one table, and no restart of the time says otherwise."""
    pattern = _PART if span.counted else _SPARK_PART
    is_named = path.parent == other.parent and all(pattern.match(file.name) for file in (path, other))
    overlap = span.first != following.first and span.first < following.last and following.first < span.last
    return is_named and (span.counted or overlap)


def _refusal(run: str, path: Path, other: Path, sign: str) -> InputError:
    if run == NAMELESS:
        return InputError(
            f"{path}: ends here, and {sign} in {other}. The pieces of one run would count as several runs, which makes "
            f"the risk too small. Join the files into one. If each holds whole runs, set `table.episode: {EACH_FILE}`."
        )
    return InputError(
        f"{path}: run `{run}` ends here, and {sign} in {other}. Its pieces would count as several runs, which makes "
        "the risk too small. Join the files into one, or write them again so that each holds whole runs. If these are "
        "different runs, give them different names in the episode column."
    )
