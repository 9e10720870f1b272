"""Live: detects data that keeps arriving, but is already old when it arrives or is taken from its queue."""

import math
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass

from trajcert.messages.samples import clock_reach
from trajcert.runs.episode import NANOSECONDS
from trajcert.stream.timeline import Timeline
from trajcert.stream.timestamps import Stamps, leapt

_DRIFT = 1e-3
"""The drift allowed between two unsynchronised clocks, as a fraction of the elapsed time."""
_LONGEST_DELAY = 600 * NANOSECONDS
"""A stamp that is behind the node's clock by less than this is late. One further behind is on another clock."""
_TRANSIT = 20_000_000
"""Nanoseconds by which a message's time under way may vary, before its publisher's clock is taken to have changed."""


@dataclass
class _Source:
    advances: int = 0
    stamp: int = 0
    seen: float = -math.inf
    """When its stamp was last seen to advance, in real seconds."""
    seen_at: int = 0
    """The node's clock at that moment."""
    paused: float = 0.0
    """For how many real seconds /clock had been paused in all by that moment."""
    on_our_clock: bool = False
    least: float = math.inf
    """The smallest age seen so far (real time minus its timestamp), in seconds."""
    growth: float = 0.0
    """Seconds by which its latest age exceeds the smallest."""
    reset_from: int | None = None
    """Where /clock stood before a reset that this source's stamps have not followed yet."""
    led: float = -math.inf
    """When its stamps last went back before /clock did, in real seconds."""
    problem: str = ""


class Lag:
    """Watches the age of the timestamps of each source, and of each tf link that a source is made of.

    If they are on the node's clock, the age is known. On another clock, only the growth of the age is. That is kept
    over a silence: a clock that stood still cannot be told from data that resumes late.
    """

    def __init__(self, timeline: Timeline) -> None:
        self._timeline, self._gap = timeline, timeline.gap / NANOSECONDS
        self._reach = clock_reach(timeline.gap)
        self._sources: dict[Stamps, _Source] = defaultdict(_Source)
        self._clock: deque[tuple[float, int]] = deque()
        self._moved = self._paused = 0.0
        """When the node's clock last moved, and for how long /clock has been paused in all, in real seconds."""

    def tick(self, now: int, steady: float, simulated: bool) -> str:
        """Which source is too old, or nothing. `now` is the node's clock in nanoseconds, `steady` real seconds."""
        if simulated and self._clock:
            self._follow_clock(now, steady)
        else:
            self._moved = steady
        speed, problem = self._speed(now, steady), ""
        for name, stamps, pacing in self._watched():
            source = self._sources[stamps]
            if stamps.stamped and stamps.latest is not None and stamps.advances != source.advances:
                # A localiser dates its link ahead, so that link's lead may vary, as long as it is valid for the pose.
                needed = pacing.latest if pacing and pacing.stamped and pacing.latest is not None else stamps.latest
                self._advance(source, stamps.latest, min(stamps.latest, needed), now, steady)
                source.advances = stamps.advances
                source.problem = self._judge(name, source, speed, by_age_alone=simulated or pacing is not None)
            problem = problem or source.problem
        return problem

    def _watched(self) -> Iterator[tuple[str, Stamps, Stamps | None]]:
        """Each name and its stamps. An outer tf link comes with the stamps of its pose."""
        for channel, stamps in zip(self._timeline.timed, self._timeline.stamps, strict=True):
            yield channel.name, stamps, None
            for name, link in stamps.links.items():
                yield name, link, stamps

    def _follow_clock(self, now: int, steady: float) -> None:
        """Notice when /clock is paused, is reset or jumps ahead."""
        since, then = self._clock[-1]
        if now != then:
            self._moved = steady
        elif steady - self._moved > self._gap:
            self._paused += steady - (since if since - self._moved > self._gap else self._moved)
        if then - now > self._timeline.gap:
            for source in self._sources.values():
                if source.on_our_clock and steady - source.led > self._gap:
                    source.reset_from = max(then, source.reset_from or 0)
                source.led = -math.inf
        if leapt((now - then) / NANOSECONDS, steady - since, self._gap):
            self._clock.clear()  # A jump is not speed.

    def _advance(self, source: _Source, stamp: int, used: int, now: int, steady: float) -> None:
        """Take a source's new stamp. The growth of its age is measured on `used`."""
        pause, age = steady - source.seen, steady - used / NANOSECONDS
        if stamp < source.stamp:
            # Its clock was reset. With no silence between, the reset came as late as the data before it.
            same_queue = pause <= self._gap and not source.on_our_clock
            source.least = age - source.growth if same_queue else age
            source.led = steady if source.reset_from is None else -math.inf
            source.on_our_clock, source.reset_from = False, None
        elif pause > self._gap:
            source.least += self._paused - source.paused  # Its clock may have been paused with /clock.
        if source.reset_from is not None and (
            min(stamp, now) > source.reset_from or stamp > source.reset_from + self._reach
        ):  # No stamp from before the reset is this high.
            source.on_our_clock, source.reset_from = False, None
        source.on_our_clock |= -self._reach <= now - stamp <= max(self._reach, _LONGEST_DELAY)
        source.least = min(age, source.least + _DRIFT * pause)
        source.stamp, source.growth = stamp, age - source.least
        source.seen, source.seen_at, source.paused = steady, now, self._paused

    def _judge(self, name: str, source: _Source, speed: float, by_age_alone: bool) -> str:
        if source.reset_from is not None:
            return f"the data from {name} is from before /clock was reset. Is its publisher or the network overloaded?"
        if source.on_our_clock and (source.seen_at - source.stamp) / NANOSECONDS / speed > self._gap:
            return (
                f"the data from {name} is older than max_gap ({self._gap:g} s) when it is judged. Is its "
                "publisher, the network or this machine overloaded, and are the machines' clocks synchronised?"
            )
        if source.growth > self._gap and not (by_age_alone and source.on_our_clock):
            return (
                f"the stamps of {name} have fallen behind real time by more than max_gap ({self._gap:g} s). Is its "
                "publisher overloaded? For a simulation or a bag, set use_sim_time:=true. If its clock only stood "
                "still, restart the monitor"
            )
        return ""

    def _speed(self, now: int, steady: float) -> float:
        """How much faster than real time the clock runs. In a fast simulation, a normal delay looks much longer."""
        self._clock.append((steady, now))
        while len(self._clock) > 2 and steady - self._clock[1][0] >= self._gap:
            self._clock.popleft()
        since, then = self._clock[0]
        return max(1.0, (now - then) / NANOSECONDS / (steady - since)) if steady > since else math.inf


class Backlog:
    """Estimates when the messages of one queue arrived, for a middleware that does not say. Times are in nanoseconds.

    A message came after the queue was last seen empty, whatever any clock says. Within that span, the time at which it
    was sent tells when. One that does not fit has waited as long as it can have. It may only be stored or slow, so it
    keeps its place by that time, until none has fitted for a second: then its publisher has another clock.
    """

    def __init__(self, steady: int) -> None:
        self.emptied = steady
        """When the queue was last seen empty, on a steady clock, so that a step of the system's is not a wait."""
        self._offset = self._guess = 0
        """How far our clock is ahead of the publisher's: as believed, and by the last message that did not fit."""
        self._doubted = math.inf
        """Since when no message has fitted the belief."""

    def place(self, sent: int, now: int, steady: int) -> tuple[int, int]:
        """A message's place among those of other queues, in system time like `now`, and how long it has waited."""
        earliest = now - (steady - self.emptied)
        offsets = self._offset, 0, self._guess
        fitting = (offset for offset in offsets if earliest - _TRANSIT <= sent + offset <= now + _TRANSIT)
        offset = next(fitting, earliest - sent)
        if offset in (self._offset, 0) or self.emptied - self._doubted > NANOSECONDS:
            self._offset, self._doubted = offset, math.inf
        else:
            self._guess, self._doubted = offset, min(self._doubted, steady)
        return min(sent + self._offset, now), min(max(0, now - sent - offset), now - earliest)
