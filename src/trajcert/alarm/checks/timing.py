"""Compares a run's timestamps with those of the warm-up.

A stamp that is off by some time puts a moving state off by its slope times that. The data cannot tell whether the stamp
or the sampling was off, so scores get an allowance, for as long as a run is more uneven than the recorded ones were.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from trajcert.alarm.explain.phrases import Cause
from trajcert.spec.base import Array, Model, Positive

MOST_UNEVEN, _MOST_OFF = 0.25, 0.05
"""In steps: the most that is allowed for, and the most for states that merely do not fall on the steps."""
MOST_ALLOWANCE = 20.0
_PEAK = 2.0
"""Unevenness is a peak, about this many times what is usual in the run."""
_SLOW = 1.25
"""A wait is slow if it is this many times the longest recorded one."""
_FADING = np.array([25.0, 5.0])
"""The steps over which unevenness and slowness fade by a factor of e."""
_STEPWISE, _AVERAGED = ("forecast", "response", "rate"), ("average",)
_AVERAGE_GAIN = 20.0
"""A mean over a run is about this many times as sensitive to a change of noise as a single step is."""


class Timing(Model):
    """The warm-up's timing, in steps."""

    wait: Positive
    """The longest wait for a state."""
    jitter: Positive
    """Half of the largest change from one wait to the next."""
    off: Positive
    """The furthest that a step was from its nearest state."""
    sharpness: Positive
    """The highest ratio, among the states, of a fast change in one step to the noise."""


def measures(after: Array, waits: Array, earlier: Array) -> tuple[Array, Array]:
    """The `jitter` and `off` of steps, from how long after each its state came, and the two waits before that."""
    return np.abs(waits - earlier) * (earlier > 0) / 2, np.abs(np.minimum(after, waits - after))


class TimingReader:
    """Follows one run."""

    def __init__(self, timing: Timing) -> None:
        self._timing, self._peaks = timing, np.full((1, 2), -np.inf)
        self._even = True

    def read(self, ticks: Array, after: Array, waits: Array, earlier: Array) -> Array | None:
        """[steps, 2]: by how many steps the run has lately been too uneven, and too slow. None if it never was."""
        timing, (jitter, off) = self._timing, measures(after, waits, earlier)
        slow = waits - _SLOW * timing.wait
        uneven = np.maximum(np.maximum(jitter - timing.jitter, slow), np.minimum(off - timing.off, _MOST_OFF))
        if not len(ticks) or (self._even and uneven.max() <= 0):
            return None
        excess = np.array([np.minimum(uneven, MOST_UNEVEN), slow / timing.wait]).T
        faded = ticks[:, None] / _FADING
        logarithms = np.log(np.maximum(excess, 1e-300)) + faded
        peaks = np.maximum(np.maximum.accumulate(logarithms), self._peaks)
        self._even, self._peaks = False, peaks[-1:]
        return np.exp(peaks - faded)


class Allowance:
    """What uneven timing does to a panel's scores, whose `kinds` are given."""

    def __init__(self, timing: Timing, step: float, kinds: Sequence[str]) -> None:
        self._timing, self._step, self._gain = timing, step, timing.sharpness / _PEAK
        self._classes: NDArray[np.intp] = np.array([(kind in _STEPWISE) + 2 * (kind in _AVERAGED) for kind in kinds])

    def lowered(self, excess: Array, scores: Array) -> Array:
        """A copy of scores [steps, scores], lower where they depend on timing. `excess` is from a `TimingReader`."""
        uneven, shares = excess[:, 0], np.ones((len(excess), 3))
        factor = np.minimum(np.hypot(1, self._gain * uneven), MOST_ALLOWANCE)
        shares[:, 1], shares[:, 2] = 1 / factor, 1 / (1 + _AVERAGE_GAIN * (np.log(factor) + uneven))
        return scores * shares.take(self._classes, axis=1)

    def cause(self, excess: Array, shares: Array) -> Cause | None:
        """Timing as the cause, if it was too bad to allow for and only scores that depend on it are over their limits.

        `excess` [2] is that of the alert's step, and `shares` are its scores over their limits.
        """
        uneven, slow = excess.tolist()
        if not (shares[self._classes == 0] <= 1).all():
            return None
        if slow > 0.05:
            longest = self._timing.wait * self._step
            text = f"states came over {_SLOW * longest:.3g} s apart where at most {longest:.3g} s was recorded"
        elif math.hypot(1, self._gain * uneven) > MOST_ALLOWANCE:
            text = f"states came at least {uneven * self._step:.2g} s more unevenly than was recorded"
        else:
            return None
        return Cause("timing", "", f"{text}, so their motion cannot be compared with the recorded runs")
