"""Learning what the warm-up runs are like."""

import numpy as np
from scipy import ndimage

from trajcert.alarm.checks.check import Packed
from trajcert.alarm.checks.likeness import MOTION, Likeness, LikenessCheck, Samples, motions
from trajcert.learn.envelope.checks.grid import usual_change, with_past
from trajcert.learn.envelope.checks.learner import CheckLearner, Warmup
from trajcert.spec.base import Array

BAND_ROWS = 1000
SAMPLES, CANDIDATES = 256, 4000
BLUR = 0.02
"""The band's spread is smoothed over this share of the run, as events come a little earlier or later in each run."""
POOLED = 0.2
"""The band's spread is at least this share of its mean over time."""


class LikenessLearner(CheckLearner):
    """Keeps each run's track, and samples of the runs' motions."""

    check = LikenessCheck

    def __init__(self, warmup: Warmup) -> None:
        self._warmup, scales, runs = warmup, warmup.scales, warmup.runs
        self._scales, self._motion = scales, usual_change(runs, MOTION)
        self._rate = usual_change(runs, 1)
        duration = max(run.ticks[-1] for run in runs)
        self._stride = float(duration // BAND_ROWS + 1)
        ticks = np.arange(0, duration + 1, self._stride)
        self._tracks = np.array(
            [run.values[np.searchsorted(run.ticks, ticks).clip(max=len(run.ticks) - 1)] for run in runs]
        )
        pieces = [piece for run in runs for piece, _ in with_past(run, MOTION)]
        everything = np.concatenate([motions(scales, piece, self._motion) for piece in pieces])
        owners = np.repeat(np.arange(len(runs)), [len(run.ticks) for run in runs])
        drawn = warmup.rng.permutation(len(everything))[:CANDIDATES]
        self._candidates, self._owners = everything[drawn], owners[drawn]

    def stored(self, without: int | None) -> Likeness:
        left_out = list(self._warmup.part(without))
        candidates = self._candidates[~np.isin(self._owners, left_out)]
        candidates = candidates if len(candidates) else self._candidates
        return Likeness(
            rate=Packed.of(self._rate),
            stride=self._stride,
            band=Packed.of(self._band(np.delete(self._tracks, left_out, axis=0))),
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
