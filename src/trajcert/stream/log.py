"""Offline: all the samples of one bag or table, and the runs in them."""

from array import array
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trajcert import limits
from trajcert.errors import InputError, count
from trajcert.runs.episode import NANOSECONDS, Episode, Loss, Reading, empty_run, too_long
from trajcert.spec.base import TOLERANCE, Array
from trajcert.spec.model import Spec
from trajcert.stream.channel import Channel, Sample
from trajcert.stream.cutter import Cutter, Mode
from trajcert.stream.timeline import Event, Timeline

_COUNTED = {
    "stray": "dropped {} with a stray stamp",
    "late": "moved {} that came out of order forward in time",
}


def whole_run(spec: Spec, name: str, stamps: NDArray[np.int64], states: Array) -> Reading | None:
    """The one run in regular data, without the cost of a timeline. None if the stamps need one."""
    steps = np.diff(stamps)
    if len(steps) and not (steps.min() > 0 and steps.max() <= spec.gap * NANOSECONDS):
        return None
    episode = Episode((stamps - stamps[0]) / NANOSECONDS, states, name, stamp=int(stamps[0]))
    reading = Reading([episode.within(spec)])
    past = episode.times > spec.horizon + TOLERANCE
    if spec.geometry.unsafe and past.any():
        with np.errstate(all="ignore"):
            unsafe = past & spec.geometry.unsafe.contains(states) & np.isfinite(states).all(axis=1)
        if unsafe.any():
            reading.notes.append(_unsafe_outside(float(episode.times[unsafe][0])))
    return reading


def _unsafe_outside(seconds: float) -> str:
    when = f"{seconds:.3f} s into the data" if seconds >= 0 else "after the clock jumped back"
    return f"the state is in the unsafe set {when}, outside any run"


class Log:
    """Samples, starts and ends in the order they came."""

    def __init__(self, spec: Spec, channels: list[Channel]) -> None:
        self._spec, self._channels = spec, channels
        self._entries: list[tuple[int, Any]] = []
        self.disorder = 0
        """After `cut`: how many stamps were out of order."""

    def add(self, index: int, sample: Sample) -> None:
        """Take a sample of a channel."""
        self._entries.append((index, sample))

    def signal(self, event: Event, received: int, *, ends: bool = False) -> None:
        """Take a start or an end."""
        self._entries.append((-1, (event, received, ends)))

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
        collector = _Collector(self._spec, name)
        timeline = Timeline(self._spec, self._channels, Cutter(self._spec, collector, mode), live=False)
        for index, item in self._entries:
            if index < 0:
                timeline.signal(item[0], item[1], ends=item[2])
            else:
                timeline.add(index, item)
        timeline.flush()
        if timeline.mismatch:
            raise InputError(timeline.mismatch + ".")
        if silent and ended is not None:
            timeline.signal(Cutter.stop, ended, ends=True)
        timeline.cutter.stop()
        self.disorder = timeline.counts.total()
        reading = collector.reading
        for kind, words in _COUNTED.items():
            if timeline.counts[kind]:
                reading.notes.append(words.format(count(timeline.counts[kind], "sample")))
        if timeline.counts["jump"]:
            reading.notes.append(f"the clock jumped back {count(timeline.counts['jump'], 'time')}, which ends a run")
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
        late = f"{self._channels[last].name} starts {wait:.3f} s late, and nothing before that is judged"
        return [late] if wait > self._spec.gap else []

    def _interleave(self) -> bool:
        """Put sources that were written one after the other in the order they came. False if that clock went back."""
        times = [item[1] if index < 0 else item.received for index, item in self._entries]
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
            if len(track) != len(states) or any(at != index for at, _ in track):
                return None
            samples = [sample for _, sample in track]
            stamps = [sample.stamp for sample in samples]
            clocks.append(stamps if any(stamps) else [sample.received for sample in samples])
            states[:, self._channels[index].columns] = [sample.values for sample in samples]
        if any(clock != clocks[0] for clock in clocks[1:]) or max(map(abs, clocks[0])) >= 1 << 62:
            return None
        return whole_run(self._spec, name, np.array(clocks[0], dtype=np.int64), states)


class _Collector:
    """A sink that keeps each run as an episode."""

    def __init__(self, spec: Spec, name: str) -> None:
        self._spec, self._name = spec, name
        self.reading = Reading()
        self._first: int | None = None
        self._latest = 0
        self.begin()

    def begin(self) -> None:
        self._times: list[float] = []
        self._rows = array("d")
        self._lost: Loss | None = None
        self._stamp = self._latest

    def state(self, t: float | None, values: list[float], stamp: int) -> None:
        self._first, self._latest = stamp if self._first is None else self._first, stamp
        if t is not None:
            if not self._times:
                self._stamp = stamp
            elif len(self._times) == limits.EPISODE_ROWS:
                raise too_long("A run")
            self._times.append(t)
            self._rows.fromlist(values)
        elif not self.reading.notes and np.isfinite(values).all():
            unsafe = self._spec.geometry.unsafe
            if unsafe and unsafe.sd(values) <= 0:
                self.reading.notes.append(_unsafe_outside((stamp - self._first) / NANOSECONDS))

    def lose(self, t: float, reason: str) -> None:
        if self._lost is None or t < self._lost.time:
            self._lost = Loss(t, reason)

    def end(self, t: float) -> None:
        number = len(self.reading.episodes) + 1
        name = f"{self._name}#{number}"
        if self._times:
            rows = np.reshape(self._rows, (len(self._times), -1))
            episode = Episode(self._times, rows, name, end=t, lost=self._lost, stamp=self._stamp)
        else:
            reason = self._lost.reason if self._lost else ""
            episode = empty_run(len(self._spec.state), name, reason, self._stamp + number)
        self.reading.episodes.append(episode.within(self._spec))
