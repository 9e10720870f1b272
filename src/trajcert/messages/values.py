"""A source's value in a message: its field, what `as` makes of that, and whether it is valid."""

from collections.abc import Callable
from functools import lru_cache
from operator import attrgetter
from typing import Any, cast, get_args

from trajcert.errors import InputError, explaining_imports
from trajcert.messages.fields import Getter, UnusableError, compile_field, compile_number, field_names, type_name
from trajcert.messages.reductions import compile_reduction
from trajcert.spec.sources import Angle, Flag, Reduction, Source, Validity, Where, failure, holds, value_of

DEGREES = (("latitude", "longitude"), ("latitude_deg", "longitude_deg"), ("lat", "lon"))
"""The names of a position's fields in NavSatFix and its like, and in PX4's messages."""
NO_FIX = "there is no fix (`status.status` is below 0)"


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


def compile_source(source: Source, message: Any) -> Getter:
    """A function that reads a source's float from messages like this one, or raises `UnusableError`."""
    if source.is_geodetic:
        get = _compile_fix(source, message)
    elif source.angle in get_args(Reduction):
        get = compile_reduction(str(source.field), str(source.angle), message)
    else:
        get = compile_number(str(source.field), cast(Angle | None, source.angle), message)
    if source.valid is None:
        return get
    is_valid, problem = compile_flag(source.valid, message), failure(source.valid)

    def checked(message: Any) -> Any:
        if not is_valid(message):
            raise UnusableError(problem)
        return get(message)

    return checked


def compile_where(where: Where, message: Any) -> Callable[[Any], bool]:
    """A function that says whether a message like this one has all the values of a `where`."""
    tests = [compile_flag(Validity(field=path, equals=value), message) for path, value in where.items()]
    return lambda message: all(test(message) for test in tests)


def compile_flag(flag: Flag, message: Any) -> Callable[[Any], bool]:
    """A function that tests a field of messages like this one. A test that could never pass is an error."""
    path = str(flag.field)
    get = compile_field(path, message)
    place = f"`{path}` in {type_name(message)}"
    if isinstance(get(message), str):
        if flag.equals is None:
            raise InputError(f"{place} is text. Say what it must be, as in `equals: active`.")
        return lambda message: bool(holds(flag, value_of(get(message))))
    number = compile_number(path, None, message)
    if isinstance(flag.equals, str):
        raise InputError(f"{place} is not text, so it never equals `{flag.equals}`. Give a number, true or false.")
    return lambda message: bool(holds(flag, number(message)))


def _compile_fix(source: Source, message: Any) -> Getter:
    fix = compile_field(source.field, message) if source.field else lambda message: message
    first = fix(message)
    pairs = (pair for pair in DEGREES if set(pair) <= set(field_names(first)))
    pair = next((pair for pair in pairs if isinstance(getattr(first, pair[0]), float)), None)
    if pair is None:
        place = f"`{source.field}` in {type_name(message)}" if source.field else type_name(message)
        raise InputError(
            f"{place} has no `latitude` and `longitude` in degrees, so `as: {source.angle}` does not apply. "
            "Use a sensor_msgs/msg/NavSatFix, or let `field` name the part of the message that has them."
        )
    degrees, has_status = attrgetter(*pair), "status" in field_names(getattr(first, "status", None))

    def read(message: Any) -> float:
        own = fix(message)
        if has_status and own.status.status < 0:  # NavSatStatus: NO_FIX is -1, and UNKNOWN is -2.
            raise UnusableError(NO_FIX)
        return float(metres(source, *degrees(own)))

    return read
