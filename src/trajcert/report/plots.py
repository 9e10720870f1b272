"""Figures of all runs together: over the sets and V, and V against time. Also V alone, as a surface."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.projections import get_projection_names
from scipy.spatial import cKDTree

from trajcert.alarm.value.conditions import ARRIVED, Conditions
from trajcert.assess.verification import JudgedEpisode, good_runs
from trajcert.certificate.model import Certificate
from trajcert.report import drawing
from trajcert.report.drawing import GOOD, INK, SECONDS, SET_COLOURS, View, axis_label
from trajcert.report.failures import Group, by_cause
from trajcert.report.slices import Plane, goal_outline
from trajcert.runs.episode import Episode
from trajcert.spec.base import Array
from trajcert.spec.model import Spec
from trajcert.spec.soundness import find_point, on_inputs

_SHADES = LinearSegmentedColormap.from_list("V", ["#c9c2e8", "#ffffff", "#cfd2d6"])
_MOST_RUNS, _MOST_POINTS, _GRID = 200, 600, 240
_HIGHEST, _FLOOR = 2.0, -10.0
"""A surface is cut off at this size of V, and its level lines lie on a floor at this height."""


def main_axes(spec: Spec) -> tuple[int, int]:
    """The two states that the most sets name. A lone state is its own pair."""
    sets = spec.geometry
    parts = [part.axes for region in (sets.initial, sets.goal, sets.unsafe) if region for part in region.parts()]

    def uses(axis: int) -> tuple[int, int]:
        return sum(axis in part for part in parts), sum(axis in spec.measured(part) for part in parts)

    moving = [axis for axis in range(len(spec.state)) if spec.derived.inputs([axis]).isdisjoint(spec.held)]
    pair = sorted(moving, key=uses, reverse=True)[:2]
    return min(pair), max(pair)


def runs_view(certificate: Certificate, runs: Sequence[JudgedEpisode], axes: tuple[int, int]) -> View:
    """The runs over the sets and the level lines of V, in two states."""
    spec, lone = certificate.spec, axes[0] == axes[1]
    figure = Figure(figsize=(8.4, 5.8), layout="compressed")
    plot = figure.add_subplot()
    plane, caption = _plane(spec, axes, runs)
    good, groups = good_runs(runs), by_cause(runs)
    if lone:
        plane = Plane(np.linspace(0, _end(spec, runs), _GRID), plane.x, plane.states.transpose(1, 0, 2))
    values = certificate.value(plane.states)

    def path_of(run: Episode) -> Array:
        return np.column_stack([run.times if lone else run.states[:, axes[0]], run.states[:, axes[1]]])

    shading = plot.contourf(plane.x, plane.y, values.clip(-1.1, 1.1), np.linspace(-1.125, 1.125, 10), cmap=_SHADES)
    figure.colorbar(shading, ax=plot, label="V", ticks=[-1, -0.5, 0, 0.5, 1], shrink=0.8)
    legend: list[Artist] = []
    for lines, style, label in _level_lines(spec, plane, values):
        plot.add_collection(LineCollection(lines, colors=INK, linewidths=1.0, linestyles=style, zorder=4))
        legend.append(Line2D([], [], color=INK, linestyle=style, label=label))
    for name, colour in SET_COLOURS.items():
        region = getattr(spec.geometry, name)
        if name == "goal" and spec.held_goal:
            legend += [] if lone else _draw_goals(plot, spec, axes, good, groups)
        elif region and getattr(spec, name):
            # Where runs go everywhere, the nearest one is seldom at its start, and would hide the initial set.
            drawn = Plane.through(spec, axes, _start(spec), _GRID) if name == "initial" and not lone else plane
            inside = region.sd(np.moveaxis(drawn.states, -1, 0)).clip(-1e6, 1e6)
            plot.contourf(plane.x, plane.y, inside, [-2e6, 0], colors=[colour], alpha=0.5 if name == "unsafe" else 0.25)
            plot.add_collection(LineCollection(plane.outline(inside), colors=colour, linewidths=1.6, zorder=5))
            legend += [Patch(facecolor=colour, alpha=0.5, label=f"{name} set")] * bool((inside <= 0).any())
    legend += _draw_good(plot, good, path_of) + drawing.draw_failed(plot, spec, groups, path_of)
    plot.set(xlim=plane.x[[0, -1]], ylim=plane.y[[0, -1]])
    drawing.name_runs(plot, groups, path_of)
    alike = len({spec.state[spec.names[axis]].unit for axis in axes}) == 1
    if alike and not lone and 1 / 3 < np.ptp(plane.x) / np.ptp(plane.y) < 3:
        plot.set_aspect("equal")
    plot.set(xlabel=SECONDS if lone else axis_label(spec, axes[0]), ylabel=axis_label(spec, axes[1]))
    drawing.add_legend(figure, legend)
    return View(figure, caption + _sample_note(good, groups))


def surface_views(certificate: Certificate) -> list[View]:
    """V as the paper draws it, if the certificate is of the paper's kind and has two states."""
    spec = certificate.spec
    if spec.conditions != "stepwise" or len(spec.state) != 2:
        return []
    figure = Figure(figsize=(8.4, 5.8), layout="constrained")
    # Matplotlib has no 3-D axes where pip's copy is installed over the system's.
    plot = figure.add_subplot(projection="3d" if "3d" in get_projection_names() else None)
    drawing.add_legend(figure, draw_surface(plot, certificate), columns=5)
    caption = f"V, cut off at ±{_HIGHEST:g}, with its level lines and the sets. Runs start where V is at most 0"
    return [View(figure, caption + (", and have arrived once it is at most -1." if spec.reaches else "."))]


def draw_surface(plot: Any, certificate: Certificate) -> list[Artist]:
    """V over two states, with its level lines and the sets. Flat axes show it from above. Returns the legend."""
    spec = certificate.spec
    plane = Plane.through(spec, (0, 1), _start(spec), _GRID, (spec.geometry.low, spec.geometry.high))
    values = certificate.value(plane.states).clip(-_HIGHEST, _HIGHEST)
    shades = {"cmap": "coolwarm", "vmin": -_HIGHEST, "vmax": _HIGHEST}
    if flat := plot.name != "3d":
        plot.figure.colorbar(plot.contourf(plane.x, plane.y, values, 20, alpha=0.5, **shades), label="V")
    else:
        plot.plot_surface(*np.meshgrid(plane.x, plane.y), values, rcount=80, ccount=80, **shades)
        plot.set(zlabel="V", zlim=(_FLOOR, _HIGHEST), zticks=[-_HIGHEST, 0, _HIGHEST])
        plot.view_init(30, -65)
    floor = [(INK, *level) for level in _level_lines(spec, plane, values)]
    for name, colour in SET_COLOURS.items():
        if getattr(spec, name) and (region := getattr(spec.geometry, name)):
            floor.append((colour, plane.outline(region.sd(np.moveaxis(plane.states, -1, 0))), "-", f"{name} set"))
    legend: list[Artist] = []
    for colour, lines, style, label in floor:
        for line in lines:
            legend += plot.plot(*line.T, *[_FLOOR] * (not flat), style, color=colour, linewidth=1.2, label=label)
    plot.set(xlabel=axis_label(spec, 0), ylabel=axis_label(spec, 1))
    return legend


def time_view(certificate: Certificate, runs: Sequence[JudgedEpisode]) -> View:
    """V against time with its limit; for stepwise conditions, also its change in each step."""
    spec, conditions = certificate.spec, Conditions(certificate.spec)
    good, groups = good_runs(runs), by_cause(runs)
    figure = Figure(figsize=(8.4, 5.8 if conditions.stepwise else 4.0), layout="constrained")
    plots = figure.subplots(1 + conditions.stepwise, sharex=True, squeeze=False)[:, 0]

    def values(run: Episode) -> Array:
        return np.column_stack([run.times, certificate.value(run.states)])

    def changes(run: Episode) -> Array:
        rows = conditions.rows(run.times)
        change = np.diff(certificate.value(run.states[rows]), prepend=np.nan)
        latest = np.searchsorted(rows, np.arange(len(run.times)), side="right") - 1
        return np.column_stack([run.times, change[latest]])

    legend: list[Artist] = []
    for plot, path_of in zip(plots, (values, changes), strict=False):
        legend += _draw_good(plot, good, path_of) + drawing.draw_failed(plot, spec, groups, path_of)
    plots[0].set(ylabel="V", ylim=(float(np.clip(plots[0].dataLim.y0, -5.0, -1.0)) - 0.1, 1.2))
    if conditions.stepwise:
        plots[1].set(ylabel="change of V in a step", ylim=(-8 / conditions.steps, 4 / conditions.steps))
    span = np.array([0.0, _end(spec, runs)])
    before = np.broadcast_to(conditions.before(span), 2)
    legend += plots[-1].plot(span, before, color=INK, label="limit until arrival" if conditions.reaches else "limit")
    if conditions.reaches:
        legend.append(plots[0].axhline(ARRIVED, color=SET_COLOURS["goal"], linestyle=":", label="arrived"))
        if np.isfinite(conditions.after):
            legend.append(plots[-1].axhline(conditions.after, color=INK, linestyle="--", label="limit after"))
    plots[-1].set(xlabel=SECONDS, xlim=span)
    drawing.name_runs(plots[0], groups, values)
    drawing.add_legend(figure, legend)
    caption = "V along each run. Rising above the limit raises an alert. Values beyond the axes are cut off."
    return View(figure, caption + _sample_note(good, groups))


def _level_lines(spec: Spec, plane: Plane, values: Array) -> list[tuple[list[Array], Any, str]]:
    """The lines, their style and their label: for V = 0, and for the level of arrival if the plane shows it."""
    found = [(plane.outline(values, 1e-9), "--", "V = 0")]
    if spec.reaches and (lines := plane.outline(values, ARRIVED + 1e-9)):
        found.append((lines, ":", f"V = {ARRIVED:g} (arrived)"))
    return found


def _end(spec: Spec, runs: Sequence[JudgedEpisode]) -> float:
    """Where an axis of time ends."""
    return spec.horizon if spec.has_horizon else max((run.episode.end for run in runs), default=0.0) or spec.gap


def _start(spec: Spec) -> Array:
    """A state of the initial set, or else the middle of the domain."""
    sets = spec.geometry
    start = find_point(on_inputs(spec, sets.initial), sets.low, sets.high)
    return spec.completed((sets.low + sets.high) / 2 if start is None else start)


def _plane(spec: Spec, axes: tuple[int, int], runs: Sequence[JudgedEpisode]) -> tuple[Plane, str]:
    """The surface of the state space to draw, and an honest account of it."""
    sets, start = spec.geometry, _start(spec)
    plane = Plane.through(spec, axes, start, _GRID)
    others = [axis for axis in range(len(spec.state)) if axis not in axes]
    good = [run.episode.states for run in runs if not run.failed][:_MOST_RUNS]
    has_sets = spec.initial or sets.goal or sets.unsafe
    drawn, differ = ("V and the sets are", "V and the sets differ") if has_sets else ("V is", "V differs")
    if not others:
        return plane, f"The whole state space: {drawn} exact."
    ends = [states[-1] for states in good or [run.episode.states for run in runs] if np.isfinite(states[-1]).all()]
    if spec.held and ends:
        start[spec.held] = ends[0][spec.held]
        plane = Plane.through(spec, axes, start := spec.completed(start), _GRID)
    if not good:
        others = [axis for axis in others if axis not in spec.derived.axes]
        fixed = ", ".join(f"{spec.names[axis]} = {start[axis]:.3g}" for axis in others)
        return plane, f"A slice at {fixed}. {differ} at other values of these."
    known = np.concatenate([states[:: len(states) // _MOST_POINTS + 1] for states in good]).clip(-1e30, 1e30)
    span = (sets.high - sets.low)[list(axes)]
    nearest = cKDTree(known[:, axes] / span).query(plane.states[..., axes] / span)[1]
    others = [axis for axis in spec.measured() if axis not in axes]
    plane.states[..., others] = known[nearest][..., others]
    rest_of = [axis for axis in range(len(spec.state)) if axis not in axes]
    plane.states[..., rest_of] = spec.completed(plane.states)[..., rest_of]
    rest = ", ".join(spec.names[axis] for axis in others)
    held = ", ".join(f"{spec.names[axis]} = {start[axis]:.3g}" for axis in spec.held)
    how = [f"{held} as in one good run"] * bool(held)
    how += [f"the rest ({rest}) as in the nearest state of a good run"] * bool(rest)
    return plane, (
        f"The runs are projected onto two of {len(spec.state)} states. {drawn} drawn with "
        f"{', and '.join(how) or 'the rest computed from these'}, so a run whose other states differ can raise an "
        "alert inside the line V = 0."
    )


def _draw_goals(
    plot: Axes, spec: Spec, axes: tuple[int, int], good: Sequence[JudgedEpisode], groups: Sequence[Group]
) -> list[Artist]:
    """Each run's own goal: the last that it had. That of a failed run is dotted, in the colour of its cause."""
    legend: list[Artist] = []
    runs = [(run, SET_COLOURS["goal"]) for run in drawing.spread(good, _MOST_RUNS)]
    for run, colour in runs + [(run, group.colour) for group, run in drawing.failed_sample(groups)]:
        if lines := goal_outline(spec, axes, run.episode.states[-1]):
            dashes, width = (":", 1.8) if run.failed else ("-", 0.6)
            plot.add_collection(LineCollection(lines, colors=colour, linewidths=width, linestyles=dashes, zorder=5))
            label = f"a {'failed' if run.failed else 'good'} run's goal"
            legend.append(Line2D([], [], color=colour, linestyle=dashes, label=label))  # type: ignore[arg-type]
    return legend


def _draw_good(plot: Axes, good: Sequence[JudgedEpisode], path_of: drawing.Path) -> list[Artist]:
    if not (paths := [drawing.thin(path_of(run.episode)) for run in drawing.spread(good, _MOST_RUNS)]):
        return []
    alpha = min(1.0, 2.5 / len(paths) ** 0.5)
    plot.add_collection(LineCollection(paths, colors=GOOD, linewidths=0.6, alpha=alpha, zorder=3))
    return [Line2D([], [], color=GOOD, label="good run")]


def _sample_note(good: Sequence[JudgedEpisode], groups: Sequence[Group]) -> str:
    return drawing.sample_note("good", _MOST_RUNS, len(good)) + drawing.failed_note(groups)
