"""What every command must say: breaches between runs, short runs, and runs that refute the claim or are not alike."""

import json
import re
from xml.etree import ElementTree

import numpy as np
import pytest

import trajcert
from bag_helpers import driven, odometry, write_bag
from helpers import ROOT, answer, command, lane_run, lane_runs, lane_spec, page_text, write_certificate, write_spec
from phrases import gives_only, mentions
from trajcert import Episode
from trajcert.demo.basic.robot import Robot, simulate
from trajcert.files import config_file
from trajcert.recordings.buffer.writer import BufferWriter
from trajcert.recordings.tables.writer import to_csv
from trajcert.stream.cutter import Cutter

SAFETY = {"property": "safety", "goal": None}
MAST = {"name": "mast", "box": {"x": [2.9, 3.1], "y": [0.9, 1.1]}}
FIELD = SAFETY | {"unsafe": {"union": [MAST, {"box": {"x": [0.9, 1.1], "y": [0.9, 1.1]}}]}}
CUT = FIELD | {"episodes": {"start": "initial_set"}}
PASSING = "moved into the initial set"


def flight():
    """Out for the 3 s of the horizon, through the mast at 4 s and an unnamed box at 5 s, and home to land."""
    t = np.arange(161) / 20
    x, y = (np.interp(t, [0, 3, 4, 5, 6], path) for path in ([0, 3, 3, 1, 0], [0, 0, 0.98, 0.98, 0]))
    return Episode(t, np.column_stack([x, y]), "flight")


def table(folder, runs, name="runs.csv"):
    (folder / name).write_text(to_csv(lane_spec(), runs))
    return folder / name


def stream(folder, times, states, names="xy"):
    np.savetxt(folder / "log.csv", np.c_[times, states], delimiter=",", header=",".join(["t", *names]), comments="")
    return folder / "log.csv"


def recorded(folder, spec, run):
    writer = BufferWriter(spec, folder / "buffer")
    cutter = Cutter(spec, writer, "initial_set")
    for t, state in zip(run.times, run.states.tolist(), strict=True):
        cutter.state(round(t * 1e9), 0, state, fresh=True)
    cutter.stop()
    writer.close()
    return folder / "buffer"


@pytest.mark.parametrize("source", ["table", "bag", "buffer", "one run a file", "episode column"])
def test_each_breach_between_runs_fails_verify_and_is_in_no_bound(tmp_path, source):
    cut, run = source in ("table", "bag", "buffer"), flight()
    certificate = write_certificate(tmp_path, **(CUT if cut else FIELD))
    data = {
        "bag": lambda: write_bag(tmp_path / "bag", driven(run)),
        "buffer": lambda: recorded(tmp_path, lane_spec(**CUT), run),
        "episode column": lambda: table(tmp_path, [run]),
    }.get(source, lambda: stream(tmp_path, run.times, run.states))()
    result = answer("verify", certificate, data, status=1)
    assert (result["failed"], result["fresh"]) == (0, 2 if cut else 1)
    found = [(breach["file"], breach["time"], breach["part"]) for breach in result["breaches"]]
    assert found == [(str(data), pytest.approx(3.95), "mast"), (str(data), pytest.approx(4.95), "part 2")]
    assert any(mentions(w, "1 of 2", f"`{result['runs'][-1]['id']}`", PASSING) for w in result["warnings"]) == cut


def test_a_breach_is_in_the_terminal_junit_the_report_and_extract(tmp_path):
    certificate, data = write_certificate(tmp_path, **CUT), stream(tmp_path, flight().times, flight().states)
    result = command("verify", certificate, data, "--junit", tmp_path / "out.xml")
    suite = ElementTree.parse(tmp_path / "out.xml").find("testsuite")
    words = suite[2][0].get("message")
    facts = str(data), "entered", "unsafe", "`mast`", "outside any run", "3.950 s", "the data", "x = 3", "y = 0.931"
    assert gives_only(words, *facts)
    assert words in result.stdout and f"warning: {words}" in result.stderr
    assert (suite.get("tests"), suite.get("failures")) == ("4", "2")
    assert words in answer("report", certificate, data, "-o", tmp_path / "r.html")["warnings"][0]
    assert words in page_text(tmp_path / "r.html").partition("Failures between runs")[2]
    assert words in answer("extract", write_spec(tmp_path, **CUT), data, "-o", tmp_path / "x.csv")["warnings"][0]


@pytest.mark.parametrize("keys", [CUT, FIELD])
def test_a_crash_in_a_run_is_not_also_a_breach(tmp_path, keys):
    t = np.arange(100) / 20
    data = stream(tmp_path, t, np.outer(np.minimum(t, 1), [1, 1]))
    result = answer("verify", write_certificate(tmp_path, **keys), data, status=1)
    assert (result["failed"], result["breaches"]) == (1, [])


def test_the_demo_robot_s_resets_are_starts(tmp_path):
    spec_file, rng = config_file("demo_spec.yaml"), np.random.default_rng(0)
    spec = trajcert.load_spec(spec_file)
    states = np.vstack([simulate(spec, Robot(rng)).states for _ in range(8)])
    data = stream(tmp_path, np.arange(len(states)) / 20, states, spec.names)
    result = answer("extract", spec_file, data, "-o", tmp_path / "x.csv")
    assert (result["episodes"], result["warnings"]) == (8, [])


@pytest.mark.usefixtures("brief_training")
def test_runs_of_one_row_are_warned_of_with_the_claim_and_with_the_fresh_bound(tmp_path):
    spec, output = write_spec(tmp_path, **SAFETY, synthesis={"learner": "tube"}), tmp_path / "c.json"
    stubs = table(tmp_path, [Episode([0], run.states[:1], run.id) for run in lane_runs(50, seed=1)], "stubs.csv")
    made = answer("synthesize", spec, stubs, "-o", output)
    assert made["lengths"] == {"shortest": 0, "median": 0, "longest": 0, "short": 40}
    assert mentions(made["warnings"][0], "40 of 40", "certified", "passed", "far short", "horizon")
    assert "Those runs lasted 0 s each." in command("audit", output, stubs).stdout

    whole = answer("synthesize", spec, table(tmp_path, lane_runs(30)), "-o", output)
    assert not any("far short" in warning for warning in whole["warnings"])
    result = command("verify", output, stubs)
    assert re.search(r"runs fail\b[^\d\n]*lasted 0 s each", result.stdout)
    assert mentions(result.stderr, "fresh", "0 s each", "certified", "3 s each")
    for seconds, short in ((1, 1), (2, 0)):
        cut_short = table(tmp_path, [lane_run(seconds=seconds, name="new")])
        said = json.loads(command("verify", output, cut_short, "--json").stdout)
        assert said["fresh_lengths"]["short"] == sum("far short" in warning for warning in said["warnings"]) == short


def test_a_run_that_ends_at_its_goal_is_not_short(tmp_path):
    runs = table(tmp_path, [lane_run(y=0.1, seconds=2, name="a"), lane_run(seconds=2.5, name="b")])
    result = answer("verify", write_certificate(tmp_path, horizon=30), runs)
    assert result["fresh_lengths"] == {"shortest": 2, "median": 2.25, "longest": 2.5, "short": 0}
    assert not any("far short" in warning for warning in result["warnings"])


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_a_certificate_without_lengths_says_so(tmp_path, version):
    said = answer("report", ROOT / "test/formats" / version / "certificate.json", "-o", tmp_path / "r.html")
    assert said["lengths"] is None and mentions((tmp_path / "r.html").read_text(), "lengths", "unknown")


def test_an_audit_checks_the_lengths(lane, tmp_path):
    longer = lane[0].lengths.model_copy(update={"longest": 30.0})
    lane[0].model_copy(update={"lengths": longer}).sealed().save(tmp_path / "c.json")
    (fault,) = answer("audit", tmp_path / "c.json", table(tmp_path, lane[1]), status=1)["faults"]
    assert "which lasted 3 s each" in fault


def test_fresh_runs_that_refute_the_claim_come_first_and_replace_the_headline(lane_file, tmp_path):
    runs = table(tmp_path, [lane_run(y=i / 400, swerve=1.2, name=f"bad{i}") for i in range(40)])
    result = command("verify", lane_file, runs, "--json")
    said = json.loads(result.stdout)
    assert said["refuted"] and "40 of 40 fresh runs failed" in said["warnings"][0]
    assert result.stderr.startswith(f"warning: {said['warnings'][0]}")
    assert answer("audit", lane_file, runs, status=1)["warnings"] == said["warnings"]
    assert answer("report", lane_file, runs, "-o", tmp_path / "r.html")["warnings"] == said["warnings"]
    assert re.findall(r'class="claim[^>]*>(.*)</p>', (tmp_path / "r.html").read_text()) == said["warnings"][:1]


@pytest.mark.usefixtures("brief_training")
def test_every_command_gives_the_same_warnings(tmp_path):
    drifting = table(tmp_path, [lane_run(y=i / 200 - 0.1, name=f"r{i}") for i in range(30)])
    data, output = [drifting, stream(tmp_path, flight().times, flight().states)], tmp_path / "c.json"
    spec = write_spec(tmp_path, **CUT, synthesis={"learner": "tube"})
    verbs = [("synthesize", spec, "-o", output), ("verify", output), ("audit", output)]
    results = [command(*verb, *data, "--json") for verb in [*verbs, ("report", output, "-o", tmp_path / "r.html")]]
    warnings = json.loads(results[0].stdout)["warnings"]
    assert all(any(words in warning for warning in warnings) for words in ("`mast`", PASSING, "The runs drift"))
    for result in results:
        given = json.loads(result.stdout)["warnings"]
        assert given == re.findall(r"(?m)^warning: (.*)", result.stderr)
        assert [text for text in given if not text.startswith("Nothing was tested")] == warnings


def test_a_crash_in_a_skipped_run_is_named(tmp_path):
    runs = [*lane_runs(3), lane_run(x=0.3, name="clear"), lane_run(x=0.3, swerve=1.2, name="crash")]
    found = answer("verify", write_certificate(tmp_path), table(tmp_path, runs), status=1)["warnings"]
    assert mentions(found[0], "1 run", "`crash`", "outside", "initial set", "entered", "unsafe set")


@pytest.mark.parametrize(("frame", "warned"), [("map", True), ("odom", False), ("robot2/odom", False)])
@pytest.mark.usefixtures("brief_training")
def test_runs_in_another_frame_than_the_certified_ones(tmp_path, frame, warned):
    write_bag(tmp_path / "old", [m for number, run in enumerate(lane_runs(30)) for m in driven(run, 3.05 * number)])
    answer(
        "synthesize", write_spec(tmp_path, episodes={"start": "initial_set"}), tmp_path / "old", "-o", tmp_path / "c"
    )
    write_bag(tmp_path / "new", [("/odom", t, odometry(t, 0, frame=frame)) for t in (0, 0.1)])
    found = answer("verify", tmp_path / "c", tmp_path / "new", status=1)["warnings"]
    assert any(mentions(text, "certified", "`odom`") for text in found) == warned
