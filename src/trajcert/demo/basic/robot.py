"""The demo robot: a differential drive with motor lag and noisy odometry, its controller, and its faults."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np

from trajcert.runs.episode import Episode
from trajcert.spec.model import Spec

PERIOD = 0.05
OBSTACLE_RADIUS = 0.45
WAYPOINT, GOAL = (0.0, 1.1), (2.0, 0.0)
TOP_SPEED, TOP_TURN = 0.5, 1.5
LAG, TRACK, NOISE = 0.25, 0.3, 0.01

Fault = Literal["steering", "weak_wheel", "stall", "odometry"]
FAULTS: tuple[Fault, ...] = get_args(Fault)


class Odometry(NamedTuple):
    """Position, and velocity as speed and heading: the state of config/demo_spec.yaml."""

    x: float
    y: float
    speed: float
    heading: float


def drive_to(target: tuple[float, float], x: float, y: float, heading: float) -> tuple[float, float]:
    """A speed and a turn rate that lead to a point and stop there."""
    distance = math.hypot(target[0] - x, target[1] - y)
    if distance < 0.1:
        return 0.0, 0.0
    error = math.remainder(math.atan2(target[1] - y, target[0] - x) - heading, math.tau)
    return min(TOP_SPEED, 1.2 * distance) * max(0.0, math.cos(error)), max(-TOP_TURN, min(TOP_TURN, 2.0 * error))


def control(x: float, y: float, heading: float) -> tuple[float, float]:
    """The controller under test: past the obstacle by way of the waypoint, then to the goal."""
    return drive_to(WAYPOINT if x < -0.3 else GOAL, x, y, heading)


@dataclass
class Robot:
    """One run of the robot, from a random start."""

    rng: np.random.Generator
    fault: Fault | None = None

    def __post_init__(self) -> None:
        self.x, self.y, self.heading = self.rng.uniform((-2.2, -0.3, -0.5), (-1.8, 0.3, 0.5)).tolist()
        self._delay, self._gain = self.rng.uniform((0.0, 0.9), (1.0, 1.1)).tolist()
        self.fault_time = float(self.rng.uniform(2.0, 5.0))
        self.speed = self.turn = self.time = 0.0

    @property
    def clearance(self) -> float:
        """Metres to the obstacle."""
        return math.hypot(self.x, self.y) - OBSTACLE_RADIUS

    def odometry(self) -> Odometry | None:
        """A noisy reading, unless the odometry has failed."""
        if self._suffers("odometry"):
            return None
        noise = self.rng.normal(0, NOISE, 4).tolist()
        return Odometry(self.x + noise[0], self.y + noise[1], self.speed + noise[2], self.heading + noise[3])

    def step(self, speed: float, turn: float, locked: bool = False) -> None:
        """Move for one period under a command. A lock cuts the motors, as a twist_mux lock would."""
        if self._suffers("steering"):
            speed, turn = drive_to((0.0, 0.0), self.x, self.y, self.heading)
        if self._suffers("weak_wheel"):
            left, right = speed - turn * TRACK / 2, 0.5 * (speed + turn * TRACK / 2)
            speed, turn = (left + right) / 2, (right - left) / TRACK
        if locked or self._suffers("stall") or self.time < self._delay:
            speed = turn = 0.0
        self.speed += (self._gain * speed - self.speed) * PERIOD / LAG
        self.turn += (self._gain * turn - self.turn) * PERIOD / LAG
        self.heading += self.turn * PERIOD
        self.x += self.speed * math.cos(self.heading) * PERIOD
        self.y += self.speed * math.sin(self.heading) * PERIOD
        self.time += PERIOD

    def _suffers(self, fault: Fault) -> bool:
        return self.fault == fault and self.time >= self.fault_time


def simulate(spec: Spec, robot: Robot, name: str = "") -> Episode:
    """A run under the controller until the horizon, without ROS."""
    readings, command = [], (0.0, 0.0)
    for _ in range(round(spec.horizon / PERIOD) + 1):
        if reading := robot.odometry():
            readings.append(reading)
            command = control(reading.x, reading.y, reading.heading)
        robot.step(*command)
    return Episode(np.arange(len(readings)) * PERIOD, readings, name, end=spec.horizon).within(spec)
