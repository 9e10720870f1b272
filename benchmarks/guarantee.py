"""The guarantee as a guarantee: how often a certificate's true rate of failed runs is above its risk.

The last column is the same share for a bound that ignores what it must count: k for Theorem 1; and for the rank bound,
the hopeless runs, the given-up ones and all levels but one. It shows that the benchmark can fail.

A second table has the runs that `forecast` sets aside as odd, and which of its two fences applied. A third
has the claims of `trajcert learn` on labelled runs, from guarantee_labels.py.
"""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from common import Targets, table, variant

import trajcert
from guarantee_labels import labels
from robots.paper import SYSTEMS, System
from trajcert.alarm.value.batch import Batch
from trajcert.certificate.bounds import compression_risk, rank_risk
from trajcert.learn.assignment import Assignment, assign
from trajcert.learn.envelope.forecast import CROWD
from trajcert.learn.learner import Outcome, Training, no_progress
from trajcert.learn.replay import replay
from trajcert.learn.synthesize import certify
from trajcert.runs.episode import Episode
from trajcert.spec.learners import revision_of

RUNS, WARMUP, BETA, BUDGET = 60, 35, 0.1, 0.35
CASES = {
    "partly unsafe": SYSTEMS["partly unsafe"],
    "noisy spiral": replace(SYSTEMS["partly unsafe"], noise=0.05),
}


@dataclass(frozen=True)
class Mixed(System):
    """A share of the runs is `odd`, with a glitch that is small or large; or of a `second`, noisier kind."""

    odd: float = 0.0
    second: float = 0.0

    def runs(self, count: int, rng: np.random.Generator) -> list[Episode]:
        plain, noisier = (System(self.spec, self.step, self.noise * times).runs(count, rng) for times in (1, 4))
        runs = [other if rng.random() < self.second else run for run, other in zip(plain, noisier, strict=True)]
        return [self.glitched(run, rng, 5) if rng.random() < self.odd else run for run in runs]

    def glitched(self, run: Episode, rng: np.random.Generator, least: float) -> Episode:
        """The run with one value off, by between `least` and 400 times the noise."""
        states = run.states.copy()
        states[rng.integers(10, len(states)), 1] += self.noise * least * (400 / least) ** rng.random()
        return Episode(run.times, states, run.id)


SAFE = Mixed(variant(SYSTEMS["spiral, safety"].spec, horizon=50), SYSTEMS["spiral, safety"].step, 0.01)
MIXED = {f"{share:.0%} glitches": replace(SAFE, odd=share) for share in (0.02, 0.07, 0.2)}
MIXED["two kinds"] = replace(SAFE, second=0.3)
LEARNERS = ("gauss_newton", "subgradient", "tube", "forecast")


class Case(NamedTuple):
    """One row of the table."""

    learner: str
    system: str
    budget: float | None = None

    @property
    def name(self) -> str:
        """The system, with the budget."""
        return self.system + (f", budget {self.budget}" if self.budget else "")


class Trial(NamedTuple):
    """One certificate, or the means over many."""

    unsafe: float
    rate: float
    risk: float
    above: float
    above_uncounted: float
    odd_warmup: float
    odd: float
    near: float
    replayed: float


def replays(certificate: trajcert.Certificate, assignment: Assignment, training: Training) -> bool:
    """Whether the warm-up and the counted runs alone give the same V and limits, bit for bit."""
    roles = [certificate.runs[index].role for index in assignment.positions("satisfied")]
    picked, discarded = ([i for i, own in enumerate(roles) if own == role] for role in ("picked", "discarded"))
    return replay(training, assignment, Outcome(certificate.net, picked, discarded, certificate.checks)).kind == "exact"


def trials(case: Case, fresh_runs: int, repeats: range) -> list[Trial]:
    """The rank bound holds whatever the warm-up is, so its repeats share one, as warm-up data, and train on it once."""
    system, ranked = (CASES | MIXED)[case.system], bool(revision_of(case.learner).levels)
    options = {"learner": case.learner, "risk_budget": case.budget} | ({"warmup": 0} if ranked else {})
    spec = variant(system.spec, conditions="envelope" if ranked else "stepwise", confidence=1 - BETA, synthesis=options)
    fresh = system.runs(fresh_runs, np.random.default_rng([0, 4]))
    batch, peaks, found = Batch(spec, fresh), None, []
    rng = np.random.default_rng([repeats.start, 6])
    if isinstance(system, Mixed) and system.odd:  # With more, they would be a kind of run, and N would have no odd one.
        first, *warmup = SAFE.runs(WARMUP, rng)
        warmup.append(system.glitched(first, rng, 100))
    else:
        warmup = system.runs(WARMUP, rng)
    training = Training(spec, warmup, RUNS, no_progress)
    for repeat in repeats:
        runs = system.runs(RUNS, np.random.default_rng([repeat, 5]))
        try:
            assignment = assign(spec, runs, warmup) if ranked else None
            certificate = certify(assignment, training) if assignment else trajcert.synthesize(spec, runs)
        except trajcert.NoCertificateError:
            continue
        fails = batch.shortfall(certificate.net) > 0
        if scorer := certificate.scorer:
            if peaks is None:  # They are the same whatever the levels are.
                peaks = np.array([scorer.panel.peaks(run.times, run.states) for run in fresh])
            fails |= (peaks > scorer.limits).any(axis=1)
        n, rate, risk = certificate.episodes, fails.mean(), certificate.risk
        uncounted = rank_risk(n, 1, 0, 1 - BETA) if ranked else compression_risk(n, 0, 1 - BETA)
        odd = (
            len(certificate.odd_runs("warmup")),
            len(certificate.odd_runs("discarded")),
            len(certificate.odd_runs("discarded")) >= CROWD,
        )
        replayed = replays(certificate, assignment, training) if assignment else np.nan
        found.append(Trial(batch.violates.mean(), rate, risk, rate > risk, rate > uncounted, *odd, replayed))
    return found


def row(
    case: Case, asked: argparse.Namespace, workers: ProcessPoolExecutor, targets: Targets, results: dict[Case, Trial]
) -> tuple[object, ...]:
    """Repeated synthesis on new runs. A refusal claims nothing, so it is left out of the share, not counted as met."""
    shares = [range(first, asked.repeats, asked.warmups) for first in range(min(asked.warmups, asked.repeats))]
    found = [trial for share in workers.map(partial(trials, case, asked.fresh), shares) for trial in share]
    results[case] = mean = Trial(*np.mean(found, axis=0))
    targets.expect(len(found) >= 0.9 * asked.repeats and mean.above <= BETA, f"{case.learner}, {case.name}")
    targets.expect(np.isnan(mean.replayed) or mean.replayed == 1, f"replay of {case.learner}, {case.name}")
    figures = *(f"{value:.3f}" for value in mean[:3]), f"{mean.above:.1%}", f"{mean.above_uncounted:.1%}"
    return f"`{case.learner}`", case.name, len(found), *figures


def show_fences(results: dict[Case, Trial], targets: Targets) -> None:
    """The second table. Its targets make sure that the cases reach what they are meant to test."""
    table(
        ("System", "Odd in the warm-up", "Odd in N", "Near fence", "Exact replays"),
        (
            (case.name, f"{mean.odd_warmup:.1f}", f"{mean.odd:.1f}", f"{mean.near:.0%}", f"{mean.replayed:.0%}")
            for case, mean in results.items()
        ),
    )
    odd = [mean for case, mean in results.items() if case.system in MIXED and MIXED[case.system].odd]
    targets.expect(all(mean.odd_warmup and mean.odd for mean in odd), "odd runs in the warm-up and in N")
    targets.expect(min(mean.near for mean in odd) < 0.5 < max(mean.near for mean in odd), "both fences apply")
    targets.expect(results[Case("forecast", "two kinds")].odd < 1, "a second kind of good run is not odd")


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=200)
    parser.add_argument("--learners", nargs="*", choices=LEARNERS, default=LEARNERS, help="none for `learn` alone")
    parser.add_argument("--no-labels", action="store_true", help="leave out `learn`")
    parser.add_argument("--warmups", type=int, default=4, help="the repeats of `tube` and `forecast` share so many")
    parser.add_argument("--fresh", type=int, default=20_000, help="runs on which the true rate is measured")
    parser.add_argument("--jobs", type=int, default=1)
    asked, targets = parser.parse_args(), Targets()
    cases = [Case(learner, system) for learner in asked.learners for system in CASES]
    cases += [Case(learner, "noisy spiral", BUDGET) for learner in asked.learners if revision_of(learner).levels]
    if "forecast" in asked.learners:
        cases += [*(Case("forecast", system) for system in MIXED), Case("forecast", "7% glitches", BUDGET)]
    results: dict[Case, Trial] = {}
    header = ("Learner", "System", "Certificates", "Unsafe runs", "True rate", "Risk", "Above risk", "Counts ignored")
    with ProcessPoolExecutor(asked.jobs, multiprocessing.get_context("spawn")) as workers:
        if cases:
            table(header, (row(case, asked, workers, targets, results) for case in cases))
        if own := {case: mean for case, mean in results.items() if case.learner == "forecast"}:
            show_fences(own, targets)
        if not asked.no_labels:
            labels(asked.repeats, asked.warmups, asked.fresh, workers, targets)
    targets.finish()


if __name__ == "__main__":
    main()
