"""The paper's whole table, for both stepwise learners, and its figures.

A *pass* is one float64 NumPy forward pass of an n-8-8-1 tanh network over 1,000 x 101 states, timed in the same run.
*Levels met* is the share of a set on which the network has V's value without guards, for the worst set and seed.
"""

import argparse
import time
import timeit
from pathlib import Path
from typing import NamedTuple

import numpy as np

from common import Targets, table, variant

import paper_figures
import trajcert
from robots.paper import SYSTEMS
from trajcert.alarm.value.batch import Batch
from trajcert.alarm.value.network import Network
from trajcert.learn.audit import audit
from trajcert.learn.set_values import set_values
from trajcert.spec.model import Spec

RUNS, FRESH = 1000, 10_000


class Row(NamedTuple):
    """The paper's risk, our target for `gauss_newton`, and the paper's network for `subgradient`."""

    paper: float | None
    target: float
    hidden: tuple[int, ...] = (5, 5)


ROWS = {
    "spiral, safety": Row(0.052, 0.022),
    "spiral, reach": Row(0.026, 0.023),
    "spiral, reach_while_avoid": Row(0.037, 0.025),
    "slow spiral, safety": Row(None, 0.031),
    "slow spiral, reach": Row(None, 0.031),
    "slow spiral, reach_while_avoid": Row(None, 0.031),
    "partly unsafe": Row(0.388, 0.065),
    "8-D": Row(0.019, 0.017, (10, 10)),
    "4-D": Row(0.020, 0.017),
    "DC motor": Row(0.010, 0.009, (5,)),
}


def one_pass(states: int) -> float:
    """The yardstick: seconds for a float64 n-8-8-1 tanh network over 1000 x 101 states."""
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (101_000, states))
    layers = [(rng.normal(size=shape), rng.normal(size=shape[1])) for shape in ((states, 8), (8, 8), (8, 1))]

    def forward() -> np.ndarray:
        h = x
        for weights, bias in layers[:-1]:
            h = np.tanh(h @ weights + bias)
        return h @ layers[-1][0] + layers[-1][1]

    return float(np.median(timeit.repeat(forward, number=1, repeat=9)))


def levels_met(spec: Spec, network: Network) -> float:
    """The least share of any set where the bare network meets its level, on points that it was not trained on."""
    return min(float(np.mean(level.misses(network) <= 0)) for level in set_values(spec, seed=99))


def measure(name: str, learner: str, seed: int) -> dict[str, float]:
    """One synthesis, judged on fresh runs, and audited."""
    system, rng = SYSTEMS[name], np.random.default_rng([seed, 3])
    hidden = ROWS[name].hidden if learner == "subgradient" else None
    spec, runs = variant(system.spec, synthesis={"learner": learner, "hidden": hidden}), system.runs(RUNS, rng)
    yardstick, started = one_pass(len(spec.state)), time.perf_counter()
    certificate = trajcert.synthesize(spec, runs)
    seconds = time.perf_counter() - started
    fresh = Batch(spec, system.runs(FRESH, rng))
    return {
        "risk": certificate.risk,
        "k": certificate.compression,
        "failed": float(np.mean(fresh.shortfall(certificate.net) > 0)),
        "violated": float(fresh.violates.mean()),
        "direct": certificate.direct_risk,
        "seconds": seconds,
        "passes": seconds / yardstick,
        "levels": levels_met(spec, certificate.net),
        "valid": audit(certificate, runs).valid,
    }


def row(name: str, learner: str, seeds: int, targets: Targets) -> tuple[object, ...]:
    """The means over the seeds."""
    trials = [measure(name, learner, seed) for seed in range(seeds)]
    of = {key: np.array([trial[key] for trial in trials]) for key in trials[0]}
    what = f"{name}, {learner}"
    targets.expect(of["valid"].all() and (of["failed"] <= of["risk"]).all(), f"{what}: valid and replayable")
    if learner == "gauss_newton":
        targets.expect(of["risk"].mean() <= ROWS[name].target, f"{what}: risk")
        targets.expect(of["passes"].mean() <= 150, f"{what}: 150 passes")
        targets.expect(of["levels"].min() >= 0.99, f"{what}: the levels on 99% of each set")
    if paper := ROWS[name].paper:
        targets.expect(of["risk"].mean() <= paper, f"{what}: the paper's risk")
    targets.expect(of["seconds"].max() <= 120, f"{what}: two minutes")
    return (
        name,
        ROWS[name].paper or "-",
        f"{of['risk'].mean():.4f} ({of['risk'].std():.4f})",
        f"{of['k'].mean():.1f}",
        *(f"{of[key].mean():.4f}" for key in ("failed", "violated", "direct")),
        f"{of['seconds'].mean():.2f}",
        f"{of['passes'].mean():.0f}",
        f"{of['levels'].min():.1%}",
    )


def main() -> None:
    """Run the benchmark."""
    parser, learners = argparse.ArgumentParser(description=__doc__), ["gauss_newton", "subgradient"]
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--learners", nargs="*", choices=learners, default=learners)
    parser.add_argument("--rows", nargs="+", choices=list(ROWS), default=list(ROWS))
    parser.add_argument("--figures", type=Path, metavar="FOLDER", help="draw the figures into this folder")
    asked, targets = parser.parse_args(), Targets()
    trajcert.synthesize(SYSTEMS["DC motor"].spec, SYSTEMS["DC motor"].runs(50, np.random.default_rng(0)))  # Imports.
    for learner in asked.learners:
        header = (f"`{learner}`", "Paper", "Risk (sd)", "k", "Fresh: failed", "Fresh: violated", "Direct bound")
        rows = (row(name, learner, asked.seeds, targets) for name in asked.rows)
        table((*header, "Seconds", "Passes", "Levels met"), rows)
    if asked.figures:
        paper_figures.save_all(asked.figures, asked.seeds)
    targets.finish()


if __name__ == "__main__":
    main()
