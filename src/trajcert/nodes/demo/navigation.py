"""What Nav2 publishes, for the demo's rover: the status of its goals, and its pose."""

import math
import uuid
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import numpy as np
from action_msgs.msg import GoalStatus, GoalStatusArray
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_action_status_default

from trajcert.nodes.base import BaseNode
from trajcert.sim.hall import Pose
from trajcert.stream.fields import angle_of

if HAS_TF := find_spec("tf2_msgs") is not None:
    from tf2_msgs.msg import TFMessage

STATUS, STATUS_QOS = "navigate_to_pose/_action/status", qos_profile_action_status_default
_KEPT = 10
"""Seconds from a goal's start for which it stays in the list once it has ended."""
_QUEUE = 4000
_FIX_EVERY = 3
"""The localiser speaks once in so many steps."""


class ActionStatus:
    """The status topic of an action server that follows one goal at a time."""

    def __init__(self, node: BaseNode) -> None:
        self._publisher = node.publisher(GoalStatusArray, STATUS, STATUS_QOS)
        self._goals: list[Any] = []

    def accept(self, stamp: Any) -> None:
        """Execute a new goal. One that still executes is aborted just after: [2], [2, 2], [6, 2]."""
        preempted = [goal for goal in self._goals if goal.status == GoalStatus.STATUS_EXECUTING]
        self._goals = preempted or [goal for goal in self._goals if stamp.sec - goal.goal_info.stamp.sec < _KEPT]
        goal = GoalStatus(status=GoalStatus.STATUS_EXECUTING)
        goal.goal_info.stamp, goal.goal_info.goal_id.uuid = stamp, np.frombuffer(uuid.uuid4().bytes, np.uint8)
        self._goals = [*self._goals, goal]
        self._publish()
        for old in preempted:
            old.status = GoalStatus.STATUS_ABORTED
            self._publish()

    def finish(self, succeeded: bool) -> None:
        """End the goal that executes."""
        self._goals[-1].status = GoalStatus.STATUS_SUCCEEDED if succeeded else GoalStatus.STATUS_ABORTED
        self._publish()

    def _publish(self) -> None:
        self._publisher.publish(GoalStatusArray(status_list=self._goals))


class PoseOut:
    """Publishes `odom`, and map > odom > base_link on /tf. Without tf2_msgs, `odom` has the pose on the map."""

    def __init__(self, node: BaseNode, rng: np.random.Generator) -> None:
        self._rng, self._sent = rng, 0
        self._odometry = node.publisher(Odometry, "odom", _QUEUE)
        self._tf = node.publisher(TFMessage, "/tf", _QUEUE) if HAS_TF else None
        self._message = Odometry(child_frame_id="base_link")
        self._message.header.frame_id = "odom" if HAS_TF else "map"
        self._links = _link("map", "odom"), _link("odom", "base_link")
        self._origin: Pose = (1.0, 3.0, 0.4)
        """The odom frame on the map. It wanders, as wheel odometry does."""

    def publish(self, stamp: Any, pose: Pose, speed: float, turn: float) -> None:
        """Send a pose on the map, and the velocity."""
        if self._tf:
            if self._sent % _FIX_EVERY == 0:
                x, y, heading = self._rng.normal(self._origin, (0.001, 0.001, 0.0001)).tolist()
                self._origin = x, y, heading
                self._send(self._links[0], stamp, self._origin)
            pose, self._sent = _relative(self._origin, pose), self._sent + 1
            self._send(self._links[1], stamp, pose)
        message = self._message
        message.header.stamp, message.twist.twist.linear.x, message.twist.twist.angular.z = stamp, speed, turn
        _write(message.pose.pose.position, message.pose.pose.orientation, pose)
        self._odometry.publish(message)

    def _send(self, link: Any, stamp: Any, pose: Pose) -> None:
        assert self._tf
        link.header.stamp = stamp
        _write(link.transform.translation, link.transform.rotation, pose)
        self._tf.publish(TFMessage(transforms=[link]))


class PoseIn:
    """Hears what `PoseOut` sends, and gives `then` each pose on the map with its stamp."""

    def __init__(self, node: BaseNode, then: Callable[[Any, Pose], None]) -> None:
        self._then = then
        self._origin: Pose = (0.0, 0.0, 0.0)
        if HAS_TF:
            node.create_subscription(TFMessage, "/tf", self._follow, 10)
        else:
            node.create_subscription(Odometry, "odom", self._take, 10)

    def _take(self, odometry: Any) -> None:
        self._then(odometry.header.stamp, _read(odometry.pose.pose.position, odometry.pose.pose.orientation))

    def _follow(self, message: Any) -> None:
        for link in message.transforms:
            pose = _read(link.transform.translation, link.transform.rotation)
            if link.child_frame_id == "odom":
                self._origin = pose
            else:
                self._then(link.header.stamp, _relative(_relative(self._origin, (0.0, 0.0, 0.0)), pose))


def _link(parent: str, child: str) -> Any:
    link = TransformStamped(child_frame_id=child)
    link.header.frame_id = parent
    return link


def _relative(frame: Pose, pose: Pose) -> Pose:
    """A pose as seen from a frame, where both are given in the same parent frame."""
    x, y, cos, sin = pose[0] - frame[0], pose[1] - frame[1], math.cos(frame[2]), math.sin(frame[2])
    return cos * x + sin * y, cos * y - sin * x, pose[2] - frame[2]


def _write(position: Any, rotation: Any, pose: Pose) -> None:
    position.x, position.y, rotation.z, rotation.w = pose[0], pose[1], math.sin(pose[2] / 2), math.cos(pose[2] / 2)


def _read(position: Any, rotation: Any) -> Pose:
    return position.x, position.y, angle_of("yaw", rotation.x, rotation.y, rotation.z, rotation.w)
