"""From DATA (any mix of bags, tables, buffers and folders of them) to episodes."""

import logging
import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar

from trajcert.errors import InputError, count, explaining_imports
from trajcert.recordings.discovery import Data, discover
from trajcert.recordings.formats.base import Recording
from trajcert.recordings.formats.logbook import LoggedRuns, mark_extracted
from trajcert.recordings.split_runs import refuse_split_runs
from trajcert.recordings.workers import read_each
from trajcert.runs.episode import Episode, Reading, Span
from trajcert.runs.outcomes import UNLABELLED, refuse_other_spellings
from trajcert.runs.rests import NEVER_PAUSED
from trajcert.runs.rows import describe, unused_rows
from trajcert.spec.model import Spec

Digest = TypeVar("Digest")
Progress = Callable[[str, int, int], None]


@explaining_imports()
def read_episodes(
    spec: Spec, data: Data, *more: str | Path, jobs: int = 1, scheduler: str | None = None
) -> list[Episode]:
    """The runs in some bags, tables, buffers and folders, in order. Notes on them go to the `trajcert` logger.

    `jobs` processes read them, or the workers of the Dask `scheduler` at that address.
    """
    paths = [data] if isinstance(data, str | os.PathLike) else list(data)
    reading = read_data(spec, [*paths, *more], jobs, scheduler)
    logger = logging.getLogger("trajcert")
    logger.info("%s", describe(reading.rows))
    for note in [*reading.notes, *reading.breaches, *unused_rows(spec, reading)]:
        logger.warning("%s", note)
    return reading.episodes


def read_data(
    spec: Spec, data: Data, jobs: int = 1, scheduler: str | None = None, progress: Progress | None = None
) -> Reading:
    """The runs in some data, each with an id of its own. A recording that cannot be read is an error."""
    episodes, reading = digest_data(spec, data, _whole, jobs, scheduler, progress)
    for name, episode in episodes.items():
        episode.id = name
    return replace(reading, episodes=list(episodes.values()))


def digest_data(
    spec: Spec,
    data: Data,
    digest: Callable[[Episode], Digest],
    jobs: int,
    scheduler: str | None,
    progress: Progress | None,
    *,
    clean_logbooks: bool = False,
) -> tuple[dict[str, Digest], Reading]:
    """Apply `digest` to each run in the workers. Returns the results by unique run id, and a `Reading` with no runs.

    With `clean_logbooks`, it is no error to have no run because none in a logbook has failed.
    """
    recordings, notes = discover(data)
    whole = Reading(notes=notes)
    origins: list[tuple[str, Path]] = []
    digests: list[Digest] = []
    tables: list[tuple[Path, list[Span]]] = []
    framed: dict[str, Path] = {}
    spellings: list[tuple[Path, list[str]]] = []
    lacking: dict[str, list[str]] = {UNLABELLED: [], NEVER_PAUSED: []}  # Such notes are said once for all recordings.
    most_unused = 0
    for done, (runs, part) in enumerate(read_each(partial(_digest, spec, digest), recordings, jobs, scheduler), 1):
        recording = recordings[done - 1]
        for topic, frame in part.frames.items():
            if whole.frames.setdefault(topic, frame) != frame:
                raise InputError(
                    f"{recording.path}: /{topic} has the frame_id `{frame}`, but `{whole.frames[topic]}` in "
                    f"{framed[topic]}. The spec's sets need all data in one frame."
                )
            framed.setdefault(topic, recording.path)
        spellings += [(recording.path, part.labels)] * bool(part.labels)
        for start, alike in lacking.items():
            alike += [f"{recording.path}: {note}" for note in part.notes if note.startswith(start)]
        part.notes = [note for note in part.notes if not note.startswith(tuple(lacking))]
        is_unread = any(note.startswith("not read") for note in part.notes) or isinstance(recording, LoggedRuns)
        digests += [kept for _, kept in runs]
        whole.breaches += [replace(breach, file=str(recording.path)) for breach in part.breaches]
        whole.notes += [
            f"{recording.path}: {note}" for note in part.notes + ["holds no run"] * (not runs and not is_unread)
        ]
        whole.files += part.files
        whole.rows += part.rows
        if part.run_column_hint and (unused := part.rows.left_out.total()) > most_unused:
            whole.run_column_hint, most_unused = part.run_column_hint, unused
        tables += [(recording.path, part.spans)] * bool(part.spans)
        origins += [(name, recording.path) for name, _ in runs]
        if progress:
            progress("Reading", done, len(recordings))
    refuse_split_runs(tables, spec.gap)
    if spec.outcome:
        refuse_other_spellings(spec.outcome, spellings)
    for alike in filter(None, lacking.values()):
        others = len(alike) - 1
        whole.notes.append(alike[0] + f". So it is with {count(others, 'more recording')}" * bool(others))
    if not digests and all(isinstance(recording, LoggedRuns) for recording in recordings):
        if not (clean_logbooks and all(isinstance(one, LoggedRuns) and one.is_clean for one in recordings)):
            raise InputError(f"There is no run's data to read. {'. '.join(notes)}.")
    elif not digests:
        where = recordings[0].path if len(recordings) == 1 else "The data"
        raise InputError(
            f"{where}: holds no runs. Check `episodes.start` and `initial`, and see `trajcert inspect`."
            + f" {describe(whole.rows)}" * bool(whole.rows.total)
            + "".join(f" {breach}." for breach in whole.breaches[:1])
            + "".join([f" {note}" for note in whole.notes if ": not read" in note][:1])
        )
    return dict(zip(_tell_apart(origins), digests, strict=True)), whole


def _whole(episode: Episode) -> Episode:
    return episode


def _digest(
    spec: Spec, digest: Callable[[Episode], Digest], recording: Recording
) -> tuple[list[tuple[str, Digest]], Reading]:
    reading = recording.read(spec)
    mark_extracted(reading)
    return [(episode.id, digest(episode)) for episode in reading.episodes], replace(reading, episodes=[])


def _tell_apart(origins: Sequence[tuple[str, Path]]) -> Iterator[str]:
    """Each run's id, with its recording's path before it where several runs have that id."""
    uses, taken = Counter(name for name, _ in origins), set()
    for name, path in origins:
        if uses[name] > 1:
            name = str(path) if path.name.startswith(name) else f"{path}:{name}"
        own, copy = name, 1
        while own in taken:
            copy += 1
            own = f"{name} ({copy})"
        taken.add(own)
        yield own
