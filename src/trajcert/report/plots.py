"""Figures of the runs, the sets and V."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy.spatial import cKDTree

from trajcert.certificate.conditions import ARRIVED, Conditions
from trajcert.certificate.model import Certificate
from trajcert.certificate.verification import JudgedEpisode
from trajcert.report.slices import Plane, goal_outline, views_of
from trajcert.spec.base import Array
from trajcert.spec.checks import find_point, on_inputs
from trajcert.spec.model import Spec

_SET_COLOURS = {"initial": "#0072B2", "goal": "#009E73", "unsafe": "#D55E00"}
_GOOD, _BAD, _LEVEL = "#4a5568", "#c2185b", "#111111"
_SHADES = LinearSegmentedColormap.from_list("V", ["#c9c2e8", "#ffffff", "#cfd2d6"])
_MOST_RUNS, _MOST_POINTS, _GRID = 200, 600, 240


class View(NamedTuple):
    """A figure, and what exactly it shows."""

    figure: Figure
    caption: str


def runs_view(certificate: Certificate, runs: Sequence[JudgedEpisode], axes: tuple[int, int]) -> View:
    """The runs over the sets and the level lines of V, in two states."""
    spec = certificate.spec
    figure = Figure(figsize=(8, 5.4), layout="compressed")
    plot = figure.add_subplot()
    plane, caption = _plane(spec, axes, runs)
    main = axes == views_of(spec)[0]
    shown = _sample(runs)
    if axes[0] == axes[1]:
        plane = Plane(np.linspace(0, spec.horizon, _GRID), plane.x, plane.states.transpose(1, 0, 2))
        paths = [np.column_stack([run.episode.times, run.episode.states[:, axes[0]]]) for run in shown]
        labels = ["seconds into the run", spec.names[axes[0]]]
    else:
        paths, labels = [run.episode.states[:, axes] for run in shown], [spec.names[axis] for axis in axes]
    values = certificate.value(plane.states)

    shading = plot.contourf(plane.x, plane.y, values.clip(-1.1, 1.1), np.linspace(-1.125, 1.125, 10), cmap=_SHADES)
    figure.colorbar(shading, ax=plot, label="V", ticks=[-1, -0.5, 0, 0.5, 1], shrink=0.8)
    plot.add_collection(
        LineCollection(plane.outline(values, 1e-9), colors=_LEVEL, linewidths=1.4, linestyles="--", zorder=4)
    )
    legend: list[Patch | Line2D] = [Line2D([], [], color=_LEVEL, linestyle="--", label="V = 0")]
    for name, colour in _SET_COLOURS.items():
        region = getattr(spec.geometry, name)
        if name == "goal" and spec.held_goal:
            legend += _draw_goals(plot, spec, axes, shown) if main and axes[0] != axes[1] else []
        elif region and (main or name == "unsafe" or region.axes <= set(axes)):
            # Where runs go everywhere, the nearest one is seldom at its start, and would hide the initial set.
            drawn = (
                Plane.through(spec, axes, _start(spec), _GRID)
                if name == "initial" and spec.held_goal and axes[0] != axes[1]
                else plane
            )
            inside = region.sd(np.moveaxis(drawn.states, -1, 0)).clip(-1e6, 1e6)
            plot.contourf(
                plane.x, plane.y, inside, [-2e6, 0], colors=[colour], alpha=0.55 if name == "unsafe" else 0.25
            )
            plot.add_collection(LineCollection(plane.outline(inside), colors=colour, linewidths=1.6, zorder=5))
            legend += [Patch(facecolor=colour, alpha=0.55, label=name)] * bool((inside <= 0).any())
    legend += _draw_runs(plot, shown, paths)
    plot.set(xlim=plane.x[[0, -1]], ylim=plane.y[[0, -1]])
    if main and axes[0] != axes[1] and 1 / 3 < np.ptp(plane.x) / np.ptp(plane.y) < 3:
        plot.set_aspect("equal")
    plot.set_xlabel(labels[0], parse_math=False)
    plot.set_ylabel(labels[1], parse_math=False)
    columns = 4 if spec.held_goal else len(legend)
    figure.legend(handles=legend, loc="outside lower center", ncols=columns, frameon=False, fontsize=9)
    return View(figure, caption + _sample_note(shown, runs))


def time_view(certificate: Certificate, runs: Sequence[JudgedEpisode]) -> View:
    """V against time with its limit; for stepwise conditions, also its change in each step."""
    conditions, shown = Conditions(certificate.spec), _sample(runs)
    figure = Figure(figsize=(8, 5.4 if conditions.stepwise else 3.6), layout="constrained")
    plots = figure.subplots(1 + conditions.stepwise, sharex=True, squeeze=False)[:, 0]
    curves = [np.column_stack([run.episode.times, certificate.value(run.episode.states)]) for run in shown]
    legend = _draw_runs(plots[0], shown, curves)
    lowest = min((np.nanmin(curve[:, 1], initial=0) for curve in curves), default=0.0)
    plots[0].set(ylabel="V", ylim=(max(min(lowest, -1.0), -5.0) - 0.1, 1.2))
    span = np.array([0.0, conditions.horizon])
    before = np.broadcast_to(conditions.before(span), 2)
    if conditions.stepwise:
        steps = [curve[conditions.rows(curve[:, 0])] for curve in curves]
        _draw_runs(plots[1], shown, [np.column_stack([step[1:, 0], np.diff(step[:, 1])]) for step in steps])
        plots[1].set(ylabel="change of V in a step", ylim=(-8 / conditions.steps, 4 / conditions.steps))
    legend += plots[-1].plot(span, before, color=_LEVEL, label="limit until arrival" if conditions.reaches else "limit")
    if conditions.reaches:
        legend.append(plots[0].axhline(ARRIVED, color=_SET_COLOURS["goal"], linestyle=":", label="arrived"))
        if np.isfinite(conditions.after):
            legend.append(plots[-1].axhline(conditions.after, color=_LEVEL, linestyle="--", label="limit after"))
    plots[-1].set(xlabel="seconds into the run", xlim=span)
    figure.legend(handles=legend, loc="outside lower center", ncols=len(legend), frameon=False, fontsize=9)
    caption = "A run raises an alert where it rises above the limit. Values beyond the axes are cut off."
    return View(figure, caption + _sample_note(shown, runs))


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
    if not others:
        return plane, "The whole state space: V and the sets are exact."
    ends = [states[-1] for states in good or [run.episode.states for run in runs] if np.isfinite(states[-1]).all()]
    if spec.held and ends:
        start[spec.held] = ends[0][spec.held]
        plane = Plane.through(spec, axes, start := spec.completed(start), _GRID)
    if not good:
        others = [axis for axis in others if axis not in spec.derived.axes]
        fixed = ", ".join(f"{spec.names[axis]} = {start[axis]:.3g}" for axis in others)
        return plane, f"A slice at {fixed}. V and the sets differ at other values of these."
    known = np.concatenate([_thin(states) for states in good])
    span = (sets.high - sets.low)[list(axes)]
    nearest = cKDTree(known[:, axes] / span).query(plane.states[..., axes] / span)[1]
    others = [axis for axis in spec.measured() if axis not in axes]
    plane.states[..., others] = known[nearest][..., others]
    plane.states[:] = spec.completed(plane.states)
    rest = ", ".join(spec.names[axis] for axis in others)
    held = ", ".join(f"{spec.names[axis]} = {start[axis]:.3g}" for axis in spec.held)
    how = [f"{held} as in one good run"] * bool(held)
    how += [f"the rest ({rest}) as in the nearest state of a good run"] * bool(rest)
    return plane, (
        f"The runs are projected onto two of {len(spec.state)} states. V and the sets are drawn with "
        f"{', and '.join(how) or 'the rest computed from these'}, so a run whose other states differ can raise an "
        "alert inside the line V = 0."
    )


def _draw_goals(plot: Axes, spec: Spec, axes: tuple[int, int], runs: Sequence[JudgedEpisode]) -> list[Line2D]:
    """Each run's own goal: the last that it had."""
    legend = []
    for failed, colour, label in (
        (False, _SET_COLOURS["goal"], "an ok run's goal"),
        (True, _BAD, "a failed run's goal"),
    ):
        ends = [run.episode.states[-1] for run in runs if run.failed == failed]
        if lines := [line for state in ends for line in goal_outline(spec, axes, state)]:
            plot.add_collection(LineCollection(lines, colors=colour, linewidths=1.0, alpha=0.8, zorder=5))
            legend.append(Line2D([], [], color=colour, linestyle="", marker="o", fillstyle="none", label=label))
    return legend


def _draw_runs(plot: Axes, runs: Sequence[JudgedEpisode], paths: list[Array]) -> list[Line2D]:
    legend = []
    for failed, colour, label in ((False, _GOOD, "ok run"), (True, _BAD, "failed run")):
        chosen = [_thin(path) for run, path in zip(runs, paths, strict=True) if run.failed == failed and len(path)]
        if chosen:
            alpha = min(1.0, (6 if failed else 2.5) / len(chosen) ** 0.5)
            plot.add_collection(
                LineCollection(chosen, colors=colour, linewidths=1.4 if failed else 0.6, alpha=alpha, zorder=3)
            )
            legend.append(Line2D([], [], color=colour, label=label))
    alerts = [
        path[np.searchsorted(run.episode.times, run.status.alert_time or 0.0).clip(max=len(path) - 1)]
        for run, path in zip(runs, paths, strict=True)
        if run.failed and len(path) == len(run.episode.times)
    ]
    if alerts:
        legend += plot.plot(
            *np.transpose(alerts), "o", color=_BAD, markeredgecolor="white", label="first alert", zorder=6
        )
    return legend


def _thin(path: Array) -> Array:
    return path[np.unique(np.linspace(0, len(path) - 1, _MOST_POINTS).astype(int))].clip(-1e30, 1e30)


def _sample(runs: Sequence[JudgedEpisode]) -> list[JudgedEpisode]:
    good, bad = [run for run in runs if not run.failed], [run for run in runs if run.failed]
    return [run for group in (good, bad) for run in group[:: len(group) // (_MOST_RUNS + 1) + 1]]


def _sample_note(shown: Sequence[JudgedEpisode], runs: Sequence[JudgedEpisode]) -> str:
    return f" It shows {len(shown):,} of the {len(runs):,} runs." if len(shown) < len(runs) else ""
