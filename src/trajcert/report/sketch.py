"""The runs and a spec's sets, with no certificate: what `trajcert plot` draws."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from trajcert.errors import count
from trajcert.report.drawing import SECONDS, SET_COLOURS, axis_label
from trajcert.report.slices import Plane, views_of
from trajcert.runs.episode import Episode
from trajcert.spec.base import Array
from trajcert.spec.model import Spec
from trajcert.spec.regions import Region
from trajcert.spec.soundness import find_point, on_inputs, padded_domain

MOST_STATES = 24
_MOST_MAPS, _COLUMNS, _GRID, _POINTS = 3, 3, 300, 300_000
_RUN = "#2d3748"

Pair = tuple[int, int]


class _Part(NamedTuple):
    """One part of the initial, goal or unsafe set."""

    key: str
    region: Region
    nearest: Array
    """The recorded state that is deepest in it, or else nearest to it."""


def sketch(spec: Spec, runs: Sequence[Episode], axes: Sequence[int] | None = None, with_sets: bool = True) -> Figure:
    """Maps of pairs of states above, and below them each state against time. `axes` chooses the states."""
    paths = [_thinned(run, max(_POINTS // len(runs), 50)) for run in runs if len(run.times)]
    seen = np.concatenate([np.empty((0, len(spec.state) + 1)), *paths])
    spec = _fitted(spec, seen[:, :-1])
    parts = list(_parts(spec, seen[:, :-1])) if with_sets else []
    pairs = _pairs(spec, parts) if axes is None else [(axes[0], axes[1])] if len(axes) > 1 else []
    axes = (axes or range(len(spec.state)))[:MOST_STATES]
    box = _box(spec, seen[:, :-1])

    columns = min(len(axes), _COLUMNS)
    heights = [5.5] * bool(pairs) + [2.4 * math.ceil(len(axes) / columns)]
    figure = Figure(figsize=(12, sum(heights) + 0.8), layout="constrained")
    rows = figure.add_gridspec(len(heights), 1, height_ratios=heights)
    drawn: set[tuple[str, bool]] = set()
    maps = rows[0].subgridspec(1, len(pairs) or 1)
    for number, pair in enumerate(pairs):
        drawn |= _draw_map(figure.add_subplot(maps[number]), spec, pair, box, paths, parts)
    mapped = [part for part in parts if any(spec.derived.inputs(part.region.axes) <= set(pair) for pair in pairs)]
    cells = rows[-1].subgridspec(math.ceil(len(axes) / columns), columns)
    for number, axis in enumerate(axes):
        own = [part for part in parts if part.region.axes == {axis} or not any(part is other for other in mapped)]
        drawn |= _draw_history(figure.add_subplot(cells[number]), spec, axis, box, paths, own)

    legend: list[Line2D | Patch] = [Line2D([], [], color=_RUN, label=count(len(runs), "run"))]
    if pairs:
        legend.append(Line2D([], [], color=_RUN, linestyle="", marker="o", markerfacecolor="white", label="start"))
        legend.append(Line2D([], [], color=_RUN, linestyle="", marker="x", label="end"))
    for key, exact in sorted(drawn):
        label, style = (key, "-") if exact else (f"{key}, at fixed values of its other states", "--")
        colour = SET_COLOURS[key]
        legend.append(Patch(facecolor=f"{colour}{'55' if exact else '22'}", edgecolor=colour, ls=style, label=label))
    figure.legend(handles=legend, loc="outside lower center", ncols=min(len(legend), 5), frameon=False)
    return figure


def _thinned(run: Episode, points: int) -> Array:
    """Rows of the states and then the time. Each state's extremes are kept, since sets are drawn around them."""
    states = np.where(np.abs(run.states) < 1e30, run.states, np.nan)
    extremes = np.nan_to_num(states, nan=np.inf).argmin(axis=0), np.nan_to_num(states, nan=-np.inf).argmax(axis=0)
    rows = np.unique(np.concatenate([np.linspace(0, len(states) - 1, min(points, len(states))).astype(int), *extremes]))
    return np.column_stack([states[rows], run.times[rows]])


def _parts(spec: Spec, states: Array) -> Iterator[_Part]:
    sets, finite = spec.geometry, states[np.isfinite(states).all(axis=1)]
    known = finite if len(finite) else spec.completed((sets.low + sets.high) / 2)[None]
    for key in SET_COLOURS:
        for part in region.parts() if (region := getattr(sets, key)) and getattr(spec, key) else []:
            yield _Part(key, part, known[part.sd(known.T).argmin()])


def _pairs(spec: Spec, parts: list[_Part]) -> list[Pair]:
    """The main pair of states, and each other pair in which a part of a set is drawn."""
    own = [tuple(axes) for part in parts if len(axes := sorted(spec.derived.inputs(part.region.axes))) == 2]
    return [(a, b) for a, b in dict.fromkeys([views_of(spec)[0], *own]) if a != b][:_MOST_MAPS]


def _fitted(spec: Spec, states: Array) -> Spec:
    """The spec with the extent of some states as each range that `domain` leaves out."""
    ranges = {}
    for axis in spec.unranged:
        if len(values := states[np.isfinite(states[:, axis]), axis]):
            low, high = float(values.min()), float(values.max())
            room = 0.05 * (high - low or abs(high) or 1.0)
            ranges[spec.names[axis]] = low - room, high + room
    return spec.with_ranges(ranges)


def _box(spec: Spec, states: Array) -> tuple[Array, Array]:
    """The domain, widened to hold every state."""
    corners = np.vstack([*padded_domain(spec), states])
    return np.nanmin(corners, axis=0), np.nanmax(corners, axis=0)


def _draw_map(
    plot: Axes, spec: Spec, pair: Pair, box: tuple[Array, Array], paths: list[Array], parts: list[_Part]
) -> set[tuple[str, bool]]:
    """The runs in two states. Returns which sets were drawn, and whether exactly."""
    drawn = set()
    for key, region, nearest in parts:
        inputs = spec.derived.inputs(region.axes)
        exact = inputs <= set(pair) or region.axes <= set(pair)
        if not exact and not inputs >= set(pair):
            continue
        plane = Plane.through(spec, pair, nearest, _GRID, box)
        if not region.contains(plane.states).any() and (point := find_point(on_inputs(spec, region), *box)) is not None:
            plane = Plane.through(spec, pair, point, _GRID, box)
        if _fill(plot, plane.x, plane.y, region.sd(np.moveaxis(plane.states, -1, 0)), key, exact):
            drawn.add((key, exact))
    _draw_paths(plot, [path[:, pair] for path in paths])
    for row, marker in ((0, "o"), (-1, "x")):
        ends = np.array([path[row, pair] for path in paths]).reshape(-1, 2)
        plot.plot(*ends.T, marker, color=_RUN, markersize=4, markerfacecolor="white", markeredgewidth=0.7, zorder=4)
    spans = (box[1] - box[0])[list(pair)]
    plot.set(xlim=(box[0][pair[0]], box[1][pair[0]]), ylim=(box[0][pair[1]], box[1][pair[1]]))
    plot.set_aspect("equal" if 1 / 3 < spans[0] / spans[1] < 3 else "auto")
    _label(plot, axis_label(spec, pair[0]), axis_label(spec, pair[1]))
    return drawn


def _draw_history(
    plot: Axes, spec: Spec, axis: int, box: tuple[Array, Array], paths: list[Array], parts: list[_Part]
) -> set[tuple[str, bool]]:
    """One state against time, with the sets as bands. The initial set's is short, as it holds only at the start."""
    drawn, end = (
        set(),
        max((path[-1, -1] for path in paths), default=0.0) or (spec.horizon if spec.has_horizon else spec.gap),
    )
    values = np.linspace(box[0][axis], box[1][axis], 4 * _GRID)
    for key, region, nearest in parts:
        if axis in region.axes:
            states = np.tile(nearest, (len(values), 1))
            states[:, axis] = values
            times, depth = np.array([0, 0.03 * end if key == "initial" else end]), region.sd(states.T)
            if _fill(plot, times, values, np.column_stack([depth, depth]), key, exact := region.axes == {axis}):
                drawn.add((key, exact))
    _draw_paths(plot, [path[:, [-1, axis]] for path in paths])
    plot.set(xlim=(0, end), ylim=values[[0, -1]])
    _label(plot, SECONDS, axis_label(spec, axis))
    return drawn


def _fill(plot: Axes, x: Array, y: Array, depth: Array, key: str, exact: bool) -> bool:
    """Shade a set where `depth` is at most 0. Returns whether there is such a place."""
    depth, colour = depth.clip(-1e6, 1e6), SET_COLOURS[key]
    if not (depth <= 0).any():
        return False
    plot.contourf(x, y, depth, [-2e6, 0], colors=[colour], alpha=0.33 if exact else 0.13)
    if (depth > 0).any():
        plot.contour(x, y, depth, [0], colors=[colour], linewidths=1.3, linestyles="-" if exact else "--", zorder=5)
    return True


def _draw_paths(plot: Axes, paths: list[Array]) -> None:
    alpha = float(np.clip(3 / max(len(paths), 1) ** 0.5, 0.3, 1))  # One run among thousands must still show.
    plot.add_collection(LineCollection(paths, colors=_RUN, linewidths=0.6, alpha=alpha, zorder=3, rasterized=True))


def _label(plot: Axes, x: str, y: str) -> None:
    """Name the axes, and rule a grid that numbers can be read from."""
    plot.set(xlabel=x, ylabel=y)
    plot.minorticks_on()
    plot.grid(which="major", alpha=0.5)
    plot.grid(which="minor", alpha=0.15)
