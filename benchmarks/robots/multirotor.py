"""A multirotor that flies a climbing arc through gusts."""

import math
from typing import Any, ClassVar

import numpy as np

from trajcert.demo.machine import BUMP_SECONDS, Machine, Sensor, Topic, clip

GRAVITY, DRAG, TOP_TILT = 9.81, 0.35, 0.5
GUST_SPEED, GUST_SECONDS = (0.9, 0.9, 0.35), 1.5


class Multirotor(Machine):
    """A PID loop on position commands tilt and thrust. Wind, payload, pace and the arc's size vary by run."""

    name, period, horizon, longest_lag = "multirotor", 0.02, 12.0, 0.4
    sensors = (
        *(Sensor(axis, "m", (-8, 8), 0.015, 0.6) for axis in "xy"),
        Sensor("z", "m", (0, 6), 0.02, 0.6, resolution=0.01),
        *(Sensor(f"v{axis}", "m/s", (-5, 5), 0.025, 0.6) for axis in "xyz"),
        *(Sensor(axis, "rad", (-1, 1), 0.004, 0.15) for axis in ("roll", "pitch")),
    )
    topics = (Topic(range(6), every=2, jitter=0.01), Topic((6, 7), every=3, jitter=0.01, dropped=0.03))
    sets: ClassVar[dict[str, Any]] = {
        "initial": {"box": {"x": [-0.6, 0.6], "y": [-0.6, 0.6], "z": [1, 2]}},
        "unsafe": {"outside": {"box": {"x": [-7.5, 7.5], "y": [-7.5, 7.5], "z": [0.2, 5.5]}}},
    }

    def start(self) -> tuple[float, float]:
        rng = self.rng
        self.position = rng.uniform((-0.25, -0.25, 1.35), (0.25, 0.25, 1.65)).tolist()
        self.velocity, self._tilt, self._tilt_rate = rng.normal(0, 0.05, 3).tolist(), [0.0, 0.0], [0.0, 0.0]
        self._wind, self._gust = rng.normal(0, (1.0, 1.0, 0.1)), rng.normal(0, GUST_SPEED)
        self._mass, self._radius, self._seconds = rng.uniform((0.93, 2.2, 9.5), (1.07, 2.6, 10.5)).tolist()
        self._progress = -float(rng.uniform(0, 0.5))
        self._thrust = GRAVITY * self._mass
        self._integral = [0.0, 0.0, self._thrust - GRAVITY]
        return 2.0, 7.5

    def truth(self) -> list[float]:
        return [*self.position, *self.velocity, *self._tilt]

    def control(self, reading: list[float]) -> tuple[float, float, float]:
        before = self._waypoint()
        self._progress += 0.0 if self.suffers("robot_freeze") else self.period
        wanted = []
        for axis, target in enumerate(self._waypoint()):
            error, pace = target - reading[axis], (target - before[axis]) / self.period
            self._integral[axis] = clip(self._integral[axis] + 0.8 * error * self.period, 4.0)
            wanted.append(3.0 * error + 2.8 * (pace - reading[3 + axis]) + self._integral[axis])
        roll, pitch = clip(-wanted[1] / GRAVITY, TOP_TILT), clip(wanted[0] / GRAVITY, TOP_TILT)
        return roll, pitch, (GRAVITY + clip(wanted[2], 6.0)) / (math.cos(roll) * math.cos(pitch))

    def move(self, command: tuple[float, float, float]) -> None:
        dt, weak, push = self.period, self.suffers("weak"), self.suffers("bump") / BUMP_SECONDS
        side = math.cos(self.fault.direction), math.sin(self.fault.direction), 0.0
        shake = self.rng.standard_normal(5)
        self._gust += math.sqrt(2 * dt / GUST_SECONDS) * shake[:3] * GUST_SPEED - self._gust * dt / GUST_SECONDS
        for axis, buffet in enumerate(shake[3:].tolist()):
            error = command[axis] + 0.08 * weak * side[axis] - self._tilt[axis]
            torque = 140 * error - 19 * self._tilt_rate[axis] + 1.5 * buffet + 2.0 * push * side[axis]
            self._tilt_rate[axis] += torque * dt
            self._tilt[axis] += self._tilt_rate[axis] * dt
        self._thrust += (command[2] * (1 - 0.12 * weak) - self._thrust) * dt / 0.08
        (roll, pitch), lift = self._tilt, self._thrust / self._mass
        upright = lift * math.cos(roll)
        forces = upright * math.sin(pitch), -lift * math.sin(roll), upright * math.cos(pitch) - GRAVITY
        for axis, air in enumerate(np.add(self._wind, self._gust).tolist()):
            self.velocity[axis] += (forces[axis] + DRAG * (air - self.velocity[axis]) + 0.8 * push * side[axis]) * dt
            self.position[axis] += self.velocity[axis] * dt

    def _waypoint(self) -> tuple[float, float, float]:
        share = min(1.0, max(0.0, self._progress / self._seconds))
        angle = 1.5 * math.pi * share**2 * (3 - 2 * share)
        return self._radius * math.sin(angle), self._radius * (1 - math.cos(angle)), 1.5 + 1.5 * math.sin(angle / 2)
