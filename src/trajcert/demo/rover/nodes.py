"""The demo's rover, with the topics of a Nav2 robot: a new goal in each run, a pose on a map, and a scan."""

import math
import uuid
from array import array
from collections import deque
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from typing import Any

import numpy as np
from action_msgs.msg import GoalStatus, GoalStatusArray
from geometry_msgs.msg import PoseStamped, TransformStamped, Twist
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_action_status_default
from sensor_msgs.msg import LaserScan

from trajcert.demo.robots import ROBOTS
from trajcert.demo.rover import robot as hall
from trajcert.demo.rover.robot import Pose
from trajcert.demo.simulator import Role, World
from trajcert.files import config_file
from trajcert.messages.fields import angle_of
from trajcert.nodes.base import LATCHED, BaseNode
from trajcert.runs.episode import Episode
from trajcert.spec.loading import load_spec

if HAS_TF := find_spec("tf2_msgs") is not None:
    from tf2_msgs.msg import TFMessage

STATUS, STATUS_QOS = "navigate_to_pose/_action/status", qos_profile_action_status_default
_KEPT = 10
"""Seconds from a goal's start for which it stays in the list once it has ended."""
_QUEUE = 4000
_FIX_EVERY = 3
"""The localiser speaks once in so many steps."""
_RESENT = 0.2
"""The share of goals that are sent again in mid-run."""
_LONGEST, _STUCK, _PROGRESS = 25.0, 3.0, 0.05
"""A goal is aborted after so many seconds, or if in so many the rover has not moved by so many metres."""
_START_SPEED, _START_STEPS = 8.0, 5
"""The simulation's top speed while the rover waits for a goal, and for so many steps after.

A run is stale if /clock moves on by max_gap between a node's taking the goal and its taking the next state. At full
speed, that needs only a moment's wait for a busy processor.
"""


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


class Errands(World):
    """Each run puts the rover at its dock and the cart somewhere new. The rover then waits, parked, for its goal."""

    PERIOD, FAULTS, COMMANDS = hall.PERIOD, hall.FAULTS, "cmd_vel"

    def __init__(self, node: BaseNode, seed: int, answered: Callable[[], None]) -> None:
        rng = np.random.default_rng(seed)
        self._hall, self._answered = hall.Hall(), answered
        self._trip = hall.Trip(self._hall, rng)
        self._pose, self._action = PoseOut(node, rng), ActionStatus(node)
        self._goals, self._scans = (
            node.publisher(PoseStamped, "goal_pose", LATCHED),
            node.publisher(LaserScan, "scan", 4000),
        )
        node.create_subscription(Twist, self.COMMANDS, self._command, 10)
        first, second, *_, last = hall.BEAMS.tolist()
        self._scan = LaserScan(angle_min=first, angle_max=last, angle_increment=second - first, scan_time=self.PERIOD)
        self._scan.header.frame_id = "base_link"
        self._scan.range_min, self._scan.range_max = hall.RANGE_MIN, hall.RANGE_MAX
        self._twist = 0.0, 0.0
        self._errand: Iterator[bool] | None = None

    @property
    def running(self) -> bool:
        return self._errand is not None

    @property
    def faulty(self) -> bool:
        return self._trip.faulty

    def begin(self, rng: np.random.Generator, fault: str | None) -> None:
        self._trip, self._errand = hall.Trip(self._hall, rng, fault), self._run_errand(rng.spawn(1)[0])

    def step(self, locked: bool) -> None:
        driving = None if self._errand is None else next(self._errand, None)
        if driving is None:
            self._errand = None
        self._trip.move(self._twist, locked or not driving)

    def publish(self, stamp: Any) -> bool:
        self._pose.publish(stamp, *self._trip.odometry())
        self._scan.header.stamp, self._scan.ranges = stamp, array("f", self._trip.scan().tolist())
        self._scans.publish(self._scan)
        return True

    def _run_errand(self, rng: np.random.Generator) -> Iterator[bool]:
        """Yields once a step, whether the rover has a goal to drive to."""
        trip = self._trip
        resend_at = int(rng.integers(10, 40)) if rng.random() < _RESENT else None
        self.top_speed = _START_SPEED
        yield from [False] * int(rng.integers(5, 15))
        self._send_goal()
        yield False
        self._action.accept(self._scan.header.stamp)
        trail: deque[hall.Point] = deque(maxlen=round(_STUCK / self.PERIOD))
        for step in range(round(_LONGEST / self.PERIOD)):
            trail.append(trip.position)
            stuck = len(trail) == trail.maxlen and math.dist(trail[0], trail[-1]) < _PROGRESS
            if stuck or math.dist(trip.position, trip.goal) < hall.ARRIVED:
                break
            if step == _START_STEPS:
                self.top_speed = math.inf
            if step == resend_at:
                self._send_goal()
                self._action.accept(self._scan.header.stamp)
            yield True
        self._action.finish(succeeded=math.dist(trip.position, trip.goal) < hall.ARRIVED)
        yield from [False] * 5

    def _send_goal(self) -> None:
        goal = PoseStamped()
        goal.header.stamp, goal.header.frame_id = self._scan.header.stamp, "map"
        goal.pose.position.x, goal.pose.position.y = self._trip.goal
        self._goals.publish(goal)

    def _command(self, twist: Any) -> None:
        self._twist = twist.linear.x, twist.angular.z
        self._answered()


class Driver:
    """Answers each scan, once it has the pose of the same moment. It drives only while a goal executes."""

    def __init__(self, node: BaseNode) -> None:
        self._commands, self._twist = node.publisher(Twist, Errands.COMMANDS, 10), Twist()
        self._goal: hall.Point | None = None
        self._executing = False
        self._scan: Any = None
        self._pose: tuple[Any, hall.Pose] | None = None
        node.create_subscription(PoseStamped, "goal_pose", self._take_goal, LATCHED)
        node.create_subscription(GoalStatusArray, STATUS, self._take_status, STATUS_QOS)
        node.create_subscription(LaserScan, "scan", self._take_scan, 10)
        PoseIn(node, self._take_pose)

    def _take_goal(self, goal: Any) -> None:
        self._goal = goal.pose.position.x, goal.pose.position.y

    def _take_status(self, statuses: Any) -> None:
        self._executing = any(goal.status == GoalStatus.STATUS_EXECUTING for goal in statuses.status_list)

    def _take_scan(self, scan: Any) -> None:
        self._scan = scan
        self._steer()

    def _take_pose(self, stamp: Any, pose: hall.Pose) -> None:
        self._pose = stamp, pose
        self._steer()

    def _steer(self) -> None:
        if self._scan and self._pose and self._scan.header.stamp == self._pose[0]:
            speed = turn = 0.0
            if self._executing and self._goal:
                speed, turn = hall.control(self._pose[1], self._goal, self._scan.ranges)
            self._twist.linear.x, self._twist.angular.z = float(speed), float(turn)
            self._commands.publish(self._twist)


def _clearance(run: Episode) -> float:
    nearest = load_spec(config_file(ROBOTS["rover"].spec)).names.index("nearest_range")
    return float(run.states[:, nearest].min()) - hall.RADIUS


ROLE = Role(
    Errands,
    Driver,
    fault="runaway",
    fault_story="the rover's drive ignores its commands, and runs away at full power",
    hazard="the nearest thing that its lidar saw",
    clearance=_clearance,
)
