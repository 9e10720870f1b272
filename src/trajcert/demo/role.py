"""What a robot brings to the demo: a world for the simulator, a controller, and its part in the story."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from trajcert.nodes.base import BaseNode
from trajcert.runs.episode import Episode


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
    """The least distance to the hazard in a run, in metres."""
    axes: tuple[int, int] = (0, 1)
    """The two states in the picture."""
    speeds: tuple[float, float] = (10.0, 2.0)
    """Simulated seconds in a real one, while the good runs and the faulty one are watched."""
