"""The learners, with their default warm-up sizes and numbers of levels (thresholds). Both depend only on run counts."""

from typing import Literal

LearnerName = Literal["forecast", "tube", "gauss_newton", "subgradient"]
ENVELOPE_LEARNERS = ("forecast", "tube")
"""These learn from the warm-up alone. The runs in the bound only set levels, so the rank bound holds for them."""

_WARMUP = {
    "forecast": (0.22, 1, 400),
    "tube": (0.2, 1, 400),
    "gauss_newton": (0.03, 5, 60),
    "subgradient": (0.0, 0, 0),
}
"""Each learner's default warm-up: a share of the runs, the least and the most."""
_FORECAST_LEVELS = {0: 1, 4: 2, 16: 3, 32: 4}
"""The levels of `forecast`, by the least runs in the bound. More levels detect more faults, but each adds to the risk.
"""


def warmup_runs(runs: int, learner: LearnerName, warmup: float | None, given: int = 0) -> int:
    """How many of so many usable runs are drawn for the warm-up. `warmup` is `synthesis.warmup`.

    The `given` runs of the warm-up data count toward the default size, so only the shortfall is drawn.
    """
    if warmup is not None:
        return min(runs, round(warmup * runs if warmup < 1 else warmup))
    share, least, most = _WARMUP[learner]
    total = runs + given
    return max(min(max(round(share * total), min(least, total // 2)), most) - given, 0)


def level_count(episodes: int, learner: LearnerName, warmup: int) -> int:
    """m: how many levels the N runs in the bound set, after a warm-up of so many usable runs."""
    if learner == "forecast" and warmup:
        return max(levels for least, levels in _FORECAST_LEVELS.items() if episodes >= least)
    return int(learner in ENVELOPE_LEARNERS)
