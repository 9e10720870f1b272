"""Keeping the logbook: its lines and data, a crash, a disk that is full or hangs, and the cap."""

import json
import os
import resource
import shutil
import signal
import time
from contextlib import contextmanager

import numpy as np
import pytest

import trajcert
from helpers import ROOT, lane_run, write_certificate
from logbook_helpers import Shift, line, write_lines
from trajcert.errors import InputError
from trajcert.monitor.logbook import store
from trajcert.monitor.logbook.format import COPY, CUT_OFF, TOTALS, read_logbook, read_totals
from trajcert.recordings.buffer.reader import stored_run

GOOD, CRASH = lane_run().states, lane_run(swerve=1.2).states


@pytest.fixture
def plain(tmp_path):
    return trajcert.load_certificate(write_certificate(tmp_path, risk_runs=10))


@pytest.fixture
def learned():
    return trajcert.load_certificate(ROOT / "test" / "formats" / "v2" / "certificate.json")


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "log"


def until(happened):
    deadline = time.monotonic() + 20
    while not happened():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def notes(path):
    found = [json.loads(text[2:]) for text in path.read_text().splitlines() if text.startswith("# ")]
    return {key: value for note in found for key, value in note.items()}


def judged(certificate, path):
    names = certificate.spec.names
    return trajcert.Monitor(certificate).judge(stored_run(path, names, names).within(certificate.spec))


def facts(status):
    times = (status.alert_time, status.severe_time, status.violation_time)
    return status.verdict, status.signal, status.check, *(t if t is None else round(t, 6) for t in times)


def test_each_run_has_a_line_and_only_a_failed_one_has_data(learned, folder):
    jump = GOOD + np.outer(np.arange(61) >= 30, [0, 0.05])
    with Shift(learned, folder) as shift:
        shift.send([(0.01, np.nan), (0.02, 0)])
        live = [shift.run(states) for states in (jump, GOOD, GOOD + np.array([0.3, 0]))]
        shift.send([(2, 1.2), (2, 1.2), (1, 0), (2, 1.3)])
    book = read_logbook(folder)
    assert [facts(one) for one in book.lines] == list(map(facts, live)) and not book.notes
    bad, good, outside = book.lines
    assert (bad.verdict, bad.stop_time, bad.start, bad.seconds) == ("alert", 1.5, 1000.15, 3)
    assert (good.verdict, good.stop_time, good.margin) == ("ok", None, live[1].least_margin)
    assert list(good.means.values()) == pytest.approx(GOOD.mean(axis=0)) and (good.covered, outside.covered) == (1, 0)
    assert 0 < max(good.shares.values()) < 1 < bad.shares["x"] < bad.shares["y"]
    assert bad.means["x"] == pytest.approx(GOOD[:31, 0].mean())
    assert sorted(path.name for path in folder.glob("run-*")) == ["run-000001.csv", "run-000003.csv"]
    assert facts(judged(learned, book.data[1])) == facts(bad) and book.spec(bad.digest).names == ["x", "y"]
    noted = notes(book.data[1])
    np.testing.assert_equal(noted["lead"], [[-0.1, 0.01, np.nan], [-0.05, 0.02, 0]])
    assert (noted["stopped"], noted["before"]) == (31, [0.02, 0])
    assert [entry.state["y"] for entry in book.entries] == [1.2, 1.3] and book.counts.entries == 2


@pytest.mark.parametrize("stop_on", ["alert", "severe", "violation"])
def test_the_data_gives_the_live_verdict_whatever_happens_in_a_run(learned, folder, stop_on):
    rng, live, lost = np.random.default_rng(0), [], []
    with Shift(learned, folder, stop_on=stop_on) as shift:
        for _ in range(40):
            shift.cutter.start(None)
            lost.append(False)
            for state in GOOD[:55]:
                event = rng.integers(100) if shift.cutter.open else -1
                if event == 0:
                    shift.cutter.fault("the data is old")
                    lost[-1] = True
                elif event in (1, 2):
                    shift.keeper.pause(not shift.monitor.paused)
                elif 3 <= event < 15 and shift.monitor.latched:
                    shift.monitor.resume()
                shift.send([state + (event in (15, 16)) * rng.normal(0, 0.03, 2)])
            shift.cutter.stop()
            shift.keeper.pause(False)
            live.append(shift.monitor.run.status())
            if rng.integers(2):
                shift.monitor.reset()
    book = read_logbook(folder)
    assert list(map(facts, book.lines)) == list(map(facts, live)) and [one.unknown for one in book.lines] == lost
    assert set(book.data) == {one.number for one in book.lines if one.verdict != "ok"}
    assert sum(one.resumes > 0 for one in book.lines) > 5
    for number, path in book.data.items():
        assert facts(judged(learned, path)) == facts(live[number - 1]), number
    assert book.counts.k_violation == sum(lost) and book.counts.k_failure == len(book.data)


def test_a_run_and_its_continuation_count_once(tmp_path):
    lines = [line(1, verdict="alert"), line(2, verdict="alert", severe_time=1.0, continues=True), line(3)]
    counts = read_logbook(write_lines(tmp_path, lines)).counts
    assert (counts.runs, counts.alerts, counts.k_failure, counts.k_severe, counts.seconds) == (2, 1, 1, 1, 30)


@pytest.mark.parametrize(("states", "verdict"), [(GOOD[:10], "stale"), (CRASH[:25], "violation")])
def test_a_run_that_a_crash_cut_off_counts_once(plain, folder, states, verdict):
    with Shift(plain, folder) as shift:
        shift.run(GOOD)
        shift.cutter.start(None)
        shift.send(states)
        data = folder / "run-000002.partial"
        until(lambda: data.exists() and f"\n{(len(states) - 1) / 20}," in data.read_text())
        until(lambda: read_totals(folder) == shift.keeper.store.totals)
        assert read_logbook(folder).counts.runs == 1 and not read_logbook(folder).data
        crashed = shutil.copytree(folder, folder.with_name("crashed"))
    with (crashed / "lines-000001.jsonl").open("a") as file:
        file.write('{"kind":"run","numb')
    for place in (folder, crashed, crashed, crashed):
        book = read_logbook(place)
        assert [one.verdict for one in book.lines] == ["ok", verdict] and CUT_OFF in book.lines[1].reason
        assert (book.counts.runs, book.counts.k_failure, book.counts.k_severe, book.counts.k_violation) == (2, 1, 1, 1)
        assert len(stored_run(book.data[2], ["x", "y"], ["x"]).times) == len(states)
        store.Store(place).close(30)


def test_a_crash_between_a_line_and_the_totals_or_within_the_totals_loses_nothing(plain, folder):
    with Shift(plain, folder) as shift:
        shift.cutter.start(None)
        until(lambda: read_totals(folder).open)
        earlier = (folder / TOTALS).read_bytes()[:COPY]
        shift.send(GOOD)
        shift.cutter.stop()
    (folder / TOTALS).write_bytes(earlier.replace(b'"runs":0', b'"runs":7') + earlier)
    for _ in range(2):
        assert ((counts := read_logbook(folder).counts).runs, counts.k_failure) == (1, 0)
        store.Store(folder).close(30)


def test_a_run_that_is_dropped_for_another_certificate_is_unknown(plain, learned, folder):
    with Shift(plain, folder) as shift:
        shift.cutter.start(None)
        shift.send(GOOD[:3])
        shift.monitor.take(learned)
        shift.keeper.begin()
    book = read_logbook(folder)
    assert [(one.digest, one.unknown) for one in book.lines] == [(plain.digest, True), (learned.digest, True)]
    assert "another certificate" in book.lines[0].reason and book.spec(plain.digest) == plain.spec


@contextmanager
def no_file_grows_past(size):
    before, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        signal.signal(signal.SIGXFSZ, handler)


def test_a_full_disk_loses_no_count_and_the_lines_follow_when_there_is_room(plain, folder):
    with Shift(plain, folder) as shift:
        with no_file_grows_past(2 * COPY):
            for states in [GOOD, CRASH] * 20:
                shift.run(states)
            until(lambda: read_totals(folder).counts.runs == 40 and "cannot be written" in shift.keeper.store.problem)
            book = read_logbook(folder)
        assert (book.counts.violations, len(book.lines) < 40) == (20, True) and "without a line" in book.notes[0]
        until(lambda: not shift.keeper.store.problem)
    book = read_logbook(folder)
    assert len(book.lines) == 40 and [judged(plain, path).verdict for path in book.data.values()] == ["violation"] * 20


def test_data_leaves_the_last_of_the_disk_to_the_lines(plain, folder, monkeypatch):
    monkeypatch.setattr(store, "_RESERVE", 2 * shutil.disk_usage(folder.parent).total)
    with Shift(plain, folder) as shift:
        shift.run(CRASH)
        until(lambda: "nearly full" in shift.keeper.store.problem)
    assert len(read_logbook(folder).lines) == 1 and not read_logbook(folder).data


def test_a_disk_that_hangs_holds_up_nothing_and_memory_stays_bounded(plain, folder, monkeypatch):
    for name, small in (("_HELD_DATA", 20_000), ("_HELD_LINES", 5000), ("_SLOW", 0.05)):
        monkeypatch.setattr(store, name, small)
    with Shift(plain, folder) as shift:
        os.mkfifo(pipe := folder / "run-000001.partial")  # Opening it waits for a reader.
        shift.cutter.start(None)
        until(lambda: "slow" in shift.keeper.store.problem)
        shift.send(GOOD)
        assert [shift.run(states).verdict for states in [CRASH, GOOD] * 50] == ["violation", "ok"] * 50
        assert all(words in shift.keeper.store.problem for words in ("lines lost", "cut short"))
        reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    os.close(reader)
    book = read_logbook(folder)
    assert (book.counts.runs, book.counts.violations) == (101, 50) and 5 < len(book.lines) < 20
    assert 0 < sum(path.stat().st_size for path in book.data.values()) <= 20_000


def test_under_the_cap_the_oldest_data_and_lines_go_and_the_counts_stay(plain, folder):
    for _ in range(2):
        with Shift(plain, folder, cap=80_000) as shift:
            for _ in range(40):
                shift.run(CRASH)
                until(lambda: read_totals(folder) == shift.keeper.store.totals)
        assert sum(path.stat().st_size for path in folder.iterdir()) <= 80_000
    book = read_logbook(folder)
    assert (book.counts.runs, book.counts.violations) == (80, 80) and 3 < len(book.data) < len(book.lines) < 80
    assert list(book.data) == list(range(81 - len(book.data), 81)) and book.lines[-1].number == 80


def test_a_run_that_never_ends_stays_under_the_cap(tmp_path, folder):
    endless = trajcert.load_certificate(write_certificate(tmp_path, risk_runs=10, property="safety", horizon=1e5))
    with Shift(endless, folder, cap=80_000) as shift:
        shift.run([(0.1, 0.1)] * 8000 + [(2, 1.2)])
        assert "cut short" in shift.keeper.store.problem
    book = read_logbook(folder)
    assert book.lines[0].violation_time == 400 and book.data[1].stat().st_size <= 20_000
    assert judged(endless, book.data[1]).verdict == "stale"


def test_a_folder_that_cannot_be_a_logbook_is_refused(plain, folder):
    with Shift(plain, folder), pytest.raises(InputError, match="in use by another monitor"):
        store.Store(folder)
    (folder / TOTALS).write_bytes(read_totals(folder).model_copy(update={"version": 2}).encoded())
    with pytest.raises(InputError, match="Upgrade"):
        store.Store(folder)
    (folder / TOTALS).write_text("{}")
    with pytest.raises(InputError, match="damaged"):
        store.Store(folder)
    with pytest.raises(InputError, match="cannot be used as a logbook"):
        store.Store(folder / TOTALS)
    with pytest.raises(InputError, match="holds runs"):
        store.Store(shutil.copytree(ROOT / "test" / "formats" / "v1" / "buffer", folder / "buffer"))
