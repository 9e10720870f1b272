"""The page of a comparison, and what its pictures show."""

import html
import re
from dataclasses import replace

import numpy as np
import pytest

from trajcert import Episode
from trajcert.assess.comparison.compare import compare
from trajcert.report.comparison import render_comparison
from trajcert.report.differences import MOST_RUNS, Sets
from trajcert.spec.model import Spec

NAMES = ("monday", "tuesday")


def spec_of(*names):
    domain = {name: [-100, 100] for name in names}
    box = {"box": {names[0]: [90, 100]}}
    start = {"box": {names[0]: [-20, 20]}}
    content = {"name": "rig", "property": "safety", "horizon": 20, "state": list(names), "domain": domain}
    return Spec.model_validate(content | {"initial": start, "unsafe": box})


def runs_of(seed, runs=30, signals=2, offset=0.0, noise=0.05, seconds=4.0, succeed=None):
    """Signals that swing by 10. The last gets the offset, from 1 s to 3 s, and the noise."""
    rng, made = np.random.default_rng(seed), []
    for number in range(runs):
        times = np.arange(0, seconds + rng.uniform(0, 0.2), 0.05)
        states = 10 * np.sin(3 * times)[:, None] + rng.normal(
            0, [0.05] * (signals - 1) + [noise], (len(times), signals)
        )
        states[:, -1] += offset * ((times >= 1) & (times < 3))
        made.append(Episode(times, states, f"run {seed} {number}", outcome=succeed and number < succeed))
    return made


def text_of(page):
    return " ".join(html.unescape(re.sub(r"<style>.*?</style>|<[^>]*>", "", page, flags=re.S)).split())


def dots(plot):
    """The values in a plot's two rows."""
    return [line.get_xdata() for line in plot.lines if line.get_marker() == "."]


def test_the_answer_comes_first_then_findings_rates_and_notes():
    spec = spec_of("a", "b")
    found = compare(spec, runs_of(1, succeed=29), runs_of(2, offset=0.2, succeed=6), 0.02)
    page = render_comparison(spec, replace(found, warnings=["It drifts."]), NAMES, ["Only one has `c`."])
    text = text_of(page)
    parts = ["Changed", "false rate of 2%", found.changes[0].text.replace("`", ""), "20% (7.71% to 38.6%)"]
    places = [text.index(part) for part in [*parts, "It drifts.", "Only one has c.", "would have been found"]]
    assert places == sorted(places)
    assert '<h3 id="signal-0">b<' in page
    assert not re.search(r"https?:|<script", page) and not re.search("better|worse|improve|regress", text)


def test_unchanged_sets_say_what_would_have_been_found():
    spec = spec_of("a", "b")
    found = compare(spec, runs_of(1), runs_of(2))
    text = text_of(render_comparison(spec, found, NAMES))
    assert "No change found" in text and "What changed" not in text
    assert float(re.search(r" b: (\S+)", text)[1]) == pytest.approx(found.detectable["b"], rel=0.05)


def test_a_small_offset_in_a_wide_swing_fills_the_plot_of_the_difference():
    spec = spec_of("a", "b")
    found = compare(spec, runs_of(1), runs_of(2, offset=0.2))
    plot = Sets(spec, found, NAMES, ["b"]).signal_view("b").figure.axes[1]
    times, difference = plot.lines[1].get_data()
    assert difference[(times > 1.1) & (times < 2.9)] == pytest.approx(0.2, abs=0.06)
    assert np.ptp(plot.get_ylim()) < 0.5
    marked = plot.transData.inverted().transform(plot.patches[0].get_window_extent())[:, 0]
    assert marked == pytest.approx([1, 3], abs=0.25)


def test_a_change_of_noise_or_duration_sets_the_dots_apart():
    spec = spec_of("a", "b")
    found = compare(spec, runs_of(1, noise=0.3), runs_of(2, noise=0.9, seconds=4.4))
    noise = next(change for change in found.changes if change.measure == "noise")
    sets = Sets(spec, replace(found, changes=[noise]), NAMES, ["b"])
    before, after = dots(sets.signal_view("b").figure.axes[2])
    assert before.max() < after.min()
    assert (before.mean(), after.mean()) == pytest.approx((noise.before, noise.after), rel=0.01)
    before, after = dots(sets.whole_view({}).figure.axes[0])
    assert after.mean() - before.mean() == pytest.approx(0.4, abs=0.06)


def test_a_change_of_response_is_drawn_for_the_signal_that_drives_it():
    def driven(seed, gain):
        # A response is fitted on earlier rows, so the command must last for some, as a real one does.
        commands = np.random.default_rng(seed).normal(size=(30, 80)).cumsum(axis=1)
        states = [np.column_stack([own, 0.05 * gain * (own.cumsum() - own)]) for own in commands]
        return [Episode(0.05 * np.arange(80), own) for own in states]

    spec = spec_of("command", "place")
    found = compare(spec, driven(1, 1.0), driven(2, 0.8))
    response = next(own for own in found.changes if (own.signal, own.measure) == ("place", "response"))
    plot = Sets(spec, replace(found, changes=[response]), NAMES, ["place"]).signal_view("place").figure.axes[2]
    assert "response to command" in plot.get_title("left")
    assert [own.mean() for own in dots(plot)] == pytest.approx([response.before, response.after], rel=0.01)


@pytest.mark.filterwarnings("error::RuntimeWarning:trajcert.report")
def test_missing_constant_and_wild_signals_are_drawn():
    def spoilt(runs, lost):
        fills = [np.tile([np.nan, lost, 7.0], (len(run.times), 1)) for run in runs]
        return [Episode(run.times, np.hstack([run.states, fill])) for run, fill in zip(runs, fills, strict=True)]

    spec = spec_of("a", "b", "never", "lost", "constant")
    after = spoilt(runs_of(2, offset=0.2), np.nan)
    wild = Episode(after[0].times, after[0].states * 1e20)
    found = compare(spec, spoilt(runs_of(1), 1.0), [*after, wild, Episode([0.0], [[0.0] * 5])])
    assert 'alt="lost in the two sets"' in render_comparison(spec, found, NAMES)
    bands, difference = Sets(spec, found, NAMES, ["b"]).signal_view("b").figure.axes[:2]
    assert np.ptp(bands.get_ylim()) < 25 and np.ptp(difference.get_ylim()) < 3


def test_names_stay_text():
    names = ("<img src=x>&amp;", r"$\frac{$ a`b`c {{ 7*7 }}")
    spec = spec_of(*names)
    page = render_comparison(spec, compare(spec, runs_of(1), runs_of(2, offset=1)), names, [f"No `{names[0]}`."])
    assert "<img src=x" not in page
    assert all(f"<code>{html.escape(name)}</code>" in page for name in names)
    assert f"{names[1]} is " in text_of(page) and f"No {names[0]}." in text_of(page)


def test_many_signals_and_runs_give_a_small_page_with_the_changed_signal_first():
    spec = spec_of(*(f"s{number}" for number in range(60)))
    found = compare(spec, runs_of(1, MOST_RUNS + 1, 60, seconds=1.5), runs_of(2, 20, 60, offset=1, seconds=1.5))
    page = render_comparison(spec, found, NAMES)
    assert len(page) < 600_000 and '<h3 id="signal-0">s59<' in page
    assert re.search(r"not drawn: .*s58\.", text_of(page)) and f"at most {MOST_RUNS}" in page
