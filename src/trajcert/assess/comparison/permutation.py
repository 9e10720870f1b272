"""An exact test of many measures at once: is the largest difference between the sets larger than shuffles give?"""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from trajcert.spec.base import Array

FEWEST_SHUFFLES, SHUFFLES_BEYOND = 2000, 30
"""There are at least so many shuffles, and enough that so many lie beyond the threshold."""
LEAST_RATE = 1e-4
_NUMBERS = 2_000_000
_TIE = 1e-4
"""A difference must pass the threshold by more than rounding."""


class Test(NamedTuple):
    """Each array but `scores` has an entry for each measure."""

    scores: Array
    """[runs, measures]: the normal score of each rank, with a mean of 0 and a variance of 1."""
    differences: Array
    """Between the sets' mean scores, in standard errors. Above 0 if the second set's is higher."""
    thresholds: Array
    """A measure has changed if its difference is larger than this, on either side."""
    attainable: bool
    """Whether a measure in a family of the usual size would pass its threshold if the sets lay wholly apart in it."""


def permutation_test(values: Array, families: Sequence[str], second: NDArray[np.bool_], rate: float) -> Test:
    """If the runs are exchangeable, some measure passes its threshold with a chance of at most `rate`.

    A measure in a large family needs a larger difference, so that the many fine measures do not drown the few coarse.
    """
    scores, (runs, size) = normal_scores(values), (len(values), int(second.sum()))
    scores[:, _too_rare(scores, min(size, runs - size), rate)] = 0.0
    sizes = Counter(families)
    handicaps = -special.ndtri(rate / 2 / len(sizes) / np.array([sizes[family] for family in families]))
    error = math.sqrt(size * (runs - size) / (runs - 1))
    shuffles, rng = max(FEWEST_SHUFFLES, math.ceil(SHUFFLES_BEYOND / rate)), np.random.default_rng(0)
    weighted = (scores / (error * handicaps)).astype(np.float32)
    batch = max(_NUMBERS // max(scores.shape), 1)
    largest = np.concatenate(
        [
            np.abs(_shuffled(rng, min(batch, shuffles - done), runs, size) @ weighted).max(axis=1)
            for done in range(0, shuffles, batch)
        ]
    )
    thresholds = (float(np.sort(largest)[-int(rate * (shuffles + 1))]) + _TIE) * handicaps
    most = normal_scores(np.arange(runs, dtype=float)[:, None])[-size:].sum() / error
    attainable = most > np.median(list(dict(zip(families, thresholds, strict=True)).values()))
    return Test(scores, second @ scores / error, thresholds, bool(attainable and math.comb(runs, size) > 2 / rate))


def runs_needed(measures: int, rate: float) -> int:
    """So many runs in each set are enough to find a measure in which the sets lie wholly apart."""
    return next(runs for runs in range(2, 1000) if 2 * measures / math.comb(2 * runs, runs) < rate / 4)


def _too_rare(scores: Array, smaller: int, rate: float) -> NDArray[np.bool_]:
    """The measures in which so few runs stand out that chance may well put them all in one set.

    They could show nothing, and would raise the threshold of the others.
    """
    runs = len(scores)
    chances = np.cumprod((smaller - np.arange(smaller)) / (runs - np.arange(smaller)))
    return np.asarray((scores != np.median(scores, axis=0)).sum(axis=0) <= (chances > rate / 10).sum())


def normal_scores(values: Array) -> Array:
    """Each column's ranks as normal scores. Ties share theirs, and a run without a value gets 0."""
    scores = np.zeros(values.shape)
    for column, own in enumerate(values.T):
        known = ~np.isnan(own)
        _, group, sizes = np.unique(own[known], return_inverse=True, return_counts=True)
        if len(sizes) > 1:
            found = special.ndtri((np.cumsum(sizes) - sizes / 2) / len(group))[group]
            found -= found.mean()
            scores[known, column] = found / math.sqrt(found @ found / len(own))
    return scores


def _shuffled(rng: np.random.Generator, shuffles: int, runs: int, size: int) -> NDArray[np.float32]:
    """[shuffles, runs]: 1 for `size` runs, drawn at random."""
    return rng.permuted(np.tile(np.arange(runs) < size, (shuffles, 1)), axis=1).astype(np.float32)
