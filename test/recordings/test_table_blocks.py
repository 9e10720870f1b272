"""Tables that are read in several blocks: any dialect, exact times, regular data without a timeline, and limits."""

import random
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest

from helpers import lane_spec
from trajcert import Episode, InputError, limits, read_episodes
from trajcert.recordings.tables import blocks, csv_file, reader
from trajcert.recordings.tables.table import Table
from trajcert.recordings.tables.timestamps import stamps


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(csv_file, "BLOCK_BYTES", 500)
    monkeypatch.setattr(csv_file, "_HEAD_LINES", 12)
    monkeypatch.setattr(blocks, "_WORTH_ARROW", 0)


def read(folder, content, **changes):
    (folder / "run.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_episodes(lane_spec(**changes), folder / "run.csv")


def saved(rng):
    """A table in some dialect, the runs in it, and whether it was damaged."""
    delimiter, origin = rng.choice([",", ";", "\t", "|", " ", "   ", " , "]), rng.choice([0, 1_700_000_000_123_456_789])
    point = rng.choice(".,") if delimiter in ";\t|" else "."
    quote, tail = rng.choice(["", "", '"']) * (len(delimiter) == 1), rng.choice(["", "", delimiter])
    names = rng.sample(["episode", "t", "x", "y", "note"], 5)

    def line(cells):
        return delimiter.join(f"{quote}{cells[name]}{quote}" for name in names) + tail

    header, runs = line({name: name for name in names}), []
    lines = [*rng.choice([[], ["Trial of 3 May", ""], ["# logger"]]), header]
    for name in rng.sample(["a", "b7", "\xe9t\xe9", "12"], rng.randint(1, 3)):
        states = np.array([[round(rng.uniform(-9, 9), 4) for _ in "xy"] for _ in range(rng.randint(2, 60))])
        for row in range(len(states)):
            seconds = f"{Decimal(origin + row * 50_000_000).scaleb(-9):.9f}"
            cells = {key: f"{value:.4f}" for key, value in zip("xy", states[row], strict=True)} | {"t": seconds}
            cells = {key: cell.replace(".", point) for key, cell in cells.items()}
            if row and rng.random() < 0.01:
                cells["x"], states[row, 0] = rng.choice(["nan", "NA"]), np.nan
            elif row and rng.random() < 0.01 and delimiter.strip(" "):
                cells["y"], states[row, 1] = "", states[row - 1, 1]
            note = "two\nlines" if quote and delimiter != " " and rng.random() < 0.05 else "ok"
            lines.append(line(cells | {"episode": name, "note": note}))
            if rng.random() < 0.03:
                lines.append(rng.choice(["", "# paused", header, "# " + header, delimiter * 4]))
        runs.append(Episode(np.arange(len(states)) / 20, states, name, stamp=origin))
    if damaged := rng.random() < 0.15:
        lines.insert(-1, rng.choice([line(dict.fromkeys(names, "1x")), delimiter.join("1234567"), f'"1{delimiter}2']))
    content = ("\n".join(lines) + rng.choice(["", "\n"])).replace("\n", rng.choice(["\n", "\r\n", "\r"]))
    return content.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])), runs, damaged


@pytest.mark.parametrize("size", [500, 1 << 20])
def test_any_dialect_gives_the_right_runs_and_damage_our_own_error(tmp_path, monkeypatch, size):
    monkeypatch.setattr(csv_file, "BLOCK_BYTES", size)
    for seed in range(150):
        content, runs, damaged = saved(random.Random(seed))
        try:
            found = read(tmp_path, content, max_gap=2.0)
        except InputError:
            assert damaged, seed
            continue
        assert [(r.id, r.stamp, r.fingerprint) for r in found] == [(r.id, r.stamp, r.fingerprint) for r in runs], seed


def rows(count):
    return [f"a,{row / 100},{row}.5,0.5,word" for row in range(count)]


def test_a_clean_table_is_read_once_by_arrow_and_only_in_the_columns_in_use(tmp_path, monkeypatch):
    asked, parse = [], blocks._parse
    monkeypatch.setattr(blocks, "_parse", lambda *given: asked.append(given) or parse(*given))
    monkeypatch.setattr(blocks.Splitter, "_line_by_line", None)
    (run,) = read(tmp_path, "\n".join(["episode,t,x,y,note", *rows(3000), ""]), horizon=30.0)
    assert run.states[:, 0].tolist() == [row + 0.5 for row in range(3000)]
    in_use = {0: pa.string()} | dict.fromkeys((1, 2, 3), pa.float64())
    assert b"".join(block for block, *_, kinds in asked if kinds == in_use).decode().split() == rows(3000)
    assert sum(block.count(b"\n") for block, *_, kinds in asked if kinds != in_use) < 1200  # A sample of the start.


def test_the_search_for_a_run_column_does_not_read_a_file_again_for_each_column(tmp_path, monkeypatch):
    passes, split = [], blocks.Splitter.blocks
    monkeypatch.setattr(blocks.Splitter, "blocks", lambda *given: passes.append(1) or split(*given))
    header = "t,x,y,lauf," + ",".join(f"flag{number}" for number in range(30))
    lines = [f"{row / 10},{row % 1100 / 100},0,{row // 1100}" + ",0" * 30 for row in range(3300)]
    with pytest.raises(InputError, match=r"`table.episode: lauf`"):
        read(tmp_path, "\n".join([header, *lines]))
    assert len(passes) <= 4


def test_an_error_far_down_names_its_line_and_column(tmp_path):
    lines = ["episode,t,x,y,note", *rows(100), "", "# pause", *rows(300)[100:]]
    lines[250] = lines[250].replace(",0.5,", ",0.5m,")
    with pytest.raises(InputError, match=r"run.csv:251: column `y`: `0.5m` is not a number"):
        read(tmp_path, "\n".join(lines))


@pytest.mark.parametrize(
    ("cell", "scale"),
    [
        *((f"1700000000.{digits}", 1.0) for digits in ("1", "123456789", "1234567885", "1234567895", "9" * 40)),
        ("1.700000000123456789e+09", 1.0),
        ("-1700000000.000000001", 1.0),
        ("+1700000000123.456789", 1e-3),
        ("1700000000123456789", 1e-9),
        ("1.7E18", 1e-9),
        ("45000.123456789012", 86400.0),
    ],
)
def test_a_large_time_is_exact_to_the_nanosecond(tmp_path, cell, scale):
    table = Table.of(tmp_path, pa.table({"t": [cell]}))
    assert stamps(table, 0, scale, 1.0, None).tolist() == [round(Decimal(cell) * Decimal(repr(scale)) * 10**9)]


def test_typed_columns_give_runs(tmp_path):
    times = pa.array([1_700_000_000_000, 1_700_000_000_250], pa.timestamp("ms"))
    table = pa.table({"episode": [7, 7], "t": times, "x": pa.array([0.5, None], pa.float32()), "y": [1, 2]})
    (run,) = reader.read_rows(lane_spec(), Table.of(tmp_path, table)).episodes
    assert (run.id, run.stamp, run.states.tolist()) == ("7", 1_700_000_000 * 10**9, [[0.5, 1], [0.5, 2]])


@pytest.mark.parametrize("start", ["service", "initial_set"])
def test_regular_data_gives_the_runs_and_breaches_that_a_timeline_finds(tmp_path, monkeypatch, start):
    def facts(spec, table):
        found = reader.read_rows(spec, table)
        runs = [(run.id, run.fingerprint, run.stamp, run.end, run.lost, run.before) for run in found.episodes]
        return runs, repr(found.breaches), found.notes

    spec = lane_spec(episodes={"start": start})
    for seed in range(40):
        rng = np.random.default_rng(seed)
        size = int(rng.integers(1, 300))
        places = rng.choice([[0, 0], [1, 0], [2, 1.2], [np.nan, 0]], size, p=[0.05, 0.75, 0.15, 0.05])
        times = 5 + np.cumsum(rng.choice([0.05, 0.1, 0.25], size))
        table = Table.of(tmp_path, pa.table({"t": times, "x": places[:, 0], "y": places[:, 1]}))
        quick = facts(spec, table)
        with monkeypatch.context() as patch:
            patch.setattr("trajcert.stream.array_cutter._is_regular", lambda *_: False)
            assert facts(spec, table) == quick, seed


@pytest.mark.parametrize("start", ["service", "initial_set"])
def test_a_run_with_too_many_states_is_refused_before_the_file_ends(tmp_path, monkeypatch, start):
    monkeypatch.setattr(limits, "EPISODE_ROWS", 100)
    content = "\n".join(["t,x,y", *(f"{row / 100},0,0" for row in range(900)), "1,2,3,4"])
    with pytest.raises(InputError, match=r"run.csv:2: .*`run`.*limit.* 100 states"):
        read(tmp_path, content, episodes={"start": start})


def test_a_table_of_short_runs_may_have_more_rows_than_a_run(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "EPISODE_ROWS", 100)
    content = "\n".join(["t,x,y", *(f"{row / 10},0,0" for row in range(310))])
    assert [len(run.times) for run in read(tmp_path, content, episodes={"start": "initial_set"})] == [31] * 10
