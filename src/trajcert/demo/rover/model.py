"""A rover that drives from any start to any goal in a walled yard with pillars."""

import math
from typing import Any, ClassVar

from trajcert.demo.machine import BUMP_SECONDS, Machine, Sensor, Topic, clip

WALL, PILLAR_RADIUS, LIDAR_RANGE = 5.0, 0.35, 2.5
PILLARS = ((-2.0, 1.8), (1.9, 2.2), (0.2, -0.4), (-2.3, -2.4), (2.7, -2.1))
TOP_SPEED, TOP_TURN, TRACK = 0.8, 1.4, 0.45


def clearance(x: float, y: float) -> float:
    """Metres to the nearest pillar or wall, up to the lidar's range."""
    pillar = min(math.hypot(x - px, y - py) for px, py in PILLARS) - PILLAR_RADIUS
    return min(pillar, WALL - abs(x), WALL - abs(y), LIDAR_RANGE)


class Rover(Machine):
    """It heads for the goal and swerves round pillars. A run ends at the goal."""

    name, period, horizon, longest_lag = "rover", 0.05, 25.0, 0.8
    sensors = (
        Sensor("x", "m", (-6, 6), 0.01, 0.5),
        Sensor("y", "m", (-6, 6), 0.01, 0.5),
        Sensor("heading", "rad", (-3.2, 3.2), 0.01, 0.5, wraps=True),
        Sensor("speed", "m/s", (-1.5, 1.5), 0.012, 0.3, resolution=0.01),
        Sensor("turn", "rad/s", (-3, 3), 0.015, 0.5),
        Sensor("clearance", "m", (-0.5, 3), 0.015, 0.5, resolution=0.01),
        Sensor("goal_x", "m", (-6, 6)),
        Sensor("goal_y", "m", (-6, 6)),
    )
    topics = (Topic((0, 1, 2, 3, 4, 6, 7), jitter=0.01), Topic((5,), every=2, jitter=0.03, dropped=0.03))
    sets: ClassVar[dict[str, Any]] = {
        "initial": {"box": {"x": [-4.5, 4.5], "y": [-4.5, 4.5], "speed": [-0.2, 0.6], "clearance": [0.5, 3]}},
        "unsafe": {"box": {"clearance": [-0.5, 0.05]}},
    }

    def start(self) -> tuple[float, float]:
        while True:
            self.x, self.y, *goal = self.rng.uniform(-4.2, 4.2, 4).tolist()
            distance = math.dist((self.x, self.y), goal)
            if distance > 4 and min(clearance(self.x, self.y), clearance(*goal)) > 0.75:
                break
        self.goal = goal
        self.heading, self._grip, self._pull = self.rng.uniform((-math.pi, 0.9, -0.04), (math.pi, 1.05, 0.04)).tolist()
        self._lag, self._delay = self.rng.uniform((0.2, 0.1), (0.3, 0.6)).tolist()
        self.speed = self.turn = 0.0
        return 2.0, distance / TOP_SPEED - 1.5

    @property
    def done(self) -> bool:
        return super().done or math.dist((self.x, self.y), self.goal) < 0.2

    def truth(self) -> list[float]:
        return [self.x, self.y, self.heading, self.speed, self.turn, clearance(self.x, self.y), *self.goal]

    def control(self, reading: list[float]) -> tuple[float, float]:
        x, y, heading, _, _, room, goal_x, goal_y = reading
        distance = max(math.hypot(goal_x - x, goal_y - y), 1e-6)
        ahead_x, ahead_y = (goal_x - x) / distance, (goal_y - y) / distance
        want_x, want_y = ahead_x, ahead_y
        for pillar_x, pillar_y in PILLARS:
            gap = max(math.hypot(x - pillar_x, y - pillar_y), 1e-6)
            if gap < 1.5:
                out_x, out_y = (x - pillar_x) / gap, (y - pillar_y) / gap
                push = (1.5 - gap) * min(1.0, distance / 1.5)
                swerve = math.copysign(2.0, out_x * ahead_y - out_y * ahead_x)
                swerve *= max(0.0, -out_x * ahead_x - out_y * ahead_y)
                want_x += push * (out_x - swerve * out_y)
                want_y += push * (out_y + swerve * out_x)
        error = math.remainder(math.atan2(want_y, want_x) - heading, math.tau)
        speed = min(TOP_SPEED, distance, 0.2 + 0.8 * max(room, 0.0)) * max(0.0, math.cos(error))
        return (speed, clip(2.0 * error, TOP_TURN)) if self.time >= self._delay else (0.0, 0.0)

    def move(self, command: tuple[float, float]) -> None:
        speed, turn = (0.0, 0.0) if self.suffers("robot_freeze") else command
        side, dt = self.fault.sign, self.period
        lost = 0.5 * self.suffers("weak") * (speed + side * turn * TRACK / 2)
        speed, turn = speed - lost / 2, turn - side * lost / TRACK + self._pull * speed
        rough = (self.rng.standard_normal(2) * abs(self.speed)).tolist()
        self.speed += (self._grip * speed - self.speed) * dt / self._lag + 0.008 * rough[0]
        self.turn += (self._grip * turn - self.turn) * dt / self._lag + 0.02 * rough[1]
        if push := self.suffers("bump") * dt / BUMP_SECONDS:
            self.x += 0.15 * push * math.cos(self.fault.direction)
            self.y += 0.15 * push * math.sin(self.fault.direction)
            self.speed -= 0.3 * push * self.speed
            self.turn += 0.8 * push * side
        self.heading += self.turn * dt
        self.x += self.speed * math.cos(self.heading) * dt
        self.y += self.speed * math.sin(self.heading) * dt
