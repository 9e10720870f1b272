"""An mcap of Protobuf messages is read by its own descriptors."""

import sys

import numpy as np
import pytest

from format_helpers import spec_of
from json_helpers import protobuf_mcap
from trajcert.errors import InputError
from trajcert.recordings.reading import read_data
from trajcert.survey.recordings import survey

T = (np.arange(20) / 10).tolist()


def read(path, field, **source):
    (run,) = read_data(spec_of({"x": {"topic": "/pose", "field": field} | source}), path).episodes
    return run


@pytest.mark.parametrize(
    ("make", "field"),
    [
        (lambda t: {"position": {"x": t}}, "position.x"),
        (lambda t: {"q": [9, t]}, "q[1]"),
        (lambda t: {"range": t}, "range"),
        (lambda t: {"loads": {"left": 9, "right": t}}, "loads[right].value"),
    ],
)
def test_fields_are_read_with_their_zeros_and_timed_by_their_stamps(tmp_path, make, field):
    run = read(protobuf_mcap(tmp_path / "a.mcap", [make(t) | {"timestamp": t} for t in T]), field)
    assert run.times == pytest.approx(T) and run.states[:, 0].tolist() == T and not run.lost
    assert survey(tmp_path).streams[0].fields[field].values.high == 1.9


@pytest.mark.parametrize("field", ["position.x", "range"])
def test_what_is_not_set_is_unknown_and_no_stamp_means_the_log_time(tmp_path, field):
    messages = [{} if t == 1 else {"position": {"x": t}, "range": t} for t in T]
    run = read(protobuf_mcap(tmp_path / "a.mcap", messages), field)
    assert np.flatnonzero(np.isnan(run.states)).tolist() == [10] and run.times == pytest.approx(0.9 * np.array(T))


def test_an_enum_has_a_number_and_a_name(tmp_path):
    path = protobuf_mcap(tmp_path / "a.mcap", [{"range": t, "mode": number % 2} for number, t in enumerate(T)])
    assert read(path, "mode").states[:, 0].tolist() == [0, 1] * 10
    assert read(path, "range", where={"mode_name": "IDLE"}).states[:, 0].tolist() == T[::2]


def test_a_frame_transform_is_tf(tmp_path):
    link = {"parent_frame_id": "map", "child_frame_id": "base", "rotation": {"w": 1}}
    links = [link | {"timestamp": t, "translation": {"x": t}} for t in T]
    path = protobuf_mcap(tmp_path / "a.mcap", links, "foxglove.FrameTransform", "/tf")
    run = read(path, "translation.x", topic=None, frame="base", **{"in": "map"})
    assert run.times == pytest.approx(T) and run.states[:, 0] == pytest.approx(T)
    assert "tf: base in map" in [stream.name for stream in survey(path).streams]


@pytest.mark.parametrize("descriptors", [b"", b"\xff\xff"])
def test_a_schema_without_the_type_is_refused(tmp_path, descriptors):
    with pytest.raises(InputError, match=r"does not define `foxglove\.State`"):
        read(protobuf_mcap(tmp_path / "a.mcap", [{}], descriptors=descriptors), "range")


def test_without_the_library_the_error_says_how_to_install_it(tmp_path, monkeypatch):
    path = protobuf_mcap(tmp_path / "a.mcap", [{}])
    monkeypatch.setitem(sys.modules, "google.protobuf", None)
    with pytest.raises(InputError, match="pip install protobuf"):
        read(path, "range")
