"""MATLAB's mat files: versions 5 to 7 with SciPy, and 7.3, which is HDF5 with the axes reversed, with h5py."""

from __future__ import annotations

import re
import struct
import warnings
import zlib
from collections.abc import Mapping
from contextlib import ExitStack
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trajcert import limits
from trajcert.recordings.arrays.file import ArrayFile
from trajcert.recordings.arrays.tree import TIME, Node, Stored, Unread, stored
from trajcert.recordings.formats.base import DamageError, Tabular
from trajcert.recordings.formats.hdf5 import Group, load

_HEADER = 128
_MATRIX, _COMPRESSED = 14, 15
_NUMBERS = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _SPARSE, _LAST_NUMERIC = 1, 2, 3, 5, 15
_DEEPEST = 32
_AN_OBJECT = Unread("is a MATLAB object, such as a table or a timeseries (save `table2struct(T, 'ToScalar', true)`)")


class Matlab(ArrayFile):
    """Matrices, structs and cells. The elements of a cell or of an array of structs are numbered from 1."""

    kind = "a MATLAB file"
    any_axis = True

    @classmethod
    def recognise(cls, path: Path, start: bytes) -> Tabular | None:
        is_mat = re.match(rb"MATLAB \d\.\d MAT-file", start) or start[124:_HEADER] in (b"\0\1IM", b"\1\0MI")
        return cls(path, [path], guessed=True) if is_mat else None

    def _tree(self, held: ExitStack) -> Node:
        from scipy.io import loadmat

        with self.path.open("rb") as file:
            header = file.read(_HEADER)
            if header.startswith(b"MATLAB 7.3") or header[124:] == b"\0\2IM":
                return _Struct.root_of(self.path, held)
            if self.path.stat().st_size > limits.ARRAY_BYTES:
                raise DamageError(f"it has over {limits.ARRAY_BYTES:,} bytes")
            _check(memoryview(file.read()), "<" if header.endswith(b"IM") else ">")
            file.seek(0)
            with warnings.catch_warnings():
                warnings.simplefilter("error")  # SciPy only warns of a variable that it cannot read.
                warnings.filterwarnings("ignore", 'Duplicate variable name "None"')  # Each object has that name.
                variables = loadmat(file)
        return {name: _node(value) for name, value in variables.items() if not name.startswith("__")}


def _node(value: Any) -> Node:
    if type(value) is not np.ndarray:
        return _AN_OBJECT if isinstance(value, np.ndarray) else {} if value is None else Unread("is a sparse matrix")
    if value.dtype.names:
        return _structs([{name: _node(one[name]) for name in value.dtype.names} for one in value.ravel("F")])
    if value.dtype.hasobject:
        return _numbered([_node(one) for one in value.ravel("F")])
    return {} if value.dtype.kind == "U" else stored(value.shape, value.dtype, lambda: value)


def _numbered(elements: list[Node]) -> Node:
    return {str(number): element for number, element in enumerate(elements, 1)}


def _structs(elements: list[dict[str, Node]]) -> Node:
    """An array of structs. If each is one sample, as in `log(k).t` and `log(k).pos`, they are joined into arrays."""
    if len(elements) < 2:
        return elements[0] if elements else {}
    sizes = {name: prod(leaf.shape) for name, leaf in elements[0].items() if isinstance(leaf, Stored)}
    is_flat = not any(isinstance(field, Mapping) and field for field in elements[0].values())
    if (is_flat and set(sizes.values()) == {1}) or any(TIME.fullmatch(name) and sizes[name] == 1 for name in sizes):
        joined = _stacked(list(elements))
        if isinstance(joined, Mapping) and all(isinstance(joined[name], Stored) for name in sizes):
            return joined
    return _numbered(list(elements))


def _stacked(samples: list[Node]) -> Node:
    if isinstance(first := samples[0], Mapping):
        return {
            name: _stacked([one.get(name, {}) if isinstance(one, Mapping) else {} for one in samples]) for name in first
        }
    arrays = [one for one in samples if isinstance(one, Stored)]
    if len(arrays) < len(samples) or len({one.shape for one in arrays}) > 1:
        return Unread("has another shape in each sample")
    return Stored((len(arrays), *arrays[0].shape), lambda: np.stack([one.load() for one in arrays]))


def _check(data: memoryview, order: str) -> None:
    """Refuse what SciPy would crash on or run out of memory with, since it trusts each type and size in a file."""
    room = limits.ARRAY_BYTES
    for kind, body in _elements(data, order, padded=False):
        if kind == _COMPRESSED:
            kind, size = struct.unpack(f"{order}II", zlib.decompressobj().decompress(body[:4096], 8))
            if (room := room - size) < 0:
                raise DamageError(f"it would unpack to over {limits.ARRAY_BYTES:,} bytes")
            body = memoryview(zlib.decompressobj().decompress(body, size + 8))[8:]
        if kind != _MATRIX:
            raise DamageError("a variable is no matrix")
        _check_matrix(body, order, 0)


def _elements(data: memoryview, order: str, padded: bool = True) -> list[tuple[int, memoryview]]:
    found, at = [], 0
    while at < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:  # Up to four bytes share eight with their type and size.
            found.append((kind & 0xFFFF, data[at + 4 : at + 4 + min(kind >> 16, 4)]))
            at += 8
        elif at + 8 + size > len(data):
            raise DamageError("it is cut off")
        else:
            found.append((kind, data[at + 8 : at + 8 + size]))
            at += 8 + size + -size % 8 * padded
    return found


def _check_matrix(data: memoryview, order: str, depth: int) -> None:
    if not (parts := _elements(data, order)):
        return
    kinds = [kind for kind, _ in parts]
    (flags,) = struct.unpack_from(f"{order}I", parts[0][1])
    sort, is_complex, inner = flags & 0xFF, bool(flags & 0x800), kinds.count(_MATRIX)
    is_sound = depth < _DEEPEST and set(kinds) <= {*_NUMBERS, _MATRIX} and len(parts[0][1]) == 8
    if is_sound and sort <= _LAST_NUMERIC:
        size = prod(np.frombuffer(parts[1][1], f"{order}i4").tolist())
        if sort in (_CELL, _STRUCT, _OBJECT):
            head = {_CELL: 3, _STRUCT: 5, _OBJECT: 6}[sort]
            fields = 1
            if sort != _CELL:
                fields = len(parts[head - 1][1]) // struct.unpack(f"{order}i", parts[head - 2][1])[0]
            is_sound = inner == size * fields == len(parts) - head and size <= limits.EPISODE_ROWS
        else:
            is_sound = not inner and len(parts) == (6 if sort == _SPARSE else 4) + is_complex
            is_sound = is_sound and (sort == _SPARSE or size <= max(len(parts[3][1]), limits.ARRAY_LENGTH))
    if not is_sound:
        raise DamageError("a matrix does not follow the format")
    for kind, body in parts:
        if kind == _MATRIX:
            _check_matrix(body, order, depth + 1)


class _Struct(Group):
    """A group of a 7.3 file. Cells, and the fields of an array of structs, refer to arrays in the group `#refs#`."""

    depth = 0

    def _listed(self) -> list[bytes]:
        return [name for name in super()._listed() if not name.startswith((b"#", b"MATLAB_", b"H5PATH"))]

    def node(self, handle: Any) -> Node:
        from h5py import h5a

        if h5a.exists(handle, b"MATLAB_object_decode"):
            return _AN_OBJECT
        if h5a.exists(handle, b"MATLAB_sparse"):
            return Unread("is a sparse matrix")
        if h5a.exists(handle, b"MATLAB_empty"):
            return Stored((0, 0), lambda: np.empty((0, 0)))
        node = super().node(handle)
        if not isinstance(node, _Struct):
            return node
        node.depth = self.depth + 1
        if node.depth > _DEEPEST:
            raise DamageError("a struct is nested too deeply, or contains itself")
        fields = dict(node)
        lists = {name: field for name, field in fields.items() if isinstance(field, _Field)}
        if not lists:
            return fields
        return _structs(
            [dict(zip(lists, one, strict=True)) for one in zip(*map(_Field.values, lists.values()), strict=True)]
        )

    def _array(self, handle: Any, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Node:
        import h5py

        kind = _class_of(handle)
        if h5py.check_ref_dtype(dtype) is not h5py.Reference:
            return {} if kind == b"char" else stored(shape[::-1], dtype, lambda: load(handle, shape, dtype).T)
        if prod(shape) > limits.EPISODE_ROWS or self.depth > _DEEPEST:
            raise DamageError("a cell is too large, or contains itself")
        inside = _Struct(self.handle, self._root)
        inside.depth = self.depth + 1
        references: NDArray[Any] = h5py.Dataset(handle)[()]
        elements = [inside.node(h5py.h5r.dereference(one, handle)) for one in references.ravel()]
        return _numbered(elements) if kind else _Field(enumerate(elements))


class _Field(dict[Any, Node]):
    """One field in each element of an array of structs."""


def _class_of(handle: Any) -> bytes:
    from h5py import h5a

    if not h5a.exists(handle, b"MATLAB_class"):
        return b""
    attribute = h5a.open(handle, b"MATLAB_class")
    if attribute.dtype.kind != "S" or attribute.shape not in ((), (1,)):
        return b"other"
    name = np.empty(attribute.shape, attribute.dtype)
    attribute.read(name)
    return bytes(name.item())
