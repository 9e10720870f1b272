"""`trajcert verify`."""

from typing import TYPE_CHECKING, Any

import typer

from trajcert.cli.arguments import CertificateFile, Data, Json, read
from trajcert.cli.output import emit, say, show_table
from trajcert.errors import count

if TYPE_CHECKING:
    from trajcert.episodes.verification import Judged, Verification


def verify(certificate_file: CertificateFile, data: Data, as_json: Json = False) -> None:
    """Judge recorded runs against a certificate. Exits with 1 if any is not ok.

    Example: `trajcert verify dock.json last_week/`
    """
    from trajcert.certificate.file import load_certificate
    from trajcert.episodes.verification import verify as judge_all

    certificate = load_certificate(certificate_file)
    reading = read(certificate.spec, data)
    result = judge_all(certificate, reading.episodes)
    if as_json:
        emit(
            runs=[_describe(run) for run in result.runs],
            failed=len(result.failed),
            fresh=len(result.fresh),
            fresh_risk=result.fresh_risk,
            skipped=sum(run.standing == "skipped" for run in result.runs),
            duplicates=sum(run.standing == "duplicate" for run in result.runs),
            notes=reading.notes,
        )
    else:
        _summarise(result)
    raise typer.Exit(1 if result.failed else 0)


def _describe(run: "Judged") -> dict[str, Any]:
    facts = {key: getattr(run.status, key) for key in ("verdict", "alert_time", "violation_time", "reason")}
    return {"id": run.episode.id, **facts, "standing": run.standing}


def _summarise(result: "Verification") -> None:
    from trajcert.certificate.wording import confidence_percent, percent, seconds

    rows = [
        (run.episode.id, run.standing, s.verdict, seconds(s.alert_time), seconds(s.violation_time), s.reason)
        for run in result.runs
        for s in [run.status]
    ]
    show_table(("Run", "Standing", "Verdict", "Alert at", "Violation at", "Reason"), rows)
    say(f"\n{len(result.failed)} of {count(len(result.runs), 'run')} failed.", "bold")
    if result.fresh_risk is None:
        say("No run is new to the certificate and starts in its initial set, so there is no fresh bound.")
    else:
        say(
            f"From the {count(len(result.fresh), 'fresh run')} alone: with {confidence_percent(result.confidence)} "
            f"confidence, at most {percent(result.fresh_risk)} of runs fail."
        )
