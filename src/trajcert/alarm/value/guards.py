"""Guards: clamps on the network's output that give V its required value on each set, whatever the weights.

For example, V <= 0 on the initial set and V >= 1 on the unsafe set. See "What V is on each set" in docs/method.md.
"""

from typing import Any, NamedTuple

import numpy as np

from trajcert.spec.base import Array
from trajcert.spec.model import Spec
from trajcert.spec.regions import Columns

WIDTH = 1e-4
"""w, in half-spans of the domain. It is part of the certificate format: a change needs a new version."""

_ABOVE_ARRIVAL = float(np.nextafter(-1.0, 0.0))


class Guards(NamedTuple):
    """The clamps at some states, with V = max(min(net, cap), floor), and which sets the states are in."""

    cap: Any
    floor: Any
    unsafe: Any
    escaped: Any
    """Outside the domain, where that breaks the property."""
    in_goal: Any

    def value(self, network: Any) -> Any:
        """V, from the network's output at the same states."""
        return np.maximum(np.minimum(network, self.cap), self.floor)


def _choose(condition: bool, yes: float, no: float) -> float:
    return yes if condition else no


def guards(spec: Spec, columns: Columns) -> Guards:
    """The guards at finite states: a list of floats for one, which is much faster, or an array [n, ...]."""
    larger: Any
    smaller: Any
    where: Any
    larger, smaller, where = (max, min, _choose) if isinstance(columns, list) else (np.maximum, np.minimum, np.where)
    sets = spec.guarded
    cap = larger(sets.initial.sd(columns), 0.0) / WIDTH
    if spec.initial is None:
        cap = cap + np.inf
    floor: Any = -np.inf
    unsafe = escaped = in_goal = cap < 0  # False, in the shape of the states.
    if sets.unsafe:
        sd = sets.unsafe.sd(columns)
        unsafe = sd <= 0
        # The cap keeps V <= 0 on the initial set even where the two sets are closer than w.
        floor = where(unsafe, 1 - sd / WIDTH, smaller(1 - sd / WIDTH, cap))
    if sets.goal:
        sd, sd_domain = sets.goal.sd(columns), sets.domain.sd(columns)
        in_goal = sd <= 0
        near_goal = -1 + smaller(sd / WIDTH, 1e-6)
        floor = larger(floor, where(in_goal, near_goal, larger(near_goal, _ABOVE_ARRIVAL)))
        floor = larger(floor, sd_domain / WIDTH)
        if sets.unsafe:
            escaped = sd_domain > 0
    return Guards(cap, floor, unsafe, escaped, in_goal)


def guards_of(spec: Spec, states: Array) -> Guards:
    """The guards at an array [..., n]. At a state that is not finite, V is NaN and every flag is false."""
    with np.errstate(all="ignore"):
        found = guards(spec, states.transpose(-1, *range(states.ndim - 1)))
    if np.isfinite(states).all():
        return found
    finite = np.isfinite(states).all(axis=-1)
    cap = np.where(finite, found.cap, np.nan)
    return Guards(cap, found.floor, found.unsafe & finite, found.escaped & finite, found.in_goal & finite)
