"""How much is simulated. The work is estimated from sizes and never timed, so the answer is the same everywhere.

To save work, fast signals are thinned, then runs are cut short, and then the last signals and furthest parts are
dropped.
"""

from typing import NamedTuple

from trajcert.assess.catching.approaches import Face
from trajcert.assess.catching.injection import TRIALS, Signal, Trial, first_rows
from trajcert.certificate.model import Certificate
from trajcert.errors import count
from trajcert.runs.episode import Episode
from trajcert.spec.sets import SetSpec

_BUDGET = 4e6
"""In units of about a microsecond."""
_PER_SIGNAL, _PER_FACE = 4 * TRIALS + 10, 30
"""How many faulty runs are judged."""
_MOST_FACES, _FEWEST_ROWS = 16, 150


class Plan(NamedTuple):
    """What to simulate, and a sentence on each thing that was left out."""

    runs: list[Episode]
    signals: list[Signal]
    faces: list[Face]
    notes: list[str]


def plan_for(certificate: Certificate, runs: list[Episode], signals: list[Signal], faces: list[Face]) -> Plan:
    """Fit the work into the budget: first by using only the beginning of each run, then by leaving things out."""
    fixed, per_row = _cost(certificate, runs)
    kept = faces[:_MOST_FACES]
    verdicts = _PER_SIGNAL * len(signals) + _PER_FACE * len(kept)
    rows = max(int((_BUDGET / verdicts - fixed) / per_row), _FEWEST_ROWS)
    cut = [first_rows(run, rows) for run in runs]
    share = _BUDGET / (verdicts * (fixed + per_row * max(len(run.times) for run in cut))) * 1.01
    tried, kept = signals[: max(int(share * len(signals)), 1)], kept[: max(int(share * len(kept)), 1)]

    notes = []
    if shortened := [run.times[-1] for run, whole in zip(cut, runs, strict=True) if len(run.times) < len(whole.times)]:
        notes.append(f"To save time, only the first {round(max(shortened), 2):g} s of a run were used.")
    if left := signals[len(tried) :]:
        notes.append(f"To save time, these signals were not tried: {', '.join(signal.name for signal in left)}.")
    if more := len(faces) - len(kept):
        notes.append(f"Not tried, to save time: {count(more, 'part')} of the unsafe set, further from the runs.")
    quiet = [run for run in cut if run.times[-1] > 0 and Trial(certificate, run, 0).alert(run.states) is None]
    if not quiet:
        raise ValueError("each of them raises an alert without a fault.")
    return Plan(quiet, tried, kept, notes)


def _cost(certificate: Certificate, runs: list[Episode]) -> tuple[float, float]:
    """What one verdict costs: in any case, and for each state of the run."""
    spec, pieces = certificate.spec, _pieces(certificate.spec.unsafe)
    per_row = 0.3 + len(certificate.net.flat()) / 3000 + 0.02 * pieces + 0.01 * len(spec.state)
    per_row += 2 * bool(spec.held_goal)
    if spec.conditions == "stepwise" and spec.period:
        per_row += 0.1 * max(run.times[-1] / len(run.times) for run in runs) / spec.period
    if scorer := certificate.scorer:
        steps_per_row = max(run.times[-1] / len(run.times) for run in runs) / scorer.panel.scales.step
        per_row += steps_per_row * (2 + 0.01 * scorer.panel.size)
    return 700 + 40 * pieces + 10 * len(spec.state), per_row


def _pieces(region: SetSpec | None) -> int:
    """How many simple sets cost as much as this one."""
    if region is None:
        return 0
    if members := region.union or region.intersection or (region.outside and [region.outside]):
        return sum(map(_pieces, members))
    return len(region.polygon.points) if region.polygon else 25 if region.map else 1
