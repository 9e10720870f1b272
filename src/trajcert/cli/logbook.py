"""`trajcert logbook`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from trajcert.cli.arguments import Confidence, Json, check_output
from trajcert.cli.output import emit, say, show_table, warn
from trajcert.files import write_whole

if TYPE_CHECKING:
    from trajcert.monitor.logbook.format import Counts
    from trajcert.monitor.logbook.service import Service


def logbook(
    folders: Annotated[
        list[Path], typer.Argument(metavar="FOLDER...", help="The monitors' logbooks, or folders of them.")
    ],
    html: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Also write a page that draws the trends.")
    ] = None,
    confidence: Confidence = 0.999,
    as_json: Json = False,
) -> None:
    """Give the figures of a robot or a fleet in service: counts, bounds, and signals that creep toward a limit.

    Example: `trajcert logbook dock_log/ --html service.html`
    """
    from trajcert.monitor.logbook.service import Service

    service = Service(folders, confidence)
    if html:
        from trajcert.report.service import render_service

        check_output(html, [path for folder in folders for path in folder.rglob("*") if path.suffix != ".html"])
        write_whole(html, render_service(service))
    warn(service.notes, "note", "cyan")
    if as_json:
        _emit(service)
    else:
        _show(service)
    warn(service.warnings)


def _counts(counts: "Counts") -> dict[str, Any]:
    names = "alerts", "severe", "violations", "stale", "unknown", "stops"
    own = {name: getattr(counts, name) for name in names}
    return {"runs": counts.runs, "hours": counts.seconds / 3600, **own, "breaches": counts.entries}


def _emit(service: "Service") -> None:
    emit(
        **_counts(service.counts),
        confidence=service.confidence,
        bounds=service.bounds,
        counted=service.counted,
        causes=[cause._asdict() for cause in service.causes],
        certificates=[use._asdict() for use in service.certificates],
        robots=[{"robot": str(book.folder), **_counts(book.counts)} for book in service.robots],
        trends=[
            {"robot": trend.signal.robot, "signal": trend.signal.name, "unit": trend.signal.unit}
            | asdict(trend.creep)
            | {"text": str(trend)}
            for trend in service.trends
        ],
        notes=service.notes,
        warnings=service.warnings,
    )


def _show(service: "Service") -> None:
    from trajcert.monitor.logbook.service import SCOPE

    say(service.summary + "\n")
    say("\n".join(service.claims), "bold")
    say(SCOPE, "dim")
    for header, rows in service.tables.values():
        say()
        show_table(header, rows)
    say()
    for trend in service.trends:
        say(f"{trend.signal.robot}: `{trend.signal.name}` creeps toward its limit. {trend}", "yellow")
    if service.signals and not service.trends:
        say("No signal was found to creep toward its limit.")
