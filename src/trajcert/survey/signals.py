"""The signals that an alarm could watch, by their names and the data's structure. No value decides anything here."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Any

from trajcert import limits
from trajcert.errors import InputError, nearest
from trajcert.survey import names
from trajcert.survey.choice import choose, identifier
from trajcert.survey.facts import CLEARANCE, Range, Stream, Survey, is_fix, is_scan
from trajcert.survey.names import COUNTS, GIVES_AWAY, MARKS

_SENSORS = re.compile(
    r"/(Odometry|JointState|Imu|(Pose|Twist|Wrench)\w*|Float(32|64)\w*|LaserScan|Range|FluidPressure)$"
)
_NAME_THEM = (
    "Name the signals that the robot needs with `--state`, which takes patterns such as 'joint_*'. "
    "`trajcert inspect` lists them."
)
DEGREES = ("latitude", "longitude")
"""The fields of a fix that are read only to place its origin."""


@dataclass(frozen=True)
class Signal:
    """A column or a field."""

    title: str
    """What the user calls it."""
    state: str
    source: dict[str, Any]
    remark: str = ""
    """Why it is an input."""
    further: bool = False
    """Whether it comes apart from the main signals, so that it may go silent by itself."""
    asked: bool = False

    def as_input(self, remark: str, skip: Any = "all") -> "Signal":
        """The signal as one that some checks, or all, do not watch."""
        return replace(self, source=self.source | {"skip": skip}, remark=remark)


def main_stream(found: Survey) -> Stream:
    """The stream that most likely says what the robot does. A topic does not lose that place by dying in some run."""
    streams = [
        replace(stream, fields={name: replace(field, values=Range(0, 1)) for name, field in stream.fields.items()})
        for stream in found.streams
    ]
    most = max((stream.messages for stream in streams if stream.type == "table"), default=0)
    dense = [stream for stream in streams if stream.type != "table" or 10 * stream.messages >= most]
    whole = [s if s.type in ("table", "buffer") else replace(s, messages=s.most_messages * s.recordings) for s in dense]
    main = choose(replace(found, streams=whole), None).stream
    return next((own for own, as_whole in zip(dense, whole, strict=True) if as_whole is main), main)


def candidates(
    found: Survey, main: Stream, settings: dict[str, Any], asked: Sequence[str], patchy: bool = False
) -> tuple[list[Signal], dict[str, str]]:
    """The signals to try, and the reason for each title that is left out. `asked` has names or patterns of titles.

    A signal is left out as seldom only if it is so in every run, since then the warm-up alone would say the same.
    One that only some runs have is refused, unless the caller takes `patchy` signals.
    """
    offers: dict[str, tuple[Signal, str]] = {}
    having, seldom = Counter[str](), defaultdict[str, set[bool]](set)
    for stream in sorted(found.streams, key=lambda stream: stream.name != main.name and stream.type != "table"):
        for name in stream.fields:
            for signal in _signals(stream, name, main):
                having[signal.title] += stream.recordings
                seldom[signal.title] |= stream.seldom if signal.further or stream.type == "table" else {False}
                offers.setdefault(signal.title, (signal, _objection(stream, name, main, settings)))
    ordered = list(offers.values())
    if main.type == "table":  # Blank cells regroup the columns, and must not reorder them.
        places = {name: field.position for stream in found.streams for name, field in stream.fields.items()}
        ordered.sort(key=lambda offer: places.get(offer[0].title) or 0)
    wanted = _wanted([signal for signal, _ in ordered], asked, {s.title for s, why in ordered if why == GIVES_AWAY})
    label = (settings.get("outcome") or {}).get("column")
    for name, error in {} if patchy else found.spoilt.items():
        is_asked = not asked or any(_fits(name, own) for own in asked)
        if is_asked and name != label and not names.is_bookkeeping(name):
            raise InputError(f"{error} Leaving the column out would hide runs in which a sensor failed. {_NAME_THEM}")
    left_out = dict.fromkeys(found.texts, "holds no numbers")
    signals: dict[str, Signal] = {}
    for signal, why in ordered:
        if asked:
            why = "" if signal.title in wanted else "was not named with --state"
        elif not why and seldom[signal.title] == {True}:
            why = "is seldom given" if main.type == "table" else "is seldom published"
        elif not (why or patchy) and (True in seldom[signal.title] or having[signal.title] < main.recordings):
            raise InputError(
                f"`{signal.title}` is missing or all but silent in some runs, and not in others. Leaving it out for "
                f"that would hide runs in which a sensor failed. {_NAME_THEM}"
            )
        if why:
            left_out[signal.title] = why
        else:
            left_out.pop(signal.title, None)  # It may be blank in some table.
            state = identifier(signal.state, signals)
            signals[state] = replace(signal, state=state, asked=bool(asked))
    if len(signals) > limits.STATES:
        raise InputError(
            f"The data has {len(signals):,} signals, and the limit is {limits.STATES} states. Choose some with "
            "`--state`, which takes patterns such as 'joint_*'. `trajcert inspect` lists them."
        )
    return list(signals.values()), left_out


def titles(found: Survey, main: Stream) -> set[str]:
    """The titles of all the signals that some data has."""
    streams = [stream for stream in found.streams if stream.messages or stream.type == "buffer"]
    return {signal.title for stream in streams for name in stream.fields for signal in _signals(stream, name, main)}


def _wanted(signals: list[Signal], asked: Sequence[str], labels: set[str]) -> set[str]:
    """The titles that the user named. A pattern passes over the labels."""
    wanted = set()
    for name in asked:
        named = {s.title for s in signals if name.lstrip("/") in (s.title.lstrip("/"), s.state)}
        if named & labels:
            raise InputError(f"--state: `{name}` {GIVES_AWAY}, so it cannot be a state. Leave it out.")
        named = named or {s.title for s in signals if _fits(s.title, name)} - labels
        if not named:
            raise InputError(f"--state: the data has no signal `{name}`. {nearest(name, [s.title for s in signals])}")
        wanted |= named
    return wanted


def _fits(title: str, pattern: str) -> bool:
    return fnmatchcase(title.lstrip("/"), pattern.lstrip("/").replace("[", "[[]"))


def _signals(stream: Stream, name: str, main: Stream) -> list[Signal]:
    """A field as one signal, or a yaw as its cosine and sine, since those do not jump."""
    source, is_column = stream.source(name), stream.type in ("table", "buffer")
    if stream.type == "buffer":
        return [Signal(name, name, source)]
    further = stream.name != main.name
    title = name if is_column else f"{stream.name}.{name}"
    if stream.where and stream.where != main.where:
        title += " where " + ", ".join(f"{key} = {value}" for key, value in stream.where.items())
    prefix = f"{stream.name}_" * (further and not is_column)
    if source.get("as") == "yaw":
        return [
            Signal(title.removesuffix("yaw") + part, prefix + part, source | {"as": part}, further=further)
            for part in ("cos_yaw", "sin_yaw")
        ]
    signal = Signal(title, prefix + _short(stream, name), source, further=further)
    called = stream.name if names.joint(name) and not is_column else title.removesuffix(".data")
    if not (skip := names.skip_for(called)):
        return [signal]
    remark = "a command" if names.is_commanded(called) else "a mode"
    if further and not is_column:  # A controller may publish only while it drives.
        return [replace(signal, source=source | {"hold": True}, remark=remark)]
    return [signal.as_input(remark if skip == "all" else "an action, watched too", skip)]


def _short(stream: Stream, name: str) -> str:
    if stream.type == "table":
        return str(stream.fields[name].source["column"]).removeprefix("observation.")
    if axis := names.position_axis(name):
        return axis[1]
    if axis := names.velocity_axis(name):
        return f"v{axis[1]}"
    return "clearance" if name == CLEARANCE else re.sub(r"^((pose|twist|wrench)\.)+", "", name)


def _objection(stream: Stream, name: str, main: Stream, settings: dict[str, Any]) -> str:
    """Why a field is no state unless the user names it."""
    source, is_table = stream.fields[name].source, stream.type == "table"
    own = stream.name if name in ("data", "value") and not is_table else name
    label, start = settings.get("outcome") or {}, settings.get("episodes", {}).get("start")
    if (names.is_verdict(own) and not names.joint(name)) or (label and _reads(label, source)):
        return GIVES_AWAY
    if stream.type == "buffer":
        return ""
    if isinstance(start, dict) and (_reads(start, source) or start.get("field", "") == source.get("column")):
        return MARKS
    if "covariance" in name:
        return "is a covariance"
    if names.is_bookkeeping(own):
        return COUNTS
    if is_table != (main.type == "table") or stream.where != main.where:
        return "is in rows or files of another kind"
    if is_table:
        return "is worked out from other columns" if "as" in source else ""
    return _of_a_topic(stream, name, main)


def _reads(marker: dict[str, Any], source: dict[str, Any]) -> bool:
    if "column" in marker and marker["column"] == source.get("column"):
        return True
    return (marker.get("topic", ""), marker.get("field", "data")) == (source.get("topic"), source.get("field"))


def _of_a_topic(stream: Stream, name: str, main: Stream) -> str:
    is_usual = _SENSORS.search(stream.type) and stream.settings.get("time") == main.settings.get("time")
    if stream.name != main.name and not is_usual:
        return "is not of a usual type for a sensor or a command"
    if is_scan(stream) or is_fix(stream):
        return "" if name in (CLEARANCE, "east", "north", *DEGREES) else "is a detail of its message"
    if any(f"{part} as yaw" in stream.fields for part in (name[:-2], name[:-3])):
        return "is part of a quaternion, whose yaw is taken"
    if stream.type.startswith("px4_msgs/") and "x" in stream.fields:
        return "" if re.fullmatch(r"[va]?[xyz]", name) else "is a detail of its message"
    if stream.type.startswith("ardupilot/") and "PN" in stream.fields:  # Its `Yaw` jumps from 360 to 0.
        return "" if re.fullmatch(r"[PV][NED]|Roll|Pitch", name) else "is a detail of its message"
    return "is a detail of its message" if name.startswith("layout.") else ""
