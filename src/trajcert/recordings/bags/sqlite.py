"""The sqlite3 files of rosbag2, in every version of their schema."""

import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from trajcert.recordings.formats.base import Choose, Storage, Take, Topic

MAGIC = b"SQLite format 3\0"


class SqliteStorage(Storage):
    """Reads in the order of writing, so that runs on a clock that was reset do not interleave."""

    def messages(self, choose: Choose) -> Iterator[tuple[Take, bytes, int]]:
        with self._open() as database:
            takers = {number: take for number, topic in _topics(database) if (take := choose(topic))}
            marks = ",".join("?" * len(takers))
            query = f"SELECT topic_id, data, timestamp FROM messages WHERE +topic_id IN ({marks}) ORDER BY rowid"
            for number, data, received in database.execute(query, list(takers)):
                yield takers[number], data, received

    def crowded(self, most: int) -> list[str]:
        with self._open() as database:
            if (database.execute("SELECT MAX(rowid) FROM messages").fetchone()[0] or 0) <= most:
                return []
            query = "SELECT 1 FROM messages WHERE topic_id = ? LIMIT 1 OFFSET ?"
            return [topic.name for at, topic in _topics(database) if database.execute(query, (at, most)).fetchone()]

    def span(self) -> tuple[int, int] | None:
        with self._open() as database:
            first, last = (
                database.execute(f"SELECT {f}(timestamp) FROM messages").fetchone()[0] for f in ("MIN", "MAX")
            )
        return None if first is None else (first, last)

    @contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        logs = [self.path.with_name(self.path.name + ending) for ending in ("-wal", "-journal")]
        logs = [log for log in logs if log.is_file() and log.stat().st_size]
        with ExitStack() as stack:
            address = f"{self.path.absolute().as_uri()}?immutable=1"
            if logs:  # The last messages are still in SQLite's journal. Applying that writes, so work on a copy.
                folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="trajcert-")))
                for file in (self.path, *logs):
                    shutil.copyfile(file, folder / file.name)
                address = (folder / self.path.name).as_uri()
            yield stack.enter_context(closing(sqlite3.connect(address, uri=True)))


def _topics(database: sqlite3.Connection) -> Iterator[tuple[int, Topic]]:
    definitions = {}
    if database.execute("SELECT 1 FROM sqlite_master WHERE name = 'message_definitions'").fetchone():
        definitions = dict(database.execute("SELECT topic_type, encoded_message_definition FROM message_definitions"))
    rows = database.execute("SELECT * FROM topics")
    columns = [column[0] for column in rows.description]
    for values in rows.fetchall():
        row = dict(zip(columns, values, strict=True))
        # The definition of an action's feedback is filed under the action's own type.
        definition = definitions.get(row["type"]) or definitions.get(row["type"].removesuffix("_FeedbackMessage"), "")
        digest = row.get("type_description_hash", "")
        yield row["id"], Topic(row["name"], row["type"], row["serialization_format"] or "cdr", definition, digest)
