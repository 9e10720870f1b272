"""What the pictures share: colours, labels, saving, and the drawing of failed runs by their cause."""

import io
import warnings
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import NamedTuple, TypeVar

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from PIL import Image

from trajcert.assess.claim import earlier_alert, severe_alert
from trajcert.assess.verification import JudgedEpisode
from trajcert.errors import printable
from trajcert.report.failures import COLOURS, Group, in_turn
from trajcert.report.fonts import add_fonts
from trajcert.runs.episode import Episode
from trajcert.spec.base import TOLERANCE, Array
from trajcert.spec.model import Spec

SET_COLOURS = {"initial": "#0072B2", "goal": "#009E73", "unsafe": "#D55E00"}
GOOD, INK = "#4a5568", "#111111"
SECONDS = "seconds into the run"
ALERT = {"marker": "o", "markersize": 6, "markeredgecolor": "white", "linestyle": "", "zorder": 7}
SEVERE = {"marker": "D", "markersize": 7, "markeredgecolor": "white", "linestyle": "", "zorder": 7.5}
VIOLATION = {"marker": "X", "markersize": 9, "markeredgecolor": "white", "linestyle": "", "zorder": 8}
MOST_FAILED = 120
"""So many failed runs are drawn in one plot."""
_MOST_POINTS, _MOST_NAMES = 600, 8

Item = TypeVar("Item")
Path = Callable[[Episode], Array]
"""A point [m, 2] for each state of a run."""


class View(NamedTuple):
    """A figure, and what exactly it shows."""

    figure: Figure
    caption: str

    def png(self, dpi: int = 120) -> bytes:
        """The figure as a picture, in which no name can be taken for markup. 256 colours keep it small."""
        drawn, file = Image.open(io.BytesIO(picture(self.figure, "png", dpi))), io.BytesIO()
        drawn.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE).save(file, "png")
        return file.getvalue()


def picture(figure: Figure, kind: str, dpi: int = 120) -> bytes:
    """The file of a figure. `kind` is its format, such as `png`."""
    file = io.BytesIO()
    add_fonts(figure)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # `add_fonts` has said so, once.
        figure.savefig(file, format=kind, dpi=dpi)
    return file.getvalue()


def plain(text: str, most: int = 40) -> str:
    """Users' text for a figure: on one line, shortened in the middle, and never read as mathematics."""
    text = " ".join(printable(text).split())
    short = text if len(text) <= most else f"{text[: most // 3]}…{text[most // 3 + 1 - most :]}"
    return short.replace("$", r"\$")


def axis_label(spec: Spec, axis: int) -> str:
    """A state's name with its unit, such as `speed (m/s)`."""
    name = spec.names[axis]
    unit = spec.state[name].unit
    return plain(name, 28) + (f" ({plain(unit, 12)})" if unit else "")


def spread(items: Sequence[Item], most: int) -> list[Item]:
    """At most so many items, evenly spaced."""
    return [items[index] for index in np.linspace(0, len(items) - 1, min(most, len(items))).astype(int)]


def thin(path: Array) -> Array:
    """Fewer points of a path [m, n]. The extremes of each stretch stay, so that no spike is lost."""
    path = path.clip(-1e30, 1e30)
    if len(path) <= _MOST_POINTS:
        return path
    size = -(-len(path) * 4 // _MOST_POINTS)
    stretches = np.pad(path, ((0, -len(path) % size), (0, 0)), "edge").reshape(-1, size, path.shape[1])
    extremes = np.hstack([stretches.argmin(axis=1), stretches.argmax(axis=1)])  # Both find a NaN, if there is one.
    rows = (extremes + size * np.arange(len(stretches))[:, None]).clip(max=len(path) - 1)
    return path[np.union1d(rows, [0, len(path) - 1])]


def sampled(runs: Sequence[Episode], axis: int, times: Array) -> Array:
    """[runs, times]: a signal of each run, which is NaN after the run's end."""
    return np.array([np.interp(times, run.times, run.states[:, axis], right=np.nan) for run in runs]).clip(-1e30, 1e30)


def band_levels(values: Array) -> Array:
    """From values [runs, times], the lowest, 5%, the median, 95% and the highest [5, times] of those not NaN."""
    last = (np.isfinite(values).sum(axis=0) - 1).clip(min=0)
    ranks = np.rint(np.outer([0, 0.05, 0.5, 0.95, 1], last)).astype(int)
    return np.take_along_axis(np.sort(values, axis=0), ranks, axis=0)


def draw_band(plot: Axes, times: Array, levels: Array) -> list[Artist]:
    """Draw the `band_levels` of the good runs. Returns the legend's entries."""
    lowest, low, median, high, highest = levels
    return [
        plot.fill_between(times, lowest, highest, color="#dde2e9", linewidth=0.6, label="good runs"),
        plot.fill_between(times, low, high, color="#b9c2cf", linewidth=0, label="middle 90%"),
        *plot.plot(times, median, color=GOOD, linewidth=0.7, label="median"),
    ]


def broken(spec: Spec, run: Episode, path: Array) -> Array:
    """A run's path, with a break wherever data was missing."""
    return np.insert(path, np.flatnonzero(np.diff(run.times) > spec.gap + TOLERANCE) + 1, np.nan, axis=0)


def point_at(run: Episode, path: Array, time: float | None) -> Array:
    """The last finite point of a run's path up to a time; NaN if there is none."""
    known = path[:0] if time is None else path[: np.searchsorted(run.times, time + TOLERANCE)]
    known = known[np.isfinite(known).all(axis=1)]
    return known[-1].clip(-1e30, 1e30) if len(known) else np.full(2, np.nan)


def failed_sample(groups: Sequence[Group]) -> list[tuple[Group, JudgedEpisode]]:
    """The failed runs that one plot has room for. Every cause gets its turn."""
    return in_turn(groups, MOST_FAILED)[:MOST_FAILED]


def draw_failed(plot: Axes, spec: Spec, groups: Sequence[Group], path_of: Path, width: float = 1.4) -> list[Artist]:
    """Draw failed runs in the colours of their causes, with alerts and violations. Returns the legend's entries."""
    shown = failed_sample(groups)
    alpha = min(1.0, 4 / max(len(shown), 1) ** 0.5)
    legend: list[Artist] = []
    marks = (ALERT, earlier_alert), (SEVERE, severe_alert), (VIOLATION, attrgetter("violation_time"))
    for colour in dict.fromkeys(group.colour for group, _ in shown):
        own = [(group, run, path_of(run.episode)) for group, run in shown if group.colour == colour]
        lines = [thin(broken(spec, run.episode, path)) for _, run, path in own]
        plot.add_collection(LineCollection(lines, colors=colour, linewidths=width * alpha**0.5, alpha=alpha, zorder=6))
        for style, time in marks:
            points = np.array([point_at(run.episode, path, time(run.status)) for _, run, path in own])
            plot.plot(*points.T, color=colour, **style)  # type: ignore[arg-type]
        first = own[0][0]
        label = f"{first.number}. {plain(first.title, 48)}" if first.number <= len(COLOURS) else "other causes"
        legend.append(Line2D([], [], color=colour, label=label))
    if any(earlier_alert(run.status) is not None for _, run in shown):
        legend.append(Line2D([], [], color=INK, label="alert", **ALERT))  # type: ignore[arg-type]
    if any(severe_alert(run.status) is not None for _, run in shown):
        legend.append(Line2D([], [], color=INK, label="severe", **SEVERE))  # type: ignore[arg-type]
    if any(group.violations for group in groups):
        legend.append(Line2D([], [], color=INK, label="violation", **VIOLATION))  # type: ignore[arg-type]
    return legend


def name_runs(plot: Axes, groups: Sequence[Group], path_of: Path) -> None:
    """Write the names of the first few failed runs near their alerts. The plot's limits must be set."""
    (left, right), (bottom, top) = plot.get_xlim(), plot.get_ylim()
    taken: list[tuple[float, float]] = []
    for group, run in in_turn(groups, _MOST_NAMES)[:_MOST_NAMES]:
        point = point_at(run.episode, path_of(run.episode), run.status.alert_time)
        x, y = ((point - [left, bottom]) / [right - left, top - bottom]).clip(0, 1)
        places = [(x + (0.05 if x < 0.6 else -0.05), y + way * step * 0.07) for step in range(1, 9) for way in (1, -1)]
        free = [(u, v) for u, v in places if 0.03 < v < 0.97 and all(abs(v - w) > 0.06 for _, w in taken)]
        if free:
            taken.append(free[0])
            plot.annotate(
                plain(run.episode.id, 26),
                (x, y),
                free[0],
                "axes fraction",
                color=group.colour,
                fontsize=8,
                ha="left" if x < 0.6 else "right",
                va="center",
                zorder=9,
                bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1},
                arrowprops={"arrowstyle": "-", "color": group.colour, "linewidth": 0.6},
            ).set_in_layout(False)


def add_legend(figure: Figure, entries: Sequence[Artist], columns: int = 3) -> None:
    """A legend below the plots, with each label once."""
    handles = list({entry.get_label(): entry for entry in entries}.values())
    if handles:
        figure.legend(handles=handles, loc="outside lower center", ncols=columns, frameon=False, fontsize=8.5)


def sample_note(kind: str, shown: int, total: int) -> str:
    """A sentence for a caption, if some runs were left out of a picture."""
    return f" It shows {shown:,} of the {total:,} {kind} runs." if shown < total else ""


def failed_note(groups: Sequence[Group]) -> str:
    """The same for the runs of `draw_failed`."""
    return sample_note("failed", MOST_FAILED, sum(len(group.failures) for group in groups))


def tidy(plot: Axes) -> None:
    """Few ticks, with their whole values, and no frame."""
    plot.spines[["top", "right"]].set_visible(False)
    plot.tick_params(labelsize=8, length=2)
    plot.locator_params(nbins=5)
    plot.yaxis.set_major_formatter(lambda value, _: f"{value:.7g}")  # An offset above the axis is easily missed.
