"""The guarantee of `trajcert learn` on labelled runs: how often each of its three claims is untrue.

Each repeat writes a table, from which `learn`'s own code drafts the spec. The claims hold whatever the warm-up is, so
some repeats share one. Their drafts must then be the same, which lets them share the training too.

Beside each claim is a wrong one, to show that the benchmark can fail: a `risk` that ignores the labelled failures, a
`false_alarm_risk` that ignores all levels but one, and the share of failures caught with no allowance for chance.
"""

import tempfile
from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.stats import binom

from common import Targets, table, variant

import trajcert
from trajcert import Certificate, Episode
from trajcert.alarm.value.batch import Batch
from trajcert.certificate.bounds import rank_risk
from trajcert.learn.assignment import assign
from trajcert.learn.audit import audit
from trajcert.learn.learner import Training, no_progress
from trajcert.learn.synthesize import certify
from trajcert.runs.selection import prepare, warmup_positions
from trajcert.spec.model import Spec
from trajcert.survey.proposal import propose

RUNS, FAILING, BETA = 150, 0.3, 0.1
CHANCE = 0.01
"""A true bound may be wrong in a share BETA of the repeats. It is rejected if its count is less likely than this."""
CLAIMS = "risk", "false_alarm_risk", "caught.at_least"
COMPARED = 50
"""The fresh runs of each label on which the quick verdicts are compared with the monitor's."""


class Trial(NamedTuple):
    """One certificate. The first three have a value for each of the claims."""

    true: tuple[float, ...]
    claimed: tuple[float, ...]
    wrong: tuple[float, ...]
    same_draft: bool


def move(rng: np.random.Generator, succeeds: bool) -> Episode:
    """A move to a target. A failed one is knocked aside, by anything from a third of the noise to 100 times it."""
    times = 0.1 * np.arange(rng.integers(20, 26))
    target, noise = rng.uniform(0.8, 1.2), 0.01
    states = target * np.c_[1 - np.exp(-times), np.exp(-times)] + rng.normal(0, noise, (len(times), 2))
    if not succeeds:
        states[rng.integers(5, 15) :, 0] += rng.choice((-1, 1)) * noise * 10 ** rng.uniform(-0.5, 2)
    return Episode(times, states, outcome=succeeds)


def moves(count: int, rng: np.random.Generator) -> list[Episode]:
    """Independent runs, of which some fail."""
    return [move(rng, rng.random() >= FAILING) for _ in range(count)]


def write(path: Path, runs: Sequence[Episode]) -> None:
    """A table with a label, and a reward that gives it away."""
    rows = [
        np.c_[np.full(len(run.times), number), run.times, run.states, np.full((len(run.times), 2), run.outcome)]
        for number, run in enumerate(runs)
    ]
    np.savetxt(path, np.vstack(rows), "%.9g", ",", header="episode,t,x,v,success,reward", comments="")


def drafted(path: Path) -> tuple[Spec, list[Episode]]:
    """The spec that `learn` drafts for a table, at this benchmark's confidence, and the runs that it finds."""
    proposal = propose(path)
    return variant(proposal.spec, confidence=1 - BETA), proposal.reading.episodes


class Truth:
    """Fresh runs of one label. Their peak scores are the same whatever the levels are, so they are computed once."""

    def __init__(self, certificate: Certificate, count: int, succeeds: bool) -> None:
        rng, spec = np.random.default_rng([succeeds, 7]), certificate.spec
        self._runs = [move(rng, succeeds).within(spec) for _ in range(count)]
        self._batch = Batch(spec, [Episode(run.times, run.states, outcome=True) for run in self._runs])
        self._peaks = np.array([certificate.scorer.panel.peaks(run.times, run.states) for run in self._runs])

    def alerts(self, certificate: Certificate) -> np.ndarray:
        """Which of them ring."""
        return (self._batch.shortfall(certificate.net) > 0) | (self._peaks > certificate.scorer.limits).any(axis=1)

    def agrees(self, certificate: Certificate) -> bool:
        """Whether the monitor says the same of the first few."""
        monitor = trajcert.Monitor(certificate)
        return [monitor.judge(run).rang for run in self._runs[:COMPARED]] == self.alerts(certificate)[
            :COMPARED
        ].tolist()


def trials(fresh: int, repeats: range) -> tuple[list[Trial], bool]:
    """Some repeats with one warm-up, and whether the last one's `audit` and verdicts are as they should be."""
    first, found = moves(RUNS, np.random.default_rng([repeats.start, 8])), []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "moves.csv")
        write(path, first)
        shared, _ = drafted(path)
        kept, training = warmup_positions(shared, RUNS), None
        for repeat in repeats:
            new = moves(RUNS, np.random.default_rng([repeat, 9]))
            write(path, [(first if row in kept else new)[row] for row in range(RUNS)])
            spec, runs = drafted(path)
            assignment, same = assign(spec, prepare(spec, runs)), spec == shared
            retrain = training is None or not same
            training = Training.of(spec, assignment, no_progress) if retrain else training
            made, shared = certify(assignment, training), spec
            if retrain:
                truths = [Truth(made, fresh, succeeds) for succeeds in (True, False)]
            false, caught = (truth.alerts(made).mean() for truth in truths)
            failures = sum(run.outcome is False for run in assignment.pool)
            wrong = (
                rank_risk(made.episodes, made.levels, made.hopeless - failures, 1 - BETA),
                rank_risk(made.episodes - failures, 1, 0, 1 - BETA),
                made.caught.alerted / made.caught.tried,
            )
            claimed = made.risk, made.false_alarm_risk, made.caught.at_least
            found.append(Trial((FAILING + (1 - FAILING) * false, false, caught), claimed, wrong, same))
    return found, audit(made, runs).reproduced and all(truth.agrees(made) for truth in truths)


def labels(repeats: int, warmups: int, fresh: int, workers: Executor, targets: Targets) -> None:
    """The table of the three claims."""
    shares = [range(first, repeats, warmups) for first in range(min(warmups, repeats))]
    each, replayed = zip(*workers.map(partial(trials, fresh), shares), strict=True)
    true, claimed, wrong, same = map(np.array, zip(*(trial for own in each for trial in own), strict=True))
    allowed, rows = binom.isf(CHANCE, repeats, BETA), []
    for column, (claim, sign) in enumerate(zip(CLAIMS, (1, 1, -1), strict=True)):
        ours, others = ((sign * (true - bound)[:, column] > 0).sum() for bound in (claimed, wrong))
        targets.expect(ours <= allowed, f"`learn`: `{claim}` holds")
        targets.expect(others > allowed, f"`learn`: a wrong `{claim}` is found out")
        means = (f"{values[:, column].mean():.3f}" for values in (true, claimed))
        rows.append((f"`{claim}`", repeats, *means, f"{ours / repeats:.1%}", f"{others / repeats:.1%}"))
    table(("Claim of `learn`", "Certificates", "True share", "Claimed", "Untrue", "A wrong bound, untrue"), rows)
    print(f"\nDrafts as from the warm-up alone: {same.sum()} of {repeats}. Replayed: {sum(replayed)} of {len(shares)}.")
    targets.expect(same.all(), "`learn`: the draft follows from the warm-up alone")
    targets.expect(all(replayed), "`learn`: `audit` replays the certificate, and the monitor agrees with its verdicts")
