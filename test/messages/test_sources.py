"""Arrays, validity flags, position fixes, interface names and namespaces, from bags and ULogs."""

import math
import struct
from math import inf, nan

import numpy as np
import pytest
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from bag_helpers import fix, goals, header, make, odometry, scan, transform, write_bag
from format_helpers import spec_of
from helpers import certificate_of, flat_network, write_spec
from source_helpers import EAST, NEAR, TF_X, ZURICH, X, stream
from trajcert import Monitor, load_spec
from trajcert.errors import InputError
from trajcert.messages.values import metres
from trajcert.recordings.reading import read_data
from trajcert.spec.sources import Source, Validity, holds
from ulog_helpers import message, record


@pytest.fixture
def read(tmp_path_factory):
    def read(state, messages, store=None, **keys):
        bag = write_bag(tmp_path_factory.mktemp("case") / "bag", messages, **({"store": store} if store else {}))
        return read_data(spec_of(state, **keys), bag)

    return read


@pytest.mark.parametrize(
    ("ranges", "least", "most", "mean"),
    [
        ([1, 2, 6], 1, 6, 3),
        ([inf, inf], 8, 8, 8),
        ([2, 65.5], 2, 8, 5),
        ([-inf, 4], 0, 4, 2),
        ([nan, 0, 0.1, -1, 3], 3, 3, 3),
        ([0.125, 8], 0.125, 8, 4.0625),
    ],
)
def test_a_scan_follows_rep_117(read, ranges, least, most, mean):
    state = {kind + "_": NEAR | {"as": kind} for kind in ("min", "max", "mean")}
    (run,) = read(state, stream("/scan", lambda t, _: scan(t, ranges), 4)).episodes
    assert run.states.tolist() == [[least, most, mean]] * 4 and run.lost is None


def test_a_lidars_zero_is_no_return_though_its_range_begins_at_zero(read):
    state = {kind + "_": NEAR | {"as": kind} for kind in ("min", "mean")}
    ranges = [[0, 1, nan, 3], [0, -inf, 3]]
    (run,) = read(state, stream("/scan", lambda t, step: scan(t, ranges[step], (0.0, 100.0)), 2)).episodes
    assert run.states.tolist() == [[1, 2], [0, 1.5]] and run.lost is None


def test_a_lidar_that_sends_only_zeros_fails_its_run(read):
    (run,) = read({"near": NEAR}, stream("/scan", lambda t, _: scan(t, [0, 0, 0], (0.0, 100.0)))).episodes
    assert "no usable reading" in run.lost.reason and np.isnan(run.states).all()


@pytest.mark.parametrize(
    "bad", [([],), ([nan, nan],), ([0, 0],), ([0, nan], (0.0, 8.0)), ([1, 2], (0.0, 0.0)), ([1, 2], (nan, 8.0))]
)
def test_one_scan_with_no_usable_reading_is_stale(read, bad):
    reading = read({"near": NEAR}, stream("/scan", lambda t, step: scan(t, *(bad if step == 7 else ([1, 2],)))))
    assert reading.episodes[0].lost.time == 0.7 and "`near` is not valid" in reading.episodes[0].lost.reason
    assert "dropped 1 sample" in reading.notes[0]


def test_a_range_sensor_follows_it_too(read):
    def sonar(t, step):
        return make("sensor_msgs/Range", header(t), 0, 0.5, 0.25, 4.0, [1.5, inf, 9.0, -inf, nan][step], 0.0)

    (run,) = read({"near": {"topic": "/sonar", "field": "range", "as": "min"}}, stream("/sonar", sonar, 5)).episodes
    assert run.states[:4, 0].tolist() == [1.5, 4, 4, 0] and run.lost.time == 0.4


@pytest.mark.parametrize(("kind", "value"), [("min", -4), ("max", 3), ("mean", -0.5), ("norm", 5)])
def test_other_arrays_hide_no_nan_and_an_empty_one_is_counted(read, kind, value):
    def joints(t, step):
        speeds = np.array([[3.0, -4.0], [], [3.0, nan], [nan, 3.0]][step])
        return make("sensor_msgs/JointState", header(t), ["a", "b"], np.zeros(2), speeds, np.zeros(0))

    reading = read({"v": {"topic": "/joints", "field": "velocity", "as": kind}}, stream("/joints", joints, 4))
    np.testing.assert_array_equal(reading.episodes[0].states[:, 0], [value, nan, nan])
    assert "dropped 1 sample that lacked" in reading.notes[0]


def test_the_norm_of_a_vector(read):
    state = {"r": X | {"field": "pose.pose.position", "as": "norm"}}
    assert read(state, stream("/odom", lambda t, _: odometry(t, 3, -4), 3)).episodes[0].states.tolist() == [[5]] * 3


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (X | {"as": "min"}, "is not an array of numbers, so `as: min`"),
        (X | {"field": "pose.pose.orientation", "as": "norm"}, "is not an array of numbers or a vector"),
        (EAST | {"topic": "/odom"}, "has no `latitude` and `longitude`"),
        (X | {"valid": "x_valid"}, "No field `x_valid`"),
        (X | {"valid": "child_frame_id"}, "is text"),
        (X | {"valid": {"field": "header.stamp.sec", "equals": "two"}}, "is not text"),
        (X | {"valid": "pose"}, "is not a number"),
    ],
)
def test_a_source_that_does_not_fit_its_message_is_refused(read, source, words):
    with pytest.raises(InputError, match=words):
        read({"x": source}, stream("/odom", lambda t, _: odometry(t, 0)))


@pytest.mark.parametrize(
    ("flag", "passes"),
    [
        ({}, [1, 0, 1, 1, 0]),
        ({"min": 0}, [0, 1, 1, 1, 0]),
        ({"min": 0, "max": 1}, [0, 1, 1, 0, 0]),
        ({"equals": 0}, [0, 1, 0, 0, 0]),
        ({"equals": False}, [0, 1, 0, 0, 0]),
        ({"equals": 0.1}, [0, 0, 1, 0, 0]),
    ],
)
def test_a_flag_on_values_and_on_arrays(flag, passes):
    test, values = Validity(field="f", **flag), [-1, 0, float(np.float32(0.1)), 2, nan]
    assert [holds(test, value) for value in values] == holds(test, np.array(values)).tolist() == passes


@pytest.mark.parametrize("value", [2, -1, 0, 0.5, True, False, "auto", "no"])
def test_equals_keeps_its_kind_through_a_yaml_file_and_a_certificate(tmp_path, value):
    test = {"field": "data", "equals": value}
    state = {name: X | {"valid": test} for name in "xy"}
    spec = load_spec(write_spec(tmp_path, state=state, episodes={"start": {"topic": "mode"} | test}))
    for own in (spec, type(spec).model_validate_json(spec.model_dump_json(by_alias=True))):
        assert repr(own.episodes.start.equals) == repr(own.state["x"].valid.equals) == repr(value)


def test_east_and_north_are_true_metres():
    """The lengths of a degree come from the ellipsoid's two radii of curvature."""
    squared, latitude = 6.69437999014e-3, math.radians(ZURICH[0])
    across = 6378137 / math.sqrt(1 - squared * math.sin(latitude) ** 2)
    along = across**3 * (1 - squared) / 6378137**2
    east, north = (Source.model_validate(EAST | {"as": kind}) for kind in ("east", "north"))
    place = ZURICH[0] - math.degrees(40 / along), ZURICH[1] + math.degrees(30 / across / math.cos(latitude))
    assert (metres(east, *place), metres(north, *place)) == pytest.approx((30, -40), abs=1e-3)
    many = metres(east, np.array([place[0], nan, 91]), np.full(3, place[1]))
    assert many[0] == metres(east, *place) and not np.isfinite(many[1:]).any()
    at_the_date_line = Source.model_validate(EAST | {"origin": [0, 179.9999]})
    assert metres(at_the_date_line, 0.0, -179.9999) == pytest.approx(22.264, abs=1e-3)


@pytest.mark.parametrize(
    "source", [EAST, {"topic": "/fix", "field": "altitude", "valid": {"field": "status.status", "min": 0}}]
)
@pytest.mark.parametrize("without", [1, 35])
def test_time_without_a_fix_is_stale_and_names_the_flag(read, source, without):
    reading = read({"x": source}, stream("/fix", lambda t, step: fix(t, *ZURICH, -(5 <= step < 5 + without)), 50))
    spec = spec_of({"x": source})
    status = Monitor(certificate_of(spec, flat_network(spec, -2))).judge(reading.episodes[0])
    assert (status.verdict, status.alert_time, status.signal) == ("stale", 0.5, "x")
    assert "`status.status`" in status.reason and f"dropped {without} sample" in reading.notes[0]


@pytest.mark.parametrize("keys", [{}, {"episodes": {"start": "initial_set"}}])
@pytest.mark.parametrize("garbage", [(0.0, 0.0), ZURICH])
def test_values_before_the_first_fix_start_no_run_and_break_nothing(read, keys, garbage):
    fixes = stream("/fix", lambda t, step: fix(t, *ZURICH) if step >= 15 else fix(t, *garbage, -1))
    others = [("/odom", t + 0.05, odometry(t + 0.05, 0)) for _, t, _ in fixes]
    messages = sorted(fixes + others, key=lambda entry: entry[1])
    reading = read({"e": EAST, "x": X}, messages, unsafe={"box": {"e": [-inf, -40]}}, **keys)
    (run,) = reading.episodes
    assert (len(run.times), run.lost, reading.breaches) == (10, None, []) and "dropped 15 samples" in reading.notes[0]


def test_a_recording_that_is_never_valid_is_a_failed_run(read):
    (run,) = read({"e": EAST}, stream("/fix", lambda t, _: fix(t, 0.0, 0.0, -1))).episodes
    assert "there is no fix" in run.lost.reason


def test_a_flight_is_cut_by_arming_and_each_state_has_its_own_flag(tmp_path):
    formats = [
        b"vehicle_local_position:uint64_t timestamp;float x;float z;bool xy_valid;bool z_valid;",
        b"vehicle_status:uint64_t timestamp;uint8_t arming_state;",
    ]
    parts = [b"ULog\x01\x12\x35\x01" + bytes(8), *(record(b"F", text) for text in formats)]
    parts += [record(b"A", struct.pack("<BH", 0, n) + text.split(b":")[0]) for n, text in enumerate(formats)]
    for step in range(80):
        if step % 5 == 0:
            parts.append(message(1, step, bytes([2 if 20 <= step < 40 or 50 <= step < 70 else 1])))
        parts.append(message(0, step, struct.pack("<ff??", 45 * (step < 10), -1, step >= 10, step != 60)))
    (tmp_path / "flight.ulg").write_bytes(b"".join(parts))
    topic, start = "/fmu/out/vehicle_local_position", {"field": "arming_state", "equals": 2}
    state = {"x": {"topic": topic, "field": "x", "valid": "xy_valid"}}
    state["z"] = {"topic": topic, "field": "z", "valid": "z_valid"}
    spec = spec_of(state, episodes={"start": start | {"topic": "/fmu/out/vehicle_status_v1"}})
    reading = read_data(spec, tmp_path / "flight.ulg")
    good, blind = reading.episodes
    assert (len(good.times), good.lost, reading.breaches) == (20, None, [])
    assert blind.lost == (1.0, f"`z` is not valid: `z_valid` is false on {topic}") and blind.states[10, 0] == 0


def controller_states(lacking=()):
    """ros2_control's DynamicJointState, whose joints and interfaces change their order."""
    store = get_typestore(Stores.ROS2_JAZZY)
    definitions = {
        "InterfaceValue": "string[] interface_names\nfloat64[] values",
        "DynamicJointState": "std_msgs/Header header\nstring[] joint_names\nInterfaceValue[] interface_values",
    }
    for name, text in definitions.items():
        store.register(get_types_from_msg(text, f"control_msgs/msg/{name}"))

    def build(t, step):
        joints = [("elbow", {"position": t, "velocity": 7.0}), ("wrist", {"position": 8.0, "velocity": 9.0})]
        if step in lacking:
            del joints[0][1]["position"]
        joints, turn = joints[:: (-1) ** step], (-1) ** (step // 2)
        own = [(list(values)[::turn], np.array(list(values.values())[::turn])) for _, values in joints]
        values = [make("control_msgs/InterfaceValue", *pair, store=store) for pair in own]
        return make("control_msgs/DynamicJointState", header(t), [name for name, _ in joints], values, store=store)

    return stream("/joints", build), store


def test_ros2_controls_values_by_joint_and_interface(read):
    state = {"x": {"topic": "/joints", "field": "interface_values[elbow].values[position]"}}
    assert read(state, *controller_states()).episodes[0].states[:, 0].tolist() == [step / 10 for step in range(20)]
    assert "dropped 2 samples that lacked" in read(state, *controller_states(lacking=(0, 9))).notes[0]
    for field, words in [
        ("interface_values[hip].values[position]", "no element named `hip`. The choices are .*`elbow`"),
        ("interface_values[elbow].values[torque]", "in `elbow`, .* `torque`. The choices are .*`velocity`"),
        ("interface_values[elbow].values[0]", "the order has changed"),
    ]:
        with pytest.raises(InputError, match=words):
            read({"x": {"topic": "/joints", "field": field}}, *controller_states())


def robot_tf(namespace, offset):
    fixed = (f"{namespace}/tf_static", 0, transform(0, "map", "odom", offset))
    return [fixed, *stream(f"{namespace}/tf", lambda t, _: transform(t, "odom", "base_link", t))]


@pytest.mark.parametrize(
    "tf", [{"topic": "/robot1/tf", "static": "/robot1/tf_static"}, {"topic": "/robot1/tf"}, {"topic": "tf"}]
)
def test_tf_in_a_namespace(read, tf):
    reading = read({"x": TF_X}, robot_tf("/robot1", 0.5), tf=tf)
    assert reading.episodes[0].states[:, 0].tolist() == [0.5 + step / 10 for step in range(20)]
    assert ["namespace /robot1" in note for note in reading.notes] == [True] * (tf["topic"] == "tf")


def test_a_bag_with_namespaces_says_what_to_write(read):
    with pytest.raises(InputError, match=r"write `tf: \{topic: /robot1/tf\}` in the spec"):
        read({"x": TF_X}, robot_tf("/robot1", 0))
    both = robot_tf("/robot1", 0) + robot_tf("/robot2", 5)
    assert read({"x": TF_X}, both, tf={"topic": "/robot2/tf"}).episodes[0].states[0, 0] == 5
    with pytest.raises(InputError, match=r"/robot1/tf\}` or `tf: \{topic: /robot2/tf"):
        read({"x": TF_X}, both, tf={"topic": "tf"})
    wheels = [entry for robot in "ab" for entry in stream(f"/{robot}/odom", lambda t, _: odometry(t, 0))]
    with pytest.raises(InputError, match="It is in /a and /b"):
        read({"x": X | {"topic": "odom"}}, wheels)
    with pytest.raises(InputError, match="has no topic `odom`"):  # One robot's topics are never mixed with another's.
        read({"x": X | {"topic": "odom"}, "y": TF_X}, wheels[:20] + robot_tf("/b", 0), tf={"topic": "tf"})


@pytest.mark.parametrize(
    ("start", "build"),
    [
        ({"field": "data", "equals": 2}, lambda on: make("std_msgs/Int32", 2 if on else 3)),
        ({"field": "data", "equals": "auto"}, lambda on: make("std_msgs/String", "auto" if on else "manual")),
        ({"field": "data", "equals": "2"}, lambda on: make("std_msgs/String", "2" if on else "idle")),
        ({"field": "data", "equals": False}, lambda on: make("std_msgs/Bool", not on)),
        ({"field": "data"}, lambda on: make("std_msgs/UInt8", 5 * on)),
    ],
)
def test_a_trigger_on_a_fields_value(read, start, build):
    modes = stream("/mode", lambda _, step: build(3 <= step < 8 or 12 <= step < 15))
    messages = sorted(modes + stream("/odom", lambda t, step: odometry(t, step)), key=lambda entry: entry[1])
    runs = read({"x": X}, messages, episodes={"start": {"topic": "/mode"} | start}).episodes
    assert [run.states[:, 0].tolist() for run in runs] == [[3, 4, 5, 6, 7], [12, 13, 14]]


@pytest.mark.parametrize(("last", "states"), [(8, [5, 6, 7]), (45, [5, 6, 7, 45])])
def test_a_trigger_in_the_message_of_a_state_and_a_crash_in_the_one_that_ends_the_run(read, last, states):
    messages = stream("/odom", lambda t, step: odometry(t, last if step == 8 else step, speed=5 <= step < 8))
    start = {"topic": "/odom", "field": "twist.twist.linear.x"}
    assert [run.states[:, 0].tolist() for run in read({"x": X}, messages, episodes={"start": start}).episodes] == [
        states
    ]


def test_a_trigger_on_an_element_that_never_comes_is_an_error(read):
    start = {"topic": "/joints", "field": "interface_values[gripper].values[position]"}
    state = {"x": {"topic": "/joints", "field": "interface_values[elbow].values[position]"}}
    with pytest.raises(InputError, match=r"no run can start: .* no element named `gripper`"):
        read(state, *controller_states(), episodes={"start": start})


@pytest.mark.parametrize(
    ("statuses", "expected"),
    [
        ("2 22 62 64", "3 ok"),
        ("2 62 64", "2 ok"),
        ("2 21 61 62 64", "4 ok"),
        ("2 22 62 622 662 664", "5 ok"),
        ("2 22 62 66", "3 aborted"),
        ("2 22 66", "2 aborted"),
        ("2 21 61 66", "3 aborted"),
        ("2 6 62 64", "1 aborted, 1 ok"),
        ("2 62 63 65", "3 ok"),
        ("2 22 26 46", "3 ok"),
        ("2 22 64", "2 ok"),
        ("2 42 44", "1 ok, 1 ok"),
        ("2 21 41 42 44", "2 ok, 1 ok"),
        ("12 16", "1 aborted"),
        ("2 62 6", "2 vanished"),
    ],
)
def test_a_run_goes_on_through_preemptions(read, statuses, expected):
    """Each word is a status message, with a digit for each goal. A run is given as its seconds and its end."""
    topic = "/go/_action/status"
    messages = [(topic, 0.95 + at, goals(*map(int, word))) for at, word in enumerate(statuses.split())]
    messages = sorted(messages + stream("/odom", lambda t, _: odometry(t, 0), 80), key=lambda entry: entry[1])
    runs = read({"x": X}, messages, episodes={"start": {"action": "/go"}, "preempt": "continue"}).episodes
    ends = [f"{len(run.times) / 10:g} {run.lost.reason.split()[-1] if run.lost else 'ok'}" for run in runs]
    assert ", ".join(ends) == expected


def two_frames(front=range(40)):
    return [
        ("/odom", step / 10, odometry(step / 10, sign * step / 100, frame=frame))
        for step in range(40)
        for sign, frame in ((1, "front"), (-1, "rear"))
        if frame == "rear" or step in front
    ]


def from_frame(frame):
    return X | {"where": {"header.frame_id": frame}}


def test_two_states_take_different_messages_of_one_topic(read):
    (run,) = read({"a": from_frame("front"), "b": from_frame("rear")}, two_frames()).episodes
    assert run.states.tolist() == [[step / 100, -step / 100] for step in range(40)] and run.lost is None


def test_other_messages_do_not_hide_the_silence_of_the_chosen_ones(read):
    (run,) = read({"a": from_frame("front")}, two_frames(range(10))).episodes
    assert len(run.times) == 10 and run.lost is not None


@pytest.mark.parametrize(
    ("where", "cause"),
    [({"header.frame_id": "side"}, "no message has header.frame_id = side"), ({"core": 0}, "No field `core`")],
)
def test_a_where_that_no_message_meets_is_an_error(read, where, cause):
    with pytest.raises(InputError, match=cause):
        read({"a": X | {"where": where}}, two_frames())


def test_where_is_stored_only_if_it_is_used():
    assert "where" not in spec_of({"a": X}).model_dump_json()
    spec = spec_of({"a": from_frame("front")}, table={"where": {"C": 0}})
    again = type(spec).model_validate_json(spec.model_dump_json(by_alias=True))
    assert again.state["a"].where == {"header.frame_id": "front"} and again.table.where == {"C": 0}
    with pytest.raises(ValueError, match="`where`"):
        Source.model_validate(TF_X | {"where": {"C": 0}})
