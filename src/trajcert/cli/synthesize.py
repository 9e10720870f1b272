"""`trajcert synthesize`."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from trajcert.cli.arguments import (
    Data,
    Jobs,
    Json,
    Scheduler,
    SpecFile,
    WarmupData,
    check_output,
    read,
    read_warmup,
    rows_json,
    say_rows,
)
from trajcert.cli.output import emit, progress_bar, say, show_table, warn
from trajcert.errors import InputError, NoCertificateError

if TYPE_CHECKING:
    from trajcert.assess.catching import Catching
    from trajcert.certificate.model import Certificate


def synthesize(
    spec_file: SpecFile,
    data: Data,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="CERT", help="The certificate to write.")],
    learner: Annotated[str | None, typer.Option(help="Overrides `synthesis.learner` of the spec.")] = None,
    warmup_data: WarmupData = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Learn a certificate from recorded runs. Give it every run, good or bad.

    Example: `trajcert synthesize dock.yaml bags/ -o dock.json`
    """
    from trajcert.assess.catching import what_it_catches
    from trajcert.assess.review import on_cutting, review
    from trajcert.assess.verification import good_runs, verify
    from trajcert.runs.rows import describe, unused_rows
    from trajcert.spec.loading import load_spec, with_learner
    from trajcert.spec.soundness import check_sets

    check_output(output, [spec_file, *data, *(warmup_data or [])])
    spec = load_spec(spec_file)
    spec = with_learner(spec, learner) if learner else spec
    doubts = check_sets(spec, f"{spec_file}: ")
    warn(doubts)
    warmup = read_warmup(spec, warmup_data, jobs, scheduler, output)
    reading = read(spec, data, jobs, scheduler, output)
    from trajcert.learn.synthesize import synthesize as learn

    breaches = warmup.breaches + reading.breaches
    try:
        with progress_bar() as progress:
            started = time.perf_counter()
            certificate = learn(spec, reading.episodes, warmup=warmup.episodes, progress=progress)
            seconds = time.perf_counter() - started
    except (NoCertificateError, InputError):
        warn([describe(reading.rows)], "note", "cyan")
        warn(on_cutting(spec, [], breaches) + unused_rows(spec, reading))
        raise
    certificate.save(output)
    result = verify(certificate, reading.episodes)
    catching = what_it_catches(certificate, [run.episode for run in good_runs(result.runs)])
    warnings = review(certificate, result, breaches, reading).warnings + catching.warnings
    figures = _figures(certificate) | {"seconds": seconds}
    if as_json:
        rows, notes = rows_json(warmup, reading), warmup.notes + reading.notes
        emit(**figures, catching=catching.as_json(), rows=rows, warnings=warnings, notes=notes)
    else:
        _summarise(certificate, figures)
        _show_catching(catching)
        say()
        say_rows(reading, warmup)
        say(f"Wrote {output}.")
    warn(warning for warning in warnings if warning not in doubts)


def _figures(certificate: "Certificate") -> dict[str, Any]:
    own = ("risk", "confidence", "episodes", "compression", "property_violations", "direct_risk", "alert_share")
    bound = ("learner", "bound", "levels", "hopeless", "given_up", "compression_risk", "unknown_outcomes")
    return {key: getattr(certificate, key) for key in own + bound} | {
        "lengths": certificate.lengths and certificate.lengths.model_dump(),
        "warmup": len(certificate.with_role("warmup")),
        "discarded": len(certificate.with_role("discarded")),
        "duplicates": len(certificate.with_role("duplicate")),
        "skipped": len(certificate.with_role("skipped")),
        "odd": [{"id": run.id, "warmup": run.role == "warmup", "reason": run.reason} for run in certificate.odd_runs()],
    }


def _summarise(certificate: "Certificate", figures: dict[str, Any]) -> None:
    from trajcert.assess.claim import claim, figure_rows, odd_note, odd_rows

    say(claim(certificate), "bold")
    say("This holds if the runs are independent and alike, and the spec was fixed before they were seen.\n")
    rows = [
        *figure_rows(certificate),
        ("Time", f"{figures['seconds']:.2f} s", f"with the learner {figures['learner']}"),
    ]
    show_table(("Figure", "Value", "Meaning"), rows)
    if odd := odd_rows(certificate):
        say("\nOdd runs", "bold")
        say(f"{odd_note(certificate)}\n")
        show_table(("Run", "In the", "Cause"), odd)


def _show_catching(catching: "Catching") -> None:
    for table in catching.tables:
        say(f"\n{table.title}", "bold")
        say(f"{table.explanation}\n")
        if table.rows:
            show_table(table.header, table.rows)
