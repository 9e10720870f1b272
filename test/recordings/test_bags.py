"""Bags in every form, and what can be wrong with them."""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
import zstandard
from mcap.writer import CompressionType, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

import trajcert
from bag_helpers import STORE, driven, make, ns, odometry, strip_definitions, write_bag
from helpers import answer, lane_run, lane_runs, lane_spec, write_spec
from trajcert import InputError, read_episodes
from trajcert.recordings.reading import read_data

RUN = lane_run(y=0.1)


def same(episodes, *runs):
    return [episode.fingerprint for episode in episodes] == [run.fingerprint for run in runs]


@pytest.mark.parametrize("compression", [None, "file", "message"])
@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_each_storage_with_and_without_metadata(tmp_path, storage, compression):
    bag = write_bag(tmp_path / "bag", driven(RUN), storage, compression).rename(tmp_path / "a bag? #1 100%")
    before = sorted(bag.iterdir())
    assert same(read_episodes(lane_spec(), bag), RUN) and same(read_episodes(lane_spec(), bag / "metadata.yaml"), RUN)
    assert sorted(bag.iterdir()) == before
    file = before[0].rename(bag / before[0].name.replace("bag", "renamed"))
    assert "names other files" in read_data(lane_spec(), bag).notes[0]
    (bag / "metadata.yaml").unlink()
    assert same(read_episodes(lane_spec(), bag), RUN)
    assert same(read_episodes(lane_spec(), file.rename(tmp_path / "no ending")), RUN)


def parts(tmp_path, *pieces):
    folder = tmp_path / "all"
    folder.mkdir(parents=True)
    for number, piece in enumerate(pieces):
        next(write_bag(tmp_path / f"p{number}", piece).glob("*.mcap")).rename(folder / f"rec_{number}.mcap")
    return folder


def test_numbered_files_are_one_recording_only_if_they_follow_on(tmp_path):
    messages = driven(RUN)
    folder = parts(tmp_path, *(messages[i : i + 5] for i in range(0, len(messages), 5)))
    assert same(read_episodes(lane_spec(), folder), RUN)
    runs = lane_runs(12)
    for pause in (0, 60):
        folder = parts(tmp_path / str(pause), *(driven(run, i * pause) for i, run in enumerate(runs)))
        assert same(read_episodes(lane_spec(), folder), *runs)


def test_a_gap_in_the_numbers_of_files_without_metadata_is_noted(tmp_path, caplog):
    folder = parts(tmp_path, *(driven(run) for run in lane_runs(3)))
    sorted(folder.iterdir())[1].unlink()
    assert len(read_episodes(lane_spec(), folder)) == 2 and "lay between them" in caplog.text


def test_a_missing_part_of_a_split_bag_is_an_error(tmp_path):
    folder = parts(tmp_path, driven(RUN)[:30], driven(RUN)[30:])
    listed = "rosbag2_bagfile_information: {relative_file_paths: [rec_0.mcap, rec_1.mcap, rec_2.mcap]}"
    (folder / "metadata.yaml").write_text(listed)
    with pytest.raises(InputError, match=r"lacks rec_2\.mcap"):
        read_episodes(lane_spec(), folder)


def test_the_plain_copy_that_playing_leaves_is_not_another_run(tmp_path):
    bag = write_bag(tmp_path / "bag", driven(RUN), "sqlite3", "file")
    (bag / "bag.db3").write_bytes(
        zstandard.ZstdDecompressor().decompressobj().decompress((bag / "bag.db3.zstd").read_bytes())
    )
    assert same(read_episodes(lane_spec(), bag), RUN)


def foreign_mcap(path, run, **options):
    """Written by the mcap package, with a topic of another encoding beside the odometry."""
    with path.open("wb") as file:
        writer = Writer(file, **options)
        writer.start("", "")
        kind = "nav_msgs/msg/Odometry"
        schema = writer.register_schema(kind, "ros2msg", STORE.generate_msgdef(kind, ros_version=2)[0].encode())
        odom, other = writer.register_channel("/odom", "cdr", schema), writer.register_channel("/notes", "json", 0)
        for _, seconds, message in driven(run):
            writer.add_message(odom, ns(seconds), bytes(STORE.serialize_cdr(message, kind)), 0)
            for _ in range(3):
                writer.add_message(other, ns(seconds), b"{}" * 600, 0)
        writer.finish()
    return path


@pytest.mark.parametrize(
    "options",
    [
        {"chunk_size": 2000},
        {"chunk_size": 9000, "compression": CompressionType.LZ4},
        {"compression": CompressionType.NONE},
        {"use_chunking": False},
    ],
)
def test_a_cut_off_mcap_gives_what_it_has_and_says_so(tmp_path, options):
    path = foreign_mcap(tmp_path / "run.mcap", RUN, **options)
    assert same(read_episodes(lane_spec(), path), RUN)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    reading = read_data(lane_spec(), path)
    (run,) = reading.episodes
    assert 20 < len(run.times) < 61 and np.array_equal(run.states, RUN.states[: len(run.times)])
    assert "cut off" in reading.notes[0] and run.lost


def test_messages_still_in_the_write_ahead_log_are_read(tmp_path):
    bag = write_bag(tmp_path / "bag", driven(RUN)[:-1], "sqlite3")
    last = bytes(STORE.serialize_cdr(driven(RUN)[-1][2], "nav_msgs/msg/Odometry"))
    with closing(sqlite3.connect(bag / "bag.db3")) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("INSERT INTO messages (topic_id, timestamp, data) VALUES (1, ?, ?)", (ns(3), last))
        database.commit()
        crashed = shutil.copytree(bag, tmp_path / "crashed")
    assert same(read_episodes(lane_spec(), crashed), RUN)


@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.parametrize("damage", [b"", b"rubbish", b"SQLite format 3\0" + b"x" * 5000, b"#ROSBAG V2.0\n"])
def test_one_unreadable_bag_is_named_and_stops_the_command(tmp_path, damage, jobs):
    write_bag(tmp_path / "data" / "good", driven(RUN))
    (tmp_path / "data" / "bad.db3").write_bytes(damage)
    words = ("extract", write_spec(tmp_path), tmp_path / "data", "-o", tmp_path / "out.csv", "--jobs", jobs)
    assert "bad.db3: cannot be read" in answer(*words, status=2)["error"]
    assert not (tmp_path / "out.csv").exists()


def test_jobs_and_a_cluster_give_the_same_runs_and_verdicts(tmp_path, lane_file):
    distributed = pytest.importorskip("distributed")
    runs = lane_runs(12)
    for number, run in enumerate(runs):
        write_bag(tmp_path / f"robot{number}" / "bag", driven(run))
    readings = [read_episodes(lane_spec(), tmp_path, jobs=jobs) for jobs in (1, 2)]
    with distributed.LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        readings.append(read_episodes(lane_spec(), tmp_path, scheduler=cluster.scheduler_address))
        write_bag(tmp_path / "robot_crash" / "bag", driven(lane_run(swerve=1.2)))
        ways = ("--jobs", 1), ("--jobs", 2), ("--scheduler", cluster.scheduler_address)
        first, *others = (answer("verify", lane_file, tmp_path, *way, status=1) for way in ways)
    assert others == [first, first] and [run["verdict"] for run in first["runs"]] == ["ok"] * 12 + ["violation"]
    assert all(same(episodes, *runs) for episodes in readings)
    assert len({tuple(run.id for run in episodes) for episodes in readings}) == 1
    assert len({run.id for run in readings[0]}) == 12


def custom_bag(tmp_path):
    store = get_typestore(Stores.ROS2_JAZZY)
    store.register(get_types_from_msg("float64 x\nfloat64 y", "acme/msg/Spot"))
    store.register(get_types_from_msg("uint64 timestamp\nSpot spot", "acme/msg/State"))
    messages = [
        ("/state", 2 * t, make("acme/State", round(t * 1e6), make("acme/Spot", *state, store=store), store=store))
        for t, state in zip(RUN.times, RUN.states, strict=True)
    ]
    return write_bag(tmp_path / "bag", messages + driven(RUN), "sqlite3", store=store)


CUSTOM = {
    "state": {name: {"topic": "/state", "field": f"spot.{name}"} for name in "xy"},
    "time": {"field": "timestamp", "scale": 1e-6},
}


def test_custom_types_from_the_bag_or_from_message_paths(tmp_path):
    bag = custom_bag(tmp_path)
    assert same(read_episodes(lane_spec(**CUSTOM), bag), RUN)
    strip_definitions(bag)
    assert same(read_episodes(lane_spec(), bag), RUN)
    with pytest.raises(InputError, match=r"no definition of acme/msg/State.*message_paths"):
        read_episodes(lane_spec(**CUSTOM), bag)
    (tmp_path / "msg").mkdir()
    (tmp_path / "msg/State.msg").write_text("# In microseconds.\r\nuint64 timestamp\r\nSpot spot\r\n")
    (tmp_path / "msg/Spot.msg").write_text("float64 x\nfloat64 y\n")
    spec = trajcert.load_spec(write_spec(tmp_path, **CUSTOM, message_paths=["msg"]))
    trajcert.synthesize(spec, lane_runs(12)).save(tmp_path / "c.json")
    shutil.rmtree(tmp_path / "msg")
    assert answer("verify", tmp_path / "c.json", bag)["runs"][0]["verdict"] == "ok"


@pytest.mark.parametrize(("spot", "digests"), [("float32 x\nfloat32 y", False), ("float64 y\nfloat64 x", True)])
def test_a_definition_of_another_version_is_refused(tmp_path, spot, digests):
    bag = strip_definitions(custom_bag(tmp_path), digests)
    definitions = {"acme/State": "uint64 timestamp\nSpot spot", "acme/Spot": spot}
    with pytest.raises(InputError, match="of another version"):
        read_episodes(lane_spec(**CUSTOM, definitions=definitions), bag)


def test_a_change_of_frame_is_an_error_within_a_bag_and_between_bags(tmp_path):
    elsewhere = [("/odom", 9.0, odometry(9.0, 0, frame="map"))]
    with pytest.raises(InputError, match=r"frame_id.*`odom`.*`map`"):
        read_episodes(lane_spec(), write_bag(tmp_path / "mixed", driven(RUN) + elsewhere))
    with pytest.raises(InputError, match="frame_id `map`, but `odom`"):
        read_episodes(lane_spec(), write_bag(tmp_path / "a", driven(RUN)), write_bag(tmp_path / "b", elsewhere))


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ({"topic": "/odon", "field": "pose.pose.position.x"}, "no topic `/odon`. Did you mean `/odom`"),
        ({"topic": "/odom", "field": "pose.position.x"}, "Did you mean `pose.pose.position.x`"),
        ({"topic": "/odom", "field": "pose.pose.orientation"}, "add `as: yaw`"),
        ({}, "state.x: names no topic"),
    ],
)
def test_a_wrong_source_names_the_nearest_right_one(tmp_path, source, words):
    with pytest.raises(InputError, match=words):
        read_episodes(lane_spec(state={"x": source, "y": source}), write_bag(tmp_path / "bag", driven(RUN)))
