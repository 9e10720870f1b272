"""Why a run failed: what broke, the state at fault, and a sentence that says so."""

import math
from typing import NamedTuple

from trajcert.spec.model import Spec


class Cause(NamedTuple):
    """One reason for a run to fail."""

    check: str
    """What broke."""
    signal: str
    """The name of the state most at fault; empty if no one state is."""
    text: str
    """What happened, without the time."""


def unexpected(
    spec: Spec, axis: int, value: float, low: float, high: float, form: str = "is {}", *, strict: bool = False
) -> str:
    """A phrase such as `vz is 0.41 m/s where -0.05 to 0.12 was expected`. `low` or `high` may be infinite.

    The value replaces the braces in `form`. With `strict`, a one-sided range reads "less than" instead of "at most".
    """
    name, shown = spec.names[axis], _distinct([value, low, high])
    if math.isinf(low) or math.isinf(high):
        below, above = ("less than", "more than") if strict else ("at most", "at least")
        expected = f"{below} {shown[2]}" if math.isinf(low) else f"{above} {shown[1]}"
    else:
        expected = shown[1] if shown[1] == shown[2] else f"{shown[1]} to {shown[2]}"
    return f"{name} {form.format(shown[0] + _unit(spec, axis))} where {expected} was expected"


def amount(spec: Spec, axis: int, value: float, digits: int = 4) -> str:
    """A value of a state with its unit, such as `0.41 m/s`."""
    return f"{float(f'{value:.{digits}g}') + 0.0:g}{_unit(spec, axis)}"


def _unit(spec: Spec, axis: int) -> str:
    unit = spec.state[spec.names[axis]].unit
    return f" {unit}" if unit else ""


def _distinct(numbers: list[float]) -> list[str]:
    """Format numbers with the fewest digits (at least three) at which the first differs from the others."""
    whole = max((len(f"{abs(number):.0f}") for number in numbers if abs(number) < 1e9), default=0)
    for digits in range(max(3, whole), 18):
        shown = [f"{number + 0.0:.{digits}g}" for number in numbers]
        if all(text != shown[0] or number == numbers[0] for text, number in zip(shown, numbers, strict=True)):
            break
    return shown
