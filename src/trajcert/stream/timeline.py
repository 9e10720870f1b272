"""Turns the samples of several sources, with timestamps that may be wrong, into one ordered stream of states.

Every sample is either judged or counted as dropped, with its cause, in `counts`. A sample that would violate the
property is always judged, whatever is wrong with its timestamp.
"""

import math
from collections.abc import Callable
from functools import partial

from trajcert.messages.samples import Channel, Sample, Sequel, clock_reach
from trajcert.runs.episode import NANOSECONDS
from trajcert.spec.base import TOLERANCE
from trajcert.spec.model import Spec
from trajcert.spec.sources import FROZEN
from trajcert.stream import timestamps as clocks
from trajcert.stream.cutter import Cutter
from trajcert.stream.labeller import Labeller
from trajcert.stream.merger import STRAY, Entry, Event, Merger, SampleCounts, StartupBuffer
from trajcert.stream.timestamps import Stamps, Surprise, starts_with_stray

_UNJOINED = "that came while another source was missing or on another clock"


class Timeline:
    """A `SampleSink` that feeds a `Cutter`, through `StartupBuffer`, `Stamps` and `Merger`. Times are in nanoseconds.

    A state waits until every source has reached its timestamp, so the result does not depend on the order of arrival. A
    held source's timestamp is ignored, since it may be hours old. Like a trigger, it takes effect after the samples
    that arrived before it.
    """

    def __init__(
        self, spec: Spec, channels: list[Channel], cutter: Cutter, *, live: bool, labeller: Labeller | None = None
    ) -> None:
        self._labeller = labeller
        self.channels, self.cutter, self.counts = channels, cutter, SampleCounts()
        self.timed = [channel for channel in channels if not channel.held]
        """The channels that have `stamps`."""
        assert not any(channel.held for channel in channels[: len(self.timed)])
        self.gap, self._longest = round(spec.gap * NANOSECONDS), round((spec.gap + TOLERANCE) * NANOSECONDS)
        self.stamps = [Stamps(self._longest) for _ in self.timed]
        self.merger = Merger(spec, channels, cutter, self.counts)
        self.mismatch = ""
        """Set while the sources' stamps are on different clocks."""
        self._forbidden, self._unsafe, self._live = spec.geometry.forbidden, spec.geometry.unsafe, live
        self._derive, needed = spec.derived.fill, set(spec.needed_between_runs)
        self._can_wait = {channel.name for channel in channels if channel.held and needed.isdisjoint(channel.columns)}
        self._startup: StartupBuffer | None = StartupBuffer(len(self.timed), live)
        self._offset = 0
        self._links: dict[str, Stamps] = {}
        self._known = [math.nan] * len(spec.state)
        """The latest value of each state, also while its sample waits."""

    @property
    def started(self) -> bool:
        """Whether every source has sent a message, and all are on one clock."""
        return self._startup is None

    @property
    def newest(self) -> int | None:
        """The latest stamp of any source."""
        return max((stamps.latest for stamps in self.stamps if stamps.latest is not None), default=None)

    @property
    def unheard(self) -> list[Channel]:
        """The sources that have sent nothing yet, except held ones that are not needed until a run starts."""
        recents = self._startup.recent if self._startup else []
        timed = [self.channels[index] for index, recent in enumerate(recents) if not recent]
        held = [channel for channel in self.merger.awaited if channel.name not in self.merger.doubts]
        return timed + [channel for channel in held if channel.name not in self._can_wait]

    @property
    def doubt(self) -> str:
        """Why a source's latest values are unusable, or nothing. Ignores held sources not needed until a run starts."""
        return next((doubt for name, doubt in self.merger.doubts.items() if name not in self._can_wait), "")

    def add(self, index: int, sample: Sample) -> None:
        """Take a sample of a channel. Call `drain` after the last sample of a message."""
        if index >= len(self.timed):
            self._hold(index, sample)
            return
        if self._startup:
            self._wait(self._startup, index, sample)
            return
        stamps = self.stamps[index]
        stamp = stamps.read(sample, self._offset)
        if stamps.held:
            if (surprise := stamps.explain(stamp)) == "jump":
                self._jump()
                self.add(index, sample)
                return
            self._settle(index, surprise)
        if stamps.expects(stamp):
            self._accept(index, stamp, sample)
        else:
            stamps.held = stamp, sample

    def miss(self, index: int, received: int, values: list[float | None], cause: str) -> None:
        columns = self.channels[index].columns
        filled = [self._known[column] if v is None else v for column, v in zip(columns, values, strict=True)]
        if index < len(self.timed) and any(v is not None for v in values) and all(map(math.isfinite, filled)):
            self._reject(index, Sequel(None, received, filled), cause)
        else:
            self.counts.drop(self.channels[index].name, cause)

    def glimpse(self, index: int, received: int, values: list[float]) -> None:
        if self._breaks(index, values):
            self._judge_now(index, Sequel(None, received, values))

    def watch_links(self, index: int, links: dict[str, str]) -> dict[str, Callable[[int, int], None]]:
        """Keep the stamps of a channel's other tf links, so that one that lags is noticed."""
        if index >= len(self.timed):
            return {}
        self.stamps[index].links = {name: self._links.setdefault(c, Stamps(self.gap)) for c, name in links.items()}
        return {child: self._links[child].follow for child in links}

    def start(self, received: int) -> None:
        self._tell(Labeller.started, received)
        self.signal(partial(Cutter.start, received=received), received)

    def join(self, received: int) -> None:
        self.signal(partial(Cutter.join, received=received), received)

    def pause(self, paused: bool, received: int) -> None:
        """Begin or end a pause, after all the samples so far."""
        self.signal(partial(Cutter.pause, paused=paused), received)

    def signal(self, event: Event, received: int) -> None:
        """Apply an event, such as a start, after all the samples so far."""
        if self._startup and not self._live:
            self._startup.entries.append(partial(self.signal, event, received))
        elif (newest := self.newest) is None:
            event(self.cutter)
        else:
            self.merger.after(newest, event)
            self.drain()

    def end(self, received: int, fault: str | None = None) -> None:
        """End the open run after all the samples so far. A source that is overdue by then counts as timed out."""
        if self._startup and not self._live:
            self._startup.entries.append(partial(self.end, received, fault))
            return
        until = None
        if (newest := self.newest) is not None:
            for index, stamps in enumerate(self.stamps):
                if received - stamps.heard > self._longest:
                    since, reason = (stamps.latest or 0) + self.gap, self.merger.silent(index)
                    self.merger.after(newest, partial(Cutter.silence, stamp=since, reason=reason))
            # Timestamps slightly behind the receive times may be a delivery delay and not a clock offset.
            offset = 0 if -clock_reach(self.gap) <= self._offset < 0 else self._offset
            until = max(newest, received + offset) + round(clocks.GRACE * NANOSECONDS)
        self.signal(lambda _: self.merger.pass_feedback(received), received)
        self.signal(partial(Cutter.end, fault=fault, until=until), received)
        self.signal(lambda _: self.merger.drop_feedback(), received)
        self._tell(Labeller.stopped, received)

    def label(self, succeeded: bool, received: int) -> None:
        """Take a label, after all the samples so far."""
        self._tell(lambda labeller, moment: labeller.take(succeeded, moment), received)

    def await_label(self, now: int) -> None:
        """Let time pass on the clock of receive times, which ends the wait for a run's label."""
        if self._labeller and self._labeller.pending:
            self._tell(Labeller.advance, now)

    def _tell(self, event: Callable[[Labeller, int], None], received: int) -> None:
        """Give the labeller an event, with its moment on the clock of the stamps."""
        if (labeller := self._labeller) is None:
            return
        if self._startup and not self._live:
            self._startup.entries.append(partial(self._tell, event, received))
        else:
            moment = max(self.newest or 0, received + self._offset)
            self.signal(lambda _: event(labeller, moment), received)

    def advance(self, stamp: int) -> None:
        """Let time pass without a message, unless states are still waiting."""
        if self.merger.idle:
            self.cutter.advance(stamp)

    def drain(self, until: int | None = None) -> None:
        """Pass on the states that every source has reached, or all up to `until`."""
        if until is not None:
            self.merger.drain(until)
        elif None not in (reached := [stamps.latest for stamps in self.stamps]):
            self.merger.drain(min(reached))  # type: ignore[type-var, arg-type]

    def drain_past(self) -> None:
        """Pass on the states older than every source's latest timestamp. Unlike `drain`, safe within a message."""
        reached = [stamps.latest for stamps in self.stamps if stamps.latest is not None]
        if len(reached) == len(self.stamps):
            self.merger.drain(min(reached) - 1)

    def flush(self) -> None:
        """Stop waiting for slower sources, and for the message that would classify an unexpected timestamp."""
        if self._startup and all(self._startup.recent):
            self._start(self._startup)
        for index, stamps in enumerate(self.stamps):
            if stamps.held:
                self._settle(index, stamps.explain(None))
        self.drain(self.newest)

    def close(self) -> None:
        """The stream has ended. What still waits for a missing source will never make a state."""
        while self._startup and all(self._startup.recent) and not self.mismatch:
            self._start(self._startup)  # The buffered samples may contain another clock jump.
        self.flush()
        if startup := self._startup:
            if not self.cutter.complete:
                self.cutter.fault("a source did not come back after the clock jumped")
            self._startup = None
            for entry in startup.entries:
                self._give_up(entry)
            times = [entry[1].received for entry in startup.entries if isinstance(entry, tuple)]
            absent = [channel for channel, recent in zip(self.timed, startup.recent, strict=True) if not recent]
            if absent and times and times[-1] - times[0] > self._longest:
                self.cutter.expect(times[0], absent[0])

    def holds_a_breach(self, index: int) -> bool:
        """Whether a sample that violates the property is waiting for its timestamp to be classified."""
        if self._startup:
            return any(self._breaks(index, sample.values) for sample in self._startup.recent[index])
        held = self.stamps[index].held
        return held is not None and self._breaks(index, held[1].values, self._held_with(held[1]))

    def _held_with(self, sample: Sample) -> dict[int, Sample]:
        """The waiting samples from the same message, such as its other joints. They may be unsafe only together."""
        held = {index: stamps.held[1] for index, stamps in enumerate(self.stamps) if stamps.held}
        return {
            index: own for index, own in held.items() if (own.stamp, own.received) == (sample.stamp, sample.received)
        }

    def _hold(self, index: int, sample: Sample) -> None:
        if self._startup and not self._live:
            self._startup.entries.append(partial(self._hold, index, sample))
            return
        channel, breaks = self.channels[index], self._breaks(index, sample.values)
        channel.place(sample.values, self._known)
        self.signal(lambda _: self.merger.hold(channel, sample, judge=breaks), sample.received)

    def _wait(self, startup: StartupBuffer, index: int, sample: Sample) -> None:
        self.channels[index].place(sample.values, self._known)
        if oldest := startup.add(index, sample):
            self._give_up(oldest)
        if startup.ready:
            self._start(startup)

    def _give_up(self, entry: Entry) -> None:
        self._reject(*entry, _UNJOINED) if isinstance(entry, tuple) else entry()

    def _start(self, startup: StartupBuffer) -> None:
        latest = {channel.name: recent[-1] for channel, recent in zip(self.timed, startup.recent, strict=True)}
        self.mismatch = clocks.mismatch(latest, self.gap)
        if self.mismatch:
            return
        if stamped := [(sample.stamp, sample.received) for sample in latest.values() if sample.stamp]:
            self._offset = clocks.offset_of(*max(stamped), self.gap)
        self._startup, firsts = None, startup.firsts()
        for channel, stamps, first in zip(self.timed, self.stamps, firsts, strict=True):
            stamps.stamped |= any(sample.stamp for sample in first)
            if first:
                channel.place(first[0].values, self._known)
        self.merger.restart(self._known)
        strays = [first[0] if starts_with_stray(first, self.gap) else None for first in firsts]
        for entry in startup.entries:
            if not isinstance(entry, tuple):
                entry()
            elif entry[1] is strays[entry[0]] and not self._breaks(entry[0], entry[1].values):
                self.counts.drop(self.channels[entry[0]].name, STRAY, entry[1])
            else:
                self.add(*entry)

    def _accept(self, index: int, stamp: int, sample: Sample) -> None:
        channel, stamps = self.channels[index], self.stamps[index]
        channel.place(sample.values, self._known)
        if stamps.take(stamp, sample.received):
            if stamps.stamped:
                self._offset = clocks.offset_of(stamp, sample.received, self.gap)
        else:
            self._check_frozen(index, stamp, sample.received)
        self.merger.push(index, stamp, stamps.repeats, sample)
        if len(self.timed) == 1:  # No other source to wait for.
            self.merger.drain(stamp)

    def _settle(self, index: int, surprise: Surprise) -> None:
        stamps = self.stamps[index]
        assert stamps.held is not None and stamps.latest is not None
        (stamp, sample), stamps.held = stamps.held, None
        others = self._held_with(sample) if surprise == "stray" else {}
        if others and self._breaks(index, sample.values, others):
            for own, part in {index: sample, **others}.items():
                self.stamps[own].held = None
                self.counts.late += 1
                self._judge_now(own, part)
        elif surprise == "stray":
            self._reject(index, sample, STRAY)
        else:
            self.counts.late += surprise == "late"
            self._accept(index, stamp if surprise == "gap" else stamps.latest, sample)

    def _reject(self, index: int, sample: Sample, cause: str) -> None:
        """Drop and count a sample that has no usable timestamp. If it violates the property, judge it now instead."""
        stamps = self.stamps[index]
        if self._breaks(index, sample.values):
            self.counts.late += stamps.latest is not None
            self._judge_now(index, sample)
            return
        self.counts.drop(self.channels[index].name, cause, sample)
        if cause == STRAY and stamps.latest is not None:
            self._check_frozen(index, stamps.latest, sample.received)

    def _check_frozen(self, index: int, latest: int, received: int) -> None:
        """Called for a sample that does not advance its source's timestamp. Reports it if that lasts over max_gap."""
        if received - self.stamps[index].heard > self._longest:
            reason = FROZEN.format(self.channels[index].name)
            self.merger.after(latest, partial(Cutter.silence, stamp=latest + self.gap, reason=reason))

    def _judge_now(self, index: int, sample: Sample) -> None:
        channel, latest = self.channels[index], self.stamps[index].latest
        if latest is not None:
            self._accept(index, latest, sample._replace(doubt=""))
        else:
            state = self._known.copy()
            channel.place(sample.values, state)
            self._derive(state)
            stamp = sample.stamp or sample.received + self._offset
            self.cutter.state(stamp, sample.received, state, False, rows=int(not isinstance(sample, Sequel)))

    def _breaks(self, index: int, values: list[float], others: dict[int, Sample] | None = None) -> bool:
        state = self._known.copy()
        for other, sample in (others or {}).items():
            self.channels[other].place(sample.values, state)
        self.channels[index].place(values, state)
        self._derive(state)
        if not all(map(math.isfinite, state)):
            return not all(map(math.isfinite, values)) or bool(self._unsafe and self._unsafe.parts_holding(state))
        return self._forbidden is not None and bool(self._forbidden.sd(state) <= 0)

    def _jump(self) -> None:
        """Restart after the clock jumped back.

        A waiting sample with an earlier timestamp is the first on the new clock.
        """
        self.counts.jumps += 1
        firsts = []
        for index, stamps in enumerate(self.stamps):
            if stamps.held and stamps.held[0] < (stamps.latest or 0):
                firsts.append((index, stamps.held[1]))
            elif stamps.held:
                self._settle(index, "stray")
        self.drain(self.newest)
        self.cutter.jump()
        self._startup = StartupBuffer(len(self.timed), self._live)
        for stamps in self.stamps:
            stamps.forget()
        for index, sample in firsts:
            self.add(index, sample)
