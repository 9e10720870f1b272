"""HDF5 files. h5py's low-level calls are used: they are faster, and follow no link unasked."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, suppress
from functools import cached_property, lru_cache, partial
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trajcert import limits
from trajcert.recordings.arrays.file import ArrayFile
from trajcert.recordings.arrays.tree import Node, Unread, stored
from trajcert.recordings.formats.base import DamageError, Tabular

_MAGIC = b"\x89HDF\r\n\x1a\n"
_ELSEWHERE = Unread("is a link to another file")
_MOST_LINKS = 8


class Hdf5(ArrayFile):
    """Groups of arrays."""

    kind = "HDF5"

    @classmethod
    def recognise(cls, path: Path, start: bytes) -> Tabular | None:
        return (
            cls(path, [path], guessed=True)
            if any(start.startswith(_MAGIC, at) for at in (0, 512, 1024, 2048))
            else None
        )

    def _tree(self, held: ExitStack) -> Node:
        return Group.root_of(self.path, held)

    def _settings(self, root: Node) -> Iterator[tuple[str, Any]]:
        import h5py

        yield from super()._settings(root)
        if isinstance(root, Group) and isinstance(data := root.get("data"), Group):
            with suppress(LookupError, TypeError, ValueError, AttributeError, RecursionError):  # As robomimic has them.
                yield from json.loads(h5py.Group(data.handle).attrs["env_args"])["env_kwargs"].items()


class Group(Mapping[str, Node]):
    """The members of a group, each opened when it is asked for, and its attributes that are single numbers."""

    def __init__(self, handle: Any, root: Group | None = None) -> None:
        self.handle, self._root = handle, root

    @classmethod
    def root_of(cls, path: Path, held: ExitStack) -> Group:
        """The top of a file."""
        import h5py

        # With no cache of chunks, an open array takes next to no memory.
        return cls(held.enter_context(h5py.File(path, "r", rdcc_nbytes=0, locking="best-effort"))["/"].id)

    @cached_property
    def _names(self) -> list[str]:
        return [name.decode(errors="surrogateescape") for name in self._listed()]

    def _listed(self) -> list[bytes]:
        from h5py import h5a

        names: list[bytes] = []
        self.handle.links.iterate(names.append)
        h5a.iterate(self.handle, lambda name, *_: names.append(name))
        return list(dict.fromkeys(names))

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __getitem__(self, name: str) -> Node:
        from h5py import h5a, h5t

        key = name.encode(errors="surrogateescape")
        if b"/" not in key and self.handle.links.exists(key):
            return self._member(key, _MOST_LINKS)
        if not h5a.exists(self.handle, key):
            raise KeyError(name)
        attribute = h5a.open(self.handle, key)
        if attribute.get_type().get_class() not in (h5t.INTEGER, h5t.FLOAT, h5t.ENUM) or attribute.shape not in (
            (),
            (1,),
        ):
            return {}
        value = np.empty(attribute.shape, attribute.dtype)
        attribute.read(value)
        return stored((), value.dtype, lambda: value)

    def _member(self, key: bytes, links: int) -> Node:
        from h5py import h5l, h5o

        kind = self.handle.links.get_info(key).type
        if kind == h5l.TYPE_HARD:
            try:
                return self.node(h5o.open(self.handle, key))
            except KeyError as error:  # It would pass for a member that is not there.
                raise DamageError(*error.args) from None
        if kind != h5l.TYPE_SOFT:
            return _ELSEWHERE
        # A link within the file may lead through one that leaves it, so it is followed step by step.
        target = self.handle.links.get_val(key)
        node: Node = self._root if target.startswith(b"/") and self._root is not None else self
        for step in (step for step in target.split(b"/") if step not in (b"", b".")):
            if not (links and isinstance(node, Group) and node.handle.links.exists(step)):
                return node if isinstance(node, Unread) else Unread("is a broken link")
            node = node._member(step, links - 1)
        return node

    def node(self, handle: Any) -> Node:
        """An object of this file."""
        from h5py import h5d, h5g

        if isinstance(handle, h5g.GroupID):
            return type(self)(handle, self if self._root is None else self._root)
        if not isinstance(handle, h5d.DatasetID):
            return {}
        storage = handle.get_create_plist()
        if (layout := storage.get_layout()) == h5d.VIRTUAL or storage.get_external_count():
            return _ELSEWHERE
        if (shape := handle.shape) is None:
            return {}
        dtype = handle.dtype
        if layout == h5d.CHUNKED and prod(storage.get_chunk()) * dtype.itemsize > limits.ARRAY_BYTES:
            return Unread(f"has chunks of over {limits.ARRAY_BYTES:,} bytes")
        return self._array(handle, shape, dtype)

    def _array(self, handle: Any, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Node:
        return stored(shape + dtype.shape, dtype.base, partial(load, handle, shape, dtype))


def load(handle: Any, shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
    """The values of a data set."""
    from h5py import h5s

    if prod(shape) * dtype.itemsize > limits.ARRAY_BYTES:
        raise DamageError(f"an array has over {limits.ARRAY_BYTES:,} bytes")
    values = np.zeros(shape, dtype)
    handle.read(h5s.ALL, h5s.ALL, values, _in_memory(dtype, repr(dtype.metadata)))
    return values


@lru_cache(maxsize=64)
def _in_memory(dtype: np.dtype[Any], _metadata: str) -> Any:
    """HDF5's type for an array's. Making one takes longer than reading a short run."""
    from h5py import h5t

    return h5t.py_create(dtype)
