"""Which files are the parts of one split bag, and in what order, going by their names and their times."""

import re
from collections import defaultdict
from itertools import islice, pairwise
from pathlib import Path
from statistics import median
from typing import NamedTuple

from trajcert.errors import InputError
from trajcert.recordings.bags.storage import open_storage
from trajcert.runs.episode import NANOSECONDS

ENDING = re.compile(r"\.(mcap|db3|sqlite3|bag)(\.zstd?|\.active)?$", re.I)
_NUMBER, _DATE = r"(?P<number>0|[1-9][0-9]*)", r"\d{4}(?:[-_]\d\d){5}"
_NAMINGS = (
    (re.compile(rf"{_NUMBER}_(?P<name>.*?)_?(?P<date>{_DATE})"), True),  # rosbag2 after Jazzy
    (re.compile(rf"(?P<name>rosbag2_{_DATE})_{_NUMBER}(?P<date>)"), True),  # rosbag2 with no name given
    (re.compile(rf"(?P<name>.*?)(?P<date>\d{{4}}(?:-\d\d){{5}}|)_{_NUMBER}"), False),  # rosbag2 and ROS 1
)
"""How recorders name their parts, and whether only a recorder would. People, too, write `run_0` and `run_1`."""
_STEP, _OVERLAP, _OVERLAP_SHARE = NANOSECONDS // 2, NANOSECONDS // 20, 0.1
"""A part may start this long after the last ended, or before it by this long or this share of the shorter."""
_SAMPLED, _BURST = 50, NANOSECONDS // 100
_LONGEST_GAP = 10
"""File numbers further apart than this are taken to be dates or ids, so no file is reported missing between them."""
_REMEDY = (
    "Give each recording a folder of its own, with all its parts. If they do not follow on in time, write its "
    "metadata.yaml with `ros2 bag reindex`, or join them into one file."
)


class Split(NamedTuple):
    """The files of one recording in order, and notes on parts that it may lack."""

    files: list[Path]
    notes: list[str]


class _Part(NamedTuple):
    date: str
    number: int
    file: Path
    series: tuple[int, str, str]
    by_recorder: bool


class _Times(NamedTuple):
    """A file's receive times, in nanoseconds."""

    first: int
    last: int
    opening: int
    """That of the message written first. It is not the earliest if the clock was reset."""
    step: float
    """The usual time between its messages."""


def stem_of(path: Path) -> str:
    """A file's name without a bag's ending."""
    return ENDING.sub("", path.name)


def kind_of(path: Path) -> str:
    """A file's storage format, going by its name."""
    ending = ENDING.search(path.name)
    return ending[1].lower() if ending else ""


def named_alike(files: list[Path], others: list[Path]) -> bool:
    """Whether one of the `others` is named like a further part of one of the files."""
    series = {part.series for file in files if (part := _part(file))}
    return any(part.series in series for file in others if (part := _part(file)))


def in_order(files: list[Path]) -> list[Path]:
    """The parts of one recording in the order of their times, or of their numbers where the times overlap."""
    parts = [part for file in files if (part := _part(file))]
    if len(parts) == len(files) and len({part.series for part in parts}) == 1:
        files = [part.file for part in sorted(parts, key=lambda part: part.number)]
    return _by_time(files, {file: _times(file) for file in files}) if len(files) > 1 else files


def splits_of(files: list[Path]) -> list[Split]:
    """The recordings that some files of one folder make up, with no metadata to tell. Refuses what is ambiguous."""
    splits, series = [], defaultdict(list)
    for file in files:
        if part := _part(file):
            series[part.series].append(part)
        else:
            splits.append(Split([file], []))
    for parts in series.values():
        splits += _splits_of_series(sorted(parts))
    places = {file: place for place, file in enumerate(files)}
    return sorted(splits, key=lambda split: places[split.files[0]])


def _part(file: Path) -> _Part | None:
    for naming, (pattern, by_recorder) in enumerate(_NAMINGS):
        if found := pattern.fullmatch(stem_of(file)):
            return _Part(found["date"], int(found["number"]), file, (naming, found["name"], kind_of(file)), by_recorder)
    return None


def _splits_of_series(parts: list[_Part]) -> list[Split]:
    """The recordings among files of one name. A new one starts wherever the numbers start again."""
    counts = [[parts[0]]]
    for before, part in pairwise(parts):
        if part.number > before.number:
            counts[-1].append(part)
        else:
            counts.append([part])
    if parts[0].by_recorder:
        return [_whole(count, is_first=count is counts[0]) for count in counts]
    times = {part.file: _times(part.file) if len(parts) > 1 else None for part in parts}
    for count in counts[1:]:
        head = count[0]
        for part in parts:
            if part.number == head.number - 1 and _follows(times[part.file], times[head.file]):
                raise InputError(f"{head.file}: seems to continue {part.file.name}, among other recordings. {_REMEDY}")
    return [split for count in counts for split in _one_or_each(count, times)]


def _whole(parts: list[_Part], is_first: bool) -> Split:
    """Parts whose names show that they are one recording. A recorder may have deleted its oldest."""
    holes = [part for before, part in pairwise(parts) if part.number != before.number + 1]
    if holes := holes + [parts[0]] * (parts[0].number > 0 and not is_first):
        raise InputError(
            f"{holes[0].file}: is part {holes[0].number} of a split bag, but the part before it is missing or cannot "
            "be told from another recording's. Restore it, and give each recording a folder of its own."
        )
    return Split(in_order([part.file for part in parts]), _note_on_start(parts[0]))


def _one_or_each(parts: list[_Part], times: dict[Path, _Times | None]) -> list[Split]:
    """Numbered files are one recording if each follows on from the last, and one each if none does."""
    files = _by_time([part.file for part in parts], times)
    filled = [file for file in files if times[file]]
    joints = {pair: _follows(times[pair[0]], times[pair[1]]) for pair in pairwise(filled)}
    counted = all(part.number == before.number + 1 for before, part in pairwise(parts))
    if len(files) > 1 and all(joints.values()) and (joints or counted):
        return [Split(files, _note_on_start(parts[0]))]
    if any(joints.values()):
        (a, b), (c, d) = (next(pair for pair in joints if joints[pair] == joined) for joined in (True, False))
        raise InputError(
            f"{a.parent}: {b.name} follows on from {a.name} like a part of a split bag, but {d.name} does not follow "
            f"on from {c.name}. A part may be missing, and one run could count as several. {_REMEDY}"
        )
    return [Split([part.file], _note_on_missing(before, part)) for before, part in pairwise([parts[0], *parts])]


def _note_on_start(part: _Part) -> list[str]:
    return [f"starts with part {part.number} of a split bag. If it had earlier parts, restore them"] * (part.number > 0)


def _note_on_missing(before: _Part, part: _Part) -> list[str]:
    note = f"follows {before.file.name}. If a run or a part of a split bag lay between them, restore it"
    return [note] * (1 < part.number - before.number <= _LONGEST_GAP)


def _times(file: Path) -> _Times | None:
    with open_storage(file) as storage:
        span = storage.span()
        sample = [received for _, _, received in islice(storage.messages(lambda _: lambda *_: None), _SAMPLED)]
    if not (span and sample):
        return None
    steps = [later - earlier for earlier, later in pairwise(sample) if later - earlier > _BURST]
    return _Times(*span, sample[0], median(steps) if len(steps) > 1 else 0)


def _by_time(files: list[Path], times: dict[Path, _Times | None]) -> list[Path]:
    """Files in the order of their times, unless these overlap, as after a reset. Empty files keep their places."""
    filled = sorted(((own, file) for file in files if (own := times[file])), key=lambda pair: pair[0].first)
    if any(after.first < _earliest(before, after) for (before, _), (after, _) in pairwise(filled)):
        return files
    ordered = (file for _, file in filled)
    return [next(ordered) if times[file] else file for file in files]


def _earliest(before: _Times, after: _Times) -> int:
    """The earliest time at which a part can start, if it comes after another."""
    shorter = min(before.last - before.first, after.last - after.first)
    return max(before.first + 1, before.last - max(_OVERLAP, round(_OVERLAP_SHARE * shorter)))


def _follows(before: _Times | None, after: _Times | None) -> bool:
    if not (before and after):
        return False
    latest = before.last + max(_STEP, 2 * max(before.step, after.step))
    return any(_earliest(before, after) <= start <= latest for start in (after.first, after.opening))
