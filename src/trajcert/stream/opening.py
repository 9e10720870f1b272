"""Buffers samples at the start of a stream, and after a clock jump, until every source has sent a message."""

from collections import deque
from collections.abc import Callable

from trajcert.stream.channel import Sample

Entry = tuple[int, Sample] | Callable[[], None]
"""A source's number with its sample, or something to do at that place in the stream."""
MOST_WAITING = 2000
"""The most samples that are buffered live."""


class Opening:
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
