"""The demo robot: risk, false alarms, and the warning before each fault beside an inflated geofence's."""

import argparse
from collections.abc import Sequence

import numpy as np

from common import Targets, table, variant

import trajcert
from trajcert import Episode
from trajcert.alarm.evaluator import Status
from trajcert.demo.basic.robot import FAULTS, OBSTACLE_RADIUS, Robot, simulate
from trajcert.files import config_file


def distances(run: Episode) -> np.ndarray:
    """From the centre of the obstacle."""
    return np.hypot(run.states[:, 0], run.states[:, 1])


def first_within(run: Episode, radius: float) -> float | None:
    """When a run first came this close to the obstacle's centre."""
    inside = distances(run) <= radius
    return float(run.times[inside.argmax()]) if inside.any() else None


def breaks(run: Episode, kind: str) -> bool:
    """The property, judged without the evaluator."""
    x, y = run.states[:, :2].T
    missed = (np.hypot(x - 2, y) > 0.35).all() or (np.abs(run.states) > (3, 2, 1, 3.2)).any()
    return first_within(run, OBSTACLE_RADIUS) is not None or (kind != "safety" and bool(missed))


def median(values: Sequence[float]) -> str:
    """In seconds, or a dash."""
    return f"{np.median(values):.2f}" if values else "-"


def lead(runs: Sequence[Episode], alarms: Sequence[float | None]) -> list[float]:
    """Seconds from the alarm to the impact, for the runs that have one. No alarm is no warning."""
    impacts = [first_within(run, OBSTACLE_RADIUS) for run in runs]
    return [
        0.0 if alarm is None else hit - alarm for hit, alarm in zip(impacts, alarms, strict=True) if hit is not None
    ]


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    base, targets = trajcert.load_spec(config_file("demo_spec.yaml")), Targets()
    summary, pooled = [], {}
    for seed in range(parser.parse_args().seeds):
        rng = np.random.default_rng([seed, 2])
        recorded, fresh = ([simulate(base, Robot(rng)) for _ in range(count)] for count in (300, 2000))
        robots = {fault: [Robot(rng, fault) for _ in range(200)] for fault in FAULTS}
        faulty = {fault: [simulate(base, robot) for robot in group] for fault, group in robots.items()}
        fence = min(distances(run).min() for run in recorded)
        for kind in ("safety", "reach_while_avoid"):
            certificate = trajcert.synthesize(variant(base, property=kind), recorded)
            judge = trajcert.Monitor(certificate).judge
            false_alarms = np.mean([judge(run).verdict != "ok" and not breaks(run, kind) for run in fresh])
            statuses = {fault: [judge(run) for run in runs] for fault, runs in faulty.items()}
            every = fresh + [run for runs in faulty.values() for run in runs]
            missed = sum(judge(run).verdict != "violation" for run in every if breaks(run, kind))
            steering = faulty["steering"]
            ours = np.median(lead(steering, [status.alert_time for status in statuses["steering"]]))
            theirs = np.median(lead(steering, [first_within(run, fence) for run in steering]))
            figures = f"{certificate.risk:.4f}", f"{false_alarms:.4f}", missed, f"{ours:.2f}", f"{theirs:.2f}"
            summary.append((kind, seed, *figures, f"{ours / theirs:.2f}"))
            targets.expect(
                false_alarms < certificate.risk <= 0.061 and not missed, f"{kind}, seed {seed}: risk and alarms"
            )
            targets.expect(ours >= 2.2 * theirs, f"{kind}, seed {seed}: 2.2 times the geofence's warning")
            for fault in FAULTS:
                cases = zip(robots[fault], faulty[fault], statuses[fault], strict=True)
                pooled.setdefault((kind, fault), []).extend((*case, first_within(case[1], fence)) for case in cases)
    header = ("Property", "Seed", "Risk", "False alarms", "Missed", "Warning (s)", "Geofence's (s)", "Ratio")
    table(header, sorted(summary))
    header = ("Property", "Fault", "Flagged", "Geofence flagged", "Fault to alert (s)", "Impacts", "Warning (s)")
    table(header, (fault_row(*key, cases) for key, cases in pooled.items()))
    targets.finish()


def fault_row(kind: str, fault: str, cases: list[tuple[Robot, Episode, Status, float | None]]) -> tuple[object, ...]:
    """One fault, over all seeds."""
    delays = [status.alert_time - robot.fault_time for robot, _, status, _ in cases if status.alert_time is not None]
    warnings = lead([case[1] for case in cases], [case[2].alert_time for case in cases])
    fenced = np.mean([case[3] is not None for case in cases])
    shares = (f"{share:.0%}" for share in (len(delays) / len(cases), fenced))
    return kind, fault, *shares, median(delays), f"{len(warnings) / len(cases):.0%}", median(warnings)


if __name__ == "__main__":
    main()
