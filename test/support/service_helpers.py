"""Made-up service: logbooks, and histories in which the true chance of each failure is known."""

from functools import reduce

import numpy as np
from scipy import special

from trajcert.certificate.bounds import service_risk
from trajcert.monitor.logbook.format import TOTALS, Counts, Line, Totals, encode_line, spec_path

HISTORIES = {
    "independent": lambda failed_before, age: np.full(len(failed_before), 0.01),
    "in bursts": lambda failed_before, age: np.where(failed_before, 0.7, 0.003),
    "wearing": lambda failed_before, age: np.full(len(failed_before), 0.002 + 0.03 * age**2),
}
"""A run's chance to fail, by whether the one before did, and by the share of the history that is over."""


def ever_wrong(kind, histories, runs, confidence, rng):
    """The shares of histories in which a bound, read after every run, was ever below the mean chance so far.

    The first is of the bound from service, and the second of Clopper-Pearson.
    """
    totals = np.array([service_risk(runs, count, confidence) * runs for count in range(runs + 1)])
    failed, counts, chances = np.zeros(histories, bool), np.zeros(histories, int), np.zeros(histories)
    wrong = np.zeros((2, histories), bool)
    for run in range(1, runs + 1):
        chance = HISTORIES[kind](failed, run / runs)
        failed = rng.random(histories) < chance
        counts, chances = counts + failed, chances + chance
        wrong |= [chances > totals[counts], special.bdtr(counts, run, chances / run) < 1 - confidence]
    return wrong.mean(axis=1)


def logged_run(number, **fields):
    """The line of a run that was ok, unless the fields say otherwise."""
    usual = {"started": 1.79e9 + 216 * number, "seconds": 36.0, "certificate": "dock", "digest": "a" * 64}
    return Line(number=number, **usual | fields)


def write_lines(folder, lines, specs=None, id=None, gone=0):
    """A logbook with these lines, less the first `gone`. `specs` are by digest."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / TOTALS).write_bytes(Totals(id=id or folder.name, counts=reduce(Counts.plus, lines, Counts())).encoded())
    (folder / "lines-1.jsonl").write_bytes(b"".join(map(encode_line, lines[gone:])))
    for digest, spec in (specs or {}).items():
        spec_path(folder, digest).write_text(spec.model_dump_json(by_alias=True))
    return folder
