"""From DATA (any mix of tables, buffers and folders of them) to episodes."""

from collections.abc import Iterable
from pathlib import Path

from trajcert.episodes.buffer import MANIFEST, read_buffer
from trajcert.episodes.episode import Episode, Reading
from trajcert.episodes.tables.reader import read_table
from trajcert.errors import InputError
from trajcert.spec.model import Spec


def read_data(spec: Spec, data: Iterable[str | Path]) -> Reading:
    """The runs in some data, in order."""
    whole = Reading()
    for path in map(Path, data):
        if (path / MANIFEST).exists():
            parts = [read_buffer(spec, path)]
        else:
            parts = [read_table(spec, file) for file in (sorted(path.glob("*.csv")) if path.is_dir() else [path])]
        whole.files += sorted(path.glob("*.csv")) if path.is_dir() else [path]
        for part in parts:
            whole.episodes += part.episodes
            whole.notes += part.notes
    if not whole.episodes:
        raise InputError("The data holds no runs.")
    return whole


def read_episodes(spec: Spec, data: Iterable[str | Path]) -> list[Episode]:
    """The runs in some data, in order."""
    return read_data(spec, data).episodes
