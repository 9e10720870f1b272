"""Old data never reads as safe: late stamps, a monitor that is behind, and tf links that stall."""

import numpy as np
import pytest

import trajcert
from bag_helpers import header, make, ns, transform, write_bag
from helpers import certificate_of, flat_network, lane_spec
from trajcert.messages.reader import MessageReader, channels_of
from trajcert.messages.samples import Sample
from trajcert.monitor.lag import Lag
from trajcert.recordings.reading import read_data
from trajcert.stream.cutter import Cutter
from trajcert.stream.sinks import Collector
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


def complaints(*stamps, clock=lambda t: t, simulated=False, seconds=20):
    """The first and the last real second in which the data is called old, if any.

    One function gives a topic's stamps, or None while it is silent. Two give those of odom > base and map > odom.
    """
    spec = lane_spec(**LONG, **({"state": THROUGH_TF} if len(stamps) == 2 else {}))
    timeline = Timeline(spec, channels_of(spec), Cutter(spec, Collector(spec, ""), "trigger"), live=True)
    lag, times = Lag(timeline), []
    handlers = MessageReader(spec, timeline.channels, timeline).handlers
    for t in (np.arange(20 * seconds) / 20).tolist():
        if len(stamps) == 2:
            handlers["/tf"][0](transform(stamps[1](t), "map", "odom", 0), ns(clock(t)))
            handlers["/tf"][0](transform(stamps[0](t), "odom", "base", 0), ns(clock(t)))
        elif (stamp := stamps[0](t)) is not None:
            timeline.add(0, Sample(ns(stamp), ns(clock(t)), [0.0, 0.0]))
        times += [t] * bool(lag.tick(ns(clock(t)), t, simulated))
    return pytest.approx((times[0], times[-1]), abs=0.16) if times else None


@pytest.mark.parametrize("offset", [0, 8, -5000, 5000])
def test_data_that_resumes_late_after_a_silence_is_old_until_it_catches_up(offset):
    assert complaints(lambda t: None if 2 < t < 5 else offset + t - 2.5 * (5 <= t < 15)) == (5, 15)
    assert complaints(lambda t: None if 2 < t < 5 else offset + t) is None


def test_a_clock_may_drift_or_start_again_during_a_silence():
    assert complaints(lambda t: None if 2 < t < 2995 else t * (1 - 5e-4) - 5e4, seconds=3000) is None
    assert complaints(lambda t: None if 2 < t < 5 else t - (5e4 if t < 5 else 6e4)) is None


def test_another_clock_may_pause_with_the_simulation_but_not_because_that_is_slow():
    def paused(t):
        return min(t, 2) + max(0, t - 6)

    assert complaints(lambda t: None if 2 < t < 6 else paused(t) - 5e4, clock=paused, simulated=True) is None
    late = complaints(lambda t: None if 2 < t < 6 else paused(t) - 5e4, clock=lambda t: t / 10, simulated=True)
    assert late == (6, 20)


@pytest.mark.parametrize(("offset", "lag", "since"), [(0, lambda t: 3, 0), (-5000, lambda t: min(t / 2, 3), 2)])
def test_an_outer_link_that_is_late_is_seen_beside_unstamped_odometry(offset, lag, since):
    assert complaints(lambda t: None, lambda t: offset + t - lag(t) * (t < 15)) == (since, 15)


def test_the_delays_of_two_links_do_not_add_up_unseen():
    assert complaints(lambda t: t - 0.8, lambda t: t - 1.6) == (0, 20)


@pytest.mark.parametrize("offset", [0, -5000])
def test_an_outer_link_may_be_dated_ahead_or_unstamped_or_have_a_stray_stamp(offset):
    assert complaints(lambda t: offset + t, lambda t: offset + t + max(0, 3 - t / 2)) is None
    assert complaints(lambda t: None, lambda t: offset + t + {5: 50, 9: -50}.get(t, 0)) is None
    assert complaints(lambda t: offset + t, lambda t: None) is None
    assert complaints(lambda t: None, lambda t: offset - 30) is None


@pytest.mark.parametrize("episode", [5, 10, 100])
def test_data_from_before_a_reset_is_old(episode):
    def clock(t):
        return t + (episode - 4 if t < 4 else -4)

    def stalled(t):  # It goes on with what it had queued before the reset, a little at a time.
        return clock(t) if t < 3.5 or t >= 7 else clock(3.5) + (t - 3.5) / 10

    assert complaints(stalled, clock=clock, simulated=True) == (4, 7)
    assert complaints(lambda t: None, stalled, clock=clock, simulated=True) == (4, 7)


@pytest.mark.parametrize("delay", [-0.3, 0, 0.3])
def test_a_source_that_follows_each_reset_is_current_again_at_once(delay):
    found = complaints(lambda t: (t - delay) % 50 + 10, clock=lambda t: t % 50 + 10, simulated=True, seconds=99)
    assert found is None or found == (50 + min(delay, 0), 50 + max(delay, 0))


def test_a_source_that_was_silent_over_a_reset_is_not_old_for_ever():
    def clock(t):
        return t if t < 5 else t - 5

    assert complaints(lambda t: None if 1 < t < 8 else clock(t), clock=clock, simulated=True) == (8, 10)


def test_a_lag_outlasts_a_reset_of_another_clock():
    def late(t):
        return t - min(t / 2, 3) * (t < 15)

    assert complaints(lambda t: late(t) % 9 - 5000, seconds=17) == (2, 15)


def test_a_jump_ahead_is_not_taken_for_a_fast_simulation():
    assert complaints(lambda t: t, clock=lambda t: t + 100 * (t >= 5), simulated=True) == (5, 20)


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
    assert all(word in reading.notes[0] for word in ("1 sample", "lacked", "velocity[a]"))
