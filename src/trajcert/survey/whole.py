"""A survey of any DATA."""

from collections.abc import Callable

from trajcert.errors import InputError
from trajcert.logs.bags.folders import Bag
from trajcert.logs.discovery import Data, discover
from trajcert.logs.formats.base import Recording, Rows
from trajcert.logs.workers import read_each
from trajcert.spec.sources import describe_where
from trajcert.survey.bags import survey_bag
from trajcert.survey.buffers import survey_buffer
from trajcert.survey.facts import Stream, Survey
from trajcert.survey.kinds import add_metres


def survey(data: Data, jobs: int = 1, progress: Callable[[str, int, int], None] | None = None) -> Survey:
    """The streams in some bags, tables and buffers. Those of one name and type are added up."""
    recordings, notes = discover(data)
    streams: dict[tuple[str, str, str], Stream] = {}
    for done, part in enumerate(read_each(_survey, recordings, jobs, None), 1):
        notes += [f"{recordings[done - 1].path}: {note}" for note in part.notes]
        for stream in part.streams:
            name = ", ".join(sorted(stream.fields)) if stream.type == "table" else stream.name  # In any order.
            key = name, stream.type, describe_where(stream.where)
            streams.setdefault(key, Stream(stream.name, stream.type)).absorb(stream)
        if progress:
            progress("Reading", done, len(recordings))
    for stream in streams.values():
        add_metres(stream)
    return Survey(list(streams.values()), notes, len(recordings))


def _survey(recording: Recording) -> Survey:
    if isinstance(recording, Bag):
        return survey_bag(recording)
    if not isinstance(recording, Rows):
        return survey_buffer(recording.path)
    from trajcert.survey.tables import survey_table  # Imported late, since the light install has no pyarrow.

    try:
        return survey_table(recording)
    except InputError as error:
        if not recording.guessed:
            raise
        return Survey([], [recording.not_a_table(error)])
