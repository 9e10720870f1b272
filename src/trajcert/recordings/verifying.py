"""Verifying many recordings: each is judged where it is read, and only verdicts come back."""

import ctypes
import platform
from dataclasses import replace
from functools import cache, partial

from trajcert.assess.verification import Judged, Verification, gather, judge_alone, prepared
from trajcert.certificate.model import Certificate
from trajcert.recordings.discovery import Data
from trajcert.recordings.reading import Progress, digest_data
from trajcert.recordings.verdict_bag import Trace, follow
from trajcert.runs.episode import Episode, Reading

_ALLOCATOR = {-3: 16_000_000, -1: 32_000_000}
"""Bytes for glibc's M_MMAP_THRESHOLD and M_TRIM_THRESHOLD."""


def verify_data(
    certificate: Certificate, data: Data, jobs: int = 1, scheduler: str | None = None, progress: Progress | None = None
) -> tuple[Verification[Judged], Reading]:
    """The verdicts on the runs in some data, and how it was read. No process holds more than one recording."""
    judge = partial(_judge, certificate)
    judged, reading = digest_data(certificate.spec, data, judge, jobs, scheduler, progress, clean_logbooks=True)
    return _gather(certificate, judged), reading


def trace_data(
    certificate: Certificate, data: Data, jobs: int = 1, scheduler: str | None = None, progress: Progress | None = None
) -> tuple[Verification[Judged], Reading, dict[str, Trace]]:
    """The same, and each run's margins and verdicts over time, by its id."""
    trace = partial(_trace, certificate)
    found, reading = digest_data(certificate.spec, data, trace, jobs, scheduler, progress, clean_logbooks=True)
    result = _gather(certificate, {name: run for name, (run, _) in found.items()})
    return result, reading, {name: own for name, (_, own) in found.items()}


def _gather(certificate: Certificate, judged: dict[str, Judged]) -> Verification[Judged]:
    return gather(certificate, [replace(run, summary=replace(run.summary, id=name)) for name, run in judged.items()])


def _trace(certificate: Certificate, episode: Episode) -> tuple[Judged, Trace]:
    run = _judge(certificate, episode)
    return run, follow(certificate, prepared(certificate, [episode])[0], run.status)


def _judge(certificate: Certificate, episode: Episode) -> Judged:
    _keep_freed_memory()
    return judge_alone(certificate, episode)


@cache
def _keep_freed_memory() -> None:
    """Make malloc keep freed memory. Allocating the checks' arrays from the system for each run can double the time.

    Dask workers gain the most, since they are configured to release freed memory at once.
    """
    if platform.libc_ver()[0] == "glibc":
        for option, size in _ALLOCATOR.items():
            ctypes.CDLL(None).mallopt(option, size)
