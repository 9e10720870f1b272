"""What the commands print. Results go to stdout; notes, errors and progress to stderr."""

import functools
import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import typer
from rich.cells import cell_len, set_cell_size
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from trajcert.errors import NoCertificateError, TrajcertError, explaining_imports, printable

_STYLES = {"ok": "green", "stale": "magenta", "alert": "yellow", "violation": "bold red"}
_MOST_STYLED = 500
"""A longer table is printed plainly: styling takes 5 kB and half a millisecond for each row."""
_OUT_OF_MEMORY = "The input does not fit in memory. Split large files, or use fewer `--jobs`."


def say(text: str = "", style: str = "") -> None:
    """Print a result."""
    Console(soft_wrap=True).print(Text(printable(text), style))


def warn(lines: Iterable[str], label: str = "warning", style: str = "yellow") -> None:
    """Print to stderr."""
    for line in lines:
        Console(stderr=True, soft_wrap=True).print(Text.assemble((f"{label}: ", style), printable(line)))


def emit(**result: Any) -> None:
    """Print the one object of `--json`."""
    print(json.dumps(result, allow_nan=False))


def show_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print a table. No cell is read as markup or cut short."""
    cells = [list(map(printable, row)) for row in rows]
    if len(cells) > _MOST_STYLED:
        widths = [max(map(cell_len, column)) for column in zip(header, *cells, strict=True)]
        for row in (header, *cells):
            print("  ".join(map(set_cell_size, row, widths)).rstrip())
        return
    table = Table(box=None, pad_edge=False, header_style="bold")
    for name in header:
        table.add_column(name, overflow="fold")
    for row in cells:
        table.add_row(*(Text(cell, _STYLES.get(cell, "")) for cell in row))
    Console(width=None if sys.stdout.isatty() else 400).print(table)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    """A function that shows a stage's progress, on a terminal only."""
    columns = TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    console = Console(stderr=True)
    if not console.is_terminal:  # An old Rich prints a blank line even for a bar that is disabled.
        yield lambda *_: None
        return
    with Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task("", total=None)
        yield lambda stage, done, total: bar.update(task, description=stage, completed=done, total=total)


def reporting_errors(verb: Callable[..., None]) -> Callable[..., None]:
    """Turn our errors into a message and an exit status."""

    @functools.wraps(verb)
    def run(**arguments: Any) -> None:
        try:
            with explaining_imports():
                verb(**arguments)
        except (TrajcertError, OSError, MemoryError) as error:
            message = _OUT_OF_MEMORY if isinstance(error, MemoryError) else str(error)
            no_certificate = isinstance(error, NoCertificateError)
            warn([message], "no certificate" if no_certificate else "error", "bold red")
            if arguments.get("as_json"):
                emit(error=message, **({"risk": 1.0} if no_certificate else {}))
            raise typer.Exit(1 if no_certificate else 2) from None

    return run
