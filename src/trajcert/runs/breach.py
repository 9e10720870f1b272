"""A breach: an entry into the unsafe set while no run is open."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trajcert.spec.model import Spec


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
    def at(cls, spec: Spec, time: float, values: Sequence[float]) -> "Breach":
        """The breach of a state that is in the unsafe set."""
        unsafe = spec.geometry.unsafe
        assert unsafe is not None
        known = None if unsafe.can_judge(list(values)) else unsafe.parts_holding(list(values))[0]
        (part, name), parts = unsafe.part_at(np.array(values), known), unsafe.parts()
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
