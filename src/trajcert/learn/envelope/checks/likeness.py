"""Learning what the warm-up runs are like."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from trajcert.alarm.checks.grid import Scales, Steps
from trajcert.alarm.checks.likeness import MOTION, Likeness, Samples, motions
from trajcert.alarm.checks.packed import Packed
from trajcert.learn.envelope.grid import with_past
from trajcert.spec.base import Array

BAND_ROWS = 1000
SAMPLES, CANDIDATES = 256, 4000
LEAST = 1e-3
"""The least usual change, on the grid's scale."""
BLUR = 0.02
"""The band's spread is smoothed over this share of the run, as events come a little earlier or later in each run."""
POOLED = 0.2
"""The band's spread is at least this share of its mean over time."""


def usual_change(runs: Sequence[Steps], lag: int) -> Array:
    """The root mean square of each state's change over so many steps."""
    changes = [own - own[np.maximum(np.arange(len(own)) - lag, 0)] for own in (run.values - run.jumps for run in runs)]
    return np.maximum(np.sqrt((np.concatenate(changes) ** 2).mean(axis=0)), LEAST)


class LikenessLearner:
    """Learns a `Likeness`. Some runs can be left out, so that they can be scored as new runs would be."""

    def __init__(self, scales: Scales, runs: Sequence[Steps], rng: np.random.Generator) -> None:
        self._scales, self._motion = scales, usual_change(runs, MOTION)
        self._rate = usual_change(runs, 1)
        duration = max(run.ticks[-1] for run in runs)
        self._stride = float(duration // BAND_ROWS + 1)
        ticks = np.arange(0, duration + 1, self._stride)
        self._tracks = np.array(
            [run.values[np.searchsorted(run.ticks, ticks).clip(max=len(run.ticks) - 1)] for run in runs]
        )
        everything = np.concatenate([motions(scales, part, self._motion) for run in runs for part, _ in with_past(run)])
        owners = np.repeat(np.arange(len(runs)), [len(run.ticks) for run in runs])
        drawn = rng.permutation(len(everything))[:CANDIDATES]
        self._candidates, self._owners = everything[drawn], owners[drawn]

    def learn(self, without: Sequence[int] = ()) -> Likeness:
        """The likeness of all runs except those at the positions `without`."""
        candidates = self._candidates[~np.isin(self._owners, without)]
        candidates = candidates if len(candidates) else self._candidates
        return Likeness(
            rate=Packed.of(self._rate),
            stride=self._stride,
            band=Packed.of(self._band(np.delete(self._tracks, list(without), axis=0))),
            states=Packed.of(_spread_out(candidates[:, : self._scales.places])),
            motions=Packed.of(_spread_out(candidates)),
            motion=Packed.of(self._motion),
        )

    def _band(self, tracks: Array) -> Array:
        """The mean and spread at each time into a run. A run that has ended keeps its last state."""
        mean = tracks[0] + self._scales.wrapped(tracks - tracks[0]).mean(axis=0)
        variance = (self._scales.wrapped(tracks - mean) ** 2).mean(axis=0)
        smooth = ndimage.gaussian_filter1d(variance, max(BLUR * len(variance), 1), axis=0, mode="nearest")
        variance = np.maximum(variance, smooth) + POOLED**2 * variance.mean(axis=0) + self._rate**2
        return np.stack([mean, np.sqrt(variance)], axis=1)


def _spread_out(points: Array) -> Array:
    """A subset of the points, by farthest-point sampling."""
    samples, chosen, distances = Samples(points), [0], np.full(len(points), np.inf)
    while len(chosen) < min(SAMPLES, len(points)):
        last = points[chosen[-1]]
        distances = np.minimum(distances, samples.offsets(last) + last @ last)
        chosen.append(int(distances.argmax()))
    return points[chosen]
