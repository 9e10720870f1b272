"""The rows in a second, where a file of arrays states that among its settings."""

import re
from collections.abc import Iterator, Mapping
from math import prod
from typing import Any

from trajcert.recordings.arrays.tree import Node, Stored

_RATE = re.compile(r"fps|fs|hz|(control|sample|sampling|frame)_?(freq|frequency|rate|hz)", re.I)
_PERIOD = re.compile(r"(control_?)?dt|control_?(timestep|period)", re.I)
_SETTINGS = re.compile(r"data|meta(data)?|info|config|cfg|params|settings", re.I)
"""Groups whose settings are those of the whole file. A camera's `fps`, say, is not."""


def settings_of(root: Node) -> Iterator[tuple[str, Any]]:
    """The single values that are named like a rate or a period."""
    if not isinstance(root, Mapping):
        return
    for group in (root, *(root[name] for name in root if _SETTINGS.fullmatch(name) or len(root) == 1)):
        for name in group if isinstance(group, Mapping) else ():
            if _RATE.fullmatch(name) or _PERIOD.fullmatch(name):
                leaf = group[name]  # type: ignore[call-overload]
                if isinstance(leaf, Stored) and prod(leaf.shape) == 1:
                    yield name, leaf.load().item()


def stated_rate(settings: Iterator[tuple[str, Any]]) -> tuple[float, str] | None:
    """The rate and the setting that gives it, unless settings disagree. A period over a second may be in any unit."""
    rates: dict[float, str] = {}
    for name, value in settings:
        if type(value) in (int, float) and value > 0:
            rate = value if _RATE.fullmatch(name) else 1 / value if _PERIOD.fullmatch(name) else 0
            if 1 < rate <= 1e6:
                rates.setdefault(float(f"{rate:.6g}"), name)
    return next(iter(rates.items())) if len(rates) == 1 else None
