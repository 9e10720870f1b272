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


def unexpected(spec: Spec, axis: int, value: float, low: float, high: float, verb: str = "is") -> str:
    """Such as `vz is 0.41 m/s where -0.05 to 0.12 was expected`. An end of the range may be infinite."""
    name, shown = spec.names[axis], _distinct([value, low, high])
    unit = f" {spec.state[name].unit}" if spec.state[name].unit else ""
    if math.isinf(low) or math.isinf(high):
        expected = f"at most {shown[2]}" if math.isinf(low) else f"at least {shown[1]}"
    else:
        expected = shown[1] if shown[1] == shown[2] else f"{shown[1]} to {shown[2]}"
    return f"{name} {verb} {shown[0]}{unit} where {expected} was expected"


def _distinct(numbers: list[float]) -> list[str]:
    """Some numbers with the fewest digits, from three, that tell the first from the others."""
    whole = max((len(f"{abs(number):.0f}") for number in numbers if abs(number) < 1e9), default=0)
    for digits in range(max(3, whole), 18):
        shown = [f"{number + 0.0:.{digits}g}" for number in numbers]
        if all(text != shown[0] or number == numbers[0] for text, number in zip(shown, numbers, strict=True)):
            break
    return shown
