"""Made-up service: logbooks, and histories in which the true chance of each failure is known."""

import numpy as np
from scipy import special

from logbook_helpers import write_lines
from trajcert.certificate.bounds import service_risk
from trajcert.monitor.logbook.format import TOTALS, encode_line, lines_files, read_totals, spec_path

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


def write_robot(folder, lines, specs=None, id=None, gone=0):
    """A logbook that has lost its first `gone` lines. `specs` are by digest."""
    totals = read_totals(write_lines(folder, lines)).model_copy(update={"id": id or folder.name})
    (folder / TOTALS).write_bytes(totals.encoded())
    lines_files(folder)[1].write_bytes(b"".join(map(encode_line, lines[gone:])))
    for digest, spec in (specs or {}).items():
        spec_path(folder, digest).write_text(spec.model_dump_json(by_alias=True))
    return folder
