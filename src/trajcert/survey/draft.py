"""A commented draft of a spec."""

import math
import re
import textwrap
from typing import Any

import yaml

from trajcert.errors import InputError, count, printable
from trajcert.spec.feedback import SUFFIX
from trajcert.spec.loading import TODO
from trajcert.spec.sources import describe_where
from trajcert.survey.choice import Choice, domain_of, identifier, max_gap_for, unused
from trajcert.survey.cuts import Cut, triggers
from trajcert.survey.facts import CLEARANCE, Stream, Survey, is_fix
from trajcert.survey.markers import find_outcome, misshapen

REUSE = (
    "Runs that were used to draw the sets should not also count toward the risk bound: finish the spec first, "
    "then record new runs for `trajcert synthesize`."
)
_TABLE_ANGLE = "# The heading comes from a quaternion's four columns. Check its `topic` before you use bags or a robot."
_ULOG_TOPICS = (
    "# For the live drone, name the topics as `ros2 topic list` does (/fmu/out/...). ULogs read with those too."
)
_PLAIN = re.compile(r"(?!(?:null|true|false|yes|no|on|off)$)[A-Za-z/_][A-Za-z0-9/_.]*", re.I)


def draft(name: str, found: Survey, choice: Choice, cut: Cut, schema: str) -> str:
    """The text of a spec that lacks only its unsafe and goal sets. `schema` is where editors find the JSON Schema."""
    stream, states = choice.stream, choice.states
    example = "{" + ", ".join(f"{flow(state)}: [LOW, HIGH]" for state in choice.places[:2]) + "}"
    lines = [
        comment(f"yaml-language-server: $schema={schema}"),
        "# A draft by `trajcert init`. Check each line, and draw the sets marked TODO.",
        *(f"# {sentence}" for sentence in REUSE.replace(": ", ":\n").split("\n")),
        *(line for doubt in doubts(found, choice, cut) for line in paragraph(f"Warning: {doubt}")),
        f"name: {flow(name)}",
        "property: safety   # or reach, or reach_while_avoid: those two need a goal",
        "confidence: 0.999",
        *_timing(stream, cut),
        *(f"outcome: {flow(label)}   # a run succeeded if this is ever true" for label in _outcome(found, stream)),
        "",
        "# `trajcert inspect` lists the other fields. With velocities in the state, the monitor warns earlier.",
        *_frames(found, choice),
        *[_TABLE_ANGLE] * (stream.type == "table" and any("topic" in field.source for field in states.values())),
        *[_ULOG_TOPICS] * (stream.type.startswith("px4_msgs/") and "fmu/" not in stream.name),
        "state:",
        *(f"  {flow(state)}: {flow(field.source)}" for state, field in states.items()),
        *(f"  {line}" for sentence in left_out(unused(found, choice)) for line in paragraph(sentence)),
        *_further_states(found, choice, cut),
        "",
        "# The range that was seen, and a quarter more on each side. It must contain the sets below.",
        "domain:",
        *(f"  {flow(state)}: {flow(limits)}" for state, limits in domain_of(choice).items()),
        "",
        "# Around the states at which the runs started. The bound covers only runs that start here.",
        f"initial: {flow({'box': cut.initial})}",
        "",
        "# TODO: where the robot must never be. A set is a box, ball, polygon, inequality, map, union,",
        "# intersection, or outside.",
        f"# unsafe: {{box: {example}}}",
        "",
        "# TODO, for reach and reach_while_avoid: where it must arrive within the horizon.",
        f"# goal: {{box: {example}}}",
        *_cutting(found, stream, cut),
    ]
    return "\n".join(lines) + "\n"


def doubts(found: Survey, choice: Choice, cut: Cut) -> list[str]:
    """Why the draft may not fit the robot's task."""
    stream, said = choice.stream, []
    if stream.recordings < found.recordings:
        used = f"only {stream.recordings} of the {found.recordings} recordings have `{stream.name}`"
        said.append(f"{used}, and the draft is drawn from those alone")
    if cut.runs == 1:
        said.append(
            "the data is one run, so `initial` is drawn around one start, and `domain` and `horizon` fit that run "
            "alone. Draft from several runs. If this file holds many, say how to cut it, with `episodes.start` or "
            "`table.episode`"
        )
    if cut.episodes.get("start", "initial_set") == "initial_set" and stream.type != "table":
        said.append(
            "live, a run will start whenever the robot is in `initial`, so a robot that is parked there can fail at "
            "each horizon. If yours waits there, set `episodes.start` to `departure`, a topic or an action"
        )
    if stream.doubt:
        said.append(stream.doubt)
    said += filter(None, [tag_doubt(stream), rate_doubt(stream), misshapen(stream)])
    if choice.commanded:
        said.append(
            "by their names, the states are commands or targets. A certificate on those does not cover what the robot "
            "really does: use measured signals"
        )
    if choice.left_out:
        said.append(f"the state leaves out {count(choice.left_out, 'more field')} like these. `inspect` lists them")
    return said


def left_out(reasons: dict[str, list[str]], most: int | None = None) -> list[str]:
    """A sentence for each reason to leave signals out."""
    return [f"Left out, since it {why}: {listed(titles, most)}." for why, titles in reasons.items()]


def listed(titles: list[str], most: int | None = None) -> str:
    """At most so many names, and how many more there are."""
    more = len(titles) - len(titles[:most])
    return ", ".join(titles[:most]) + f", and {more:,} more that the spec lists" * bool(more)


def _outcome(found: Survey, stream: Stream) -> list[dict[str, Any]]:
    try:
        return list(filter(None, [stream.settings.get("outcome") or find_outcome(found)]))
    except InputError:  # Only the user knows which value is a success. The column is listed as left out.
        return []


def tag_doubt(stream: Stream) -> str:
    """Which rows the states take, if the table has several kinds."""
    if not stream.where:
        return ""
    if stream.type != "table":
        return f"the states take the `{stream.name}` with {describe_where(stream.where)}. `inspect` lists any others"
    return (
        f"{stream.tagged} tags rows of different kinds, and the states take those with "
        f"{describe_where(stream.where)}. `inspect` lists the others. If each kind is a run of its own, remove "
        "`where` and name the column in `table.episode`"
    )


def rate_doubt(stream: Stream) -> str:
    """What it means that a row counts as a second, if one does."""
    if not stream.counted or stream.rate_from:
        return ""
    return (
        "the data has no time and states no single rate, so one row counts as one second, and all times are rows. "
        "Before monitoring live, set `table.rate` in the spec to the rows in a second, remove `max_gap`, and run "
        "`trajcert synthesize`"
    )


def rate_origin(stream: Stream) -> str:
    """Where the rate is from, if the file states it."""
    return (
        f"Rows are timed at {stream.counted:g} a second, by the file's `{stream.rate_from}`."
        if stream.rate_from
        else ""
    )


def unfilled(stream: Stream) -> list[str]:
    """The keys that the user must fill in before the draft can read the data."""
    return [f"table.{key}" for key, value in stream.settings.get("table", {}).items() if value is None]


def _timing(stream: Stream, cut: Cut) -> list[str]:
    settings, longest = stream.settings, cut.longest
    if "horizon" in settings:
        lines = [f"horizon: {flow(settings['horizon'])}   # seconds: the buffer's runs were ended there"]
    elif longest:
        seen = f"the longest in the data took {longest:.4g}"
        lines = [f"horizon: {flow(cut.horizon)}   # seconds from the start of a run; {seen}"]
    else:
        lines = ["# horizon: SECONDS   # TODO: from the start of a run"]
    if gap := max_gap_for(cut.longest_gap):
        why = f"the data has a gap of {cut.longest_gap:.3g} s. The robot is not monitored during a gap"
        lines.append(f"max_gap: {flow(gap)}   # the default is 1 s, but {why}")
    if settings.get("time", "header") != "header":
        lines.append(f"time: {flow(settings['time'])}")
    if "tf" in settings:
        lines.append(f"tf: {flow(settings['tf'])}")
    if "table" in settings:
        lines += [*paragraph(rate_origin(stream)), "table:"]
        for key, value in settings["table"].items():
            lines.append(f"  {key}: {flow(value)}" if value else f"  {key}: {TODO}   {comment(stream.problem)}")
    return lines


def _frames(found: Survey, choice: Choice) -> list[str]:
    """Odometry drifts, so sets that stand still in the world belong in the map frame."""
    links = [stream for stream in found.streams if stream.type == "tf link" and "map" in stream.frames]
    if not links or "map" in choice.stream.frames:
        return []
    topics = [link.settings["tf"] for link in links if "tf" in link.settings and "tf" not in choice.stream.settings]
    return [
        "# These are not in the map frame. For that, write x: {frame: base_link, in: map, field: translation.x},",
        "# set `interpolate: true` under `tf`, and draw `domain` and `initial` again in that frame.",
        *(comment(f"That also needs tf: {flow(topic)}") for topic in topics[:1]),
    ]


def _further_states(found: Survey, choice: Choice, cut: Cut) -> list[str]:
    """Scans, fixes, goals and feedback, as comments. Each adds a source that every run needs, so the user decides."""
    start = cut.episodes.get("start")
    offers: list[tuple[str, dict[str, Any], str]] = []
    for stream in found.streams:
        if stream is choice.stream or not stream.messages:
            continue
        if stream.type == "nav_msgs/msg/Path" and stream.name.endswith("/plan"):
            for axis in "xy":
                source = {"topic": stream.name, "field": f"poses[-1].pose.position.{axis}", "hold": True}
                offers.append((f"goal_{axis}", source, "where the plan ends"))
        names = {CLEARANCE: "clearance"} | {axis: axis for axis in ("east", "north") if is_fix(stream)}
        if stream.held:
            own = stream.name.rpartition("/")[2]
            names = {"data": own} | {
                f"{at}.{axis}": f"{own}_{axis}" for at in ("pose.position", "point") for axis in "xy"
            }
        if isinstance(start, dict) and stream.name == f"{start.get('action')}{SUFFIX}":
            plain = [path for path, field in stream.fields.items() if path.count(".") == 1 and field.values.width]
            names = {path: path.removeprefix("feedback.") for path in plain}
        for path, name in names.items():
            if (field := stream.fields.get(path)) and field.values:
                offers.append((name, stream.source(path), f"from {field.values.low:.4g} to {field.values.high:.4g}"))
    lines, taken = [], set(choice.states)
    for name, source, remark in offers[:12]:
        taken.add(own := identifier(name, taken))
        lines.append("  " + comment(f"{flow(own)}: {flow(source)}   # {remark}"))
    return ["  # The data also has these. To use one, give it a range in `domain` too.", *lines] if lines else []


def _cutting(found: Survey, chosen: Stream, cut: Cut) -> list[str]:
    if cut.episodes:
        return ["", *paragraph(cut.why), f"episodes: {flow(cut.episodes)}"]
    if "episode" in chosen.settings.get("table", {}):
        return []
    options = [{"start": "departure"}, *(episodes for episodes, _ in triggers(found))]
    options += [{"start": {"topic": stream.name}} for stream in found.streams if stream.type.endswith("/Bool")]
    why = (
        "Each file is one run, since the data has no reliable marker of a run's start. If a file holds many, or "
        "the robot waits between runs, say when one starts. `departure` starts it when the robot leaves `initial`, so "
        "it does not suit a task that stays there, such as hovering."
    )
    return ["", *paragraph(why), *(comment(f"episodes: {flow(option)}") for option in options[:6])]


def flow(value: Any) -> str:
    """A value as YAML on one line. Text stays text, whatever it holds."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{flow(key)}: {flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(flow, value)) + "]"
    if isinstance(value, str) and _PLAIN.fullmatch(value):
        return value
    style = '"' if isinstance(value, str) else None
    return yaml.safe_dump(value, default_style=style, allow_unicode=True, width=math.inf).split("\n")[0]


def paragraph(text: str) -> list[str]:
    """Text as lines of comment."""
    return [comment(line) for line in textwrap.wrap(text, 116)]


def comment(text: str) -> str:
    """Text as one comment, whatever it holds."""
    return "# " + " ".join(printable(text).splitlines())
