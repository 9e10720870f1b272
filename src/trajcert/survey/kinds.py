"""What a message's type says about its fields: scans, position fixes, and flags of validity."""

from collections.abc import Container
from typing import Any

from trajcert.messages.values import projection
from trajcert.survey.facts import Field, Span, Stream

CLEARANCE = "ranges as min"
_PX4_FLAGS = {
    "x": "xy_valid",
    "y": "xy_valid",
    "z": "z_valid",
    "vx": "v_xy_valid",
    "vy": "v_xy_valid",
    "vz": "v_z_valid",
}
_FIX = {"field": "status.status", "min": 0}


def is_scan(stream: Stream) -> bool:
    """Whether it is a lidar's."""
    return stream.type.endswith("/LaserScan")


def is_fix(stream: Stream) -> bool:
    """Whether it is a satellite receiver's."""
    return stream.type.endswith("/NavSatFix")


def validity(stream: Stream, path: str, paths: Container[str]) -> tuple[str, Any] | None:
    """The field among `paths` that says whether the one at `path` can be used, and the spec's `valid` for that."""
    if stream.type.startswith("px4_msgs/") and (flag := _PX4_FLAGS.get(path)) and flag in paths:
        return flag, flag
    if is_fix(stream) and path in ("latitude", "longitude", "altitude") and "status.status" in paths:
        return "status.status", _FIX
    return None


def add_metres(stream: Stream) -> None:
    """Give a stream of fixes the fields `east` and `north`, measured from where its recordings start."""
    latitude, longitude = (stream.fields.get(name, Field({})) for name in ("latitude", "longitude"))
    if not (is_fix(stream) and latitude.values and longitude.values):
        return
    for field, limit in ((latitude, 90), (longitude, 180)):
        if max(-field.values.low, field.values.high) > limit:
            return
    origin = round(latitude.starts.low, 6), round(longitude.starts.low, 6)

    def spans(north: Span, east: Span) -> list[Span]:
        corners = projection(origin)([east.low, east.high] * 2, [north.low] * 2 + [north.high] * 2)
        return [Span(min(axis), max(axis)) for axis in corners]

    values, starts = spans(latitude.values, longitude.values), spans(latitude.starts, longitude.starts)
    for name, *own in zip(("east", "north"), values, starts, strict=True):
        source = {"topic": stream.name, "as": name, "origin": list(origin), "valid": _FIX}
        stream.fields[name] = Field(source, own[0], own[1], invalid=latitude.invalid)
