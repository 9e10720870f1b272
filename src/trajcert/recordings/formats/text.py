"""Tables in text files, and telling them from other text. Arrow is loaded only when one is read."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from trajcert.errors import InputError, UnclearRunsError
from trajcert.files import start_of_text
from trajcert.recordings.formats.base import Tabular
from trajcert.recordings.tables.echo import is_echo
from trajcert.runs.episode import Reading
from trajcert.spec.model import Spec

if TYPE_CHECKING:
    from trajcert.recordings.tables.table import Table

TABLES, _MAYBE_TABLES = (".csv", ".tsv"), (".txt", ".dat")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|[-+]?(nan|inf)", re.I)
_TIME = re.compile(r"^t$|time|stamp", re.I)
_HEAD = 100_000


class TextTable(Tabular):
    """A text file of rows."""

    @classmethod
    def recognise(cls, path: Path, start: bytes) -> Tabular | None:
        suffix = path.suffix.lower()
        if suffix in TABLES:
            return cls(path, [path])
        if is_echo(text := start_of_text(path, _HEAD)):
            return cls(path, [path], guessed="stamp:" not in text)
        lines = [line for line in text.splitlines() if line.strip() and line[0] != "#"]
        if suffix in _MAYBE_TABLES and lines and 2 * sum(map(_is_mostly_digits, lines)) >= len(lines):
            return cls(path, [path])
        return cls(path, [path], guessed=True) if lines and 2 * sum(map(_is_row, lines)) >= len(lines) else None

    def table(self, recognised: Callable[[list[str]], int]) -> Table:
        from trajcert.recordings.tables.csv_file import read_csv

        return read_csv(self.path, recognised)

    def _read(self, spec: Spec) -> Reading:
        from trajcert.recordings.tables.reader import read_table

        try:
            return read_table(spec, self.path)
        except InputError as error:
            is_table = not self.guessed or isinstance(error, UnclearRunsError)
            if is_table or names_columns(spec, start_of_text(self.path, 10_000)):
                raise
            return Reading(notes=[self.not_a_table(error)])


def names_columns(spec: Spec, start: str) -> bool:
    """Whether an early line names a time column and a wanted column. If so, the file is a table, even if damaged."""
    from trajcert.recordings.tables.columns import count_recognised

    lines = [re.findall(r'[^,;|"#\s]+', line) for line in start.splitlines()]
    timed = [cells for cells in lines if any(cell in spec.table.time_columns or _TIME.search(cell) for cell in cells)]
    return any(count_recognised(spec, cells) for cells in timed)


def _is_mostly_digits(line: str) -> bool:
    """Tells a table's line from a README's."""
    return sum(map(str.isdigit, line)) > sum(map(str.isalpha, line)) or "\t" in line


def _is_row(line: str) -> bool:
    """Tells a table's line from that of a program's log, or of JSON: two or more cells, half of them numbers."""
    cells = re.findall(r'[^,;|"\s]+', line)
    return 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) >= max(len(cells), 4)
