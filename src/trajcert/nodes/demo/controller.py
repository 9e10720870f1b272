"""The demo robot's controller: /odom in, /cmd_vel out. It knows nothing of trajcert."""

from typing import Any

from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry

from trajcert.nodes.base import BaseNode
from trajcert.sim.robot import control
from trajcert.stream.fields import angle_of


class Controller(BaseNode):
    """Answers each odometry message with a command."""

    TICK = 0.2

    def __init__(self) -> None:
        super().__init__("controller")
        self._commands = self.publisher(Twist, "cmd_vel", 10)
        self._twist = Twist()
        self.create_subscription(Odometry, "odom", self._steer, 10)

    def _steer(self, odometry: Any) -> None:
        position, q = odometry.pose.pose.position, odometry.pose.pose.orientation
        speed, turn = control(position.x, position.y, angle_of("yaw", q.x, q.y, q.z, q.w))
        self._twist.linear.x, self._twist.angular.z = float(speed), float(turn)
        self._commands.publish(self._twist)
