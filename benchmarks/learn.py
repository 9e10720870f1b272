"""`trajcert learn` with no spec: which failures of a simulated policy it catches, and its time beside `synthesize`'s.

Every command is a process of its own, with default settings. The policy's recorded and new rollouts are drawn apart.
The times are CPU seconds on the arm's 17 states, in one CSV file. `synthesize` is given the spec that `learn` wrote.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from common import Targets, table

import fault_data
import trajcert
from trajcert.demo.policy import MISHAPS, RECORDED, rollout, rollouts, write_data_set

LEAST_CAUGHT, MOST_TIME, NOISE = 0.8, 1.5, 1.1
NEW_CLEAN, NEW_EACH = 300, 50
"""New rollouts with no mishap, and with each kind."""


def command(*words: object) -> tuple[dict[str, Any], float]:
    """A command's JSON, and the CPU seconds that it took."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    done = subprocess.run(
        [sys.executable, "-m", "trajcert", *map(str, words), "--json"], capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(done.stderr)
    return json.loads(done.stdout), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def policy(folder: Path, seed: int, targets: Targets) -> tuple[object, ...]:
    """Learn from one recording of the policy, and judge new rollouts. Only an alert counts, never the label."""
    old, new = (np.random.default_rng([seed, part]) for part in (1, 2))
    runs = [rollout(new, mishap) for mishap in [None] * NEW_CLEAN + list(MISHAPS) * NEW_EACH]
    write_data_set(folder / "old", rollouts(RECORDED, old))
    write_data_set(folder / "new", runs)
    claimed, _ = command("learn", folder / "old", "-o", folder / "policy.json")
    certificate = trajcert.load_certificate(folder / "policy.json")
    monitor, episodes = trajcert.Monitor(certificate), trajcert.read_episodes(certificate.spec, folder / "new")
    rang = np.array([monitor.judge(run).rang for run in episodes])
    failed, kinds = np.array([not run.success.any() for run in runs]), np.array([str(run.mishap) for run in runs])
    caught, false = rang[failed].mean(), rang[~failed].mean()
    targets.expect(caught >= LEAST_CAUGHT, f"seed {seed}: {LEAST_CAUGHT} of new failures caught")
    targets.expect(caught >= claimed["caught"]["at_least"], f"seed {seed}: as many caught as claimed")
    targets.expect(false <= claimed["false_alarm_risk"], f"seed {seed}: false alarms within `false_alarm_risk`")
    shares = *(rang[failed & (kinds == kind)].mean() for kind in MISHAPS), caught, claimed["caught"]["at_least"]
    return seed, *(f"{share:.2f}" for share in shares), f"{false:.1%}", f"{claimed['false_alarm_risk']:.1%}"


def timing(folder: Path, sizes: Sequence[int], cache: Path | None, targets: Targets) -> None:
    """Both commands on the first size, and `learn` alone on the others."""
    spec, healthy, _ = fault_data.stored("arm", cache)
    if max(sizes) > len(healthy):
        healthy = fault_data.load("arm", healthy=max(sizes), each_fault=0).healthy
    header, seconds, rows = ",".join(("episode", "t", *spec.names)), [], []
    for size in sizes:
        data = folder / f"arm{size}.csv"
        runs = [np.c_[np.full(len(run.times), n), run.times, run.states] for n, run in enumerate(healthy[:size])]
        np.savetxt(data, np.vstack(runs), "%.7g", ",", header=header, comments="")
        answer, own = command("learn", data, "-o", data.with_suffix(".json"))
        seconds.append(own)
        beside, growth = ("-", "-"), own / seconds[0]
        if size == sizes[0]:
            _, plain = command("synthesize", answer["spec"], data, "-o", folder / "plain.json")
            targets.expect(own <= MOST_TIME * plain, f"`learn` takes at most {MOST_TIME} times `synthesize`'s time")
            beside = f"{plain:.1f}", f"{own / plain:.2f}"
        elif size > sizes[0]:
            targets.expect(
                growth <= NOISE * size / sizes[0], f"`learn` on {size} runs: growing no faster than the data"
            )
        states = len(trajcert.load_spec(answer["spec"]).state)
        rows.append((size, states, f"{own:.1f}", *beside, f"{growth:.2f}"))
    table(("Runs", "States", "`learn`, CPU s", "`synthesize`, CPU s", "Ratio", "Growth of `learn`"), rows)


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3, help="recordings of the policy")
    parser.add_argument("--sizes", nargs="*", type=int, default=[300, 600, 1200], help="runs of the arm to time")
    parser.add_argument("--cache", type=Path, metavar="DIR", help="as for faults.py")
    asked, targets = parser.parse_args(), Targets()
    with tempfile.TemporaryDirectory() as folder:
        if asked.seeds:
            header = "Seed", *map(str.capitalize, MISHAPS), "Caught", "Claimed", "False alarms", "Claimed"
            table(header, (policy(Path(folder, str(seed)), seed, targets) for seed in range(asked.seeds)))
        if asked.sizes:
            timing(Path(folder), asked.sizes, asked.cache, targets)
    targets.finish()


if __name__ == "__main__":
    main()
