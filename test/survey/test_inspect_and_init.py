"""From data without a spec to a draft of one."""

import json
from itertools import filterfalse

import jsonschema
import numpy as np
import pytest
import yaml

import trajcert
from bag_helpers import driven, header, make, odometry, strip_definitions, transform, write_bag
from helpers import ROOT, answer, command, lane_run, lane_runs, lane_spec, write_buffer
from survey_helpers import SCHEMA, completed, drafted, extracted, fields, streams
from trajcert.recordings.tables.writer import to_csv
from trajcert.spec.loading import schema_text
from trajcert.survey.names import is_bookkeeping, is_commanded


def test_inspect_adds_up_rates_ranges_and_gaps(tmp_path):
    write_bag(tmp_path / "a", driven(lane_run(y=0.25)))
    write_bag(tmp_path / "b", [("/odom", t, odometry(t, x, yaw=1.0)) for t, x in ((0, -2), (0.5, np.nan), (2, 1))])
    odom = streams(tmp_path)["/odom"]
    assert (odom["messages"], odom["runs"], odom["longest_gap"], odom["frames"]) == (64, 2, 1.5, ["odom"])
    assert odom["rate"] == pytest.approx(62 / 5)
    x = fields(odom)["pose.pose.position.x"]
    assert (x["min"], x["max"], x["not_finite"]) == (-2, 4, 1)
    assert fields(odom)["pose.pose.orientation as yaw"]["max"] == pytest.approx(1.0)
    assert "pose.pose.position.y" in command("inspect", tmp_path).stdout


def test_inspect_follows_joints_by_name_however_late_they_come(tmp_path):
    def joints(t, **at):
        return (
            "/js",
            t,
            make("sensor_msgs/JointState", header(t), list(at), np.array([*at.values()]), *np.zeros((2, 0))),
        )

    messages = [joints(t / 10, a=1.0, b=2.0) for t in range(30)] + [joints(3, b=3.0, a=0.0), joints(3.1, c=7.0)]
    found = fields(streams(write_bag(tmp_path / "bag", messages))["/js"])
    assert {name: (f["min"], f["max"]) for name, f in found.items()} == {
        "position[a]": (0, 1),
        "position[b]": (2, 3),
        "position[c]": (7, 7),
    }


def test_inspect_names_a_topic_that_it_cannot_decode(tmp_path):
    bag = strip_definitions(write_bag(tmp_path / "bag", driven(lane_run()), "sqlite3"))
    database = next(bag.glob("*.db3"))
    database.write_bytes(database.read_bytes().replace(b"nav_msgs/msg/Odometry", b"our_msgs/msg/Odometry"))
    odom = streams(bag)["/odom"]
    assert odom["messages"] == 61 and "message_paths" in odom["problem"]
    assert "message_paths" in answer("init", bag, "-o", tmp_path / "s.yaml", status=2)["error"]


@pytest.mark.parametrize("kind", ["bags", "table", "buffer"])
def test_a_draft_reads_the_data_that_it_came_from(tmp_path, kind):
    runs, data = lane_runs(4), tmp_path / "data"
    data.mkdir()
    if kind == "bags":
        for run in runs:
            write_bag(data / run.id, driven(run))
    elif kind == "table":
        (data / "runs.csv").write_text(to_csv(lane_spec(), runs))
    else:
        write_buffer(lane_spec(), data, runs)
    spec, read = completed(data, tmp_path / "spec.yaml")
    assert spec.names == ["x", "y"] and 3 <= spec.horizon < 3.5
    assert [run.fingerprint for run in read] == [run.fingerprint for run in runs]


def test_a_draft_leaves_the_sets_to_the_user_and_replaces_nothing(tmp_path):
    bag, spec = write_bag(tmp_path / "bag", driven(lane_run())), tmp_path / "spec.yaml"
    assert "count toward" in command("init", bag, "-o", spec).stdout
    assert "count toward" in (text := spec.read_text())
    with pytest.raises(trajcert.InputError, match="unsafe: is missing"):
        trajcert.load_spec(spec)
    assert "exists" in answer("init", bag, "-o", spec, status=2)["error"] and spec.read_text() == text


def test_the_topic_can_be_chosen(tmp_path):
    links = [("/tf", t / 10, transform(t / 10, "map", "base_link", t)) for t in range(20)]
    bag = write_bag(tmp_path / "bag", driven(lane_run()) + links)
    spec, _ = completed(bag, tmp_path / "a.yaml", "--topic", "tf: base_link in map")
    assert spec.state["x"].frame == "base_link"
    assert "`/odom`" in answer("init", bag, "-o", tmp_path / "b.yaml", "--topic", "odon", status=2)["error"]


def test_odd_column_names_stay_text(tmp_path):
    names = ["no", "a: {b} # c", "1e3", "[bold]t", "höhe/m"]
    rows = [",".join(map(str, [t / 10, *(t * n for n in range(1, 6))])) for t in range(9)]
    (tmp_path / "odd.csv").write_text("\n".join(["time," + ",".join(names), *rows]))
    spec, runs = completed(tmp_path / "odd.csv", tmp_path / "null.yaml")
    assert spec.name == "null" and [source.column for source in spec.state.values()] == names
    assert runs[0].states[-1].tolist() == [8, 16, 24, 32, 40]
    assert "[bold]t" in command("inspect", tmp_path / "odd.csv").stdout


def test_an_unknown_unit_of_time_is_left_to_the_user(tmp_path):
    (tmp_path / "a.csv").write_text(
        "run,frame,x\n" + "".join(f"{r},{2 * f},{f / 9}\n" for r in (1, 2) for f in range(9))
    )
    answer("init", tmp_path / "a.csv", "-o", tmp_path / "s.yaml")
    layout = yaml.safe_load((tmp_path / "s.yaml").read_text())["table"]
    assert layout == {"episode": "run", "time": "frame", "time_scale": "TODO"}
    refusal = answer("extract", tmp_path / "s.yaml", tmp_path / "a.csv", "-o", tmp_path / "out.csv", status=2)
    assert "table.time_scale: is still TODO" in refusal["error"]


@pytest.mark.parametrize(
    "sample", ["bags/nav2_bare_mcap", "bags/tf_only", "bags/arm_jazzy", "bags/neato_foxy", "tables/turtle.csv"]
)
def test_drafts_for_the_public_data(public, tmp_path, sample):
    spec, runs = completed(public / sample, tmp_path / "spec.yaml")
    assert len(runs) == 1 and np.diff(runs[0].times).max() < spec.gap


def test_the_schema_is_current_and_tells_good_specs_from_bad():
    assert SCHEMA.read_text() == schema_text(), "run `make schema`"
    validator = jsonschema.Draft202012Validator(json.loads(schema_text()))
    good = yaml.safe_load((ROOT / "config" / "nav2_spec.yaml").read_text())
    assert validator.is_valid(good) and validator.is_valid(good | {"state": ["x", "y"], "message_paths": "msg"})
    for change in ({"horizn": 1}, {"property": "safe"}, {"initial": {"bal": {}}}, {"state": {"x": {"topik": "a"}}}):
        assert not validator.is_valid(good | change)


def test_a_hole_a_stray_stamp_and_a_clock_that_starts_over(tmp_path):
    rows = [[t / 10, t, t * t] for _ in range(3) for t in range(10)]
    rows[4][2], rows[15][0] = "", 500
    (tmp_path / "a.csv").write_text("t,x,y\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
    (found,) = streams(tmp_path / "a.csv").values()
    assert (list(fields(found)), found["runs"]) == (["x", "y"], 3) and found["longest_gap"] == pytest.approx(0.2)


def test_init_says_when_it_used_only_some_of_the_data(tmp_path):
    write_bag(tmp_path / "data" / "bag", driven(lane_run()))
    (tmp_path / "data" / "runs.csv").write_text(to_csv(lane_spec(), lane_runs(2)))
    assert "only 1 of the 2" in answer("init", tmp_path / "data", "-o", tmp_path / "s.yaml")["notes"][0]


def test_a_row_of_units_is_not_taken_for_the_header(tmp_path):
    (tmp_path / "a.csv").write_text("Time,depth\ns,m\n0.0,1\n0.1,2\n0.2,3\n")
    assert list(streams(tmp_path / "a.csv")) == ["depth"]


def table(path, columns, rows=20):
    """A CSV file whose columns are functions of the row's number."""
    lines = [columns, *([str(cell(row)) for cell in columns.values()] for row in range(rows))]
    path.write_text("".join(",".join(line) + "\n" for line in lines))
    return path


@pytest.mark.parametrize(
    ("passed_over", "taken"),
    [
        ("target_q_0 target_q_1 target_current_0 actual_current_0", "actual_q_0 actual_q_1"),
        ("setpoint.position.x setpoint.position.y", "pose.position.x pose.position.y"),
        ("x_ref y_ref cmd_vx delta_heading", "x y heading vx"),
        ("frame_index index sequence action[0] next.reward", "depth"),
        ("/map/origin/position/x /map/origin/position/y", "/pose_stamped/position/x /pose_stamped/position/y"),
        ("act_0 act_1", "obs_0 obs_1"),
        ("desiredForce voltage", "measuredForce"),
        ("rotation.x rotation.y", "cart.position.x cart.position.y cart.yaw"),
    ],
)
def test_a_draft_takes_measured_signals_over_targets_and_counters(tmp_path, passed_over, taken):
    columns = dict.fromkeys(["t", *passed_over.split(), *taken.split()], lambda row: row / 10)
    _, draft = drafted(table(tmp_path / "a.csv", columns), tmp_path)
    sources, first = list(draft["state"].values()), len(taken.split())
    assert sources[:first] == [{"column": name} for name in taken.split()]
    assert all(("skip" in source) == is_commanded(source["column"]) for source in sources)
    assert {source["column"] for source in sources[first:]} == set(filterfalse(is_bookkeeping, passed_over.split()))


def test_a_draft_takes_a_measured_topic_over_a_busier_one_of_targets(tmp_path):
    targets = [("/odom_setpoint", t / 100, odometry(t / 100, t / 50)) for t in range(300)]
    bag = write_bag(tmp_path / "bag", sorted(driven(lane_run()) + targets, key=lambda message: message[1]))
    assert drafted(bag, tmp_path)[0]["source"] == "/odom"
    said = answer("init", bag, "-o", tmp_path / "b.yaml", "--topic", "odom_setpoint")
    assert any("commands or targets" in note for note in said["notes"])


@pytest.mark.parametrize(
    ("turn", "angles"), [(0.05, {"heading": np.array}), (0.21, {"cos_yaw": np.cos, "sin_yaw": np.sin})]
)
def test_a_draft_includes_the_heading(tmp_path, turn, angles):
    bag = write_bag(tmp_path / "bag", [("/odom", t / 10, odometry(t / 10, t, yaw=turn * t)) for t in range(20)])
    assert drafted(bag, tmp_path)[0]["state"] == ["x", "y", *angles]
    (run,) = extracted(bag, tmp_path)
    assert pytest.approx(np.array([angle(turn * np.arange(20)) for angle in angles.values()])) == run[:, 3:].T


@pytest.mark.parametrize("runs", [1, 2])
def test_a_draft_warns_when_the_data_is_one_run(tmp_path, runs):
    (tmp_path / "a.csv").write_text(to_csv(lane_spec(), lane_runs(runs)))
    said, _ = drafted(tmp_path / "a.csv", tmp_path)
    assert any("is one run" in note for note in said["notes"]) == (runs == 1)
    assert ("is one run" in (tmp_path / "draft.yaml").read_text()) == (runs == 1)


@pytest.mark.parametrize("kind", ["safety", "reach", "reach_while_avoid"])
def test_only_extract_accepts_a_draft_whose_sets_are_not_drawn(tmp_path, kind):
    data, spec = tmp_path / "a.csv", tmp_path / "draft.yaml"
    data.write_text(
        to_csv(lane_spec(), lane_runs(2))
        + to_csv(lane_spec(), lane_runs(1)).split("\n", 1)[1].replace(lane_runs(1)[0].id + ",", "copy,")
    )
    drafted(data, tmp_path)
    spec.write_text(spec.read_text().replace("property: safety", f"property: {kind}"))
    said = answer("extract", spec, data, "-o", tmp_path / "out.csv")
    assert said["episodes"] == 3 and any("not drawn yet" in line for line in said["warnings"]) == (kind != "reach")
    assert "is missing" in answer("synthesize", spec, data, "-o", tmp_path / "c.json", status=2)["error"]


@pytest.mark.parametrize("pose", ["/r1/odom/pose/pose/", "/odom.pose.pose.", "field.pose.", ".pose.pose.", "pose."])
def test_a_draft_includes_the_heading_of_an_exported_pose(tmp_path, pose):
    turn = {
        "x": np.zeros_like,
        "y": np.zeros_like,
        "z": lambda row: np.sin(row / 40),
        "w": lambda row: np.cos(row / 40),
    }
    columns = {"t": lambda row: row / 10, f"{pose}position{pose[-1]}x": lambda row: row}
    data = table(tmp_path / "a.csv", columns | {f"{pose}orientation{pose[-1]}{axis}": q for axis, q in turn.items()})
    assert drafted(data, tmp_path)[0]["state"] == ["x", "heading"]
    assert extracted(data, tmp_path)[0][-1] == pytest.approx([1.9, 19, 0.95])


def test_tables_with_the_same_columns_in_another_order_are_added_up(tmp_path):
    for order in ("txy", "ytx"):
        table(tmp_path / f"{order}.csv", dict.fromkeys(order, lambda row: row / 10))
    assert [stream["runs"] for stream in streams(tmp_path).values()] == [2]


def test_a_draft_passes_over_a_topic_that_counts(tmp_path):
    rates = {"/cycle_count": 2, "/pressure": 1}
    messages = [
        (name, t, make("std_msgs/Float64", float(t))) for t in range(9) for name in rates for _ in range(rates[name])
    ]
    assert drafted(write_bag(tmp_path / "bag", messages), tmp_path)[0]["source"] == "/pressure"
