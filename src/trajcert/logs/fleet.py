"""Verifying many recordings: each is judged where it is read, and only verdicts come back."""

from dataclasses import replace
from functools import partial

from trajcert.certificate.model import Certificate
from trajcert.certificate.verification import Judged, Verification, gather, judge_alone
from trajcert.logs.discovery import Data
from trajcert.logs.reading import Progress, digest_data
from trajcert.runs.episode import Reading


def verify_data(
    certificate: Certificate, data: Data, jobs: int = 1, scheduler: str | None = None, progress: Progress | None = None
) -> tuple[Verification[Judged], Reading]:
    """The verdicts on the runs in some data, and how it was read. No process holds more than one recording."""
    judged, reading = digest_data(certificate.spec, data, partial(judge_alone, certificate), jobs, scheduler, progress)
    runs = [replace(run, summary=replace(run.summary, id=name)) for name, run in judged.items()]
    return gather(certificate, runs), reading
