"""One number from an array or a vector: `as: min`, `max`, `mean` and `norm`."""

import math
from collections.abc import Callable
from operator import attrgetter
from typing import Any

import numpy as np

from trajcert.errors import InputError
from trajcert.messages.fields import (
    NUMBERS,
    SEQUENCES,
    AbsentError,
    Getter,
    UnusableError,
    compile_field,
    field_names,
    type_name,
)
from trajcert.spec.base import Array

REDUCE: dict[str, Callable[[Array], Any]] = {
    "min": np.min,
    "max": np.max,
    "mean": np.mean,
    "norm": lambda values: math.hypot(*values.tolist()),
}
LIMITS = {"ranges": ("range_min", "range_max"), "range": ("min_range", "max_range")}
"""The distances in a LaserScan and in a Range, each with the fields beside it that give the sensor's limits."""


def compile_reduction(path: str, kind: str, message: Any) -> Getter:
    """A function that reads `path` from messages like this one, and reduces it to a float."""
    read, reduce = _compile_values(path, kind, message), REDUCE[kind]

    def reduced(message: Any) -> float:
        with np.errstate(all="ignore"):
            return float(reduce(read(message)))

    return reduced


def _compile_values(path: str, kind: str, message: Any) -> Getter:
    get, (above, _, name) = compile_field(path, message), path.rpartition(".")
    value, parent = get(message), compile_field(above, message) if above else lambda message: message
    refusal = f"`{path}` in {type_name(message)} is not an array of numbers{' or a vector' * (kind == 'norm')}"
    refusal += f", so `as: {kind}` does not apply."
    if name in LIMITS and set(LIMITS[name]) <= set(field_names(parent(message))):
        limits = attrgetter(*LIMITS[name])
        return lambda message: distances(path, _floats(get(message), refusal), *limits(parent(message)))
    if kind == "norm" and set(axes := field_names(value)) in ({"x", "y"}, {"x", "y", "z"}):
        parts = attrgetter(*sorted(axes))
        return lambda message: _floats(parts(get(message)), refusal)
    if not isinstance(value, SEQUENCES):
        raise InputError(refusal)

    def elements(message: Any) -> Array:
        if not len(values := _floats(get(message), refusal)):
            raise AbsentError(f"`{path}` is empty.")
        return values

    return elements


def _floats(values: Any, refusal: str) -> Array:
    """A float64 copy, so that the result is the same to the last bit however the message holds its numbers."""
    if isinstance(values, bytes):
        values = list(values)
    elif isinstance(values, list | tuple):
        values = [item[0] if isinstance(item, bytes) else item for item in values]  # rclpy's `byte[]`.
        if not all(isinstance(item, NUMBERS) for item in values):
            raise InputError(refusal)
    elif isinstance(values, str) or field_names(values):
        raise InputError(refusal)
    return np.array(values, np.float64).ravel()


def distances(path: str, readings: Array, nearest: float, furthest: float) -> Array:
    """The usable readings of a range sensor, by REP 117.

    Too close to measure (-inf) is 0, and nothing in range (+inf, or beyond the limit) is the limit. NaN is an error
    of the sensor, and so is a finite reading below its range, which is how many drivers send one. A lidar's 0
    is a beam with no return, even if its range begins at 0.
    """
    if not (nearest <= furthest and furthest > 0):
        raise UnusableError(f"the range limits beside `{path}` are not set")
    if path.lower().endswith("ranges"):
        readings = readings[readings != 0]
    usable = readings[(readings >= nearest) | (readings == -math.inf)]
    if not len(usable):
        raise UnusableError(f"`{path}` has no usable reading")
    return np.clip(usable, 0.0, float(furthest))
