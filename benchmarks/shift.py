"""Whether the monitor can stay on all shift, on a warehouse robot with missions of mixed kinds and waits for people.

Each of several certificates is learned from 300 missions, and judges new ones.

- *Good missions* and *faults* run to their end, with no stop. A fault's score is that of the fault benchmark.
- *Resumed* missions run under the live monitor with `stop_on: severe`. The robot obeys its stop, and is resumed
  after 1 to 20 s. A good one is stopped by one wrong reading at a random time, and a faulty one by its lasting fault.
"""

import argparse
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from common import Targets, table

import trajcert
from fault_data import Faulty
from fault_trials import score
from robots.warehouse import FAULTS, SPEC, Warehouse, missions
from trajcert.alarm.status import Status
from trajcert.monitor.supervisor import Supervisor

LEARN, MOST_SEVERE = 300, 0.001
GLITCH = np.array([0, 0.5, 0, 0, 0, 0, 0])


class Resumed(NamedTuple):
    """Seconds from the resuming to the next alert, and to the next stop. Infinite for none."""

    alert: float
    stop: float


def resumed(certificate: trajcert.Certificate, robot: Warehouse) -> Resumed | None:
    """One mission under the monitor. None if it was never stopped."""
    monitor = Supervisor(lambda *_: None, lambda: None, lambda: None, stop_on="severe")
    monitor.take(certificate)
    monitor.begin()
    glitch = math.inf if robot.fault else robot.rng.integers(5, 120)
    stood, release = robot.rng.uniform(1, 20), math.inf
    while not robot.done and not (monitor.run.stops and monitor.latched):
        monitor.pause(robot.waiting)
        monitor.state(robot.time, (robot.read() + GLITCH * (robot.ticks == glitch)).tolist(), round(robot.time * 1e9))
        if monitor.latched and not monitor.run.stops:
            release = min(release, robot.time + stood)
            if robot.time >= release:
                monitor.resume()
        robot.step(stopped=bool(monitor.latched))
    recent = monitor.run.findings.recent
    times = (recent[grade].time - release if grade in recent else math.inf for grade in ("alert", "severe"))
    return Resumed(*times) if monitor.run.stops else None


def share(flags: Sequence[bool]) -> str:
    """A count, and its percentage."""
    return f"{sum(flags)} ({np.mean(flags):.1%})"


def show_good(good: Sequence[tuple[int, trajcert.Episode, Status]]) -> None:
    """The table of good missions, each given with its certificate's number."""
    groups = defaultdict(list)
    for number, _, status in good:
        groups[f"Certificate {number}"].append(status)
    for _, run, status in good:
        groups["With no wait" if run.rests is None else "With a wait"].append(status)
    groups["**All**"] = [status for *_, status in good]
    rows = (
        (name, len(own), share([s.verdict != "ok" for s in own]), sum(s.severe_time is not None for s in own))
        for name, own in groups.items()
    )
    table(("Good missions", "Count", "Alerts", "Severe"), rows)


def show_faults(faulty: dict[str, list[tuple[Faulty, Status]]]) -> None:
    """The table of how faults are graded."""
    rows = []
    for fault, own in faulty.items():
        row = [fault, len(own)]
        for grade in ("alert_time", "severe_time"):
            times = [(run, math.inf if (time := getattr(status, grade)) is None else time) for run, status in own]
            row += [share([time < math.inf for _, time in times]), f"{np.mean([score(*one) for one in times]):.2f}"]
        rows.append(row)
    table(("Fault", "Count", "Alerts", "Score", "Severe", "Score"), rows)


def show_resumed(again: dict[str | None, list[Resumed]]) -> None:
    """The table of missions that were stopped and resumed."""
    rows = []
    for fault, own in again.items():
        alerts, stops = np.array(own).T
        median = f"{np.median(stops[stops < math.inf]):.1f}" if (stops < math.inf).any() else "-"
        rows.append((fault or "good", len(own), share(alerts < math.inf), share(stops < math.inf), median))
    table(("Resumed", "Count", "Rang again", "Stopped again", "After, median s"), rows)


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--certificates", type=int, default=8)
    parser.add_argument("--missions", type=int, default=1000, help="good missions for each certificate")
    parser.add_argument("--each", type=int, default=5, help="the same for each fault; good ones resumed: ten times")
    chosen, targets = parser.parse_args(), Targets()
    if min(chosen.certificates, chosen.missions, chosen.each) < 1:
        parser.error("Every count must be at least 1.")
    good, faulty, again = [], defaultdict(list), defaultdict(list)
    for number in range(chosen.certificates):
        certificate = trajcert.synthesize(SPEC, missions(LEARN, [number, 1]))
        judge, rng = trajcert.Monitor(certificate).judge, np.random.default_rng([number, 3])
        good += [(number, run, judge(run)) for run in missions(chosen.missions, [number, 2])]
        for fault in FAULTS * chosen.each:
            run = (robot := Warehouse(rng, fault=fault)).record()
            faulty[fault].append((Faulty(run, fault, robot.onset), judge(run)))
        for fault in (*[None] * 10, *(fault for fault in FAULTS if fault != "bump")) * chosen.each:
            if found := resumed(certificate, Warehouse(rng, fault=fault)):
                again[fault].append(found)
    show_good(good)
    show_faults(faulty)
    show_resumed(again)
    severe = np.mean([status.severe_time is not None for *_, status in good])
    targets.expect(severe <= MOST_SEVERE, "at most 1 in 1,000 good missions severe")
    targets.finish()


if __name__ == "__main__":
    main()
