"""What the formats of arrays share. Arrow and the format's library are loaded only when a file is read."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

from trajcert.errors import InputError, nearest
from trajcert.recordings.arrays.rates import settings_of, stated_rate
from trajcert.recordings.arrays.tree import Node
from trajcert.recordings.formats.base import Tabular
from trajcert.runs.episode import Reading
from trajcert.spec.model import Spec

if TYPE_CHECKING:
    from trajcert.recordings.tables.table import Table


class ArrayFile(Tabular):
    """A table whose columns are called `reward` or `obs/eef_pos[0]`: an array's path within a run, and an element."""

    kind: ClassVar[str]
    any_axis: ClassVar[bool] = False
    """Whether time goes along the last axis as often as down the first."""

    @abstractmethod
    def _tree(self, held: ExitStack) -> Node:
        """Its arrays, which can be read until `held` is closed."""

    def _settings(self, root: Node) -> Iterator[tuple[str, Any]]:
        """The names and values among which its rate may be."""
        return settings_of(root)

    def table(self, recognised: Callable[[list[str]], int]) -> Table:
        with ExitStack() as held:
            table, _ = self._table(None, held)
            return replace(table, cells=list(map(table.cells, range(len(table.header)))).__getitem__)

    def _read(self, spec: Spec) -> Reading:
        from trajcert.recordings.arrays.rows import NoRowsError
        from trajcert.recordings.tables.columns import find, matches
        from trajcert.recordings.tables.reader import read_rows
        from trajcert.recordings.tables.states import wanted_columns

        with ExitStack() as held:
            # In a folder, a file with none of the spec's arrays may hold a calibration or a network's weights.
            try:
                table, is_made = self._table(spec, held)
            except NoRowsError as error:
                if not self.guessed:
                    raise
                return Reading(notes=[self.not_a_table(error)])
            wanted, arrays = wanted_columns(spec), [name.partition("[")[0] for name in table.header]
            is_known = spec.table.columns or any(matches(arrays, name) for name in wanted)
            if self.guessed and not is_known and find(table, wanted) is None:
                return Reading(notes=[f"not read, since it has no `{wanted[0]}`. {nearest(wanted[0], table.header)}"])
            if is_made:
                spec = spec.model_copy(update={"table": spec.table.model_copy(update={"episode": None})})
            reading = read_rows(spec, table)
        reading.notes[:0] = [note for note in table.notes if note not in reading.notes]
        return reading

    def _table(self, spec: Spec | None, held: ExitStack) -> tuple[Table, bool]:
        from trajcert.recordings.arrays.rows import table_of

        with self._naming_errors():
            root = self._tree(held)
            table, is_made = table_of(self.path, root, spec, self.any_axis)
            rate = None if spec else stated_rate(self._settings(root))
        return replace(table, rate=rate, cells=self._naming_errors()(table.cells)), is_made

    @contextmanager
    def _naming_errors(self) -> Iterator[None]:
        try:
            yield
        except (InputError, ImportError):
            raise
        except Exception as error:  # On a damaged file the libraries raise errors of many kinds.
            cause = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
            raise InputError(
                f"{self.path}: cannot be read as {self.kind}: {cause}. Restore it, or write it again."
            ) from None
