"""The rule for tables: every run that was written is read, and every row is in its run or is counted.

A table may be refused only if it was written to be ambiguous, and the error must then name a setting.
"""

import random
from collections import Counter
from datetime import datetime, timedelta, timezone
from typing import NamedTuple

import numpy as np

from helpers import lane_spec
from trajcert import InputError
from trajcert.recordings.reading import read_data
from trajcert.survey.recordings import survey

STEP, WITHIN_HORIZON = 100, 31  # Milliseconds between rows, and the rows in the lane's 3 s.
UNIX = 1_700_000_000_000
CLOCKS = {
    "seconds": ("t", {}, lambda ms: ms / 1000),
    "named unit": ("time (ms)", {}, lambda ms: ms),
    "scaled": ("ticks", {"time": "ticks", "time_scale": 1e-6}, lambda ms: ms * 1000),
    "unix ms": ("timestamp", {}, lambda ms: UNIX + ms),
    "unix ns": ("timestamp", {}, lambda ms: (UNIX + ms) * 10**6),
    "dates": (
        "time",
        {},
        lambda ms: (datetime(2031, 5, 4, tzinfo=timezone.utc) + timedelta(milliseconds=ms)).isoformat(),
    ),
    "bare ms": ("t", {}, lambda ms: ms),
    "counted": (None, {"rate": 10}, None),
}


class Table(NamedTuple):
    text: str
    settings: dict
    runs: list
    """The x and y of each row of each run, with blank cells filled in."""
    ambiguous: bool
    kinds: tuple


def written(rng):
    """Some runs, in days that each number theirs from 0 or go on counting."""
    clock = rng.choice(list(CLOCKS))
    naming = rng.choice(["unique"] * 4 + ["repeated"] * 8 + ["unnamed column", "no column", "one blank"])
    order = rng.choice(["back to back", "pauses", "restarts", "interleaved"][: 3 if naming == "no column" else 4])
    (time_column, settings, spell), rows, runs, now = CLOCKS[clock], [], [], 0
    days, blanks = rng.randint(1, 3), rng.choice([0, 0, 0.1])
    shortest = 16 if naming == "no column" else 8  # Nameless runs that fit in one horizon together look like one.
    for day in range(days):
        today = []
        for number in range(rng.randint(2, 5)):
            name, length = number if naming == "repeated" else len(runs), rng.randint(shortest, 36)
            start = {"restarts": 0, "interleaved": now + rng.randrange(4 * STEP)}.get(order, now)
            states, was_blank = [], True
            for row in range(length):
                cells = [round(row / 4, 2), round(rng.uniform(-0.19, 0.19), 4)]
                was_blank = not was_blank and row < length - 1 and row != WITHIN_HORIZON - 1 and rng.random() < blanks
                states.append([cells[0], states[-1][1]] if row and was_blank else cells)
                today.append([name, start + row * STEP, cells[0], "" if row and was_blank else cells[1]])
            runs.append(states)
            now += {"back to back": length * STEP, "pauses": length * STEP + rng.randint(1000, 9000)}.get(order, 0)
        rows += sorted(today, key=lambda row: row[1]) if order == "interleaved" else today
        now += rng.choice([0, 86_400_000] if order != "interleaved" else [60_000, 86_400_000]) * (day < days - 1)
    if naming == "one blank":
        rng.choice(rows)[0] = ""
    header = [{"unnamed column": rng.choice(["trial", "attempt", "lauf"]), "no column": None}.get(naming, "episode")]
    header += [time_column, "x", "y"]
    lines = [header, *([name, spell and spell(ms), x, y] for name, ms, x, y in rows)]
    text = "\n".join(",".join(str(cell) for cell, name in zip(line, header, strict=True) if name) for line in lines)
    ambiguous = naming not in ("unique", "repeated") or clock == "bare ms"
    ambiguous |= (clock, order, naming) == ("counted", "interleaved", "repeated") and days > 1
    ambiguous |= days > 1 and {row[0] for row in rows} == {0, 1}  # That may be a flag, with idle rows.
    return Table(text, settings, runs, ambiguous, (clock, naming, order))


def test_a_table_gives_the_runs_that_were_written_or_is_ambiguous_and_refused(tmp_path):
    path, read = tmp_path / "runs.csv", Counter()
    for seed in range(400):
        table = written(random.Random(seed))
        path.write_text(table.text)
        try:
            reading = read_data(lane_spec(table=table.settings), path)
        except InputError as error:
            assert table.ambiguous, (seed, table.kinds, error)
            assert any(words in str(error) for words in ("`table.", "`episodes.start", "name is blank")), (seed, error)
            continue
        found = sorted(reading.episodes, key=lambda run: run.states[:, 1].tolist())
        wanted = sorted((run[:WITHIN_HORIZON] for run in table.runs), key=lambda run: [y for _, y in run])
        assert [run.states.tolist() for run in found] == wanted, (seed, table.kinds)
        assert all(np.allclose(np.diff(run.times), STEP / 1000) and not run.lost for run in found), seed
        assert (reading.rows.total, reading.rows.used) == (sum(map(len, table.runs)), sum(map(len, wanted))), seed
        if table.kinds[0] != "scaled":  # Without a spec, its column is not known to hold times.
            assert survey(path).streams[0].runs == len(wanted), (seed, table.kinds)
        read.update(["all", *table.kinds])
    assert read["all"] > 240
    assert min(read[kind] for kind in ("repeated", "interleaved", "restarts", "counted", "unix ns", "dates")) > 20
