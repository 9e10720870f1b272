"""The HTML report: one page that needs no network and runs no script."""

import html
import re
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from jinja2.filters import do_mark_safe

from trajcert.assess import claim as wording
from trajcert.assess.catching import Catching, what_it_catches
from trajcert.assess.labelled import Tally
from trajcert.assess.review import review
from trajcert.assess.verification import JudgedEpisode, Verification, reference_runs
from trajcert.certificate.model import Certificate
from trajcert.errors import printable
from trajcert.report.bands import Band, cause_view, run_view, states_view
from trajcert.report.failures import COLOURS, Group, by_cause, story
from trajcert.report.plots import main_axes, runs_view, surface_views, time_view
from trajcert.report.templates import Picture, embedded, template
from trajcert.runs.episode import NANOSECONDS, Reading
from trajcert.runs.rows import describe
from trajcert.runs.selection import states_key
from trajcert.runs.summary import Lengths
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


_BRIEF = 2
"""So many runs have a picture of their own on a brief page."""


def render(
    certificate: Certificate,
    result: Verification[JudgedEpisode],
    reading: Reading,
    data: Sequence[Path] = (),
    catching: Catching | None = None,
    brief: bool = False,
) -> str:
    """The page, for the runs in `result` if there are any. `reading` says how they were read from `data`.

    `catching` is worked out from the runs, unless the caller already has it. A `brief` page has few pictures,
    since they take most of the time.
    """
    spec, runs = certificate.spec, result.runs
    blank = template(
        "page",
        percent=wording.percent,
        seconds=wording.seconds,
        date=date,
        code=_with_code,
        earlier_alert=wording.earlier_alert,
        severe_alert=wording.severe_alert,
    )
    given = {states_key(run.episode.fingerprint) for run in runs}
    groups, good = by_cause(runs, _BRIEF) if brief else by_cause(runs), reference_runs(runs)
    band = Band(good)
    lengths = [(run.summary.length, run.failed) for run in runs if run.standing != "duplicate"]
    overview = [runs_view(certificate, runs, main_axes(spec)), *([] if brief else surface_views(certificate))]
    if groups or band.runs:
        overview += [states_view(spec, band, groups), time_view(certificate, runs)]
    page = blank.render(
        certificate=certificate,
        spec=spec,
        spec_text=yaml.safe_dump(_stated(certificate), sort_keys=False, default_flow_style=None, allow_unicode=True),
        claim=wording.claim(certificate),
        label_claims=wording.label_claims(certificate),
        label_note=wording.label_note(certificate),
        tally=Tally.of(certificate, runs),
        confidence=wording.confidence_percent(certificate.confidence),
        review=review(certificate, result, reading.breaches, reading),
        figures=wording.figure_rows(certificate),
        odd_note=wording.odd_note(certificate),
        odd_rows=wording.odd_rows(certificate),
        result=result,
        standings=Counter(run.standing for run in runs),
        failures=Counter(run.standing for run in result.failed),
        verdicts=Counter(run.status.grade for group in groups for run in group.runs),
        causes=[(group, *_pictures(spec, band, group, brief)) for group in groups],
        repeats=sum(group.repeats for group in groups),
        band=band,
        story=story,
        overview=list(map(embedded, overview)),
        catching=catching or what_it_catches(certificate, [run.episode for run in good]),
        reading=reading,
        rows=describe(reading.rows) if reading.rows.total else "",
        data=data or reading.files,
        made=time.time_ns(),
        recorded=period(run.episode.stamp for run in runs),
        learned=period(record.stamp for record in certificate.runs),
        lengths=Lengths.of(spec, lengths) if lengths else None,
        sources={name: source_of(spec, name) for name in spec.names},
        absent=sum(states_key(record.fingerprint) not in given for record in certificate.runs),
    )
    return printable(page)


def _pictures(spec: Spec, band: Band, group: Group, brief: bool) -> tuple[Picture | None, list[Picture | None]]:
    """A cause's runs together, if some get no picture of their own, and then those that do. An empty run has none."""
    together = group.pictured < len(group.failures) and group.number <= len(COLOURS) and not brief
    return embedded(cause_view(spec, band, group)) if together else None, [
        None if np.isnan(run.episode.states).all() else embedded(run_view(spec, band, run, group.colour))
        for run in group.runs[: group.pictured]
    ]


def _with_code(message: object) -> str:
    """A message as HTML, with what it has in backticks as code. If a name has a stray backtick, they all stay."""
    text = html.escape(str(message))
    return do_mark_safe(text if text.count("`") % 2 else re.sub(r"`([^`]+)`", r"<code>\1</code>", text))


def _stated(certificate: Certificate) -> Any:
    """The spec without its defaults, nor the maps and message definitions that it carries."""

    def without_grids(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: without_grids(item) for key, item in value.items() if key != "grid" or "axes" not in value}
        return list(map(without_grids, value)) if isinstance(value, list | tuple) else value

    stated = certificate.spec.model_dump(by_alias=True, exclude_defaults=True, exclude={"definitions"})
    if not any(stated["state"].values()):
        stated["state"] = list(stated["state"])
    return without_grids(stated)
