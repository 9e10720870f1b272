"""Runs that are known to have failed: which teach the alarm, and which test how many it catches."""

import math
from collections.abc import Sequence
from copy import copy

import numpy as np

from trajcert.alarm.checks.scorer import Scorer
from trajcert.alarm.evaluator import judge
from trajcert.alarm.value.network import Network
from trajcert.certificate.bounds import least_caught
from trajcert.certificate.model import Caught, Role
from trajcert.runs.episode import Episode
from trajcert.runs.selection import Copies, reasons_to_skip, states_key
from trajcert.spec.model import Spec

ENOUGH, MOST = 10, 30
"""So many failures teach the alarm most of what it can learn from them, and more than so many are better tested."""


def as_failures(runs: Sequence[Episode], known: Sequence[Episode]) -> list[Episode]:
    """The runs, of which each that is among the `known` failures is labelled as one."""
    keys, found = {states_key(run.fingerprint) for run in known}, list(runs)
    for row, run in enumerate(found):
        if keys and states_key(run.fingerprint) in keys:
            found[row] = copy(run)
            found[row].outcome = False
    return found


def roles_of_failures(spec: Spec, failed: Sequence[Episode], others: Sequence[Episode]) -> list[tuple[Role, str]]:
    """Each given failure's role. The seed chooses by position which of them teach.

    One that is also among the `others` belongs to those: nothing may be learned from a run in the bound. One from a
    logbook is there because an alarm rang, so it teaches, and never tests.
    """
    copies = Copies()
    for run in others:
        copies.add(run.fingerprint, False, run.id)
    roles: list[tuple[Role, str]] = []
    for run, outside in zip(failed, reasons_to_skip(spec, failed), strict=True):
        copied = None if outside else copies.add(run.fingerprint, False, run.id)
        roles.append(("skipped", outside) if outside else ("duplicate", copied) if copied else ("tested", ""))
    roles = [
        ("taught", "") if own[0] == "tested" and run.logged else own for run, own in zip(failed, roles, strict=True)
    ]
    usable = [row for row, (role, _) in enumerate(roles) if role == "tested"]
    teaching = min(math.ceil(0.7 * len(usable)), max(ENOUGH, len(usable) // 3), MOST)
    for position in np.random.default_rng([spec.synthesis.seed, 3]).permutation(len(usable))[:teaching]:
        roles[usable[position]] = "taught", ""
    return roles


def caught(
    spec: Spec, network: Network, scorer: Scorer | None, tried: Sequence[Episode], known: Sequence[Episode]
) -> Caught:
    """How many of some failures ring the alarm. A miss counts every time, and a catch only if the run is a new one."""
    seen, rang = {states_key(run.fingerprint) for run in known}, []
    for run in tried:
        alerted, key = judge(spec, network, run, scorer).rang, states_key(run.fingerprint)
        rang += [alerted] * (not alerted or key not in seen)
        seen.add(key)
    return Caught(tried=len(rang), alerted=sum(rang), at_least=least_caught(len(rang), sum(rang), spec.confidence))
