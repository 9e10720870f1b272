"""Nav2 map files, read by map_server's rules, and the exact signed distance to their blocked cells."""

from __future__ import annotations

import base64
import math
import warnings
import zlib
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from trajcert import limits
from trajcert.errors import InputError
from trajcert.spec.base import Array, Model, Name, Number, Positive
from trajcert.spec.validation import explain
from trajcert.spec.yaml_text import Document

FREE, OCCUPIED, UNKNOWN = 0, 1, 2
UNKNOWN_GREY = 205
"""The shade in which map_saver writes unknown cells."""
Share = Annotated[float, Field(ge=0, le=1)]
_FAR = 1e9
_ROUNDING = 1e-9  # In cells. It keeps the edges of a blocked cell in the closed set.


class OccupancyMap(Model):
    """A map's cells. `trajcert` fills this in from the map's file."""

    resolution: Positive
    origin: tuple[Number, Number, Number]
    """x, y and yaw of the lower left corner."""
    width: int = Field(ge=1)
    height: int = Field(ge=1)
    cells: str
    """Base64 of zlib of a byte for each cell, bottom row first: 0 free, 1 occupied, 2 unknown."""
    free_grey: int | None = Field(default=None, ge=1)
    """How many cells have the shade of unknown space and were read as free, if any."""

    def __eq__(self, other: object) -> bool:
        """`free_grey` is only a remark, which a certificate of version 1 lacks."""
        remark = {"free_grey"}
        return isinstance(other, OccupancyMap) and self.model_dump(exclude=remark) == other.model_dump(exclude=remark)

    def __hash__(self) -> int:
        return hash(self.cells)

    def array(self) -> NDArray[np.uint8]:
        """The cells as [height, width]."""
        size = self.width * self.height
        if size > limits.MAP_CELLS:
            raise InputError(f"the map passes the limit of {limits.MAP_CELLS:,} cells.")
        try:
            cells = zlib.decompressobj().decompress(base64.b64decode(self.cells), size + 1)
            return np.frombuffer(cells, np.uint8).reshape(self.height, self.width)
        except (ValueError, zlib.error):
            raise InputError("the map's cells are damaged.") from None


class _MapFile(Model):
    model_config = ConfigDict(extra="ignore")

    image: Name
    resolution: Positive
    origin: tuple[Number, Number, Number]
    negate: bool = False
    occupied_thresh: Share
    free_thresh: Share
    mode: Annotated[Literal["trinary", "scale", "raw"], BeforeValidator(lambda mode: str(mode).lower())] = "trinary"

    @model_validator(mode="after")
    def _ordered(self) -> _MapFile:
        if self.free_thresh > self.occupied_thresh:
            raise ValueError("`free_thresh` is above `occupied_thresh`. Swap them.")
        return self


def read_map(path: Path) -> OccupancyMap:
    """The grid of a map's YAML file and its image."""
    document = Document(path)
    try:
        rules = _MapFile.model_validate(document.content)
    except ValidationError as error:
        raise explain(error, _MapFile, document.where) from None
    shade, opaque = _read_image(path.parent / Path(rules.image).expanduser())
    if rules.mode == "raw":
        occupancy = np.rint(255 * shade) / 100
        opaque = occupancy <= 1
    else:
        occupancy = shade if rules.negate else 1 - shade
    # Versions of map_server differ on a shade that equals a threshold, and on transparency. Neither is free here.
    cells = np.full(shade.shape, UNKNOWN if rules.mode == "trinary" else FREE, np.uint8)
    cells[occupancy < rules.free_thresh] = FREE
    cells[occupancy >= rules.occupied_thresh] = OCCUPIED
    cells[~opaque] = UNKNOWN
    packed = base64.b64encode(zlib.compress(cells[::-1].tobytes())).decode()
    height, width = len(cells), len(cells[0])
    grey = int(np.count_nonzero((cells == FREE) & (abs(shade - UNKNOWN_GREY / 255) < 0.5 / 255))) or None
    return OccupancyMap(
        resolution=rules.resolution, origin=rules.origin, width=width, height=height, cells=packed, free_grey=grey
    )


def _read_image(path: Path) -> tuple[Array, NDArray[np.bool_]]:
    """Each pixel's brightness from 0 to 1, and whether it is opaque."""
    from PIL import Image

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            image = Image.open(path)
        with image:
            if image.width * image.height > limits.MAP_CELLS:
                raise Image.DecompressionBombError(f"it passes the limit of {limits.MAP_CELLS:,} cells")
            if image.mode.startswith("I"):
                return np.asarray(image) / 65535, np.ones(image.size[::-1], bool)
            pixels = np.asarray(image.convert("RGBA"))
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read as the map's image: {cause}. Check `image` in its YAML.") from None
    return pixels[..., :3].sum(axis=-1, dtype=np.uint16) / 765, pixels[..., 3] == 255


class MapDistance:
    """The nearest point of the outline is one of its corners, or lies straight along a row or a column."""

    def __init__(self, grid: OccupancyMap, inflate: float, unknown_blocks: bool) -> None:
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
