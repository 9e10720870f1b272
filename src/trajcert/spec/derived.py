"""The states that an `expr` computes from other states."""

from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from trajcert.errors import InputError
from trajcert.spec.arithmetic import Arithmetic, Term
from trajcert.spec.base import PlacedError
from trajcert.spec.sources import Source


class Derived:
    """Computes a spec's `expr` states. One may name another, in any order."""

    def __init__(self, state: Mapping[str, Source]) -> None:
        names = list(state)
        terms: dict[int, Term] = {}
        self._named: dict[int, set[int]] = {}
        for axis, (name, source) in enumerate(state.items()):
            if not source.expr:
                continue
            try:
                arithmetic = Arithmetic(source.expr, names, "an `expr`", "hypot(x - gx, y - gy)")
                terms[axis], self._named[axis] = arithmetic.term(arithmetic.tree), arithmetic.axes
                if not arithmetic.axes:
                    raise InputError(f"`{source.expr}` names no state.")
            except InputError as error:
                raise PlacedError(("state", name, "expr"), str(error)) from None
        try:
            order = list(TopologicalSorter(self._named).static_order())
        except CycleError as error:
            circle = [names[axis] for axis in reversed(error.args[1])]
            raise PlacedError(("state", circle[0], "expr"), f"depends on itself: {' > '.join(circle)}.") from None
        self._terms = [(axis, terms[axis]) for axis in order if axis in terms]
        self.axes = frozenset(terms)

    def fill(self, columns: Any) -> None:
        """Compute them in place, in a list of one state's values, or in an array with a row for each state."""
        if self._terms:
            with np.errstate(all="ignore"):
                for axis, term in self._terms:
                    value = term(columns)
                    columns[axis] = value if np.ndim(value) else float(value)

    def inputs(self, axes: Iterable[int]) -> set[int]:
        """The states that are read, and not computed, on which these depend."""
        found = set(axes)
        for axis, _ in reversed(self._terms):
            if axis in found:
                found |= self._named[axis]
        return found - self.axes
