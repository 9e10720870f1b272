"""The paper's figures: both bounds against the number of runs, phase planes, and surfaces of V."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import trajcert
from convex_method import MOTOR, terms
from robots.paper import SYSTEMS, System
from trajcert import Certificate
from trajcert.report.drawing import View
from trajcert.report.plots import draw_surface
from trajcert.report.slices import Plane
from trajcert.spec.base import Array

SIZES = (50, 100, 200, 500, 1000, 2000, 5000)
SPIRALS = ("spiral, reach", "spiral, safety", "spiral, reach_while_avoid")
COLOURS = {"initial": "#0072B2", "goal": "#009E73", "unsafe": "#D55E00"}


def risk_against_runs(seeds: int) -> Figure:
    """The median and the range over the seeds, on a safe system and a partly unsafe one."""
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for plot, name in zip(figure.subplots(1, 2, sharey=True), ("spiral, safety", "partly unsafe"), strict=True):
        system = SYSTEMS[name]
        found = [
            [trajcert.synthesize(system.spec, system.runs(n, np.random.default_rng([seed, n]))) for n in SIZES]
            for seed in range(seeds)
        ]
        for key, label in (("risk", "certificate (Theorem 1)"), ("direct_risk", "direct bound")):
            low, middle, high = np.percentile([[getattr(c, key) for c in row] for row in found], [0, 50, 100], axis=0)
            plot.errorbar(SIZES, middle, [middle - low, high - middle], marker="x", capsize=3, label=label)
        plot.set(xscale="log", yscale="log", xlabel="runs, warm-up included", title=name)
        plot.grid(alpha=0.3, which="both")
    figure.axes[0].set_ylabel("risk at beta = 1e-5")
    figure.axes[0].legend()
    return figure


def certificate_of(system: System) -> Certificate:
    """That of the table's first seed."""
    return trajcert.synthesize(system.spec, system.runs(1000, np.random.default_rng([0, 3])))


def plane_of(system: System, points: int, inset: float = 0.0) -> Plane:
    """A grid over the domain, less a share of its size on each side."""
    low, high = system.spec.geometry.low, system.spec.geometry.high
    gap = inset * (high - low)
    return Plane.through(system.spec, (0, 1), low, points, (low + gap, high - gap))


def depths(system: System, plane: Plane) -> dict[str, Array]:
    """For each set that the system has, a function on the plane that is negative inside it."""
    regions = {key: getattr(system.spec.geometry, key) for key in COLOURS}
    return {key: region.sd(np.moveaxis(plane.states, -1, 0)) for key, region in regions.items() if region}


def draw_level(plot: Axes, plane: Plane, values: Array, level: float, style: str, colour: str, label: str) -> None:
    """The lines on which `values` cross a level, with one entry in the legend."""
    for number, line in enumerate(plane.outline(values, level)):
        plot.plot(*line.T, style, color=colour, label=None if number else label)


def draw_phase_plane(plot: Axes, system: System, runs: int, certificate: Certificate | None = None) -> None:
    """The direction of a step, the sets, some runs, and a certificate's V = 0."""
    coarse, plane = plane_of(system, 17, 0.03), plane_of(system, 300)
    states = np.moveaxis(coarse.states, -1, 0)
    moves = system.step(states) - states
    moves /= np.hypot(*moves).clip(1e-12)
    plot.quiver(*states, *moves, angles="xy", pivot="middle", color="0.75", scale=30)
    for key, depth in depths(system, plane).items():
        plot.contourf(plane.x, plane.y, depth, [depth.min(), 0], colors=COLOURS[key], alpha=0.5)
        plot.fill([], [], color=COLOURS[key], alpha=0.5, label=key)
    for number, run in enumerate(system.runs(runs, np.random.default_rng(0))):
        plot.plot(*run.states.T, ".-", color="0.3", linewidth=0.4, markersize=3, label=None if number else "runs")
    if certificate:
        draw_level(plot, plane, certificate.value(plane.states), 1e-9, "--", "black", "V = 0")
    plot.set(xlabel="x1", ylabel="x2", xlim=plane.x[[0, -1]], ylim=plane.y[[0, -1]])


def surfaces() -> Figure:
    """The three spirals' certificates."""
    figure = Figure(figsize=(12, 4.2))
    figure.subplots_adjust(0, 0.04, 0.97, 0.95, wspace=0.04)
    for number, name in enumerate(SPIRALS, 1):
        plot = figure.add_subplot(1, 3, number, projection="3d", title=name)
        draw_surface(plot, certificate_of(SYSTEMS[name]))
    return figure


def spiral_plane() -> Figure:
    """The spiral with the sets of all three properties."""
    figure = Figure(figsize=(5.4, 4.2), layout="constrained")
    draw_phase_plane(figure.add_subplot(), SYSTEMS["spiral, reach_while_avoid"], runs=5)
    figure.legend(loc="outside right upper")
    return figure


def partly_unsafe() -> Figure:
    """The phase plane beside the surface of the same certificate."""
    figure, system = Figure(figsize=(9.6, 4.2), layout="constrained"), SYSTEMS["partly unsafe"]
    certificate = certificate_of(system)
    draw_phase_plane(figure.add_subplot(1, 2, 1), system, runs=20, certificate=certificate)
    figure.legend(loc="outside left upper")
    draw_surface(figure.add_subplot(1, 2, 2, projection="3d"), certificate)
    return figure


def motor_plane() -> Figure:
    """Our certificate beside the convex method's two levels. No runs are drawn: one step takes them out of view."""
    figure, system = Figure(figsize=(6, 4.2), layout="constrained"), MOTOR.system
    plot, plane = figure.add_subplot(), plane_of(system, 300)
    draw_phase_plane(plot, system, runs=0, certificate=certificate_of(system))
    barrier = MOTOR.solve(100_000, np.random.default_rng(7))
    values = terms(plane.states) @ barrier.weights
    draw_level(plot, plane, values, barrier.gamma, ":", COLOURS["initial"], "convex: gamma")
    draw_level(plot, plane, values, barrier.lambda_, ":", COLOURS["unsafe"], "convex: lambda")
    figure.legend(loc="outside right upper")
    return figure


def save_all(folder: Path, seeds: int) -> None:
    """Draw every figure into a folder, in 256 colours to keep the files small."""
    figures = {
        "risk_against_runs": risk_against_runs(seeds),
        "spiral_plane": spiral_plane(),
        "spiral_surfaces": surfaces(),
        "partly_unsafe": partly_unsafe(),
        "motor_plane": motor_plane(),
    }
    for name, figure in figures.items():
        (folder / f"{name}.png").write_bytes(View(figure, name).png(dpi=100))
