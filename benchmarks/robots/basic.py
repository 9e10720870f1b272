"""The demo robot with subtle faults and uneven messages."""

import math
from typing import Any, ClassVar

from trajcert.demo.basic import robot
from trajcert.demo.machine import BUMP_SECONDS, FAULTS, Machine, Sensor, Topic


class DemoRobot(Machine):
    """The robot, controller and sets of the demo. A run ends in the goal."""

    name, period, horizon, longest_lag = "demo", robot.PERIOD, 15.0, 0.8
    sensors = (
        Sensor("x", "m", (-3, 3), robot.NOISE, 0.3),
        Sensor("y", "m", (-2, 2), robot.NOISE, 0.3),
        Sensor("speed", "m/s", (-1, 1), robot.NOISE, 0.2),
        Sensor("heading", "rad", (-3.2, 3.2), robot.NOISE, 0.4, wraps=True),
    )
    topics = (Topic(range(4), jitter=0.015, dropped=0.03),)
    sets: ClassVar[dict[str, Any]] = {
        "property": "reach_while_avoid",
        "initial": {"box": {"x": [-2.25, -1.75], "y": [-0.35, 0.35]}},
        "goal": {"ball": {"center": dict(zip("xy", robot.GOAL, strict=True)), "radius": 0.35}},
        "unsafe": {"ball": {"center": {"x": 0, "y": 0}, "radius": robot.OBSTACLE_RADIUS}},
    }
    faults = (*FAULTS, "steering")

    def start(self) -> tuple[float, float]:
        self._body = robot.Robot(self.rng)
        return 2.0, 5.0

    @property
    def done(self) -> bool:
        return super().done or math.dist((self._body.x, self._body.y), robot.GOAL) < 0.25

    def truth(self) -> list[float]:
        return [self._body.x, self._body.y, self._body.speed, self._body.heading]

    def control(self, reading: list[float]) -> tuple[float, float]:
        return robot.control(reading[0], reading[1], reading[3])

    def move(self, command: tuple[float, float]) -> None:
        body, (speed, turn), side = self._body, command, self.fault.sign
        if self.suffers("steering"):
            speed, turn = robot.drive_to((0.0, 0.0), body.x, body.y, body.heading)
        lost = 0.5 * self.suffers("weak") * (speed + side * turn * robot.TRACK / 2)
        body.step(speed - lost / 2, turn - side * lost / robot.TRACK, locked=bool(self.suffers("robot_freeze")))
        if push := self.suffers("bump") * self.period / BUMP_SECONDS:
            body.x += 0.15 * push * math.cos(self.fault.direction)
            body.y += 0.15 * push * math.sin(self.fault.direction)
            body.heading += 0.3 * push * side
