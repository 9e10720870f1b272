"""The fault benchmark's data: healthy and faulty runs of simulated robots and real machines.

The folder TRAJCERT_DATA (by default ../shared/data, from the repository's root) holds the public data. Its sources are
in docs/benchmarks.md. `t` is in seconds.

- screws/passed.csv and rejected.csv: `episode,t,angle,torque`, of 500 and 120 tightenings. A sample is held every 6 ms,
  and `episode` is the recording order.
- flights/*.csv: `t,px,py,pz,vx,vy,vz`, one trefoil flight a file, at 100 Hz. Of 49 files, 20 are copies, which are
  dropped.
- hydraulic/sound.csv, valve.csv and pump.csv: `episode,t` and the spec's states, of 293, 120 and 88 load cycles of
  60 s. They are averaged over each second, and sorted by the rig's settings.

It also holds these specs:

    # screws.yaml
    name: screws
    property: safety
    horizon: 1.5
    max_gap: 0.03
    state: [angle, torque]
    domain: {angle: [-250, 2800], torque: [-0.2, 2.0]}
    initial: {box: {angle: [-1, 10], torque: [-0.02, 0.15]}}
    unsafe: {box: {angle: [2650, 2800]}}

    # flights.yaml
    name: trefoil
    property: safety
    horizon: 45.0
    confidence: 0.95
    state: [px, py, pz, vx, vy, vz]
    domain: {px: [-1.5, 1.5], py: [-1.5, 1.5], pz: [0, 1.8], vx: [-2, 2], vy: [-2, 2], vz: [-2, 2]}
    initial: {box: {px: [-0.05, 0.05], py: [-0.05, 0.05], pz: [0, 0.1]}}
    unsafe:
      union:
        - ball: {center: {px: 0, py: -0.65}, radius: 0.15}
        - outside: {box: {px: [-1.3, 1.3], py: [-1.3, 1.3], pz: [-0.1, 1.5]}}

    # hydraulic.yaml: the manual's figures also had a domain and sets, wide of all runs
    property: none
    horizon: 60.0
    max_gap: 5.0
    state: [ps1, ps2, ps3, ps5, ps6, eps1, fs1, fs2, ts1, ts2, ts3, ts4, vs1]
"""

import zlib
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

import numpy as np

import common  # noqa: F401

from cache import cached
from helpers import PUBLIC
from robots.lasting import LASTING, with_lasting_faults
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
REAL = ("screws", "flights", "hydraulic")
FLIGHT_FAULTS = ("offset", "drift", "freeze", "lag", "bump")
HYDRAULIC_FAULTS = ("valve", "pump")
LASTING_FAULTS = (*LASTING, *HYDRAULIC_FAULTS)
"""The faults that are there from a run's start. They are reported apart from the sudden ones."""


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


def spec_of(name: str) -> Spec:
    """A data set's spec."""
    return load_spec(PUBLIC / f"{name}.yaml") if name in REAL else machine(name).spec()


def load(name: str, seed: int = 0, healthy: int = 400, each_fault: int = 25) -> DataSet:
    """A data set by name. The counts apply to simulated robots."""
    spec, entropy = spec_of(name), [seed, zlib.crc32(name.encode())]
    rng = np.random.default_rng(entropy)
    if name == "screws":
        return labelled(spec, name, "passed", ["rejected"])
    if name == "hydraulic":
        return labelled(spec, name, "sound", HYDRAULIC_FAULTS)
    if name == "flights":
        return flights(spec, rng)
    robot = machine(name)
    faulty = [Faulty(*robot(rng, fault).record()) for fault in robot.faults for _ in range(each_fault)]
    sound = [robot(rng).record().episode for _ in range(healthy)]
    ailing, rng = with_lasting_faults(robot), np.random.default_rng([*entropy, 1])  # Whatever the counts are.
    faulty += [Faulty(ailing(rng, fault).record().episode, fault) for fault in LASTING for _ in range(each_fault)]
    return DataSet(spec, sound, faulty)


def stored(name: str, cache: Path | None) -> DataSet:
    """A data set by way of a cache. That holds only arrays and plain values, so it outlives changes to trajcert."""

    def plain(run: Episode) -> dict:
        return {"times": run.times, "states": run.states, "id": run.id, "end": run.end, "lost": run.lost}

    def compute() -> tuple[list, list]:
        _, healthy, faulty = load(name)
        return [plain(run) for run in healthy], [(plain(run), *labels) for run, *labels in faulty]

    healthy, faulty = cached(cache, name, compute)
    runs = [Episode(**run) for run in healthy]
    return DataSet(spec_of(name), runs, [Faulty(Episode(**run), *labels) for run, *labels in faulty])


def labelled(spec: Spec, folder: str, good: str, faults: Sequence[str]) -> DataSet:
    """A real machine with a table of good runs and one for each fault. A run's name is its place in the recording."""
    healthy = sorted(distinct(spec, f"{folder}/{good}.csv"), key=lambda run: int(run.id))
    faulty = [Faulty(run, fault) for fault in faults for run in distinct(spec, f"{folder}/{fault}.csv")]
    return DataSet(spec, healthy, faulty)


def flights(spec: Spec, rng: np.random.Generator) -> DataSet:
    """The real flights, and a copy of each with each fault put in."""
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
