"""The test that `valid` and a trigger's `field` make of a value."""

from typing import Any

import numpy as np

from trajcert.spec.sources import Trigger, Validity

Flag = Validity | Trigger
_FLOAT32_MAX = float(np.finfo(np.float32).max)


def holds(flag: Flag, value: Any) -> Any:
    """Whether a value passes: a bool, or an array of them for an array. NaN never passes."""
    if isinstance(flag.equals, float) and abs(flag.equals) <= _FLOAT32_MAX:  # The field may be a float32.
        return (value == flag.equals) | (value == float(np.float32(flag.equals)))
    if flag.equals is not None:
        return value == flag.equals
    if isinstance(flag, Trigger) or (flag.min is None and flag.max is None):
        return (value != 0) & (value == value)
    return (flag.min is None or value >= flag.min) & (flag.max is None or value <= flag.max)


def failure(flag: Validity) -> str:
    """What is wrong with a value that does not pass, such as "`z_valid` is false"."""
    if flag.equals is not None:
        return f"`{flag.field}` is not `{str(flag.equals).lower() if isinstance(flag.equals, bool) else flag.equals}`"
    limits = [f"{word} {end:g}" for word, end in (("below", flag.min), ("above", flag.max)) if end is not None]
    return f"`{flag.field}` is {' or '.join(limits) or 'false'}"
