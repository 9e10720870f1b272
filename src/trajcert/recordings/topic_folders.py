"""Telling a log that was exported as a table for each topic from a folder with a table for each run.

Where it is in doubt, tables stay apart: one that lacks a column of the spec is then an error.
"""

import re
from collections import Counter, defaultdict
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from trajcert.errors import InputError, count
from trajcert.files import start_of_text
from trajcert.recordings.formats.base import Recording, Tabular
from trajcert.recordings.formats.json_lines import JsonLines
from trajcert.recordings.formats.text import TextTable
from trajcert.recordings.formats.topic_tables import TopicTables, timed_table
from trajcert.runs.episode import DATED, NANOSECONDS

_OF_PX4 = re.compile(
    r"(.+)(?<!_vtol)_(vehicle_(attitude|status|odometry|(local|global|gps)_position|angular_velocity|land_detected)"
    r"|sensor_(combined|accel|gyro|baro|mag|gps)|actuator_(outputs|armed|motors)|battery_status)_0"
)
"""`ulog2csv` writes LOG_TOPIC_INSTANCE.csv. Usual topics that end no other's name show where LOG ends."""
_NUMBERED_LOGS = (re.compile(r"(.*?\d)[-_. ]+[^\W\d].*"), re.compile(r"(.*\d)[-_. ]+[^\W\d].*"))
_NO_SIGNAL = re.compile(r"$|header\.|(seq|n?secs?|nanosec|frame\.id|index)$|.*(time|stamp)")


class _Outline(NamedTuple):
    signals: set[str]
    first: int
    last: int
    names_runs: bool


def join_topics(found: list[Recording]) -> tuple[list[Recording], list[str]]:
    """The recordings, with one in place of all the tables of a log, and a note if there are such."""
    folders: dict[tuple[Path, str], dict[str, Tabular]] = defaultdict(dict)
    for one in found:
        is_table = isinstance(one, JsonLines) or (isinstance(one, TextTable) and not one.guessed)
        if is_table and isinstance(one, Tabular) and one.path.is_file():
            folders[one.path.parent, one.path.suffix].setdefault(one.path.stem, one)
    logs = [log for tables in folders.values() if len(tables) > 1 for log in _px4_logs(tables) or _logs(tables)]
    owners = {file: log for log in logs for file in log.files}
    joined = (owners.get(one.path, one) for one in found)
    more = f". So it is with {count(len(logs) - 1, 'more log')}" * (len(logs) > 1)
    notes = [f"{log.path}: is read as one log, with a table for each topic{more}" for log in logs[:1]]
    return list({id(one): one for one in joined}.values()), notes


def _px4_logs(tables: dict[str, Tabular]) -> list[TopicTables]:
    names = {match[1] for stem in tables if (match := _OF_PX4.fullmatch(stem))}
    logs: dict[str, dict[str, Tabular]] = defaultdict(dict)
    for stem, table in tables.items() if names else ():
        name = next(
            (stem[:end] for end in range(len(stem), 0, -1) if stem[:end] in names and stem[end:][:1] == "_"), ""
        )
        if name and (match := re.fullmatch(r"_([a-z]\w*)_(\d\d?)", stem[len(name) :])) and _is_stamped(table.path):
            logs[name][f"{match[1]}/{match[2]}".removesuffix("/0")] = table
    if all(len({topic.partition("/")[0] for topic in topics}) < 2 for topics in logs.values()):
        return []
    return [TopicTables.of(topics, name if len(logs) > 1 else "", is_px4=True) for name, topics in logs.items()]


def _is_stamped(path: Path) -> bool:
    with suppress(OSError):
        return re.match(r'"?timestamp\b|$', start_of_text(path, 100)) is not None
    return False


def _logs(tables: dict[str, Tabular]) -> list[TopicTables]:
    """Several logs if their names end in a number, as in `run1_odom` and `run2_odom`, or else one, or none."""
    for pattern in _NUMBERED_LOGS:
        logs: dict[str, dict[str, Tabular]] = defaultdict(dict)
        for stem, table in tables.items():
            logs[match[1] if (match := pattern.fullmatch(stem)) else ""][stem] = table
        topics = Counter(stem.removeprefix(name) for name, own in logs.items() for stem in own)
        if "" not in logs and max(topics.values()) > 1 and all(map(_are_topics, logs.values())):
            return [_log(own, name) for name, own in logs.items()]
    return [_log(tables, "")] if _are_topics(tables) else []


def _log(tables: dict[str, Tabular], name: str) -> TopicTables:
    """The topics are named by their files, without the log's name or the words with which all begin."""
    words = [re.split(r"[\W_]+", stem.replace("_slash_", "_")) for stem in tables]
    shared = next((at for at, own in enumerate(zip(*words, strict=False)) if len(set(own)) > 1), len(min(words)) - 1)
    topics = {"_".join(filter(None, own[shared:])): table for own, table in zip(words, tables.values(), strict=True)}
    if len(topics) < len(tables) or "" in topics:
        return TopicTables.of(tables, name)
    return TopicTables.of(topics, name, stem="_".join(filter(None, words[0][:shared])))


def _are_topics(tables: dict[str, Tabular]) -> bool:
    """Whether tables hold different signals of the same time."""
    stems = Counter(re.sub(r"\d+", "", stem) for stem in tables)
    if len(tables) < 2 or 2 * sum(number for number in stems.values() if number > 1) >= len(tables):
        return False
    if len({tuple(re.findall(r"\d+", stem)) for stem in tables} - {()}) == len(tables):  # As in `1_good` and `2_bad`.
        return False
    if set.intersection(*(_first_line(table.path) for table in tables.values())):  # Spares reading ordinary runs.
        return False
    outlines = [outline for table in tables.values() if (outline := _outline(table))]
    if 2 * len(outlines) <= len(tables) or any(one.names_runs or not one.signals for one in outlines):
        return False
    if set.intersection(*(one.signals for one in outlines)):
        return False
    has_twin = [any(other is not one and _are_alike(one, other) for other in outlines) for one in outlines]
    longest = max(outlines, key=lambda one: one.last - one.first)
    is_apart = [max(one.first - longest.last, longest.first - one.last) > NANOSECONDS for one in outlines]
    if 2 * sum(is_apart) >= len(outlines) or any(map(min, has_twin, is_apart)):
        return False
    # Runs may all start at zero, but only the topics of one share a date and time.
    return longest.first > DATED or 2 * sum(has_twin) <= len(outlines)


def _are_alike(one: _Outline, other: _Outline) -> bool:
    return 2 * len(one.signals & other.signals) >= min(len(one.signals), len(other.signals))


def _first_line(path: Path) -> set[str]:
    """What may be the names of signals in a plain header."""
    from trajcert.recordings.tables.columns import TIME_NAMES, loosely

    with suppress(OSError):
        line = start_of_text(path, 10_000).partition("\n")[0]
        names = {loosely(cell.strip('"\r {').partition('":')[0]) for cell in re.split(r"[,;\t]", line)}
        return {name for name in names if name[:1].isalpha() and name not in TIME_NAMES and not _NO_SIGNAL.match(name)}
    return set()


def _outline(recording: Tabular) -> _Outline | None:
    """None if it has no times, or cannot be read."""
    from trajcert.recordings.tables.columns import TIME_NAMES, loosely
    from trajcert.recordings.tables.grouping import RUN_NAME

    try:
        table, times = timed_table(recording, None, guess=1e-9)
    except InputError:
        return None
    filled = [name for index, name in enumerate(table.header) if "." in name or any(table.column(index, 100))]
    signals = {name for name in map(loosely, filled) if name not in TIME_NAMES and not _NO_SIGNAL.match(name)}
    names_runs = any(RUN_NAME.fullmatch(name) and name.lower() != "track" for name in table.header)
    return _Outline(signals, int(times.min()), int(times.max()), names_runs or not table.has_header)
