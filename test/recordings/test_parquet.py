"""Parquet files and LeRobot data sets."""

import pickle
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from format_helpers import damaged, spec_of
from lerobot_helpers import PAIRS, T, data_set
from trajcert import limits
from trajcert.errors import InputError
from trajcert.recordings.discovery import discover
from trajcert.recordings.reading import read_data
from trajcert.survey.recordings import survey

NS = 1_700_000_000 * 10**9 + np.arange(20) * 10**8


def read(tmp_path, columns, column="x", **options):
    pq.write_table(pa.table(columns), tmp_path / "run.parquet", row_group_size=7, **options)
    return read_data(spec_of({"x": {"column": column}}), tmp_path / "run.parquet").episodes


def is_right(run):
    return not run.lost and run.times == pytest.approx(T, abs=1e-6) and run.states[:, 0] == pytest.approx(T, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "values", "column"),
    [
        ("x", T, "x"),
        ("x", [Decimal(str(x)) for x in T], "x"),
        ("x", pa.array([f" {x}" for x in T]).dictionary_encode(), "x"),
        ("observation.state", pa.array(PAIRS, pa.list_(pa.float32())), "observation.state[1]"),
        ("s", pa.array(PAIRS, pa.list_(pa.float64(), 2)), "s[1]"),
        ("s", pa.array(PAIRS, pa.large_list(pa.float64())), "s[1]"),
        ("s", pa.FixedShapeTensorArray.from_numpy_ndarray(np.array(PAIRS)), "s[1]"),
        ("s", [[[9.0], pair] for pair in PAIRS], "s[1][1]"),
        ("scan", [[0.0] * 700 + [x] for x in T], "scan[700]"),
        ("pose", [{"id": "a", "position": {"y": 5.0, "x": x}} for x in T], "pose.position.x"),
        ("arm", [{"joints": [{"v": 1, "q": q} for q in pair]} for pair in PAIRS], "arm.joints[1].q"),
    ],
)
def test_columns_of_each_shape(tmp_path, name, values, column):
    others = {"picture": [{"bytes": b"\xff", "path": "a"}] * 20}
    others["tags"] = pa.array([[("a", 1)]] * 20, pa.map_(pa.string(), pa.int8()))
    (run,) = read(tmp_path, {**others, "t": T, name: values}, column)
    assert is_right(run) and run.id == "run"
    assert name == "scan" or any(column in stream.fields for stream in survey(tmp_path).streams)


@pytest.mark.parametrize(
    "times",
    [
        pa.array(T, pa.float32()),
        pa.array(NS),
        pa.array(NS // 1000, pa.timestamp("us", "Europe/Berlin")),
        pa.array(np.arange(20) * 100, pa.duration("ms")),
    ],
)
def test_times_of_each_type(tmp_path, times):
    assert is_right(read(tmp_path, {"timestamp": times, "x": T})[0])


def test_a_short_or_absent_array_shifts_no_value(tmp_path):
    (run,) = read(tmp_path, {"t": T, "s": [*PAIRS[:3], [7.0], None, *PAIRS[5:]]}, "s[1]")
    assert run.states[:, 0].tolist() == T[:3] + T[5:]


def test_a_column_that_is_not_in_use_is_not_read(tmp_path):
    read(tmp_path, {"t": T, "x": T, "other": T})
    path = tmp_path / "run.parquet"
    content, at = bytearray(path.read_bytes()), pq.read_metadata(path).row_group(0).column(2).data_page_offset
    content[at : at + 20] = bytes(20)
    path.write_bytes(content)
    assert is_right(read_data(spec_of({"x": {}}), path).episodes[0])
    with pytest.raises(InputError, match="cannot be read as Parquet"):
        read_data(spec_of({"other": {}}), path)


@pytest.mark.parametrize(("limit", "value"), [("EPISODE_ROWS", 19), ("ARRAY_VALUES", 39)])
def test_a_file_past_a_limit_is_refused_from_its_footer(tmp_path, monkeypatch, limit, value):
    monkeypatch.setattr(limits, limit, value)
    monkeypatch.delattr(pq.ParquetFile, "read")
    with pytest.raises(InputError, match=f"limit (is|of) {value}"):
        read(tmp_path, {"t": T, "s": PAIRS}, "s[1]")


def test_a_damaged_file_gives_the_right_run_or_our_error(tmp_path):
    read(tmp_path, {"t": T, "s": PAIRS}, "s[1]", write_page_checksum=True)
    path, spec, refused = tmp_path / "run.parquet", spec_of({"x": {"column": "s[1]"}}), 0
    for content in damaged(path.read_bytes(), 300):
        path.write_bytes(content)
        try:
            (run,) = read_data(spec, path).episodes
        except InputError:
            refused += 1
        else:
            assert is_right(run)
    assert 100 < refused < 300


def test_no_damaged_byte_of_the_footer_ends_the_process(tmp_path):
    read(tmp_path, {"t": T, "s": PAIRS}, "s[1]", store_schema=False)
    path, spec, refused = tmp_path / "run.parquet", spec_of({"x": {"column": "s[1]"}}), 0
    content = path.read_bytes()
    for at in range(len(content) - 8 - int.from_bytes(content[-8:-4], "little"), len(content)):
        for flip in (0x02, 0x10):
            path.write_bytes(content[:at] + bytes([content[at] ^ flip]) + content[at + 1 :])
            try:
                read_data(spec, path)
            except InputError:
                refused += 1
    assert refused > 100


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("column", ["observation.state[1]", "observation.state[lift.pos]", "lift.pos"])
def test_a_lerobot_data_set_is_read_as_it_is(tmp_path, version, column):
    reading = read_data(spec_of({"x": {"column": column}}), data_set(tmp_path, version))
    assert [run.id for run in reading.episodes] == ["0", "1", "2"] and all(map(is_right, reading.episodes))
    (note,) = reading.notes
    assert note.startswith(f"{tmp_path / 'videos'}: not read") and "pictures" in note


@pytest.mark.parametrize(
    ("names", "listed"),
    [
        ({"motors": ["a", "b"]}, "b"),
        ({"b": 1, "a": 0}, "b"),
        ({"arm": ["a"], "hand": ["b"]}, "b"),
        ({"robot": {"arm": {"a": 0}, "hand": [["b"]]}}, "b"),
        ({"left": ["a"], "right": ["a"]}, "right.a"),
        ({"arm": ["a"], "hand": ["b", "c"]}, 1),
        (["0", "b"], "b"),
        (["state"], 1),
        (["a", "a"], 1),
        (["1", "0"], 1),
        (None, 1),
    ],
)
def test_the_names_of_states_come_from_the_metadata_if_they_fit(tmp_path, names, listed):
    fields = {
        name: one for stream in survey(data_set(tmp_path, 3, names)).streams for name, one in stream.fields.items()
    }
    assert fields[f"observation.state[{listed}]"].values.high == 1.9


@pytest.mark.parametrize("column", ["right.grip", "observation.state[right.grip]", "observation.state[1]"])
def test_a_name_in_two_groups_is_read_with_its_group(tmp_path, column):
    folder = data_set(tmp_path, 3, {"left": ["grip"], "right": ["grip"]})
    assert is_right(read_data(spec_of({"x": {"column": column}}), folder).episodes[0])
    with pytest.raises(InputError, match="grip"):
        read_data(spec_of({"x": {"column": "grip"}}), folder)


def test_a_data_set_that_lacks_a_file_or_its_content_says_so(tmp_path):
    path = data_set(tmp_path, 2) / "data/chunk-000/episode_000001.parquet"
    path.write_text("version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 5\n")
    with pytest.raises(InputError, match="git lfs pull"):
        discover(tmp_path)
    path.unlink()
    assert "has 40 rows, but its meta/info.json counts 60" in discover(tmp_path)[1][1]


def test_a_file_of_a_data_set_can_be_read_elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(data_set(tmp_path, 2) / "data/chunk-000")
    sent = pickle.dumps(discover("episode_000002.parquet")[0][0].absolute())
    monkeypatch.chdir(tmp_path)
    assert is_right(pickle.loads(sent).read(spec_of({"lift_pos": {}})).episodes[0])
