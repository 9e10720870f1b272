"""Comparing two sets of runs: the false rate, the findings' words, and data that is awkward."""

import re

import numpy as np
import pytest

from helpers import lane_run, lane_runs, lane_spec
from trajcert import Episode
from trajcert.assess.comparison.compare import compare
from trajcert.assess.comparison.permutation import permutation_test
from trajcert.errors import InputError
from trajcert.spec.model import Spec


def spec_of(**units):
    state = {name: {"unit": unit} if unit else {} for name, unit in units.items()}
    box = {"box": {next(iter(units)): [-90, 90]}}
    keys = {"name": "cart", "property": "safety", "horizon": 20.0, "max_gap": 5.0, "state": state, "initial": box}
    return Spec.model_validate(keys | {"domain": dict.fromkeys(units, (-100, 100)), "unsafe": {"outside": box}})


CART = spec_of(x="m", v="m/s", u="m/s")


def carts(count, seed, speed=0.8, gain=1.0, lag=0.3, noise=0.01, every=5):
    """A cart whose speed `v` lags the command `u`, for 4 m. It is simulated at 100 Hz."""
    rng, t, runs = np.random.default_rng(seed), np.arange(1000) / 100, []
    for number in range(count):
        u = speed * rng.normal(1, 0.02)
        top = u * gain * rng.normal(1, 0.01)
        v = top * (1 - np.exp(-t / lag))
        x = top * t - lag * v
        states = np.column_stack([x, v, np.full(len(t), u)])[x < 4][::every]
        runs.append(Episode(t[x < 4][::every], rng.normal(states, noise), f"{seed}-{number}"))
    return runs


def altered(runs, change):
    return [Episode(run.times, change(run.states.copy()), run.id) for run in runs]


def texts(found):
    return [change.text for change in found.changes]


def test_the_false_rate_is_met_with_many_tied_skewed_and_missing_measures():
    rng, second, found = np.random.default_rng(0), np.arange(30) < 8, 0
    for _ in range(400):
        values = np.column_stack([rng.standard_cauchy((30, 20)), rng.random((30, 20)) < 0.2])
        values[rng.random(values.shape) < 0.1] = np.nan
        test = permutation_test(values, ["few"] * 3 + ["many"] * 37, second, 0.1)
        found += (np.abs(test.differences) > test.thresholds).any()
    assert 22 <= found <= 58  # Within three deviations of 40.


def test_unchanged_sets_differ_at_the_false_rate():
    assert sum(compare(CART, carts(16, seed), carts(12, 100 + seed), 0.1).changed for seed in range(40)) <= 9


def test_the_order_of_the_runs_does_not_change_the_answer():
    before, after = carts(40, 0), carts(30, 1, gain=0.97)
    before.append(Episode(before[0].times * 1.01, before[0].states, "copy"))
    one, other = compare(CART, before, after), compare(CART, before[::-1], after[::-1])
    assert one.changed
    assert (one.changes, one.detectable) == (other.changes, other.detectable)


def test_a_slower_robot_is_told_plainly():
    found = compare(CART, carts(100, 0), carts(50, 1, gain=0.91))
    assert found.changes[0].measure in ("mean", "duration")
    assert any(
        re.fullmatch(r"`v` is [89]% lower from \S+ s to \S+ s \(0\.7\d to 0\.\d\d m/s\)", t) for t in texts(found)
    )
    assert any(text.startswith("runs take 0.5 s longer") for text in texts(found))
    assert {change.cause for change in found.changes} == {1}
    assert "u" not in {change.signal for change in found.changes}


def test_a_changed_response_is_told_apart_from_a_signal_that_follows():
    weaker = compare(CART, carts(100, 0), carts(50, 1, gain=0.95))
    assert any(text.startswith("`v` responds differently") for text in texts(weaker))
    assert {change.follows for change in weaker.changes if change.signal == "v"} == {""}
    assert {change.follows for change in weaker.changes if change.signal == "x"} == {"v"}
    told = compare(CART, carts(100, 0), carts(50, 1, speed=0.78))
    assert {change.follows for change in told.changes if change.signal == "v"} == {"u"}
    assert {change.follows for change in told.changes if change.signal == "u"} == {""}


def test_more_noise_is_told_as_noise_in_the_signals_unit():
    found = compare(CART, carts(100, 0), carts(50, 1, noise=0.0125))
    assert {change.measure for change in found.changes[:3]} == {"noise"}
    assert (found.changes[0].before, found.changes[0].after) == pytest.approx((0.01, 0.0125), rel=0.05)


def test_a_change_of_the_size_that_is_called_detectable_is_found():
    size = compare(CART, carts(60, 0), carts(40, 1)).detectable["u"]
    assert 0.005 < size < 0.03
    assert compare(CART, carts(60, 2), altered(carts(40, 3), lambda states: states + np.array([0, 0, size]))).changed


@pytest.mark.parametrize(("failures", "differs"), [(4, False), (25, True)])
def test_success_rates_have_exact_intervals(failures, differs):
    before, after = carts(100, 0), carts(50, 1)
    for runs, failed in ((before, 5), (after, failures)):
        for number, run in enumerate(runs):
            run.outcome = number >= failed
    found = compare(CART, before, after)
    assert (found.success.before.low, found.success.before.high) == pytest.approx((0.8872, 0.9836), abs=1e-4)
    assert (found.success.after.count, found.success.differs, found.changed) == (50 - failures, differs, differs)


def test_violations_of_the_rule_are_counted():
    hits = [lane_run(number / 1000, swerve=1.2) for number in range(20)]
    found = compare(lane_spec(), lane_runs(60), lane_runs(20, 1) + hits).violations
    assert (found.before.count, found.after.count, found.after.runs, found.differs) == (0, 20, 40, True)


@pytest.mark.parametrize("rate", [0.1, 0.01, 0.001])
@pytest.mark.parametrize("signals", [1, 12])
def test_the_number_of_runs_that_a_refusal_names_is_enough(rate, signals):
    spec, rng = spec_of(**{f"s{axis}": "" for axis in range(signals)}), np.random.default_rng(0)

    def runs(count, shift):
        return [
            Episode(np.arange(60) / 10, rng.normal(shift * (np.arange(signals) == 0), 1, (60, signals)))
            for _ in range(count)
        ]

    with pytest.raises(InputError, match="too few") as refusal:
        compare(spec, runs(2, 0), runs(2, 9), rate)
    needed = int(re.search(r"(\d+) distinct", str(refusal.value))[1])
    assert needed < 20
    assert compare(spec, runs(needed, 0), runs(needed, 9), rate).changes[0].signal == "s0"


def test_one_run_against_many_is_too_few():
    with pytest.raises(InputError, match="too few"):
        compare(CART, carts(100, 0), carts(1, 1, gain=0.5))


def test_a_drifting_baseline_is_reported():
    before = [carts(1, seed, speed=0.7 + seed / 200)[0] for seed in range(40)]
    (warning,) = compare(CART, before, carts(20, 99)).warnings
    assert "first set, the runs drift" in warning
    assert not compare(CART, carts(40, 0), carts(20, 99)).warnings


@pytest.mark.parametrize(("every", "rate"), [(1, "100 Hz"), (2, "50 Hz"), (4, "25 Hz"), (10, "10 Hz")])
def test_another_rate_is_reported_and_is_no_change(every, rate):
    found = compare(CART, carts(100, 0), carts(50, 1, every=every))
    assert f"20 Hz and {rate}" in found.warnings[0]
    assert texts(found) == []


def test_a_run_in_both_sets_or_twice_in_one_counts_once():
    before, after = carts(30, 0), carts(20, 1)
    found = compare(CART, before, after + after[:2] + before[:3])
    assert (found.before, found.after) == (before, after)
    assert "2 copied runs" in found.warnings[0]
    assert "Both sets have 3 runs" in found.warnings[1]


def test_runs_that_repeat_by_chance_favour_neither_set():
    rng = np.random.default_rng(0)
    before, after = ([Episode([0, 1], [[0], [rng.geometric(0.02)]], f"{side}{n}") for n in range(200)] for side in "ab")
    assert not compare(spec_of(a=""), before, after).changed


def test_runs_without_data_all_count():
    empty = [Episode([0.0], np.full((1, 3), np.nan)) for _ in range(20)]
    found = compare(CART, carts(50, 0), carts(20, 1) + empty)
    assert len(found.after) == 40
    assert "`v` is missing 50% of the time, and was 0%" in texts(found)


@pytest.mark.parametrize("value", [np.nan, 7.0])
def test_a_dead_or_constant_signal_hides_nothing(value):
    spec = spec_of(x="m", v="m/s", u="m/s", idle="")
    before, same, weaker = (
        altered(runs, lambda states: np.column_stack([states, np.full(len(states), value)]))
        for runs in (carts(60, 0), carts(40, 1), carts(40, 2, gain=0.95))
    )
    assert not compare(spec, before, same).changed
    found = texts(compare(spec, before, weaker))
    assert any("`v` responds differently" in text for text in found)
    assert not any("idle" in text or "nan" in text for text in found)


def test_runs_of_one_row_and_a_constant_that_changed():
    def runs(value):
        return [Episode([0.0], [[value]]) for _ in range(20)]

    assert not compare(spec_of(a="m"), runs(2.0), runs(2.0)).changed
    assert texts(compare(spec_of(a="m"), runs(2.0), runs(3.0))) == ["`a` is 50% higher (2.0 to 3.0 m)"]


def test_an_angle_that_wraps_is_compared_the_short_way():
    rng, t = np.random.default_rng(0), np.arange(50) / 10

    def runs(heading):
        angles = (rng.normal(rng.normal(heading, 0.02), 0.01, (50, 1)) for _ in range(40))
        return [Episode(t, (own + np.pi) % (2 * np.pi) - np.pi) for own in angles]

    (change,) = compare(spec_of(yaw="rad"), runs(np.pi - 0.03), runs(np.pi + 0.03)).changes
    assert change.after - change.before == pytest.approx(0.06, abs=0.015)


def test_the_sign_of_a_quaternion_is_no_change():
    rng, t, spec = np.random.default_rng(0), np.arange(50) / 10, spec_of(qx="", qy="", qz="", qw="")

    def runs(turn, flips):
        halves = (rng.normal(rng.normal(turn, 0.01) * t / 2, 0.003) for _ in range(30))
        poses = (np.column_stack([0 * t, 0 * t, np.sin(half), np.cos(half)]) for half in halves)
        return [Episode(t, pose * np.where(rng.random((50, 1)) < flips, -1, 1)) for pose in poses]

    assert not compare(spec, runs(1.0, 0), runs(1.0, 0.7)).changed
    assert compare(spec, runs(1.0, 0.5), runs(1.03, 0.5)).changed
