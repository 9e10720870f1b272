"""Every failure says why: the signal, its value, what was expected, and when."""

import shutil
from xml.etree import ElementTree

import numpy as np
import pytest

import trajcert
from helpers import (
    LANE,
    ROOT,
    answer,
    certificate_of,
    command,
    flat_network,
    lane_run,
    lane_runs,
    lane_spec,
    page_text,
    write_buffer,
    write_certificate,
)
from phrases import gives_only, mentions
from trajcert import Episode, Monitor, NoCertificateError
from trajcert.alarm.evaluator import Evaluator, judge
from trajcert.alarm.value.network import Network, scaling
from trajcert.runs.episode import Loss, empty_run
from trajcert.spec.model import Spec

V1 = ROOT / "test" / "formats" / "v1"
STATE = {"x": LANE["state"]["x"], "y": {"topic": "height", "field": "data", "unit": "m"}}
CEILING, POST = {"name": "ceiling", "box": {"y": [1.5, 2]}}, LANE["unsafe"] | {"name": "post"}
NAMED = {"state": STATE, "unsafe": {"union": [CEILING, POST]}, "goal": LANE["goal"] | {"name": "dock"}}


def said(run, network=None, **keys):
    spec = lane_spec(**NAMED | keys)
    status = Monitor(certificate_of(spec, network or flat_network(spec, -2))).judge(run)
    return status.check, status.signal, status.reason


def moving_to(*state):
    return Episode([0, 0.25], [[0, 0], state])


@pytest.mark.parametrize(
    ("keys", "state", "cause"),
    [
        ({}, (0, 1.6), ("unsafe", "y", "entered", "`ceiling`", "y", "1.6 m", "less than 1.5")),
        ({}, (2, 0.9), ("unsafe", "y", "entered", "`post`", "x = 2", "y = 0.9 m")),
        (
            {"unsafe": {"name": "walls", "union": [{"box": {"x": [-1, -0.5]}}, CEILING]}},
            (-0.6, 0),
            ("unsafe", "x", "entered", "`walls`", "x", "-0.6", "more than -0.5"),
        ),
        (
            {"unsafe": {"outside": {"name": "lane", "box": {"y": [-1, 1]}}}},
            (0, -1.25),
            ("unsafe", "y", "left", "`lane`", "y", "-1.25 m", "-1 to 1"),
        ),
        ({}, (0, -2.5), ("domain", "y", "left", "domain", "y", "-2.5 m", "-2 to 2")),
        ({"property": "safety"}, (0, np.inf), ("nan", "y", "y", "NaN", "infinite")),
        (
            {},
            (4, 0.75),
            ("goal", "y", "not reach", "`dock`", "run ended", "y", "0.75 m", "-0.5 to 0.5", "0.25 m away"),
        ),
    ],
)
def test_the_property_and_the_data_name_the_set_and_the_state(keys, state, cause):
    check, signal, reason = said(moving_to(*state), **keys)
    assert (check, signal) == cause[:2] and gives_only(reason, *cause[2:], "0.25 s")


def test_missing_data_names_its_source():
    silent = Loss(0.2, "no new data from height for more than max_gap (0.5 s)")
    run = Episode([0, 0.25], np.zeros((2, 2)), lost=silent)
    assert said(run, property="safety") == ("no_data", "y", f"{silent.reason}, 0.2 s in")
    check, signal, reason = said(Episode([0, 1], np.zeros((2, 2))), property="safety")
    assert (check, signal) == ("no_data", "")
    assert gives_only(reason, "no data", "max_gap", "0.5 s", "odom", "height", "0.5 s")


def test_an_alert_of_v_gives_the_range_in_which_v_would_hold():
    network = Network(*scaling(lane_spec()), ((np.array([[0.0], [2.0]]), np.array([-0.5])),))  # V = y - 0.5
    check, signal, reason = said(moving_to(2.9, 0.75), network, property="safety")
    assert (check, signal) == ("value", "y")
    assert gives_only(reason, "y", "0.75 m", "at most 0.5", "0.25 s", "V", "0.25", "above", "limit", "0")


def test_a_robot_that_stands_still_is_behind_its_schedule():
    run = Episode(np.arange(7) * 0.5, [[0, 0], *[[1, 0]] * 5, [4, 0]])
    network = Network(*scaling(lane_spec()), ((np.array([[-0.75], [0]]), np.array([-0.5])),))  # V = -x / 4
    check, signal, reason = said(run, network)
    assert (check, signal) == ("schedule", "x")
    assert mentions(reason, "behind", "schedule", "goal", "x", "1", "1.33 to 5", "1 s")


def test_a_version_1_certificate_explains_its_alerts():
    status = Monitor(trajcert.load_certificate(V1 / "certificate.json")).judge(lane_run(swerve=0.6))
    assert (status.verdict, status.check) == ("alert", "value")
    assert status.signal in "xy" and f"{status.signal} is " in status.reason and " was expected, " in status.reason


def test_the_terminal_json_junit_and_the_report_give_one_reason(tmp_path):
    certificate, buffer = write_certificate(tmp_path, **NAMED), tmp_path / "buffer"
    write_buffer(lane_spec(**NAMED), buffer, [lane_run(), moving_to(0, 1.6)])
    runs = answer("verify", certificate, buffer, "--junit", tmp_path / "junit.xml", status=1)["runs"]
    reason = runs[1]["reason"]
    assert gives_only(reason, "entered", "`ceiling`", "y", "1.6 m", "less than 1.5", "0.25 s")
    assert [(run["check"], run["signal"], run["reason"]) for run in runs] == [("", "", ""), ("unsafe", "y", reason)]
    failure = ElementTree.parse(tmp_path / "junit.xml").find(".//failure")
    assert failure.get("message") == reason and failure.text.splitlines()[-2:] == ["check: unsafe", "signal: y"]
    assert reason in " ".join(command("verify", certificate, buffer).output.split())
    answer("report", certificate, buffer, "-o", tmp_path / "report.html")
    assert reason in page_text(tmp_path / "report.html")


def test_a_buffer_that_was_recorded_without_names_and_units_takes_them(tmp_path):
    plain, buffer = trajcert.load_spec(V1 / "spec.yaml"), shutil.copytree(V1 / "buffer", tmp_path / "buffer")
    keys = plain.model_dump(by_alias=True, exclude_none=True)
    keys["unsafe"]["name"], keys["state"]["x"]["unit"] = "walls", "m"
    named = Spec.model_validate(keys)
    write_buffer(named, buffer, [lane_run()])
    prints = [[run.fingerprint for run in trajcert.read_episodes(spec, buffer)] for spec in (plain, named)]
    assert prints[0] == prints[1] and len(prints[0]) == 10


@pytest.mark.parametrize(
    ("keys", "remedy"),
    [
        ({"unsafe": {"name": "goal post", "box": {"x": [2, 3]}}}, "Check `unsafe`"),
        ({"horizon": 1.0}, "Check `goal`"),
        ({"max_gap": 0.01}, "raise `max_gap`"),
    ],
)
def test_the_remedy_for_no_certificate_follows_the_check_and_not_the_words(keys, remedy):
    with pytest.raises(NoCertificateError, match=remedy):
        trajcert.synthesize(lane_spec(synthesis={"learner": "tube", "warmup": 0}, **keys), lane_runs(12))


def test_a_run_with_no_state_misses_its_goal_because_of_the_lost_data():
    spec, run = lane_spec(), empty_run(2, "blind", "the run has no data", 0)
    live = Evaluator(spec, flat_network(spec, -2))
    live.finish()
    for status in (live.status(), judge(spec, flat_network(spec, -2), run)):
        assert (status.verdict, status.violation_time, status.check) == ("violation", 0, "no_data")
        assert mentions(status.reason, "before", run.lost.reason, "0 s")
