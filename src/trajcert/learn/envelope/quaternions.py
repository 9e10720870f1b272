"""Finding the quaternions among the states, from the spec and the warm-up.

A quaternion is four states of unit norm, or components named like `orientation.z` or `qw` that hold most of the norm.
"""

import re
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from trajcert.alarm.quaternions import Quaternion
from trajcert.runs.episode import Episode
from trajcert.spec.base import Array
from trajcert.spec.model import Spec

_COMPONENT = re.compile(r"(.*(?:orientation|rotation|quat|quaternion|(?<![a-z])q))[._ ]?[xyzw]", re.IGNORECASE)
_LEAST_SQUARE = 0.5
"""Named components must hold this much of the squared norm, or passing through 0 would look like a flip."""
_UNIT, _MATTERS = 0.004, 0.02
"""How far a squared norm may be from 1, and the size that each of four states must reach unless they are adjacent."""
_USUALLY, _ROWS, _MOST_MIXED = 0.98, 2000, 40
_TIE = np.sqrt([2.0, 3.0, 5.0, 7.0]) * 1e-3  # So that no round pose is equally near to both signs.


def find_quaternions(spec: Spec, warmup: Sequence[Episode], rows: slice = slice(None)) -> list[Quaternion]:
    """Each quaternion, with the pose that is most usual in these `rows` of the runs."""
    if not warmup:
        return []
    states = np.concatenate([run.states for run in warmup])
    squares = states[:: len(states) // _ROWS + 1].clip(-2, 2) ** 2
    small = np.quantile(squares, _USUALLY, axis=0) <= 1.02
    named: dict[tuple[str, ...], list[int]] = {}
    free = []
    for axis, (name, source) in enumerate(spec.state.items()):
        if small[axis] and not (source.expr or source.angle):
            free.append(axis)
            if match := _COMPONENT.fullmatch(str(source.field or source.column or name)):
                named.setdefault((source.label, match[1]), []).append(axis)
    groups = [
        axes
        for axes in named.values()
        if len(axes) <= 4 and np.quantile(squares[:, axes].sum(axis=1), 1 - _USUALLY) >= _LEAST_SQUARE
    ]
    groups += _of_unit_norm(squares, [axis for axis in free if not any(axis in axes for axes in groups)])
    poses, middle = np.concatenate([run.states[rows] for run in warmup]), spec.geometry.low + spec.geometry.high
    return [Quaternion(axes=axes, toward=_usual(poses[:, axes].clip(-1, 1), middle[axes])) for axes in sorted(groups)]


def _of_unit_norm(squares: Array, free: list[int]) -> list[list[int]]:
    """Sets of four states, the best fit first. Flags of which one is always set have unit norm too, but are none."""
    large = [axis for axis in free if squares[:, axis].max() > _MATTERS**2]
    fours = {tuple(free[at : at + 4]) for at in range(len(free) - 3) if free[at + 3] == free[at] + 3}
    candidates = np.array(sorted(fours.union(combinations(large[:_MOST_MIXED], 4))), np.intp).reshape(-1, 4)
    few = squares[:: len(squares) // 15 + 1]
    candidates = candidates[np.median(np.abs(few[:, candidates].sum(axis=2) - 1), axis=0) <= _UNIT]
    errors = np.array([np.quantile(np.abs(squares[:, axes].sum(axis=1) - 1), _USUALLY) for axes in candidates])
    found: list[list[int]] = []
    for row in np.argsort(errors, kind="stable"):
        axes = candidates[row].tolist()
        flags = np.abs(squares[:, axes] - squares[:, axes].round()).max() < 1e-5
        if errors[row] <= _UNIT and not flags and not any(set(axes) & set(other) for other in found):
            found.append(axes)
    return found


def _usual(poses: Array, middle: Array) -> list[float]:
    """The mean pose, whatever the signs, on the side where the domain is."""
    mean = np.linalg.eigh(poses.T @ poses)[1][:, -1].round(2)
    side = mean @ middle if abs(mean @ middle) > 0.01 else mean[np.abs(mean).argmax()]
    return list((np.sign(side) * mean + _TIE[: len(mean)]).tolist())
