"""The demo's rover: a hall from a Nav2 map, a lidar, a cart that is not on the map, and a controller that avoids it."""

import math

import numpy as np
from numpy.typing import ArrayLike

from trajcert.demo.machine import clip
from trajcert.demo.rover.model import TOP_SPEED, TOP_TURN, Rover
from trajcert.files import config_file
from trajcert.spec.base import Array
from trajcert.spec.maps import FREE, MapDistance, read_map

PERIOD = 2 * Rover.period
DOCK, RADIUS, CART_RADIUS = (6.0, 4.2), 0.2, 0.3
BEAMS = np.linspace(-math.pi, math.pi, 90, endpoint=False)
RANGE_MIN, RANGE_MAX = 0.05, 3.0
ARRIVED = 0.25
"""Metres from the goal at which the rover has arrived."""
FAULTS = ("runaway",)
"""The base's drive takes no more commands, and runs straight on at full power. Only the motor lock still works."""
_FULL_POWER = (1.5, 0.0)
_BERTH = 0.75
"""Metres that the controller tries to keep between the rover's centre and all that the lidar sees."""
_ALONG_BEAM = np.arange(RANGE_MIN, RANGE_MAX, 0.015)
_WAYS = np.linspace(-1.8, 1.8, 73)
"""The directions that the controller weighs, as angles from the line to the goal."""

Point = tuple[float, float]
Pose = tuple[float, float, float]


class Hall:
    """The walls and pillars of config/demo_rover_map.yaml, whose origin is (0, 0)."""

    def __init__(self) -> None:
        grid = read_map(config_file("demo_rover_map.yaml"))
        self._blocked, self._cell = grid.array() != FREE, grid.resolution
        self.size = grid.width * grid.resolution, grid.height * grid.resolution
        self.room = MapDistance(grid, 0.0, unknown_blocks=True)
        """Metres from a point to the nearest wall or pillar."""

    def ranges(self, x: float, y: float, angles: Array) -> Array:
        """Metres to the walls along each angle, or infinity beyond the lidar's range."""
        columns = ((x + np.outer(np.cos(angles), _ALONG_BEAM)) / self._cell).astype(np.intp)
        rows = ((y + np.outer(np.sin(angles), _ALONG_BEAM)) / self._cell).astype(np.intp)
        hits = self._blocked.take(rows * self._blocked.shape[1] + columns, mode="clip")
        return np.where(hits.any(axis=1), _ALONG_BEAM[hits.argmax(axis=1)], np.inf)


class Trip:
    """One trip from the dock, with a goal and a place for the cart of its own. So no trip depends on another."""

    def __init__(self, hall: Hall, rng: np.random.Generator, fault: str | None = None) -> None:
        self._hall, self._rng, self._base = hall, rng, Rover(rng)
        base = self._base
        base.x, base.y = (DOCK + rng.uniform(-0.2, 0.2, 2)).tolist()
        self.goal, self.cart = self._draw_task()
        self._until_fault = float(rng.uniform(0.5, 1.0)) if fault else math.inf
        """The metres that the rover still drives before its fault sets in."""

    @property
    def faulty(self) -> bool:
        """Whether the fault has set in."""
        return self._until_fault <= 0

    @property
    def position(self) -> Point:
        """Where the rover truly is."""
        return self._base.x, self._base.y

    @property
    def clearance(self) -> float:
        """The true distance from the rover's rim to the nearest thing. Nothing collides, so it can be negative."""
        to_cart = math.dist(self.position, self.cart) - CART_RADIUS
        return min(float(self._hall.room(*self.position)), to_cart) - RADIUS

    def odometry(self) -> tuple[Pose, float, float]:
        """Noisy readings of the pose on the map, the speed and the turn rate."""
        base = self._base
        x, y, heading, speed, turn = self._rng.normal((base.x, base.y, base.heading, base.speed, base.turn), 0.01)
        return (float(x), float(y), float(heading)), float(speed), float(turn)

    def scan(self) -> Array:
        """A noisy range for each of BEAMS. It is infinite where nothing is in range, and NaN for a lost echo."""
        (x, y), angles = self.position, self._base.heading + BEAMS
        along, across = _seen_from(angles, self.cart[0] - x, self.cart[1] - y)
        ranges = np.minimum(self._hall.ranges(x, y, angles), _first_touch(along, across, CART_RADIUS))
        ranges += self._rng.normal(0, 0.01, len(BEAMS))
        ranges[ranges > RANGE_MAX] = np.inf
        ranges[self._rng.random(len(BEAMS)) < 0.005] = np.nan
        return ranges

    def move(self, command: tuple[float, float], locked: bool = False) -> None:
        """Move for one period. A lock cuts the motors."""
        command = (0.0, 0.0) if locked else _FULL_POWER if self.faulty else command
        for _ in range(2):
            self._base.move(command)
        self._until_fault -= abs(self._base.speed) * PERIOD

    def _draw_task(self) -> tuple[Point, Point]:
        """A goal anywhere with room to park. The cart stands as near to the way there as leaves room to pass it."""
        start, room = np.array(self.position), self._hall.room
        goals, carts = self._rng.uniform((0, 0), self._hall.size, (2, 200, 2))
        goal = goals[np.argmax((room(*goals.T) > 0.95) & (np.hypot(*(goals - start).T) > 2.5))]
        from_start, from_goal = np.hypot(*(carts - start).T), np.hypot(*(carts - goal).T)
        fits = (room(*carts.T) > CART_RADIUS + 2 * _BERTH) & (np.minimum(from_start, from_goal) > 1.4)
        cart = carts[np.argmin(np.where(fits, from_start + from_goal, np.inf))]
        return (float(goal[0]), float(goal[1])), (float(cart[0]), float(cart[1]))


def control(pose: Pose, goal: Point, ranges: ArrayLike) -> tuple[float, float]:
    """A speed and a turn rate: take the free way that ends nearest to the goal, and go slowly near things."""
    x, y, heading = pose
    ranges = np.asarray(ranges, dtype=float)
    seen = np.isfinite(ranges)
    ranges, angles = ranges[seen], BEAMS[seen]
    nearest, distance = float(ranges.min(initial=RANGE_MAX)), math.dist((x, y), goal)
    ways = math.atan2(goal[1] - y, goal[0] - x) - heading + _WAYS
    along, across = _seen_from(ways[:, None], ranges * np.cos(angles), ranges * np.sin(angles))
    reach = min(distance, RANGE_MAX - _BERTH)
    free = _first_touch(along, across, min(_BERTH, 0.9 * nearest)).min(axis=1, initial=reach)
    miss = np.hypot(reach - free * np.cos(_WAYS), free * np.sin(_WAYS))
    # A price on turning keeps it from wavering between the two sides of an obstacle.
    way = float(ways[np.argmin(miss + 0.6 * (1 - np.cos(ways)))])
    ahead, left = math.cos(way), math.sin(way)
    if nearest < _BERTH:
        threat, push = float(angles[ranges.argmin()]), 5 * (_BERTH - nearest)
        ahead, left = ahead - push * math.cos(threat), left - push * math.sin(threat)
    error = math.atan2(left, ahead)
    speed = min(TOP_SPEED, 0.2 + distance, max(0.0, nearest - 0.25)) * max(0.0, math.cos(error))
    return speed, clip(2.0 * error, TOP_TURN)


def _seen_from(angles: Array, x: ArrayLike, y: ArrayLike) -> tuple[Array, Array]:
    """How far a point lies along each direction, and across it."""
    cos, sin = np.cos(angles), np.sin(angles)
    return cos * x + sin * y, cos * y - sin * x


def _first_touch(along: Array, across: Array, radius: float) -> Array:
    """How far one can go straight on until a point is `radius` away: infinitely far if it never is."""
    depth = radius**2 - across**2
    return np.where((along > 0) & (depth > 0), along - np.sqrt(np.abs(depth)), np.inf)
