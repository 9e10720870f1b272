"""Parquet files. Arrow is loaded only when one is read."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from trajcert.recordings.formats.base import Tabular
from trajcert.recordings.split_runs import EACH_FILE
from trajcert.runs.episode import Reading
from trajcert.spec.model import Spec

if TYPE_CHECKING:
    from trajcert.recordings.tables.parquet_columns import Steps
    from trajcert.recordings.tables.table import Table

_MAGIC = b"PAR1"


class Parquet(Tabular):
    """A table whose columns are called `x`, `pose.position.x` or `state[0]`."""

    @classmethod
    def recognise(cls, path: Path, start: bytes) -> Tabular | None:
        is_parquet = start.startswith(_MAGIC + b"\x15") or path.suffix.lower() in (".parquet", ".parq", ".pq")
        return cls(path, [path]) if is_parquet else None

    def table(self, recognised: Callable[[list[str]], int]) -> Table:
        return self._table([])

    def _read(self, spec: Spec) -> Reading:
        from trajcert.recordings.tables.reader import read_rows
        from trajcert.recordings.tables.states import wanted_columns

        table = self._table(wanted_columns(spec))
        layout = spec.table.model_copy(update=self._defaults(spec, table.header))
        return read_rows(spec.model_copy(update={"table": layout}), table)

    def _defaults(self, spec: Spec, header: list[str]) -> dict[str, Any]:
        """Values from the file for the keys of `table` that the spec does not set."""
        from trajcert.recordings.tables.columns import matches

        is_open = spec.table.episode in (None, EACH_FILE)
        is_numbered = is_open and "episode_index" in header and not matches(header, "episode")
        return {"episode": "episode_index"} if is_numbered else {}

    def _names(self, steps: Steps) -> list[str]:
        """What a column is listed as, and what else a spec may call it."""
        return ["".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in steps)[1:]]

    def _table(self, wanted: Sequence[str]) -> Table:
        from trajcert.recordings.tables.columns import matches
        from trajcert.recordings.tables.parquet_columns import ParquetFile
        from trajcert.recordings.tables.table import Table

        file = ParquetFile(self.path)
        columns = [(leaf, steps, self._names(steps)) for leaf, steps in file.columns(wanted)]
        header = [names[0] for _, _, names in columns]
        others = [(name, column) for column in columns for name in column[2][1:]]
        for name in wanted:
            for index in [] if matches(header, name) else matches([other for other, _ in others], name):
                header.append(name)
                columns.append(others[index][1])
        return Table(self.path, header, cache(lambda index: file.cells(*columns[index][:2])), file.rows)
