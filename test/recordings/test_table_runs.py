"""Which rows of a table form a run: names that are used again, unnamed run columns, labelled blocks and part files."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from helpers import lane_spec
from trajcert import InputError, limits
from trajcert.recordings.reading import read_data
from trajcert.recordings.tables import blocks, csv_file
from trajcert.runs.rows import unused_rows
from trajcert.survey.recordings import survey

DAY = 86_400


def drive(name, start, mark=0, rows=20, first=0):
    """Rows of (name, t, x, y) at 10 Hz, which leave the initial set. `mark` is kept in y."""
    return [(name, round(start + row / 10, 3), round((first + row) / 5, 3), mark / 100) for row in range(rows)]


def write(folder, rows, header="episode,t,x,y", columns=(0, 1, 2, 3), name="runs.csv"):
    names = header.split(",")
    (folder / name).write_text("\n".join(",".join(str(row[at]) for at in columns) for row in [names, *rows]))
    return folder / name


def marks(reading):
    return [(round(run.states[0, 1] * 100), len(run.times)) for run in reading.episodes]


def by_time(rows):
    return sorted(rows, key=lambda row: row[1])


@pytest.mark.parametrize("names", [[0, 1, 2, 0, 1, 2], [1, 2, 3, 4, 2, 3], [1, 2, 1, 2, 1, 2]])
@pytest.mark.parametrize("clock", ["goes on", "days", "restarts", "counted", "newest first"])
def test_each_use_of_a_run_number_is_a_run_for_the_reader_and_for_inspect(tmp_path, names, clock):
    apart = {"days": DAY, "restarts": 0}.get(clock, 2)
    rows = [row for mark, name in enumerate(names) for row in drive(name, mark * apart, mark)]
    order = -1 if clock == "newest first" else 1
    path = write(tmp_path, rows[::order], columns=(0, 2, 3) if clock == "counted" else (0, 1, 2, 3))
    reading = read_data(lane_spec(table={"rate": 10} if clock == "counted" else {}), path)
    assert marks(reading) == [(mark, 20) for mark in range(6)][::order]
    assert not any(run.lost for run in reading.episodes) and reading.rows.used == 120
    assert "used again" in reading.notes[0]
    assert survey(path).streams[0].runs == 6


def test_a_short_run_is_told_from_the_next_one_with_its_number(tmp_path):
    reading = read_data(lane_spec(), write(tmp_path, drive(0, 0, 0, rows=3) + drive(0, 0, 1)))
    assert marks(reading) == [(0, 3), (1, 20)] and [run.id for run in reading.episodes] == ["0", "0 (2)"]


def test_interleaved_runs_stay_whole_on_each_of_two_days(tmp_path):
    rows = by_time(row for mark in range(6) for row in drive(mark % 3, mark // 3 * DAY + mark % 3 * 0.55, mark))
    assert marks(read_data(lane_spec(), write(tmp_path, rows))) == [(mark, 20) for mark in range(6)]


def test_runs_that_are_written_in_turns_stay_whole(tmp_path):
    a, b = drive("a", 0, 0), drive("b", 0, 1)
    assert marks(read_data(lane_spec(), write(tmp_path, a[:10] + b[:10] + a[10:] + b[10:]))) == [(0, 20), (1, 20)]


def test_an_interleaved_run_with_a_silence_keeps_it(tmp_path):
    a = drive("a", 0, 0, rows=30)
    rows = by_time(a[:5] + a[20:] + drive("b", 0.05, 1, rows=30))
    runs = read_data(lane_spec(), write(tmp_path, rows)).episodes
    assert [np.diff(run.times).max() for run in runs] == pytest.approx([1.6, 0.1])


def test_a_late_row_or_a_wrong_time_starts_no_run(tmp_path):
    rows = drive("a", 5)
    rows[3], rows[4] = rows[4], rows[3]
    rows[10] = ("a", 5.0, *rows[10][2:])
    assert len(read_data(lane_spec(), write(tmp_path, rows)).episodes) == 1


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (drive(1, 0, rows=5) + drive(2, 0.5, rows=3) + drive(1, 0.8, rows=5), r":10: .*`1` repeats.* 0.4 s.*`max_gap`"),
        (drive(1, 0, rows=5) + drive(2, 0.5) + drive(1, 2.5, first=5), r":27: .*`1` repeats.*outside the initial set"),
        (drive(1, 1, rows=10, first=10) + drive(2, 9) + drive(1, 0, rows=10), r"`1` repeats.*put its rows together"),
        (drive(1, 0, rows=5) + drive(2, 0.5) + drive(1, 60, first=5), r":27: .*`1` repeats.*outside the initial set"),
        (drive(1, 0) + drive(1, DAY), r":22: run `1`.*initial set.*`table.episode`"),
    ],
)
def test_a_number_that_may_mean_one_run_or_two_is_refused(tmp_path, rows, words):
    with pytest.raises(InputError, match=words):
        read_data(lane_spec(), write(tmp_path, rows))


@pytest.mark.parametrize("column", ["trial", "Attempt No.", "versuch"])
@pytest.mark.parametrize("apart", [0, 2, 100, None])
def test_a_run_column_that_the_spec_does_not_name_is_proposed(tmp_path, column, apart):
    rows = [row for mark in range(4) for row in drive(f"r{mark}", mark * (apart or 0), mark)]
    path = write(tmp_path, rows, f"{column},t,x,y", (0, 2, 3) if apart is None else (0, 1, 2, 3))
    table = {"rate": 10} if apart is None else {}
    with pytest.raises(InputError, match=f"`table.episode: {column}`"):
        read_data(lane_spec(table=table), path)
    assert marks(read_data(lane_spec(table=table | {"episode": column}), path)) == [(mark, 20) for mark in range(4)]


def test_a_flag_that_is_set_when_the_robot_is_back_names_no_runs(tmp_path):
    rows = [(int(at > 18), at / 10, max(0, 10 - abs(at - 10)) / 5, 0) for at in range(25)]
    assert marks(read_data(lane_spec(), write(tmp_path, rows, "done,t,x,y"))) == [(0, 25)]


def test_a_column_of_phases_is_only_a_hint_and_the_spec_can_say_that_a_file_is_one_run(tmp_path):
    rows = [(at // 20, *row[1:]) for at, row in enumerate(drive(0, 0, rows=60))]
    reading = read_data(lane_spec(), write(tmp_path, rows, "phase,t,x,y"))
    assert marks(reading) == [(0, 31)] and reading.run_column_hint == "phase"
    assert marks(read_data(lane_spec(table={"episode": "file"}), write(tmp_path, rows, "cycle,t,x,y"))) == [(0, 31)]


@pytest.mark.parametrize("second", [3.1, 60])
def test_runs_with_no_column_are_not_read_as_one(tmp_path, second):
    path = write(tmp_path, drive(0, 0, rows=31) + drive(0, second, 1), columns=(1, 2, 3))
    with pytest.raises(InputError, match=r":33: .*`episodes.start: initial_set`"):
        read_data(lane_spec(), path)
    assert marks(read_data(lane_spec(episodes={"start": "initial_set"}), path)) == [(0, 31), (1, 20)]


@pytest.mark.parametrize("offset", [0, 0.03])
def test_two_robots_that_use_one_number_at_once_are_not_one_run(tmp_path, offset):
    rows = by_time(
        (*row, robot)
        for mark, robot in enumerate("ab")
        for name in range(3)
        for row in drive(name, 10 * name + mark * offset, 15 * mark)
    )
    path = write(tmp_path, rows, "episode,t,x,y,robot", range(5))
    with pytest.raises(InputError, match="robot"):
        read_data(lane_spec(), path)
    assert marks(read_data(lane_spec(table={"where": {"robot": "b"}}), path)) == [(15, 20)] * 3


def labelled(folder, labels, mark, between="", header="", lead=""):
    lines = [header] if header else []
    for number, label in enumerate(labels):
        lines += [label, *(f"{lead}{x}{mark}{y}{mark}7" for _, _, x, y in drive(0, 0, number)), *between]
    (folder / "runs.data").write_text("\n".join(lines) + "\n")
    state = {"x": {"column": 1 + bool(lead)}, "y": {"column": 2 + bool(lead)}}
    return lane_spec(state=state, table={"rate": 10}), folder / "runs.data"


@pytest.mark.parametrize("size", [300, 1 << 20])
@pytest.mark.parametrize("between", [[], ["", ""]])
@pytest.mark.parametrize(
    ("labels", "mark", "header", "lead"),
    [
        (["normal", "normal", "collision", "normal"], "\t", "", "\t"),
        (["normal", "normal", "collision", "normal"], " ", "", ""),
        (["Trial 1", "Trial 2", "Trial 3", "Trial 4"], " ", "", ""),
        (["Trial 1", "Trial 2", "Trial 3", "Trial 4"], ",", "x,y,z", ""),
        (["ok,,", "ok,,", "bad,,", "ok,,"], ",", "x,y,z", ""),
    ],
)
def test_each_block_under_a_label_line_is_a_run(tmp_path, monkeypatch, size, between, labels, mark, header, lead):
    monkeypatch.setattr(csv_file, "BLOCK_BYTES", size)
    monkeypatch.setattr(csv_file, "_HEAD_LINES", 12)
    monkeypatch.setattr(blocks, "_WORTH_ARROW", 0)
    spec, path = labelled(tmp_path, labels, mark, between, header, lead)
    reading = read_data(spec, path)
    assert marks(reading) == [(number, 20) for number in range(4)] and reading.rows.total == 80
    assert reading.episodes[2].id == f"3 {labels[2].rstrip(',')}"
    assert survey(path).streams[0].runs == 4


def test_a_blank_line_inside_a_block_may_be_a_lost_sample(tmp_path):
    spec, path = labelled(tmp_path, ["a", "a"], " ")
    path.write_text(path.read_text().replace("\n1.0 0.01", "\n\n1.0 0.01"))
    with pytest.raises(InputError, match="holds no values"):
        read_data(spec, path)


@pytest.mark.parametrize("timed", [True, False])
def test_labels_that_may_name_the_phases_of_one_run_are_refused(tmp_path, timed):
    lines = [",".join(map(str, row[2 - timed :])) for row in drive(0, 0)]
    (tmp_path / "a.csv").write_text("\n".join(["t," * timed + "x,y", "approach", *lines[:9], "grasp", *lines[9:]]))
    with pytest.raises(InputError, match=r"a.csv:13: .*`table.episode: file`"):
        read_data(lane_spec(table={} if timed else {"rate": 10}), tmp_path)
    if timed:
        assert marks(read_data(lane_spec(table={"episode": "file"}), tmp_path)) == [(0, 20)]


def write_parts(folder, parts, name, columns="txy"):
    for number, rows in enumerate(parts):
        path, at = folder / name.format(number), ["_txy".index(column) for column in columns]
        if path.suffix == ".csv":
            write(folder, rows, columns=at, name=path.name)
        else:
            pq.write_table(pa.table(dict(zip(columns, np.array(rows, float).T[at], strict=True))), path)


RUN = drive(0, 50)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize(
    ("parts", "name", "columns"),
    [
        ([RUN[:8], RUN[8:]], "log{}", "txy"),
        ([RUN[8:], RUN[:8]], "log{}", "txy"),
        ([RUN[::2], RUN[1::2]], "part-0000{}", "txy"),
        ([RUN[:8], RUN[8:]], "part.{}", "xy"),
    ],
)
def test_a_run_over_several_files_with_no_run_column_is_refused(tmp_path, suffix, parts, name, columns):
    write_parts(tmp_path, parts, f"{name}.{suffix}", columns)
    table = {} if "t" in columns else {"rate": 10}
    with pytest.raises(InputError, match=r"Join the files.*`table.episode: file`"):
        read_data(lane_spec(table=table), tmp_path)
    assert len(read_data(lane_spec(table=table | {"episode": "file"}), tmp_path).episodes) == 2


@pytest.mark.parametrize("apart", [0, 10])
def test_files_whose_times_restart_or_lie_apart_are_runs(tmp_path, apart):
    write_parts(tmp_path, [drive(0, mark * apart, mark) for mark in range(3)], "part-0000{}.parquet")
    assert marks(read_data(lane_spec(), tmp_path)) == [(mark, 20) for mark in range(3)]


@pytest.mark.parametrize("column", ["cycle", "Attempt No", "RunID", "rollout"])
def test_inspect_finds_the_run_columns_that_the_reader_proposes(tmp_path, column):
    path = write(tmp_path, [row for name in range(6) for row in drive(name, 0)], f"{column},t,x,y")
    with pytest.raises(InputError, match=f"table.episode: {column}"):
        read_data(lane_spec(), path)
    assert [stream.runs for stream in survey(path).streams] == [6]


def test_numbered_blocks_whose_times_start_over_are_not_offered_to_where(tmp_path):
    path = write(tmp_path, [row for name in range(8) for row in drive(name, 0)], "lap,t,x,y")
    with pytest.raises(InputError, match=r"table\.episode: lap"):
        read_data(lane_spec(), path)
    assert [stream.where for stream in survey(path).streams] == [{}]


def test_runs_in_doubt_are_an_error_whatever_the_file_is_called(tmp_path):
    write(tmp_path, drive(0, 0), "trial,k,x,y", name="one.csv")
    write(tmp_path, drive(0, 0) + drive(1, 0), "trial,k,x,y", name="two.data")
    with pytest.raises(InputError, match=r"two\.data: .*one run"):
        read_data(lane_spec(table={"rate": 10}), tmp_path)


def test_words_that_alternate_beside_noise_name_no_runs(tmp_path):
    noise = np.random.default_rng(0).normal(0, 1, (30, 2)).round(3)
    noise[[0, 1, 10]] = 0
    rows = [(["on", "off"][row % 2], row / 10, *noise[row]) for row in range(30)]
    assert marks(read_data(lane_spec(), write(tmp_path, rows, "led,t,x,y"))) == [(0, 30)]


def test_wanted_rows_may_start_late_in_a_long_table(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "EPISODE_ROWS", 100)
    monkeypatch.setattr(csv_file, "BLOCK_BYTES", 1000)
    path = write(tmp_path, drive("gyro", 0, rows=3000) + drive("wheel", 0), "sensor,t,x,y")
    assert marks(read_data(lane_spec(table={"where": {"sensor": "wheel"}}), path)) == [(0, 20)]


def test_rows_of_other_signals_get_no_warning_but_runs_that_where_drops_do(tmp_path):
    spec, header = lane_spec(table={"where": {"kind": "a"}}), "episode,t,x,y,kind"
    rows = [(*row, kind) for row in drive(0, 0) for kind in "abcdefgh"]
    reading = read_data(spec, write(tmp_path, rows, header, range(5)))
    assert (reading.rows.used, reading.rows.total, unused_rows(spec, reading)) == (20, 160, [])
    reading = read_data(spec, write(tmp_path, rows + [(*row, "b") for row in drive(1, 0)], header, range(5)))
    [warning] = unused_rows(spec, reading)
    assert "20 of 40 rows" in warning and "voids the bound" in warning


@pytest.mark.parametrize(
    ("names", "lengths"),
    [
        (["1", "1.0", "2.00", "2"], {"1": 10, "2.00": 10}),
        (["1.0", "1.1", "1.10", "10"], {"1.0": 5, "1.1": 5, "1.10": 5, "10": 5}),
    ],
)
def test_a_whole_number_names_one_run_with_or_without_its_point(tmp_path, names, lengths):
    lines = [f"{names[k // 5]},{k % 10 / 10},{k / 200},0\n" for k in range(20)]
    (tmp_path / "runs.csv").write_text("episode,t,x,y\n" + "".join(lines))
    runs = read_data(lane_spec(), tmp_path / "runs.csv").episodes
    assert {run.id: len(run.times) for run in runs} == lengths


@pytest.mark.parametrize("column", ["run", "trial_no", "track", "track_id"])
def test_a_survey_knows_the_usual_names_of_a_run_column(tmp_path, column):
    lines = [f"{k // 10},{k / 10},{k % 10 / 5},0\n" for k in range(30)]
    (tmp_path / "runs.csv").write_text(f"{column},t,x,y\n" + "".join(lines))
    (stream,) = survey(tmp_path / "runs.csv").streams
    assert (stream.runs, stream.settings["table"]["episode"]) == (3, column)


@pytest.mark.parametrize(
    ("names", "idle"),
    [
        ([1, -1, 2, -1, 3, -1, 4], "-1"),
        ([-1, 7, -1], "-1"),
        ([0, 1, 0], "0"),
        ([0, 1, 2, 0, 3, 4, 5, 0, 6], "0"),
        (["a", "idle", "b", "idle", "c", "idle"], "idle"),
        ([1, 0, 1, 0, 1, 0, 1], "0"),
        (["True", "False"] * 3, "False"),
    ],
)
def test_a_name_for_the_rows_between_runs_is_refused(tmp_path, names, idle):
    rows = [row for mark, name in enumerate(names) for row in drive(name, mark * 2, mark)]
    with pytest.raises(InputError, match=f"`{idle}` keeps coming back"):
        read_data(lane_spec(), write(tmp_path, rows))
