"""Pictures of two sets of runs: their bands over each other, their difference, and each run's own figure."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Final

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from trajcert.assess.comparison.changes import Change
from trajcert.assess.comparison.compare import Comparison, Shares
from trajcert.assess.comparison.measures import STRETCHES, Measured, measure
from trajcert.assess.comparison.resampler import MOST_STEPS, Resampler
from trajcert.report import drawing
from trajcert.report.drawing import GOOD, INK, SECONDS, View, axis_label, plain
from trajcert.spec.base import TOLERANCE, Array
from trajcert.spec.model import Spec

COLOURS = ("#0072B2", "#AA3377")
"""Of the two sets. Neither is one that reads as good or bad."""
MOST_RUNS = 200
"""So many runs of each set are drawn."""
_MARK = "#fdf0b8"
_DASHES: Final = ("--", "-")
_MOST_FINDINGS = 3
_LASTING = 0.15
"""A set is drawn while this share of its runs lasts. The median of the last few would leap as if it had changed."""
_OVER_TIME = ("mean", "spread")
_TITLES = {
    "spread": "variation",
    "lowest": "lowest value",
    "highest": "highest value",
    "first": "first value",
    "last": "last value",
    "missing": "missing share",
    "drift": "unexplained rise",
    "unpredictability": "unpredictable motion",
}


class Sets:
    """Some signals of the two sets, read as the comparison reads them: at one rate, and with angles unwrapped."""

    def __init__(self, spec: Spec, comparison: Comparison, names: tuple[str, str], signals: Sequence[str]) -> None:
        self._spec, self._changes, self._names, self._signals = spec, comparison.changes, names, list(signals)
        sides = [drawing.spread(runs, MOST_RUNS) for runs in (comparison.before, comparison.after)]
        self._runs, self._first = sides[0] + sides[1], len(sides[0])
        self._lengths = np.array([run.times[-1] for run in self._runs])
        self._resample = Resampler(spec, self._runs)
        end = max(np.quantile(own, 1 - _LASTING) for own in self._split(self._lengths))
        steps = int(end / self._resample.step + 0.25) + 1
        stride = -(-steps // (2 * MOST_STEPS))
        self._times = self._resample.step * np.arange(0, steps, stride)
        self._values = np.full((len(signals), len(self._runs), len(self._times)), np.nan, np.float32)
        axes = [spec.names.index(name) for name in signals]
        for row, run in enumerate(self._runs):
            own = self._resample(run)[:steps:stride, axes]
            self._values[:, row, : len(own)] = own.T

    def whole_view(self, shares: Mapping[str, Shares]) -> View:
        """The runs' durations, and the shares that succeed or break the rule."""
        figure = self._figure(1.55, marked=False)
        margins = {"left": 0.03, "right": 0.975, "top": 0.84, "bottom": 0.36, "wspace": 0.15}
        first, *others = figure.subplots(1, 1 + len(shares), squeeze=False, gridspec_kw=margins)[0]
        self._draw_runs(first, self._lengths)
        _verdict(first, "Duration (s)", any(change.measure == "duration" for change in self._changes))
        for plot, (kind, own) in zip(others, shares.items(), strict=True):
            for place, share, colour in zip((1, 0), (own.before, own.after), COLOURS, strict=True):
                plot.plot([100 * share.low, 100 * share.high], [place] * 2, color=colour, linewidth=2)
                plot.plot(100 * share.rate, place, "o", color=colour)
            _two_rows(plot)
            _verdict(plot, f"{kind.split()[0]} (%)", own.differs)
        return View(figure, "A dot for each run's duration, with a bar at the median.")

    def signal_view(self, name: str) -> View:
        """A changed signal: the bands, the difference of the means, and what each run has of the findings."""
        changes, axis = self._of(name)[:_MOST_FINDINGS], self._spec.names.index(name)
        figure, sides = self._figure(3.9, any(own.measure in _OVER_TIME for own in changes)), self._sides(name)
        margins = {"left": 0.095, "right": 0.975, "wspace": 0.24}
        bands, difference = figure.subplots(1, 2, gridspec_kw=margins | {"top": 0.93, "bottom": 0.49})
        self._draw_bands(bands, name, sides)
        _title(bands, axis_label(self._spec, axis))
        self._draw_difference(difference, name, sides)
        _title(difference, "Difference: the second set less the first")
        for plot in (bands, difference):
            plot.set_xlabel(SECONDS, fontsize=8, labelpad=1)
        strips = figure.subplots(1, len(changes), squeeze=False, gridspec_kw=margins | {"top": 0.32, "bottom": 0.14})
        for plot, change in zip(strips[0], changes, strict=True):
            values, words = self._figures(axis, change)
            self._draw_runs(plot, values)
            _title(plot, plain(f"Each run's {words}", 120 // len(changes)))
        return View(figure, f"{name} in the two sets")

    def small_view(self, names: Sequence[str]) -> View:
        """Each signal's bands, in a small plot of its own."""
        columns = min(len(names), 2 if len(names) == 4 else 3)
        rows = -(-len(names) // columns)
        height = 1.5 * rows + 0.6
        figure = self._figure(height, any(own.measure in _OVER_TIME for name in names for own in self._of(name)))
        margins = {"left": 0.095, "right": 0.975, "top": 1 - 0.25 / height, "bottom": 0.7 / height}
        cells = figure.add_gridspec(rows, columns, hspace=0.5, wspace=0.3, **margins)
        for place, name in enumerate(names):
            plot = figure.add_subplot(cells[place])
            self._draw_bands(plot, name, self._sides(name))
            label = axis_label(self._spec, self._spec.names.index(name))
            _title(plot, f"{label}: changed" if self._of(name) else label, bool(self._of(name)))
            if place >= len(names) - columns:
                plot.set_xlabel(SECONDS, fontsize=8, labelpad=1)
        return View(figure, "Each signal against time, in the two sets")

    def _of(self, name: str) -> list[Change]:
        return sorted((own for own in self._changes if own.signal == name), key=lambda own: -own.strength)

    def _split(self, values: Array) -> list[Array]:
        return [values[: self._first], values[self._first :]]

    def _sides(self, name: str) -> list[Array]:
        """[runs, times] of each set. A time at which few of its runs have a value is left out."""
        axis, scaled = self._spec.names.index(name), self._values[self._signals.index(name)].astype(float)
        values = (self._resample.center[axis] + self._resample.scale[axis] * scaled).clip(-1e30, 1e30)
        sides = [(own, np.isfinite(own).sum(axis=0)) for own in self._split(values)]
        return [np.where(runs >= _LASTING * runs.max(), own, np.nan) for own, runs in sides]

    def _figure(self, height: float, marked: bool) -> Figure:
        """With its legend. It is laid out by hand, which takes half as long."""
        figure = Figure(figsize=(8.4, height))
        handles: list[Line2D | Patch] = [
            Line2D([], [], color=COLOURS[side], linestyle=_DASHES[side], label=f"{order}: {plain(self._names[side])}")
            for side, order in enumerate(("first", "second"))
        ]
        handles += [Patch(color=_MARK, label="differs")] * marked
        figure.legend(handles=handles, loc="lower center", ncols=3, frameon=False, fontsize=8.5, borderaxespad=0.1)
        return figure

    def _mark(self, plot: Axes, name: str) -> None:
        """Shade the stretches that differ. Weaker ones are paler, so that they do not hide the strongest."""
        for rank, change in enumerate(own for own in self._of(name) if own.measure in _OVER_TIME):
            plot.axvspan(change.start, change.end, color=_MARK, alpha=0.45 if rank else 1, linewidth=0, zorder=0)
        plot.set_xlim(0, self._times[-1] or self._resample.step)
        drawing.tidy(plot)

    def _draw_bands(self, plot: Axes, name: str, sides: Sequence[Array]) -> None:
        for values, colour, dashes in zip(sides, COLOURS, _DASHES, strict=True):
            _, low, median, high, _ = drawing.band_levels(values)
            plot.fill_between(self._times, low, high, color=colour, alpha=0.25, linewidth=0)
            plot.plot(self._times, median, dashes, color=colour, linewidth=1.1, zorder=3 + (dashes == "--"))
        self._mark(plot, name)

    def _draw_difference(self, plot: Axes, name: str, sides: Sequence[Array]) -> None:
        (before, first), (after, second) = map(_mean_and_variance, sides)
        difference, reach = after - before, 2 * np.sqrt(first + second)
        plot.axhline(0, color=COLOURS[0], linestyle=_DASHES[0], linewidth=1.1)
        plot.fill_between(self._times, difference - reach, difference + reach, color=GOOD, alpha=0.25, linewidth=0)
        plot.plot(self._times, difference, color=COLOURS[1], linewidth=1.1)
        for change in self._of(name):
            if change.measure == "mean":
                plot.hlines(change.after - change.before, change.start, change.end, color=INK, linewidth=1.8, zorder=4)
        self._mark(plot, name)

    def _draw_runs(self, plot: Axes, values: Array) -> None:
        """A row of dots for each set. A wild value is drawn at the edge, so that it does not squeeze the others."""
        sides = [own[np.isfinite(own)].clip(-1e30, 1e30) for own in self._split(values)]
        usual = [end for own in sides if len(own) for end in np.quantile(own, [0.1, 0.9], method="nearest")]
        low, high = min(usual, default=0.0), max(usual, default=0.0)
        reach = 2 * (high - low) or np.inf
        for place, own, colour in zip((1, 0), sides, COLOURS, strict=True):
            shown, heights = own.clip(low - reach, high + reach), place + 0.6 * (0.618 * np.arange(len(own)) % 1 - 0.5)
            for rows, marker in ((shown == own, "."), (shown < own, ">"), (shown > own, "<")):
                plot.plot(shown[rows], heights[rows], marker, color=colour, alpha=0.55, markersize=5, markeredgewidth=0)
            if len(own):
                plot.vlines(np.median(own), place - 0.42, place + 0.42, color=INK, linewidth=1.5, zorder=4)
        _two_rows(plot)

    @cached_property
    def _measured(self) -> Measured:
        return measure(self._spec, self._runs)

    def _figures(self, axis: int, change: Change) -> tuple[Array, str]:
        """Each run's value of the measure that a finding tells of, and words for it."""
        measures, values = self._measured.measures, self._measured.values
        columns = [at for at, own in enumerate(measures) if (own.signal, own.kind) == (axis, change.measure)]
        words = _TITLES.get(change.measure, change.measure)
        if change.measure in _OVER_TIME:
            inside = [
                at
                for at in columns
                if measures[at].family == f"{change.measure} {STRETCHES[-1]}"
                and change.start - TOLERANCE < (measures[at].start + measures[at].end) / 2 < change.end + TOLERANCE
            ]
            if inside:
                rivals = np.column_stack([values[:, columns], _mean(values[:, inside].T)])
                return rivals[:, self._nearest(rivals, change)], f"{words}, {change.start:.3g} to {change.end:.3g} s"
        if change.measure == "response":
            names = self._spec.names
            named = [at for at in columns if f" to `{names[measures[at].other]}`" in change.text]
            columns = named or [at for at in columns if measures[at].other == axis]
            words += f" to {names[measures[columns[0]].other]}"
        return values[:, columns[self._nearest(values[:, columns], change)]], words

    def _nearest(self, rivals: Array, change: Change) -> int:
        """Of values [runs, rivals], the rival whose means are nearest to those of a finding."""
        before, after = (_mean_and_variance(own)[0] for own in self._split(rivals))
        return int(np.nan_to_num(abs(before - change.before) + abs(after - change.after), nan=np.inf).argmin())


def _mean(values: Array) -> Array:
    """Over the first axis, of those that are numbers."""
    known = np.isfinite(values)
    return np.asarray(values.sum(axis=0, where=known) / np.where(known.any(axis=0), known.sum(axis=0), np.nan))


def _mean_and_variance(values: Array) -> tuple[Array, Array]:
    """The mean over runs, with far outliers moved in, and the variance of that mean."""
    _, low, _, high, _ = drawing.band_levels(values)
    values = values.clip(2 * low - high, 2 * high - low)
    mean = _mean(values)
    return mean, _mean((values - mean) ** 2) / (np.isfinite(values).sum(axis=0) - 1).clip(1)


def _two_rows(plot: Axes) -> None:
    drawing.tidy(plot)
    plot.set(ylim=(-0.6, 1.6), yticks=[])
    plot.spines["left"].set_visible(False)
    plot.locator_params(axis="x", nbins=4)
    plot.xaxis.set_major_formatter(lambda value, _: f"{value:.7g}")


def _title(plot: Axes, words: str, bold: bool = False) -> None:
    plot.set_title(words, fontsize=9, loc="left", pad=4, y=1, fontweight="bold" if bold else "normal")


def _verdict(plot: Axes, words: str, differs: bool) -> None:
    _title(plot, f"{words}: {'differs' if differs else 'no change found'}", differs)
    plot.set_facecolor(_MARK if differs else "white")
