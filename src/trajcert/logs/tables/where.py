"""The rows that `where` asks for, in a table whose rows are of several kinds."""

from collections.abc import Mapping

import numpy as np
import pyarrow.compute as pc

from trajcert.errors import InputError
from trajcert.logs.tables.columns import find, missing
from trajcert.logs.tables.grid import Grid
from trajcert.logs.tables.writer import OWN_COLUMNS, escape
from trajcert.spec.model import Spec
from trajcert.spec.sources import value_of


def select(spec: Spec, grid: Grid) -> Grid:
    """The grid with only the rows that the spec's `where` asks for. The others are counted in its `left_out`."""
    where: Mapping[str, object] = spec.table.where or {}
    if not where or [c for c in grid.header if c not in OWN_COLUMNS] == ["episode", "t", *map(escape, spec.names)]:
        return grid
    keep = np.ones(len(grid), bool)
    for name, wanted in where.items():
        if (index := find(grid, [name])) is None:
            raise missing(grid, name, "table.where")
        cells = grid.text(index)
        same = [cell for cell in cells.unique().to_pylist() if value_of(cell) == wanted]
        keep &= pc.is_in(cells, pc.cast(same, cells.type)).to_numpy() if same else False
    if not keep.any():
        raise InputError(f"{grid.path}: no row has the values of `table.where`.")
    return grid.only(np.flatnonzero(keep), "not asked for by `where`")
