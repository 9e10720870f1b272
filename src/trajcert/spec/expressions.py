"""Arithmetic on the states, parsed and never run as Python, and the states that an `expr` computes with it."""

import ast
import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from trajcert import limits
from trajcert.errors import InputError, nearest
from trajcert.spec.base import PlacedError
from trajcert.spec.sources import Source

Term = Callable[[Any], Any]
"""A function of the states. It takes a number for each, or an array for each."""

_OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
}
_FUNCTIONS: dict[str, np.ufunc] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "tanh": np.tanh,
    "atan2": np.arctan2,
    "hypot": np.hypot,
    "min": np.minimum,
    "max": np.maximum,
}
_SPELLINGS = str.maketrans({"^": "**", "\u2264": "<=", "\u2265": ">=", "\u2212": "-", "\xa0": " ", "\n": " "})


class Arithmetic:
    """Parses a text. Errors call it `kind`, such as "an inequality", and show `example`."""

    def __init__(self, text: str, states: Sequence[str], kind: str, example: str) -> None:
        self._states, self._kind = list(states), kind
        self.axes: set[int] = set()
        """The states that the terms so far name."""
        if len(text) > limits.INEQUALITY_CHARACTERS:
            raise InputError(f"{kind} may have at most {limits.INEQUALITY_CHARACTERS:,} characters.")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                self.tree = ast.parse(text.translate(_SPELLINGS).strip(), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise InputError(f"`{text}` is not arithmetic. Write it like `{example}`.") from None

    def term(self, node: ast.expr, depth: int = 0) -> Term:
        """The function that a part of the tree stands for."""
        if depth > limits.INEQUALITY_DEPTH:
            raise InputError(f"{self._kind} passes the limit of {limits.INEQUALITY_DEPTH} nested operations.")
        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool) and abs(number) < 1e300:
                return lambda _: float(number)
            case ast.Name(id=name) if name in self._states:
                axis = self._states.index(name)
                self.axes.add(axis)
                return lambda columns: columns[axis]
            case ast.Name(id="pi"):
                return lambda _: math.pi
            case ast.Name(id=name):
                raise InputError(f"`{name}` is not a state. {nearest(name, self._states)}")
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self.term(operand, depth + 1)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return self._apply(np.negative, [operand], depth)
            case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
                return self._apply(_OPERATORS[type(operator)], [left, right], depth)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                if name not in _FUNCTIONS:
                    raise InputError(f"`{name}` is not a known function. {nearest(name, _FUNCTIONS)}")
                wanted = _FUNCTIONS[name].nin
                if len(arguments) != wanted and not (name in ("min", "max", "hypot") and len(arguments) > 2):
                    raise InputError(f"`{name}` takes {wanted} argument(s), not {len(arguments)}.")
                return self._apply(_FUNCTIONS[name], arguments, depth)
        raise InputError(f"only numbers, states, + - * / ^ and {', '.join(_FUNCTIONS)} are allowed in {self._kind}.")

    def _apply(self, function: np.ufunc, arguments: list[ast.expr], depth: int) -> Term:
        terms = [self.term(argument, depth + 1) for argument in arguments]
        if len(terms) == 1:
            return lambda columns: function(terms[0](columns))
        return lambda columns: reduce(function, [term(columns) for term in terms])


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
