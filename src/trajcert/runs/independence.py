"""Signs that runs are not independent and alike: a trend, or a likeness of neighbours, in recording order.

The rank tests are written out because importing `scipy.stats` takes longer than `verify` does on a few runs.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from trajcert.runs.summary import RunSummary
from trajcert.spec.base import Array

LEVEL = 0.01
"""The chance of any warning on runs that are independent and alike."""
FEWEST = 10


def dependence(names: Sequence[str], runs: Sequence[RunSummary]) -> list[str]:
    """Warnings that a bound may not hold for these runs."""
    return [
        f"T{sign[1:]}. The bound assumes runs that are independent and alike, so it may not hold. Find the cause, and "
        "record again."
        for sign in signs(names, runs)
    ]


def signs(names: Sequence[str], runs: Sequence[RunSummary]) -> list[str]:
    """Signs in words, by rank tests with a Bonferroni correction. Having none does not show independence.

    The runs are taken by their dates if all have one, and else as they are given.
    """
    if (n := len(runs)) < FEWEST:
        return []
    if all(run.dated for run in runs):
        runs = sorted(runs, key=lambda run: run.stamp)
    order, trends, likenesses = _ranks(np.arange(n, dtype=float)), [], []
    for what, values in _features(names, runs):
        ranks = _ranks(values)
        rho, lagged = float(order @ ranks) / n, float(ranks[1:] @ ranks[:-1]) / n
        p = special.betainc(n / 2 - 1, 0.5, max(1 - rho**2, 0.0))  # Spearman's test, by Student's t.
        trends.append((p, f"{what} {'rises' if rho > 0 else 'falls'} (rank correlation {rho:.2f})"))
        p = _two_sided((lagged + 1 / n) * n**0.5)
        likenesses.append((p, f"{what} depends on the run before (rank correlation {lagged:.2f})"))
    failed = np.array([run.failed for run in runs], dtype=float)
    if 0 < failed.sum() < n:
        rho = float(order @ _ranks(failed)) / n
        p = _two_sided(rho * (n - 1) ** 0.5)  # The Mann-Whitney test.
        trends.append((p, f"failed runs gather toward the {'end' if rho > 0 else 'start'}"))
    warnings = []
    for tests, sign in ((trends, "drift"), (likenesses, "are correlated")):
        if found := [text for p, text in sorted(tests) if p * (len(trends) + len(likenesses)) < LEVEL]:
            warnings.append(f"the runs {sign} in recording order: {'; '.join(found[:3])}")
    return warnings


def _ranks(values: Array) -> Array:
    """Ranks, with ties sharing theirs, scaled to a mean of 0 and a variance of 1."""
    _, group, sizes = np.unique(values, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(sizes) - sizes / 2)[group]
    return np.asarray((ranks - ranks.mean()) / ranks.std())


def _two_sided(z: float) -> float:
    return float(2 * special.ndtr(-abs(z)))


def _features(names: Sequence[str], runs: Sequence[RunSummary]) -> Iterator[tuple[str, Array]]:
    """Figures of each run. One that most runs share exactly is left out: the tests do not hold for it."""
    features = {"the length of a run": np.array([run.length for run in runs])}
    for what, rows in (
        ("the first value", [run.start for run in runs]),
        ("the mean", [run.mean for run in runs]),
        ("the range", [run.span for run in runs]),
    ):
        features |= {f"{what} of {name}": column for name, column in zip(names, np.array(rows).T, strict=True)}
    for what, values in features.items():
        if 2 * np.unique(values, return_counts=True)[1].max() <= len(runs):
            yield what, values
