"""The spec: a property, its sets, and the state that they are drawn in."""

from __future__ import annotations

import builtins
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

import numpy as np
from pydantic import Field, PrivateAttr, ValidationInfo, field_validator, model_validator
from pydantic.json_schema import SkipJsonSchema

from trajcert import limits
from trajcert.errors import InputError, nearest
from trajcert.spec.base import TOLERANCE, Array, Model, Name, Number, PlacedError, Positive, written_if_used
from trajcert.spec.expressions import Derived
from trajcert.spec.feedback import action_of, with_nav2
from trajcert.spec.learners import LEARNERS, LearnerName, warmup_runs
from trajcert.spec.regions import Box, Everywhere, Outside, Region, Union, build_region
from trajcert.spec.sets import SetSpec
from trajcert.spec.sources import (
    Cutting,
    Label,
    Skipped,
    Source,
    StartWord,
    TableLayout,
    TfTopics,
    Time,
    Trigger,
    read_definitions,
)

Width = Annotated[int, Field(ge=1, le=limits.LAYER_WIDTH)]
Ranges = dict[Name, tuple[Number, Number]]
NO_HORIZON = 1e9
"""The `horizon` of a spec that has none: longer than any run, and still a count of nanoseconds in 64 bits."""
_FINE = 1e-3
"""The half-span, in its own unit, that the guards take for a state that `domain` leaves out."""


class Synthesis(Model):
    """How the certificate is learned. Choose these before looking at any result."""

    seed: int = Field(default=0, ge=0, lt=2**32)
    learner: LearnerName | None = None
    """The default is `forecast` for envelope conditions, and `gauss_newton` for stepwise."""
    warmup: Annotated[float, Field(ge=0, allow_inf_nan=False)] | None = None
    """How many runs to set aside for training, outside the risk bound: a fraction if below 1, else a count."""
    risk_budget: Annotated[float, Field(gt=0, lt=1)] | None = None
    """Count the most unusual runs as failed, as many as this risk allows. The alert limits are then tighter."""
    hidden: Annotated[list[Width], Field(min_length=1, max_length=limits.LAYERS)] | None = None
    """The widths of the network's hidden layers."""

    @field_validator("warmup")
    @classmethod
    def _share_or_number(cls, warmup: float | None) -> float | None:
        if warmup is not None and warmup > 1 and warmup % 1:
            raise ValueError(f"{warmup:g} is neither a share below 1 nor a whole number of runs.")
        return warmup


@dataclass(frozen=True)
class Geometry:
    """The spec's sets as regions. A set that the property does not use is None."""

    low: Array
    high: Array
    """Each state's range: as written, or else as learned, or [-1, 1] until then."""
    domain: Region
    """The written ranges alone."""
    initial: Region
    goal: Region | None
    unsafe: Region | None
    forbidden: Region | None
    """Where one state breaks the property: the unsafe set and, for reach-while-avoid, outside the domain."""


class Spec(Model):
    """What to certify about a robot's runs."""

    name: str = "unnamed"
    property: Literal["safety", "reach", "reach_while_avoid", "none"]
    """The rule that a run must keep. With `none` there is only the alarm."""
    horizon: float = Field(default=NO_HORIZON, ge=100 * TOLERANCE, le=limits.HORIZON_SECONDS)
    """Seconds from the start of a run. Only `property: none` can do without."""
    confidence: float = Field(default=0.999, gt=0, lt=1)
    """The probability that the risk bound is right, such as 0.999."""
    conditions: Literal["envelope", "stepwise"] = "envelope"
    period: Positive | None = None
    """Seconds in a step, for stepwise conditions."""
    max_gap: Annotated[float, Field(gt=0, le=1e9)] | None = None
    """The longest time allowed between two messages of a source, in seconds. The default is max(1, 5 * period)."""
    state: dict[Name, Source] = Field(min_length=1, max_length=limits.STATES)
    """The states, in order. A list of names is short for table columns."""
    domain: Ranges = Field(default={})
    """[low, high] for each state. With envelope conditions, one that is left out is learned, and is only a scale."""
    initial: SetSpec | None = None
    """Where runs start. The bound covers only runs that start here. Without it, every run counts."""
    goal: SetSpec | None = None
    unsafe: SetSpec | None = None
    outcome: Label | None = None
    """What says whether a run succeeded. A run that it does not label is not taken as a success."""
    time: Time = "header"
    """The clock of messages: `header`, `receive`, or {field, scale}."""
    tf: TfTopics = TfTopics()
    table: TableLayout = TableLayout()
    message_paths: list[Name] = Field(default_factory=list)
    """Folders of .msg files, relative to the spec, for bags that carry no definitions."""
    definitions: SkipJsonSchema[dict[str, str]] = Field(default_factory=dict)
    """What `message_paths` held when the spec was read."""
    episodes: Cutting = Cutting()
    synthesis: Synthesis = Synthesis()

    _written = written_if_used("tf", "horizon", "domain")
    _learned: Ranges = PrivateAttr(default={})

    @field_validator("state", mode="before")
    @classmethod
    def _expand_state(cls, state: Any) -> Any:
        if isinstance(state, list) and all(isinstance(name, str) for name in state):
            if len(set(state)) < len(state):
                raise ValueError("names a state twice. Each needs a name of its own.")
            return {name: {} for name in state}
        return {name: source or {} for name, source in state.items()} if isinstance(state, dict) else state

    @field_validator("message_paths", mode="before")
    @classmethod
    def _one_or_many(cls, paths: Any) -> Any:
        return [paths] if isinstance(paths, str) else paths

    @model_validator(mode="after")
    def _load_definitions(self, info: ValidationInfo) -> Spec:
        actions = any(action_of(source.topic) for source in self.state.values())
        if self.message_paths and isinstance(info.context, Path):
            try:
                folders = [info.context / Path(path).expanduser() for path in self.message_paths]
                self.__dict__["definitions"] = read_definitions(folders, actions)
            except InputError as error:
                raise PlacedError(("message_paths",), str(error)) from None
        if actions and "definitions" not in self.model_fields_set:  # A stored spec keeps those that it has.
            self.__dict__["definitions"] = with_nav2(self.definitions)
        return self

    @model_validator(mode="after")
    def _consistent(self) -> Spec:
        for name in self.names:
            if name in ("t", "episode"):
                raise PlacedError(("state", name), f"`{name}` is a column of extracted tables. Rename the state.")
        for name, (low, high) in self.domain.items():
            if name not in self.state:
                raise PlacedError(("domain", name), f"`{name}` is not a state. {nearest(name, self.names)}")
            if not 1e-100 < high - low < 1e100:
                raise PlacedError(("domain", name), f"[{low:g}, {high:g}] is not a usable range. Write [low, high].")
        self._check_left_out()
        for key, needed in (("goal", self.reaches), ("unsafe", self.avoids)):
            if needed and getattr(self, key) is None:
                raise PlacedError((key,), f"is missing: the property `{self.property}` needs this set. Draw it.")
        if self.conditions == "stepwise":
            if self.period is None:
                raise PlacedError(("period",), "is missing: stepwise conditions need the seconds in a step.")
            if not max(self.horizon / limits.STEPS, 10 * TOLERANCE) <= self.period <= self.horizon:
                raise PlacedError(("period",), f"must give 1 to {limits.STEPS:,} steps of 10 microseconds or more.")
        if LEARNERS[self.learner].conditions != self.conditions:
            raise PlacedError(
                ("synthesis", "learner"),
                f"`{self.learner}` learns {LEARNERS[self.learner].conditions} conditions. For {self.conditions} ones, "
                f"use {' or '.join(f'`{name}`' for name in self._learners)}.",
            )
        if self.synthesis.risk_budget and self.learner == "subgradient":
            raise PlacedError(("synthesis", "risk_budget"), "is not used by `subgradient`. Remove it.")
        _ = self.derived, self.geometry
        if all(source.hold or source.expr for source in self.state.values()):
            raise PlacedError(
                ("state",), "needs at least one state that is measured continuously, with no `hold` and no `expr`."
            )
        if len(self.skipped("all")) == len(self.state):
            raise PlacedError(("state",), "leaves the alarm nothing to watch. Remove `skip: all` from a state.")
        return self

    def _check_left_out(self) -> None:
        if self.property != "none" and not self.has_horizon:
            raise PlacedError(("horizon",), f"is missing: the property `{self.property}` needs the seconds of a run.")
        if self.conditions == "stepwise":
            if self.property == "none":
                raise PlacedError(("conditions",), "must be `envelope` for `property: none`. Remove it.")
            if self.episodes.pause:
                raise PlacedError(("episodes", "pause"), "needs `envelope` conditions: stepwise ones cannot rest.")
            if missing := [self.names[axis] for axis in self.unranged]:
                raise PlacedError(
                    ("domain",),
                    f"has no range for `{missing[0]}`, which stepwise conditions need. "
                    f"Add `{missing[0]}: [low, high]`.",
                )
            if self.initial is None:
                raise PlacedError(("initial",), "is missing: stepwise conditions need this set. Draw it.")
        if (start := self.episodes.start) in ("initial_set", "departure"):
            for key, given, use in (("initial", self.initial, "start"), ("horizon", self.has_horizon, "end")):
                if not given:
                    raise PlacedError(
                        ("episodes", "start"),
                        f"`{start}` needs `{key}` to {use} a run. Add it, or cut runs by a topic or an action.",
                    )

    @builtins.property
    def has_horizon(self) -> bool:
        """Whether a horizon ends a run. If not, it lasts as long as its data or its trigger."""
        return self.horizon != NO_HORIZON

    @builtins.property
    def unranged(self) -> list[int]:
        """The states that `domain` leaves out."""
        return [axis for axis, name in enumerate(self.state) if name not in self.domain]

    @cached_property
    def ranges(self) -> Ranges:
        """Each state's range: as written, or else as learned, or [-1, 1] until then."""
        return {name: self.domain.get(name) or self._learned.get(name, (-1.0, 1.0)) for name in self.state}

    def with_ranges(self, learned: Ranges) -> Spec:
        """The same spec, scaled by learned ranges. They are no part of its text, and do not make it another spec."""
        if learned == self._learned:
            return self
        scaled = self.model_copy()
        scaled._learned = learned
        for cached in ("ranges", "geometry"):
            scaled.__dict__.pop(cached, None)
        return scaled

    @builtins.property
    def live_start(self) -> StartWord | Trigger:
        """`episodes.start` for a node. By default runs follow each other, if there is a horizon to end them."""
        return self.episodes.start or ("initial_set" if self.has_horizon else "service")

    @builtins.property
    def names(self) -> list[str]:
        """The names of the states, in order."""
        return list(self.state)

    @builtins.property
    def reaches(self) -> bool:
        """Whether runs must reach the goal."""
        return self.property in ("reach", "reach_while_avoid")

    @builtins.property
    def avoids(self) -> bool:
        """Whether runs must avoid the unsafe set."""
        return self.property in ("safety", "reach_while_avoid")

    @builtins.property
    def gap(self) -> float:
        """`max_gap`, or its default."""
        return self.max_gap or max(1.0, 5 * (self.period or 0))

    @builtins.property
    def steps(self) -> int:
        """T, the number of steps in the horizon. The last may be short."""
        assert self.period is not None
        return math.ceil((self.horizon - TOLERANCE) / self.period)

    @builtins.property
    def learner(self) -> LearnerName:
        """`synthesis.learner`, or its default."""
        return self.synthesis.learner or self._learners[0]

    @builtins.property
    def _learners(self) -> list[str]:
        return [name for name, entry in LEARNERS.items() if entry.conditions == self.conditions]

    def warmup_runs(self, runs: int, given: int = 0) -> int:
        """How many of so many usable runs are drawn for the warm-up, beside `given` runs of warm-up data."""
        return warmup_runs(runs, self.learner, self.synthesis.warmup, given)

    @cached_property
    def derived(self) -> Derived:
        """What computes the `expr` states."""
        return Derived(self.state)

    @cached_property
    def held(self) -> list[int]:
        """The states with `hold`."""
        return [axis for axis, source in enumerate(self.state.values()) if source.hold]

    @cached_property
    def feedback(self) -> list[int]:
        """The states from the feedback of the action whose goals are the runs. They are due only during a run.

        There are none if no other source could give states between the runs.
        """
        action = self.episodes.start.action if isinstance(self.episodes.start, Trigger) else None
        timed = {axis: s for axis, s in enumerate(self.state.values()) if not (s.hold or s.expr)}
        found = [axis for axis, source in timed.items() if action and action_of(source.topic) == action.strip("/")]
        return found if len(found) < len(timed) else []

    @cached_property
    def held_goal(self) -> list[int]:
        """The held states on which the goal depends. If there are any, it may change from run to run, or in one.

        Feedback counts too: until it has planned, a server may report that nothing remains.
        """
        goal = self.geometry.goal
        return sorted(self.derived.inputs(goal.axes).intersection(self.held + self.feedback)) if goal else []

    def skipped(self, check: str) -> list[int]:
        """The states that a check does not watch. A held state is a command and not a measurement."""
        return self._skipping.get(check, self._skipping["all"])

    @cached_property
    def _skipping(self) -> dict[str, list[int]]:
        sources = list(enumerate(self.state.values()))
        return {
            check: [axis for axis, source in sources if source.hold or check in source.skip or "all" in source.skip]
            for check in get_args(Skipped)
        }

    @cached_property
    def unwatched(self) -> list[int]:
        """The states with `skip: all`, which neither the checks nor V's network watch."""
        return [axis for axis, source in enumerate(self.state.values()) if "all" in source.skip]

    def suspects(self, axes: Iterable[int] | None = None) -> list[int]:
        """The `measured` states that an alert can blame."""
        return [axis for axis in self.measured(axes) if axis not in self.unwatched]

    def measured(self, axes: Iterable[int] | None = None) -> list[int]:
        """The states that are neither held nor computed: all, or those on which some `axes` depend."""
        return sorted(self.derived.inputs(range(len(self.state)) if axes is None else axes).difference(self.held))

    def completed(self, states: Array) -> Array:
        """Made-up states [..., n], with each `expr` computed from the others where it is defined."""
        if not self.derived.axes:
            return states
        filled = states.copy()
        self.derived.fill(np.moveaxis(filled, -1, 0))
        return np.where(np.isfinite(filled), filled, states)

    @cached_property
    def needed_between_runs(self) -> list[int]:
        """The states without which a monitor is blind while no run is open.

        That is all of them, but for feedback, and a held value that may come with the run, such as its goal.
        """
        start, sets = self.live_start, self.geometry
        if start == "initial_set":
            return list(range(len(self.state)))
        watched = [*(sets.unsafe.axes if sets.unsafe else ()), *(sets.initial.axes if start == "departure" else ())]
        later = {*self.held, *self.feedback} - self.derived.inputs(watched)
        return [axis for axis in range(len(self.state)) if not later & self.derived.inputs([axis])]

    @cached_property
    def geometry(self) -> Geometry:
        """The sets as regions."""
        return self._geometry(self.ranges)

    @cached_property
    def guarded(self) -> Geometry:
        """The sets as V's guards see them. No learned range has a part in it, so none can make a run fail."""
        if not self.unranged:
            return self.geometry
        return self._geometry(dict.fromkeys(self.state, (-_FINE, _FINE)) | self.domain)

    def _geometry(self, ranges: Ranges) -> Geometry:
        low, high = np.array([ranges[name] for name in self.names]).T
        scale = (high - low) / 2
        written = {i: self.domain[name] for i, name in enumerate(self.names) if name in self.domain}
        domain = Box(written, scale) if written else Everywhere()
        initial = build_region(self.initial, self.names, scale, ("initial",), 1.0) if self.initial else Everywhere()
        goal = build_region(self.goal, self.names, scale, ("goal",), 1.0) if self.goal else None
        unsafe = build_region(self.unsafe, self.names, scale, ("unsafe",), -1.0) if self.unsafe else None
        goal, unsafe = goal if self.reaches else None, unsafe if self.avoids else None
        forbidden = Union([unsafe, Outside(domain)]) if unsafe and goal and written else unsafe
        return Geometry(low, high, domain, initial, goal, unsafe, forbidden)

    def __getstate__(self) -> dict[Any, Any]:
        state = super().__getstate__()  # What is cached holds closures, so a worker process builds its own.
        return {**state, "__dict__": {key: state["__dict__"][key] for key in type(self).model_fields}}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Spec) and self.model_dump_json() == other.model_dump_json()
