"""The simulated pick-and-place policy, and the data sets that the demo writes of it."""

import shlex

import numpy as np
import pyarrow.parquet as pq
import pytest

from helpers import command
from trajcert.demo.policy import FPS, MISHAPS, TIME_LIMIT, rollout

DATA = "data/chunk-000/file-000.parquet"


@pytest.mark.parametrize("mishap", [None, *MISHAPS])
def test_a_mishap_is_what_makes_a_rollout_fail(mishap):
    rng = np.random.default_rng(0)
    runs = [rollout(rng, mishap) for _ in range(50)]
    assert np.mean([run.success.any() for run in runs]) == pytest.approx(int(mishap is None), abs=0.05)
    shut = np.mean([run.states[:, -1].min() < 0.01 for run in runs])
    assert shut == pytest.approx(int(mishap in ("miss", "drop")), abs=0.05)
    timed_out = np.mean([len(run.states) == TIME_LIMIT * FPS for run in runs])
    assert timed_out == pytest.approx(int(mishap == "stall"), abs=0.05)


def test_the_demo_writes_two_data_sets_and_never_overwrites_them(tmp_path):
    folder = tmp_path / "my policy"
    result = command("demo", "--robot", "policy", "--runs", "12", "-o", folder)
    assert shlex.split(result.output.split("Next: ")[1])[:3] == ["trajcert", "learn", str(folder / "rollouts")]
    old, new = (pq.read_table(folder / name / DATA).to_pydict() for name in ("rollouts", "new_rollouts"))
    assert (sum(old["next.done"]), sum(new["next.done"])) == (12, 50)
    assert old["action"][0] != new["action"][0]
    again = command("demo", "--robot", "policy", "-o", folder)
    assert again.exit_code == 2
    assert "already holds rollouts" in again.output
    assert pq.read_table(folder / "rollouts" / DATA).to_pydict() == old


def test_a_misspelt_robot_is_named():
    assert "`policy`" in command("demo", "--robot", "polcy").output
