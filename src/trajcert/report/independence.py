"""Signs that runs are not independent and alike: a trend, or a likeness of neighbours, in recording order."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import stats

from trajcert.episodes.verification import Judged
from trajcert.spec.base import Array

LEVEL = 0.01
"""The chance of any warning on runs that are independent and alike."""
FEWEST = 10


def in_recording_order(runs: Sequence[Judged]) -> list[Judged]:
    """The runs that the bound is about: by their stamps where those are dates, and else as they were given."""
    kept = [run for run in runs if run.standing in ("seen", "fresh")]
    dated = all(run.episode.dated for run in kept)
    return sorted(kept, key=lambda run: run.episode.stamp) if dated else kept


def dependence(names: Sequence[str], runs: Sequence[Judged]) -> list[str]:
    """Warnings, by rank tests with a Bonferroni correction. Having none does not show independence."""
    runs = in_recording_order(runs)
    if len(runs) < FEWEST:
        return []
    order, trends, likenesses = np.arange(len(runs)), [], []
    for what, values in _features(names, runs):
        rho, p = stats.spearmanr(order, values)
        trends.append((p, f"{what} {'rises' if rho > 0 else 'falls'} (rank correlation {rho:.2f})"))
        ranks = stats.zscore(stats.rankdata(values))
        lagged = float(ranks[1:] @ ranks[:-1]) / len(ranks)
        p = 2 * stats.norm.sf(abs(lagged + 1 / len(ranks)) * len(ranks) ** 0.5)
        likenesses.append((p, f"{what} depends on the run before (rank correlation {lagged:.2f})"))
    failed = np.array([run.failed for run in runs])
    if 0 < failed.sum() < len(runs):
        late = order[failed].mean() > order.mean()
        p = stats.mannwhitneyu(order[failed], order[~failed]).pvalue
        trends.append((p, f"failed runs gather toward the {'end' if late else 'start'}"))
    warnings = []
    for tests, sign in ((trends, "drift"), (likenesses, "are correlated")):
        if found := [text for p, text in sorted(tests) if p * (len(trends) + len(likenesses)) < LEVEL]:
            warnings.append(
                f"The runs {sign} in recording order: {'; '.join(found[:3])}. The bound assumes runs that are "
                "independent and alike, so it may not hold. Find the cause, and record again."
            )
    return warnings


def _features(names: Sequence[str], runs: Sequence[Judged]) -> Iterator[tuple[str, Array]]:
    """Figures of each run. One that most runs share exactly is left out: the tests do not hold for it."""
    states = [np.nan_to_num(run.episode.states) for run in runs]
    features = {"the length of a run": np.array([run.episode.times[-1] for run in runs])}
    for what, figure in (
        ("the first value", lambda s: s[0]),
        ("the mean", lambda s: s.mean(axis=0)),
        ("the range", lambda s: np.ptp(s, axis=0)),
    ):
        columns = np.array([figure(run) for run in states]).T
        features |= {f"{what} of {name}": column for name, column in zip(names, columns, strict=True)}
    for what, values in features.items():
        if 2 * np.unique(values, return_counts=True)[1].max() <= len(runs):
            yield what, values
