"""The convex method of Nejati et al. on the DC motor, as the paper restates it, beside ours."""

import math
import time

import numpy as np
from scipy import optimize, special

from common import table

import trajcert
from trajcert.sim.systems import SYSTEMS

MOTOR = SYSTEMS["DC motor"]
VARIABLES, LIPSCHITZ, BETA = 7, 1.67, 0.01


def least_eta(pairs: int, rng: np.random.Generator) -> float:
    """The linear program over V = x'Px + c, the levels gamma and lambda, and eta."""
    sets = MOTOR.spec.geometry
    states = rng.uniform(sets.low, sets.high, (pairs, 2))

    def terms(x: np.ndarray) -> np.ndarray:
        return np.column_stack([x[:, 0] ** 2, 2 * x[:, 0] * x[:, 1], x[:, 1] ** 2, np.ones(len(x))])

    def rows(of_v: np.ndarray, gamma: float, lambda_: float) -> np.ndarray:
        return np.column_stack([of_v, np.tile([gamma, lambda_, -1], (len(of_v), 1))])

    constraints = np.vstack(
        [
            rows(terms(states[sets.initial.contains(states)]), -1, 0),
            rows(-terms(states[sets.unsafe.contains(states)]), 0, 1),
            rows(np.zeros((1, 4)), 1, -1),
            rows(terms(MOTOR.step(states.T).T) - terms(states), 0, 0),
        ]
    )
    bounds = [(-0.5, 0.5), (-0.25, 0.25), (-0.5, 0.5), (-0.5, 0.5), *[(None, None)] * 3]
    return float(optimize.linprog(np.eye(VARIABLES)[-1], constraints, np.zeros(len(constraints)), bounds=bounds).fun)


def slack(pairs: int) -> float:
    """L / kappa(eps): how far below zero eta must be for so many samples to cover the whole domain."""
    eps = special.betainccinv(VARIABLES, pairs - VARIABLES + 1, BETA)
    return LIPSCHITZ * math.sqrt(1.44 * eps / math.pi)


def main() -> None:
    """Run the benchmark. The baseline is charged the fewest samples that pass, and that solve alone."""
    rng, pairs = np.random.default_rng(7), 10_000
    while True:
        started = time.perf_counter()
        eta = least_eta(pairs, rng)
        theirs = time.perf_counter() - started
        if eta + slack(pairs) <= 0:
            break
        pairs = round(1.05 * pairs)
    runs = MOTOR.runs(1000, rng)
    trajcert.synthesize(MOTOR.spec, runs[:50])  # Imports.
    started = time.perf_counter()
    risk = trajcert.synthesize(MOTOR.spec, runs).risk
    ours = time.perf_counter() - started
    rows = [
        ("convex", f"{pairs:,} state pairs from all of X", f"{theirs:.2f}", f"every run is safe (eta = {eta:.4f})"),
        ("`gauss_newton`", f"{len(runs):,} runs from I", f"{ours:.2f}", f"risk {risk:.4f}"),
    ]
    table(("Method", "Samples", "Seconds", "Claim, with 99% confidence"), rows)


if __name__ == "__main__":
    main()
