"""The demo's simulator and controller nodes, and what a robot must bring to them."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from importlib import import_module
from typing import Any, ClassVar, NamedTuple

import numpy as np
from builtin_interfaces.msg import Time
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Bool, UInt32

from trajcert.demo.robots import ROBOTS, files_of
from trajcert.errors import InputError, nearest
from trajcert.nodes.base import LATCHED, OK, BaseNode, Health
from trajcert.runs.episode import NANOSECONDS, Episode

_PATIENCE = 1.0
"""Real seconds to wait for the controller's answer."""
_MOST_AHEAD = 2
"""How many runs a robot with no controller node may have begun that the recorder has not yet saved."""
_LIVE = {
    "runs": (0, "The total number of runs to drive. Raise it for more; until then the robot stays where it is."),
    "speed": (0.0, "Simulated seconds in a real one during a run; 0 for as fast as the controller answers."),
    "fault": ("", "A fault for the runs that start from now on: {faults}, or empty."),
    "obey_stop": (False, "Cut the motors while monitor/stop is true, as a twist_mux lock would."),
}


class World(ABC):
    """A simulated robot with its topics. It starts parked.

    It calls `answered` for each command that it gets, so that time can go on as soon as the controller has spoken.
    """

    PERIOD: ClassVar[float]
    """Simulated seconds in a step."""
    FAULTS: ClassVar[tuple[str, ...]]
    COMMANDS: ClassVar[str]
    """The topic on which the controller answers, or whichever node sets the pace."""
    top_speed = math.inf
    """The most simulated seconds in a real one that the current step allows."""

    @abstractmethod
    def __init__(self, node: BaseNode, seed: int, answered: Callable[[], None]) -> None: ...

    @property
    @abstractmethod
    def running(self) -> bool:
        """Whether the run that `begin` started goes on. It must end even if the robot is locked."""

    @property
    @abstractmethod
    def faulty(self) -> bool:
        """Whether the run's fault has set in."""

    @abstractmethod
    def begin(self, rng: np.random.Generator, fault: str | None) -> None:
        """Start a run. This takes the place of one step."""

    @abstractmethod
    def step(self, locked: bool) -> None:
        """Advance by one period, in a run or parked. The robot is `locked` while it must obey the monitor's stop."""

    @abstractmethod
    def publish(self, stamp: Any) -> bool:
        """Send the messages of this step. Returns whether the controller will answer them."""


class SelfDriven(World):
    """A robot with no controller node, so that the recorder sets the pace. It counts the runs that it has `begun`."""

    COMMANDS = "recorder/episodes"

    def __init__(self, node: BaseNode, seed: int, answered: Callable[[], None]) -> None:
        self.begun = self._saved = 0
        self._answered = answered
        node.create_subscription(UInt32, self.COMMANDS, self._note_saved, LATCHED)

    @property
    def ahead(self) -> bool:
        """Whether to wait for the recorder."""
        return self.begun > self._saved + _MOST_AHEAD

    def _note_saved(self, count: Any) -> None:
        self._saved = count.data
        self._answered()


class Role(NamedTuple):
    """All that the simulator, the controller and the director need to know of a robot."""

    world: type[World]
    controller: Callable[[BaseNode], object] | None
    """Gives the controller's node its subscriptions and publishers. None if the world has its controller built in."""
    fault: str
    """The one of the world's faults that the story injects."""
    fault_story: str
    """What that fault does, to follow "Injecting a fault: "."""
    hazard: str
    """What the robot must not hit, such as "the obstacle"."""
    clearance: Callable[[Episode], float]
    """The least distance to the hazard in a run, in `unit`."""
    axes: tuple[int, int] = (0, 1)
    """The two states in the picture."""
    speeds: tuple[float, float] = (10.0, 2.0)
    """Simulated seconds in a real one, while the good runs and the faulty one are watched."""
    unit: str = "m"


def role_of(node: BaseNode) -> Role:
    """Declare a node's parameter `robot`, and load the robot that it names."""
    robot = node.option("robot", tuple(ROBOTS), "The simulated robot.")
    files_of(robot)
    return import_module(f"{__package__}.{robot}.nodes").ROLE


class Simulator(BaseNode):
    """Publishes /clock and drives the runs asked for, in step with the controller. Its status counts them."""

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


class Controller(BaseNode):
    """Answers the robot's messages with commands."""

    TICK = 0.2

    def __init__(self) -> None:
        super().__init__("controller")
        if (connect := role_of(self).controller) is None:
            raise InputError("This robot's controller is built into its simulator, so it needs no node.")
        connect(self)
