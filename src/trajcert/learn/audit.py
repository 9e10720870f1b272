"""Checks a certificate against its data, on any computer."""

from collections.abc import Iterable
from copy import copy

from trajcert.certificate.model import Certificate
from trajcert.learn.auditor import Audit, Auditor
from trajcert.learn.learner import Progress, no_progress
from trajcert.learn.legacy.version1 import FirstAuditor
from trajcert.runs.episode import Episode
from trajcert.runs.selection import prepare

__all__ = ["Audit", "audit"]

_AUDITORS = {1: FirstAuditor, 2: Auditor, 3: Auditor}
"""By the version of the file."""


def audit(
    certificate: Certificate,
    episodes: Iterable[Episode],
    *,
    warmup: Iterable[Episode] = (),
    failed: Iterable[Episode] = (),
    progress: Progress = no_progress,
) -> Audit:
    """Check the arithmetic, that the data is the certificate's, that the uncounted runs satisfy it, and the replay.

    The certificate's warm-up data may be in `warmup`, or among the `episodes`. Its given failures are in `failed`.
    """
    data, warmup_data, failures = (
        list(map(copy, prepare(certificate.spec, runs))) for runs in (episodes, warmup, failed)
    )
    return _AUDITORS[certificate.version](certificate, progress).check(data, warmup_data, failures)
