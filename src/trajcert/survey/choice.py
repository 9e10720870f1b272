"""A draft's states: the stream and fields that most likely make them, and their ranges, with a margin."""

import math
import re
from collections.abc import Callable, Container
from dataclasses import replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from functools import partial
from itertools import takewhile
from typing import NamedTuple

from trajcert import limits
from trajcert.errors import InputError, nearest
from trajcert.survey import names
from trajcert.survey.facts import CLEARANCE, Field, Range, Stream, Survey, is_fix, is_scan
from trajcert.survey.markers import misshapen

_MOST_JOINTS, _MOST_OTHERS = 32, 8
LARGEST = 1e30
"""A value this large is a sentinel, such as the largest float, and not a measurement."""
_TYPES = (
    *("vehiclelocalposition", "/xkf1", "/nkf1", "/ekf1", "localpositionned"),
    *("odometry", "pose", "tf link", "navsatfix", "jointstate", "table", "buffer"),
)
"""Parts of the names of types, in lower case and without underscores, the likeliest first."""
_NOT_THE_ROBOT = (
    "rcl_interfaces/",
    "rosgraph_msgs/",
    "diagnostic_msgs/",
    "action_msgs/",
    "visualization_msgs/",
    "nav_msgs/msg/OccupancyGrid",
    "nav2_msgs/msg/Costmap",
)
_WRAPS = 6.0
"""A yaw whose range is this wide, in radians, has most likely jumped between pi and -pi."""

Fields = dict[str, Field]


class Choice(NamedTuple):
    """The proposed states, by name, and those of them that say where the robot is."""

    stream: Stream
    states: Fields
    places: list[str]
    commanded: bool = False
    """Whether the states are commands or targets, for want of measurements."""
    left_out: int = 0
    """How many more fields were as likely as those taken."""


def choose(found: Survey, topic: str | None) -> Choice:
    """The states of the stream named, or else of the likeliest stream in which something moves."""
    streams = [stream for stream in found.streams if not stream.type.startswith(_NOT_THE_ROBOT)]
    streams = streams if topic else _with_keys_joined(streams)
    choices = [choice for stream in streams if (choice := _choice(stream)).states]
    if not choices:
        problems = [f" {stream.name}: {stream.problem}" for stream in found.streams if stream.problem]
        problems[:0] = [f" It seems that {shape}." for shape in map(misshapen, found.streams) if shape]
        raise InputError(f"The data has no numeric field that could be a state.{''.join(problems[:1])}")
    if topic is None:
        return min(choices, key=_rank)
    for choice in choices:
        if choice.stream.name.lstrip("/") == topic.lstrip("/") or topic in map(str, choice.stream.where.values()):
            return choice
    raise InputError(
        f"The data has no topic `{topic}` with numbers. {nearest(topic, [c.stream.name for c in choices])}"
    )


def _with_keys_joined(streams: list[Stream]) -> list[Stream]:
    """The keys of a table as one stream, though each has times of its own. Keys that are seldom given are left out."""
    keyed = [stream for stream in streams if stream.keyed]
    if not keyed:
        return streams
    most = max(keyed, key=lambda stream: stream.messages)
    alike = [s for s in keyed if (s.where, s.runs) == (most.where, most.runs) and 10 * s.messages >= most.messages]
    joined = replace(
        most,
        name=", ".join(stream.name for stream in alike),
        fields={name: field for stream in alike for name, field in stream.fields.items()},
        longest_gap=max(stream.longest_gap for stream in alike),
    )
    return [joined, *(stream for stream in streams if not stream.keyed)]


def _rank(choice: Choice) -> tuple[int, ...]:
    stream = choice.stream
    plain = stream.type.lower().replace("_", "")
    kind = next((rank for rank, part in enumerate(_TYPES) if part in plain), len(_TYPES))
    moves = any(choice.states[name].values.width for name in choice.places)
    placed = kind < len(_TYPES) or "x" in choice.places
    simulated = "groundtruth" in stream.name  # PX4's simulator logs it, and no real drone has it.
    base = "tf: base" in stream.name
    return (
        bool(stream.action),  # Feedback says nothing between goals.
        choice.commanded,
        stream.held,
        not placed,
        not moves,
        kind,
        simulated,
        "x" not in choice.places,
        not base,
        stream.type != "table" and any(stream.where.values()),  # A sensor's first instance is 0.
        -stream.messages,
    )


def _choice(stream: Stream) -> Choice:
    fields = {name: f for name, f in stream.fields.items() if f.values and max(-f.values.low, f.values.high) < LARGEST}
    if stream.type == "buffer":
        return Choice(stream, fields, list(fields))
    if is_scan(stream) or is_fix(stream):
        names_of = {CLEARANCE: "clearance", "east": "east", "north": "north"}
        read = {state: fields[name] for name, state in names_of.items() if name in fields}
        return Choice(stream, read, list(read))
    bare = {name: stream.name for name in ("data", "value") if stream.type != "table"}  # Its topic says what it is.
    fields = {name: field for name, field in fields.items() if not names.is_bookkeeping(bare.get(name, name))}
    measured = {
        name: field
        for name, field in fields.items()
        if not (_commanded(name, field) or names.is_mode(name) or names.is_running(name))
    }
    places, others, most = _likeliest(measured or fields)
    chosen = [*list(places.items())[:most], *others.items()]
    if stream.type == "table":
        chosen += _other_columns(fields, [field for _, field in chosen])
    states: Fields = {}
    for name, field in chosen[: limits.STATES]:
        own = field.source.get("column")
        states[identifier(own if isinstance(own, str) and own.isidentifier() else name, states)] = field
    taken = min(len(places), most)
    more = len(chosen) - len(states) if stream.type == "table" else len(places) - taken
    return Choice(stream, states, list(states)[:taken], not measured, more)


def _other_columns(fields: Fields, taken: list[Field]) -> list[tuple[str, Field]]:
    """The other columns that change and are whole: first the measurements, then commands and modes as inputs."""
    yaws = {name.removesuffix(" as yaw") for name, field in fields.items() if "as" in field.source}
    others = []
    for name, field in _moving(fields).items():
        is_angle = "as" in field.source or name[:-1].rstrip("./_") in yaws
        if not (is_angle or field.not_finite or names.is_running(name) or any(field is own for own in taken)):
            skip = names.skip_for(name)
            others.append((name, replace(field, source=field.source | {"skip": skip}) if skip else field))
    return sorted(others, key=lambda other: "skip" in other[1].source)


def unused(found: Survey, choice: Choice) -> dict[str, list[str]]:
    """For each reason, the columns of a table that are no states. The fields of topics are too many to list."""
    used = {field.source.get("column") for field in choice.states.values()}
    reasons = {"holds no numbers": list(found.texts)} if found.texts else {}
    tables = [stream for stream in found.streams if stream.type == "table" and stream.where == choice.stream.where]
    for name, field in {name: field for stream in tables for name, field in stream.fields.items()}.items():
        if "column" in field.source and field.source["column"] not in used:
            causes = {
                names.GIVES_AWAY: names.is_verdict(name),
                names.COUNTS: names.is_bookkeeping(name),
                names.MARKS: names.is_running(name),
                "does not change": not field.values.width,
                "has blanks, or values that are not numbers": field.not_finite or name not in choice.stream.fields,
                "is part of an angle, holds a sentinel or is past the limit": True,
            }
            reasons.setdefault(next(why for why, holds in causes.items() if holds), []).append(name)
    return reasons


def _commanded(name: str, field: Field) -> bool:
    """By its topic and its own name. A joint may be called anything."""
    return names.is_commanded(f"{field.source.get('topic', '')} {'' if names.joint(name) else name}")


def _likeliest(fields: Fields) -> tuple[Fields, Fields, int]:
    """The fields that say where the robot is, its heading and speeds, and how many of the first to take."""
    position, speed_axis = _vector(names.position_axis, fields), names.velocity_axis
    if not position and {"x", "y"} <= (compass := _vector(partial(names.compass_axis, "p"), fields)).keys():
        position, speed_axis = compass, partial(names.compass_axis, "v")
    # A drone with no position fix still knows its height.
    if position.keys() - {"z"} or any("valid" in fields[name].source for name in position.values()):
        axes = {axis: fields[name] for axis, name in position.items()}
        places = {axis: field for axis, field in axes.items() if axis != "z" or axis in _moving(axes, 0.02)} or axes
        beside = next(iter(position.values()))
        speeds = {f"v{axis}": fields[name] for axis, name in _vector(speed_axis, fields, beside).items()}
        return places, _heading(fields, beside) | _moving(speeds, 0.02), len(places)
    if joints := {joint.lower(): field for name, field in fields.items() if (joint := names.joint(name))}:
        return _moving(joints) or joints, {}, _MOST_JOINTS
    measured = {name: field for name, field in fields.items() if names.is_measured(name)}
    return _moving(measured) or _moving(fields) or fields, {}, _MOST_OTHERS


def _vector(axis_of: Callable[[str], names.Axis | None], fields: Fields, beside: str = "") -> dict[str, str]:
    """The field for each axis of one vector: the one named most like `beside`, else the first that moves."""
    vectors: dict[tuple[str, ...], dict[str, str]] = {}
    for name in fields:
        if axis := axis_of(name):
            vectors.setdefault(axis[0], {}).setdefault(axis[1], name)

    def merit(vector: dict[str, str]) -> tuple[int, ...]:
        first = next(iter(vector.values()))
        moves = any(fields[name].values.width for name in vector.values())
        return _shared(first, beside), len(vector) > 1, moves, names.is_measured(first)

    return max(vectors.values(), key=merit, default={})


def _heading(fields: Fields, beside: str) -> Fields:
    """The heading that goes with a position, if it changes. One that wraps round becomes its cosine and sine."""
    found = [name for name in fields if names.is_heading(name)]
    field = fields[max(found, key=lambda name: _shared(name, beside))] if found else Field({})
    if field.values.width > _WRAPS and "as" in field.source:
        return {part: Field(field.source | {"as": part}, Range(-1.0, 1.0)) for part in ("cos_yaw", "sin_yaw")}
    return _moving({"heading": field})


def _shared(name: str, other: str) -> int:
    """How many words two names have in common at their start."""
    return len(list(takewhile(bool, map(str.__eq__, names.words(name), names.words(other)))))


def _moving(fields: Fields, share: float = 0.0) -> Fields:
    """Those whose range is more than a share of the widest."""
    widest = max((field.values.width for field in fields.values()), default=0.0)
    return {name: field for name, field in fields.items() if field.values.width > share * widest}


def identifier(name: str, taken: Container[str]) -> str:
    """A name that an inequality can use, and that no other state has."""
    name = re.sub(r"\W+", "_", name).strip("_")
    name = name if name.isidentifier() else f"column_{name}" if name.isdigit() else f"s_{name}"
    while name in taken or name in ("t", "episode"):
        name += "_"
    return name


def domain_of(choice: Choice) -> dict[str, list[float]]:
    """The range of each state, and a quarter more on each side."""
    return {name: _widened(field.values, 0.25 * field.values.width) for name, field in choice.states.items()}


def initial_box(choice: Choice, starts: dict[str, Range]) -> dict[str, list[float]]:
    """A box around the `starts` of the states that say where the robot is."""
    box, limits = {}, domain_of(choice)
    for name in choice.places:
        low, high = limits[name]
        around = _widened(starts[name], max(0.1 * starts[name].width, 0.02 * (high - low)))
        box[name] = [max(around[0], low), min(around[1], high)]
    return box


def horizon_for(longest: float) -> float:
    """A tenth more than the longest run; zero if its length is not known."""
    return round_up(1.1 * longest) if longest else 0.0


def max_gap_for(longest_gap: float) -> float | None:
    """None where the default is long enough."""
    return round_up(1.5 * longest_gap) if longest_gap > 0.8 else None


def _widened(span: Range, margin: float) -> list[float]:
    """A range with a margin, rounded outward. A single value gets a margin of 1."""
    margin = max(margin if margin > 1e-30 else 1.0, 1e-9 * abs(span.low))
    return [_rounded(span.low - margin, margin, ROUND_FLOOR), _rounded(span.high + margin, margin, ROUND_CEILING)]


def round_up(value: float) -> float:
    """To two digits."""
    return _rounded(value, value / 10, ROUND_CEILING)


def _rounded(value: float, size: float, way: str) -> float:
    """To the first digit of `size`."""
    unit = Decimal(1).scaleb(math.floor(math.log10(size)))
    return float((Decimal(value) / unit).to_integral_value(way) * unit) + 0.0
