"""The HTML page of robots in service: the bounds, the causes and the trends. It needs no network and runs no script."""

import math
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from trajcert.assess.trends import FALSE_RATE, HIGH
from trajcert.errors import printable
from trajcert.monitor.logbook.service import SCOPE, Service, Signal, Trend, day
from trajcert.report.drawing import GOOD, INK, SET_COLOURS, View, plain, tidy
from trajcert.report.templates import embedded, template

_MOST_DETAILED, _MOST_SMALL, _COLUMNS = 8, 24, 4
"""So many trends have a picture of their own, and so many further signals share one."""
_MOST_DOTS, _STRETCHES, _LEAST_STRETCH = 3000, 40, 30
_LINE, _LIMIT, _SPAN = SET_COLOURS["initial"], SET_COLOURS["unsafe"], "#fdf3c8"


def render_service(service: Service) -> str:
    """The page."""
    detailed = service.trends[:_MOST_DETAILED]
    others = [signal for signal in service.signals if all(signal is not trend.signal for trend in detailed)]
    others.sort(key=lambda signal: -np.quantile(signal.series.shares[-len(signal.lines) // 10 :], HIGH))
    page = template("service").render(
        service=service,
        scope=SCOPE,
        false_rate=f"{FALSE_RATE:.0%}",
        pictures=[embedded(_trend_view(trend)) for trend in detailed],
        small=embedded(_small_view(others[:_MOST_SMALL], len(service.robots) > 1)) if others else None,
        undrawn=len(others[_MOST_SMALL:]),
    )
    return printable(page)


def _trend_view(trend: Trend) -> View:
    signal, figure = trend.signal, Figure((8, 2.6), layout="constrained")
    mean, share = figure.subplots(1, 2)
    _draw(mean, signal, shares=False)
    _draw(share, signal, shares=True)
    mean.set_title("mean of a run" + (f" ({plain(signal.unit, 12)})" if signal.unit else ""), fontsize=9, loc="left")
    share.set_title("highest share of its limit", fontsize=9, loc="left")
    for plot in (mean, share):
        plot.axvspan(signal.lines[-trend.creep.runs].number, signal.lines[-1].number, color=_SPAN, zorder=0)
        plot.set_xlabel(f"run, from {day(signal.lines[0])} to {day(signal.lines[-1])}", fontsize=8)
    return View(figure, f"{signal.name} of {signal.robot}, run by run")


def _small_view(signals: list[Signal], fleet: bool) -> View:
    rows = math.ceil(len(signals) / _COLUMNS)
    figure = Figure((8, 0.2 + 1.6 * rows), layout="constrained")
    for place, signal in enumerate(signals, 1):
        plot = figure.add_subplot(rows, _COLUMNS, place)
        _draw(plot, signal, shares=True)
        plot.locator_params(axis="x", nbins=3)
        plot.set_title(f"{plain(signal.robot, 22)}\n" * fleet + plain(signal.name, 22), fontsize=8, loc="left")
    return View(figure, "The highest share of its limit that each signal reached, run by run")


def _draw(plot: Axes, signal: Signal, shares: bool) -> None:
    """A dot for each run, and for each certificate a line through stretches of them."""
    numbers, series = np.array([line.number for line in signal.lines]), signal.series
    values = series.shares if shares else series.means
    every = math.ceil(len(values) / _MOST_DOTS)
    plot.plot(numbers[::every], values[::every], ".", color=GOOD, markersize=2.5, alpha=0.3, markeredgewidth=0)
    changes = np.flatnonzero(np.diff(series.certificates)) + 1
    levels: list[float] = []
    for start, end in pairwise([0, *changes, len(values)]):
        size = max(len(values) // _STRETCHES, _LEAST_STRETCH)
        parts = np.array_split(np.arange(start, end), max((end - start) // size, 1))
        own = [np.quantile(values[part], HIGH) if shares else values[part].mean() for part in parts]
        plot.plot([numbers[part].mean() for part in parts], own, color=_LINE, linewidth=1.6)
        levels += own
    for change in changes:
        plot.axvline(numbers[change], color=INK, linestyle=":", linewidth=0.8)
    tidy(plot)
    if shares:
        plot.axhline(1, color=_LIMIT, linewidth=1)
        plot.set_ylim(0, 1.15 * min(max(1, *levels), 4))
        plot.yaxis.set_major_formatter(lambda value, _: f"{value:.0%}")
    elif (ends := np.quantile(values, [0.005, 0.995]))[0] < ends[1]:
        plot.set_ylim(*(ends + np.array([-0.1, 0.1]) * np.ptp(ends)))
