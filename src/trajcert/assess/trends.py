"""Finds the signals of one robot that creep toward their limits, from a few numbers of each run.

The latest runs are cut into blocks, and Kendall's test asks whether the blocks come in order. It needs no model of the
noise, and a mix of missions, a few wild runs or a single step do not put blocks in order.

The change of a signal's mean is told for like runs: what the length and the steady signals explain is taken out.

Each block has a signal's mean, and the mean of the highest share of its limit that each run reached. A signal creeps if
the means or the shares are in order, the share rises between three quarters of the pairs of blocks, and the share that
one run in ten reaches would, at its pace, be at the limit within ten such spans.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from trajcert.spec.base import Array

FALSE_RATE = 0.01
"""How often one look at steady robots may name any signal."""
BLOCKS = 12
FEWEST_RUNS = 10 * BLOCKS
HIGH = 0.9
"""How near a block came to a limit is this quantile of its runs' shares."""
_AGREEING = 0.75
"""The share of the limit must rise between so many of the pairs of blocks."""
_SPANS_AHEAD = 10
"""At its pace, it must reach the limit within so many times the runs that show it."""

_EARLIER, _LATER = np.triu_indices(BLOCKS, 1)
_CHANCE = np.cumsum(reduce(np.convolve, (np.full(n, 1 / n) for n in range(1, BLOCKS + 1))))
"""The chance that a shuffle of the blocks has at most so many pairs out of order."""


def _usual(shares: Array) -> float:
    """A mean is less noisy than a high quantile, so it shows a rise sooner."""
    return float(shares.clip(max=np.quantile(shares, 0.98)).mean())


def _high(shares: Array) -> float:
    return float(np.quantile(shares, HIGH))


@dataclass(frozen=True)
class Series:
    """One signal of one robot, with a value for each run in order."""

    means: Array
    shares: Array
    """The highest share of a limit that the signal's scores reached."""
    certificates: NDArray[np.intp]
    """Shares are comparable only under one certificate."""

    def blocks(self, runs: int, level: Callable[[Array], float] = _usual) -> "Series":
        """The latest runs as a value for each block. A block's share is under the certificate of its last run."""
        means = self.means[-runs:]
        means = means.clip(*np.quantile(means, [0.02, 0.98]))
        shares, certificates = (np.array_split(own[-runs:], BLOCKS) for own in (self.shares, self.certificates))
        return Series(
            np.array([block.mean() for block in np.array_split(means, BLOCKS)]),
            np.array([level(own[of == of[-1]]) for own, of in zip(shares, certificates, strict=True)]),
            np.array([of[-1] for of in certificates]),
        )


@dataclass(frozen=True)
class Creep:
    """How a signal changed over the latest `runs`."""

    runs: int
    before: float
    after: float
    """The signal's mean in the first block, and in the last."""
    mean_chance: float
    """The chance of so steady a change in a mean that has no trend. A signal may also only grow rougher."""
    share: float
    """How near its limit it now comes in one run of ten."""
    rise: float
    """By how much that share rose. It tends to rise ever faster, so this foretells no date."""


def find_creep(series: Series, signals: int) -> Creep | None:
    """The clearest creep of a signal, if it has one. The false rate is split over so many `signals`, of all robots."""
    spans = list(_spans(len(series.means)))
    found = []
    for runs in spans:
        blocks = series.blocks(runs)
        alike = blocks.certificates[_EARLIER] == blocks.certificates[_LATER]
        if not alike.any() or np.mean(_changes(blocks.shares)[alike] > 0) < _AGREEING:
            continue
        of_mean = _either_way(blocks.means)
        chance = min(of_mean, _chance(blocks.shares) if alike.all() else 1.0)
        before, after = map(float, blocks.means[[0, -1]])
        high = series.blocks(runs, _high).shares
        creep = Creep(
            runs, before, after, of_mean, float(high[-1]), _rise((_changes(high) / (_LATER - _EARLIER))[alike])
        )
        if (
            chance <= FALSE_RATE / (2 * signals * len(spans))
            and creep.rise > 0
            and creep.share + _SPANS_AHEAD * creep.rise >= 1
        ):
            found.append((chance, creep))
    return min(found, key=lambda one: one[0])[1] if found else None


def like_for_like(creep: Creep, series: Series, others: Array) -> Creep:
    """The same creep, with its mean as if each run had been an average mission. A change of load hides a small wear.

    `others` [creep.runs, m] tell the missions apart. One with a trend is not used: it may show the same wear.
    """
    means, time = series.means[-creep.runs :], np.linspace(-1, 1, creep.runs)
    others = others[:, np.ptp(others, axis=0) > 0]
    others = (others - others.mean(axis=0)) / others.std(axis=0)
    others = others[:, np.abs(time @ others) < 3 * np.linalg.norm(time)][:, : creep.runs // 10]
    effects = np.linalg.lstsq(np.column_stack([time, others]), means - means.mean(), rcond=None)[0][1:]
    blocks = replace(series, means=means - others @ effects).blocks(creep.runs).means
    return replace(creep, before=float(blocks[0]), after=float(blocks[-1]), mean_chance=_either_way(blocks))


def _spans(runs: int) -> Iterator[int]:
    """All runs, the latest half, and so on, so that a long steady past does not hide a recent creep."""
    while runs >= FEWEST_RUNS:
        yield runs
        runs //= 2


def _changes(values: Array) -> Array:
    return values[_LATER] - values[_EARLIER]


def _chance(values: Array) -> float:
    """The chance that blocks in a random order rise this steadily. A tie counts against the rise."""
    return float(_CHANCE[np.sum(_changes(values) <= 0)])


def _either_way(values: Array) -> float:
    return min(2 * _chance(values), 2 * _chance(-values), 1.0)


def _rise(slopes: Array) -> float:
    return float(np.median(slopes)) * BLOCKS
