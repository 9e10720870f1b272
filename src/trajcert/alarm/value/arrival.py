"""Decides when an arrival stops counting, for a goal that depends on held states and so can change during a run."""

import math

import numpy as np
from numpy.typing import NDArray

from trajcert.alarm.value.guards import guards_of
from trajcert.spec.base import Array
from trajcert.spec.model import Spec

_MOST_KEPT = 256
"""The most in-goal states that are remembered. Dropping some is safe: it can only cancel more arrivals."""


class GoalWatch:
    """Follows one run, and says when an earlier arrival is cancelled, so that the robot must reach its goal again.

    That happens in two cases. The goal changes, and the new one contains neither the robot nor any state in which it
    reached the old one. Or the robot leaves a goal that it has been in since the run began, which may be the previous
    run's goal.
    """

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self._only_in_goal = True
        self._reached: list[list[float]] = []
        self._goal: list[float] = []

    def voids(self, state: list[float], in_goal: bool) -> bool:
        """Take the next state. Returns whether it cancels the arrival so far."""
        if not all(map(math.isfinite, state)):
            return False
        before, self._goal = self._goal, [state[axis] for axis in self._spec.held_goal]
        if in_goal:
            self._reached = self._reached[::2] if len(self._reached) == _MOST_KEPT else self._reached
            self._reached.append(list(state))
            return False
        void = bool(self._reached) and (self._only_in_goal or (self._goal != before and not self._still_reached()))
        self._only_in_goal = False
        if void:
            self._reached = []
        return void

    def _still_reached(self) -> bool:
        states = np.array(self._reached)
        states[:, self._spec.held_goal] = self._goal
        self._spec.derived.fill(states.T)
        return bool(guards_of(self._spec, states).in_goal.any())


def attempts(spec: Spec, states: Array) -> NDArray[np.intp]:
    """For each state of a run, how many arrivals have been cancelled so far. Only the last attempt can succeed."""
    if not spec.held_goal:
        return np.zeros(len(states), np.intp)
    voids = map(GoalWatch(spec).voids, states.tolist(), guards_of(spec, states).in_goal.tolist())
    return np.cumsum(list(voids), dtype=np.intp)


def never_left(spec: Spec, in_goal: NDArray[np.bool_]) -> bool:
    """Whether a run was in a held goal throughout. That fails: this run's goal may never have been received."""
    return bool(spec.held_goal and in_goal.all())


def last_attempt(spec: Spec, states: Array) -> int:
    """The row from which an arrival counts."""
    return int(attempts(spec, states).argmax())
