"""The demo's arm: pick and place in MuJoCo, seen only through /joint_states."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sensor_msgs.msg import JointState

from trajcert.demo.arm.model import JOINTS
from trajcert.demo.arm.robot import LOADED, TableArm
from trajcert.demo.robots import ROBOTS
from trajcert.demo.simulator import Role, SelfDriven
from trajcert.files import config_file
from trajcert.nodes.base import BaseNode
from trajcert.runs.episode import Episode
from trajcert.spec.loading import load_spec


class Cell(SelfDriven):
    """The arm has its controller built in, as a real one has."""

    PERIOD = TableArm.period
    FAULTS = tuple(f"weak_{joint}" for joint in LOADED)

    def __init__(self, node: BaseNode, seed: int, answered: Callable[[], None]) -> None:
        super().__init__(node, seed, answered)
        self._joint_states = node.publisher(JointState, "joint_states", 4000)
        self._message = JointState(name=sorted(JOINTS))
        self._order = [JOINTS.index(joint) for joint in self._message.name]
        self._arm = TableArm(np.random.default_rng(seed))
        self._arm.stop()
        self.step(locked=False)

    @property
    def running(self) -> bool:
        return self.begun > 0 and not self._arm.done

    @property
    def faulty(self) -> bool:
        return self._arm.failing

    def begin(self, rng: np.random.Generator, fault: str | None) -> None:
        self._arm, self.begun = TableArm(rng, fault and fault.removeprefix("weak_")), self.begun + 1
        self.step(locked=False)

    def step(self, locked: bool) -> None:
        if locked:
            self._arm.stop()
        self._reading = self._arm.step()

    def publish(self, stamp: Any) -> bool:
        message, values = self._message, np.reshape(self._reading[: 3 * len(JOINTS)], (3, -1))
        message.header.stamp = stamp
        message.position, message.velocity, message.effort = values[:, self._order].tolist()
        self._joint_states.publish(message)
        return self.ahead


def _height_left(run: Episode) -> float:
    """Where the brakes hold the tool, unless it has touched the table. Its least height would be that of the pick."""
    heights = run.states[:, load_spec(config_file(ROBOTS["arm"].spec)).names.index("height")]
    return float(heights[-1] if heights.min() > 0 else heights.min())


ROLE = Role(
    Cell,
    None,
    "weak_elbow",
    "the elbow's motor loses its torque while the arm carries the load",
    "the table",
    _height_left,
    speeds=(4.0, 1.0),
)
