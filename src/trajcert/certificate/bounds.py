"""Risk bounds: Theorem 1, the rank bound, the direct bound, Clopper-Pearson, and the bound from service."""

import math
from bisect import bisect_right
from collections.abc import Callable

import numpy as np
from scipy import special

from trajcert import limits
from trajcert.errors import InputError


def compression_risk(episodes: int, compression: int, confidence: float) -> float:
    """eps(k, beta, N) of Theorem 1, rounded up.

    Times C(N, k) (1 - eps)^N, each sum of the polynomial is a range of the negative binomial distribution, so it
    has a closed form in the incomplete beta function and the cost does not grow with N.
    """
    _check(episodes, compression, confidence)
    n, k, beta = episodes, compression, 1 - confidence
    if k == n:
        return 1.0
    log_choose = -math.log(n + 1) - special.betaln(n - k + 1, k + 1)

    def past_root(eps: float) -> bool:
        tails = _at_most(k, n + 1, eps) - _at_most(k, 4 * n + 1, eps)
        sums = beta / (2 * n) * special.betainc(k + 1, n - k, eps) + beta / (6 * n) * tails
        return bool(sums > 0 and math.log(sums) >= log_choose + (k + 1) * math.log(eps) + (n - k) * math.log1p(-eps))

    return _root(past_root, k / n, 1.0)


def rank_risk(episodes: int, levels: int, hopeless: int, confidence: float, given_up: int = 0) -> float:
    """The risk bound when the N runs only set m thresholds (`levels`), and r `hopeless` runs fail at any threshold.

    The N runs divide all possible runs into N + 1 blocks, and the failing ones lie in r + m + `given_up` of them
    (Tukey's tolerance regions). As r is random, beta is split over its possible values, with weights that sum to 1.
    """
    _check(episodes, 0, confidence)
    if levels < 1:
        raise InputError(f"The number of levels must be 1 or more, not {levels}.")
    if min(hopeless, given_up) < 0 or hopeless + given_up > episodes:
        raise InputError(
            f"The failed and the given-up runs must add up to between 0 and the number of episodes ({episodes}), "
            f"not {hopeless} and {given_up}."
        )
    blocks = hopeless + given_up + levels
    beta = (1 - confidence) / ((hopeless + 1) * (hopeless + 2))
    return 1.0 if blocks > episodes else _binomial_bound(episodes, blocks - 1, beta)


def most_given_up(episodes: int, levels: int, hopeless: int, budget: float | None, confidence: float) -> int:
    """How many more runs can be counted as failed while the rank bound stays within `budget`."""
    if budget is None:
        return 0
    counts = range(1, episodes - hopeless + 1)
    return bisect_right(counts, budget, key=lambda count: rank_risk(episodes, levels, hopeless, confidence, count))


def direct_risk(episodes: int, violations: int, confidence: float) -> float:
    """The paper's direct bound on breaking the property, from the count of runs that broke it or may have."""
    _check(episodes, violations, confidence)
    return _binomial_bound(episodes, violations, (1 - confidence) / episodes)


def fresh_risk(episodes: int, failures: int, confidence: float) -> float:
    """The one-sided Clopper-Pearson bound, for runs that synthesis never saw."""
    _check(episodes, failures, confidence)
    return _binomial_bound(episodes, failures, 1 - confidence)


def least_caught(tried: int, alerted: int, confidence: float) -> float:
    """The one-sided Clopper-Pearson bound from below, on the share of failures that ring the alarm."""
    return 1 - fresh_risk(tried, tried - alerted, confidence) if 0 < alerted <= tried else 0.0


def service_risk(runs: int, failures: int, confidence: float) -> float:
    """The bound from service on the mean chance of failure of the runs so far, rounded up.

    It holds at all times at once, and the runs may depend on each other. The sum P of their chances is at most the
    root of: the integral of (1 - u)^K exp(u P) over u in (0, 1) equals 1 / beta. That root is above K.
    """
    _check(1, 0, confidence)  # Service has no limit on the number of runs.
    if not 0 <= failures <= runs:
        raise InputError(f"The failures must be from 0 to the number of runs ({runs}), not {failures}.")
    shape, log_beta = failures + 1, math.log1p(-confidence)

    def past_root(total: float) -> bool:
        log_gamma = math.lgamma(shape) + math.log(special.gammainc(shape, total))
        return total - shape * math.log(total) + log_gamma >= -log_beta

    return _root(past_root, failures, runs) / runs if runs else 1.0


def most_compression(episodes: int, risk: float, confidence: float) -> int:
    """The largest k whose risk is at most `risk`; -1 if even 0 is too large."""
    return bisect_right(range(episodes + 1), risk, key=lambda k: compression_risk(episodes, k, confidence)) - 1


def _binomial_bound(episodes: int, failures: int, beta: float) -> float:
    return 1.0 if failures == episodes else _root(lambda eps: _at_most(failures, episodes, eps) < beta, 0.0, 1.0)


def _at_most(failures: int, trials: int, eps: float) -> float:
    """P(Binomial(trials, eps) <= failures). Ubuntu 24.04's SciPy has neither `betaincc` nor its inverse."""
    return float(special.betainc(trials - failures, failures + 1, 1 - eps))


def _root(past_root: Callable[[float], bool], low: float, high: float) -> float:
    """Where `past_root` turns true, by bisection, rounded up."""
    while high - low > 1e-13 * high:
        middle = (low + high) / 2
        low, high = (low, middle) if past_root(middle) else (middle, high)
    return high


def _check(episodes: int, counted: int, confidence: float) -> None:
    if not 1 <= episodes <= limits.EPISODES:
        raise InputError(f"The number of episodes must be from 1 to {limits.EPISODES:,}, not {episodes}.")
    if not 0 <= counted <= episodes:
        raise InputError(f"The compression must be from 0 to the number of episodes ({episodes}), not {counted}.")
    if not (np.isfinite(confidence) and 0 < confidence < 1):
        raise InputError(f"The confidence must lie between 0 and 1, such as 0.999, not {confidence}.")
