"""A survey of any DATA."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from trajcert.errors import InputError, UnclearRunsError
from trajcert.recordings.bags.reader import Bag
from trajcert.recordings.buffer.reader import Manifest, read_manifest, recorded_runs, stored_run
from trajcert.recordings.discovery import Data, discover
from trajcert.recordings.formats.base import Recording, Tabular
from trajcert.recordings.formats.logbook import LoggedRuns, Stored
from trajcert.recordings.formats.workbook import Workbook
from trajcert.recordings.workers import read_each
from trajcert.runs.episode import NANOSECONDS
from trajcert.spec.sources import describe_where
from trajcert.survey.bags import survey_bag
from trajcert.survey.facts import Field, Stream, Survey, add_metres


def survey_buffer(folder: Path) -> Survey:
    """The states, as the recorder's spec named them."""
    manifest = read_manifest(folder)
    return Survey([_of_stored(manifest, list(manifest.state), recorded_runs(folder))])


def _survey_logged(runs: LoggedRuns) -> Survey:
    """The states, as each certificate named them."""
    book, by_certificate = runs.book(), defaultdict[str, list[Stored]](list)
    for stored in map(Stored.read, runs.files):
        by_certificate[str(stored.notes.get("certificate"))] += [stored] * bool(stored.names)
    streams = []
    for files in filter(None, by_certificate.values()):
        spec, names = files[0].spec(book), files[0].names
        streams.append(_of_stored(Manifest.of(spec) if spec else None, names, [stored.path for stored in files]))
    return Survey(streams)


def _survey_workbook(workbook: Workbook) -> Survey:
    """The sheets, added up. Beside sheets with times, one that has none is taken for a summary."""
    from trajcert.survey.tables import survey_table

    (sheets, notes), parts = workbook.sheets(), {}
    for sheet in sheets:
        try:
            parts[sheet.title] = survey_table(sheet)
        except UnclearRunsError:
            raise
        except InputError as error:
            notes.append(sheet.passed_over(error))
    timed = [title for title, part in parts.items() if any(stream.clock for stream in part.streams)] or list(parts)
    found = combined(parts[title] for title in timed)
    notes += [f"not read: {title}has no column of times" for title in parts if title not in timed]
    return replace(found, notes=notes + [title + note for title in timed for note in parts[title].notes])


def _of_stored(manifest: Manifest | None, names: list[str], paths: list[Path]) -> Stream:
    recorded = manifest.model_dump(by_alias=True, exclude_none=True) if manifest else {}
    stream = Stream(", ".join(names), "buffer", clock="`t`")
    stream.fields = {name: Field(recorded["state"][name] if recorded else {}) for name in names}
    stream.settings = {key: recorded[key] for key in ("horizon", "time", "episodes", "outcome") if key in recorded}
    for path in paths:
        run = stored_run(path, names, names)
        stream.messages += len(run.times)
        stream.time(run.times * NANOSECONDS)
        for state, values in zip(stream.fields.values(), run.states.T, strict=True):
            state.add(values, starts_run=True)
    return stream


def survey(data: Data, jobs: int = 1, progress: Callable[[str, int, int], None] | None = None) -> Survey:
    """The streams in some bags, tables and buffers. Those of one name and type are added up."""
    recordings, notes = discover(data)
    found = combined(survey_each(recordings, jobs, progress))
    found.notes[:0] = notes
    return found


def survey_each(
    recordings: list[Recording], jobs: int, progress: Callable[[str, int, int], None] | None
) -> Iterator[Survey]:
    """A survey of each recording, whose notes name it."""
    for done, part in enumerate(read_each(_survey, recordings, jobs, None), 1):
        yield replace(part, notes=[f"{recordings[done - 1].path}: {note}" for note in part.notes])
        if progress:
            progress("Reading", done, len(recordings))


def combined(parts: Iterable[Survey]) -> Survey:
    """The surveys of single recordings, added up."""
    streams: dict[tuple[str, str, str], Stream] = {}
    texts: dict[str, None] = {}
    found = Survey()
    for part in parts:
        texts |= dict.fromkeys(part.texts)
        found.notes += part.notes
        found.spoilt = part.spoilt | found.spoilt
        found.recordings += part.recordings or 1
        for stream in part.streams:
            name = ", ".join(sorted(stream.fields)) if stream.type == "table" else stream.name  # In any order.
            key = name, stream.type, describe_where(stream.where)
            streams.setdefault(key, Stream(stream.name, stream.type)).absorb(stream)
    for stream in streams.values():
        add_metres(stream)
    return replace(found, streams=list(streams.values()), texts=list(texts))


def _survey(recording: Recording) -> Survey:
    if isinstance(recording, Bag):
        return survey_bag(recording)
    if isinstance(recording, LoggedRuns):
        return _survey_logged(recording)
    if isinstance(recording, Workbook):
        return _survey_workbook(recording)
    if not isinstance(recording, Tabular):
        return survey_buffer(recording.path)
    from trajcert.survey.tables import survey_table  # Imported late, since the light install has no pyarrow.

    try:
        return survey_table(recording)
    except InputError as error:
        if not recording.guessed:
            raise
        return Survey([], [recording.not_a_table(error)])
