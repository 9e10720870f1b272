"""Signals against time, over the band of the good runs."""

import math
import re
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from trajcert.alarm.status import Status
from trajcert.assess.claim import earlier_alert, severe_alert
from trajcert.assess.verification import JudgedEpisode
from trajcert.errors import count
from trajcert.report import drawing, whole_run
from trajcert.report.drawing import ALERT, GOOD, INK, SECONDS, SET_COLOURS, SEVERE, VIOLATION, View, axis_label, plain
from trajcert.report.failures import Group, story
from trajcert.runs.episode import Episode
from trajcert.runs.rests import Course
from trajcert.spec.base import TOLERANCE, Array
from trajcert.spec.model import Spec

_MOST_GOOD, _MOST_SIGNALS, _MOST_STATES, _TIMES = 1000, 3, 24, 400
_FEW_STATES = 4
"""With no more states than this, a run's picture has them all: the one that is blamed may only follow another."""
_EXPECTED, _RESTING = "#007a55", "#7cc4f0"
_NUMBER = r"-?[\d.]+(?:e[-+]\d+)?"


class Band:
    """Where the good runs were at each time into the run."""

    def __init__(self, good: Sequence[JudgedEpisode]) -> None:
        self.runs, self.total = [run.episode for run in drawing.spread(good, _MOST_GOOD)], len(good)
        self.fresh = sum(run.standing == "fresh" for run in good)
        self.end = max((float(run.times[-1]) for run in self.runs), default=0.0)

    def levels(self, axis: int, times: Array) -> Array:
        """[5, len(times)]: the lowest value, 5%, the median, 95% and the highest, of the runs that last so long."""
        return drawing.band_levels(drawing.sampled(self.runs, axis, times))

    def draw(self, plot: Axes, axis: int, start: float, end: float) -> list[Artist]:
        """Draw it between two times. Returns the legend's entries."""
        if not self.runs:
            return []
        times = np.linspace(start, end, _TIMES)
        return drawing.draw_band(plot, times, self.levels(axis, times))

    @property
    def note(self) -> str:
        """What the band is made of."""
        if not self.runs:
            return "There is no band of good runs, as this report was given none."
        part = f"{len(self.runs):,} of the " if len(self.runs) < self.total else ""
        note = f"The grey band is where {part}{count(self.total, 'good run')} lay at the same time into the run."
        if not self.fresh:
            return f"{note} It has only runs that the certificate was made from."
        return (
            f"{note} The data has too few of the runs that the certificate was made from, so the band includes "
            f"{count(self.fresh, 'fresh run')}. A fault that the alarm missed there looks normal."
        )


class Expectation(NamedTuple):
    """The range in which a reason expected a signal. An end may be infinite."""

    low: float
    high: float
    seconds: float
    """If not 0, the range is for the mean over so long."""


def expectation(sentence: str, name: str) -> Expectation | None:
    """What was expected of a signal at the moment of a failure, read from the words of `causes.unexpected`."""
    found = re.search(
        rf"(?:^|\W){re.escape(name)} (?:is|averaged) {_NUMBER}.*?(?: over ({_NUMBER}) s)? where "
        rf"(at most |less than |at least |more than )?({_NUMBER})(?: to ({_NUMBER}))? was expected(?! at the goal)",
        sentence,
    )
    if not found:
        return None
    seconds, side, low, high = float(found[1] or 0), found[2], float(found[3]), float(found[4] or found[3])
    if side:
        low, high = (-math.inf, high) if side in ("at most ", "less than ") else (low, math.inf)
    return Expectation(low, high, seconds)


class Fault(NamedTuple):
    """A signal that a failure names, with the failure's time."""

    axis: int
    time: float
    expected: Expectation | None


def stretch_of(status: Status) -> whole_run.Stretch | None:
    """The seconds between which a check of the whole run found its signal unusual, read from the reason."""
    found = re.search(rf" from ({_NUMBER}) s to ({_NUMBER}) s", story(status)[0])
    return (float(found[1]), float(found[2])) if found and status.check in ("offset", "average", "known") else None


def lasting_axis(spec: Spec, status: Status) -> int:
    """The signal that was unusual over the stretch. It may not be the one that is blamed for that."""
    found = re.search(r"would explain why (\S+) was", story(status)[0])
    return spec.names.index(found[1]) if found and found[1] in spec.names else at_fault(spec, status)[0].axis


def at_fault(spec: Spec, status: Status) -> list[Fault]:
    """The signal of a run's first failure, then the others that its reason names; or else the first few states."""
    (first, later), alert = story(status), status.alert_time
    alert = (status.violation_time or 0.0) if alert is None else alert
    verbs = r"(?: (?:is|are|=|averaged|changed|has|and) |, )"
    faults = {status.signal: (first, alert)} if status.signal else {}
    for sentence, time in ((first, alert), (later, status.violation_time)):
        for name in spec.names:
            if time is not None and re.search(rf"(?:^|[ (]){re.escape(name)}{verbs}", sentence):
                faults.setdefault(name, (sentence, time))
    found = [Fault(spec.names.index(name), time, expectation(text, name)) for name, (text, time) in faults.items()]
    return found[:_MOST_SIGNALS] or [Fault(axis, alert, None) for axis in spec.measured()[:2]]


def run_view(spec: Spec, band: Band, run: JudgedEpisode, colour: str, alone: bool = False) -> View:
    """A failed run's signals at fault, then the others if they are few, each for the whole run and in close-up.

    What no single moment shows, such as a lasting offset, gets a plot of its own above them.
    A picture that stands `alone`, outside the page, has only the first signal, and the cause as its title.
    """
    status, episode = run.status, run.episode
    faults = at_fault(spec, status)[: 1 if alone else None]
    if not alone and len(spec.names) <= _FEW_STATES:
        named = {fault.axis for fault in faults}
        faults += [Fault(axis, faults[0].time, None) for axis in range(len(spec.names)) if axis not in named]
    end = 1.02 * max(episode.end, band.end, status.alert_time or 0.0, status.violation_time or 0.0) or spec.gap
    step = float(np.median(np.diff(episode.times))) if len(episode.times) > 1 else 0.0

    top, row = (0.85, 2.4) if alone else (0.25, 1.9 if len(faults) == 1 else 1.7)
    stretch = stretch_of(status)
    lead = bool(stretch and band.runs) or status.check in whole_run.OF_TIME
    height = top + row * len(faults) + 2.5 * lead + 0.7
    figure = Figure(figsize=(8.4, height))  # Laid out by hand, which takes half as long.
    margins = {"left": 0.095, "right": 0.975, "top": 1 - top / height, "bottom": 0.7 / height, "hspace": 0.4}
    cells = figure.add_gridspec(
        lead + len(faults), 2, width_ratios=[3, 2], height_ratios=[2.5] * lead + [row] * len(faults), **margins
    )
    rows = [[figure.add_subplot(cells[lead + number, side]) for side in (0, 1)] for number in range(len(faults))]
    legend: list[Artist] = [Line2D([], [], color=colour, label="this run")]
    if lead:
        plot = figure.add_subplot(cells[0, :])
        if stretch:
            legend += whole_run.draw_difference(
                plot, spec, band.runs, [run], lasting_axis(spec, status), stretch, colour
            )
        else:
            legend += whole_run.OF_TIME[status.check](plot, band.runs, episode, colour)
        plot.axvline(faults[0].time, color=INK, linestyle="--", linewidth=0.9, zorder=5)
        plot.set_xlim(0, end)
        drawing.tidy(plot)
    for (whole, near), (axis, time, expected) in zip(rows, faults, strict=True):
        reach = max(end / 25, 8 * step, 1.3 * expected.seconds if expected else 0.0)
        reach = max(reach, spec.gap) if status.check == "no_data" else reach
        close = max(time - 1.5 * reach, 0.0), min(time + reach, end)
        moment = "alert" if time == earlier_alert(status) else "violation"
        if stretch and time == faults[0].time:  # The reason gives a mean, which is no range for the moment.
            close, moment, expected = stretch, "stretch", None
        for plot, span, words in ((whole, (0.0, end), "The whole run"), (near, close, f"Close-up of the {moment}")):
            legend += band.draw(plot, axis, *span)
            legend += _draw_signal(plot, spec, run, axis, span, colour)
            legend += _draw_expected(plot, episode, axis, time, expected) if expected and plot is near else []
            legend += _draw_unsafe(plot, spec, run, axis)
            plot.set_title(words, fontsize=9, color=GOOD, loc="left", pad=4, y=1)
            drawing.tidy(plot)
        whole.set_ylabel(axis_label(spec, axis), fontsize=9)
    for plot in rows[-1]:
        plot.set_xlabel(SECONDS, fontsize=9, labelpad=2)
    if alone:
        first, later = story(status)
        figure.text(0.012, 1 - 0.22 / height, plain(f"Alert: {first}", 88), fontsize=11, fontweight="bold")
        figure.text(0.012, 1 - 0.45 / height, plain(later and f"Later: {later}", 125), fontsize=8.5, color=GOOD)
    handles = list({entry.get_label(): entry for entry in legend}.values())
    style = {"frameon": False, "fontsize": 8, "columnspacing": 0.9, "handlelength": 1.1, "handletextpad": 0.4}
    figure.legend(handles=handles, loc="lower center", ncols=len(handles), borderaxespad=0.1, **style)
    return View(figure, f"{', '.join(spec.names[fault.axis] for fault in faults)} against time in run {episode.id}")


def cause_view(spec: Spec, band: Band, group: Group) -> View:
    """The runs that have one cause, together."""
    axis = at_fault(spec, group.failures[0].run.status)[0].axis
    figure = Figure(figsize=(8.4, 2.9), layout="constrained")
    plot = figure.add_subplot()
    plot.set_xlabel(SECONDS, fontsize=9)
    plot.set_ylabel(axis_label(spec, axis), fontsize=9)
    runs = [run for _, run in drawing.failed_sample([group])]
    if band.runs and (stretches := list(filter(None, (stretch_of(run.status) for run in runs)))):
        start, end = np.median(stretches, axis=0).tolist()
        legend = whole_run.draw_difference(plot, spec, band.runs, runs, axis, (start, end), group.colour)
        legend.insert(0, Line2D([], [], color=group.colour, label="these runs"))
        drawing.tidy(plot)
    else:
        legend = _draw_state(plot, spec, band, [group], axis, 1.2)
    drawing.add_legend(figure, legend, 6)
    return View(figure, "The runs with this cause, together." + drawing.failed_note([group]))


def states_view(spec: Spec, band: Band, groups: Sequence[Group]) -> View:
    """Each state against time, in a small plot of its own."""
    blamed = {group.signal for group in groups}
    axes = sorted(sorted(range(len(spec.state)), key=lambda axis: spec.names[axis] not in blamed)[:_MOST_STATES])
    columns = min(len(axes), 2 if len(axes) <= 4 else 3)
    rows = -(-len(axes) // columns)
    figure = Figure(figsize=(8.4, rows * (2.4 if rows == 1 else 1.35) + 1.1), layout="constrained")
    legend: list[Artist] = []
    for place, axis in enumerate(axes, 1):
        plot = figure.add_subplot(rows, columns, place)
        legend += _draw_state(plot, spec, band, groups, axis, 1.0)
        plot.set_title(axis_label(spec, axis), fontsize=9, loc="left", pad=3)
        if place > len(axes) - columns:
            plot.set_xlabel(SECONDS, fontsize=9)
    drawing.add_legend(figure, legend)
    some = f" It shows {len(axes)} of the {len(spec.state)} states." if len(axes) < len(spec.state) else ""
    return View(figure, f"Each state against time. {band.note}{drawing.failed_note(groups)}{some}")


def _against_time(axis: int, run: Episode) -> Array:
    return np.column_stack([run.times, run.states[:, axis]])


def _draw_state(plot: Axes, spec: Spec, band: Band, groups: Sequence[Group], axis: int, width: float) -> list[Artist]:
    end = max([band.end, *(run.episode.end for _, run in drawing.failed_sample(groups))]) or spec.gap
    legend = band.draw(plot, axis, 0.0, end)
    legend += drawing.draw_failed(plot, spec, groups, partial(_against_time, axis), width)
    plot.autoscale_view()
    (low, high), (bottom, top) = spec.ranges[spec.names[axis]], plot.get_ylim()
    if top - bottom > 10 * (high - low):  # One wild value must not flatten all the other runs.
        plot.set_ylim(low, high)
    plot.set_xlim(0, end * 1.02)
    drawing.tidy(plot)
    return legend


def _draw_signal(
    plot: Axes, spec: Spec, run: JudgedEpisode, axis: int, span: tuple[float, float], colour: str
) -> list[Artist]:
    """One signal of a run between two times, with the alert, the violation and the stretches that have no value."""
    episode, status, path = run.episode, run.status, _against_time(axis, run.episode)
    first, last = np.searchsorted(episode.times, span)
    inside = np.zeros(len(path), bool)
    inside[max(first - 1, 0) : last + 1] = True
    line = drawing.broken(spec, episode, np.where(inside[:, None], path, np.nan)).clip(-1e30, 1e30)
    plot.plot(*line.T, color=colour, linewidth=1.5, marker="." if inside.sum() < 40 else "", markersize=4, zorder=6)
    legend: list[Artist] = []
    marks = (
        ("alert", earlier_alert(status), ALERT, "--"),
        ("severe", severe_alert(status), SEVERE, "-."),
        ("violation", status.violation_time, VIOLATION, ":"),
    )
    for name, time, style, dashes in marks:
        if time is not None and span[0] <= time <= span[1]:
            plot.axvline(time, color=INK, linestyle=dashes, linewidth=0.9, zorder=5)
            plot.plot(*drawing.point_at(episode, path, time), color=INK, **style)  # type: ignore[arg-type]
            legend.append(Line2D([], [], color=INK, label=f"{name}, {time:.4g} s", **style))  # type: ignore[arg-type]
    known = episode.times[np.isfinite(path[:, 1])]
    edges = np.concatenate([[0.0], known, [max(episode.end, status.alert_time or 0.0)]])
    missing = np.diff(edges) > spec.gap - TOLERANCE if status.check == "no_data" else np.zeros(len(edges) - 1, bool)
    missing[np.searchsorted(known, episode.times[np.isnan(path[:, 1])])] = True
    if missing.any():
        stretches = list(zip(edges[:-1][missing], np.diff(edges)[missing], strict=True))
        plot.broken_barh(stretches, (0, 1), transform=plot.get_xaxis_transform(), color="#f6d55c", alpha=0.35)
        legend.append(Patch(color="#f6d55c", alpha=0.35, label="no value"))
    resting = ~Course.of(spec, episode.times, episode.rests).awake
    if resting.any():
        across = plot.get_xaxis_transform()
        plot.fill_between(episode.times, 0, 1, resting.tolist(), transform=across, color=_RESTING, alpha=0.3, lw=0)
        legend.append(Patch(color=_RESTING, alpha=0.3, label="alarm rests"))
    plot.set_xlim(span)
    return legend


def _draw_expected(plot: Axes, run: Episode, axis: int, time: float, expected: Expectation) -> list[Artist]:
    """The expected range: a bar at the alert, or for a mean, a box over its window with the run's own mean."""
    ends = [end for end in expected[:2] if math.isfinite(end)]
    label = "expected mean" if expected.seconds else "expected"
    plot.plot([time] * len(ends), ends, "_", color=_EXPECTED, markersize=11, markeredgewidth=2, zorder=6.5)
    bottom, top = plot.set_ylim(plot.get_ylim())
    low, high = max(expected.low, bottom), min(expected.high, top)
    plot.vlines(time, low, high, color=_EXPECTED, linewidth=3, zorder=6.5)
    legend: list[Artist] = [Line2D([], [], color=_EXPECTED, linewidth=3, label=label)]
    start = time - expected.seconds
    window = run.states[(run.times > start) & (run.times <= time + TOLERANCE), axis]
    if len(window):
        plot.fill_between([start, time], low, high, color=_EXPECTED, alpha=0.2, linewidth=0, zorder=4)
        legend.append(plot.hlines(window.mean(), start, time, color=INK, linewidth=1.2, zorder=6.5, label="its mean"))
    return legend


def _draw_unsafe(plot: Axes, spec: Spec, judged: JudgedEpisode, axis: int) -> list[Artist]:
    """Shade a signal's unsafe values. A part that depends on other states too is shown only if the run entered it."""
    unsafe, run = spec.geometry.unsafe, judged.episode
    parts = [part for part in unsafe.parts() if axis in part.axes] if unsafe else []
    parts = [part for part in parts if len(part.axes) == 1 or (judged.unsafe and part.contains(run.states).any())]
    if not parts:
        return []
    times, values = np.linspace(*plot.get_xlim(), 120), np.linspace(*plot.set_ylim(plot.get_ylim()), 120)
    states = np.tile(run.states[np.searchsorted(run.times, times).clip(max=len(run.times) - 1)], (len(values), 1, 1))
    states[..., axis] = values[:, None]
    known = np.isfinite(states).all(axis=-1)
    depth = np.min([part.sd(np.moveaxis(np.nan_to_num(states), -1, 0)) for part in parts], axis=0)
    depth = np.where(known, depth.clip(-1e6, 1e6), np.nan)
    if not (depth <= 0).any():
        return []
    plot.contourf(times, values, depth, [-2e6, 0], colors=[SET_COLOURS["unsafe"]], alpha=0.25)
    return [Patch(color=SET_COLOURS["unsafe"], alpha=0.25, label="unsafe")]
