"""The measured signals, and how to change one as a fault would."""

import math
from typing import NamedTuple

import numpy as np

from trajcert.certificate.model import Certificate
from trajcert.runs.episode import Episode
from trajcert.spec.base import Array
from trajcert.spec.model import Spec

_PARTNER = {"cos_yaw": "sin_yaw", "sin_yaw": "cos_yaw"}
_LEAST_CORRELATION = 0.9


class Signal(NamedTuple):
    """One measured state, or the cosine and the sine of one heading."""

    name: str
    unit: str
    axes: list[int]
    largest: float
    """The largest fault that is tried: the width of the domain, or half a turn."""
    turn: float = 0.0
    """A full turn, for an angle that wraps."""
    bounded: bool = False
    """Whether it is a cosine or a sine on its own."""
    delay: float = 0.0
    """How long it keeps its value between messages, where other topics are faster."""

    def add(self, times: Array, states: Array, error: Array) -> None:
        """Add an error to the signal at each row, in place."""
        axis = self.axes[0]
        if self.delay:  # The error changes only when a message comes.
            rows = np.arange(len(times))
            latest = np.maximum.accumulate(rows * (np.diff(states[:, axis], prepend=np.nan) != 0))
            error = error[np.where(times - times[latest] <= 2 * self.delay, latest, rows)]
        if len(self.axes) == 2:
            turned = (states[:, axis] + 1j * states[:, self.axes[1]]) * np.exp(1j * error)
            states[:, self.axes] = np.column_stack([turned.real, turned.imag])
            return
        old, new = states[:, axis], states[:, axis] + error
        if self.turn:
            low = 0.0 if old.min() >= 0 and old.max() > 0.51 * self.turn else -self.turn / 2
            new -= self.turn * ((new - low) // self.turn) * ((low <= old) & (old <= low + self.turn) & (error != 0))
        states[:, axis] = new.clip(np.minimum(old, -1), np.maximum(old, 1)) if self.bounded else new


def signals_of(certificate: Certificate, runs: list[Episode]) -> list[Signal]:
    """The signals that are neither held nor computed, in the order of the spec."""
    spec, found = certificate.spec, list[Signal]()
    sources, spans = list(spec.state.values()), spec.geometry.high - spec.geometry.low
    places = [(source.origin, source.field, source.where) for source in sources]
    for axis in spec.measured():
        if any(axis in signal.axes for signal in found):
            continue
        source, delay = sources[axis], certificate.checks.grid.delay[axis] if certificate.checks else 0.0
        partner = places[axis], _PARTNER.get(source.angle or "", "")
        others = [i for i in spec.measured() if (places[i], sources[i].angle) == partner]
        if others:
            axes = [axis, others[0]] if source.angle == "cos_yaw" else [others[0], axis]
            found.append(Signal(f"yaw of {', '.join(spec.names[i] for i in axes)}", "rad", axes, math.pi, delay=delay))
            continue
        turn = _turn(certificate, runs, axis)
        unit = source.unit or ("rad" if source.angle in ("yaw", "roll", "pitch") else "")
        largest = turn / 2 or float(spans[axis])
        found.append(Signal(spec.names[axis], unit, [axis], largest, turn, source.angle in _PARTNER, delay))
    return found


def _turn(certificate: Certificate, runs: list[Episode], axis: int) -> float:
    if certificate.checks:
        return certificate.checks.grid.turn[axis]
    if certificate.spec.state[certificate.spec.names[axis]].angle in ("yaw", "roll"):
        return math.tau
    jump = max(float(np.abs(np.diff(run.states[:, axis])).max()) for run in runs)
    return next((turn for turn in (math.tau, 360.0) if 0.9 * turn < jump < 1.02 * turn), 0.0)


def rates_of(spec: Spec, runs: list[Episode]) -> dict[int, tuple[int, float]]:
    """For each state whose rate of change is measured too: the state that measures it, and its value for a rate of 1.

    The spec does not say that `vz` is the speed of `z`, but the runs show it.
    """
    axes, changes, sums = spec.measured(), [], []
    for run in runs:
        states, marks = run.states[:, axes], slice(None, None, len(run.times) // 50 + 1)
        areas = np.cumsum((states[1:] + states[:-1]) / 2 * np.diff(run.times)[:, None], axis=0)
        changes.append(np.diff(states[1:][marks], axis=0))
        sums.append(np.diff(areas[marks], axis=0))
    change, area = np.concatenate(changes), np.concatenate(sums)
    change, area = change - change.mean(axis=0), area - area.mean(axis=0)
    products, squares = change.T @ area, (change**2).sum(axis=0)
    correlation = np.nan_to_num(np.abs(products) / np.sqrt(np.outer(squares, (area**2).sum(axis=0))), posinf=0)
    np.fill_diagonal(correlation, 0)
    found = {
        axes[i]: (axes[j], float(products[i, j] / squares[i]))
        for i, j in enumerate(correlation.argmax(axis=1).tolist())
        if correlation[i, j] > _LEAST_CORRELATION
    }
    # In an oscillation the position also follows the rate of the speed, with the opposite sign.
    return {i: (j, factor) for i, (j, factor) in found.items() if factor > 0 or found.get(j, (j,))[0] != i}
