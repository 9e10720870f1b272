"""The fault benchmark's data: healthy and faulty runs of simulated robots and real machines."""

import zlib
from importlib import import_module
from typing import NamedTuple

import numpy as np

import common  # noqa: F401

from helpers import PUBLIC
from trajcert import Episode, load_spec, read_episodes
from trajcert.demo.machine import BUMP_SECONDS, FREEZE_SECONDS, draw_size
from trajcert.spec.model import Spec

SIMULATED = {
    "demo": "robots.basic.DemoRobot",
    "arm": "trajcert.demo.arm.model.Arm",
    "arm_wide": "trajcert.demo.arm.model.WideArm",
    "multirotor": "robots.multirotor.Multirotor",
    "rover": "trajcert.demo.rover.model.Rover",
}
ASIDE = {"first": "robots.balancer.ROBOT", "second": "robots.crane.ROBOT"}
REAL = ("screws", "flights")
FLIGHT_FAULTS = ("offset", "drift", "freeze", "lag", "bump")


class Faulty(NamedTuple):
    """A faulty run. `onset` is None if unknown; `source` is the index of the healthy run that it was made from."""

    episode: Episode
    fault: str
    onset: float | None = None
    signal: str | None = None
    source: int | None = None


class DataSet(NamedTuple):
    """One robot's runs. The healthy ones are distinct, and in the order of recording."""

    spec: Spec
    healthy: list[Episode]
    faulty: list[Faulty]


def machine(name: str) -> type:
    """A simulated robot's class. It is imported only now, since the arms need MuJoCo."""
    module, robot = (SIMULATED | ASIDE)[name].rsplit(".", 1)
    return getattr(import_module(module), robot)


def load(name: str, seed: int = 0, healthy: int = 400, each_fault: int = 25) -> DataSet:
    """A data set by name. The counts apply to simulated robots."""
    rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
    if name in REAL:
        return screws() if name == "screws" else flights(rng)
    robot = machine(name)
    faulty = [Faulty(*robot(rng, fault).record()) for fault in robot.faults for _ in range(each_fault)]
    return DataSet(robot.spec(), [robot(rng).record().episode for _ in range(healthy)], faulty)


def screws() -> DataSet:
    """Tightenings that the station passed, and those that it rejected."""
    spec = load_spec(PUBLIC / "screws.yaml")
    passed, rejected = (distinct(spec, f"screws/{label}.csv") for label in ("passed", "rejected"))
    return DataSet(spec, sorted(passed, key=lambda run: int(run.id)), [Faulty(run, "rejected") for run in rejected])


def flights(rng: np.random.Generator) -> DataSet:
    """The real flights, and a copy of each with each fault put in."""
    spec = load_spec(PUBLIC / "flights.yaml")
    runs = distinct(spec, "flights")
    faulty = [spoil(spec, run, fault, rng)._replace(source=i) for fault in FLIGHT_FAULTS for i, run in enumerate(runs)]
    return DataSet(spec, runs, faulty)


def distinct(spec: Spec, path: str) -> list[Episode]:
    """The runs in some public data, without copies."""
    runs: dict[bytes, Episode] = {}
    for run in read_episodes(spec, PUBLIC / path):
        runs.setdefault(run.states.tobytes(), run)
    return list(runs.values())


def spoil(spec: Spec, flight: Episode, fault: str, rng: np.random.Generator) -> Faulty:
    """A flight (three positions, then three velocities) with a fault that begins while it is moving in the air."""
    times, states = flight.times, flight.states.copy()
    moving = times[(states[:, 2] > 0.5) & (np.hypot(states[:, 3], states[:, 4]) > 0.2)]
    onset = float(rng.choice(moving[moving < moving[-1] - 3]))
    since, size, sign, column = times - onset, draw_size(rng), rng.choice((-1, 1)), int(rng.integers(6))
    after = since >= 0
    if fault == "offset":
        states[after, column] += sign * size * 0.2
    elif fault == "drift":
        states[after, column] += sign * size * 0.2 * since[after]
    elif fault == "freeze":
        states[after & (since < FREEZE_SECONDS * size), column] = states[after.argmax(), column]
    elif fault == "lag":  # The sensor falls behind over one second, and stays behind.
        states[:, column] = np.interp(times - 0.4 * size * since.clip(0, 1), times, states[:, column])
    else:  # A push along one axis, from which the controller recovers. Position and velocity stay consistent.
        age, axis = since.clip(0) / (2 * BUMP_SECONDS), column % 3
        states[:, axis] += sign * size * 2 * BUMP_SECONDS * age**2 * np.exp(-age)
        states[:, axis + 3] += sign * size * (2 * age - age**2) * np.exp(-age)
    return Faulty(Episode(times, states, flight.id), fault, onset, None if fault == "bump" else spec.names[column])
