"""Missing and disordered data never reads as safe, in a bag or under the watchdog."""

import numpy as np
import pytest

import trajcert
from bag_helpers import make, ns, odometry, transform, write_bag
from helpers import certificate_of, flat_network, lane_runs, lane_spec
from trajcert import Episode, Monitor
from trajcert.episodes.reading import read_data
from trajcert.stream.cutter import Cutter
from trajcert.stream.messages import MessageReader, channels_of
from trajcert.stream.supervisor import Supervisor
from trajcert.stream.timeline import Timeline
from trajcert.stream.watchdog import Watchdog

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
    assert Monitor(certificate).judge(trajcert.read_episodes(certificate.spec, bag)[0]).verdict == verdict


@pytest.mark.parametrize("case", CASES)
def test_under_the_watchdog(case):
    verdict, changes, messages = CASES[case]
    certificate, supervisor = lenient(**changes), Supervisor(lambda *_: None, lambda: None, lambda: None)
    supervisor.take(certificate)
    spec, channels = certificate.spec, channels_of(certificate.spec)
    cutter = Cutter(spec, supervisor, "trigger" if spec.episodes.start else "initial_set")
    timeline = Timeline(spec, channels, cutter, live=True)
    watchdog = Watchdog(timeline, 0.05, supervisor.failing)
    handlers = {topic.lstrip("/"): each for topic, each in MessageReader(spec, channels, timeline).handlers.items()}
    ticks = [("", t / 50 + 0.001, None) for t in range(250)]
    for topic, t, message in sorted(messages + ticks, key=lambda m: m[1]):
        for handler in handlers.get(topic.lstrip("/"), []):
            handler(message, ns(t))
        timeline.drain() if topic else watchdog.tick(ns(t), t, False)
    assert supervisor.last_verdict == verdict and bool(supervisor.latched) == (verdict != "ok")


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
