"""The demo's default robot: /cmd_vel in and /odom out, on one route past an obstacle."""

import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry

from trajcert.demo.basic import robot
from trajcert.demo.simulator import Role, World
from trajcert.messages.fields import angle_of
from trajcert.nodes.base import BaseNode
from trajcert.runs.episode import Episode


class Floor(World):
    """Each run starts with a reset to a random pose."""

    PERIOD, FAULTS, COMMANDS = robot.PERIOD, robot.FAULTS, "cmd_vel"

    def __init__(self, node: BaseNode, seed: int, answered: Callable[[], None]) -> None:
        self._steps = round(node.setting("duration", 15.0, "Simulated seconds in a run.") / self.PERIOD) + 1
        self._odometry, self._answered = node.publisher(Odometry, "odom", 4000), answered
        node.create_subscription(Twist, self.COMMANDS, self._command, 10)
        self._message = Odometry(child_frame_id="base_link")
        self._message.header.frame_id = "odom"
        self._robot = robot.Robot(np.random.default_rng(seed))
        self._robot.x, self._robot.y = robot.GOAL
        self._twist, self._left = (0.0, 0.0), 0

    @property
    def running(self) -> bool:
        return self._left > 0

    @property
    def faulty(self) -> bool:
        return self._robot.fault is not None and self._robot.time >= self._robot.fault_time

    def begin(self, rng: np.random.Generator, fault: str | None) -> None:
        self._robot, self._left = robot.Robot(rng, cast(robot.Fault | None, fault)), self._steps

    def step(self, locked: bool) -> None:
        self._robot.step(*self._twist, locked=locked or not self.running)
        self._left = max(0, self._left - 1)

    def publish(self, stamp: Any) -> bool:
        if reading := self._robot.odometry():
            self._message.header.stamp, pose = stamp, self._message.pose.pose
            pose.position.x, pose.position.y, self._message.twist.twist.linear.x = reading.x, reading.y, reading.speed
            pose.orientation.z, pose.orientation.w = math.sin(reading.heading / 2), math.cos(reading.heading / 2)
            self._odometry.publish(self._message)
        return reading is not None

    def _command(self, twist: Any) -> None:
        self._twist = twist.linear.x, twist.angular.z
        self._answered()


def _control(node: BaseNode) -> None:
    """Answer each odometry message with a command."""
    commands, twist = node.publisher(Twist, Floor.COMMANDS, 10), Twist()

    def steer(odometry: Any) -> None:
        position, q = odometry.pose.pose.position, odometry.pose.pose.orientation
        speed, turn = robot.control(position.x, position.y, angle_of("yaw", q.x, q.y, q.z, q.w))
        twist.linear.x, twist.angular.z = float(speed), float(turn)
        commands.publish(twist)

    node.create_subscription(Odometry, "odom", steer, 10)


def _clearance(run: Episode) -> float:
    return min(math.hypot(x, y) for x, y, *_ in run.states.tolist()) - robot.OBSTACLE_RADIUS


ROLE = Role(Floor, _control, "steering", "the robot steers at the obstacle", "the obstacle", _clearance)
