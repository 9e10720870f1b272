"""The convex method of Nejati et al. beside ours, on the DC motor and the 4-D system.

V is at most gamma on the initial set, and at least a higher lambda on the unsafe set. On 4-D its coefficients are
within +-0.4, and each slope behind the estimate of L is the worst over all such V. The square root's unbounded slope
matters only within about 1e-7 of x1 = 0, so the samples miss it.

The confidence on 4-D is the chance that at least 19 pairs, one for each variable of the program, fall within
r = -eta / L of a corner of the domain [-2, 2]^4. That is a sixteenth of a ball, a share of pi^2 r^4 / 8192. The columns
for more pairs assume that eta stays as it is, though more pairs can only raise it.
"""

import time
from dataclasses import replace

import numpy as np

from common import Targets, table

import lipschitz
import trajcert
from convex_method import BETA, FOUR, MOTOR, MOTOR_LIPSCHITZ, Program
from trajcert.spec.base import Array

RUNS, FOUR_PAIRS, PAPER_PAIRS = 1000, 300_000, 1e19


def motor(rng: np.random.Generator) -> None:
    """The baseline is charged the fewest samples that pass, and that solve alone."""
    pairs = 10_000
    while True:
        started = time.perf_counter()
        eta = MOTOR.solve(pairs, rng).eta
        theirs = time.perf_counter() - started
        if MOTOR.confidence(eta, MOTOR_LIPSCHITZ, pairs) >= 1 - BETA:
            break
        pairs = round(1.05 * pairs)
    runs = MOTOR.system.runs(RUNS, rng)
    trajcert.synthesize(MOTOR.system.spec, runs[:50])  # Imports.
    started = time.perf_counter()
    risk = trajcert.synthesize(MOTOR.system.spec, runs).risk
    ours = time.perf_counter() - started
    rows = [
        ("convex", f"{pairs:,} state pairs from all of X", f"{theirs:.2f}", f"every run is safe (eta = {eta:.4f})"),
        ("`gauss_newton`", f"{RUNS:,} runs from I", f"{ours:.2f}", f"risk {risk:.4f}"),
    ]
    table(("Method", "Samples", "Seconds", "Claim, with 99% confidence"), rows)


def four_lipschitz(rng: np.random.Generator, targets: Targets) -> float:
    """The estimate for the 4-D system, shown beside those for two functions whose constants are known."""

    def sines(x: Array, y: Array) -> Array:
        return abs((np.sin(x) - np.sin(y)).sum(axis=1))

    def estimate(change: lipschitz.Change, program: Program) -> float:
        sets = program.system.spec.geometry
        return lipschitz.estimate(change, sets.low, sets.high, rng)

    # The motor's steepest V has every weight at its limit, and the gradient (1, 1.25) at the corner (0.5, 1).
    known = [
        ("sin x1 + ... + sin x4", 2.0, estimate(sines, FOUR)),
        (f"DC motor (given as {MOTOR_LIPSCHITZ})", np.hypot(1, 1.25), estimate(MOTOR.change, MOTOR)),
    ]
    for name, true, found in known:
        targets.expect(abs(found / true - 1) <= 0.05, f"{name}: the estimate is within 5%")
    constant = estimate(FOUR.change, FOUR)
    rows = [(name, f"{true:.3f}", f"{found:.3f}") for name, true, found in known]
    table(("Lipschitz constant of", "True", "Estimate"), [*rows, ("4-D", "infinite", f"{constant:.3f}")])
    return constant


def four(constant: float, rng: np.random.Generator) -> None:
    """The baseline for the system's horizon and for two shorter ones, all on the same samples, and then ours."""

    def row(steps: int) -> tuple[object, ...]:
        program, started = replace(FOUR, steps=steps), time.perf_counter()
        eta = program.solve(FOUR_PAIRS, np.random.default_rng(7)).eta
        return (
            steps,
            f"{eta + 0.0:.4f}",
            f"{time.perf_counter() - started:.1f}",
            *(f"{program.confidence(eta, constant, pairs):.2g}" for pairs in (FOUR_PAIRS, PAPER_PAIRS)),
            f"{program.pairs_needed(eta, constant):.1e}",
        )

    spec, runs = FOUR.system.spec, FOUR.system.runs(RUNS, rng)
    header = ("Steps", "eta", "Seconds", "Confidence", "Confidence with 1e19 pairs", "Pairs for 99%")
    table(header, map(row, (spec.steps, 10, 2)))
    started = time.perf_counter()
    risk = trajcert.synthesize(spec, runs).risk
    print(f"\n`gauss_newton`: risk {risk:.4f} at confidence {spec.confidence} in {time.perf_counter() - started:.2f} s")
    states = np.array([run.states for run in runs])
    outside = ((states < spec.geometry.low) | (states > spec.geometry.high)).any(axis=2)
    print(f"Runs that have left X within 10 steps: {outside[:, :11].any(axis=1).mean():.1%}")


def main() -> None:
    """Run the benchmark."""
    rng, targets = np.random.default_rng(7), Targets()
    motor(rng)
    four(four_lipschitz(rng, targets), rng)
    targets.finish()


if __name__ == "__main__":
    main()
