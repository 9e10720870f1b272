"""One channel's samples, packed: as Python objects they would take eight times the memory."""

import struct
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from trajcert.spec.base import Array
from trajcert.stream.channel import Sample

_UNSTAMPED = -(1 << 63)
_LARGEST = 1 << 62
"""The difference of two times below this fits in an int64."""


class Track:
    """Keeps samples of `width` values, in order."""

    def __init__(self, width: int) -> None:
        self._row, self._rows = struct.Struct(f"=qq{width}d"), bytearray()
        self._columns = np.dtype([("stamp", np.int64), ("received", np.int64), ("values", np.float64, (width,))])
        self._unusual: dict[int, tuple[int | None, str]] = {}
        """The stamp and the doubt of each sample, by its number, that has a doubt or a stamp too large for a row."""
        self.count = 0

    def add(self, sample: Sample) -> None:
        """Keep a sample."""
        stamp, received, values, doubt = sample
        if doubt or (stamp and abs(stamp) >= _LARGEST):
            self._unusual[self.count], stamp = (stamp, doubt), None
        self._rows += self._row.pack(_UNSTAMPED if stamp is None else stamp, received, *values)
        self.count += 1

    def __iter__(self) -> Iterator[Sample]:
        for start in range(0, self.count, 1024):
            rows = self._table()[start : start + 1024]
            stamps = [None if stamp == _UNSTAMPED else stamp for stamp in rows["stamp"].tolist()]
            doubts = [""] * len(rows)
            for row in range(len(rows) if self._unusual else 0):
                stamps[row], doubts[row] = self._unusual.get(start + row, (stamps[row], ""))
            yield from map(Sample, stamps, rows["received"].tolist(), rows["values"].tolist(), doubts)

    @property
    def received(self) -> NDArray[np.int64]:
        """The receive times."""
        return self._table()["received"]

    @property
    def values(self) -> Array:
        """A row for each sample."""
        return self._table()["values"]

    def clock(self) -> NDArray[np.int64] | None:
        """The stamps, or the receive times if there are none. None if only a timeline can judge the samples."""
        stamps = self._table()["stamp"]
        missing = stamps == _UNSTAMPED
        clock = self.received if (missing | (stamps == 0)).all() else stamps
        return None if self._unusual or clock.min() <= -_LARGEST or clock.max() >= _LARGEST else clock

    def _table(self) -> NDArray[np.void]:
        return np.frombuffer(self._rows, self._columns)
