"""Comparing two sets of runs: whether anything changed, what, and what a reader must know beside that."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from trajcert.alarm.value.batch import Batch
from trajcert.assess.comparison.changes import Change, Finder
from trajcert.assess.comparison.measures import Measure, Measured, measure
from trajcert.assess.comparison.permutation import LEAST_RATE, Test, permutation_test, runs_needed
from trajcert.assess.comparison.resampler import OTHER_RATE, usual_wait
from trajcert.certificate.bounds import fresh_risk, least_caught
from trajcert.errors import InputError, count
from trajcert.runs import independence
from trajcert.runs.episode import Episode
from trajcert.runs.selection import prepare, states_key
from trajcert.runs.summary import RunSummary
from trajcert.spec.model import Spec

INTERVAL = 0.95
"""The confidence of a share's interval."""
_POWER = 1.28
"""A change of so many standard errors beyond the threshold is found nine times in ten."""


@dataclass(frozen=True)
class Share:
    """So many of so many runs, with the exact interval of that share."""

    count: int
    runs: int
    rate: float
    low: float
    high: float

    @classmethod
    def of(cls, count: int, runs: int) -> "Share":
        """The share, with its interval."""
        side = (1 + INTERVAL) / 2
        return cls(count, runs, count / runs, least_caught(runs, count, side), fresh_risk(runs, count, side))


@dataclass(frozen=True)
class Shares:
    """A share in each set. Whether they differ is part of the one test."""

    before: Share
    after: Share
    differs: bool


@dataclass(frozen=True)
class Comparison:
    """What differs between the runs `before` and those `after`."""

    before: list[Episode]
    after: list[Episode]
    """The runs that were compared, without their waits."""
    false_rate: float
    changes: list[Change]
    success: Shares | None
    violations: Shares | None
    detectable: dict[str, float]
    """For each signal, the change of its mean that would be found nine times in ten. Under "", that of the duration."""
    warnings: list[str]

    @property
    def changed(self) -> bool:
        """Whether anything differs."""
        return bool(self.changes)


def compare(spec: Spec, before: Sequence[Episode], after: Sequence[Episode], false_rate: float = 0.01) -> Comparison:
    """Compare two sets, each in the order of recording. If they are alike, `changed` has a chance of `false_rate`.

    Raises InputError if there are too few runs to find any change.
    """
    if not LEAST_RATE <= false_rate <= 0.5:
        raise InputError(f"The false rate must be from {LEAST_RATE:g} to 0.5, such as 0.01, not {false_rate:g}.")
    first, later, warnings = _distinct(prepare(spec, before), prepare(spec, after))
    # In the order of their content, so that the order of the files does not decide the shuffles.
    placed = sorted(
        [(run, False) for run in first] + [(run, True) for run in later], key=lambda own: (_content(own[0]), own[1])
    )
    runs, second = [run for run, _ in placed], np.array([side for _, side in placed])
    working = [run.without_waits(spec) for run in runs]
    measured = _with_shares(spec, runs, measure(spec, working)) if first and later else None
    test = measured and permutation_test(measured.values, [own.family for own in measured.measures], second, false_rate)
    if not (measured and test and (test.attainable or (np.abs(test.differences) > test.thresholds).any())):
        needed = runs_needed(len(measured.measures) if measured else 200 * len(spec.state), false_rate)
        raise InputError(
            f"{count(len(first), 'run')} against {len(later):,} are too few to find a change at a false rate of "
            f"{false_rate:g}. That takes {needed} distinct runs in each set, and a small change takes more."
            + "".join(f" {warning}" for warning in warnings)
        )
    success, violations = (_shares(measured, test, second, kind) for kind in ("succeed", "break the rule"))
    first, later = ([run.without_waits(spec) for run in own] for own in (first, later))
    warnings += _on_the_data(spec, first, later, success is not None)
    changes = Finder(spec, measured, test, second).changes()
    detectable = _detectable(spec, measured, test, second)
    return Comparison(first, later, false_rate, changes, success, violations, detectable, warnings)


def _content(run: Episode) -> tuple[str, str]:
    return run.fingerprint, str(run.outcome)


def _distinct(before: list[Episode], after: list[Episode]) -> tuple[list[Episode], list[Episode], list[str]]:
    """Each run once: a copy would make the sets look more alike, or one of them more certain, than it is.

    Runs in which nothing moves, such as those without data, are alike without being copies.
    """
    runs, groups = before + after, defaultdict(list)
    for place, run in enumerate(runs):
        moves = (np.fmax.reduce(run.states) > np.fmin.reduce(run.states)).any()
        groups[states_key(run.fingerprint) if moves else str(place)].append(place)
    kept: list[int] = []
    copies: tuple[list[str], list[str], list[str]] = [], [], []
    for key, places in groups.items():
        places.sort(key=lambda place: (place >= len(before), _content(runs[place])))
        sides = [[runs[place].id for place in places if (place >= len(before)) == side] for side in (False, True)]
        for own, names in zip(copies, (sides[0][1:], sides[1][1:], sides[1][: bool(sides[0])]), strict=True):
            own += names
        # One recording, given twice, is the baseline's. Runs that repeat by chance draw lots, to favour neither set.
        again = len(places) <= 2 and len({runs[place].id for place in places}) == 1
        kept.append(places[0 if again else int(key, 16) % len(places)])
    texts = "The first set has {}", "The second set has {}", "Both sets have {}"
    warnings = [
        f"{text.format(count(len(names), noun))}{f', such as `{min(names)}`' * bool(min(names))}. Each run counts once."
        for text, noun, names in zip(texts, ("copied run", "copied run", "run"), copies, strict=True)
        if names
    ]
    first, later = ([runs[place] for place in sorted(kept) if (place >= len(before)) == side] for side in (False, True))
    return first, later, warnings


def _with_shares(spec: Spec, runs: list[Episode], measured: Measured) -> Measured:
    """With a measure for the labels, if any run has one, and one for the spec's rule, if it has one."""
    shares = {}
    if any(run.outcome is not None for run in runs):
        shares["succeed"] = [math.nan if run.outcome is None else float(run.outcome) for run in runs]
    if spec.reaches or spec.avoids:
        plain = [Episode(run.times, run.states, end=run.end, lost=run.lost, rests=run.rests) for run in runs]
        shares["break the rule"] = Batch(spec, plain).violates.tolist()
    measures = measured.measures + [Measure(kind, kind) for kind in shares]
    return Measured(measures, np.column_stack([measured.values, *shares.values()]), measured.influence)


def _shares(measured: Measured, test: Test, second: NDArray[np.bool_], kind: str) -> Shares | None:
    if Measure(kind, kind) not in measured.measures:
        return None
    column = measured.measures.index(Measure(kind, kind))
    sides = [own[~np.isnan(own)] for own in (measured.values[rows, column] for rows in (~second, second))]
    if not all(map(len, sides)):
        return None
    before, after = (Share.of(int(own.sum()), len(own)) for own in sides)
    return Shares(before, after, bool(abs(test.differences[column]) > test.thresholds[column]))


def _detectable(spec: Spec, measured: Measured, test: Test, second: NDArray[np.bool_]) -> dict[str, float]:
    error, found = math.sqrt(1 / second.sum() + 1 / (~second).sum()), {}
    for column, own in enumerate(measured.measures):
        values = measured.values[:, column]
        if own.family in ("run", "mean 1") and len(known := values[~np.isnan(values)]) > 1:
            name = spec.names[own.signal] if own.signal >= 0 else ""
            found[name] = float((test.thresholds[column] + _POWER) * error * known.std(ddof=1))
    return found


def _on_the_data(spec: Spec, before: list[Episode], after: list[Episode], has_success: bool) -> list[str]:
    warnings = [
        f"In the {name} set, {signs[0]}. Such runs can differ from later ones with no new cause, so the false rate "
        "does not hold. Record the two sets in turns, or under the same conditions."
        for name, runs in (("first", before), ("second", after))
        if (signs := independence.signs(spec.names, [RunSummary.of(run, run.outcome is False) for run in runs]))
    ]
    waits = [float(np.median([usual_wait(run) for run in runs])) for runs in (before, after)]
    if max(waits) > OTHER_RATE * min(waits) > 0:
        warnings.append(
            f"The sets have different rates, {1 / waits[0]:.3g} Hz and {1 / waits[1]:.3g} Hz. Both are read at the "
            "lower, but a filter that differs with the rate can still show as a change in noise."
        )
    unlabelled = [sum(run.outcome is None for run in runs) for runs in (before, after)]
    if any(unlabelled) and (spec.outcome or sum(unlabelled) < len(before) + len(after)):
        left = "They are left out of the success rates." if has_success else "So no success rates are compared."
        warnings.append(
            f"{unlabelled[0]:,} runs of the first set and {unlabelled[1]:,} of the second have no label. {left}"
        )
    return warnings
