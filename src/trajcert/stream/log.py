"""Offline: all the samples of one bag or table, and the runs in them."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from trajcert.errors import InputError
from trajcert.runs.episode import NANOSECONDS, Reading
from trajcert.spec.model import Spec
from trajcert.stream.channel import Channel, Sample
from trajcert.stream.collector import Collector, whole_run
from trajcert.stream.cutter import Cutter, Mode
from trajcert.stream.merger import Event
from trajcert.stream.timeline import Timeline


class _Other(NamedTuple):
    """An entry that is no sample."""

    apply: Callable[[Timeline], None]
    received: int


class Log:
    """Samples, starts and ends in the order they came."""

    def __init__(self, spec: Spec, channels: list[Channel]) -> None:
        self._spec, self._channels = spec, channels
        self._entries: list[tuple[int, Any]] = []
        """A channel's number with a sample. Other entries have a negative number, one for each source of them."""
        self.disorder = 0
        """After `cut`: how many stamps were out of order."""

    def add(self, index: int, sample: Sample) -> None:
        """Take a sample of a channel."""
        self._entries.append((index, sample))

    def miss(self, index: int, received: int, values: list[float | None], cause: str) -> None:
        """Take a message of a channel that gives no sample."""
        apply = partial(Timeline.miss, index=index, received=received, values=values, cause=cause)
        self._entries.append((-2 - index, _Other(apply, received)))

    def glimpse(self, index: int, received: int, values: list[float]) -> None:
        """Take values that a channel has between two samples."""
        apply = partial(Timeline.glimpse, index=index, received=received, values=values)
        self._entries.append((-2 - index, _Other(apply, received)))

    def signal(self, event: Event, received: int) -> None:
        """Take an event, such as a start."""
        self._entries.append((-1, _Other(partial(Timeline.signal, event=event, received=received), received)))

    def end(self, received: int, fault: str | None = None) -> None:
        """Take the end of a run."""
        self._entries.append((-1, _Other(partial(Timeline.end, received=received, fault=fault), received)))

    def cut(self, name: str, mode: Mode, ended: int | None) -> Reading:
        """The runs. The recording went on until the receive time `ended`, so a source that stops earlier is silent."""
        heard = {index for index, _ in self._entries}
        for index, channel in enumerate(self._channels):
            if index not in heard:
                raise InputError(f"{channel.name} gave no state: {channel.problem or 'it has no messages.'}")
        silent = ended is not None and self._falls_silent(ended)
        if mode == "file" and not silent and (reading := self._regular(name)):
            return reading
        one_clock = self._interleave()
        collector = Collector(self._spec, name)
        timeline = Timeline(self._spec, self._channels, Cutter(self._spec, collector, mode), live=False)
        for index, item in self._entries:
            if index < 0:
                item.apply(timeline)
            else:
                timeline.add(index, item)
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
        reading.notes += ledger.notes()
        if mode == "file" and one_clock:
            reading.notes += self._late_start()
        if len(reading.episodes) == 1:
            reading.episodes[0].id = name
        return reading

    def _falls_silent(self, ended: int) -> bool:
        """Whether a source stops well before the recording does."""
        gap = self._spec.gap * NANOSECONDS
        for channel in range(len(self._channels)):
            if ended - next(item.received for index, item in reversed(self._entries) if index == channel) > gap:
                times = [item.received for index, item in self._entries if index == channel]
                steps = np.diff(times, prepend=times[0])
                # After a reset, the latest time is not the end. In a slow simulation, the next message is not yet due.
                if steps.min() >= -gap and ended - times[-1] > 2 * np.median(steps):
                    return True
        return False

    def _late_start(self) -> list[str]:
        """A note if the run starts well into the data, since it waits for every source."""
        firsts = {index: item.received for index, item in reversed(self._entries) if index >= 0}
        last = max(firsts, key=firsts.__getitem__)
        wait = (firsts[last] - min(firsts.values())) / NANOSECONDS
        late = f"{self._channels[last].name} starts {wait:.3f} s late, and the run waits for it"
        return [late] if wait > self._spec.gap else []

    def _interleave(self) -> bool:
        """Put sources that were written one after the other in the order they came. False if that clock went back."""
        times = [item.received for _, item in self._entries]
        if times == sorted(times):
            return True
        latest: dict[int, int] = {}
        for (index, _), received in zip(self._entries, times, strict=True):
            if received < latest.get(index, received):
                return False
            latest[index] = received
        self._entries = [self._entries[i] for i in sorted(range(len(times)), key=times.__getitem__)]
        return True

    def _regular(self, name: str) -> Reading | None:
        """The run, if all channels share their stamps and those are regular."""
        width = len(self._channels)
        tracks = [self._entries[index::width] for index in range(width)]
        clocks = []
        states = np.empty((len(tracks[0]), len(self._spec.state)))
        for index, track in enumerate(tracks):
            if len(track) != len(states) or any(at != index or item.doubt for at, item in track):
                return None
            samples = [sample for _, sample in track]
            stamps = [sample.stamp for sample in samples]
            clocks.append(stamps if any(stamps) else [sample.received for sample in samples])
            states[:, self._channels[index].columns] = [sample.values for sample in samples]
        if any(clock != clocks[0] for clock in clocks[1:]) or max(map(abs, clocks[0])) >= 1 << 62:
            return None
        return whole_run(self._spec, name, np.array(clocks[0], dtype=np.int64), states)
