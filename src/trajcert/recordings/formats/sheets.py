"""A program that prints a workbook's sheets as CSV text, each on a line of JSON.

It runs in a process of its own, with a limit on memory: calamine aborts on some damaged files, and on a sheet with a
cell far from the others. To start quickly, it imports nothing of trajcert.
"""

import csv
import io
import json
import re
import resource
import sys
import zipfile
from collections.abc import Callable
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

_ERROR = re.compile(rb"(<(?:\w+:)?c\s[^<>]*?\bt=[\"'])e(?=[\"'])")
_PLAIN = {float, int, str, bool}


def main(path: str, most_bytes: int, most_cells: int) -> None:
    """Print each sheet's name, whether it is hidden, and its text."""
    with suppress(ValueError, OSError):  # The limit may be lower already.
        resource.setrlimit(resource.RLIMIT_AS, (2 * most_bytes, 2 * most_bytes))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    book = CalamineWorkbook.from_filelike(_with_errors_as_text(io.BytesIO(Path(path).read_bytes()), most_bytes))
    for index, about in enumerate(book.sheets_metadata):
        if about.typ == SheetTypeEnum.WorkSheet:
            sheet = book.get_sheet_by_index(index)
            if (most_cells := most_cells - sheet.height * sheet.width) < 0:
                raise MemoryError
            print(json.dumps([about.name, about.visible != SheetVisibleEnum.Visible, _as_csv(sheet)]))


def _with_errors_as_text(content: io.BytesIO, most_bytes: int) -> io.BytesIO:
    """Calamine reads a cell such as `#DIV/0!` as a blank, which would mean that the last value still holds."""
    if not content.getvalue().startswith(b"PK"):
        return content
    with zipfile.ZipFile(content) as archive:
        if sum(member.file_size for member in archive.infolist()) > most_bytes:
            raise MemoryError
        members = {name: archive.read(name) for name in archive.namelist()}  # This also checks their checksums.
    with zipfile.ZipFile(mended := io.BytesIO(), "w") as archive:
        for name, data in members.items():
            has_errors = name.endswith(".xml") and (b't="e"' in data or b"t='e'" in data)
            archive.writestr(name, _ERROR.sub(rb"\1str", data) if has_errors else data)
    mended.seek(0)
    return mended


def _as_csv(sheet: CalamineSheet) -> str:
    """A line for each row of the sheet, so that a line's number is the row's."""
    if sheet.start is None:
        return ""
    rows, (top, left) = sheet.to_python(), sheet.start
    for (first, column), (last, other) in sheet.merged_cell_ranges or ():
        if column == other and first >= top and 0 <= column - left < len(rows[0]):  # Such as a run's name.
            for row in rows[first - top + 1 : last - top + 1]:
                row[column - left] = rows[first - top][column - left]
    columns = [map(_spelling(column), column) for column in zip(*rows, strict=True)]
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(zip(*columns, strict=True))
    return "\n" * top + text.getvalue()


def _plain(cell: Any) -> str:
    if type(cell) is float:
        return repr(cell).removesuffix(".0")
    return " ".join(str(cell).splitlines())


def _spelling(column: tuple[Any, ...]) -> Callable[[Any], str]:
    """How to write a column's cells. Midnight comes as a bare date, and a time past 24 hours as a day in 1900."""
    kinds = set(map(type, column))
    if kinds <= _PLAIN:
        return _plain
    is_signed = timedelta in kinds and any(type(cell) is timedelta and cell.days < 0 for cell in column)

    def spell(cell: Any) -> str:
        if type(cell) is date and kinds & {datetime, time}:
            cell = datetime.combine(cell, time())
        if type(cell) is datetime and time in kinds and cell.year <= 1904:
            cell = cell.time()
        if type(cell) is not timedelta:
            return _plain(cell)
        if is_signed:
            return repr(cell.total_seconds())
        minutes, seconds = divmod(cell.seconds, 60)
        return f"{24 * cell.days + minutes // 60}:{minutes % 60:02}:{seconds:02}.{cell.microseconds:06}"

    return spell


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))
