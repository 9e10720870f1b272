"""`verify` on a fleet of bags: its memory as the fleet grows, and its speed in parallel."""

import argparse
import logging
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from distributed import LocalCluster

from common import Targets, table, variant

import trajcert
from bag_helpers import driven, write_bag
from trajcert.demo.basic.robot import Robot, simulate
from trajcert.files import config_file
from trajcert.recordings.verifying import verify_data

SPEC = variant(trajcert.load_spec(config_file("demo_spec.yaml")), episodes={"start": "initial_set"})
RUNS_IN_A_BAG, DIFFERENT = 21, 4


def make_fleet(folder: Path, bags: int) -> None:
    """Bags of about 5 MB. Writing is slow, so most are copies, which are read and judged as any bag."""
    rng = np.random.default_rng(1)
    for number in range(bags):
        if number < DIFFERENT:
            runs = [driven(simulate(SPEC, Robot(rng)), 15.05 * run) for run in range(RUNS_IN_A_BAG)]
            write_bag(folder / f"bag{number}", [message for run in runs for message in run])
        else:
            shutil.copytree(folder / f"bag{number % DIFFERENT}", folder / f"bag{number}", copy_function=os.link)


def peak(certificate: Path, bags: list[Path]) -> float:
    """The most megabytes that the command holds."""
    report = "import atexit; atexit.register(lambda: print(open('/proc/self/status').read()))"
    command = [sys.executable, "-c", f"{report}; from trajcert.cli import main; main()", "verify", certificate, *bags]
    output = subprocess.run(command, capture_output=True, text=True).stdout
    return int(output.rpartition("VmHWM:")[2].split()[0]) / 1000


def speeds(certificate: trajcert.Certificate, folder: Path, targets: Targets) -> list[tuple[object, ...]]:
    """Seconds in each way of running. The cluster is up before its clock starts."""
    seconds, verdicts = {}, set()
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        ways = {"one job": {}, "two jobs": {"jobs": 2}, "Dask, two workers": {"scheduler": cluster.scheduler_address}}
        for way, options in ways.items():
            started = time.perf_counter()
            result, _ = verify_data(certificate, folder, **options)
            seconds[way] = time.perf_counter() - started
            verdicts.add(tuple((run.summary.id, run.standing, run.status.reason) for run in result.runs))
    targets.expect(len(verdicts) == 1, "the same verdicts in each way")
    targets.expect(seconds["one job"] >= 1.7 * seconds["Dask, two workers"], "Dask 1.7 times as fast as one job")
    return [(way, f"{taken:.1f}", f"{seconds['one job'] / taken:.2f}") for way, taken in seconds.items()]


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bags", type=int, default=200)
    parser.add_argument("--parts", nargs="+", choices=["memory", "speed"], default=["memory", "speed"])
    asked, targets, rng = parser.parse_args(), Targets(), np.random.default_rng(0)
    certificate = trajcert.synthesize(SPEC, [simulate(SPEC, Robot(rng)) for _ in range(150)])
    with tempfile.TemporaryDirectory() as name:
        folder, file = Path(name) / "fleet", Path(name) / "certificate.json"
        certificate.save(file)
        make_fleet(folder, asked.bags)
        bags = sorted(folder.iterdir())
        title = f"{len(bags)} bags of {sum(part.stat().st_size for part in bags[0].iterdir()) / 1e6:.1f} MB"
        if "memory" in asked.parts:
            few, many = peak(file, bags[: len(bags) // 10]), peak(file, bags)
            targets.expect(many <= 1.2 * few, "1.2 times the memory on ten times the files")
            row = title, f"{few:.0f}", f"{many:.0f}", f"{many / few:.2f}"
            table(("Fleet", "Peak on a tenth of it, MB", "Peak, MB", "Ratio"), [row])
        if "speed" in asked.parts:
            table((title, "Seconds", "Speed-up"), speeds(certificate, folder, targets))
    targets.finish()


if __name__ == "__main__":
    main()
