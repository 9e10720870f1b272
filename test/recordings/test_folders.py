"""Every file in a folder is read, or named."""

import os

import pytest

from helpers import answer, command, lane_run, lane_runs, lane_spec, write_buffer, write_certificate, write_spec
from trajcert.errors import InputError
from trajcert.recordings.reading import read_data

MDF = b"MDF     4.10" + bytes(100)


def write_run(path, run, encoding="utf-8"):
    rows = [f"{t} {x} {y}\n" for t, (x, y) in zip(run.times, run.states, strict=True)]
    path.write_text("# timestamp x y\n" + "".join(rows), encoding)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "runs").mkdir()
    for run in lane_runs(20):
        write_run(tmp_path / "runs" / f"{run.id}.txt", run)
    return tmp_path / "runs"


@pytest.mark.parametrize(("name", "encoding"), [("a.tum", "utf-8"), ("a.log", "utf-16"), ("a", "utf-8-sig")])
def test_a_table_is_read_whatever_its_name(folder, name, encoding):
    write_run(folder / name, lane_run(swerve=1.2), encoding)
    result = answer("verify", write_certificate(folder.parent), folder, status=1)
    assert (len(result["runs"]), result["failed"], result["notes"]) == (21, 1, [])


def test_a_damaged_table_is_an_error_whatever_its_name(folder):
    (folder / "a.log").write_text("timestamp x y\n0 0 0\n0.1 0 0\n0.2 0 0\n0.3 0")
    with pytest.raises(InputError, match="cut off"):
        read_data(lane_spec(), folder)


def test_each_file_that_is_not_read_is_named_once(folder):
    others = {
        "run.mf4": MDF,
        "launch.log": b"[INFO] [1700000000.123456789] [amcl]: 12 of 20\n" * 9,
        "cloud.pcd": b"FIELDS x y z\nDATA ascii\n" + b"0.5 1.5 2.5\n" * 9,
        "README": b"Runs of the lane.\n",
        ".hidden.csv": b"t,x,y\n0,0,0\n",
        "buffer/extra.csv": b"t,x,y\n0,0,0\n",
    }
    write_buffer(lane_spec(), folder / "buffer", [lane_run()])
    for name, content in others.items():
        (folder / name).write_bytes(content)
    os.mkfifo(folder / "pipe")
    reading = read_data(lane_spec(), folder)
    assert len(reading.episodes) == 21
    assert sorted(note.split(": not read")[0] for note in reading.notes) == sorted(
        str(folder / name) for name in [*others, "pipe"]
    )
    assert answer("inspect", folder)["streams"]


def test_a_thousand_pictures_share_one_note_and_hide_no_other_file(folder):
    for number in range(1000):
        (folder / f"frame{number}.png").write_bytes(b"\x89PNG\r\n\x1a\n\0")
    (folder / "run.mf4").write_bytes(MDF)
    pictures, other = read_data(lane_spec(), folder).notes
    assert "999 other `.png` files" in pictures and "run.mf4" in other


@pytest.mark.usefixtures("brief_training")
def test_every_command_names_what_it_did_not_read(folder, tmp_path):
    (folder / "run.mf4").write_bytes(MDF)
    spec, certificate = write_spec(tmp_path, synthesis={"learner": "tube"}), tmp_path / "c.json"
    for words in (
        ("inspect", folder),
        ("init", folder, "-o", tmp_path / "draft.yaml"),
        ("extract", spec, folder, "-o", tmp_path / "runs.csv"),
        ("synthesize", spec, folder, "-o", certificate),
        ("verify", certificate, folder),
        ("audit", certificate, folder),
        ("report", certificate, folder, "-o", tmp_path / "report.html"),
    ):
        result = command(*words, "--json")
        assert "run.mf4: not read" in result.stdout and "run.mf4: not read" in result.stderr, words[0]
