"""An action's feedback as a state. It comes only during a goal, and bags lack its definition."""

import re

import numpy as np
import pytest
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

import trajcert
from bag_helpers import goals, header, make, odometry, strip_definitions, write_bag
from helpers import LANE, certificate_of, command, flat_network, lane_spec, write_spec
from trajcert.errors import InputError

TOPIC = "/go/_action/feedback"
LEFT = {"topic": "go/_action/feedback", "field": "feedback.distance_remaining"}
KEYS = {
    "state": LANE["state"] | {"left": LEFT},
    "domain": LANE["domain"] | {"left": [-1, 9]},
    "goal": {"box": {"left": [0, 0.3]}},
    "episodes": {"start": {"action": "/go"}},
}
FIELDS = """geometry_msgs/PoseStamped current_pose
builtin_interfaces/Duration navigation_time
builtin_interfaces/Duration estimated_time_remaining
int16 number_of_recoveries
float32 distance_remaining
"""


def write_trips(path, trips, action="nav2_msgs/action/NavigateToPose", more="", last=None):
    """A goal every 2.3 s that lasts 2 s. Each trip gives its feedback by the step, or None. `last` follows that."""
    store = get_typestore(Stores.ROS2_JAZZY)
    store.register(get_types_from_msg(FIELDS + more, f"{action}_Feedback"))
    wrapper = f"unique_identifier_msgs/UUID goal_id\n{action}_Feedback feedback"
    store.register(get_types_from_msg(wrapper, f"{action}_FeedbackMessage"))
    store.generate_msgdef = lambda *_, **__: ("removed below", "")  # rosbags cannot write an action's.

    def feedback(t, left):
        pose = make("geometry_msgs/PoseStamped", header(t, "map"), odometry(t, 4 - left).pose.pose)
        zero = make("builtin_interfaces/Duration", 0, 0)
        own = store.types[f"{action}_Feedback"](pose, zero, zero, 0, left, *[0.0] * bool(more))
        return store.types[f"{action}_FeedbackMessage"](make("unique_identifier_msgs/UUID", np.ones(16, np.uint8)), own)

    messages = [("/odom", n / 10, odometry(n / 10, n % 23 / 10 * (n > 0))) for n in range(-20, 23 * len(trips) + 20)]
    for number, trip in enumerate(trips):
        start = 2.3 * number - 0.05
        messages += [("/go/_action/status", start + t, goals(*[4] * number, now)) for t, now in ((0, 2), (2, 4))]
        given = [(start + 0.01 + step / 10, trip(step)) for step in range(20)]
        given += [(start + 1.99, last)]
        messages += [(TOPIC, t, feedback(t, left)) for t, left in given if left is not None]
    bag = write_bag(path, sorted(messages, key=lambda entry: entry[1]), "sqlite3", store=store)
    return strip_definitions(bag, digests=True)


def arrives(step):
    return (19 - step) / 4


def test_each_run_has_its_own_feedback_and_must_keep_getting_it(tmp_path):
    trips = {
        "arrives": (arrives, "ok"),
        "begins late, after a run that arrived": (lambda step: arrives(step) if step >= 2 else None, "ok"),
        "says 0 until it has a plan, and never arrives": (lambda step: 3.0 * (step > 1), "violation"),
        "falls silent": (lambda step: None if 5 < step < 15 else arrives(step), "stale"),
        "never comes": (lambda _: None, "stale"),
        "arrives again": (arrives, "ok"),
    }
    spec = lane_spec(**KEYS, initial=None)
    runs = trajcert.read_episodes(spec, write_trips(tmp_path / "bag", [trip for trip, _ in trips.values()]))
    monitor = trajcert.Monitor(certificate_of(spec, flat_network(spec, -20)))
    assert [run.lost is not None for run in runs] == [verdict == "stale" for _, verdict in trips.values()]
    assert runs[0].states[:, 2].tolist() == list(map(arrives, range(20)))
    assert runs[1].states[:, 2].tolist() == list(map(arrives, range(2, 20)))
    assert "go/_action/feedback" in runs[3].lost.reason and runs[3].lost.time == 1.0
    broken = [monitor.judge(run).verdict == "violation" for run in runs[:3]]
    assert broken == [verdict == "violation" for _, verdict in list(trips.values())[:3]]


def test_feedback_just_before_the_goal_ends_is_in_its_run(tmp_path):
    runs = trajcert.read_episodes(lane_spec(**KEYS), write_trips(tmp_path / "bag", [lambda _: 1.0] * 2, last=0.25))
    assert [run.states[:, 2].tolist() for run in runs] == [[1] * 20 + [0.25]] * 2


def test_feedback_alone_gives_a_state_for_each_message(tmp_path):
    alone = {"state": {"left": LEFT}, "domain": {}, "initial": None, "unsafe": None, "property": "reach"}
    runs = trajcert.read_episodes(lane_spec(**KEYS | alone), write_trips(tmp_path / "bag", [arrives] * 2))
    assert [run.states[:, 0].tolist() for run in runs] == [list(map(arrives, range(20)))] * 2


@pytest.mark.parametrize("action", ["acme/action/Dock", "nav2_msgs/action/NavigateToPose"])
def test_another_action_or_version_needs_its_action_file(tmp_path, action):
    bag = write_trips(tmp_path / "bag", [arrives], action, "float32 error\n")
    with pytest.raises(InputError, match="message_paths"):
        trajcert.read_episodes(lane_spec(**KEYS), bag)
    file = tmp_path / f"types/{action}.action"
    file.parent.mkdir(parents=True)
    file.write_text(f"# goal\nbool now\n---\n---\n# feedback\n{FIELDS}float32 error  # metres\n")
    spec = trajcert.load_spec(write_spec(tmp_path, **KEYS, message_paths=["types"]))
    assert trajcert.read_episodes(spec, bag)[0].states[:, 2].tolist() == list(map(arrives, range(20)))


def test_inspect_and_init_offer_it(tmp_path):
    bag, draft = write_trips(tmp_path / "bag", [arrives] * 3), tmp_path / "spec.yaml"
    listed = " ".join(command("inspect", bag).stdout.split())
    assert "feedback.distance_remaining 0 4.75" in listed and "{action: /go}" in listed
    assert " goal_id.uuid" not in listed
    command("init", bag, "-o", draft)
    (offer,) = re.findall(r"(?m)^  # (\w+: \{topic: .*\})", draft.read_text())
    assert offer == f"distance_remaining: {{topic: {TOPIC}, field: feedback.distance_remaining}}"
    assert "x: {topic: /odom" in draft.read_text()
