"""The guarantee as a guarantee: how often a certificate's true violation rate is above its risk."""

import argparse
from dataclasses import replace

import numpy as np

from common import Targets, table, variant

import trajcert
from trajcert.certificate.batch import Batch
from trajcert.certificate.bounds import compression_risk
from trajcert.sim.systems import SYSTEMS

RUNS, FRESH, BETA = 60, 20_000, 0.1
CASES = {
    "partly unsafe": SYSTEMS["partly unsafe"],
    "noisy spiral": replace(SYSTEMS["partly unsafe"], noise=0.05),
}
CONDITIONS = {"gauss_newton": "stepwise", "tube": "envelope"}


def row(learner: str, name: str, repeats: int, targets: Targets) -> tuple[object, ...]:
    """Repeated synthesis on new runs. A refusal claims nothing, so it is left out of the share, not counted as met."""
    system = CASES[name]
    spec = variant(system.spec, conditions=CONDITIONS[learner], confidence=1 - BETA)
    fresh, found = Batch(spec, system.runs(FRESH, np.random.default_rng([0, 4]))), []
    for repeat in range(repeats):
        try:
            certificate = trajcert.synthesize(spec, system.runs(RUNS, np.random.default_rng([repeat, 5])))
        except trajcert.NoCertificateError:
            continue
        rate = np.mean(fresh.shortfall(certificate.net) > 0)
        found.append((rate, certificate.risk, compression_risk(certificate.episodes, 0, 1 - BETA)))
    rates, risks, uncounted = np.transpose(found)
    targets.expect(len(found) >= 0.9 * repeats and np.mean(rates > risks) <= BETA, f"{learner}, {name}")
    means = (f"{values.mean():.3f}" for values in (fresh.violates, rates, risks))
    return f"`{learner}`", name, len(found), *means, *(f"{np.mean(rates > bound):.1%}" for bound in (risks, uncounted))


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=200)
    parser.add_argument("--learners", nargs="+", choices=list(CONDITIONS), default=list(CONDITIONS))
    asked, targets = parser.parse_args(), Targets()
    header = ("Learner", "System", "Certificates", "Unsafe runs", "True rate", "Risk", "Above risk", "Were k ignored")
    table(header, (row(learner, name, asked.repeats, targets) for learner in asked.learners for name in CASES))
    targets.finish()


if __name__ == "__main__":
    main()
