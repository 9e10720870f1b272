"""The parts of a split bag are one recording, and separate recordings stay separate."""

import numpy as np
import pytest
import zstandard
from rosbags.rosbag1 import Writer

from bag_helpers import STORE, driven, ns, odometry, write_bag
from helpers import lane_run, lane_spec
from trajcert import InputError
from trajcert.recordings.reading import read_data

RUN, OTHER = lane_run(y=0.1), lane_run(y=-0.1)
NAMINGS = {
    "up to Jazzy": "rec_{n}.mcap",
    "with no name": "rosbag2_2026_03_01-10_00_00_{n}.db3",
    "after Jazzy": "{n}_rec_2026_03_01-10_{minute:02}_{second}.mcap",
    "compressed": "{n}_rec_2026_03_01-10_{minute:02}_{second}.db3.zstd",
    "ROS 1": "rec_2026-03-01-10-{minute:02}-{second}_{n}.bag",
    "ROS 1 with no name": "2026-03-01-10-{minute:02}-{second}_{n}.bag",
}


def write_part(path, messages):
    if path.suffix == ".bag":
        with Writer(path) as writer:
            connection = writer.add_connection("/odom", "nav_msgs/msg/Odometry", typestore=STORE)
            for _, seconds, message in messages:
                writer.write(connection, ns(seconds), STORE.serialize_ros1(message, message.__msgtype__))
        return path
    storage, ending = ("sqlite3", "db3") if ".db3" in path.name else ("mcap", "mcap")
    data = next(write_bag(path.parent.parent / f"source of {path.name}", messages, storage).glob(f"*.{ending}"))
    path.write_bytes(zstandard.compress(data.read_bytes()) if path.suffix == ".zstd" else data.read_bytes())
    return path


def pieces(messages, number=3):
    return [[messages[i] for i in part] for part in np.array_split(range(len(messages)), number)]


def split(folder, naming, parts, minute=0):
    names = [NAMINGS[naming].format(n=n, minute=minute, second=10 + 2 * n) for n in range(len(parts))]
    return [write_part(folder / name, part) for name, part in zip(names, parts, strict=True)]


def list_in_metadata(files):
    names = ", ".join(file.name for file in files)
    (files[0].parent / "metadata.yaml").write_text(f"rosbag2_bagfile_information: {{relative_file_paths: [{names}]}}")


def reads_as(data, *runs):
    return [run.fingerprint for run in read_data(lane_spec(), data).episodes] == [run.fingerprint for run in runs]


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "bag").mkdir()
    return tmp_path / "bag"


@pytest.mark.parametrize("naming", NAMINGS)
def test_parts_without_metadata_are_one_run_in_a_folder_or_named_one_by_one(folder, naming):
    files = split(folder, naming, pieces(driven(RUN), 12))
    assert reads_as(folder, RUN) and reads_as(files[::-1], RUN) and reads_as([*files, folder, files[3]], RUN)


@pytest.mark.parametrize("order", [(1, 0, 2), (2, 1, 0)])
def test_parts_are_read_in_the_order_of_their_times(folder, order):
    files = split(folder, "up to Jazzy", [pieces(driven(RUN))[n] for n in order])
    assert reads_as(folder, RUN)
    for listed in (files, files[::-1], [*files, files[0]], files[:2]):
        list_in_metadata(listed)
        assert reads_as(folder, RUN) and reads_as(files, RUN) and reads_as(sorted(folder.iterdir()), RUN)


@pytest.mark.parametrize("metadata", [False, True])
def test_a_clock_that_is_reset_within_a_part_leaves_them_in_the_order_of_their_numbers(folder, metadata):
    files = split(folder, "after Jazzy", pieces(driven(RUN, 5) + driven(OTHER)))
    if metadata:
        list_in_metadata(files[::-1])
    assert reads_as(folder, RUN, OTHER)


@pytest.mark.parametrize("naming", ["after Jazzy", "ROS 1"])
@pytest.mark.parametrize("pause", [0.05, 60])
def test_two_recordings_of_one_name_in_a_folder_are_two_runs(folder, naming, pause):
    first = split(folder, naming, pieces(driven(RUN)))
    second = split(folder, naming, pieces(driven(OTHER, RUN.times[-1] + pause)), minute=1)
    assert reads_as(folder, RUN, OTHER) and reads_as(first + second, RUN, OTHER)
    if naming == "after Jazzy":
        list_in_metadata(first)
        assert reads_as(folder, RUN, OTHER)


def test_recordings_of_other_names_do_not_keep_the_parts_apart(folder):
    split(folder, "up to Jazzy", pieces(driven(RUN)))
    write_part(folder / "single.mcap", driven(OTHER, RUN.times[-1] + 0.05))
    assert reads_as(folder, RUN, OTHER)


@pytest.mark.parametrize("naming", ["after Jazzy", "with no name"])
def test_a_silence_does_not_divide_parts_that_only_a_recorder_names_so(folder, naming):
    split(folder, naming, [driven(RUN)[:10], driven(RUN)[40:]])
    assert len(read_data(lane_spec(), folder).episodes) == 1


def test_the_parts_of_a_slow_topic_follow_on(folder):
    split(folder, "up to Jazzy", pieces([("/odom", t, odometry(t, t / 100)) for t in range(12)]))
    (run,) = read_data(lane_spec(horizon=20, max_gap=2), folder).episodes
    assert len(run.times) == 12


@pytest.mark.parametrize("naming", NAMINGS)
def test_a_missing_part_is_refused_and_a_missing_start_is_noted(folder, naming):
    files = split(folder, naming, pieces(driven(RUN), 4))
    notes = read_data(lane_spec(), files[1:]).notes
    assert any("starts with part 1" in note for note in notes)
    files[2].unlink()
    with pytest.raises(InputError, match="missing"):
        read_data(lane_spec(), folder)


def test_some_of_the_listed_parts_are_one_run_with_a_note(folder):
    list_in_metadata(files := split(folder, "up to Jazzy", pieces(driven(RUN))))
    reading = read_data(lane_spec(), files[:2])
    assert len(reading.episodes) == 1 and "2 of the 3 parts" in reading.notes[0]
