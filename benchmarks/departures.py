"""What each departure of `subgradient` from the paper's printed algorithms gains.

A cell has means over the seeds: the runs that were chosen and pass, plus the other runs that count in k. Those are the
hopeless ones, and any that fail when the iterations run out. In brackets are the CPU seconds.

The rows with the printed jumps stop after 10,000 iterations, not 60,000, since each iteration reads all the runs. More
could lower a cell's second number, but not its first. The last row also shortens each warm start after the first to
100 iterations, and stops at a gain of under 2%, where the paper leaves its tolerance open.

Capping the warm start gains nothing here, and discarding hopeless runs first costs 2.5 runs on the partly unsafe
system. Both stay for safety.
"""

import argparse
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np

from common import table

from paper_table import RUNS
from robots.paper import SYSTEMS
from trajcert.alarm.value.batch import Batch
from trajcert.alarm.value.network import Network
from trajcert.learn.learner import Outcome, no_progress
from trajcert.learn.legacy.subgradient1 import RunLosses
from trajcert.learn.mlp import Adam, one_thread
from trajcert.learn.set_values import Constraints
from trajcert.learn.stepwise.steps import step_constraints
from trajcert.learn.stepwise.subgradient import Descent, Loss, rate
from trajcert.runs.episode import Episode

ROWS = ("spiral, reach", "spiral, reach_while_avoid", "partly unsafe", "4-D")


class NoMargins(Descent):
    def _rows(self, run: Episode) -> Constraints:
        return super()._rows(run).scaled(room=1e-6)


class NoWeights(Descent):
    set_weight = 1.0

    def _rows(self, run: Episode) -> Constraints:
        rows = super()._rows(run)
        return rows.scaled(weight=1 / rows.weight)


class WorstStep(Descent):
    def _severity(self, rows: Constraints, network: Network) -> float:
        return max(float(rows.excess(network(rows.states)).max()), 0.0)


class FirstInGoal(Descent):
    def _rows(self, run: Episode) -> Constraints:
        return step_constraints(self._spec, run, deep=0.0, every_step=True)


class HopelessToo(Descent):
    def learn(self, warmup: list[Episode], pool: list[Episode], batch: Batch) -> Outcome:
        batch.hopeless = np.zeros_like(batch.hopeless)
        return super().learn(warmup, pool, batch)


class LongWarmStart(Descent):
    warm_steps = 10 * Descent.warm_steps


class PrintedSteps(Descent):
    """Algorithms 1 and 2 with their own jumps, last weights and last worst run. The loss and the stop are ours."""

    most_steps = 10_000  # Each iteration reads all the runs.

    def learn(self, warmup: list[Episode], pool: list[Episode], batch: Batch) -> Outcome:
        rows = {index: self._rows(run) for index, run in enumerate(pool) if not batch.hopeless[index]}
        chosen: list[int] = []
        while True:
            network = self._mlp.network(self._theta)
            failing, left = batch.shortfall(network) > 0, list(rows)
            if self._steps >= self.most_steps or (chosen and not failing[left].any()):
                return Outcome(network, [i for i in chosen if not failing[i]], np.flatnonzero(failing).tolist())
            self._warm_start()
            for position in self._algorithm_1(list(rows.values())):
                chosen.append(left[position])
                del rows[left[position]]

    def _algorithm_1(self, rows: list[Constraints]) -> set[int]:
        theta, everyone, sets = self._theta, RunLosses(self._mlp, rows), Loss(self._mlp, self._sets, [])
        adam, chosen, least = Adam(theta), [], [np.inf]
        while self._steps < self.most_steps:
            self._steps += 1
            losses, (on_sets, shared, _) = everyone.at(theta)[0], sets.at(theta)
            own = max(chosen, key=losses.__getitem__, default=int(losses.argmax()))
            direction = everyone.subgradients(theta, [own])[0] + shared
            rivals = np.flatnonzero((losses >= losses[own]) & (losses > 0))
            slopes = everyone.subgradients(theta, rivals) + shared if len(rivals) else direction[None][:0]
            against = np.flatnonzero((slopes @ direction <= 0).numpy())
            if len(against):
                best = against[losses[rivals[against]].argmax()]
                own, direction = int(rivals[best]), slopes[best]
            if own not in chosen:
                chosen.append(own)
                least = [np.inf]
            least.append(min(least[-1], losses[own] + on_sets))
            if not least[-1] or (len(least) > self.patience + 1 and least[-1] > 0.98 * least[-self.patience - 1]):
                break
            adam.step(direction, rate(len(least)))
        return {*chosen, int(everyone.at(theta)[0].argmax())}


class PrintedStepsAndLoss(PrintedSteps, NoMargins, NoWeights, FirstInGoal):
    patience = 1

    def _warm_start(self) -> None:
        super()._warm_start()
        self.warm_steps = 100  # For the later calls of Algorithm 1, of which there are now hundreds.


VARIANTS = {
    "`subgradient` as it is": Descent,
    "No margins": NoMargins,
    "No weights": NoWeights,
    "The worst run is the one with the worst step": WorstStep,
    "Arrival at the first step in the goal": FirstInGoal,
    "Hopeless runs are jumped to like any other": HopelessToo,
    "A warm start of up to ten times the iterations": LongWarmStart,
    "The printed jumps, with our loss and stop": PrintedSteps,
    "The printed jumps and stop, with no margins or weights": PrintedStepsAndLoss,
}


def measure(task: tuple[str, str, int]) -> tuple[int, int, float]:
    """The two parts of k and the seconds, on the runs that paper_table.py has for this seed."""
    variant, name, seed = task
    system = SYSTEMS[name]
    runs, started = system.runs(RUNS, np.random.default_rng([seed, 3])), time.process_time()
    with one_thread():
        outcome = VARIANTS[variant](system.spec, no_progress).learn([], runs, Batch(system.spec, runs))
    seconds = time.process_time() - started
    return len(outcome.picked), len(outcome.discarded), seconds


def row(variant: str, asked: argparse.Namespace, workers: ProcessPoolExecutor) -> list[str]:
    """One variant on each system."""
    found = list(workers.map(measure, product([variant], asked.rows, range(asked.seeds))))
    systems = np.reshape(found, (len(asked.rows), asked.seeds, 3)).mean(axis=1)
    return [variant, *(f"{chosen:.1f} + {others:.1f} ({seconds:.0f} s)" for chosen, others, seconds in systems)]


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--rows", nargs="+", choices=list(SYSTEMS), default=ROWS)
    parser.add_argument("--jobs", type=int, default=1)
    asked = parser.parse_args()
    with ProcessPoolExecutor(asked.jobs, multiprocessing.get_context("spawn")) as workers:
        table(("Variant", *asked.rows), (row(variant, asked, workers) for variant in VARIANTS))


if __name__ == "__main__":
    main()
