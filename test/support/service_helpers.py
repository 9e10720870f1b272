"""Made-up histories of service, in which the true chance of each failure is known."""

import numpy as np
from scipy import special

from trajcert.certificate.bounds import service_risk

HISTORIES = {
    "independent": lambda failed_before, age: np.full(len(failed_before), 0.01),
    "in bursts": lambda failed_before, age: np.where(failed_before, 0.7, 0.003),
    "wearing": lambda failed_before, age: np.full(len(failed_before), 0.002 + 0.03 * age**2),
}
"""A run's chance to fail, by whether the one before did, and by the share of the history that is over."""


def ever_wrong(kind, histories, runs, confidence, rng):
    """The shares of histories in which a bound, read after every run, was ever below the mean chance so far.

    The first is of the bound from service, and the second of Clopper-Pearson.
    """
    totals = np.array([service_risk(runs, count, confidence) * runs for count in range(runs + 1)])
    failed, counts, chances = np.zeros(histories, bool), np.zeros(histories, int), np.zeros(histories)
    wrong = np.zeros((2, histories), bool)
    for run in range(1, runs + 1):
        chance = HISTORIES[kind](failed, run / runs)
        failed = rng.random(histories) < chance
        counts, chances = counts + failed, chances + chance
        wrong |= [chances > totals[counts], special.bdtr(counts, run, chances / run) < 1 - confidence]
    return wrong.mean(axis=1)
