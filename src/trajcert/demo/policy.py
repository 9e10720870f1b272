"""Rollouts of a simulated pick-and-place policy, as LeRobot data sets. It needs no ROS.

The log holds what such an arm knows: its tool's pose, its gripper's opening and the policy's orders. Only the camera
sees the object and the target, so they are not in it. A rollout succeeds if the object ends up on the target.
"""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from scipy.signal import lfilter

from trajcert.errors import InputError
from trajcert.spec.base import Array

NAMES = ("x", "y", "z", "yaw", "gripper")
"""In metres, but `yaw` in radians."""
MISHAPS, MISHAP_SHARE = ("miss", "drop", "stall", "misplace"), 0.2
RECORDED, NEW = 250, 50
FPS, CHUNK, TIME_LIMIT = 20, 10, 12.0
"""The policy looks, and gives a chunk of so many orders. A rollout ends when the arm is clear, or at the time limit."""
OPEN, REACH, TOLERANCE = 0.08, 0.015, 0.03
"""The gripper's full opening, how far off it can be and still grasp, and how far off the object may be put down."""
_CHUNK_ERROR = np.array([0.0015, 0.0015, 0.001, 0.01, 0.0005])
_SENSOR_NOISE = np.array([0.0002, 0.0002, 0.0002, 0.001, 0.0002])
_GRASPED, _LIFTED, _CARRIED, _LOWERED, _RELEASED = 3, 4, 5, 6, 7
"""Rows of the waypoints."""


class Rollout(NamedTuple):
    """One attempt. `mishap` is what was made to go wrong, and is not logged."""

    states: Array
    actions: Array
    success: Array
    """For each frame, whether the object lies on the target."""
    mishap: str | None


def rollout(rng: np.random.Generator, mishap: str | None = None) -> Rollout:
    """One attempt, with a new object, a new target and a new pace."""
    item, target = rng.uniform([0.3, -0.22], [0.46, -0.06]), rng.uniform([0.35, 0.17], [0.41, 0.23])
    width = rng.uniform(0.03, 0.045)
    pick = item + rng.normal(0, 0.002, 2) + (_aside(rng, 0.02, 0.05) if mishap == "miss" else 0)
    place = target + rng.normal(0, 0.004, 2) + (_aside(rng, 0.04, 0.12) if mishap == "misplace" else 0)
    waypoints, due = _plan(rng, pick, place)
    progress = _progress(rng, due[-1], rng.uniform(0.1, 0.9) * due[_LOWERED] if mishap == "stall" else np.inf)
    stage = np.interp(progress, due, np.arange(len(due)))
    leg = np.minimum(stage.astype(int), len(due) - 2)
    part = (stage - leg)[:, None]
    actions = waypoints[leg] + (waypoints[leg + 1] - waypoints[leg]) * part**2 * (3 - 2 * part)
    actions += rng.normal(0, _CHUNK_ERROR, (len(stage), len(NAMES)))[np.arange(len(stage)) // CHUNK]
    actions += rng.normal(0, _CHUNK_ERROR / 4, actions.shape)

    grasped = np.hypot(*(actions[np.argmax(stage >= _GRASPED), :2] - item)) < REACH
    slips_at = rng.uniform(_GRASPED + 0.3, _CARRIED - 0.3) if mishap == "drop" else np.inf
    reachable = actions.copy()
    reachable[:, -1] = actions[:, -1].clip(np.where(grasped & (stage < slips_at), width, 0), OPEN)
    gain = rng.uniform(0.4, 0.5)  # The servos follow with a lag, one frame after the order.
    states = waypoints[0] + lfilter([0, gain], [1, gain - 1], reachable - waypoints[0], axis=0)

    let_go = stage >= min(slips_at, _RELEASED)
    on_target = grasped and np.hypot(*(states[np.argmax(let_go), :2] - target)) < TOLERANCE
    success = (stage >= _RELEASED) & on_target & (slips_at == np.inf)
    return Rollout(states + rng.normal(0, _SENSOR_NOISE, states.shape), actions, success, mishap)


def _aside(rng: np.random.Generator, least: float, most: float) -> Array:
    angle = rng.uniform(0, 2 * np.pi)
    return rng.uniform(least, most) * np.array([np.cos(angle), np.sin(angle)])


def _plan(rng: np.random.Generator, pick: Array, place: Array) -> tuple[Array, Array]:
    """The waypoints, and when each is due."""
    home, yaw = rng.normal([0.25, 0, 0.25, 0], [0.005, 0.005, 0.005, 0.02]), rng.uniform(-0.6, 0.6)
    high, low = rng.uniform(0.12, 0.17), rng.uniform(0.018, 0.026)
    waypoints = np.array(
        [
            [*home, OPEN],
            [*pick, high, yaw, OPEN],
            [*pick, low, yaw, OPEN],
            [*pick, low, yaw, 0],
            [*pick, high, yaw, 0],
            [*place, high, 0, 0],
            [*place, low, 0, 0],
            [*place, low, 0, OPEN],
            [*place, high, 0, OPEN],
        ]
    )
    seconds = 0.5 + np.linalg.norm(np.diff(waypoints[:, :3], axis=0), axis=1) / rng.uniform(0.26, 0.34)
    return waypoints, np.append(0, np.cumsum(seconds * rng.uniform(0.9, 1.1, len(seconds))))


def _progress(rng: np.random.Generator, end: float, stall: float) -> Array:
    """How many seconds of the plan are done at each frame. Chunks differ in pace, and a few hesitate."""
    chunks = int(TIME_LIMIT * FPS) // CHUNK
    pace = np.where(rng.random(chunks) < 0.03, 0.3, rng.uniform(0.9, 1.1, chunks))
    progress = np.minimum(np.cumsum(np.repeat(pace, CHUNK)) / FPS, stall)
    return progress[: np.searchsorted(progress, end) + 1]


def rollouts(count: int, rng: np.random.Generator) -> list[Rollout]:
    """Independent attempts, about one in five with a mishap."""
    return [rollout(rng, str(rng.choice(MISHAPS)) if rng.random() < MISHAP_SHARE else None) for _ in range(count)]


def write_data_set(folder: Path, runs: Sequence[Rollout]) -> None:
    """Write a LeRobot data set of version 3, with no videos and no statistics."""
    lengths = [len(run.states) for run in runs]
    frames = np.concatenate([np.arange(length) for length in lengths])
    success = np.concatenate([run.success for run in runs])
    columns = {
        "observation.state": np.concatenate([run.states for run in runs], dtype=np.float32),
        "action": np.concatenate([run.actions for run in runs], dtype=np.float32),
        "timestamp": (frames / FPS).astype(np.float32),
        "frame_index": frames,
        "episode_index": np.repeat(np.arange(len(runs)), lengths),
        "index": np.arange(len(frames)),
        "task_index": np.zeros_like(frames),
        "next.reward": success.astype(np.float32),
        "next.done": np.append(frames[1:] == 0, True),
        "next.success": success,
    }
    arrays = {
        name: pa.FixedSizeListArray.from_arrays(values.ravel(), len(NAMES)) if values.ndim == 2 else values
        for name, values in columns.items()
    }
    tables = {
        "data/chunk-000/file-000.parquet": arrays,
        "meta/episodes/chunk-000/file-000.parquet": {"episode_index": range(len(runs)), "length": lengths},
        "meta/tasks.parquet": {"task_index": [0], "task": ["Put the object on the target."]},
    }
    for name, table in tables.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        pq.write_table(pa.table(table), folder / name)
    vector, scalar = {"shape": [len(NAMES)], "names": NAMES}, {"shape": [1], "names": None}
    features = {
        name: {"dtype": own.dtype.name} | (vector if own.ndim == 2 else scalar) for name, own in columns.items()
    }
    info = {"codebase_version": "v3.0", "fps": FPS, "total_episodes": len(runs), "total_frames": len(frames)}
    (folder / "meta/info.json").write_text(json.dumps(info | {"features": features}, indent=1) + "\n")


def record(folder: Path, runs: int | None = None, seed: int | None = None) -> dict[Path, list[Rollout]]:
    """Write `rollouts` to learn from and `new_rollouts` to judge, and return what each holds."""
    counts = {folder / "rollouts": runs or RECORDED, folder / "new_rollouts": NEW}
    if any(path.exists() for path in counts):
        raise InputError(f"{folder}: already holds rollouts. Name another folder.")
    streams = map(np.random.default_rng, np.random.SeedSequence(seed or 0).spawn(len(counts)))
    written = {path: rollouts(count, rng) for (path, count), rng in zip(counts.items(), streams, strict=True)}
    for path, own in written.items():
        write_data_set(path, own)
    return written
