"""Ranges for the states that `domain` leaves out. They come from the warm-up alone, and only scale things."""

from collections.abc import Sequence

import numpy as np

from trajcert.runs.episode import Episode
from trajcert.spec.base import Array
from trajcert.spec.model import Ranges, Spec

_WILD = 3.0
"""A value so many usual spans beyond the usual range does not widen the range."""
_ROOM = 0.25
"""The spans that are added on each side."""
_LARGEST = 1e98


def learn_ranges(spec: Spec, runs: Sequence[Episode]) -> Ranges:
    """A range for each state without one, from good warm-up runs. With no run there are none."""
    return {
        spec.names[axis]: _range([run.states[:, axis].clip(-_LARGEST, _LARGEST) for run in runs])
        for axis in (spec.unranged if runs else ())
    }


def _range(runs: list[Array]) -> tuple[float, float]:
    bottom, top = sorted([-_usual_top([-run for run in runs]), _usual_top(runs)])
    values, reach = np.concatenate(runs), _WILD * (top - bottom)
    values = values[(bottom - reach <= values) & (values <= top + reach)]
    low, high = float(values.min()), float(values.max())
    size, room = max(abs(low), abs(high)), _ROOM * (high - low)
    if high - low <= max(1e-12 * size, 1 / _LARGEST):  # A constant has only its size to go by.
        room = _ROOM * size if size > 1 / _LARGEST else 1.0
    return low - room, high + room


def _usual_top(runs: list[Array]) -> float:
    """A high value that neither one row nor one run decides. A brief peak counts if most runs have it."""
    held = np.quantile([np.quantile(run, 0.99, method="lower") for run in runs], 0.9, method="lower")
    peak = np.quantile([run.max() for run in runs], 0.5, method="lower")
    return float(max(held, peak) if len(runs) > 1 else held)
