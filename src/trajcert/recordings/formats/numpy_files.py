"""NumPy's npz and npy files. Nothing is unpickled."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from math import prod
from pathlib import Path
from typing import IO, Any

from numpy.lib import format as npy
from numpy.typing import NDArray

from trajcert import limits
from trajcert.errors import InputError
from trajcert.recordings.arrays.file import ArrayFile
from trajcert.recordings.arrays.tree import Node, stored
from trajcert.recordings.formats.base import DamageError, Tabular

_NPZ = re.compile(rb"PK\x03\x04.{22}(.)\0..", re.S)
_OF_A_RUN = re.compile(r"^((?:episode|ep|run|trial|rollout|demo|traj|trajectory)_?\d+)[_.](?=[^\W\d])", re.I)
"""The start of a name such as `run3_pos`, which stands for `run3/pos`."""


class NumpyFile(ArrayFile):
    """One array, or an archive of named ones."""

    kind = "a NumPy file"

    @classmethod
    def recognise(cls, path: Path, start: bytes) -> Tabular | None:
        entry = _NPZ.match(start)
        is_npz = entry and start[entry.end() : entry.end() + entry[1][0]].endswith(b".npy")
        is_npz = (is_npz and path.suffix.lower() != ".zip") or (entry and path.suffix.lower() == ".npz")
        return cls(path, [path], guessed=True) if is_npz or start.startswith(npy.MAGIC_PREFIX) else None

    def _tree(self, held: ExitStack) -> Node:
        with self.path.open("rb") as file:
            if file.read(2) != b"PK":
                return self._array("it", lambda: self.path.open("rb"))
        archive = held.enter_context(zipfile.ZipFile(self.path))
        root: dict[str, Any] = {}
        for entry in archive.infolist():
            if entry.is_dir():
                continue
            name = entry.filename.removesuffix(".npy")
            *groups, last = _OF_A_RUN.sub(r"\1/", name).strip("/").split("/")
            branch = root
            for group in groups:
                branch = branch.setdefault(group, {})
            if not isinstance(branch, dict) or last in branch:
                raise DamageError(f"two arrays are called `{name}`")
            branch[last] = self._array(f"`{name}`", partial(archive.open, entry))
        return root

    def _array(self, name: str, opened: Callable[[], IO[bytes]]) -> Node:
        with opened() as file:
            is_first = npy.read_magic(file) == (1, 0)
            shape, _, dtype = (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(file)
        if dtype.hasobject:
            raise InputError(
                f"{self.path}: {name} holds Python objects, and unpickling them could run any code. If you trust the "
                "file, load it and save arrays of numbers: `numpy.savez('run_0.npz', t=t, pos=pos)`."
            )

        def load() -> NDArray[Any]:
            if prod(shape) * dtype.itemsize > limits.ARRAY_BYTES:
                raise DamageError(f"{name} has over {limits.ARRAY_BYTES:,} bytes")
            with opened() as file:
                return npy.read_array(file, allow_pickle=False)

        return stored(shape, dtype, load)
