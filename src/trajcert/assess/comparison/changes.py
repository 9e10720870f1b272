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
_KINDS = dict.fromkeys(("mean", "lowest", "highest", "first", "last"), "level")
_KINDS |= dict.fromkeys(_OF_A_RESPONSE, "response")
"""A signal gets one finding of each of these kinds, and of each kind that is not listed."""
_PLAIN = dict.fromkeys(("mean", "duration", "succeed", "break the rule", "missing"), 2.0)
_PLAIN |= {"noise": 1.4, "response": 0.9, "drift": 0.8, "unpredictability": 0.7}
"""How easy a measure is to read. Of two that tell one thing, the one with more strength times this is told first."""
_SIZES = ("spread", "noise", "unpredictability")
_STILL_CHANGED = 2.0
"""A change that was found is told over the adjoining stretches that differ by so many standard errors."""
_UNEVEN = 0.2
"""The most by which the sets' shares of runs that reach a stretch may differ, for it to be told."""
_DRIVES = 4.0
"""One signal drives another if its influence is so many standard errors, and more than the other way round."""
_SLIGHT = 0.1
"""In a signal whose level stayed, a drift below this share of its unpredictable motion is the fit's own error."""
_EXPLAINED = 0.4
"""A change goes with a stronger one if allowing for that one leaves less than this share of it."""
_SUBJECTS = {
    "spread": "the variation of {}",
    "noise": "the noise of {}",
    "lowest": "the lowest value of {}",
    "highest": "the highest value of {}",
    "first": "the first value of {}",
    "last": "the last value of {}",
    "unpredictability": "the unpredictable motion of {}",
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
        self._influence = measured.influence
        self._sizes = np.abs(test.differences)
        if self._strength[0] > 1:  # Where runs take longer, a late stretch sets the slowest of one set against all.
            known = ~np.isnan(measured.values)
            uneven = np.abs(known[second].mean(axis=0) - known[~second].mean(axis=0)) > _UNEVEN
            uneven &= np.array([not math.isnan(own.end) for own in measured.measures])
            self._strength[uneven] = self._sizes[uneven] = 0.0
        self._length = float(np.median(measured.values[:, 0]))

    def changes(self) -> list[Change]:
        """By cause, the strongest cause first. Within a cause, a plain change goes before one of like strength."""
        groups: dict[tuple[int, str], list[int]] = defaultdict(list)
        for column in np.flatnonzero(self._strength > 1).tolist():
            own = self._measures[column]
            groups[own.signal, _KINDS.get(own.kind, own.kind)].append(column)
        pairs = [pair for columns in groups.values() for pair in self._findings(columns)]
        pairs.sort(key=lambda pair: (-round(pair[1].strength * _PLAIN.get(pair[1].measure, 1), 9), pair[0]))
        found: dict[int, Change] = {}
        for column, change in pairs:
            if not any(self._retells(change, told) for told in found.values()):
                found[column] = change
        for column in [column for column in found if self._is_borrowed(column, found)]:
            del found[column]
        responding = {change.signal for change in found.values() if change.measure in _OF_A_RESPONSE}
        causes: list[list[int]] = []
        for column, change in found.items():
            kin = [cause for cause in causes if any(found[other].signal == change.signal != "" for other in cause)]
            kin += [cause for cause in causes if found[cause[0]].measure == change.measure == "noise"]
            linked = (cause for cause in causes if any(self._accounts_for(other, column) for other in cause))
            if (cause := kin[0] if kin else next(linked, None)) is None:
                causes.append(cause := [])
            cause.append(column)
        causes.sort(key=lambda cause: -round(max(found[column].strength for column in cause), 9))
        return [
            replace(self._traced(column, found, responding), cause=number)
            for number, cause in enumerate(causes, 1)
            for column in cause
        ]

    def _retells(self, change: Change, told: Change) -> bool:
        """Whether a change only shows again what a plainer one of its signal has told."""
        if change.signal != told.signal:
            return False
        if (change.measure, told.measure) == ("spread", "mean"):
            return change.start <= told.end and told.start <= change.end
        of_noise = told.measure == "noise" and change.measure in ("spread", "unpredictability", "highest", "lowest")
        wider = (change.after > change.before) != (change.measure == "lowest")
        return of_noise and wider == (told.after > told.before)

    def _traced(self, column: int, found: dict[int, Change], responding: set[str]) -> Change:
        """A change with the signal that it follows from: one that drives its own, and whose change accounts for it."""
        change, signal = found[column], self._measures[column].signal
        if signal < 0 or change.signal in responding or change.measure in ("noise", "missing", "first"):
            return change
        if not (sources := [found[other].signal for other in self._sources(column, found)]):
            return change
        return replace(change, follows=sources[0], text=f"{change.text}, which follows from `{sources[0]}`")

    def _sources(self, column: int, found: dict[int, Change]) -> list[int]:
        """The changes that account for this one, in signals that drive its own. The surest driver comes first."""
        signal = self._measures[column].signal
        drives = self._influence[:, signal] * (self._influence[:, signal] > self._influence[signal])
        sure = {other: drives[own] for other in found if (own := self._measures[other].signal) >= 0}
        return [
            other
            for other in sorted(sure, key=lambda other: -sure[other])
            if sure[other] > _DRIVES and found[other].start <= found[column].end and self._accounts_for(other, column)
        ]

    def _is_borrowed(self, column: int, found: dict[int, Change]) -> bool:
        """Whether a signal only seems to respond differently, because another does."""
        change, own = found[column], self._measures[column]
        if own.kind not in _OF_A_RESPONSE:
            return False
        same = [at for at, other in found.items() if other.signal == change.signal]
        if any(_KINDS.get(found[at].measure) == "level" for at in same):
            responding = {other.signal for other in found.values() if other.measure in _OF_A_RESPONSE}
            return any(found[other].signal in responding for at in same for other in self._sources(at, found))
        if own.kind != "drift" or all(other.strength <= change.strength for other in found.values()):
            return False
        motion = _usual(self._values[:, self._measures.index(own._replace(kind="unpredictability"))])
        return abs(change.after - change.before) < _SLIGHT * motion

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
        best = max(columns, key=lambda column: self._strength[column] * _plainness(measures[column]))
        alike = [column for column in columns if measures[column].kind == measures[best].kind]
        if measures[best].kind not in ("mean", "spread"):
            yield best, self._change(best, [best], float(self._strength[columns].max()))
            return
        own, sizes = measures[best], self._sizes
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
            if found and (spans or sign == signs[best]):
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

    def _is_positive(self, signal: int) -> bool:
        """Whether a signal hardly goes below 0. A percentage of one that does, such as a position, means nothing."""
        low, high = (self._measures.index(Measure(kind, "ends", signal)) for kind in ("lowest", "highest"))
        return _usual(self._values[:, low]) > -0.1 * _usual(self._values[:, high])

    def _text(self, own: Measure, before: float, after: float, when: str) -> str:
        size, more = abs(after - before), after > before
        if own.kind == "duration":
            seconds = _figure(size, 1 + (size > 0.95))
            return f"runs take {seconds} s {'longer' if more else 'less time'} ({_pair(before, after)} s)"
        if own.signal < 0:
            return f"the share of runs that {own.kind} went from {before:.0%} to {after:.0%}"
        name, unit = f"`{self._spec.names[own.signal]}`", self._spec.state[self._spec.names[own.signal]].unit
        if own.kind == "missing":
            return f"{name} is missing {_figure(100 * after)}% of the time, and was {_figure(100 * before)}%"
        unit = f" {unit}" if unit else ""
        unit += " a second" * (own.kind in _OF_A_RESPONSE)
        way = "higher" if more else "lower"
        figures = f"({_pair(before, after)}{unit})"
        if own.kind == "response":
            to = "its own value" if own.other == own.signal else f"`{self._spec.names[own.other]}`"
            return f"{name} responds differently to {to} ({figures[1:-1]}, for each unit of it)"
        if own.kind == "drift":
            return f"{name} responds differently: from the same state it heads {way} {figures}"
        by = (
            f"{_figure(100 * size / before, 1 + (size >= 0.1 * before))}%"
            if min(before, after) > 0 and size < before and (own.kind in _SIZES or self._is_positive(own.signal))
            else _figure(size) + unit
        )
        return f"{_SUBJECTS.get(own.kind, '{}').format(name)} is {by} {way}{when} {figures}"


def _plainness(measure: Measure) -> float:
    """A signal's response to its own value, which is its lag, is plainer than that to another."""
    return _PLAIN.get(measure.kind, 1.0) * (1.3 if measure.other == measure.signal >= 0 else 1.0)


def _overlap(start: float, end: float, other: Measure) -> bool:
    return other.start < end and not other.end <= start


def _usual(values: Array) -> float:
    """The mean of those that are numbers, with each far outlier moved in, so that one wild run does not decide it."""
    if not len(known := values[~np.isnan(values)]):
        return 0.0
    low, high = np.quantile(known, [0.1, 0.9])
    return float(known.clip(low - 3 * (high - low), high + 3 * (high - low)).mean() if high > low else known.mean())


def _figure(value: float, digits: int = 2) -> str:
    return f"{float(f'{value:.{digits}g}'):g}"


def _pair(before: float, after: float) -> str:
    """Two values to the same decimal place: with two digits at least, and enough to show their difference."""
    size = min(max(abs(before), abs(after)) / 10, abs(after - before) / 6) or 1.0
    places = max(-math.floor(math.log10(size)), 0)
    return " to ".join(f"{value:.{places}f}" if places < 7 else f"{value:.9g}" for value in (before, after))
