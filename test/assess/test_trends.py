import numpy as np
import pytest

from trajcert.assess.trends import Series, find_creep, like_for_like


def series(rng, runs=3000, wear=0.0, heavy=0.3, scale=1.0, certificates=0):
    """Light and heavy missions. Wear adds to the mean, and to the share of the limit."""
    kind = rng.random(runs) < heavy
    means = 3 + 2 * kind + 4 * wear + rng.standard_t(3, runs) / 2
    shares = (0.3 + 0.1 * kind + wear) * rng.lognormal(0, 0.2, runs) * scale
    return Series(means, shares, np.zeros(runs, int) + certificates)


def test_a_creep_is_told_with_its_size_and_how_far_the_limit_is():
    creep = find_creep(series(np.random.default_rng(0), wear=np.linspace(0, 0.3, 3000)), 100)
    assert creep.runs == 3000 and creep.mean_chance < 1e-6
    assert (creep.before, creep.after) == pytest.approx((3.65, 4.75), abs=0.2)
    assert creep.share == pytest.approx(0.81, abs=0.05)
    assert creep.rise == pytest.approx(0.82 - 0.45, abs=0.05)


def test_a_falling_mean_and_a_signal_that_only_gets_rougher_are_found():
    rng = np.random.default_rng(1)
    worn, steady = series(rng, wear=np.linspace(0, 0.3, 3000)), series(rng)
    falling = find_creep(Series(-worn.means, worn.shares, worn.certificates), 10)
    assert falling.mean_chance < 1e-6 and falling.after < falling.before
    assert find_creep(Series(steady.means, worn.shares, worn.certificates), 10).mean_chance > 0.05


def test_a_long_steady_past_does_not_hide_a_creep():
    wear = np.linspace(-6, 0.3, 42_000).clip(0)
    assert 1000 < find_creep(series(np.random.default_rng(2), 42_000, wear), 100).runs < 6000


def test_a_creep_is_followed_across_a_new_certificate():
    later = np.arange(3000) > 2600
    worn = series(np.random.default_rng(3), wear=np.linspace(0, 0.3, 3000), scale=1 - 0.2 * later, certificates=later)
    creep = find_creep(worn, 10)
    assert creep.runs == 3000 and creep.share == pytest.approx(0.65, abs=0.05)


def test_a_change_that_the_loads_hide_is_told_and_a_command_that_follows_it_takes_nothing_away():
    rng, wear = np.random.default_rng(5), np.linspace(0, 0.3, 1200)
    loads, worn = rng.uniform(0, 200, 1200), series(rng, 1200, wear)
    amps = 2 + wear + rng.normal(0, 0.05, 1200)
    hidden = Series(amps + loads / 20, worn.shares, worn.certificates)
    creep = find_creep(hidden, 1)
    told = like_for_like(creep, hidden, np.column_stack([loads, amps, np.ones(1200)]))
    assert told.mean_chance < 1e-5 < 0.05 < creep.mean_chance
    assert told.after - told.before == pytest.approx(0.3 * 11 / 12, abs=0.1)


RUN = np.arange(3000)
QUIET = {
    "steady": lambda rng: series(rng),
    "few runs": lambda rng: series(rng, 130),
    "a new mix each shift": lambda rng: series(rng, heavy=np.repeat(rng.uniform(0.15, 0.6, 10), 300)),
    "ever tighter certificates": lambda rng: series(rng, scale=1 + RUN // 300 / 10, certificates=RUN // 300),
    "one tighter certificate": lambda rng: series(rng, scale=1 + RUN // 1500, certificates=RUN // 1500),
    "one step": lambda rng: series(rng, wear=0.2 * (rng.integers(3000) < RUN)),
    "repaired": lambda rng: series(rng, wear=RUN / 8000 * (RUN < 2400)),
    "getting better": lambda rng: series(rng, wear=0.3 - RUN / 10_000),
    "constant": lambda rng: Series(np.ones(3000), np.ones(3000) / 2, RUN * 0),
}


@pytest.mark.parametrize("kind", QUIET)
def test_twenty_signals_that_do_not_creep_are_quiet(kind):
    rng = np.random.default_rng(4)
    assert [creep for _ in range(20) if (creep := find_creep(QUIET[kind](rng), 20))] == []


def test_a_sure_creep_that_is_far_too_slow_to_matter_is_quiet():
    slow = Series(RUN / 3000, 0.5 + RUN / 3e5, RUN * 0)
    assert find_creep(slow, 1) is None
    assert find_creep(Series(slow.means, slow.shares + 0.45, slow.certificates), 1)
