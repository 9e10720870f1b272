"""Definitions and encodings as rosbag2 and DDS write them."""

import random
import re
import shlex
import sqlite3
import struct
from contextlib import closing
from pathlib import Path

import pytest
from mcap.writer import Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from bag_helpers import STORE, goals, make, ns, write_bag
from format_helpers import spec_of
from trajcert import InputError, read_episodes
from trajcert.messages.fields import compile_number
from trajcert.messages.tf_tree import links_of
from trajcert.messages.values import compile_where
from trajcert.recordings.bags.decoding import Decoder
from trajcert.recordings.formats.base import Topic
from trajcert.spec.sources import read_definitions
from trajcert.survey.recordings import survey

CDR = b"\0\1\0\0"


def section(kind, name, text):
    return f"{'=' * 80}\n{kind}: {name}\n{text}\n"


def write_mcap(path, topics):
    """`topics` has each topic's type, definition and (seconds, bytes)."""
    with path.open("wb") as file:
        writer, rows = Writer(file), []
        writer.start("ros2")
        for name, (kind, definition, messages) in topics.items():
            encoding = "ros2idl" if "IDL: " in definition else "ros2msg" if definition else "unknown"
            channel = writer.register_channel(name, "cdr", writer.register_schema(kind, encoding, definition.encode()))
            rows += [(ns(seconds), channel, data) for seconds, data in messages]
        for time, channel, data in sorted(rows):
            writer.add_message(channel, time, data, time)
        writer.finish()
    return path


def write_sqlite(path, topics):
    """An action's definition is filed under the action's type, not the topic's."""
    bag = write_bag(path, [("/other", 0, make("std_msgs/Bool", True))], "sqlite3")
    with closing(sqlite3.connect(next(bag.glob("*.db3")))) as database, database:
        rows = []
        for number, (name, (kind, definition, messages)) in enumerate(topics.items(), 2):
            filed = found[1] if (found := re.search(r"ACTION: (\S+)", definition)) else kind
            database.execute("INSERT INTO topics VALUES (?, ?, ?, 'cdr', '', '')", (number, name, kind))
            database.execute(
                "INSERT INTO message_definitions VALUES (?, ?, 'ros2msg', ?, '')", (number, filed, definition)
            )
            rows += [(ns(seconds), number, data) for seconds, data in messages]
        database.executemany("INSERT INTO messages (timestamp, topic_id, data) VALUES (?, ?, ?)", sorted(rows))
    return bag


def states(bag, source, **keys):
    runs = read_episodes(spec_of({"x": source}, domain={"x": [-300, 300]}, **keys), bag)
    return [run.states[:, 0].tolist() for run in runs]


FEEDBACK = "# What is left.\nbuiltin_interfaces/Duration spent\nGap left\n"
ACTION = f"string dock\n---\nuint16 NONE=0\nuint16 error\n---\n{FEEDBACK}"
GAP = section("MSG", "acme/Gap", "float32 metres")
WHOLE_ACTION = section("ACTION", "acme/action/Dock", ACTION) + GAP
WRAPPED = "unique_identifier_msgs/UUID goal_id\nacme/action/Dock_Feedback feedback\n"
WRAPPED += section("MSG", "acme/action/Dock_Feedback", FEEDBACK) + GAP
LEFT = {"topic": "/dock/_action/feedback", "field": "feedback.left.metres"}
BY_GOAL = {"episodes": {"start": {"action": "/dock"}}}


def docking(of_feedback, of_status):
    kind = "action_msgs/msg/GoalStatusArray"
    statuses = [(t, bytes(STORE.serialize_cdr(goals(status), kind))) for t, status in ((0.05, 2), (0.35, 4))]
    feedback = [(n / 10, CDR + struct.pack("<16xiIf", n, 0, 1 - n / 4)) for n in range(1, 4)]
    return {
        "/dock/_action/feedback": ("acme/action/Dock_FeedbackMessage", of_feedback, feedback),
        "/dock/_action/status": (kind, of_status, statuses),
        "/dock/_action/send_goal/_service_event": ("acme/action/Dock_SendGoal_Event", WHOLE_ACTION, [(0, CDR * 20)]),
    }


@pytest.mark.parametrize("write", [write_mcap, write_sqlite])
@pytest.mark.parametrize(
    ("of_feedback", "of_status"), [(WHOLE_ACTION, WHOLE_ACTION), (WHOLE_ACTION, ""), (WRAPPED, "")]
)
def test_a_bag_recorded_with_actions_gives_runs_and_feedback(tmp_path, write, of_feedback, of_status):
    bag = write(tmp_path / "bag", docking(of_feedback, of_status))
    assert states(bag, LEFT, **BY_GOAL) == [[0.75, 0.5, 0.25]]
    problems = {stream.name: stream.problem for stream in survey(bag).streams if stream.problem}
    assert len(problems) == 1 and "calls of a service" in problems["/dock/_action/send_goal/_service_event"]


def test_feedback_that_the_bag_does_not_define_needs_the_action_file(tmp_path):
    bag = write_mcap(tmp_path / "bag.mcap", docking("", ""))
    with pytest.raises(InputError, match=r"acme/action/Dock_Feedback.*\.action file"):
        states(bag, LEFT)
    (tmp_path / "Dock.action").write_text(ACTION)
    (tmp_path / "Gap.msg").write_text("float32 metres")
    assert states(bag, LEFT, definitions=read_definitions([tmp_path], actions=True), **BY_GOAL) == [[0.75, 0.5, 0.25]]


@pytest.mark.parametrize(
    ("file", "action"), [("config/nav2_spec.yaml", "/navigate_to_pose"), ("docs/formats.md", "/dock")]
)
def test_a_documented_recording_takes_its_topics_in_every_distribution(file, action):
    (command,) = re.findall(r"ros2 bag record .*", (Path(__file__).parents[2] / file).read_text())
    *options, pattern = shlex.split(command)[3:]
    assert options == ["--include-hidden-topics", "--regex"]
    # Up to Jazzy the pattern is searched in the topic's name, and later in the action's.
    assert all(re.search(pattern, name) for name in ("/odom", f"{action}/_action/status", action))
    assert not re.search(pattern, "/odom_image")


def idl(name, fields, includes=""):
    package, short = name.split("/msg/")
    return section("IDL", name, f"{includes}\nmodule {package} {{ module msg {{ struct {short} {{ {fields} }}; }}; }};")


def test_an_idl_schema_with_includes(tmp_path):
    includes = '// Generated.\n#include "acme/msg/Gap.idl"\n#include <builtin_interfaces/msg/Time.idl>\n'
    definition = idl("acme/msg/S", "builtin_interfaces::msg::Time at; acme::msg::Gap gap;", includes)
    definition += idl("acme/msg/Gap", "octet x;")
    messages = [(n / 10, CDR + bytes(8) + bytes([value])) for n, value in enumerate([0, 200])]
    bag = write_mcap(tmp_path / "bag.mcap", {"/s": ("acme/msg/S", definition, messages)})
    assert states(bag, {"topic": "/s", "field": "gap.x"}) == [[0, 200]]


def decoder(definition, encoding="cdr"):
    return Decoder(Topic("/s", "acme/msg/S", encoding, definition), {})


MIXED = "byte mode\nfloat64 x\nstring[] names\nP[] path\nP[1] pair\nint16[] counts\n" + section(
    "MSG", "acme/P", "float64 x"
)
XCDR2 = [  # One message, as Cyclone DDS's Python library writes it: final and appendable, in each byte order.
    "00070000 c8000000 000000000000f83f 0a000000 01000000 02000000 61000000 0c000000 01000000 0000000000000440"
    "08000000 0000000000000c40 02000000 fcff0500",
    "00060000 c8000000 3ff8000000000000 0000000a 00000001 00000002 61000000 0000000c 00000001 4004000000000000"
    "00000008 400c000000000000 00000002 fffc0005",
    "00090000 48000000 c8000000 000000000000f83f 0a000000 01000000 02000000 61000000 10000000 01000000 08000000"
    "0000000000000440 0c000000 08000000 0000000000000c40 02000000 fcff0500",
    "00080000 00000048 c8000000 3ff8000000000000 0000000a 00000001 00000002 61000000 00000010 00000001 00000008"
    "4004000000000000 0000000c 00000008 400c000000000000 00000002 fffc0005",
]


@pytest.mark.parametrize("text", XCDR2)
def test_xcdr2_is_read_and_what_does_not_fit_is_refused(text):
    decode, data, rng = decoder(MIXED), bytes.fromhex(text), random.Random(0)
    for m in (decode(data), decode.view(data), decode.view(data)):
        assert (m.mode, m.x, m.names, m.path[0].x, m.pair[0].x, list(m.counts)) == (200, 1.5, ["a"], 2.5, 3.5, [-4, 5])
    for misfit in (data + bytes(4), *(data[:size] for size in range(4, len(data)))):
        with pytest.raises(InputError, match="XCDR2"):
            decode(misfit)
    refused = 0
    for at in rng.choices(range(len(data)), k=200):
        try:
            decode(data[:at] + bytes([data[at] ^ rng.randrange(1, 256)]) + data[at + 1 :])
        except InputError:
            refused += 1
    assert refused > 60


def test_tf_in_xcdr2(tmp_path):
    def link(n):
        body = struct.pack("<IiII4sI4s7d", 1, 1, n * 10**8, 4, b"map", 4, b"arm", n, 0, 0, 0, 0, 0, 1)
        return b"\0\7\0\0" + struct.pack("<I", len(body)) + body

    bag = write_mcap(
        tmp_path / "bag.mcap", {"/tf": ("tf2_msgs/msg/TFMessage", "", [(n / 10, link(n)) for n in range(3)])}
    )
    assert states(bag, {"frame": "arm", "in": "map", "field": "translation.x"}) == [[0, 1, 2]]
    assert links_of(link(2)) == [("map", "arm", 12 * 10**8, (2, 0, 0, 0, 0, 0, 1))]  # As a node gets it.


def test_a_char_has_the_hash_of_a_uint8():
    kind, store = "acme/msg/S", get_typestore(Stores.EMPTY)
    store.register(get_types_from_msg("uint8 letter", kind))
    decode = Decoder(Topic("/s", kind, "cdr", digest=store.hash_rihs01(kind)), {"acme/S": "char letter"})
    assert decode(CDR + b"\xc8").letter == 200


WIDE = 'wstring HOME="home"\nwstring<=8 name "a"\nwstring[] others\nfloat64 x\n'


@pytest.mark.parametrize(
    "definition", [WIDE, idl("acme/msg/S", "wstring<8> name; sequence<wstring> others; double x;")]
)
@pytest.mark.parametrize(
    "data",
    [
        CDR + struct.pack("<7I4xd", 3, ord("速"), 0xD83E, 0xDD16, 1, 1, ord("b"), 1.5),
        b"\0\7\0\0" + struct.pack("<I6s2xIII2s2xd", 6, "速🤖".encode("utf-16-le"), 10, 1, 2, b"b", 1.5),
    ],
)
def test_a_wstring_is_text(definition, data):
    decode = decoder(definition)
    for message in (decode.view(data), decode.view(data)):
        assert (message.name, message.others, message.x) == ("速🤖", ["b"], 1.5)


@pytest.mark.parametrize(
    ("definition", "data", "cause"),
    [
        ("float64 x", b"\0\3\0\0" + bytes(16), "mutable"),
        ("float64 x", b"\0\x0b\0\0" + bytes(16), "mutable"),
        ("wstring a", CDR + b"\2\0\0\0a\0b\0", "4 bytes for each character"),
        (idl("acme/msg/S", "wchar a;"), CDR + bytes(4), "`wchar`"),
        (idl("acme/msg/S", "long double a;"), CDR + bytes(16), "`long double`"),
    ],
)
def test_what_is_valid_but_not_supported_is_named(definition, data, cause):
    with pytest.raises(InputError, match=cause) as caught:
        decoder(definition)(data)
    assert "damaged" not in str(caught.value)


@pytest.mark.parametrize(("encoding", "start", "value"), [("cdr", CDR, 200), ("ros1", b"", -56)])
def test_a_byte_is_signed_only_in_ros_1(encoding, start, value):
    decode = decoder("byte[] many\nbyte[1] fixed\nbyte one", encoding)
    for _ in range(2):
        message = decode.view(start + b"\1\0\0\0" + bytes([200] * 3))
        assert [message.many[0], message.fixed[0], message.one] == [value] * 3


def test_a_byte_in_a_trigger_a_where_and_a_reduction(tmp_path):
    rows = [(1, 255, 130), (200, 255, 140), (200, 7, 150), (200, 255, 160), (1, 255, 170)]
    messages = [(n / 10, CDR + bytes([*row, 3])) for n, row in enumerate(rows)]
    bag = write_mcap(tmp_path / "bag.mcap", {"/s": ("acme/msg/S", "byte mode\nbyte kind\nbyte[2] levels", messages)})
    source = {"topic": "/s", "field": "levels", "as": "max", "where": {"kind": 255}}
    assert states(bag, source, episodes={"start": {"topic": "/s", "field": "mode", "equals": 200}}) == [[140, 160]]


def test_a_byte_of_rclpy_reads_the_same_live_and_from_a_bag():
    serialization = pytest.importorskip("rclpy.serialization")
    from std_msgs.msg import Byte, ByteMultiArray

    for live, path in ((Byte(data=b"\xc8"), "data"), (ByteMultiArray(data=[b"\0", b"\xc8"]), "data[1]")):
        decode = Decoder(Topic("/s", f"std_msgs/msg/{type(live).__name__}", "cdr"), {})
        for message in (live, decode(serialization.serialize_message(live))):
            assert compile_number(path, None, message)(message) == 200 and compile_where({path: 200}, message)(message)


def test_a_wstring_as_rclpy_writes_it():
    serialization, messages = pytest.importorskip("rclpy.serialization"), pytest.importorskip("test_msgs.msg")
    sent = messages.WStrings(wstring_value="速🤖", unbounded_sequence_of_wstrings=["é", "ab"])
    definition = "wstring a\nwstring b\nwstring c\nwstring d\nwstring[3] e\nwstring[<=3] f\nwstring[] g"
    message = decoder(definition)(serialization.serialize_message(sent))
    assert (message.a, message.g) == ("速🤖", ["é", "ab"])
