"""A topic's type: from the bag's own definitions, else those of `message_paths`, else the standard ones."""

import re
from collections.abc import Iterator, Mapping
from functools import cache, lru_cache
from typing import Any

from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, TypesysError, get_types_from_idl, get_types_from_msg, get_typestore

from trajcert.errors import InputError
from trajcert.recordings.formats.base import Topic

Definitions = Mapping[str, str]
"""The text of .msg files, by `package/Name`."""
REMEDY = "Put the .msg files that it was recorded with in a folder, and name that in `message_paths`."
_SECTION = re.compile(r"(?m)^=+\r?\n(MSG|IDL|SRV|ACTION): *(\S+).*\n?")
_OF_ACTION = re.compile(r"(\w+)/(?:action/)?(?:msg/)?(\w+_Feedback(?:Message)?)")
_UNSUPPORTED = {"wchar": "wchar", "float128": "long double", "fixed": "fixed"}


def full_name(kind: str) -> str:
    """Such as `nav_msgs/msg/Odometry` or `nav2_msgs/action/Spin_Feedback`, however a bag shortens it."""
    if found := _OF_ACTION.fullmatch(kind):
        return "/action/".join(found.groups())
    return kind.replace("/", "/msg/") if kind.count("/") == 1 else kind


def primitives(types: Mapping[str, Any]) -> set[str]:
    """The primitive types, such as `float64`, that some messages use."""
    return {detail[0] for one in types.values() for node, detail in _elements(one) if node == Nodetype.BASE}


@lru_cache(maxsize=256)
def type_store(topic: Topic, given: tuple[tuple[str, str], ...], distribution: Stores) -> Any:
    """A type store with the topic's type and all that it is made of."""
    root = full_name(topic.type)
    if re.fullmatch(r"\w+/(srv|action)/\w+_Event", root):
        raise InputError("it holds the calls of a service, which are not read.")
    own, needed, types = False, [root], {}
    try:
        known = _parse(topic.definition, root) if topic.definition else {}
        while needed:
            if (name := needed.pop()) not in types:
                types[name], is_own = (
                    (known[name], False) if name in known else _look_up(name, dict(given), distribution)
                )
                own |= is_own
                needed += [detail for node, detail in _elements(types[name]) if node == Nodetype.NAME]
        used = primitives(types)
        if others := sorted(used & _UNSUPPORTED.keys()):
            raise InputError(f"{root} has a field of the type `{_UNSUPPORTED[others[0]]}`, which is not supported.")
        # `rosbags` cannot hash a `wstring`.
        hashed = own and re.fullmatch(r"RIHS01_\w{64}", topic.digest) and "wstring" not in used
        if hashed and _registered(types).hash_rihs01(root) != topic.digest:
            raise InputError(
                f"the definition of {root} in `message_paths` is of another version than the bag's. {REMEDY}"
            )
        # `rosbags` reads `byte` as signed, which it is only in ROS 1.
        store = _registered(types if topic.encoding == "ros1" else {n: _unsigned(t) for n, t in types.items()})
    except (TypesysError, SyntaxError) as error:
        raise InputError(f"the definition of {root} cannot be parsed: {str(error)[:200]}") from None
    store.get_msgdef = cache(store.get_msgdef)  # Asked for each part of each message.
    return store


def _registered(types: dict[str, Any]) -> Any:
    store = get_typestore(Stores.EMPTY)
    store.register(types)
    return store


@cache
def _standard(distribution: Stores) -> Any:
    return get_typestore(distribution).fielddefs


def _look_up(name: str, given: Definitions, distribution: Stores) -> tuple[Any, bool]:
    """A type's fields, and whether they come from `message_paths`."""
    package, *_, short = name.split("/") if "/" in name else ("", name)
    if f"{package}/{short}" not in given and name in _standard(distribution):
        return _standard(distribution)[name], False
    if name.endswith("_FeedbackMessage"):  # No file defines it: ROS wraps the feedback of every action so.
        goal = ("goal_id", (Nodetype.NAME, "unique_identifier_msgs/msg/UUID"))
        return ([], [goal, ("feedback", (Nodetype.NAME, name.removesuffix("Message")))]), False
    # A folder of .msg files need not be named after their package.
    text = given.get(f"{package}/{short}")
    alike = {text} if text is not None else {text for key, text in given.items() if key.endswith(f"/{short}")}
    if len(alike) == 1:
        return _parse_msg(alike.pop(), name), True
    remedy = "Name the action's .action file in `message_paths`." if name.endswith("_Feedback") else REMEDY
    raise InputError(f"the bag has no definition of {name}, and it is not a standard type. {remedy}")


def _parse(definition: str, root: str) -> dict[str, Any]:
    """The types in a bag's definition of a topic.

    For an action's topics, rosbag2 stores the whole .action file, which defines nothing of the status topic.
    """
    first, *rest = _SECTION.split(definition)
    sections = list(zip(rest[::3], rest[1::3], rest[2::3], strict=True))
    if first.strip() or not sections:
        sections.insert(0, ("IDL" if re.search(r"(?m)^\s*module\s+\w+\s*\{", first) else "MSG", root, first))
    types: dict[str, Any] = {}
    for kind, name, text in sections:
        if kind == "IDL" and (text := re.sub(r"(?m)^[ \t]*#[ \t]*include\b.*", "", text)).strip():
            types |= get_types_from_idl(text)
        elif kind == "MSG":
            types[full_name(name)] = _parse_msg(text, full_name(name))
        elif kind == "ACTION" and not root.startswith(f"{name}_"):
            return {}
        elif kind == "ACTION":  # Its parts are the goal, the result and the feedback.
            types[f"{name}_Feedback"] = _parse_msg(re.split(r"(?m)^---\s*$", text)[-1], f"{name}_Feedback")
    return types


def _parse_msg(text: str, name: str) -> Any:
    """One .msg file. `rosbags` does not know `wstring` there, so that is parsed as `string` and put back."""
    wide = re.findall(r"(?m)^[ \t]*wstring\b\S*[ \t]+(\w+)", text)
    text = re.sub(r"(?m)^[ \t]*wstring(?=[\s<\[])", "string", text)
    constants, fields = next(iter(get_types_from_msg(text, name.replace("/action/", "/msg/")).values()))
    fields = [(field, _renamed(how, "string", "wstring" if field in wide else "string")) for field, how in fields]
    return constants, [(field, _renamed(how, "char", "uint8")) for field, how in fields]  # As ROS does, for its hash.


def _unsigned(definition: Any) -> Any:
    return definition[0], [(field, _renamed(how, "byte", "uint8")) for field, how in definition[1]]


def _renamed(how: Any, old: str, new: str) -> Any:
    """A field's type with one primitive in place of another, and with a message's name in full."""
    node, detail = how
    if node == Nodetype.NAME:
        return node, full_name(detail)
    if node == Nodetype.BASE:
        return node, (new if detail[0] == old else detail[0], detail[1])
    return node, (_renamed(detail[0], old, new), detail[1])


def _elements(definition: Any) -> Iterator[tuple[Nodetype, Any]]:
    """The type of each field, or of its elements if it is an array."""
    for _, (node, detail) in definition[1]:
        yield detail[0] if node in (Nodetype.ARRAY, Nodetype.SEQUENCE) else (node, detail)
