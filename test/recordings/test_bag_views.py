"""The quick ways to read a bag's messages give what rosbags gives, and a bag's samples take little memory."""

import dataclasses
import random
import tracemalloc

import numpy as np
import pytest
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

import trajcert
from bag_helpers import STORE, header, make, odometry, transform, write_bag
from trajcert import limits
from trajcert.errors import InputError
from trajcert.files import config_file
from trajcert.messages.samples import Sample
from trajcert.messages.tf_tree import links_of
from trajcert.recordings.bags import cdr
from trajcert.recordings.bags.decoding import Decoder
from trajcert.recordings.bags.definitions import type_store
from trajcert.recordings.bags.mcap import McapStorage
from trajcert.recordings.formats.base import Topic
from trajcert.spec.model import Spec
from trajcert.stream.offline import SampleSpool

NUMBERS = {"bool": "?", "byte": "i1", "char": "u1", "float32": "f4", "float64": "f8"}
NUMBERS |= {f"{sign}int{8 * size}": f"{sign or 'i'}{size}" for sign in ("", "u") for size in (1, 2, 4, 8)}


def random_types(rng):
    """The fields of four types, as (type, brackets). Each may hold the earlier ones."""
    types = {}
    for name in ("p/A", "p/B", "p/C", "p/D"):
        kinds = [*NUMBERS, *["string", *types] * 4]
        shapes = ["", "", "", "[]", "[]", "[1]", "[3]", "[<=3]"]
        types[name] = [(rng.choice(kinds), rng.choice(shapes)) for _ in range(rng.randint(1, 5))]
    return types


def random_value(kind, shape, types, store, layout, numbers):
    """`layout` draws the lengths and strings, and `numbers` the rest."""
    count = int(shape[1]) if shape[1:2].isdigit() else layout.randint(0, 3) if shape else 1
    if kind in NUMBERS:
        items = numbers.integers(0, 2 if kind == "bool" else 256, count * np.dtype(NUMBERS[kind]).itemsize, np.uint8)
        items = items.view(NUMBERS[kind])
        return items if shape else items.item() & 127 if kind in ("byte", "char") else items.item()
    if kind == "string":
        items = ["".join(layout.choices("abé", k=layout.randint(0, 5))) for _ in range(count)]
    else:
        fields = [[random_value(*f, types, store, layout, numbers) for f in types[kind]] for _ in range(count)]
        items = [make(kind, *values, store=store) for values in fields]
    return items if shape else items[0]


def plain(value):
    if dataclasses.is_dataclass(value):
        return value.__class__, [(field.name, plain(getattr(value, field.name))) for field in dataclasses.fields(value)]
    if isinstance(value, np.ndarray):
        return value.dtype.name, repr(value.tolist())
    return [plain(item) for item in value] if isinstance(value, list) else repr(value)


def outcome(decode, data):
    try:
        return plain(decode(data))
    except InputError as error:
        return str(error)


def damaged(data, rng):
    at = rng.randrange(len(data))
    flipped = data[:at] + bytes([data[at] ^ 1 << rng.randrange(8)]) + data[at + 1 :]
    return rng.choice([flipped, flipped, flipped, data[:at], data + bytes(rng.randint(1, 8))])


@pytest.mark.parametrize("seed", range(60))
def test_a_view_equals_the_message_of_rosbags_or_both_are_refused(seed):
    rng, numbers, store = random.Random(seed), np.random.default_rng(seed), get_typestore(Stores.EMPTY)
    types = random_types(rng)
    texts = {name: "".join(f"{k}{s} f{n}\n" for n, (k, s) in enumerate(fields)) for name, fields in types.items()}
    definition = texts.pop("p/D") + "".join(f"{'=' * 80}\nMSG: {name}\n{text}" for name, text in texts.items())
    store.register(get_types_from_msg(definition, "p/msg/D"))
    topic = Topic("", "p/msg/D", "cdr", definition, "")
    decoder, sent, viewed = Decoder(topic, {}), [], 0
    for number in range(18):
        message = random_value("p/D", "", types, store, random.Random(3 * seed + number % 3), numbers)
        sent.append(data := bytes(store.serialize_cdr(message, "p/msg/D", little_endian=bool(number % 2))))
        view = decoder.view(data)
        assert plain(view) == plain(decoder(data))
        assert plain(view) == plain(cdr.decode(data, topic.type, type_store(topic, (), Stores.ROS2_JAZZY)))
        viewed += type(view) is not view.__class__
    assert viewed >= 12
    for data in (damaged(rng.choice(sent), rng) for _ in range(40)):
        assert outcome(decoder.view, data) == outcome(decoder, data)


@pytest.mark.parametrize("little_endian", [True, False])
def test_damaged_tf_bytes_give_the_links_of_rosbags_or_our_error(little_endian):
    rng, kind = random.Random(0), "tf2_msgs/msg/TFMessage"
    message = make(kind.replace("/msg", ""), [transform(n, "a" * n, "/bc" * n, n).transforms[0] for n in range(3)])
    whole = bytes(STORE.serialize_cdr(message, kind, little_endian=little_endian))
    assert links_of(whole) == links_of(message)
    for data in (damaged(whole, rng) for _ in range(2000)):
        try:
            links = links_of(data)
        except InputError:
            continue
        intact = STORE.deserialize_cdr(whole[:2] + data[2 : len(whole)], kind)
        assert repr(links) == repr(links_of(intact))


def spec_with(**changes):
    demo = trajcert.load_spec(config_file("demo_spec.yaml"))
    return Spec.model_validate(demo.model_dump(by_alias=True, exclude_none=True) | {"episodes": {}} | changes)


def test_joints_that_change_their_order_are_noticed_across_layouts(tmp_path):
    state = {name: {"topic": "/joints", "field": f"position[{n}]"} for n, name in enumerate(spec_with().state)}
    messages = [
        ("/joints", n / 50, make("sensor_msgs/JointState", header(n / 50), list(names), *np.zeros((3, 4))))
        for n, names in enumerate(["abcd", "abcd", "abcd", "bacd"])
    ]
    with pytest.raises(InputError, match="the order has changed"):
        trajcert.read_episodes(spec_with(state=state), write_bag(tmp_path / "bag", messages))


def test_a_run_that_is_too_long_is_refused_while_its_topic_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr(McapStorage, "crowded", lambda *_: [])  # As for a file with no index.
    monkeypatch.setattr(limits, "EPISODE_ROWS", 20)
    messages = [("/odom", n / 50, odometry(n / 50, -2.0)) for n in range(21)]
    assert len(trajcert.read_episodes(spec_with(), write_bag(tmp_path / "fits", messages[:20]))[0].times) == 20
    with pytest.raises(InputError, match=r"/odom: .*limit.* 20 states"):
        trajcert.read_episodes(spec_with(), write_bag(tmp_path / "long", messages))


@pytest.mark.parametrize(("room", "most"), [(10**9, 64), (50_000, 16)])
def test_a_track_gives_back_its_samples_and_keeps_no_object_for_them(room, most):
    samples = [Sample(stamp, 5, [1.0, 2.0], doubt) for stamp in (None, 0, -7, 1 << 70) for doubt in ("", "old")]
    samples = [Sample(n, n, [n / 3, 0.0]) for n in range(20_000)] + samples
    track = SampleSpool(2, room)
    tracemalloc.start()
    for sample in samples:
        track.add(sample._replace(values=sample.values.copy()))
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert list(track) == samples
    assert track.values.tolist() == [sample.values for sample in samples]
    assert kept < most * len(samples)  # A row has 32 bytes, and a Sample with its numbers about 250.
