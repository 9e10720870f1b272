"""The demo's robot as a node: it publishes /clock, and keeps in step with its controller."""

import math
import time
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Bool

from trajcert.demo.robots import role_of
from trajcert.errors import nearest
from trajcert.nodes.base import OK, BaseNode, Health
from trajcert.runs.episode import NANOSECONDS

_PATIENCE = 1.0
"""Real seconds to wait for the controller's answer."""
_LIVE = {
    "runs": (0, "The total number of runs to drive. Raise it for more; until then the robot stays where it is."),
    "speed": (0.0, "Simulated seconds in a real one during a run; 0 for as fast as the controller answers."),
    "fault": ("", "A fault for the runs that start from now on: {faults}, or empty."),
    "obey_stop": (False, "Cut the motors while monitor/stop is true, as a twist_mux lock would."),
}


class Simulator(BaseNode):
    """Drives as many runs as it is asked to. Its status says how many have ended, and how the last one went."""

    def __init__(self) -> None:
        super().__init__("simulator")
        self._seed = self.setting("seed", 0, "Seeds the starts and the noise.")
        self._world = role_of(self).world(self, self._seed, self._answered)
        self.add_on_set_parameters_callback(self._check)
        for name, (default, description) in _LIVE.items():
            text = description.format(faults=", ".join(self._world.FAULTS))
            self.declare_parameter(name, default, ParameterDescriptor(description=text))
        self._clock_out = self.publisher(Clock, "/clock", 10)
        self.create_subscription(Bool, "monitor/stop", self._lock, 10)
        self._locked = self._false_alarm = False
        self._step = self._runs = 0
        self._due = 0.0

    def tick(self) -> None:
        """Advance by one period."""
        world = self._world
        parked = not world.running
        if parked and self._runs < self.get_parameter("runs").value:
            self._runs, self._false_alarm, parked = self._runs + 1, False, False
            world.begin(np.random.default_rng([self._seed, self._runs]), self.get_parameter("fault").value or None)
        else:
            locked = self._locked and self.get_parameter("obey_stop").value
            self._false_alarm |= locked and not parked and not world.faulty
            world.step(locked)
        speed = 1.0 if parked else self.get_parameter("speed").value
        speed = min(speed if speed > 0 else math.inf, world.top_speed)
        self._due = time.monotonic() + world.PERIOD / speed
        self._step += 1
        seconds, nanoseconds = divmod(self._step * round(world.PERIOD * NANOSECONDS), NANOSECONDS)
        stamp = Time(sec=seconds, nanosec=nanoseconds)
        if speed < math.inf or self._step % 4 == 0:
            self._clock_out.publish(Clock(clock=stamp))
        waits = world.publish(stamp) and (not parked or self.count_publishers(world.COMMANDS))
        self.next_tick = self._due + (_PATIENCE if waits else 0.0)
        if not world.running:
            values = {"runs": self._runs, "stopped_without_fault": self._false_alarm}
            self.diagnose({"": Health(OK, "parked", values)}, now=not parked)

    def _answered(self) -> None:
        self.next_tick = self._due

    def _lock(self, stop: Any) -> None:
        self._locked = stop.data

    def _check(self, parameters: list[Any]) -> Any:
        faults = self._world.FAULTS
        for parameter in parameters:
            if parameter.name == "fault" and parameter.value not in ("", *faults):
                return SetParametersResult(successful=False, reason=nearest(str(parameter.value), faults))
        return SetParametersResult(successful=True)
