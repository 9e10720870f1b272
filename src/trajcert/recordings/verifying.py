"""Verifying many recordings: each is judged where it is read, and only verdicts come back."""

import ctypes
import platform
from dataclasses import replace
from functools import cache, partial

from trajcert.assess.verification import Judged, Verification, gather, judge_alone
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
    judged, reading = digest_data(certificate.spec, data, partial(_judge, certificate), jobs, scheduler, progress)
    return _gather(certificate, judged), reading


def trace_data(
    certificate: Certificate, data: Data, jobs: int = 1, scheduler: str | None = None, progress: Progress | None = None
) -> tuple[Verification[Judged], Reading, dict[str, Trace]]:
    """The same, and each run's margins and verdicts over time, by its id."""
    found, reading = digest_data(certificate.spec, data, partial(_trace, certificate), jobs, scheduler, progress)
    result = _gather(certificate, {name: run for name, (run, _) in found.items()})
    return result, reading, {name: trace for name, (_, trace) in found.items()}


def _gather(certificate: Certificate, judged: dict[str, Judged]) -> Verification[Judged]:
    return gather(certificate, [replace(run, summary=replace(run.summary, id=name)) for name, run in judged.items()])


def _trace(certificate: Certificate, episode: Episode) -> tuple[Judged, Trace]:
    run = _judge(certificate, episode)
    return run, follow(certificate, episode, run.status)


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
