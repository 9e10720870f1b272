"""Where a report's runs and states came from, and when, in words."""

from collections.abc import Iterable
from datetime import datetime, timezone

from trajcert.runs.episode import NANOSECONDS
from trajcert.spec.model import Spec
from trajcert.spec.sources import describe_where

_DATES = range(10**18 + 1, 10**19)
"""Stamps from 2001 to 2286. Any other is a time since some start."""


def date(stamp: int) -> str:
    """A stamp in nanoseconds as a date and time, or nothing if it is not one."""
    if int(stamp) not in _DATES:
        return ""
    return f"{datetime.fromtimestamp(stamp // NANOSECONDS, timezone.utc):%Y-%m-%d %H:%M:%S} UTC"


def period(stamps: Iterable[int]) -> str:
    """When the runs with these stamps were recorded."""
    dates = sorted(map(date, stamps))
    known = list(filter(None, dates))
    if not known:
        return "unknown: their time stamps are not dates"
    undated = f"; {len(dates) - len(known):,} have no date" if len(known) < len(dates) else ""
    return " to ".join(dict.fromkeys([known[0], known[-1]])) + undated


def source_of(spec: Spec, name: str) -> str:
    """Where the spec reads a state."""
    source = spec.state[name]
    if source.expr:
        return f"computed: {source.expr}"
    places = []
    if source.origin:
        places.append(f"topic {source.topic}" if source.topic else f"tf {source.frame} in {source.reference}")
        places[0] += f", field {source.field}" if source.field else ""
    if source.column or not source.origin:
        places.append(f"column {source.column or name}")
    where = f", where {describe_where(source.where)}" if source.where else ""
    if spec.table.where:
        where += f", in a table's rows with {describe_where(spec.table.where)}"
    return " or ".join(places) + where + (f", as {source.angle}" if source.angle else "") + ", held" * source.hold
