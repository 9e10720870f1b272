"""The few figures of runs that warnings need: their levels, their lengths and their frames."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from trajcert.runs.episode import Episode
from trajcert.spec.base import Array, Model, Number
from trajcert.spec.model import Spec

_FIRST_STEPS = 5
_JUMP = 3
"""A step more than this many times as large as the next few is a jump, such as a simulator reset, and not motion."""


@dataclass(frozen=True, slots=True)
class RunSummary:
    """One run, in a size that does not grow with its length. Each array has an entry for each state."""

    id: str
    failed: bool
    length: float
    """Seconds from its first state to its last."""
    fingerprint: str
    stamp: int
    dated: bool
    start: Array
    mean: Array
    span: Array
    before: list[float] | None
    """The state just before the run, if one is known."""
    stride: Array
    """The largest change in one of its first few steps."""

    @classmethod
    def of(cls, run: Episode, failed: bool) -> "RunSummary":
        """The summary of a run. Its mean and span take a missing value as 0."""
        columns = np.where(np.isnan(run.states), 0.0, run.states).T.copy()
        with np.errstate(all="ignore"):
            mean, span = columns.sum(axis=1) / len(run.times), columns.max(axis=1) - columns.min(axis=1)
            first = run.states[: _FIRST_STEPS + 1]
            stride = np.abs(first[1:] - first[:-1]).max(axis=0, initial=0.0)
        length, start = float(run.times[-1]), run.states[0].copy()
        return cls(run.id, failed, length, run.fingerprint, run.stamp, run.dated, start, mean, span, run.before, stride)

    def passes_through(self, spec: Spec) -> bool:
        """Whether the run began because the robot moved into the initial set, in a step like those that follow."""
        sets = spec.geometry
        if self.before is None or spec.episodes.start not in (None, "initial_set") or sets.initial.sd(self.before) <= 0:
            return False
        axes = sorted(sets.initial.axes)
        steps = np.array([np.abs(self.start - self.before), self.stride]) / (sets.high - sets.low)
        entry, later = steps[:, axes].max(axis=1, initial=0.0)
        return bool(entry <= _JUMP * later)


class Lengths(Model):
    """Seconds from the first state of a run to its last."""

    shortest: Number
    median: Number
    longest: Number
    short: int = Field(ge=0)
    """How many runs passed, but lasted under a quarter of the horizon, or under half of the certified runs' median.

    A run that has to reach a goal is never short: either it ends at its goal, or it fails."""

    @classmethod
    def of(cls, spec: Spec, runs: Sequence[tuple[float, bool]], certified: "Lengths | None" = None) -> "Lengths":
        """For one or more runs, each given as its length and whether it failed. Fresh runs are held to `certified`."""
        lengths = [length for length, _ in runs]
        least = max(spec.horizon / 4 * spec.has_horizon, certified.median / 2 if certified else 0.0)
        short = 0 if spec.reaches else sum(length < least and not failed for length, failed in runs)
        return cls(shortest=min(lengths), median=float(np.median(lengths)), longest=max(lengths), short=short)

    def __str__(self) -> str:
        shortest, median, longest = (f"{float(f'{t:.4g}'):g} s" for t in (self.shortest, self.median, self.longest))
        return f"{median} each" if shortest == longest else f"from {shortest} to {longest} (median {median})"


def other_frames(certified: dict[str, str], found: dict[str, str]) -> list[str]:
    """A sentence for each topic whose frame_id differs. A robot's prefix, as in `robot1/odom`, does not count."""
    found = {topic.lstrip("/"): frame for topic, frame in found.items()}
    return [
        f"{topic} has the frame_id `{found[topic]}`, but the certified runs had `{frame}`. Unless those are the same "
        "frame, the sets are in the wrong place"
        for topic, frame in certified.items()
        if topic in found and found[topic].rpartition("/")[2] != frame.rpartition("/")[2]
    ]
