"""Old data never reads as safe: late stamps, a monitor that is behind, and tf links that stall."""

import numpy as np
import pytest

import trajcert
from bag_helpers import header, make, ns, transform, write_bag
from helpers import certificate_of, flat_network, lane_spec
from trajcert.logs.reading import read_data
from trajcert.stream.channel import Sample
from trajcert.stream.collector import Collector
from trajcert.stream.cutter import Cutter
from trajcert.stream.lag import Lag
from trajcert.stream.messages import channels_of
from trajcert.stream.timeline import Timeline

LONG = {"property": "safety", "goal": None, "horizon": 1e5, "max_gap": 1.0}
THROUGH_TF = {name: {"frame": "base", "in": "map", "field": f"translation.{name}"} for name in "xy"}
TIMES = (np.arange(40) / 10).tolist()


def first_complaint(stamp, clock=lambda t: t, simulated=False, seconds=20, step=0.05):
    """When, in real seconds, a source with these stamps is first called old."""
    spec = lane_spec(**LONG)
    timeline = Timeline(spec, channels_of(spec), Cutter(spec, Collector(spec, ""), "trigger"), live=True)
    lag = Lag(timeline)
    for t in np.arange(0, seconds, step).tolist():
        timeline.add(0, Sample(ns(stamp(t)), ns(clock(t)), [0.0, 0.0]))
        if lag.tick(ns(clock(t)), t, simulated):
            return pytest.approx(t, abs=0.11)
    return None


@pytest.mark.parametrize("offset", [0, 8, -5000, 5000])
def test_a_lag_that_grows_past_max_gap_is_seen_on_any_clock(offset):
    assert first_complaint(lambda t: offset + t / 2) == 2.05


@pytest.mark.parametrize("lag", [3, 15, 300])
def test_a_steady_lag_is_seen_on_the_node_s_own_clock(lag):
    assert first_complaint(lambda t: t - lag) == 0
    assert first_complaint(lambda t: t / 2 - lag, lambda t: t / 2, simulated=True) == 0


def test_other_clocks_and_simulations_at_any_speed_are_not_late():
    assert first_complaint(lambda t: t - 0.9) is None
    assert first_complaint(lambda t: t * (1 - 2e-4) - 5e4, seconds=10_000, step=0.9) is None
    assert first_complaint(lambda t: t / 5, lambda t: t / 5, simulated=True) is None
    assert first_complaint(lambda t: 15 * t - 3, lambda t: 15 * t, simulated=True) is None


def through_tf(tmp_path, outer_stamp, unsafe=(), starts=0.0, **keys):
    """What is read of a robot whose localiser stamps map > odom so, and the verdict on it."""
    messages = [("/tf", t - 0.01, transform(outer_stamp(t), "map", "odom", 0)) for t in TIMES if t >= starts]
    messages += [("/tf", t, transform(t, "odom", "base", *((2, 1.2) if t in unsafe else (t / 100, 0)))) for t in TIMES]
    spec = lane_spec(**LONG, state=THROUGH_TF, **keys)
    reading = read_data(spec, write_bag(tmp_path / "bag", sorted(messages, key=lambda message: message[1])))
    return reading, trajcert.Monitor(certificate_of(spec, flat_network(spec, -2))).judge(reading.episodes[0])


@pytest.mark.parametrize(("unsafe", "verdict", "at"), [((2.2, 2.3), "violation", 2.2), ((), "stale", None)])
def test_poses_are_judged_while_a_link_repeats_its_stamp(tmp_path, unsafe, verdict, at):
    reading, status = through_tf(tmp_path, lambda t: 1.0 if 1 < t < 2.55 else t, unsafe)
    assert (len(set(reading.episodes[0].times)), status.verdict, status.violation_time) == (40, verdict, at)
    assert "`map` > `odom` is older than max_gap" in status.reason


@pytest.mark.parametrize("until", [0.75, 99])
@pytest.mark.parametrize("zero", [None, 0.2 - ns(0) / 1e9])
def test_a_link_with_a_zero_stamp_has_its_receive_time(tmp_path, zero, until):
    reading, status = through_tf(tmp_path, lambda t: zero if t < until else t + 0.2)
    assert (len(reading.episodes[0].times), status.verdict, reading.notes) == (40, "ok", [])


def test_a_link_on_another_clock_is_stale_unless_receive_time_is_asked_for(tmp_path):
    assert through_tf(tmp_path / "header", lambda t: t + 500)[1].verdict == "stale"
    assert through_tf(tmp_path / "receive", lambda t: t + 500, time="receive")[1].verdict == "ok"


def test_poses_from_before_the_localiser_starts_are_counted(tmp_path):
    reading, _ = through_tf(tmp_path, lambda t: t, starts=0.5)
    assert len(reading.episodes[0].times) == 35 and "dropped 5 samples that came while tf" in reading.notes[0]


def test_no_pose_of_the_public_nav2_bag_goes_unseen(public):
    def poses(reference):
        state = {name: {"frame": "base_link", "in": reference, "field": f"translation.{name}"} for name in "xy"}
        reading = read_data(lane_spec(**LONG, state=state), public / "bags" / "nav2_bare_mcap")
        dropped = [int(note.split("dropped ")[1].split()[0]) for note in reading.notes if "dropped" in note]
        return len(reading.episodes[0].times) + sum(dropped)

    assert poses("map") == poses("odom")


def joints(t, frame, **values):
    position, velocity = (np.array([v[i] for v in values.values() if v[i] is not None], float) for i in (0, 1))
    return "/joints", t, make("sensor_msgs/JointState", header(t, frame), list(values), position, velocity, np.zeros(0))


def test_another_publisher_s_joints_and_frame_do_not_matter(tmp_path):
    state = {"x": {"topic": "joints", "field": "velocity[a]"}, "y": {"topic": "joints", "field": "position[a]"}}
    messages = [m for t in TIMES for m in (joints(t, "hand", grip=(1, None)), joints(t, "arm", a=(0, t / 100)))]
    reading = read_data(lane_spec(**LONG, state=state), write_bag(tmp_path / "clean", messages))
    assert (len(reading.episodes[0].times), reading.notes, reading.frames) == (40, [], {"joints": "arm"})
    messages[21] = joints(1.0, "arm", a=(0, None))
    reading = read_data(lane_spec(**LONG, state=state), write_bag(tmp_path / "lacking", messages))
    assert "dropped 1 sample that lacked a field of the spec, from joints velocity[a]" in reading.notes[0]
