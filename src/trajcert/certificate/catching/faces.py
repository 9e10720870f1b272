"""The parts of the unsafe set that a run can come at. Each face of a box is one."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from trajcert.certificate.causes import amount
from trajcert.runs.episode import Episode
from trajcert.spec.base import Array
from trajcert.spec.model import Spec
from trajcert.spec.regions import Box, Outside, Region, Shape
from trajcert.spec.sets import SetSpec

_INSET = 0.25
"""A run is aimed at the middle of a box's face: this share of each side is left out at both ends."""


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
        first, last = max(low, spec.domain[name][0]), min(high, spec.domain[name][1])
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
