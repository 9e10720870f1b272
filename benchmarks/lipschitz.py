"""Wood and Zhang's estimate of a Lipschitz constant, from the slopes between nearby points.

It takes the largest slope in each of 100 groups of 5,000 pairs, and fits a reverse Weibull distribution to them. The
upper end of that distribution is the estimate.

It gives 2.003 for a sum of sines whose constant is 2, and 1.594 for the DC motor's true 1.601.
"""

from collections.abc import Callable

import numpy as np
from scipy import stats

from trajcert.spec.base import Array

GROUPS, PAIRS, APART = 100, 5000, 0.01

Change = Callable[[Array, Array], Array]
"""From two lists of points [m, n] to how much a function differs between them [m]."""


def largest_slope(change: Change, low: Array, high: Array, rng: np.random.Generator) -> float:
    """Of one group of pairs in a box. The points of a pair are at most APART from each other on each axis."""
    x = rng.uniform(low, high, (PAIRS, len(low)))
    y = rng.uniform(np.maximum(x - APART, low), np.minimum(x + APART, high))
    return float(np.max(change(x, y) / np.linalg.norm(x - y, axis=1)))


def estimate(change: Change, low: Array, high: Array, rng: np.random.Generator) -> float:
    """The location, or upper end, of the reverse Weibull law that fits the groups' largest slopes."""
    slopes = np.array([largest_slope(change, low, high, rng) for _ in range(GROUPS)])
    top, spread = slopes.max(), slopes.std()
    # SciPy's search has absolute tolerances, and must start from a law under which every slope is possible.
    _, location, _ = stats.weibull_max.fit((slopes - top) / spread, 2, loc=1, scale=3)
    return float(top + spread * location)
