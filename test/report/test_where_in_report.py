"""States that differ only in `where` are different signals."""

from types import SimpleNamespace

from helpers import lane_run, lane_spec
from trajcert.assess.catching.injection import signals_of
from trajcert.report.page import source_of


def headings(first, second, **changes):
    source = {"topic": "/imu", "field": "orientation"}
    x, y = {"as": "cos_yaw", "where": {"id": first}}, {"as": "sin_yaw", "where": {"id": second}}
    return lane_spec(state={"x": source | x, "y": source | y}, **changes)


def test_the_report_says_which_rows_a_state_reads():
    shown = source_of(headings("left", "right", table={"where": {"robot": "a"}}), "y")
    assert "id = right" in shown and "robot = a" in shown and "left" not in shown


def test_a_cosine_and_a_sine_are_one_heading_only_if_they_read_the_same_rows():
    for second, axes in [("left", [[0, 1]]), ("right", [[0], [1]])]:
        certificate = SimpleNamespace(spec=headings("left", second), checks=None)
        assert [signal.axes for signal in signals_of(certificate, [lane_run()])] == axes
