"""The spec's `episodes.pause` gives the same rests from a bag, a table and a buffer."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import trajcert
from bag_helpers import driven, make, write_bag
from helpers import lane_run, lane_spec
from pause_helpers import noisy_runs, waiting, waiting_runs
from trajcert import Episode
from trajcert.assess.comparison.compare import compare
from trajcert.errors import InputError
from trajcert.recordings.buffer.writer import BufferWriter
from trajcert.recordings.reading import read_data
from trajcert.recordings.tables.writer import to_csv
from trajcert.runs.episode import Loss
from trajcert.runs.rests import PAUSED, STOPPED
from trajcert.survey.proposal import propose

PAUSE = {"topic": "waiting"}
SPEC = lane_spec(episodes={"pause": PAUSE})


def said(topic, *pairs):
    kinds = {bool: "Bool", str: "String", float: "Float64"}
    return [(topic, at, make(f"std_msgs/{kinds[type(value)]}", value)) for at, value in pairs]


def bag(folder, messages):
    return write_bag(folder / "bag", sorted(messages, key=lambda message: message[1]))


def table(folder, header, rows):
    (folder / "runs.csv").write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n")
    return folder / "runs.csv"


def buffer(folder, run, spec=SPEC, ended=True):
    writer = BufferWriter(spec, folder / "buffer")
    writer.begin()
    for t, state, rest in zip(run.times.tolist(), run.states.tolist(), run.rests, strict=True):
        writer.pause(bool(rest))
        writer.state(t, state, 0)
    if ended:
        writer.end(run.end)
    writer.close()
    return folder / "buffer"


def paused_rows(spec, data):
    return [[] if run.rests is None else np.flatnonzero(run.rests).tolist() for run in read_data(spec, data).episodes]


def test_every_kind_of_data_gives_the_same_run_and_verdict(tmp_path):
    run, monitor = waiting(*noisy_runs(1, 1)), trajcert.Monitor(trajcert.synthesize(SPEC, waiting_runs(40)))
    x, y = run.states.T
    pq.write_table(pa.table({"t": run.times, "x": x, "y": y, "waiting": run.rests > 0}), tmp_path / "run.parquet")
    (tmp_path / "extracted.csv").write_text(to_csv(SPEC, [run]))
    changes = [{10: "true", 22: "false"}.get(row, "") for row in range(len(x))]
    for data in (
        bag(tmp_path, driven(run) + said("/waiting", (0.49, True), (0.7, True), (1.09, False))),
        table(tmp_path, "t,x,y,waiting/data", zip(run.times, x, y, changes, strict=True)),
        buffer(tmp_path, run),
        tmp_path / "run.parquet",
        tmp_path / "extracted.csv",
    ):
        reading = read_data(SPEC, data)
        assert ([own.fingerprint for own in reading.episodes], reading.notes) == ([run.fingerprint], []), data
        assert monitor.judge(reading.episodes[0]).verdict == "ok"
        (unannounced,) = read_data(lane_spec(), data).episodes
        assert unannounced.rests is None
        assert monitor.judge(unannounced).verdict == "alert"


def test_a_pause_is_a_level_that_holds_across_runs(tmp_path):
    messages = said("/mode", (-5, "wait"), (0.12, "go"), (2.92, "wait"), (5.07, "go"))
    for start in (0, 5):
        messages += driven(lane_run(), start) + said("/active", (start - 0.01, True), (start + 3.01, False))
    spec = lane_spec(max_gap=3, episodes={"start": {"topic": "active"}, "pause": {"topic": "mode", "equals": "wait"}})
    assert paused_rows(spec, bag(tmp_path, messages)) == [[0, 1, 2, 59, 60], [0, 1]]


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("start", [None, "initial_set"])
def test_a_column_in_regular_and_irregular_tables(tmp_path, sparse, start):
    run = lane_run()
    rows = [
        (t, x, "" if sparse and row % 2 else y, "wait" if 10 <= row < 22 else "go")
        for row, (t, (x, y)) in enumerate(zip(run.times, run.states, strict=True))
    ]
    spec = lane_spec(episodes={"start": start, "pause": {"column": "mode", "equals": "wait"}})
    assert paused_rows(spec, table(tmp_path, "t,x,y,mode", rows)) == [list(range(10, 22))]


@pytest.mark.parametrize(("offset", "inherited"), [(3.05, [0, 1]), (0, [])])
def test_a_named_run_inherits_a_pause_only_if_the_time_goes_on(tmp_path, offset, inherited):
    cells = {("a", 59): 1, ("b", 2): 0}
    rows = [
        (name, start + t, *state, cells.get((name, row), ""))
        for name, start, run in (("a", 0, lane_run()), ("b", offset, lane_run(y=0.1)))
        for row, (t, state) in enumerate(zip(run.times, run.states, strict=True))
    ]
    assert paused_rows(SPEC, table(tmp_path, "episode,t,x,y,waiting", rows)) == [[59, 60], inherited]


def test_a_table_of_keys_and_values(tmp_path):
    run = lane_run()
    rows = [(t, *pair) for t, state in zip(run.times, run.states, strict=True) for pair in zip("xy", state)]  # noqa: B905
    rows = sorted([*rows, (0.49, "waiting", 1), (1.09, "waiting", 0)])
    assert paused_rows(SPEC, table(tmp_path, "t,key,value", rows)) == [list(range(10, 22))]


def test_data_that_never_speaks_of_a_pause_gets_one_note(tmp_path):
    run = waiting(lane_run())
    other = buffer(tmp_path, run, lane_spec(episodes={"pause": {"topic": "other"}}))
    data = [bag(tmp_path, driven(run)), table(tmp_path, "t,x,y", np.column_stack([run.times, run.states])), other]
    reading = read_data(SPEC, data)
    assert [own.rests for own in reading.episodes] == [None] * 3
    (note,) = reading.notes
    assert "never paused" in note
    assert "2 more" in note
    with pytest.raises(InputError, match=r"another `episodes\.pause`"):
        BufferWriter(SPEC, other)


def test_a_number_is_not_taken_for_a_pause(tmp_path):
    with pytest.raises(InputError, match=r"/waiting: `episodes\.pause`.*Float64"):
        read_data(SPEC, bag(tmp_path, driven(lane_run()) + said("/waiting", (1, 0.3))))


@pytest.mark.parametrize(("period", "ended"), [(2, True), (40, False)])
def test_the_buffer_keeps_many_pauses_and_those_before_a_crash(tmp_path, period, ended):
    rests = np.arange(301) % period >= period / 2
    run = Episode(np.arange(301) / 100, np.zeros((301, 2)), rests=rests)
    assert paused_rows(SPEC, buffer(tmp_path, run, ended=ended)) == [np.flatnonzero(rests).tolist()]


def test_extract_keeps_stops_and_losses(tmp_path):
    run = lane_run(seconds=3.5)
    rests = np.repeat([0, PAUSED, 0, STOPPED, 0], [5, 5, 10, 10, 41])
    runs = [Episode(run.times, run.states, "a", rests=rests, lost=Loss(1.0, "lost")), waiting(lane_run(name="b"))]
    (tmp_path / "runs.csv").write_text(to_csv(SPEC, runs))
    again = read_data(SPEC, tmp_path / "runs.csv").episodes
    assert [own.fingerprint for own in again] == [own.fingerprint for own in runs]


def test_learn_takes_no_pause_for_a_state(tmp_path):
    runs = waiting_runs(6)
    (tmp_path / "runs.csv").write_text(to_csv(SPEC, runs))
    assert propose(tmp_path / "runs.csv", "lane").spec.names == ["x", "y"]
    for run in runs[1::2]:
        buffer(tmp_path, run)
    proposal = propose(tmp_path / "buffer", "lane")
    assert proposal.spec.episodes.pause == SPEC.episodes.pause
    assert all(run.rests.sum() == 12 for run in proposal.reading.episodes)


def test_compare_does_not_blame_waits():
    before = [Episode(run.times[:49], run.states[:49]) for run in noisy_runs(30, 1)]
    after = [waiting(run) for run in noisy_runs(30, 2)]
    assert not compare(SPEC, before, after).changed
    assert compare(SPEC, before, [Episode(run.times, run.states) for run in after]).changed


def test_the_key_is_stored_only_if_used_and_needs_envelope_conditions():
    assert "pause" not in lane_spec().model_dump_json()
    with pytest.raises(ValueError, match="stepwise ones cannot rest"):
        lane_spec(conditions="stepwise", period=0.1, episodes={"pause": PAUSE})
    with pytest.raises(ValueError, match="needs a `topic`"):
        lane_spec(episodes={"pause": {"field": "data"}})
