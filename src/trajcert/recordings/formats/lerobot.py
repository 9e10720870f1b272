"""LeRobot data sets, versions 2 and 3: Parquet files in `data/chunk-*/`, described by `meta/info.json`."""

from __future__ import annotations

import json
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from trajcert import limits
from trajcert.errors import InputError
from trajcert.files import read_text
from trajcert.recordings.formats.base import Tabular
from trajcert.recordings.formats.parquet import Parquet
from trajcert.spec.model import Spec

if TYPE_CHECKING:
    from trajcert.recordings.tables.parquet_columns import Steps

_INFO, _STATE = Path("meta", "info.json"), "observation.state"


@dataclass(frozen=True)
class LeRobot(Parquet):
    """One file of a data set. It holds one episode in version 2, and many in version 3."""

    elements: dict[str, list[str]] = field(default_factory=dict)
    """The names of the elements of each array that has them."""

    @classmethod
    def recognise(cls, path: Path, start: bytes) -> Tabular | None:
        if not Parquet.recognise(path, start):
            return None
        data = path.absolute().parent.parent
        info = _read_info(data.parent) if data.name == "data" else None
        if info is None:
            return None
        return cls(path, [path], elements={name: _element_names(about) for name, about in info["features"].items()})

    def _defaults(self, spec: Spec, header: list[str]) -> dict[str, Any]:
        is_open = not (spec.table.time or spec.table.rate or spec.table.time_scale) and "timestamp" in header
        return super()._defaults(spec, header) | ({"time": "timestamp", "time_scale": 1.0} if is_open else {})

    def _names(self, steps: Steps) -> list[str]:
        array, index = steps[0], steps[-1]
        names = self.elements.get(array, [])
        if len(steps) != 2 or not isinstance(index, int) or index >= len(names) or not names[index]:
            return super()._names(steps)
        return [f"{array}[{names[index]}]", *super()._names(steps), *[names[index]] * (array == _STATE)]


def beside_the_runs(folder: Path) -> tuple[list[Path], list[str]]:
    """For a LeRobot data set: its subfolders without runs, and notes on what is skipped or missing."""
    info = _read_info(folder)
    if info is None:
        return [], []
    from trajcert.recordings.tables.parquet_columns import open_parquet

    pictures = [folder / name for name in ("videos", "images") if (folder / name).is_dir()]
    notes = [f"{path}: not read, since it holds the data set's pictures" for path in pictures]
    rows = 0
    with suppress(InputError):  # A file that cannot be opened is refused, with its cause, when its turn comes.
        rows = sum(open_parquet(path).metadata.num_rows for path in folder.glob("data/*/[!.]*.parquet"))
    if isinstance(listed := info.get("total_frames"), int) and rows != listed:
        notes.append(
            f"{folder}: has {rows:,} rows, but its {_INFO} counts {listed:,}. If files are missing, restore them: "
            "leaving out runs because of their outcome voids the bound"
        )
    return [folder / _INFO.parent, *pictures], notes


def _read_info(folder: Path) -> dict[str, Any] | None:
    """None unless the folder is a data set."""
    path = folder / _INFO
    if not path.is_file() or not any(folder.glob("data/*/*.parquet")):
        return None
    try:
        info = json.loads(read_text(path, limits.DEFINITION_BYTES))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid JSON: {error}. Restore it.") from None
    return info if isinstance(info, dict) and isinstance(info.get("features"), dict) else None


def _element_names(feature: Any) -> list[str]:
    """The name of each element, or "" where a name is not the element's alone or could be taken for an index.

    A name that is in several groups gets its group's before it. Names of the array's axes are not used.
    """
    names = _grouped(feature.get("names")) if isinstance(feature, dict) else []
    if not names or feature.get("shape") != [len(names)]:
        return []
    short = Counter(name for _, name in names)
    full = [f"{group}.{name}" if group and short[name] > 1 else name for group, name in names]
    uses = Counter(full)
    return [name if uses[name] == 1 and not name.isdigit() else "" for name in full]


def _grouped(names: Any, group: str = "") -> list[tuple[str, str]]:
    """Each name with its group, in order. Names are a list, a map to indices, or groups of these such as `motors`."""
    if isinstance(names, dict) and all(isinstance(index, int) for index in names.values()):
        order = {index: name for name, index in names.items()}
        names = [order.get(index) for index in range(len(names))]
    if isinstance(names, dict):
        return [pair for key, part in names.items() for pair in _grouped(part, key)]
    if isinstance(names, list):
        return [pair for part in names for pair in _grouped(part, group)]
    return [(group, names)] if isinstance(names, str) else [("", "")]
