"""What a certificate will catch, found by putting simulated faults into good runs. It has no part in the bound."""

from collections.abc import Sequence

import numpy as np

from trajcert.assess.catching.approaches import approach, faces_of
from trajcert.assess.catching.effort import plan_for
from trajcert.assess.catching.faults import Faults
from trajcert.assess.catching.injection import rates_of, sample_of, signals_of
from trajcert.assess.catching.results import Catching
from trajcert.certificate.model import Certificate
from trajcert.errors import TrajcertError
from trajcert.runs.episode import Episode

__all__ = ["Catching", "what_it_catches"]


def what_it_catches(certificate: Certificate, good_runs: Sequence[Episode]) -> Catching:
    """How large a fault in each signal must be for an alert, and how much warning each part of the unsafe set gets.

    The same runs give the same answer. Where the runs allow no answer, `notes` says why.
    """
    try:
        with np.errstate(all="ignore"):
            return _simulate(certificate, good_runs)
    except (ArithmeticError, LookupError, ValueError, TrajcertError) as error:
        return Catching(notes=[f"No faults could be simulated in these runs: {error}"])


def _simulate(certificate: Certificate, good_runs: Sequence[Episode]) -> Catching:
    runs = sample_of(certificate, good_runs)
    if not runs:
        return Catching(notes=["No faults were simulated: that needs a good run with 10 states or more."])
    signals = signals_of(certificate, runs)
    plan = plan_for(certificate, runs, signals, faces_of(certificate.spec, runs))
    faults, rates = Faults(certificate, plan.runs), rates_of(certificate.spec, plan.runs)
    return Catching(
        runs=len(plan.runs),
        fault_seconds=faults.seconds,
        signals=[faults.sensitivity(signal) for signal in plan.signals],
        unsafe=[approach(certificate, plan.runs, face, signals, rates) for face in plan.faces],
        notes=plan.notes,
        has_rule=certificate.spec.property != "none",
    )
