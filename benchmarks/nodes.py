"""The running system: the monitor's latency, a minute at 1 kHz, and fifty kills and signals."""

import argparse
import itertools
import logging
import math
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import psutil
from std_msgs.msg import Float64

from common import Targets, table

import trajcert
from node_trials import SIGNALS, kill_the_recorder, signal_under_load
from ros_helpers import Domain
from traffic import Traffic, demo_traffic, wide_traffic


def latency(ros: Domain, targets: Targets, traffic: Traffic) -> None:
    """Round trips at 100 Hz. The two take turns within each period, so that they meet the same machine."""
    ros.start("monitor", certificate=traffic.certify(ros.folder))
    ros.run([sys.executable, Path(__file__).with_name("relay.py")])
    routes = {"bare rclpy relay": ("relay/in", "relay/out"), "monitor": ("odom", "monitor/margin")}
    heard = {name: ros.listen(Float64, out, read=lambda _: time.perf_counter()) for name, (_, out) in routes.items()}
    publishers = {name: ros.publisher(topic=topic) for name, (topic, _) in routes.items()}
    trips: dict[str, list[float]] = {name: [] for name in routes}
    turn = time.perf_counter()
    for message in itertools.islice(traffic.messages(100), 3000):
        for name, publisher in publishers.items():
            turn += 0.005
            time.sleep(max(0.0, turn - time.perf_counter()))
            answers, sent = len(heard[name]), time.perf_counter()
            publisher.publish(message)
            while len(heard[name]) == answers and time.perf_counter() < sent + 1:
                ros.executor.spin_once(timeout_sec=0.1)
            trips[name].append(heard[name][-1] - sent if len(heard[name]) > answers else math.inf)
    medians = {name: np.median(taken) for name, taken in trips.items()}
    ratios = {name: median / medians["bare rclpy relay"] for name, median in medians.items()}
    rows = [
        (name, *(f"{1000 * q:.2f}" for q in np.percentile(trips[name], [50, 99])), f"{ratios[name]:.2f}")
        for name in routes
    ]
    table((f"Round trip at 100 Hz, {traffic}", "Median, ms", "99th percentile, ms", "Ratio of medians"), rows)
    targets.expect(ratios["monitor"] <= 1.3, f"{traffic}: 1.3 times the relay's latency")


def load(ros: Domain, targets: Targets, traffic: Traffic) -> None:
    """The monitor and the recorder together, at 1 kHz for 60 s."""
    buffer, total = ros.folder / "buffer", 60_000
    nodes = {
        "monitor": psutil.Process(ros.start("monitor", certificate=traffic.certify(ros.folder)).pid),
        "recorder": psutil.Process(ros.start("recorder", spec=traffic.write_spec(ros.folder), buffer=buffer).pid),
    }
    margins, odom = ros.listen(Float64, "monitor/margin", 4000), ros.publisher(listeners=2)
    memory: dict[str, list[float]] = {name: [] for name in nodes}
    started = time.monotonic()
    for number, message in enumerate(itertools.islice(traffic.messages(1000), total), 1):
        time.sleep(max(0.0, started + number / 1000 - time.monotonic()))
        odom.publish(message)
        for _ in range(min(number - len(margins), 3)):  # More than one, so that the probe can catch up.
            ros.executor.spin_once(timeout_sec=0)
        if number % 20_000 == 0:
            for name, process in nodes.items():
                memory[name].append(process.memory_info().rss / 1e6)
    targets.expect(time.monotonic() - started < 61, "the load was sent on time")
    ros.spin(4)
    taken = {
        "monitor": len(margins),
        "recorder": sum(len(run.times) for run in trajcert.read_episodes(traffic.spec, buffer)),
    }
    rows = []
    for name, process in nodes.items():
        torch = any("libtorch" in region.path for region in process.memory_maps())
        rows.append((name, total - taken[name], *(f"{size:.0f}" for size in memory[name]), "yes" if torch else "no"))
        targets.expect(taken[name] == total, f"{name}: no message missed")
        targets.expect(memory[name][-1] <= 1.05 * memory[name][0], f"{name}: flat memory")
        targets.expect(name != "monitor" or (max(memory[name]) <= 150 and not torch), "monitor: 150 MB, no torch")
    sizes = ("MB at 20 s", "MB at 40 s", "MB at 60 s")
    table((f"60,000 messages at 1 kHz, {traffic}", "Missed", *sizes, "Torch loaded"), rows)


def kills(ros: Domain, targets: Targets) -> None:
    """kill -9 of the recorder, fifty times on one buffer."""
    logging.getLogger("trajcert").setLevel(logging.ERROR)  # Each reading would note the runs that were cut off.
    reported, whole, cut_off = kill_the_recorder(ros, ros.folder, 50, np.random.default_rng(0))
    table(("Kills", "Runs reported", "Found whole", "Found cut off"), [(50, reported, whole, cut_off)])
    targets.expect(whole >= 50 and whole + cut_off >= reported, "no finished run lost")


def signals(ros: Domain, targets: Targets) -> None:
    """Each signal fifty times, to all three nodes under load."""
    rng, rows = np.random.default_rng(0), []
    for number in SIGNALS:
        statuses = [status for _ in range(50) for status in signal_under_load(ros, ros.folder, number, rng)]
        rows.append((number.name, len(statuses), statuses.count(0)))
        targets.expect(set(statuses) == {0}, f"{number.name}: exit 0 with no traceback")
    table(("Signal", "Processes", "Clean exits"), rows)


def main() -> None:
    """Run the benchmark."""
    parts: dict[str, Callable[[Domain, Targets], None]] = {
        "latency": partial(latency, traffic=demo_traffic()),
        "latency17": partial(latency, traffic=wide_traffic()),
        "load": partial(load, traffic=wide_traffic()),
        "kills": kills,
        "signals": signals,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=list(parts), default=list(parts))
    targets = Targets()
    for name in parser.parse_args().parts:
        with tempfile.TemporaryDirectory() as folder, Domain(Path(folder)) as ros:
            parts[name](ros, targets)
    targets.finish()


if __name__ == "__main__":
    main()
