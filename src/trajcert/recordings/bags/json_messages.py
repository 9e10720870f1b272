"""Messages from JSON and from data like it, with stamps and transforms where ROS has them."""

import json
import math
import re
from functools import lru_cache
from types import SimpleNamespace
from typing import Any

from trajcert.errors import InputError
from trajcert.recordings.formats.base import message_class

STAMPS = ({"sec", "nsec"}, {"sec", "nanosec"}, {"secs", "nsecs"}, {"seconds", "nanos"})
_Stamp = message_class("a time stamp", ())


def decode_json(kind: str, data: bytes) -> Any:
    """A message of the type `kind`. One that is a bare number or a list has it in the field `data`."""
    try:
        content = json.loads(data, parse_int=lambda digits: int(digits) if len(digits) < 21 else float(digits))
        return as_message(content if isinstance(content, dict) else {"data": content}, kind or "a JSON message")
    except (ValueError, RecursionError) as error:
        raise InputError(f"a message is not valid JSON: {error}. The file is damaged.") from None


def as_message(value: Any, kind: str) -> Any:
    """Dictionaries as messages of the type `kind`, at any depth."""
    if isinstance(value, list):
        return [as_message(item, kind) for item in value]
    if not isinstance(value, dict):
        return math.nan if value is None else value  # JSON has no NaN, so writers put null.
    if value.keys() in STAMPS and all(type(part) in (int, float) and part % 1 == 0 for part in value.values()):
        fraction, seconds = (int(value[key]) for key in sorted(value))
        return _Stamp(sec=seconds, nanosec=fraction)
    names = _field_names(tuple(value))
    fields = {name: as_message(item, kind) for name, item in zip(names, value.values(), strict=True)}
    return message_class(kind, names, tuple(map(_shape, fields.values())))(**fields, **_as_in_ros(fields))


@lru_cache(maxsize=1024)
def _field_names(keys: tuple[str, ...]) -> tuple[str, ...]:
    """The keys, with `_` for characters that a field path cannot contain, unless two would then be the same."""
    names = tuple(re.sub(r"\W|^(?=\d)", "_", key) for key in keys)
    return names if len(set(names)) == len(names) else keys


def _shape(value: Any) -> object:
    if not isinstance(value, list):
        return float if isinstance(value, int) else type(value)
    shapes = tuple(map(_shape, value))
    return frozenset(shapes) if len(set(shapes)) < 2 else shapes


def _as_in_ros(fields: dict[str, Any]) -> dict[str, Any]:
    """The attributes that a ROS message would have for a Foxglove message's stamp, frame and transform."""
    if "header" in fields:
        return {}
    stamp, frame = fields.get("timestamp"), fields.get("frame_id", fields.get("parent_frame_id"))
    if not isinstance(stamp, _Stamp) and not isinstance(frame, str):
        return {}
    header = SimpleNamespace(
        stamp=stamp if isinstance(stamp, _Stamp) else _Stamp(sec=0, nanosec=0),
        frame_id=frame if isinstance(frame, str) else "",
    )
    added: dict[str, Any] = {"header": header}
    if {"parent_frame_id", "child_frame_id", "translation", "rotation"} <= fields.keys():
        pose = {part: fields[part] for part in ("translation", "rotation")}
        added["transform"] = message_class("a transform", tuple(pose), tuple(map(_shape, pose.values())))(**pose)
        added["transforms"] = [SimpleNamespace(child_frame_id=fields["child_frame_id"], **added)]
    return {name: value for name, value in added.items() if name not in fields}
