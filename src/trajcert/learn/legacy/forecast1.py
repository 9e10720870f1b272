"""Revision 1 of `forecast`, which has no fence and does not store the scale of its grades."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from trajcert.alarm.checks.check import Packed
from trajcert.alarm.checks.grid import Scales
from trajcert.alarm.checks.panel import Checks, Panel
from trajcert.learn.envelope.checks.grid import choose_grid
from trajcert.learn.envelope.checks.learner import PARTS, learn_checks, train_checks
from trajcert.learn.envelope.grades import Calibration
from trajcert.learn.envelope.ranking import Graded, Ranker
from trajcert.spec.base import Array, Model


class FirstForecast(Ranker):
    """Every warm-up run that V can satisfy trains the checks."""

    def train(self) -> None:
        spec, revision, warmup, progress = self.task.spec, self.task.revision, self.task.warmup, self.task.progress
        self.train_tube(warmup)
        if self.levels > 1:
            learned = learn_checks(spec, choose_grid(spec, self.usable), revision.checks, self.usable, progress)
            self.graded = Graded(learned.checks, learned.panel, _calibration(list(learned.peaks)))

    def adopted(self, checks: Checks) -> Graded:
        """The scale rests on checks learned without each part of the warm-up, which the file lacks.

        Each of their arrays is cut from the stored ones if it is a piece of those, and is replayed if not.
        """
        scales, runs = Scales(checks.grid, self.task.spec), self.usable
        learners = train_checks(scales, list(checks.learned), runs, self.task.progress)
        whole = {name: learner.stored(None) for name, learner in learners.items()}
        peaks: dict[int, Array] = {}
        for part in range(min(PARTS, len(runs))):
            own = {name: _piece(learners[name].stored(part), whole[name], checks.learned[name]) for name in learners}
            unseen = Panel(scales, own)
            peaks |= {row: unseen.peaks(runs[row].times, runs[row].states) for row in range(part, len(runs), PARTS)}
        return Graded(checks, Panel(scales, checks.learned), _calibration([peaks[row] for row in sorted(peaks)]))


def _calibration(peaks: Sequence[Array]) -> Calibration:
    """The runs are summed part by part, which decides the last bit."""
    return Calibration.of(np.array([row for part in range(PARTS) for row in peaks[part::PARTS]]))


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
