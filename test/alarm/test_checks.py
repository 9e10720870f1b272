"""The checks beside V: what they catch, what they say, and that odd data does not trouble them."""

import json
import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from threadpoolctl import threadpool_limits

import trajcert
from helpers import lane_runs, lane_spec
from trajcert import Episode, InputError, Monitor
from trajcert.alarm.checks.grid import MOST_STEPS, Grid, GridReader, Scales
from trajcert.alarm.checks.panel import Panel, ScoreReader
from trajcert.alarm.checks.scorer import Scorer
from trajcert.assess.warnings import cautions
from trajcert.spec.model import Spec
from verdict_helpers import first_cause

WIDE = {"bits": None}
NAMES = ["x", "v", "heading", "mode", "spare"]
CART = Spec.model_validate(
    {
        "property": "safety",
        "horizon": 8,
        "state": {name: {"unit": "m"} if name == "x" else {} for name in NAMES},
        "domain": {"x": [-9, 9], "v": [-9, 9], "heading": [-3.2, 3.2], "mode": [-1, 2], "spare": [0, 10]},
        "initial": {"box": {"x": [-3, 3]}},
        "unsafe": {"box": {"x": [8, 9]}},
    }
)


def cart(rng, pause=math.inf):
    """A cart that swings and spins, at uneven times. Its heading wraps, `mode` is 0 or 1, and `spare` never changes."""
    t = np.cumsum(rng.uniform(0.03, 0.05, 150))
    t -= t[0]
    own, size = np.minimum(t, pause), rng.uniform(0.7, 1.3)
    angle = 1.5 * own + rng.uniform(0, math.tau)
    states = np.column_stack(
        [size * np.sin(angle), 1.5 * size * np.cos(angle) * (t < pause), 2 * own + rng.uniform(-3, 3)]
    )
    states += rng.normal(0, 0.004, states.shape)
    states[:, 2] = (states[:, 2] + math.pi) % math.tau - math.pi
    return Episode(t, np.column_stack([states, t > rng.uniform(1, 2), np.full(len(t), 5.0)]))


@pytest.fixture(scope="module")
def certificate():
    rng = np.random.default_rng(0)
    return trajcert.synthesize(CART, [cart(rng) for _ in range(120)])


def spoiled(run, name, change):
    """A run whose state `name` is `change(values, seconds since the fault)` from 3 s on."""
    states, after, axis = run.states.copy(), run.times >= 3, NAMES.index(name)
    states[after, axis] = change(states[after, axis], run.times[after] - 3)
    return Episode(run.times, states)


def alerts(certificate, runs):
    """What the checks alone say of each run: when they first ring, and why."""
    for run in runs:
        first = int((certificate.scorer.margins(run.times, run.states) < 0).argmax())
        yield run.times[first], first_cause(certificate.scorer, run)


def test_good_runs_pass_though_an_angle_wraps(certificate):
    rng, monitor = np.random.default_rng(1), Monitor(certificate)
    assert np.mean([monitor.judge(cart(rng)).verdict != "ok" for _ in range(200)]) <= certificate.risk
    assert certificate.checks.grid.turn == [0, 0, math.tau, 0, 0]


@pytest.mark.parametrize(
    ("name", "change", "within"),
    [
        ("x", lambda x, since: x + 0.3 * since, 1.0),
        ("v", lambda v, since: v - 0.3 * since, 1.0),
        ("heading", lambda heading, since: heading + 0.15, 0.1),
        ("spare", lambda spare, since: spare + 0.01, 0.1),
        ("x", lambda x, since: x[0], 0.3),
    ],
)
def test_a_faulty_sensor_is_soon_caught_and_named(certificate, name, change, within):
    rng = np.random.default_rng(2)
    found = list(alerts(certificate, [spoiled(cart(rng), name, change) for _ in range(10)]))
    assert sum(3 <= t <= 3 + within and cause.signal == name for t, cause in found) >= 9
    assert all(cause.text.startswith(f"{cause.signal} ") and "was expected" in cause.text for _, cause in found)


def test_a_robot_that_stops_in_a_familiar_place_is_caught(certificate):
    rng = np.random.default_rng(3)
    assert sum(3 <= t < 3.3 for t, _ in alerts(certificate, [cart(rng, pause=3) for _ in range(10)])) >= 9


def test_the_expected_range_holds_the_true_value(certificate):
    run = cart(np.random.default_rng(4))
    ((t, cause),) = alerts(certificate, [spoiled(run, "x", lambda x, since: x + 0.5)])
    value, low, high = map(float, re.fullmatch(r"x is (\S+) m where (\S+) to (\S+) was expected", cause.text).groups())
    assert (
        low < np.interp(t // (step := certificate.checks.grid.step) * step, run.times, run.states[:, 0]) < high < value
    )


def test_each_score_has_a_true_sentence(certificate):
    """Each limit in turn is lowered until a good run breaks it."""
    run, checks, seen = cart(np.random.default_rng(5)), certificate.checks, set()
    peaks = certificate.scorer.panel.peaks(run.times, run.states)
    for score in np.flatnonzero(peaks > 0.3)[::-1]:
        if score < certificate.scorer.panel.columns[0].stop and score % 23:
            continue
        limits = np.where(np.arange(len(peaks)) == score, 0.9 * peaks, 1e6)
        cause = first_cause(Scorer(CART, checks.at(limits)), run)
        seen.add(cause.check)
        number = r"(-?[\d.]+(?:e[-+]\d+)?)"
        if found := re.search(rf"(?:is|averaged|by) {number}[^()]*? where {number} to {number} was", cause.text):
            value, low, high = map(float, found.groups())
            assert low < high and not low <= value <= high, cause
        assert cause.text.startswith(cause.signal) and "nan" not in cause.text
    assert seen == set(certificate.scorer.panel.kinds)


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_scores_do_not_depend_on_how_a_run_is_cut_into_blocks(certificate, seed):
    rng = np.random.default_rng(seed)
    run = cart(rng)
    waits = rng.choice([0, 0.001, 0.04, 0.3, 20], 150, p=[0.1, 0.3, 0.54, 0.05, 0.01])
    times, states = np.cumsum(waits) - waits[0], run.states.copy()
    states[1::2, 1], states[rng.integers(150, size=3), 0] = states[::2, 1], np.nan
    learned = certificate.checks.learned  # In 64 bits, since the sums of such wild errors magnify rounding.
    exact = Panel(certificate.scorer.panel.scales, learned | {"forecast": learned["forecast"].model_copy(update=WIDE)})
    whole, cut = ScoreReader(exact), ScoreReader(exact)
    parts = np.split(np.arange(150), np.sort(rng.integers(150, size=rng.integers(60))))
    pieces = [block.scores for rows in parts for block in cut.read(times[rows], states[rows])]
    assert np.allclose(np.vstack(pieces), np.vstack([block.scores for block in whole.read(times, states)]), atol=1e-6)
    follower = certificate.scorer.follow()
    margins = [follower.update(t, state) for t, state in zip(times.tolist(), states.tolist(), strict=True)]
    assert np.allclose(margins, certificate.scorer.margins(times, states), atol=1e-5)


def reader(delay):
    side = {"x": [0, 1]}
    spec = lane_spec(
        property="safety", state=["x"], domain=side, initial={"box": side}, goal=None, unsafe={"box": side}
    )
    return GridReader(Scales(Grid(step=0.1, center=[0], scale=[1], turn=[0], delay=[delay]), spec))


def test_uneven_and_held_messages_add_no_noise_to_a_steady_motion():
    times = np.append(0, np.cumsum(np.random.default_rng(0).uniform(0.02, 0.08, 99)))
    steps = reader(0).read(times, times[:, None])
    assert np.allclose(steps.values[:, 0], steps.ticks / 10) and (times[steps.rows] >= steps.ticks / 10 - 1e-6).all()
    times = np.arange(500) / 100
    steps = reader(0.07).read(times, (np.arange(500) // 7 * 0.07)[:, None])
    assert np.allclose(steps.values[1:, 0], steps.ticks[1:] / 10 - 0.07)


def test_a_long_silence_takes_few_steps():
    steps = reader(0).read(np.array([0, 1e6]), np.array([[0.0], [1.0]]))
    assert len(steps.ticks) == 1 + MOST_STEPS and steps.ticks[-1] == 1e7


@pytest.mark.parametrize("wild", [1e300, -1e300, 1e30])
def test_a_wild_value_rings(certificate, wild):
    ((t, cause),) = alerts(certificate, [spoiled(cart(np.random.default_rng(6)), "v", lambda v, since: wild)])
    assert 3 <= t < 3.1 and cause.signal == "v"


@pytest.mark.parametrize(("rows", "warmup"), [(1, 3), (2, 1), (40, 2)])
def test_few_and_short_warm_up_runs_give_checks_that_pass_their_own_runs(rows, warmup):
    rng = np.random.default_rng(7)
    runs = [Episode(run.times[:rows], run.states[:rows]) for run in (cart(rng) for _ in range(24))]
    made = trajcert.synthesize(
        Spec.model_validate(CART.model_dump(by_alias=True) | {"synthesis": {"warmup": warmup}}), runs
    )
    assert made.checks and {Monitor(made).judge(run).verdict for run in runs} == {"ok"}


@pytest.mark.parametrize(
    ("place", "value"),
    [
        (("limits",), [1.0]),
        (("grid", "turn"), []),
        (("forecast", "linear", "data"), "not base64"),
        (("forecast", "floor", "shape"), [2, 5, 3]),
        (("likeness", "rate"), {"shape": [5], "data": "/" * 26 + "8="}),
    ],
)
def test_damaged_checks_are_refused(certificate, tmp_path, place, value):
    content = json.loads(certificate.to_json())
    part = content["checks"]
    for key in place[:-1]:
        part = part[key]
    part[place[-1]] = value
    (tmp_path / "c.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match="checks"):
        trajcert.load_certificate(tmp_path / "c.json")


def with_wild_states(position, names, wild):
    """Runs, one of which reads `wild` for a moment, in states that no set names, and their certificate."""
    rng, narrow = np.random.default_rng(8), {"mode": [0, 1], "spare": [4.5, 5.5]}
    spec = Spec.model_validate(CART.model_dump(by_alias=True) | {"domain": CART.domain | narrow})
    runs, warmup = [cart(rng) for _ in range(20)], [cart(rng) for _ in range(6)]
    group = warmup if position == "warmup" else runs
    states = group[0].states.copy()
    states[70:73, [NAMES.index(name) for name in names]] = wild
    group[0] = Episode(group[0].times, states)
    return runs, trajcert.synthesize(spec, runs, warmup=warmup)


@pytest.mark.filterwarnings("error")
def test_a_run_at_which_v_overflows_is_counted_as_failed():
    runs, made = with_wild_states("bound", ["mode", "spare"], np.finfo(float).max)
    assert [Monitor(made).judge(run).verdict != "ok" for run in runs] == [True] + [False] * 19
    assert made.hopeless == 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("position", "wild"), [("warmup", 1e300), ("bound", -65535.0)])
def test_a_wild_value_in_the_data_is_warned_of(certificate, position, wild):
    assert any("faults in `v`" in caution for caution in cautions(with_wild_states(position, ["v"], wild)[1]))
    assert not any("faults in" in caution for caution in cautions(certificate))


def test_without_a_fence_odd_runs_that_dull_every_check_are_named(certificate):
    rng = np.random.default_rng(9)
    runs, warmup = [cart(rng) for _ in range(40)], [cart(rng) for _ in range(11)]  # Too few for a fence.
    for number, (name, jump) in enumerate([("spare", 0.01), ("spare", -0.01), ("x", 1), ("v", 2), ("heading", 2)]):
        runs[number] = spoiled(runs[number], name, lambda values, since, jump=jump: values + jump)
    made = trajcert.synthesize(CART, runs, warmup=warmup)
    assert Monitor(made).judge(spoiled(cart(rng), "x", lambda x, since: x + 0.3 * since)).verdict == "ok"
    (caution,) = (caution for caution in cautions(made) if "gross faults" in caution)
    assert all(f"`{run.id}`" in caution for run in made.with_role("picked"))
    assert not any("gross faults" in caution for caution in cautions(certificate))


def test_the_checks_do_not_depend_on_the_number_of_threads():
    names, rng, t = ["x", *(f"s{number}" for number in range(16))], np.random.default_rng(0), np.arange(377) / 50
    wide = {"state": {name: {} for name in names}, "domain": {name: [-9, 9] for name in names}}
    spec = Spec.model_validate(CART.model_dump(by_alias=True) | wide | {"synthesis": {"warmup": 13}})
    phases = t[:, None] * np.linspace(1, 3, 17)
    runs = [Episode(t, np.sin(phases + rng.random(17)) + rng.normal(0, 0.01, phases.shape)) for _ in range(20)]
    digests = set()
    for threads in (1, 2):
        with threadpool_limits(threads, "blas"):
            digests.add(trajcert.synthesize(spec, runs).digest)
    assert len(digests) == 1


def test_a_state_has_frozen_only_once_it_has_moved():
    scales = Scales(Grid(step=0.1, center=[0, 0], scale=[1, 1], delay=[0, 0], turn=[0, 0]), lane_spec())
    times = np.arange(11) / 10
    ages = GridReader(scales).read(times, np.column_stack([np.minimum(times, 0.3), 0 * times])).ages
    assert ages[-1] == pytest.approx([7, 0])


@pytest.mark.filterwarnings("error")
def test_a_single_state_is_learned_without_a_warning():
    keys = {"state": {"x": {}}, "domain": {"x": [-1, 5]}, "initial": {"box": {"x": [-0.2, 0.2]}}}
    spec = lane_spec(**keys, property="safety", goal=None, unsafe={"box": {"x": [4.5, 5]}})
    assert trajcert.synthesize(spec, [Episode(run.times, run.states[:, :1]) for run in lane_runs(20)]).checks
