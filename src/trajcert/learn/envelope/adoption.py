"""Stored checks in the place of replayed ones, so that an audit can set their limits again.

The limits rest on how each part of the warm-up scores under checks that did not learn from it. A file lacks those
checks. Each of their arrays is cut from the stored ones if it is a piece of those, and is replayed if not.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from trajcert.alarm.checks.check import Packed
from trajcert.alarm.checks.grid import Scales
from trajcert.alarm.checks.panel import Checks, Panel
from trajcert.learn.envelope.checks.grid import read_steps
from trajcert.learn.envelope.checks.learner import PARTS, Learned, Warmup, _learner_of
from trajcert.learn.learner import Progress
from trajcert.runs.episode import Episode
from trajcert.spec.base import Model
from trajcert.spec.model import Spec


def adopt_checks(spec: Spec, checks: Checks, runs: Sequence[Episode], progress: Progress) -> Learned:
    """What `learn_checks` gave when it made these checks. They must have the form of their replay."""
    scales, peaks = Scales(checks.grid, spec), []
    warmup = Warmup(scales, read_steps(scales, runs), np.random.default_rng([spec.synthesis.seed, 2]), progress)
    learners = {name: _learner_of(name)(warmup) for name in checks.learned}
    whole = {name: learner.stored(None) for name, learner in learners.items()}
    for part in range(min(PARTS, len(runs))):
        own = {name: _piece(learners[name].stored(part), whole[name], checks.learned[name]) for name in learners}
        unseen = Panel(scales, own)
        peaks += [unseen.peaks(run.times, run.states) for run in runs[part::PARTS]]
    return Learned(checks, Panel(scales, checks.learned), np.array(peaks))


def _piece(part: Any, whole: Any, stored: Any) -> Any:
    """What is to `stored` as `part` is to `whole`: all of it, or a multiple of one slice. Failing that, `part`."""
    if part == whole:
        return stored
    if isinstance(part, Packed):
        piece, replayed, kept = (packed.array(*packed.shape) for packed in (part, whole, stored))
        for axis in np.flatnonzero(np.array(piece.shape) == 1).tolist():
            for index in range(replayed.shape[axis]):
                cut = replayed.take([index], axis)
                if cut.shape == piece.shape and cut.any():
                    factor = np.linalg.norm(piece) / np.linalg.norm(cut)
                    if np.allclose(factor * cut, piece, rtol=1e-5, atol=1e-30):
                        return Packed.of(factor * kept.take([index], axis))
    elif isinstance(part, Model):
        return part.model_copy(
            update={key: _piece(own, getattr(whole, key), getattr(stored, key)) for key, own in part}
        )
    elif isinstance(part, list) and len(part) == len(whole):
        return list(map(_piece, part, whole, stored))
    return part
