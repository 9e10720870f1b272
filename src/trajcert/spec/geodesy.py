"""Metres east and north of an origin, from latitude and longitude."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

from trajcert.errors import explaining_imports
from trajcert.spec.sources import Source


def metres(source: Source, latitude: Any, longitude: Any) -> Any:
    """The value of a source with `as: east` or `north`, from degrees: floats, or arrays of them.

    It is not finite for degrees that are no place on Earth.
    """
    assert source.datum is not None
    return projection(source.datum)(longitude, latitude)[source.angle == "north"]


@lru_cache(16)
def projection(origin: tuple[float, float]) -> Callable[[Any, Any], tuple[Any, Any]]:
    """A map of the WGS 84 ellipsoid on which every distance and direction from `origin` is true."""
    with explaining_imports():
        from pyproj import Proj  # Few specs need it, and it is slow to load.
    return Proj(proj="aeqd", lat_0=origin[0], lon_0=origin[1], ellps="WGS84")
