"""The paper's figures: both bounds against the number of runs, and the three spiral certificates."""

import numpy as np
from matplotlib.figure import Figure

import trajcert
from trajcert.report.slices import Plane
from trajcert.sim.systems import SYSTEMS

SIZES = (50, 100, 200, 500, 1000, 2000, 5000)
SPIRALS = ("spiral, reach", "spiral, safety", "spiral, reach_while_avoid")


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


def surfaces() -> Figure:
    """V over the domain, with its levels 0 and -1 and the sets on the floor."""
    figure = Figure(figsize=(12, 4.2))
    figure.subplots_adjust(0, 0.04, 0.97, 0.95, wspace=0.04)
    for number, name in enumerate(SPIRALS, 1):
        system, floor = SYSTEMS[name], -5.0
        certificate = trajcert.synthesize(system.spec, system.runs(1000, np.random.default_rng([0, 3])))
        axis = np.linspace(-5, 5, 160)
        plane = Plane(axis, axis, np.stack(np.meshgrid(axis, axis), axis=-1))
        values, plot = certificate.value(plane.states).clip(-2, 2), figure.add_subplot(1, 3, number, projection="3d")
        plot.plot_surface(
            *np.meshgrid(plane.x, plane.y), values, cmap="coolwarm", vmin=-2, vmax=2, rcount=80, ccount=80
        )
        for level, style in ((0, "--"), (-1, ":"))[: 1 + system.spec.reaches]:
            for line in plane.outline(values, level + 1e-9):
                plot.plot(*line.T, floor, style, color="black", linewidth=1)
        for key, colour in (("initial", "#0072B2"), ("goal", "#009E73"), ("unsafe", "#D55E00")):
            if region := getattr(system.spec.geometry, key):
                for line in plane.outline(region.sd(np.moveaxis(plane.states, -1, 0))):
                    plot.plot(*line.T, floor, color=colour)
        plot.set(xlabel="x1", ylabel="x2", zlabel="V", zlim=(floor, 2), zticks=[-2, -1, 0, 1, 2], title=name)
        plot.view_init(30, -65)
    return figure
