"""What a check is. To add one, subclass `Check` in a new file of this folder, where it is found by its `name`."""

from __future__ import annotations

import base64
import binascii
import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, NonNegativeInt

from trajcert.alarm.checks.grid import Scales, Steps
from trajcert.alarm.explain.phrases import Cause, amount, unexpected
from trajcert.spec.base import Array, Model

RECALL = 160
"""How many past steps every check is shown. One that needs more keeps them in its `Memory`."""
CHECKS: dict[str, type[Check]] = {}
"""Every subclass of `Check`, by its name."""
_LARGEST = 1e30


class Check(ABC):
    """Gives each step of a run some scores. A score is at most about 1 in ordinary steps, and has no upper end.

    The constructor raises ValueError if `stored` does not fit the states. A run's scores must not depend on how its
    steps are cut into blocks, since a live run comes a step at a time.
    """

    name: ClassVar[str]
    """The key under which a certificate stores it."""
    Stored: ClassVar[type[Model]]
    """What it learned from the warm-up."""
    axes: NDArray[np.intp]
    """For each score, the state that it is about; -1 for all at once."""
    averaged: NDArray[np.intp] = np.zeros(0, np.intp)
    """Scores that the `average` check should watch too: whole rows of one for each state."""
    reads: NDArray[np.intp] = np.zeros(0, np.intp)
    """The scores of earlier checks that it takes from `Block.scores`."""

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            CHECKS[cls.name] = cls

    @abstractmethod
    def __init__(self, scales: Scales, stored: Any) -> None: ...

    def kind(self, score: int) -> str:
        """What an alert calls one of its scores. A state's `skip` uses these words."""
        return self.name

    def ordinary(self, score: int) -> float:
        """A size of one of its scores that means nothing, even if the warm-up never came near it.

        A score of all states at once is nearly always tiny if they are few. An ordinary run that is just the most
        extreme so far would then be odd.
        """
        return float(self.axes[score] < 0)

    def start(self) -> Memory:
        """What it keeps of a run, from one block to the next."""
        return Memory()

    def join(self, tick: float, past: int) -> Memory:
        """The same for a run that goes on after a rest, from this step. Nothing that came before may count.

        Only the `past` latest steps of `Block.values` were read since the wait. Those before them are padding.
        """
        return self.start()

    def place(self, values: Array, tick: float) -> float:
        """At which step of a usual run a robot with these values [n] is, if the clock says about `tick`."""
        return tick

    @abstractmethod
    def score(self, block: Block, memory: Any, out: Array) -> None:
        """Write the scores [steps, scores] of the next steps."""

    @abstractmethod
    def explain(self, alert: Alert, score: int) -> Cause:
        """Why one of its scores is above its limit."""

    def review(self, alert: Alert, cause: Cause) -> Cause:
        """The cause that any check gave, put down to another state if this check has the evidence for that."""
        return cause

    def allowed(self, limits: Array) -> tuple[Array, Array] | None:
        """The lowest and the highest value of each state that it lets pass, if it bounds them."""
        return None


class Memory:
    """What a check keeps of one run. This one keeps nothing."""

    def jump(self, by: Array, new_order: bool) -> None:
        """Held states, and those computed from them, have jumped `by` [n] since the last block. That is no motion."""

    def prepare(self) -> None:
        """Do ahead of time what the next block would have to. No score may depend on whether this is called."""


class Block(NamedTuple):
    """Some steps of a run. `values` is valid only until the next block is read."""

    steps: Steps
    values: Array
    """[RECALL + steps, n]: the steps' values, after those that came before."""
    scores: Array
    """[steps, scores] of all checks, in their order. While one scores, only those before it are filled in."""
    since: float
    """The tick of the latest new order (see `Jumps`) or end of a rest, or 0."""


class Alert(NamedTuple):
    """The step at which a score passed its limit, as one check sees it. Its phrases take values on the grid's scale."""

    scales: Scales
    tick: float
    values: Array
    """[RECALL, n]: the values up to that step."""
    since: float
    scores: Array
    limits: Array
    memory: Any
    """The check's memory, which may have read past that step."""
    reviewed: bool = False
    """Whether every check will `review` the cause. They do not in certificates of revision 1."""

    def off(self, axis: int, value: float, low: float, high: float, form: str = "is {}") -> str:
        """A value and its expected range. `low` and `high` are relative to the value."""
        shown, scale = self.in_units(axis, value), self.scales.scale[axis]
        return unexpected(self.scales.spec, axis, shown, shown + low * scale, shown + high * scale, form)

    def change(self, axis: int, steps: int, low: float, high: float) -> str:
        """A state's change over the last steps, and its expected range."""
        change, scale = self.values[-1, axis] - self.values[-1 - steps, axis], self.scales.scale[axis]
        form = f"changed by {{}} in {self.seconds(steps)}"
        return unexpected(self.scales.spec, axis, change * scale, low * scale, high * scale, form)

    def amount(self, axis: int, value: float) -> str:
        """A value with its unit."""
        return amount(self.scales.spec, axis, self.in_units(axis, value))

    def in_units(self, axis: int, value: float) -> float:
        """A value in the state's own unit. An angle is wrapped to within half a turn of the middle of its domain."""
        scales, spec = self.scales, self.scales.spec
        own, middle = float(value * scales.scale[axis] + scales.center[axis]), sum(spec.ranges[spec.names[axis]]) / 2
        for turn in scales.turns[scales.angles == axis] * scales.scale[axis]:
            own = middle + math.remainder(own - middle, turn)
        return 0.0 if abs(own) < 1e-9 * scales.scale[axis] else own

    def seconds(self, steps: float) -> str:
        """A number of steps as a time."""
        return f"{steps * self.scales.step:.3g} s"


class Packed(Model):
    """A large array in a stored check: little-endian 32-bit floats in row order, in Base64."""

    shape: list[NonNegativeInt] = Field(max_length=8)
    data: str

    @classmethod
    def of(cls, values: ArrayLike) -> Packed:
        """An array, rounded to 32 bits."""
        array = np.clip(values, -_LARGEST, _LARGEST).astype("<f4")
        return cls(shape=list(array.shape), data=base64.b64encode(array.tobytes()).decode())

    def array(self, *shape: int | None) -> Array:
        """The array. Raises ValueError unless it is whole, finite and of this shape, where None is any size but 0."""
        try:
            content = base64.b64decode(self.data, validate=True)
        except (binascii.Error, ValueError):
            raise ValueError("an array is not in Base64.") from None
        fits = len(shape) == len(self.shape) and all(
            size > 0 if due is None else size == due for size, due in zip(self.shape, shape, strict=True)
        )
        if not fits or len(content) != 4 * math.prod(self.shape):
            raise ValueError("an array does not fit the states.")
        values = np.frombuffer(content, "<f4").reshape(self.shape)
        if not np.isfinite(values).all():
            raise ValueError("an array holds a number that is not finite.")
        return values.astype(np.float64)
