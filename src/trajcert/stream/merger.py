"""Merging the sources' samples into states in the order of their stamps, and counting those that are dropped."""

import heapq
import itertools
import math
from collections import Counter, deque
from collections.abc import Callable
from typing import Any

from trajcert.errors import count
from trajcert.messages.samples import Channel, Sample, Sequel
from trajcert.runs.episode import NANOSECONDS
from trajcert.spec.base import TOLERANCE
from trajcert.spec.model import Spec
from trajcert.spec.sources import SILENT
from trajcert.stream.cutter import Cutter

Event = Callable[[Cutter], None]
Entry = tuple[int, Sample] | Callable[[], None]
"""A source's number with its sample, or something to do at that place in the stream."""
MOST_WAITING = 2000
"""The most samples that are buffered live."""
STRAY = "with a stray stamp"
_AFTER_DATA = math.inf


class SampleCounts:
    """Counts each message that is not judged, by its source and its cause."""

    def __init__(self) -> None:
        self.dropped: Counter[tuple[str, str]] = Counter()
        self.unjudged: Counter[str] = Counter()
        """The messages or rows whose samples were dropped, by cause. One with several samples counts once."""
        self.late = 0
        """Samples that came out of order, and were judged at the latest time."""
        self.jumps = 0
        """How many times the clock jumped back."""

    @property
    def strays(self) -> int:
        """How many samples were dropped for their stamps."""
        return sum(number for (_, cause), number in self.dropped.items() if cause == STRAY)

    def drop(self, source: str, cause: str, sample: Sample | None = None) -> None:
        """Count a dropped message. `cause` completes a sentence that begins "dropped 3 samples"."""
        self.dropped[source, cause] += 1
        if sample is not None and not isinstance(sample, Sequel):
            self.unjudged[cause] += 1

    def losses(self) -> list[str]:
        """A sentence for each source and cause."""
        return [f"dropped {count(n, 'sample')} {cause}, from {source}" for (source, cause), n in self.dropped.items()]

    def notes(self) -> list[str]:
        """All that the user should know."""
        notes = self.losses()
        if self.late:
            notes.append(f"moved {count(self.late, 'sample')} that came out of order forward in time")
        if self.jumps:
            notes.append(f"the clock jumped back {count(self.jumps, 'time')}, which ends a run")
        return notes


class Merger:
    """Gives a cutter the latest value of each source, at each stamp. Times are in nanoseconds."""

    def __init__(self, spec: Spec, channels: list[Channel], cutter: Cutter, counts: SampleCounts) -> None:
        self._channels, self._cutter, self._counts = [c for c in channels if not c.held], cutter, counts
        self._derive = spec.derived.fill
        self.awaited = [channel for channel in channels if channel.held]
        """The held sources that have given no value yet, or whose latest one cannot be used."""
        self.doubts: dict[str, str] = {}
        """Why each source's latest sample is unreliable, if it is. That applies to every state until its next sample.
        """
        self._lapsing: dict[str, tuple[Channel, int | None]] = {}
        """The feedback in the state, each with the stamp of the first state that had it."""
        self._gap, self._longest = round(spec.gap * NANOSECONDS), round((spec.gap + TOLERANCE) * NANOSECONDS)
        self._queue: list[tuple[int, float, int, int, Any]] = []
        self._order = itertools.count()
        self.unpassed = 0
        """How many messages or rows have gone into the state since it was last passed on."""
        self.spread = 0
        """The most that a stamp lagged behind the newest one on arrival. `MergeTimeout` reads and resets it."""
        self.restart([math.nan] * len(spec.state))

    @property
    def idle(self) -> bool:
        """Whether nothing waits."""
        return not self._queue

    def restart(self, first: list[float]) -> None:
        """Begin on a new clock. Until a source sends, its values come from `first`, and no run can start."""
        self._state = first.copy()
        self._applied: list[int | None] = [None] * len(self._channels)
        self._now: int | None = None
        self._newest: int | None = None
        self.drop_feedback()

    def push(self, index: int, stamp: int, repeat: int, sample: Sample) -> None:
        """Queue a sample. `repeat` is how many earlier ones of its source had that stamp."""
        if self._newest is None or stamp > self._newest:
            self._newest = stamp
        elif self._newest - stamp > self.spread:
            self.spread = self._newest - stamp
        heapq.heappush(self._queue, (stamp, repeat, index, next(self._order), sample))

    def after(self, stamp: int, event: Event) -> None:
        """Apply an event once the states up to a stamp have been passed on."""
        if self._queue:
            heapq.heappush(self._queue, (stamp, _AFTER_DATA, 0, next(self._order), event))
        else:
            event(self._cutter)

    def hold(self, channel: Channel, sample: Sample, judge: bool) -> None:
        """Use a held source's values from now on. With `judge`, also pass on a state with them at once."""
        self._apply(channel, sample)
        self.awaited = [other for other in self.awaited if other is not channel] + [channel] * bool(sample.doubt)
        if channel.lapses:
            self._lapsing[channel.name] = channel, None
        if judge and self._now is not None:
            self._emit(self._now, sample.received)

    def pass_feedback(self, received: int) -> None:
        """Pass on a state with any feedback that none has had yet. A goal's last may come just before its end."""
        if self._now is not None and any(since is None for _, since in self._lapsing.values()):
            self._emit(self._now, received)

    def drop_feedback(self) -> None:
        """Forget the feedback so far, so that the next run waits for its own."""
        for channel, _ in list(self._lapsing.values()):
            self._lapse(channel)

    def drain(self, until: int) -> None:
        """Pass on the states up to a stamp. Samples of several sources with one stamp make one state."""
        queue = self._queue
        while queue and queue[0][0] <= until:
            stamp, repeat, index, _, item = heapq.heappop(queue)
            if repeat == _AFTER_DATA:
                item(self._cutter)
                continue
            self._check_silence(index, stamp)
            self._applied[index] = stamp
            self._apply(self._channels[index], item)
            if not (queue and queue[0][0] == stamp and queue[0][1] == repeat and queue[0][2] != index):
                self._emit(stamp, item.received)

    def silent(self, index: int) -> str:
        """The reason given for a source's silence."""
        return self._silent(self._channels[index])

    def _silent(self, channel: Channel) -> str:
        return f"{SILENT.format(channel.name)} ({self._gap / NANOSECONDS:g} s)"

    def _lapse(self, channel: Channel) -> None:
        channel.place([math.nan] * len(channel.columns), self._state)
        self.awaited = [other for other in self.awaited if other is not channel] + [channel]
        del self._lapsing[channel.name]

    def _check_feedback(self, stamp: int) -> None:
        for channel, since in list(self._lapsing.values()):
            if since is None:
                self._lapsing[channel.name] = channel, stamp
            elif stamp - since > self._longest:
                self._cutter.silence(since + self._gap, self._silent(channel))
                self._lapse(channel)

    def _apply(self, channel: Channel, sample: Sample) -> None:
        channel.place(sample.values, self._state)
        self.unpassed += type(sample) is not Sequel
        if sample.doubt:
            self.doubts[channel.name] = sample.doubt
        elif self.doubts:
            self.doubts.pop(channel.name, None)

    def _emit(self, stamp: int, received: int) -> None:
        if self._now is not None and stamp < self._now:
            self._counts.late += 1
            stamp = self._now
        if self._lapsing:
            self._check_feedback(stamp)
        self._now, absent = stamp, self.awaited[0] if self.awaited else None
        for index, applied in enumerate(self._applied):
            if applied is None or stamp - applied > self._longest:
                absent = self._channels[index]
                self._check_silence(index, stamp)
        doubt = next(iter(self.doubts.values())) if self.doubts else ""
        self._derive(state := self._state.copy())
        rows, self.unpassed = self.unpassed, 0
        self._cutter.state(stamp, received, state, absent is None, doubt, absent, rows)

    def _check_silence(self, index: int, stamp: int) -> None:
        if (applied := self._applied[index]) is not None and stamp - applied > self._longest:
            self._cutter.silence(applied + self._gap, self.silent(index))


class StartupBuffer:
    """Buffers samples and events, in order, until the sources' clocks are known."""

    def __init__(self, sources: int, live: bool) -> None:
        self._live = live
        self.entries: deque[Entry] = deque()
        self.recent: list[deque[Sample]] = [deque(maxlen=3) for _ in range(sources)]
        """Each source's last few samples."""

    @property
    def ready(self) -> bool:
        """Whether each source has sent enough samples.

        Offline that is three, which reveals a bad first timestamp. Live it is one, to avoid delay, or two if the first
        timestamp is zero: that may mean "not set" or "the simulation has just started".
        """
        if not self._live:
            return all(len(recent) == 3 for recent in self.recent)
        return all(recent and (recent[0].stamp != 0 or len(recent) > 1) for recent in self.recent)

    def add(self, index: int, sample: Sample) -> Entry | None:
        """Keep a sample. Returns the oldest entry if there is no more room for it."""
        self.entries.append((index, sample))
        self.recent[index].append(sample)
        return self.entries.popleft() if self._live and len(self.entries) > MOST_WAITING else None

    def firsts(self) -> list[list[Sample]]:
        """Each source's first few samples among those that wait."""
        firsts: list[list[Sample]] = [[] for _ in self.recent]
        for entry in self.entries:
            if isinstance(entry, tuple) and len(firsts[entry[0]]) < 3:
                firsts[entry[0]].append(entry[1])
        return firsts
