"""How well the alarm catches faults, beside simple rivals and published peers, on simulated robots and real machines.

Every alarm learns from the same healthy runs, with default settings, and then judges faulty runs and unseen healthy
ones. A shuffle draws the runs to learn from, leaving at least a quarter unseen, and is also the seed of synthesis and
of the LSTM. The flights' faulty runs are copies of the healthy ones, so a shuffle cuts them into four folds, and judges
each fold with alarms learned from the other three. A cell is the mean over the shuffles, with the worst in brackets.

- *Score*: 1 for an alert at a sudden fault's onset, falling evenly to 0 three seconds later. An alert before the onset
  scores 0. Where the onset is unknown, any alert scores 1. A figure is the mean over the faults.
- *Caught*: the share of the same runs with an alert at any time. It is fair to MPCA and k-NN, which ring at the end.
- *Lasting faults caught*: the same, for faults that are there from the start: small ones in the simulated robots, and
  the hydraulic rig's valve and pump.
- *False alarms*: the share of unseen healthy runs with an alert, among at most 100 a shuffle.
- *At 5% false alarms*: each alarm's threshold is moved until that share of a shuffle's unseen healthy runs ring, or
  the nearest below. `forecast` is moved on its checks' least margin. `tube` has no checks, and is left out.
- *Severe alerts alone*: the same figures for `forecast` if ordinary alerts are ignored, as by `stop_on: severe`.
- *Ten known*: `forecast`, given ten failures from half of the kinds of fault, on the other runs of those kinds.
  *Ten of other kinds* is the same alarm on the kinds that it was not given. Each half has its turn.
- *Signal*: of the runs in which one sensor drifts and an alert follows the onset, the share that name that sensor.
- *In order*: false alarms on the second half of the screws, after learning from the first half, as they were recorded.
- *Seeds*: the screws that `forecast` catches in each of five shuffles.
- *Synthesis*: CPU seconds on the arm's 17 states.

The robots behind `--aside` are a test of defaults that were chosen without them. Never tune on them.
"""

import argparse
import math
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from common import Targets, table, variant

import fault_data
from fault_data import DataSet
from fault_trials import (
    COLUMNS,
    DATA,
    EQUAL_SHARE,
    LEARNERS,
    OTHER_KINDS,
    Split,
    Trials,
    certify,
    faults_of,
    mean,
    splits,
)
from rivals import RIVALS, TOGETHER
from trajcert import Episode

PARTS = ("scores", "order", "seeds", "risk", "time")
FULL_SIZE, SEEDS, LEAST_CAUGHT = 300, 5, 0.85
"""The targets for the hydraulic rig and the screws: with up to so many runs, and for the screws so many seeds."""
NOISE = 1.1
"""How far a ratio of two CPU times may pass its true value."""


def cell(values: Sequence[float], figure: str) -> str:
    """A figure's mean over the shuffles and its worst, or a dash for none."""
    known = [value for value in values if not math.isnan(value)]
    if not known:
        return "-"
    figure = figure.removeprefix("equal ")
    form = {"false": ".1%", "risk": ".4f", "signal": ".0%"}.get(figure, ".2f")
    worst = max(known) if figure in ("false", "risk") else min(known)
    return f"{mean(known):{form}}" + (f" ({worst:{form}})" if len(values) > 1 else "")


def scores(trials: Trials, title: str, sets: dict[str, list[Split]], by_fault: bool) -> None:
    """The tables for some data sets at one size."""
    found = {name: trials.shuffles(chosen) for name, chosen in sets.items()}
    runs = {name: max(len(split.learn) for split in chosen) for name, chosen in sets.items()}
    sudden, lasting = ([name for name in sets if faults_of(name, lasts)] for lasts in (False, True))
    movable, equal = [alarm for alarm in trials.columns if alarm != "tube"], f" at {EQUAL_SHARE:.0%} false alarms"

    def cells(names: Sequence[str], columns: Sequence[str], figure: str) -> list[str]:
        shuffles = list(zip(*(found[name] for name in names), strict=True))
        return [cell([mean([own[alarm, figure] for own in one]) for one in shuffles], figure) for alarm in columns]

    def show(heading: str, names: Sequence[str], columns: Sequence[str], figure: str) -> None:
        if names and columns:
            rows = [(name, runs[name], *cells([name], columns, figure)) for name in names]
            table((f"{heading}, {title}", "Runs", *columns), [*rows, ("**Mean**", "", *cells(names, columns, figure))])

    def each_fault(heading: str, names: Sequence[str], columns: Sequence[str], prefix: str) -> None:
        pairs = [(name, fault) for name in names for lasts in (False, True) for fault in faults_of(name, lasts)]
        if pairs and columns:
            rows = ((name, fault, *cells([name], columns, prefix + fault)) for name, fault in pairs)
            table((f"{heading}, {title}", "Fault", *columns), rows)

    for suffix, columns, prefix in (("", trials.columns, ""), (equal, movable, "equal ")):
        show(f"Score{suffix}", sudden, columns, f"{prefix}score")
        show(f"Caught{suffix}", sudden, columns, f"{prefix}caught")
        show(f"Lasting faults caught{suffix}", lasting, columns, f"{prefix}lasting")
        show(f"False alarms{suffix and ', with thresholds moved'}", list(sets), columns, f"{prefix}false")
        each_fault(f"By fault{suffix}", [name for name in sets if by_fault or name == "hydraulic"], columns, prefix)
    show("Risk", list(sets), trials.learners, "risk")
    show("Signal", [name for name in sets if "drift" in faults_of(name, False)], trials.learners, "signal")
    if "forecast" in trials.learners:
        rows = []
        for label, names in [*((name, [name]) for name in sets), ("**All**", list(sets))]:
            figures = (cells(names, ["forecast"], f"severe {what}")[0] for what in ("score", "caught", "lasting"))
            each = [(own["forecast", "severe false"], own["forecast", "good"]) for name in names for own in found[name]]
            false, good = sum(share * count for share, count in each), sum(count for _, count in each)
            rows.append((label, *figures, f"{false:.0f} of {good}"))
        table((f"Severe alerts alone, {title}", "Score", "Caught", "Lasting faults caught", "False"), rows)


def expect_scores(trials: Trials, title: str, size: int, sets: dict[str, list[Split]], targets: Targets) -> None:
    """The targets of `forecast` for some data sets at one size."""
    found, leads = {name: trials.shuffles(chosen) for name, chosen in sets.items()}, []

    def figure(name: str, alarm: str, what: str) -> float:
        return mean([own[alarm, what] for own in found[name]])

    for name in sets:
        if "drift" in faults_of(name, False):
            right = figure(name, "forecast", "signal")
            targets.expect(right >= 0.9, f"{name}, {title}: the signal right in 90% of drifts")
        if TOGETHER in trials.columns and faults_of(name, False):
            ours, best = figure(name, "forecast", "score"), max(figure(name, rival, "score") for rival in RIVALS)
            targets.expect(ours >= best, f"{name}, {title}: at least the best rival's score")
            leads.append(ours - figure(name, TOGETHER, "score"))
        if OTHER_KINDS in trials.columns:
            for what in ("caught", "lasting"):
                lost = figure(name, "forecast", what) - figure(name, OTHER_KINDS, what)
                targets.expect(not lost > 0.05, f"{name}, {title}: known failures do not hide other kinds ({what})")
        if name == "hydraulic" and size >= FULL_SIZE:
            for fault in faults_of(name, True):
                caught = figure(name, "forecast", fault)
                targets.expect(caught >= LEAST_CAUGHT, f"{name}, {title}: {LEAST_CAUGHT} of the {fault}'s runs caught")
    if size >= FULL_SIZE and any(faults_of(name, False) for name in sets):
        severe = mean([figure(name, "forecast", "severe score") for name in sets])
        targets.expect(severe >= 0.5, f"{title}: a mean score of 0.5 for severe alerts alone")
    if leads:
        targets.expect(mean(leads) >= 0.05, f"{title}: a mean score 0.05 above all four together")


def seeds(trials: Trials, targets: Targets) -> None:
    """How much of the catch on the screws is luck."""
    found = trials.shuffles(list(splits("screws", FULL_SIZE, SEEDS)), ["forecast"])
    caught, false = ([own["forecast", figure] for own in found] for figure in ("caught", "false"))
    rows = ("Caught", *(f"{value:.2f}" for value in caught)), ("False alarms", *(f"{value:.1%}" for value in false))
    table(("`forecast` on the screws, by seed", *map(str, range(SEEDS))), rows)
    targets.expect(min(caught) >= LEAST_CAUGHT, f"screws: {LEAST_CAUGHT} caught with the worst of {SEEDS} seeds")


def in_order(trials: Trials) -> None:
    """False alarms on later screws, beside those on as many drawn from the whole recording."""
    count, rows = len(DATA["screws"].healthy), []
    orders = {"In order": range(count), "Shuffled": np.random.default_rng(0).permutation(count).tolist()}
    halves = {
        label: [Split("screws", tuple(sorted(order[: count // 2])), tuple(order[count // 2 :]), ())]
        for label, order in orders.items()
    }
    alarms = [alarm for alarm in trials.alarms if alarm != "known"]
    columns = [name for name in trials.columns if name not in COLUMNS["known"]]
    trials.start([split for (split,) in halves.values()], alarms)
    for label, chosen in halves.items():
        (found,) = trials.shuffles(chosen, alarms)
        rows.append((label, count // 2, *(f"{found[alarm, 'false']:.1%}" for alarm in columns)))
    table(("False alarms on half the screws", "Runs", *columns), rows)


def risk(name: str, size: int, confidence: float) -> float:
    """The risk of `forecast` on a data set's first healthy runs."""
    spec, healthy, _ = DATA[name]
    return certify(variant(spec, confidence=confidence), "forecast", healthy[:size]).risk


def risks(pool: ProcessPoolExecutor, targets: Targets) -> None:
    """The risk when no run fails."""
    cases = [case for case in (("arm", 300, 0.999, 0.0582), ("flights", 29, 0.95, 0.29)) if case[0] in DATA]
    futures, rows = [pool.submit(risk, *case[:3]) for case in cases], []
    for (name, size, confidence, most), future in zip(cases, futures, strict=True):
        rows.append((name, size, confidence, f"{future.result():.4f}", most))
        targets.expect(round(future.result(), 4) <= most, f"{name}: a risk of at most {most} on {size} runs")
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
    names, alarms = [*fault_data.SIMULATED, *fault_data.REAL], list(COLUMNS)
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", nargs="*", choices=names, default=names, help="data sets (default: all)")
    parser.add_argument("--aside", action="store_true", help="also score the robots that are kept aside")
    parser.add_argument("--sizes", nargs="+", type=int, default=[300, 30], help="most runs to learn from")
    parser.add_argument("--shuffles", type=int, default=4)
    parser.add_argument("--alarms", nargs="+", choices=alarms, default=alarms)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--by-fault", action="store_true", help="also give the score of each kind of fault")
    parser.add_argument("--jobs", type=int, default=2, help="processes (default: 2)")
    parser.add_argument(
        "--cache",
        type=Path,
        metavar="DIR",
        help="keep the data sets and the results of rivals and peers here, as pickles; empty it if they change",
    )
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
        keep(dict(zip(names, pool.map(partial(fault_data.stored, cache=chosen.cache), names), strict=True)))
    with ProcessPoolExecutor(chosen.jobs, initializer=keep, initargs=(DATA,)) as pool:
        trials = Trials(pool, chosen.alarms, chosen.cache)
        plan = {
            (f"up to {size} runs{label}", size): {name: list(splits(name, size, chosen.shuffles)) for name in group}
            for label, group in groups.items()
            for size in chosen.sizes
            if group and "scores" in chosen.parts
        }
        for sets in plan.values():
            trials.start([split for own in sets.values() for split in own])
        for (title, size), sets in plan.items():
            scores(trials, title, sets, chosen.by_fault)
            if "forecast" in chosen.alarms:
                expect_scores(trials, title, size, sets, targets)
        if "order" in chosen.parts and "screws" in DATA:
            in_order(trials)
        if "forecast" in chosen.alarms and "seeds" in chosen.parts and "screws" in DATA:
            seeds(trials, targets)
        if "forecast" in chosen.alarms and "risk" in chosen.parts:
            risks(pool, targets)
        if "forecast" in chosen.alarms and "time" in chosen.parts and "arm" in DATA:
            timing(pool, targets)
    if "forecast" in chosen.alarms:  # Every target is about it.
        targets.finish()


if __name__ == "__main__":
    main()
