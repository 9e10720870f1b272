"""The table of learners. It names each one's code and does not import it, so that a monitor needs no torch."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal, NamedTuple


class Revision(NamedTuple):
    """One form of a learner. Once released it never changes what it learns, since an audit replays it."""

    code: str
    """Its `Learner` class, under `trajcert.learn`."""
    levels: tuple[int, ...] = ()
    """For each level (threshold) of the rank bound, the least runs in the bound that set it. Theorem 1 has none.

    More levels detect more faults, but each adds to the risk. With only one, there are no checks.
    """
    checks: tuple[str, ...] = ()
    """The names of the checks that it learns, where it can."""


class Entry(NamedTuple):
    """A learner that a spec can name."""

    conditions: Literal["envelope", "stepwise"]
    warmup: tuple[float, int, int]
    """Its default warm-up: a share of the runs, the least and the most."""
    revisions: Mapping[int, Revision]
    """Synthesis uses the highest."""


LEARNERS = {
    "forecast": Entry(
        "envelope",
        (0.22, 1, 400),
        {
            1: Revision("legacy.forecast1.FirstForecast", (0, 4, 16, 32), ("forecast", "likeness")),
            2: Revision(
                "envelope.forecast.Forecast",
                (0, 4, 16, 100),
                ("forecast", "likeness", "offset", "average", "duration", "known"),
            ),
        },
    ),
    "tube": Entry(
        "envelope",
        (0.2, 1, 400),
        {0: Revision("legacy.tube0.PickingTube"), 1: Revision("envelope.ranking.Ranker", (0,))},
    ),
    "gauss_newton": Entry("stepwise", (0.03, 5, 60), {1: Revision("stepwise.gauss_newton.GaussNewton")}),
    "subgradient": Entry(
        "stepwise",
        (0.0, 0, 0),
        {1: Revision("legacy.subgradient1.FirstSubgradient"), 2: Revision("stepwise.subgradient.Subgradient")},
    ),
}
"""The first for each kind of conditions is its default. Revision 0 of `tube` made the files of version 1."""

if TYPE_CHECKING:
    LearnerName = str
else:
    LearnerName = Literal[tuple(LEARNERS)]


def newest(learner: str) -> int:
    """The revision that synthesis uses."""
    return max(LEARNERS[learner].revisions)


def revision_of(learner: str, number: int | None = None) -> Revision:
    """A revision of a learner, by default the newest."""
    return LEARNERS[learner].revisions[newest(learner) if number is None else number]


def warmup_runs(runs: int, learner: str, warmup: float | None, given: int = 0) -> int:
    """How many of so many usable runs are drawn for the warm-up. `warmup` is `synthesis.warmup`.

    The `given` runs of the warm-up data count toward the default size, so only the shortfall is drawn.
    """
    if warmup is not None:
        return min(runs, round(warmup * runs if warmup < 1 else warmup))
    share, least, most = LEARNERS[learner].warmup
    total = runs + given
    return max(min(max(round(share * total), min(least, total // 2)), most) - given, 0)


def level_count(episodes: int, revision: Revision, warmup: int) -> int:
    """m: how many levels the N runs in the bound set. With no usable `warmup` run there are no checks."""
    return sum(episodes >= least for least in revision.levels[: None if warmup else 1])
