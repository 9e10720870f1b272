"""The only two reasons to leave a run out: it starts outside the initial set, or it is a copy of a good run."""

from collections.abc import Sequence
from typing import Literal

from trajcert.certificate.batch import Batch
from trajcert.certificate.checks.scorer import Scorer
from trajcert.certificate.evaluator import judge
from trajcert.certificate.network import Network
from trajcert.runs.copies import Copies
from trajcert.runs.episode import Episode
from trajcert.runs.starts import reasons_to_skip
from trajcert.spec.model import Spec

Exclusion = tuple[Literal["skipped", "duplicate"], str]


def screen(
    spec: Spec, runs: Sequence[Episode], network: Network | None = None, scorer: Scorer | None = None
) -> list[Exclusion | None]:
    """For each prepared run, why it is left out, or None. Without `network`, only hopeless runs count as failed."""
    copies = Copies()
    exclusions: list[Exclusion | None] = []
    for run, outside in zip(runs, reasons_to_skip(spec, runs), strict=True):
        if outside:
            exclusions.append(("skipped", outside))
            continue
        failed = run.fingerprint in copies and _fails(spec, run, network, scorer)  # Only a repeat needs judging.
        reason = copies.add(run.fingerprint, failed, run.id)
        exclusions.append(("duplicate", reason) if reason else None)
    return exclusions


def _fails(spec: Spec, run: Episode, network: Network | None, scorer: Scorer | None) -> bool:
    if network is None:
        return bool(Batch(spec, [run]).hopeless[0])
    return judge(spec, network, run, scorer).verdict != "ok"
