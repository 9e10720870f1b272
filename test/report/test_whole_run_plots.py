"""The pictures of a lasting offset, of a run that is too long, and of odd timing."""

from dataclasses import replace

import numpy as np
import pytest

from helpers import certificate_of, flat_network, lane_spec
from trajcert import Episode
from trajcert.assess.verification import verify
from trajcert.report.bands import Band, cause_view, run_view
from trajcert.report.failures import by_cause

SPEC = lane_spec(property="safety", goal=None, horizon=10)
CERTIFICATE = certificate_of(SPEC, flat_network(SPEC, -2))
LOW = "x was 2% low from 1.5 s to 2.5 s: x averaged 3.92 where 4 was expected, 2.5 s in"


def swing(seed, offset=0.0, times=None):
    """x steps from 0 to 4 at about 1 s. Its noise is nearly as large as the offset."""
    rng, t = np.random.default_rng(seed), np.arange(301) / 100 if times is None else times
    x = 4.0 * (t > rng.uniform(0.9, 1.1)) + offset * (t > 1.5) + rng.normal(0, 0.05, len(t))
    return Episode(t, np.column_stack([x * (t > 0), 0 * t]), str(seed))


def alerted(episode, check, signal="", reason="", time=2.5):
    (run,) = verify(CERTIFICATE, [episode]).runs
    status = replace(run.status, verdict="alert", check=check, signal=signal, reason=reason, alert_time=time)
    return replace(run, status=status, summary=replace(run.summary, failed=True))


def lead(view):
    return next(plot for plot in view.figure.axes if plot.get_subplotspec().rowspan.start == 0)


def red(plot):
    return [line.get_xydata() for line in plot.lines if line.get_color() == "red"]


@pytest.fixture(scope="module")
def band():
    return Band(verify(CERTIFICATE, [swing(seed) for seed in range(30)]).runs)


def test_an_offset_of_2_percent_stands_clear_of_the_band_and_fills_the_plot(band):
    plot = lead(run_view(SPEC, band, alerted(swing(99, -0.08), "offset", "x", LOW), "red"))
    ((times, difference),) = (line.T for line in red(plot))
    own = difference[(times > 1.7) & (times < 2.5)]
    edge = plot.collections[0].get_paths()[0].vertices
    assert own.mean() == pytest.approx(-0.08, abs=0.02) and own.max() < edge[edge[:, 0] > 1.7, 1].min()
    assert 0.15 < abs(own.mean()) / np.ptp(plot.get_ylim()) < 0.5
    corners = [patch.get_patch_transform().transform(patch.get_path().vertices)[:, 0] for patch in plot.patches]
    assert [(x.min(), x.max()) for x in corners] == [(1.5, 2.5)]


def test_roughness_is_not_averaged_away(band):
    run = alerted(swing(99), "average", "x", "x was more restless than usual from 0 s to 2.5 s: its change, 2.5 s in")
    (line,) = red(lead(run_view(SPEC, band, run, "red")))
    assert line[line[:, 0] > 1.5, 1].std() == pytest.approx(0.05, rel=0.2)


def test_the_runs_with_one_offset_are_drawn_together_as_differences(band):
    (group,) = by_cause([alerted(swing(seed, -0.08), "offset", "x", LOW) for seed in (97, 98, 99)])
    plot = cause_view(SPEC, band, group).figure.axes[0]
    lines = [line.get_ydata() for line in plot.lines if line.get_color() == group.colour]
    assert [line[200:].mean() for line in lines] == pytest.approx([-0.08] * 3, abs=0.02)


def test_a_long_run_is_drawn_beside_the_lengths_of_the_good_ones(band):
    plot = lead(run_view(SPEC, band, alerted(swing(99, times=np.arange(801) / 100), "duration", time=5.0), "red"))
    bar, good = plot.patches
    assert bar.get_width() == 8 and set(good.get_data().values) == {3} and plot.get_xlim()[1] > 8


def test_timing_is_drawn_as_intervals(band):
    plot = lead(run_view(SPEC, band, alerted(swing(99, times=np.arange(61) / 20), "timing"), "red"))
    assert red(plot)[0][:, 1] == pytest.approx(50) and np.nanmax(plot.lines[0].get_ydata()) == pytest.approx(10)


@pytest.mark.parametrize(("check", "signal"), [("offset", "x"), ("duration", ""), ("timing", "")])
@pytest.mark.parametrize("good", [[], [Episode([0], [[0, 0]])]])
def test_a_picture_needs_no_good_run_that_lasts(check, signal, good):
    run = alerted(swing(99), check, signal, LOW * bool(signal))
    assert run_view(SPEC, Band(verify(CERTIFICATE, good).runs), run, "red").png(30).startswith(b"\x89PNG")
