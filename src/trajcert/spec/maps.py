"""Nav2 map files, read by map_server's rules into a grid that a certificate can carry."""

from __future__ import annotations

import base64
import warnings
import zlib
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from trajcert import limits
from trajcert.errors import InputError
from trajcert.spec.base import Array, Model, Name, Number, Positive
from trajcert.spec.explain import explain
from trajcert.spec.yaml_text import Document

FREE, OCCUPIED, UNKNOWN = 0, 1, 2
UNKNOWN_GREY = 205
"""The shade in which map_saver writes unknown cells."""
Share = Annotated[float, Field(ge=0, le=1)]


class Grid(Model):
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
        return isinstance(other, Grid) and self.model_dump(exclude=remark) == other.model_dump(exclude=remark)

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


def read_map(path: Path) -> Grid:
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
    return Grid(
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
