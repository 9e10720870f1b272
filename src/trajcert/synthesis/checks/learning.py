"""From the warm-up to checks."""

from collections.abc import Sequence

import numpy as np

from trajcert.certificate.checks.model import Checks
from trajcert.episodes.episode import Episode
from trajcert.spec.model import Spec
from trajcert.synthesis.loop import Progress


def learn_checks(spec: Spec, warmup: Sequence[Episode], levels: int, progress: Progress) -> Checks:
    """Checks with so many levels, which are still to be set. The warm-up has at least one run, and no hopeless one."""
    states = np.concatenate([run.states for run in warmup])
    spread = states.std(axis=0) + 1e-3 * (spec.geometry.high - spec.geometry.low)
    return Checks(center=states.mean(axis=0).tolist(), spread=spread.tolist(), levels=[0.0] * levels)
