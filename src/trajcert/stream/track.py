"""One channel's samples, packed: as Python objects they would take eight times the memory."""

import io
import struct
import tempfile
import weakref
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from trajcert.errors import InputError
from trajcert.spec.base import Array
from trajcert.stream.channel import Sample

_UNSTAMPED = -(1 << 63)
_LARGEST = 1 << 62
"""The difference of two times below this fits in an int64."""
_BLOCK = 1024
"""How many rows are unpacked at once."""


class Track:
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
