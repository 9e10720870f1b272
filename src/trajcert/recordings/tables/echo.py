"""The YAML that `ros2 topic echo` and `rostopic echo` print, as a row for each message and a column for each field."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import yaml

from trajcert import limits
from trajcert.errors import InputError
from trajcert.files import read_text

if TYPE_CHECKING:
    from trajcert.recordings.tables.table import Table

_NOTICE = re.compile(
    r"^(?:WARNING: .*|\[(?:WARN|INFO)\] .*|Could not determine the type.*|A message was lost!*"
    r"|[ \t]+total count[a-z ]*: ?\d+(?:---)?|\^C)$",
    re.M,
)
"""What the tools print between messages."""
_START = re.compile(r"\s*(?:---\n)?(?P<key>[a-z]\w*:)(?: .*)?\n(?:(?:[ -] .*|\w+:.*)\n)*(?:---\n\s*(?P<next>\S*)|.*\Z)")
_INFINITIES = {".inf": "inf", "-.inf": "-inf"}
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


def is_echo(text: str) -> bool:
    """Whether the start of a file is that of echoed messages: each begins with the same key, and ends with `---`."""
    text = text.replace("\r\n", "\n")
    if "\n---" not in text and "stamp:" not in text:
        return False
    start = _START.match(_NOTICE.sub("", text))
    return bool(start and (start["next"] == start["key"] or (not start["next"] and start["key"] == "header:")))


def read_echo(path: Path) -> Table:
    """The messages in a file. A column is named by its field's path, such as `pose.position.x` or `position[2]`."""
    import pyarrow as pa  # Imported late, since `is_echo` is also called for files that are not tables.

    from trajcert.recordings.tables.table import Table

    text = _NOTICE.sub("", read_text(path))
    columns: dict[str, tuple[list[int], list[str]]] = {}
    lines: list[int] = []
    sizes = [0, 0]
    try:
        for line, message in _messages(path, text):
            for name, value in message.items():
                rows, values = columns.setdefault(name, ([], []))
                rows.append(len(lines))
                values.append(_INFINITIES.get(value, value))
            lines.append(line)
            sizes = [sizes[1], len(message)]
    except yaml.YAMLError as error:
        mark, cause = getattr(error, "problem_mark", None), getattr(error, "problem", None) or "it is not YAML"
        raise InputError(
            f"{path}:{mark.line + 1 if mark else 1}: is not a message from `ros2 topic echo`: {cause}. Fix or remove "
            "it."
        ) from None
    if not lines:
        raise InputError(f"{path}: holds no message.")
    if not text.rstrip().endswith("\n---") and (sizes[1] < sizes[0] or not text.endswith("\n")):
        raise InputError(f"{path}:{lines[-1]}: the last message is cut off. Remove it.")
    header = list(columns)

    def cells(index: int) -> pa.ChunkedArray:
        given = dict(zip(*columns[header[index]], strict=True))
        return pa.chunked_array([pa.array(map(given.get, range(len(lines))), pa.string())])

    return Table(path, header, cells, len(lines), lines, added=len(header))


def _messages(path: Path, text: str) -> Iterator[tuple[int, dict[str, str]]]:
    """The line on which each message starts, and its values by their paths."""
    message: dict[str, str] = {}
    parents: list[tuple[str, int | str | None]] = []
    line = 1
    # In a list, `step` is the next index. In a mapping it is the key, or None if a key comes next.
    parent = ""
    step: int | str | None = ""
    for event in yaml.parse(text, Loader=_LOADER):
        if isinstance(event, yaml.CollectionEndEvent):
            parent, step = parents.pop()
        elif isinstance(event, yaml.DocumentEndEvent):
            if message:
                yield line, message
            message, step = {}, ""
        elif isinstance(event, yaml.ScalarEvent) and step is None:
            step = event.value
        elif isinstance(event, yaml.NodeEvent):
            here = event.start_mark.line + 1 if event.start_mark else line
            if isinstance(step, int):
                name, step = f"{parent}[{step}]", step + 1
            else:
                name, step = f"{parent}.{step}".lstrip("."), None
            if isinstance(event, yaml.AliasEvent) or len(parents) > limits.SPEC_DEPTH or name in message:
                raise InputError(
                    f"{path}:{here}: is not a message from `ros2 topic echo`. Is the `---` between two messages "
                    "missing?"
                )
            if isinstance(event, yaml.CollectionStartEvent):
                line = line if parents else here
                parents.append((parent, step))
                parent, step = name, 0 if isinstance(event, yaml.SequenceStartEvent) else None
            elif isinstance(event, yaml.ScalarEvent) and (parents or event.value):
                if not parents:
                    raise InputError(
                        f"{path}:{here}: `{event.value[:40]}` is not a message from `ros2 topic echo`. Remove it."
                    )
                message[name] = event.value
