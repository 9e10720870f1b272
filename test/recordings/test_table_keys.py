"""Held, computed, validated and reduced states, and each cut: a table gives the same runs as a bag."""

import csv
import math

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from bag_helpers import driven, header, make, odometry, write_bag
from helpers import LANE, lane_run, lane_spec
from trajcert import load_certificate
from trajcert.errors import InputError
from trajcert.recordings.reading import read_data
from trajcert.recordings.tables.writer import to_csv
from trajcert.recordings.verifying import verify_data

X, Y = "pose.pose.position.x", "pose.pose.position.y"
SPEED = "twist.twist.linear.x"
FIELDS = {"/odom": [X, Y, SPEED], "/goal": [X], "/status": ["data"], "/scan": ["ranges", "range_min", "range_max"]}
FIELDS["/fix"] = ["latitude", "longitude", "status.status"]
GOAL = {"gx": {"topic": "goal", "field": X, "hold": True}, "left": {"expr": "abs(x - gx)"}}
FORMS = pytest.mark.parametrize("form", ["csv", "parquet", "long"])


def spec_with(state=None, **keys):
    state = LANE["state"] | (state or {})
    return lane_spec(state=state, domain={name: [-9, 99] for name in state} | LANE["domain"], **keys)


def write_table(path, rows):
    names = list(dict.fromkeys(name for row in rows for name in row))
    if path.suffix == ".parquet":
        pq.write_table(pa.table({name: [row.get(name) for row in rows] for name in names}), path)
    else:
        with path.open("w") as file:
            writer = csv.DictWriter(file, names)
            writer.writeheader()
            writer.writerows(rows)
    return path


def cells_of(topic, message):
    for path in FIELDS[topic]:
        value = message
        for step in path.split("."):
            value = getattr(value, step)
        yield f"{topic}.{path}", value.tolist() if isinstance(value, np.ndarray) else value


def outline(runs):
    return [(run.times.tolist(), run.states.tobytes(), run.lost and run.lost.time) for run in runs]


def read_alike(folder, form, spec, messages):
    """The table's reading, once it is known to equal the bag's and to come back from `extract`."""
    messages = sorted(messages, key=lambda entry: entry[1])
    rows = [{"t": round(t, 6), **dict(cells_of(topic, message))} for topic, t, message in messages]
    if form == "long":
        rows = [{"t": row["t"], "topic": name, "value": row[name]} for row in rows for name in list(row)[1:]]
    table = read_data(spec, write_table(folder / ("a.parquet" if form == "parquet" else "a.csv"), rows))
    bag = read_data(spec, write_bag(folder / "bag", messages))
    assert outline(table.episodes) == outline(bag.episodes) and len(table.breaches) == len(bag.breaches)
    (folder / "extracted.csv").write_text(to_csv(spec, table.episodes))
    assert outline(read_data(spec, folder / "extracted.csv").episodes) == outline(table.episodes)
    return table


def parked(start, end):
    return [("/odom", t, odometry(t, 0.0)) for t in np.arange(start * 20, end * 20) / 20]


def read_text(folder, spec, text):
    (folder / "a.csv").write_text(text)
    return read_data(spec, folder / "a.csv")


@FORMS
@pytest.mark.parametrize("sent", [-30, 0.22])
def test_a_held_column_stands_and_an_expr_needs_none(tmp_path, form, sent):
    goals = [("/goal", sent, odometry(sent, 4.0)), ("/goal", 1.01, odometry(1.01, 3.0))]
    (run,) = read_alike(tmp_path, form, spec_with(GOAL), goals + driven(lane_run())).episodes
    x, _, gx, left = run.states.T
    # The robot has left the initial set when the late goal comes, so that run's start is not known.
    assert (bool(run.lost), len(x)) == ((False, 61) if sent < 0 else (True, 56))
    assert (gx[-40:] == 3).all() and (gx[:-40] == 4).all() and np.array_equal(left, np.abs(x - gx))


def test_a_held_value_passes_to_the_next_episode_only_if_the_time_goes_on(tmp_path):
    text = "episode,t,x,y,gx\na,0,0,0,4\na,0.1,1,0,\nb,{},0,0,\nb,{},1,0,\n"
    runs = read_text(tmp_path, spec_with(GOAL), text.format(7, 7.1)).episodes
    assert [run.states.tolist() for run in runs] == [[[0, 0, 4, 4], [1, 0, 4, 3]]] * 2
    with pytest.raises(InputError, match=r"run `b`.*`gx`.*no state"):
        read_text(tmp_path, spec_with(GOAL), text.format(0, 0.1))


def test_an_expr_is_computed_even_if_a_column_has_its_name(tmp_path):
    (run,) = read_text(tmp_path, spec_with(GOAL), "t,x,y,gx,left\n0,1,0,4,0\n").episodes
    assert run.states.tolist() == [[1, 0, 4, 3]]


@FORMS
def test_a_row_that_is_not_valid_makes_its_run_stale(tmp_path, form):
    spec = spec_with({"y": LANE["state"]["y"] | {"valid": {"field": SPEED, "max": 1}}})
    messages = driven(lane_run())
    messages[20] = "/odom", 1.0, odometry(1.0, 2.0, speed=5)
    reading = read_alike(tmp_path, form, spec, messages)
    assert reading.episodes[0].lost == (1.0, f"`y` is not valid: `{SPEED}` is above 1")
    assert "dropped 1 sample in which" in reading.notes[0]


@pytest.mark.parametrize(
    ("cells", "lost"),
    [
        ("0,true", False),
        ("0,1", False),
        (",", False),
        *((bad, True) for bad in ("0,FALSE", "0,0", "0,", "0,nan", ",0")),
    ],
)
def test_only_a_true_flag_in_its_own_row_makes_a_value_valid(tmp_path, cells, lost):
    text = f"t,x,y,ok\n0,0,0,True\n0.1,0,{cells}\n0.2,0,0,1\n"
    assert bool(read_text(tmp_path, spec_with({"y": {"valid": "ok"}}), text).episodes[0].lost) == lost


def test_a_missing_flag_is_never_passed_over(tmp_path):
    spec = spec_with({"y": {"valid": "ok"}})
    with pytest.raises(InputError, match=r"no column `ok`.*state\.y\.valid"):
        read_text(tmp_path, spec, "t,x,y\n0,0,0\n")
    assert "no column `ok`" in read_text(tmp_path, spec, "episode,t,x,y\na,0,0,0\n").notes[0]


@FORMS
def test_degrees_become_metres_and_no_fix_is_stale(tmp_path, form):
    def fix(t):
        status = make("sensor_msgs/NavSatStatus", -1 if t == 2 else 0, 1)
        return make("sensor_msgs/NavSatFix", header(t), status, 47 + t * 1e-5, 8.0, 0.0, np.zeros(9), 0)

    state = {name: {"topic": "fix", "as": way, "origin": [47, 8]} for name, way in (("x", "north"), ("y", "east"))}
    (run,) = read_alike(tmp_path, form, spec_with(state), [("/fix", t / 4, fix(t / 4)) for t in range(12)]).episodes
    assert run.states[4] == pytest.approx([1.1117, 0], abs=1e-3) and run.lost.time == 2 and "no fix" in run.lost.reason


@pytest.mark.parametrize("column", [None, "lat"])
def test_degrees_need_no_topic_and_are_never_taken_for_metres(tmp_path, column):
    spec = spec_with({"x": {"as": "north", "origin": [47, 8], "column": column}})
    (run,) = read_text(tmp_path, spec, "t,lat,lon,y\n0,47.00001,8,0\n").episodes
    assert run.states[0, 0] == pytest.approx(1.1117, abs=1e-3)
    with pytest.raises(InputError, match=r"`latitude`.*`longitude`"):
        read_text(tmp_path, spec, "t,lat,y\n0,47,0\n")


@pytest.mark.parametrize("form", ["csv", "parquet"])
@pytest.mark.parametrize(("kind", "value"), [("min", 3), ("max", 12), ("mean", 19 / 3), ("norm", 13)])
def test_a_scan_is_reduced_within_its_limits(tmp_path, form, kind, value):
    def scan(t):
        ranges = np.array([math.nan] * 5 if t == 2 else [3, math.inf, 0, math.nan, 4], np.float32)
        return make("sensor_msgs/LaserScan", header(t), *[0.0] * 5, 0.25, 12.0, ranges, ranges[:0])

    spec = spec_with({"near": {"topic": "scan", "field": "ranges", "as": kind}})
    scans = [("/scan", t / 4, scan(t / 4)) for t in range(13)]
    (run,) = read_alike(tmp_path, form, spec, scans + driven(lane_run())).episodes
    assert run.states[0, 2] == pytest.approx(value) and run.lost.time == 2


def test_no_element_of_an_array_is_left_out(tmp_path):
    spec = spec_with({"y": {"column": "q", "as": "max"}})
    rows = [{"t": t / 1000, "x": 0, "q": [1.0, 2.0] + [7.0] * (t == 2000)} for t in range(2001)]
    assert read_data(spec, write_table(tmp_path / "a.parquet", rows)).episodes[0].states[-2:, 1].tolist() == [2, 7]
    with pytest.raises(InputError, match="not every element of `q`"):
        read_data(spec, write_table(tmp_path / "a.csv", rows))
    with pytest.raises(InputError, match="not every element of `q`"):
        read_text(tmp_path, spec, "t,x,q[0],q[2]\n0,0,1,2\n")
    with pytest.raises(InputError, match=r"no column `q`.*arrays"):
        read_text(tmp_path, spec, "t,x,q\n0,0,1\n")


def test_the_norm_of_a_vector_takes_its_three_columns(tmp_path):
    spec = spec_with({"y": {"topic": "odom", "field": "linear", "as": "norm"}})
    (run,) = read_text(tmp_path, spec, "t,x,linear.x,linear.y,linear.z\n0,0,3,4,12\n").episodes
    assert run.states.tolist() == [[0, 13]]


@FORMS
def test_a_long_table_is_cut_at_each_departure(tmp_path, form):
    trips = parked(0, 10) + driven(lane_run(), 10) + parked(13.05, 20) + driven(lane_run(y=0.1), 20)
    runs = read_alike(tmp_path, form, spec_with(episodes={"start": "departure"}), trips).episodes
    assert [(run.states[0].tolist(), run.lost) for run in runs] == [([0.2, 0], None), ([0.1 * 2, 0.1], None)]


@FORMS
@pytest.mark.parametrize(("kind", "off", "on"), [("UInt8", 1, 2), ("String", "idle", "armed"), ("Bool", False, None)])
def test_a_long_table_is_cut_by_a_field(tmp_path, form, kind, off, on):
    spec = spec_with(episodes={"start": {"topic": "status", "field": "data", "equals": on}})
    states = {0.51: off, 1.99: on or True, 3.01: on or True, 4.51: off, 7.99: on or True}
    status = [("/status", t, make(f"std_msgs/{kind}", value)) for t, value in states.items()]
    trips = parked(0, 2) + driven(lane_run(), 2) + parked(5.05, 8) + driven(lane_run(y=0.1), 8)
    reading = read_alike(tmp_path, form, spec, status + trips)
    assert [(len(run.times), run.lost) for run in reading.episodes] == [(51, None), (61, None)] and not reading.notes


ARMED = {"topic": "status", "field": "arming_state", "equals": 2}


def test_a_trigger_applies_to_its_own_row(tmp_path):
    text = "t,x,y,arming_state\n" + "".join(f"{t / 10},{t},0,{state}\n" for t, state in enumerate("122112"))
    runs = read_text(tmp_path, spec_with(episodes={"start": ARMED}), text).episodes
    assert [run.states[:, 0].tolist() for run in runs] == [[1, 2], [5]]


@pytest.mark.parametrize("start", ["departure", "initial_set", ARMED, {"action": "go"}])
def test_runs_that_have_names_are_not_cut_again(tmp_path, start):
    text = "episode,t,x,y,arming_state\na,0,0,0,1\na,0.1,0,0,2\na,0.2,1,0,1\nb,0,0,0,1\n"
    runs = read_text(tmp_path, spec_with(episodes={"start": start}), text).episodes
    assert [(run.id, len(run.times)) for run in runs] == [("a", 3), ("b", 1)]


@pytest.mark.parametrize("start", [ARMED, {"action": "go"}, {"topic": "running"}])
def test_a_trigger_that_cannot_cut_the_table_gets_a_note(tmp_path, start):
    reading = read_text(tmp_path, spec_with(episodes={"start": start}), "t,x,y\n0,0,0\n")
    assert len(reading.episodes) == 1 and "read as one run" in reading.notes[0]


def part(path, *pieces):
    """A table of (episode, first time) pieces, each of which lasts 0.9 s. None leaves the column out."""
    rows = [
        {"episode": run, "t": t if t is None else t + i / 10, "x": i / 3, "y": 0}
        for run, t in pieces
        for i in range(10)
    ]
    path.parent.mkdir(exist_ok=True)
    write_table(path, [{name: cell for name, cell in row.items() if cell is not None} for row in rows])


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize("start", [1.0, 0.9, 0.85, 1.4, -1.0])
def test_a_run_that_goes_on_in_another_file_is_refused(tmp_path, suffix, start):
    part(tmp_path / f"part-0.{suffix}", (0, 0), (1, 0))
    part(tmp_path / f"part-1.{suffix}", (5, 0))
    part(tmp_path / f"part-2.{suffix}", (1, start), (2, 0))
    with pytest.raises(InputError, match=r"part-.*run `1`.*times go on.*part-.*Join"):
        read_data(lane_spec(), tmp_path)


def test_verify_refuses_it_with_workers_too(tmp_path, lane_file):
    part(tmp_path / "data" / "part-0.parquet", (1, 1.7e9))
    part(tmp_path / "data" / "part-1.parquet", (1, 1.7e9 + 1))
    with pytest.raises(InputError, match="run `1` ends here"):
        verify_data(load_certificate(lane_file), tmp_path / "data", jobs=2)


@pytest.mark.parametrize("start", [0, 0.03, 2, 1000])
def test_files_that_reuse_episode_numbers_hold_separate_runs(tmp_path, start):
    part(tmp_path / "a.parquet", (0, 0), (1, 0))
    part(tmp_path / "b.parquet", (0, start), (1, start), (2, 1))
    assert len(read_data(lane_spec(), tmp_path).episodes) == 5


def test_a_folder_may_name_the_run(tmp_path):
    part(tmp_path / "episode=1" / "0.parquet", (None, 0))
    part(tmp_path / "episode=2" / "0.parquet", (None, 1))
    assert len(read_data(lane_spec(), tmp_path).episodes) == 2
    part(tmp_path / "episode=2" / "1.parquet", (None, 2))
    with pytest.raises(InputError, match="run `episode=2` ends here"):
        read_data(lane_spec(), tmp_path)


def test_without_times_the_numbering_shows_a_split(tmp_path):
    spec = lane_spec(table={"rate": 10})
    for name, runs in (("a", [0]), ("b", [0]), ("c", [0, 1]), ("d", [0, 1])):
        part(tmp_path / f"{name}.csv", *((run, None) for run in runs))
    assert len(read_data(spec, tmp_path).episodes) == 6
    part(tmp_path / "e.csv", (1, None), (2, None))
    with pytest.raises(InputError, match=r"d\.csv: run `1` ends here"):
        read_data(spec, tmp_path)
