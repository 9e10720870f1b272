"""Tables as people and spreadsheets save them."""

import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import lane_spec
from trajcert import Episode, InputError, read_episodes
from trajcert.recordings.tables.writer import to_csv
from trajcert.runs.episode import Loss

CLEAN = "t,x,y\n0.0,0.125,-0.1\n0.25,1.5,0.0\n0.5,2.75,0.1\n"
STATES = [[0.125, -0.1], [1.5, 0.0], [2.75, 0.1]]


def read(folder, content, **changes):
    (folder / "run.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_episodes(lane_spec(**changes), folder / "run.csv")


def timed(name, *times):
    return "\n".join([f"{name},x,y", *(f"{t},{x},{y}" for t, (x, y) in zip(times, STATES, strict=True))])


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32")),
        ("Mesures d'\xe9t\xe9\n\n" + CLEAN).encode("cp1252"),
        *(CLEAN.replace("\n", ending) for ending in ("\r\n", "\r", "\n\n", ",\n", "\n,,\n")),
        *(CLEAN.replace(",", mark) for mark in (";", "\t", " ", " , ", "|")),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "# made by a logger\n# " + CLEAN.replace(",", " "),
        CLEAN.upper().replace("-", "\u2212"),
        CLEAN.replace("t,x,y", "t,x,y\ns,m,m"),
        't,x,y\n"0,0","0,125","-0,1"\n"0,25","1,5","0"\n"0,5","2,75","0,1"\n',
        "y,note,x,time\n0.1,c,2.75,10.5\n0,b,1.5,10.25\n-0.1,a,0.125,10\n",
        timed("%time", 1486559106000000001, 1486559106250000001, 1486559106500000001),
        timed("timestamp", 1700000000000, 1700000000250, 1700000000500),
        CLEAN + "Total,4.375,0\n",
        timed("time", "14 Mar 2025 10:00:00", "14-Mar-2025 10:00:00.25", "14 March 2025 10:00:00.5"),
        timed("time (ms)", 0, 250, 500),
        timed("time", "2025-03-01T23:59:59.75Z", "2025-03-02T00:00:00Z", "2025-03-02T01:00:00.25+01:00"),
        timed("time", "01/02/2025 1:00:00 PM", "01/02/2025 1:00:00.25 PM", "01/02/2025 1:00:00.5 PM"),
        "__time,/odom/pose/pose/position/x,/odom/pose/pose/position/y\n" + CLEAN[6:],
    ],
)
def test_however_it_was_saved_it_reads_the_same(tmp_path, content):
    (run,) = read(tmp_path, content)
    assert (run.times.tolist(), run.states.tolist()) == ([0, 0.25, 0.5], STATES)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "is empty"),
        ("0,1,2\n1,2,3\n", "no header"),
        (CLEAN.replace("y", "yy"), "no column `y`.*`yy`"),
        (CLEAN.replace("1.5", "1.5m"), r"run.csv:3: column `x`: `1.5m` is not a number"),
        (CLEAN[:-5], "run.csv:4: has 2 cells"),
        (f"# {CLEAN}# t,y,x\n0.75,1.2,2\n", "run.csv:5: .*order of the columns"),
        ("t,x,y,x\n0,1,2,3\n", "all called `x`"),
        ("t;x;y\n0;1,234;0\n1;2,345;0\n", "decimal comma.*thousands"),
        ("t,x,y\n" + "".join(f"{50 * i},0,0\n" for i in range(9)), "table.time_scale"),
        ("t,x,y\n" + "1.70E+09,0,0\n" * 20, "a spreadsheet rounded them"),
        (timed("time", "01/02/2025 23:59:59", "02/02/2025 00:00:00", "02/02/2025 00:00:01"), "day or the month"),
    ],
)
def test_what_is_ambiguous_or_broken_names_its_cause(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, content)


def test_a_blank_cell_holds_the_last_value_and_nan_does_not(tmp_path):
    assert read(tmp_path, CLEAN.replace("1.5", ""))[0].states[1].tolist() == [0.125, 0]
    assert np.isnan(read(tmp_path, CLEAN.replace("1.5", "#N/A"))[0].states[1, 0])


def test_a_folder_is_read_in_natural_order_without_its_readme(tmp_path):
    for name in ("run10.csv", "run2.CSV", "more/run2.txt", ".~lock.run2.csv"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(CLEAN)
    (tmp_path / "README.txt").write_text("Three runs of 1 robot.\n")
    ids = [run.id for run in read_episodes(lane_spec(), tmp_path)]
    assert ids == [str(tmp_path / "more/run2.txt"), str(tmp_path / "run2.CSV"), "run10"]


NAMES = st.text(st.characters(codec="ascii", categories=("L", "N", "P", "S")), min_size=1, max_size=8)
ROWS = st.lists(st.tuples(st.floats(), st.floats()), min_size=1, max_size=5)


@given(st.dictionaries(NAMES, st.tuples(ROWS, st.booleans()), min_size=1, max_size=3))
def test_what_extract_writes_reads_back_exactly_and_is_no_formula(tmp_path, content):
    runs = [
        Episode(np.arange(len(rows)) / 7, rows, name, lost=Loss(0.0, "lost") if lost else None)
        for name, (rows, lost) in content.items()
    ]
    text = to_csv(lane_spec(), runs)
    assert not any(row[0].startswith(tuple("=+-@")) for row in csv.reader(text.splitlines()))
    assert [(run.id, run.fingerprint) for run in read(tmp_path, text)] == [(run.id, run.fingerprint) for run in runs]


def test_a_run_whose_name_starts_like_a_comment_is_read(tmp_path):
    rows = [f"{name},{row}" for name in ("a", "#1") for row in CLEAN.splitlines()[1:]]
    assert [run.id for run in read(tmp_path, "\n".join(["episode,t,x,y", *rows]))] == ["a", "#1"]
