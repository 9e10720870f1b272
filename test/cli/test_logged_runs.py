"""A logbook as DATA, and teaching an alarm its false alerts."""

import json
import shutil

import numpy as np
import pytest
import yaml

import trajcert
from helpers import answer, command, lane_run, page_text, write_spec
from logbook_helpers import Shift, line, write_lines
from press_helpers import PRESS, moved, press
from trajcert import Episode
from trajcert.monitor.logbook.format import Entry, read_logbook
from trajcert.recordings.tables.writer import to_csv


@pytest.fixture(scope="module", autouse=True)
def _brief(lane):  # `lane` is shared, so it must be trained in full first.
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("trajcert.learn.envelope.tube.STEPS", 300)
        patch.setattr("trajcert.learn.envelope.checks.networks.STEPS", 100)
        yield


def judge(certificate, run):
    return trajcert.Monitor(certificate).judge(run)


def stalled(run, row):
    """The robot stands still from a row on."""
    return Episode(run.times, run.states[np.minimum(np.arange(len(run.times)), row)])


def write_logbook(folder, certificate, runs, stop=()):
    """A monitor watches the runs. In those whose numbers are in `stop`, it stops the robot at the first alert."""
    for number, run in enumerate(runs, 1):
        with Shift(certificate, folder, stop_on="alert" if number in stop else "violation") as shift:
            shift.cutter.start(None)
            for t, planned in zip(run.times.tolist(), run.states.tolist(), strict=True):
                stamp = round((60 * number + t) * 10**9)
                state = shift.monitor.values if shift.monitor.latched else planned
                shift.cutter.state(stamp, stamp, state, fresh=True)
            shift.cutter.stop()
    return folder, read_logbook(folder).lines


def long_strokes(seed, number):
    rng = np.random.default_rng(seed)
    return [press(rng, stroke=1.35) for _ in range(number)]


@pytest.fixture(scope="module")
def shift(tmp_path_factory):
    """A certificate, and a logbook: 8 good runs with a longer stroke (2 were stopped), a leak, and 11 usual runs."""
    folder, rng = tmp_path_factory.mktemp("shift"), np.random.default_rng(0)
    (folder / "spec.yaml").write_text(
        yaml.safe_dump(PRESS.model_dump(mode="json", by_alias=True, exclude_defaults=True), sort_keys=False)
    )
    runs = [Episode(run.times, run.states, f"r{row}") for row in range(120) for run in [press(rng)]]
    (folder / "runs.csv").write_text(to_csv(PRESS, runs))
    answer("synthesize", folder / "spec.yaml", folder / "runs.csv", "-o", folder / "old.json")
    old = trajcert.load_certificate(folder / "old.json")
    false = [run for run in long_strokes(1, 40) if judge(old, run).verdict == "alert"][:8]
    runs = [*false, moved(press(rng), 1, -4.0, start=3), *runs[:11]]
    return folder, old, write_logbook(folder / "log", old, runs, stop=(1, 2))[1]


def files(folder, *numbers):
    return [folder / "log" / f"run-{number:06}.csv" for number in numbers]


def test_verify_gives_the_live_verdicts_and_no_bound(shift):
    folder, _, lines = shift
    found = answer("verify", folder / "old.json", folder / "log", status=1)
    keys = "verdict", "reason", "alert_time", "severe_time", "start"
    assert [[run[key] for key in keys] for run in found["runs"]] == [
        [getattr(own, key) for key in keys] for own in lines[:9]
    ]
    assert {run["standing"] for run in found["runs"]} == {"logged"}
    assert (found["fresh"], found["fresh_risk"], found["violation_risk"], found["refuted"]) == (0, None, None, False)
    assert len(found["notes"]) == 1 and "20 runs in all" in found["notes"][0]


def test_logged_runs_leave_the_bounds_of_other_data_alone_also_as_copies_or_extracted(shift, tmp_path):
    folder, rng = shift[0], np.random.default_rng(5)
    (tmp_path / "new.csv").write_text(
        to_csv(PRESS, [Episode(r.times, r.states, f"n{i}") for i in range(20) for r in [press(rng)]])
    )
    shutil.copy(files(folder, 3)[0], tmp_path / "kept.txt")
    answer("extract", folder / "spec.yaml", folder / "log", "-o", tmp_path / "table.csv")
    alone = json.loads(command("verify", folder / "old.json", tmp_path / "new.csv", "--json").stdout)
    for logged in (folder / "log", tmp_path / "kept.txt", tmp_path / "table.csv"):
        mixed = answer("verify", folder / "old.json", logged, tmp_path / "new.csv", status=1)
        assert all(mixed[key] == alone[key] for key in ("fresh", "fresh_risk", "violation_risk", "refuted"))
        assert any("picked for how they went" in note for note in mixed["notes"])
        for verb in (("synthesize", folder / "spec.yaml", folder / "runs.csv"), ("learn",)):
            assert "--warmup-data" in answer(*verb, logged, "-o", tmp_path / "c.json", status=2)["error"]


def test_every_command_reads_it_and_says_what_it_is(shift, tmp_path):
    folder, log = shift[0], shift[0] / "log"
    for words in (
        ("inspect", log),
        ("plot", log, "-o", tmp_path / "runs.png", "--states", "flow"),
        ("report", folder / "old.json", *files(folder, 9), "-o", tmp_path / "page.html"),
        ("compare", folder / "runs.csv", log),
        ("compare", folder / "runs.csv", log, "--spec", folder / "spec.yaml"),
    ):
        result = command(*words)
        assert result.exit_code == (words[0] == "compare"), result.output
        assert "20 runs in all" in result.stderr
    page = page_text(tmp_path / "page.html")
    assert "20 runs in all" in page and "severe at 3.000 s" in page


def test_a_clean_logbook_passes_but_not_one_with_an_entry_or_whose_data_is_gone(shift, tmp_path):
    certificate = shift[0] / "old.json"
    assert answer("verify", certificate, write_lines(tmp_path / "clean", [line(1)]))["runs"] == []
    entry = Entry(number=1, started=0, start=5, certificate="", digest="", reason="", state={"position": 3.6})
    assert answer("verify", certificate, write_lines(tmp_path / "entry", [line(1), entry]), status=1)["breaches"]
    gone = write_lines(tmp_path / "gone", [line(1, verdict="alert")])
    assert "1 more failed run is gone" in answer("verify", certificate, gone, status=2)["error"]


def test_taught_false_alerts_pass_with_their_like_and_faults_still_ring(shift, tmp_path):
    folder, old, _ = shift
    taught = [word for path in files(folder, *range(1, 9)) for word in ("--warmup-data", path)]
    answer("synthesize", folder / "spec.yaml", folder / "runs.csv", *taught, "-o", tmp_path / "new.json")
    new = trajcert.load_certificate(tmp_path / "new.json")
    assert answer("verify", tmp_path / "new.json", *files(folder, *range(1, 9)))["failed"] == 0
    before, after = (sum(judge(own, run).verdict != "ok" for run in long_strokes(2, 50)) for own in (old, new))
    assert before >= 25 and after <= 2
    assert answer("verify", tmp_path / "new.json", *files(folder, 9), status=1)["runs"][0]["severe_time"] == 3
    for run in long_strokes(3, 5):
        faults = stalled(run, 10), stalled(run, 25), moved(run, 1, -1.0, start=3), moved(run, 0, 0.5, start=2)
        assert {judge(new, fault).verdict for fault in faults} == {"alert"}

    # Why the bound holds: all is as without them, but for higher limits.
    assert (new.risk, new.episodes, new.runs[8:]) == (old.risk, old.episodes, old.runs)
    assert [(run.role, run.odd) for run in new.runs[:8]] == [("warmup", None)] * 8
    assert new.checks.learned == old.checks.learned and np.all(np.greater_equal(new.checks.limits, old.checks.limits))
    assert new.layers[:-1] == old.layers[:-1] and new.layers[-1].bias <= old.layers[-1].bias

    assert answer("audit", tmp_path / "new.json", folder / "runs.csv", *taught)["reproduced"]
    faults = answer("audit", tmp_path / "new.json", folder / "runs.csv", *taught[2:], status=1)["faults"]
    assert len(faults) == 1 and "run-000001" in faults[0]


def test_a_run_that_was_stopped_short_of_its_goal_is_taught_up_to_the_stop(lane, tmp_path):
    old, runs = lane
    wide, crash = lane_run(swerve=-0.5), lane_run(swerve=1.2)
    log, lines = write_logbook(tmp_path / "log", old, [wide, crash], stop=(1,))
    assert [own.verdict for own in lines] == ["violation"] * 2
    stopped, crashed = trajcert.read_episodes(old.spec, log)
    new = trajcert.synthesize(old.spec, runs, warmup=[stopped])
    assert not judge(new, stopped.until_stopped()).rang
    assert judge(new, stalled(runs[0], 10)).rang and judge(new, crash).rang
    with pytest.raises(trajcert.InputError, match=r"run-000002.*violation"):
        trajcert.synthesize(old.spec, runs, warmup=[crashed])
    words = "synthesize", write_spec(tmp_path), log, "-o", tmp_path / "c.json"
    assert "--warmup-data" in answer(*words, status=2)["error"]


def test_logged_failures_teach_but_never_test(shift, tmp_path):
    folder = shift[0]
    data = folder / "runs.csv", "--failed", folder / "log"
    made = answer("synthesize", folder / "spec.yaml", *data, "-o", tmp_path / "c.json")
    assert made["caught"]["tried"] == 0 and len(trajcert.load_certificate(tmp_path / "c.json").with_role("taught")) == 9
