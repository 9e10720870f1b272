"""Reading bags: time beside bare rosbags, and memory as other topics grow."""

import gc
import heapq
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from rosbags.highlevel import AnyReader

from common import Targets, table, variant

import trajcert
from bag_helpers import header, make, odometry, transform, write_bag
from trajcert.demo.basic.robot import Robot, simulate
from trajcert.files import config_file

SPEC_FILE = config_file("demo_spec.yaml")
SPEC = trajcert.load_spec(SPEC_FILE)
STORAGES = ("mcap", "sqlite3")
PEAK = """
import re, sys, trajcert
trajcert.read_episodes(trajcert.load_spec(sys.argv[1]), sys.argv[2])
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def deserialise(bag: Path) -> None:
    """The baseline."""
    with AnyReader([bag]) as reader:
        for connection, _, data in reader.messages():
            reader.deserialize(data, connection.msgtype)


def joints(t: float, state: list[float]) -> tuple[str, float, object]:
    """A state as the first four of seven joints."""
    arrays = np.array([*state, 0.0, 0.0, 0.0]), np.zeros(7), np.zeros(7)
    return "/joint_states", t, make("sensor_msgs/JointState", header(t), [f"joint_{n}" for n in range(7)], *arrays)


def links(t: float, state: list[float]) -> tuple[str, float, object]:
    """A state as the pose of one of ten tf links. Its height stands for the speed."""
    message = transform(t, "odom", "base_link", *state[:2], state[3])
    message.transforms[0].transform.translation.z = state[2]
    message.transforms += [transform(t, "base_link", f"link_{n}", 0.1).transforms[0] for n in range(9)]
    return "/tf", t, message


POSE = [{"field": f"translation.{axis}"} for axis in "xyz"] + [{"field": "rotation", "as": "yaw"}]
KINDS = {
    "Odometry": (lambda t, state: ("/odom", t, odometry(t, *state)), list(SPEC.state.values())),
    "JointState": (joints, [{"topic": "/joint_states", "field": f"position[joint_{n}]"} for n in range(4)]),
    "/tf": (links, [{"frame": "base_link", "in": "odom", **field} for field in POSE]),
}
"""How to write a state of the demo robot as a message, and the sources that read it back."""


def speed(folder: Path, kind: str, storage: str, targets: Targets) -> Iterator[tuple[object, ...]]:
    """One bag of 30 runs, read as one run and cut into them. The readers take turns, 7 times."""
    rng, (message, sources) = np.random.default_rng(0), KINDS[kind]
    runs = [simulate(SPEC, Robot(rng)) for _ in range(30)]
    messages = [
        message(15.05 * number + t, state)
        for number, run in enumerate(runs)
        for t, state in zip(run.times.tolist(), run.states.tolist(), strict=True)
    ]
    bag, count = write_bag(folder / f"speed-{kind.strip('/')}-{storage}", messages, storage), len(messages)
    del messages  # Or the garbage collector would walk through them in the timed part.
    cut = variant(SPEC, state=dict(zip(SPEC.state, sources, strict=True)))
    specs = {"one run": variant(cut, horizon=3000, episodes={}), "cut into runs": cut}
    readers = [partial(deserialise, bag), *(partial(trajcert.read_episodes, spec, bag) for spec in specs.values())]
    bare, *ours = np.array([[timeit.timeit(r, gc.enable, time.process_time, 1) for r in readers] for _ in range(7)]).T
    for how, own in zip(specs, ours, strict=True):
        ratio = np.median(own / bare)
        targets.expect(ratio <= 1.0, f"{kind}, {storage}, {how}: no more time than rosbags")
        yield kind, storage, how, f"{count / np.median(bare):,.0f}", f"{count / np.median(own):,.0f}", f"{ratio:.2f}"


def memory(folder: Path, storage: str, targets: Targets) -> tuple[object, ...]:
    """The peak of a whole process, with the same odometry beside ten times the pictures."""
    pixels, cells = np.random.default_rng(0).integers(0, 256, 100_000, np.uint8), []
    for pictures in (500, 5000):
        odom = (("/odom", t, odometry(t, -2.0)) for t in (np.arange(10_000) / 50).tolist())
        camera = (
            ("/camera", t, make("sensor_msgs/CompressedImage", header(t), "jpeg", pixels))
            for t in np.linspace(0, 199, pictures).tolist()
        )
        bag = write_bag(folder / f"{storage}-{pictures}", heapq.merge(odom, camera, key=lambda m: m[1]), storage)
        peak = int(subprocess.check_output([sys.executable, "-c", PEAK, SPEC_FILE, bag])) / 1000
        cells += [sum(file.stat().st_size for file in bag.iterdir()) / 1e6, peak]
    targets.expect(cells[3] <= 1.05 * cells[1], f"{storage}: the same peak memory")
    return storage, *(f"{cell:.0f}" for cell in cells), f"{cells[3] / cells[1]:.2f}"


def main() -> None:
    """Run the benchmark."""
    targets = Targets()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rows = (row for kind in KINDS for storage in STORAGES for row in speed(folder, kind, storage, targets))
        table(("Messages", "Storage", "Read as", "rosbags, messages/s", "Ours, messages/s", "Time ratio"), rows)
        rows = (memory(folder, storage, targets) for storage in STORAGES)
        table(("Storage", "Bag, MB", "Peak, MB", "Larger bag, MB", "Peak, MB", "Ratio"), rows)
    targets.finish()


if __name__ == "__main__":
    main()
