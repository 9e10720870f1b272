"""Sets that are empty, overlap or lie outside the domain, caught before any learning."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from trajcert.errors import InputError, count
from trajcert.spec.base import Array
from trajcert.spec.maps import UNKNOWN_GREY
from trajcert.spec.model import Spec
from trajcert.spec.regions import Columns, Intersection, Outside, Region
from trajcert.spec.sets import MapSet, SetSpec

_SEARCHED = 1e3
"""How far from zero an overlap is looked for, in a state that `domain` leaves out."""


def padded_domain(spec: Spec) -> tuple[Array, Array]:
    """The domain and a rim around it, where an unsafe set such as `outside` the domain lies."""
    low, high = spec.geometry.low, spec.geometry.high
    return low - 0.02 * (high - low), high + 0.02 * (high - low)


class _OnInputs(Region):
    def __init__(self, spec: Spec, region: Region) -> None:
        self.axes, self._spec, self._region = frozenset(spec.derived.inputs(region.axes)), spec, region

    def sd(self, columns: Columns) -> Any:
        return self._region.sd(self._spec.completed(np.transpose(columns)).T)

    def bounds(self, low: Array, high: Array) -> tuple[Array, Array]:
        return self._region.bounds(low, high)


def on_inputs(spec: Spec, region: Region) -> Region:
    """The same set for synthetic points: it recomputes each `expr` state and ignores the point's own value for it."""
    return _OnInputs(spec, region) if region.axes & spec.derived.axes else region


def find_point(region: Region, low: Array, high: Array) -> Array | None:
    """A point of a region within a box, by sampling ever closer to the least `sd`."""
    low, high = region.bounds(low, high)
    if (low > high).any():
        return None
    rng = np.random.default_rng(0)
    center, spread = (low + high) / 2, (high - low) / 2
    for attempt in range(40):
        points = np.clip(center + 1.05 * spread * rng.uniform(-1, 1, (512, len(low))), low, high)
        points[0] = center
        distances = region.sd(points.T)
        best = np.argsort(distances)[:32]
        if distances[best[0]] <= 0:
            return points[best[0]]
        center = points[best[0]]
        spread = (high - low) / 2 if attempt < 4 else np.minimum(2.2 * points[best].std(axis=0), 0.9 * spread)
    return None


def _maps_in(*sets: SetSpec | None) -> Iterator[MapSet]:
    for one in filter(None, sets):
        if one.map:
            yield one.map
        yield from _maps_in(one.outside, *(one.union or []), *(one.intersection or []))


def _map_warnings(spec: Spec) -> list[str]:
    """A warning for each map whose unknown cells should count as occupied, but read as free."""
    grey = {
        one.file: one.grid.free_grey
        for one in _maps_in(spec.initial, spec.goal, spec.unsafe)
        if one.unknown == "occupied" and one.grid and one.grid.free_grey
    }
    return [
        f"The map `{file}` has {count(cells, 'cell')} of grey {UNKNOWN_GREY}, Nav2's shade for unknown space, and its "
        "YAML file reads that shade as free. So unknown space does not count as occupied. Set `free_thresh: 0.196` "
        "and `mode: trinary` there, or `unknown: free` in the spec if you mean it."
        for file, cells in grey.items()
    ]


def check_sets(spec: Spec, origin: str = "") -> list[str]:
    """Raise for sets that no certificate can serve, with `origin` before the message. Returns warnings on odd ones."""
    spec = spec.with_ranges({spec.names[axis]: (-_SEARCHED, _SEARCHED) for axis in spec.unranged})
    sets = spec.geometry
    warnings = [
        f"The property `{spec.property}` does not use the {key} set, so it is not checked. See `reach_while_avoid`."
        for key in ("goal", "unsafe")
        if getattr(spec, key) is not None and getattr(sets, key) is None
    ]
    warnings += _map_warnings(spec)

    def common(*regions: Region) -> Array | None:
        point = find_point(on_inputs(spec, Intersection(regions)), sets.low, sets.high)
        return None if point is None else spec.completed(point)

    def is_ranged(*regions: Region) -> bool:
        """Whether `domain` bounds the search. If not, finding no point shows nothing."""
        return all(spec.derived.inputs(region.axes).isdisjoint(spec.unranged) for region in regions)

    initial = sets.initial if spec.initial else None
    for key, region in (("initial", initial), ("goal", sets.goal), ("unsafe", sets.unsafe)):
        if region is None:
            continue
        box = padded_domain(spec) if key == "unsafe" else (sets.low, sets.high)
        found = [not is_ranged(part) or find_point(on_inputs(spec, part), *box) is not None for part in region.parts()]
        if not any(found):
            raise InputError(
                f"{origin}{key}: the set is empty or lies outside the domain. Check its numbers and `domain`."
            )
        if not all(found):
            warnings.append(f"Part {found.index(False) + 1} of the {key} set is empty or lies outside the domain.")

    for key, region in (("initial", initial), ("goal", sets.goal)):
        if region is None or sets.unsafe is None:
            continue
        # Overlap on a state that the set does not constrain (a top speed, say) is fine: the unsafe set wins there.
        # So is overlap that depends on held states, such as a goal that could be sent inside an obstacle.
        named = spec.derived.inputs(region.axes)
        for part in [] if key == "goal" and spec.held_goal else sets.unsafe.parts():
            if (
                spec.derived.inputs(part.axes) <= named.difference(spec.held)
                and (point := common(region, part)) is not None
            ):
                at = ", ".join(f"{spec.names[axis]} = {point[axis]:.4g}" for axis in sorted(named | region.axes))
                raise InputError(
                    f"{origin}{key}: the set overlaps the unsafe set, for example at {at}. Move them apart."
                )
        if is_ranged(region, sets.unsafe) and common(region, Outside(sets.unsafe)) is None:
            raise InputError(f"{origin}{key}: the set overlaps the unsafe set everywhere. Move them apart.")

    if initial is None:
        return warnings
    if sets.goal is not None and common(sets.initial, sets.goal) is not None:
        if is_ranged(initial, sets.goal) and common(initial, Outside(sets.goal)) is None:
            raise InputError(
                f"{origin}initial: the set overlaps the goal everywhere, so every run starts at its goal. "
                "Move them apart."
            )
        if not spec.held_goal:
            warnings.append("The initial set overlaps the goal: a run that starts there has reached it at once.")
    elif spec.derived.inputs(sets.initial.axes).intersection(spec.held_goal):
        warnings.append(
            "The initial set leaves out a robot that stands at its goal. If a run's new goal is published just after "
            "its start, the robot is still at the old goal, so the run would be skipped. In `initial`, leave out the "
            "states that depend on the goal."
        )
    return warnings
