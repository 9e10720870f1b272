"""Arguments that several verbs take, and the reading of DATA."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from trajcert.cli.output import progress_bar, say, warn
from trajcert.errors import InputError

if TYPE_CHECKING:
    from trajcert.runs.episode import Reading
    from trajcert.spec.model import Spec
    from trajcert.survey.facts import Survey

SpecFile = Annotated[Path, typer.Argument(metavar="SPEC", help="The spec, a YAML file.")]
CertificateFile = Annotated[Path, typer.Argument(metavar="CERT", help="A certificate, as `synthesize` writes it.")]
Data = Annotated[
    list[Path], typer.Argument(metavar="DATA...", help="Bags, tables, buffers, logbooks, and folders of them.")
]
WarmupData = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="DATA",
        help="Extra runs to train on, such as trial runs, or a logbook's false alerts. They do not count toward the "
        "risk bound. Repeatable.",
    ),
]
Failed = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="DATA",
        help="Runs that are known to have failed. Some teach the alarm, and the others test it. Repeatable.",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object on stdout, and nothing else there.")]
Jobs = Annotated[int, typer.Option("--jobs", "-j", min=1, help="How many processes read the data.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Read the data on the Dask cluster at this address.")
]
Confidence = Annotated[float, typer.Option(help="The probability that the risk bound is right, such as 0.999.")]


def read(spec: "Spec", data: list[Path], jobs: int, scheduler: str | None, output: Path | None = None) -> "Reading":
    """The runs in DATA, none of which may be in `output`. Notes on how they were read go to stderr."""
    from trajcert.recordings.reading import read_data

    with progress_bar() as progress:
        reading = read_data(spec, data, jobs, scheduler, progress)
    take_note(reading, output)
    return reading


def refuse_logbooks(data: list[Path]) -> None:
    """Refuse, before any work, to learn from a logbook or a part of one as DATA."""
    from trajcert.recordings.discovery import discover
    from trajcert.recordings.formats.logbook import LoggedRuns
    from trajcert.runs.selection import NOT_DATA

    for recording in discover(data)[0]:
        if isinstance(recording, LoggedRuns):
            raise InputError(f"{recording.path}: {NOT_DATA}")


def take_note(reading: "Reading", output: Path | None) -> None:
    """Refuse an output that was read as data, and say how the data was read."""
    if output:
        check_output(output, reading.files)
    warn(reading.notes, "note", "cyan")


def say_rows(reading: "Reading", warmup: "Reading | None" = None, failed: "Reading | None" = None) -> None:
    """Print how many rows were used, of how many."""
    from trajcert.runs.rows import describe

    say(describe(reading.rows))
    for title, extra in (("Warm-up data", warmup), ("Known failures", failed)):
        if extra and extra.rows.total:
            say(f"{title}: {describe(extra.rows)}")


def rows_json(*readings: "Reading") -> dict[str, Any]:
    """The same for `--json`."""
    from trajcert.runs.episode import RowCount
    from trajcert.runs.rows import as_json

    return as_json(sum((reading.rows for reading in readings), RowCount()))


def read_warmup(
    spec: "Spec", data: list[Path] | None, jobs: int, scheduler: str | None, output: Path | None = None
) -> "Reading":
    """The runs of --warmup-data or --failed, if it was given."""
    from trajcert.runs.episode import Reading

    return read(spec, data, jobs, scheduler, output) if data else Reading()


def look_over(data: list[Path], jobs: int) -> "Survey":
    """What DATA holds. Notes on how it was read go to stderr."""
    from trajcert.survey.recordings import survey

    with progress_bar() as progress:
        found = survey(data, jobs, progress)
    warn(found.notes, "note", "cyan")
    return found


def check_output(output: Path, inputs: Iterable[Path]) -> None:
    """Refuse, before any work, an output that would destroy an input."""
    if output.is_dir():
        raise InputError(f"{output}: is a folder. Name a file to write.")
    if output.exists() and any(path.exists() and path.samefile(output) for path in inputs):
        raise InputError(f"{output}: is also an input, and would be overwritten. Name another file.")
