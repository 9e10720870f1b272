"""The demo robot as a node: /cmd_vel in, /odom and /clock out, in step with its controller."""

import math
import time
from typing import Any

import numpy as np
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Bool

from trajcert.errors import nearest
from trajcert.nodes.base import BaseNode
from trajcert.runs.episode import NANOSECONDS
from trajcert.sim.robot import FAULTS, GOAL, PERIOD, Robot

_PATIENCE = 1.0
"""Real seconds to wait for the controller's answer."""
_LIVE = {
    "runs": (0, "How many runs to have driven in all. Raise it for more; until then the robot stays where it is."),
    "speed": (0.0, "Simulated seconds in a real one during a run; 0 for as fast as the controller answers."),
    "fault": ("", f"A fault for the runs that start from now on: {', '.join(FAULTS)}, or empty."),
    "obey_stop": (False, "Cut the motors while monitor/stop is true, as a twist_mux lock would."),
}


class Simulator(BaseNode):
    """Each run starts with a reset to a random pose."""

    def __init__(self) -> None:
        super().__init__("simulator")
        self._seed = self.setting("seed", 0, "Seeds the starts and the noise.")
        self._steps = round(self.setting("duration", 15.0, "Simulated seconds in a run.") / PERIOD) + 2
        self.add_on_set_parameters_callback(self._check)
        for name, (default, description) in _LIVE.items():
            self.declare_parameter(name, default, ParameterDescriptor(description=description))
        self._odometry, self._clock_out = self.publisher(Odometry, "odom", 4000), self.publisher(Clock, "/clock", 10)
        self.create_subscription(Twist, "cmd_vel", self._command, 10)
        self.create_subscription(Bool, "monitor/stop", self._lock, 10)
        self._message = Odometry(child_frame_id="base_link")
        self._message.header.frame_id = "odom"
        self._robot = Robot(np.random.default_rng(self._seed))
        self._robot.x, self._robot.y = GOAL
        self._twist, self._locked = (0.0, 0.0), False
        self._step = self._runs = self._left = 0
        self._due = 0.0

    def tick(self) -> None:
        """Advance by one period."""
        parked = self._left == 0
        if parked and self._runs < self.get_parameter("runs").value:
            self._runs, self._left, parked = self._runs + 1, self._steps, False
            self._robot = Robot(
                np.random.default_rng([self._seed, self._runs]), self.get_parameter("fault").value or None
            )
        else:
            self._robot.step(*self._twist, locked=parked or (self._locked and self.get_parameter("obey_stop").value))
        speed = 1.0 if parked else self.get_parameter("speed").value
        self._due = time.monotonic() + (PERIOD / speed if speed > 0 else 0.0)
        self._step += 1
        asked = self._publish(with_clock=speed > 0 or self._step % 4 == 0)
        self.next_tick = self._due + (_PATIENCE if asked and (not parked or self.count_publishers("cmd_vel")) else 0.0)
        if not parked:
            self._left -= 1

    def _publish(self, with_clock: bool) -> bool:
        stamp = self._message.header.stamp
        stamp.sec, stamp.nanosec = divmod(self._step * round(PERIOD * NANOSECONDS), NANOSECONDS)
        if with_clock:
            self._clock_out.publish(Clock(clock=stamp))
        if reading := self._robot.odometry():
            pose = self._message.pose.pose
            pose.position.x, pose.position.y, self._message.twist.twist.linear.x = reading.x, reading.y, reading.speed
            pose.orientation.z, pose.orientation.w = math.sin(reading.heading / 2), math.cos(reading.heading / 2)
            self._odometry.publish(self._message)
        return reading is not None

    def _command(self, twist: Any) -> None:
        self._twist, self.next_tick = (twist.linear.x, twist.angular.z), self._due

    def _lock(self, stop: Any) -> None:
        self._locked = stop.data

    def _check(self, parameters: list[Any]) -> Any:
        for parameter in parameters:
            if parameter.name == "fault" and parameter.value not in ("", *FAULTS):
                return SetParametersResult(successful=False, reason=nearest(str(parameter.value), FAULTS))
        return SetParametersResult(successful=True)
