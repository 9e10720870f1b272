"""Live: what no message reports, such as a silent source or a stopped clock, and how long a state waits."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from trajcert.runs.episode import NANOSECONDS
from trajcert.stream.cutter import NO_FIRST_STATE
from trajcert.stream.timeline import Timeline
from trajcert.stream.timestamps import GRACE, Stamps, leapt

_REVIEW = 10.0
"""Real seconds over which the sources' lag is measured."""


class MergeTimeout:
    """Passes on the states that have waited long enough for slower sources. `least` and `wait` are in real seconds.

    The wait doubles when a sample arrives after its state was passed on. Waiting delays every verdict, so the wait then
    shrinks again, to twice the recent lag between the sources.
    """

    def __init__(self, timeline: Timeline, least: float, most: float) -> None:
        self._timeline, self._most = timeline, most
        self.wait = self._least = min(least, most)
        self._late = 0
        self._newest: deque[tuple[float, int]] = deque()
        self._reviewed: tuple[float, int] | None = None

    def tick(self, steady: float) -> None:
        """Let time pass, in real seconds."""
        timeline = self._timeline
        if timeline.counts.late > self._late:
            self.wait, self._late = min(self._most, max(2 * self.wait, 0.02)), timeline.counts.late
        if (newest := timeline.newest) is None:
            self._newest.clear()
            return
        self._review(steady, newest)
        self._newest.append((steady, newest))
        while self._newest and steady - self._newest[0][0] >= self.wait:
            timeline.drain(min(self._newest.popleft()[1], newest))

    def _review(self, steady: float, newest: int) -> None:
        since, then = self._reviewed = self._reviewed or (steady, newest)
        if steady - since < _REVIEW:
            return
        merger = self._timeline.merger
        if newest > then:
            lag = merger.spread * (steady - since) / (newest - then)  # A simulation's stamps are not real time.
            self.wait = min(self.wait, max(self._least, 2 * lag))
        self._reviewed, merger.spread = (steady, newest), 0


@dataclass
class _Heard:
    advances: int
    now: int
    steady: float
    strikes: int = 0

    def age(self, now: int, steady: float) -> int:
        """Nanoseconds by whichever clock is slower, so that a queued message does not time out in a fast simulation."""
        return min(now - self.now, round((steady - self.steady) * NANOSECONDS))


class Watchdog:
    """Watches a timeline against two clocks: the node's `now` in nanoseconds, and a `steady` one in real seconds.

    `wait` is the least that a state waits for a slower source, in real seconds. `failing` says whether the open run
    would fail if it ended now.
    """

    def __init__(self, timeline: Timeline, wait: float, failing: Callable[[], bool]) -> None:
        self._timeline, self._failing = timeline, failing
        self._gap = timeline.gap / NANOSECONDS
        self._timeout = MergeTimeout(timeline, wait, self._gap)
        self._heard: dict[int, _Heard] = {}
        self._clock: tuple[int, float] | None = None
        self._now: int | None = None
        self._elapsed = 0
        """The total forward motion of the node's clock. Ages use this, so that a clock reset cannot hide a time-out."""
        self._asked = self._opened = math.inf
        self._jumps = 0
        self._unproven: list[tuple[Stamps, int]] = []
        """The sources whose timestamps have not resumed since a jump, each with the `advances` at which they have."""
        self._incident, self._incident_until = "", -math.inf

    def incident(self, reason: str, steady: float) -> None:
        """Something went wrong at one moment. It fails the open run, and is reported for max_gap."""
        self._timeline.cutter.fault(reason)
        self._incident, self._incident_until = reason, steady + self._gap

    def tick(self, now: int, steady: float, simulated: bool) -> str:
        """Let time pass. Returns why the data cannot be trusted, or nothing."""
        timeline = self._timeline
        problem = self._check_clock(now, steady, simulated)
        if timeline.counts.jumps > self._jumps:
            self._incident = "the stamps jumped back. Was a simulation reset, or does a bag loop?"
            self._incident_until = steady + self._gap
            self._unproven = [(stamps, stamps.advances + 2) for stamps in timeline.stamps]
        self._jumps = timeline.counts.jumps
        self._timeout.tick(steady)
        self._elapsed, self._now = self._elapsed + (0 if self._now is None else max(0, now - self._now)), now
        silence = self._check_sources(self._elapsed, steady)
        self._check_horizon(self._elapsed, steady, given_up=bool(problem or silence))
        self._asked = min(self._asked, steady) if timeline.cutter.waiting else math.inf
        if steady - self._asked > self._gap + GRACE:
            problem = problem or silence or NO_FIRST_STATE
        # When a bag or a simulation resumes, the state that opens a run may come just before the next /clock.
        self._opened = min(self._opened, steady) if timeline.cutter.open else math.inf
        if problem and steady - self._opened > GRACE:
            timeline.cutter.fault(problem)
        self._unproven = [(stamps, due) for stamps, due in self._unproven if stamps.advances < due]
        if steady < self._incident_until:
            return self._incident
        return problem or silence or (self._incident if self._unproven else timeline.doubt)

    def _check_clock(self, now: int, steady: float, simulated: bool) -> str:
        if not simulated:
            return ""
        if now == 0 and not (self._clock and self._clock[0]):
            return "use_sim_time is true, but nothing has come on /clock. Play with --clock, or set use_sim_time:=false"
        before, since = self._clock or (now, steady)
        if now != before or self._clock is None:
            self._clock = now, steady
        moved = (now - before) / NANOSECONDS
        if leapt(moved, steady - since, self._gap):
            self.incident(
                f"/clock jumped by {moved:+.3f} s. Was a simulation reset, or do two nodes publish it?", steady
            )
        if moved == 0 and steady - since > self._gap + GRACE:
            return f"/clock has stopped at {now / NANOSECONDS:.3f} s. Is the simulation or the bag paused?"
        return ""

    def _check_sources(self, now: int, steady: float) -> str:
        timeline, problem = self._timeline, ""
        for index, (channel, stamps) in enumerate(zip(timeline.timed, timeline.stamps, strict=True)):
            heard = self._heard.get(index)
            if heard is None or heard.advances != stamps.advances:
                heard = self._heard[index] = _Heard(stamps.advances, now, steady)
            # Require two time-outs in a row: if this process was paused, its queued messages are read in between.
            heard.strikes = heard.strikes + 1 if heard.age(now, steady) > timeline.gap else 0
            if (heard.strikes == 2 and timeline.started) or (heard.strikes >= 2 and timeline.holds_a_breach(index)):
                timeline.flush()
                heard.advances = stamps.advances
            if heard.strikes >= 2 and stamps.latest is not None:
                reason = timeline.merger.silent(index)
                timeline.cutter.silence(stamps.latest + timeline.gap, reason)
                problem = (
                    problem or f"{reason}. {channel.problem or 'Is its publisher alive, and do its stamps advance?'}"
                )
        if not timeline.started or (timeline.unheard and not problem):
            names = " and ".join(f"{c.name}{f' ({c.problem})' if c.problem else ''}" for c in timeline.unheard)
            return (
                timeline.mismatch
                or f"no data yet from {names or 'the sources'}. Check the topic, namespace and ROS_DOMAIN_ID"
            )
        return problem

    def _check_horizon(self, now: int, steady: float, given_up: bool) -> None:
        """End a run whose horizon passes with no data. A run that is ok so far waits for its last states."""
        timeline, latest = self._timeline, max(self._heard.values(), key=lambda heard: heard.steady)
        if given_up:
            timeline.cutter.settle()
        may_end = given_up or not timeline.cutter.open or timeline.cutter.complete or self._failing()
        if may_end and steady - latest.steady > GRACE and timeline.newest is not None:
            timeline.advance(timeline.newest + latest.age(now, steady))
