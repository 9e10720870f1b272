"""Live: detects data that keeps arriving, but is already old when it arrives."""

import math
from collections import deque
from dataclasses import dataclass

from trajcert.runs.episode import NANOSECONDS
from trajcert.stream.clocks import clock_reach
from trajcert.stream.timeline import Timeline

_DRIFT = 1e-3
"""The drift allowed between two unsynchronised clocks, as a fraction of the elapsed time."""
_LONGEST_DELAY = 600 * NANOSECONDS
"""A stamp that is behind the node's clock by less than this is late. One further behind is on another clock."""


@dataclass
class _Source:
    advances: int = 0
    seen: float = -math.inf
    """When its stamp was last seen to advance, in real seconds."""
    on_our_clock: bool = False
    least: float = math.inf
    """The smallest age seen so far (real time minus its timestamp), in seconds."""
    problem: str = ""


class Lag:
    """Watches the age of each source's timestamps.

    If a source is on the node's clock, the age is known. On another clock, only the growth of the age is.
    """

    def __init__(self, timeline: Timeline) -> None:
        self._timeline, self._gap = timeline, timeline.gap / NANOSECONDS
        self._sources = [_Source() for _ in timeline.timed]
        self._jumps = 0
        self._clock: deque[tuple[float, int]] = deque()

    def tick(self, now: int, steady: float, simulated: bool) -> str:
        """Which source is too old, or nothing. `now` is the node's clock in nanoseconds, `steady` real seconds."""
        timeline, speed = self._timeline, self._speed(now, steady)
        reach = clock_reach(timeline.gap)
        if timeline.ledger.jumps != self._jumps:
            self._jumps, self._sources = timeline.ledger.jumps, [_Source() for _ in self._sources]
        for channel, stamps, source in zip(timeline.timed, timeline.stamps, self._sources, strict=True):
            if not stamps.stamped or stamps.latest is None or stamps.advances == source.advances:
                continue
            source.on_our_clock |= -reach <= now - stamps.latest <= max(reach, _LONGEST_DELAY)
            age = (now - stamps.latest) / NANOSECONDS if source.on_our_clock else 0.0
            growth = self._growth(source, stamps.latest / NANOSECONDS, steady)
            source.advances, source.seen, source.problem = stamps.advances, steady, ""
            if age / speed > self._gap:
                source.problem = (
                    f"the data from {channel.name} is older than max_gap ({self._gap:g} s) when it is judged. Is its "
                    "publisher, the network or this machine overloaded, and are the machines' clocks synchronised?"
                )
            elif growth > self._gap and not (simulated and source.on_our_clock):
                source.problem = (
                    f"the stamps of {channel.name} have fallen behind real time by more than max_gap ({self._gap:g} "
                    "s). Is its publisher overloaded? For a simulation or a bag, set use_sim_time:=true"
                )
        return next((source.problem for source in self._sources if source.problem), "")

    def _growth(self, source: _Source, stamp: float, steady: float) -> float:
        """Seconds by which the age exceeds its minimum. A pause in the data is stale anyway, and resets the minimum."""
        pause = steady - source.seen
        source.least = min(steady - stamp, math.inf if pause > self._gap else source.least + _DRIFT * pause)
        return steady - stamp - source.least

    def _speed(self, now: int, steady: float) -> float:
        """How much faster than real time the clock runs. In a fast simulation, a normal delay looks much longer."""
        self._clock.append((steady, now))
        while len(self._clock) > 2 and steady - self._clock[1][0] >= self._gap:
            self._clock.popleft()
        since, then = self._clock[0]
        return max(1.0, (now - then) / NANOSECONDS / (steady - since)) if steady > since else math.inf
