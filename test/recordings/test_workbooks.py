"""Workbooks: their sheets, their dates, and what is said of those that are not read."""

import zipfile
from datetime import datetime, time, timedelta

import numpy as np
import pytest
import xlsxwriter

from format_writers import spec_with
from helpers import answer
from trajcert import InputError
from trajcert.recordings.reading import read_data
from trajcert.survey.proposal import propose

SPEC = spec_with({"state": ["x"]})


def run(x=0.0, start=0):
    return [["t", "x"], *([start + step / 10, x + step / 8] for step in range(12))]


def saved(path, sheets, hidden=(), style="yyyy-mm-dd hh:mm:ss"):
    with xlsxwriter.Workbook(path, {"default_date_format": style, "nan_inf_to_errors": True}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number + 1, 1, row)
            if name in hidden:
                sheet.hide()
    return path


def test_each_sheet_is_read_or_named(tmp_path):
    sheets = {
        "Notes": [["Rig 4, bay 2"], ["Operator", "night shift"]],
        "Run 1.5": [["Pull test,\nsecond day"], [], *run(1)],
        "Run 1.6": run(2),
        "Summary": [["mean", "most"], [1, 2], [3, 4], [5, 6]],
        "Old": run(3),
        "Empty": [],
    }
    path = saved(tmp_path / "log.xlsx", sheets, hidden=["Old"])
    reading = read_data(SPEC, path)
    assert {own.id: own.states[0, 0] for own in reading.episodes} == {"Run 1.5": 1, "Run 1.6": 2, "Old": 3}
    assert reading.rows.used == reading.rows.total == 36
    seen = answer("inspect", path)
    assert [stream["runs"] for stream in seen["streams"]] == [3]
    for notes in (reading.notes, seen["notes"]):
        assert len(notes) == 3
        assert all(said in " ".join(notes) for said in ("read: sheet `Notes`", "read: sheet `Summary`", "`Old` is hid"))


def test_a_summary_with_the_states_names_is_no_silent_run(tmp_path):
    sheets = {
        "A": [[*row, row[1] if number else "y"] for number, row in enumerate(run())],
        "Ends": [["run", "x", "y"], *([n, 1.5, 2.5] for n in range(4))],
        "Timed": [["t", "x", "y", "energy"], *([5 + n / 10, 1.5, 2.5, 3] for n in range(4))],
    }
    notes = " ".join(read_data(spec_with({"state": ["x", "y"]}), saved(tmp_path / "log.xlsx", sheets)).notes)
    assert "not read: sheet `Ends`" in notes and "`Timed`: is read, though" in notes


def test_sheets_need_no_spec(tmp_path):
    path = saved(tmp_path / "log.xlsx", {"Notes": [["words"]]} | {f"S{n}": run(n / 100) for n in range(12)})
    assert len(read_data(propose(path).spec, path).episodes) == 12


@pytest.mark.parametrize(
    ("second", "cause"),
    [([*run()[:4], [0.3, "oops"], *run()[5:]], r"log.xlsx/B:6: column `x`: `oops`"), (run(start=1.2), "times go on")],
)
def test_a_spoilt_sheet_or_a_run_over_two_is_an_error(tmp_path, second, cause):
    with pytest.raises(InputError, match=cause):
        read_data(SPEC, saved(tmp_path / "log.xlsx", {"A": run(), "B": second}))


@pytest.mark.parametrize(
    ("style", "cell"),
    [
        ("yyyy-mm-dd hh:mm:ss", lambda s: datetime(2031, 5, 4, 23, 59, 59) + timedelta(seconds=s)),
        ("hh:mm:ss.000", lambda s: (datetime.combine(datetime.min, time(23, 59, 59)) + timedelta(seconds=s)).time()),
        ("hh:mm:ss.000", lambda s: timedelta(seconds=86399 + s)),
        ("[h]:mm:ss.000", lambda s: timedelta(hours=100, seconds=s - 1)),
        ("[h]:mm:ss.000", lambda s: timedelta(seconds=s - 1)),
    ],
)
def test_dates_times_and_durations_pass_midnight(tmp_path, style, cell):
    times = np.arange(12) / 4
    rows = [["Time", "x"], *([cell(second), second] for second in times.tolist())]
    (read,) = read_data(SPEC, saved(tmp_path / "log.xlsx", {"A": rows}, style=style)).episodes
    assert read.times.tolist() == times.tolist()


def test_an_error_cell_is_unknown_and_not_blank(tmp_path):
    rows = run()
    rows[4][1] = float("inf")
    (read,) = read_data(SPEC, saved(tmp_path / "log.xlsx", {"A": rows})).episodes
    assert np.isnan(read.states[3, 0])


def test_a_merged_cell_names_all_its_rows(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "log.bin") as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(run() + run(1)[1:]):
            sheet.write_row(number, 1, row)
        sheet.write(0, 0, "episode")
        sheet.merge_range(1, 0, 12, 0, "a")
        sheet.merge_range(13, 0, 24, 0, "b")
    assert {own.id: len(own.times) for own in read_data(SPEC, tmp_path).episodes} == {"a": 12, "b": 12}


def test_a_workbook_that_unpacks_past_the_limits_is_refused(tmp_path):
    with xlsxwriter.Workbook(far := tmp_path / "far.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", 1)
        sheet.write("XFD1048576", 1)
    with pytest.raises(InputError, match="stray cell"):
        read_data(SPEC, far)
    with zipfile.ZipFile(path := saved(tmp_path / "log.xlsx", {"A": run()}), "a") as archive:
        archive.writestr("xl/more.xml", "")
        archive.getinfo("xl/more.xml").file_size = 2_100_000_000
    with pytest.raises(InputError, match="2 GB"):
        read_data(SPEC, path)
