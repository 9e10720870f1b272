"""From the measures that differ to a few findings in words, with those of one cause together."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from trajcert.assess.comparison.measures import STRETCHES, Measure, Measured
from trajcert.assess.comparison.permutation import Test
from trajcert.spec.base import Array
from trajcert.spec.model import Spec

_OF_A_RESPONSE = ("response", "drift", "unpredictability")
_KINDS = {"mean": "level", "lowest": "level", "highest": "level", "first": "level", "last": "level"}
_KINDS |= dict.fromkeys(_OF_A_RESPONSE, "response")
"""A signal gets one finding of each of these kinds, and of each kind that is not listed."""
_PREFERRED = {"mean": 1.3, "response": 1.1}
"""These are easier to read than their rivals, and are told unless another is stronger by this factor."""
_STILL_CHANGED = 2.0
"""A change that was found is told over the adjoining stretches that differ by so many standard errors."""
_EXPLAINED = 0.4
"""A change goes with a stronger one if allowing for that one leaves less than this share of it."""
_SUBJECTS = {
    "spread": "the swing of {}",
    "noise": "the noise of {}",
    "lowest": "the lowest value of {}",
    "highest": "the highest value of {}",
    "first": "the first value of {}",
    "last": "the last value of {}",
    "missing": "the share of {} that is missing",
    "unpredictability": "the part of {}'s motion that the signals do not explain",
}


@dataclass(frozen=True)
class Change:
    """A difference between the sets. `before` and `after` are means over runs, in the signal's unit."""

    signal: str
    """Empty for a change of the runs as a whole."""
    measure: str
    start: float
    end: float
    """Seconds into a run."""
    before: float
    after: float
    strength: float
    """The difference as a multiple of the least that counts."""
    text: str
    cause: int = 0
    """Changes that go together share this number, from 1."""
    follows: str = ""
    """For a signal that responds as it did: a signal whose change accounts for its own, if there is one."""


class Finder:
    """Words for the measures that passed their thresholds."""

    def __init__(self, spec: Spec, measured: Measured, test: Test, second: NDArray[np.bool_]) -> None:
        self._spec, self._measures, self._values = spec, measured.measures, measured.values
        self._test, self._second, self._strength = test, second, np.abs(test.differences) / test.thresholds
        self._length = float(np.median(measured.values[:, 0]))

    def changes(self) -> list[Change]:
        """The strongest first, each followed by those that go with it."""
        groups: dict[tuple[int, str], list[int]] = defaultdict(list)
        for column in np.flatnonzero(self._strength > 1).tolist():
            own = self._measures[column]
            groups[own.signal, _KINDS.get(own.kind, own.kind)].append(column)
        found = [pair for columns in groups.values() for pair in self._findings(columns)]
        found.sort(key=lambda pair: (-round(pair[1].strength, 9), pair[0]))
        responding = [column for column, change in found if change.measure in _OF_A_RESPONSE]
        own_response = {self._measures[column].signal for column in responding}
        causes: dict[int, int] = {}
        changes = []
        for column, change in found:
            signal = self._measures[column].signal
            kin = [other for other in causes if self._measures[other].signal == signal >= 0]
            leader = next((other for other in causes if self._accounts_for(other, column)), kin[0] if kin else None)
            causes[column] = max(causes.values(), default=0) + 1 if leader is None else causes[leader]
            sources = [other for other, _ in found if self._measures[other].signal not in (-1, signal)]
            source = next(
                (
                    other
                    for other in sources
                    if (other in causes or self._measures[other].signal in own_response)
                    and self._accounts_for(other, column)
                ),
                None,
            )
            if source is not None and signal >= 0 and signal not in own_response:
                name = self._spec.names[self._measures[source].signal]
                change = replace(change, follows=name, text=f"{change.text}, which follows from `{name}`")
            changes.append(replace(change, cause=causes[column]))
        return sorted(changes, key=lambda change: change.cause)

    def _accounts_for(self, source: int, column: int) -> bool:
        """Whether the way in which two measures go together within each set predicts one's change from the other's."""
        pair = self._test.scores[:, [source, column]].copy()
        shift = pair[self._second].mean(axis=0) - pair[~self._second].mean(axis=0)
        for rows in (self._second, ~self._second):
            pair[rows] -= pair[rows].mean(axis=0)
        slope = pair[:, 0] @ pair[:, 1] / (pair[:, 0] @ pair[:, 0] + 1e-12)
        return bool(slope * shift[0] / shift[1] > 1 - _EXPLAINED)

    def _findings(self, columns: list[int]) -> Iterator[tuple[int, Change]]:
        """The strongest of some measures, over all adjoining stretches that agree. Then the same the other way."""
        measures, signs = self._measures, np.sign(self._test.differences)
        best = max(columns, key=lambda column: self._strength[column] * _PREFERRED.get(measures[column].kind, 1))
        alike = [column for column in columns if measures[column].kind == measures[best].kind]
        if measures[best].kind not in ("mean", "spread"):
            yield best, self._change(best, [best], float(self._strength[columns].max()))
            return
        own, sizes = measures[best], np.abs(self._test.differences)
        fine = [
            column
            for column, other in enumerate(measures)
            if (other.signal, other.family) == (own.signal, f"{own.kind} {STRETCHES[-1]}")
        ]
        for sign in (signs[best], -signs[best]):
            found = [column for column in alike if signs[column] == sign]
            groups = groupby(fine, lambda column: bool(signs[column] * sizes[column] * sign > _STILL_CHANGED))  # noqa: B023
            spans = [list(span) for agrees, span in groups if agrees]
            spans = [
                span
                for span in spans
                if any(_overlap(measures[span[0]].start, measures[span[-1]].end, measures[other]) for other in found)
            ]
            if found:
                leader = max(found, key=self._strength.__getitem__)
                chosen = max(spans, key=lambda span: (sizes[span] ** 2).sum(), default=[leader])
                yield (
                    leader,
                    self._change(leader, chosen, self._strength[columns if sign == signs[best] else found].max()),
                )

    def _change(self, column: int, columns: list[int], strength: float) -> Change:
        own, whole = self._measures[column], math.isnan(self._measures[columns[0]].end)
        start = min(self._measures[other].start for other in columns)
        end = self._length if whole else max(self._measures[other].end for other in columns)
        before, after = (
            float(np.mean([_usual(self._values[rows, other]) for other in columns]))
            for rows in (~self._second, self._second)
        )
        when = "" if whole else f" from {start:.3g} s to {end:.3g} s"
        name = self._spec.names[own.signal] if own.signal >= 0 else ""
        return Change(name, own.kind, start, end, before, after, float(strength), self._text(own, before, after, when))

    def _text(self, own: Measure, before: float, after: float, when: str) -> str:
        size, more = abs(after - before), after > before
        if own.kind == "duration":
            return f"runs take {_figure(size)} s {'longer' if more else 'less'} ({_pair(before, after)} s)"
        if own.signal < 0:
            return f"the share of runs that {own.kind} went from {before:.0%} to {after:.0%}"
        name, unit = f"`{self._spec.names[own.signal]}`", self._spec.state[self._spec.names[own.signal]].unit
        unit = f" {unit}" if unit and own.kind != "missing" else ""
        unit += " a second" * (own.kind in _OF_A_RESPONSE)
        figures = f"({_pair(before, after)}{unit})"
        if own.kind == "response":
            to = "its own value" if own.other == own.signal else f"`{self._spec.names[own.other]}`"
            return f"{name} responds differently to {to}: for each unit of that it changes by {figures[1:-1]}"
        if own.kind == "drift":
            return f"{name} {'rises' if more else 'falls'} more than the signals explain {figures}"
        by = (
            f"{_figure(100 * size / abs(before))}%"
            if 0 < min(before, after) and size < before
            else _figure(size) + unit
        )
        return f"{_SUBJECTS.get(own.kind, '{}').format(name)} is {by} {'higher' if more else 'lower'}{when} {figures}"


def _overlap(start: float, end: float, other: Measure) -> bool:
    return other.start < end and not other.end <= start


def _usual(values: Array) -> float:
    """The mean of those that are numbers, with each far outlier moved in, so that one wild run does not decide it."""
    if not len(known := values[~np.isnan(values)]):
        return 0.0
    low, high = np.quantile(known, [0.1, 0.9])
    return float(known.clip(low - 3 * (high - low), high + 3 * (high - low)).mean() if high > low else known.mean())


def _figure(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"


def _pair(before: float, after: float) -> str:
    """Two values, with two digits of their difference."""
    size = max(abs(before), abs(after))
    digits = 2 + int(math.log10(size / abs(after - before)) + 0.5) if 0 < abs(after - before) < size else 2
    return " to ".join(f"{float(f'{value:.{digits}g}'):.{max(digits, 6)}g}" for value in (before, after))
