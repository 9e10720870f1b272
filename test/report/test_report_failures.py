"""How the report groups, counts and draws failed runs."""

import math
import re
from dataclasses import replace
from html import unescape

import numpy as np
import pytest

from helpers import ROOT, certificate_of, flat_network, lane_run, lane_runs, lane_spec
from phrases import mentions
from trajcert import Episode
from trajcert.alarm.explain.phrases import unexpected
from trajcert.assess.verification import good_runs, reference_runs, verify
from trajcert.report import drawing
from trajcert.report import page as origins
from trajcert.report.bands import Band, at_fault, expectation, run_view
from trajcert.report.failures import CHECKS, PICTURES, by_cause
from trajcert.report.page import render
from trajcert.report.plots import main_axes, runs_view
from trajcert.runs.episode import Reading, empty_run

SPEC = lane_spec(
    property="safety",
    goal=None,
    state={"x": {"topic": "odom", "field": "pose.pose.position.x", "unit": "m"}, "y": {"column": "side", "unit": "m"}},
    unsafe={"name": "wall", "box": {"y": [1, 2]}},
)
CERTIFICATE = certificate_of(SPEC, flat_network(SPEC, -2))


def judged(runs):
    return verify(CERTIFICATE, runs).runs


def crash(name, swerve=1.2):
    return lane_run(swerve=swerve, name=name)


def words_on(result):
    page = render(CERTIFICATE, result, Reading(), [ROOT / "bags"])
    return " ".join(unescape(re.sub(r"<[^>]*>", "", page)).split()), page


def test_copies_are_not_counted_and_repeated_failures_are_not_hidden():
    good = lane_runs(3)
    dated = Episode(good[0].times + 1.7e9, good[0].states + 0.01, "dated")
    empty = [empty_run(2, name, "the run has no data", 0) for name in ("blind1", "blind2")]
    runs = [*good, *good, dated, crash("first"), crash("again"), *empty]
    words, _ = words_on(verify(CERTIFICATE, runs))
    assert mentions(words, "3 of 7", "different", "failed")
    assert mentions(words, "1", "repeat", "failed", "4 failures", "8 runs")
    assert mentions(words, "Not counted", "3 copies", "good") and mentions(words, "Repeated", "again")
    assert mentions(words, "8 runs", "never saw", "4 failed") and words.count("no values to draw") == 2
    assert "2023-11-14 22:13:20 UTC" in words and str(ROOT / "bags") in words
    assert "topic odom, field pose.pose.position.x" in words and "column side" in words
    assert "What will it catch?" in words and "simulated" in words


def test_a_fleet_lists_every_failed_run_and_stays_small():
    runs = judged([*lane_runs(2), crash("crash")])
    fleet = []
    for number in range(10_000):
        status = replace(runs[2].status, reason=f"reason {number}: {runs[2].status.reason}")
        fleet.append(replace(runs[2], status=status))
    result = verify(CERTIFICATE, [])
    words, page = words_on(replace(result, runs=runs[:2] + fleet))
    assert len(set(re.findall(r"reason (\d+): entered wall", words))) == 10_000
    assert "3 runs have their own" in words and mentions(words, "shows", "120", "10,000 failed")
    assert page.count("<img") == 7 and len(page.encode()) < 4e6
    # The most pictures that a page can have, about 40, must leave room for such a list within 10 MB.
    assert max(map(len, re.findall(r'data:image[^"]*', page))) < 100_000


def test_causes_with_violations_come_first_and_share_the_pictures():
    (run,) = judged([crash("crash")])
    alerts = [
        replace(run, status=replace(run.status, verdict="alert", check="rate", signal=f"s{n % 30}", reason=str(n)))
        for n in range(120)
    ]
    groups = by_cause([*alerts, run])
    assert [(group.title, len(group.failures)) for group in groups[:2]] == [
        ("y entered the unsafe set", 1),
        ("s0 jumped", 4),
    ]
    assert [group.pictured for group in groups] == [1] * PICTURES + [0] * (31 - PICTURES)
    assert len({group.colour for group in groups[:9]}) == 9


def test_every_check_in_the_manual_has_a_title():
    section = (ROOT / "docs" / "alerts.md").read_text().partition("## What broke")[2].partition("\n## ")[0]
    assert set(re.findall(r"(?m)^\| `(\w+)` \|", section)) - {"check"} == set(CHECKS)


@pytest.mark.parametrize("ends", [(-0.05, 0.12), (-math.inf, 2e-7), (1500, math.inf), (0.25, 0.25)])
@pytest.mark.parametrize(("form", "seconds"), [("is {}", 0), ("averaged {} over 0.4 s", 0.4)])
@pytest.mark.parametrize("strict", [False, True])
def test_the_expected_range_is_read_from_a_reason(ends, form, seconds, strict):
    sentence = unexpected(SPEC, 1, -3.0, *ends, form, strict=strict)
    assert expectation(f"entered `wall`: {sentence}, 1 s in", "y") == (*ends, seconds)
    assert expectation(sentence, "x") is None


@pytest.mark.parametrize("form", ["changed by {} in 0.1 s", "has stayed at {} for 2 s"])
def test_a_range_of_something_else_is_not_drawn_as_the_signals(form):
    assert expectation(unexpected(SPEC, 1, 3.0, 0, 1, form), "y") is None


def test_a_picture_marks_the_alert_and_the_violation_on_each_signal():
    runs = judged([*lane_runs(5), crash("crash")])
    reason = f"{runs[-1].status.reason}; before that, x is 0.5 m where 0.6 to 0.7 was expected, 0.25 s in"
    status = replace(runs[-1].status, alert_time=0.25, signal="x", check="band", reason=reason)
    assert [fault[:2] for fault in at_fault(SPEC, status)] == [(0, 0.25), (1, status.violation_time)]
    figure = run_view(SPEC, Band(good_runs(runs)), replace(runs[-1], status=status), "red").figure
    assert [plot.get_ylabel() for plot in figure.axes[::2]] == ["x (m)", "y (m)"]
    marks = {line.get_marker(): line.get_xydata()[0] for line in figure.axes[2].lines}
    assert marks["o"][0] == 0.25 and marks["X"][0] == status.violation_time and marks["X"][1] >= 1
    assert {"good runs", "expected", "unsafe"} <= {text.get_text() for text in figure.legends[0].texts}


def test_the_band_holds_only_the_runs_that_last_so_long():
    runs = judged([lane_run(y=0.1, seconds=1), lane_run(y=-0.1), lane_run(y=0.0), crash("crash")])
    lowest, _, median, _, highest = Band(good_runs(runs)).levels(1, np.array([0.5, 2.0, 4.0]))
    np.testing.assert_allclose([lowest, highest], [[-0.1, -0.1, np.nan], [0.1, 0.0, np.nan]])
    assert median[0] == 0


@pytest.mark.parametrize(("seen", "top"), [(10, 0.1), (9, 0.8)])
def test_a_missed_fault_is_not_drawn_as_normal_if_the_certificates_runs_are_at_hand(seen, top):
    runs = judged([*(lane_run(y=0.1 - n / 100) for n in range(seen)), lane_run(y=0.1, swerve=0.7), crash("crash")])
    runs[:seen] = [replace(run, standing="seen") for run in runs[:seen]]
    band = Band(reference_runs(runs))
    assert band.levels(1, runs[seen].episode.times)[-1].max() == pytest.approx(top, abs=0.01)
    words, _ = words_on(replace(verify(CERTIFICATE, []), runs=runs))
    assert ("the band includes 1 fresh run" in words) == ("put into fresh good runs" in words) == (seen < 10)
    assert "put into 10 good runs" in words and mentions(words, "1 of 2 fresh", f"0 of {seen} seen")


def test_a_violation_with_no_warning_shows_no_alert_and_a_picture_has_all_of_a_few_states():
    result = verify(CERTIFICATE, [crash("<b>`crash")])
    figure = run_view(SPEC, Band([]), result.runs[0], "red").figure
    assert [plot.get_ylabel() for plot in figure.axes[::2]] == ["y (m)", "x (m)"]
    assert not [text for text in figure.legends[0].texts if "alert" in text.get_text()]
    words, page = words_on(result)
    assert "No alert came before it" in words and "violation at" in words and "alert at" not in words
    assert "entered <code>wall</code>" in page and "<strong>&lt;b&gt;`crash</strong>" in page


def test_thinning_keeps_a_spike():
    path = np.column_stack([np.arange(50_000.0), np.zeros(50_000)])
    path[12_345, 1] = 9
    assert len(drawing.thin(path)) <= 602 and drawing.thin(path)[:, 1].max() == 9


def test_the_map_shows_a_set_on_a_computed_state_and_names_the_failed_run():
    state, domain = {"x": {}, "y": {}, "z": {}, "h": {"expr": "y + z"}}, {name: [-2, 5] for name in "xyzh"}
    sets = {"initial": {"box": {"x": [-1, 1], "h": [-0.5, 0.5]}}, "unsafe": {"box": {"h": [3, 5]}}, "goal": None}
    spec = lane_spec(property="safety", state=state, domain=domain, **sets)
    certificate = certificate_of(spec, flat_network(spec, -2))
    runs = [Episode([0, 0.1], [[0, 0, 0, 0], [1, y, 0, y]], name) for name, y in (("good", 0.1), ("high", 4))]
    figure = runs_view(certificate, verify(certificate, runs).runs, main_axes(spec)).figure
    assert main_axes(spec) == (0, 3) and [text.get_text() for text in figure.axes[0].texts] == ["high"]
    assert "unsafe set" in [text.get_text() for text in figure.legends[0].texts]


@pytest.mark.parametrize("stamp", [0, -5, 12 * 10**9, 17 * 10**20])
def test_a_stamp_that_is_no_date_is_not_shown_as_one(stamp):
    assert origins.date(stamp) == "" and origins.period([stamp]).startswith("unknown")
