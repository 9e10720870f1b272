"""What happens between runs: breaches, and the state from which a run begins."""

import math

from trajcert.runs.breach import Breach
from trajcert.runs.episode import NANOSECONDS
from trajcert.spec.model import Spec


class Between:
    """Follows every state that a sink gets, in a run or not. Stamps are in nanoseconds."""

    def __init__(self, spec: Spec) -> None:
        self._spec, self._unsafe = spec, spec.geometry.unsafe
        self.origin: int | None = None
        """The stamp from which a breach is timed. It is that of the first state, unless it is set."""
        self.stamp = 0
        """That of the latest state."""
        self._latest: list[float] = []

    def before(self, stamp: int) -> list[float] | None:
        """The latest state, if it is finite and came at most `max_gap` before `stamp`."""
        recent = 0 <= stamp - self.stamp <= self._spec.gap * NANOSECONDS
        return self._latest if self._latest and recent and all(map(math.isfinite, self._latest)) else None

    def state(self, t: float | None, values: list[float], stamp: int) -> Breach | None:
        """Take a state. Outside a run, one that enters the unsafe set is a breach; one that stays there is not."""
        if self.origin is None:
            self.origin = stamp
        entered = t is None and self._is_unsafe(values) and not self._is_unsafe(self._latest)
        self._latest, self.stamp = list(values), stamp
        return Breach.at(self._spec, (stamp - self.origin) / NANOSECONDS, values) if entered else None

    def _is_unsafe(self, values: list[float]) -> bool:
        return bool(values and self._unsafe and self._unsafe.parts_holding(values))
