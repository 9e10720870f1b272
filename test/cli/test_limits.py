"""Input past a limit gets exit status 2 and our own words, under a cap on memory."""

import os
import resource
import subprocess
import sys
import weakref

import pytest
from PIL import Image

import trajcert
from bag_helpers import driven, write_bag
from helpers import LANE, command, lane_run, lane_runs, lane_spec, write_spec
from trajcert import limits
from trajcert.assess import verification
from trajcert.recordings import verifying as fleet
from trajcert.recordings.tables.writer import to_csv

CAP = 2 * 10**9
MANY = [f"s{number}" for number in range(257)]


def refusal(*words):
    done = subprocess.run(
        [sys.executable, "-m", "trajcert", *map(str, words)],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP)),
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2 and "Traceback" not in done.stderr, done.stderr
    return done.stderr


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"state": MANY, "domain": {name: [0, 1] for name in MANY}}, "257 entries, which passes the limit of 256"),
        ({"horizon": 1e7}, "passes the limit of 1,000,000"),
        ({"unsafe": {"inequality": "x" + "+1" * 201 + ">9"}}, "the limit of 200 nested operations"),
        ({"synthesis": {"hidden": [513]}}, "passes the limit of 512"),
        ({"synthesis": {"hidden": [4] * 7}}, "7 entries, which passes the limit of 6"),
    ],
)
def test_a_spec_s_counts(tmp_path, changes, words):
    result = command("synthesize", write_spec(tmp_path, **changes), tmp_path, "-o", tmp_path / "c.json")
    assert result.exit_code == 2 and words in result.stderr


def test_a_spec_with_too_many_values(tmp_path):
    (tmp_path / "spec.yaml").write_text("state: [" + "1," * 450_000 + "]")
    assert "100,000 values" in refusal("synthesize", tmp_path / "spec.yaml", tmp_path, "-o", tmp_path / "c.json")


def test_a_map_with_too_many_cells(tmp_path):
    Image.new("1", (10_001, 10_000)).save(tmp_path / "map.png")
    rules = "image: map.png\nresolution: 1\norigin: [0, 0, 0]\nnegate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196"
    (tmp_path / "map.yaml").write_text(rules)
    spec = write_spec(tmp_path, unsafe={"map": {"file": "map.yaml", "axes": list(LANE["state"])}})
    assert "100,000,000 cells" in refusal("synthesize", spec, tmp_path, "-o", tmp_path / "c.json")


def test_a_certificate_that_is_too_large(tmp_path):
    with (tmp_path / "c.json").open("wb") as file:
        file.truncate(5 * 10**9)
    assert "100,000,000 bytes" in refusal("verify", tmp_path / "c.json", tmp_path)


def test_a_message_definition_may_have_ten_megabytes(tmp_path):
    (tmp_path / "acme/msg").mkdir(parents=True)
    spec, line = write_spec(tmp_path, message_paths=["acme"]), "#" * 99 + "\n"
    (tmp_path / "acme/msg/Big.msg").write_text("float64 x\n" + line * 90_000)
    assert trajcert.load_spec(spec).definitions == {"acme/Big": "float64 x"}
    (tmp_path / "acme/msg/Big.msg").write_text("float64 x\n" + line * 100_000)
    with pytest.raises(trajcert.InputError, match="10,000,000 bytes"):
        trajcert.load_spec(spec)


def test_running_out_of_memory_is_not_a_failed_run(lane_file, tmp_path, monkeypatch):
    monkeypatch.setattr(fleet, "verify_data", lambda *_: bytearray(1 << 60))
    result = command("verify", lane_file, tmp_path)
    assert result.exit_code == 2 and "does not fit in memory" in result.stderr


def test_verify_holds_one_recording_at_a_time(lane, tmp_path, monkeypatch):
    alive, most = weakref.WeakSet(), []

    def judge(certificate, episode):
        alive.add(episode)
        most.append(len(alive))
        return verification.judge_alone(certificate, episode)

    for run in lane_runs(5):
        (tmp_path / f"{run.id}.csv").write_text(to_csv(lane_spec(), [run]))
    monkeypatch.setattr(fleet, "judge_alone", judge)
    assert len(fleet.verify_data(lane[0], tmp_path)[0].runs) == 5 and most == [1] * 5


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_a_bag_s_index_shows_that_its_run_is_too_long(tmp_path, monkeypatch, storage):
    bag = write_bag(tmp_path / "bag", driven(lane_run()), storage)
    monkeypatch.setattr(limits, "EPISODE_ROWS", 61)
    assert len(trajcert.read_episodes(lane_spec(), bag)[0].times) == 61
    monkeypatch.setattr(limits, "EPISODE_ROWS", 60)
    with pytest.raises(trajcert.InputError, match=r"bag.*The run on /odom passes the limit of 60 states"):
        trajcert.read_episodes(lane_spec(), bag)


def test_the_command_keeps_numpy_to_one_thread():
    program = (
        "import atexit, threadpoolctl, trajcert.cli\n"
        "atexit.register(lambda: print({pool['num_threads'] for pool in threadpoolctl.threadpool_info()}))\n"
        "trajcert.cli.main()"
    )
    env = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    words = [sys.executable, "-c", program, "bound", "--episodes", "100", "--levels", "1"]
    done = subprocess.run(words, env=env, capture_output=True, text=True)
    assert done.returncode == 0 and done.stdout.endswith("{1}\n"), done
