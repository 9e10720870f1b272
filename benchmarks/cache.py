"""Keeps a benchmark's slow results in a folder, from one start to the next."""

import os
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

Result = TypeVar("Result")


def cached(folder: Path | None, key: str, compute: Callable[[], Result]) -> Result:
    """The result that the folder has under a key, computed and stored if it has none. With no folder, computed."""
    if folder is None:
        return compute()
    path = folder / f"{key}.pickle"
    if path.exists():
        return pickle.loads(path.read_bytes())
    result, partial = compute(), path.with_suffix(f".{os.getpid()}")
    folder.mkdir(parents=True, exist_ok=True)
    partial.write_bytes(pickle.dumps(result))
    partial.replace(path)
    return result
