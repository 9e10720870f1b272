"""HDF5, NumPy and MATLAB files: which arrays are runs, and what is never read."""

import pickle
import struct
import zlib

import h5py
import numpy as np
import pytest

from array_helpers import write_hdf5, write_mat, write_mat73
from format_writers import spec_with
from trajcert import InputError
from trajcert.recordings.reading import read_data
from trajcert.survey.markers import find_outcome
from trajcert.survey.recordings import survey

both_mats = pytest.mark.parametrize("write", [write_mat, write_mat73])


def pos(run, rows=20):
    return run + np.linspace(0, 1, rows)[:, None] * [1, 2, 3]


def read(path, *columns, outcome=None, **table):
    state = {f"s{n}": {"column": column} for n, column in enumerate(columns or ["pos[1]"])}
    keys = {"state": state, "table": {"rate": 10} | table} | ({"outcome": {"column": outcome}} if outcome else {})
    return read_data(spec_with(keys), path)


def lengths(reading):
    return [len(run.times) for run in reading.episodes]


def flags(rows, *true):
    return np.isin(np.arange(rows), true)


def test_a_group_for_each_run_in_natural_order(tmp_path):
    demos = {
        f"demo_{n}": {"obs": {"eef_pos": pos(n)}, "next_obs": {"eef_pos": pos(n)}, "dones": flags(20, 9, 18, 19)}
        for n in range(12)
    }
    path = write_hdf5(tmp_path / "demo.hdf5", {"data": demos, "mask": {"train": [b"demo_0", b"demo_1"]}})
    reading = read(path, "obs/eef_pos[1]")
    assert [run.id for run in reading.episodes] == list(demos) and not reading.notes
    assert all(np.array_equal(run.states[:, 0], pos(n)[:, 1]) for n, run in enumerate(reading.episodes))
    assert survey(path).streams[0].runs == 12 and "next_obs" not in survey(path).streams[0].name
    with pytest.raises(InputError, match=r"Did you mean .*`obs/eef_pos\[1\]`"):
        read(path, "eef_pos[1]")


def test_actions_beside_one_more_state_and_success_as_the_outcome(tmp_path):
    runs = {
        f"traj_{n}": {"obs": pos(n, 21), "actions": pos(0), "success": flags(20, 19 * n or 99), "rewards": pos(0)[:, 0]}
        for n in range(2)
    }
    path = write_hdf5(tmp_path / "trajectory.h5", runs)
    reading = read(path, "obs[0]", "actions[0]", outcome="success")
    assert [run.outcome for run in reading.episodes] == [False, True] and lengths(reading) == [21, 21]
    assert reading.episodes[1].states[-2:].round(9).tolist() == [[1.95, 1], [2, 1]]
    assert lengths(read(path, "actions[0]")) == [20, 20]
    assert find_outcome(survey(path)) == {"column": "success"}


def test_an_attribute_is_the_outcome_of_its_run(tmp_path):
    path = write_hdf5(tmp_path / "a.h5", {f"demo_{n}": {"pos": pos(n)} for n in range(3)})
    with h5py.File(path, "a") as file:
        file["demo_1"].attrs["success"], file["demo_2"].attrs["success"] = True, False
        file["demo_1"].attrs["num_samples"] = 20
    assert [run.outcome for run in read(path, outcome="success").episodes] == [None, True, False]
    assert not any("num_samples" in stream.fields for stream in survey(path).streams)


def test_a_file_for_each_run_whose_pictures_are_never_read(tmp_path):
    for n in range(3):
        with h5py.File(write_hdf5(tmp_path / f"episode_{n}.hdf5", {"observations": {"qpos": pos(n)}}), "a") as file:
            file.create_dataset("observations/images/top", (20, 10**5, 10**5, 3), "u1", chunks=(1, 100, 100, 3))
    np.save(tmp_path / "calibration.npy", np.eye(3))
    reading = read(tmp_path, "observations/qpos[0]")
    assert [run.id for run in reading.episodes] == ["episode_0", "episode_1", "episode_2"]
    assert "calibration.npy: not read" in reading.notes[0]
    assert len(survey(tmp_path / "episode_0.hdf5").streams[0].fields) == 3


@pytest.mark.parametrize(
    ("marks", "expected"),
    [
        ({"terminals": flags(30, 9), "timeouts": flags(30, 21, 29)}, [10, 12, 8]),
        ({"dones": flags(30, 9).astype("f4")[:, None]}, [10, 20]),
        ({"dones": flags(30, 27, 28, 29)}, [30]),
        ({"episode_starts": flags(30, 0, 12)}, [12, 18]),
        ({"episode_ends": [5, 30]}, [5, 25]),
        ({"episode": np.arange(30) // 15, "done": flags(30, 3)}, [15, 15]),
    ],
)
def test_flat_arrays_are_cut_by_their_flags(tmp_path, marks, expected):
    np.savez(tmp_path / "a.npz", pos=pos(0, 30), **marks)
    for path in (tmp_path / "a.npz", write_hdf5(tmp_path / "a.h5", {"pos": pos(0, 30)} | marks)):
        assert lengths(read(path)) == expected
        assert survey(path).streams[0].untimed_runs == len(expected)


def test_a_flag_that_may_mark_a_goal_is_refused_until_the_spec_chooses(tmp_path):
    marks = {"terminals": flags(30, 5, 6, 8), "timeouts": flags(30, 14, 29)}
    path = write_hdf5(tmp_path / "maze.h5", {"pos": pos(0, 30)} | marks)
    with pytest.raises(InputError, match=r"`terminals` stays true.*table\.episode"):
        read(path)
    assert lengths(read(path, episode="timeouts")) == [15, 15]
    assert lengths(read(path, episode="file")) == [30]


@pytest.mark.parametrize("dones", [np.zeros((30, 4)), flags(27, 9), np.arange(30)])
def test_a_flag_that_does_not_fit_is_refused(tmp_path, dones):
    np.savez(tmp_path / "a.npz", pos=pos(0, 30), dones=dones)
    with pytest.raises(InputError, match="`dones`"):
        read(tmp_path / "a.npz")


def test_groups_that_may_be_parts_of_one_run_are_runs_only_if_the_spec_says_so(tmp_path):
    path = write_hdf5(tmp_path / "a.h5", {"data": {f"arm_{n}": {"pos": pos(n)} for n in range(3)}})
    assert lengths(reading := read(path, "data/arm_1/pos[0]")) == [20]
    assert "table.episode: data" in reading.notes[0]
    assert lengths(read(path, episode="data")) == [20] * 3


def test_runs_in_several_groups_are_all_read(tmp_path):
    own = {f"trial_{n}": {"pos": pos(n)} for n in range(2)}
    path = write_hdf5(tmp_path / "a.h5", {"experiment_1": own, "experiment_2": own})
    assert [run.id for run in read(path).episodes][1:3] == ["experiment_1/trial_1", "experiment_2/trial_0"]


def test_no_run_vanishes(tmp_path):
    runs = {"demo_0": {"pos": pos(0)}, "demo_1": {"pos": pos(0, 0)}, "demo_2": {"pos": pos(0, 1)}}
    reading = read(write_hdf5(tmp_path / "a.h5", runs))
    assert lengths(reading) == [20, 1] and "`demo_1` has no rows" in reading.notes[0]
    with pytest.raises(InputError, match="`demo_3` has no array `pos`"):
        read(write_hdf5(tmp_path / "b.h5", runs | {"demo_3": {"vel": pos(0)}}))


def test_states_of_different_rates_are_refused(tmp_path):
    path = write_hdf5(tmp_path / "a.h5", {"pos": pos(0), "vel": pos(0), "force": pos(0, 7)})
    assert "`force` has another number of rows" in survey(path).notes[0]
    with pytest.raises(InputError, match="`force` has another number of rows"):
        read(path, "pos[0]", "force[0]")


@pytest.mark.parametrize("kind", ["run", "link", "soft", "storage", "virtual"])
def test_a_link_to_another_file_is_not_followed(tmp_path, kind):
    other = str(write_hdf5(tmp_path / "other.h5", {"pos": pos(1)}))
    pos(1).tofile(tmp_path / "raw")
    with h5py.File(path := write_hdf5(tmp_path / "a.h5", {"demo_0": {"pos": pos(0)}}), "a") as file:
        file["away"] = h5py.ExternalLink(other, "/")
        if kind == "run":
            file["demo_1"] = h5py.ExternalLink(other, "/")
        elif kind == "storage":
            file.create_dataset("demo_1/pos", (20, 3), "f8", external=[(str(tmp_path / "raw"), 0, 480)])
        elif kind == "virtual":
            (layout := h5py.VirtualLayout((20, 3), "f8"))[:] = h5py.VirtualSource(other, "pos", (20, 3))
            file.create_virtual_dataset("demo_1/pos", layout)
        else:
            file["demo_1/pos"] = h5py.SoftLink("/away/pos") if kind == "soft" else h5py.ExternalLink(other, "pos")
    with pytest.raises(InputError, match="link to another file"):
        read(path)


def test_a_link_within_the_file_is_followed_but_not_in_a_circle(tmp_path):
    path = write_hdf5(tmp_path / "a.h5", {"raw": {"p": pos(0)}, "pos": h5py.SoftLink("/raw/p")})
    assert lengths(read(path)) == [20]
    with h5py.File(path, "a") as file:
        file["raw/again"] = file["raw"]
    with pytest.raises(InputError, match="contains itself"):
        read(path)


def test_arrays_past_the_limits_are_refused_unread(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("pos", (10**12, 3), "f8", chunks=(10, 3))
    with pytest.raises(InputError, match="the limit is"):
        read(tmp_path / "a.h5")
    packed = zlib.compress(struct.pack("<II", 14, 4 * 10**9) + bytes(100))
    header = write_mat(tmp_path / "a.mat", {}).read_bytes()
    (tmp_path / "a.mat").write_bytes(header + struct.pack("<II", 15, len(packed)) + packed)
    with pytest.raises(InputError, match="would unpack"):
        read(tmp_path / "a.mat")


def test_numpy_files_of_one_run_or_of_several(tmp_path):
    for n in range(3):
        np.savez(tmp_path / f"episode_{n}.npz", obs_state=pos(n).astype(">f4"), task="lift")
    assert lengths(read(tmp_path, "obs_state[2]")) == [20] * 3
    np.save(tmp_path / "a.npy", np.asfortranarray(pos(0)))
    for column in ("values[1]", "2"):
        assert np.array_equal(read(tmp_path / "a.npy", column).episodes[0].states[:, 0], pos(0)[:, 1])
    np.savez(tmp_path / "b.npz", run10_pos=pos(0, 5), run2_pos=pos(0, 9))
    assert lengths(read(tmp_path / "b.npz")) == [9, 5]


@pytest.mark.parametrize("name", ["a.npy", "a.npz"])
def test_nothing_is_unpickled(tmp_path, monkeypatch, name):
    (np.save if name == "a.npy" else np.savez)(tmp_path / name, np.array([pos(0, 3), pos(0, 4)], object))
    monkeypatch.setattr(pickle, "load", lambda *_, **__: pytest.fail("unpickled"))
    with pytest.raises(InputError, match="Python objects, and unpickling"):
        read(tmp_path)


@both_mats
@pytest.mark.parametrize("holder", [list, tuple])
@pytest.mark.parametrize("turn", [np.transpose, np.asarray])
def test_matlab_cells_and_structs_of_runs_either_way_up(tmp_path, write, holder, turn):
    sizes = [20, 2, 3, *[9] * 8]
    demos = [{"pos": turn(pos(n, rows)), "t": np.arange(rows) / 10, "by": "hand"} for n, rows in enumerate(sizes)]
    reading = read(write(tmp_path / "runs.mat", {"demos": holder(demos), "dt": 0.1}), rate=None)
    for n, (run, rows) in enumerate(zip(reading.episodes, sizes, strict=True)):
        assert np.array_equal(run.states[:, 0], pos(n, rows)[:, 1]) and run.times[-1] == (rows - 1) / 10


@both_mats
def test_matlab_cells_side_by_side_and_structs_of_samples(tmp_path, write):
    cells = {"pos": [pos(0, 9).T, pos(1, 12).T], "t": [np.arange(9) / 10, np.arange(12) / 10]}
    assert lengths(read(write(tmp_path / "a.mat", cells), rate=None)) == [9, 12]
    log = tuple({"t": row / 10, "pos": sample} for row, sample in enumerate(pos(0)))
    (run,) = read(write(tmp_path / "b.mat", {"log": log}), "log/pos[1]", rate=None, time="log/t").episodes
    assert np.array_equal(run.states[:, 0], pos(0)[:, 1])


def test_signals_of_one_run_never_count_as_several_runs(tmp_path):
    numbered = {f"{signal}_run{n}": pos(n, 10 + n) for signal in ("pos", "vel") for n in (1, 2)}
    assert lengths(read(write_mat(tmp_path / "a.mat", numbered), "pos[0]", "vel[0]")) == [11, 12]
    cells = {"x": [np.arange(9.0), np.arange(12.0)], "gains": [np.ones(3), np.ones(3)]}
    assert lengths(read(write_mat(tmp_path / "b.mat", cells), "x")) == [9, 12]
    assert lengths(read(write_mat(tmp_path / "e.mat", cells | {"X": np.arange(21.0)}), "x")) == [9, 12]
    path = write_mat(tmp_path / "c.mat", {"t": np.arange(20) / 10, "arms": [pos(0), pos(1)]})
    assert lengths(read(path, "arms/2[0]")) == [20]
    assert lengths(read(path, "arms[0]", episode="arms")) == [20, 20]
    assert lengths(read(write_hdf5(tmp_path / "d.h5", {"pos": pos(0), "ref_traj_1": pos(0, 5)}))) == [20]


def test_a_stack_is_runs_only_if_time_goes_along_its_second_axis(tmp_path):
    stack = np.stack([pos(n) for n in range(4)])
    np.savez(tmp_path / "a.npz", pos=stack, t=np.arange(20) / 10, success=flags(4, 2))
    runs = read(tmp_path / "a.npz", outcome="success", rate=None).episodes
    assert [run.outcome for run in runs] == [False, False, True, False]
    assert np.array_equal(runs[3].states[:, 0], pos(3)[:, 1])
    np.savez(tmp_path / "joints.npz", pos=np.stack([pos(n) for n in range(12)], axis=1))
    assert lengths(read(tmp_path / "joints.npz", "pos[11][1]")) == [20]
    np.savez(tmp_path / "rows.npz", x=stack[..., 0])
    assert lengths(read(tmp_path / "rows.npz", "x", episode="x")) == [20] * 4
