"""Reading bags: time beside bare rosbags, memory as other topics grow, and a fleet in parallel."""

import gc
import heapq
import logging
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np
from distributed import LocalCluster
from rosbags.highlevel import AnyReader

from common import Targets, table, variant

import trajcert
from bag_helpers import driven, header, make, odometry, write_bag
from trajcert.files import config_file
from trajcert.sim.robot import Robot, simulate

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
        for connection, _, data in reader.messages([c for c in reader.connections if c.topic == "/odom"]):
            reader.deserialize(data, connection.msgtype)


def speed(folder: Path, storage: str, cut: bool, targets: Targets) -> tuple[object, ...]:
    """One bag of 150 runs, read as one run or cut into them. The two readers take turns, 15 times."""
    rng = np.random.default_rng(0)
    messages = [m for number in range(150) for m in driven(simulate(SPEC, Robot(rng)), 15.05 * number)]
    bag = write_bag(folder / f"speed-{storage}-{cut}", messages, storage)
    spec = SPEC if cut else variant(SPEC, horizon=3000, episodes={})
    readers = lambda: deserialise(bag), lambda: trajcert.read_episodes(spec, bag)
    pairs = np.array([[timeit.timeit(read, gc.enable, number=1) for read in readers] for _ in range(15)])
    (bare, ours), ratio = np.median(pairs, axis=0), np.median(pairs[:, 1] / pairs[:, 0])
    how = "cut into runs" if cut else "one run"
    targets.expect(ratio <= 1.3, f"{storage}, {how}: 1.3 times the time of rosbags")
    return storage, how, f"{len(messages) / bare:,.0f}", f"{len(messages) / ours:,.0f}", f"{ratio:.2f}"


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


def fleet(folder: Path, targets: Targets) -> list[tuple[object, ...]]:
    """1,000 bags of one run each."""
    rng = np.random.default_rng(1)
    for number in range(1000):
        write_bag(folder / f"run{number}", driven(simulate(SPEC, Robot(rng)), 100 * number))
    seconds, results = {}, set()
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        ways = {"one job": {}, "two jobs": {"jobs": 2}, "Dask, two workers": {"scheduler": cluster.scheduler_address}}
        for way, options in ways.items():
            started = time.perf_counter()
            runs = trajcert.read_episodes(SPEC, folder, **options)
            seconds[way] = time.perf_counter() - started
            results.add(tuple((run.id, run.fingerprint) for run in runs))
    targets.expect([len(result) for result in results] == [1000], "the same 1,000 runs in each way")
    return [(way, f"{taken:.1f}", f"{seconds['one job'] / taken:.2f}") for way, taken in seconds.items()]


def main() -> None:
    """Run the benchmark."""
    targets = Targets()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rows = (speed(folder, storage, cut, targets) for storage in STORAGES for cut in (False, True))
        table(("Storage", "Read as", "rosbags, messages/s", "Ours, messages/s", "Time ratio"), rows)
        rows = (memory(folder, storage, targets) for storage in STORAGES)
        table(("Storage", "Bag, MB", "Peak, MB", "Larger bag, MB", "Peak, MB", "Ratio"), rows)
        table(("1,000 bags", "Seconds", "Speed-up"), fleet(folder / "fleet", targets))
    targets.finish()


if __name__ == "__main__":
    main()
