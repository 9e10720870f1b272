"""A commented draft of a spec."""

import math
import re
import textwrap
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from typing import Any

import yaml

from trajcert.errors import count, printable
from trajcert.spec.loading import TODO
from trajcert.survey.choice import Choice
from trajcert.survey.facts import Span, Stream, Survey

REUSE = (
    "Runs that were used to draw the sets should not also carry the bound: fix the spec first, "
    "then record new runs for `trajcert synthesize`."
)
_TABLE_ANGLE = "# The heading comes from a quaternion's four columns. Check its `topic` before you use bags or a robot."
_PLAIN = re.compile(r"(?!(?:null|true|false|yes|no|on|off)$)[A-Za-z/_][A-Za-z0-9/_.]*", re.I)


def draft(name: str, found: Survey, choice: Choice, schema: str) -> str:
    """The text of a spec that lacks only its unsafe and goal sets. `schema` is where editors find the JSON Schema."""
    stream, states = choice.stream, choice.states
    domain = {state: _widened(field.values, 0.25 * field.values.width) for state, field in states.items()}
    initial = {}
    for state in choice.places:
        starts, (low, high) = states[state].starts, domain[state]
        around = _widened(starts, max(0.1 * starts.width, 0.02 * (high - low)))
        initial[state] = [max(around[0], low), min(around[1], high)]
    example = "{" + ", ".join(f"{_flow(state)}: [LOW, HIGH]" for state in choice.places[:2]) + "}"
    lines = [
        _comment(f"yaml-language-server: $schema={schema}"),
        "# A draft by `trajcert init`. Check each line, and draw the sets marked TODO.",
        *(f"# {sentence}" for sentence in REUSE.replace(": ", ":\n").split("\n")),
        *(_comment(line) for doubt in doubts(found, choice) for line in textwrap.wrap(f"Warning: {doubt}", 116)),
        f"name: {_flow(name)}",
        "property: safety   # or reach, or reach_while_avoid: those two need a goal",
        "confidence: 0.999",
        *_timing(stream),
        "",
        "# `trajcert inspect` lists the other fields. With velocities in the state, the monitor warns earlier.",
        *_frames(found, choice),
        *[_TABLE_ANGLE] * (stream.type == "table" and any("topic" in field.source for field in states.values())),
        "state:",
        *(f"  {_flow(state)}: {_flow(field.source)}" for state, field in states.items()),
        "",
        "# The range that was seen, and a quarter more on each side. It must hold the sets below.",
        "domain:",
        *(f"  {_flow(state)}: {_flow(limits)}" for state, limits in domain.items()),
        "",
        "# Around the states at which the runs started. The bound covers only runs that start here.",
        f"initial: {_flow({'box': initial})}",
        "",
        "# TODO: where the robot must never be. A set is a box, ball, polygon, inequality, map, union,",
        "# intersection, or outside.",
        f"# unsafe: {{box: {example}}}",
        "",
        "# TODO, for reach and reach_while_avoid: where it must arrive within the horizon.",
        f"# goal: {{box: {example}}}",
        *_cutting(found, stream),
    ]
    return "\n".join(lines) + "\n"


def doubts(found: Survey, choice: Choice) -> list[str]:
    """Why the draft may not fit the robot's task."""
    stream, said = choice.stream, []
    if stream.recordings < found.recordings:
        used = f"only {stream.recordings} of the {found.recordings} recordings have `{stream.name}`"
        said.append(f"{used}, and the draft is drawn from those alone")
    if stream.runs == 1:
        said.append(
            "the data is one run, so `initial` is drawn around one start, and `domain` and `horizon` fit that run "
            "alone. Draft from several runs. If this file holds many, say how to cut it, with `episodes.start` or "
            "`table.episode`"
        )
    if choice.commanded:
        said.append(
            "by their names, the states are commands or targets. A certificate on those does not cover what the robot "
            "really does: use measured signals"
        )
    if choice.left_out:
        said.append(f"the state leaves out {count(choice.left_out, 'more field')} like these. `inspect` lists them")
    return said


def unfilled(stream: Stream) -> list[str]:
    """The keys that the user must fill in before the draft can read the data."""
    return [f"table.{key}" for key, value in stream.settings.get("table", {}).items() if value is None]


def _timing(stream: Stream) -> list[str]:
    settings, longest = stream.settings, max(stream.durations, default=0.0)
    if "horizon" in settings:
        lines = [f"horizon: {_flow(settings['horizon'])}   # seconds: the buffer's runs were ended there"]
    elif longest:
        seen = f"the longest in the data took {longest:.4g}"
        lines = [f"horizon: {_flow(_up(1.1 * longest))}   # seconds from the start of a run; {seen}"]
    else:
        lines = ["# horizon: SECONDS   # TODO: from the start of a run"]
    if stream.longest_gap > 0.8:
        why = f"the data has a silence of {stream.longest_gap:.3g} s, and nothing is watched during one"
        lines.append(f"max_gap: {_flow(_up(1.5 * stream.longest_gap))}   # the default is 1 s, but {why}")
    if settings.get("time", "header") != "header":
        lines.append(f"time: {_flow(settings['time'])}")
    if "table" in settings:
        lines.append("table:")
        for key, value in settings["table"].items():
            lines.append(f"  {key}: {_flow(value)}" if value else f"  {key}: {TODO}   {_comment(stream.problem)}")
    return lines


def _frames(found: Survey, choice: Choice) -> list[str]:
    """Odometry drifts, so sets that stand still in the world belong in the map frame."""
    links = {field.source.get("in") for stream in found.streams for field in stream.fields.values()}
    if "map" not in links or "map" in choice.stream.frames:
        return []
    return [
        "# These are not in the map frame. For that, write x: {frame: base_link, in: map, field: translation.x},",
        "# and draw `domain` and `initial` again in that frame.",
    ]


def _cutting(found: Survey, chosen: Stream) -> list[str]:
    if "episodes" in chosen.settings:
        return ["", f"episodes: {_flow(chosen.settings['episodes'])}"]
    if "episode" in chosen.settings.get("table", {}):
        return []
    starts: list[Any] = ["initial_set"]
    for stream in found.streams:
        if stream.name.endswith("/_action/status"):
            starts.append({"action": stream.name.removesuffix("/_action/status")})
        elif stream.type.endswith("/Bool"):
            starts.append({"topic": stream.name})
    options = [f"# episodes: {_flow({'start': start})}" for start in starts[:6]]
    return ["", "# Each file is one run. If a file holds many, say when one starts:", *options]


def _widened(span: Span, margin: float) -> list[float]:
    """A range with a margin, rounded outward. A single value gets a margin of 1."""
    margin = max(margin if margin > 1e-30 else 1.0, 1e-9 * abs(span.low))
    return [_rounded(span.low - margin, margin, ROUND_FLOOR), _rounded(span.high + margin, margin, ROUND_CEILING)]


def _up(value: float) -> float:
    return _rounded(value, value / 10, ROUND_CEILING)


def _rounded(value: float, size: float, way: str) -> float:
    """To the first digit of `size`."""
    unit = Decimal(1).scaleb(math.floor(math.log10(size)))
    return float((Decimal(value) / unit).to_integral_value(way) * unit) + 0.0


def _flow(value: Any) -> str:
    """A value as YAML on one line. Text stays text, whatever it holds."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_flow(key)}: {_flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_flow, value)) + "]"
    if isinstance(value, str) and _PLAIN.fullmatch(value):
        return value
    style = '"' if isinstance(value, str) else None
    return yaml.safe_dump(value, default_style=style, allow_unicode=True, width=math.inf).split("\n")[0]


def _comment(text: str) -> str:
    return "# " + " ".join(printable(text).splitlines())
