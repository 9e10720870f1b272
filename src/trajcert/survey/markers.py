"""What marks the runs in some data and says how they went, by names and types alone."""

import re
from collections.abc import Iterator
from typing import Any

from trajcert.errors import InputError, nearest
from trajcert.spec.sources import value_of
from trajcert.survey import names
from trajcert.survey.facts import Stream, Survey

NO_OUTCOME = "none"
"""What a user gives as the outcome, so that no label is looked for."""
_WIDE = 20


def flags(found: Survey, changing: bool = False) -> Iterator[tuple[str, dict[str, Any]]]:
    """The name of each column and Bool topic that only holds 0 and 1, with the `episodes.start` that reads it."""
    for stream in found.streams:
        if stream.type.endswith("/Bool"):
            yield stream.name, {"topic": stream.name}
        elif stream.type == "table":
            for name, field in stream.fields.items():
                if (
                    "column" in field.source
                    and {field.values.low, field.values.high} <= {0, 1}
                    and (field.values.width or not changing)
                ):
                    yield name, {"topic": "table", "field": field.source["column"]}


def running_flag(found: Survey) -> tuple[dict[str, Any], str] | None:
    """The `episodes` for the one flag that is named like `active`, and what a run is then."""
    named = {name: start for name, start in flags(found) if names.is_running(name)}
    if len(named) != 1:
        return None
    ((name, start),) = named.items()
    return {"start": start}, f"A run lasts while `{name}` is true."


def find_outcome(found: Survey, asked: str | None = None) -> dict[str, Any] | None:
    """The spec's `outcome`: the column or topic `asked` for, as NAME or NAME=VALUE, or else one like `success`."""
    labels: dict[str, dict[str, Any]] = {name: {"column": name} for name in found.texts}
    is_flag = dict(flags(found))
    for stream in found.streams:
        if stream.type == "table":
            labels |= {
                name: {"column": f.source["column"]} for name, f in stream.fields.items() if "column" in f.source
            }
        elif stream.type != "buffer" and "tf" not in stream.type.split():
            labels |= {f"{stream.name}.{path}": {"topic": stream.name, "field": path} for path in stream.fields}
            labels[stream.name] = {"topic": stream.name} | ({} if stream.name in is_flag else {"field": "data"})
    if asked is None:
        named = [name for name in labels if names.is_success(name) and (name in is_flag or "column" in labels[name])]
        if not named:
            return None
        ranks = {name: (name not in is_flag, len(names.words(name))) for name in sorted(named)}
        asked, *rivals = (name for name, rank in ranks.items() if rank == min(ranks.values()))
        if rivals:
            raise InputError(
                f"Either `{asked}` or `{rivals[0]}` may say that a run succeeded, and the wrong one would hide "
                f"failures. Name one with `--outcome`, or give `--outcome {NO_OUTCOME}`."
            )
    if asked == NO_OUTCOME and asked not in labels:
        return None
    name, _, value = (asked, "", "") if asked in labels else asked.partition("=")
    name = name if name in labels or f"/{name}" not in labels else f"/{name}"
    if name not in labels:
        raise InputError(f"--outcome: the data has no column or topic `{name}`. {nearest(name, labels)}")
    if value:
        return labels[name] | {"equals": value_of(value)}
    # Words and topics are left to the reader, which says what is wrong with them.
    ranges = [stream.fields[name].values for stream in found.streams if name in stream.fields]
    if strays := [end for own in ranges if own for end in (own.low, own.high) if end not in (0, 1)]:
        raise InputError(
            f"The label `{name}` does not hold just true and false, or 1 and 0, but also `{strays[0]:g}`. Say which "
            f"value is a success, as in `--outcome {name}=1`, or give `--outcome {NO_OUTCOME}`."
        )
    return labels[name]


def misshapen(stream: Stream) -> str:
    """Why a table seems to have a run in each row, and the remedy. Nothing, if it does not."""
    columns = list(stream.fields) if stream.type == "table" else []
    if stream.settings.get("table", {}).get("episode") == "row":  # A scan in each row would look the same.
        return "each row may be a run. If so, a spec needs `table.episode: row`, as `init` drafts it, and else `file`"
    numbered = sum(bool(re.fullmatch(r"[A-Za-z_]{0,7}\d+", name)) for name in columns)
    if not stream.clock and stream.recordings == stream.runs == 1 and numbered >= max(_WIDE, len(columns) - 2):
        return f"with {numbered} numbered columns and no time, each row may be a run. If so, set `table.episode: row`"
    return ""
