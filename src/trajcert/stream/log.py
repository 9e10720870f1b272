"""Offline: all the samples of one bag or table, and the runs in them."""

from array import array
from collections import defaultdict
from collections.abc import Callable
from functools import partial

import numpy as np

from trajcert import limits
from trajcert.errors import InputError
from trajcert.runs.episode import NANOSECONDS, Reading, too_long
from trajcert.spec.model import Spec
from trajcert.stream.channel import Channel, Sample
from trajcert.stream.collector import Collector
from trajcert.stream.cutter import Cutter, Mode
from trajcert.stream.merger import Event
from trajcert.stream.regular import whole_run
from trajcert.stream.timeline import Timeline
from trajcert.stream.track import Track

_MEMORY = 200_000_000
"""The bytes of samples that are kept in memory. The rest wait in temporary files."""


class Log:
    """Samples, starts and ends in order of arrival. With `one_run`, the limit on a run's length is checked early."""

    def __init__(self, spec: Spec, channels: list[Channel], one_run: bool = False) -> None:
        self._spec, self._channels, self._one_run = spec, channels, one_run
        self._tracks = [Track(len(channel.columns), _MEMORY // len(channels)) for channel in channels]
        self._others: dict[int, list[tuple[int, Callable[[Timeline], None]]]] = defaultdict(list)
        """The entries that are not samples, with their receive times.

        Each source of them has a negative number as its key.
        """
        self._sources = array("h")
        """For each entry: its channel's number, or that negative number."""
        self._latest, self._in_order = -(1 << 63), True
        self.disorder = 0
        """After `cut`: how many stamps were out of order."""

    def add(self, index: int, sample: Sample) -> None:
        """Take a sample of a channel."""
        self._enter(index, sample.received)
        track = self._tracks[index]
        if self._one_run and track.count == limits.EPISODE_ROWS:
            raise too_long("A run")
        track.add(sample)

    def miss(self, index: int, received: int, values: list[float | None], cause: str) -> None:
        """Take a message of a channel that gives no sample."""
        apply = partial(Timeline.miss, index=index, received=received, values=values, cause=cause)
        self._add_other(-2 - index, received, apply)

    def glimpse(self, index: int, received: int, values: list[float]) -> None:
        """Take values that a channel has between two samples."""
        apply = partial(Timeline.glimpse, index=index, received=received, values=values)
        self._add_other(-2 - index, received, apply)

    def signal(self, event: Event, received: int) -> None:
        """Take an event, such as a start."""
        self._add_other(-1, received, partial(Timeline.signal, event=event, received=received))

    def end(self, received: int, fault: str | None = None) -> None:
        """Take the end of a run."""
        self._add_other(-1, received, partial(Timeline.end, received=received, fault=fault))

    def cut(self, name: str, mode: Mode, ended: int | None) -> Reading:
        """Cut the log into runs.

        The recording ended at receive time `ended`: a source that stops earlier has timed out.
        """
        for channel, track in zip(self._channels, self._tracks, strict=True):
            if not track.count:
                raise InputError(f"{channel.name} gave no state: {channel.problem or 'it has no messages.'}")
        silent = ended is not None and self._falls_silent(ended)
        if mode == "file" and not silent and (reading := self._regular(name)):
            return reading
        one_clock = self._interleave()
        collector = Collector(self._spec, name)
        timeline = Timeline(self._spec, self._channels, Cutter(self._spec, collector, mode), live=False)
        samples = [iter(track) for track in self._tracks]
        others = {source: iter(entries) for source, entries in self._others.items()}
        for number, source in enumerate(self._sources):
            if source < 0:
                _, apply = next(others[source])
                apply(timeline)
            else:
                timeline.add(source, next(samples[source]))
            if not number % 128:  # Otherwise all the samples would pile up in the merger.
                timeline.drain_past()
        timeline.close()
        if timeline.mismatch:
            raise InputError(timeline.mismatch + ".")
        if silent and ended is not None:
            timeline.end(ended)
        if mode == "file" and not (timeline.cutter.open or collector.reading.episodes):
            timeline.cutter.start(None)
            timeline.cutter.fault(timeline.cutter.doubt or "the sources never all had data at the same time")
        timeline.cutter.stop()
        ledger, reading = timeline.ledger, collector.reading
        self.disorder = ledger.strays + ledger.late + ledger.jumps
        reading.notes += ledger.notes() + timeline.cutter.notes()
        if mode == "file" and one_clock:
            reading.notes += self._late_start()
        if len(reading.episodes) == 1:
            reading.episodes[0].id = name
        return reading

    def _add_other(self, source: int, received: int, apply: Callable[[Timeline], None]) -> None:
        self._enter(source, received)
        self._others[source].append((received, apply))

    def _enter(self, source: int, received: int) -> None:
        if abs(received) >= 1 << 63:
            raise InputError("a time is more than 292 years from 1970. The recording is damaged.")
        if received < self._latest:
            self._in_order = False
        self._latest = received
        self._sources.append(source)

    def _falls_silent(self, ended: int) -> bool:
        """Whether a source stops well before the recording does."""
        gap = self._spec.gap * NANOSECONDS
        for times in (track.received for c, track in zip(self._channels, self._tracks, strict=True) if not c.held):
            if (wait := ended - int(times[-1])) > gap:
                steps = np.diff(times, prepend=times[0])
                # After a reset, the latest time is not the end. In a slow simulation, the next message is not yet due.
                if steps.min() >= -gap and wait > 2 * np.median(steps):
                    return True
        return False

    def _late_start(self) -> list[str]:
        """A note if the run starts well into the data, since it waits for every source."""
        firsts = {index: int(track.received[0]) for index, track in enumerate(self._tracks)}
        last = max(firsts, key=firsts.__getitem__)
        wait = (firsts[last] - min(t for index, t in firsts.items() if not self._channels[index].held)) / NANOSECONDS
        late = f"{self._channels[last].name} starts {wait:.3f} s late, and the run waits for it"
        return [late] if wait > self._spec.gap else []

    def _interleave(self) -> bool:
        """Sort by receive time, for files that store one topic after another. False if the receive time goes back."""
        if self._in_order:
            return True
        received = {index: track.received for index, track in enumerate(self._tracks)}
        received |= {source: np.array([time for time, _ in own]) for source, own in self._others.items()}
        if any((own[1:] < own[:-1]).any() for own in received.values()):
            return False
        sources, times = np.asarray(self._sources), np.empty(len(self._sources), np.int64)
        for source, own in received.items():
            times[sources == source] = own
        sources[:] = sources[np.argsort(times, kind="stable")]
        return True

    def _regular(self, name: str) -> Reading | None:
        """Fast path: the one run, if all channels have the same timestamps and those rise with no gap."""
        width, sources, clock = len(self._channels), np.asarray(self._sources), self._tracks[0].clock()
        if clock is None or len(sources) != width * len(clock) or (sources.reshape(-1, width) != range(width)).any():
            return None
        if self._channels[-1].held:
            return None
        states = np.empty((len(clock), len(self._spec.state)))
        for channel, track in zip(self._channels, self._tracks, strict=True):
            if (own := track.clock()) is None or (own != clock).any():
                return None
            states[:, channel.columns] = track.values
        self._spec.derived.fill(states.T)
        return whole_run(self._spec, name, clock, states)
