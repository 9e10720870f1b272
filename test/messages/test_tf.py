"""tf as tf2 reads it: interpolation, new parents and transforms that it ignores, live and from a bag alike."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp

from bag_helpers import make, ns, transform, write_bag
from format_helpers import spec_of
from helpers import certificate_of, flat_network
from source_helpers import TF_X
from trajcert import Monitor
from trajcert.messages.reader import MessageReader, channels_of
from trajcert.messages.tf_tree import between
from trajcert.recordings.reading import read_data
from trajcert.stream.cutter import Cutter
from trajcert.stream.sinks import Collector
from trajcert.stream.timeline import Timeline

TIMES = (np.arange(41) / 20).tolist()
SMOOTH = {"tf": {"interpolate": True}}


@pytest.fixture
def read(tmp_path_factory):
    def read(messages, **keys):
        """The one run in a bag, which a live timeline must give too."""
        spec, messages = spec_of({"x": TF_X}, **keys), sorted(messages, key=lambda entry: entry[1])
        (run,) = read_data(spec, write_bag(tmp_path_factory.mktemp("tf") / "bag", messages)).episodes
        collector, channels = Collector(spec, ""), channels_of(spec)
        timeline = Timeline(spec, channels, Cutter(spec, collector, "file"), live=True)
        handlers = MessageReader(spec, channels, timeline).handlers
        for topic, t, message in messages:
            handlers[topic][0](message, ns(t))
        timeline.close()
        timeline.cutter.stop()
        (live,) = collector.reading.episodes
        assert (live.times.tolist(), live.states.tolist()) == (run.times.tolist(), run.states.tolist())
        assert live.lost == run.lost
        return run

    return read


def wheels(parent="odom", times=TIMES, x=lambda t: 0):
    return [("/tf", t, transform(t, parent, "base_link", x(t))) for t in times]


def localiser(x, stamps=(0, 0.5, 1, 1.5, 2), ahead=0.6, parent="map"):
    return [("/tf", t - ahead, transform(t, parent, "odom", x(t))) for t in stamps]


def test_between_is_a_straight_line_and_a_slerp():
    rng = np.random.default_rng(0)
    for _ in range(50):
        (first, second), share = rng.normal(size=(2, 7)), rng.uniform()
        pose = between(tuple(first), tuple(second), share)
        turn = Slerp([0, 1], Rotation.from_quat([first[3:], second[3:]]))(share)
        assert pose[:3] == pytest.approx(first[:3] + share * (second[:3] - first[:3]))
        assert (Rotation.from_quat(pose[3:]).inv() * turn).magnitude() < 1e-9
    assert between((0, 0, 0, 0, 0, 0, 1), (2, 0, 0, 0, 0, 0, -1), 0.5) == (1, 0, 0, 0, 0, 0, 1)
    assert math.isnan(between((0, 0, 0, 0, 0, 0, 1), (0,) * 7, 0.5)[6])


@pytest.mark.parametrize(
    ("keys", "ahead", "smooth"),
    [(SMOOTH, 0.6, True), ({}, 0.6, False), (SMOOTH, 0.001, False), (SMOOTH | {"time": "receive"}, 0.6, False)],
)
def test_interpolation_is_asked_for_and_waits_for_nothing(read, keys, ahead, smooth):
    run = read(localiser(lambda t: t, ahead=ahead) + wheels(), **keys)
    assert run.states[:, 0] == pytest.approx(TIMES if smooth else [t // 0.5 / 2 for t in TIMES]) and not run.lost


def test_a_silence_is_not_bridged(read):
    messages = localiser(lambda t: t, (0, 1.9, 2), ahead=2) + wheels()
    plain, smooth = read(messages), read(messages, **SMOOTH)
    assert smooth.states[:38, 0].tolist() == [0] * 38 and smooth.lost == plain.lost
    messages = localiser(lambda t: t, (0, 0.5)) + wheels()
    plain, smooth = read(messages), read(messages, **SMOOTH)
    assert smooth.lost == plain.lost and plain.lost.time == 1.55


def test_interpolation_hides_no_entry_into_the_unsafe_set(read):
    """The wheels say that the robot is in the wall, while the localiser is about to move it back."""
    messages = localiser(lambda t: -4 * (t >= 1)) + wheels(x=lambda t: 2.5 * (t >= 0.75))
    for keys in ({}, SMOOTH):
        run = read(messages, unsafe={"box": {"x": [2, 3]}}, **keys)
        assert run.times[run.states[:, 0] >= 2][0] == 0.75


def test_a_frame_may_get_a_new_parent(read):
    lift = [("/tf_static", -1, transform(0, "map", "lift", 5))]
    messages = lift + localiser(lambda _: 1) + wheels(times=TIMES[:20]) + wheels("lift", TIMES[20:], lambda _: -3)
    run = read(messages)
    assert run.states[:, 0].tolist() == [1] * 20 + [2] * 21 and not run.lost


def test_poses_in_the_old_parent_are_not_used_in_the_new_one(read):
    floor = [("/tf_static", -1, transform(0, "map", "floor", 5))]
    outer = localiser(lambda _: 1, (0, 0.5, 1), 0.29) + localiser(lambda _: -3, (1.5, 2), 0.29, "floor")
    assert read(floor + outer + wheels(), **SMOOTH).states[:, 0].tolist() == [1] * 25 + [2] * 16


def test_a_new_parent_outside_the_tree_is_stale(read):
    run = read(localiser(lambda _: 1) + wheels(times=TIMES[:10] + TIMES[35:]) + wheels("elsewhere", TIMES[10:35]))
    spec = spec_of({"x": TF_X})
    status = Monitor(certificate_of(spec, flat_network(spec, -2))).judge(run)
    assert (status.verdict, status.alert_time) == ("stale", 1.45) and set(run.states[:, 0]) == {1}


def test_a_static_link_to_another_parent_does_not_hide_a_dead_localiser(read):
    fixed = [("/tf_static", t, transform(0, *frames, 0)) for t, frames in [(-1, ("map", "a")), (0.3, ("a", "odom"))]]
    assert "`map` > `odom` is older" in read(fixed + localiser(lambda _: 1, (0, 0.5)) + wheels()).lost.reason


def test_two_parents_in_one_message_are_not_mixed_up(tmp_path):
    def both(t):
        links = transform(t, "other", "base_link", 7).transforms + transform(t, "map", "base_link", 1).transforms
        return "/tf", t, make("tf2_msgs/TFMessage", links)

    reading = read_data(spec_of({"x": TF_X}), write_bag(tmp_path / "bag", list(map(both, TIMES))))
    assert set(reading.episodes[0].states[:, 0]) == {1} and "dropped 41 samples" in reading.notes[0]


@pytest.mark.parametrize("frames", [("map", "map"), ("/base_link", "base_link"), ("", "odom")])
def test_what_tf2_ignores_is_ignored(read, frames):
    odd = [("/tf", t + 0.01, transform(t, *frames, 9)) for t in TIMES]
    run = read(localiser(lambda _: 1) + wheels() + odd)
    assert run.states[:, 0].tolist() == [1] * 41 and not run.lost
