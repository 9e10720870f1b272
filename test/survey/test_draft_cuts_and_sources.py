"""A draft cuts runs so that a parked robot is in none, and knows scans, fixes, goals, flags and namespaces."""

import re

import numpy as np
import pytest
import yaml
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from bag_helpers import goals, header, make, odometry, transform, write_bag
from helpers import answer, command
from stack_helpers import Nav2, by_time, px4_flights, scan, stamped_pose, write_px4_bag, write_ulog
from survey_helpers import completed, drafted, extracted, fields, streams

OUT = np.linspace(0, 4, 41)[1:]
THERE_AND_BACK = [*OUT, *OUT[::-1]]


def recorded(path, xs):
    """Odometry at 10 Hz."""
    return write_bag(path, [("/odom", step / 10, odometry(step / 10, x)) for step, x in enumerate(xs)])


def test_nav2_is_cut_by_its_action_and_the_sets_fit_those_runs(tmp_path):
    robot = Nav2()
    robot.park(20)
    for goal in ((3, 1.2), (3, 3), (1.5, 3)):
        robot.trip(goal)
    planner = [("/compute_path_to_pose/_action/status", *rest) for topic, *rest in robot.messages if "status" in topic]
    robot.messages += planner[:3]
    spec, runs = completed(robot.write(tmp_path / "bag", "/robot1"), tmp_path / "spec.yaml")
    assert (spec.episodes.start.action, spec.episodes.preempt) == ("/robot1/navigate_to_pose", "continue")
    assert len(runs) == 3 and max(run.end for run in runs) < spec.horizon < 4.5
    text = (tmp_path / "spec.yaml").read_text()
    assert "tf: {topic: /robot1/tf}" in text and "the data is one run" not in text

    text = re.sub(r"(?m)^  # (\w+: \{topic)", r"  \1", text)
    ranges = "".join(f"  {name}: [0, 13]\n" for name in ("goal_x", "goal_y", "clearance"))
    (tmp_path / "draft.yaml").write_text(text.replace("domain:\n", "domain:\n" + ranges))
    assert extracted(tmp_path / "bag", tmp_path)[1][-1, -3:] == pytest.approx([3, 3, 0.7])


@pytest.mark.parametrize("write", [write_ulog, write_px4_bag])
def test_px4_is_cut_by_arming_and_only_valid_values_count(tmp_path, write):
    data = write(tmp_path / "flight", px4_flights({"north": 5}, {"north": 4}))
    spec, runs = completed(data, tmp_path / "spec.yaml")
    assert [len(run.times) for run in runs] == [100, 100] and spec.domain["x"][1] < 10
    assert [spec.state[name].valid.field for name in ("x", "z", "vx")] == ["xy_valid", "z_valid", "v_xy_valid"]
    assert "20 not valid by `xy_valid`" in command("inspect", data).stdout


def test_a_drone_that_never_arms_is_not_cut_by_arming(tmp_path):
    data = write_ulog(tmp_path / "a.ulg", px4_flights({"north": 5})[:40])
    assert "episodes" not in drafted(data, tmp_path)[1] and len(extracted(data, tmp_path)) == 1


def test_an_action_in_which_the_robot_hardly_moves_is_not_its_task(tmp_path):
    moves = [("/odom", step / 10, odometry(step / 10, x)) for step, x in enumerate([0] * 30 + [*OUT] + [4] * 30)]
    grip = [("/grip/_action/status", t, goals(status)) for t, status in ((8, 2), (9, 4))]
    assert drafted(write_bag(tmp_path / "bag", by_time(moves + grip)), tmp_path)[1]["episodes"] == {
        "start": "departure"
    }


@pytest.mark.parametrize("wait", [1.5, 100])
def test_a_robot_that_waits_between_trips_is_cut_by_departure(tmp_path, wait):
    parked = [0.0] * round(10 * wait)
    bag = recorded(tmp_path / "bag", (parked + THERE_AND_BACK) * 3 + parked)
    spec, runs = completed(bag, tmp_path / "spec.yaml")
    assert spec.episodes.start == "departure" and 7.7 < spec.horizon < 9.5
    assert [run.states[:, 0].max() for run in runs] == [4, 4, 4]


def test_a_bag_for_each_trip_loses_only_its_waiting(tmp_path):
    for number, wait in enumerate((1, 30, 200)):
        recorded(tmp_path / "data" / str(number), [0.01 * number] * wait + [*OUT] + [4] * 10)
    spec, runs = completed(tmp_path / "data", tmp_path / "spec.yaml")
    assert spec.episodes.start == "departure" and len(runs) == 3
    edge = spec.initial.box["x"][1]
    trip = [max(x for x in OUT if x <= edge), *(x for x in OUT if x > edge), *[4] * 10]
    assert [run.states[:, 0].tolist() for run in runs] == [trip] * 3


@pytest.mark.parametrize(
    "files",
    [
        pytest.param([np.linspace(0, 4, 200)], id="under way from the first state"),
        pytest.param([np.random.default_rng(0).normal(0, 0.02, 300)], id="hovering"),
        pytest.param([0.05 * np.sin(np.arange(400) / 30 + phase) for phase in (-0.5, 0.5)], id="swaying slowly"),
        pytest.param([start * 0.9 ** np.arange(60) for start in (-1, 0.5, 1)], id="a regulator"),
        pytest.param([[0] * 30 + [*OUT], [0] * 70], id="one run never leaves"),
    ],
)
def test_files_stay_whole_where_departure_would_change_their_runs(tmp_path, files):
    for number, xs in enumerate(files):
        recorded(tmp_path / "data" / str(number), xs)
    said, draft = drafted(tmp_path / "data", tmp_path)
    assert "episodes" not in draft and any("parked" in note for note in said["notes"])
    assert [len(run) for run in extracted(tmp_path / "data", tmp_path)] == [len(xs) for xs in files]


@pytest.mark.parametrize(("trips", "start"), [(1, None), (3, "departure")])
def test_a_table_is_cut_only_if_it_holds_several_trips(tmp_path, trips, start):
    xs = ([0.0] * 30 + THERE_AND_BACK) * trips
    (tmp_path / "a.csv").write_text("t,x\n" + "".join(f"{step / 10},{x}\n" for step, x in enumerate(xs)))
    spec, runs = completed(tmp_path / "a.csv", tmp_path / "spec.yaml")
    assert (spec.episodes.start, len(runs)) == (start, trips)


def test_each_robot_has_its_own_tf(tmp_path):
    links = [(f"/r{n}/tf", t / 10, transform(t / 10, "odom", "base_link", n * t)) for t in range(20) for n in (1, 2)]
    bag = write_bag(tmp_path / "bag", [("/r2/tf_static", 0, transform(0, "base_link", "laser", 1)), *links])
    assert [name for name in streams(bag) if name.startswith("tf:")] == [
        f"tf: base_link in odom on /r{n}/tf" for n in (1, 2)
    ]
    spec, (run,) = completed(bag, tmp_path / "spec.yaml", "--topic", "tf: base_link in odom on /r2/tf")
    assert spec.tf.topic == "/r2/tf" and run.states[-1, 0] == 38


def test_a_scan_gives_its_nearest_reading(tmp_path):
    bag = write_bag(tmp_path / "bag", [("/scan", t / 10, scan(t / 10, 3 - t / 10)) for t in range(20)])
    spec, (run,) = completed(bag, tmp_path / "spec.yaml")
    assert spec.names == ["clearance"] and run.states[:, 0] == pytest.approx(3 - np.arange(20) / 10)


def test_fixes_become_metres_from_one_origin(tmp_path):
    def fix(t, north, status=0):
        place = (47.0 + north / 111_171, 8.0) if status >= 0 else (0.0, 0.0)
        quality = make("sensor_msgs/NavSatStatus", status, 1)
        return "/fix", t, make("sensor_msgs/NavSatFix", header(t), quality, *place, 400.0, np.zeros(9), 0)

    for number in (0, 1):
        write_bag(
            tmp_path / "data" / str(number), [fix(0, 0, -1), *(fix(t / 10, number + t - 1) for t in range(1, 21))]
        )
    north = fields(streams(tmp_path / "data")["/fix"])["north"]
    assert (north["min"], north["max"], north["not_valid"]) == pytest.approx((0, 20, 2), abs=0.01)
    spec, runs = completed(tmp_path / "data", tmp_path / "spec.yaml")
    assert spec.names == ["east", "north"] and [run.states[-1, 1] for run in runs] == pytest.approx([19, 20], abs=0.01)


def test_a_topic_that_is_sent_once_is_held(tmp_path):
    once = [("/bin_pose", 0, stamped_pose(0, 4, 1)), ("/payload", 0, make("std_msgs/Float64", 2.5))]
    bag = write_bag(tmp_path / "bag", once + [("/odom", t / 10, odometry(t / 10, t)) for t in range(20)])
    held = {name: any("hold" in field["source"] for field in found["fields"]) for name, found in streams(bag).items()}
    assert held == {"/bin_pose": True, "/payload": True, "/odom": False}
    assert answer("init", bag, "-o", tmp_path / "a.yaml")["source"] == "/odom"
    offers = yaml.safe_load("\n".join(re.findall(r"(?m)^  # (\w+: \{.*)", (tmp_path / "a.yaml").read_text())))
    assert list(offers) == ["bin_pose_x", "bin_pose_y", "payload"]
    assert offers["payload"] == {"topic": "/payload", "field": "data", "hold": True}


def test_dynamic_joint_states_are_read_by_name(tmp_path):
    store = get_typestore(Stores.ROS2_JAZZY)
    store.register(get_types_from_msg("string[] interface_names\nfloat64[] values", "control_msgs/msg/InterfaceValue"))
    text = "std_msgs/Header header\nstring[] joint_names\nInterfaceValue[] interface_values"
    store.register(get_types_from_msg(text, "control_msgs/msg/DynamicJointState"))

    def joints(t):
        at = dict([("elbow", t), ("wrist", -t)][:: 1 if t % 2 else -1])
        values = [
            make("control_msgs/InterfaceValue", ["effort", "position"], np.array([t * t, float(q)]), store=store)
            for q in at.values()
        ]
        return make("control_msgs/DynamicJointState", header(t / 10), list(at), values, store=store)

    bag = write_bag(tmp_path / "bag", [("/dynamic_joint_states", t / 10, joints(t)) for t in range(20)], store=store)
    spec, (run,) = completed(bag, tmp_path / "spec.yaml")
    assert dict(zip(spec.names, run.states[-1], strict=True)) == {"elbow": 19, "wrist": -19}
