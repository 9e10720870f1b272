"""Good runs, bent smoothly into the unsafe set, and the warning that they get."""

from statistics import median
from typing import NamedTuple

import numpy as np

from trajcert.certificate.catching.faces import Face
from trajcert.certificate.catching.results import Lead, Warned
from trajcert.certificate.catching.signals import Signal
from trajcert.certificate.catching.trial import Trial
from trajcert.certificate.model import Certificate
from trajcert.runs.episode import Episode
from trajcert.spec.base import Array
from trajcert.spec.model import Spec

_TRIALS = 10
_EARLIEST = 0.2
"""No run enters before this share of its length, so that there is time to bend it gently."""
_AT_CLOSEST = 4
"""So many trials enter where their run comes closest. The others each take one stretch of the run."""
_DEPTH, _NUDGE, _STRIDE, _ROUNDS = 1e-6, 1e-5, 0.5, 40
"""The search for a way in, in half-spans of the domain: how deep it ends, its differences, and its longest step."""


class _Ahead(NamedTuple):
    seconds: float
    distance: float


def approach(
    certificate: Certificate,
    runs: list[Episode],
    face: Face,
    signals: list[Signal],
    rates: dict[int, tuple[int, float]],
) -> Warned:
    """The warning before one face. `rates` is that of `rates_of`."""
    spec, warnings, by_v = certificate.spec, [], []
    aimed = set(spec.measured(face.target.axes))
    movable = [signal for signal in signals if aimed.intersection(signal.axes)]
    for number in range(_TRIALS if movable else 0):
        run = runs[number * max(len(runs) // _TRIALS, 1) % len(runs)]
        if (entry := _entry(run, face, number)) is None:
            continue
        if (move := _way_in(spec, run.states[entry], face, movable)) is None:
            continue
        times, states = run.times[: entry + 1], run.states[: entry + 1].copy()
        # Half of the trials bend over all the time there is, and half over the last third of it.
        onset = int(np.searchsorted(times, times[-1] * 2 / 3 * (number % 2), side="right"))
        seconds = times[-1] - times[onset - 1]
        share = ((times - times[onset - 1]) / seconds).clip(0, 1)
        for signal, size in zip(movable, move, strict=True):
            signal.add(times, states, size * share**2)
            # A speed goes with its position, or the checks would ring merely because the two disagree.
            for position, (speed, factor) in rates.items():
                if signal.axes == [position] and speed not in aimed:
                    states[:, speed] += factor * size * 2 * share / seconds
                elif signal.axes == [speed] and position not in aimed:
                    states[:, position] += size / factor * share**3 * seconds / 3
        spec.derived.fill(states[onset:].T)

        trial = Trial(certificate, run, onset)
        clear = trial.clear_rows(states)
        if (entered := _entered(spec, face, states, clear)) is None:
            continue
        warnings.append(_ahead(face, times, states, entered, trial.alert(states[:clear])))
        if certificate.checks:
            by_v.append(_ahead(face, times, states, entered, trial.alert(states[:clear], checks=False)))
    return Warned(face.name, face.unit, len(warnings), _lead(face, warnings), _lead(face, by_v))


def _entry(run: Episode, face: Face, number: int) -> int | None:
    """The row at which a trial is to enter: where the run is closest to the face, in the trial's stretch of it."""
    stretches = np.linspace(_EARLIEST, 1, _TRIALS - _AT_CLOSEST + 1) * run.times[-1]
    first, last = stretches[[0, -1]] if number < _AT_CLOSEST else stretches[number - _AT_CLOSEST :][:2]
    allowed = (run.times >= first) & (run.times <= last)
    if face.distance:
        allowed &= face.distance(run.states) > 0
    return int(np.where(allowed, face.target.sd(run.states.T), np.inf).argmin()) if allowed.any() else None


def _way_in(spec: Spec, state: Array, face: Face, signals: list[Signal]) -> Array | None:
    """A short move of each signal that takes a state just inside the face, by Newton's method."""
    scale = np.array([signal.largest / 2 for signal in signals])
    move, nudges = np.zeros(len(signals)), _NUDGE * np.eye(len(signals) + 1, len(signals), -1)
    for _ in range(_ROUNDS):
        states = np.tile(state, (len(nudges), 1))
        for signal, errors in zip(signals, ((move + nudges) * scale).T, strict=True):
            signal._replace(delay=0.0).add(errors, states, errors)
        spec.derived.fill(states.T)
        gaps = np.asarray(face.target.sd(states.T))
        if gaps[0] <= 0:
            return np.asarray(move * scale)
        slope = (gaps[1:] - gaps[0]) / _NUDGE
        if not (steepness := float(np.linalg.norm(slope))) > 0:  # On a ridge, no one signal helps alone.
            move += np.where(move < 0, -10, 10) * _NUDGE * np.arange(1, len(move) + 1)
            continue
        move -= slope / steepness * min(gaps[0] / steepness + _DEPTH, _STRIDE)
    return None


def _entered(spec: Spec, face: Face, states: Array, clear: int) -> int | None:
    """The first row in the unsafe set, unless the run came to grief elsewhere first."""
    assert spec.geometry.forbidden is not None
    inside = np.flatnonzero(spec.geometry.forbidden.contains(states))
    if not len(inside) or not inside[0] or not np.isfinite(states[: inside[0] + 1]).all():
        return None
    row = int(inside[0])
    if face.distance:
        before, after = face.distance(states[row - 1 : row + 1])
        if not before >= 0 >= after:
            return None
    return row if clear <= row and face.part.contains(states[row]) else None


def _ahead(face: Face, times: Array, states: Array, entered: int, alert: float | None) -> _Ahead:
    if alert is None or alert >= times[entered]:
        return _Ahead(0.0, 0.0)
    row = min(int(np.searchsorted(times, alert)), entered)
    distance = max(float(face.distance(states[row : row + 1])[0]), 0.0) if face.distance else 0.0
    return _Ahead(float(times[entered]) - alert, distance)


def _lead(face: Face, found: list[_Ahead]) -> Lead | None:
    if not found:
        return None
    seconds, distances = zip(*found, strict=True)
    spread = (min(distances), median(distances)) if face.distance else (None, None)
    return Lead(sum(time > 0 for time in seconds), min(seconds), median(seconds), *spread)
