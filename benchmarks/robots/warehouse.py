"""A warehouse robot with a lift. It travels, docks and fetches loads, and waits for people."""

import math
from typing import NamedTuple

import numpy as np

from trajcert import Episode
from trajcert.demo.machine import clip
from trajcert.spec.model import Spec

PERIOD, MASS, GRAVITY = 0.1, 120.0, 9.81
ACCELERATION, BRAKING, TURNING, LIFTING = 0.6, 1.0, 0.5, 0.08
IDLE_AMPS, AMPS_PER_NEWTON = 1.0, 0.06
KINDS = ("travel", "dock", "lift")
FAULTS = ("brake", "slip", "bump", "lift_jam", "frozen_speed")


class Sensor(NamedTuple):
    """A state, and the standard deviation of its noise."""

    unit: str
    domain: tuple[float, float]
    noise: float


SENSORS = {
    "remaining": Sensor("m", (-2, 30), 0.01),
    "lateral": Sensor("m", (-1.5, 1.5), 0.004),
    "speed": Sensor("m/s", (-0.5, 2.5), 0.008),
    "turn_rate": Sensor("rad/s", (-1.5, 1.5), 0.005),
    "current": Sensor("A", (-30, 60), 0.15),
    "lift": Sensor("m", (-0.1, 0.6), 0.001),
    "load": Sensor("kg", (-50, 400), 1.0),
}
SPEC = Spec.model_validate(
    {
        "name": "warehouse",
        "property": "safety",
        "horizon": 90.0,
        "state": {name: {"column": name, "unit": sensor.unit} for name, sensor in SENSORS.items()},
        "domain": {name: sensor.domain for name, sensor in SENSORS.items()},
        "initial": {"box": {"speed": [-0.1, 0.1], "lateral": [-0.3, 0.3]}},
        "unsafe": {"outside": {"box": {"lateral": [-1.0, 1.0], "speed": [-0.4, 2.0]}}},
    }
)
_NOISE = np.array([sensor.noise for sensor in SENSORS.values()])


class Warehouse:
    """One mission, whose kind, route, load, floor and waits are drawn from `rng`.

    `friction` multiplies the rolling resistance. A `fault` begins at `onset`, while the part that it spoils is in use.
    """

    def __init__(self, rng: np.random.Generator, friction: float = 1.0, fault: str | None = None) -> None:
        if fault not in (None, *FAULTS):
            raise ValueError(f"No fault {fault!r}: choose from {', '.join(FAULTS)}.")
        self.rng, self.fault, self.onset, self.ticks = rng, fault, math.inf, 0
        self.kind = "lift" if fault == "lift_jam" else str(rng.choice(KINDS, p=(0.5, 0.2, 0.3)))
        self.remaining, self._pace, floor, self._shelf = rng.uniform((8, 0.9, 0.9, 0.2), (24, 1.4, 1.1, 0.4)).tolist()
        self._cargo = rng.uniform(30, 250)
        self.load = self._cargo * (self.kind == "travel" and rng.random() < 0.7)
        self._rolling, self._size = 0.025 * floor * friction, rng.uniform(0.5, 1.5)
        self._corner, self._bend = self.remaining * rng.uniform(0.35, 0.7), rng.choice((-0.5, 0.0, 0.5))
        self._trouble = self.remaining * rng.uniform(0.3, 0.8)
        self._people = sorted((self.remaining * rng.uniform(0.1, 0.95, rng.choice(3, p=(0.6, 0.3, 0.1)))).tolist())
        self.lateral, self._heading = rng.uniform(-0.08, 0.08), rng.normal(0, 0.02)
        self.speed = self.turn_rate = self.lift = self._acceleration = self._rough = self._arrived = self._clear = 0.0
        self.current, self._frozen = IDLE_AMPS, math.nan

    @property
    def time(self) -> float:
        """Seconds into the mission."""
        return self.ticks * PERIOD

    @property
    def waiting(self) -> bool:
        """Whether the robot says that it waits for a person."""
        return self.time < self._clear

    @property
    def done(self) -> bool:
        """Whether it has stood at its goal for a second with its work done, or its time is up."""
        return self._arrived >= 1.0 or self.time >= SPEC.horizon

    def read(self) -> list[float]:
        """What the sensors say now."""
        speed = self.speed * (1 + 0.3 * self._size * self._suffers("slip"))
        truth = self.remaining, self.lateral, speed, self.turn_rate, self.current, self.lift, self.load
        reading = (truth + _NOISE * self.rng.standard_normal(len(truth))).tolist()
        self._frozen = reading[2] = self._frozen if self._suffers("frozen_speed") else reading[2]
        return reading

    def step(self, stopped: bool = False) -> None:
        """Go on for one period. A robot that waits or is `stopped` brakes, and holds its lift."""
        self.ticks += 1
        if self._people and self.remaining < self._people[-1]:
            self._people.pop()
            self._clear = self.time + self.rng.uniform(2, 10)
        due = self.lift > 0.3 * self._shelf if self.fault == "lift_jam" else self.remaining < self._trouble
        halted = stopped or self.waiting
        if self.fault and due and not halted:
            self.onset = min(self.onset, self.time)
        self._drive(halted)
        if self.remaining < 0.03 and not halted:
            if self.kind == "lift" and self.lift < self._shelf - 0.003:
                self.lift += clip(2 * (self._shelf - self.lift), LIFTING) * PERIOD * (not self._suffers("lift_jam"))
                self.load = self._cargo * min(max((self.lift - 0.05) / 0.05, 0), 1)
            else:
                self._arrived += PERIOD

    def record(self) -> Episode:
        """The whole mission, with no monitor."""
        rows, waits = [self.read()], [False]
        while not self.done:
            self.step()
            rows.append(self.read())
            waits.append(self.waiting)
        return Episode(np.arange(len(rows)) * PERIOD, rows, rests=waits)

    def _suffers(self, fault: str) -> bool:
        return self.fault == fault and self.time >= self.onset

    def _drive(self, halted: bool) -> None:
        floor, sway = self.rng.standard_normal(2).tolist()
        creep = 0.0 if self.kind == "travel" else 1.0  # Metres before a dock or a shelf.
        wanted = min(self._pace, math.sqrt(0.0625 + 0.6 * max(self.remaining - creep, 0)), 1.2 * self.remaining)
        bend = self._bend * (abs(self.remaining - self._corner) < 1.5)
        if self._bend and -1.5 < self.remaining - self._corner < 2.5:
            wanted = min(wanted, 0.7)
        push = min(max(2.5 * (wanted * (not halted) - self.speed), -BRAKING), ACCELERATION)
        self._acceleration += 0.6 * (push - self._acceleration)
        self._rough += 0.3 * (floor - self._rough)
        knock = self._size * (self._suffers("bump") and self.time < self.onset + 0.25)
        self.speed = max(self.speed + (self._acceleration + (0.03 * self._rough - knock) * self.speed) * PERIOD, 0.0)
        steer = (bend - 1.0 * self.lateral - 2.0 * self._heading) * self.speed
        self.turn_rate += 0.5 * (clip(steer, TURNING) - self.turn_rate) + (0.01 * sway + 0.1 * knock) * self.speed
        self._heading += (self.turn_rate - bend * self.speed) * PERIOD
        self.lateral += self._heading * self.speed * PERIOD
        self.remaining -= self.speed * PERIOD
        drag = self._rolling * (1 + 0.1 * self._rough) * GRAVITY * (MASS + self.load)
        drag += 120 * self._size * self._suffers("brake")
        force = (MASS + self.load) * self._acceleration + drag * math.tanh(self.speed / 0.05)
        self.current = IDLE_AMPS + AMPS_PER_NEWTON * force


def missions(count: int, seed: int | list[int] = 0, friction: float = 1.0) -> list[Episode]:
    """So many good missions."""
    rng = np.random.default_rng(seed)
    return [Warehouse(rng, friction).record() for _ in range(count)]
