"""Merging sources into one stream of states, in the order of their stamps."""

import heapq
import math
from collections import Counter, deque
from collections.abc import Callable
from functools import partial
from itertools import count
from typing import Any

from trajcert.runs.episode import NANOSECONDS
from trajcert.spec.base import TOLERANCE
from trajcert.spec.model import Spec
from trajcert.spec.sources import FROZEN, SILENT
from trajcert.stream.channel import Channel, Sample, classify, starts_with_stray
from trajcert.stream.cutter import Cutter

Event = Callable[[Cutter], None]
_AFTER_DATA = math.inf


class Timeline:
    """Feeds a cutter with the latest value of each source. Times are in nanoseconds.

    A state waits until every source has reached its stamp, so the result does not depend on the order of arrival.
    """

    def __init__(self, spec: Spec, channels: list[Channel], cutter: Cutter, *, live: bool) -> None:
        self.channels, self.cutter = channels, cutter
        self.counts: Counter[str] = Counter()
        """Stamps that were `stray` (dropped) or `late` (moved forward), and clock `jump`s."""
        self.mismatch = ""
        """Set while the sources' stamps are on different clocks."""
        self.gap = round(spec.gap * NANOSECONDS)
        self._longest = round((spec.gap + TOLERANCE) * NANOSECONDS)
        self._forbidden, self._live = spec.geometry.forbidden, live
        self._state = [math.nan] * len(spec.state)
        self._admitted = self._state.copy()
        """The latest value of each state, also while its sample waits in the queue."""
        self._queue: list[tuple[int, float, int, int, Any]] = []
        self._order = count()
        self._now: int | None = None
        self._offset = 0
        self._waiting: deque[tuple[int, Any]] | None = deque(maxlen=2000 if live else None)
        self._recent: list[deque[Sample]] = [deque(maxlen=3) for _ in channels]

    @property
    def started(self) -> bool:
        """Whether every source has been heard, on one clock."""
        return self._waiting is None

    @property
    def newest(self) -> int | None:
        """The latest stamp of any source."""
        return max((channel.latest for channel in self.channels if channel.latest is not None), default=None)

    @property
    def unheard(self) -> list[Channel]:
        """Before the start: the sources that have given nothing yet."""
        return [channel for channel, recent in zip(self.channels, self._recent, strict=True) if not recent]

    def advance(self, stamp: int) -> None:
        """Let time pass without a message, unless states are still waiting."""
        if not self._queue:
            self.cutter.advance(stamp)

    def add(self, index: int, sample: Sample) -> None:
        """Take a sample of a channel. Call `drain` after the last sample of a message."""
        if self._waiting is None:
            if not (len(self.channels) == 1 and self._pass_straight_on(self.channels[0], sample)):
                self._admit(index, sample)
            return
        self._waiting.append((index, sample))
        self._recent[index].append(sample)
        # Three samples show a stray first stamp. Live there is no time for that, except to see what a zero means.
        if all(
            len(recent) >= (1 + (not recent or recent[0].stamp == 0) if self._live else 3) for recent in self._recent
        ):
            self._start()

    def signal(self, event: Event, received: int, *, ends: bool = False) -> None:
        """Apply a start or an end after all the samples so far."""
        if self._waiting is not None and not self._live:
            self._waiting.append((-1, (event, received, ends)))
            return
        newest = self.newest
        if newest is None:
            event(self.cutter)
            return
        silent = [(c.latest, c.name) for c in self.channels if ends and received - c.heard > self._longest]

        def apply(cutter: Cutter) -> None:
            for latest, name in silent:
                cutter.silence((latest or 0) + self.gap, self.silent(name))
            event(cutter)

        self._after(newest, apply)
        self.drain()

    def drain(self, until: int | None = None) -> None:
        """Pass on the states that every source has reached, or all up to `until`."""
        if not self._queue:
            return
        if until is None:
            until = min(-1 << 63 if channel.latest is None else channel.latest for channel in self.channels)
        queue = self._queue
        while queue and queue[0][0] <= until:
            stamp, repeat, index, _, item = heapq.heappop(queue)
            if repeat == _AFTER_DATA:
                item(self.cutter)
                continue
            self._apply(self.channels[index], stamp, item.values)
            if not queue or queue[0][:2] != (stamp, repeat):
                self._emit(stamp, item.received)

    def flush(self) -> None:
        """Stop waiting: for a source that lags, and for the message that would explain a held stamp."""
        if self._waiting is not None and all(self._recent):
            self._start()
        for index, channel in enumerate(self.channels):
            if channel.held is not None and channel.latest is not None:
                (stamp, sample), channel.held = channel.held, None
                self._settle(index, stamp, sample, "gap" if stamp > channel.latest else "stray")
        self.drain(self.newest)

    def holds_a_breach(self, channel: Channel) -> bool:
        """Whether a state that breaks the property has come after a silence, and waits for the next message."""
        held = channel.held
        return held is not None and held[0] > (channel.latest or 0) and self._breaks(channel, held[1].values)

    def silent(self, name: str) -> str:
        """The reason given for a source's silence."""
        return f"{SILENT.format(name)} ({self.gap / NANOSECONDS:g} s)"

    def _after(self, stamp: int, event: Event) -> None:
        """Apply an event once the states up to a stamp have been passed on."""
        if self._queue:
            heapq.heappush(self._queue, (stamp, _AFTER_DATA, 0, next(self._order), event))
        else:
            event(self.cutter)

    def _start(self) -> None:
        assert self._waiting is not None
        clocks = [(r[-1].stamp, r[-1].received, c.name) for r, c in zip(self._recent, self.channels, strict=True)]
        stamped = sorted((stamp, stamp - received, name) for stamp, received, name in clocks if stamp)
        if stamped:
            (low, low_offset, low_name), (high, high_offset, high_name) = stamped[0], stamped[-1]
            if min(high - low, abs(high_offset - low_offset)) > 10 * max(self.gap, NANOSECONDS):
                self.mismatch = (
                    f"the stamps are on different clocks: {low_name} is at {low / NANOSECONDS:.3f} s and {high_name} "
                    f"at {high / NANOSECONDS:.3f} s. Give every node the same use_sim_time, or set `time: receive`"
                )
                return
            self._set_offset(high_offset)
        waiting, self._waiting, self.mismatch = self._waiting, None, ""
        strays = set()
        firsts = [[sample for at, sample in waiting if at == index][:3] for index in range(len(self.channels))]
        for channel, first in zip(self.channels, firsts, strict=True):
            channel.stamped |= any(sample.stamp for sample in first)
            if first:
                channel.place(first[0].values, self._admitted)
        for channel, first in zip(self.channels, firsts, strict=True):
            if starts_with_stray(first, self.gap) and not self._breaks(channel, first[0].values):
                strays.add(id(first[0]))
                self.counts["stray"] += 1
        for index, item in waiting:
            if index < 0:
                self.signal(item[0], item[1], ends=item[2])
            elif id(item) not in strays:
                self.add(index, item)

    def _set_offset(self, offset: int) -> None:
        self._offset = offset if abs(offset) > self.gap else 0

    def _pass_straight_on(self, channel: Channel, sample: Sample) -> bool:
        """What `_admit` comes to for a lone source whose stamp is as expected: nearly every message of most robots."""
        (stamp, received, values), latest = sample, channel.latest
        if not (stamp and latest and channel.stamped and 0 < stamp - latest <= self._longest) or channel.held:
            return False
        channel.latest = channel.applied = self._now = stamp
        channel.heard, channel.repeats = received, 0
        channel.accepted += 1
        self._set_offset(stamp - received)
        self._state[:] = self._admitted[:] = values
        self.cutter.state(stamp, received, values, True)
        return True

    def _admit(self, index: int, sample: Sample) -> None:
        channel = self.channels[index]
        stamp = sample.stamp
        if stamp is None or (stamp == 0 and not channel.stamped):
            stamp = sample.received + self._offset  # Receive time, on the clock of the stamped sources.
            if channel.latest is not None and 0 < channel.latest - stamp <= self.gap:
                stamp = channel.latest
        else:
            channel.stamped = True
        if channel.held is not None and channel.latest is not None:
            kind = classify(channel.first or 0, channel.latest, channel.held[0], stamp, self.gap)
            if kind == "jump":
                self._jump()
                self.add(index, sample)
                return
            held, channel.held = channel.held, None
            self._settle(index, *held, kind)
        if channel.latest is None or 0 <= stamp - channel.latest <= self._longest:
            self._accept(index, stamp, sample)
        else:
            channel.held = stamp, sample

    def _settle(self, index: int, stamp: int, sample: Sample, kind: str) -> None:
        channel = self.channels[index]
        assert channel.latest is not None
        if kind != "gap":
            self.counts[kind] += 1
        # A bad stamp does not excuse a bad state.
        if kind != "stray" or self._breaks(channel, sample.values):
            self._accept(index, stamp if kind == "gap" else channel.latest, sample)

    def _breaks(self, channel: Channel, values: list[float]) -> bool:
        state = self._admitted.copy()
        channel.place(values, state)
        if not all(map(math.isfinite, state)):
            return not all(map(math.isfinite, values))
        return self._forbidden is not None and bool(self._forbidden.sd(state) <= 0)

    def _accept(self, index: int, stamp: int, sample: Sample) -> None:
        channel = self.channels[index]
        channel.place(sample.values, self._admitted)
        if stamp != channel.latest:
            channel.first = stamp if channel.first is None else channel.first
            channel.latest, channel.heard, channel.repeats = stamp, sample.received, 0
            channel.accepted += 1
            if channel.stamped:
                self._set_offset(stamp - sample.received)
        else:
            channel.repeats += 1
            if sample.received - channel.heard > self._longest:
                frozen = FROZEN.format(channel.name)
                self._after(stamp, partial(Cutter.silence, stamp=stamp + self.gap, reason=frozen))
        if len(self.channels) == 1 and not self._queue:
            self._apply(channel, stamp, sample.values)
            self._emit(stamp, sample.received)
        else:
            heapq.heappush(self._queue, (stamp, channel.repeats, index, next(self._order), sample))

    def _apply(self, channel: Channel, stamp: int, values: list[float]) -> None:
        if channel.applied is not None and stamp - channel.applied > self._longest:
            self.cutter.silence(channel.applied + self.gap, self.silent(channel.name))
        channel.applied = stamp
        channel.place(values, self._state)

    def _emit(self, stamp: int, received: int) -> None:
        if self._now is not None and stamp < self._now:
            self.counts["late"] += 1
            stamp = self._now
        self._now, fresh = stamp, True
        for channel in self.channels:
            if channel.applied is None:
                return
            if stamp - channel.applied > self._longest:
                fresh = False
                self.cutter.silence(channel.applied + self.gap, self.silent(channel.name))
        self.cutter.state(stamp, received, self._state.copy(), fresh)

    def _jump(self) -> None:
        self.counts["jump"] += 1
        self.drain(self.newest)
        self.cutter.jump()
        after = [(i, c.held[1]) for i, c in enumerate(self.channels) if c.held and c.held[0] < (c.latest or 0)]
        self._now, self._waiting = None, deque(maxlen=2000 if self._live else None)
        for channel, recent in zip(self.channels, self._recent, strict=True):
            channel.forget_clock()
            recent.clear()
        for index, sample in after:
            self.add(index, sample)
