"""From the warm-up and the pool to a network: the part of synthesis that an audit replays."""

from collections.abc import Sequence

from trajcert.certificate.batch import Batch
from trajcert.certificate.bounds import most_compression
from trajcert.episodes.episode import Episode
from trajcert.spec.model import Spec
from trajcert.synthesis.gauss_newton import GaussNewton
from trajcert.synthesis.loop import Outcome, Progress, no_progress, pick_and_discard
from trajcert.synthesis.mlp import one_thread
from trajcert.synthesis.subgradient import Subgradient
from trajcert.synthesis.tube import Tube


def check_fits(spec: Spec, runs: Sequence[Episode]) -> None:
    """Give up at once where `subgradient` would take minutes to. It can only refuse, so it may look at any run."""
    if spec.learner == "subgradient":
        with one_thread():
            roomier = spec.model_copy(update={"synthesis": spec.synthesis.model_copy(update={"hidden": None})})
            GaussNewton(roomier, no_progress).start(runs[:12])


def learn(
    spec: Spec, warmup: Sequence[Episode], pool: Sequence[Episode], batch: Batch, episodes: int, progress: Progress
) -> Outcome:
    """Learn V. `batch` is the pool's; `episodes` is N, which a replay on fewer runs must be told."""
    budget = spec.synthesis.risk_budget
    spare = 0 if budget is None else most_compression(episodes, budget, spec.confidence) - 1
    usable = [run for run, hopeless in zip(warmup, Batch(spec, warmup).hopeless, strict=True) if not hopeless]
    with one_thread():
        if spec.learner == "subgradient":
            return Subgradient(spec, progress).learn(usable, pool, batch)
        learner = (Tube if spec.learner == "tube" else GaussNewton)(spec, progress)
        return pick_and_discard(learner, learner.start(usable), pool, batch, spare, progress)
