"""Offline: all the samples of one bag or table, and the runs and breaches in them."""

import io
import struct
import tempfile
import weakref
from array import array
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from trajcert import limits
from trajcert.errors import InputError
from trajcert.messages.samples import Channel, Sample, Sequel
from trajcert.runs.episode import NANOSECONDS, Reading, RowCount, too_long
from trajcert.runs.rows import BETWEEN_RUNS, PAST_HORIZON
from trajcert.spec.base import Array
from trajcert.spec.model import Spec
from trajcert.stream.array_cutter import whole_run
from trajcert.stream.cutter import Cutter, Mode
from trajcert.stream.labeller import Labeller
from trajcert.stream.merger import Event
from trajcert.stream.sinks import Collector
from trajcert.stream.timeline import Timeline

_UNSTAMPED = -(1 << 63)
_LARGEST = 1 << 62
"""The difference of two times below this fits in an int64."""
_BLOCK = 1024
"""How many rows are unpacked at once."""
_MEMORY = 200_000_000
"""The bytes of samples that are kept in memory. The rest wait in temporary files."""


class SampleSpool:
    """Stores samples of `width` values, in order. Beyond `room` bytes, they go to a temporary file."""

    def __init__(self, width: int, room: int) -> None:
        self._row, self._rows = struct.Struct(f"=qq{width}d"), bytearray()
        self._columns = np.dtype([("stamp", np.int64), ("received", np.int64), ("values", np.float64, (width,))])
        self._unusual: dict[int, tuple[int | None, str]] = {}
        """The timestamp and doubt, by sample number, of each sample that has a doubt or a timestamp too large to pack.
        """
        self._room = room
        self._file: IO[bytes] | None = None
        self.count = 0

    def add(self, sample: Sample) -> None:
        """Keep a sample."""
        stamp, received, values, doubt = sample
        if doubt or (stamp and abs(stamp) >= _LARGEST):
            self._unusual[self.count], stamp = (stamp, doubt), None
        self._rows += self._row.pack(_UNSTAMPED if stamp is None else stamp, received, *values)
        self.count += 1
        if len(self._rows) > self._room:
            self._spill()

    def __iter__(self) -> Iterator[Sample]:
        for start, rows in self._blocks():
            stamps = [None if stamp == _UNSTAMPED else stamp for stamp in rows["stamp"].tolist()]
            doubts = [""] * len(rows)
            for row in range(len(rows) if self._unusual else 0):
                stamps[row], doubts[row] = self._unusual.get(start + row, (stamps[row], ""))
            yield from map(Sample, stamps, rows["received"].tolist(), rows["values"].tolist(), doubts)

    @property
    def received(self) -> NDArray[np.int64]:
        """The receive times."""
        return self._column("received")

    @property
    def values(self) -> Array:
        """A row for each sample."""
        return self._column("values")

    def clock(self) -> NDArray[np.int64] | None:
        """The stamps, or the receive times if there are none. None if only a timeline can judge the samples."""
        stamps = self._column("stamp")
        missing = stamps == _UNSTAMPED
        clock = self.received if (missing | (stamps == 0)).all() else stamps
        return None if self._unusual or clock.min() <= -_LARGEST or clock.max() >= _LARGEST else clock

    def _spill(self) -> None:
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile(prefix="trajcert-")  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            self._file.seek(0, io.SEEK_END)
            self._file.write(self._rows)
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"a recording this long needs a temporary file: {error}. Set TMPDIR to a folder with free space."
            ) from None
        self._rows = bytearray()

    def _blocks(self) -> Iterator[tuple[int, NDArray[np.void]]]:
        """Some rows at a time, with the number of the first."""
        size, spilled = self._row.size, self.count - len(self._rows) // self._row.size
        for start in range(0, spilled, _BLOCK):
            assert self._file is not None
            self._file.seek(start * size)
            yield start, np.frombuffer(self._file.read(_BLOCK * size), self._columns)
        rows = np.frombuffer(self._rows, self._columns)
        for start in range(0, len(rows), _BLOCK):
            yield spilled + start, rows[start : start + _BLOCK]

    def _column(self, name: str) -> NDArray[Any]:
        column = np.empty(self.count, self._columns[name])
        for start, rows in self._blocks():
            column[start : start + len(rows)] = rows[name]
        return column


class RecordedSamples:
    """A `SampleSink` that keeps its input until `cut`. With `one_run`, the limit on a run's length is checked early.

    In a `table`, the caller gives each sample of a row but the first as a `Sequel`. In a bag, samples of one topic that
    were received together are taken for one message.
    """

    def __init__(self, spec: Spec, channels: list[Channel], one_run: bool = False, table: bool = False) -> None:
        self._spec, self._channels, self._one_run, self._table = spec, channels, one_run, table
        sources = list(spec.state.values())
        self._topics = [None if table else sources[channel.columns[0]].topic for channel in channels]
        self._counted = [bytearray() for _ in channels]
        """For each sample of each channel, whether it is the one that stands for its message or row."""
        self._message: tuple[str | None, int] | None = None
        """The topic and the receive time of the latest message."""
        self._given: list[int] = []
        """The channels to which that message gave a sample."""
        self._missed: Counter[str] = Counter()
        """The messages that gave no sample, by cause."""
        self._miss = ""
        """The cause, if the latest message is among them."""
        self._spools = [SampleSpool(len(channel.columns), _MEMORY // len(channels)) for channel in channels]
        self._others: dict[int, list[tuple[int, Callable[[Timeline], None]]]] = defaultdict(list)
        """The entries that are not samples, with their receive times.

        Each source of them has a negative number as its key.
        """
        self._sources = array("h")
        """For each entry: its channel's number, or that negative number."""
        self._latest, self._in_order = -(1 << 63), True
        self._labelled = False
        self.disorder = 0
        """After `cut`: how many stamps were out of order."""

    def add(self, index: int, sample: Sample) -> None:
        self._enter(index, sample.received)
        spool = self._spools[index]
        if self._one_run and spool.count == limits.EPISODE_ROWS:
            raise too_long("A run")
        spool.add(sample)
        message = self._topics[index], sample.received
        if message != self._message or index in self._given:
            self._message, self._given, self._miss = message, [index], ""
        else:
            self._given.append(index)
            if self._miss:
                self._missed[self._miss] -= 1
                self._miss = ""
        self._counted[index].append(type(sample) is not Sequel if self._table else len(self._given) == 1)

    def miss(self, index: int, received: int, values: list[float | None], cause: str) -> None:
        apply = partial(Timeline.miss, index=index, received=received, values=values, cause=cause)
        if not self._table and ((message := (self._topics[index], received)) != self._message or index in self._given):
            self._message, self._given, self._miss = message, [], cause
            self._missed[cause] += 1
        self._add_other(-2 - index, received, apply)

    def glimpse(self, index: int, received: int, values: list[float]) -> None:
        apply = partial(Timeline.glimpse, index=index, received=received, values=values)
        self._add_other(-2 - index, received, apply)

    def watch_links(self, index: int, links: dict[str, str]) -> dict[str, Callable[[int, int], None]]:
        """Watch no tf link: lag exists only live."""
        return {}

    def start(self, received: int) -> None:
        self._add_other(-1, received, partial(Timeline.start, received=received))

    def join(self, received: int) -> None:
        self._add_other(-1, received, partial(Timeline.join, received=received))

    def signal(self, event: Event, received: int) -> None:
        """Take an event other than a start, a join or an end."""
        self._add_other(-1, received, partial(Timeline.signal, event=event, received=received))

    def end(self, received: int, fault: str | None = None) -> None:
        self._add_other(-1, received, partial(Timeline.end, received=received, fault=fault))

    def label(self, succeeded: bool, received: int) -> None:
        """Take a label from the `outcome` topic."""
        self._labelled = True
        apply = partial(Timeline.label, succeeded=succeeded, received=received)
        self._add_other(-2 - len(self._channels), received, apply)

    def pause(self, paused: bool, received: int) -> None:
        """Begin or end a pause."""
        self._add_other(-3 - len(self._channels), received, partial(Timeline.pause, paused=paused, received=received))

    def cut(self, name: str, mode: Mode, ended: int | None, began: int | None = None) -> Reading:
        """Cut the samples into runs.

        The recording ended at receive time `ended`: a source that stops earlier has timed out. `began` is
        the time of a table's first row, if that row has no sample.
        """
        for channel, spool in zip(self._channels, self._spools, strict=True):
            if not spool.count:
                raise InputError(f"{channel.name} gave no state: {channel.problem or 'it has no messages.'}")
        silent = ended is not None and self._falls_silent(ended)
        if mode == "file" and not silent and began is None and (reading := self._regular(name)):
            past = sum(counted.count(1, reading.rows.used) for counted in self._counted)
            reading.rows = self._count(Counter({PAST_HORIZON: past}))
            return reading
        self._interleave()
        collector = Collector(self._spec, name)
        labeller = Labeller(self._spec, collector, mode) if self._labelled else None
        cutter = Cutter(self._spec, labeller or collector, mode, patient=not self._table)
        if mode == "file":
            self._mark_late(began)
        if began is not None:
            cutter.expect(began, self._channels[0])
        timeline = Timeline(self._spec, self._channels, cutter, live=False, labeller=labeller)
        samples = list(map(self._samples, range(len(self._spools))))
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
        if mode == "file" and (cutter.overdue or not (cutter.open or collector.reading.episodes)):
            cutter.give_empty_run()
        cutter.stop()
        if labeller:
            labeller.settle()
        counts, reading = timeline.counts, collector.reading
        self.disorder = counts.strays + counts.late + counts.jumps
        reading.notes += counts.notes() + cutter.notes()
        reading.rows = self._count(
            cutter.left_out + counts.unjudged + Counter({BETWEEN_RUNS: timeline.merger.unpassed})
        )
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
        for times in (spool.received for c, spool in zip(self._channels, self._spools, strict=True) if not c.held):
            if (wait := ended - int(times[-1])) > gap:
                steps = np.diff(times, prepend=times[0])
                # After a reset, the latest time is not the end. In a slow simulation, the next message is not yet due.
                if (self._table or steps.min() >= -gap) and wait > 2 * np.median(steps):
                    return True
        return False

    def _samples(self, index: int) -> Iterator[Sample]:
        spool, counted = self._spools[index], self._counted[index]
        if 0 not in counted:
            return iter(spool)
        return (sample if first else Sequel(*sample) for sample, first in zip(spool, counted, strict=True))

    def _count(self, left_out: Counter[str]) -> RowCount:
        total = sum(counted.count(1) for counted in self._counted) + self._missed.total()
        return RowCount(total, left_out + self._missed, 0 if self._table else total)

    def _mark_late(self, began: int | None) -> None:
        """Mark each source that begins more than two of its own steps after the first."""
        timed = [(c, spool.received) for c, spool in zip(self._channels, self._spools, strict=True) if not c.held]
        first = min(int(times[0]) for _, times in timed) if began is None else began
        for channel, times in timed:
            wait = int(times[0]) - first
            channel.late = wait > 0 and (len(times) < 2 or bool(wait > 2 * np.median(np.diff(times))))

    def _interleave(self) -> None:
        """Sort by receive time, for files that store one topic after another, unless the receive time goes back."""
        if self._in_order:
            return
        received = {index: spool.received for index, spool in enumerate(self._spools)}
        received |= {source: np.array([time for time, _ in own]) for source, own in self._others.items()}
        if any((own[1:] < own[:-1]).any() for own in received.values()):
            return
        sources, times = np.asarray(self._sources), np.empty(len(self._sources), np.int64)
        for source, own in received.items():
            times[sources == source] = own
        sources[:] = sources[np.argsort(times, kind="stable")]

    def _regular(self, name: str) -> Reading | None:
        """Fast path: the one run, if all channels have the same timestamps and those rise with no gap."""
        width, sources, clock = len(self._channels), np.asarray(self._sources), self._spools[0].clock()
        if clock is None or len(sources) != width * len(clock) or (sources.reshape(-1, width) != range(width)).any():
            return None
        if self._channels[-1].held:
            return None
        states = np.empty((len(clock), len(self._spec.state)))
        for channel, spool in zip(self._channels, self._spools, strict=True):
            if (own := spool.clock()) is None or (own != clock).any():
                return None
            states[:, channel.columns] = spool.values
        self._spec.derived.fill(states.T)
        return whole_run(self._spec, name, clock, states)
