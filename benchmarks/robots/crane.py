"""A gantry crane that carries a swinging load between any two places in a hall."""

import math
from typing import Any, ClassVar

import numpy as np

from trajcert.demo.machine import BUMP_SECONDS, Machine, Sensor, Topic, clip

GRAVITY, TOP_SPEED, TOP_ACCELERATION, TOP_HOIST = 9.81, 1.0, 0.5, 0.6


class Crane(Machine):
    """It hoists, travels with the swing damped, and lowers. The load varies too. No state holds the goal."""

    name, period, horizon, longest_lag = "crane", 0.04, 40.0, 0.9
    sensors = (
        Sensor("bridge", "m", (-2, 14), 0.003, 0.3, resolution=0.001),
        Sensor("trolley", "m", (-2, 10), 0.003, 0.3, resolution=0.001),
        Sensor("bridge_speed", "m/s", (-2, 2), 0.008, 0.2),
        Sensor("trolley_speed", "m/s", (-2, 2), 0.008, 0.2),
        Sensor("rope", "m", (0, 7), 0.002, 0.25, resolution=0.005),
        Sensor("tension", "kN", (-2, 20), 0.03, 0.8),
        Sensor("swing_along", "rad", (-0.6, 0.6), 0.001, 0.04),
        Sensor("swing_across", "rad", (-0.6, 0.6), 0.001, 0.04),
    )
    topics = (Topic(range(6), jitter=0.008), Topic((6, 7), every=3, jitter=0.04, dropped=0.04))
    sets: ClassVar[dict[str, Any]] = {
        "initial": {"box": {"bridge": [0, 12], "trolley": [0, 8], "rope": [3, 5.5]}},
        "unsafe": {"outside": {"box": {"swing_along": [-0.4, 0.4], "swing_across": [-0.4, 0.4], "rope": [0.8, 6.5]}}},
    }

    def start(self) -> tuple[float, float]:
        rng = self.rng
        while True:
            self.place, self._goal = rng.uniform((0.5, 0.5), (11.5, 7.5), (2, 2)).tolist()
            way = np.abs(np.subtract(self._goal, self.place))
            if way.max() > 4 and way.min() > 1:
                break
        self.rope, self._carry, self._drop = rng.uniform((3.5, 2.0, 3.5), (5.0, 2.8, 5.0)).tolist()
        self._tonnes, self._pace, self._wait = rng.uniform((0.2, 0.7, 0.2), (1.2, 1.0, 1.0)).tolist()
        self.swing, self._swing_rate = rng.normal(0, 0.006, 2).tolist(), [0.0, 0.0]
        self.speed, self._ramp, self._hoist, self._lift, self._stage = [0.0, 0.0], [0.0, 0.0], 0.0, 0.0, "hoist"
        sets_off = self._wait + (self.rope - self._carry - 0.4) / TOP_HOIST
        return sets_off + 1.5, sets_off + float(way.max()) / (TOP_SPEED * self._pace)

    @property
    def done(self) -> bool:
        return super().done or (self._stage == "lower" and self.rope > self._drop - 0.03)

    def truth(self) -> list[float]:
        whirl = self.rope * (self._swing_rate[0] ** 2 + self._swing_rate[1] ** 2)
        return [*self.place, *self.speed, self.rope, self._tonnes * (GRAVITY - self._lift + whirl), *self.swing]

    def control(self, reading: list[float]) -> tuple[float, float, float]:
        rope, left = reading[4], [goal - place for goal, place in zip(self._goal, reading[:2], strict=True)]
        if self._stage == "hoist" and rope < self._carry + 0.4:
            self._stage = "travel"
        elif self._stage == "travel" and math.hypot(*left) < 0.15:
            self._stage = "lower"
        if self.time < self._wait or self.suffers("robot_freeze"):
            self._ramp = [0.0, 0.0]
            return 0.0, 0.0, 0.0
        speeds = []
        for axis in range(2):
            wanted = 0.0 if self._stage == "hoist" else clip(0.5 * left[axis], TOP_SPEED * self._pace)
            self._ramp[axis] += clip(wanted - self._ramp[axis], TOP_ACCELERATION * self.period)
            speeds.append(self._ramp[axis] + 2.5 * reading[6 + axis] + 0.3 * (self._ramp[axis] - reading[2 + axis]))
        length = self._drop if self._stage == "lower" else self._carry
        return speeds[0], speeds[1], clip(1.5 * (length - rope), TOP_HOIST)

    def move(self, command: tuple[float, float, float]) -> None:
        dt, push = self.period, 0.4 * self.suffers("bump") / BUMP_SECONDS
        side, shake = (math.cos(self.fault.direction), math.sin(self.fault.direction)), self.rng.standard_normal(4)
        self._lift = (command[2] - self._hoist) / 0.3
        self._hoist += self._lift * dt
        self.rope = max(0.5, self.rope + self._hoist * dt)
        for axis, (rail, draught) in enumerate(shake.reshape(2, 2).tolist()):
            strength = 1 - 0.5 * self.suffers("weak") * (axis == (self.fault.sign > 0))
            acceleration = (strength * command[axis] - self.speed[axis]) / (0.2 + 0.1 * self._tonnes)
            acceleration += 0.08 * rail * self.speed[axis]
            self.speed[axis] += acceleration * dt
            self.place[axis] += self.speed[axis] * dt
            angle, rate = self.swing[axis], self._swing_rate[axis]
            pull = -GRAVITY * math.sin(angle) - acceleration * math.cos(angle) - 2 * self._hoist * rate
            self._swing_rate[axis] += ((pull + 0.03 * draught + push * side[axis]) / self.rope - 0.02 * rate) * dt
            self.swing[axis] += self._swing_rate[axis] * dt


ROBOT = Crane
