"""How often `compare` reports a change that is not there, how often it finds one that is, and what it costs.

Each pair is 100 runs against 50, drawn from larger pools, and each test has a false rate of 0.01.

- *False*: both sets come from one pool of healthy runs, simulated or real.
- *Power*: the second set comes from a robot with one change. Its gain (of steering, or of tilt) or its speed is lower,
  or its motors' time constant or its sensors' noise is higher. The pairs share runs, so they are not independent.
- *`verify`*: one certificate a robot, learned from 100 other runs. The decision is Fisher's exact test of whether more
  of the second set's runs fail than of the first's.
- *t-test*: Welch's, on each signal's mean over a run, with Bonferroni's correction.
"""

import argparse
import time
import tracemalloc
import zlib
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy import stats

from common import Targets, table

import fault_data
import trajcert
from cache import cached
from trajcert import Episode
from trajcert.assess.comparison.compare import compare
from trajcert.assess.verification import verify
from trajcert.demo.basic import robot as basic

RATE, BEFORE, AFTER = 0.01, 100, 50
ROBOTS, KINDS, SIZES = ("demo", "rover", "multirotor"), ("gain", "speed", "lag", "noise"), (0.05, 0.1, 0.25)
TESTS = ("`compare`", "`verify`", "t-test")
HEALTHY, CHANGED, TO_LEARN = 200, 70, 100
"""The runs in each pool."""


def changed_run(name: str, kind: str, size: float, rng: np.random.Generator) -> Episode:
    """A run of a simulated robot with one of its parameters changed by the share `size`."""
    gain, speed, lag, noise = (size * (kind == own) for own in KINDS)

    class Changed(fault_data.machine(name)):
        def move(self, command: tuple[float, ...]) -> None:
            if name == "multirotor":  # A smaller step toward the wanted thrust is a longer time constant.
                thrust = self._thrust + (command[2] - self._thrust) / (1 + lag)
                super().move((command[0] * (1 - gain), command[1] * (1 - gain), thrust))
            else:
                super().move((command[0] * (1 - speed), command[1] * (1 - gain)))

    robot = Changed(rng)
    robot._noise *= 1 + noise
    if name == "multirotor":
        robot._seconds /= 1 - speed
    elif name == "rover":
        robot._lag *= 1 + lag
    with patch.object(basic, "LAG", basic.LAG * (1 + lag)):
        return robot.record().episode


def pool(name: str, kind: str, size: float, runs: int, cache: Path | None) -> list[Episode]:
    """Runs of a changed robot, with a seed of their own."""
    key = f"compare-{name}-{kind}-{size}-{runs}"

    def compute() -> list[tuple]:
        rng = np.random.default_rng(zlib.crc32(key.encode()))
        return [(run.times, run.states) for run in (changed_run(name, kind, size, rng) for _ in range(runs))]

    return [Episode(*run) for run in cached(cache, key, compute)]


def drawn(rng: np.random.Generator, runs: Sequence[Episode], size: int) -> list[Episode]:
    """So many different runs."""
    return [runs[index] for index in rng.permutation(len(runs))[:size]]


def t_test(before: Sequence[Episode], after: Sequence[Episode]) -> bool:
    """Whether any signal's mean differs."""
    means = ([run.states.mean(axis=0) for run in runs] for runs in (before, after))
    p = stats.ttest_ind(*means, equal_var=False).pvalue
    return bool((p < RATE / len(p)).any())


def false_rates(chosen: argparse.Namespace, targets: Targets) -> None:
    """Pairs between which nothing changed."""
    found = []

    def rows() -> Iterator[tuple]:
        for name in (*chosen.robots, "screws", "hydraulic"):
            spec, runs, _ = fault_data.stored(name, chosen.cache)
            rng = np.random.default_rng(zlib.crc32(name.encode()))
            pairs = (drawn(rng, runs, BEFORE + AFTER) for _ in range(chosen.pairs))
            found.append(sum(compare(spec, own[:BEFORE], own[BEFORE:], RATE).changed for own in pairs))
            yield name, chosen.pairs, found[-1]
        yield "**All**", chosen.pairs * len(found), sum(found)

    table(("Unchanged", "Pairs", "Reported as changed"), rows())
    p = stats.binomtest(sum(found), chosen.pairs * len(found), RATE, alternative="greater").pvalue
    targets.expect(p > 0.05, "a count of false changes that agrees with the rate")


def power_of(name: str, chosen: argparse.Namespace) -> np.ndarray:
    """[kinds, sizes, tests]: the share of pairs in which a change is found."""
    spec, rng = fault_data.spec_of(name), np.random.default_rng(zlib.crc32(name.encode()))
    certificate = trajcert.synthesize(spec, pool(name, "learn", 0, TO_LEARN, chosen.cache))

    def failing(runs: list[Episode]) -> set[Episode]:
        return {run for run, verdict in zip(runs, verify(certificate, runs).runs, strict=True) if verdict.failed}

    healthy = pool(name, "none", 0, HEALTHY, chosen.cache)
    false, found = failing(healthy), np.zeros((len(KINDS), len(SIZES), len(TESTS)))
    for kind, size in np.ndindex(found.shape[:2]):
        changed = pool(name, KINDS[kind], SIZES[size], CHANGED, chosen.cache)
        failed = false | failing(changed)
        for _ in range(chosen.draws):
            before, after = drawn(rng, healthy, BEFORE), drawn(rng, changed, AFTER)
            counts = [[len(failed & set(runs)), len(set(runs) - failed)] for runs in (after, before)]
            alerts = stats.fisher_exact(counts, alternative="greater").pvalue <= RATE
            found[kind, size] += compare(spec, before, after, RATE).changed, alerts, t_test(before, after)
    return found / chosen.draws


def power(chosen: argparse.Namespace, targets: Targets) -> None:
    """Pairs between which the robot changed."""

    def show(title: str, found: np.ndarray) -> None:
        cells = [[" / ".join(f"{100 * share:.0f}" for share in own) for own in row] for row in found]
        header = (f"{title}: % found by {' / '.join(TESTS)}", *(f"{size:.0%}" for size in SIZES))
        table(header, ((kind, *row) for kind, row in zip(KINDS, cells, strict=True)))

    found = []
    for name in chosen.robots:
        found.append(power_of(name, chosen))
        show(name, found[-1])
        ours, *rivals = found[-1].mean(axis=(0, 1))
        targets.expect(ours > max(rivals), f"{name}: more changes found than by either rival")
    show("Mean", np.mean(found, axis=0))
    table(TESTS, [[f"{share:.0%}" for share in np.mean(found, axis=(0, 1, 2))]])


def hydraulic(chosen: argparse.Namespace, targets: Targets) -> None:
    """What is said of the real rig."""
    spec, sound, faulty = fault_data.stored("hydraulic", chosen.cache)
    pairs = {
        f"sound against {fault}": (sound, [run.episode for run in faulty if run.fault == fault])
        for fault in fault_data.HYDRAULIC_FAULTS
    }
    for title, pair in (pairs | {"the halves of sound": (sound[: len(sound) // 2], sound[len(sound) // 2 :])}).items():
        found = compare(spec, *pair, RATE)
        print(f"\n{title}, {len(pair[0])} and {len(pair[1])} runs: {len(found.changes)} changes")
        print(*(f"  {own.cause}. {own.text} [{own.strength:.1f}]" for own in found.changes[:8]), sep="\n")
        print(*(f"  {warning}" for warning in found.warnings), sep="\n")
        targets.expect(found.changed or title not in pairs, f"{title}: a change")


def cost(chosen: argparse.Namespace, targets: Targets) -> None:
    """CPU time and memory on the arm's 17 states. The larger set is the same runs, each with new noise ten times."""
    spec, healthy, _ = fault_data.stored("arm", chosen.cache)
    rng = np.random.default_rng(0)

    def runs(times: int) -> list[Episode]:
        return [Episode(run.times, rng.normal(run.states, 1e-4)) for run in healthy[:300] * times]

    def seconds(work: Callable[[], object]) -> float:
        started = time.process_time()
        work()
        return time.process_time() - started

    trajcert.synthesize(spec, healthy[:30])  # Imports.
    synthesis, figures = seconds(partial(trajcert.synthesize, spec, healthy[:300])), []
    for own in map(runs, (1, 10)):
        work = partial(compare, spec, own[len(own) // 3 :], own[: len(own) // 3])
        took = seconds(work)
        tracemalloc.start()
        work()
        figures.append((len(own), took, took / synthesis, tracemalloc.get_traced_memory()[1] / 1e6))
        tracemalloc.stop()
    header = ("Runs", "CPU s", "Ratio to `synthesize` on 300", "Peak MB beside the runs")
    table(header, ([f"{value:.4g}" for value in row] for row in figures))
    targets.expect(figures[0][2] <= 1, "at most the time of `synthesize`")
    targets.expect(figures[1][1] <= 11 * figures[0][1], "time that grows no faster than the data, within a tenth")
    targets.expect(figures[1][3] <= 10 * figures[0][3], "memory that grows no faster than the data")


def main() -> None:
    """Run the benchmark."""
    parts = {"false": false_rates, "power": power, "hydraulic": hydraulic, "cost": cost}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--robots", nargs="+", choices=ROBOTS, default=ROBOTS)
    parser.add_argument("--pairs", type=int, default=100, help="unchanged pairs for each data set (default: 100)")
    parser.add_argument("--draws", type=int, default=8, help="pairs for each robot and change (default: 8)")
    parser.add_argument("--cache", type=Path, metavar="DIR", help="keep the runs here, as pickles")
    chosen, targets = parser.parse_args(), Targets()
    if {"false", "hydraulic"} & set(chosen.parts) and not fault_data.PUBLIC.is_dir():
        parser.error(f"The real machines' data is not in {fault_data.PUBLIC}. Set TRAJCERT_DATA to its folder.")
    for part in chosen.parts:
        parts[part](chosen, targets)
    targets.finish()


if __name__ == "__main__":
    main()
