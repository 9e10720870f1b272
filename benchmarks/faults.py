"""How soon the alarm catches faults, beside four simple rivals, on simulated robots and real machines.

Every alarm learns from the same healthy runs, with default settings, and then judges faulty runs and unseen healthy
ones. A shuffle draws the runs to learn from, leaving at least a quarter unseen. The flights' faulty runs are copies of
the healthy ones, so a shuffle cuts them into four folds, and judges each fold with alarms learned from the other three.

- *Score*: 1 for an alert at the fault's onset, falling evenly to 0 three seconds later. An alert before the onset
  scores 0. Where the onset is unknown, any alert scores 1. A figure is the mean over faults and shuffles.
- *False alarms*: the share of unseen healthy runs with an alert, among at most 100 a shuffle.
- *Signal*: of the runs in which one sensor drifts and an alert follows the onset, the share that name that sensor.
- *In order*: false alarms on the second half of the screws, after learning from the first half, as they were recorded.
- *Synthesis*: CPU seconds on the arm's 17 states.

The robots behind `--aside` are a test of defaults that were chosen without them. Never tune on them.
"""

import argparse
import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

from common import Targets, table, variant

import fault_data
import trajcert
from fault_data import DataSet, Faulty
from rivals import RIVALS, TOGETHER, Rivals
from trajcert import Episode
from trajcert.spec.model import Spec

LEARNERS = ("tube", "forecast")
PARTS = ("scores", "order", "risk", "time")
PATIENCE, FOLDS, MOST_UNSEEN = 3.0, 4, 100
NOISE = 1.1
"""How far a ratio of two CPU times may pass its true value."""

DATA: dict[str, DataSet] = {}
"""The data sets, in each process."""


class Split(NamedTuple):
    """Positions in a data set: the healthy runs to learn from, those to judge, and the faulty runs to judge."""

    name: str
    learn: tuple[int, ...]
    unseen: tuple[int, ...]
    faulty: tuple[int, ...]


Figures = dict[tuple[str, str], list[float]]
"""Values to average, by alarm and by what they measure: a fault's score, `false`, `signal` or `risk`."""


def splits(name: str, size: int, shuffles: int) -> Iterator[Split]:
    """The splits of a data set, with at most `size` runs to learn from, in the order of recording."""
    _, healthy, faulty = DATA[name]
    copies = any(run.source is not None for run in faulty)
    for shuffle in range(shuffles):
        order = np.random.default_rng(shuffle).permutation(len(healthy)).tolist()
        for fold in range(FOLDS if copies else 1):
            held = order[fold::FOLDS]
            others = [index for index in order if index not in held]
            judged = [index for index, run in enumerate(faulty) if run.source is None or run.source in held]
            unseen = held if copies else held + others[size:]
            yield Split(name, tuple(sorted(others[:size])), tuple(unseen[:MOST_UNSEEN]), tuple(judged))


def score(run: Faulty, alert: float) -> float:
    """The score of a first alert, which is infinite if there was none."""
    if run.onset is None:
        return float(alert < math.inf)
    return max(0.0, 1 - (alert - run.onset) / PATIENCE) if alert >= run.onset else 0.0


def certify(spec: Spec, learner: str, runs: Sequence[Episode]) -> trajcert.Certificate:
    """A certificate with the learner's defaults."""
    return trajcert.synthesize(variant(spec, synthesis={"learner": learner}), runs)


def trial(split: Split, alarm: str) -> Figures:
    """The figures of one learner on one split, or of all the rivals."""
    spec, healthy, faulty = DATA[split.name]
    learn, figures = [healthy[index] for index in split.learn], defaultdict(list)
    judge: Callable[[Episode], tuple[dict[str, float], str | None]]
    if alarm == "rivals":
        rivals = Rivals([run.within(spec) for run in learn])

        def judge(run):
            return rivals.alert_times(run.within(spec)), None
    else:
        monitor = trajcert.Monitor(certify(spec, alarm, learn))
        figures[alarm, "risk"].append(monitor.certificate.risk)

        def judge(run):
            status = monitor.judge(run)
            return {alarm: math.inf if status.alert_time is None else status.alert_time}, status.signal

    for index in split.unseen:
        for name, alert in judge(healthy[index])[0].items():
            figures[name, "false"].append(alert < math.inf)
    for run in (faulty[index] for index in split.faulty):
        alerts, signal = judge(run.episode)
        for name, alert in alerts.items():
            figures[name, run.fault].append(score(run, alert))
            if signal is not None and run.fault == "drift" and run.onset <= alert < math.inf:
                figures[name, "signal"].append(signal == run.signal)
    return figures


class Trials:
    """Runs trials in the pool, each distinct one once."""

    def __init__(self, pool: ProcessPoolExecutor, alarms: Sequence[str]) -> None:
        self._pool, self._alarms, self._started = pool, alarms, {}
        self.learners = [alarm for alarm in alarms if alarm != "rivals"]
        self.columns = [*RIVALS, TOGETHER] * ("rivals" in alarms) + self.learners

    def start(self, chosen: Sequence[Split]) -> list:
        """The futures of every alarm on some splits."""
        jobs = [(split, alarm) for split in chosen for alarm in self._alarms]
        self._started |= {job: self._pool.submit(trial, *job) for job in dict.fromkeys(jobs).keys() - self._started}
        return [self._started[job] for job in jobs]

    def means(self, chosen: Sequence[Split]) -> dict[tuple[str, str], float]:
        """The mean of each figure over some splits, and as `score` the mean over the faults. NaN if it has none."""
        values = defaultdict(list)
        for future in self.start(chosen):
            for key, some in future.result().items():
                values[key] += some
        means = defaultdict(lambda: math.nan, {key: float(np.mean(some)) for key, some in values.items()})
        for alarm in self.columns:
            means[alarm, "score"] = float(np.mean([means[alarm, fault] for fault in faults_of(chosen[0].name)]))
        return means


def faults_of(name: str) -> list[str]:
    """The kinds of fault in a data set."""
    return list(dict.fromkeys(run.fault for run in DATA[name].faulty))


def cell(value: float, form: str) -> str:
    """A figure, or a dash for none."""
    return "-" if math.isnan(value) else format(value, form)


def scores(trials: Trials, title: str, sets: dict[str, list[Split]], by_fault: bool, targets: Targets) -> None:
    """The tables for some data sets at one size."""
    means = {name: trials.means(chosen) for name, chosen in sets.items()}
    keys = {key for own in means.values() for key in own}
    overall = defaultdict(lambda: math.nan, {key: np.nanmean([own[key] for own in means.values()]) for key in keys})
    runs = {name: max(len(split.learn) for split in chosen) for name, chosen in sets.items()}

    def show(heading: str, columns: Sequence[str], figure: str, form: str) -> None:
        rows = [(name, runs[name], own) for name, own in means.items()] + [("**Mean**", "", overall)]
        cells = ((name, n, *(cell(own[alarm, figure], form) for alarm in columns)) for name, n, own in rows)
        table((f"{heading}, {title}", "Runs", *columns), cells)

    show("Score", trials.columns, "score", ".2f")
    show("False alarms", trials.columns, "false", ".1%")
    if trials.learners:
        show("Risk", trials.learners, "risk", ".3f")
        show("Signal", trials.learners, "signal", ".0%")
    if by_fault:
        rows = ((name, fault) for name in sets for fault in faults_of(name))
        cells = ((*row, *(f"{means[row[0]][alarm, row[1]]:.2f}" for alarm in trials.columns)) for row in rows)
        table((f"Score by fault, {title}", "Fault", *trials.columns), cells)
    if "forecast" not in trials.columns:
        return
    for name, own in means.items():
        if "drift" in faults_of(name):
            targets.expect(own["forecast", "signal"] >= 0.9, f"{name}, {title}: the signal right in 90% of drifts")
        if TOGETHER in trials.columns:
            best = max(own[rival, "score"] for rival in RIVALS)
            targets.expect(own["forecast", "score"] >= best, f"{name}, {title}: at least the best rival's score")
    if TOGETHER in trials.columns:
        lead = overall["forecast", "score"] - overall[TOGETHER, "score"]
        targets.expect(lead >= 0.05, f"{title}: a mean score 0.05 above all four together")


def in_order(trials: Trials) -> None:
    """False alarms on later screws, beside those on as many drawn from the whole recording."""
    count, rows = len(DATA["screws"].healthy), []
    orders = {"In order": range(count), "Shuffled": np.random.default_rng(0).permutation(count).tolist()}
    halves = {
        label: [Split("screws", tuple(sorted(order[: count // 2])), tuple(order[count // 2 :]), ())]
        for label, order in orders.items()
    }
    trials.start([split for (split,) in halves.values()])
    for label, chosen in halves.items():
        means = trials.means(chosen)
        rows.append((label, count // 2, *(f"{means[alarm, 'false']:.1%}" for alarm in trials.columns)))
    table(("False alarms on half the screws", "Runs", *trials.columns), rows)


def risk(name: str, size: int, confidence: float) -> float:
    """The risk of `forecast` on a data set's first healthy runs."""
    spec, healthy, _ = DATA[name]
    return certify(variant(spec, confidence=confidence), "forecast", healthy[:size]).risk


def risks(pool: ProcessPoolExecutor, targets: Targets) -> None:
    """The risk when no run fails."""
    cases = [case for case in (("arm", 300, 0.999, 0.061), ("flights", 29, 0.95, 0.29)) if case[0] in DATA]
    futures, rows = [pool.submit(risk, *case[:3]) for case in cases], []
    for (name, size, confidence, most), future in zip(cases, futures, strict=True):
        rows.append((name, size, confidence, f"{future.result():.4f}", most))
        targets.expect(future.result() <= most, f"{name}: a risk of at most {most} on {size} runs")
    table(("Risk of `forecast`", "Runs", "Confidence", "Risk", "Target"), rows)


def cpu_seconds(learner: str, sizes: Sequence[int]) -> list[float]:
    """The CPU time of synthesis on so many runs of the arm."""
    spec, healthy, _ = fault_data.load("arm", healthy=max(sizes), each_fault=0)
    certify(spec, learner, healthy[:30])  # Imports.
    seconds = []
    for size in sizes:
        fresh = [Episode(run.times, run.states) for run in healthy[:size]]  # An episode remembers its fingerprint.
        started = time.process_time()
        certify(spec, learner, fresh)
        seconds.append(time.process_time() - started)
    return seconds


def timing(pool: ProcessPoolExecutor, targets: Targets) -> None:
    """What `forecast` costs beside `tube`, and how that grows with the data."""
    sizes, rows = (300, 600, 1200), []
    tube, forecast = pool.map(cpu_seconds, LEARNERS, [sizes] * 2)
    for size, plain, checked in zip(sizes, tube, forecast, strict=True):
        growth = checked / forecast[0]
        rows.append((size, f"{plain:.1f}", f"{checked:.1f}", f"{checked / plain:.1f}", f"{growth:.1f}"))
        targets.expect(growth <= NOISE * size / sizes[0], f"synthesis on {size} runs: growing no faster than the data")
    targets.expect(forecast[0] <= 4 * tube[0], "synthesis on 300 runs: at most 4 times `tube`'s time")
    table(("Synthesis, runs", "`tube`, CPU s", "`forecast`, CPU s", "Ratio", "Growth of `forecast`"), rows)


def keep(data: dict[str, DataSet]) -> None:
    """Give this process the data sets."""
    DATA.update(data)


def options() -> argparse.Namespace:
    """The command line."""
    names, alarms = [*fault_data.SIMULATED, *fault_data.REAL], ["rivals", *LEARNERS]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", nargs="*", choices=names, default=names, help="data sets (default: all)")
    parser.add_argument("--aside", action="store_true", help="also score the robots that are kept aside")
    parser.add_argument("--sizes", nargs="+", type=int, default=[300, 30], help="most runs to learn from")
    parser.add_argument("--shuffles", type=int, default=4)
    parser.add_argument("--alarms", nargs="+", choices=alarms, default=alarms)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--by-fault", action="store_true", help="also give the score of each kind of fault")
    parser.add_argument("--jobs", type=int, default=2, help="processes (default: 2)")
    chosen = parser.parse_args()
    if min(chosen.shuffles, chosen.jobs) < 1 or min(chosen.sizes) < 10:
        parser.error("--shuffles and --jobs must be at least 1, and --sizes at least 10.")
    if set(chosen.data) & set(fault_data.REAL) and not fault_data.PUBLIC.is_dir():
        parser.error(
            f"The real machines' data is not in {fault_data.PUBLIC}. Set TRAJCERT_DATA to its folder "
            "(docs/benchmarks.md says how to build it), or choose simulated robots with --data."
        )
    return chosen


def main() -> None:
    """Run the benchmark."""
    chosen, targets = options(), Targets()
    groups = {"": chosen.data, ", kept aside": list(fault_data.ASIDE) if chosen.aside else []}
    names = [name for group in groups.values() for name in group]
    with ProcessPoolExecutor(chosen.jobs) as pool:
        keep(dict(zip(names, pool.map(fault_data.load, names), strict=True)))
    with ProcessPoolExecutor(chosen.jobs, initializer=keep, initargs=(DATA,)) as pool:
        trials = Trials(pool, chosen.alarms)
        plan = {
            f"up to {size} runs{label}": {name: list(splits(name, size, chosen.shuffles)) for name in group}
            for label, group in groups.items()
            for size in chosen.sizes
            if group and "scores" in chosen.parts
        }
        for sets in plan.values():
            trials.start([split for own in sets.values() for split in own])
        for title, sets in plan.items():
            scores(trials, title, sets, chosen.by_fault, targets)
        if "order" in chosen.parts and "screws" in DATA:
            in_order(trials)
        if "forecast" in chosen.alarms and "risk" in chosen.parts:
            risks(pool, targets)
        if "forecast" in chosen.alarms and "time" in chosen.parts and "arm" in DATA:
            timing(pool, targets)
    if "forecast" in chosen.alarms:  # Every target is about it.
        targets.finish()


if __name__ == "__main__":
    main()
