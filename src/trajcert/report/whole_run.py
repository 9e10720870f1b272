"""Plots of what no single moment of a run shows: a lasting offset, the run's length, and the timing of its states."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from scipy.ndimage import uniform_filter1d

from trajcert.assess.verification import JudgedEpisode
from trajcert.report import drawing
from trajcert.report.drawing import GOOD, axis_label
from trajcert.runs.episode import Episode
from trajcert.spec.base import Array
from trajcert.spec.model import Spec

Stretch = tuple[float, float]
"""From when to when, in seconds into the run."""
_MOST_TIMES, _MARK = 4000, "#f6ad55"
_SMOOTHING = 1 / 4
"""An offset is averaged over this share of its stretch, so that noise does not hide it."""


def draw_difference(
    plot: Axes,
    spec: Spec,
    good: Sequence[Episode],
    failed: Sequence[JudgedEpisode],
    axis: int,
    stretch: Stretch,
    colour: str,
) -> list[Artist]:
    """Some runs' difference from the median of the good runs, over theirs. Returns the legend's entries."""
    runs = [*good, *(run.episode for run in failed)]
    longest = max(runs, key=lambda run: run.times[-1])
    times = np.linspace(0, longest.times[-1], min(max(len(longest.times), 2), _MOST_TIMES))
    values = drawing.sampled(runs, axis, times)
    values -= drawing.band_levels(values[: len(good)])[2]
    inside = (times >= stretch[0] - times[1] / 2) & (times <= stretch[1] + times[1] / 2)
    title = "Difference from the median of the good runs"
    if failed[0].status.check in ("offset", "known") and (width := int(_SMOOTHING * inside.sum()) | 1) > 1:
        values, title = _smoothed(values, width), f"{title}, averaged over {width * times[1]:.2g} s"
    levels, own = drawing.band_levels(values[: len(good)]), values[len(good) :]
    legend = drawing.draw_band(plot, times, levels)
    for line in own:
        path = drawing.thin(np.column_stack([times, line]))
        plot.plot(*path.T, color=colour, linewidth=1.8 / len(own) ** 0.25, alpha=len(own) ** -0.25, zorder=6)
    plot.axvspan(*stretch, color=_MARK, alpha=0.18, linewidth=0, zorder=0)
    # A swing that comes a little early or late makes a spike, so the scale is that of most of the stretch.
    sizes = np.abs(np.vstack([levels[[1, 3]], drawing.band_levels(np.abs(own))[2]]))[:, inside]
    known = [row[row >= 0] for row in sizes if (row >= 0).any()]
    if reach := max((max(np.quantile(row, 0.75), row.mean()) for row in known), default=0.0):
        plot.set_ylim(-2 * reach, 2 * reach)
    plot.set_xlim(0, 1.02 * times[-1])
    _label(plot, title, axis_label(spec, axis))
    return [*legend, Patch(color=_MARK, alpha=0.3, label="stretch" if len(own) == 1 else "typical stretch")]


def draw_lengths(plot: Axes, good: Sequence[Episode], run: Episode, colour: str) -> list[Artist]:
    """A bar for how long a run lasted, above one for each good run."""
    lengths = sorted((float(other.times[-1]) for other in good), reverse=True)
    plot.barh(1.2, run.times[-1], 0.12, color=colour)
    if lengths:
        plot.stairs(lengths, np.linspace(0, 1, len(lengths) + 1), orientation="horizontal", fill=True, color="#b9c2cf")
    plot.set_ylim(0, 1.35)
    plot.tick_params(left=False, labelleft=False)
    _label(plot, "How long this run lasted" + ", and below it each good run" * bool(lengths), "")
    return []


def draw_intervals(plot: Axes, good: Sequence[Episode], run: Episode, colour: str) -> list[Artist]:
    """The time from each state of a run to the next, over the band of that in the good runs."""
    legend: list[Artist] = []
    if timed := [other.times for other in good if len(other.times) > 1]:
        times = np.linspace(0, max(own[-1] for own in timed), 400)
        gaps = [np.append(np.diff(own), np.nan)[own[1:].searchsorted(times)] for own in timed]
        legend = drawing.draw_band(plot, times, drawing.band_levels(1000 * np.array(gaps)))
    path = drawing.thin(np.column_stack([run.times[1:], 1000 * np.diff(run.times)]))
    plot.plot(*path.T, color=colour, linewidth=1, marker=".", markersize=3, zorder=6)
    plot.set_ylim(0, 1.1 * plot.get_ylim()[1])
    _label(plot, "Time since the state before", "ms")
    return legend


OF_TIME = {"duration": draw_lengths, "timing": draw_intervals}
"""The plot for each check that blames time, and no signal."""


def _smoothed(values: Array, width: int) -> Array:
    """The running mean of each row, where it has a value."""
    known = np.isfinite(values)
    sums, counts = (uniform_filter1d(own, width, mode="constant") for own in (np.nan_to_num(values), 1.0 * known))
    return np.asarray(np.divide(sums, counts, out=np.full_like(values, np.nan), where=known))


def _label(plot: Axes, title: str, side: str) -> None:
    plot.set_title(title, fontsize=9, color=GOOD, loc="left", pad=4, y=1)
    plot.set_ylabel(side, fontsize=9)
