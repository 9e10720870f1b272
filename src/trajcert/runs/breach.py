"""The rule for an entry into the unsafe set, live and offline, and a breach: an entry while no run is open."""

from dataclasses import dataclass

import numpy as np

from trajcert.spec.model import Spec
from trajcert.spec.regions import Region


class UnsafeEntries:
    """Follows which parts of the unsafe set the robot is in. It must see the states inside runs too.

    Each part is entered on its own, also from within another. A NaN in a state that a part names tells nothing of that
    part, and a NaN in any other state hides nothing.
    """

    def __init__(self, spec: Spec) -> None:
        self.parts = spec.geometry.unsafe.parts() if spec.geometry.unsafe else []
        self.inside: list[Region] = []
        """The parts that the robot was in when that was last known."""

    def follow(self, values: list[float]) -> Region | None:
        """Take a state. Returns the part that it has just entered, or the deepest of several."""
        before = self.inside
        self.inside = [p for p in self.parts if (p.sd(values) <= 0 if p.can_judge(values) else p in before)]
        return deepest([part for part in self.inside if part not in before], values) if self.inside else None


def deepest(parts: list[Region], values: list[float]) -> Region | None:
    """The part that a state is deepest in, among those that can judge it."""
    return min((part for part in parts if part.can_judge(values)), key=lambda part: part.sd(values), default=None)


@dataclass
class Breach:
    """An entry into the unsafe set outside a run. It is reported, but does not count toward any risk bound."""

    time: float
    """Seconds from the start of `run`, or else from the first state of the data. Negative if the clock jumped back."""
    part: str
    """The part of the unsafe set: its name, else its position in the union (`part 2`). Empty for a single unnamed set.
    """
    state: dict[str, float]
    """The values, on entry, of the states that the part names."""
    run: str = ""
    file: str = ""

    @classmethod
    def at(cls, spec: Spec, time: float, values: list[float], part: Region) -> "Breach":
        """The breach of a state that has entered a part of the unsafe set."""
        unsafe = spec.geometry.unsafe
        assert unsafe is not None
        name, parts = unsafe.part_at(np.array(values), part)[1], unsafe.parts()
        if not name and len(parts) > 1:
            name = f"part {parts.index(part) + 1}"
        return cls(time, name, {spec.names[axis]: float(values[axis]) for axis in sorted(part.axes)})

    def __str__(self) -> str:
        origin = f"after the start of run `{self.run}`" if self.run else "into the data"
        when = f"{self.time:.3f} s {origin}" if self.time >= 0 else "after the clock jumped back"
        part = f" (`{self.part}`)" if self.part else ""
        values = ", ".join(f"{name} = {value:.4g}" for name, value in self.state.items())
        text = f"entered the unsafe set{part} outside any run, {when}, at {values}"
        return f"{self.file}: {text}" if self.file else text
