"""`trajcert audit`."""

from dataclasses import asdict

import typer

from trajcert.cli.arguments import (
    CertificateFile,
    Data,
    Failed,
    Jobs,
    Json,
    Scheduler,
    WarmupData,
    read,
    read_warmup,
    rows_json,
    say_rows,
)
from trajcert.cli.output import emit, progress_bar, say, warn


def audit(
    certificate_file: CertificateFile,
    data: Data,
    warmup_data: WarmupData = None,
    failed: Failed = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Check a certificate by learning it again from its runs. Exits with 1 if it is not valid.

    Example: `trajcert audit dock.json bags/`
    """
    from trajcert.assess.claim import claim, label_claims, labels_json
    from trajcert.assess.review import review
    from trajcert.assess.verification import verify
    from trajcert.certificate.file import read_unchecked

    certificate = read_unchecked(certificate_file)
    warmup = read_warmup(certificate.spec, warmup_data, jobs, scheduler)
    failures = read_warmup(certificate.spec, failed, jobs, scheduler)
    reading = read(certificate.spec, data, jobs, scheduler)
    from trajcert.learn.audit import audit as check

    with progress_bar() as progress:
        result = check(
            certificate, reading.episodes, warmup=warmup.episodes, failed=failures.episodes, progress=progress
        )
    breaches = warmup.breaches + reading.breaches
    warnings = review(certificate, verify(certificate, reading.episodes), breaches, reading).warnings
    unstable = result.replay is not None and result.replay.kind == "unstable"
    if unstable:
        warnings = [*warnings, str(result.replay)]
    if as_json:
        lengths = certificate.lengths and certificate.lengths.model_dump()
        notes = warmup.notes + failures.notes + reading.notes + result.notes
        emit(
            valid=result.valid,
            reproduced=result.reproduced,
            replay=result.replay and asdict(result.replay),
            faults=result.faults,
            lengths=lengths,
            **labels_json(certificate),
            rows=rows_json(warmup, failures, reading),
            warnings=warnings,
            notes=notes,
        )
    elif result.valid:
        verdict = "Valid, and reproduced bit for bit" if result.reproduced else "Valid"
        say(f"{verdict}{', but only partly checked' if unstable else ''}. {claim(certificate)}", "green")
        for sentence in label_claims(certificate):
            say(sentence, "green")
        if not result.reproduced and not unstable:
            say(str(result.replay))
        say(
            "\n".join(
                [
                    *result.notes,
                    "No audit can show that the runs are independent and typical of future ones, or that none was "
                    "withheld.",
                ]
            )
        )
    else:
        say("Not valid:", "bold red")
        say("\n".join(f"- {fault}" for fault in result.faults[:20]))
    if not as_json:
        say_rows(reading, warmup, failures)
    warn(warnings)
    raise typer.Exit(0 if result.valid else 1)
