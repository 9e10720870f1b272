"""An mcap of JSON messages is read, and a file that cannot be read is named for what it is."""

import gzip
import io
import tarfile
import zipfile

import numpy as np
import pytest

from format_helpers import damaged, spec_of
from json_helpers import mcap, pose, stamp
from trajcert.errors import InputError
from trajcert.recordings.discovery import discover
from trajcert.recordings.reading import read_data
from trajcert.survey.recordings import survey

T = (np.arange(20) / 10).tolist()
TABLE = "t,x\n" + "".join(f"{t},{t}\n" for t in T)


def read(path, field="x", **source):
    (run,) = read_data(spec_of({"x": {"topic": "/pose", "field": field} | source}), path).episodes
    return run


@pytest.mark.parametrize(
    ("make", "field"),
    [
        (lambda t: {"x": t or 0}, "x"),
        (lambda t: t, "data"),
        (lambda t: {"X": [{"speed m/s": t}]}, "X[0].speed_m_s"),
        (lambda t: {"name": ["a", "b"], "position": [9, t]}, "position[b]"),
        (lambda t: {"x": t} | ({"event": "go"} if t == 1 else {}), "x"),
    ],
)
@pytest.mark.parametrize("schema", ["Pose", None])
def test_json_messages_are_timed_by_the_log(tmp_path, make, field, schema):
    run = read(mcap(tmp_path, map(make, T), schema), field)
    assert run.times == pytest.approx(T) and run.states[:, 0].tolist() == T and not run.lost
    assert survey(tmp_path).streams[0].fields[field].values.high == 1.9


def test_foxgloves_stamp_frame_and_quaternion(tmp_path):
    run = read(mcap(tmp_path, map(pose, T), step=9 * 10**7), "pose.orientation", **{"as": "yaw"})
    assert run.times == pytest.approx(T) and run.states[:, 0] == pytest.approx(T) and run.frames == {"pose": "map"}


@pytest.mark.parametrize(
    ("schema", "wrap"),
    [("foxglove.FrameTransform", lambda link: link), ("foxglove.FrameTransforms", lambda link: {"transforms": [link]})],
)
def test_foxgloves_transforms_are_tf(tmp_path, schema, wrap):
    link = {"parent_frame_id": "map", "child_frame_id": "base", "rotation": {"x": 0, "y": 0, "z": 0, "w": 1}}
    links = [wrap(link | {"timestamp": stamp(t), "translation": {"x": t, "y": 0, "z": 0}}) for t in T]
    run = read(mcap(tmp_path, links, schema, topic="/tf"), "translation.x", topic=None, frame="base", **{"in": "map"})
    assert run.times == pytest.approx(T) and run.states[:, 0] == pytest.approx(T)


@pytest.mark.parametrize(
    ("odd", "cause"), [({"x": "far"}, "not a number"), ({"x": [1]}, "not a number"), ({}, "No field")]
)
def test_a_later_message_of_another_shape_is_checked_too(tmp_path, odd, cause):
    path = mcap(tmp_path, [{"x": t, "y": 1} for t in T * 2] + [odd])
    with pytest.raises(InputError, match=cause):
        read(path)
    assert survey(path).streams[0].messages == 41


def test_null_is_an_unknown_value(tmp_path):
    assert np.isnan(read(mcap(tmp_path, [{"x": None if t == 1 else t} for t in T])).states[10, 0])


def test_a_damaged_json_mcap_gives_the_right_values_or_our_error(tmp_path):
    path, refused = mcap(tmp_path, map(pose, T)), 0
    for content in damaged(path.read_bytes(), 200):
        path.write_bytes(content)
        try:
            run = read(path, "pose.position.x")
        except InputError:
            refused += 1
        else:
            assert run.states[:, 0].tolist() == (T[: len(run.times)] if run.lost else T)
    assert 50 < refused < 200


def test_another_encoding_is_named_with_a_way_to_convert_it(tmp_path):
    with pytest.raises(InputError, match=r"`flatbuffer`.*export them as CSV"):
        read(mcap(tmp_path, T, encoding="flatbuffer"))


def written(write):
    write(file := io.BytesIO())
    return file.getvalue()


def zipped(file, name):
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(name, TABLE)


def tarred(file):
    with tarfile.open(fileobj=file, mode="w") as archive:
        (member := tarfile.TarInfo("run.csv")).size = len(TABLE)
        archive.addfile(member, io.BytesIO(TABLE.encode()))


FOREIGN = {
    "archive. Unpack": written(lambda file: zipped(file, "run.csv")),
    "an archive. Unpack": gzip.compress(TABLE.encode()),
    "is an archive. Unpack": written(tarred),
}


@pytest.mark.parametrize("said", FOREIGN)
def test_a_file_that_cannot_be_read_is_named_by_its_content(tmp_path, said):
    (tmp_path / "good.csv").write_text(TABLE)
    (tmp_path / "other.bin").write_bytes(FOREIGN[said])
    (_,), (note,) = discover(tmp_path)
    assert said in note
    with pytest.raises(InputError, match=said):
        discover(tmp_path / "other.bin")
    (tmp_path / "other.bin").rename(tmp_path / "other.csv")
    with pytest.raises(InputError, match=said):
        discover(tmp_path)


def test_text_with_a_foreign_ending_is_still_a_table(tmp_path):
    (tmp_path / "run.mat").write_text(TABLE)
    assert len(read_data(spec_of({"x": {}}), tmp_path / "run.mat").episodes[0].times) == 20
