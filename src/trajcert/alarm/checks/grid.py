"""Resamples states from uneven times to the even time steps that the checks read.

A new value of a held state, such as a goal, is a command (a *new order*). The jump that it causes, in that state and in
those computed from it, must not be scored as motion.

A held state's jump of over 1% of its domain cancels earlier forecasts.

A step is read when the first state at or after it arrives, between the two rows around it. A quantised signal is read
at the nearer row, and a slower topic between its last two changes. `yaw`, `roll` and any state that wraps in the
warm-up, in radians or degrees, are unwrapped.
"""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from trajcert.alarm.checks.timing import Timing, TimingReader
from trajcert.alarm.quaternions import Quaternion, Unflipper, check_fit
from trajcert.spec.base import TOLERANCE, Array, Model, Number, Positive, written_if_used
from trajcert.spec.model import Spec

NEW_ORDER = 0.01
"""A held state that jumps by more than this fraction of its domain is a new order. Less is the same one, resent."""
_SPARE = 64
MOST_STEPS = 128
"""The most steps read between two states, so that a long gap costs little. The last ones are read."""
_FARTHEST = 1e9
_HALF = 0.5001  # Rounding must not choose between two rows that are equally near.


class Jumps:
    """Follows the held states of one run."""

    def __init__(self, spec: Spec) -> None:
        self._held, self._fill = spec.held, spec.derived.fill
        self._large = NEW_ORDER * (spec.geometry.high - spec.geometry.low)[spec.held]
        self._latest: Array | None = None
        self._sum, self._orders = np.zeros(len(spec.state)), 0

    def read(self, states: Array) -> tuple[Array, NDArray[np.intp]]:
        """Take the next finite states. At each: the sum [n] of the jumps so far, and the number of new orders."""
        held = states[:, self._held]
        before = np.concatenate([held[:1] if self._latest is None else self._latest, held[:-1]])
        jumps = np.zeros(states.shape)
        if len(rows := np.flatnonzero((held != before).any(axis=1))):
            old, new = states[rows], states[rows]
            old[:, self._held] = before[rows]
            self._fill(old.T)
            self._fill(new.T)
            with np.errstate(all="ignore"):
                jumps[rows] = np.nan_to_num(new - old).clip(-1e150, 1e150)
        orders = self._orders + (np.abs(jumps[:, self._held]) > self._large).any(axis=1).cumsum()
        jumps[0] += self._sum
        sums = jumps.cumsum(axis=0)
        self._latest, self._sum, self._orders = held[-1:], sums[-1], int(orders[-1])
        return sums, orders


class History:
    """Keeps `depth` rows before each new block, in constant memory. Before the series, every row is `first`."""

    def __init__(self, depth: int, first: Array) -> None:
        self._depth = self._end = depth
        self._rows = np.broadcast_to(first, (depth, *first.shape))

    def extend(self, block: Array) -> Array:
        """Add a block. Returns it with the `depth` rows before it, as a view that holds until the next call."""
        if self._end + len(block) > len(self._rows):
            kept = self.latest
            self._rows = np.empty((self._depth + len(block) + _SPARE, *kept.shape[1:]))
            self._rows[: self._depth], self._end = kept, self._depth
        start, self._end = self._end, self._end + len(block)
        self._rows[start : self._end] = block
        return self._rows[start - self._depth : self._end]

    @property
    def latest(self) -> Array:
        """The last `depth` rows."""
        return self._rows[self._end - self._depth : self._end]


class Grid(Model):
    """When the checks read the states, and on what scale. Each list has a number for each state."""

    step: Number = Field(ge=TOLERANCE)
    """Seconds from one step to the next."""
    center: list[Number]
    scale: list[Positive]
    """A state is read as (value - center) / scale."""
    turn: list[Number]
    """For an angle that wraps, a full turn in its own unit; else 0."""
    delay: list[Number]
    """Seconds by which each state is read late, so that one from a slower topic can be interpolated between messages.
    """
    grain: list[Number] | None = None
    """A state is read between the two rows around a step, or at the nearer if they differ by no more than this.

    One whose grain is negative is on a slower topic, and is read between its last two changes. Without this, all are.
    """
    timing: Timing | None = None
    quaternions: list[Quaternion] | None = None

    _written = written_if_used("grain", "timing", "quaternions")


class Steps(NamedTuple):
    """The steps that some states complete."""

    rows: NDArray[np.intp]
    """The state with which each step became known."""
    ticks: Array
    """Each step's time, in steps from the start of the run."""
    values: Array
    """[steps, n], on the grid's scale. Angles go on past a full turn."""
    ages: Array
    """[steps, n]: how many steps ago each state last changed."""
    jumps: Array
    """[steps, n]: how much of `values` is due to changes of held states since the run began."""
    orders: NDArray[np.intp]
    """How many of those changes were new orders (see `Jumps`)."""
    excess: Array | None = None
    """How much worse than recorded the timing is, if it has been (see `TimingReader`)."""

    def part(self, rows: slice) -> "Steps":
        """Some of the steps."""
        return Steps(*(None if field is None else field[rows] for field in self))  # type: ignore[arg-type]

    def between_jumps(self) -> list[slice]:
        """The steps, cut wherever a held state changes."""
        changed = (self.jumps[1:] != self.jumps[:-1]).any(axis=1) | (self.orders[1:] != self.orders[:-1])
        return [slice(*ends) for ends in pairwise([0, *(np.flatnonzero(changed) + 1).tolist(), len(self.rows)])]


class Scales:
    """A stored `Grid`, unpacked into arrays."""

    def __init__(self, grid: Grid, spec: Spec) -> None:
        self.spec, states = spec, len(spec.state)
        grain = [-1.0] * states if grid.grain is None else grid.grain
        if any(len(values) != states for values in (grid.center, grid.scale, grid.turn, grid.delay, grain)):
            raise ValueError("the grid does not fit the states.")
        self.timing, self.quaternions = grid.timing, grid.quaternions or []
        check_fit(self.quaternions, states)
        self.states, self.step = states, grid.step
        self.center, self.scale, self.delay = np.array(grid.center), np.array(grid.scale), np.array(grid.delay)
        self.grain = np.array(grain) / self.scale
        self.slow = self.grain < 0
        self.any_slow, self.all_slow = bool(self.slow.any()), bool(self.slow.all())
        self.any_grain = bool((self.grain > 0).any())
        self.farthest = _FARTHEST * self.scale
        """States are clipped to this distance from their center, so that nothing overflows."""
        self.angles = np.flatnonzero(grid.turn)
        self.turns = (np.array(grid.turn) / self.scale)[self.angles]
        self.places = states + len(self.angles)
        """How many numbers `place` gives."""

    def tick(self, t: Any) -> Any:
        """The number of the last step that is due `t` seconds into a run."""
        return (t + TOLERANCE) // self.step

    def wrapped(self, differences: Array) -> Array:
        """Differences [..., n] with each angle taken the short way round."""
        if not len(self.angles):
            return differences
        short = differences.copy()
        short[..., self.angles] -= self.turns * np.rint(differences[..., self.angles] / self.turns)
        return short

    def place(self, values: Array) -> Array:
        """Values [..., n] with each angle replaced by its sine, and its cosine added, so that nothing jumps."""
        if not len(self.angles):
            return values
        radius, radians = self.turns / math.tau, values[..., self.angles] * (math.tau / self.turns)
        place = np.concatenate([values, radius * (np.cos(radians) - 1)], axis=-1)
        place[..., self.angles] = radius * np.sin(radians)
        return place

    def unplace(self, place: Array) -> Array:
        """The inverse of `place`, for one point."""
        values, radius = place[: self.states].copy(), self.turns / math.tau
        values[self.angles] = radius * np.arctan2(place[self.angles], place[self.states :] + radius)
        return values


class GridReader:
    """Resamples one run. A step is computed when the first state at or after its time arrives.

    States are interpolated linearly (see `Grid.grain`), so uneven message times add no noise. `moved` says which
    states have changed before the first one that is read.
    """

    def __init__(self, scales: Scales, moved: NDArray[np.bool_] | None = None) -> None:
        self._scales, self._columns = scales, np.arange(scales.states)
        self._unmoved = 0.0 if moved is None else np.where(moved, -1.0, 0.0)
        """A state cannot count as frozen until it has changed later than this."""
        self.tick = -1.0
        """The last step that was read."""
        self._changes: tuple[Array, Array] | None = None
        self._stamps, self._latest, self._changed = np.zeros(2), np.zeros((0, scales.states)), np.zeros(scales.states)
        self._timing = TimingReader(scales.timing) if scales.timing else None
        self._unflipper = Unflipper(scales.quaternions) if scales.quaternions else None
        self._angles, self._laps = np.zeros((2, len(scales.angles)))
        self._jumps = Jumps(scales.spec) if scales.spec.held else None

    def read(self, times: Array, states: Array) -> Steps:
        """Take the next states, which must be finite."""
        scales = self._scales
        if self._unflipper:
            states = self._unflipper.read(states)
        if self._jumps is None:
            rows, ticks, values, ages, excess = self._read(times, states)
            return Steps(rows, ticks, values, ages, np.zeros(values.shape), np.zeros(len(rows), np.intp), excess)
        sums, orders = self._jumps.read(states)
        rows, ticks, values, ages, excess = self._read(times, states - sums)
        jumps = sums[rows].clip(-scales.farthest, scales.farthest) / scales.scale
        return Steps(rows, ticks, values + jumps, ages, jumps, orders[rows], excess)

    def _read(self, times: Array, states: Array) -> tuple[NDArray[np.intp], Array, Array, Array, Array | None]:
        scales = self._scales
        scaled = np.minimum(np.maximum(states - scales.center, -scales.farthest), scales.farthest) / scales.scale
        if len(scales.angles):
            scaled[:, scales.angles] = self._unwrapped(scaled[:, scales.angles])
        if not len(self._latest):
            self._latest, self._stamps[:], self._changed[:] = scaled[:1], times[0] / scales.step, times[0] / scales.step
        latest, self._latest = self._latest, scaled[-1:]
        rows, ticks = self._due(times)
        if scales.any_slow:
            values, ages = self._between_changes(times, scaled, rows, ticks)
            if scales.all_slow and not self._timing:
                return rows, ticks, values, ages, None

        stamps = np.concatenate((self._stamps, times / scales.step))
        self._stamps, each = stamps[-2:], stamps[1:] - stamps[:-1]
        after, waits = stamps[2:][rows] - ticks, each[1:][rows]
        excess = self._timing.read(ticks, after, waits, each[rows]) if self._timing else None
        if scales.all_slow:
            return rows, ticks, values, ages, excess
        back = np.concatenate((latest, scaled[:-1])) - scaled
        early, change = (np.maximum(after, 0.0) / np.maximum(waits, TOLERANCE))[:, None], back.take(rows, 0)
        if scales.any_grain:
            early = np.where(np.abs(change) <= scales.grain, early > _HALF, early)
        direct = scaled.take(rows, 0) + early * change
        if scales.any_slow:
            return rows, ticks, np.where(scales.slow, values, direct), ages, excess
        changed = np.maximum.accumulate(np.where(back, stamps[2:, None], self._changed))
        self._changed, end = changed[-1], changed.take(rows, 0)
        return rows, ticks, direct, np.maximum(ticks[:, None] - end, 0.0) * (end > self._unmoved), excess

    def _between_changes(
        self, times: Array, scaled: Array, rows: NDArray[np.intp], ticks: Array
    ) -> tuple[Array, Array]:
        """The values and ages of states on slow topics."""
        scales, columns = self._scales, self._columns
        clock, values = np.empty((2, len(times) + 2, scales.states))
        clock[:2], values[:2] = self._changes or (times[0], scaled[0])
        clock[2:], values[2:] = times[:, None], scaled

        changed = np.zeros(values.shape, np.intp)
        changed[1], changed[2:] = 1, (values[2:] != values[1:-1]) * np.arange(2, len(values))[:, None]
        changed = np.maximum.accumulate(changed)
        both = np.empty((2, len(rows) + 1, scales.states), np.intp)  # For each step, and then for the next call.
        both[1, :-1], both[1, -1] = changed[2:].take(rows, 0), changed[-1]
        both[0] = changed.take((both[1] - 1) * scales.states + columns)
        cells = both * scales.states + columns
        when, what = clock.take(cells), values.take(cells)
        self._changes = when[:, -1], what[:, -1]

        end, after = when[1, :-1], what[1, :-1]
        ahead = end - (ticks * scales.step)[:, None]
        early = np.minimum(np.maximum(ahead + scales.delay, 0.0) / np.maximum(end - when[0, :-1], TOLERANCE), 1.0)
        ages = np.maximum(ahead / -scales.step, 0.0) * (end > self._unmoved)
        return after + early * (what[0, :-1] - after), ages

    def _due(self, times: Array) -> tuple[NDArray[np.intp], Array]:
        """The steps that these states complete: for each, the state and the step's number."""
        due = np.concatenate(([self.tick], self._scales.tick(times)))
        counts, self.tick = np.minimum(due[1:] - due[:-1], MOST_STEPS), float(due[-1])
        rows = np.arange(len(times)).repeat(counts.astype(np.intp))
        return rows, (due[1:] - np.add.accumulate(counts))[rows] + np.arange(1.0, len(rows) + 1)

    def _unwrapped(self, angles: Array) -> Array:
        turns = self._scales.turns
        before = np.concatenate([self._angles[None] if len(self._latest) else angles[:1], angles[:-1]])
        laps = self._laps + np.rint((before - angles) / turns).cumsum(axis=0)
        self._angles, self._laps = angles[-1], laps[-1]
        return angles + laps * turns
