"""Faults that are small, and last from a run's start to its end, for any simulated robot.

A fault's size runs from 0.15 to 1, as any other's does. At 1:

| Fault | What is wrong                                                                   |
|-------|---------------------------------------------------------------------------------|
| bias  | One sensor is off by as much as its fastest drift adds in a fifth of a second   |
| gain  | One sensor reads 5% too much or too little                                      |
| worn  | An actuator has lost a quarter of what it loses in the plainest `weak` fault    |
| noisy | One sensor has three times its noise                                            |
| quiet | One sensor has a third of its noise                                             |
"""

from dataclasses import replace

import numpy as np

from trajcert.demo.machine import Machine
from trajcert.spec.base import Array

LASTING = ("bias", "gain", "worn", "noisy", "quiet")
BIAS_SECONDS, GAIN, WEAR, NOISE_FACTOR = 0.2, 0.05, 0.25, 3.0


class Lasting(Machine):
    """Goes before a robot's class, to give it one of these faults."""

    def __init__(self, rng: np.random.Generator, kind: str) -> None:
        super().__init__(rng)
        self.fault = fault = replace(self.fault, kind=kind, onset=0.0)
        if kind == "worn":
            self.fault = replace(fault, kind="weak", size=WEAR * fault.size)
        elif kind in ("noisy", "quiet") and not self.sensors[fault.sensor].noise:
            noisy = [index for index, sensor in enumerate(self.sensors) if sensor.noise]
            self.fault = replace(fault, sensor=int(rng.choice(noisy)))

    def _spoil(self, sound: Array) -> Array:
        fault, reading = self.fault, sound.copy()
        if fault.kind == "bias":
            reading[fault.sensor] += fault.sign * fault.size * BIAS_SECONDS * self.sensors[fault.sensor].drift
        elif fault.kind == "gain":
            reading[fault.sensor] *= 1 + fault.sign * fault.size * GAIN
        elif fault.kind in ("noisy", "quiet"):
            true, power = self.truth()[fault.sensor], fault.size if fault.kind == "noisy" else -fault.size
            reading[fault.sensor] = true + NOISE_FACTOR**power * (sound[fault.sensor] - true)
        return reading


def with_lasting_faults(robot: type[Machine]) -> type[Lasting]:
    """The same robot, which takes one of `LASTING` as its fault."""
    return type(robot.__name__, (Lasting, robot), {})
