"""Tables whose rows are of several kinds: keys and values, sensors, and instances of one estimator."""

import numpy as np
import pyarrow.csv
import pyarrow.parquet
import pytest

from trajcert import InputError
from trajcert.recordings.reading import read_data
from trajcert.recordings.tables.writer import to_csv
from trajcert.spec.model import Spec

STEPS = range(40)


def spec_of(state, horizon=20, **keys):
    first = next(iter(state))
    sets = {"initial": {"box": {first: [-0.5, 0.5]}}, "unsafe": {"box": {first: [90, 99]}}}
    domain = {name: [-100, 100] for name in state}
    return Spec.model_validate(
        {"property": "safety", "horizon": horizon, "state": state, "domain": domain} | sets | keys
    )


@pytest.fixture
def read(tmp_path):
    def read(header, rows, state, parquet=False, **keys):
        path = tmp_path / "run.csv"
        path.write_text("\n".join([*filter(None, [header]), *(",".join(map(str, row)) for row in rows)]) + "\n")
        if parquet:
            pyarrow.parquet.write_table(pyarrow.csv.read_csv(path), path := tmp_path / "run.parquet")
        return read_data(spec_of(state, **keys), path)

    return read


def sensors(steps=STEPS, wheel=STEPS):
    rows = [("Gyro", k / 10, 2 + k / 100) for k in steps] + [("Wheel", k / 10 + 0.03, k / 50) for k in wheel]
    return sorted(rows, key=lambda row: row[1])


def cores(apart=0.4):
    return [(k / 10, core, k / 20 + apart * core) for k in STEPS for core in (0, 1)]


WHEEL = {"x": {"column": "v", "where": {"sensor": "Wheel"}}}
BOTH = WHEEL | {"y": {"column": "v", "where": {"sensor": "Gyro"}}}


@pytest.mark.parametrize("parquet", [False, True])
@pytest.mark.parametrize(
    "keys", [{"state": WHEEL}, {"state": {"x": {"column": "v"}}, "table": {"where": {1: "Wheel"}}}]
)
def test_where_takes_one_sensor_and_counts_the_rest(read, tmp_path, keys, parquet):
    reading = read("sensor,t,v", sensors(), parquet=parquet, **keys)
    (run,) = reading.episodes
    assert run.states[:, 0].tolist() == [k / 50 for k in STEPS] and run.lost is None
    assert sum(reading.rows.left_out.values()) == 40
    (tmp_path / "extracted.csv").write_text(to_csv(spec_of(**keys), [run]))
    assert read_data(spec_of(**keys), tmp_path / "extracted.csv").episodes[0].states.tolist() == run.states.tolist()


@pytest.mark.parametrize("order", [list, sorted])
@pytest.mark.parametrize("first", ["episode", "site"])
def test_two_states_take_different_sensors_from_one_column(read, order, first):
    rows = [(1, *row) for row in order([*sensors(), ("Note", 1.01, "text")])]
    (run,) = read(f"{first},sensor,t,v", rows, BOTH).episodes
    assert set(run.states[:, 0]) == {k / 50 for k in STEPS} and run.lost is None
    assert set(run.states[:, 1]) == {2 + k / 100 for k in STEPS}


@pytest.mark.parametrize("tag", ["C", "id", "source"])
def test_two_states_take_different_instances(read, tag):
    state = {name: {"column": "v", "where": {tag: core}} for core, name in enumerate("xy")}
    (run,) = read(f"t,{tag},v", cores(), state).episodes
    assert run.states.tolist() == [[k / 20, k / 20 + 0.4] for k in STEPS]


def test_the_rate_counts_the_chosen_rows(read):
    rows = [(sensor, value) for sensor, _, value in sensors(steps=range(0, 40, 3))]
    (run,) = read("sensor,v", rows, WHEEL, table={"rate": 10}).episodes
    assert run.times.tolist() == [k / 10 for k in STEPS]


def test_a_flag_of_another_sensor_does_not_make_a_state_stale(read):
    rows = [(*row, int(row[0] == "Wheel")) for row in sensors()]
    (run,) = read("sensor,t,v,ok", rows, BOTH | {"x": WHEEL["x"] | {"valid": "ok"}}).episodes
    assert run.lost is None


@pytest.mark.parametrize("wheel", [range(10), range(25, 40), []])
def test_a_run_in_which_the_chosen_sensor_is_silent_is_stale(read, wheel):
    rows = [(1, *row) for row in sensors()] + [(2, *row) for row in sensors(wheel=wheel)]
    runs = read("episode,sensor,t,v", rows, WHEEL).episodes
    assert [bool(run.lost or np.isnan(run.states).any()) for run in runs] == [False, True]


def test_a_value_that_no_row_has_is_refused_with_those_that_there_are(read):
    with pytest.raises(InputError, match=r"sensor = wheel.*`Gyro`, `Wheel`"):
        read("sensor,t,v", sensors(), {"x": {"column": "v", "where": {"sensor": "wheel"}}})


@pytest.mark.parametrize(
    ("header", "rows", "tag"),
    [
        ("sensor,t,v", sensors(), "`sensor` .`Gyro`, `Wheel`"),
        ("from,t,v", sensors(), "`from` .`Gyro`, `Wheel`"),
        ("sensor,t,v", sensors(range(400), range(0, 400, 25)), "`sensor`"),
        ("sensor,t,v", sensors(range(60_000), range(30_000, 60_000)), "`sensor`"),
        ("t,imu,C,v", [(t, imu, core, v + imu) for t, core, v in cores() for imu in (0, 1)], "`(imu|C)`"),
        ("t,C,v", cores(), "`C` .`0`, `1`"),
        ("t,ekf,v", cores(0.001), "`ekf`"),
        ("episode,t,C,v", [(run, *row) for run in (1, 2) for row in cores()], "`C`"),
    ],
)
def test_a_mix_is_refused(read, header, rows, tag):
    with pytest.raises(InputError, match=f"{tag}.*table.where"):
        read(header, rows, {"x": {"column": "v"}}, horizon=1e4)


@pytest.mark.parametrize(
    ("name", "cell", "value"),
    [
        ("mode", lambda k: ["rest", "push"][k // 25 % 2], lambda k: 5 * (k // 25 % 2)),
        ("leg", lambda k: ["stance", "swing"][k // 4 % 2], lambda k: 5 * (k // 4 % 2) + k / 100),
        ("heartbeat", lambda k: k % 2, lambda k: k // 2 / 100),
        ("i", lambda k: k % 3, lambda k: round(k / 30, 2)),
        ("relay", lambda k: k % 2, lambda k: k % 2 / 10 + k / 1000),
        ("type", lambda k: "ab"[k % 2], lambda k: np.random.default_rng(k).normal()),
    ],
)
def test_a_mode_or_a_counter_is_no_tag(read, name, cell, value):
    rows = [(1, k / 100, cell(k), value(k)) for k in range(400)]
    (run,) = read(f"episode,t,{name},v", rows, {"x": {"column": "v"}}).episodes
    assert len(run.times) == 400


def test_interleaved_runs_are_no_mix(read):
    runs = read("t,C,v", cores(), {"x": {"column": "v"}}, table={"episode": "C"}).episodes
    assert [len(run.times) for run in runs] == [40, 40]


KEYS = {"x": {"column": "/Drive/X"}, "y": {"column": "/Drive/Y"}}
SIGNALS = {"/Drive/X": 0.01, "/Drive/Y": -0.02, "/Power/Volts": 0.3}


@pytest.mark.parametrize("parquet", [False, True])
@pytest.mark.parametrize("by_key", [False, True])
@pytest.mark.parametrize("names", ["Timestamp,Key,Value", "time,name,val", "t,signal_name,value", "t,signal,value"])
def test_keys_and_values_give_a_signal_for_each_key(read, names, by_key, parquet):
    rows = [(k / 10, key, k * slope, run, "m") for run in (1, 2) for k in STEPS for key, slope in SIGNALS.items()]
    rows = sorted(rows, key=lambda row: row[1]) if by_key else rows
    runs = read(f"{names},trial,unit", rows, KEYS, parquet, table={"episode": "trial"}).episodes
    assert [run.states.tolist() for run in runs] == [[[k * 0.01, k * -0.02] for k in STEPS]] * 2


def test_keys_with_times_of_their_own(read):
    rows = [(k / 10 + n / 1000, key, k * SIGNALS[key]) for k in STEPS for n, key in enumerate(SIGNALS)]
    reading = read("Timestamp,Key,Value", rows, {"x": KEYS["x"]})
    assert reading.episodes[0].states[:, 0].tolist() == [k * 0.01 for k in STEPS]
    assert reading.rows.left_out == {"with keys that no state reads": 80}
    with pytest.raises(InputError, match=r"`Key`.*`/Drive/X`"):
        read("Timestamp,Key,Value", rows, {"x": {"column": "Value"}})
    for header in ("t,Key,value", "t,signal,value"):
        (run,) = read(header, rows, {"x": {"column": "value", "where": {2: "/Drive/Y"}}}).episodes
        assert run.states[:, 0].tolist() == [k * -0.02 for k in STEPS]


def test_short_runs_of_keys_and_values_are_not_sorted_into_one(read):
    rows = [(k / 100, key, k) for _ in range(2) for k in STEPS for key in SIGNALS]
    with pytest.raises(InputError, match=r"steps back.*table.episode"):
        read("t,key,value", rows, KEYS)


@pytest.mark.parametrize(("step", "start"), [(1, 0), (1, 739_000), (2, 0), (3, 50), (4, 0), (1000, 0)])
@pytest.mark.parametrize("keys", [{}, {"max_gap": 5}, {"episodes": {"start": "initial_set"}}])
def test_a_clock_in_whole_numbers_needs_a_unit_if_seconds_leave_rows_unjudged(read, step, start, keys):
    rows = [(start + k * step, k / 100) for k in range(200)]
    with pytest.raises(InputError, match=r"table\.time_scale"):
        read("time,x", rows, {"x": {}}, horizon=1, **keys)
    (run,) = read("time,x", rows, {"x": {}}, horizon=1, table={"time_scale": 1e-3 / step}, **keys).episodes
    assert len(run.times) == 200 and run.times[-1] == pytest.approx(0.199)


@pytest.mark.parametrize(
    ("name", "start", "horizon"), [("t", 0, 60), ("t", 739_000, 45), ("time_s", 0, 5), ("t", 1_700_000_000, 5)]
)
def test_whole_seconds_are_still_seconds(read, name, start, horizon):
    (run,) = read(f"{name},x", [(start + k, k / 100) for k in range(60)], {"x": {}}, horizon=horizon).episodes
    assert run.times.tolist() == list(range(min(60, horizon + 1)))


@pytest.mark.parametrize("apart", [0, 100])
def test_a_run_whose_sensor_dies_is_stale_though_its_number_is_used_again(read, apart):
    wheels = [range(10), STEPS, STEPS, STEPS, [], STEPS]
    rows = [
        (run % 3, kind, round(t + run * apart, 2), value + run / 100)
        for run, wheel in enumerate(wheels)
        for kind, t, value in sensors(wheel=wheel)
    ]
    runs = read("episode,sensor,t,v", rows, {"v": {"where": {"sensor": "Wheel"}}}).episodes
    stale = [bool(run.lost) or bool(np.isnan(run.states).any()) for run in runs]
    assert stale == [True, False, False, False, True, False]
    reading = read("episode,sensor,t,v", rows, ["v"], table={"where": {"sensor": "Wheel"}})
    assert len(reading.episodes) == 5 and any("in 1 run" in cause for cause in reading.rows.left_out)
