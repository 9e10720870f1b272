"""Data with no time, and no spec."""

import json

import h5py
import numpy as np
import pytest
import scipy.io

import trajcert
from helpers import answer
from survey_helpers import drafted
from trajcert.survey.proposal import propose


def runs_of(number=40):
    random = np.random.default_rng(0)
    for run in range(number):
        rows = 20 + run % 5
        position = np.sin(np.arange(rows)[:, None] / 4 + [0, 1]) + random.normal(0, 0.02, (rows, 2))
        yield run, position, run % 10 != 9


def robomimic(path, **settings):
    with h5py.File(path, "w") as file:
        file.create_group("data").attrs["env_args"] = json.dumps({"env_kwargs": settings})
        for run, position, success in runs_of():
            demo, last = file.create_group(f"data/demo_{run}"), np.arange(len(position)) >= len(position) - 3
            demo["obs/eef"], demo["next_obs/eef"] = position, np.roll(position, -1, 0)
            demo["obs/image"] = np.zeros((len(position), 12, 12, 3), np.uint8)
            demo["dones"], demo["rewards"], demo.attrs["success"] = last * 1, last * 1.0 * success, success
    return path


def test_the_rate_changes_no_bound_and_the_spec_gives_the_same_certificate(tmp_path, brief_training, monkeypatch):
    monkeypatch.setattr("trajcert.report.page.render", lambda *_, **__: "trajcert")  # Drawing takes seconds.
    made = {}
    for rate, settings in ((1, {}), (20, {"control_freq": 20})):
        data = robomimic(tmp_path / f"{rate}.hdf5", **settings)
        said = answer("learn", data, "-o", tmp_path / f"{rate}.json")
        spec = trajcert.load_spec(tmp_path / f"{rate}.yaml")
        assert (spec.table.rate, spec.outcome.column, len(spec.names)) == (rate, "success", 2)
        assert any("one row counts as one second" in text for text in said["warnings"]) == (rate == 1)
        assert ("one row counts as one second" in (tmp_path / f"{rate}.yaml").read_text()) == (rate == 1)
        made[rate] = trajcert.load_certificate(tmp_path / f"{rate}.json")
    assert made[1].risk == made[20].risk < 1
    answer("synthesize", tmp_path / "1.yaml", tmp_path / "1.hdf5", "-o", tmp_path / "again.json")
    assert trajcert.load_certificate(tmp_path / "again.json").digest == made[1].digest


@pytest.mark.parametrize(
    ("settings", "rate"),
    [
        (lambda run: {"dt": np.float32(0.02)}, 50),
        (lambda run: {"fps": 30, "dt": 0.002}, 1),
        (lambda run: {"fps": 30 + (run == 0)}, 1),
        (lambda run: {"dt": 20}, 1),
    ],
)
def test_a_rate_is_taken_only_if_all_files_state_it_plainly(tmp_path, settings, rate):
    (data := tmp_path / "runs").mkdir()
    for run, position, _ in runs_of(12):
        np.savez(data / f"{run}.npz", qpos=position, **settings(run))
    proposal = propose(data)
    assert proposal.spec.table.rate == drafted(data, tmp_path)[1]["table"]["rate"] == rate
    assert not any(run.lost for run in proposal.reading.episodes)
    assert ("one row counts as one second" in (tmp_path / "draft.yaml").read_text()) == (rate == 1)


def test_compare_says_that_times_are_rows(tmp_path):
    for name, runs in (("a", slice(0, 20)), ("b", slice(20, 40))):
        scipy.io.savemat(tmp_path / f"{name}.mat", {f"run_{n}": {"pos": pos} for n, pos, _ in list(runs_of())[runs]})
    said = answer("compare", tmp_path / "a.mat", tmp_path / "b.mat")
    assert said["runs"] == {"before": 20, "after": 20} and any("times are rows" in text for text in said["warnings"])


@pytest.mark.parametrize(
    ("name", "cell"),
    [("zeit", lambda row: row / 10), ("ms", lambda row: row**2), ("when", lambda row: f"10:00:{row:02}")],
)
def test_a_clock_with_an_unusual_name_is_not_passed_over(tmp_path, name, cell):
    rows = [f"{run},{x},{cell(row)}\n" for run, pos, _ in runs_of(12) for row, x in enumerate(pos[:, 0])]
    (tmp_path / "a.csv").write_text(f"episode,x,{name}\n" + "".join(rows))
    with pytest.raises(trajcert.InputError, match=f"`{name}` may hold it"):
        propose(tmp_path / "a.csv")


def test_a_column_that_numbers_the_rows_is_no_clock_and_no_state(tmp_path):
    rows = [f"{run},{row},{x}\n" for run, pos, _ in runs_of(12) for row, x in enumerate(pos[:, 0])]
    (tmp_path / "a.csv").write_text("episode,step,x\n" + "".join(rows))
    spec = propose(tmp_path / "a.csv").spec
    assert (spec.table.rate, spec.names) == (1, ["x"])
