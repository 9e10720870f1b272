"""What `inspect` and `init` make of rows of several kinds, and of clocks in whole numbers."""

import pytest

from trajcert.recordings.reading import read_data
from trajcert.survey.choice import choose
from trajcert.survey.cuts import choose_cut, drafted_spec
from trajcert.survey.draft import doubts, unfilled
from trajcert.survey.recordings import survey


@pytest.fixture
def path(tmp_path):
    return tmp_path / "log.csv"


def draft_of(path, header, rows, topic=None):
    path.write_text(header + "".join(",".join(map(str, row)) + "\n" for row in rows))
    found = survey(path)
    choice = choose(found, topic)
    return found, choice, choose_cut(path, found, choice)


def test_the_instance_of_an_estimator_is_a_tag_and_no_state(path):
    rows = [(k / 10, core, k / 20 + 0.4 * core, k / 100, -k / 50) for k in range(40) for core in (0, 1)]
    found, choice, cut = draft_of(path, "timestamp,C,PN,PE,PD\n", rows)
    assert [(stream.where, stream.messages) for stream in found.streams] == [({"C": 0}, 40), ({"C": 1}, 40)]
    assert list(choice.states) == ["PN", "PE", "PD"] and "`C`" in " ".join(doubts(found, choice, cut))
    (run,) = read_data(drafted_spec(choice, cut), path).episodes
    assert run.states[:, 0].tolist() == [k / 20 for k in range(40)]


def test_a_sensor_is_chosen_in_a_table_with_no_header(path):
    rows = [row for k in range(40) for row in (("Gyro", k / 10, 2 + k / 100), ("Wheel", k / 10 + 0.03, k / 50))]
    _, choice, cut = draft_of(path, "", rows, "Wheel")
    (run,) = read_data(drafted_spec(choice, cut), path).episodes
    assert run.states.tolist() == [[k / 50] for k in range(40)]


def test_two_tags_are_both_drafted(path):
    kinds = [(sensor, unit) for sensor in ("gyro", "wheel") for unit in (0, 1)]
    rows = [(k / 10, *kind, 3 * n + k / 50) for k in range(40) for n, kind in enumerate(kinds)]
    found, choice, cut = draft_of(path, "t,sensor,instance,x\n", rows)
    assert [(stream.where["sensor"], stream.where["instance"]) for stream in found.streams] == kinds
    assert len(read_data(drafted_spec(choice, cut), path).episodes[0].times) == 40


def test_each_key_is_a_state(path):
    keys = ("/Drive/X", "/Drive/Y", "/Power/Volts")
    rows = [
        (run, k / 50 + n / 1000, key, n + k / 100, k % 7)
        for run in (1, 2)
        for k in range(50)
        for n, key in enumerate(keys)
    ]
    found, choice, cut = draft_of(path, "run,Timestamp,Key,Value,quality\n", rows)
    assert [(stream.name, stream.messages, stream.runs) for stream in found.streams] == [(key, 100, 2) for key in keys]
    runs = read_data(drafted_spec(choice, cut), path).episodes
    assert [run.states[-1].tolist() for run in runs] == [[0.49, 1.49, 2.49]] * 2


@pytest.mark.parametrize(
    ("start", "rows", "asked", "doubted"), [(739_000, 200, True, False), (0, 200, False, True), (0, 60, False, False)]
)
def test_a_clock_in_whole_numbers_is_not_silently_seconds(path, start, rows, asked, doubted):
    found, choice, cut = draft_of(path, "time,x\n", [(start + k, k / 100) for k in range(rows)])
    assert unfilled(choice.stream) == ["table.time_scale"] * asked
    assert ("table.time_scale" in " ".join(doubts(found, choice, cut))) == doubted
