"""The demo's spiral: one point on /state for each step of the map."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from geometry_msgs.msg import PointStamped

from trajcert.demo.simulator import Role, SelfDriven
from trajcert.demo.spiral.system import Spiral, clearance, spec
from trajcert.nodes.base import BaseNode

_REST = 11
"""Steps for which the state rests at its start. Leaving it any sooner could be taken for noise."""
_DISTURBED_SPEED = 0.1
"""A disturbed run takes a step in a real second until it is stopped, so that a busy machine brings the stop in time."""


class Plane(SelfDriven):
    """Between runs the state is at the origin. It is then put at a random start, and let go."""

    PERIOD, FAULTS = 0.1, ("disturbance",)

    def __init__(self, node: BaseNode, seed: int, answered: Callable[[], None]) -> None:
        super().__init__(node, seed, answered)
        self._states, self._message = node.publisher(PointStamped, "state", 4000), PointStamped()
        self._run: Spiral | None = None
        self._disturbed, self._resting = False, 0

    @property
    def running(self) -> bool:
        return self._run is not None and self._run.steps < spec().steps

    @property
    def faulty(self) -> bool:
        return self._run is not None and self._run.disturbance > 0

    def begin(self, rng: np.random.Generator, fault: str | None) -> None:
        self._disturbed, self._resting, self.begun = bool(fault), _REST, self.begun + 1
        self._run = Spiral(rng, self._disturbed)

    def step(self, locked: bool) -> None:
        if self._resting:
            self._resting -= 1
        elif self._run and self.running:
            self._run.step(locked)
        else:
            self._run = None
        slow = self._disturbed and self.running and not (self._resting or locked)
        self.top_speed = _DISTURBED_SPEED if slow else math.inf

    def publish(self, stamp: Any) -> bool:
        self._message.header.stamp, point = stamp, self._message.point
        point.x, point.y = self._run.state.tolist() if self._run else (0.0, 0.0)
        self._states.publish(self._message)
        return self.ahead


ROLE = Role(
    Plane,
    None,
    "disturbance",
    "a growing disturbance of x2 draws the spiral towards the unsafe set",
    "the unsafe set",
    clearance,
    speeds=(10.0, 10.0),
    unit="",
)
