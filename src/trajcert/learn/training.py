"""From the warm-up and the pool to V and its checks: the part of synthesis that an audit replays."""

from collections.abc import Sequence
from functools import cached_property
from typing import Literal

from threadpoolctl import threadpool_limits

from trajcert.alarm.value.batch import Batch
from trajcert.certificate.bounds import most_compression
from trajcert.learn.envelope.ranking import Ranker
from trajcert.learn.envelope.tube import Tube
from trajcert.learn.legacy.subgradient1 import FirstSubgradient
from trajcert.learn.legacy.tube1 import PickingTube
from trajcert.learn.loop import Learner, Outcome, Progress, no_progress, pick_and_discard
from trajcert.learn.mlp import one_thread
from trajcert.learn.stepwise.gauss_newton import GaussNewton
from trajcert.learn.stepwise.subgradient import REVISION, Subgradient
from trajcert.runs.episode import Episode
from trajcert.spec.learners import ENVELOPE_LEARNERS
from trajcert.spec.model import Spec


def check_fits(spec: Spec, runs: Sequence[Episode]) -> None:
    """Fail early where `subgradient` would take minutes to fail. This only refuses, so it may use any run."""
    if spec.learner == "subgradient":
        with one_thread():
            roomier = spec.model_copy(update={"synthesis": spec.synthesis.model_copy(update={"hidden": None})})
            GaussNewton(roomier, no_progress).start(runs[:12])


class Training:
    """A learner with its warm-up. Training on the warm-up is done once, and reused for each pool.

    `episodes` is N, which is needed because a replay is given fewer runs. `version` and `revision` are those of the
    certificate to be replayed.
    """

    def __init__(
        self,
        spec: Spec,
        warmup: Sequence[Episode],
        episodes: int,
        progress: Progress,
        version: Literal[1, 2] = 2,
        revision: Literal[1, 2] = REVISION,
    ) -> None:
        self.revision: Literal[1, 2] = revision if spec.learner == "subgradient" else 1
        self.spec, self.version, self._episodes, self._progress = spec, version, episodes, progress
        self._usable = [run for run, hopeless in zip(warmup, Batch(spec, warmup).hopeless, strict=True) if not hopeless]

    def learn(self, pool: Sequence[Episode], batch: Batch) -> Outcome:
        """Learn from the runs in the bound, or from the counted ones among them. `batch` is the pool's."""
        spec, progress = self.spec, self._progress
        with one_thread():
            if spec.learner in ENVELOPE_LEARNERS and self.version > 1:
                with threadpool_limits(1, "blas"):  # The checks are fitted in NumPy, which has threads of its own.
                    return self._ranker.learn(pool, batch)
            if spec.learner == "subgradient":
                kind = Subgradient if self.revision == REVISION else FirstSubgradient
                return kind(spec, progress).learn(self._usable, pool, batch)
            budget = spec.synthesis.risk_budget
            spare = 0 if budget is None else most_compression(self._episodes, budget, spec.confidence) - 1
            learner: Learner = PickingTube(spec, self._tube) if spec.learner == "tube" else GaussNewton(spec, progress)
            return pick_and_discard(learner, learner.start(self._usable), pool, batch, spare, progress)

    @cached_property
    def _ranker(self) -> Ranker:
        return Ranker(self.spec, self._usable, self._episodes, self._progress)

    @cached_property
    def _tube(self) -> Tube:
        return Tube(self.spec, self._usable, self._progress)
