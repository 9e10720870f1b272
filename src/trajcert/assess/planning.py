"""How many runs must be recorded to reach a given risk."""

from bisect import bisect_left
from typing import NamedTuple

from trajcert import limits
from trajcert.certificate.bounds import compression_risk, rank_risk
from trajcert.errors import InputError
from trajcert.spec.learners import LearnerName, level_count, revision_of, warmup_runs


class Plan(NamedTuple):
    """How many runs to record, how many of them are warm-up, and the resulting risk for this k and m."""

    episodes: int
    warmup: int
    compression: int
    risk: float
    levels: int
    bound: str


def expected_risk(episodes: int, levels: int, counted: int, confidence: float) -> float:
    """The rank bound with `counted` failed runs. If `levels` is 0, the compression bound with k = `counted`."""
    if counted >= episodes:
        return 1.0
    return (
        rank_risk(episodes, levels, counted, confidence) if levels else compression_risk(episodes, counted, confidence)
    )


def plan_for(runs: int, confidence: float, compression: int, learner: LearnerName) -> Plan:
    """What so many runs give, with the learner's default warm-up, if `compression` - 1 of them fail or are odd."""
    warmup = warmup_runs(runs, learner, None)
    levels = level_count(runs - warmup, revision_of(learner), warmup)
    reached = expected_risk(runs - warmup, levels, max(compression - 1, 0) if levels else compression, confidence)
    return Plan(runs, warmup, compression, reached, levels, "rank" if levels else "compression")


def setbacks(fewest: Plan, risk: float, confidence: float, learner: LearnerName) -> list[int]:
    """The larger numbers of runs that miss `risk` again, since they set another level."""
    found, most = [], len(revision_of(learner).levels)
    for runs in range(fewest.episodes + 1, limits.EPISODES + 1):
        if (plan := plan_for(runs, confidence, fewest.compression, learner)).risk > risk:
            found.append(runs)
        elif plan.levels == most:
            break
    return found


def plan_runs(risk: float, confidence: float, compression: int, learner: LearnerName) -> Plan:
    """The fewest runs for which `plan_for` gives `risk`."""
    if not 0 < risk < 1:
        raise InputError(f"The risk must lie between 0 and 1, such as 0.05 for 5%, not {risk:g}.")

    def plan(runs: int) -> Plan:
        return plan_for(runs, confidence, compression, learner)

    def search(first: Plan) -> int:
        """The fewest runs, from `first` on, at which the risk is met or the number of levels goes up."""
        sizes = range(first.episodes, limits.EPISODES + 1)
        return sizes.start + bisect_left(
            sizes, True, key=lambda n: (p := plan(n)).risk <= risk or p.levels > first.levels
        )

    found = plan(1)
    while found.risk > risk:  # The risk falls with each run, but steps up with each level.
        if (runs := search(found)) > limits.EPISODES:
            raise InputError(
                f"A risk of {risk:g} takes more than the limit of {limits.EPISODES:,} runs. Allow more risk."
            )
        found = plan(runs)
    return found
