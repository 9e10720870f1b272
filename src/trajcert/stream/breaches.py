"""Detects entries into the unsafe set between runs (breaches), and remembers the state just before a run."""

import math

from trajcert.runs.breach import Breach
from trajcert.runs.episode import NANOSECONDS
from trajcert.spec.model import Spec


class Between:
    """Sees every state that a sink gets, inside and outside runs. Timestamps are in nanoseconds."""

    def __init__(self, spec: Spec) -> None:
        self._spec, self._unsafe = spec, spec.geometry.unsafe
        self.origin: int | None = None
        """The timestamp from which a breach's time is measured. By default, that of the first state."""
        self.stamp = 0
        """The timestamp of the latest state."""
        self._latest: list[float] = []

    def before(self, stamp: int) -> list[float] | None:
        """The latest state, if it is finite and came at most `max_gap` before `stamp`."""
        recent = 0 <= stamp - self.stamp <= self._spec.gap * NANOSECONDS
        return self._latest if self._latest and recent and all(map(math.isfinite, self._latest)) else None

    def state(self, t: float | None, values: list[float], stamp: int) -> Breach | None:
        """Take a state. Returns a breach if it is outside a run and has just entered the unsafe set."""
        if self.origin is None:
            self.origin = stamp
        entered = t is None and self._is_unsafe(values) and not self._is_unsafe(self._latest)
        self._latest, self.stamp = list(values), stamp
        return Breach.at(self._spec, (stamp - self.origin) / NANOSECONDS, values) if entered else None

    def _is_unsafe(self, values: list[float]) -> bool:
        return bool(values and self._unsafe and self._unsafe.parts_holding(values))
