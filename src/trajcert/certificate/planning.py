"""How many runs a risk takes."""

from bisect import bisect_left
from typing import NamedTuple

from trajcert import limits
from trajcert.certificate.bounds import compression_risk
from trajcert.errors import InputError
from trajcert.spec.model import LearnerName, warmup_runs


class Plan(NamedTuple):
    """The runs to record, those of them that are the warm-up, and the risk that they give with this k."""

    episodes: int
    warmup: int
    compression: int
    risk: float


def plan_runs(risk: float, confidence: float, compression: int, learner: LearnerName) -> Plan:
    """The fewest runs that give `risk`, with the learner's default warm-up."""
    if not 0 < risk < 1:
        raise InputError(f"The risk must lie between 0 and 1, such as 0.05 for 5%, not {risk:g}.")

    def plan(runs: int) -> Plan:
        warmup = warmup_runs(runs, learner, None)
        counted = runs - warmup
        return Plan(runs, warmup, compression, compression_risk(counted, min(compression, counted), confidence))

    sizes = range(1, limits.EPISODES + 1)
    fewest = bisect_left(sizes, True, key=lambda runs: plan(runs).risk <= risk)
    if fewest == len(sizes):
        raise InputError(f"A risk of {risk:g} takes more than the limit of {limits.EPISODES:,} runs. Allow more risk.")
    return plan(sizes[fewest])
