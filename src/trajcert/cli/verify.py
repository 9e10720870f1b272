"""`trajcert verify`."""

import math
from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from trajcert.cli.arguments import (
    CertificateFile,
    Data,
    Jobs,
    Json,
    Scheduler,
    check_output,
    rows_json,
    say_rows,
    take_note,
)
from trajcert.cli.junit import to_junit
from trajcert.cli.output import emit, progress_bar, say, show_table, warn
from trajcert.errors import InputError, count
from trajcert.files import write_whole

if TYPE_CHECKING:
    from trajcert.assess.verification import Judged, Verification
    from trajcert.runs.breach import Breach
    from trajcert.runs.summary import Lengths

_CAUSES = 4
"""So many of the commonest causes are named in the summary."""
_GRADES = {
    "violation": ("violation",),
    "severe": ("severe alert",),
    "alert": ("ordinary alert",),
    "stale": ("stale run",),
}
_LOWEST = -1e300
"""JSON has no infinity."""
_OVERLAP = "some runs overlap on the data's clock, so their messages are mixed. To see one, verify its recording alone"


def verify(
    certificate_file: CertificateFile,
    data: Data,
    junit: Annotated[
        Path | None, typer.Option(metavar="FILE.xml", help="Also write the verdicts as JUnit XML.")
    ] = None,
    mcap: Annotated[
        Path | None,
        typer.Option(metavar="FILE.mcap", help="Also write the verdicts and margins as ROS 2 messages, for a viewer."),
    ] = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Judge recorded runs against a certificate. Exits with 1 if any is not ok.

    An entry into the unsafe set between runs fails too.

    Example: `trajcert verify dock.json last_week/`
    """
    from trajcert.assess.labelled import Tally
    from trajcert.assess.review import review
    from trajcert.certificate.file import load_certificate
    from trajcert.recordings.verdict_bag import overlap, to_mcap
    from trajcert.recordings.verifying import trace_data, verify_data

    if junit and mcap and junit.resolve() == mcap.resolve():
        raise InputError(f"{mcap}: is named for both `--junit` and `--mcap`. Name two files.")
    outputs = [path for path in (junit, mcap) if path]
    for output in outputs:
        check_output(output, [certificate_file, *data])
    certificate = load_certificate(certificate_file)
    with progress_bar() as progress:
        if mcap:
            result, reading, traces = trace_data(certificate, data, jobs, scheduler, progress)
            reading.notes += [f"{mcap}: {_OVERLAP}"] * overlap(traces)
        else:
            result, reading = verify_data(certificate, data, jobs, scheduler, progress)
    for output in outputs:
        check_output(output, reading.files)
    take_note(reading, None)
    found = review(certificate, result, reading.breaches, reading, testing=True)
    tally = Tally.of(certificate, result.runs)
    if junit:
        write_whole(junit, to_junit(certificate.spec.name, result, reading.breaches))
    if mcap:
        write_whole(mcap, to_mcap(certificate, traces))
    if as_json:
        emit(
            runs=[_describe(run) for run in result.runs],
            failed=len(result.failed),
            fresh=len(result.fresh),
            fresh_risk=result.fresh_risk,
            violation_risk=result.violation_risk,
            fresh_lengths=found.fresh_lengths and found.fresh_lengths.model_dump(),
            lengths=certificate.lengths and certificate.lengths.model_dump(),
            refuted=bool(found.refutation),
            tested=bool(result.fresh),
            rows=rows_json(reading),
            breaches=list(map(asdict, reading.breaches)),
            skipped=sum(run.standing == "skipped" for run in result.runs),
            duplicates=sum(run.standing == "duplicate" for run in result.runs),
            **({"labels": tally.as_json()} if tally.sentences() else {}),
            notes=reading.notes,
            warnings=found.warnings,
        )
    else:
        _summarise(result, reading.breaches, found.fresh_lengths, tally.sentences())
        say_rows(reading)
    warn(found.warnings)
    raise typer.Exit(1 if result.failed or reading.breaches else 0)


def _describe(run: "Judged") -> dict[str, Any]:
    keys = ("verdict", "alert_time", "severe_time", "violation_time", "reason", "signal", "check")
    facts, least = {key: getattr(run.status, key) for key in keys}, run.status.least_margin
    facts |= {"start": run.summary.stamp / 10**9, "margin": None if least == math.inf else max(least, _LOWEST)}
    facts |= {} if run.outcome is None else {"outcome": run.outcome}
    return {"id": run.summary.id, **facts, "standing": run.standing, "length": run.summary.length}


def _by_cause(failed: "list[Judged]") -> str:
    from trajcert.report.failures import title_of

    causes = Counter((run.status.check, run.status.signal) for run in failed).most_common()
    parts = [f"{title_of(*cause)} ({runs:,})" for cause, runs in causes[:_CAUSES]]
    if others := sum(runs for _, runs in causes[_CAUSES:]):
        parts.append(f"others ({others:,})")
    return f"By cause: {'; '.join(parts)}."


def _summarise(
    result: "Verification[Judged]", breaches: "list[Breach]", fresh_lengths: "Lengths | None", labels: list[str]
) -> None:
    from trajcert.assess.claim import confidence_percent, earlier_alert, percent, seconds, severe_alert

    rows = [
        (run.summary.id, run.standing, s.verdict, *map(seconds, times), s.reason)
        for run in result.runs
        for s in [run.status]
        for times in [(earlier_alert(s), severe_alert(s), s.violation_time)]
    ]
    show_table(("Run", "Standing", "Verdict", "Alert at", "Severe at", "Violation at", "Reason"), rows)
    say(f"\n{len(result.failed)} of {count(len(result.runs), 'run')} failed.", "bold")
    if result.failed:
        grades = Counter(run.status.grade for run in result.failed)
        say(f"By grade: {', '.join(count(grades[key], *words) for key, words in _GRADES.items() if grades[key])}.")
        say(_by_cause(result.failed))
    if labels:
        say(" ".join(labels))
    if breaches:
        say(f"Failed: the unsafe set was entered {count(len(breaches), 'time')} outside any run.", "bold red")
        say("\n".join(f"- {breach}" for breach in breaches))
    if result.fresh_risk is None:
        say(
            "The claim was not tested. There is no fresh bound: that needs runs that the certificate was not learned "
            "from, and that its claim covers."
        )
    else:
        say(
            f"From the {count(len(result.fresh), 'fresh run')} alone: with {confidence_percent(result.confidence)} "
            f"confidence, at most {percent(result.fresh_risk)} of runs fail. They lasted {fresh_lengths}."
        )
        if result.violation_risk is not None:
            say(f"At most {percent(result.violation_risk)} are violations, counting any whose outcome is unknown.")
        if unlabelled := sum(run.unlabelled for run in result.fresh):
            say(f"That counts as failed the {count(unlabelled, 'run')} with no label.")
