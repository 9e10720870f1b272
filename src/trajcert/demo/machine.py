"""What the simulated robots share: noisy sensors, uneven topics, a control loop, and faults to put into it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from trajcert.errors import InputError, nearest
from trajcert.runs.episode import Episode
from trajcert.spec.base import Array
from trajcert.spec.model import Spec

FAULTS = ("weak", "drift", "bump", "sensor_freeze", "robot_freeze", "lag")
SMALLEST = 0.15
"""The size of the subtlest fault, where the plainest is 1."""
BUMP_SECONDS, FREEZE_SECONDS = 0.1, 4.0


class Topic(NamedTuple):
    """A publisher of the states in `columns`, at one in `every` readings."""

    columns: Sequence[int]
    every: int = 1
    jitter: float = 0.005
    """The most that a message is stamped after its reading, in seconds. Less than the time between messages."""
    dropped: float = 0.02
    """The share of messages that are lost."""


def merge(readings: Array, period: float, topics: Sequence[Topic], rng: np.random.Generator) -> tuple[Array, Array]:
    """The time of each message once every topic has been heard, and the latest value of each state at that time."""
    sent = []
    for topic in topics:
        ticks = np.arange(rng.integers(topic.every), len(readings), topic.every)
        ticks = ticks[rng.random(len(ticks)) >= topic.dropped]
        sent.append((ticks, ticks * period + rng.uniform(0, topic.jitter, len(ticks))))
    times = np.unique(np.concatenate([stamps for _, stamps in sent]))
    times = times[times >= max(stamps[0] for _, stamps in sent)]
    states = np.empty((len(times), readings.shape[1]))
    for topic, (ticks, stamps) in zip(topics, sent, strict=True):
        latest = ticks[np.searchsorted(stamps, times, side="right") - 1]
        states[:, topic.columns] = readings[np.ix_(latest, topic.columns)]
    return times, states


class Sensor(NamedTuple):
    """One state, and how it is measured. All values are in `unit`."""

    name: str
    unit: str
    domain: tuple[float, float]
    noise: float = 0.0
    drift: float = 0.0
    """The fastest drift, per second. A sensor without one never fails."""
    resolution: float = 0.0
    wraps: bool = False
    """Whether it is an angle that wraps at pi."""


@dataclass(frozen=True)
class Fault:
    """What goes wrong in a run, from `onset` seconds on."""

    kind: str
    onset: float
    size: float
    """From SMALLEST to 1."""
    sensor: int
    """The state that a sensor fault strikes."""
    fed_back: bool
    """Whether the controller acts on the faulty reading, or it is only logged."""
    direction: float
    """An angle that chooses the side: of a push, of a drift, or of the actuator that fails."""

    @property
    def sign(self) -> float:
        """`direction` as 1 or -1."""
        return math.copysign(1.0, self.direction)


class Recorded(NamedTuple):
    """A run and its fault. `onset` is in the run's own time, and `signal` names the state whose sensor failed."""

    episode: Episode
    fault: str | None = None
    onset: float | None = None
    signal: str | None = None


def draw_size(rng: np.random.Generator) -> float:
    """A fault's size, uniform in its logarithm."""
    return float(SMALLEST ** rng.random())


class Machine(ABC):
    """One run of a robot under its own controller. Call `step` once a period until `done`, or `record` the run."""

    name: ClassVar[str]
    period: ClassVar[float]
    horizon: ClassVar[float]
    sensors: ClassVar[Sequence[Sensor]]
    topics: ClassVar[Sequence[Topic]]
    sets: ClassVar[dict[str, Any]]
    """The spec's property and sets."""
    longest_lag: ClassVar[float]
    """Seconds by which the plainest lag delays commands."""
    faults: ClassVar[Sequence[str]] = FAULTS

    def __init__(self, rng: np.random.Generator, fault: str | None = None) -> None:
        if fault is not None and fault not in self.faults:
            raise InputError(f"The {self.name} has no fault `{fault}`. {nearest(fault, self.faults)}")
        self.rng, self.time = rng, 0.0
        onset = float(rng.uniform(*self.start()))
        sensor = int(rng.choice([i for i, sensor in enumerate(self.sensors) if sensor.drift]))
        details = draw_size(rng), sensor, bool(rng.integers(2)), float(rng.uniform(-math.pi, math.pi))
        self.fault = Fault(fault or "none", onset, *details)
        self._noise = np.array([sensor.noise for sensor in self.sensors])
        self._resolution = np.array([sensor.resolution or 1e-9 for sensor in self.sensors])
        self._angles = [i for i, sensor in enumerate(self.sensors) if sensor.wraps]
        self._commands: list[Any] = []
        self._frozen: float | None = None

    @abstractmethod
    def start(self) -> tuple[float, float]:
        """Draw the run's task and conditions. Returns the times between which the robot is surely at work."""

    @abstractmethod
    def truth(self) -> Sequence[float] | Array:
        """The states, without noise."""

    @abstractmethod
    def control(self, reading: list[float]) -> Any:
        """The controller's command."""

    @abstractmethod
    def move(self, command: Any) -> None:
        """Move for one period."""

    @classmethod
    def spec(cls) -> Spec:
        """A spec that healthy runs meet, whose sets say little about how they move."""
        state = {sensor.name: {"unit": sensor.unit} if sensor.unit else {} for sensor in cls.sensors}
        domain = {sensor.name: sensor.domain for sensor in cls.sensors}
        keys = {"name": cls.name, "property": "safety", "horizon": cls.horizon, "state": state, "domain": domain}
        return Spec.model_validate(keys | cls.sets)

    @property
    def done(self) -> bool:
        """Whether the run is over."""
        return self.time > self.horizon - 1.5 * self.period

    def suffers(self, kind: str) -> float:
        """The size of a fault of this kind if it is acting now, or else 0."""
        fault = self.fault
        if kind != fault.kind:
            return 0.0
        lasts = BUMP_SECONDS if kind == "bump" else FREEZE_SECONDS * fault.size if "freeze" in kind else math.inf
        return fault.size if 0 <= self.time - fault.onset < lasts else 0.0

    def step(self) -> list[float]:
        """Read the sensors, and move for one period under the controller. Returns the reading."""
        sound = self.truth() + self._noise * self.rng.standard_normal(len(self._noise))
        logged = self._digitise(self._spoil(sound))
        self._commands.append(self.control(logged if self.fault.fed_back else self._digitise(sound)))
        late = math.ceil(self.suffers("lag") * self.longest_lag / self.period)
        if late:  # The last command before the lag holds until the later ones arrive.
            late = min(late, 1 + int((self.time - self.fault.onset) / self.period), len(self._commands) - 1)
        self.move(self._commands[-1 - late])
        self.time = len(self._commands) * self.period
        return logged

    def record(self) -> Recorded:
        """The whole run, as it arrives over the robot's topics."""
        readings = []
        while not self.done:
            readings.append(self.step())
        times, states = merge(np.array(readings), self.period, self.topics, self.rng)
        episode, fault = Episode(times - times[0], states), self.fault
        if fault.kind == "none":
            return Recorded(episode)
        signal = self.sensors[fault.sensor].name if fault.kind in ("drift", "sensor_freeze") else None
        return Recorded(episode, fault.kind, fault.onset - float(times[0]), signal)

    def _spoil(self, sound: Array) -> Array:
        fault, reading = self.fault, sound.copy()
        if size := self.suffers("drift"):
            reading[fault.sensor] += fault.sign * size * self.sensors[fault.sensor].drift * (self.time - fault.onset)
        if self.suffers("sensor_freeze"):
            self._frozen = reading[fault.sensor] if self._frozen is None else self._frozen
            reading[fault.sensor] = self._frozen
        return reading

    def _digitise(self, values: Array) -> list[float]:
        reading: list[float] = (np.rint(values / self._resolution) * self._resolution).tolist()
        for index in self._angles:
            reading[index] = math.remainder(reading[index], math.tau)
        return reading


def clip(value: float, limit: float) -> float:
    """The nearest value between -limit and limit."""
    return max(-limit, min(limit, value))
