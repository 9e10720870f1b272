"""`trajcert plot` draws every run, and each set where it is."""

import numpy as np
import pytest
from matplotlib.collections import LineCollection
from matplotlib.contour import ContourSet
from PIL import Image

from helpers import answer, certificate_of, command, lane_run, lane_runs, lane_spec, random_network, write_spec
from trajcert import Episode
from trajcert.recordings.tables.writer import to_csv
from trajcert.report import plots
from trajcert.report.drawing import picture
from trajcert.report.sketch import sketch


@pytest.fixture
def table(tmp_path):
    (path := tmp_path / "runs.csv").write_text(to_csv(lane_spec(), lane_runs(5)))
    return path


def shaded(plot, point):
    fills = [one for one in plot.collections if isinstance(one, ContourSet) and one.filled]
    return any(path.contains_point(point) for fill in fills for path in fill.get_paths())


def lines(plot):
    (runs,) = (one for one in plot.collections if isinstance(one, LineCollection))
    return runs.get_segments()


def test_without_a_spec_it_draws_the_states_that_init_would_take(table, tmp_path):
    result = answer("plot", table, "-o", tmp_path / "runs.png")
    assert (result["episodes"], result["state"]) == (5, ["x", "y"])
    assert Image.open(tmp_path / "runs.png").width > 1000


def test_a_draft_will_do_and_states_can_be_chosen(table, tmp_path):
    spec = write_spec(tmp_path, goal=None, unsafe=None)
    assert answer("plot", table, "--spec", spec, "--states", "y", "-o", tmp_path / "y.svg")["state"] == ["y"]
    assert "<svg" in (tmp_path / "y.svg").read_text()


@pytest.mark.parametrize(("name", "states", "words"), [("a.jpg", "x", ".png, .svg"), ("a.png", "x,z", "`z` is not a")])
def test_bad_options_are_named(table, tmp_path, name, states, words):
    result = command("plot", table, "--states", states, "-o", tmp_path / name)
    assert result.exit_code == 2 and words in " ".join(result.output.split())
    assert not (tmp_path / name).exists()


def test_each_set_is_shaded_where_it_is():
    fence = {"union": [{"ball": {"center": {"x": 2, "y": 1.2}, "radius": 0.4}}, {"box": {"y": [-2, -1.5]}}]}
    plane, x, y = sketch(lane_spec(unsafe=fence), lane_runs(3)).axes
    assert all(shaded(plane, point) for point in ((0, 0), (4, 0), (2, 1.5), (1, -1.7)))
    assert not any(shaded(plane, point) for point in ((2, 0), (2, 1.7)))
    # Against time, a band for the ball would cover states that are safe.
    assert shaded(y, (1, -1.7)) and not shaded(y, (1, 1.2)) and not shaded(x, (1, 2))


def test_one_wild_state_among_many_is_drawn_and_within_the_axes():
    times = np.linspace(0, 3, 400_000)
    states = np.zeros((len(times), 2))
    states[123_457, 1] = 7.0
    plane, _, _ = sketch(lane_spec(), [Episode(times, states), *lane_runs(9)]).axes
    assert len(lines(plane)) == 10 and lines(plane)[0][:, 1].max() == 7 <= plane.get_ylim()[1]


def test_names_stay_text_and_runs_may_hold_nan():
    run = lane_run()
    broken = Episode(run.times, np.where(run.times[:, None] > 1, [np.nan, np.inf], run.states))
    figure = sketch(lane_spec(state={"x": {"unit": r"$\nosuch$ 米"}, "y": {}}), [broken])
    assert picture(figure, "png").startswith(b"\x89PNG")
    assert figure.axes[0].get_xlabel() == r"x (\$\nosuch\$ 米)"


def test_v_is_drawn_from_above_where_matplotlib_has_no_3d_axes(monkeypatch):
    spec = lane_spec(conditions="stepwise", period=0.05)
    certificate = certificate_of(spec, random_network(spec, 0))
    assert plots.surface_views(certificate)[0].figure.axes[0].name == "3d"
    monkeypatch.setattr(plots, "get_projection_names", list)
    plot = plots.surface_views(certificate)[0].figure.axes[0]
    assert plot.name != "3d" and "unsafe set" in [line.get_label() for line in plot.lines]
