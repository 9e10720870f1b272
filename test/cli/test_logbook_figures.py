import shutil

import numpy as np
import pytest

from helpers import answer, command, lane_run
from logbook_helpers import Shift, line
from service_helpers import write_robot
from trajcert.certificate.bounds import service_risk
from trajcert.spec.model import Spec

ALERT = {"verdict": "alert", "check": "response", "signal": "current"}
SEVERE = ALERT | {"severe_time": 1.0}
LOST = {"verdict": "stale", "check": "no_data", "unknown": True}
CRASH = {"verdict": "violation", "check": "unsafe", "signal": "lateral"}


def lines(runs, special=None, **fields):
    return [line(number, **fields | (special or {}).get(number, {})) for number in range(1, runs + 1)]


def worn(folder, wear, name="current", unit="A"):
    """A robot with two signals, of which one wears."""
    rng, state = np.random.default_rng(0), {name: {"column": "a", "unit": unit}, "speed": {"column": "b"}}
    own = [
        line(
            number,
            means={name: rng.normal(3 + 4 * more, 0.3), "speed": rng.normal(1, 0.1)},
            shares={name: rng.uniform(0.2, 0.5) + more, "speed": rng.uniform(0.2, 0.9)},
        )
        for number, more in enumerate(np.linspace(0, wear, 600), 1)
    ]
    spec = Spec.model_validate({"name": "dock", "property": "none", "horizon": 9, "state": state})
    return write_robot(folder, own, {own[0].digest: spec})


def test_counts_causes_and_bounds(tmp_path):
    write_robot(tmp_path, lines(1000, {5: ALERT, 6: ALERT, 7: SEVERE, 8: LOST, 9: CRASH, 10: CRASH}, seconds=36.0))
    found = answer("logbook", tmp_path)
    assert [found[key] for key in ("runs", "hours", "alerts", "severe", "violations", "stale")] == [
        1000,
        10,
        3,
        1,
        2,
        1,
    ]
    counted = {"failure": 6, "severe": 2, "violation": 3}
    assert found["bounds"] == {name: service_risk(1000, count, 0.999) for name, count in counted.items()}
    assert found["causes"][0] == {"check": "response", "signal": "current", "runs": 3, "severe": 1}
    assert "every bound" in found["warnings"][0]
    assert answer("logbook", tmp_path, "--confidence", 0.9)["bounds"]["severe"] == service_risk(1000, 2, 0.9)


def test_a_fleet_pools_its_counts_also_of_lines_that_are_gone(tmp_path):
    write_robot(tmp_path / "a", lines(9000, {1: SEVERE, 2: SEVERE}), gone=8990)
    write_robot(tmp_path / "hall" / "b", lines(1000, {1000: SEVERE}, digest="b" * 64))
    said = command("logbook", tmp_path).output
    assert "In 10,000 runs, with 99.9% confidence, severe alerts had a mean chance of at most 0.163%" in said
    assert "8,990 runs counted without a line" in said and "2 certificates" in said and "with its monitor" in said
    found = answer("logbook", tmp_path / "a", tmp_path / "hall" / "b")
    assert [robot["runs"] for robot in found["robots"]] == [9000, 1000]
    assert [(use["runs"], use["failed"]) for use in found["certificates"]] == [(1000, 1), (10, 0)]


@pytest.mark.parametrize("gone", [0, 70])
def test_copies_count_once_in_any_order(tmp_path, gone):
    history = lines(100, {5: SEVERE, 90: SEVERE})
    now, old = write_robot(tmp_path / "now", history, gone=gone), write_robot(tmp_path / "old", history[:50], id="now")
    copy = shutil.copytree(now, tmp_path / "copy")
    for folders in ([now, now], [old, now, copy], [now, old], [tmp_path, now]):
        found = answer("logbook", *folders)
        assert (found["runs"], found["severe"]) == (100, 2)
        assert "count once" in found["notes"][0]


@pytest.mark.parametrize(("gone", "runs", "severe"), [(0, 140, 3), (50, 130, 4)])
def test_a_cloned_robot_is_no_copy_and_doubt_only_raises_the_bound(tmp_path, gone, runs, severe):
    history = lines(100, {5: SEVERE, 90: SEVERE})
    clone = history[:40] + lines(80, {45: SEVERE}, started=1.9e9)[40:]
    write_robot(tmp_path / "a", history)
    shutil.copytree(write_robot(tmp_path / "b", clone, id="a", gone=gone), tmp_path / "c")
    found = answer("logbook", tmp_path)
    assert (found["runs"], found["severe"], len(found["robots"])) == (runs, severe, 2)


def test_a_resumed_run_counts_once(tmp_path):
    found = answer("logbook", write_robot(tmp_path, lines(3, {1: ALERT, 2: SEVERE | {"continues": True}})))
    assert (found["runs"], found["alerts"], found["causes"][0]["runs"], found["causes"][0]["severe"]) == (2, 1, 1, 1)


def test_the_worn_signal_of_the_worn_robot_is_named(tmp_path):
    good, bad = worn(tmp_path / "good", 0), worn(tmp_path / "bad", 0.3)
    assert "No signal" in command("logbook", good).output
    (trend,) = answer("logbook", good, bad)["trends"]
    assert (trend["robot"], trend["signal"], trend["unit"]) == (str(bad), "current", "A")
    assert (trend["before"], trend["after"], trend["share"]) == pytest.approx((3.05, 4.15, 0.76), abs=0.1)
    assert f"to {trend['after']:.3g} A" in command("logbook", bad).output


def test_the_page_draws_the_trend_and_names_stay_text(tmp_path):
    name, page = r"<b>$\x$", tmp_path / "page.html"
    assert command("logbook", worn(tmp_path / "<i>", 0.3, name, "<u>$"), "--html", page).exit_code == 0
    text = page.read_text()
    assert text.count("data:image/png") == 2 and r"<h3>&lt;b&gt;$\x$" in text
    assert not any(tag in text for tag in ("<b>", "<i>", "<u>", "<script"))


def test_an_empty_logbook_proves_nothing_and_claims_no_quiet(tmp_path):
    found = answer("logbook", write_robot(tmp_path / "new", []), "--html", tmp_path / "page.html")
    assert (found["runs"], set(found["bounds"].values()), found["trends"]) == (0, {1}, [])
    assert "No signal" not in command("logbook", tmp_path / "new").output + (tmp_path / "page.html").read_text()


def test_bad_input_is_refused_and_no_robot_is_passed_over(tmp_path):
    good, broken = write_robot(tmp_path / "a", lines(3)), write_robot(tmp_path / "b", lines(3))
    (broken / "logbook.json").unlink()
    for folder in (tmp_path, broken, tmp_path / "absent", good / "lines-1.jsonl"):
        assert str(folder) in answer("logbook", good, folder, status=2)["error"]
    assert "overwritten" in answer("logbook", good, "--html", good / "logbook.json", status=2)["error"]
    assert "confidence" in answer("logbook", good, "--confidence", 99.9, status=2)["error"]


def test_a_monitors_own_logbook_and_an_older_copy(lane, tmp_path):
    good, own = lane_run().states, tmp_path / "own"
    with Shift(lane[0], own) as shift:
        shift.run(good)
        shift.cutter.start(None)
        shift.send(good[:10])
    copy = shutil.copytree(own, tmp_path / "copy")
    with Shift(lane[0], own) as shift:
        assert shift.run(good * [1, np.nan]).verdict != "ok"
        shift.run(good)
    found = answer("logbook", copy, own)
    assert (found["runs"], found["unknown"], set(found["counted"].values())) == (4, 2, {2})
    assert found["certificates"][0]["digest"] == lane[0].digest
    assert not any("Units" in note for note in found["notes"])
