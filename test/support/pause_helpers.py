"""Runs in the lane in which the robot waits."""

import numpy as np

from helpers import lane_runs
from trajcert import Episode


def waiting(run, first=10, rows=12):
    """The run, with a wait of so many rows."""
    steps = np.arange(len(run.times))
    moved = steps - np.clip(steps - first + 1, 0, rows)
    return Episode(run.times, run.states[moved], run.id, rests=(first <= steps) & (steps < first + rows))


def noisy_runs(count, seed=0):
    rng = np.random.default_rng(seed)
    return [Episode(run.times, run.states + rng.normal(0, 0.005, (61, 2)), run.id) for run in lane_runs(count, seed)]


def waiting_runs(count, seed=0):
    """Every second one waits."""
    return [waiting(run) if number % 2 else run for number, run in enumerate(noisy_runs(count, seed))]
