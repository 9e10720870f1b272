"""Which stream and which of its fields most likely make the robot's state."""

import re
from typing import NamedTuple

from trajcert.errors import InputError, nearest
from trajcert.survey.facts import Field, Stream, Survey

_MOST_STATES = 8
_LARGEST = 1e30
"""A field that gets this large holds a marker such as the largest float, and no measurement."""
_TYPES = ("Odometry", "VehicleLocalPosition", "Pose", "tf link", "JointState", "table", "buffer")
"""Parts of the names of types, the likeliest first."""
_NOT_THE_ROBOT = ("rcl_interfaces/", "rosgraph_msgs/", "diagnostic_msgs/", "action_msgs/", "visualization_msgs/")
_POSITION = re.compile(r"(?:.*(?:position|translation|point|pose)[./_]|pos_?|[pt]_?)?([xyz])(?:\W.*|_m)?", re.I)
_VELOCITY = re.compile(r"(?:.*twist[./]linear[./]|v_?|vel_?)([xyz])(?:\W.*)?", re.I)
_JOINT = re.compile(r"position\[(.+)\]|field\.(position\d+)")
_BOOKKEEPING = re.compile(r"stamp|time|\bseq\b|covariance", re.I)


class Choice(NamedTuple):
    """The proposed states, by name, and those of them that say where the robot is."""

    stream: Stream
    states: dict[str, Field]
    places: list[str]


def choose(found: Survey, topic: str | None) -> Choice:
    """The states of the stream named, or else of the likeliest stream in which something moves."""
    streams = [stream for stream in found.streams if not stream.type.startswith(_NOT_THE_ROBOT)]
    choices = [choice for stream in streams if (choice := _choice(stream)).states]
    if not choices:
        problems = [f" {stream.name}: {stream.problem}" for stream in found.streams if stream.problem]
        raise InputError(f"The data has no numeric field that could be a state.{''.join(problems[:1])}")
    if topic is None:
        return min(choices, key=_rank)
    for choice in choices:
        if choice.stream.name.lstrip("/") == topic.lstrip("/"):
            return choice
    raise InputError(
        f"The data has no topic `{topic}` with numbers. {nearest(topic, [c.stream.name for c in choices])}"
    )


def _rank(choice: Choice) -> tuple[int, ...]:
    stream = choice.stream
    kind = next((rank for rank, part in enumerate(_TYPES) if part in stream.type), len(_TYPES))
    moves = any(choice.states[name].values.width for name in choice.places)
    return kind == len(_TYPES), not moves, kind, "tf: base" not in stream.name, -stream.messages


def _choice(stream: Stream) -> Choice:
    fields = {name: f for name, f in stream.fields.items() if f.values and max(-f.values.low, f.values.high) < _LARGEST}
    if stream.type == "buffer":
        return Choice(stream, fields, list(fields))
    position, speeds = _matching(_POSITION, fields, ""), {}
    if position.keys() - {"z"}:
        places = {axis: field for axis, field in position.items() if axis != "z" or axis in _moving(position, 0.02)}
        speeds = _moving(_matching(_VELOCITY, fields, "v"), 0.02)
    else:
        rest = {name: field for name, field in fields.items() if not _BOOKKEEPING.search(name)}
        places = _matching(_JOINT, fields, "") or rest
        places = _moving(places) or places
    states: dict[str, Field] = {}
    for name, field in [*places.items(), *speeds.items()][:_MOST_STATES]:
        own = field.source.get("column", "")
        states[_identifier(own if own.isidentifier() else name, states)] = field
    return Choice(stream, states, list(states)[: len(places)])


def _matching(pattern: re.Pattern[str], fields: dict[str, Field], prefix: str) -> dict[str, Field]:
    found: dict[str, Field] = {}
    for name, field in fields.items():
        if match := pattern.fullmatch(name):
            found.setdefault(prefix + match[match.lastindex or 0].lower(), field)
    return found


def _moving(fields: dict[str, Field], share: float = 0.0) -> dict[str, Field]:
    """Those whose range is more than a share of the widest."""
    widest = max((field.values.width for field in fields.values()), default=0.0)
    return {name: field for name, field in fields.items() if field.values.width > share * widest}


def _identifier(name: str, taken: dict[str, Field]) -> str:
    """A name that an inequality can use, and that no other state has."""
    name = re.sub(r"\W+", "_", name).strip("_")
    name = name if name.isidentifier() else f"s_{name}"
    while name in taken or name in ("t", "episode"):
        name += "_"
    return name
