"""The checks of the whole run: small changes that last, and a run that lasts too long."""

import re

import numpy as np
import pytest

import trajcert
from helpers import certificate_of
from press_helpers import NOISE, PRESS, moved, press
from trajcert import Episode, Monitor
from trajcert.alarm.value.conditions import SEVERE


@pytest.fixture(scope="module")
def monitor():
    rng = np.random.default_rng(0)
    return Monitor(trajcert.synthesize(PRESS, [press(rng) for _ in range(300)]))


def live(monitor, run):
    monitor.reset()
    for t, state in zip(run.times, run.states, strict=True):
        monitor.update(t, state)
    return monitor.finish()


def test_clean_runs_have_no_odd_one_and_good_runs_pass(monitor):
    certificate, rng = monitor.certificate, np.random.default_rng(1)
    assert (certificate.version, certificate.revision, certificate.hopeless) == (3, 2, 0) and certificate.risk < 0.0583
    assert np.mean([monitor.judge(press(rng)).verdict != "ok" for _ in range(300)]) <= certificate.risk


def test_an_offset_of_twice_the_noise_rings_before_the_end_and_is_told_with_its_stretch(monitor):
    rng = np.random.default_rng(2)
    found = [monitor.judge(moved(press(rng), 1, -2 * NOISE[1], start=1)) for _ in range(20)]
    assert (
        sum(status.verdict == "alert" and status.signal == "flow" and status.alert_time < 5 for status in found) >= 18
    )
    told = [re.match(r"flow was (\S+)% low from (\S+) s to (\S+) s", s.reason) for s in found if s.check == "offset"]
    size, start, end = np.median([list(map(float, match.groups())) for match in told if match], axis=0)
    assert size == pytest.approx(100 * 2 * NOISE[1] / 8, rel=0.3) and start == 1 < end


@pytest.mark.parametrize(("factor", "words"), [(0.15, "calmer|easier|nearer"), (1.9, "restless|harder|further")])
def test_a_signal_that_is_calmer_or_rougher_than_usual_is_named(monitor, factor, words):
    rng = np.random.default_rng(3)
    found = [monitor.judge(press(rng, noise=np.array([factor, 1, 1]))) for _ in range(20)]
    assert sum(status.verdict == "alert" and status.signal == "position" for status in found) >= 16
    assert all(re.search(words, status.reason) for status in found if status.check == "average")


def test_they_make_an_alert_severe_only_if_another_check_has_rung(monitor):
    certificate, run = monitor.certificate, press(np.random.default_rng(6))
    panel, limits = certificate.scorer.panel, certificate.scorer.limits
    peaks, kinds = panel.peaks(run.times, run.states), np.array(panel.kinds)

    def judged(**shares):
        """With limits that the run's peaks in some checks pass by so many times."""
        lowered = limits.copy()
        for kind, share in shares.items():
            lowered[kinds == kind] = np.maximum(peaks[kinds == kind], 1e-9) / share
        own = Monitor(certificate_of(certificate.spec, certificate.net, certificate.checks.at(lowered)))
        whole = own.judge(run)
        assert whole.verdict == "alert" and live(own, run).severe_time == whole.severe_time
        return whole.severe_time is not None

    assert not judged(offset=9, average=9, band=9) and judged(offset=9, rate=1.1) and judged(average=9, rate=1.1)
    assert not judged(rate=0.99 + SEVERE) and judged(rate=1.01 + SEVERE)


def test_a_run_that_goes_on_and_on_rings_long_before_the_horizon():
    rng, spec = np.random.default_rng(4), PRESS.model_copy(update={"horizon": 60.0})

    def idling(seconds):
        t = np.arange(round(10 * seconds)) / 10
        return Episode(t, rng.normal(0, NOISE, (len(t), 3)))

    monitor = Monitor(trajcert.synthesize(spec, [idling(rng.uniform(2, 6)) for _ in range(100)]))
    stalled = [idling(30) for _ in range(10)]
    found = [monitor.judge(run) for run in stalled]
    assert sum((status.check, status.signal) == ("duration", "") and status.alert_time > 6 for status in found) >= 7
    assert max(status.alert_time for status in found) < 12
    assert [live(monitor, run).alert_time for run in stalled] == [status.alert_time for status in found]


def test_live_and_offline_give_the_same_verdict_time_and_words(monitor):
    rng, checks = np.random.default_rng(5), set()
    runs = [moved(press(rng), 1, size * NOISE[1], start) for size in (0, 1.5, -2, 3) for start in (0, 2)]
    for run in runs + [press(rng, noise=factor) for factor in (0.2, 0.5, 1.5)]:
        whole, stepped = monitor.judge(run), live(monitor, run)
        for key in ("verdict", "alert_time", "signal", "check", "reason"):
            assert getattr(stepped, key) == getattr(whole, key)
        checks.add(whole.check)
    assert {"", "offset", "average"} <= checks
