"""What the values of the warm-up runs say of each signal. No run in the bound may be shown to these functions."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from trajcert.errors import InputError
from trajcert.runs.episode import Episode
from trajcert.spec.base import Array
from trajcert.survey import names
from trajcert.survey.choice import LARGEST, round_up
from trajcert.survey.names import COUNTS, GIVES_AWAY
from trajcert.survey.signals import DEGREES, Signal

_FEW = 3
"""Fewer runs than this agree by chance too often."""
_MANY = 1 / 3
"""A constant that is beyond all the successes in this share of the failures gives the label away."""


def sift(
    signals: Sequence[Signal], runs: Sequence[Episode], taught: Sequence[Episode] = ()
) -> tuple[list[Signal], dict[str, str]]:
    """The signals worth keeping, some of them as inputs, and the reason for each title that is left out.

    The given failures that are `taught` only help to find what gives the label away.
    """
    runs = [run for run in runs if len(run.times) > 1]
    if not runs:
        return list(signals), {}
    kept, left_out = [], {}
    for axis, signal in enumerate(signals):
        series = [run.states[:, axis] for run in runs]
        if _gives_away(axis, runs) or (taught and _gives_away(axis, [*runs, *taught])):
            if signal.asked:
                raise InputError(f"--state: `{signal.title}` {GIVES_AWAY}, so it cannot be a state. Leave it out.")
            left_out[signal.title] = GIVES_AWAY
        elif signal.asked:
            kept.append(signal)
        elif why := _objection(signal, series, runs):
            left_out[signal.title] = why
        elif not signal.remark and all(values.min() == values.max() for values in series):
            kept.append(signal.as_input("a setting, constant in each run"))
        else:
            kept.append(signal)
    if all(signal.source.get("skip") == "all" or signal.source.get("hold") for signal in kept):
        kept = [replace(s.as_input(s.remark, ["frozen"]), further=False) for s in kept]  # Nothing else can be watched.
    return kept, left_out


def with_origin(signals: list[Signal], tried: Sequence[Signal], runs: Sequence[Episode]) -> list[Signal]:
    """The signals with `east` and `north` measured from where the warm-up starts, and without the degrees."""
    axes = {(signal.source.get("topic"), signal.source.get("field")): axis for axis, signal in enumerate(tried)}
    fixes = {signal.source["topic"] for signal in tried if "origin" in signal.source and "topic" in signal.source}
    placed = []
    for signal in signals:
        topic = signal.source.get("topic")
        own = [axes[topic, field] for field in DEGREES if (topic, field) in axes]
        if topic in fixes and "origin" in signal.source:
            starts = (run.states[0, own] for run in runs if len(own) == 2 and np.isfinite(run.states[0, own]).all())
            # With no such run, whole degrees tell the site and nothing of a run.
            origin = next(starts, np.round(signal.source["origin"]))
            placed.append(replace(signal, source=signal.source | {"origin": origin.round(6).tolist()}))
        elif topic not in fixes or signal.asked or signal.source.get("field") not in DEGREES:
            placed.append(signal)
    return placed


def max_gap(runs: Sequence[Episode]) -> float | None:
    """Well over the longest pause of most runs. None where the default of a second is as long."""
    longest = [np.diff(run.times).max() for run in runs if len(run.times) > 1]
    gap = 2.5 * float(np.quantile(longest or [0], 0.9, method="lower"))
    return round_up(gap) if gap > 1 else None


def _objection(signal: Signal, series: list[Array], runs: Sequence[Episode]) -> str:
    whole = [(values, run.times) for values, run in zip(series, runs, strict=True) if (np.abs(values) < LARGEST).all()]
    if 2 * len(whole) < len(runs):
        return "has values that are not numbers in most warm-up runs"
    if min(values.min() for values, _ in whole) == max(values.max() for values, _ in whole):
        return "does not change in the warm-up"
    return COUNTS if counts(signal, whole, lambda firsts: bool((np.diff(firsts) > 0).all())) else ""


def counts(signal: Signal, whole: Sequence[tuple[Array, Array]], are_numbers: Callable[[Array], bool]) -> bool:
    """Whether it counts rows, time or runs, by each run's values and times. `are_numbers` judges one value a run."""
    if signal.remark or names.position_axis(signal.title) or names.joint(signal.title):
        return False
    steps = np.concatenate([np.diff(values) for values, _ in whole])
    seconds = np.concatenate([np.diff(times) for _, times in whole])
    ticks = [np.abs(steps - unit * seconds) <= 0.01 * unit * seconds for unit in (1, 1e3, 1e6, 1e9)]
    if max(map(np.mean, [steps == 1, *ticks])) > 0.95:
        return True
    firsts = np.array([values[0] for values, _ in whole])
    return len(firsts) > 2 * _FEW and not steps.any() and are_numbers(firsts)


def _gives_away(axis: int, runs: Sequence[Episode]) -> bool:
    """Whether it is set at most once in a run, and where it ends tells the successes from the failures.

    One that is constant in each run may have been written afterwards, so it need only tell some of the failures.
    """
    is_constant = True
    ends: dict[bool | None, list[float]] = {True: [], False: [], None: []}
    for run in runs:
        values = run.states[np.isfinite(run.states[:, axis]), axis]
        if (changes := np.count_nonzero(np.diff(values))) > 1:
            return False
        is_constant &= not changes
        ends[run.outcome] += values[-1:].tolist()
    good, bad = ends[True] or ends[None], ends[False]  # With no labels, the runs are taken as normal.
    if not good or not bad:
        return False
    if len(set(good)) == 1:
        return set(bad) != set(good) if is_constant else good[0] not in bad
    beyond = max(sum(end > max(good) for end in bad), sum(end < min(good) for end in bad))
    return min(len(good), len(bad)) >= _FEW and beyond >= (_MANY if is_constant else 1) * len(bad)
