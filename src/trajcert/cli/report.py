"""`trajcert report`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from trajcert.cli.arguments import CertificateFile, Jobs, Json, Scheduler, check_output, read, rows_json, say_rows
from trajcert.cli.output import emit, say, warn
from trajcert.files import write_whole


def report(
    certificate_file: CertificateFile,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE.html", help="The page to write.")],
    data: Annotated[
        list[Path] | None, typer.Argument(metavar="[DATA...]", help="Its own runs and failures, and any new ones.")
    ] = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Write one self-contained HTML page on a certificate and its runs, with the cause of each failure.

    Example: `trajcert report dock.json bags/ -o dock.html`
    """
    from trajcert.assess.catching import what_it_catches
    from trajcert.assess.review import review
    from trajcert.assess.verification import reference_runs, verify
    from trajcert.certificate.file import load_certificate
    from trajcert.report.page import render
    from trajcert.runs.episode import Reading

    check_output(output, [certificate_file, *(data or [])])
    certificate = load_certificate(certificate_file)
    reading = read(certificate.spec, data, jobs, scheduler, output) if data else Reading()
    result = verify(certificate, reading.episodes)
    found = review(certificate, result, reading.breaches, reading)
    catching = what_it_catches(certificate, [run.episode for run in reference_runs(result.runs)])
    warnings = found.warnings + catching.warnings
    write_whole(output, render(certificate, result, reading, data or (), catching))
    if as_json:
        emit(
            report=str(output),
            runs=len(result.runs),
            failed=len(result.failed),
            refuted=bool(found.refutation),
            tested=bool(result.fresh),
            rows=rows_json(reading),
            breaches=list(map(asdict, reading.breaches)),
            lengths=certificate.lengths and certificate.lengths.model_dump(),
            fresh_lengths=found.fresh_lengths and found.fresh_lengths.model_dump(),
            warnings=warnings,
            notes=reading.notes,
        )
    else:
        if data:
            say_rows(reading)
        say(f"Wrote {output}.")
    warn(warnings)
