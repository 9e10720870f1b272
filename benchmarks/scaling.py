"""Time and memory of synthesis as the number of runs grows."""

import gc
import timeit
import tracemalloc

import numpy as np

from common import Targets, table

import trajcert
from robots.paper import SYSTEMS

SIZES = (1000, 10_000, 100_000)
NOISE = 1.05
"""Linear growth is a ratio of exactly 10, which a measurement may pass by a little."""


def measure(name: str, size: int) -> tuple[float, float, float]:
    """The risk, the median seconds, and the peak megabytes that Python and NumPy take beyond the runs themselves."""
    system = SYSTEMS[name]
    runs = system.runs(size, np.random.default_rng([size, 6]))
    seconds = float(np.median(timeit.repeat(lambda: trajcert.synthesize(system.spec, runs), gc.enable, number=1)))
    tracemalloc.start()  # It slows Python down, so the time is taken without it.
    risk = trajcert.synthesize(system.spec, runs).risk
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return risk, seconds, peak


def main() -> None:
    """Run the benchmark."""
    targets, rows = Targets(), []
    measure("DC motor", 50)  # Imports.
    for name in ("spiral, safety", "spiral, reach_while_avoid", "partly unsafe"):
        before = None
        for size in SIZES:
            risk, seconds, peak = measure(name, size)
            growth = (seconds / before[0], peak / before[1]) if before else ()
            ratios = [f"{ratio:.1f}" for ratio in growth] or ["-", "-"]
            rows.append((name, f"{size:,}", f"{risk:.5f}", f"{seconds:.2f}", ratios[0], f"{peak:.0f}", ratios[1]))
            targets.expect(all(ratio <= 10 * NOISE for ratio in growth), f"{name}, {size:,} runs: no faster than N")
            before = seconds, peak
    table(("System", "Runs", "Risk", "Seconds", "Growth", "Peak MB", "Growth"), rows)
    targets.finish()


if __name__ == "__main__":
    main()
