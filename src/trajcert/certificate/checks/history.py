"""The latest rows of a series that arrives in blocks of any size."""

import numpy as np

from trajcert.spec.base import Array

_SPARE = 64


class History:
    """Keeps `depth` rows before each new block, in constant memory. Before the series, every row is `first`."""

    def __init__(self, depth: int, first: Array) -> None:
        self._depth = self._end = depth
        self._rows = np.broadcast_to(first, (depth, *first.shape))

    def extend(self, block: Array) -> Array:
        """Add a block. Returns it with the `depth` rows before it, as a view that holds until the next call."""
        if self._end + len(block) > len(self._rows):
            kept = self.latest
            self._rows = np.empty((self._depth + len(block) + _SPARE, *kept.shape[1:]))
            self._rows[: self._depth], self._end = kept, self._depth
        start, self._end = self._end, self._end + len(block)
        self._rows[start : self._end] = block
        return self._rows[start - self._depth : self._end]

    @property
    def latest(self) -> Array:
        """The last `depth` rows."""
        return self._rows[self._end - self._depth : self._end]
