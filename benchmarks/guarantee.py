"""The guarantee as a guarantee: how often a certificate's true rate of failed runs is above its risk.

The last column is the same share for a bound that ignores what it must count: k for Theorem 1; and for the rank bound,
the hopeless runs, the given-up ones and all levels but one. It shows that the benchmark can fail.
"""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from common import Targets, table, variant

import trajcert
from robots.paper import SYSTEMS
from trajcert.alarm.value.batch import Batch
from trajcert.certificate.bounds import compression_risk, rank_risk
from trajcert.learn.assignment import assign
from trajcert.learn.learner import Training, no_progress
from trajcert.learn.synthesize import certify
from trajcert.spec.learners import revision_of

RUNS, WARMUP, BETA, BUDGET = 60, 20, 0.1, 0.35
CASES = {
    "partly unsafe": SYSTEMS["partly unsafe"],
    "noisy spiral": replace(SYSTEMS["partly unsafe"], noise=0.05),
}
LEARNERS = ("gauss_newton", "subgradient", "tube", "forecast")


class Case(NamedTuple):
    """One row of the table."""

    learner: str
    system: str
    budget: float | None = None


def trials(case: Case, fresh_runs: int, repeats: range) -> list[tuple[float, float, float, float]]:
    """For each certificate: the share of unsafe runs, its true rate, its risk, and the bound that ignores its counts.

    The rank bound holds whatever the warm-up is, so these repeats share one, as warm-up data, and train on it once.
    """
    system, ranked = CASES[case.system], bool(revision_of(case.learner).levels)
    options = {"learner": case.learner, "risk_budget": case.budget} | ({"warmup": 0} if ranked else {})
    spec = variant(system.spec, conditions="envelope" if ranked else "stepwise", confidence=1 - BETA, synthesis=options)
    fresh = system.runs(fresh_runs, np.random.default_rng([0, 4]))
    batch, peaks, found = Batch(spec, fresh), None, []
    warmup = system.runs(WARMUP, np.random.default_rng([repeats.start, 6]))
    training = Training(spec, warmup, RUNS, no_progress)
    for repeat in repeats:
        runs = system.runs(RUNS, np.random.default_rng([repeat, 5]))
        try:
            certificate = certify(assign(spec, runs, warmup), training) if ranked else trajcert.synthesize(spec, runs)
        except trajcert.NoCertificateError:
            continue
        fails = batch.shortfall(certificate.net) > 0
        if scorer := certificate.scorer:
            if peaks is None:  # They are the same whatever the levels are.
                peaks = np.array([scorer.panel.peaks(run.times, run.states) for run in fresh])
            fails |= (peaks > scorer.limits).any(axis=1)
        n = certificate.episodes
        uncounted = rank_risk(n, 1, 0, 1 - BETA) if ranked else compression_risk(n, 0, 1 - BETA)
        found.append((batch.violates.mean(), fails.mean(), certificate.risk, uncounted))
    return found


def row(case: Case, asked: argparse.Namespace, workers: ProcessPoolExecutor, targets: Targets) -> tuple[object, ...]:
    """Repeated synthesis on new runs. A refusal claims nothing, so it is left out of the share, not counted as met."""
    shares = [range(first, asked.repeats, asked.warmups) for first in range(min(asked.warmups, asked.repeats))]
    found = [trial for share in workers.map(partial(trials, case, asked.fresh), shares) for trial in share]
    unsafe, rates, risks, uncounted = np.transpose(found)
    name = case.system + (f", budget {case.budget}" if case.budget else "")
    targets.expect(len(found) >= 0.9 * asked.repeats and np.mean(rates > risks) <= BETA, f"{case.learner}, {name}")
    means = (f"{values.mean():.3f}" for values in (unsafe, rates, risks))
    return f"`{case.learner}`", name, len(found), *means, *(f"{np.mean(rates > b):.1%}" for b in (risks, uncounted))


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=200)
    parser.add_argument("--learners", nargs="+", choices=LEARNERS, default=LEARNERS)
    parser.add_argument("--warmups", type=int, default=4, help="the repeats of `tube` and `forecast` share so many")
    parser.add_argument("--fresh", type=int, default=20_000, help="runs on which the true rate is measured")
    parser.add_argument("--jobs", type=int, default=1)
    asked, targets = parser.parse_args(), Targets()
    cases = [Case(learner, system) for learner in asked.learners for system in CASES]
    cases += [Case(learner, "noisy spiral", BUDGET) for learner in asked.learners if revision_of(learner).levels]
    header = ("Learner", "System", "Certificates", "Unsafe runs", "True rate", "Risk", "Above risk", "Counts ignored")
    with ProcessPoolExecutor(asked.jobs, multiprocessing.get_context("spawn")) as workers:
        table(header, (row(case, asked, workers, targets) for case in cases))
    targets.finish()


if __name__ == "__main__":
    main()
