"""Missing and disordered data never reads as safe, in a bag or under the watchdog."""

import numpy as np
import pytest

import trajcert
from bag_helpers import goals, header, make, ns, odometry, transform, write_bag
from helpers import certificate_of, flat_network, lane_runs, lane_spec
from trajcert import Episode, Monitor
from trajcert.messages.reader import MessageReader, channels_of
from trajcert.messages.samples import Sample
from trajcert.messages.tf_tree import FrameTree
from trajcert.monitor.supervisor import Supervisor
from trajcert.monitor.watchdog import Watchdog
from trajcert.recordings.reading import read_data
from trajcert.spec.sources import TfTopics
from trajcert.stream.cutter import Cutter
from trajcert.stream.offline import RecordedSamples
from trajcert.stream.sinks import Collector
from trajcert.stream.timeline import Timeline

TIMES = (np.arange(61) / 20).tolist()
RUNNING = [("/running", t - 0.01, make("std_msgs/Bool", True)) for t in TIMES]
TRIGGERED = {"episodes": {"start": {"topic": "running"}}}
TWO_TOPICS = {
    "state": {name: {"topic": name, "field": f"pose.pose.position.{name}"} for name in "xy"},
    "unsafe": {"box": {"y": [1, 2]}},
}
THROUGH_TF = {"state": {name: {"frame": "base", "in": "map", "field": f"translation.{name}"} for name in "xy"}}


def driving(times):
    return [("/odom", t, odometry(t, t)) for t in times]


def link(parent, child, times, y=lambda t: 0, stamp=lambda t: t):
    """A link that is further from the root comes a moment later."""
    early = 0.001 * (parent == "map")
    return [("/tf", t - early, transform(stamp(t), parent, child, 0, y(t))) for t in times]


def joints(t, **positions):
    values = np.array(list(positions.values()), float)
    return "/joints", t, make("sensor_msgs/JointState", header(t), list(positions), values, values[:0], values[:0])


BY_JOINTS = {"state": {name: {"topic": "joints", "field": f"position[{name}]"} for name in "xy"}}
WALL = THROUGH_TF | {"unsafe": {"box": {"y": [1, 2]}}}
CASES = {
    "the source dies while a run is open": ("stale", TRIGGERED, RUNNING + driving(TIMES[:10])),
    "the source dies while other topics go on": ("stale", {}, RUNNING + driving(TIMES[:10])),
    "the stamps of two sources freeze": (
        "stale",
        TWO_TOPICS,
        [(topic, t, odometry(min(t, 0.5), t)) for t in TIMES for topic in ("/x", "/y")],
    ),
    "one of two sources is unsafe out of order": (
        "violation",
        TWO_TOPICS,
        [("/x", t, odometry(t, t)) for t in TIMES]
        + [("/y", t, odometry(t - 0.08, 0, 1.5) if t == 1.5 else odometry(t, 0)) for t in TIMES],
    ),
    "the clock jumps in a triggered run, at its start": (
        "stale",
        TRIGGERED,
        RUNNING + [("/odom", t, odometry(t if t < 0.4 else t - 5, 0)) for t in TIMES],
    ),
    "the last states are delayed past the horizon": (
        "violation",
        {},
        driving(TIMES[:55]) + [("/odom", 3.1, odometry(t, 2, 1.2)) for t in TIMES[55:]],
    ),
    "one unsafe state comes after a silence": (
        "violation",
        {},
        [*driving(TIMES[:10]), ("/odom", 1.5, odometry(1.5, 2, 1.2))],
    ),
    "an outer tf link falls silent": (
        "stale",
        THROUGH_TF,
        [("/tf", t - 0.001, transform(t, "map", "odom", 0)) for t in TIMES if not 1 < t < 1.95]
        + [("/tf", t, transform(t, "odom", "base", t)) for t in TIMES],
    ),
    "an outer tf link falls silent, and receive time stands in for frozen stamps": (
        "stale",
        THROUGH_TF | {"time": "receive"},
        link("map", "odom", TIMES[:10], stamp=lambda _: 0) + link("odom", "base", TIMES, stamp=lambda _: 0),
    ),
    "a localiser whose clock is ahead moves the robot into the wall": (
        "violation",
        WALL,
        link("map", "odom", TIMES, lambda t: 1.5 * (t > 1), lambda t: t + 5) + link("odom", "base", TIMES),
    ),
    "a second publisher of a tf link hides the localiser": (
        "violation",
        WALL,
        link("map", "odom", TIMES, lambda t: 1.5 * (t > 1), lambda t: t + 0.3)
        + link("map", "odom", TIMES)
        + link("odom", "base", TIMES),
    ),
    "a fast tf link is unsafe between two messages of a slow one": (
        "violation",
        WALL,
        link("map", "odom", TIMES, lambda t: 1.5 * (1.3 < t < 1.5)) + link("odom", "base", TIMES[::8]),
    ),
    "a localiser dies, and a static publisher of its link remains": (
        "stale",
        WALL,
        [
            *link("map", "odom", TIMES[:10]),
            ("/tf_static", 0.6, transform(0, "map", "odom", 0)),
            *link("odom", "base", TIMES),
        ],
    ),
    "a localiser's stamp freezes, and the odometry has none": (
        "stale",
        WALL,
        link("map", "odom", TIMES, stamp=lambda t: min(t, 1)) + link("odom", "base", TIMES, stamp=lambda _: None),
    ),
    "a localiser stamps ahead": (
        "ok",
        WALL,
        link("map", "odom", TIMES[::4], lambda t: t / 10, lambda t: t + 1) + link("odom", "base", TIMES),
    ),
    "the stamps run backward to the end": (
        "stale",
        {},
        [("/odom", t, odometry(t if t < 1 else -t, 0)) for t in TIMES],
    ),
    "a goal goes on after a second one was cancelled": (
        "violation",
        {"episodes": {"start": {"action": "go"}}},
        [("/go/_action/status", t - 0.01, goals(*each)) for t, each in enumerate([[2], [2, 2], [2, 5], [4, 5]])]
        + [("/odom", t, odometry(t, 0) if t < 2.5 else odometry(t, 2, 1.2)) for t in TIMES],
    ),
    "joints are unsafe only together, in a message with a stray stamp": (
        "violation",
        BY_JOINTS,
        [joints(t, x=0, y=0) for t in TIMES] + [("/joints", 1.01, joints(0.9, x=2, y=1.2)[2])],
    ),
    "the same, and it is the last message": (
        "violation",
        BY_JOINTS,
        [joints(t, x=0, y=0) for t in TIMES[:20]] + [("/joints", 1.01, joints(-500, x=2, y=1.2)[2])],
    ),
    "one tf stamp is a stray": (
        "ok",
        THROUGH_TF,
        [("/tf", t - 0.001, transform(t, "map", "odom", 0)) for t in TIMES]
        + [("/tf", t, transform(t + 100 * (t == 1), "odom", "base", t)) for t in TIMES],
    ),
    "the first stamps are out of order": (
        "ok",
        {},
        [("/odom", t, odometry(stamp, 0)) for t, stamp in zip(TIMES, [0.05, 0.15, 0, 0.1, *TIMES[4:]], strict=True)],
    ),
    "nothing is amiss": ("ok", {}, RUNNING + driving(TIMES)),
}


def lenient(**changes):
    """Only the property and the data can fail this certificate."""
    spec = lane_spec(property="safety", goal=None, **changes)
    return certificate_of(spec, flat_network(spec, -2))


@pytest.mark.parametrize("case", CASES)
def test_in_a_bag(tmp_path, case):
    verdict, changes, messages = CASES[case]
    certificate, bag = lenient(**changes), write_bag(tmp_path / "bag", sorted(messages, key=lambda m: m[1]))
    run = trajcert.read_episodes(certificate.spec, bag)[-1 if "goal" in case else 0]
    assert Monitor(certificate).judge(run).verdict == verdict


def watch(changes, messages, seconds):
    """Play messages under the watchdog. Returns the supervisor, and when a run first failed."""
    failures = []
    certificate, supervisor = lenient(**changes), Supervisor(lambda *_: None, lambda: None, lambda: failures.append(t))
    supervisor.take(certificate)
    spec, channels = certificate.spec, channels_of(certificate.spec)
    cutter = Cutter(spec, supervisor, "trigger" if spec.episodes.start else "initial_set")
    timeline = Timeline(spec, channels, cutter, live=True)
    watchdog = Watchdog(timeline, 0.05, supervisor.failing)
    handlers = {topic.lstrip("/"): each for topic, each in MessageReader(spec, channels, timeline).handlers.items()}
    ticks = [("", t / 50 + 0.001, None) for t in range(round(50 * seconds))]
    for topic, t, message in sorted(messages + ticks, key=lambda m: m[1]):
        for handler in handlers.get(topic.lstrip("/"), []):
            handler(message, ns(t))
        timeline.drain() if topic else watchdog.tick(ns(t), t, False)
    return supervisor, min(failures, default=None)


@pytest.mark.parametrize("case", CASES)
def test_under_the_watchdog(case):
    verdict, changes, messages = CASES[case]
    supervisor, _ = watch(changes, messages, 5)
    assert supervisor.last_verdict == verdict and bool(supervisor.latched) == (verdict != "ok")


def test_a_spell_of_lag_does_not_delay_the_stop_for_good():
    slow = [("/x", t + 0.9 * (t < 8), odometry(t, 0)) for t in range(32)]
    fast = [("/y", t, odometry(t, 0, 1.5 * (t > 30.1))) for t in (np.arange(640) / 20).tolist()]
    assert 30.1 < watch(TWO_TOPICS | {"max_gap": 3}, slow + fast, 32)[1] < 30.3


@pytest.mark.parametrize("y", [0, 1.2])
def test_a_first_message_without_a_stamp_is_no_silence(y):
    messages = [("/odom", t, odometry(None, 2 * bool(y), y)) for t in (0.45, 0.75, 1.05)]
    supervisor, _ = watch({}, messages[: 1 if y else 3], 1.2)
    assert supervisor.verdict("")[0] == ("violation" if y else "ok")


@pytest.mark.parametrize("times", [TIMES, [*TIMES[:3], TIMES[4], TIMES[3], *TIMES[5:]]])
def test_cells_that_stay_blank_to_the_end(tmp_path, times):
    (tmp_path / "a.csv").write_text("t,x,y\n" + "".join(f"{t},{t},0\n" if t <= 0.5 else f"{t},,\n" for t in times))
    status = Monitor(lenient()).judge(trajcert.read_episodes(lenient().spec, tmp_path / "a.csv")[0])
    assert (status.verdict, status.alert_time) == ("stale", 1.0)


def test_an_episode_that_outlasts_its_states():
    assert Monitor(lenient()).judge(Episode([0, 0.1], [[0, 0], [0.1, 0]], end=3.0)).verdict == "stale"


@pytest.mark.parametrize("rows", [2, 4])
def test_a_run_that_is_aborted_at_once_is_not_merged_with_the_next(tmp_path, rows):
    tables = [np.column_stack([run.times, run.states]) for run in lane_runs(3)]
    np.savetxt(tmp_path / "a.txt", np.vstack([tables[0], tables[1][:rows], tables[2]]), header="t x y")
    assert [len(run.times) for run in trajcert.read_episodes(lane_spec(), tmp_path / "a.txt")] == [61, rows, 61]


def test_a_source_that_starts_late_is_noted(tmp_path):
    messages = [(topic, t, odometry(t, 0)) for t in TIMES for topic in ("/x", "/y") if topic == "/x" or t >= 2]
    assert "y starts 2.000 s late" in read_data(lane_spec(**TWO_TOPICS), write_bag(tmp_path / "b", messages)).notes[0]


def test_a_slow_simulation_may_end_before_its_next_message_is_due(tmp_path):
    messages = [("/odom", 0.8 * i, odometry(0.4 * i, 0)) for i in range(5)] + [("/running", 3.9, RUNNING[0][2])]
    assert not trajcert.read_episodes(lenient().spec, write_bag(tmp_path / "bag", messages))[0].lost


@pytest.mark.parametrize("alive", [False, True])
def test_a_link_from_before_a_reset_does_not_stand_in_after_it(tmp_path, alive):
    def run(start, y, localised):
        times = [start + t for t in TIMES]
        outer = link("map", "odom", times, lambda _: y, lambda t: t - start + 1 - 0.9 * (not start))
        return outer * localised + link("odom", "base", times, stamp=lambda t: t - start)

    bag = write_bag(tmp_path / "bag", sorted(run(0, 0, True) + run(3.05, 0.1, alive), key=lambda m: m[1]))
    _, second = trajcert.read_episodes(lenient(**WALL).spec, bag)
    assert (second.states[:, 1] == 0.1).all() and not second.lost if alive else second.lost


def test_an_index_that_comes_to_mean_another_joint_is_an_error(tmp_path):
    messages = [joints(t, x=0, y=0) for t in TIMES[:10]] + [joints(t + 0.01, left=0, right=0) for t in TIMES]
    state = {name: {"topic": "joints", "field": f"position[{index}]"} for index, name in enumerate("xy")}
    with pytest.raises(trajcert.InputError, match=r"`position\[0\]`.*`x`.*`left`.*`position\[x\]`"):
        trajcert.read_episodes(lane_spec(state=state), write_bag(tmp_path / "b", sorted(messages, key=lambda m: m[1])))


def test_a_file_whose_sources_never_overlap_is_a_stale_run(tmp_path):
    messages = [("/x" if t < 1 else "/y", t, odometry(t, 0)) for t in TIMES if not 1 <= t < 2]
    (run,) = trajcert.read_episodes(lane_spec(**TWO_TOPICS), write_bag(tmp_path / "b", messages))
    assert run.lost


def test_a_publisher_that_comes_back_with_another_type():
    spec, channels = lane_spec(), channels_of(lane_spec())
    (receive,) = MessageReader(spec, channels, RecordedSamples(spec, channels)).handlers["odom"]
    receive(odometry(0, 0), ns(0))
    with pytest.raises(trajcert.InputError, match=r"`pose.pose.position.x`.*geometry_msgs/msg/Pose"):
        receive(odometry(0, 0).pose.pose, ns(1))


@pytest.mark.parametrize("clock", [0, -500])
@pytest.mark.parametrize(
    ("delay", "crash", "verdict"), [(0.002, 1, "violation"), (0.3, 1, "violation"), (0, 1.5, "ok")]
)
def test_a_crash_counts_for_its_run_though_the_end_overtakes_it(tmp_path, clock, delay, crash, verdict):
    messages = [("/running", t, make("std_msgs/Bool", t < 1)) for t in (-0.01, 1.001)]
    late = [t + delay * (t > 0.8) for t in TIMES]
    messages += [
        ("/odom", at, odometry(t + clock, 2 * (t >= crash), 1.2 * (t >= crash)))
        for t, at in zip(TIMES, late, strict=True)
    ]
    certificate = lenient(**TRIGGERED)
    (run,) = trajcert.read_episodes(certificate.spec, write_bag(tmp_path / "b", sorted(messages, key=lambda m: m[1])))
    assert (Monitor(certificate).judge(run).verdict, run.end) == (verdict, 1.0)


@pytest.mark.parametrize("simulated_before", [False, True])
def test_a_clock_that_starts_over_does_not_hide_a_dead_source(simulated_before):
    spec = lane_spec()
    timeline = Timeline(spec, channels_of(spec), Cutter(spec, Collector(spec, ""), "trigger"), live=True)
    watchdog = Watchdog(timeline, 0.05, lambda: False)
    timeline.add(0, Sample(ns(100), ns(100), [0.0, 0.0]))
    problems = [watchdog.tick(ns(100 + t), t, simulated_before) for t in TIMES]
    problems += [watchdog.tick(ns(t / 10), 3.05 + t, True) for t in TIMES]
    assert not problems[0] and all(problems[15:])


def test_nor_does_the_next_start_take_the_crash_away(tmp_path):
    messages = [("/running", t, make("std_msgs/Bool", t != 0.99)) for t in (-0.01, 0.99, 0.995)]
    messages += [("/odom", t, odometry(t, 2 * (t == 1), 1.2 * (t == 1))) for t in TIMES]
    certificate, bag = lenient(**TRIGGERED), write_bag(tmp_path / "b", sorted(messages, key=lambda m: m[1]))
    runs = trajcert.read_episodes(certificate.spec, bag)
    assert [(Monitor(certificate).judge(run).verdict, run.end) for run in runs] == [("violation", 1), ("ok", 1.95)]


@pytest.mark.parametrize("speed", [1, 0.2])
def test_a_frozen_source_is_not_trusted_for_a_moment_after_a_jump(speed):
    spec = lane_spec()
    timeline = Timeline(spec, channels_of(spec), Cutter(spec, Collector(spec, ""), "trigger"), live=True)
    watchdog, problems = Watchdog(timeline, 0.05, lambda: False), []
    for t in (np.arange(150) / 50).tolist():
        timeline.add(0, Sample(ns(t if t < 1 else -50), ns(t), [0.0, 0.0]))
        problems.append(watchdog.tick(ns(t * speed), t, speed != 1))
    assert not problems[49] and all(problems[52:])


@pytest.mark.parametrize("repeats", [False, True])
def test_a_link_that_stalled_before_a_reset_stays_old_when_the_clock_reaches_its_stamp_again(repeats):
    tree, pose, doubts = FrameTree(500_000_000, by_stamp=True, topics=TfTopics()), (0, 0, 0, 0, 0, 0, 1), []
    tree.in_use = {"odom", "base"}
    for number, t in enumerate(TIMES + TIMES):
        if t <= 2 and number < len(TIMES):
            tree.update([("map", "odom", ns(t), pose)], False, ns(t))
        elif repeats:
            tree.update([("map", "odom", ns(2), pose)], False, ns(t))
        tree.update([("odom", "base", ns(t), pose)], False, ns(t))
        doubts.append(tree.pose(tree.chain("base", "map"), ns(t), pose, ns(t))[1])
    assert not any(doubts[:50]) and all(doubts[51:])


def test_a_healthy_link_may_come_a_moment_after_a_reset():
    tree, pose = FrameTree(500_000_000, by_stamp=True, topics=TfTopics()), (0, 0, 0, 0, 0, 0, 1)
    tree.in_use = {"odom", "base"}
    for number, t in enumerate(TIMES + TIMES):
        if number % 4 == 0:
            tree.update([("map", "odom", ns(t), pose)], False, ns(t))
        tree.update([("odom", "base", ns(t), pose)], False, ns(t))
        assert not tree.pose(tree.chain("base", "map"), ns(t), pose, ns(t))[1]
