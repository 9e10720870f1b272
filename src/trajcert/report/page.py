"""The HTML report: one page that needs no network and runs no script."""

import base64
import io
import warnings
from importlib import resources
from typing import Any

import jinja2
import yaml

from trajcert.certificate import wording
from trajcert.certificate.model import Certificate
from trajcert.certificate.review import review
from trajcert.certificate.verification import JudgedEpisode, Verification
from trajcert.errors import count, printable
from trajcert.report.plots import View, runs_view, time_view
from trajcert.report.slices import views_of
from trajcert.runs.copies import states_key
from trajcert.runs.episode import Reading


def render(certificate: Certificate, result: Verification[JudgedEpisode], reading: Reading) -> str:
    """The page, for the runs in `result` if there are any. `reading` says how they were read."""
    files, spec = resources.files("trajcert.report"), certificate.spec
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(percent=wording.percent, seconds=wording.seconds, count=count)
    given = {states_key(run.episode.fingerprint) for run in result.runs}
    drawn = [run for run in result.runs if run.standing != "duplicate"]
    page = environment.from_string((files / "page.html.jinja").read_text("utf-8")).render(
        style=(files / "page.css").read_text("utf-8"),
        certificate=certificate,
        spec=spec,
        spec_text=yaml.safe_dump(_stated(certificate), sort_keys=False, default_flow_style=None, allow_unicode=True),
        claim=wording.claim(certificate),
        confidence=wording.confidence_percent(certificate.confidence),
        review=review(certificate, result, reading.breaches),
        figures=wording.figure_rows(certificate),
        result=result,
        notes=reading.notes,
        breaches=reading.breaches,
        absent=sum(states_key(record.fingerprint) not in given for record in certificate.runs),
        maps=[_embedded(runs_view(certificate, drawn, axes)) for axes in views_of(spec)],
        history=_embedded(time_view(certificate, drawn)) if drawn else None,
    )
    return printable(page)


def _embedded(view: View) -> tuple[str, str]:
    """A picture, in which no name can be taken for markup, and its caption."""
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The caption and the spec spell a name that the font cannot.
        view.figure.savefig(picture, format="png", dpi=140)
    return "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode(), view.caption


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
