"""The running system: latency, a minute at 1 kHz, a busy /tf, a large graph, kills, signals, and a long logbook."""

import argparse
import itertools
import logging
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import psutil
from std_msgs.msg import Float64
from tf2_msgs.msg import TFMessage

from common import Targets, table

import trajcert
from helpers import ROOT, lane_run, lane_spec, write_certificate
from logbook_helpers import Shift
from node_trials import SIGNALS, kill_the_recorder, signal_under_load
from ros_helpers import Domain, Watched
from tf_helpers import TF_STATE, heavy_tf, tf_message
from traffic import Traffic, demo_traffic, wide_traffic
from trajcert.monitor.logbook.format import read_logbook


def latency(ros: Domain, targets: Targets, traffic: Traffic) -> None:
    """Round trips at 100 Hz, with the logbook on. The two take turns in each period, to meet the same machine."""
    ros.start("monitor", certificate=traffic.certify(ros.folder), logbook=ros.folder / "logbook")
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
    settings = {"certificate": traffic.certify(ros.folder), "logbook": ros.folder / "logbook"}
    nodes = {
        "monitor": psutil.Process(ros.start("monitor", **settings).pid),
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


def long_logbook(ros: Domain, targets: Targets) -> None:
    """10,000 short runs through the monitor's code and its logbook, without DDS. Every twentieth has a fault."""
    certificate = trajcert.load_certificate(ROOT / "test" / "formats" / "v2" / "certificate.json")
    spec = lane_spec(property="safety", goal=None)
    certificate = certificate.model_copy(update={"spec": spec})
    good, folder, memory = lane_run().states[:6], ros.folder / "logbook", {}
    bad = good + np.outer(np.arange(len(good)) >= 4, [0, 0.05])
    with Shift(certificate, folder) as shift:
        for number in range(1, 10_001):
            shift.run(good if number % 20 else bad)
            if number in (1000, 5000, 10_000):
                memory[f"MB after {number:,}"] = psutil.Process().memory_info().rss / 1e6
    book, sizes = read_logbook(folder), list(memory.values())
    on_disk = sum(path.stat().st_size for path in folder.iterdir()) / 1e6
    row = (book.counts.runs, len(book.data), *(f"{size:.1f}" for size in (*sizes, on_disk)))
    table(("Runs in the logbook", "With data", *memory, "MB on disk"), [row])
    targets.expect((len(book.lines), book.counts.alerts, len(book.data)) == (10_000, 500, 500), "every run is logged")
    targets.expect(sizes[-1] <= 1.05 * sizes[0], "logbook: flat memory")


def cpu_seconds(process: subprocess.Popen[bytes]) -> float:
    """The processor time that a process has used."""
    return sum(psutil.Process(process.pid).cpu_times()[:2])


def busy_tf(ros: Domain, targets: Targets) -> None:
    """50 links at 400 Hz for 20 s, to the monitor and the relay at once. Then the robot is in the unsafe set."""
    seconds = 20
    certificate = write_certificate(ros.folder, state=TF_STATE, property="safety", horizon=1e5)
    monitor = Watched(ros, certificate=certificate)
    relay = ros.run([sys.executable, Path(__file__).with_name("relay.py")])
    nodes = {"bare rclpy relay": (relay, "relay/out"), "monitor": (monitor.process, "monitor/margin")}
    heard = {name: ros.listen(Float64, out, 10_000, lambda _: time.monotonic()) for name, (_, out) in nodes.items()}
    tf = ros.publisher(TFMessage, "/tf", listeners=2)
    ros.until(lambda: all(heard.values()), meanwhile=lambda: tf.publish(tf_message("odom", "base_link")))
    ros.spin(0.2)
    before = {name: (len(heard[name]), cpu_seconds(process)) for name, (process, _) in nodes.items()}
    sent = []
    for _ in heavy_tf(tf, seconds):
        sent.append(time.monotonic())
        for _ in range(3):  # Two answers to each message, and one more to catch up.
            ros.executor.spin_once(timeout_sec=0)
    cpu = {name: (cpu_seconds(process) - before[name][1]) / seconds for name, (process, _) in nodes.items()}
    targets.expect(sent[-1] - sent[0] < seconds + 1, "/tf was sent on time")
    targets.expect(monitor.says("ok") and not monitor.stops[-1], "no false stop under /tf")
    tf.publish(tf_message("odom", "base_link", 2, 1.2))
    ros.spin(0.4)
    targets.expect("violation" in monitor.verdicts, "the unsafe pose is reported within 0.4 s")
    rows = []
    for name in nodes:
        answers = heard[name][before[name][0] :][: len(sent)]
        delays = 1000 * np.percentile(np.subtract(answers, sent[: len(answers)]), [50, 99])
        ratio = cpu[name] / cpu["bare rclpy relay"]
        rows.append((name, len(sent) - len(answers), *(f"{d:.1f}" for d in delays), f"{cpu[name]:.0%}", f"{ratio:.2f}"))
        targets.expect(len(answers) == len(sent), f"{name}: every /tf message answered")
    table(("50 links at 400 Hz", "Unanswered", "Median, ms", "99th percentile, ms", "CPU", "Ratio of CPU"), rows)


def large_graph(ros: Domain, targets: Targets) -> None:
    """Two monitors wait for data at the same time, in two domains. One domain has 300 more topics."""
    seconds, certificate = 15, write_certificate(ros.folder)
    (ros.folder / "large").mkdir()
    with Domain(ros.folder / "large") as large:
        for number in range(300):
            large.node.create_publisher(Float64, f"robot/sensor_{number}/reading", 1)
        monitors = [Watched(domain, certificate=certificate).process for domain in (ros, large)]
        time.sleep(5)  # For discovery.
        before = [cpu_seconds(monitor) for monitor in monitors]
        time.sleep(seconds)
        few, many = ((cpu_seconds(monitor) - start) / seconds for monitor, start in zip(monitors, before, strict=True))
    table(
        ("Idle monitor", "CPU alone", "CPU among 300 topics", "Ratio"),
        [("waiting for /odom", f"{few:.1%}", f"{many:.1%}", f"{many / few:.2f}")],
    )
    targets.expect(many <= 1.5 * few, "300 topics: 1.5 times the idle CPU")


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
        "logbook": long_logbook,
        "tf": busy_tf,
        "graph": large_graph,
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
