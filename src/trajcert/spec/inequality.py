"""Inequalities over the states."""

import ast
from collections.abc import Sequence
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from trajcert.errors import InputError, nearest
from trajcert.spec.arithmetic import Arithmetic

OUTSIDE = 1e-300
"""Stands in for a distance of zero where the boundary is not part of the set."""


class Inequality:
    """A chain of comparisons, as a function that is at most 0 exactly where they all hold."""

    def __init__(self, text: str, states: Sequence[str]) -> None:
        arithmetic = Arithmetic(text, states, "an inequality", "x^2 + abs(v) <= 1")
        tree, self.axes = arithmetic.tree, arithmetic.axes
        signs = (ast.Lt, ast.LtE, ast.Gt, ast.GtE)
        if not isinstance(tree, ast.Compare) or not all(isinstance(sign, signs) for sign in tree.ops):
            raise InputError(f"`{text}` must compare with <, <=, > or >=. Join several by `union` or `intersection`.")
        sides = [arithmetic.term(side) for side in (tree.left, *tree.comparators)]
        self._comparisons = [
            (*(pair if isinstance(sign, ast.Lt | ast.LtE) else pair[::-1]), isinstance(sign, ast.Lt | ast.Gt))
            for sign, pair in zip(tree.ops, pairwise(sides), strict=True)
        ]
        if not self.axes:
            raise InputError(f"`{text}` names no state. {nearest('', states)}")

    def __call__(self, columns: Any) -> Any:
        """The worst excess of a smaller side over a larger; NaN where the arithmetic is undefined."""
        with np.errstate(all="ignore"):
            excesses = []
            for smaller, larger, strict in self._comparisons:
                excess = np.subtract(smaller(columns), larger(columns))
                excesses.append(np.where(excess == 0, OUTSIDE, excess) if strict else excess)
            return reduce(np.maximum, excesses)
