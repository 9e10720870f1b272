"""Excel and OpenDocument workbooks. Each sheet is read as the text table that it would be saved as."""

from __future__ import annotations

import json
import re
import subprocess
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from trajcert import limits
from trajcert.errors import InputError, UnclearRunsError, printable, require
from trajcert.recordings.formats.base import Recording
from trajcert.recordings.formats.text import names_columns
from trajcert.recordings.split_runs import refuse_split_runs
from trajcert.runs.episode import Reading
from trajcert.spec.model import Spec

if TYPE_CHECKING:
    from trajcert.recordings.tables.table import Table

_START = re.compile(rb"PK\x03\x04.*(xl/(_rels|work|theme|styles|drawings)|opendocument\.spreadsheet)", re.S)
_OLD_START = b"\xd0\xcf\x11\xe0"
_ENDINGS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_RUN_SHEETS = (
    "import sys; sys.path[:] = sys.argv.pop(1).split('\\n'); exec(open(sys.argv.pop(1), encoding='utf-8').read())"
)
"""Runs a file with this process's libraries, and none from the working directory."""


@dataclass(frozen=True)
class Sheet:
    """A sheet that is not empty."""

    path: Path
    """The workbook's path, followed by the sheet's name if there are several."""
    title: str
    """What notes on it begin with."""
    text: str

    def table(self, recognised: Callable[[list[str]], int], runs: str = "episode") -> Table:
        """Its columns, as `read_csv` finds them."""
        from trajcert.recordings.tables.csv_file import read_csv

        return read_csv(self.path, recognised, runs, text=self.text.encode(errors="replace"))

    def passed_over(self, error: InputError) -> str:
        """The note for a sheet that holds no table of runs."""
        cause = str(error).removeprefix(f"{self.path}:").strip()
        return f"not read: {self.title}{'row ' * cause[:1].isdigit()}{cause}"


class Workbook(Recording):
    """Each sheet counts as a file of its own."""

    @classmethod
    def recognise(cls, path: Path, start: bytes) -> Recording | None:
        # Some instruments write text and call it `.xls`.
        is_named = path.suffix.lower() in _ENDINGS and (start.startswith((b"PK", _OLD_START)) or b"\0\0" in start)
        return cls(path, [path]) if is_named or _START.match(start) else None

    def sheets(self) -> tuple[list[Sheet], list[str]]:
        """The sheets that hold anything, and notes on them."""
        found = [(printable(name), hidden, text) for name, hidden, text in self._converted() if text.strip(', "\n')]
        if len(found) == 1:
            sheets = [Sheet(self.path, "", found[0][2])]
        else:
            sheets = [Sheet(self.path / n.replace("/", "_"), f"sheet `{n}`: ", text) for n, _, text in found]
        notes = [f"sheet `{name}` is hidden, and is treated like any other" for name, hidden, _ in found if hidden]
        if self.path.suffix.lower() in (".xls", ".xlsb"):
            notes.append("in this format, a cell such as `#N/A` reads as a blank. If it has any, save it as .xlsx")
        return sheets, notes

    def _converted(self) -> Iterator[tuple[str, bool, str]]:
        require("python_calamine")
        program, most = Path(__file__).with_name("sheets.py"), (limits.WORKBOOK_BYTES, limits.WORKBOOK_CELLS)
        words = ["\n".join(filter(None, sys.path)), program, self.path, *most]
        done = subprocess.run([sys.executable, "-IS", "-c", _RUN_SHEETS, *map(str, words)], capture_output=True)
        if not done.returncode:
            return map(json.loads, done.stdout.splitlines())
        said = done.stderr.decode(errors="replace").strip()
        if re.search("MemoryError|memory allocation|limit exceeded", said):
            raise InputError(
                f"{self.path}: is damaged, or is larger than {most[0] / 1e9:g} GB or {most[1]:,} cells when unpacked. "
                "Delete any stray cell far from the others, or save each sheet as CSV."
            )
        cause = printable(said.rpartition("\n")[2].split(": ", 1)[-1][:200]) or "its reader stopped"
        raise InputError(
            f"{self.path}: cannot be read as a workbook ({cause}). It may be cut off, damaged or locked by a password. "
            "Open it in a spreadsheet, and save it again."
        )

    def _read(self, spec: Spec) -> Reading:
        from trajcert.recordings.tables.columns import count_recognised
        from trajcert.recordings.tables.reader import read_rows

        sheets, notes = self.sheets()
        whole, spans = Reading(notes=notes), []
        headers: list[list[str]] = []
        failed: list[tuple[Sheet, list[str], InputError]] = []
        for sheet in sheets:
            header = []
            try:
                table = sheet.table(lambda cells: count_recognised(spec, cells), spec.table.episode or "episode")
                header = table.header
                part = read_rows(spec, table)
            except InputError as error:
                failed.append((sheet, header, error))
                continue
            if headers and sorted(header) != sorted(headers[0]):
                part.notes.append("is read, though its columns differ from the first's. Remove it if it is a summary")
            headers.append(header)
            for episode in part.episodes if sheet.title else ():
                is_whole = episode.id == sheet.path.stem
                episode.id = sheet.path.name if is_whole else f"{sheet.path.name}:{episode.id}"
            whole.episodes += part.episodes
            whole.notes += [sheet.title + note for note in part.notes + ["holds no run"] * (not part.episodes)]
            whole.breaches += part.breaches
            whole.rows += part.rows
            whole.labels = list(dict.fromkeys(whole.labels + part.labels))
            whole.run_column_hint = whole.run_column_hint or part.run_column_hint
            whole.spans += part.spans
            spans += [(sheet.path, part.spans)] * bool(part.spans)
        for sheet, header, cause in failed:
            if isinstance(cause, UnclearRunsError) or header in headers or _is_meant(spec, sheet, len(sheets) == 1):
                raise cause
            whole.notes.append(sheet.passed_over(cause))
        refuse_split_runs(spans, spec.gap)
        return whole


def _is_meant(spec: Spec, sheet: Sheet, is_alone: bool) -> bool:
    """Whether a sheet that cannot be read is meant to hold runs. It is then an error, since no run may be left out."""
    from trajcert.recordings.tables.columns import count_recognised
    from trajcert.recordings.tables.grouping import RUN_NAME

    lines = [line.lstrip(",").split(",") for line in sheet.text[:100_000].splitlines()]
    rows = [cells for cells in lines if 2 * sum(map(_is_number, cells)) >= len(cells)]
    if len(rows) < 3:
        return False
    if names_columns(spec, sheet.text[:10_000]) or (is_alone and 2 * len(rows) > len(lines)):
        return True
    named = [cells for cells in lines[:200] if count_recognised(spec, cells) >= 2 - bool(spec.table.rate)]
    if not named or spec.table.rate:
        return bool(named)
    # It has no times. A summary has a row for each run, or for words such as `mean`.
    return _is_number(rows[-1][0]) and not any(map(RUN_NAME.fullmatch, named[0]))


def _is_number(cell: str) -> bool:
    return cell.lstrip("-")[:1].isdigit()
