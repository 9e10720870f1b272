"""Runs on one grid of times and one scale, so that their rate, wrapped angles and quaternions' signs do not matter."""

import math
from collections.abc import Sequence

import numpy as np

from trajcert.alarm.quaternions import Quaternion, Unflipper
from trajcert.runs.episode import Episode
from trajcert.spec.base import TOLERANCE, Array
from trajcert.spec.model import Spec

MOST_STEPS = 500
"""In a usual run. Faster data is thinned."""
OTHER_RATE = 1.1
"""Rates differ if one is so many times another."""
_LONGEST, _WILD = 20 * MOST_STEPS, 1e6


class Resampler:
    """Reads every run at the pace of the slow ones, by the nearest row: interpolation would smooth its noise."""

    def __init__(self, spec: Spec, runs: Sequence[Episode]) -> None:
        waits = [wait for run in runs if (wait := usual_wait(run))] or [1.0]
        fast, slow = np.quantile(waits, 0.02, method="lower"), np.quantile(waits, 0.98, method="higher")
        lengths = [length for run in runs if (length := run.times[-1])] or [0.0]
        self.span = float(np.quantile(lengths, 0.75))
        """The seconds that the stretches cover."""
        self.step = max(float(slow), self.span / MOST_STEPS)
        self._tick = float(slow) if slow > OTHER_RATE * fast else 0.0
        sample = np.concatenate([run.states[:: len(run.times) // 50 + 1] for run in runs])
        known = np.where(np.isnan(sample).all(axis=0), 0.0, sample)
        low, self.center, high = np.nanquantile(known, [0.01, 0.5, 0.99], axis=0)
        self.scale = np.where(high > low, (high - low) / 4, np.maximum(np.abs(self.center), 1.0))
        starts = np.nan_to_num([run.states[0] for run in runs])
        self._quaternions = _quaternions(sample, starts)
        self._angles = {
            axis: (turn, _usual_angle(starts[:, axis], turn)) for axis, turn in enumerate(_turns(spec, runs)) if turn
        }

    def duration(self, run: Episode) -> float:
        """Its seconds. Where rates differ, those up to the last row that it would have had at the slow one."""
        seconds = float(run.times[-1])
        return round(self._tick * int(seconds / self._tick + 0.01) if self._tick else seconds, 6)

    def __call__(self, run: Episode) -> Array:
        """[steps, n]: the states, less their center and over their scale. Angles go on past a full turn."""
        times = self.step * np.arange(min(int(self.duration(run) / self.step + 0.25), _LONGEST) + 1)
        rows = ((run.times[1:] + run.times[:-1]) / 2).searchsorted(times)
        values = run.states[rows]
        for axis, (turn, usual) in self._angles.items():
            known = ~np.isnan(values[:, axis])
            values[known, axis] = np.unwrap(np.append(usual, values[known, axis]), period=turn)[1:]
        for own in self._quaternions:
            if len(whole := np.flatnonzero(~np.isnan(values[:, own.axes]).any(axis=1))):
                values[whole] = Unflipper([own]).read(values[whole])
        with np.errstate(over="ignore"):
            values = np.asarray(((values - self.center) / self.scale).clip(-_WILD, _WILD))
        if self._tick and len(rows) > 2:  # At one of the rates, the nearest row is early and late in turn.
            early = (times - run.times[rows]).clip(-self.step / 2, self.step / 2)
            waits = np.maximum(np.gradient(run.times[rows]), self.step / 2)
            values += np.nan_to_num(np.gradient(values, axis=0)) * (early / waits)[:, None]
        return values


def usual_wait(run: Episode) -> float:
    """The median seconds between a run's states; 0 if it has only one."""
    waits = np.diff(run.times)
    return float(np.median(waits[waits > TOLERANCE])) if (waits > TOLERANCE).any() else 0.0


def _turns(spec: Spec, runs: Sequence[Episode]) -> list[float]:
    """For each state, a full turn if it is an angle that wraps; else 0."""
    leaps = np.max([np.fmax.reduce(np.abs(np.diff(run.states, axis=0)), initial=0) for run in runs], axis=0)
    highs = np.fmax.reduce([np.fmax.reduce(run.states) for run in runs])
    lows = np.fmin.reduce([np.fmin.reduce(run.states) for run in runs])
    return [
        math.tau
        if source.angle in ("yaw", "roll")
        else next((turn for turn in (math.tau, 360.0) if 0.97 * turn < leap <= high - low <= 1.02 * turn >= high), 0.0)
        for source, leap, low, high in zip(spec.state.values(), leaps, lows, highs, strict=True)
    ]


def _usual_angle(angles: Array, turn: float) -> float:
    """The one that is nearest to their mean direction."""
    points = np.exp(1j * math.tau / turn * angles)
    return float(angles[np.abs(points - points.mean()).argmin()])


def _quaternions(sample: Array, starts: Array) -> list[Quaternion]:
    """Each four adjoining states of unit norm, with the pose in which runs usually start."""
    squares = np.nan_to_num(sample).clip(-2, 2) ** 2
    found: list[Quaternion] = []
    errors = [np.quantile(abs(squares[:, at : at + 4].sum(axis=1) - 1), 0.75) for at in range(sample.shape[1] - 3)]
    for at in np.argsort(errors, kind="stable").tolist():
        axes = list(range(at, at + 4))
        if errors[at] < 0.01 and not any(set(axes) & set(own.axes) for own in found):
            poses = starts[:, axes].clip(-1, 1)
            toward = np.linalg.eigh(poses.T @ poses)[1][:, -1]
            found.append(Quaternion(axes=axes, toward=(toward * np.copysign(1, (poses @ toward).sum())).tolist()))
    return found
