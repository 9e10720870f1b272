"""The few good runs that faults are put into."""

from collections.abc import Sequence

import numpy as np

from trajcert.certificate.arrival import last_attempt
from trajcert.certificate.guards import guards_of
from trajcert.certificate.model import Certificate
from trajcert.runs.episode import Episode
from trajcert.spec.base import TOLERANCE

TRIALS = 20
"""Each offset and drift is tried so many times, in as many different runs as there are."""
_FEWEST_ROWS = 10
_MOST_STEPS = 1000
"""Without checks, a long run is read at about so many instants."""


def sample_of(certificate: Certificate, good_runs: Sequence[Episode]) -> list[Episode]:
    """Up to `TRIALS` different runs, evenly spaced in the order given, each until its goal and at a bounded rate."""
    spec = certificate.spec
    usable = [run for run in good_runs if len(run.times) >= _FEWEST_ROWS]
    candidates = {run.fingerprint: run for run in _spread(usable, 2 * TRIALS)}
    found = []
    for whole in _spread(list(candidates.values()), TRIALS):
        run = _thinned(certificate, whole.within(spec))
        if spec.reaches:  # A fault in a robot that is parked at its goal says little about its task.
            begin = last_attempt(spec, run.states)
            if len(arrived := np.flatnonzero(guards_of(spec, run.states[begin:]).in_goal)):
                run = first_rows(run, max(begin + int(arrived[0]) + 1, _FEWEST_ROWS))
        if len(run.times) >= _FEWEST_ROWS and run.times[-1] > 0 and np.isfinite(run.states).all():
            found.append(run)
    return found


def first_rows(run: Episode, rows: int) -> Episode:
    """The beginning of a run."""
    return Episode(run.times[:rows], run.states[:rows], run.id)


def _spread(runs: list[Episode], most: int) -> list[Episode]:
    return runs if len(runs) <= most else [runs[i * len(runs) // most] for i in range(most)]


def _thinned(certificate: Certificate, run: Episode) -> Episode:
    """Of a fast run, only the states that the checks read: the one before each step and the one after."""
    spec, times = certificate.spec, run.times
    step = certificate.scorer.measures.scales.step if certificate.scorer else times[-1] / _MOST_STEPS
    step = min(step, spec.gap / 2, spec.period or np.inf)
    if not step > 0 or len(times) <= max(_MOST_STEPS, 3 * times[-1] / step):
        return run
    after = np.flatnonzero(np.diff((times + TOLERANCE) // step, prepend=-1))
    rows = np.unique(np.concatenate([after, after[1:] - 1, [len(times) - 1]]))
    return Episode(times[rows], run.states[rows], run.id)
