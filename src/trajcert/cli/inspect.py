"""`trajcert inspect`."""

from typing import TYPE_CHECKING, Any

from trajcert.cli.arguments import Data, Jobs, Json, look_over
from trajcert.cli.output import emit, say, show_table, warn
from trajcert.errors import count

if TYPE_CHECKING:
    from trajcert.survey.facts import Field, Stream


def inspect(data: Data, jobs: Jobs = 1, as_json: Json = False) -> None:
    """List the topics and columns of some data: usable fields, rates, ranges and gaps.

    Example: `trajcert inspect bags/`
    """
    from trajcert.spec.sources import describe_where

    found = look_over(data, jobs)
    if as_json:
        emit(streams=[_describe(stream) for stream in found.streams], notes=found.notes)
        return
    for stream in found.streams:
        instance = f" where {describe_where(stream.where)}" if stream.where and stream.type != "table" else ""
        say(f"{stream.name}{instance}  ({stream.type})", "bold")
        say(_timing(stream))
        if stream.tagged:
            say(f"The {stream.tagged} tags rows of different kinds. Choose one with `where`.")
        for remark in filter(None, (stream.problem, stream.doubt)):
            say(remark, "yellow")
        if stream.fields:
            placed = any(field.position for field in stream.fields.values())
            rows = [_row(name, field, placed) for name, field in stream.fields.items()]
            show_table(("  Field", *["Column"] * placed, "Least", "Most", ""), rows)
        say()
    if not any(stream.fields for stream in found.streams):
        warn(["The data has no numeric field that could be a state."])


def _timing(stream: "Stream") -> str:
    parts = [count(stream.messages, "row" if stream.type in ("table", "buffer") else "message")]
    if stream.counted:
        stated = f"{stream.counted:g} Hz by `{stream.rate_from}`"
        parts += [count(stream.runs, "run"), stated if stream.rate_from else "no time"]
    elif stream.rate:
        longest = f"{'up to ' * (len(stream.durations) > 1)}{max(stream.durations):.4g} s"
        parts += [f"{count(stream.runs, 'run')} of {longest}", f"{stream.rate:.4g} Hz"]
        parts.append(f"longest gap {stream.longest_gap:.3g} s by the {stream.clock} time")
    elif stream.untimed_runs:
        parts.append(count(stream.runs, "run"))
    if stream.frames:
        parts.append("in the frame " + " and ".join(f"`{frame}`" for frame in sorted(stream.frames)))
    if stream.held and stream.fields:
        parts.append("not published regularly, so read it with `hold: true`")
    if stream.action and stream.fields:
        parts.append(f"comes only during a goal, so read it with `episodes: {{start: {{action: /{stream.action}}}}}`")
    return ", ".join(parts)


def _row(name: str, field: "Field", placed: bool) -> tuple[str, ...]:
    values = field.values
    remarks = ["constant"] * (values.low == values.high) + [f"{field.not_finite:,} not finite"] * bool(field.not_finite)
    if valid := field.source.get("valid"):
        flag = valid if isinstance(valid, str) else valid["field"]
        remarks.append(f"{field.invalid:,} not valid by `{flag}`" if field.invalid else f"valid by `{flag}`")
    ends = [f"{end + 0.0:.6g}" if values else "" for end in (values.low, values.high)]
    return f"  {name}", *[str(field.position or "")] * placed, *ends, ", ".join(remarks)


def _describe(stream: "Stream") -> dict[str, Any]:
    fields = [
        {
            "name": name,
            "source": stream.source(name),
            "position": field.position,
            "min": field.values.low if field.values else None,
            "max": field.values.high if field.values else None,
            "not_finite": field.not_finite,
            "not_valid": field.invalid,
        }
        for name, field in stream.fields.items()
    ]
    own = {key: getattr(stream, key) for key in ("name", "type", "messages", "rate", "clock", "problem")}
    own |= {key: value for key in ("where", "doubt") if (value := getattr(stream, key))}
    own |= {"rate": None} if stream.counted and not stream.rate_from else {}
    gap = stream.longest_gap if own["rate"] else None
    return own | {"longest_gap": gap, "runs": stream.runs, "frames": sorted(stream.frames), "fields": fields}
