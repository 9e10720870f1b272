"""The exact signed distance to a map's blocked cells."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trajcert.spec.base import Array
from trajcert.spec.maps import FREE, OCCUPIED, Grid

_FAR = 1e9
_ROUNDING = 1e-9  # In cells. It keeps the edges of a blocked cell in the closed set.


class MapDistance:
    """The nearest point of the outline is one of its corners, or lies straight along a row or a column."""

    def __init__(self, grid: Grid, inflate: float, unknown_blocks: bool) -> None:
        from scipy.spatial import cKDTree

        cells = grid.array()
        # A ring of cells around the map stands for all that is off it, which is unknown.
        blocked = np.pad(cells != FREE if unknown_blocks else cells == OCCUPIED, 1, constant_values=unknown_blocks)
        self._grid, self._inflate, self._blocked = grid, inflate, blocked
        self._rows, self._columns = _Crossings(blocked), _Crossings(blocked.T)
        ends = np.concatenate([self._rows.ends(), self._columns.ends()[:, ::-1]])
        self._corners = cKDTree(np.unique(ends, axis=0)) if len(ends) else None

    def __call__(self, x: Any, y: Any) -> Any:
        """In the map's units: negative inside the inflated obstacles."""
        resolution, (x0, y0, yaw) = self._grid.resolution, self._grid.origin
        cos, sin, (height, width) = math.cos(yaw), math.sin(yaw), self._blocked.shape
        u, v = (cos * (x - x0) + sin * (y - y0)) / resolution + 1, (cos * (y - y0) - sin * (x - x0)) / resolution + 1
        u, v = (np.fmax(np.fmin(cells, _FAR), -_FAR) for cells in (u, v))
        column, row = np.clip(u, 0, width - 1).astype(np.intp), np.clip(v, 0, height - 1).astype(np.intp)
        least = np.minimum(self._rows.distance(row, column, u), self._columns.distance(column, row, v))
        if self._corners is not None:
            least = np.minimum(least, self._corners.query(np.stack([u, v], axis=-1))[0])
        return (np.where(self._blocked[row, column], -least, least) - _ROUNDING) * resolution - self._inflate


class _Crossings:
    """Where each row of a grid changes between free and blocked."""

    def __init__(self, blocked: NDArray[np.bool_]) -> None:
        self._width = blocked.shape[1]
        rows, before = np.nonzero(blocked[:, 1:] != blocked[:, :-1])
        self._keys = np.concatenate([[-1], rows * self._width + before + 1, [blocked.size]])

    def ends(self) -> NDArray[np.intp]:
        """Both ends (along, across) of each edge that a row crosses."""
        rows, along = np.divmod(self._keys[1:-1], self._width)
        return np.concatenate([np.column_stack([along, rows]), np.column_stack([along, rows + 1])])

    def distance(self, row: Any, cell: Any, position: Array) -> Any:
        """From a position in a cell to the nearest change in its row."""
        following = np.searchsorted(self._keys, row * self._width + cell, side="right")
        rows, along = np.divmod(self._keys[np.stack([following - 1, following])], self._width)
        return np.where(rows == row, np.abs(along - position), _FAR).min(axis=0)
