"""All the checks of a certificate together: as they are stored, and as they score a run, in blocks of any size."""

from __future__ import annotations

import pkgutil
from collections.abc import Iterator, Mapping
from functools import cache
from importlib import import_module
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field, SerializeAsAny, SerializerFunctionWrapHandler, model_serializer, model_validator

from trajcert.alarm.checks.check import CHECKS, RECALL, Block, Memory, Packed
from trajcert.alarm.checks.grid import Grid, GridReader, History, Scales, Steps
from trajcert.alarm.checks.timing import Allowance
from trajcert.runs.rests import Course, Rests
from trajcert.spec.base import Array, Model, Number, Positive

_STATES, _NUMBERS = 4096, 100_000  # In one block, so that memory is flat and the arrays stay in the cache.
_BY_THE_CLOCK = ("band", "offset", "average")
"""A good run that is only earlier or later than any before it can be far past their limits."""


class Grading(Model):
    """The scale on which the scores shared their levels. Only an audit needs it."""

    mean: Packed
    spread: Packed
    """[scores] each, of the logarithm of a run's peak."""
    fences: tuple[Number, Number] | None = None
    """The near and the far grade beyond which a run is odd."""


class Checks(Model):
    """What was learned from the warm-up, and the most that each score may be."""

    grid: Grid
    learned: dict[str, SerializeAsAny[Model]] = Field(min_length=1)
    """Each check's `Stored`, by its name. In the file they stand between `grid` and `limits`."""
    limits: list[Positive]
    """The limits of each check's scores in turn. Nothing else depends on the runs in the bound."""
    grading: Grading | None = None

    @model_validator(mode="before")
    @classmethod
    def _gather(cls, keys: Any) -> Any:
        if not isinstance(keys, dict) or "learned" in keys:
            return keys
        _find_checks()
        learned = {name: CHECKS[name].Stored.model_validate(keys[name]) for name in keys if name in CHECKS}
        return {key: value for key, value in keys.items() if key not in learned} | {"learned": learned}

    @model_serializer(mode="wrap")
    def _spread(self, handler: SerializerFunctionWrapHandler) -> Any:
        keys = handler(self)
        return {"grid": keys.pop("grid"), **keys.pop("learned"), **keys}

    def at(self, limits: Array) -> Checks:
        """The same checks with other limits."""
        return self.model_copy(update={"limits": limits.tolist()})


@cache
def _find_checks() -> None:
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        import_module(f"{__package__}.{module.name}")


class Panel:
    """Checks side by side, whose scores make one row for each step. Raises ValueError if they do not fit the states."""

    def __init__(self, scales: Scales, learned: Mapping[str, Model]) -> None:
        _find_checks()  # A worker process gets its certificate without validating it.
        self.scales, self.checks = scales, [CHECKS[name](scales, stored) for name, stored in learned.items()]
        self.columns = [slice(*ends) for ends in pairwise([0, *accumulate(len(check.axes) for check in self.checks)])]
        """Where each check's scores are in the row."""
        self.axes = np.concatenate([check.axes for check in self.checks])
        self.size = len(self.axes)
        self.kinds = [check.kind(score) for check in self.checks for score in range(len(check.axes))]
        self.decisive = ~np.isin(self.kinds, _BY_THE_CLOCK)
        """The scores of which one must ring before any can be severe."""
        self.allowance = scales.timing and Allowance(scales.timing, scales.step, self.kinds)
        skipped = {(kind, axis) for kind in set(self.kinds) for axis in scales.spec.skipped(kind)}
        self.muted = np.flatnonzero([pair in skipped for pair in zip(self.kinds, self.axes.tolist(), strict=True)])
        """The scores that are always 0, since their state is held or skips them."""
        placed = list(zip(self.checks, self.columns, strict=True))
        self.averaged = np.concatenate([own.start + check.averaged for check, own in placed])
        if any((check.reads >= own.start).any() for check, own in placed):
            raise ValueError("a check reads scores that do not come before its own.")

    def peaks(self, times: Array, states: Array, rests: Rests | None = None) -> Array:
        """The highest of each score over a run."""
        peaks = np.zeros(self.size)
        for reader, rows in self.readers(Course.of(self.scales.spec, times, rests), times, states):
            for block in reader.read(times[rows], states[rows]):
                peaks = np.maximum(peaks, block.scores.max(axis=0))
        return peaks

    def readers(self, course: Course, times: Array, states: Array) -> Iterator[tuple[ScoreReader, slice]]:
        """For each leg of a run, what scores it, and its rows."""
        for lead, awake, waited in course.legs:
            reader = ScoreReader(self)
            if awake.start:
                reader.join(times[lead], states[lead], waited, states[np.isfinite(states).all(axis=1).argmax()])
            yield reader, awake


class ScoreReader:
    """Scores one run, or one leg of it. States that are not finite are skipped: they fail the run already."""

    def __init__(self, panel: Panel) -> None:
        self._panel, self._grid = panel, GridReader(panel.scales)
        self._remember([check.start() for check in panel.checks])
        self._values: History | None = None
        self._jumps, self._orders, self._since = np.zeros(panel.scales.states), 0, 0.0
        self._origin = self._shift = 0.0
        """The time at which the grid begins, and the step of a usual run at that time."""

    def join(self, times: Array, states: Array, waited: float, first: Array) -> None:
        """Begin after a rest, with the states that lead up to its end. They are not scored.

        `waited` is the run's time in waits, and `first` its first finite state.
        """
        scales, checks, finite = self._panel.scales, self._panel.checks, np.isfinite(states).all(axis=1)
        self._origin = float(times[finite.argmax() if finite.any() else -1])
        self._shift = tick = float(scales.tick(self._origin - waited))
        past = 0
        if finite.any():
            self._grid = GridReader(scales, states[finite.argmax()] != first)
            steps = self.steps(times[finite], states[finite])
            self._jumps, self._orders, tick = steps.jumps[-1], steps.orders[-1], float(steps.ticks[-1])
            values = steps.values - steps.jumps + self._jumps
            self._values = History(RECALL, values[0])
            self._values.extend(values)
            past = len(values)
            for check in checks:
                tick = check.place(values[-1], tick)
            self._shift = tick - self._grid.tick
        self._since = tick + 1
        self._remember([check.join(self._since, past) for check in checks])

    def is_due(self, t: float) -> bool:
        """Whether a state at this time would complete a step."""
        return bool(self._panel.scales.tick(t - self._origin) > self._grid.tick)

    def steps(self, times: Array, states: Array) -> Steps:
        """The steps that the next finite states complete. They must then be scored."""
        if not (self._origin or self._shift):
            return self._grid.read(times, states)
        steps = self._grid.read(times - self._origin, states)
        return steps._replace(ticks=steps.ticks + self._shift)

    def read(self, times: Array, states: Array) -> Iterator[Block]:
        """Take the next states, at seconds into the run."""
        known = np.isfinite(states)
        finite = np.arange(len(times)) if known.all() else np.flatnonzero(known.all(axis=1))
        for first in range(0, len(finite), _STATES):
            rows = finite[first : first + _STATES]
            steps = self.steps(times[rows], states.take(rows, axis=0))
            yield from self.blocks(steps._replace(rows=rows[steps.rows]))

    def blocks(self, steps: Steps) -> Iterator[Block]:
        """Take any number of the next steps."""
        size = _NUMBERS // self._panel.size + 1
        for start in range(0, len(steps.rows), size):
            yield from self.score(steps.part(slice(start, start + size)))

    def score(self, steps: Steps) -> Iterator[Block]:
        """Take the next steps."""
        if not (self._panel.scales.spec.held or steps.orders[-1]):
            yield self._block(steps)
            return
        for part in map(steps.part, steps.between_jumps()):
            jump, new_order = part.jumps[0] - self._jumps, part.orders[0] != self._orders
            if self._values and (new_order or jump.any()):
                self._values.latest[:] += jump  # Shift the history too, so that the jump is not seen as motion.
                for memory in self.memories:
                    memory.jump(jump, new_order)
                self._since = float(part.ticks[0]) if new_order else self._since
            self._jumps, self._orders = part.jumps[0], part.orders[0]
            yield self._block(part)

    def _remember(self, memories: list[Memory]) -> None:
        self.memories = memories
        self._turns = list(zip(self._panel.checks, memories, self._panel.columns, strict=True))

    def _block(self, steps: Steps) -> Block:
        panel = self._panel
        self._values = self._values or History(RECALL, steps.values[0])
        block = Block(steps, self._values.extend(steps.values), np.empty((len(steps.ticks), panel.size)), self._since)
        for check, memory, columns in self._turns:
            check.score(block, memory, block.scores[:, columns])
        if len(panel.muted):
            block.scores[:, panel.muted] = 0
        if panel.allowance and steps.excess is not None:
            return block._replace(scores=panel.allowance.lowered(steps.excess, block.scores))
        return block
