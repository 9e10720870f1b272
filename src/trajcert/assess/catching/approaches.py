"""Good runs, bent smoothly into each face of the unsafe set, and the warning that they get.

Of ten runs, four are bent where they come closest, and six at the closest point of one stretch. The bend grows with the
square of time, to avoid a jerk, over the whole way or, in half the trials, its last third. A state and its speed bend
together.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from statistics import median
from typing import NamedTuple

import numpy as np

from trajcert.alarm.explain.phrases import amount
from trajcert.assess.catching.injection import Signal, Trial
from trajcert.assess.catching.results import Lead, Warned
from trajcert.certificate.model import Certificate
from trajcert.runs.episode import Episode
from trajcert.spec.base import Array
from trajcert.spec.model import Spec
from trajcert.spec.regions import Box, Outside, Region, Shape
from trajcert.spec.sets import SetSpec

_INSET = 0.25
"""A run is aimed at the middle of a box's face: this share of each side is left out at both ends."""
_TRIALS = 10
_EARLIEST = 0.2
"""No run enters before this share of its length, so that there is time to bend it gently."""
_AT_CLOSEST = 4
"""So many trials enter where their run comes closest. The others each take one stretch of the run."""
_DEPTH, _NUDGE, _STRIDE, _ROUNDS = 1e-6, 1e-5, 0.5, 40
"""The search for a way in, in half-spans of the domain: how deep it ends, its differences, and its longest step."""


@dataclass(frozen=True)
class Face:
    """A part of the unsafe set, or one face of it."""

    name: str
    part: Region
    target: Region
    """Where to aim a run, so that it enters here."""
    distance: Callable[[Array], Array] | None = None
    """From states [m, n] to the face, in `unit`. It is negative behind the face. An inequality has none."""
    unit: str = ""


def faces_of(spec: Spec, runs: list[Episode]) -> list[Face]:
    """The faces, the nearest to the runs first, without those of a box that are turned away from every run."""
    if spec.geometry.unsafe is None or spec.unsafe is None:
        return []
    states = np.concatenate([run.states[:: len(run.times) // 100 + 1] for run in runs])
    parts = zip(spec.geometry.unsafe.parts(), _written(spec.unsafe, ""), strict=True)
    faces = [face for part, (written, name) in parts for face in _faces(spec, part, written, name)]
    faces = [face for face in faces if face.distance is None or (face.distance(states) > 0).any()]
    return sorted(faces, key=lambda face: float(np.min(face.target.sd(states.T))))


def _written(region: SetSpec, name: str) -> Iterator[tuple[SetSpec, str]]:
    """What the spec says of each part, in the order of `Region.parts`, with its name or its union's."""
    if not region.union:
        yield region, region.name or name
    for member in region.union or []:
        yield from _written(member, region.name or name)


def _faces(spec: Spec, part: Region, written: SetSpec, name: str) -> Iterator[Face]:
    inner = written.outside or written
    lead = f"{name or inner.name}: " if name or inner.name else ""
    if inner.box:
        yield from _box_faces(spec, part, inner.box, lead)
        return
    if not isinstance(part.inner if isinstance(part, Outside) else part, Shape):
        yield Face(lead + _described(written), part, part)
        return
    units, axes = {spec.state[spec.names[axis]].unit or "" for axis in part.axes}, sorted(part.axes)
    scale = float((spec.geometry.high - spec.geometry.low)[axes].min() / 2)
    unit = units.pop() if len(units) == 1 else ""
    yield Face(lead + _described(written), part, part, lambda states: part.sd(states.T) * scale, unit)


def _box_faces(spec: Spec, part: Region, box: dict[str, tuple[float, float]], lead: str) -> Iterator[Face]:
    outside, scale = isinstance(part, Outside), (spec.geometry.high - spec.geometry.low) / 2
    middle = {}
    for name, (low, high) in box.items():
        first, last = max(low, spec.ranges[name][0]), min(high, spec.ranges[name][1])
        inset = _INSET * max(last - first, 0)
        middle[spec.names.index(name)] = (first + inset * (low == first), last - inset * (high == last))
    for name, ends in box.items():
        axis, unit = spec.names.index(name), spec.state[name].unit or ""
        for end, rising in zip(ends, (not outside, outside), strict=True):
            if math.isinf(end):
                continue
            beyond = {axis: (end, math.inf) if rising else (-math.inf, end)}
            target = Box(beyond if outside else middle | {axis: ends}, scale)
            where = "" if outside or len(box) == 1 or lead else f"{_described(SetSpec(box=box))}: "
            words = f"{lead}{where}{name} {'rises' if rising else 'falls'} to {amount(spec, axis, end, 6)}"
            yield Face(words, part, target, _along(axis, end, 1 if rising else -1), unit)


def _along(axis: int, end: float, sign: int) -> Callable[[Array], Array]:
    return lambda states: sign * (end - states[:, axis])


def _described(region: SetSpec) -> str:
    if region.outside:
        return f"outside {region.outside.name or _described(region.outside)}"
    if region.box:
        return "box " + ", ".join(f"{name} {low:g} to {high:g}" for name, (low, high) in region.box.items())
    if region.ball:
        return "ball at " + ", ".join(f"{name} = {value:g}" for name, value in region.ball.center.items())
    if region.polygon:
        (x, y), corner = region.polygon.axes, region.polygon.points[0]
        return f"polygon from {x} = {corner[0]:g}, {y} = {corner[1]:g}"
    if region.map:
        return f"map {region.map.file}"
    members = [member.name or _described(member) for member in region.union or region.intersection or []]
    listed = (" or " if region.union else " and ").join(members[:3] + ["more"] * (len(members) > 3))
    return region.inequality or f"({listed})"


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
