"""The numbers of a draft: what was seen, with a margin, rounded outward."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal

from trajcert.survey.choice import Choice
from trajcert.survey.facts import Span, Stream


def domain(choice: Choice) -> dict[str, list[float]]:
    """The range of each state, and a quarter more on each side."""
    return {name: _widened(field.values, 0.25 * field.values.width) for name, field in choice.states.items()}


def initial(choice: Choice, starts: dict[str, Span]) -> dict[str, list[float]]:
    """A box around the `starts` of the states that say where the robot is."""
    box, limits = {}, domain(choice)
    for name in choice.places:
        low, high = limits[name]
        around = _widened(starts[name], max(0.1 * starts[name].width, 0.02 * (high - low)))
        box[name] = [max(around[0], low), min(around[1], high)]
    return box


def horizon(longest: float) -> float:
    """A tenth more than the longest run; zero if its length is not known."""
    return _up(1.1 * longest) if longest else 0.0


def max_gap(stream: Stream) -> float | None:
    """None where the default is long enough."""
    return _up(1.5 * stream.longest_gap) if stream.longest_gap > 0.8 else None


def _widened(span: Span, margin: float) -> list[float]:
    """A range with a margin, rounded outward. A single value gets a margin of 1."""
    margin = max(margin if margin > 1e-30 else 1.0, 1e-9 * abs(span.low))
    return [_rounded(span.low - margin, margin, ROUND_FLOOR), _rounded(span.high + margin, margin, ROUND_CEILING)]


def _up(value: float) -> float:
    return _rounded(value, value / 10, ROUND_CEILING)


def _rounded(value: float, size: float, way: str) -> float:
    """To the first digit of `size`."""
    unit = Decimal(1).scaleb(math.floor(math.log10(size)))
    return float((Decimal(value) / unit).to_integral_value(way) * unit) + 0.0
