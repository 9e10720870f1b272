"""What `trajcert logbook` says: whether the bound from service holds, and whether trends find wear and nothing else."""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from common import Targets, table

import trajcert
from cache import cached
from logbook_helpers import line
from robots.warehouse import SPEC, missions
from service_helpers import HISTORIES, ever_wrong, write_robot
from trajcert.monitor.logbook.service import Service
from trajcert.runs.rests import Course

SHIFT, SHIFTS = 400, 10
COMMON = 0.1
"""Alerts are common once they come in this share of a shift's missions."""


def judged(certificate, seed, frictions):
    """What a logbook's line has of each mission."""
    scorer, monitor, found = certificate.scorer, trajcert.Monitor(certificate), []
    for number, friction in enumerate(frictions):
        (run,) = missions(1, [*seed, number], friction)
        shares = scorer.panel.peaks(run.times, run.states, run.rests) / scorer.limits
        status, awake = monitor.judge(run), Course.of(SPEC, run.times, run.rests).awake
        found.append(
            {name: getattr(status, name) for name in ("verdict", "check", "signal", "severe_time")}
            | {
                "seconds": run.end,
                "means": dict(zip(SPEC.names, run.states[awake].mean(axis=0).tolist(), strict=True)),
                "shares": {name: shares[scorer.panel.axes == axis].max() for axis, name in enumerate(SPEC.names)},
            }
        )
    return found


def named(runs):
    """The signals that the trends name, in their order."""
    lines = [line(number, **run) for number, run in enumerate(runs, 1)]
    with tempfile.TemporaryDirectory() as folder:
        service = Service([write_robot(Path(folder), lines, {lines[0].digest: SPEC})], 0.999)
    return [trend.signal.name for trend in service.trends]


def bound_rows(targets):
    """For each kind of history, how often each bound was ever wrong."""
    for kind in HISTORIES:
        service, clopper_pearson = ever_wrong(kind, 4000, 3000, 0.95, np.random.default_rng(1))
        targets.expect(service <= 0.05, f"the bound holds for failures that are {kind}")
        yield kind, f"{service:.1%}", f"{clopper_pearson:.1%}"


def wear_rows(targets, certificate, options):
    """For each robot whose friction grows evenly, the shifts in which it is named and in which alerts are common."""
    for growth in options.growths:
        frictions = np.linspace(1, 1 + growth, SHIFT * SHIFTS)
        seed = [options.seed, 1, round(100 * growth)]
        runs = cached(options.cache, f"wear-{seed}", lambda: judged(certificate, seed, frictions))  # noqa: B023
        rates = np.array([run["verdict"] != "ok" for run in runs]).reshape(SHIFTS, SHIFT).mean(axis=1)
        common = next((shift for shift, rate in enumerate(rates, 1) if rate >= COMMON), SHIFTS + 1)
        names = [named(runs[: shift * SHIFT]) for shift in range(1, SHIFTS + 1)]
        found = next((shift for shift, own in enumerate(names, 1) if "current" in own), SHIFTS + 1)
        targets.expect(found < common, f"with {growth:.0%} more friction, `current` is named before alerts are common")
        then = (f"{rates[found - 1]:.1%}", ", ".join(names[found - 1])) if found <= SHIFTS else ("", "")
        yield f"{growth:.0%}", *(shift if shift <= SHIFTS else "never" for shift in (found, common)), *then


def steady_rows(targets, certificate, options):
    """How many looks at a robot with no wear name a signal."""
    seed, rng = [options.seed, 2], np.random.default_rng(options.seed)
    runs = cached(options.cache, f"steady-{seed}", lambda: judged(certificate, seed, np.ones(SHIFT * SHIFTS)))
    loads = np.argsort([run["means"]["load"] for run in runs])

    def with_changing_loads(shifts):
        """Each shift leans to light or to heavy loads: its runs' ranks by load have a beta distribution."""
        leanings = np.repeat(np.exp(rng.uniform(-0.5, 0.5, shifts)), SHIFT)
        return loads[(rng.beta(leanings, 1 / leanings) * (len(runs) - 1)).astype(int)]

    lengths = [1 + look % SHIFTS for look in range(options.looks)]
    for title, orders, most in (
        ("as they came", [np.arange(shifts * SHIFT) for shifts in range(1, SHIFTS + 1)], 0),
        ("shuffled", [rng.permutation(len(runs))[: shifts * SHIFT] for shifts in lengths], 0.01),
        ("loads change by the shift", list(map(with_changing_loads, lengths)), 0.05),
    ):
        wrong = sum(bool(named([runs[place] for place in order])) for order in orders)
        targets.expect(wrong <= most * len(orders), f"no trend in steady missions: {title}")
        yield title, len(orders), wrong


def main():
    """Print the three tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--growths", type=float, nargs="*", default=[0.5, 1.0], help="friction gained in ten shifts")
    parser.add_argument("--looks", type=int, default=100)
    parser.add_argument("--cache", type=Path, help="a folder that keeps the certificate and the judged missions")
    options, targets = parser.parse_args(), Targets()
    table(["Failures", "From service", "Clopper-Pearson"], bound_rows(targets))
    learned = [options.seed, 0]
    certificate = cached(options.cache, f"alarm-{learned}", lambda: trajcert.synthesize(SPEC, missions(300, learned)))
    header = ["Friction grows by", "Named after shift", "Alerts common in shift", "Alerts when named", "Named"]
    table(header, wear_rows(targets, certificate, options))
    table(["Steady missions", "Looks", "With a trend"], steady_rows(targets, certificate, options))
    targets.finish()


if __name__ == "__main__":
    main()
