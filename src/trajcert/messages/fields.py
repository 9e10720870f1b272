"""Numbers from messages, by field path. Messages of rclpy and of rosbags are read alike."""

import math
from array import array
from collections.abc import Callable, Iterator
from functools import lru_cache
from operator import attrgetter
from typing import Any

import numpy as np

from trajcert.errors import InputError, nearest
from trajcert.runs.episode import NANOSECONDS
from trajcert.spec.sources import Angle, parse_field

Getter = Callable[[Any], Any]
NUMBERS = (int, float, np.number, np.bool_)
SEQUENCES = (list, tuple, array, np.ndarray, bytes)
_NAME_LISTS = ("name", "joint_names", "names", "interface_names", "interface_groups")
_NAME_FIELDS = ("name", "child_frame_id", "key")


class AbsentError(InputError):
    """This message has no such element, though another on its topic may."""


class UnlistedError(AbsentError):
    """This message names its elements, and the wanted one is not among them. It may be from another publisher."""


class UnusableError(Exception):
    """This message itself says that a value cannot be used. The text says why, without quoting the value."""


def angle_of(kind: Angle, x: float, y: float, z: float, w: float) -> float:
    """An angle of a quaternion of any length, with roll, pitch and yaw as in REP 103. NaN for a zero quaternion."""
    square = x * x + y * y + z * z + w * w
    if not 0 < square < math.inf:
        return math.nan
    if kind == "roll":
        return math.atan2(2 * (w * x + y * z), w * w - x * x - y * y + z * z)
    if kind == "pitch":
        return math.asin(max(-1.0, min(1.0, 2 * (w * y - z * x) / square)))
    yaw = math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
    return yaw if kind == "yaw" else math.cos(yaw) if kind == "cos_yaw" else math.sin(yaw)


def stamp_of(time: Any) -> int:
    """A builtin_interfaces/Time in nanoseconds."""
    return int(time.sec) * NANOSECONDS + int(time.nanosec)


def type_name(message: Any) -> str:
    """Such as `nav_msgs/msg/Odometry`."""
    kind = type(message)
    return getattr(message, "__msgtype__", None) or f"{kind.__module__.split('.')[0]}/msg/{kind.__name__}"


def field_names(message: Any) -> list[str]:
    """The fields of a message, without its constants. Anything else has none."""
    if hasattr(message, "get_fields_and_field_types"):
        return list(message.get_fields_and_field_types())
    return [name for name in getattr(message, "__dataclass_fields__", ()) if name[0] != "_" and not name.isupper()]


def numeric_fields(message: Any) -> list[str]:
    """The paths of `numeric_items`."""
    return [path for path, _ in numeric_items(message)]


def numeric_items(message: Any, longest: int = 16, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each number in a message with its path, but not those in unnamed arrays longer than `longest`."""
    for name in field_names(message):
        value, path = getattr(message, name), prefix + name
        items = [(path, value)]
        if isinstance(value, SEQUENCES):
            keys = _keys(message, value)
            indices = range(len(value) if len(value) <= longest else 0)
            items = [(f"{path}[{key}]", item) for key, item in zip(keys or indices, value, strict=False)]
        for path, item in items:
            if isinstance(item, NUMBERS):
                yield path, item
            else:
                yield from numeric_items(item, longest, path + ".")


def compile_field(path: str, message: Any) -> Getter:
    """A function that reads `path` from messages like this one."""
    steps = parse_field(path)
    value, slots, names = message, [], []
    named = [place for place, (_, key) in enumerate(steps) if isinstance(key, str)]
    owners = [str(steps[named[0]][1]) if named and place > named[0] else "" for place in range(len(steps))]
    for (name, key), owner in zip(steps, owners, strict=True):
        if name not in field_names(value):
            raise InputError(f"No field `{path}` in {type_name(message)}. {nearest(path, numeric_fields(message))}")
        slots.append(_slot(value, name))
        parent, value = value, getattr(value, name)
        if key is not None:
            if not isinstance(value, SEQUENCES):
                raise InputError(f"`{name}` in {type_name(message)} is not an array, so `[{key}]` does not apply.")
            value = _element(parent, name, key, owner)
        names.append(_name_at(parent, name, key))
    if all(key is None for _, key in steps):
        return attrgetter(".".join(slots))

    route = list(zip(steps, names, owners, strict=True))

    def walk(value: Any) -> Any:
        for (name, key), first, owner in route:
            if first and (now := _name_at(value, name, key)) not in (first, ""):
                raise InputError(
                    f"`{name}[{key}]` was `{first}` and is now `{now}`: the order has changed, or the topic has "
                    f"another publisher. Give the element's name, like `{name}[{first}]`."
                )
            value = getattr(value, name) if key is None else _element(value, name, key, owner)
        return value

    return walk


def compile_number(path: str, angle: Angle | None, message: Any) -> Getter:
    """A function that reads a float, or an angle of a quaternion, from messages like this one."""
    get = compile_field(path, message)
    value, kind = get(message), type_name(message)
    if angle and set("xyzw") <= set(field_names(value)):
        parts = attrgetter(*(_slot(value, part) for part in "xyzw"))
        return lambda message: angle_of(angle, *parts(get(message)))
    if angle and kind.startswith("px4_msgs/") and isinstance(value, SEQUENCES) and len(value) == 4:
        return lambda message: angle_of(angle, *np.roll(get(message), -1).tolist())  # PX4 puts w first.
    if angle:
        raise InputError(f"`{path}` in {kind} is not a quaternion, so `as: {angle}` does not apply.")
    if isinstance(value, float):
        return get
    if isinstance(value, NUMBERS):
        return lambda message: float(get(message))
    if isinstance(value, bytes) and len(value) == 1:  # rclpy's `byte`.
        return lambda message: float(get(message)[0])
    below = [field for field in numeric_fields(message) if field.startswith((path + ".", path + "["))]
    hint = " For an angle, add `as: yaw`." if f"{path}.w" in below else ""
    raise InputError(f"`{path}` in {kind} is not a number. {nearest(path, below or numeric_fields(message))}{hint}")


def _slot(message: Any, name: str) -> str:
    """Where a field is kept. rclpy wraps each in a property, which takes several times as long to read."""
    return f"_{name}" if f"_{name}" in getattr(message, "__slots__", ()) else name


def _keys(parent: Any, items: Any) -> list[str]:
    """The name of each element of an array: from a field of its own, or from a list beside the array."""
    if isinstance(items, (list, tuple)) and items:  # The other kinds of array hold only numbers.
        for field in _NAME_FIELDS:
            if isinstance(getattr(items[0], field, None), str):
                return [getattr(item, field) for item in items]
    return _names_beside(parent, items)


def _names_beside(parent: Any, items: Any) -> list[str]:
    for field in _NAME_LISTS:
        names = getattr(parent, field, None)
        if isinstance(names, list) and len(names) == len(items):
            return names
    return []


def _name_at(parent: Any, name: str, key: str | int | None) -> str:
    """The name of the element at an index, if a list beside the array gives one, as it does for joints."""
    if not isinstance(key, int):
        return ""
    keys = _names_beside(parent, getattr(parent, name))
    return keys[key] if -len(keys) <= key < len(keys) else ""


def _element(parent: Any, name: str, key: str | int, owner: str) -> Any:
    """An array element by index or name.

    `owner` is the named element that contains `parent`, if any. A message that has it is from the right publisher, so a
    missing element is then an `AbsentError` and not an `UnlistedError`.
    """
    items = getattr(parent, name)
    if isinstance(key, int):
        if not -len(items) <= key < len(items):
            raise AbsentError(f"`{name}` has {len(items)} elements, so there is no `[{key}]`.")
        return items[key]
    keys = _keys(parent, items)
    if key not in keys:
        listed = keys or next((own for field in _NAME_LISTS if (own := getattr(parent, field, None))), [])
        if listed and key not in listed:
            if owner:
                raise AbsentError(f"in `{owner}`, {_unlisted(name, key, tuple(listed))}")
            raise UnlistedError(_unlisted(name, key, tuple(listed)))
        raise AbsentError(f"`{name}` has no element named `{key}`. Its {len(items)} elements have no names.")
    return items[keys.index(key)]


@lru_cache(256)  # Another publisher's messages may come as often as ours, and the search is slow.
def _unlisted(name: str, key: str, listed: tuple[str, ...]) -> str:
    return f"`{name}` has no element named `{key}`. {nearest(key, listed)}"
