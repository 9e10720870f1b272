"""What the HTML pages share: templates that escape all text, and pictures that are part of the file."""

import base64
from collections.abc import Callable

import jinja2

from trajcert.errors import count
from trajcert.report.drawing import View

Picture = tuple[str, str]
"""A data URL and a caption."""


def template(name: str, **filters: Callable[..., object]) -> jinja2.Template:
    """The template `name`.html.jinja, which may use these filters."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("trajcert.report", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(filters, count=count, number="{:,}".format)
    return environment.get_template(f"{name}.html.jinja")


def embedded(view: View) -> Picture:
    """A figure for an `img` element."""
    return "data:image/png;base64," + base64.b64encode(view.png()).decode(), view.caption
