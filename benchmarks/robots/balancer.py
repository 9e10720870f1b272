"""A two-wheeled balancing robot that drives out and back, with fast, coarse and constant signals."""

import math
from typing import Any, ClassVar

from trajcert.demo.machine import BUMP_SECONDS, Machine, Sensor, Topic, clip

GRAVITY, LENGTH, TOP_ACCELERATION = 9.81, 0.6, 8.0
AMPS = 1.5
"""The motor's current for each m/s² asked of it."""


class Balancer(Machine):
    """State feedback at 250 Hz keeps it upright. Its load, battery, pace and the floor's ripple vary by run."""

    name, period, horizon, longest_lag = "balancer", 0.004, 9.0, 0.08
    sensors = (
        Sensor("tilt", "rad", (-1.6, 1.6), 0.002, 0.06, resolution=0.001),
        Sensor("tilt_rate", "rad/s", (-8, 8), 0.015, 0.3, resolution=0.004),
        Sensor("distance", "m", (-2, 4), drift=0.25, resolution=0.002),
        Sensor("speed", "m/s", (-4, 4), 0.01, 0.3, resolution=0.04),
        Sensor("current", "A", (-15, 15), 0.08, 1.0, resolution=0.1),
        Sensor("battery", "V", (18, 28), 0.02, resolution=0.1),
        Sensor("leg", "", (-1, 3)),
        Sensor("armed", "", (-1, 2)),
    )
    topics = (
        Topic((0, 1), jitter=0.001, dropped=0.01),
        Topic((2, 3, 4), every=2, jitter=0.003),
        Topic((5, 6, 7), every=50, jitter=0.03, dropped=0.0),
    )
    sets: ClassVar[dict[str, Any]] = {
        "initial": {"box": {"tilt": [-0.2, 0.2], "distance": [-0.3, 0.3]}},
        "unsafe": {"outside": {"box": {"tilt": [-0.8, 0.8]}}},
    }

    def start(self) -> tuple[float, float]:
        rng = self.rng
        self.tilt, self._offset, self._phase = rng.uniform((-0.02, -0.01, 0), (0.02, 0.01, math.tau)).tolist()
        self._mass, self._charge = rng.uniform((0.9, 23.0), (1.15, 25.2)).tolist()
        self._far, self._seconds, wait = rng.uniform((1.3, 3.1, 0.3), (1.5, 3.4, 0.7)).tolist()
        self._progress, self._leg = -wait, 0
        self.tilt_rate = self.distance = self.speed = self._drive = self._floor = 0.0
        return 1.2, 5.8

    def truth(self) -> list[float]:
        current = AMPS * self._drive
        battery = self._charge - 0.08 * abs(current)
        return [self.tilt, self.tilt_rate, self.distance, self.speed, current, battery, self._leg, 1.0]

    def control(self, reading: list[float]) -> float:
        before = self._target()
        self._progress += 0.0 if self.suffers("robot_freeze") else self.period
        self._leg = (self._progress > 0) + (self._progress > self._seconds + 0.8)
        tilt, tilt_rate, distance, speed = reading[:4]
        target = self._target()
        follow = 4.0 * (distance - target) + 5.0 * (speed - 0.4 * (target - before) / self.period)
        return clip(40.0 * tilt + 9.0 * tilt_rate + clip(follow, 5.0), TOP_ACCELERATION)

    def move(self, command: float) -> None:
        dt = self.period
        if abs(self.tilt) >= 1.5:  # It has fallen over.
            self.tilt_rate = self.speed = self._drive = 0.0
            return
        self._drive += (command - self._drive) * dt / 0.015
        self._floor += 0.3 * abs(self.speed) * math.sqrt(dt / 0.025) * self.rng.normal() - self._floor * dt / 0.05
        resistance = 0.3 * self.speed + 0.1 * math.tanh(self.speed / 0.02)
        ripple = 0.15 * self.speed * math.sin(self.distance / 0.08 + self._phase)
        acceleration = self._drive * (1 - 0.45 * self.suffers("weak")) / self._mass - resistance + ripple + self._floor
        push = 0.6 * self.fault.sign * self.suffers("bump") / BUMP_SECONDS
        topple = GRAVITY * math.sin(self.tilt + self._offset) - acceleration * math.cos(self.tilt)
        self.tilt_rate += (topple / LENGTH + push) * dt
        self.speed += acceleration * dt
        self.tilt += self.tilt_rate * dt
        self.distance += self.speed * dt

    def _target(self) -> float:
        shares = (min(1.0, max(0.0, (self._progress - start) / self._seconds)) for start in (0, self._seconds + 0.8))
        out, back = (share**3 * (10 - 15 * share + 6 * share**2) for share in shares)
        return self._far * (out - back)


ROBOT = Balancer
